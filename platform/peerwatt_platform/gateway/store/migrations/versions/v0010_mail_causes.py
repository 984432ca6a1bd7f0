"""The fee invoice that a mail carries, and why a mail has not gone."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("outbox", sa.Column("document", sa.Text()))
    op.add_column("outbox", sa.Column("cause", sa.Text()))
