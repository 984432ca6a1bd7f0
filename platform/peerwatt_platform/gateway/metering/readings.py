"""Store meter readings, and say what a day lacks."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, bindparam, delete, func, insert, or_, select

from peerwatt.errors import InputError
from peerwatt.messages import at_key
from peerwatt.settlement.terms import MILLI
from peerwatt.timeline import DAY_S, Timeline
from peerwatt_platform.gateway.errors import Conflict, Forbidden
from peerwatt_platform.gateway.members.bounds import most_reading_wh
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.metering.meter_days import (
    MISSING,
    OFFICIAL_PROVISIONAL,
    OWN_PROVISIONAL,
    ZEROED,
    MeterDay,
    Metered,
    Sent,
)
from peerwatt_platform.gateway.metering.sent_history import History
from peerwatt_platform.gateway.models.days import Quality, Readings, ReadingsView, Stored
from peerwatt_platform.gateway.models.terms import Directions
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message

MAX_WH = 10**9
# After a day's first challenge window. Each correction opens a new window, for which the month's bill waits.
OWN_CORRECTION_DAYS = 14
_MISSING = ("missing_import", "missing_export", "missing_both", "missing_bought", "missing_sold", "missing_allocated")
_R = schema.readings.c
_OWN = select(schema.readings).where(
    _R.member == bindparam("member"), _R.day.between(bindparam("first"), bindparam("last"))
)
_S = schema.settlements.c
_FIRST_SETTLEMENT = select(_S.deadline_s).where(_S.day == bindparam("day"), _S.revision == 0)
_LOCK_MEMBER = select(schema.members.c.id).where(schema.members.c.id == bindparam("member")).with_for_update()


def require_whole_day(key: str, count: int, day: date, timeline: Timeline) -> None:
    """Refuse a list that has not one value for each interval of the day."""
    if count != timeline.count:
        minutes = timeline.step_minutes
        raise InputError(at_key(key, message("metering.count", day=day, all=timeline.count, minutes=minutes, n=count)))


def sent_of(body: Readings, day: date, timeline: Timeline, now_s: float) -> Sent:
    """Check a request's lists, and make arrays of them."""
    for key in Readings.model_fields:
        if isinstance(values := getattr(body, key), list):
            require_whole_day(key, len(values), day, timeline)

    def both(first: Sequence[float | None] | None, second: Sequence[float | None] | None, per_wh: int) -> Sent:
        values = per_wh * np.array([listed or [None] * timeline.count for listed in (first, second)], dtype=float)
        given = ~np.isnan(values)
        whole = np.where(given, values.round(), 0).astype(np.int64)
        return Sent(day, whole, given, np.broadcast_to(body.estimated, given.shape))

    sent = both(body.import_wh, body.export_wh, 1)
    if body.official_bought_wh or body.official_sold_wh:
        sent = replace(sent, official=both(body.official_bought_wh, body.official_sold_wh, MILLI))
    if timeline.end_s > now_s and (early := sent.anywhere & ~sent.until(timeline, now_s).anywhere).any():
        raise InputError(message("metering.not_ended", start=timeline.labels[int(early.argmax())]))
    return sent


def _first_settlement(connection: Connection, day: date) -> Row | None:
    return connection.execute(_FIRST_SETTLEMENT, {"day": day}).first()


def _require_members_right(
    connection: Connection, master_data: MasterData, member: str, day: date, old: Metered, new: Metered, now_s: float
) -> None:
    """Keep a member from lowering its own bill, and from holding everyone's up for good."""
    differs, most_wh = new.energy_wh != old.energy_wh, most_reading_wh(master_data, member, day)
    if (new.energy_wh[differs] > most_wh).any():
        raise InputError(message("metering.above_connection", day=day, most=round(most_wh)))
    if master_data.tenures[member].covers(day) and (settled := _first_settlement(connection, day)):
        late = settled.deadline_s is not None and now_s > settled.deadline_s + OWN_CORRECTION_DAYS * DAY_S
        if late or (differs & (new.quality == old.quality)).any():
            raise Conflict(message("metering.settled_otherwise", day=day))


def _require_storable(member: str, sent: Sent, sender: str) -> None:
    if sent.official is not None and sender == "member":
        raise Forbidden(message("metering.allocation_by_staff"))
    for part, most in ((sent, MAX_WH), (sent.official, MAX_WH * MILLI)):
        if part is not None and ((part.energy_wh < 0) | (part.energy_wh > most))[part.given].any():
            raise InputError(message("metering.out_of_range", member=member, day=sent.day, most=MAX_WH))


def _missing(stored: MeterDay) -> list[int | None]:
    """Count what `_MISSING` names. Without any allocation, its counts are null."""
    drawn, fed, bought, sold = stored.quality == MISSING
    counts = [int(np.count_nonzero(absent)) for absent in (drawn, fed, drawn | fed, bought, sold, bought | sold)]
    return [*counts] if stored.allocated.quality.any() else [*counts[:3], None, None, None]


def _lacking(missing: Sequence[int | None], directions: Directions, official: bool, whole: int) -> int:
    """Return how many intervals a day waits for, from the counts that `_MISSING` names."""
    at = ("import", "export", "both").index(directions)
    return max(whole if count is None else count for count in missing[at :: 3 if official else 6])


class _MemberDays:
    """One member's rows over some days that are in order, locked until the transaction ends."""

    def __init__(self, connection: Connection, master_data: MasterData, member: str, days: Sequence[date]) -> None:
        self.connection, self.master_data, self.member = connection, master_data, member
        # On SQLite, other writers wait anyway.
        if connection.dialect.name != "sqlite":
            connection.execute(_LOCK_MEMBER, {"member": member})
        self.rows = {r.day: r for r in connection.execute(_OWN, {"member": member, "first": days[0], "last": days[-1]})}
        self.history = History.load(connection, member, days)
        self._written: list[dict[str, Any]] = []

    def stored(self, day: date) -> MeterDay:
        return MeterDay.of(self.rows.get(day), self.master_data.calendar.timeline(day).count)

    def revision(self, day: date) -> int:
        return self.rows[day].revision if day in self.rows else 0

    def write(self, day: date, new: MeterDay, sender: str, now_s: float, *, reopened: bool = False) -> None:
        # A joiner's history or a leaver's meter is no reason to look at a settled day again.
        pending = self.master_data.tenures[self.member].covers(day) or not _first_settlement(self.connection, day)
        import_wh, export_wh, *allocated_milli_wh = new.energy.sum(axis=1).tolist()
        row = {
            "day": day,
            "member": self.member,
            "revision": self.revision(day) + 1,
            "sender": sender,
            "received_s": int(now_s),
            "pending": pending,
            "reopened": pending and (reopened or (day in self.rows and self.rows[day].reopened)),
            "import_wh": import_wh,
            "export_wh": export_wh,
            "allocated_wh": sum(allocated_milli_wh) // MILLI,
            "provisional_intervals": new.intervals_with(OWN_PROVISIONAL, OFFICIAL_PROVISIONAL),
            "zeroed_intervals": new.intervals_with(ZEROED),
        }
        self._written.append(row | new.columns | dict(zip(_MISSING, _missing(new), strict=True)))

    def forget(self, day: date) -> None:
        for table in (schema.readings, schema.replaced_readings):
            self.connection.execute(delete(table).where(table.c.member == self.member, table.c.day == day))

    def save(self) -> None:
        """Write the new rows, and keep those that they replace."""
        old = (self.rows[row["day"]] for row in self._written if row["day"] in self.rows)
        if replaced := [{c.name: getattr(row, c.name) for c in schema.replaced_readings.c} for row in old]:
            self.connection.execute(insert(schema.replaced_readings), replaced)
        put(self.connection, schema.readings, self._written)
        self.history.save(self.connection)


def reopen_regained_days(
    connection: Connection, before: MasterData, after: MasterData, member: str, now_s: float
) -> None:
    """Have the days that were settled while a member was wrongly entered as absent wait for its readings again."""
    was, now, listed = before.tenures[member], after.tenures[member], after.roster_spans[member]
    settled = connection.scalars(select(_S.day).where(_S.revision == 0).order_by(_S.day))
    if days := [day for day in settled if listed.covers(day) and now.covers(day) and not was.covers(day)]:
        own = _MemberDays(connection, after, member, days)
        for day in days:
            own.write(
                day, own.stored(day), own.rows[day].sender if day in own.rows else "operator", now_s, reopened=True
            )
        own.save()


def store(
    connection: Connection,
    master_data: MasterData,
    member: str,
    days: Sequence[Sent],
    sender: str,
    now_s: float,
    upload: int | None = None,
) -> list[Stored]:
    """Merge a member's readings in, for days that are in order. `sender` is a role, or `FILE`."""
    if not days:
        return []
    own, answers = _MemberDays(connection, master_data, member, [one.day for one in days]), []
    for one in days:
        _require_storable(member, one, sender)
        day, directions = one.day, master_data.directions(member, one.day)
        old, sent = own.stored(day), MeterDay.from_sent(one, sender)
        new = old.merged(sent, sender, directions)
        if changed := old.differences(new):
            if sender == "member":
                _require_members_right(connection, master_data, member, day, old.metered, new.metered, now_s)
            own.write(day, new, sender, now_s)
        own.history.append(day, old, sent, new, sender, upload)
        lacking = _lacking(
            _missing(new), directions, master_data.allocation_rule(day).from_network_operator, one.given.shape[1]
        )
        revision, ignored = own.revision(day) + bool(changed), sent.overruled_by(new)
        answers.append(Stored(revision=revision, changed=changed, ignored=ignored, missing_intervals=lacking))
    own.save()
    return answers


def days_that_differ(
    connection: Connection, master_data: MasterData, member: str, days: Sequence[Sent], sender: str
) -> set[date]:
    """Return the days that storing these readings would change."""
    own = _MemberDays(connection, master_data, member, [one.day for one in days])
    return {
        one.day
        for one in days
        if (old := own.stored(one.day)).differences(
            old.merged(MeterDay.from_sent(one, sender), sender, master_data.directions(member, one.day))
        )
    }


def merge_again(
    connection: Connection, master_data: MasterData, member: str, days: Sequence[date], sender: str, now_s: float
) -> set[date]:
    """Work days out anew from their history, after an upload's place in it has changed. Return those that change."""
    own, changed = _MemberDays(connection, master_data, member, days), set()
    for day in days:
        old = own.stored(day)
        new = own.history.merged(day, old.quality.shape[1], master_data.directions(member, day))
        own.history.note_superseded(day, new)
        if not old.differences(new):
            continue
        changed.add(day)
        settled = _first_settlement(connection, day) is not None
        if settled or new.quality.any():
            has_new_gaps = bool(((new.quality == MISSING) & (old.quality != MISSING)).any())
            own.write(day, new, sender, now_s, reopened=settled and has_new_gaps)
        else:
            own.forget(day)
    own.save()
    return changed


def gaps(connection: Connection, master_data: MasterData, day: date) -> dict[str, int]:
    """Count the intervals that each party lacks, if it lacks any. Under its rule, the official allocation counts."""
    rows = {row[0]: row[1:] for row in connection.execute(select(_R.member, *_R[_MISSING]).where(_R.day == day))}
    whole, official = master_data.calendar.timeline(day).count, master_data.allocation_rule(day).from_network_operator
    lacking = {
        party: _lacking(rows[party], master_data.directions(party, day), official, whole) if party in rows else whole
        for party in master_data.corrected.parties_on(day)
    }
    return {party: count for party, count in lacking.items() if count}


def has_readings(connection: Connection, master_data: MasterData, day: date) -> bool:
    """Say whether any meter has reported for a day. Readings that were withdrawn do not count."""
    whole = master_data.calendar.timeline(day).count
    has_any = or_(*(_R[name] < whole for name in _MISSING))
    return connection.scalar(select(_R.day).where(_R.day == day, has_any).limit(1)) is not None


def waiting_since_s(connection: Connection, master_data: MasterData, day: date) -> int:
    """Return when a day began to wait: at its end, or when readings were last withdrawn from it."""
    reopened_s = connection.scalar(select(func.max(_R.received_s)).where(_R.day == day, _R.reopened))
    return max(master_data.calendar.timeline(day).end_s, reopened_s or 0)


def reopened_days(connection: Connection) -> dict[date, set[str]]:
    """Return the settled days that wait again, each with the parties whose readings were withdrawn."""
    days: dict[date, set[str]] = {}
    for day, party in connection.execute(select(_R.day, _R.member).where(_R.pending, _R.reopened)):
        days.setdefault(day, set()).add(party)
    return days


def _own_row(connection: Connection, member: str, day: date) -> Row | None:
    return connection.execute(_OWN, {"member": member, "first": day, "last": day}).first()


def stored_day(connection: Connection, master_data: MasterData, member: str, day: date) -> MeterDay:
    """Return a member's readings and its official allocation."""
    return MeterDay.of(_own_row(connection, member, day), master_data.calendar.timeline(day).count)


def readings_view(connection: Connection, master_data: MasterData, member: str, day: date) -> ReadingsView:
    """Show a member's day as it is stored."""
    row = _own_row(connection, member, day)
    stored = MeterDay.of(row, master_data.calendar.timeline(day).count)
    metered, allocated = stored.metered, stored.allocated
    official_wh = np.where(allocated.quality == MISSING, None, allocated.energy_wh / MILLI).tolist()  # type: ignore[call-overload]
    bought_wh, sold_wh = official_wh if allocated.quality.any() else (None, None)
    missing = metered.missing(master_data.directions(member, day)).any(axis=0)
    quality: list[Quality] = [
        "missing" if lacks else "estimated" if guessed else "measured"
        for lacks, guessed in zip(np.asarray(missing), metered.estimated, strict=True)
    ]
    import_wh, export_wh = np.where(metered.quality == MISSING, None, metered.energy_wh).tolist()  # type: ignore[call-overload]
    return ReadingsView(
        **master_data.calendar.intervals(day),
        revision=row.revision if row else 0,
        import_wh=import_wh,
        export_wh=export_wh,
        quality=quality,
        official_bought_wh=bought_wh,
        official_sold_wh=sold_wh,
    )
