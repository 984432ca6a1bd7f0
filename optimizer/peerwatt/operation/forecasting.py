"""Forecast a day from a member's own days around it, and take those days as samples of what may come."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.timeline import Timeline

# Load and generation in kW on whole days, each 2 × interval.
KnownDays = Mapping[date, Floats]
WINDOW_DAYS = 21
_WEIGHT_PER_DAY = 0.88
_OTHER_KIND_OF_DAY = 0.35
# A spread needs more days than a mean, so samples fade more slowly.
_SAMPLE_WEIGHT_PER_DAY = 0.95
_SAMPLE_OF_OTHER_KIND = 0.5


def _slots(timeline: Timeline) -> Ints:
    return timeline.minute_of_day // timeline.step_minutes


def by_clock(rows: Floats, day: date, onto: Timeline) -> Floats:
    """A day's rows at the same clock times of another timeline, whatever the length of the days."""
    count = 1440 // onto.step_minutes
    if rows.shape[1] != count:
        at, first = np.unique(_slots(Timeline.of_days(day, 1, onto.step_minutes, onto.timezone)), return_index=True)
        rows = np.array([np.interp(np.arange(count), at, row[first]) for row in rows])
    return rows if onto.count == count else rows[:, _slots(onto)]


def _nearness(days: Collection[date], day: date, per_day: float, other_kind: float) -> tuple[Floats, Floats]:
    """Weights by distance in days, and by whether both are weekdays or both are not."""
    apart = np.array([abs((other - day).days) for other in days])
    alike = [1 if (other.weekday() < 5) == (day.weekday() < 5) else other_kind for other in days]
    return per_day ** (apart - apart.min()), np.array(alike)


def forecast(known: KnownDays, timeline: Timeline) -> Floats:
    """A day's load and generation, 2 × interval: a mean by clock time, in which nearer days count for more.

    For load, weekdays count for less towards a weekend, and the other way round.
    """
    # In order, so that not even the last digit depends on how the days were loaded: it can tip a tie in the plan.
    known = dict(sorted(known.items()))
    near, alike = _nearness(known, timeline.local(0).date(), _WEIGHT_PER_DAY, _OTHER_KIND_OF_DAY)
    weights = np.stack([near * alike, near], axis=1)[:, :, None]
    profiles_kw = np.array([by_clock(profile_kw, other, timeline) for other, profile_kw in known.items()])
    return (weights * profiles_kw).sum(axis=0) / weights.sum(axis=0)


def net_profile(net_kw: Floats) -> Floats:
    """Load and generation as far as a meter shows them."""
    return np.array([net_kw.clip(0), (-net_kw).clip(0)]).round(6) + 0


@dataclass(frozen=True, eq=False)
class Samples:
    """Ways in which a day may go. A sample is the same past day for everyone, so neighbours share its weather."""

    days: tuple[date, ...]
    # Load less generation, member × sample × interval.
    net_kw: Floats

    def weights(self, day: date, other_kind: float = _SAMPLE_OF_OTHER_KIND) -> Floats:
        """Return how likely each sample is on a day. Weekdays and weekends count `other_kind` toward each other."""
        near, alike = _nearness(self.days, day, _SAMPLE_WEIGHT_PER_DAY, other_kind)
        return near * alike / (near @ alike)


def sample_days(known: Sequence[KnownDays], sent: Sequence[Floats | None], timeline: Timeline) -> Samples:
    """By member: its known days, and the forecast that it sent, on which its samples are then centred."""
    day = timeline.local(0).date()
    days = sorted({other for own in known for other in own}, key=lambda other: (abs(other - day), other))
    days = days[:WINDOW_DAYS] or [day]
    samples = Samples(tuple(days), np.zeros((len(known), len(days), timeline.count)))
    weights = samples.weights(day)
    for net_kw, own, forecast_kw in zip(samples.net_kw, known, sent, strict=True):
        if spare := sorted(own):
            # Where a member lacks a day, another of its own stands in.
            taken = [other if other in own else spare[at % len(spare)] for at, other in enumerate(days)]
            profiles_kw = np.array([by_clock(own[other], other, timeline) for other in taken])
            net_kw[:] = profiles_kw[:, 0] - profiles_kw[:, 1]
        if forecast_kw is not None:
            net_kw += forecast_kw[0] - forecast_kw[1] - weights @ net_kw
    return samples
