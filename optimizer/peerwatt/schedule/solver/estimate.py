"""A relaxation, solved roughly by HiGHS's first-order method, whose steps take no longer where the days are linked."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.schedule.solver.highs import load
from peerwatt.schedule.solver.program import Program
from peerwatt.schedule.solver.search import Solution
from peerwatt.threads import stop_if_cancelled

# It ends by a count of steps, so that the same input gives the same plan. A small matrix can afford more of them.
_LEAST_STEPS, _MOST_STEPS = 1_000, 5_000
_STEPS_TIMES_ENTRIES = 1_500_000_000
# The method goes astray on costs far apart, so a missed soft constraint weighs only this many times the dearest thing.
_MOST_PENALTY = 10
# HiGHS has two such methods, and the quicker sometimes diverges. Each has gone astray if it misses the rows by more
# than this share of their entries, or its own bound by this share of the turnover.
_ASTRAY_SHARES = {"hipdlp": 0.03, "pdlp": 0.1}


def estimate(program: Program) -> Solution | None:
    """Solve roughly: rows may break a little. Return None if the methods diverge, as on an infeasible program."""
    row_bounds, bounds = (program.row_low, program.row_high), (program.low, _most_needed(program))
    steps = min(max(_STEPS_TIMES_ENTRIES // program.matrix.nnz, _LEAST_STEPS), _MOST_STEPS)
    for solver, share in _ASTRAY_SHARES.items():
        options = {"solver": solver, "presolve": "off", "pdlp_iteration_limit": steps}
        highs = load(program.matrix, row_bounds, _tempered_cost(program), bounds, None, **options)
        stop_if_cancelled()
        highs.run()
        solution = highs.getSolution()
        x, duals = np.fromiter(solution.col_value, float), np.fromiter(solution.row_dual, float)
        if (len(duals), len(x)) != program.matrix.shape or not np.isfinite(x.sum() + duals.sum()):
            continue
        x, duals = x.clip(*bounds), np.where(np.isfinite(program.row_low), duals, np.minimum(duals, 0))
        activity, gap = program.matrix @ x, gap_at(program, x, duals)
        keeps_rows = abs(activity - activity.clip(*row_bounds)).sum() <= share * (abs(program.matrix) @ abs(x)).sum()
        if keeps_rows and abs(gap) <= share * program.unit * program.turnover(x):
            return Solution(x, gap, duals)
    return None


def gap_at(program: Program, x: Floats, row_duals: Floats) -> float:
    """Bound what a solution can save on `x`, in currency, without missing more of any soft constraint.

    The Lagrangian relaxation at these duals is a lower bound, however rough they are.
    """
    cost = _tempered_cost(program, abs(row_duals).max(initial=0))
    reduced = cost - row_duals @ program.matrix
    cheapest = np.where(reduced < 0, _most_needed(program), program.low)
    return program.unit * float(cost @ x - row_duals @ program.row_high - reduced @ cheapest)


def _tempered_cost(program: Program, least: float = 0.0) -> Floats:
    return np.minimum(program.cost, max(_MOST_PENALTY * program.abs_cost.max(initial=1), least))


def _most_needed(program: Program) -> Floats:
    """Return finite upper bounds. An unbounded column, such as a peak, only offsets the others in its rows."""
    most, endless = program.high.copy(), np.isinf(program.high)
    sizes = abs(program.matrix)
    others = abs(program.row_high) + sizes @ np.where(endless, 0, np.maximum(abs(program.low), abs(most)))
    entries = sizes[:, endless].tocoo()
    needed = program.low[endless]
    np.maximum.at(needed, entries.col, others[entries.row] / entries.data)
    most[endless] = needed
    return most
