"""A roof's output from the weather, by pvlib."""

from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib

from peerwatt.arrays import Floats
from peerwatt.community.modelled.place import Place
from peerwatt.community.modelled.weather import HOURS, Weather
from peerwatt.community.site_keys import Roof
from peerwatt.errors import InputError
from peerwatt.messages import at_key, message
from peerwatt.timeline import Timeline

# Cables, inverter and dirt, as PVGIS assumes by default.
_LOSSES = 0.14
_POWER_PER_KELVIN = -0.004
# The share of light that the glass does not reflect: of all where its direction is not known, and of the diffuse.
_THROUGH_GLASS, _DIFFUSE_THROUGH_GLASS = 0.97, 0.95
# Near the horizon, a little light on the ground would mean a blinding beam.
_LOWEST_SUN_ZENITH = 85
_SAME_TILT, _SAME_AZIMUTH = 3, 5
_LEAP_DAY_HOUR = 24 * 59


def sun(place: Place, hours: Floats) -> tuple[Floats, Floats]:
    """Return the sun's zenith and azimuth in degrees, at hours since a year began in UTC."""
    times = pd.to_datetime(hours, unit="h", origin="2023-01-01", utc=True)
    position = pvlib.solarposition.ephemeris(times, *place)
    return position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()


def _on_roof_w_per_m2(weather: Weather, roof: Roof) -> Floats:
    """Return the light that reaches the cells. The glass reflects some, by Martin and Ruiz's model."""
    light, diffuse, days = weather.global_w_per_m2, weather.diffuse_w_per_m2, np.arange(HOURS) // 24 + 1
    if weather.tilt:
        turned = abs((roof.azimuth - weather.azimuth + 180) % 360 - 180)
        if abs(roof.tilt - weather.tilt) > _SAME_TILT or turned > _SAME_AZIMUTH:
            planes = {"tilt": weather.tilt, "azimuth": weather.azimuth, "own_tilt": roof.tilt}
            raise InputError(
                at_key("site.weather", message("modelled.other_plane", own_azimuth=roof.azimuth, **planes))
            )
        return _THROUGH_GLASS * light
    zenith, azimuth = sun(weather.place, weather.hours)
    if diffuse is None:
        diffuse = pvlib.irradiance.erbs(light, zenith, days)["dhi"]
    beam = (light - diffuse) / np.cos(np.radians(zenith.clip(0, _LOWEST_SUN_ZENITH))) * (zenith < 90)
    space = pvlib.irradiance.get_extra_radiation(days)
    parts = pvlib.irradiance.get_total_irradiance(
        roof.tilt, roof.azimuth, zenith, azimuth, np.minimum(beam, space), light, diffuse, space, model="haydavies"
    )
    direct_share = pvlib.iam.martin_ruiz(pvlib.irradiance.aoi(roof.tilt, roof.azimuth, zenith, azimuth))
    return np.asarray(direct_share * parts["poa_direct"] + _DIFFUSE_THROUGH_GLASS * parts["poa_diffuse"])


@lru_cache(maxsize=64)
def solar_year_kw(weather: Weather, roof: Roof, year: Timeline) -> Floats:
    """Return the kW of one kWp, for the quarter-hours of a calendar year. 29 February repeats the day before."""
    light = _on_roof_w_per_m2(weather, roof)
    cell_c = pvlib.temperature.faiman(light, weather.air_c, weather.wind_m_per_s)
    hourly_kw = (1 - _LOSSES) * pvlib.pvsystem.pvwatts_dc(light, cell_c, 1, _POWER_PER_KELVIN)
    hours = (year.starts_s + 30 * year.step_minutes - year.wall_s[0]) / 3600
    if len(year.days) > 365:
        hours -= 24 * (hours >= _LEAP_DAY_HOUR)
    kw: Floats = np.interp(hours, weather.hours, hourly_kw, period=HOURS)
    return kw if roof.yield_kwh_per_kwp is None else kw * roof.yield_kwh_per_kwp / (kw.sum() * year.step_hours)
