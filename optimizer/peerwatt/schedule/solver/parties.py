"""Improving a pool that is too large for branch and bound, one party at a time."""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.schedule.solver.dive import settle
from peerwatt.schedule.solver.highs import Relaxation, branch
from peerwatt.schedule.solver.program import TOLERANCE
from peerwatt.threads import in_parallel

_MOST_PARTIES = 10
_MOST_NODES = 50
_MOST_COLUMNS = 2_000
_NEAR_INTERVALS = 3


def improve_parties(
    relaxation: Relaxation, x: Floats, relaxed: Floats, row_duals: Floats, gap: float
) -> tuple[Floats, float]:
    """A solution at least as good as `x`, and a lower bound.

    At the relaxation's prices for the rows that parties share, each party is a small program of its own. Those that
    lost most in the dive are solved by branch and bound, and the pool tries their directions.
    """
    program = relaxation.program
    shared = program.row_extreme(np.minimum, program.party) != program.row_extreme(np.maximum, program.party)
    priced = replace(program, cost=program.cost - program.matrix.T @ (row_duals * shared))
    contested, when = program.broken_pairs(relaxed), program.interval[program.anchors]
    loss = np.bincount(program.party + 1, priced.cost * (x - relaxed))[1:]
    worst = [program.party == party for party in np.argsort(-loss, kind="stable") if loss[party] > gap / 20]
    worst = [own for own in worst[:_MOST_PARTIES] if own.sum() <= _MOST_COLUMNS]
    strayed = contested | (program.first @ abs(x - relaxed) > TOLERANCE)

    def solve(own: Bools) -> tuple[Floats | None, float]:
        part = priced.part(own, x, program.rows_of(own) & ~shared)
        near = np.add.outer(when[strayed & own[program.anchors]], np.arange(-_NEAR_INTERVALS, _NEAR_INTERVALS + 1))
        pairs = np.flatnonzero(np.isin(part.interval[part.anchors], near))
        return branch(part, pairs, x[own], gap=gap / 30, nodes=_MOST_NODES)

    best, bound = x, float(program.cost @ relaxed)
    for own, (found, proven) in zip(worst, in_parallel(solve, worst), strict=True):
        bound += max(proven - priced.cost[own] @ relaxed[own], 0)
        if found is not None and priced.cost[own] @ (x[own] - found) > gap / 100:
            trial = best.copy()
            trial[own] = found
            in_use = np.maximum(program.first @ trial, program.second @ trial) > TOLERANCE
            held = in_use & np.isin(when, when[strayed & own[program.anchors]])
            settled = settle(relaxation, trial, np.flatnonzero(held))
            if settled is not None and program.cost @ settled < program.cost @ best:
                best = settled
    return best, bound
