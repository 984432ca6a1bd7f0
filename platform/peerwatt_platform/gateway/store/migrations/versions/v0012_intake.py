"""Files that arrive by themselves, and the routines that fetch them."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.create_table(
        "arrivals",
        sa.Column("number", sa.Integer(), autoincrement=False, primary_key=True),
        *(
            sa.Column(name, sa.Text(), nullable=False)
            for name in ("digest", "source", "sender", "name", "kind", "state")
        ),
        sa.Column("received_s", sa.BigInteger(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("notes", sa.JSON(), nullable=False),
        sa.Column("content", sa.LargeBinary()),
        sa.UniqueConstraint("digest", name="arrivals_once"),
    )
    op.create_table(
        "routines",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("progress", sa.JSON(), nullable=False),
        sa.Column("problem", sa.JSON(), nullable=False),
        sa.Column("dismissed", sa.Boolean(), nullable=False),
        sa.Column("next_s", sa.BigInteger(), nullable=False),
        sa.Column("succeeded_s", sa.BigInteger()),
        sa.Column("failing_since_s", sa.BigInteger()),
    )
