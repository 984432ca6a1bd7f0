"""Token scopes, instructions, and what devices report."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # Tokens that exist keep all that they could do.
    op.add_column("credentials", sa.Column("scope", sa.Text(), nullable=False, server_default="full"))
    for table in ("instructions", "device_reports"):
        op.create_table(
            table,
            sa.Column("day", sa.Date(), autoincrement=False, nullable=False),
            sa.Column("member", sa.Text(), autoincrement=False, nullable=False),
            sa.Column("content", sa.LargeBinary(), nullable=False),
            sa.PrimaryKeyConstraint("day", "member"),
        )
