"""A community from bills, and PVGIS downloads of made-up weather."""

import json
from datetime import datetime, timedelta
from functools import cache

import numpy as np

from peerwatt import load_community
from peerwatt.community.modelled.place import Place
from peerwatt.community.modelled.solar import sun

GRAZ = {"latitude": 47.07, "longitude": 15.44}
ROOF = {"id": "roof", "generation": {"kwp": 10, "yield_kwh_per_kwp": 1000}}
FLAT = {"id": "flat", "load": {"yearly_kwh": 8000}}
SOLAR = {"owner": "roof", "cost_per_kwp": 1000}


def keys_of(*members, **keys):
    return {
        "name": "House",
        "currency": "EUR",
        "timezone": "Europe/Vienna",
        "site": GRAZ | {"year": 2025},
        "market": {"allocation": "proportional", "pricing": "fixed", "buy_price": 0.15, "sell_price": 0.15},
        "tariffs": {"grid": {"import_price": 0.25, "export_price": 0.05}},
        "members": [{"tariff": "grid"} | member for member in members],
    } | keys


def house(*members, **keys):
    return load_community(keys_of(*members, **keys))


@cache
def _light(offset_hours):
    height = np.cos(np.radians(sun(Place(**GRAZ), np.arange(8760) + offset_hours)[0])).clip(0)
    return (600 * height).round(2).tolist()


def _stamps(year, minute):
    return [f"{datetime(2023, 1, 1, 0, minute) + timedelta(hours=hour):{year}%m%d:%H%M}" for hour in range(8760)]


@cache
def _typical_rows():
    stamps = [f"{2005 + int(stamp[4:6])}{stamp[4:]}" for stamp in _stamps(2005, 0)]
    return [
        {"time(UTC)": stamp, "T2m": 10.5, "RH": 80.0, "G(h)": light, "Gb(n)": 0.0, "Gd(h)": light / 2, "WS10m": 2.25}
        for stamp, light in zip(stamps, _light(10 / 60), strict=True)
    ]


@cache
def _hourly_rows(year, factor):
    return [
        {"time": stamp, "Gb(i)": factor * light / 2, "Gd(i)": factor * light / 2, "Gr(i)": 0.0}
        | {"H_sun": 0.0, "T2m": 10.5, "WS10m": 2.25, "Int": 0.0}
        for stamp, light in zip(_stamps(year, 10), _light(10 / 60), strict=True)
    ]


def _csv(head, rows):
    lines = [*head, ",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]
    return "\r\n".join([*lines, "", "T2m: 2-m air temperature (degree Celsius)", "", "PVGIS (c) European Union"])


def typical_csv(latitude=47.07, longitude=15.44):
    head = [f"Latitude (decimal degrees): {latitude}", f"Longitude (decimal degrees): {longitude}"]
    head += ["Elevation (m): 350.0", "Irradiance Time Offset (h): 0.1667", "month,year"]
    return _csv([*head, *(f"{month},{2005 + month}" for month in range(1, 13))], _typical_rows())


def typical_json():
    location = GRAZ | {"elevation": 350.0, "irradiance_time_offset": 0.1667}
    return json.dumps({"inputs": {"location": location}, "outputs": {"tmy_hourly": _typical_rows()}, "meta": {}})


def hourly_csv(slope=0, azimuth=0, years=((2019, 1),)):
    head = ["Latitude (decimal degrees):\t47.070", "Longitude (decimal degrees):\t15.440", "Elevation (m):\t350"]
    head += ["Radiation database:\tPVGIS-SARAH3", "", "", f"Slope: {slope} deg. ", f"Azimuth: {azimuth} deg. "]
    return _csv(head, [row for year in years for row in _hourly_rows(*year)])


def hourly_json():
    mounting = {"fixed": {"slope": {"value": 0, "optimal": False}, "azimuth": {"value": 0, "optimal": False}}}
    inputs = {"location": GRAZ | {"elevation": 350.0}, "mounting_system": mounting}
    return json.dumps({"inputs": inputs, "outputs": {"hourly": _hourly_rows(2019, 1)}, "meta": {}})
