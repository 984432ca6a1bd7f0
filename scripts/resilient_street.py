"""Build the street of Spiliopoulos et al. from two measured homes. Run it to rewrite examples/resilient-street.

examples/resilient-street/README.md says what is measured and what is generated.
"""

import gzip
import json
import tomllib
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.build import build_community
from peerwatt.community.model import Community
from peerwatt.community.parse import parse_spec
from peerwatt.series.table import SeriesTable
from peerwatt.timeline import Timeline

FOLDER = Path(__file__).resolve().parent.parent / "examples" / "resilient-street"
HOMES, FEEDERS, WITH_PV, WITH_BATTERY, OUTSIDE_GROUPS, OUTSIDE_HOMES = 80, 5, 40, 18, 10, 10
GROUPS = ("washing", "cooking", "essential")
ESSENTIAL_KW = 0.15
PV_KW, LATITUDE_DEG, TILT_DEG = 3, 55, 35
SPRING_DAY_OF_YEAR = 80

HEAD = """\
# Eighty homes on five feeders ride out a transformer fault (after Spiliopoulos et al.)
# Written by scripts/resilient_street.py. README.md says what is measured and what is generated.
name = "Resilient street"
currency = "GBP"
timezone = "Europe/London"
series = ["series.csv.gz"]
credit = "Demand: REFIT (Murray, Stankovic and Stankovic, Strathclyde), CC BY 4.0, recombined. Sun, carbon: generated."

members = [
{members}
]

[market]
allocation = "zone"
pricing = "discount"
discount = 0.02

[tariffs.day-night]
import_price = [
    {{ start = "22:00", end = "07:00", price = 0.02 }},
    {{ start = "07:00", end = "22:00", price = 0.25 }},
]
export_price = 0.0387

[network]
transformer_kw = 120
shed_order = ["washing", "other", "cooking", "essential"]
expected_fault_minutes = 180

[zone]
dno_share = 0.5
carbon_intensity = "carbon"
carbon_price = 80

[sizing]
export_price = 0.12

# Uncomment this to hold three hours of essential load in the batteries.
# [reserve]
# hours = 3
# essential = ["essential"]

[[faults]]
kind = "transformer"
start = 2025-03-21T09:40:00
minutes = 180

# Not in the paper. No pool can help those on a dead feeder, so this one ends in compensation.
[[faults]]
kind = "feeder"
feeder = 3
start = 2025-03-21T19:00:00
minutes = 30
"""
BATTERY = "{ capacity_kwh = 32, power_kw = 3, inverter_kw = 3, min_soc = 0.1, max_soc = 0.9, initial_soc = 0.275 }"


def community_file() -> str:
    random = np.random.default_rng(0)
    with_pv, with_battery = (random.choice(HOMES, count, replace=False) for count in (WITH_PV, WITH_BATTERY))
    lines = []
    for home in range(HOMES):
        name = f"{home + 1:02}"
        parts = ", ".join(f'{group} = "{group}_{name}"' for group in GROUPS)
        keys = [f'id = "house-{name}"', 'tariff = "day-night"', f"feeder = {home * FEEDERS // HOMES + 1}"]
        keys += [f'load = "load_{name}"', f"appliances = {{ {parts} }}"]
        keys += ['generation = "pv"'] * (home in with_pv) + [f"battery = {BATTERY}"] * (home in with_battery)
        lines.append(keys)
    for group in range(1, OUTSIDE_GROUPS + 1):
        name = json.dumps(f"outside-{group:02}")
        lines.append([f"id = {name}", 'tariff = "day-night"', "outside = true", f"load = {name}"])
    return HEAD.format(members="\n".join(f"    {{ {', '.join(keys)} }}," for keys in lines))


@cache
def _measured_kw() -> Floats:
    """Both homes' months, one after the other: whole load, washing, cooking and essential load × minute."""
    table = np.loadtxt(FOLDER / "refit.csv.gz", delimiter=",", skiprows=1, usecols=range(1, 11))
    load, kettle, dishwasher, washer, microwave = np.concatenate([table[:, :5], table[:, 5:]]).T.round(3)
    washing, cooking = dishwasher + washer, kettle + microwave
    # The plug meters and the main meter are not read at the same instant.
    load = np.maximum(load, washing + cooking)
    return np.array([load, washing, cooking, np.minimum(load - washing - cooking, ESSENTIAL_KW)]).round(3)


def _demand_kw(random: np.random.Generator, days: int) -> Floats:
    """For each day, one of the 62 measured days, moved by up to 45 minutes."""
    measured = _measured_kw()
    firsts = 1440 * random.integers(measured.shape[1] // 1440, size=days) + random.integers(-45, 46, size=days)
    return measured.take((firsts[:, None] + np.arange(1440)).ravel(), axis=1, mode="wrap")


def _pv_kw(random: np.random.Generator, day_of_year: float) -> Floats:
    """A panel facing south under a clear sky, dimmed by clouds that change every 20 minutes."""
    declination = np.radians(23.45) * np.sin(2 * np.pi * (day_of_year - 81) / 365)
    hour_angle = np.linspace(-np.pi, np.pi, 1440, endpoint=False)
    height, on_panel = (
        (np.sin(angle) * np.sin(declination) + np.cos(angle) * np.cos(declination) * np.cos(hour_angle)).clip(0)
        for angle in np.radians([LATITUDE_DEG, LATITUDE_DEG - TILT_DEG])
    )
    clear = on_panel * 0.7 ** (np.maximum(height, 1e-6) ** -0.678) / 0.7
    clouds = np.interp(np.arange(1440), np.arange(0, 1441, 20), random.normal(random.uniform(0.15, 0.75), 0.15, 73))
    return (0.85 * PV_KW * clear * clouds.clip(0.05, 1)).round(3)


def series(days: int) -> SeriesTable:
    """Consecutive days without a clock change. The first has a spring sun, and the others' suns go round the year."""
    first = date(2025, 3, 21) if days == 1 else date(2025, 11, 1)
    timeline, random = Timeline.of_days(first, days, 1, "Europe/London"), np.random.default_rng(1)
    columns = {"pv": np.concatenate([_pv_kw(random, SPRING_DAY_OF_YEAR + 365 * day / days) for day in range(days)])}
    columns["carbon"] = np.where((timeline.minute_of_day - 420) % 1440 < 900, 0.24, 0.16)
    for home in range(1, HOMES + 1):
        columns |= zip([f"{name}_{home:02}" for name in ("load", *GROUPS)], _demand_kw(random, days), strict=True)
    for group in range(1, OUTSIDE_GROUPS + 1):
        columns[f"outside-{group:02}"] = np.sum([_demand_kw(random, days)[0] for _ in range(OUTSIDE_HOMES)], axis=0)
    return SeriesTable(timeline, columns)


def street(days: int = 1, *, batteries: bool = True, **keys: object) -> Community:
    """The example over any number of days, with some top-level keys replaced. Only one day has the example's faults."""
    given = tomllib.loads(community_file()) | ({} if days == 1 else {"faults": []}) | keys
    if not batteries:
        given["members"] = [{key: v for key, v in member.items() if key != "battery"} for member in given["members"]]
    return build_community(parse_spec(given), series(days))


def main() -> None:
    table = series(1)
    rows = zip(table.timeline.labels, *(values.round(3).tolist() for values in table.columns.values()), strict=True)
    lines = [",".join(["time", *table.columns]), *(",".join([at, *(f"{v:g}" for v in row)]) for at, *row in rows)]
    (FOLDER / "series.csv.gz").write_bytes(gzip.compress("\n".join([*lines, ""]).encode(), mtime=0))
    (FOLDER / "community.toml").write_text(community_file(), encoding="utf-8")


if __name__ == "__main__":
    main()
