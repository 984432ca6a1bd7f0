"""Plan a day from forecasts. A live market and a replay both do it here."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, time
from functools import cached_property

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community
from peerwatt.errors import InfeasibleError, InputError
from peerwatt.messages import Message, message
from peerwatt.operation.forecasting import Samples, by_clock
from peerwatt.schedule.limits import NetworkLimit
from peerwatt.schedule.plan import Design, Plan
from peerwatt.schedule.planner import plan_next_day
from peerwatt.schedule.state import State
from peerwatt.settlement.clearing import Terms
from peerwatt.settlement.terms import designs_with_duals, price, price_rule, reshaped, settled_design
from peerwatt.timeline import Timeline

# On the day before, unless the operator sets another.
GATE_CLOSURE = time(18)
# Well within the integers of the ledger, and of a month's sums.
_MAX_PLANNED_KW, _MAX_OPERATING_COST = 1e7, 1e11


class UnsettleableError(InputError):
    """A plan is frozen for good. One that cannot be settled would keep its month from ever being billed."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """All that a day's plan and instructions are made from."""

    # With forecasts, over the day and the next, so that stores are not run as if the world ended at midnight.
    ahead: Community
    samples: Samples
    # Where the day starts from. Some price rules also need a plan of everyone alone.
    together: State = field(default_factory=State)
    alone: State = field(default_factory=State)
    # By member, earlier in the month, for tiers.
    drawn_before_kwh: Floats | None = None
    # Beyond `network.transformer_kw`. The plan keeps to them, and instructions share them out among the meters.
    limits: tuple[NetworkLimit, ...] = ()

    @property
    def day(self) -> date:
        return self.ahead.timeline.local(0).date()

    @cached_property
    def community(self) -> Community:
        """Over the day alone."""
        return self.ahead.cut(self.ahead.timeline.days[self.day])

    @cached_property
    def repeat(self) -> Ints:
        """For each interval of both days, the one of the first day at the same clock time."""
        count = self.community.timeline.count
        following = self.ahead.timeline.cut(slice(count, None))
        return looking_ahead(np.arange(count, dtype=float)[None], self.day, following)[0].round().astype(np.int64)


@dataclass(frozen=True, eq=False)
class Planned:
    plan: Plan
    terms: Terms
    # What the day leaves. `alone` is None unless the price rule needed it.
    together: State
    alone: State | None


def looking_ahead(rows: Floats, day: date, following: Timeline) -> Floats:
    """A day's rows, followed by the same at the clock times of the next day."""
    return np.hstack([rows, by_clock(rows, day, following)])


def series_ahead(
    series: Mapping[str, Floats], published: Mapping[str, Floats], day: date, following: Timeline
) -> dict[str, Floats]:
    """A day's prices, followed by the next day's where those are `published`, and else by the same again."""
    return {
        name: np.concatenate([values, published[name]])
        if name in published
        else looking_ahead(values[None], day, following)[0]
        for name, values in series.items()
    }


def plan_ahead(outlook: Outlook) -> tuple[Outlook, Planned]:
    """The plan, and the outlook that it is for: one member's impossible forecast must not cost everyone the day."""
    try:
        return outlook, _planned(outlook)
    except InfeasibleError:
        ahead, notes = _within_connections(outlook.ahead)
        if not notes:
            raise
    outlook = replace(outlook, ahead=ahead)
    planned = _planned(outlook)
    return outlook, replace(planned, plan=replace(planned.plan, warnings=(*notes, *planned.plan.warnings)))


def _planned(outlook: Outlook) -> Planned:
    community, design = outlook.community, settled_design(outlook.community)
    duals = designs_with_duals(community, price_rule(community))

    def next_day(design: Design, state: State) -> tuple[Plan, State]:
        keep, limits = community.timeline.count, outlook.limits
        return plan_next_day(outlook.ahead, design, state, keep=keep, duals=design in duals, limits=limits)

    plan, together = next_day(design, outlook.together)
    plan_alone, alone = next_day("alone", outlook.alone) if "alone" in duals else (None, None)
    _require_settleable(plan)
    plan = reshaped(community, plan)
    return Planned(plan, price(community, plan, plan_alone, None, outlook.drawn_before_kwh).terms, together, alone)


def _within_connections(community: Community) -> tuple[Community, list[Message]]:
    """Forecasts cut to what each connection carries with no help from the member's assets."""
    members, cut = [], []
    for member in community.members:
        limit_kw = np.inf if member.spec.connection_kw is None else member.spec.connection_kw
        outlet_kw = np.inf if member.tariff.spec.export_limit_kw is None else member.tariff.spec.export_limit_kw
        outlet_kw = min(outlet_kw, np.inf if member.spec.feed_in_limit_kw is None else member.spec.feed_in_limit_kw)
        load_kw = np.minimum(member.load_kw, member.generation_kw + limit_kw)
        most_kw = np.inf if member.spec.curtail else load_kw + min(limit_kw, outlet_kw)
        generation_kw = np.minimum(member.generation_kw, most_kw)
        if (load_kw < member.load_kw).any() or (generation_kw < member.generation_kw).any():
            cut.append(message("day_ahead.forecast_cut", member=member.id))
        members.append(replace(member, load_kw=load_kw, generation_kw=generation_kw))
    return replace(community, members=tuple(members)), cut


def _require_settleable(plan: Plan) -> None:
    flows_kw = np.array([plan.import_kw, plan.export_kw, plan.buy_kw, plan.sell_kw]).max(axis=(0, 2))
    beyond = (flows_kw > _MAX_PLANNED_KW) | (abs(plan.operating_cost).sum(axis=1) > _MAX_OPERATING_COST)
    if beyond.any():
        party = plan.parties[int(beyond.argmax())]
        raise UnsettleableError(message("day_ahead.too_large", member=party))
