"""The price rules side by side."""

from typing import Any

from peerwatt.community.model import Community
from peerwatt.pricing import RULES
from peerwatt.schedule.planner import plan_designs
from peerwatt.settlement.integers import MICRO, TRACE_MICRO
from peerwatt.settlement.terms import designs_with_duals
from peerwatt.settlement.transfers import FEE, GUARANTEE
from peerwatt.studies.study import Progress, settle_plans


def compare_rules(community: Community, *, progress: Progress | None = None) -> dict[str, Any]:
    """Settle one schedule under every price rule that applies. `progress` is told of each long step as it starts.

    Returns `alone_cost` by member; `rules`, each with `cost` and `cost_without_guarantee` by member and the members
    who `would_lose` without the guarantee; and the rules `skipped`, each with the reason. Money is in currency.
    """
    skipped = {name: cause for name, rule in RULES.items() if (cause := rule.obstacle(community))}
    names = [name for name in RULES if name not in skipped]
    duals = sorted({design for name in names for design in designs_with_duals(community, RULES[name])})
    plans = plan_designs(community, duals=duals, progress=progress)
    rules: dict[str, Any] = {}
    alone_micro: dict[str, int] = {}
    for name in names:
        if progress:
            progress(f"settling at {name}")
        settlement = settle_plans(community.with_market(pricing=name), plans).settlement
        alone_micro = {member: bill.alone_cost_micro for member, bill in settlement.bills.items()}
        moved_micro = settlement.moved_micro(GUARANTEE)
        costs_micro = settlement.costs_micro()
        bare_micro = {member: cost + moved_micro[member] for member, cost in costs_micro.items()}
        # Fees lie outside the guarantee.
        fees_micro = settlement.moved_micro(FEE)
        rules[name] = {
            "cost": _in_currency(costs_micro),
            "cost_without_guarantee": _in_currency(bare_micro),
            "would_lose": [m for m, cost in bare_micro.items() if cost + fees_micro[m] > alone_micro[m] + TRACE_MICRO],
        }
    currency = community.spec.currency
    return {"currency": currency, "alone_cost": _in_currency(alone_micro), "rules": rules, "skipped": skipped}


def _in_currency(amounts_micro: dict[str, int]) -> dict[str, float]:
    return {member: amount / MICRO for member, amount in amounts_micro.items()}
