"""What each member would have paid with no community: the measure of its saving, and of the guarantee."""

from collections.abc import Mapping

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community
from peerwatt.schedule.grid_costs import grid_bills, joined, member_parts, plan_costs
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Cleared
from peerwatt.settlement.hindsight import is_steered
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.settlement.terms import to_micro


def mean_kw(community: Community, energy_wh: Ints) -> Floats:
    """Turn each interval's energy into its mean power."""
    return energy_wh / WH_PER_KWH / community.timeline.step_hours


def split_kw(community: Community, net_wh: Ints) -> tuple[Floats, Floats]:
    """Drawn and fed in."""
    net_kw = mean_kw(community, net_wh)
    return net_kw.clip(0), (-net_kw).clip(0)


def cost_alone_micro(
    community: Community, plan: Plan, alone: Plan, cleared: Cleared, kept_on_cost: Mapping[str, float] | None = None
) -> Ints:
    """By member: the cost of its part of `alone`, or of its readings if it has a meter and nothing to steer.

    `kept_on_cost` is the worth of energy that a member had during faults and would have lacked alone. It counts
    toward the cost alone, so that both costs stand for the same energy.
    """
    count = len(community.members)
    metered = np.array([member.metered_kw is not None for member in community.members])
    if metered.any():
        metered &= ~is_steered(community, plan, alone)
    by_plan = plan_costs(community, alone)
    by_plan["energy"] += [(kept_on_cost or {}).get(member, 0) for member in community.member_ids]
    if not metered.any():
        return to_micro(list(by_plan.values())).sum(axis=0)
    bills = []
    for rows, part in member_parts(community):
        drawn_kw, fed_kw = split_kw(part, cleared.only(rows).metered_wh)
        bills.append(grid_bills(part, drawn_kw, fed_kw, np.broadcast_to(0.0, drawn_kw.shape), together=False))
    by_readings = joined(bills) | {"operating": np.zeros(count)}
    return to_micro([np.where(metered, by_readings[name], by_plan[name]) for name in by_plan]).sum(axis=0)
