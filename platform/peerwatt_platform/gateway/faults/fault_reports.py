"""The network operator's reports."""

from datetime import datetime
from typing import NamedTuple, TypedDict
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, delete, select

from peerwatt.community.outage_keys import MAX_FAULT_MINUTES, FaultKind
from peerwatt.errors import InputError, suggest
from peerwatt.timeline import DAY_S, Timeline
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.base import EARLIEST, LATEST, keys_of
from peerwatt_platform.gateway.models.faults import FaultReport, FaultView
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put

CUTS_SUPPLY = ("feeder", "transformer")
MAX_DAYS_AHEAD = 14
_F = schema.faults.c


class StoredLoss(TypedDict):
    minutes: int
    lost_wh: int


class StoredReport(TypedDict):
    """A `FaultReport` without its times."""

    kind: FaultKind
    members: list[str]
    feeders: list[str]
    losses: dict[str, StoredLoss] | None


class AttestedLosses(TypedDict):
    """The library's `Disturbance`, as it is stored."""

    fault_id: str
    members: list[str]
    minutes: list[int]
    lost_milli_wh: list[int]


class FaultRow(NamedTuple):
    """A row of `faults`."""

    id: str
    report: StoredReport
    start_s: int
    end_s: int | None
    disturbance: AttestedLosses | None
    paid: dict[str, int] | None
    month: str | None


def find_fault(connection: Connection, name: str) -> FaultRow | None:
    row = connection.execute(select(schema.faults).where(_F.id == name)).first()
    return None if row is None else FaultRow(**row._asdict())


def _between(connection: Connection, start_s: int, end_s: int) -> list[FaultRow]:
    query = select(schema.faults).where(_F.start_s < end_s, _F.end_s.is_(None) | (_F.end_s > start_s))
    return [FaultRow(**row._asdict()) for row in connection.execute(query.order_by(_F.start_s, _F.id))]


def touching(connection: Connection, timeline: Timeline) -> list[FaultRow]:
    return _between(connection, timeline.start_s, timeline.end_s)


def _minute_s(moment: datetime, key: str, timezone: str) -> int:
    if not EARLIEST <= moment.date() <= LATEST:
        raise InputError(f"{key}: should lie between {EARLIEST} and {LATEST}")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZoneInfo(timezone))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f"{key}: the clocks change at that time; add the UTC offset")
    return int(moment.timestamp()) // 60 * 60


def _check_names(master_data: MasterData, report: FaultReport, start_s: int, end_s: int | None) -> None:
    needed = {"battery": "members", "communication": "members", "feeder": "feeders"}.get(report.kind)
    for key in ("members", "feeders"):
        if bool(getattr(report, key)) != (key == needed):
            raise InputError(f"a {report.kind} fault {'needs' if key == needed else 'takes no'} '{key}'")
    day = master_data.calendar.day_at(start_s)
    members, parties = master_data.members_on(day), master_data.parties_on(day)
    feeders = sorted({feeder for member in members if (feeder := master_data.terms(member, day).feeder)})
    for feeder in set(report.feeders) - set(feeders):
        raise InputError(f"feeders: no member is on feeder '{feeder}'{suggest(feeder, feeders)}")
    for party in set(report.members) - set(parties) or set(report.losses or ()) - set(members):
        raise InputError(f"there is no member '{party}' on {day}")
    if report.losses is not None:
        if end_s is None or report.kind not in CUTS_SUPPLY:
            raise InputError("losses: they belong to a feeder or transformer fault that has ended")
        for member, loss in report.losses.items():
            if 60 * loss.minutes > end_s - start_s:
                raise InputError(f"losses: member '{member}' cannot have lost more minutes than the fault lasted")


def put_fault(connection: Connection, master_data: MasterData, name: str, report: FaultReport, now_s: int) -> None:
    calendar = master_data.calendar
    start_s = _minute_s(report.start, "start", calendar.timezone)
    end_s = None if report.end is None else _minute_s(report.end, "end", calendar.timezone)
    row = {"id": name, "report": keys_of(report, exclude={"start", "end"}), "start_s": start_s, "end_s": end_s}
    old = find_fault(connection, name)
    if old is not None and all(getattr(old, key) == value for key, value in row.items()):
        return
    if old is not None and old.disturbance is not None:
        raise Conflict(f"fault '{name}' is settled, and can no longer be changed")
    if calendar.day_at(start_s) < master_data.settings.first_day or start_s > now_s + MAX_DAYS_AHEAD * DAY_S:
        raise InputError(
            f"start: should lie between {master_data.settings.first_day} and {MAX_DAYS_AHEAD} days from now"
        )
    if end_s is not None and not 0 < end_s - start_s <= 60 * MAX_FAULT_MINUTES:
        raise InputError("end: should be between a minute and a year after start")
    _check_names(master_data, report, start_s, end_s)
    if report.kind in CUTS_SUPPLY and report.losses is None:
        for other in _between(connection, start_s, end_s or start_s + 60 * MAX_FAULT_MINUTES):
            # Where faults overlap, the earlier bears the loss. It must not be paid for a second time.
            if other.paid and (start_s, name) < (other.start_s, other.id):
                raise Conflict(f"it overlaps fault '{other.id}', which is paid; give its end and the further losses")
    put(connection, schema.faults, [row])


def withdraw_fault(connection: Connection, name: str) -> None:
    if (row := find_fault(connection, name)) is None:
        raise NotFound(f"there is no fault '{name}'")
    if row.disturbance is not None:
        raise Conflict(f"fault '{name}' is settled, and can no longer be withdrawn")
    connection.execute(delete(schema.faults).where(_F.id == name))
    problems = schema.problems.c
    connection.execute(delete(schema.problems).where(problems.step == "compensate", problems.subject == name))


def fault_views(
    connection: Connection, master_data: MasterData, member: str | None, name: str | None = None
) -> list[FaultView]:
    """The latest first. A member sees the faults of the network, and of the others only those that struck it."""
    query = select(schema.faults).order_by(_F.start_s.desc(), _F.id).limit(1000)
    if member is not None and (last_day := master_data.tenure(member).last_day):
        query = query.where(_F.start_s < master_data.calendar.timeline(last_day).end_s)
    failed = select(*schema.problems.c["subject", "message"]).where(schema.problems.c.step == "compensate")
    problems = {} if member else {row.subject: row.message for row in connection.execute(failed)}
    return [
        FaultView(
            id=row.id,
            kind=row.report["kind"],
            start=master_data.calendar.local(row.start_s),
            end=row.end_s and master_data.calendar.local(row.end_s),
            members=[party for party in row.report["members"] if member in (None, party)],
            feeders=row.report["feeders"],
            state="open" if row.end_s is None else "ended" if row.paid is None else "settled",
            compensation_micro={party: amount for party, amount in (row.paid or {}).items() if member in (None, party)},
            problem=problems.get(row.id),
        )
        for row in connection.execute(query if name is None else query.where(_F.id == name))
        if member is None or not row.report["members"] or member in row.report["members"]
    ]
