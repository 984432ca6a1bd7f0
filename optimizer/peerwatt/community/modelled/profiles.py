"""The BDEW's standard load profiles, from demandlib. Public holidays count as ordinary days."""

import warnings
from functools import lru_cache

import pandas as pd
from demandlib import bdew

from peerwatt.arrays import Floats
from peerwatt.timeline import Timeline

_REVISED = {"h25": bdew.H25, "g25": bdew.G25, "l25": bdew.L25}


@lru_cache(maxsize=32)
def profile_year_kw(name: str, year: Timeline) -> Floats:
    """Return the kW of one kWh a year, for the quarter-hours of a calendar year. They follow the local clock."""
    number = year.local(0).year
    clock = pd.date_range(str(number), str(number + 1), freq="15min", inclusive="left")
    # demandlib turns every warning of the process into an error, and does not turn them back.
    with warnings.catch_warnings():
        shape = _REVISED[name](clock) if name in _REVISED else bdew.ElecSlp(number).slp_frame[name]
    kw: Floats = shape.to_numpy(dtype=float)[(year.wall_s - year.wall_s[0]) // 900]
    return kw / kw.sum() / year.step_hours
