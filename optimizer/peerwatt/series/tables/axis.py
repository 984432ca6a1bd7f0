"""The interval that each row of a series stands for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peerwatt.arrays import Bools, Ints
from peerwatt.messages import message
from peerwatt.series.channel import commonest
from peerwatt.series.source import Source
from peerwatt.series.tables.clock import Clock
from peerwatt.series.tables.layout import Layout
from peerwatt.series.tables.stamps import NONE, Stamps
from peerwatt.timeline import DAY_S

HOUR_S = 3600
# Rows that keep another distance for this long have changed their step; for less, rows are missing.
_NEW_STEP_S = 20 * HOUR_S


@dataclass(frozen=True, eq=False)
class Axis:
    """The start and end of each row's interval, in Unix time."""

    starts_s: Ints
    ends_s: Ints
    # Rows in the hour that clocks skip.
    skipped: Bools

    @cached_property
    def is_orderly(self) -> bool:
        """Return whether the rows are in time order, without overlap and outside any skipped hour."""
        return not self.skipped.any() and bool((self.starts_s[1:] >= self.ends_s[:-1]).all())

    @cached_property
    def span_s(self) -> tuple[int, int]:
        return int(self.starts_s.min()), int(self.ends_s.max())


@dataclass(frozen=True, eq=False)
class Timing:
    """A table's time columns, and how to take them."""

    stamps: Stamps
    zone: str
    at_end: bool
    # Whether the times count the hours since midnight, whatever the clock shows.
    counted: bool = False
    # Where a column states them; NONE in rows where it does not.
    lengths_s: Ints | None = None

    def axis(self, rows: Ints | None, layout: Layout, source: Source) -> Axis:
        """Return the intervals of some rows that form one series, or of all rows for None."""
        stamps = self.stamps if rows is None else self.stamps.take(rows)
        stated = self.lengths_s if rows is None or self.lengths_s is None else self.lengths_s[rows]
        steps = np.sign(np.diff(stamps.wall_s))
        order = np.arange(len(stamps.day))[:: -1 if steps.sum() < 0 else 1]
        if steps.sum() < 0:
            stamps, stated = stamps.take(order), None if stated is None else stated[order]
        clock = Clock(self.zone, stamps.wall_s)
        times_s, skipped = _elapsed(stamps, clock) if self.counted else _instants(stamps, clock, self.at_end)
        if stamps.until is not None:
            stated = _between(stamps, stamps.until, times_s, clock)
        if stated is not None and (stated > 0).any():
            lengths_s = np.where(stated > 0, stated, commonest(stated[stated > 0]))
        elif not stamps.second.clip(0).any() and not source.settings.step_minutes and (steps != 0).any():
            lengths_s = _whole_days(stamps, times_s, clock, self.at_end)
        else:
            lengths_s = _from_distances(times_s, skipped, self.at_end, layout, source)
        starts_s = times_s - lengths_s if self.at_end else times_s
        return Axis(starts_s[order], (starts_s + lengths_s)[order], skipped[order])


def _instants(stamps: Stamps, clock: Clock, at_end: bool) -> tuple[Ints, Bools]:
    wall_s, local = stamps.wall_s, stamps.offset_s == NONE
    if not local.any():
        return wall_s - stamps.offset_s, local
    times_s, skipped = clock.resolve(wall_s)
    if at_end and clock.near_change(times_s).any():
        # The interval that ends as clocks change is labelled by the new time in some files, by the old in others.
        other_s, other_skipped = clock.resolve(wall_s - 1)
        if _faults(other_s + 1, other_skipped) < _faults(times_s, skipped):
            times_s, skipped = other_s + 1, other_skipped
    return np.where(local, times_s, wall_s - stamps.offset_s), skipped & local


def _faults(times_s: Ints, skipped: Bools) -> int:
    ordered_s = np.sort(times_s[~skipped])
    distances: Ints = ordered_s[1:] - ordered_s[:-1]
    return int(skipped.sum()) + (int(np.count_nonzero(distances - commonest(distances))) if len(distances) else 0)


def _elapsed(stamps: Stamps, clock: Clock) -> tuple[Ints, Bools]:
    """Return interval ends counted from local midnight. Publishers number a clock-change day in several ways."""
    days, places = np.unique(stamps.day, return_inverse=True)
    opens_s, closes_s = (clock.resolve((days + later) * DAY_S)[0] for later in (0, 1))
    second = stamps.second.copy()
    skipped = np.zeros(len(second), dtype=bool)
    for place in np.flatnonzero(closes_s - opens_s != DAY_S):
        rows = np.flatnonzero(places == place)
        length_s = closes_s[place] - opens_s[place]
        distances = np.diff(np.unique(second[rows]))
        step_s = int(distances.min()) if len(distances) else HOUR_S
        if len(rows) * step_s == length_s:
            second[rows[np.argsort(second[rows], kind="stable")]] = step_s * np.arange(1, len(rows) + 1)
        elif second[rows].max() == DAY_S:
            # The day ends at 24, so it is numbered by the clock.
            times_s, skipped[rows] = clock.resolve(days[place] * DAY_S + second[rows] - 1)
            second[rows] = times_s + 1 - opens_s[place]
    return opens_s[places] + second, skipped


def _between(stamps: Stamps, until: Stamps, starts_s: Ints, clock: Clock) -> Ints:
    """Return the lengths that a column of ends gives. They are not positive where that column is no help."""
    undated = until.day == NONE
    lengths_s = np.where(undated, (until.second - stamps.second.clip(0) - 1) % DAY_S + 1, until.wall_s - stamps.wall_s)
    lengths_s[undated & (until.second == NONE)] = 0
    # An end such as 00:14 or 00:14:59 is the last moment inside.
    if commonest(lengths_s) % 300 == 240:
        lengths_s = lengths_s + 60 * (lengths_s % 300 == 240)
    exact = (stamps.offset_s != NONE) & (until.offset_s != NONE) & ~undated
    if commonest(lengths_s) <= HOUR_S:
        # Publishers write all sorts of ends at a clock change, so the row before is the better guide.
        trusted = ~clock.near_change(starts_s)
        local_s = lengths_s[np.maximum.accumulate(np.where(trusted, np.arange(len(trusted)), trusted.argmax()))]
        local_s = local_s if trusted.any() else np.full_like(lengths_s, commonest(lengths_s))
    else:
        local_s = lengths_s - (clock.offset_at(starts_s + lengths_s) - clock.offset_at(starts_s))
    return np.where(exact, lengths_s - until.offset_s + stamps.offset_s, local_s)


def _whole_days(stamps: Stamps, times_s: Ints, clock: Clock, at_end: bool) -> Ints:
    distinct = np.unique(stamps.day)
    days = commonest(distinct[1:] - distinct[:-1]) * (-1 if at_end else 1)
    return abs(clock.resolve((stamps.day + days) * DAY_S)[0] - times_s)


def _from_distances(times_s: Ints, skipped: Bools, at_end: bool, layout: Layout, source: Source) -> Ints:
    step_minutes = source.settings.step_minutes or layout.step_minutes
    if step_minutes:
        return np.full(len(times_s), 60 * step_minutes)
    real_s = times_s[~skipped] if len(times_s) > 1 + skipped.sum() else times_s
    distinct = real_s if (np.diff(real_s) > 0).all() else np.unique(real_s)
    if len(distinct) < 2:
        raise source.question(message("file.single_time"), "step_minutes", "; set `step_minutes`")
    distances = np.diff(distinct)
    usual_s = commonest(distances)
    if usual_s > HOUR_S >= distances.min():
        usual_s = commonest(distances[distances <= HOUR_S])
    if (distances == usual_s).all():
        return np.full(len(times_s), usual_s)

    firsts = np.flatnonzero(np.diff(distances, prepend=0))
    counts = np.diff(firsts, append=len(distances))
    steady = (distances <= HOUR_S) & (
        layout.lists_every_interval | (np.repeat(counts, counts) * distances >= _NEW_STEP_S)
    )
    # A finer step cannot be missing rows, so a few of them are proof enough.
    steady |= (distances == usual_s) & (not steady.any() or distances[steady].min() >= usual_s)
    steady |= (distances < usual_s) & (np.repeat(counts, counts) >= 3)
    lengths_s = distances[np.maximum.accumulate(np.where(steady, np.arange(len(steady)), steady.argmax()))]
    if len(changes := np.flatnonzero(np.diff(lengths_s))):
        at = changes[0]
        source.note(
            message(
                "file.step_changes",
                before=lengths_s[at] / 60,
                after=lengths_s[at + 1] / 60,
                time=source.when(distinct[at + 1]),
            ),
            "; if rows are missing instead, set `step_minutes`",
        )
    lengths_s = np.concatenate([lengths_s[:1], lengths_s] if at_end else [lengths_s, lengths_s[-1:]])
    return lengths_s[np.searchsorted(distinct, times_s).clip(max=len(distinct) - 1)]
