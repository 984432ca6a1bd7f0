"""One problem's flows, by the route that suits its shape, and with ties broken."""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.pace import Advance, Parts, unwatched
from peerwatt.schedule.methods.groups import is_large, optimise_in_groups
from peerwatt.schedule.methods.month_by_month import optimise_month_by_month
from peerwatt.schedule.methods.ties import break_ties
from peerwatt.schedule.methods.windows import optimise_in_windows
from peerwatt.schedule.model.battery_homes import goes_both_ways
from peerwatt.schedule.model.formulation import Optimum, formulate, formulate_lean, gap_share, solve_pool
from peerwatt.schedule.model.passive import Merged, flows_alone, is_passive, no_flows, place
from peerwatt.schedule.model.problem import Problem
from peerwatt.schedule.model.shortfalls import infeasible
from peerwatt.schedule.solver.search import solve
from peerwatt.threads import in_parallel

# Members on their own are compiled together, up to this many member-intervals at a time.
_BATCH_CELLS = 5_000
_MOST_DAYS_IN_GROUPS = 35
_MOST_IN_WINDOWS = 200


def optimise(problem: Problem, advance: Advance = unwatched) -> Optimum:
    return (_together if problem.pooled or problem.limits else _each_alone)(problem, advance)


def batches(problem: Problem, rows: Ints) -> list[Ints]:
    size = max(1, _BATCH_CELLS // problem.timeline.count)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _each_alone(problem: Problem, advance: Advance) -> Optimum:
    passive = np.array([is_passive(problem, party) for party in problem.parties])
    groups = batches(problem, np.flatnonzero(~passive))
    share = gap_share(problem)
    parts = Parts({number: len(rows) for number, rows in enumerate(groups)}, advance)

    def solve_batch(number: int) -> Optimum:
        batch = problem.only(groups[number])
        outcome = optimise_in_windows(batch, parts.of(number)) or _batch_alone(batch, share)
        parts.of(number)(1)
        return outcome

    outcomes = in_parallel(solve_batch, range(len(groups)))
    decided = problem.only(np.flatnonzero(~passive))
    flows, decisions = flows_alone(problem, np.flatnonzero(passive)), no_flows(decided)
    for rows, outcome in zip(groups, outcomes, strict=True):
        place(decisions, np.cumsum(~passive)[rows] - 1, outcome.flows)
    break_ties(decided, decisions)
    place(flows, np.flatnonzero(~passive), decisions)
    return Optimum(flows, sum(outcome.gap for outcome in outcomes))


def _batch_alone(problem: Problem, share: float) -> Optimum:
    model, program = formulate(problem)
    x, gap = program.low.copy(), 0.0
    for row in range(len(problem.parties)):
        own = program.party == row
        if (solution := solve(program.part(own, x), share)) is None:
            raise _diagnose(problem.only([row]))
        x[own] = solution.x
        gap += solution.cost - solution.bound
    return Optimum(model.flows(x), gap)


def _together(problem: Problem, advance: Advance) -> Optimum:
    merged = Merged.of(problem)
    large = is_large(merged)
    # Groups are quicker, but each holds the whole run in memory.
    long = len(problem.timeline.days) > _MOST_DAYS_IN_GROUPS and len(merged.kept) <= _MOST_IN_WINDOWS
    outcome = None
    if long or not large:
        outcome = optimise_in_windows(merged.problem, advance) or optimise_month_by_month(merged.problem, advance)
    outcome = outcome or (optimise_in_groups(merged, advance) if large else None) or _as_one(merged.problem, advance)
    if goes_both_ways(outcome.flows) and problem.lean:
        return _together(replace(problem, lean=False), advance)
    # A crowd shares its flows in proportion, so it can stand for its members unless limits set them apart.
    if any(crowd.limited for crowd in merged.crowds):
        break_ties(problem, flows := merged.split(outcome.flows))
    else:
        break_ties(merged.problem, outcome.flows)
        flows = merged.split(outcome.flows)
    return replace(outcome, flows=flows)


def _as_one(problem: Problem, advance: Advance) -> Optimum:
    model, program = formulate_lean(problem)
    if (solution := solve_pool(problem, program, gap_share(problem), advance)) is None:
        raise _diagnose(problem)
    return Optimum(model.flows(solution.x), solution.cost - solution.bound)


def _diagnose(problem: Problem) -> Exception:
    model, program = formulate(problem, elastic=True)
    solution = solve(program, 0.0)
    if solution is None:
        return infeasible(problem, no_flows(problem))
    # Shortfalls that are allowed anyway carry no penalty, and are not the cause.
    return infeasible(problem, model.flows(np.where(program.cost > 0.5, solution.x, 0)))
