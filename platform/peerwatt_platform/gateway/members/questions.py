"""What is allowed, but looks like a slip. The pages ask about it before saving. A program is asked if it wishes."""

from collections.abc import Iterable, Iterator
from datetime import date

from sqlalchemy import Connection

from peerwatt.community.assets import ASSETS
from peerwatt.community.assets.ev_fleet import EvFleet
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.keys import listed
from peerwatt.messages import joined
from peerwatt.timeline import DAY_S
from peerwatt_platform.gateway.errors import Question
from peerwatt_platform.gateway.members.master_data import ONE_DAY, Keys, MasterData, changes_from
from peerwatt_platform.gateway.members.price_bounds import price_ceiling
from peerwatt_platform.gateway.models.terms import MemberTerms
from peerwatt_platform.labels import message

# The keys of terms, tariffs, rules and assets that hold money per kWh.
_PER_KWH = {
    *("price", "import_price", "export_price", "buy_price", "sell_price", "grid_resale_price"),
    *("network_fee", "local_fee", "discount", "transmission_tariff", "wear_cost", "fuel_cost", "cost"),
}
# Stands in for a connection that is not known.
_USUAL_KW = 100
_MOST_STORED_HOURS = 24
_MOST_ASKED = 3


def ask_about(*doubts: Iterable[str]) -> None:
    """Raise the first few doubts, if there are any. That rolls the transaction back."""
    if found := list(dict.fromkeys(doubt for group in doubts for doubt in group)):
        raise Question(joined(found[:_MOST_ASKED], " "))


def prices_in(keys: object) -> Iterator[float]:
    """Yield every price per kWh among a body's keys, at any depth."""
    if isinstance(keys, list):
        yield from (price for entry in keys for price in prices_in(entry))
    elif isinstance(keys, dict):
        for key, value in keys.items():
            per_kwh = key in _PER_KWH or (key == "amount" and str(keys.get("per")).startswith("kwh"))
            yield from [value] if per_kwh and isinstance(value, int | float) else prices_in(value)


def price_doubts(master_data: MasterData, prices: Iterable[float]) -> Iterator[str]:
    """Question the highest of some prices per kWh, if it is above the currency's ceiling."""
    currency, highest = master_data.constants.currency, max(prices, key=abs, default=0)
    if (ceiling := price_ceiling(currency)) is not None and abs(highest) > ceiling:
        yield message("question.price", price=float(highest), currency=currency)


def power_doubts(master_data: MasterData, member: str, day: date, energy_wh: float, minutes: int) -> Iterator[str]:
    """Question an energy that the member's connection cannot carry in so many minutes."""
    connection_kw = None if member == SHARED_STORAGE else master_data.terms(member, day).connection_kw
    if (kw := 60 * energy_wh / 1000 / max(minutes, 1)) > (connection_kw or _USUAL_KW):
        values: Keys = {"member": member, "kwh": energy_wh / 1000, "minutes": minutes, "kw": round(kw, 1)}
        if connection_kw:
            yield message("question.beyond_connection", connection=connection_kw, **values)
        else:
            yield message("question.much_energy", **values)


def size_doubts(assets: Keys, connection_kw: float | None) -> Iterator[str]:
    """Question equipment that seems to be given in W or Wh."""
    most_kw = max(connection_kw or 0, _USUAL_KW)
    for unit in (unit for asset in ASSETS for unit in listed(assets.get(asset.key) or ())):
        for key, size in unit.items():
            if isinstance(size, int | float) and key.endswith("_kw") and size > most_kw:
                yield message("question.power", kw=size)
            elif isinstance(size, int | float) and key.endswith("_kwh") and size > _MOST_STORED_HOURS * most_kw:
                yield message("question.capacity", kwh=size)


def fleet_doubts(terms: MemberTerms) -> Iterator[str]:
    """Say so if a member's vehicles cannot reach their charge even at full power."""
    fleet: EvFleet | None = dict(terms.assets)["ev_fleet"]
    if fleet is None:
        return
    arrive_s, leave_s = (3600 * clock.hour + 60 * clock.minute for clock in (fleet.arrive, fleet.leave))
    hours, kw = (leave_s - arrive_s) % DAY_S / 3600, fleet.charger_kw
    if terms.connection_kw is not None:
        kw = min(kw, terms.connection_kw / fleet.vehicles)
    if (
        reached := fleet.arrival_soc + hours * kw * fleet.efficiency / fleet.capacity_kwh
    ) < fleet.departure_soc - 0.005:
        percents = {"reached": round(100 * reached), "wanted": round(100 * fleet.departure_soc)}
        yield message("question.fleet_short", hours=round(hours, 2), kw=round(kw, 2), **percents)


def membership_doubts(connection: Connection, before: MasterData, after: MasterData, member: str) -> Iterator[str]:
    """Warn that a member's new first or last day changes days that are planned or settled."""
    old, new, last = before.tenures.get(member), after.tenures[member], changes_from(connection) - ONE_DAY
    edges = {after.settings.first_day, *before.operators_changes, *after.operators_changes}
    frozen = (day for day in edges if after.settings.first_day <= day <= last)
    if any(new.covers(day) != bool(old and old.covers(day)) for day in frozen):
        yield message("question.settled_days", day=last)
