"""Seeded communities for bench_communities.py, each over one month of 2024, built from the example data."""

import calendar
import random
import tomllib
from datetime import date
from pathlib import Path
from typing import Any

import tomlkit
from bench_schedule_inputs import write_homes

Keys = dict[str, Any]
# Homes, and minutes in an interval. The seeds take these in turn.
SIZES = ((4, 60), (8, 60), (4, 60), (8, 60), (16, 60), (4, 60), (8, 60), (4, 60), (16, 60), (4, 15))
_DAY_AND_NIGHT = [{"start": "07:00", "end": "22:00", "price": 0.36}, {"start": "22:00", "end": "07:00", "price": 0.22}]
# Each with its weight in the draw.
_TARIFFS: dict[str, tuple[Keys, int]] = {
    "flat": ({"import_price": 0.31, "export_price": 0.07}, 6),
    "spot": ({"import_price": "spot", "network_fee": 0.17, "export_price": "spot"}, 5),
    "day-night": ({"import_price": _DAY_AND_NIGHT, "export_price": 0.06}, 3),
    "peak": ({"import_price": "spot", "network_fee": 0.12, "export_price": 0.04, "peak_charge": 4}, 2),
    "tiers": ({"tiers": [{"up_to_kwh": 300, "price": 0.25}, {"price": 0.35}], "export_price": 0.05}, 1),
}
_RULES = {"mid-market": 10, "supply-demand-ratio": 3, "lowest-tariff": 2, "shadow-price": 1, "marginal": 1}


def size_of(seed: int) -> tuple[int, int]:
    """Return the number of homes and the minutes in an interval."""
    return SIZES[seed % len(SIZES)]


def write_community(folder: Path, seed: int) -> Path:
    """Write homes on one to three tariffs, with assets, limits and rules drawn at random. Return the file."""
    pick, (count, step_minutes) = random.Random(seed), size_of(seed)
    month = pick.randint(1, 12)
    span: Keys = {"first": date(2024, month, 1), "days": calendar.monthrange(2024, month)[1]}
    file = write_homes(folder, count, **span, step_minutes=step_minutes, seed=seed, battery_share=0)
    keys = tomllib.loads(file.read_text())

    def sometimes(chance: float, **given: Any) -> Keys:
        return given if pick.random() < chance else {}

    names = pick.choices(list(_TARIFFS), [weight for _, weight in _TARIFFS.values()], k=pick.randint(1, 3))
    keys["tariffs"] = {name: _TARIFFS[name][0] | sometimes(0.1, export_limit_kw=3) for name in names}
    for home in keys["members"]:
        solar = "generation" in home
        battery: Keys = {"capacity_kwh": pick.randint(5, 14), "power_kw": pick.choice([3, 4.6]), "min_soc": 0.1}
        battery |= sometimes(0.3, wear_cost=0.03) | sometimes(0.2, grid_export=False)
        battery |= sometimes(0.3 * solar, inverter_kw=5) | sometimes(0.2 * solar, grid_charging=False)
        car = {"vehicles": 1, "capacity_kwh": 60, "charger_kw": 11, "arrive": "18:00", "leave": "07:00"}
        car |= {"arrival_soc": 0.55, "departure_soc": 0.8, "discharge": pick.random() < 0.15}
        heat = {"demand": home["load"], "power_kw": 5, "cop": 3, "store_kwh": 10, "loss_per_hour": 0.01}
        home |= {"tariff": pick.choice(names), "connection_kw": pick.choice([17, 24])}
        home |= sometimes(0.6 if solar else 0.1, battery=battery) | sometimes(0.15 * solar, feed_in_limit_kw=4)
        home |= sometimes(0.2, ev_fleet=car | sometimes(0.25, min_charge_kw=4.1)) | sometimes(0.15, heat=heat)
        home |= sometimes(0.1, load_shift={"power_kw": 1, "hours": 3, "cost": 0.01})
    generator = {"max_kw": 5, "min_kw": 2, "fuel_cost": 0.24, "running_cost": 0.05, "startup_cost": 0.3}
    keys["members"][1] |= sometimes(0.06, generators=[generator])
    keys["market"] = {"pricing": pick.choices(list(_RULES), list(_RULES.values()))[0]}
    keys["market"] |= sometimes(0.6, local_fee=0.04) | sometimes(0.3, loss=0.02)
    keys["market"] |= sometimes(0.08, resale=True) or sometimes(0.08, shared_meter=names[0])
    keys |= sometimes(0.25, shared_storage={"capacity_kwh": 4 * count, "power_kw": 2 * count})
    keys |= sometimes(0.12, network={"transformer_kw": 3.5 * count})
    file.write_text(tomlkit.dumps(keys))
    return file
