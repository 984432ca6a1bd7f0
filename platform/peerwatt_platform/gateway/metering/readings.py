"""Meter readings. Each value has a data quality, and gives way only to one of the same quality or better."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from sqlalchemy import Connection, Row, bindparam, insert, select

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.errors import InputError
from peerwatt.settlement.terms import MILLI, to_milli_wh, to_wh
from peerwatt.timeline import DAY_S, Timeline
from peerwatt_platform.gateway.errors import Conflict, Forbidden
from peerwatt_platform.gateway.members.bounds import most_reading_wh
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.days import Quality, Readings, ReadingsView, Stored
from peerwatt_platform.gateway.models.terms import Directions
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack_rows, unpack_rows
from peerwatt_platform.gateway.store.database import put

# Data qualities, worst first. An official value comes from the meter authority or the operator.
MISSING, OWN_ESTIMATE, OFFICIAL_ESTIMATE, OWN_MEASURED, OFFICIAL_MEASURED = range(5)
# The sender of the community file's readings. They are read at every start, and must not undo a correction.
FILE = "file"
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


@dataclass(frozen=True, eq=False)
class Sent:
    """One day of one meter. Arrays are (import, export) × interval."""

    day: date
    energy_wh: Ints
    given: Bools
    estimated: Bools
    # The network operator's allocation: (bought, sold), in thousandths of a Wh. It is rounded when a day is settled.
    official: "Sent | None" = None

    def until(self, timeline: Timeline, now_s: float) -> "Sent":
        """Without the intervals that have not ended."""
        if timeline.end_s <= now_s:
            return self
        ended = timeline.starts_s + 60 * timeline.step_minutes <= now_s
        return replace(self, given=self.given & ended, official=self.official and self.official.until(timeline, now_s))

    @property
    def anywhere(self) -> Bools:
        """The intervals for which it gives anything."""
        return np.asarray((self.given | self.official.given if self.official else self.given).any(axis=0))


@dataclass(frozen=True, eq=False)
class Metered:
    """What is stored. Arrays are (import, export) × interval; for an allocation, as in `Sent.official`."""

    energy_wh: Ints
    quality: Ints

    @classmethod
    def of(cls, content: bytes | None, count: int) -> "Metered":
        rows = np.zeros((4, count), dtype=np.int64) if content is None else unpack_rows(content, "<i8", 4)
        return cls(rows[:2], rows[2:])

    @property
    def content(self) -> bytes:
        return pack_rows(np.concatenate([self.energy_wh, self.quality]), "<i8")

    def missing(self, directions: Directions) -> Bools:
        """Where a value is needed and has not come."""
        return (self.quality == MISSING) & np.array([[directions != "export"], [directions != "import"]])

    @property
    def estimated(self) -> Bools:
        return ((self.quality == OWN_ESTIMATE) | (self.quality == OFFICIAL_ESTIMATE)).any(axis=0)


def sent_days(timeline: Timeline, flows_kw: Floats, estimated: Bools, official_kw: Floats | None) -> Iterator[Sent]:
    """A meter's mean powers, with NaN in gaps, day by day."""
    # Rounded day by day, so that a day reads the same in every file that holds it.
    energy_wh = to_wh(np.nan_to_num(flows_kw), timeline.step_hours, timeline.days.values())
    given, measured = ~np.isnan(flows_kw), np.zeros(flows_kw.shape, dtype=bool)
    official_kw = np.full(flows_kw.shape, np.nan) if official_kw is None else official_kw
    milli_wh, allocated = to_milli_wh(np.nan_to_num(official_kw), timeline.step_hours), ~np.isnan(official_kw)
    for day, span in timeline.days.items():
        official = Sent(day, milli_wh[:, span], allocated[:, span], measured[:, span])
        yield Sent(
            day, energy_wh[:, span], given[:, span], estimated[:, span], official if official.given.any() else None
        )


def sent_of(body: Readings, day: date, timeline: Timeline, now_s: float) -> Sent:
    for key in Readings.model_fields:
        if isinstance(values := getattr(body, key), list) and len(values) != timeline.count:
            raise InputError(
                f"{key}: {day} has {timeline.count} intervals of {timeline.step_minutes} minutes, not {len(values)}"
            )

    def both(first: Sequence[float | None] | None, second: Sequence[float | None] | None, per_wh: int) -> Sent:
        values = per_wh * np.array([listed or [None] * timeline.count for listed in (first, second)], dtype=float)
        given = ~np.isnan(values)
        whole = np.where(given, values.round(), 0).astype(np.int64)
        return Sent(day, whole, given, np.broadcast_to(body.estimated, given.shape))

    sent = both(body.import_wh, body.export_wh, 1)
    if body.official_bought_wh or body.official_sold_wh:
        sent = replace(sent, official=both(body.official_bought_wh, body.official_sold_wh, MILLI))
    if timeline.end_s > now_s and (early := sent.anywhere & ~sent.until(timeline, now_s).anywhere).any():
        raise InputError(f"the interval from {timeline.labels[int(early.argmax())]} has not ended; send null for it")
    return sent


def _first_settlement(connection: Connection, day: date) -> Row | None:
    return connection.execute(_FIRST_SETTLEMENT, {"day": day}).first()


def _merge(old: Metered, sent: Sent, sender: str, directions: Directions) -> Metered:
    quality = np.where(sent.estimated, OWN_ESTIMATE, OWN_MEASURED) + (sender != "member")
    accepted = sent.given & (quality > old.quality if sender == FILE else quality >= old.quality)
    energy_wh, quality = np.where(accepted, sent.energy_wh, old.energy_wh), np.where(accepted, quality, old.quality)
    if directions != "both":
        # An official reading of a one-way meter is the whole of it: a member cannot add a flow the other way.
        read, other = (0, 1) if directions == "import" else (1, 0)
        added = (quality[read] == OFFICIAL_MEASURED) & np.isin(quality[other], (OWN_ESTIMATE, OWN_MEASURED))
        energy_wh[other, added], quality[other, added] = 0, MISSING
    return Metered(energy_wh, quality)


def _require_members_right(
    connection: Connection, master_data: MasterData, member: str, day: date, old: Metered, new: Metered, now_s: float
) -> None:
    """Else one member could lower its own bill, or keep everyone's from ever being issued."""
    differs, most_wh = new.energy_wh != old.energy_wh, most_reading_wh(master_data, member, day)
    if (new.energy_wh[differs] > most_wh).any():
        raise InputError(
            f"a reading on {day} is above {most_wh:,.0f} Wh, the most that this connection is taken to carry; "
            "check the unit, or ask the operator"
        )
    if master_data.tenures[member].covers(day) and (settled := _first_settlement(connection, day)):
        late = settled.deadline_s is not None and now_s > settled.deadline_s + OWN_CORRECTION_DAYS * DAY_S
        if late or (differs & (new.quality == old.quality)).any():
            raise Conflict(f"{day} is settled on other readings; ask the operator to correct them")


def _require_storable(member: str, sent: Sent, sender: str) -> None:
    if sent.official is not None and sender == "member":
        raise Forbidden("only the meter authority and the operator send the network operator's allocation")
    for part, most in ((sent, MAX_WH), (sent.official, MAX_WH * MILLI)):
        if part is not None and ((part.energy_wh < 0) | (part.energy_wh > most))[part.given].any():
            raise InputError(f"member '{member}': a reading on {sent.day} is outside 0 to {MAX_WH:,} Wh")


def _differences(old: Metered, new: Metered) -> int:
    return int(np.count_nonzero((new.energy_wh != old.energy_wh) | (new.quality != old.quality)))


def _missing(metered: Metered | None) -> list[int | None]:
    """How many intervals lack the first row, the second, and either."""
    if metered is None:
        return [None] * 3
    first, second = metered.quality == MISSING
    return [int(np.count_nonzero(absent)) for absent in (first, second, first | second)]


def _lacking(missing: Sequence[int | None], directions: Directions, official: bool, whole: int) -> int:
    """How many intervals a day waits for, from the counts that `_MISSING` names."""
    at = ("import", "export", "both").index(directions)
    return max(whole if count is None else count for count in missing[at :: 3 if official else 6])


def store(
    connection: Connection, master_data: MasterData, member: str, days: Sequence[Sent], sender: str, now_s: float
) -> list[Stored]:
    """Merge a member's readings in, for days that are in order. `sender` is a role, or `FILE`.

    What they replace is kept.
    """
    if not days:
        return []
    # On SQLite, other writers wait anyway.
    if connection.dialect.name != "sqlite":
        connection.execute(_LOCK_MEMBER, {"member": member})
    rows = {r.day: r for r in connection.execute(_OWN, {"member": member, "first": days[0].day, "last": days[-1].day})}
    written, replaced, answers = [], [], []
    for sent in days:
        _require_storable(member, sent, sender)
        row, count = rows.get(sent.day), sent.given.shape[1]
        old = Metered.of(row.content if row else None, count)
        new = _merge(old, sent, sender, directions := master_data.directions(member, sent.day))
        changed, ignored = _differences(old, new), int((sent.given & (sent.energy_wh != new.energy_wh)).sum())
        allocated = Metered.of(row.allocation, count) if row and row.allocation else None
        if sent.official is not None:
            earlier = allocated or Metered.of(None, count)
            allocated = _merge(earlier, sent.official, sender, "both")
            changed += _differences(earlier, allocated)
        if changed and sender == "member":
            _require_members_right(connection, master_data, member, sent.day, old, new, now_s)
        revision, missing = (row.revision if row else 0) + bool(changed), _missing(new) + _missing(allocated)
        lacking = _lacking(missing, directions, master_data.allocation(sent.day) == "official", count)
        answers.append(Stored(revision=revision, changed=changed, ignored=ignored, missing_intervals=lacking))
        if changed:
            # A joiner's history or a leaver's meter is no reason to look at a settled day again.
            pending = master_data.tenures[member].covers(sent.day) or not _first_settlement(connection, sent.day)
            written.append(
                {"day": sent.day, "member": member, "revision": revision, "sender": sender, "received_s": int(now_s)}
                | {"pending": pending, "content": new.content, "allocation": allocated and allocated.content}
                | dict(zip(_MISSING, missing, strict=True))
            )
            replaced += [{c.name: getattr(row, c.name) for c in schema.replaced_readings.c}] if row else []
    if replaced:
        connection.execute(insert(schema.replaced_readings), replaced)
    put(connection, schema.readings, written)
    return answers


def gaps(connection: Connection, master_data: MasterData, day: date) -> dict[str, int]:
    """How many intervals each party lacks, for those that lack any. Under its rule, the official allocation counts."""
    rows = {row[0]: row[1:] for row in connection.execute(select(_R.member, *_R[_MISSING]).where(_R.day == day))}
    whole, official = master_data.calendar.timeline(day).count, master_data.allocation(day) == "official"
    lacking = {
        party: _lacking(rows[party], master_data.directions(party, day), official, whole) if party in rows else whole
        for party in master_data.corrected.parties_on(day)
    }
    return {party: count for party, count in lacking.items() if count}


def _own_row(connection: Connection, member: str, day: date) -> Row | None:
    return connection.execute(_OWN, {"member": member, "first": day, "last": day}).first()


def stored_day(connection: Connection, master_data: MasterData, member: str, day: date) -> tuple[Metered, Metered]:
    """A member's readings, and its official allocation."""
    row, count = _own_row(connection, member, day), master_data.calendar.timeline(day).count
    return Metered.of(row.content if row else None, count), Metered.of(row.allocation if row else None, count)


def readings_view(connection: Connection, master_data: MasterData, member: str, day: date) -> ReadingsView:
    row, (metered, allocated) = _own_row(connection, member, day), stored_day(connection, master_data, member, day)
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
