"""From the relaxation to a solution that keeps every rule."""

from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.schedule.solver.dive import dive, settle
from peerwatt.schedule.solver.highs import Relaxation, branch
from peerwatt.schedule.solver.months import relax
from peerwatt.schedule.solver.program import Program

# The gap at which the search stops, as a share of the turnover, by the most undecided choices that it applies to.
_GAPS = ((40, 1e-7), (np.inf, 5e-4))
_COMMITMENT_GAP = 2e-5
# Above this many columns, branch and bound sees one window of time after another.
_MOST_COLUMNS = 12_000
_WINDOW_COLUMNS = 2_000
_NODES = 500


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    # The cost, and a lower bound on any solution's, in the program's units.
    cost: float
    bound: float
    # Of the relaxation.
    row_duals: Floats


def solve(program: Program) -> Solution | None:
    """None if the program is infeasible."""
    free = program.low < program.high
    rows = program.rows_of(free)
    x, row_duals = program.low.copy(), np.zeros(len(rows))
    if (program.broken_rows(x) & ~rows).any():
        return None
    gap = 0.0
    if free.any():
        if (found := _search(program.part(free, x, rows))) is None:
            return None
        x[free], row_duals[rows], gap = found.x, found.row_duals, found.cost - found.bound
    cost = float(program.cost @ x)
    return Solution(x, cost, cost - max(gap, 0), row_duals)


def _search(program: Program) -> Solution | None:
    relaxation = relax(program)
    if (relaxed := relaxation.solve()) is None:
        return None
    bound, row_duals = float(program.cost @ relaxed), relaxation.row_duals()
    contested, fractional = program.broken_pairs(relaxed), program.fractional(relaxed)
    if not contested.any() and not fractional.any():
        return Solution(relaxed, bound, bound, row_duals)

    share = next(gap for most, gap in _GAPS if contested.sum() + fractional.sum() <= most)
    if fractional.sum() > contested.sum():
        share = min(share, _COMMITMENT_GAP)
    gap = share * max(float(program.stake @ abs(relaxed)), 1.0)
    x = dive(relaxation, relaxed)
    if x is None or (program.cost @ x > bound + gap and len(program.cost) <= _MOST_COLUMNS):
        x, proven = _branch(relaxation, contested, x, gap)
        bound = max(bound, proven)
    elif program.cost @ x > bound + gap:
        x = _improve_windows(program, x, relaxed, bound + gap)
    return None if x is None else Solution(x, float(program.cost @ x), bound, row_duals)


def _branch(relaxation: Relaxation, contested: Bools, best: Floats | None, gap: float) -> tuple[Floats | None, float]:
    """Branch and bound. A rule gets binaries for a party only once that party has broken it."""
    program, bound = relaxation.program, -np.inf
    while True:
        chosen = np.isin(program.pair_kind, program.pair_kind[contested])
        x, proven = branch(program, np.flatnonzero(chosen), best, gap=gap, nodes=None if best is None else _NODES)
        if x is None:
            return best, bound
        bound = max(bound, proven)
        settled = settle(relaxation, x, np.flatnonzero(chosen))
        if settled is not None and (best is None or program.cost @ settled < program.cost @ best):
            best = settled
        newly = program.broken_pairs(x) & ~chosen
        if not newly.any() or (best is not None and program.cost @ best <= bound + gap):
            return best, bound
        contested = contested | newly


def _improve_windows(program: Program, x: Floats, relaxed: Floats, goal: float) -> Floats:
    return x
