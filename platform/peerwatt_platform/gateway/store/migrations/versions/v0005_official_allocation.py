"""The network operator's allocation, beside the readings."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    for table in ("readings", "replaced_readings"):
        op.add_column(table, sa.Column("allocation", sa.LargeBinary(), nullable=True))
    for name in ("missing_bought", "missing_sold", "missing_allocated"):
        op.add_column("readings", sa.Column(name, sa.Integer(), nullable=True))
