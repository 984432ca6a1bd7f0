"""The method `days`: a pool under peak charges or tiers is planned day by day, along an estimate of each month.

Those charges tie all of a month's intervals together, and then the simplex method slows to a crawl. With the other days
held at the estimate, a day finds the peaks and totals nearly settled, and is quick to solve.
"""

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.pace import Advance, between
from peerwatt.schedule.methods.optimum import NoFit, Optimum, gap_share
from peerwatt.schedule.model.formulation import formulate_lean
from peerwatt.schedule.model.problem import Problem
from peerwatt.schedule.solver.dive import dive, settle
from peerwatt.schedule.solver.estimate import Estimate, estimate, gap_at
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
    """Plan each month along its estimate."""
    model, program = formulate_lean(problem)
    if (solution := solve_guided(program, gap_share(problem), advance)) is None:
        raise NoFit
    return Optimum(model.flows(solution.x), solution.cost - solution.bound)


def solve_guided(whole: Program, share: float, advance: Advance) -> Solution | None:
    """Return None if the days run into a dead end, which does not prove the program infeasible."""
    x, duals = whole.low.copy(), np.zeros(len(whole.lazy))
    if whole.impossible_rows().any():
        return None
    starts, count = np.unique(whole.interval[whole.monthly]).tolist(), int(whole.interval.max()) + 1
    for start, stop in zip(starts, [*starts[1:], count], strict=True):
        if (own := plan_month(whole, x, start, stop, share, between(advance, start / count, stop / count))) is None:
            return None
        duals += own
    cost = float(whole.cost @ x)
    return Solution(x, whole.unit * cost, whole.unit * (cost - max(gap_at(whole, x, duals), 0)), duals)


def plan_month(whole: Program, x: Floats, start: int, stop: int, share: float, advance: Advance) -> Floats | None:
    """Carry `x` on through a month and the day after it. Returns row duals, which are zero outside the month."""
    day = round(24 / whole.step_hours)
    columns, rows = month_and_a_day(whole, start, stop)
    if (guide := estimate(month := whole.part(columns, x, rows).with_floors())) is None:
        return None
    days = between(advance, _ESTIMATE_SHARE, 1)
    days(0)
    tries = (_follow(month, guide, round(hours / 24 * day), share, days) for hours in _LOOK_AHEAD_HOURS)
    if (found := next((each for each in tries if each is not None), None)) is None:
        return None
    duals = np.zeros(len(rows))
    x[columns], duals[rows] = found, np.where(whole.row_interval[rows] < stop, guide.row_duals, 0)
    return duals


def month_and_a_day(whole: Program, start: int, stop: int) -> tuple[Bools, Bools]:
    """Return the free columns and the rows of a month and the day after it, which may end on any levels."""
    end = stop + round(24 / whole.step_hours)
    columns, rows = _reach(whole, start, end)
    return columns, rows & ~_hands_on(whole, end)


def _follow(month: Program, guide: Estimate, ahead: int, share: float, advance: Advance) -> Floats | None:
    """Replace the estimate by an exact plan, one day after another."""
    x, day = guide.x.copy(), round(24 / month.step_hours)
    first, end = int(month.interval.min()), int(month.interval.max()) + 1
    starts = [first, *range(first + (month.dawn - first) % day + day, end - ahead, day)]
    for start, stop in zip(starts, [*starts[1:], end], strict=True):
        columns, rows = _reach(month, start, stop + ahead)
        onward = np.flatnonzero(_hands_on(month, stop + ahead)[rows])
        worth, extra = guide.row_duals[rows][onward], _STRAYING_SHARE / month.step_hours
        piece = month.part(columns, x, rows).with_floors().with_rules_before(stop)
        piece = piece.with_leeway(onward, extra + worth, extra - worth)
        if (found := _plan(piece, share)) is None:
            return None
        x[columns] = found[: columns.sum()]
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


def _reach(program: Program, start: int, stop: int) -> tuple[Bools, Bools]:
    """Return the free columns of some intervals and of their months' charges, and the rows that use them."""
    inside = (program.interval >= start) & (program.interval < stop)
    columns = program.with_months(inside) & (program.low < program.high)
    return columns, program.rows_of(columns)


def _hands_on(program: Program, stop: int) -> Bools:
    """Return the rows that link a level before `stop` to later intervals."""
    return (program.row_interval >= stop) & ~program.rows_of(program.monthly)
