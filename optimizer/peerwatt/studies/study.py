"""One way through: community → schedule → price → settle."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from peerwatt.billing.documents import DocumentSet
from peerwatt.community.model import Community
from peerwatt.community.purchases import purchase_notes
from peerwatt.community.solver_options import SolverOptions
from peerwatt.community.spec import NO_TARIFF
from peerwatt.errors import InfeasibleError, InputError, suggest
from peerwatt.outages.outcome import FaultOutcome, through_faults
from peerwatt.pace import Advance, in_percent, unwatched
from peerwatt.pricing import RULES
from peerwatt.pricing.own import OWN, Volumes
from peerwatt.pricing.trading import Pairs
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.plan import Design, Plan
from peerwatt.schedule.planner import plan_designs
from peerwatt.settlement.clearing import clear
from peerwatt.settlement.hindsight import alone_by_meters
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.settlement.model import Settlement
from peerwatt.settlement.notes import sharing_notes, unshared_notes, unshared_wh
from peerwatt.settlement.terms import (
    Priced,
    designs_with_duals,
    price,
    price_rule,
    readings_of,
    reshaped,
    settled_design,
)
from peerwatt.studies import tables
from peerwatt.studies.findings import Findings, findings
from peerwatt.studies.indicators import indicators
from peerwatt.studies.network import NetworkFindings, network_findings
from peerwatt.studies.replay_costs import ReplayCosts
from peerwatt.studies.run_billing import account_balances, bill_run, document_totals

if TYPE_CHECKING:
    from pandas import DataFrame

    from peerwatt.schedule.methods.exact import ExactModel

RESULT_FORMAT_VERSION = 1
Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Study:
    """A community scheduled under each design, and settled under the last. `result()` gives the figures."""

    community: Community
    # As made, before any fault.
    plans: dict[Design, Plan]
    settlement: Settlement
    pairs: Pairs | None = None
    faults: FaultOutcome | None = None
    findings: Findings | None = None
    # After planning day by day: what each design would have cost with the whole future known.
    foresight_costs: dict[Design, float] = field(default_factory=dict)
    rolling: bool = False
    # Only of a replay, whose settled plan is what happened.
    replay: ReplayCosts | None = None
    # What each member is sent, for each billing period.
    documents: tuple[DocumentSet, ...] = ()
    network: NetworkFindings | None = None

    @property
    def plan(self) -> Plan:
        """The settled design's, as delivered."""
        return self.faults.settled if self.faults else self.plans[settled_design(self.community)]

    @property
    def assumes_foresight(self) -> bool:
        """Whether the bills rest on a plan that knew load and generation in advance."""
        community = self.community
        steered = community.spec.shared_storage or any(member.spec.flexible for member in community.members)
        foreseen = community.market.rule.only_planned and any(member.metered_kw is None for member in community.members)
        return self.replay is None and bool(steered or foreseen)

    @cached_property
    def total_costs(self) -> dict[Design, float]:
        return {design: total_cost(self.community, plan) for design, plan in self.plans.items()}

    @property
    def warnings(self) -> list[str]:
        found = [*self.community.notes, *self.plan.warnings, *purchase_notes(self.community)]
        found += sharing_notes(self.community, self.settlement.cleared)
        found += unshared_notes(self.community, self.settlement.terms, self.settlement.cleared)
        if self.rolling and not self.foresight_costs:
            found.append(
                "No schedule meets every target level, so there is no cost of perfect foresight to compare with."
            )
        if count := sum(member.tariff == NO_TARIFF for member in self.community.spec.members):
            found.append(
                f"{count:,} of the members have no supplier's tariff. Their costs leave out the grid, their savings "
                "are not known, and the guarantee does not cover them."
            )
        if uncovered := round(self.settlement.uncovered_micro / MICRO, 2):
            found.append(
                f"The gains do not cover the losses: members still pay {uncovered:,.2f} {self.community.spec.currency} "
                "more than alone."
            )
        return found

    def members(self) -> "DataFrame":
        """Return each member's costs, energy and balance. Needs pandas."""
        return tables.members_frame(self.result()["members"])

    def schedule(self) -> "DataFrame":
        """Return the rows of schedule.csv, by time and member. Needs pandas."""
        columns = tables.schedule_columns(self.community, self.plan, self.faults.shed_kw if self.faults else None)
        return tables.by_interval(self.community.timeline, self.plan.parties, columns)

    def trades(self) -> "DataFrame":
        """Return the rows of trades.csv, by time and member. Needs pandas."""
        return tables.trades_frame(self.community.timeline, self.settlement.terms.parties, self.settlement.cleared)

    def __repr__(self) -> str:
        return f"<Study of {self.community!r}>"

    def _repr_html_(self) -> str | None:
        """Show the report in a notebook. The platform makes it, and the library knows that only as a plugin."""
        return next((view.load()(self) for view in entry_points(group="peerwatt", name="notebook_report")), None)

    def result(self) -> dict[str, Any]:
        """The figures of result.json, short of the ledger's: money in currency, energy in kWh."""
        spec, timeline, settlement = self.community.spec, self.community.timeline, self.settlement
        balances_micro, costs_micro = settlement.balances_micro(), settlement.costs_micro()
        bought_wh, sold_wh = (
            wh.sum(axis=1).tolist() for wh in (settlement.cleared.bought_wh, settlement.cleared.sold_wh)
        )
        documents = document_totals(self.documents, self.community.member_ids)
        designs: dict[str, dict[str, Any]] = {
            design: {
                "total_cost": round(cost, 6),
                "gap": None if (gap := self.plans[design].gap) is None else round(gap, 6),
                "method": self.plans[design].method,
                "solver": self.plans[design].solver,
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
            "assumes_foresight": self.assumes_foresight,
            **({"replay": self.replay.result(), "saving": self.replay.saving()} if self.replay else {}),
            "designs": designs,
            "members": {
                member: {
                    "alone_cost": bill.alone_cost_micro / MICRO,
                    "cost": costs_micro[member] / MICRO,
                    "bought_kwh": bought_wh[row] / WH_PER_KWH,
                    "sold_kwh": sold_wh[row] / WH_PER_KWH,
                    "balance": balances_micro[member] / MICRO,
                    "estimated_intervals": bill.estimated_intervals,
                    "documents": documents[member],
                    **(self.replay.member_result(member) if self.replay else {}),
                }
                for row, (member, bill) in enumerate(settlement.bills.items())
            },
            "accounts": account_balances(settlement),
            "unshared_kwh": unshared_wh(settlement.terms, settlement.cleared) / WH_PER_KWH,
            "guarantee": {"applies": spec.market.no_worse_off, "uncovered": settlement.uncovered_micro / MICRO},
            "indicators": indicators(self.community, self.plans, settlement),
            **({"resilience": self.faults.result()} if self.faults else {}),
            **(self.findings.result() if self.findings else {}),
            **({"network": self.network.result()} if self.network else {}),
            "warnings": self.warnings,
        }


def run_study(
    community: Community,
    *,
    pricing: str | Callable[[Volumes], ArrayLike] | None = None,
    rolling: bool = False,
    progress: Progress | None = None,
    method: str = "auto",
    solver: str | None = None,
    time_limit_s: float | None = None,
    gap: float | None = None,
    extend: "Callable[[ExactModel], None] | None" = None,
) -> Study:
    """Schedule, price and settle a community.

    `pricing` replaces the file's price rule: a rule's name, or a function of `Volumes`. `rolling` plans each day with
    one day's look-ahead, instead of knowing the whole future. `progress` is told of each long step as it starts.

    The search for each plan stops after `time_limit_s`, or once it is within the share `gap` of its lower bound.
    `method="exact"` hands the whole model to cvxpy and to `solver`, after `extend` has added to each design's model.
    """
    community = replace(community, solver_options=SolverOptions(method, solver, time_limit_s, gap, extend))
    if callable(pricing):
        community = replace(community.with_market(pricing=OWN), own_price_rule=pricing)
    elif pricing is not None:
        if pricing not in RULES:
            raise InputError(f"there is no price rule '{pricing}'{suggest(str(pricing), RULES)}")
        community = community.with_market(pricing=pricing)
    duals, design = designs_with_duals(community, price_rule(community)), settled_design(community)
    plans = plan_designs(community, duals=duals, rolling=rolling, progress=progress)
    foresight_costs: dict[Design, float] = {}
    if rolling:
        with suppress(InfeasibleError):
            foreseen = plan_designs(community, progress=progress)
            foresight_costs = {name: total_cost(community, plan) for name, plan in foreseen.items()}
    advance = in_percent(progress or unwatched, "settling")
    found = findings(community, plans[design], lambda other: plan_designs(other, [design], rolling=rolling)[design])
    # Settlement solves problems of its own, such as one member's day, for which no extension was written.
    study = settle_plans(replace(community, solver_options=SolverOptions()), plans, advance=advance)
    network = network_findings(community, study.plans, study.plan, rolling=rolling)
    return replace(study, findings=found, network=network, foresight_costs=foresight_costs, rolling=rolling)


def settle_plans(
    community: Community, plans: dict[Design, Plan], priced: Priced | None = None, *, advance: Advance = unwatched
) -> Study:
    """Settle schedules that are already made, as the file's faults let them be delivered.

    They are priced here, unless they come with their terms in `priced`.
    """
    design = settled_design(community)
    plans = plans if priced else plans | {design: reshaped(community, plans[design])}
    faults = through_faults(community, plans["alone"], plans[design]) if community.spec.faults else None
    plan, alone = (faults.settled, faults.alone) if faults else (plans[design], plans["alone"])
    readings = readings_of(community, plan)
    advance(0.1)
    priced = priced or price(community, plan, alone, readings)
    advance(0.5)
    cleared = clear(priced.terms, priced.readings or readings)
    advance(0.65)
    alone = alone_by_meters(community, plan, alone)
    settlement, documents = bill_run(community, plan, alone, priced.terms, cleared, faults)
    return Study(community, plans, settlement, priced.pairs, faults, documents=documents)
