"""Uploads as records, each day's sums for the look before billing, and problems that keep their message's key."""

import zlib

import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "upload_records",
        sa.Column("number", sa.Integer(), autoincrement=False, primary_key=True),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("name", "format", "sender")),
        sa.Column("received_s", sa.BigInteger(), nullable=False),
        sa.Column("withdrawn_s", sa.BigInteger()),
        sa.Column("unassigned", sa.JSON(), nullable=False),
        sa.Column("layout", sa.Text()),
    )
    op.create_table(
        "upload_changes",
        sa.Column("upload", sa.Integer(), autoincrement=False, primary_key=True),
        sa.Column("member", sa.Text(), primary_key=True),
        *(sa.Column(name, sa.Date(), nullable=False) for name in ("first_day", "last_day")),
        *(sa.Column(name, sa.JSON(), nullable=False) for name in ("change", "meters")),
    )
    op.create_table(
        "sent_readings",
        sa.Column("member", sa.Text(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("position", sa.Integer(), autoincrement=False, primary_key=True),
        sa.Column("upload", sa.Integer()),
        sa.Column("sender", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("allocation", sa.LargeBinary()),
        sa.Column("superseded", sa.Boolean(), nullable=False),
    )
    op.create_index("sent_readings_of_upload", "sent_readings", ["upload", "superseded"])
    op.create_table(
        "accepted_holds",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("accepted_s", sa.BigInteger(), nullable=False),
    )
    for name in ("import_wh", "export_wh", "allocated_wh", "provisional_intervals", "zeroed_intervals"):
        op.add_column("readings", sa.Column(name, sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("readings", sa.Column("reopened", sa.Boolean(), nullable=False, server_default=sa.false()))
    _add_up_readings()
    _store_problems_as_json()


def _sums(content: bytes | None) -> list[int]:
    return np.frombuffer(zlib.decompress(content), "<i8").reshape(4, -1)[:2].sum(axis=1).tolist() if content else [0, 0]


def _add_up_readings() -> None:
    connection = op.get_bind()
    names = ("day", "member", "content", "allocation", "import_wh", "export_wh", "allocated_wh")
    readings = sa.table("readings", *map(sa.column, names))
    own = readings.c
    change = readings.update().where(own.member == sa.bindparam("party"), own.day == sa.bindparam("on"))
    for member in connection.scalars(sa.select(own.member).distinct()).all():
        rows = connection.execute(sa.select(own.day, own.content, own.allocation).where(own.member == member)).all()
        sums = [
            dict(zip(names[4:], (*_sums(content), sum(_sums(allocation)) // 1000), strict=True))
            | {"party": member, "on": day}
            for day, content, allocation in rows
        ]
        connection.execute(change, sums)


def _store_problems_as_json() -> None:
    """SQLite cannot change a column's type."""
    rows = op.get_bind().execute(sa.text("SELECT * FROM problems")).mappings().all()
    op.drop_table("problems")
    problems = op.create_table(
        "problems",
        sa.Column("step", sa.Text(), primary_key=True),
        sa.Column("subject", sa.Text(), primary_key=True),
        sa.Column("message", sa.JSON(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("retry_s", sa.BigInteger(), nullable=False),
    )
    op.bulk_insert(problems, [dict(row) for row in rows])
