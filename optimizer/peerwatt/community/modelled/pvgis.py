"""Read a download of PVGIS, the European Commission's solar calculator: hourly data or a typical year."""

import csv
import json
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.modelled.place import Place
from peerwatt.community.modelled.weather import HOURS, Weather
from peerwatt.errors import InputError
from peerwatt.messages import at_key, joined, message, message_of
from peerwatt.series.tables.numbers import CellError, parse_numbers

_STAMP = re.compile(r"(\d{4})(\d{4}):(\d\d)(\d\d)")
_DAYS = [f"{day.item():%m%d}" for day in np.arange("2023-01-01", "2024-01-01", dtype="datetime64[D]")]
# No sky gives more in an hour, or less in a year.
_MOST_W_PER_M2, _LEAST_KWH_PER_M2 = 1600, 100


class _Download(NamedTuple):
    # By the first word of their names: latitude, longitude, slope, azimuth, and irradiance for its offset in hours.
    facts: dict[str, float]
    # By heading, in lower case. The first holds the times.
    columns: dict[str, Sequence[str]]


def read_pvgis(text: str, name: str, year: int) -> Weather:
    """Return a file's weather. Of several years, that is `year` if it is there, and else the most usual."""
    try:
        return _weather(_of_json(text) if text.lstrip().startswith("{") else _of_csv(text), name, year)
    except InputError as error:
        cause = message_of(error)
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError, csv.Error):
        cause = message("modelled.not_pvgis")
    raise InputError(at_key("site.weather", joined([name, cause], ": ")))


def _of_json(text: str) -> _Download:
    whole = json.loads(text)
    inputs, rows = whole["inputs"], whole["outputs"].get("hourly") or whole["outputs"]["tmy_hourly"]
    facts = {name.partition("_")[0]: float(value) for name, value in inputs["location"].items()}
    if fixed := inputs.get("mounting_system", {}).get("fixed"):
        facts |= {name: float(fixed[name]["value"]) for name in ("slope", "azimuth")}
    return _Download(facts, {name.lower(): [str(row[name]) for row in rows] for name in rows[0]})


def _of_csv(text: str) -> _Download:
    header = next(re.finditer(r'(?im)^[" ]*time(?:\(UTC\))?[" ]*([,;\t])', text))
    stated = re.findall(r'(?m)^[" ]*(\w+)[^:\n]*:[\s",;]*?(-?\d+(?:[.,]\d+)?)', text[: header.start()])
    lines = csv.reader(text[header.start() :].splitlines(), delimiter=header[1], skipinitialspace=True)
    names = [name.strip().lower() for name in next(lines)]
    rows = [row for row in lines if row and _STAMP.fullmatch(row[0].strip())]
    columns = {name: [row[at] if at < len(row) else "" for row in rows] for at, name in enumerate(names) if name}
    return _Download({name.lower(): float(value.replace(",", ".")) for name, value in stated}, dict(columns))


def _numbers(download: _Download, *names: str) -> Floats:
    """Return the sum of some columns."""
    stamps = download.columns.get("time") or download.columns["time(utc)"]
    total = np.zeros(len(stamps))
    for name in names:
        try:
            total += parse_numbers(download.columns[name], None, lambda: ".")
            at = next(iter(np.flatnonzero(~(abs(total) <= _MOST_W_PER_M2)).tolist()), None)
        except CellError as error:
            at = error.index
        if at is not None:
            cell = repr(download.columns[name][at][:20])
            raise InputError(message("modelled.bad_weather_cell", time=stamps[at], column=name, cell=cell))
    return total


def _whole_years(stamps: Sequence[tuple[str, ...]], is_typical: bool) -> dict[str, list[int]]:
    """Return the rows of each whole year, in order. A typical year takes its months from several."""
    rows = {("" if is_typical else year, day, int(hour)): row for row, (year, day, hour, _) in enumerate(stamps)}
    years = {
        year: [rows[year, day, hour] for day in _DAYS for hour in range(24) if (year, day, hour) in rows]
        for year in sorted({year for year, _, _ in rows})
    }
    if (most := max(map(len, years.values()), default=0)) < HOURS:
        raise InputError(message("modelled.short_weather", hours=most, needed=HOURS))
    return {year: own for year, own in years.items() if len(own) == HOURS}


def _weather(download: _Download, name: str, wanted_year: int) -> Weather:
    facts, columns = download
    is_typical = "time(utc)" in columns
    stamps = [_STAMP.findall(cell)[0] for cell in columns["time(utc)" if is_typical else "time"]]
    years, place = _whole_years(stamps, is_typical), Place(facts["latitude"], facts["longitude"])
    if not is_typical and not {"slope", "azimuth"} <= facts.keys():
        raise InputError(message("modelled.tracking"))
    parts = ["g(h)"] if is_typical else ["g(i)"] if "g(i)" in columns else ["gb(i)", "gd(i)", "gr(i)"]
    light = _numbers(download, *parts).clip(0)
    diffuse = next((_numbers(download, part) for part in ("gd(h)", "gd(i)") if part in columns), None)

    sums_kwh = {year: light[rows].sum() / 1000 for year, rows in years.items()}
    usual_kwh = sum(sums_kwh.values()) / len(years)
    year = str(wanted_year) if str(wanted_year) in years else min(years, key=lambda y: abs(sums_kwh[y] - usual_kwh))
    if sums_kwh[year] < _LEAST_KWH_PER_M2:
        raise InputError(message("modelled.dark_weather", kwh=round(sums_kwh[year])))
    rows = years[year]
    return Weather(
        place,
        message("modelled.typical_weather", file=name)
        if is_typical
        else message("modelled.year_weather", file=name, year=year),
        np.arange(HOURS, dtype=float) + (facts.get("irradiance") or int(stamps[0][3]) / 60),
        _numbers(download, "t2m")[rows],
        _numbers(download, "ws10m")[rows].clip(0),
        light[rows],
        None if diffuse is None else diffuse[rows].clip(0, light[rows]),
        facts.get("slope", 0),
        # PVGIS counts from the south.
        (facts.get("azimuth", 0) + 180) % 360,
    )
