"""What a run says about its zone, its batteries' wear and its reserve."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community
from peerwatt.schedule.equipment import NOISE, Equipment
from peerwatt.schedule.fault_segments import Condition
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.reserve import warned
from peerwatt.schedule.zone.priority import high_tariff, joining_order
from peerwatt.schedule.zone.wear import WearModel, least_wear, one_by_one
from peerwatt.settlement.zone_shares import carbon_saved_kg
from peerwatt.studies.outage_trials import half_hours, spread_over, try_faults

# The figures rest on this many days at most, spread over the run.
MAX_DAYS = 12
COUPLINGS = 20


@dataclass(frozen=True, eq=False)
class ZoneFinding:
    """The order in which parties join the zone, how many it supplies, and the carbon that it saves."""

    order: tuple[str, ...]  # on the first day
    # How many of each class the zone carries, by interval.
    sizes: dict[str, Ints]
    carbon_saved_kg: float


@dataclass(frozen=True, eq=False)
class WearFinding:
    """Cycle loss per kWh delivered, as a share saved against discharging one by one."""

    days: int
    saved_pct: float
    # With no regard for whose battery serves whom, as in the paper.
    optimum_saved_pct: float
    saved_pct_by_battery: dict[str, float]
    # One battery's discharge on the day of most use, shared and one by one.
    sample_battery: str
    sample_day: slice
    sample_kw: tuple[Floats, Floats]


@dataclass(frozen=True)
class ReserveFinding:
    """Losses are means over a transformer fault of `hours`, tried at every half-hour at which the reserve is held."""

    hours: float
    days_held: int
    cost: float
    faults_tried: int
    energy_lost_kwh: float
    energy_lost_without_kwh: float
    essential_lost_kwh: float
    essential_lost_without_kwh: float
    compensation: float
    compensation_without: float


@dataclass(frozen=True, eq=False)
class Findings:
    """A run's findings. One that does not apply to the community is None."""

    currency: str
    zone: ZoneFinding | None = None
    wear: WearFinding | None = None
    reserve: ReserveFinding | None = None

    def result(self) -> dict[str, Any]:
        """Return the findings as top-level keys of result.json."""
        found: dict[str, Any] = {}
        if zone := self.zone:
            found["zone"] = {
                "order": list(zone.order),
                "largest": int(np.sum(list(zone.sizes.values()), axis=0).max()),
                "carbon_saved_kg": round(zone.carbon_saved_kg, 3),
            }
        if wear := self.wear:
            found["wear"] = {
                "days": wear.days,
                "cycle_loss_saved_pct": round(wear.saved_pct, 3),
                "optimum_saved_pct": round(wear.optimum_saved_pct, 3),
                "batteries": {party: round(pct, 3) for party, pct in wear.saved_pct_by_battery.items()},
            }
        if self.reserve:
            found["reserve"] = {name: round(value, 6) for name, value in asdict(self.reserve).items()}
        return found

    def summary(self) -> list[str]:
        """Return the findings on wear and reserve as lines for the terminal."""
        lines = []
        if wear := self.wear:
            lines.append(
                f"Wear: this plan saves {wear.saved_pct:.1f} % of the cycle loss of discharging one by one; "
                f"the most that could be saved is {wear.optimum_saved_pct:.1f} %."
            )
        if reserve := self.reserve:
            lines.append(
                f"Reserve: it costs {reserve.cost:,.2f} {self.currency}. A fault of {reserve.hours:g} h loses "
                f"{reserve.energy_lost_kwh:,.1f} kWh on average instead of {reserve.energy_lost_without_kwh:,.1f}, "
                f"of essential load {reserve.essential_lost_kwh:,.1f} instead of "
                f"{reserve.essential_lost_without_kwh:,.1f}."
            )
        return lines


def findings(community: Community, settled: Plan, replan: Callable[[Community], Plan]) -> Findings:
    """Work out the findings that apply to a community.

    `settled` is the plan before faults, and `replan` makes the same design's plan for another community.
    """
    zoned = community.market.rule.zone_dispatch
    return Findings(
        community.spec.currency,
        zone_finding(community, settled) if zoned else None,
        wear_finding(community, settled) if zoned or "wear" in community.spec.model_fields_set else None,
        reserve_finding(community, settled, replan),
    )


def zone_finding(community: Community, plan: Plan) -> ZoneFinding:
    """Count the parties that import nothing in each high-tariff interval, by class."""
    equipment, high = Equipment.of(community, plan.design), high_tariff(community)
    order = joining_order(community, equipment, Condition.of((), len(plan.parties)), high, 0)
    carried, owner = high & (plan.import_kw <= 1e-6), equipment.capacity_kwh > 0
    classes = {
        "battery owners": owner & ~equipment.shared,
        "other members": ~owner & equipment.inside,
        "outside users": ~equipment.inside,
    }
    return ZoneFinding(
        tuple(plan.parties[row] for row in order),
        {name: carried[rows].sum(axis=0) for name, rows in classes.items() if rows.any()},
        float(carbon_saved_kg(community, plan).sum()),
    )


def wear_finding(community: Community, plan: Plan, couplings: int = COUPLINGS) -> WearFinding | None:
    """Set the plan's discharge against the least-wear split of the same power, and against one-by-one discharging."""
    equipment, timeline = Equipment.of(community, plan.design), community.timeline
    rows = np.flatnonzero(plan.discharge_kw.max(axis=1) > NOISE)
    if len(rows) < 2 or plan.sell_kw[rows].max() <= NOISE:
        return None
    model, generation_kw = WearModel.of(community, equipment, rows), equipment.by_party(community.generation_kw)
    days = [span for span in timeline.days.values() if plan.discharge_kw[:, span].max() > NOISE]
    days = spread_over(days, MAX_DAYS)
    busiest = max(days, key=lambda span: plan.discharge_kw[:, span].sum())
    loss, delivered = np.zeros((2, 3, len(rows)))  # as planned, at the optimum, one by one
    for span in days:
        planned_kw = plan.discharge_kw[rows, span].T.clip(0)
        hours = np.full(len(planned_kw), timeline.step_hours)
        high_kw = np.maximum(equipment.discharge_limit_kw(generation_kw[:, span].T)[:, rows], planned_kw)
        high_kw *= plan.charge_kw[rows, span].T <= NOISE
        unused_kwh = (plan.stored_kwh[:, span].min(axis=1) - equipment.min_kwh) * equipment.discharge_efficiency
        if community.market.rule.zone_dispatch:  # it is full when the high tariff starts, so only the end counts
            last = span.start + np.flatnonzero(planned_kw.sum(axis=1) > NOISE)[-1]
            unused_kwh = (plan.stored_kwh[:, last] - equipment.min_kwh) * equipment.discharge_efficiency
        budget_kwh = hours @ planned_kw + unused_kwh[rows].clip(0)
        sold_kw = np.minimum(planned_kw, plan.sell_kw[rows, span].T)
        buy_kw = plan.buy_kw[plan.buy_kw[:, span].any(axis=1), span].T
        wanted_kw = buy_kw * (sold_kw.sum(axis=1) / np.maximum(buy_kw.sum(axis=1), NOISE))[:, None]
        singly_kw = one_by_one(planned_kw - sold_kw, wanted_kw, high_kw, budget_kwh, hours, couplings)
        best_kw = least_wear(model, planned_kw, np.zeros_like(high_kw), high_kw, budget_kwh, hours)
        for way, flows_kw in enumerate((planned_kw[None], best_kw[None], singly_kw)):
            loss[way] += model.loss_pct(flows_kw, hours).mean(axis=0)
            delivered[way] += (hours @ flows_kw).mean(axis=0)
        if span == busiest:
            sample = int(planned_kw.sum(axis=0).argmax())
            sample_kw = planned_kw[:, sample], singly_kw[0, :, sample]
    overall = loss @ model.price / delivered.sum(axis=1)
    each = loss / np.maximum(delivered, NOISE)
    return WearFinding(
        len(days),
        float(100 - 100 * overall[0] / overall[2]),
        float(100 - 100 * overall[1] / overall[2]),
        {plan.parties[row]: float(100 - 100 * each[0, i] / each[2, i]) for i, row in enumerate(rows) if each[2, i] > 0},
        plan.parties[rows[sample]],
        busiest,
        sample_kw,
    )


def reserve_finding(community: Community, plan: Plan, replan: Callable[[Community], Plan]) -> ReserveFinding | None:
    """Compare cost and fault losses with the reserve and without it. Return None if none is ever held."""
    reserve, held, timeline = community.spec.reserve, warned(community), community.timeline
    if reserve is None or not held.any():
        return None
    unreserved = replan(replace(community, spec=community.spec.model_copy(update={"reserve": None})))
    days = [span for span in timeline.days.values() if held[span.start]]
    minutes = min(max(round(60 * reserve.hours), 1), (timeline.count - days[0].start) * timeline.step_minutes)
    starts_s = half_hours(timeline, spread_over(days, MAX_DAYS), minutes)
    with_it, without = (try_faults(community, tried, starts_s, minutes) for tried in (plan, unreserved))
    return ReserveFinding(
        reserve.hours,
        len(days),
        total_cost(community, plan) - total_cost(community, unreserved),
        len(starts_s),
        *(
            float(getattr(trials, name).mean())
            for name in ("energy_lost_kwh", "essential_lost_kwh", "compensation")
            for trials in (with_it, without)
        ),
    )
