"""What members' batteries and cars say that they did."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.errors import InputError
from peerwatt.operation.reported import Report
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.metering.readings import require_whole_day
from peerwatt_platform.gateway.models.devices import DeviceReport, DeviceReportView
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack_rows, unpack_rows
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message

# The rows of a stored report. This order is part of the database's format.
ROWS = ("charge_kw", "discharge_kw", "stored_kwh", "ev_charge_kw", "ev_discharge_kw", "ev_stored_kwh")
_R = schema.device_reports.c
# Above this, reading every member's rows is quicker than naming them.
_FEW = 200


def reports_between(
    connection: Connection, first: date, last: date, members: Sequence[str] | None = None
) -> dict[tuple[str, date], Report]:
    """Return the reports by party and day. Other parties than `members` may be among them."""
    query = select(_R.member, _R.day, _R.content).where(_R.day.between(first, last))
    if members is not None and len(members) <= _FEW:
        query = query.where(_R.member.in_(members))
    return {
        (member, day): dict(zip(ROWS, unpack_rows(content, "<f8", len(ROWS)), strict=True))
        for member, day, content in connection.execute(query)
    }


def day_reports(connection: Connection, day: date) -> dict[str, Report]:
    """Return what devices reported for a day, by member."""
    return {member: report for (member, _), report in reports_between(connection, day, day).items()}


def _stored(connection: Connection, master_data: MasterData, member: str, day: date) -> Report:
    nothing = dict.fromkeys(ROWS, np.full(master_data.calendar.timeline(day).count, np.nan))
    return reports_between(connection, day, day, [member]).get((member, day), nothing)


def put_report(
    connection: Connection, master_data: MasterData, member: str, day: date, body: DeviceReport, now_s: float
) -> None:
    """Merge a report into the stored one. Refuse intervals that have not ended, and a change to a settled day."""
    if not master_data.tenure(member).covers(day) or day < master_data.settings.first_day:
        raise Conflict(message("metering.not_a_member", member=member, day=day))
    timeline = master_data.calendar.timeline(day)
    # On SQLite, other writers wait anyway.
    connection.execute(select(schema.members.c.id).where(schema.members.c.id == member).with_for_update())
    old = np.array(list(_stored(connection, master_data, member, day).values()))
    new = old.copy()
    for row, name in enumerate(ROWS):
        if (listed := getattr(body, name)) is None:
            continue
        require_whole_day(name, len(listed), day, timeline)
        given = ~np.isnan(values := np.array(listed, dtype=float))
        if (early := given & (timeline.starts_s + 60 * timeline.step_minutes > now_s)).any():
            raise InputError(message("metering.not_ended", start=timeline.labels[int(early.argmax())]))
        new[row, given] = values[given]
    if np.array_equal(new, old, equal_nan=True):
        return
    if connection.scalar(select(schema.settlements.c.day).where(schema.settlements.c.day == day).limit(1)):
        raise Conflict(message("metering.reports_kept", day=day))
    put(connection, schema.device_reports, [{"day": day, "member": member, "content": pack_rows(new, "<f8")}])


def report_view(connection: Connection, master_data: MasterData, member: str, day: date) -> DeviceReportView:
    """Return what a member's devices reported for a day, with None where they did not."""
    master_data.tenure(member)
    listed = {
        name: [None if np.isnan(value) else value for value in values.tolist()]
        for name, values in _stored(connection, master_data, member, day).items()
    }
    return DeviceReportView(**master_data.calendar.intervals(day), **listed)
