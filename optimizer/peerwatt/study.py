"""One way through: community → schedule → price → settle."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from peerwatt.billing import total_cost
from peerwatt.community.model import Community
from peerwatt.errors import InfeasibleError, InputError, suggest
from peerwatt.plan import Design, Plan
from peerwatt.pricing import RULES
from peerwatt.pricing.trading import Pairs
from peerwatt.schedule import schedule_designs
from peerwatt.settlement.clearing import clear
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.settlement.model import Settlement
from peerwatt.settlement.settle import settle
from peerwatt.settlement.terms import designs_with_duals, metered_wh, price, price_rule, reshaped, settled_design

RESULT_FORMAT_VERSION = 1
Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Study:
    """A community scheduled under each design, and settled under the last. `result()` gives the figures."""

    community: Community
    plans: dict[Design, Plan]
    settlement: Settlement
    pairs: Pairs | None = None
    # After planning day by day: what each design would have cost with the whole future known.
    foresight_costs: dict[Design, float] = field(default_factory=dict)
    rolling: bool = False

    @property
    def plan(self) -> Plan:
        """The settled design's."""
        return self.plans[settled_design(self.community)]

    @cached_property
    def total_costs(self) -> dict[Design, float]:
        return {design: total_cost(self.community, plan) for design, plan in self.plans.items()}

    @property
    def warnings(self) -> list[str]:
        found = [*self.community.notes, *self.plan.warnings]
        if self.rolling and not self.foresight_costs:
            found.append("No schedule meets every wish, so there is no cost of perfect foresight to compare with.")
        if uncovered := round(self.settlement.uncovered_micro / MICRO, 2):
            found.append(
                f"The gains do not cover the losses: members still pay {uncovered:,.2f} {self.community.spec.currency} "
                "more than alone."
            )
        return found

    def result(self) -> dict[str, Any]:
        """The figures of result.json, short of the ledger's: money in currency, energy in kWh."""
        spec, timeline, settlement = self.community.spec, self.community.timeline, self.settlement
        balances_micro, costs_micro = settlement.balances_micro(), settlement.costs_micro()
        bought_wh, sold_wh = (
            wh.sum(axis=1).tolist() for wh in (settlement.cleared.bought_wh, settlement.cleared.sold_wh)
        )
        designs: dict[str, dict[str, Any]] = {
            design: {
                "total_cost": round(cost, 6),
                "gap": None if (gap := self.plans[design].gap) is None else round(gap, 6),
            }
            for design, cost in self.total_costs.items()
        }
        for design, cost in self.foresight_costs.items():
            designs[design]["perfect_foresight_cost"] = round(cost, 6)
        return {
            "format_version": RESULT_FORMAT_VERSION,
            "name": spec.name,
            "currency": spec.currency,
            "start": timeline.local(0).isoformat(),
            "end": timeline.local(timeline.count).isoformat(),
            "step_minutes": timeline.step_minutes,
            "pricing": spec.market.pricing,
            "allocation": spec.market.allocation,
            "rolling": self.rolling,
            "designs": designs,
            "members": {
                member: {
                    "alone_cost": bill.alone_cost_micro / MICRO,
                    "cost": costs_micro[member] / MICRO,
                    "bought_kwh": bought_wh[row] / WH_PER_KWH,
                    "sold_kwh": sold_wh[row] / WH_PER_KWH,
                    "balance": balances_micro[member] / MICRO,
                    "estimated_intervals": bill.estimated_intervals,
                }
                for row, (member, bill) in enumerate(settlement.bills.items())
            },
            "guarantee": {"applies": spec.market.no_worse_off, "uncovered": settlement.uncovered_micro / MICRO},
            "warnings": self.warnings,
        }


def run_study(
    community: Community, *, pricing: str | None = None, rolling: bool = False, progress: Progress | None = None
) -> Study:
    """Schedule, price and settle a community.

    `pricing` replaces the file's price rule. `rolling` plans each day with one day's look-ahead, instead of knowing
    the whole future. `progress` is told of each long step as it starts.
    """
    if pricing is not None:
        if pricing not in RULES:
            raise InputError(f"there is no price rule '{pricing}'{suggest(pricing, RULES)}")
        community = community.with_market(pricing=pricing)
    duals = designs_with_duals(community, price_rule(community))
    plans = plan_designs(community, duals, rolling, progress)
    foresight_costs: dict[Design, float] = {}
    if rolling:
        try:
            foreseen = plan_designs(community, (), False, progress)
        except InfeasibleError:
            foreseen = {}
        foresight_costs = {design: total_cost(community, plan) for design, plan in foreseen.items()}
    if progress:
        progress("settling")
    return settle_plans(community, plans, foresight_costs=foresight_costs, rolling=rolling)


def plan_designs(
    community: Community, duals: Sequence[Design], rolling: bool, progress: Progress | None
) -> dict[Design, Plan]:
    designs: list[Design] = ["alone", "p2p", "p2p_storage"] if community.spec.shared_storage else ["alone", "p2p"]
    return schedule_designs(community, designs, duals=tuple(duals), rolling=rolling, progress=progress)


def settle_plans(community: Community, plans: dict[Design, Plan], **details: Any) -> Study:
    """Price and settle schedules that are already made."""
    design = settled_design(community)
    plan, alone = reshaped(community, plans[design]), plans["alone"]
    readings_wh = metered_wh(community, plan)
    priced = price(community, plan, alone, readings_wh)
    settlement = settle(community, plan, alone, priced.terms, clear(priced.terms, readings_wh))
    return Study(community, plans | {design: plan}, settlement, priced.pairs, **details)
