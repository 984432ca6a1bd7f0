"""What a community would have saved without knowing the future."""

from dataclasses import replace
from datetime import date

import numpy as np

from peerwatt.community.model import Community
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InfeasibleError, InputError
from peerwatt.operation.playback import play_days
from peerwatt.operation.terms_by_readings import priced_by_readings
from peerwatt.operation.unsteered import costs_alone_micro, unsteered_costs_micro, unsteered_plan
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.planner import plan_for, plan_next_day
from peerwatt.schedule.state import State
from peerwatt.settlement.clearing import Terms, clear
from peerwatt.settlement.hindsight import alone_with_hindsight, as_metered, is_steered
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.settlement.shared_battery import through_owners
from peerwatt.settlement.terms import Priced, price, price_rule, readings_of, settled_design
from peerwatt.studies.network import network_findings
from peerwatt.studies.replay_costs import ReplayCosts
from peerwatt.studies.run_billing import billing_periods
from peerwatt.studies.study import Progress, Study, settle_plans

_ENOUGH_HISTORY_DAYS = 8


def replay_study(community: Community, first_day: date, *, progress: Progress | None = None) -> Study:
    """Play a community's load and generation from `first_day` on as a live market would, and settle what results.

    The days before it are history. `progress` is told of each long step as it starts.
    """
    tell = progress or (lambda _: None)
    notes = _check(community, first_day)
    whole = replace(community, members=tuple(replace(member, metered_kw=None) for member in community.members))
    days = play_days(whole, first_day, tell)
    community = whole.cut(slice(whole.timeline.days[first_day].start, None))
    community, happened = replace(community, notes=(*community.notes, *notes)), Plan.joined([d.happened for d in days])

    tell("settling")
    if community.market.rule.planned:
        priced = Priced(_joined([day.terms for day in days]), None)
    else:
        priced = priced_by_readings(community, happened, readings_of(community, happened))
    happened = _traded(community, happened, priced)
    alone = Plan.joined([_alone(community.cut(span), happened.cut(span)) for _, span in billing_periods(community)])
    study = settle_plans(community, {"alone": alone, happened.design: happened}, priced)

    tell("scheduling with perfect foresight")
    try:
        perfect = _with_foresight(community)
    except InfeasibleError:
        perfect_cost = network = None
    else:
        perfect_cost = total_cost(community, perfect)
        # Voltages and loadings are those that happened. What the limits cost is known only with foresight.
        network = network_findings(community, {"alone": alone, perfect.design: perfect}, study.plan)
    unsteered = unsteered_plan(community, State())
    costs = ReplayCosts(
        total_cost(community, replace(unsteered, design="alone")),
        _shared_cost(community, unsteered),
        total_cost(community, happened),
        perfect_cost,
        *_saving_micro(study, unsteered),
    )
    return replace(study, replay=costs, network=network)


def _check(community: Community, first_day: date) -> list[str]:
    """Returns what the user should know."""
    timeline, days = community.timeline, list(community.timeline.days)
    earliest = days[0] if timeline.minute_of_day[0] == 0 else days[min(1, len(days) - 1)]
    if not earliest <= first_day <= days[-1] or timeline.minute_of_day[timeline.days[first_day].start] > 60:
        raise InputError(
            f"{community.source}: a replay cannot start on {first_day}; the data run from {timeline.labels[0]} to "
            f"{timeline.local(timeline.count).isoformat()}"
        )
    if community.market.rule.from_network_operator:
        raise InputError(
            f"{community.source}: market.allocation is official, which holds only for the flows that were metered; "
            'to replay, set it to "proportional"'
        )
    price_rule(community)
    if (history_days := (first_day - earliest).days) >= _ENOUGH_HISTORY_DAYS:
        return []
    return [f"Only {history_days} days come before the replay, so its first forecasts are poor. Give it three weeks."]


def _joined(days: list[Terms]) -> Terms:
    names = [name for name, value in vars(days[0]).items() if isinstance(value, np.ndarray)]
    return replace(days[0], **{name: np.hstack([getattr(terms, name) for terms in days]) for name in names})  # type: ignore[arg-type]


def _traded(community: Community, happened: Plan, priced: Priced) -> Plan:
    """Split each meter's flow between the pool and the grid, as the suppliers bill it."""
    cleared = through_owners(community, clear(priced.terms, priced.readings or readings_of(community, happened)))
    pool_kw = (cleared.bought_wh - cleared.sold_wh) / WH_PER_KWH / community.timeline.step_hours
    net_kw = happened.net_kw
    # Whole Wh must not leave a flow to the grid that runs against the meter's.
    grid_kw = np.where(cleared.grid_wh == 0, 0, net_kw - pool_kw)
    pool_kw = net_kw - grid_kw
    return happened.with_arrays(
        import_kw=grid_kw.clip(0), export_kw=(-grid_kw).clip(0), buy_kw=pool_kw.clip(0), sell_kw=(-pool_kw).clip(0)
    )


def _alone(community: Community, happened: Plan) -> Plan:
    net_kw = happened.net_kw[: len(community.members)]
    steered = is_steered(community, happened)
    return alone_with_hindsight(community, happened, net_kw, steered, as_metered(community, net_kw))


def _with_foresight(community: Community) -> Plan:
    """A run's batteries must end as full as they began. Nothing asks that of a replay's, and so not of these."""
    design, spec = settled_design(community), community.spec
    owned = dict(
        zip(community.parties, [*(m.spec.battery for m in community.members), spec.shared_storage], strict=False)
    )
    charged = {
        party: battery for party, battery in owned.items() if battery and (battery.initial_soc or 0) > battery.min_soc
    }
    if not charged:
        return plan_for(community, design)
    free = owned | {party: battery.model_copy(update={"initial_soc": None}) for party, battery in charged.items()}
    members = tuple(replace(m, spec=m.spec.model_copy(update={"battery": free[m.id]})) for m in community.members)
    freed = replace(
        community, members=members, spec=spec.model_copy(update={"shared_storage": free.get(SHARED_STORAGE)})
    )
    start = State().with_levels({party: {"battery_kwh": battery.initial_kwh} for party, battery in charged.items()})
    return plan_next_day(freed, design, start, keep=community.timeline.count, open_ended=False)[0]


def _saving_micro(study: Study, unsteered: Plan) -> tuple[int, dict[str, int], int]:
    """Return the parts of the saving that `ReplayCosts` holds."""
    community, settlement = study.community, study.settlement
    alone_micro = np.array([settlement.bills[member].alone_cost_micro for member in community.member_ids])
    # Unsteered too, but cars take only what they took in the replay, and batteries end at its levels.
    same_energy_micro = unsteered_costs_micro(community, study.plan, study.plan.net_kw[: len(alone_micro)])
    own_micro = same_energy_micro - alone_micro
    stored_micro = same_energy_micro - costs_alone_micro(community, unsteered)
    return (
        int(alone_micro.sum()) - sum(settlement.costs_micro().values()),
        dict(zip(community.member_ids, own_micro.tolist(), strict=True)),
        int(stored_micro.sum()),
    )


def _shared_cost(community: Community, happened: Plan) -> float:
    """Return the cost of these flows if they are shared by the meters."""
    allocation = "proportional" if community.market.rule.planned else community.market.allocation
    # The price rule moves money between members only, so any serves.
    sharing = community.with_market(allocation=allocation, pricing="mid-market")
    shared = _traded(sharing, happened, price(sharing, happened, None, readings_of(sharing, happened)))
    return total_cost(community, shared)
