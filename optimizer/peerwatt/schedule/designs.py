"""Plans for a whole run, or for one day after another."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.pace import Pace, Parts, unwatched
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.limits import NetworkLimit, with_overloads
from peerwatt.schedule.methods.within_limits import Solved, solve_within
from peerwatt.schedule.model.carry import state_after
from peerwatt.schedule.model.passive import no_flows, place
from peerwatt.schedule.model.problem import Problem, build_problem
from peerwatt.schedule.model.shortfalls import Breach, fit_forecast, missed_soft_constraints
from peerwatt.schedule.plan import PLAN_ARRAYS, Design, Plan
from peerwatt.schedule.state import State
from peerwatt.threads import in_parallel

_ORDER: tuple[Design, ...] = ("alone", "p2p", "p2p_storage")
# How long each takes, roughly, against the others.
_EFFORT: dict[Design, float] = {"alone": 1, "p2p": 5, "p2p_storage": 6}


def schedule(community: Community, design: Design, *, duals: bool = False, reserve_kwh: Floats | None = None) -> Plan:
    """Return the cheapest plan of one design, with the whole run known in advance.

    `reserve_kwh`, party × interval, is a floor that batteries keep to as far as they can. Raises `InfeasibleError`
    where no plan is physically possible.
    """
    return schedule_designs(community, [design], duals=[design] if duals else [], reserve_kwh=reserve_kwh)[design]


def schedule_designs(
    community: Community,
    designs: Iterable[Design],
    *,
    duals: Collection[Design] = (),
    reserve_kwh: Floats | None = None,
    limits: Sequence[NetworkLimit] = (),
    rolling: bool = False,
    progress: Callable[[str], None] | None = None,
) -> dict[Design, Plan]:
    """Return the plans of several designs, with duals for those in `duals`.

    `planner.plan_designs` describes the parameters. Here the transformer counts only if it is among the `limits`.
    """
    designs = list(designs)
    ordered = sorted(set(designs), key=_ORDER.index)
    tell = progress or unwatched
    if rolling:
        rolled = _roll(community, ordered, duals, reserve_kwh, limits, tell)
        return {design: rolled[design] for design in designs}

    pace, labels = Pace(), {design: str(design) for design in ordered}
    tell(f"scheduling {', '.join(ordered)}")

    def advance(done: float) -> None:
        tell(pace.line(f"scheduling {', '.join(labels.values())}: {int(100 * done)} %", done))

    parts = Parts({design: _EFFORT[design] for design in ordered}, advance)

    def solve(design: Design) -> Solved:
        def announce(method: str) -> None:
            labels[design] = f"{design} ({method})"
            parts.of(design)(0)

        problem = replace(build_problem(community, design, None, reserve_kwh), whole=design in duals)
        found = solve_within(problem, limits, community.parties, parts.of(design), announce)
        parts.of(design)(1)
        return found

    # Two at a time, the largest first: each has steps for one core only, and a third would only add memory.
    solved = dict(zip(ordered[::-1], in_parallel(solve, ordered[::-1], most=2), strict=True))
    for smaller, larger in pairwise(ordered):
        solved[larger] = _no_dearer(community, solved[larger], solved[smaller])
    for design in duals:
        tell(f"finding the marginal values of {design}")
    plans = {design: _plan(community, solved.pop(design), duals=design in duals) for design in dict.fromkeys(designs)}
    return {design: with_overloads(community, plan, limits) for design, plan in plans.items()}


def plan_day(
    community: Community,
    design: Design,
    state: State,
    *,
    keep: int,
    duals: bool = False,
    reserve_kwh: Floats | None = None,
    limits: Sequence[NetworkLimit] = (),
    open_ended: bool = True,
) -> tuple[Plan, State]:
    """Plan the first `keep` intervals of a community that covers the day and its look-ahead, and the state after them.

    A soft constraint that cannot be met comes as near as it can, with a line in `Plan.warnings`. Physics is never
    relaxed: of a forecast that a member's connection cannot carry, the plan leaves out the excess, with a warning too.
    Unless it is `open_ended`, what is left in a battery at the end is worth nothing.
    """
    if not 0 < keep <= community.timeline.count:
        raise ValueError(f"keep is {keep}, and the community has {community.timeline.count} intervals")
    problem, warnings = build_problem(community, design, state, reserve_kwh, open_ended=open_ended), []
    while True:
        try:
            plan, state = _plan_ahead(community, problem, limits, keep, duals)
        except Breach as breach:
            problem, warning = fit_forecast(problem, breach)
            warnings.append(warning)
        else:
            plan = with_overloads(community, plan, [limit.cut(slice(keep)) for limit in limits])
            return replace(plan, warnings=(*sorted(warnings), *plan.warnings)), state


def _plan_ahead(
    community: Community, problem: Problem, limits: Sequence[NetworkLimit], keep: int, duals: bool
) -> tuple[Plan, State]:
    solved = solve_within(problem, limits, community.parties)
    plan = _plan(community, solved, duals=duals, keep=keep)
    return plan.cut(slice(keep)), state_after(solved.problem, solved.flows, keep)


def _roll(
    community: Community,
    designs: list[Design],
    duals: Collection[Design],
    reserve_kwh: Floats | None,
    limits: Sequence[NetworkLimit],
    tell: Callable[[str], None],
) -> dict[Design, Plan]:
    days = list(community.timeline.days.items())
    pace, planned = Pace(), dict.fromkeys(designs, 0)

    def roll(design: Design) -> Plan:
        state, plans = State(), list[Plan]()
        for number, (day, today) in enumerate(days):
            done = sum(_EFFORT[each] * planned[each] for each in designs) / sum(_EFFORT[each] for each in designs)
            method = f" ({plans[-1].method})" if plans else ""
            tell(pace.line(f"planning {day}, day {number + 1} of {len(days)}{method}", done / len(days)))
            span = slice(today.start, days[min(number + 1, len(days) - 1)][1].stop)
            horizon, floor_kwh = community.cut(span), None if reserve_kwh is None else reserve_kwh[:, span]
            problem = build_problem(horizon, design, state, floor_kwh, open_ended=span.stop < community.timeline.count)
            ahead = [limit.cut(span) for limit in limits]
            plan, state = _plan_ahead(horizon, problem, ahead, today.stop - today.start, design in duals)
            plans.append(plan)
            planned[design] += 1
        return with_overloads(community, Plan.joined(plans), limits)

    return dict(zip(designs[::-1], in_parallel(roll, designs[::-1]), strict=True))


def _no_dearer(community: Community, larger: Solved, smaller: Solved) -> Solved:
    """Take the smaller design's plan for the larger one, if the larger one's search stopped at a higher cost."""
    problem = larger.problem
    if problem.options.extend or not (larger.gap or any(party.flexible for party in problem.parties)):
        return larger
    if (problem.shared_meter and not smaller.problem.pooled) or problem.limits or smaller.problem.limits:
        return larger
    if any(party.meter is None and party.reserve_kwh is not None for party in problem.parties):
        return larger
    saving = total_cost(community, _plan(community, larger)) - total_cost(community, _plan(community, smaller))
    smaller_misses, misses = (missed_soft_constraints(each.problem, each.flows) for each in (smaller, larger))
    if saving <= 0 or misses.keys() != smaller_misses.keys():
        return larger
    flows, row_of = no_flows(problem), {party.name: row for row, party in enumerate(problem.parties)}
    place(flows, np.array([row_of[party.name] for party in smaller.problem.parties]), smaller.flows)
    if len(problem.parties) > len(smaller.problem.parties):
        flows["stored_kwh"][-1] = problem.parties[-1].units[0].keys.initial_kwh
    return replace(larger, flows=flows, gap=max(larger.gap - saving, 0))


def _plan(community: Community, solved: Solved, *, duals: bool = False, keep: int | None = None) -> Plan:
    """Turn flows into a plan, in the community's order."""
    problem, flows = solved.problem, solved.flows
    parties, arrays = community.parties[: len(problem.parties)], no_flows(problem)
    row_of = {party: row for row, party in enumerate(parties)}
    rows = np.array([row_of[party.name] for party in problem.parties])
    place(arrays, rows, {name: flows[name] for name in PLAN_ARRAYS if name in flows})
    if np.any(solved.withheld_kw):
        arrays["curtail_kw"][rows] += solved.withheld_kw
    for name, values in flows.items():
        # The units of a list add up.
        flow, _, slot = name.rpartition("_")
        if flow in PLAN_ARRAYS and slot.isdecimal():
            arrays[flow][rows] += values
    warnings = tuple(missed_soft_constraints(problem, flows, keep))
    plan = Plan.of(problem.design, parties, problem.timeline.count, warnings=warnings, **arrays)
    plan = replace(plan, gap=float(solved.gap), method=solved.method, solver=solved.solver)
    if not duals:
        return plan
    from peerwatt.schedule.methods.duals import marginal_values

    # Congestion is not priced: the price of an overload that cannot be avoided would have no bound.
    balance_value, pool_value = marginal_values(replace(problem, limits=None), flows, solved.pool_estimate)
    return replace(plan, balance_value=balance_value[np.argsort(rows)], pool_value=pool_value)
