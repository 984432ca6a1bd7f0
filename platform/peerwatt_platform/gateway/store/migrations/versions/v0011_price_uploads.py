"""Price files as records that can be withdrawn."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("upload_records", sa.Column("series", sa.Text()))
    op.create_table(
        "sent_prices",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("position", sa.Integer(), autoincrement=False, primary_key=True),
        sa.Column("upload", sa.Integer()),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("superseded", sa.Boolean(), nullable=False),
    )
    op.create_index("sent_prices_of_upload", "sent_prices", ["upload", "superseded"])
