"""Forecast a day from a member's own days around it."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from peerwatt.arrays import Floats
from peerwatt_platform.gateway.members.register import Calendar

WINDOW_DAYS = 21
_WEIGHT_PER_DAY = 0.88
_OTHER_KIND_OF_DAY = 0.35


def by_clock(profile_kw: Floats, day: date, calendar: Calendar) -> Floats:
    """On the 24 hours of the clock, whatever the length of the day."""
    slots = 1440 // calendar.step_minutes
    if profile_kw.shape[1] == slots:
        return profile_kw
    at, first = np.unique(calendar.timeline(day).minute_of_day // calendar.step_minutes, return_index=True)
    return np.array([np.interp(np.arange(slots), at, row[first]) for row in profile_kw])


def forecast(known: Mapping[date, Floats], day: date, calendar: Calendar) -> Floats:
    """Load and generation, 2 × interval: a mean by clock time, in which nearer days count for more.

    For load, weekdays count for less towards a weekend, and the other way round.
    """
    apart = np.array([abs((other - day).days) for other in known])
    near = _WEIGHT_PER_DAY ** (apart - apart.min())
    alike = np.array([1 if (other.weekday() < 5) == (day.weekday() < 5) else _OTHER_KIND_OF_DAY for other in known])
    weights = np.stack([near * alike, near], axis=1)[:, :, None]
    profiles_kw = np.array([by_clock(profile_kw, other, calendar) for other, profile_kw in known.items()])
    mean_kw = (weights * profiles_kw).sum(axis=0) / weights.sum(axis=0)
    return mean_kw[:, calendar.timeline(day).minute_of_day // calendar.step_minutes]
