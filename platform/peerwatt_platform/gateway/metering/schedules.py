"""Each member's part of a day's plan, kept by itself so that fetching it is quick."""

import zlib
from collections.abc import Mapping
from datetime import date

import numpy as np
from sqlalchemy import Connection, bindparam, select

from peerwatt.arrays import Floats
from peerwatt.community.assets import FLOWS
from peerwatt.operation.reported import Report, stores_kw
from peerwatt_platform.gateway.members.master_data import SHARING, MasterData
from peerwatt_platform.gateway.models.days import Schedule
from peerwatt_platform.gateway.store.blobs import pack, pack_rows, unpack
from peerwatt_platform.gateway.store.schema import days, schedules

# The rows that every stored schedule starts with. This order is part of the database's format.
ROWS = (
    *("import_kw", "export_kw", "buy_kw", "sell_kw", "curtail_kw", "charge_kw", "discharge_kw", "stored_kwh"),
    *("ev_charge_kw", "ev_discharge_kw", "ev_stored_kwh", "put_off_kw", "caught_up_kw", "generator_kw"),
    *("load_kw", "generation_kw", "shed_kw", "buy_price", "sell_price", "grid_price", "export_price"),
)
_ONE = (
    select(schedules, days.c.allocation, days.c.committed)
    .outerjoin(days, days.c.day == schedules.c.day)
    .where(schedules.c.day == bindparam("day"), schedules.c.member == bindparam("member"))
)


def packed(rows: Mapping[str, Floats]) -> bytes:
    """Pack a schedule: `ROWS`, followed by the flows of any other asset in use, by name."""
    others = {name: rows[name] for name in FLOWS if name not in ROWS and rows[name].any()}
    return pack_rows([rows[name] for name in ROWS], "<f8") + (pack(others) if others else b"")


def _named(content: bytes) -> dict[str, Floats]:
    stream = zlib.decompressobj()
    table = np.frombuffer(stream.decompress(content), "<f8").reshape(len(ROWS), -1)
    others = unpack(stream.unused_data) if stream.unused_data else {}
    return dict.fromkeys(FLOWS, 0 * table[0]) | dict(zip(ROWS, table, strict=True)) | others


def steered_kw(content: bytes | None, report: Report, count: int) -> Floats:
    """Return what assets added to the meter's flow: as their devices reported it, or else as planned."""
    rows = _named(content) if content else dict.fromkeys(ROWS, np.zeros(count))
    net_kw = rows["import_kw"] + rows["buy_kw"] - rows["export_kw"] - rows["sell_kw"]
    strayed_kw = sum(stores_kw(rows, report).values()) - sum(stores_kw(rows, {}).values()) if report else 0
    return net_kw - rows["load_kw"] + rows["generation_kw"] + strayed_kw


def find_schedule(connection: Connection, master_data: MasterData, member: str, day: date) -> Schedule | None:
    """Return a member's plan for a day, or None if there is none or it is not committed yet."""
    row = connection.execute(_ONE, {"day": day, "member": member}).first()
    binding = row is not None and row.allocation not in (None, *SHARING)
    # No one is to act on a plan that the ledger may still refuse.
    if row is None or (binding and not row.committed):
        return None
    return Schedule(
        **master_data.calendar.intervals(day),
        **{name: (values.round(6) + 0).tolist() for name, values in _named(row.content).items()},
        revision=row.revision,
        binding=binding,
        forecast_source=row.source,
        faults=row.faults,
    )
