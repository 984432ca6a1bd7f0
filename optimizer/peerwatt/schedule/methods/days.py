"""The method `days`: a pool under peak charges or tiers is planned day by day, along an estimate of the whole.

Those charges tie all of a month's intervals together, and then the simplex method slows to a crawl. With the other days
held at the estimate, a day finds the peaks and totals nearly settled, and is quick to solve.
"""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.pace import Advance, between, unwatched
from peerwatt.schedule.methods.optimum import Optimum, found, gap_share
from peerwatt.schedule.model.formulation import formulate
from peerwatt.schedule.model.problem import Problem
from peerwatt.schedule.solver.dive import dive, settle
from peerwatt.schedule.solver.estimate import estimate, gap_at
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.program import TOLERANCE, Program
from peerwatt.schedule.solver.search import Solution, solve

# It suits from this many party-intervals in a month on. The simplex method slows down sooner where many members have
# monthly charges, and later with resale.
_LEAST_CELLS, _LEAST_CELLS_IF_MANY = 40_000, 8_000
_MANY_CHARGED = 8
# A run of this many party-intervals under such charges takes minutes and gigabytes as one program.
_LEAST_CELLS_IF_LONG = 150_000
# The longer look-ahead is tried if the shorter one runs into a day without a plan, or misses a soft constraint.
_LOOK_AHEAD_HOURS = (6, 48)
# What the estimate may understate of the soft constraints that no plan can meet.
_SHORTFALL_SHARE = 0.02
# A day may hand on other levels than the estimate's, at their worth and this share of a typical price. At their worth
# alone, it could as well hand on any.
_STRAYING_SHARE = 0.1
# Where a day's dive meets a dead end, branch and bound searches to this gap. Giving up would cost the whole month.
_DEAD_END_GAP_SHARE = 0.02
# Of a month's time.
_ESTIMATE_SHARE = 0.5


def suits(problem: Problem) -> bool:
    """Return whether monthly charges would make the whole program too slow, and nothing rules this method out."""
    if problem.whole or problem.limits or any(party.switched for party in problem.parties):
        return False
    if not any(party.flexible for party in problem.parties):
        return False
    charged = len(problem.rows(lambda party: party.meter and party.meter.rates.monthly))
    cells = len(problem.parties) * max(span.stop - span.start for span in problem.timeline.months.values())
    if charged >= _MANY_CHARGED:
        return cells >= (_LEAST_CELLS if problem.resale else _LEAST_CELLS_IF_MANY)
    return charged > 0 and not problem.resale and (cells >= _LEAST_CELLS or is_long(problem))


def is_long(problem: Problem) -> bool:
    """Return whether the run is too long for one program under monthly charges."""
    return len(problem.parties) * problem.timeline.count >= _LEAST_CELLS_IF_LONG


def solve_days(problem: Problem, advance: Advance) -> Optimum:
    """Plan the run along its estimate. A dead end raises `NoFit`, since it does not prove that there is no plan."""
    model, program = formulate(problem, lean=True)
    solution = found(solve(program, gap_share(problem), advance, _along_estimate))
    return Optimum(model.flows(solution.x), solution.gap)


def solve_pool(problem: Problem, program: Program, share: float, advance: Advance = unwatched) -> Solution | None:
    """Solve a group's or a window's program by days where that suits and succeeds, and else as a whole."""
    return (solve(program, share, advance, _along_estimate) if suits(problem) else None) or solve(program, share)


def _along_estimate(program: Program, share: float, advance: Advance) -> Solution | None:
    if (guide := estimate(program := program.with_floors())) is None:
        return None
    advance(_ESTIMATE_SHARE)
    for hours in _LOOK_AHEAD_HOURS:
        ahead = round(hours / program.step_hours)
        if (x := _follow(program, guide, ahead, share, between(advance, _ESTIMATE_SHARE, 1))) is not None:
            return Solution(x, gap_at(program, x, guide.row_duals), guide.row_duals)
    return None


def _follow(month: Program, guide: Solution, ahead: int, share: float, advance: Advance) -> Floats | None:
    """Replace the estimate by an exact plan, one day after another."""
    x, day, timed = guide.x.copy(), round(24 / month.step_hours), ~month.rows_of(month.monthly)
    first, end = int(month.interval.min()), int(month.interval.max()) + 1
    starts = [first, *range(first + (month.dawn - first) % day + day, end - ahead, day)]
    for start, stop in zip(starts, [*starts[1:], end], strict=True):
        columns = month.with_months((month.interval >= start) & (month.interval < stop + ahead))
        rows = month.rows_of(columns)
        # The rows that link a level to the intervals after the look-ahead.
        onward = np.flatnonzero((month.row_interval[rows] >= stop + ahead) & timed[rows])
        worth, extra = guide.row_duals[rows][onward], _STRAYING_SHARE / month.step_hours
        piece = month.part(columns, x, rows).with_floors().with_rules_before(stop)
        if (planned := _plan(piece.with_leeway(onward, extra + worth, extra - worth), share)) is None:
            return None
        x[columns] = planned[: columns.sum()]
        advance((stop - first) / (end - first))
    penalty = month.penalty
    return x if penalty @ x <= (1 + _SHORTFALL_SHARE) * (penalty @ guide.x) + TOLERANCE * penalty.max() else None


def _plan(piece: Program, share: float) -> Floats | None:
    relaxation = Relaxation(piece, steepest_edge=True)
    if (relaxed := relaxation.solve()) is None:
        return None
    gap = share * float(piece.abs_cost @ abs(relaxed))
    if (x := dive(relaxation, relaxed, gap)) is None:
        return None if (solution := solve(piece, _DEAD_END_GAP_SHARE)) is None else solution.x
    if piece.cost @ (x - relaxed) <= gap:
        return x
    # The dive has also closed directions that it then did not use, and may have raised a peak for them.
    return piece.cheaper(x, settle(relaxation, x, piece.pairs_in_use(x)))
