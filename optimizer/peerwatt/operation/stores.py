"""A community's batteries and cars, as instructions see them."""

from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.community.assets import Battery, EvFleet
from peerwatt.community.assets.ev_fleet import Stays, stays_of
from peerwatt.community.model import Community
from peerwatt.operation.instruction import StoreKind, StoreLimits
from peerwatt.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Store:
    """One battery, or one member's cars. Arrays are per interval."""

    row: int
    limits: StoreLimits
    wear_cost: float
    # At the very start, and whenever a car arrives.
    initial_kwh: float
    present: Bools
    # Where a stay ends, and the level that is wanted then.
    leaves: Bools
    wanted_kwh: Floats
    # Whether it is still there after the last interval.
    stays_on: bool

    @property
    def opens(self) -> Bools:
        """The first interval of each stay. A battery has one long stay."""
        return self.present & np.r_[True, ~self.present[:-1] | self.leaves[:-1]]


def stores_of(community: Community, kind: StoreKind) -> list[Store]:
    """Return the community's stores of one kind, in the order of their parties."""
    timeline = community.timeline
    if kind == "ev":
        owners = enumerate(community.members)
        return [
            _cars(row, fleet, stays_of(fleet, timeline, m.present)) for row, m in owners if (fleet := m.spec.ev_fleet)
        ]
    batteries = [*(member.spec.battery for member in community.members), community.spec.shared_storage]
    return [_battery(row, battery, timeline) for row, battery in enumerate(batteries) if battery]


def _battery(row: int, battery: Battery, timeline: Timeline) -> Store:
    limits = StoreLimits(
        capacity_kwh=battery.capacity_kwh,
        min_kwh=battery.capacity_kwh * battery.min_soc,
        max_kwh=battery.capacity_kwh * battery.max_soc,
        charge_kw=battery.charge_kw,
        discharge_kw=battery.discharge_kw,
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        inverter_kw=battery.inverter_kw,
        grid_charging=battery.grid_charging,
        grid_export=battery.grid_export,
    )
    always, wanted_kwh = np.ones(timeline.count, dtype=bool), np.full(timeline.count, limits.min_kwh)
    return Store(row, limits, battery.wear_cost, battery.initial_kwh, always, ~always, wanted_kwh, True)


def _cars(row: int, fleet: EvFleet, stays: Stays) -> Store:
    capacity_kwh, power_kw = fleet.vehicles * fleet.capacity_kwh, fleet.vehicles * fleet.charger_kw
    limits = StoreLimits(
        capacity_kwh=capacity_kwh,
        min_kwh=capacity_kwh * fleet.min_soc,
        max_kwh=capacity_kwh * fleet.max_soc,
        charge_kw=power_kw,
        discharge_kw=power_kw * fleet.discharge,
        charge_efficiency=fleet.efficiency,
        discharge_efficiency=fleet.efficiency,
        min_charge_kw=fleet.min_charge_kw,
    )
    # A stay that the timeline cuts short owes its share of the charge.
    soc = fleet.arrival_soc + stays.done * (fleet.departure_soc - fleet.arrival_soc)
    wanted_kwh = np.maximum(capacity_kwh * soc * stays.closes, limits.min_kwh)
    arrival_kwh, stays_on = capacity_kwh * fleet.arrival_soc, bool(stays.done[-1] < 1)
    return Store(row, limits, fleet.wear_cost, arrival_kwh, stays.parked, stays.closes, wanted_kwh, stays_on)
