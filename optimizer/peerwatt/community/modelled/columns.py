"""Add a column for each standard profile and each kind of roof that a community file names."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.modelled.place import Place, check_place, distance_km
from peerwatt.community.modelled.pvgis import read_pvgis
from peerwatt.community.modelled.weather import Weather
from peerwatt.community.site_keys import PROFILES, Roof, YearlyLoad
from peerwatt.community.spec import CommunitySpec
from peerwatt.errors import InputError, suggest
from peerwatt.messages import at_key, key_name, message
from peerwatt.series.table import SeriesTable
from peerwatt.series.text import read_text
from peerwatt.timeline import Timeline

_YEAR_HOURS = 8766
_WEATHER_REACH_KM = 50


def with_calendar(spec: CommunitySpec) -> CommunitySpec:
    """Give a period to a community that has only yearly figures and roofs: the whole of `site.year`."""
    loads = {member.id: member.load for member in spec.members if isinstance(member.load, YearlyLoad)}
    for member, load in () if spec.series else loads.items():
        if load.profile not in PROFILES:
            cause = message("modelled.no_profile", name=load.profile, hint=suggest(load.profile, PROFILES))
            raise InputError(at_key(message("invalid.of_member", member=member, place=key_name("load.profile")), cause))
    if spec.series or any(m.meter for m in spec.members) or not (loads or any(m.roofs for m in spec.members)):
        return spec
    year = spec.site.year or (spec.data.start.year if spec.data.start else date.today().year - 1)
    period = {"start": spec.data.start or datetime(year, 1, 1), "end": spec.data.end or datetime(year + 1, 1, 1)}
    return spec.model_copy(update={"data": spec.data.model_copy(update=period)})


def with_modelled(spec: CommunitySpec, table: SeriesTable, folder: Path) -> SeriesTable:
    """Return the table with those columns, and with notes on where they come from."""
    loads = {m.load.column: m.load for m in spec.members if isinstance(m.load, YearlyLoad)}
    roofs = {roof.column: roof for member in spec.members for roof in member.roofs}
    columns, notes = {name: _load_kw(load, table) for name, load in loads.items()}, list[str]()
    if any(load.profile in PROFILES for load in loads.values()):
        notes.append(message("modelled.standard_profiles"))
    if roofs:
        _require_extra()
        from peerwatt.community.modelled.solar import solar_year_kw

        weather, timeline = _weather(spec, folder, table.timeline), table.timeline
        columns |= {name: _over(timeline, partial(solar_year_kw, weather, roof)) for name, roof in roofs.items()}
        notes += [weather.note, *_roof_notes(spec, weather, table)]
    return replace(table, columns=table.columns | columns, notes=(*table.notes, *notes)) if columns else table


def _require_extra() -> None:
    if not (find_spec("demandlib") and find_spec("pvlib")):
        raise InputError(message("modelled.install"))


def _over(timeline: Timeline, year_kw: Callable[[Timeline], Floats]) -> Floats:
    """Return each interval's mean of a series that is made by the quarter-hour for whole calendar years."""
    first, last = (timeline.local(at).year for at in (0, timeline.count - 1))
    years = [
        Timeline.of_days(date(year, 1, 1), date(year, 12, 31).timetuple().tm_yday, 15, timeline.timezone)
        for year in range(first, last + 1)
    ]
    so_far_kwh = np.r_[0, np.concatenate([year_kw(year) for year in years]).cumsum() / 4]
    edges_s = years[0].start_s + 900 * np.arange(len(so_far_kwh))
    kwh = np.diff(np.interp(np.r_[timeline.starts_s, timeline.end_s], edges_s, so_far_kwh))
    return kwh.clip(0) / timeline.step_hours


def _load_kw(load: YearlyLoad, table: SeriesTable) -> Floats:
    """Return the kW for each yearly kWh. A column of one's own is taken to be typical of the year."""
    timeline = table.timeline
    if load.profile in PROFILES:
        _require_extra()
        from peerwatt.community.modelled.profiles import profile_year_kw

        return _over(timeline, partial(profile_year_kw, PROFILES[load.profile]))
    shape, hours = table.columns[load.profile], timeline.count * timeline.step_hours
    if shape.min() < 0 or not shape.any():
        raise InputError(message("modelled.no_shape", name=load.profile))
    return shape / shape.mean() / (hours if abs(hours - _YEAR_HOURS) < 24 else _YEAR_HOURS)


def _weather(spec: CommunitySpec, folder: Path, timeline: Timeline) -> Weather:
    site = spec.site
    place = None if site.latitude is None or site.longitude is None else Place(site.latitude, site.longitude)
    if place:
        check_place(place, spec.timezone, "site.longitude")
    if site.weather is None:
        if place is None:
            raise InputError(at_key("site.latitude", message("modelled.no_place")))
        from peerwatt.community.modelled.reference_year import reference_weather

        return reference_weather(place)
    path = folder / site.weather.replace("\\", "/")
    weather = read_pvgis(read_text(path), path.name, timeline.local(timeline.count // 2).year)
    if place is None:
        check_place(weather.place, spec.timezone, "site.weather")
    elif (km := distance_km(place, weather.place)) > _WEATHER_REACH_KM:
        there, here = str(weather.place), str(place)
        cause = message("modelled.other_weather", file=path.name, there=there, here=here, km=round(km))
        raise InputError(at_key("site.weather", cause))
    return weather


def _roof_notes(spec: CommunitySpec, weather: Weather, table: SeriesTable) -> list[str]:
    def faces_the_pole(roof: Roof) -> bool:
        return roof.tilt > 10 and np.cos(np.radians(roof.azimuth)) * np.sign(weather.place.latitude) > 0.7

    notes: list[str] = []
    for member in (member for member in spec.members if member.roofs):
        notes += [
            message("modelled.faces_pole", member=member.id, azimuth=r.azimuth)
            for r in member.roofs
            if faces_the_pole(r)
        ]
        if member.id in table.meters and table.meters[member.id].export_kw.any():
            notes.append(message("modelled.roof_on_top", member=member.id))
    if weather.is_foreign and any(roof.yield_kwh_per_kwp is None for m in spec.members for roof in m.roofs):
        notes.append(message("modelled.far_from_reference"))
    return notes
