"""Electric vehicles that park together, as one battery that comes and goes."""

from dataclasses import dataclass
from datetime import UTC
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.assets.battery import check_levels
from peerwatt.community.assets.declaration import Asset, AssetFlow, Deferral, Form, LastValue, Unit, Units, warnings_for
from peerwatt.community.assets.formulation import Formulation
from peerwatt.keys import Clock, Efficiency, Fraction, NonNegative, Positive, Table
from peerwatt.messages import key_name, message
from peerwatt.timeline import DAY_S, Timeline


class EvFleet(Table):
    """Vehicles that park together, and charge meanwhile. Levels are shares of the capacity."""

    vehicles: int = Field(ge=1, le=100_000, strict=True, description="How many.")
    capacity_kwh: Positive = Field(description="Per vehicle.")
    charger_kw: Positive = Field(description="Per vehicle.")
    efficiency: Efficiency = Field(0.95, description="Each way.")
    arrive: Clock = Field(description="A clock time.")
    leave: Clock = Field(description="A clock time, which may be on the next day.")
    weekdays_only: bool = Field(True, description="They arrive only from Monday to Friday.")
    arrival_soc: Fraction = Field(description="The level on arrival. What it lacks of `min_soc` is made up first.")
    departure_soc: Fraction = Field(description="The least level on leaving.")
    min_soc: Fraction = Field(0, description="The lowest level.")
    max_soc: Fraction = Field(1, description="The highest level.")
    discharge: bool = Field(
        True, description="They can feed the house and the pool. Set it to false for an ordinary charger."
    )
    wear_cost: NonNegative = Field(0, description="Per kWh discharged.")
    min_charge_kw: NonNegative = Field(0, description="The whole fleet's charging is off, or at least this.")

    @model_validator(mode="after")
    def _stay_is_possible(self) -> Self:
        check_levels(self, "arrival_soc", "departure_soc")
        if self.min_charge_kw > self.charger_kw:
            raise ValueError(
                message(
                    "invalid.above",
                    low=key_name("min_charge_kw", self.min_charge_kw),
                    high=key_name("charger_kw", self.charger_kw),
                )
            )
        if self.arrive == self.leave:
            raise ValueError(message("invalid.same_time", one=key_name("arrive"), other=key_name("leave")))
        return self


@dataclass(frozen=True, eq=False)
class Stays:
    """When a fleet is parked, per interval."""

    parked: Bools
    # The first and the last interval of each stay, as far as the timeline holds it.
    opens: Bools
    closes: Bools
    # The stay that began before the timeline.
    under_way: Bools
    # The share of the stay that has passed at the interval's end.
    done: Floats
    # How many of its intervals the timeline has held by then.
    intervals: Ints


def stays_of(fleet: EvFleet, timeline: Timeline, present: Bools | None = None) -> Stays:
    """Find the intervals that start within a stay. A stay belongs to the day of arrival.

    Its owner is a member in the intervals `present`. A stay counts from an arrival in those, for as long as they last.
    """
    arrive_s, leave_s = (3600 * clock.hour + 60 * clock.minute for clock in (fleet.arrive, fleet.leave))
    length_s, step_s = (leave_s - arrive_s) % DAY_S, 60 * timeline.step_minutes
    # One interval either side shows whether a stay is cut. Clocks that go back must not reopen one.
    edges_s = [timeline.local(at).replace(tzinfo=UTC).timestamp() for at in (-1, timeline.count)]
    wall_s = np.maximum.accumulate(np.r_[edges_s[0], timeline.wall_s, edges_s[1]].astype(np.int64))
    day, elapsed_s = np.divmod(wall_s - arrive_s, DAY_S)
    parked = (elapsed_s < length_s) & (((day + 3) % 7 < 5) | (not fleet.weekdays_only))
    goes_on = parked[:-1] & parked[1:] & (day[:-1] == day[1:])
    inside, at = parked[1:-1], np.arange(timeline.count)
    opens, closes = ~goes_on[:-1] | (at == 0), ~goes_on[1:] | (at == at[-1])
    opened = np.maximum.accumulate(at * opens)
    if present is not None:
        inside = inside & present & present[opened]
        closes[:-1] |= ~present[1:]
    return Stays(
        parked=inside,
        opens=inside & opens,
        closes=inside & closes,
        under_way=np.logical_and.accumulate(goes_on[:-1]),
        done=np.where(goes_on[1:], np.minimum((elapsed_s[1:-1] + step_s) / length_s, 1), 1.0),
        intervals=at - opened + 1,
    )


def formulate(model: Formulation, units: Units[EvFleet]) -> None:
    """Add the fleets. While parked, stored[t] = stored[t−1] + Δt (η charge[t] − discharge[t] / η).

    Sæther et al., eq. 18–23. A stay that the data's end cuts short owes its share of the charge. One that was under
    way at the start gets as near to the departure level as it can. A level below the minimum is regained first.
    """
    rows, hours = units.rows, model.hours
    stays = [vars(stays_of(unit.keys, model.timeline, unit.present)).values() for unit in units.each]
    parked, opens, closes, under_way, done, intervals = map(np.array, zip(*stays, strict=True))
    power_kw, efficiency = units.column("vehicles") * units.column("charger_kw"), units.column("efficiency")
    empty_kwh, full_kwh, arrival_kwh, departure_kwh = (
        units.column("vehicles") * units.column("capacity_kwh") * units.column(f"{key}_soc")
        for key in ("min", "max", "arrival", "departure")
    )
    known = ~np.isnan(units.carried())
    opening_kwh = np.where(under_way & known, np.clip(units.carried(), 0, full_kwh), arrival_kwh)

    feed_kw, wear = power_kw * parked * units.column("discharge"), hours * units.column("wear_cost")
    lowest_kwh = np.minimum(empty_kwh, opening_kwh) * parked
    charge = model.variable("ev_charge_kw", rows, power_kw * parked)
    discharge = model.variable("ev_discharge_kw", rows, feed_kw, cost=wear, operating=True)
    stored = model.variable("ev_stored_kwh", rows, full_kwh * parked, low=lowest_kwh)
    gain = hours * efficiency * charge.x - hours / efficiency * discharge.x
    earlier = (parked & ~opens) * model.before(stored, 0 * power_kw)
    model.require(stored.x == earlier + opens * opening_kwh + gain, where=parked)

    target_kwh = arrival_kwh + done * (departure_kwh - arrival_kwh)
    step_kwh = hours * efficiency * power_kw
    reachable_kwh = opening_kwh + step_kwh * intervals
    target_kwh = np.where(under_way & ~known, np.minimum(target_kwh, reachable_kwh), target_kwh)
    floor_kwh = np.minimum(empty_kwh, reachable_kwh)
    if (least_kw := units.column("min_charge_kw")).any():
        # Charging and idling exclude each other, so the power is zero or at least the least.
        idle = model.variable("ev_idle_kw", rows, least_kw * parked)
        model.require(charge.x + idle.x >= least_kw * parked, where=parked & (least_kw > 0))
        # Whole intervals at the least power may overshoot max_soc. Then the vehicles stop one interval short.
        fitting = np.floor((full_kwh - opening_kwh + 1e-9) / np.maximum(hours * efficiency * least_kw, 1e-12))
        target_kwh, floor_kwh = (np.minimum(kwh, opening_kwh + fitting * step_kwh) for kwh in (target_kwh, floor_kwh))
    model.soft_constraint("fleet_minimum", stored, np.where(parked, floor_kwh, np.nan), soft=True)
    model.soft_constraint("fleet", stored, np.where(closes, target_kwh, np.nan), soft=under_way)


def carry(unit: Unit[EvFleet], value: LastValue, timeline: Timeline, last: int) -> float | None:
    """Return the level of cars that stay beyond the interval `last`, or else None."""
    stays = stays_of(unit.keys, timeline, unit.present)
    return value("ev_stored_kwh") if stays.parked[last] and stays.done[last] < 1 else None


def in_outage(unit: Unit[EvFleet], timeline: Timeline) -> Deferral:
    """Describe the fleet's charging as a load that an outage can put off."""
    fleet = unit.keys
    parked = stays_of(fleet, timeline, unit.present).parked
    power_kw = np.where(parked, fleet.vehicles * fleet.charger_kw, 0.0)
    flows = "ev_charge_kw", "ev_discharge_kw", "ev_stored_kwh"
    return Deferral(*flows, power_kw, fleet.efficiency, fleet.min_charge_kw, fleet.wear_cost, lapses=~parked)


ASSET = Asset(
    key="ev_fleet",
    keys=EvFleet,
    form=Form(
        proposed={
            "vehicles": 1,
            "arrive": "18:00",
            "leave": "07:00",
            "arrival_soc": 0.4,
            "departure_soc": 0.8,
            "discharge": False,
        },
        folded=("efficiency", "min_soc", "max_soc", "wear_cost", "min_charge_kw"),
        units={"wear_cost": "money_per_kwh"},
    ),
    flows=(
        AssetFlow("ev_charge_kw", "draws"),
        AssetFlow("ev_discharge_kw", "feeds"),
        AssetFlow("ev_stored_kwh", "level"),
    ),
    formulate=formulate,
    opposites=(("ev_charge_kw", "ev_discharge_kw"), ("ev_charge_kw", "ev_idle_kw")),
    shortfall_warnings=warnings_for("fleet", "fleet_minimum"),
    limited_by=("charger_kw",),
    carries="fleet_kwh",
    carry=carry,
    in_outage=in_outage,
    is_demand=True,
    always_listed=True,
    sizes=("capacity_kwh", "charger_kw", "min_charge_kw"),
    size_kw=lambda fleet: fleet.vehicles * fleet.capacity_kwh / 16,
)
