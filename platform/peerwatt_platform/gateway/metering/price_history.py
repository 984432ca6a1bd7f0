"""What was sent for each day of a series, in order, so that the day can be merged again without one of its files.

A day has a history only from its first upload on. What was stored before that is the history's first entry.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.arrays import Floats
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack_rows, unpack_rows
from peerwatt_platform.gateway.store.database import put

_S, _U = schema.sent_prices.c, schema.upload_records.c


def values_of(content: bytes) -> Floats:
    """Unpack a day of a series."""
    return unpack_rows(content, "<f8", 1)[0]


def laid_over(new: Floats, old: Floats) -> Floats:
    """Return `new`, with `old` in its gaps."""
    return np.where(np.isnan(new), old, new)


def differ(one: Floats, other: Floats) -> bool:
    """Return whether two days have other values or other gaps."""
    return not np.allclose(one, other, rtol=0, atol=1e-12, equal_nan=True)


@dataclass
class _Entry:
    position: int
    upload: int | None
    values: Floats
    is_withdrawn: bool = False
    # As it is stored. None while the entry is not saved.
    is_superseded: bool | None = None


class PriceHistory:
    """One series' entries from `first` to `last`, by day and oldest first."""

    def __init__(self, connection: Connection, name: str, first: date, last: date) -> None:
        self._connection, self._name = connection, name
        self._entries: dict[date, list[_Entry]] = defaultdict(list)
        query = select(schema.sent_prices, _U.withdrawn_s).outerjoin(schema.upload_records, _U.number == _S.upload)
        query = query.where(_S.name == name, _S.day.between(first, last)).order_by(_S.position)
        for row in connection.execute(query):
            entry = _Entry(row.position, row.upload, values_of(row.content), bool(row.withdrawn_s), row.superseded)
            self._entries[row.day].append(entry)

    def add(self, day: date, old: Floats, sent: Floats, upload: int | None, *, fill_only: bool) -> None:
        """Note that `sent` was laid over `old`, or with `fill_only` under it. A retry is not noted."""
        entries = self._entries[day]
        if not entries and upload is not None:
            entries.append(_Entry(0, None, old))
        if entries and fill_only:
            entries[0] = _Entry(0, None, laid_over(entries[0].values, sent))
        elif entries and (upload != entries[-1].upload or differ(sent, entries[-1].values)):
            entries.append(_Entry(entries[-1].position + 1, upload, sent))

    def merged(self, day: date) -> Floats:
        """Merge a day's entries, leaving out those of withdrawn uploads."""
        first, *later = self._entries[day]
        merged = first.values
        for entry in later:
            merged = merged if entry.is_withdrawn else laid_over(entry.values, merged)
        return merged

    def save(self, day: date, stored: Floats) -> None:
        """Write a day's new entries, and mark those from whose values the day now differs."""
        rows = [
            {"name": self._name, "day": day, "position": entry.position, "upload": entry.upload}
            | {"content": pack_rows(entry.values, "<f8"), "superseded": is_superseded}
            for entry in self._entries[day]
            if (is_superseded := differ(laid_over(entry.values, stored), stored)) != entry.is_superseded
        ]
        put(self._connection, schema.sent_prices, rows)
