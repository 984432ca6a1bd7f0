"""Rounding a relaxation step by step, solving again after each."""

from itertools import count, product

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.program import Program

_CAREFUL_ROUNDS = 40
_STRETCH_INTERVALS = 12
_TRACE = 1e-6


def dive(relaxation: Relaxation, x: Floats) -> Floats | None:
    """A solution near the relaxed `x` that keeps every rule, or None at a dead end.

    A choice that misses a wish or breaks a limit of the network is taken only if every other does too.
    """
    program = relaxation.program
    penalty = np.where((program.stake == 0) & (program.cost > 1), program.cost, 0)
    for step in count():
        choices = _choices(program, x, careful=step < _CAREFUL_ROUNDS)
        if not choices:
            break
        tolerated = [penalty @ x + _TRACE * penalty.max(), np.inf] if penalty.any() else [np.inf]
        for most, (columns, values) in product(tolerated, choices):
            bounds = relaxation.low[columns], relaxation.high[columns]
            relaxation.bound(columns, values, values)
            if (found := relaxation.solve()) is not None and penalty @ found <= most:
                break
            relaxation.bound(columns, *bounds)
        else:
            return None
        x = np.clip(found, relaxation.low, relaxation.high)
    return x


def _choices(program: Program, x: Floats, *, careful: bool) -> list[tuple[Ints, Floats | float]]:
    """Columns and values to fix next, the most promising first. The last two are a single choice's two ways."""
    if len(columns := np.flatnonzero(program.fractional(x))):
        columns = columns[_lead(program, columns, x[columns])] if careful else columns
        up, one = np.ceil(x[columns]), columns[:1]
        return [(columns, x[columns].round()), (columns, up), (one, up[:1]), (one, up[:1] - 1)]
    if len(pairs := np.flatnonzero(program.broken_pairs(x))):
        lead = program.first @ x - program.second @ x
        pairs = pairs[_lead(program, program.anchors[pairs], abs(lead[pairs]))] if careful else pairs
        sides = [(pairs, 1), (pairs, -1), (pairs[:1], 1), (pairs[:1], -1)]
        return [(program.side_columns(some, (lead[some] < 0) == (sign > 0)), 0.0) for some, sign in sides]
    return []


def _lead(program: Program, columns: Ints, clarity: Floats) -> Bools:
    """The clearest choice of each party in each stretch of time. The others are left to make up for it."""
    stretch = program.interval[columns] // _STRETCH_INTERVALS
    key = (program.party[columns] + 1) * (stretch.max() + 1) + stretch
    order = np.lexsort((-clarity, key))
    lead = np.zeros(len(columns), dtype=bool)
    lead[order[np.r_[True, np.diff(key[order]) > 0]]] = True
    return lead


def settle(relaxation: Relaxation, x: Floats, pairs: Ints) -> Floats | None:
    """The best solution with the whole numbers of `x` and its sides of `pairs`, free of a MILP's tolerances."""
    program = relaxation.program
    relaxation.release(np.arange(len(x)))
    whole = np.flatnonzero(program.integer)
    relaxation.bound(whole, x[whole].round(), x[whole].round())
    relaxation.bound(program.lesser_columns(pairs, x), 0.0, 0.0)
    found = relaxation.solve()
    return None if found is None else dive(relaxation, found)
