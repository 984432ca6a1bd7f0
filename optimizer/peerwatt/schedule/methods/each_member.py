"""The method `members`: with no pool and no common limit, each member is solved on its own."""

from contextlib import suppress

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.pace import Advance, Parts
from peerwatt.schedule.methods import windows
from peerwatt.schedule.methods.optimum import NoFit, Optimum, gap_share
from peerwatt.schedule.methods.ties import break_ties
from peerwatt.schedule.methods.whole import diagnose
from peerwatt.schedule.model.formulation import formulate
from peerwatt.schedule.model.passive import flows_alone, is_passive, no_flows, place
from peerwatt.schedule.model.problem import Problem
from peerwatt.schedule.solver.search import solve
from peerwatt.threads import in_parallel

# Members are compiled together, up to this many member-intervals at a time.
_BATCH_CELLS = 5_000


def batches(problem: Problem, rows: Ints) -> list[Ints]:
    """Split these rows into those that are compiled together."""
    size = max(1, _BATCH_CELLS // problem.timeline.count)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def solve_each_member(problem: Problem, advance: Advance) -> Optimum:
    """Work out the passive members' flows, and solve the others in batches."""
    passive = np.array([is_passive(problem, party) for party in problem.parties])
    active, share = problem.only(np.flatnonzero(~passive)), gap_share(problem)
    groups = batches(active, np.arange(len(active.parties)))
    parts = Parts({number: len(rows) for number, rows in enumerate(groups)}, advance)

    def solve_batch(number: int) -> Optimum:
        optimum = _solve_batch(active.only(groups[number]), share, parts.of(number))
        parts.of(number)(1)
        return optimum

    optima = in_parallel(solve_batch, range(len(groups)))
    flows, decisions = flows_alone(problem, np.flatnonzero(passive)), no_flows(active)
    for rows, optimum in zip(groups, optima, strict=True):
        place(decisions, rows, optimum.flows)
    break_ties(active, decisions)
    place(flows, np.flatnonzero(~passive), decisions)
    return Optimum(flows, sum(optimum.gap for optimum in optima))


def _solve_batch(problem: Problem, share: float, advance: Advance) -> Optimum:
    if windows.suits(problem):
        with suppress(NoFit):
            return windows.solve_windows(problem, advance)
    model, program = formulate(problem)
    x, gap = program.low.copy(), 0.0
    for row in range(len(problem.parties)):
        own = program.party == row
        if (solution := solve(program.part(own, x), share)) is None:
            raise diagnose(problem.only([row]))
        x[own] = solution.x
        gap += solution.gap
    return Optimum(model.flows(x), gap)
