"""Evenly spaced intervals, and how they fall on the local calendar."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.arrays import Bools, Ints

DAY_S = 86_400


@dataclass(frozen=True)
class Timeline:
    """`count` intervals from `start_s` (Unix time). Days, months and clock times are those of `timezone`."""

    start_s: int
    step_minutes: int
    count: int
    timezone: str

    @classmethod
    def of_days(cls, first: date, days: int, step_minutes: int, timezone: str) -> "Timeline":
        """Return the timeline of whole local days, each of 23, 24 or 25 hours."""
        start_s, end_s = (
            int(datetime.combine(day, time(), ZoneInfo(timezone)).timestamp())
            for day in (first, first + timedelta(days=days))
        )
        return cls(start_s, step_minutes, (end_s - start_s) // (60 * step_minutes), timezone)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def end_s(self) -> int:
        return self.start_s + 60 * self.step_minutes * self.count

    @cached_property
    def starts_s(self) -> Ints:
        """Return the start of each interval in Unix time."""
        return np.arange(self.start_s, self.end_s, 60 * self.step_minutes, dtype=np.int64)

    def local(self, interval: int) -> datetime:
        """Return the local start of an interval; `count` gives the end of the last."""
        return datetime.fromtimestamp(self.start_s + 60 * self.step_minutes * int(interval), ZoneInfo(self.timezone))

    @cached_property
    def labels(self) -> list[str]:
        """Return each start in ISO 8601, with its UTC offset."""
        return [self.local(interval).isoformat() for interval in range(self.count)]

    @cached_property
    def wall_s(self) -> Ints:
        """Return each start as the local clock shows it, in seconds since 1970."""
        return np.array(
            [self.local(interval).replace(tzinfo=UTC).timestamp() for interval in range(self.count)], dtype=np.int64
        )

    @property
    def minute_of_day(self) -> Ints:
        """Return each interval's start in minutes after midnight on the local clock."""
        return self.wall_s % DAY_S // 60

    @property
    def weekday(self) -> Ints:
        """Return each interval's local day of the week. Monday is 0."""
        return (self.wall_s // DAY_S + 3) % 7

    @cached_property
    def days(self) -> dict[date, slice]:
        """Return the intervals of each local day, in order."""
        return self._runs("datetime64[D]")

    @cached_property
    def months(self) -> dict[date, slice]:
        """Return the intervals of each local month, in order, by the month's first day."""
        return self._runs("datetime64[M]")

    def window(self, start: time | None, end: time | None, weekdays_only: bool = False) -> Bools:
        """Return the intervals that start within a daily clock window.

        A window may cross midnight, and then belongs to the day on which it opens. Equal ends mean the whole day.
        """
        opens, closes = (0 if clock is None else 60 * clock.hour + clock.minute for clock in (start, end))
        minute = self.minute_of_day
        inside = (minute - opens) % 1440 < ((closes - opens) % 1440 or 1440)
        if weekdays_only:
            inside &= (self.weekday - (minute < opens)) % 7 < 5
        return inside

    def cut(self, span: slice) -> "Timeline":
        """Return the timeline of the intervals in `span`."""
        first, stop, _ = span.indices(self.count)
        return replace(self, start_s=self.start_s + 60 * self.step_minutes * first, count=stop - first)

    def _runs(self, unit: str) -> dict[date, slice]:
        # Where clocks go back at midnight, the repeated hour must not reopen the day before.
        periods = np.maximum.accumulate(self.wall_s).astype("datetime64[s]").astype(unit)
        edges = [0, *(np.flatnonzero(periods[1:] != periods[:-1]) + 1).tolist(), self.count]
        return {periods[first].item(): slice(first, stop) for first, stop in pairwise(edges)}
