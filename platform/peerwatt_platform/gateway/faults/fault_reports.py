"""Check, store and list the network operator's reports of faults."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple, NotRequired, TypedDict
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, delete, select

from peerwatt.community.outage_keys import MAX_FAULT_MINUTES, FaultKind
from peerwatt.errors import InputError, suggest
from peerwatt.messages import at_key, key_name
from peerwatt.timeline import DAY_S, Timeline
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members.master_data import Calendar, MasterData
from peerwatt_platform.gateway.members.questions import power_doubts
from peerwatt_platform.gateway.models.base import EARLIEST, LATEST, keys_of
from peerwatt_platform.gateway.models.faults import FaultReport, FaultView, Loss
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message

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
    # Only for one that was reported or changed after the day of its end: when it is paid.
    due_s: NotRequired[int]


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

    def due_s(self, calendar: Calendar) -> int | None:
        """Return when its compensation is paid. Until then the network operator can mend its report."""
        return self.end_s and self.report.get("due_s", _midnight_after(calendar, self.end_s))


def _midnight_after(calendar: Calendar, end_s: int) -> int:
    return calendar.timeline(calendar.day_at(end_s - 1)).end_s


def find_fault(connection: Connection, name: str) -> FaultRow | None:
    """Return the fault of that id, or None."""
    row = connection.execute(select(schema.faults).where(_F.id == name)).first()
    return None if row is None else FaultRow(**row._asdict())


def _between(connection: Connection, start_s: int, end_s: int) -> list[FaultRow]:
    query = select(schema.faults).where(_F.start_s < end_s, _F.end_s.is_(None) | (_F.end_s > start_s))
    return [FaultRow(**row._asdict()) for row in connection.execute(query.order_by(_F.start_s, _F.id))]


def touching(connection: Connection, timeline: Timeline) -> list[FaultRow]:
    """Return the faults that overlap a timeline, oldest first."""
    return _between(connection, timeline.start_s, timeline.end_s)


def _minute_s(moment: datetime, key: str, timezone: str) -> int:
    """Return a reported time as Unix time, cut to the minute. Refuse a local time that a clock change makes unclear."""
    if not EARLIEST <= moment.date() <= LATEST:
        raise InputError(at_key(key, message("invalid.between", first=EARLIEST, last=LATEST)))
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZoneInfo(timezone))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(at_key(key, message("fault_report.clock_change")))
    return int(moment.timestamp()) // 60 * 60


def _check_names(master_data: MasterData, report: FaultReport, start_s: int, end_s: int | None) -> None:
    needed = {"battery": "members", "communication": "members", "feeder": "feeders"}.get(report.kind)
    for key in ("members", "feeders"):
        if bool(getattr(report, key)) != (key == needed):
            raise InputError(
                message("fault_report.needs" if key == needed else "fault_report.takes_no", key=key_name(key))
            )
    day = master_data.calendar.day_at(start_s)
    members, parties = master_data.corrected.members_on(day), master_data.corrected.parties_on(day)
    feeders = sorted({feeder for member in members if (feeder := master_data.terms(member, day).feeder)})
    for feeder in set(report.feeders) - set(feeders):
        raise InputError(
            at_key("feeders", message("fault_report.no_feeder", name=feeder, hint=suggest(feeder, feeders)))
        )
    for party in set(report.members) - set(parties) or set(report.losses or ()) - set(members):
        raise InputError(message("fault_report.no_member", name=party, day=day))
    if report.losses is not None:
        if end_s is None or report.kind not in CUTS_SUPPLY:
            raise InputError(at_key("losses", message("fault_report.no_losses")))
        for member, loss in report.losses.items():
            if 60 * loss.minutes > end_s - start_s:
                raise InputError(message("fault_report.loss_too_long", member=member, minutes=(end_s - start_s) // 60))


def loss_doubts(master_data: MasterData, fault: FaultRow) -> Iterator[str]:
    """Question the loss of a member whom the fault did not cut off, and a loss that its connection cannot carry."""
    day, report = master_data.calendar.day_at(fault.start_s), fault.report
    for member, loss in (report["losses"] or {}).items():
        terms = master_data.terms(member, day)
        if terms.feeder not in report["feeders"] if report["kind"] == "feeder" else terms.outside:
            yield message("question.not_struck", member=member)
        yield from power_doubts(master_data, member, day, loss["lost_wh"], loss["minutes"])


def put_fault(connection: Connection, master_data: MasterData, name: str, report: FaultReport, now_s: int) -> None:
    """Store a report or its correction. One that leaves `losses` out keeps those that were reported before."""
    calendar, old = master_data.calendar, find_fault(connection, name)
    start_s = _minute_s(report.start, "start", calendar.timezone)
    end_s = None if report.end is None else _minute_s(report.end, "end", calendar.timezone)
    if old is not None and end_s and report.kind in CUTS_SUPPLY and "losses" not in report.model_fields_set:
        kept = old.report["losses"]
        report = report.model_copy(update={"losses": kept and {party: Loss(**loss) for party, loss in kept.items()}})
    keys = keys_of(report, exclude={"start", "end"})
    if old is not None and (old.start_s, old.end_s) == (start_s, end_s) and keys.items() <= old.report.items():
        return
    if old is not None and old.disturbance is not None:
        raise Conflict(message("fault_report.settled", name=name))
    first, last = master_data.settings.first_day, calendar.day_at(now_s + MAX_DAYS_AHEAD * DAY_S)
    if calendar.day_at(start_s) < first or start_s > now_s + MAX_DAYS_AHEAD * DAY_S:
        raise InputError(at_key("start", message("invalid.between", first=first, last=last)))
    if end_s is not None and not 0 < end_s - start_s <= 60 * MAX_FAULT_MINUTES:
        raise InputError(at_key("end", message("fault_report.length", start=key_name("start"))))
    _check_names(master_data, report, start_s, end_s)
    if report.kind in CUTS_SUPPLY and report.losses is None:
        for other in _between(connection, start_s, end_s or start_s + 60 * MAX_FAULT_MINUTES):
            # Where faults overlap, the earlier bears the loss. It must not be paid for a second time.
            if other.paid and (start_s, name) < (other.start_s, other.id):
                raise Conflict(message("fault_report.overlaps", name=other.id))
    # A past fault would be paid at once and for good. Only one that comes whole, with its losses, needs no more time.
    if end_s is not None and now_s >= _midnight_after(calendar, end_s) and (old or report.losses is None):
        keys["due_s"] = now_s + DAY_S
    put(connection, schema.faults, [{"id": name, "report": keys, "start_s": start_s, "end_s": end_s}])


def withdraw_fault(connection: Connection, name: str) -> None:
    """Delete a report, unless its losses have been attested."""
    if (row := find_fault(connection, name)) is None:
        raise NotFound(message("fault_report.unknown", name=name))
    if row.disturbance is not None:
        raise Conflict(message("fault_report.settled", name=name))
    connection.execute(delete(schema.faults).where(_F.id == name))
    problems = schema.problems.c
    connection.execute(delete(schema.problems).where(problems.step == "compensate", problems.subject == name))


def _losses_shown(row: FaultRow, member: str | None) -> dict[str, Loss]:
    """Return the losses that were attested, or else those reported."""
    losses = {party: Loss(**loss) for party, loss in (row.report["losses"] or {}).items()}
    if (attested := row.disturbance) is not None:
        listed = zip(attested["members"], attested["minutes"], attested["lost_milli_wh"], strict=True)
        losses = {
            party: Loss.model_construct(minutes=minutes, lost_wh=round(milli_wh / 1000))
            for party, minutes, milli_wh in listed
        }
    return {party: loss for party, loss in losses.items() if member in (None, party)}


def fault_views(
    connection: Connection, master_data: MasterData, member: str | None, name: str | None = None
) -> list[FaultView]:
    """List faults, the latest first. A member sees the network's, and of the others only those that struck it."""
    query = select(schema.faults).order_by(_F.start_s.desc(), _F.id).limit(1000)
    if member is not None and (last_day := master_data.tenure(member).last_day):
        query = query.where(_F.start_s < master_data.calendar.timeline(last_day).end_s)
    if name is not None:
        query = query.where(_F.id == name)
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
            losses=_losses_shown(row, member),
            measured=row.report["losses"] is not None,
            paid_from=master_data.calendar.local(due_s) if (due_s := row.due_s(master_data.calendar)) else None,
        )
        for row in (FaultRow(**found._asdict()) for found in connection.execute(query))
        if member is None or not row.report["members"] or member in row.report["members"]
    ]
