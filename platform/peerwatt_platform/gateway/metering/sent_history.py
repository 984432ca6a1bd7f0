"""What was sent for a member's day, in order, so that the day can be merged again without one of its uploads.

A day has a history only from its first upload on. What was stored before that is the history's first entry.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select

from peerwatt_platform.gateway.metering.meter_days import FILE, MeterDay
from peerwatt_platform.gateway.models.terms import Directions
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put

_S, _U = schema.sent_readings.c, schema.upload_records.c
_OWN = (
    select(schema.sent_readings, _U.withdrawn_s)
    .outerjoin(schema.upload_records, _U.number == _S.upload)
    .where(_S.member == bindparam("member"), _S.day.between(bindparam("first"), bindparam("last")))
    .order_by(_S.day, _S.position)
)


@dataclass
class History:
    """One member's entries by day, oldest first, and the rows that are still to be saved."""

    member: str
    entries: dict[date, list[Row]]
    unsaved: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def load(cls, connection: Connection, member: str, days: Sequence[date]) -> "History":
        """Read the entries of days that are in order."""
        entries = defaultdict(list)
        for row in connection.execute(_OWN, {"member": member, "first": days[0], "last": days[-1]}):
            entries[row.day].append(row)
        return cls(member, entries)

    def append(self, day: date, old: MeterDay, sent: MeterDay, new: MeterDay, sender: str, upload: int | None) -> None:
        """Note that `sent` turned the day from `old` into `new`."""
        entries = self.entries[day]
        if upload is None and not entries:
            return
        row = {"member": self.member, "day": day, "position": entries[-1].position + 1 if entries else 1}
        row |= {"upload": upload, "sender": sender, "superseded": bool(sent.overruled_by(new))} | sent.columns
        if not entries and old.quality.any():
            self.unsaved.append(row | {"position": 0, "upload": None, "sender": FILE} | old.columns)
        is_retry = entries and all(getattr(entries[-1], key) == row[key] for key in ("upload", "sender", *sent.columns))
        if not is_retry:
            self.unsaved.append(row)
        self.note_superseded(day, new)

    def merged(self, day: date, count: int, directions: Directions) -> MeterDay:
        """Merge a day's entries, leaving out those of withdrawn uploads."""
        merged = MeterDay.of(None, count)
        for row in self.entries[day]:
            if row.withdrawn_s is None:
                merged = merged.merged(MeterDay.of(row, count), row.sender, directions)
        return merged

    def note_superseded(self, day: date, stored: MeterDay) -> None:
        """Mark the uploads from whose values the day now differs."""
        for row in self.entries[day]:
            if row.upload is not None:
                superseded = bool(MeterDay.of(row, stored.quality.shape[1]).overruled_by(stored))
                if superseded != row.superseded:
                    columns = {name: getattr(row, name) for name in schema.sent_readings.c.keys()}  # noqa: SIM118
                    self.unsaved.append(columns | {"superseded": superseded})

    def save(self, connection: Connection) -> None:
        """Write the new and changed entries."""
        put(connection, schema.sent_readings, self.unsaved)
