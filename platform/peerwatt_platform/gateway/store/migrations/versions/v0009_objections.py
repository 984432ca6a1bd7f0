"""Members' objections to a bill, with their reasons and rulings."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "objections",
        sa.Column("month", sa.Text(), primary_key=True),
        sa.Column("member", sa.Text(), primary_key=True),
        sa.Column("number", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("ruling", sa.Text(), nullable=False),
        sa.Column("raised_s", sa.BigInteger(), nullable=False),
        sa.Column("ruled_s", sa.BigInteger()),
    )
