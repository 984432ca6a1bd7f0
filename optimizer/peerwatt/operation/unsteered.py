"""What members would have paid alone had their equipment been left to itself: the baseline of the whole saving."""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community, Member
from peerwatt.operation.bounds import connection_bounds
from peerwatt.operation.carry_out import carry_out
from peerwatt.operation.instruct import bounds_only
from peerwatt.operation.terms_by_readings import idle_plan
from peerwatt.schedule.grid_costs import plan_costs
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.state import State
from peerwatt.settlement.hindsight import as_they_ran, missing_energy_cost
from peerwatt.settlement.terms import to_micro


def unsteered_plan(community: Community, state: State) -> Plan:
    """Return what happens if batteries serve their own homes, cars charge on arrival, and nothing else is steered."""
    return carry_out(community, idle_plan(community), bounds_only(community, connection_bounds(community)), state)[0]


def costs_alone_micro(community: Community, plan: Plan) -> Ints:
    """Return what a plan's flows cost each member at its own tariff."""
    return to_micro(list(plan_costs(community, replace(plan, design="alone")).values())).sum(axis=0)


def unsteered_costs_micro(community: Community, ran: Plan, net_kw: Floats) -> Ints:
    """Return each member's cost alone and unsteered, given that its meter showed `net_kw` while its assets `ran`."""
    own, state = as_they_ran(community, ran, net_kw, np.arange(len(net_kw)).tolist())
    own = replace(own, members=tuple(map(_with_cars_not_filled_up, own.members)))
    plan = unsteered_plan(own, state)
    return costs_alone_micro(own, plan) + to_micro(missing_energy_cost(own, ran, plan))


def _with_cars_not_filled_up(member: Member) -> Member:
    """Stop a car at its departure level. Filling it further each day would buy energy that it never used."""
    if (fleet := member.spec.ev_fleet) is None:
        return member
    stopped = fleet.model_copy(update={"max_soc": max(fleet.arrival_soc, fleet.departure_soc)})
    return replace(member, spec=member.spec.model_copy(update={"ev_fleet": stopped}))
