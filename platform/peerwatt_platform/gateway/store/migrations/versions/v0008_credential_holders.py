"""The name of the person who holds a token or an invitation."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("credentials", sa.Column("holder", sa.Text(), nullable=False, server_default=""))
