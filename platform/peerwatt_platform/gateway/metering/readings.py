"""Meter readings. Each value has a standing, and gives way only to one of the same standing or a better."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from sqlalchemy import Connection, Row, bindparam, insert, select

from peerwatt.arrays import Bools, Ints
from peerwatt.errors import InputError
from peerwatt.timeline import DAY_S, Timeline
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.bounds import most_reading_wh
from peerwatt_platform.gateway.members.register import Register
from peerwatt_platform.gateway.models.days import Quality, Readings, ReadingsView, Stored
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack_rows, unpack_rows
from peerwatt_platform.gateway.store.database import put

# Standings, worst first. An official value comes from the meter authority or the operator.
MISSING, OWN_ESTIMATE, OFFICIAL_ESTIMATE, OWN_MEASURED, OFFICIAL_MEASURED = range(5)
# The sender of the community file's readings. They are read at every start, and must not undo a correction.
FILE = "file"
MAX_WH = 10**9
# After a day's first challenge window. Each correction opens a new window, for which the month's bill waits.
OWN_CORRECTION_DAYS = 14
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

    def until(self, timeline: Timeline, now_s: float) -> "Sent":
        """Without the intervals that have not ended."""
        return replace(self, given=self.given & (timeline.starts_s + 60 * timeline.step_minutes <= now_s))


@dataclass(frozen=True, eq=False)
class Metered:
    """What is stored. Arrays are (import, export) × interval."""

    energy_wh: Ints
    standing: Ints

    @classmethod
    def of(cls, content: bytes | None, count: int) -> "Metered":
        rows = np.zeros((4, count), dtype=np.int64) if content is None else unpack_rows(content, "<i8", 4)
        return cls(rows[:2], rows[2:])

    def missing(self, directions: str) -> Bools:
        """Where a value is needed and has not come."""
        return (self.standing == MISSING) & np.array([[directions != "export"], [directions != "import"]])

    @property
    def estimated(self) -> Bools:
        return ((self.standing == OWN_ESTIMATE) | (self.standing == OFFICIAL_ESTIMATE)).any(axis=0)


def sent_of(body: Readings, day: date, timeline: Timeline, now_s: float) -> Sent:
    for key in ("import_wh", "export_wh", "estimated"):
        if isinstance(values := getattr(body, key), list) and len(values) != timeline.count:
            raise InputError(
                f"{key}: {day} has {timeline.count} intervals of {timeline.step_minutes} minutes, not {len(values)}"
            )
    values = np.array([listed or [None] * timeline.count for listed in (body.import_wh, body.export_wh)], dtype=float)
    given = ~np.isnan(values)
    sent = Sent(day, np.where(given, values, 0).astype(np.int64), given, np.broadcast_to(body.estimated, given.shape))
    if timeline.end_s > now_s and (early := (given & ~sent.until(timeline, now_s).given).any(axis=0)).any():
        raise InputError(f"the interval from {timeline.labels[int(early.argmax())]} has not ended; send null for it")
    return sent


def _first_settlement(connection: Connection, day: date) -> Row | None:
    return connection.execute(_FIRST_SETTLEMENT, {"day": day}).first()


def _merge(old: Metered, sent: Sent, sender: str, directions: str) -> Metered:
    standing = np.where(sent.estimated, OWN_ESTIMATE, OWN_MEASURED) + (sender != "member")
    accepted = sent.given & (standing > old.standing if sender == FILE else standing >= old.standing)
    energy_wh, standing = np.where(accepted, sent.energy_wh, old.energy_wh), np.where(accepted, standing, old.standing)
    if directions != "both":
        # An official reading of a one-way meter is the whole of it: a member cannot add a flow the other way.
        read, other = (0, 1) if directions == "import" else (1, 0)
        added = (standing[read] == OFFICIAL_MEASURED) & np.isin(standing[other], (OWN_ESTIMATE, OWN_MEASURED))
        energy_wh[other, added], standing[other, added] = 0, MISSING
    return Metered(energy_wh, standing)


def _require_members_right(
    connection: Connection, register: Register, member: str, day: date, old: Metered, new: Metered, now_s: float
) -> None:
    """Else one member could lower its own bill, or keep everyone's from ever being issued."""
    differs, most_wh = new.energy_wh != old.energy_wh, most_reading_wh(register, member, day)
    if (new.energy_wh[differs] > most_wh).any():
        raise InputError(
            f"a reading on {day} is above {most_wh:,.0f} Wh, the most that this connection is taken to carry; "
            "check the unit, or ask the operator"
        )
    if register.tenures[member].covers(day) and (settled := _first_settlement(connection, day)):
        late = settled.deadline_s is not None and now_s > settled.deadline_s + OWN_CORRECTION_DAYS * DAY_S
        if late or (differs & (new.standing == old.standing)).any():
            raise Conflict(f"{day} is settled on other readings; ask the operator to correct them")


def store(
    connection: Connection, register: Register, member: str, days: Sequence[Sent], sender: str, now_s: float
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
        if ((sent.energy_wh < 0) | (sent.energy_wh > MAX_WH))[sent.given].any():
            raise InputError(f"member '{member}': a reading on {sent.day} is outside 0 to {MAX_WH:,} Wh")
        row = rows.get(sent.day)
        old = Metered.of(row.content if row else None, sent.given.shape[1])
        new = _merge(old, sent, sender, directions := register.directions(member, sent.day))
        changed = int(((new.energy_wh != old.energy_wh) | (new.standing != old.standing)).sum())
        ignored = int((sent.given & (sent.energy_wh != new.energy_wh)).sum())
        if changed and sender == "member":
            _require_members_right(connection, register, member, sent.day, old, new, now_s)
        revision, absent = (row.revision if row else 0) + bool(changed), new.standing == MISSING
        missing = {
            "missing_import": int(absent[0].sum()),
            "missing_export": int(absent[1].sum()),
            "missing_both": int(absent.any(axis=0).sum()),
        }
        lacking = missing[f"missing_{directions}"]
        answers.append(Stored(revision=revision, changed=changed, ignored=ignored, missing_intervals=lacking))
        if changed:
            content = pack_rows([*new.energy_wh, *new.standing], "<i8")
            # A joiner's history or a leaver's meter is no reason to look at a settled day again.
            pending = register.tenures[member].covers(sent.day) or not _first_settlement(connection, sent.day)
            written.append(
                {"day": sent.day, "member": member, "revision": revision, "sender": sender, "received_s": int(now_s)}
                | {"pending": pending, "content": content, **missing}
            )
            replaced += [{c.name: getattr(row, c.name) for c in schema.replaced_readings.c}] if row else []
    if replaced:
        connection.execute(insert(schema.replaced_readings), replaced)
    put(connection, schema.readings, written)
    return answers


def gaps(connection: Connection, register: Register, day: date) -> dict[str, int]:
    """How many intervals each party lacks, for those that lack any."""
    counts = select(_R.member, _R.missing_import, _R.missing_export, _R.missing_both).where(_R.day == day)
    rows = {row.member: row for row in connection.execute(counts)}
    whole = register.calendar.timeline(day).count
    lacking = {
        party: getattr(rows[party], f"missing_{register.directions(party, day)}") if party in rows else whole
        for party in register.parties_on(day)
    }
    return {party: count for party, count in lacking.items() if count}


def readings_view(connection: Connection, register: Register, member: str, day: date) -> ReadingsView:
    row = connection.execute(_OWN, {"member": member, "first": day, "last": day}).first()
    metered = Metered.of(row.content if row else None, register.calendar.timeline(day).count)
    missing = metered.missing(register.directions(member, day)).any(axis=0)
    quality: list[Quality] = [
        "missing" if lacks else "estimated" if guessed else "measured"
        for lacks, guessed in zip(np.asarray(missing), metered.estimated, strict=True)
    ]
    import_wh, export_wh = np.where(metered.standing == MISSING, None, metered.energy_wh).tolist()  # type: ignore[call-overload]
    return ReadingsView(
        **register.calendar.intervals(day),
        revision=row.revision if row else 0,
        import_wh=import_wh,
        export_wh=export_wh,
        quality=quality,
    )
