"""Communities for the schedule's benchmark, built from the example data."""

import gzip
import tomllib
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from peerwatt.timeline import Timeline

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
# A Sunday with day-ahead prices far below zero, when the either/or rules matter most.
HARD_DAY = date(2024, 5, 12)
_TIMEZONE = "Europe/Berlin"
_NOK_PER_EUR = 11.6
_SOUND_HOMES = ("01", "02", "03", "04", "05", "06", "08", "09", "10", "11", "13", "16", "17")


def read_columns(path: Path) -> tuple[list[str], dict[str, np.ndarray]]:
    """The times and the other columns of a plain series file."""
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        names, *rows = (line.rstrip("\n").split(",") for line in file)
    values = np.array([row[1:] for row in rows], dtype=float)
    return [row[0] for row in rows], dict(zip(names[1:], values.T, strict=True))


def write_homes(
    folder: Path,
    count: int,
    *,
    first: date = HARD_DAY,
    days: int = 1,
    step_minutes: int = 15,
    seed: int = 1,
    battery_share: float = 0.3,
    shared_battery_kwh: float = 0,
) -> Path:
    """Half the homes have solar panels, `battery_share` a battery, and two in three a tariff that follows the market.

    Each takes a measured home's load from a day within three weeks of `first`. The measured hours are scaled at random
    for each home and interval, so that no two are alike.
    """
    random = np.random.default_rng(seed)
    timeline = Timeline.of_days(first, days, step_minutes, _TIMEZONE)
    year = Timeline.of_days(date(2024, 1, 1), 366, 60, _TIMEZONE)
    hour = (timeline.starts_s - year.start_s) // 3600
    _, homes = read_columns(EXAMPLES / "data/homes.csv.gz")
    _, prices = read_columns(EXAMPLES / "data/prices.csv.gz")

    columns, members = {"spot": prices["DE_LU"][hour]}, []
    has_battery = random.permutation(count) < round(battery_share * count)
    for number in range(count):
        home, shifted = random.choice(_SOUND_HOMES), (hour + 24 * random.integers(-21, 22)) % year.count
        member = {"id": f"home-{number:05}", "tariff": "dynamic" if number % 3 else "flat", "connection_kw": 17}
        member["load"] = f"load_{number}"
        columns[f"load_{number}"] = _scaled(homes[f"load_{home}"][shifted], random, 0.6, 1.3)
        if number % 2 == 0:
            member["generation"] = f"pv_{number}"
            columns[f"pv_{number}"] = _scaled(homes[f"pv_{home}"][hour], random, 0.8, 1.8)
        if has_battery[number]:
            member["battery"] = {"capacity_kwh": int(random.integers(5, 14)), "power_kw": 4.6, "min_soc": 0.1}
        members.append(member)

    keys = {
        "name": f"{count} homes",
        "currency": "EUR",
        "timezone": _TIMEZONE,
        "series": ["series.csv"],
        "market": {"local_fee": 0.04},
        "tariffs": {
            "dynamic": {"import_price": "spot", "network_fee": 0.19, "export_price": "spot"},
            "flat": {"import_price": 0.31, "export_price": 0.05},
        },
        "members": members,
    }
    if shared_battery_kwh:
        keys["shared_storage"] = {"capacity_kwh": shared_battery_kwh, "power_kw": shared_battery_kwh / 2}
    return _write(folder, keys, timeline.labels, columns)


def write_meters(folder: Path, count: int, *, first: date, days: int, seed: int = 1) -> Path:
    """Homes without assets on one tariff, four in ten with solar panels, who share in proportion to their readings.

    The measured hours are scaled at random for each home and quarter-hour, so that no two readings are alike.
    """
    random = np.random.default_rng(seed)
    timeline = Timeline.of_days(first, days, 15, _TIMEZONE)
    year = Timeline.of_days(date(2024, 1, 1), 366, 60, _TIMEZONE)
    hour = (timeline.starts_s - year.start_s) // 3600
    _, homes = read_columns(EXAMPLES / "data/homes.csv.gz")

    columns, members = {}, []
    for number in range(count):
        home, shifted = random.choice(_SOUND_HOMES), (hour + 24 * random.integers(-21, 22)) % year.count
        member = {"id": f"home-{number:05}", "tariff": "flat"}
        series_kw = {"load": homes[f"load_{home}"][shifted]}
        if number % 5 < 2:
            series_kw["generation"] = homes[f"pv_{home}"][hour]
        for key, kw in series_kw.items():
            member[key] = f"{key}_{number}"
            columns[member[key]] = _scaled(kw, random, 0.6, 1.3)
        members.append(member)

    keys = {
        "name": f"{count} meters",
        "currency": "EUR",
        "timezone": _TIMEZONE,
        "series": ["series.csv"],
        "market": {"allocation": "proportional", "local_fee": 0.04},
        "tariffs": {"flat": {"import_price": 0.31, "export_price": 0.05}},
        "members": members,
    }
    return _write(folder, keys, timeline.labels, columns)


def add_assets(file: Path) -> None:
    """Give every fifth home a car, another fifth a heat pump, and those with solar and a battery one inverter."""
    keys = tomllib.loads(file.read_text())
    car = {"vehicles": 1, "capacity_kwh": 60, "charger_kw": 11, "arrive": "18:00", "leave": "07:00"}
    for home in keys["members"][1::5]:
        home["ev_fleet"] = car | {"arrival_soc": 0.5, "departure_soc": 0.8, "discharge": False}
    for home in keys["members"][2::5]:
        home["heat"] = {"demand": home["load"], "power_kw": 4, "cop": 3, "store_kwh": 10, "loss_per_hour": 0.01}
    for home in keys["members"]:
        if "battery" in home and "generation" in home:
            home["battery"]["inverter_kw"] = 5
    file.write_text(tomlkit.dumps(keys))


def add_peak_charges(file: Path) -> None:
    """4 € per kW of each home's highest quarter-hour in a month."""
    keys = tomllib.loads(file.read_text())
    keys["tariffs"] = {name: tariff | {"peak_charge": 4} for name, tariff in keys["tariffs"].items()}
    file.write_text(tomlkit.dumps(keys))


def add_tiers(file: Path) -> None:
    """In place of the flat price, a lower one for a month's first 300 kWh and a higher one for the rest."""
    keys = tomllib.loads(file.read_text())
    keys["tariffs"]["flat"] = {"tiers": [{"up_to_kwh": 300, "price": 0.25}, {"price": 0.35}], "export_price": 0.05}
    file.write_text(tomlkit.dumps(keys))


def write_peak_day(folder: Path, *, seed: int = 1) -> Path:
    """Four homes with batteries, one with solar panels, over a day in hours. Each pays 10 € per kW of its peak."""
    file = write_homes(folder, 4, first=date(2024, 10, 15), step_minutes=60, seed=seed, battery_share=1)
    keys = tomllib.loads(file.read_text())
    keys["market"]["local_fee"] = 0
    keys["tariffs"] = {"peak": {"import_price": "spot", "network_fee": 0.1, "export_price": 0.04, "peak_charge": 10}}
    keys["members"] = [member | {"tariff": "peak"} for member in keys["members"]]
    del keys["members"][2]["generation"]
    file.write_text(tomlkit.dumps(keys))
    return file


def write_industrial_year(folder: Path, *, negative_prices: bool) -> Path:
    """The industrial example over all of 2024, at mid-market prices. Spot prices are floored at zero unless asked."""
    keys = tomllib.loads((EXAMPLES / "industrial-site/community.toml").read_text(encoding="utf-8"))
    times, columns = read_columns(EXAMPLES / "industrial-site/series.csv.gz")
    spot = _NOK_PER_EUR * read_columns(EXAMPLES / "data/prices.csv.gz")[1]["NO2"]
    keys = {
        key: keys[key] for key in ("name", "currency", "timezone", "market", "tariffs", "shared_storage", "members")
    }
    keys["market"]["pricing"], keys["shared_storage"]["pricing"] = "mid-market", "market"
    columns["NO2"] = spot if negative_prices else np.maximum(spot, 0)
    return _write(folder, {"series": ["series.csv"]} | keys, times, columns)


def _scaled(power_kw: np.ndarray, random: np.random.Generator, least: float, most: float) -> np.ndarray:
    """By one factor in this range, and by up to a fifth in each interval. In whole watts, as meters give it."""
    return (power_kw * random.uniform(least, most) * random.uniform(0.8, 1.2, len(power_kw))).round(3)


def _write(folder: Path, keys: dict[str, Any], times: list[str], columns: dict[str, np.ndarray]) -> Path:
    table = np.array(list(columns.values())).T.round(5)
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "series.csv").open("w") as file:
        file.write(",".join(["time", *columns]) + "\n")
        for time, row in zip(times, table, strict=True):
            file.write(",".join([time, *map(str, row.tolist())]) + "\n")
    (folder / "community.toml").write_text(tomlkit.dumps(keys))
    return folder / "community.toml"
