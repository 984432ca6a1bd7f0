"""Bounds on what a member states by itself, since everyone's plan and bill follow from it. The operator has none."""

from datetime import date

import numpy as np

from peerwatt.community.assets import ASSETS
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.keys import MAX_PRICE, listed
from peerwatt.messages import joined, key_name
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.days import Forecast
from peerwatt_platform.gateway.models.terms import Assets
from peerwatt_platform.labels import message

# For a member whose connection is not known, or is smaller than its equipment.
DEFAULT_KW = 1000
MAX_GENERATORS = 4
_MAX_STORED_HOURS = 24
# A fuse carries more than its rating for a while.
_OVERLOAD = 2
_COSTS = ("wear_cost", "cost", "fuel_cost", "running_cost", "startup_cost")


def _connection_kw(master_data: MasterData, member: str, day: date) -> float | None:
    master_data.tenure(member)
    return None if member == SHARED_STORAGE else master_data.terms(member, day).connection_kw


def _ceiling_kw(master_data: MasterData, member: str, day: date) -> float:
    return max(DEFAULT_KW, _connection_kw(master_data, member, day) or 0)


def most_reading_wh(master_data: MasterData, member: str, day: date) -> float:
    """Return the most energy that a member may report for one interval."""
    connection_kw = _connection_kw(master_data, member, day)
    most_kw = DEFAULT_KW if connection_kw is None else _OVERLOAD * connection_kw
    return most_kw * 1000 * master_data.calendar.step_minutes / 60


def _require_within(name: str, value: float, most: float) -> None:
    if not 0 <= value <= most:
        raise InputError(joined([name, message("terms.bounded", most=round(most), value=value)], ": "))


def require_forecast(master_data: MasterData, member: str, day: date, forecast: Forecast) -> None:
    """Refuse a forecast beyond the member's bound on power."""
    for key in ("load_kw", "generation_kw"):
        _require_within(
            key_name(key), float(np.max(getattr(forecast, key) or 0)), _ceiling_kw(master_data, member, day)
        )


def require_assets(master_data: MasterData, member: str, day: date, wanted: Assets) -> None:
    """Refuse assets beyond the member's bounds. Those that stay as they are pass, whatever their size."""
    most_kw = _ceiling_kw(master_data, member, day)
    assets, present = keys_of(wanted), keys_of(master_data.terms(member, day).assets)
    limits = dict.fromkeys(("power_kw", "charger_kw", "max_kw"), most_kw)
    limits["capacity_kwh"] = limits["store_kwh"] = _MAX_STORED_HOURS * most_kw
    if assets["generators"] != present["generators"]:
        _require_within(key_name("generators"), len(assets["generators"]), MAX_GENERATORS)
    for kind in (asset.key for asset in ASSETS):
        if not assets[kind] or assets[kind] == present[kind]:
            continue
        for unit in listed(assets[kind]):
            for key in sorted(limits.keys() & unit.keys()):
                name = joined([key_name(f"{kind}.{key}"), key_name("vehicles") if "vehicles" in unit else ""], " × ")
                _require_within(name, unit[key] * unit.get("vehicles", 1), limits[key])
            for key in sorted(unit.keys() & _COSTS):
                _require_within(key_name(f"{kind}.{key}"), unit[key], MAX_PRICE)
