"""What a day's plan and instructions come to, once load and generation are what they really are."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Protocol

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.assets import FLOWS
from peerwatt.community.model import Community
from peerwatt.operation.held_plan import hold_plan
from peerwatt.operation.instruction import (
    STORE_FLOWS,
    HomeReading,
    Instruction,
    StoreKind,
    StoreLimits,
    StoreReading,
    setpoint,
    whole_watts,
)
from peerwatt.operation.stores import Store, stores_of
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.state import State
from peerwatt.timeline import Timeline

Instructions = Mapping[str, Instruction]
# In kW, positive for charging, by party and kind of store.
Setpoints = dict[tuple[str, StoreKind], float]


class Steering(Protocol):
    """What steers the stores of some parties by live readings. See site/steering.py."""

    parties: set[str]

    def setpoints(self, now_s: float, site_kw: float, homes: Mapping[str, HomeReading]) -> Setpoints: ...


def held(limits: StoreLimits, level_kwh: float, kw: float, hours: float) -> tuple[float, float]:
    """The mean power of a store that is set to `kw` for a while, and its level afterwards. It stops when it is full."""
    if kw <= 0:
        return kw, level_kwh + hours * kw / limits.discharge_efficiency
    kw = min(kw, whole_watts((limits.max_kwh - level_kwh) / hours / limits.charge_efficiency))
    return kw, level_kwh + hours * kw * limits.charge_efficiency


def carry_out(
    community: Community, plan: Plan, instructions: Instructions, state: State, steering: Steering | None = None
) -> tuple[Plan, State]:
    """Return what happened, with each meter's whole flow as import or export, and the levels that it leaves.

    Stores follow their setpoints, and the other assets hold the plan as far as they can. `state` holds real levels.
    """
    count, timeline = len(community.members), community.timeline
    flows, state = hold_plan(community, plan, state)
    generation_kw, net_kw = np.zeros((2, *plan.import_kw.shape))
    generation_kw[:count], net_kw[:count] = community.generation_kw, community.load_kw - community.generation_kw
    of_stores = {name for names in STORE_FLOWS.values() for name in names}
    for name in of_stores & flows.keys():
        flows[name][:] = 0
    net_kw += sum(flow.sign * flows[name] for name, flow in FLOWS.items())

    devices = [
        _Device(party, kind, store, instructions.get(party), state.level(party, names.carried), flows, generation_kw)
        for kind, names in STORE_FLOWS.items()
        for store in stores_of(community, kind)
        for party in [plan.parties[store.row]]
    ]
    steered = [device for device in devices if steering and device.party in steering.parties]
    for device in devices:
        for at in range(timeline.count) if device not in steered else ():
            device.run(timeline, at, net_kw)
    if steering and steered:
        seen_kw = net_kw + _curtail_kw(community, instructions, flows, net_kw, generation_kw)
        for at in range(timeline.count):
            homes = {party: HomeReading(seen_kw.item(row, at), {}) for row, party in enumerate(plan.parties)}
            homes |= _home_readings(steered, at, net_kw)
            site_kw = sum(home.meter_kw for home in homes.values())
            asked_kw = steering.setpoints(float(timeline.starts_s[at]), site_kw, homes)
            for device in steered:
                device.run(timeline, at, net_kw, asked_kw.get((device.party, device.kind)))

    curtail_kw = _curtail_kw(community, instructions, flows, net_kw, generation_kw)
    net_kw += curtail_kw
    levels: dict[str, dict[str, float | None]] = {party: {} for party in plan.parties}
    for device in devices:
        names = STORE_FLOWS[device.kind]
        level_kwh = float(flows[names.level][device.store.row, -1])
        levels[device.party][names.carried] = level_kwh if device.store.stays_on else None
    happened = Plan.of(
        plan.design,
        plan.parties,
        community.timeline.count,
        import_kw=net_kw.clip(0),
        export_kw=(-net_kw).clip(0),
        curtail_kw=curtail_kw,
        operating_cost=operating_cost(community, plan, flows),
        warnings=plan.warnings,
        **flows,
    )
    return happened, state.with_levels(levels)


def operating_cost(community: Community, plan: Plan, flows: Mapping[str, Floats]) -> Floats:
    """The plan's, with the wear and the shifting of other flows than it had."""
    cost, hours = plan.operating_cost.copy(), community.timeline.step_hours
    priced = [
        (s.row, names.discharge, s.wear_cost) for k, names in STORE_FLOWS.items() for s in stores_of(community, k)
    ]
    priced += [(row, "put_off_kw", s.cost) for row, m in enumerate(community.members) if (s := m.spec.load_shift)]
    for row, name, per_kwh in priced:
        cost[row] += hours * per_kwh * (flows[name][row] - plan.flows[name][row])
    return cost


def _curtail_kw(
    community: Community, instructions: Instructions, flows: Mapping[str, Floats], net_kw: Floats, generation_kw: Floats
) -> Floats:
    """Return the generation that an inverter cannot pass, or that would break a meter's bound."""
    curtail_kw = np.zeros_like(net_kw)
    for row, member in enumerate(community.members):
        if (battery := member.spec.battery) and battery.inverter_kw:
            through_kw = generation_kw[row] + flows["discharge_kw"][row] - flows["charge_kw"][row]
            curtail_kw[row] = through_kw - battery.inverter_kw
        if member.spec.curtail and (instruction := instructions.get(member.id)):
            lowest_kw = np.array(instruction.meter_min_kw[: net_kw.shape[1]], dtype=float)
            curtail_kw[row] = np.fmax(curtail_kw[row], lowest_kw - net_kw[row])
    return curtail_kw.clip(0, generation_kw)


@dataclass(eq=False)
class _Device:
    """One store, which sees nothing but the present flows of its own home. It enters what it does into `flows`."""

    party: str
    kind: StoreKind
    store: Store
    instruction: Instruction | None
    level_kwh: float | None
    flows: Mapping[str, Floats]
    generation_kw: Floats

    def level_at(self, at: int) -> float | None:
        """Return the level at the start of the interval that is next to run. None while a car is away."""
        if not self.store.present[at]:
            return None
        return self.store.initial_kwh if self.level_kwh is None else self.level_kwh

    def run(self, timeline: Timeline, at: int, net_kw: Floats, steered_kw: float | None = None) -> None:
        """Hold the setpoint for an interval, and add it to the meter's flow in `net_kw`."""
        row, limits, names = self.store.row, self.store.limits, STORE_FLOWS[self.kind]
        if (level_kwh := self.level_at(at)) is None:
            self.level_kwh = None
            return
        asked = setpoint(
            self.instruction,
            datetime.fromtimestamp(timeline.start_s + 60 * timeline.step_minutes * at, UTC),
            home_kw=net_kw.item(row, at),
            level_kwh=level_kwh,
            store=self.kind,
            generation_kw=self.generation_kw.item(row, at),
            limits=limits,
            steered_kw=steered_kw,
        )
        kw, self.level_kwh = held(limits, level_kwh, asked.kw, timeline.step_hours)
        self.flows[names.charge if kw > 0 else names.discharge][row, at] = abs(kw)
        self.flows[names.level][row, at] = max(self.level_kwh, 0)
        net_kw[row, at] += kw


def _home_readings(devices: list[_Device], at: int, net_kw: Floats) -> dict[str, HomeReading]:
    """Return what the devices measure as an interval begins, before their stores act."""
    return {
        party: HomeReading(
            net_kw.item(row, at),
            {d.kind: StoreReading(0, kwh) for d in devices if d.party == party and (kwh := d.level_at(at)) is not None},
        )
        for party, row in {device.party: device.store.row for device in devices}.items()
    }
