"""The industrial site's three designs in PyPSA with HiGHS, for scripts/bench_schedule.py. Prints their costs as JSON.

It is the linear model: without negative prices, the either/or rules never bind. Peaks are one variable for each member
and month, added through linopy, and the model goes to HiGHS in memory, as a PyPSA user who cares for speed would do it.
"""

import json
import logging
import sys
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

UNLIMITED_KW = 1e5


def cost_of(keys: dict[str, Any], series: pd.DataFrame, clock: pd.DatetimeIndex, design: str) -> float:
    (tariff,) = keys["tariffs"].values()
    spot, ids = series[tariff["import_price"]], [member["id"] for member in keys["members"]]
    network = pypsa.Network(snapshots=series.index)
    network.add("Bus", ids)
    for member in keys["members"]:
        name, sources = member["id"], np.atleast_1d(member.get("generation", [])).tolist()
        network.add("Load", name, bus=name, p_set=series[member["load"]])
        network.add(
            "Generator", f"{name} import", bus=name, p_nom=UNLIMITED_KW, marginal_cost=spot + tariff["network_fee"]
        )
        limits = {"p_nom": tariff["export_limit_kw"], "p_min_pu": -1, "p_max_pu": 0}
        network.add("Generator", f"{name} export", bus=name, marginal_cost=spot, **limits)
        if sources:
            network.add("Generator", f"{name} own", bus=name, p_nom=1, p_max_pu=series[sources].sum(axis=1))
        if "ev_fleet" in member:
            add_fleet(network, name, member["ev_fleet"], clock)
        if "load_shift" in member:
            add_shift(network, name, member["load_shift"], series[member["load"]], clock)
    if design != "alone":
        arriving = 1 - keys["market"]["loss"]
        network.add("Bus", "pool")
        network.add("Link", ids, suffix=" sell", bus0=ids, bus1="pool", efficiency=arriving, p_nom=UNLIMITED_KW)
        network.add("Link", ids, suffix=" buy", bus0="pool", bus1=ids, p_nom=UNLIMITED_KW)
        if design == "p2p_storage":
            add_storage(network, keys["shared_storage"], arriving)

    model, months = network.optimize.create_model(include_objective_constant=False), clock.month.to_numpy()
    imports = model["Generator-p"].sel(name=[f"{name} import" for name in ids])
    peak = model.add_variables(lower=0, coords=[imports.indexes["name"], pd.Index(np.unique(months), name="month")])
    model.add_constraints(imports - peak.sel(month=xr.DataArray(months, coords=[network.snapshots])) <= 0)
    model.objective += tariff["peak_charge"] * peak.sum()
    model.solve("highs", io_api="direct", output_flag=False)
    return float(model.objective.value) + tariff["fixed_charge"] * len(ids) * len(np.unique(months))


def window(clock: pd.DatetimeIndex, start: str | None, end: str | None, weekdays_only: bool) -> np.ndarray:
    inside = (clock.hour >= int((start or "00")[:2])) & (clock.hour < int((end or "24")[:2]))
    return inside & ((clock.weekday < 5) | (not weekdays_only))


def add_fleet(network: pypsa.Network, name: str, fleet: dict[str, Any], clock: pd.DatetimeIndex) -> None:
    parked = window(clock, fleet["arrive"], fleet["leave"], True)
    arrives, leaves = parked & ~np.roll(parked, 1), parked & ~np.roll(parked, -1)
    bus, efficiency = f"{name} fleet", fleet["efficiency"]
    size_kwh, power_kw = fleet["vehicles"] * fleet["capacity_kwh"], fleet["vehicles"] * fleet["charger_kw"]
    least = np.where(leaves, fleet["departure_soc"], fleet["min_soc"] * parked)
    network.add("Bus", bus)
    network.add("Load", bus, bus=bus, p_set=-size_kwh * fleet["arrival_soc"] * arrives)
    levels = {"e_min_pu": least, "e_max_pu": fleet["max_soc"] * parked, "standing_loss": 1.0 * ~parked}
    network.add("Store", bus, bus=bus, e_nom=size_kwh, **levels)
    charger = {"efficiency": efficiency, "p_max_pu": 1.0 * parked}
    network.add("Link", f"{bus} in", bus0=name, bus1=bus, p_nom=power_kw, **charger)
    network.add("Link", f"{bus} out", bus0=bus, bus1=name, p_nom=power_kw / efficiency, **charger)


def add_shift(
    network: pypsa.Network, name: str, shift: dict[str, Any], load_kw: pd.Series, clock: pd.DatetimeIndex
) -> None:
    power_kw = shift["power_kw"] * window(
        clock, shift.get("start"), shift.get("end"), shift.get("weekdays_only", False)
    )
    bus, may_owe = f"{name} shift", np.arange(len(clock)) < len(clock) - 1
    network.add("Bus", bus)
    network.add("Store", bus, bus=bus, e_nom=shift["hours"] * shift["power_kw"], e_min_pu=-1.0 * may_owe, e_max_pu=0)
    put_off = {"p_max_pu": np.minimum(power_kw, load_kw), "marginal_cost": shift["cost"]}
    network.add("Link", f"{bus} off", bus0=bus, bus1=name, p_nom=1, **put_off)
    network.add("Link", f"{bus} up", bus0=name, bus1=bus, p_nom=1, p_max_pu=power_kw)


def add_storage(network: pypsa.Network, battery: dict[str, Any], arriving: float) -> None:
    size_kwh, power_kw, out_of = battery["capacity_kwh"], battery["power_kw"], battery["discharge_efficiency"]
    levels = {
        "e_min_pu": battery["min_soc"],
        "e_max_pu": battery["max_soc"],
        "e_initial": size_kwh * battery["min_soc"],
    }
    network.add("Bus", "storage")
    network.add("Store", "storage", bus="storage", e_nom=size_kwh, **levels)
    network.add("Link", "charge", bus0="pool", bus1="storage", p_nom=power_kw, efficiency=battery["charge_efficiency"])
    network.add("Link", "discharge", bus0="storage", bus1="pool", p_nom=power_kw / out_of, efficiency=out_of * arriving)


def main(file: Path) -> None:
    logging.disable(logging.WARNING)
    keys = tomllib.loads(file.read_text(encoding="utf-8"))
    series = pd.read_csv(file.parent / keys["series"][0])
    clock = pd.DatetimeIndex(pd.to_datetime(series.pop("time"), utc=True)).tz_convert(keys["timezone"])
    print(json.dumps({design: cost_of(keys, series, clock, design) for design in ("alone", "p2p", "p2p_storage")}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
