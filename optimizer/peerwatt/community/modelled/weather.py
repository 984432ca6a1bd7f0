"""A year of weather, as the solar model takes it."""

from dataclasses import dataclass

from peerwatt.arrays import Floats
from peerwatt.community.modelled.place import Place

HOURS = 8760


@dataclass(frozen=True, eq=False)
class Weather:
    """One value for each hour of a year without 29 February."""

    place: Place
    # Where it comes from, for the user.
    note: str
    # When each value holds, in hours since the year began in UTC.
    hours: Floats
    air_c: Floats
    wind_m_per_s: Floats
    # All the light on the plane, and the part of it that is diffuse, where that is known.
    global_w_per_m2: Floats
    diffuse_w_per_m2: Floats | None
    tilt: float = 0
    azimuth: float = 180
    # It was measured in another climate.
    is_foreign: bool = False
