"""Stationary batteries, the shared one among them."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from peerwatt.arrays import Floats
from peerwatt.community.assets.declaration import Asset, AssetFlow, Form, Units, check_at_most, warnings_for
from peerwatt.community.assets.formulation import Formulation, column
from peerwatt.keys import Efficiency, Fraction, NonNegative, Positive, Table
from peerwatt.messages import key_name, message


def check_levels(asset: Any, *keys: str) -> None:
    """Refuse `min_soc` or any of the other keys if it is above `max_soc`."""
    check_at_most(asset, "max_soc", "min_soc", *keys)


class Battery(Table):
    """A stationary battery. Levels are shares of its capacity."""

    capacity_kwh: Positive = Field(description="What it holds.")
    power_kw: Positive = Field(description="At the terminals, either way.")
    max_charge_kw: Positive | None = Field(None, description="For charging, if that is slower.")
    max_discharge_kw: Positive | None = Field(None, description="For discharging, if that is slower.")
    charge_efficiency: Efficiency = Field(0.95, description="The share that is stored.")
    discharge_efficiency: Efficiency = Field(0.95, description="The share that is delivered.")
    min_soc: Fraction = Field(0, description="The lowest level.")
    max_soc: Fraction = Field(1, description="The highest level.")
    initial_soc: Fraction | None = Field(
        None, description="The level at the start, and the least at the end. By default `min_soc`."
    )
    wear_cost: NonNegative = Field(0, description="Per kWh discharged.")
    price: Positive | None = Field(
        None, description="What it cost, for `[wear]`. By default `sizing.battery_price` per kWh."
    )
    inverter_kw: Positive | None = Field(
        None, description="A hybrid inverter that it shares with the member's generation."
    )
    grid_charging: bool = Field(True, description="If false, it charges no more than the member generates.")
    grid_export: bool = Field(True, description="If false, it discharges no more than the member uses.")

    @model_validator(mode="after")
    def _levels_are_possible(self) -> Self:
        check_levels(self, "initial_soc")
        check_at_most(self, "power_kw", "max_charge_kw", "max_discharge_kw")
        return self

    @property
    def charge_kw(self) -> float:
        return self.max_charge_kw or self.power_kw

    @property
    def discharge_kw(self) -> float:
        return self.max_discharge_kw or self.power_kw

    @property
    def initial_kwh(self) -> float:
        return self.capacity_kwh * (self.min_soc if self.initial_soc is None else self.initial_soc)

    def clipped_kw(self, generation_kw: Floats) -> Floats:
        """Return the generation that its inverter cannot pass."""
        return (generation_kw - (self.inverter_kw or np.inf)).clip(0)


class SharedStorage(Battery):
    """The community's battery. It trades on the pool, so `grid_charging` and `grid_export` cannot be false."""

    pricing: Literal["market", "compensated", "retail"] = Field("market", description="What it buys and sells at.")
    owners: dict[str, NonNegative] | None = Field(
        None, description="Weights by member, as `{ bakery = 2, house-01 = 1 }`. By default all equally."
    )

    @model_validator(mode="after")
    def _is_of_use(self) -> Self:
        if not (self.grid_charging and self.grid_export):
            raise ValueError(
                message("equipment_keys.no_own_flows", one=key_name("grid_charging"), other=key_name("grid_export"))
            )
        if self.owners is not None and not any(self.owners.values()):
            raise ValueError(message("equipment_keys.no_owner", owners=key_name("owners")))
        return self


def formulate(model: Formulation, units: Units[Battery]) -> None:
    """Add the batteries (Sæther et al., eq. 9–14). None charges and discharges at once.

    0 ≤ charge[t] ≤ max_charge, 0 ≤ discharge[t] ≤ max_discharge
    −inverter ≤ generation[t] − curtail[t] + discharge[t] − charge[t] ≤ inverter
    cost = Σ_t Δt wear_cost discharge[t]
    """
    rows, generation_kw, wear = units.rows, units.generation_kw, model.hours * units.column("wear_cost")
    power_kw, inverter_kw, from_grid = units.column("power_kw"), _inverter_kw(units), units.column("grid_charging") > 0
    charge_kw, discharge_kw = power_limits_kw(model, units)
    charge = model.variable("charge_kw", rows, charge_kw)
    discharge = model.variable("discharge_kw", rows, discharge_kw, cost=wear, operating=True)
    model.require(add_level(model, units, charge.x, discharge.x, charge.high))

    if np.isfinite(inverter_kw).any() or not from_grid.all():
        # What passes the inverter, toward the house.
        output = generation_kw - model.curtailed(rows) + discharge.x - charge.x
        most_kw = np.where(np.isfinite(inverter_kw), inverter_kw, power_kw)
        least_kw = -most_kw * from_grid
        model.require(
            output <= np.broadcast_to(most_kw, output.shape), where=generation_kw + discharge.high > inverter_kw
        )
        model.require(
            output >= np.broadcast_to(least_kw, output.shape),
            where=(-charge.high < least_kw) & (generation_kw > 0),
        )
    model.for_own_use(discharge, units.column("grid_export") == 0)


def power_limits_kw(model: Formulation, units: Units[Battery]) -> tuple[Floats, Floats]:
    """Return the most that each can charge, and discharge, in each interval."""
    start_kwh, empty_kwh, full_kwh = _levels_kwh(units)
    span_kw = model.implied_limit((full_kwh - np.minimum(empty_kwh, start_kwh)) / model.hours)
    in_kw, out_kw, inverter_kw = units.column("charge_kw"), units.column("discharge_kw"), _inverter_kw(units)
    offered_kw = units.generation_kw + np.where(units.column("grid_charging") > 0, inverter_kw, 0)
    charge_kw = np.minimum(np.minimum(in_kw, span_kw / units.column("charge_efficiency")), offered_kw)
    discharge_kw = np.minimum(np.minimum(out_kw, span_kw * units.column("discharge_efficiency")), inverter_kw)
    return charge_kw * units.present, discharge_kw * units.present


def _inverter_kw(units: Units[Battery]) -> Floats:
    return column(battery.inverter_kw or np.inf for battery in units.keys)


def _levels_kwh(units: Units[Battery]) -> tuple[Floats, Floats, Floats]:
    """Return the levels at the start, when empty and when full."""
    empty_kwh, full_kwh = (units.column("capacity_kwh") * units.column(key) for key in ("min_soc", "max_soc"))
    return np.clip(units.carried(units.column("initial_kwh")), 0, full_kwh), empty_kwh, full_kwh


def add_level(model: Formulation, units: Units[Battery], charge: Any, discharge: Any, charge_kw: Floats) -> Any:
    """Add the level, and return its equation for the caller to require. `charge` is at most `charge_kw`.

        stored[t] = stored[t−1] + Δt (η_c charge[t] − discharge[t] / η_d)

    The last level is at least the initial one, and every level at least the reserve. A level below the minimum is
    regained as fast as possible.
    """
    rows, hours, (start_kwh, empty_kwh, full_kwh) = units.rows, model.hours, _levels_kwh(units)
    into, out_of = units.column("charge_efficiency"), units.column("discharge_efficiency")
    last, lowest_kwh = np.arange(model.timeline.count) == model.timeline.count - 1, np.minimum(empty_kwh, start_kwh)
    worth = out_of * model.leftover_value(rows) * last
    stored = model.variable("stored_kwh", rows, full_kwh, low=lowest_kwh, cost=-worth)
    gained, lost = hours * into * charge, hours / out_of * discharge
    # A battery that never charges and discharges at once cannot cycle while it is full or empty.
    model.implied(stored.x + lost <= full_kwh)
    model.implied(stored.x - gained >= lowest_kwh)

    model.soft_constraint("battery", stored, np.where(last, units.column("initial_kwh"), np.nan))
    reachable_kwh = start_kwh + hours * into * charge_kw.cumsum(axis=1)
    model.soft_constraint("battery_minimum", stored, np.minimum(empty_kwh, reachable_kwh), soft=True)
    reserve_kwh = np.minimum(model.reserve_kwh(rows), full_kwh)
    model.soft_constraint("reserve", stored, np.where(reserve_kwh > empty_kwh, reserve_kwh, np.nan), soft=True)
    return stored.x == model.before(stored, start_kwh) + gained - lost


ASSET = Asset(
    key="battery",
    keys=Battery,
    form=Form(
        proposed={"min_soc": 0.1},
        folded=(
            *("max_charge_kw", "max_discharge_kw", "charge_efficiency", "discharge_efficiency"),
            *("initial_soc", "wear_cost", "price", "inverter_kw"),
        ),
        units={"wear_cost": "money_per_kwh", "price": "money"},
    ),
    flows=(AssetFlow("charge_kw", "draws"), AssetFlow("discharge_kw", "feeds"), AssetFlow("stored_kwh", "level")),
    formulate=formulate,
    opposites=(("charge_kw", "discharge_kw"),),
    binds_curtailment=lambda battery: bool(battery.inverter_kw) or not battery.grid_charging,
    shortfall_warnings=warnings_for("battery", "battery_minimum", "reserve"),
    carries="battery_kwh",
    carry=lambda _, value, *__: value("stored_kwh"),
    in_outage="supplies",
    always_listed=True,
    sizes=("capacity_kwh", "power_kw", "max_charge_kw", "max_discharge_kw", "inverter_kw"),
    size_kw=lambda battery: battery.capacity_kwh / 4,
)
