"""What a day's plan and instructions come to, once load and generation are what they really are."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.assets import FLOWS
from peerwatt.community.model import Community
from peerwatt.operation.held_plan import hold_plan
from peerwatt.operation.instruction import STORE_FLOWS, Instruction, StoreKind, StoreLimits, setpoint, whole_watts
from peerwatt.operation.stores import Store, stores_of
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.state import State

Instructions = Mapping[str, Instruction]


def held(limits: StoreLimits, level_kwh: float, kw: float, hours: float) -> tuple[float, float]:
    """The mean power of a store that is set to `kw` for a while, and its level afterwards. It stops when it is full."""
    if kw <= 0:
        return kw, level_kwh + hours * kw / limits.discharge_efficiency
    kw = min(kw, whole_watts((limits.max_kwh - level_kwh) / hours / limits.charge_efficiency))
    return kw, level_kwh + hours * kw * limits.charge_efficiency


def carry_out(community: Community, plan: Plan, instructions: Instructions, state: State) -> tuple[Plan, State]:
    """What happened, with each meter's whole flow as import or export, and the levels that it leaves.

    Stores follow their setpoints, and the other assets hold the plan as far as they can. `state` holds real levels.
    """
    count = len(community.members)
    flows, state = hold_plan(community, plan, state)
    generation_kw, net_kw = np.zeros((2, *plan.import_kw.shape))
    generation_kw[:count], net_kw[:count] = community.generation_kw, community.load_kw - community.generation_kw
    levels: dict[str, dict[str, float | None]] = {party: {} for party in plan.parties}
    of_stores = {name for names in STORE_FLOWS.values() for name in names}
    net_kw += sum(flow.sign * flows[name] for name, flow in FLOWS.items() if name not in of_stores)

    for kind, names in STORE_FLOWS.items():
        for store in stores_of(community, kind):
            party = plan.parties[store.row]
            start_kwh = state.level(party, names.carried)
            home = net_kw[store.row], generation_kw[store.row]
            kw, level_kwh = _follow(community, instructions.get(party), kind, store, start_kwh, *home)
            flows[names.charge][store.row], flows[names.discharge][store.row] = kw.clip(0), (-kw).clip(0)
            flows[names.level][store.row] = level_kwh
            net_kw[store.row] += kw
            levels[party][names.carried] = float(level_kwh[-1]) if store.stays_on else None

    curtail_kw = np.zeros_like(net_kw)
    for row, member in enumerate(community.members):
        if (battery := member.spec.battery) and battery.inverter_kw:
            through_kw = generation_kw[row] + flows["discharge_kw"][row] - flows["charge_kw"][row]
            curtail_kw[row] = through_kw - battery.inverter_kw
        if member.spec.curtail and (instruction := instructions.get(member.id)):
            lowest_kw = np.array(instruction.meter_min_kw[: net_kw.shape[1]], dtype=float)
            curtail_kw[row] = np.fmax(curtail_kw[row], lowest_kw - net_kw[row])
    curtail_kw = curtail_kw.clip(0, generation_kw)
    net_kw += curtail_kw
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


def _follow(
    community: Community,
    instruction: Instruction | None,
    kind: StoreKind,
    store: Store,
    level_kwh: float | None,
    home_kw: Floats,
    generation_kw: Floats,
) -> tuple[Floats, Floats]:
    """One store's power and level in each interval. It sees nothing but that interval's own flows."""
    timeline, limits = community.timeline, store.limits
    start, step = datetime.fromtimestamp(timeline.start_s, UTC), timedelta(minutes=timeline.step_minutes)
    power_kw, levels_kwh = np.zeros((2, timeline.count))
    for at, (own_kw, made_kw) in enumerate(zip(home_kw.tolist(), generation_kw.tolist(), strict=True)):
        if not store.present[at]:
            level_kwh = None
            continue
        level_kwh = store.initial_kwh if level_kwh is None else level_kwh
        now = start + at * step
        asked = setpoint(
            instruction, now, home_kw=own_kw, level_kwh=level_kwh, store=kind, generation_kw=made_kw, limits=limits
        )
        power_kw[at], level_kwh = held(limits, level_kwh, asked.kw, timeline.step_hours)
        levels_kwh[at] = max(level_kwh, 0)
    return power_kw, levels_kwh
