"""The method `months`: a long pool under peak charges or tiers, with one month's program in memory at a time."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.pace import Advance, between
from peerwatt.schedule.methods import days
from peerwatt.schedule.methods.optimum import NoFit, Optimum, gap_share
from peerwatt.schedule.methods.stretch import NO_EDGE, Edge, Stretch, can_be_cut
from peerwatt.schedule.model.passive import no_flows
from peerwatt.schedule.model.problem import Problem
from peerwatt.schedule.solver.estimate import gap_at
from peerwatt.schedule.solver.search import solve

# A month looks a day ahead. The second keeps what a model asks of its last interval out of sight.
_AHEAD_DAYS = 2


def suits(problem: Problem) -> bool:
    """Return whether the problem has monthly charges, is large, and can be cut between its months."""
    several = len(problem.timeline.months) > 1
    return several and problem.monthly and can_be_cut(problem) and (days.suits(problem) or days.is_long(problem))


def solve_months(problem: Problem, advance: Advance) -> Optimum:
    """Plan each month from the levels that the one before leaves, by the method `days` where that suits."""
    months, count, guided = problem.timeline.months.values(), problem.timeline.count, days.suits(problem)
    flows, edge, gap, share = no_flows(problem), NO_EDGE, 0.0, gap_share(problem)
    ahead = round(24 * _AHEAD_DAYS / problem.timeline.step_hours)
    for span in months:
        month, own = Stretch(problem, span, ahead), between(advance, span.start / count, span.stop / count)
        if month.impossible or edge.names != month.opening_names:
            raise NoFit
        x = month.program.low.copy()
        x[month.opening] = edge.levels
        duals = days.plan_month(month.program, x, month.start, month.stop, share, own) if guided else None
        if duals is None and (duals := _solve_as_one(month, x, share)) is None:
            raise NoFit
        month.write(x, flows)
        edge, own_gap = _close(month, edge, x, duals)
        gap += own_gap
        own(1)
        # Before the next one is built.
        del month
    return Optimum(flows, max(gap, 0))


def _solve_as_one(month: Stretch, x: Floats, share: float) -> Floats | None:
    """Plan a month as one program, and return what `plan_month` does."""
    program = month.program
    columns, rows = days.month_and_a_day(program, month.start, month.stop)
    if (solution := solve(program.part(columns, x, rows).with_rules_before(month.stop), share)) is None:
        return None
    duals = np.zeros(len(rows))
    x[columns], duals[rows] = solution.x, solution.row_duals
    return np.where(program.row_interval < month.stop, duals, 0)


def _close(month: Stretch, opening: Edge, x: Floats, duals: Floats) -> tuple[Edge, float]:
    """Return a planned month's closing edge, and its part of the gap in currency."""
    program = month.program
    # For the bound, it buys its first levels and sells its last. Over the whole run, those payments cancel.
    paid = np.zeros(len(x))
    paid[month.opening] = opening.worth / program.unit
    paid[month.closing] = (duals @ program.matrix - program.cost)[month.closing]
    own = month.free & (program.interval < month.stop)
    rows = month.rows & (program.row_interval < month.stop)
    gap = gap_at(program.part(own, x, rows), x[own], duals[rows], paid[own])
    return Edge(month.closing_names, x[month.closing], -program.unit * paid[month.closing]), program.unit * gap
