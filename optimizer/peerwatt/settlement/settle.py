"""What members pay outside the community's books: the supplier's bill, and the costs of their assets."""

from collections.abc import Mapping

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.schedule.grid_costs import grid_bills, joined, member_parts, two_way_flows
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Cleared
from peerwatt.settlement.cost_alone import cost_alone_micro, mean_kw
from peerwatt.settlement.model import Bill
from peerwatt.settlement.shared_battery import through_owners
from peerwatt.settlement.terms import supplier_wh, to_micro
from peerwatt.settlement.transfers import owner_weights, split_among


def member_bills(
    community: Community, plan: Plan, alone: Plan, cleared: Cleared, kept_on_cost: Mapping[str, float] | None = None
) -> dict[str, Bill]:
    """Each member's costs outside the community's books, and its cost alone (see `cost_alone_micro`)."""
    count = len(community.members)
    costs = _supplier_costs(community, plan, through_owners(community, cleared))
    costs["operating"] = plan.operating_cost[:count].sum(axis=1)
    costs_micro = {component: to_micro(cost).tolist() for component, cost in costs.items()}
    if storage := community.spec.shared_storage:
        cost_micro = int(to_micro(plan.operating_cost[-1].sum()))
        parts_micro = split_among(cost_micro, owner_weights(storage, community.member_ids))
        costs_micro["storage_costs"] = [parts_micro.get(member, 0) for member in community.member_ids]

    alone_micro = cost_alone_micro(community, plan, alone, cleared, kept_on_cost)
    return {
        member.id: Bill(
            {component: amounts[row] for component, amounts in costs_micro.items()},
            int(alone_micro[row]),
            0 if member.estimated is None else int(member.estimated.sum()),
        )
        for row, member in enumerate(community.members)
    }


def _supplier_costs(community: Community, plan: Plan, cleared: Cleared) -> dict[str, Floats]:
    planned_import_kw, bills = two_way_flows(community, plan)[0], []
    for rows, part in member_parts(community):
        own = cleared.only(rows)
        metered = np.array([member.metered_kw is not None for member in part.members])
        import_kw, export_kw = (mean_kw(part, flow_wh) for flow_wh in supplier_wh(part, own))
        planned_kw = np.where(metered[:, None], import_kw, planned_import_kw[rows])
        flows_kw = import_kw, export_kw, mean_kw(part, own.bought_wh)
        bills.append(grid_bills(part, *flows_kw, together=True, planned_import_kw=planned_kw, gross=True))
    return joined(bills)
