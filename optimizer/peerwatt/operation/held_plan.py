"""Assets without rules of their own hold the plan, as far as the real load and demand for heat let them."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.assets import heat
from peerwatt.community.assets.declaration import Unit
from peerwatt.community.model import Community
from peerwatt.schedule.model.problem import units_of
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.state import State

# Load that the plan put off although it was not there, and that therefore need not be caught up.
_UNMOVED = "unmoved_kwh"


def hold_plan(community: Community, plan: Plan, state: State) -> tuple[dict[str, Floats], State]:
    """The assets' flows, and the levels that they leave. The stores' flows are still the plan's."""
    flows, hours = {name: values.copy() for name, values in plan.flows.items()}, community.timeline.step_hours
    levels: dict[str, dict[str, float | None]] = {}
    for row, member in enumerate(community.members):
        own = {name: values[row] for name, values in flows.items()}
        for unit in units_of(community, member):
            if unit.asset.key == "load_shift":
                unmoved_kwh = _shift(own, member.load_kw, state.level(member.id, _UNMOVED) or 0, hours)
                levels.setdefault(member.id, {})[_UNMOVED] = unmoved_kwh
            elif unit.asset is heat.ASSET:
                heat_kwh = _heat(own, unit, state.level(member.id, "heat_kwh") or 0, hours)
                levels.setdefault(member.id, {})["heat_kwh"] = heat_kwh
    return flows, state.with_levels(levels)


def _shift(flows: dict[str, Floats], load_kw: Floats, unmoved_kwh: float, hours: float) -> float:
    """No more load is put off than there is, and what was not put off is not caught up."""
    put_off_kw, caught_up_kw = flows["put_off_kw"], flows["caught_up_kw"]
    unmoved_kw = (put_off_kw - load_kw).clip(0)
    put_off_kw -= unmoved_kw
    for at in range(len(load_kw)):
        unmoved_kwh += hours * unmoved_kw[at]
        spared_kw = min(caught_up_kw[at], unmoved_kwh / hours)
        caught_up_kw[at] -= spared_kw
        unmoved_kwh -= hours * spared_kw
    return float(unmoved_kwh)


def _heat(flows: dict[str, Floats], unit: Unit[heat.Heat], level_kwh: float, hours: float) -> float:
    """A thermostat: it steers for the planned level, and so runs when the store is empty and stops when it is full."""
    keys, power_kw, stored_kwh = unit.keys, flows["heat_pump_kw"], flows["heat_stored_kwh"]
    demand_kw = unit.series["demand"] * (1 if unit.present is None else unit.present)
    for at, (cop, needed_kw) in enumerate(zip(heat.cop_of(unit), demand_kw, strict=True)):
        level_kwh = level_kwh * (1 - keys.loss_per_hour) ** hours - hours * needed_kw
        power_kw[at] = np.clip((stored_kwh[at] - level_kwh) / hours / cop, 0, keys.power_kw)
        level_kwh = stored_kwh[at] = max(level_kwh + hours * cop * power_kw[at], 0)
    return float(level_kwh)
