"""Convert local clock times to Unix time, across clock changes."""

from bisect import bisect_left
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from peerwatt.arrays import Bools, Ints
from peerwatt.series.source import zone_named
from peerwatt.timeline import DAY_S

_BLOCK_S = 128 * DAY_S


def _offset_s(zone: str, time_s: int) -> int:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time_s)
    return int((moment.astimezone(zone_named(zone)).utcoffset() or timedelta()).total_seconds())


@lru_cache(maxsize=1024)
def _changes_in(zone: str, block: int) -> tuple[int, ...]:
    changes = []
    for day_s in range(block * _BLOCK_S, (block + 1) * _BLOCK_S, DAY_S):
        before = _offset_s(zone, day_s)
        if _offset_s(zone, day_s + DAY_S) != before:
            changed = (_offset_s(zone, time_s) != before for time_s in range(day_s, day_s + DAY_S + 1, 60))
            changes.append(day_s + 60 * bisect_left(list(changed), True))
    return tuple(changes)


class Clock:
    """A zone's clock changes around some times."""

    def __init__(self, zone: str, around_s: Ints) -> None:
        first, last = (int(around_s.min()) - 2 * DAY_S) // _BLOCK_S, (int(around_s.max()) + 2 * DAY_S) // _BLOCK_S
        changes = [change for block in range(first, last + 1) for change in _changes_in(zone, block)]
        self.zone = zone
        self.changes_s = np.array(changes, dtype=np.int64)
        self.offsets_s = np.array([_offset_s(zone, time_s) for time_s in (first * _BLOCK_S, *changes)], dtype=np.int64)

    def offset_at(self, times_s: Ints) -> Ints:
        """Return the zone's UTC offset in seconds at each Unix time."""
        return self.offsets_s[np.searchsorted(self.changes_s, times_s, side="right")]

    def near_change(self, times_s: Ints) -> Bools:
        """Mark the times within an hour of a clock change."""
        return self.offset_at(times_s - 3600) != self.offset_at(times_s + 3600)

    def resolve(self, wall_s: Ints) -> tuple[Ints, Bools]:
        """Return unix times for clock readings in time order, and which readings the clock never showed.

        In the repeated hour, a reading is the later one if it was seen before or if the clock has already gone back.
        """
        early = np.searchsorted(self.changes_s + self.offsets_s[:-1], wall_s, side="right")
        late = np.searchsorted(self.changes_s + self.offsets_s[1:], wall_s, side="right")
        chosen = np.minimum(early, late)
        for change in np.unique(early[early < late]):
            rows = np.flatnonzero((early == change) & (early < late))
            readings = wall_s[rows].tolist()
            counts = dict(zip(*np.unique(readings, return_counts=True), strict=True))
            seen: set[int] = set()
            gone_back = False
            for row, reading, previous in zip(rows, readings, [readings[0], *readings], strict=False):
                gone_back |= reading < previous
                chosen[row] += reading in seen or (gone_back and counts[reading] == 1)
                seen ^= {reading}
        return wall_s - self.offsets_s[chosen], early > late
