"""The BDEW's standard load profiles, from demandlib. Public holidays count as ordinary days."""

from functools import lru_cache
from importlib.resources import files

import numpy as np
import pandas as pd
from demandlib import bdew

from peerwatt.arrays import Floats
from peerwatt.timeline import Timeline

_REVISED = {"h25": bdew.H25, "g25": bdew.G25, "l25": bdew.L25}
# The day, as month and day, on which each of the older profiles' seasons begins.
_SEASONS = {101: "winter", 321: "transition", 515: "summer", 915: "transition", 1101: "winter"}


def _older_shape(name: str, days: pd.DatetimeIndex) -> Floats:
    """Lay out demandlib's table of typical days. Its own `ElecSlp` turns every thread's warnings into errors."""
    with files("demandlib").joinpath("bdew/bdew_data/selp_series.csv").open("rb") as file:
        typical = {day: kw.to_numpy() for day, kw in pd.read_csv(file).groupby(["period", "weekday"])[name]}
    seasons = np.take(list(_SEASONS.values()), np.digitize(100 * days.month + days.day, list(_SEASONS)) - 1)
    return np.concatenate([typical[day] for day in zip(seasons, days.weekday + 1, strict=True)])


@lru_cache(maxsize=32)
def profile_year_kw(name: str, year: Timeline) -> Floats:
    """Return the kW of one kWh a year, for the quarter-hours of a calendar year. They follow the local clock."""
    number = year.local(0).year
    clock = pd.date_range(str(number), str(number + 1), freq="15min", inclusive="left")
    shape = _REVISED[name](clock).to_numpy(dtype=float) if name in _REVISED else _older_shape(name, clock[::96])
    kw: Floats = shape[(year.wall_s - year.wall_s[0]) // 900]
    return kw / kw.sum() / year.step_hours
