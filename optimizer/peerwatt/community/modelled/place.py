"""A place on Earth, and whether it fits a time zone."""

import math
import re
from importlib.resources import files
from typing import NamedTuple

from peerwatt.errors import InputError
from peerwatt.messages import at_key, message

_EARTH_KM = 6371
# From Shanghai to the west of China.
_WIDEST_ZONE_KM = 4500
# So far from the zone's city, a place is a slip if the other reading of its two numbers is three times as near.
_FAR_KM = 1500


class Place(NamedTuple):
    latitude: float
    longitude: float

    def __str__(self) -> str:
        north, east = self
        return f"{abs(north):.2f}° {'NS'[north < 0]}, {abs(east):.2f}° {'EW'[east < 0]}"


def distance_km(one: Place, other: Place) -> float:
    """Return the length of the great circle between two places."""
    a, b, apart = map(math.radians, (one.latitude, other.latitude, one.longitude - other.longitude))
    return _EARTH_KM * math.acos(
        min(1, max(-1, math.sin(a) * math.sin(b) + math.cos(a) * math.cos(b) * math.cos(apart)))
    )


def city_of(timezone: str) -> Place | None:
    """Return the city after which a time zone is named."""
    zones = files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    found = re.search(rf"\t([+-]\d\d)(\d\d)\d*([+-]\d{{3}})(\d\d)\d*\t{re.escape(timezone)}\s", zones)
    if found is None:
        return None
    return Place(*(float(found[at]) + math.copysign(int(found[at + 1]) / 60, float(found[at])) for at in (1, 3)))


def check_place(place: Place, timezone: str, key: str) -> None:
    """Refuse a place that cannot lie in the time zone, such as one with its numbers swapped or a sign lost."""
    north, east = place
    if (city := city_of(timezone)) is None:
        return
    km = distance_km(place, city)
    slip_km = min(distance_km(other, city) for other in (Place(east, north), Place(-north, east), Place(north, -east)))
    if km > _WIDEST_ZONE_KM or km > max(_FAR_KM, 3 * slip_km):
        raise InputError(at_key(key, message("modelled.other_zone", place=str(place), zone=timezone, km=round(km))))
