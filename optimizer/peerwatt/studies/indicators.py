"""The indicators by which communities are compared. docs/planning.md defines them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.assets import ASSETS
from peerwatt.community.columns import grid_co2
from peerwatt.community.model import Community
from peerwatt.community.purchases import priced
from peerwatt.community.spec import COMMUNITY
from peerwatt.schedule.grid_costs import grid_bills, plan_costs, two_way_flows
from peerwatt.schedule.plan import Design, Plan
from peerwatt.settlement.integers import MICRO, TRACE_MICRO, WH_PER_KWH
from peerwatt.settlement.model import Settlement
from peerwatt.settlement.terms import settled_design
from peerwatt.studies.investment import appraise
from peerwatt.studies.member_savings import MemberSavings, costs_by_member


def indicators(community: Community, plans: Mapping[Design, Plan], settlement: Settlement) -> dict[str, Any]:
    """Return the indicators for JSON. One that does not apply, such as a price where nothing was traded, is None.

    The top level holds the names in `catalogue.INDICATORS`, for the settled design; `designs` holds each design's plan.
    """
    designs = {design: _of_plan(community, plan) for design, plan in plans.items()}
    alone, settled = designs["alone"], designs[settled_design(community)]
    for figures in designs.values():
        figures["saving_pct"] = _pct(alone["cost"] - figures["cost"], alone["cost"])
        figures["peak_reduction_pct"] = _pct(alone["peak_kw"] - figures["peak_kw"], alone["peak_kw"])
    copied = "self_consumption_pct self_sufficiency_pct peak_kw peak_reduction_pct curtailed_kwh curtailed_pct"
    investment = _investment(community, plans["alone"], designs, settlement)
    found = _of_settlement(community, settlement) | {name: settled[name] for name in copied.split()}
    found |= {
        "co2_avoided_kg": settled["co2_avoided_kg"],
        "co2_avoided_by_trading_kg": alone["co2_kg"] - settled["co2_kg"] if community.spec.co2 else None,
        "npv": investment["npv"] if investment else None,
        "investment": investment,
        "designs": designs,
    }
    return _rounded(found)


def _pct(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole > 1e-9 else None


def _share_pct(part: float, whole: float) -> float | None:
    """Return a share clipped to 0 to 100 %, since storage can export what it drew from the grid."""
    return _pct(min(max(part, 0), whole), whole)


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_rounded(inner) for inner in value]
    return round(float(value), 6) + 0.0 if isinstance(value, float) else value


def _of_plan(community: Community, plan: Plan) -> dict[str, Any]:
    """Return a plan's figures. Self-consumption and self-sufficiency are the community's (Alvarado et al., 3)."""
    hours, members = community.timeline.step_hours, community.members
    nothing_kw = np.zeros(community.timeline.count)
    both_ways_kw = sum((m.both_ways_kw for m in members if m.both_ways_kw is not None), nothing_kw)
    import_kw, export_kw, buy_kw, sell_kw = (flow.sum(axis=0) for flow in two_way_flows(community, plan))
    net_kw = import_kw - export_kw
    if community.shared_meter and plan.design != "alone":
        import_kw, export_kw = net_kw.clip(0), (-net_kw).clip(0)
    generation_kw = sum((member.generation_kw for member in members), both_ways_kw)
    generator_kw, curtail_kw = plan.generator_kw.sum(axis=0), plan.curtail_kw.sum(axis=0)
    # From the balance, so that vehicles and shifted load count, and load shed in an outage does not.
    lost_or_stored_kw = sell_kw - buy_kw + plan.charge_kw.sum(axis=0) - plan.discharge_kw.sum(axis=0)
    demand_kw = net_kw + generation_kw - curtail_kw + generator_kw - lost_or_stored_kw
    unshifted_kw = demand_kw + plan.put_off_kw.sum(axis=0) - plan.caught_up_kw.sum(axis=0)
    flows_kw = {
        "demand_kwh": demand_kw,
        "generation_kwh": generation_kw,
        "generator_kwh": generator_kw,
        "curtailed_kwh": curtail_kw,
        "import_kwh": import_kw,
        "export_kwh": export_kw,
        "traded_kwh": buy_kw,
        "discharged_kwh": plan.discharge_kw,
    }
    kwh = {name: hours * float(flow.sum()) for name, flow in flows_kw.items()}
    local_kwh = kwh["generation_kwh"] + kwh["generator_kwh"]
    components = {component: float(cost.sum()) for component, cost in plan_costs(community, plan).items()}
    components["operating"] = float(plan.operating_cost.sum())
    return {
        "cost": sum(components.values()),
        "cost_by_component": components,
        **kwh,
        "self_consumption_pct": _share_pct(local_kwh - kwh["curtailed_kwh"] - kwh["export_kwh"], local_kwh),
        "self_sufficiency_pct": _share_pct(kwh["demand_kwh"] - kwh["import_kwh"], kwh["demand_kwh"]),
        "curtailed_pct": _share_pct(kwh["curtailed_kwh"], kwh["generation_kwh"]),
        "peak_kw": max(float(net_kw.max()), 0.0),
        **_emissions(community, unshifted_kw, import_kw, generator_kw),
    }


def _emissions(community: Community, demand_kw: Floats, import_kw: Floats, generator_kw: Floats) -> dict[str, Any]:
    """Return the CO2 emitted, and that avoided against importing the whole demand. Export earns no credit."""
    co2, grid = community.spec.co2, grid_co2(community)
    if co2 is None or grid is None:
        return {"co2_kg": None, "co2_avoided_kg": None}
    hours, fuel = community.timeline.step_hours, grid if co2.generators is None else co2.generators
    emitted_kg = hours * float((grid * import_kw + fuel * generator_kw).sum())
    return {"co2_kg": emitted_kg, "co2_avoided_kg": hours * float(grid @ demand_kw) - emitted_kg}


def _of_settlement(community: Community, settlement: Settlement) -> dict[str, Any]:
    """Return the figures of what was billed. The average price is eq. 21 of Chung and Hur."""
    members = community.members
    cleared, bills, costs_micro = settlement.cleared, settlement.bills, settlement.costs_micro()
    gains_micro = {member: bill.alone_cost_micro - costs_micro[member] for member, bill in bills.items()}

    def saving_pct(ids: list[str]) -> float | None:
        return _pct(sum(gains_micro[member] for member in ids), sum(bills[member].alone_cost_micro for member in ids))

    components_micro: Counter[str] = Counter()
    for bill in bills.values():
        components_micro.update(bill.costs_micro)
    cost_micro = sum(costs_micro.values())
    if community_micro := settlement.balances_micro().get(COMMUNITY):
        components_micro["community"] = community_micro
    # Payments between members cancel, so what is left came from the network operator.
    if outside_micro := cost_micro - components_micro.total():
        components_micro["network_operator"] = outside_micro
    sent_kwh = int(cleared.sold_wh.sum()) / WH_PER_KWH
    earned_micro = cleared.earned_micro[: len(members)].sum(dtype=float) - components_micro["export"]
    return {
        "cost": cost_micro / MICRO,
        "cost_by_component": {component: amount / MICRO for component, amount in components_micro.items()},
        "saving": sum(gains_micro.values()) / MICRO,
        "saving_pct": saving_pct(list(bills)),
        "members_gaining_pct": _pct(sum(gain > TRACE_MICRO for gain in gains_micro.values()), len(members)),
        "consumer_saving_pct": saving_pct([m.id for m in members if not (m.spec.generators or m.generation_kw.any())]),
        "sales_income": earned_micro / MICRO,
        "traded_kwh": int(cleared.bought_wh.sum()) / WH_PER_KWH,
        "mean_trade_price": cleared.paid_micro.sum(dtype=float) / MICRO / sent_kwh if sent_kwh else None,
    }


def _investment(
    community: Community, alone: Plan, designs: dict[Any, dict[str, Any]], settlement: Settlement
) -> dict[str, Any] | None:
    if (investment := community.spec.investment) is None:
        return None
    if investment.against == "grid":
        # No generation, battery or shifting; vehicles and heating run as they would alone.
        needed = [flow for asset in ASSETS if asset.is_demand for flow in asset.flows]
        net_kw = sum((flow.sign * alone.flows[flow.name] for flow in needed), community.load_kw)
        bills = grid_bills(community, net_kw.clip(0), (-net_kw).clip(0), np.zeros_like(net_kw), together=False)
        before = {component: float(cost.sum()) for component, cost in bills.items()}
    elif investment.against in designs:
        before = designs[investment.against]["cost_by_component"]
        bills = costs_by_member(community, alone)
    else:
        # A replay has no plan without the shared battery.
        return None
    after = designs[settled_design(community)]["cost_by_component"]
    savings = {name: before.get(name, 0) - cost for name, cost in after.items()}
    # Only the settled design says what each member pays, so no one's part of `p2p` is known.
    owners = {} if investment.against == "p2p" else MemberSavings(community, investment, settlement, bills).owners()
    return appraise(priced(community.spec, investment), savings, community.timeline) | {"owners": owners}
