"""Price corrections, small corrections that wait, and one payment reference for several members."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "price_corrections",
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=False),
        sa.Column("content", sa.JSON(), nullable=False),
        sa.Column("entered_s", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("number"),
    )
    op.create_table(
        "waiting_corrections",
        sa.Column("member", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("month", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("documents", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("member", "month"),
    )
    # SQLite cannot change a table's key.
    op.rename_table("payments", "payments_by_reference")
    op.create_table(
        "payments",
        sa.Column("reference", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("member", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("amount_micro", sa.BigInteger(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("on_ledger", sa.Boolean(), nullable=False),
        sa.Column("shares_reference", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.PrimaryKeyConstraint("reference", "member", name="payments_once"),
    )
    columns = "reference, member, amount_micro, day, on_ledger"
    op.execute(f"INSERT INTO payments ({columns}) SELECT {columns} FROM payments_by_reference")
    op.drop_table("payments_by_reference")
