"""Weather where no file gives any: the clouds of a German test reference year, under the place's own sun.

The years are the Deutscher Wetterdienst's of 2010, which demandlib installs.
"""

from functools import lru_cache
from importlib.resources import files

import numpy as np
import pvlib

from peerwatt.arrays import Floats
from peerwatt.community.modelled.place import Place, distance_km
from peerwatt.community.modelled.solar import sun
from peerwatt.community.modelled.weather import HOURS, Weather
from peerwatt.messages import message

# The lowland stations, each with the number of its region.
_STATIONS = {
    "Rostock": (2, Place(54.18, 12.08)),
    "Hamburg": (3, Place(53.63, 10.0)),
    "Potsdam": (4, Place(52.38, 13.07)),
    "Essen": (5, Place(51.4, 6.97)),
    "Kassel": (7, Place(51.3, 9.45)),
    "Mannheim": (12, Place(49.52, 8.55)),
    "Mühldorf": (13, Place(48.28, 12.5)),
}
_WIND, _AIR, _DIRECT, _DIFFUSE = 7, 8, 13, 14
_SAME_CLIMATE_KM = 300
_TWILIGHT_W_PER_M2 = 30
_HALF_YEAR_HOURS = 182 * 24


def _clear_sky_w_per_m2(place: Place, hours: Floats) -> Floats:
    """Haurwitz's model."""
    height = np.cos(np.radians(sun(place, hours)[0])).clip(1e-3)
    return 1098 * height * np.exp(-0.059 / height)


@lru_cache(maxsize=4)
def reference_weather(place: Place) -> Weather:
    """Return the nearest station's year. Each hour keeps its share of a clear sky's light, or in twilight its day's."""
    station = min(_STATIONS, key=lambda name: distance_km(place, _STATIONS[name][1]))
    region, there = _STATIONS[station]
    text = files("demandlib").joinpath(f"vdi/resources_weather/TRY2010_{region:02}_Jahr.dat").read_text("utf-8")
    columns = np.loadtxt(text.partition("***")[2].splitlines(), usecols=(_WIND, _AIR, _DIRECT, _DIFFUSE), unpack=True)
    wind, air, direct, diffuse = columns
    # The files' light is by true solar time, whatever their heading says: it centres on noon in every region.
    ahead_hours = pvlib.solarposition.equation_of_time_spencer71(np.arange(HOURS) // 24 + 1) / 60
    hours = np.arange(HOURS) + 0.5 - ahead_hours - place.longitude / 15
    clear = _clear_sky_w_per_m2(Place(there.latitude, place.longitude), hours)

    def share(light: Floats) -> Floats:
        daily = light.reshape(-1, 24).sum(axis=1) / clear.reshape(-1, 24).sum(axis=1)
        return np.where(clear > _TWILIGHT_W_PER_M2, light / clear.clip(1), daily.repeat(24))

    wind, air, whole, diffuse = np.roll(
        [wind, air, share(direct + diffuse), share(diffuse)], _HALF_YEAR_HOURS * (place.latitude < 0), axis=1
    )
    own, note = _clear_sky_w_per_m2(place, hours), message("modelled.reference_weather", station=station)
    is_foreign = distance_km(place, there) > _SAME_CLIMATE_KM
    return Weather(place, note, hours, air, wind, whole * own, diffuse * own, is_foreign=is_foreign)
