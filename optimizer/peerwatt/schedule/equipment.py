"""The community's batteries, connections and generators as arrays with an entry per party."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import ALL, Bools, Floats, Ints
from peerwatt.community.assets import Battery, Generator
from peerwatt.community.model import Community
from peerwatt.schedule.grid_costs import import_prices
from peerwatt.schedule.plan import Design

# Less than this, in kW or kWh, is rounding.
NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class Equipment:
    """A party without a battery has one of no power and no capacity."""

    parties: tuple[str, ...]
    batteries: tuple[Battery | None, ...]
    charge_kw: Floats
    discharge_kw: Floats
    inverter_kw: Floats
    capacity_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    initial_kwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_cost: Floats
    grid_charging: Bools
    grid_export: Bools
    connection_kw: Floats
    # The most that may leave the meter, and the most of that which may go to the grid.
    outlet_kw: Floats
    export_limit_kw: Floats
    curtails: Bools
    inside: Bools
    shared: Bools
    # Each with its owner's row, cheapest first.
    generators: tuple[tuple[int, Generator], ...]
    # The share of each kWh sold that arrives.
    arriving: float

    @classmethod
    def of(cls, community: Community, design: Design) -> "Equipment":
        members = community.members
        storage = [community.spec.shared_storage] if design == "p2p_storage" and community.spec.shared_storage else []
        batteries = (*(member.spec.battery for member in members), *storage)

        def each(key: str, default: float = 0) -> Floats:
            return np.array([getattr(battery, key, None) or default for battery in batteries], dtype=float)

        def limits(given: list[float | None], of_storage: float) -> Floats:
            return np.array([np.inf if kw is None else kw for kw in given] + [of_storage] * len(storage), dtype=float)

        units = [(row, unit) for row, member in enumerate(members) for unit in member.spec.generators]
        connection_kw = limits([member.spec.connection_kw for member in members], np.inf)
        return cls(
            parties=community.parties[: len(batteries)],
            batteries=batteries,
            charge_kw=each("charge_kw"),
            discharge_kw=each("discharge_kw"),
            inverter_kw=each("inverter_kw", np.inf),
            capacity_kwh=each("capacity_kwh"),
            min_kwh=each("capacity_kwh") * each("min_soc"),
            max_kwh=each("capacity_kwh") * each("max_soc"),
            initial_kwh=each("initial_kwh"),
            charge_efficiency=each("charge_efficiency", 1),
            discharge_efficiency=each("discharge_efficiency", 1),
            wear_cost=each("wear_cost"),
            grid_charging=each("grid_charging") > 0,
            grid_export=each("grid_export") > 0,
            connection_kw=connection_kw,
            outlet_kw=np.minimum(connection_kw, limits([member.spec.feed_in_limit_kw for member in members], np.inf)),
            export_limit_kw=limits([member.tariff.spec.export_limit_kw for member in members], 0),
            curtails=np.array([member.spec.curtail for member in members] + [False] * len(storage)),
            inside=np.array([not member.spec.outside for member in members] + [True] * len(storage)),
            shared=np.arange(len(batteries)) >= len(members),
            generators=tuple(sorted(units, key=lambda owned: owned[1].fuel_cost)),
            arriving=1 - community.market.loss,
        )

    def levels_kwh(self, stored_kwh: Mapping[str, float] | None) -> Floats:
        """Return each battery's level at the start: as given, or else as the community file says."""
        given = [(stored_kwh or {}).get(party, kwh) for party, kwh in zip(self.parties, self.initial_kwh, strict=True)]
        return np.clip(given, 0, self.max_kwh)

    def discharge_limit_kw(self, generation_kw: Floats) -> Floats:
        """Return what generation leaves of a shared inverter (eq. 4). Parties run along the last axis."""
        return np.clip(self.inverter_kw - generation_kw, 0, self.discharge_kw)

    def charge_limit_kw(self, generation_kw: Floats) -> Floats:
        """Return the most that can be charged from generation, and from the grid through the inverter."""
        return np.minimum(generation_kw + np.where(self.grid_charging, self.inverter_kw, 0), self.charge_kw)

    def clipped_kw(self, generation_kw: Floats) -> Floats:
        """Return the generation that a shared inverter cannot pass."""
        return (generation_kw - self.inverter_kw).clip(0)

    def gain_kwh(self, charge_kw: Floats, discharge_kw: Floats, hours: float | Floats) -> Floats:
        """Return how the levels change. Parties run along the last axis."""
        return hours * (charge_kw * self.charge_efficiency - discharge_kw / self.discharge_efficiency)

    def by_party(self, by_member: Floats) -> Floats:
        """Add a row of zeros for the shared battery, if it takes part."""
        missing = len(self.parties) - len(by_member)
        return np.concatenate([by_member, np.zeros((missing, *by_member.shape[1:]))]) if missing else by_member

    def gather(self, series: list[Floats], at: Ints | slice) -> Floats:
        """Stack a series per member as party × interval."""
        return self.by_party(np.array([values[at] for values in series]))


def presence(community: Community, parties: int, at: Ints | slice = ALL) -> Bools:
    """Return who is a member in the intervals `at`, interval × party. The shared battery always is."""
    present = np.ones((len(community.timeline.starts_s[at]), parties), dtype=bool)
    for row, member in enumerate(community.members):
        if member.present is not None:
            present[:, row] = member.present[at]
    return present


def grid_price(community: Community) -> Floats:
    """Return an imported kWh's cost, member × interval, in the tier that the member's net load reaches."""
    return import_prices(community, (community.load_kw - community.generation_kw) * community.timeline.step_hours)


def share(total: float | Floats, weights: Floats, caps: Floats) -> Floats:
    """Split `total` along the last axis in proportion to `weights`, passing on what would exceed a cap."""
    caps = np.where(weights > 0, caps, 0)
    wanted = np.asarray(total)[..., None]
    capped = caps <= 0
    while True:
        free = np.where(capped, 0, weights)
        left = np.maximum(wanted - (caps * capped).sum(axis=-1, keepdims=True), 0)
        parts = free / np.maximum(free.sum(axis=-1, keepdims=True), 1e-300) * left
        over = parts > caps
        if not over.any():
            return np.where(capped, caps, parts)
        capped = capped | over


def walk(level: Floats, change: Floats, low: Floats, high: Floats, rise: float | Floats = 0) -> Floats:
    """Return the levels after each step of `change` (step × party), kept between `low` and `high`.

    A level that is below `low` climbs toward it by `rise` a step.
    """
    levels = np.empty_like(change)
    for step, (by, floor, up) in enumerate(zip(*np.broadcast_arrays(change, low, rise), strict=True)):
        level = levels[step] = np.minimum(np.maximum(level + by, np.minimum(floor, level + up)), high)
    return levels
