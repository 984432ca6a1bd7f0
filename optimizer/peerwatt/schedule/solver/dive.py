"""Rounding a relaxation step by step, solving again after each."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.program import TOLERANCE, Program

_CAREFUL_ROUNDS = 40
_STRETCH_INTERVALS = 12
_TRACE = 1e-6


def dive(relaxation: Relaxation, x: Floats, gap: float = 0.0) -> Floats | None:
    """Return a solution near the relaxed `x` that keeps every rule, or None at a dead end.

    A choice that misses a soft constraint or breaks a limit of the network is taken only if every other does too.
    Once all that flows both ways is worth less than a fifth of `gap`, the rest is decided in one step.
    """
    program, penalty = relaxation.program, relaxation.program.penalty
    for step in count():
        if not program.undecided(x).any():
            break
        tolerated = [penalty @ x + _TRACE * penalty.max(), np.inf] if penalty.any() else [np.inf]
        choices = ((most, *choice) for most in tolerated for choice in _choices(program, x, gap, step))
        for most, columns, values in choices:
            bounds = relaxation.low[columns], relaxation.high[columns]
            relaxation.bound(columns, values, values)
            if (found := relaxation.solve()) is not None and penalty @ found <= most:
                break
            relaxation.bound(columns, *bounds)
        else:
            return None
        x = np.clip(found, relaxation.low, relaxation.high)
    return x


def _choices(program: Program, x: Floats, gap: float, step: int) -> Iterator[tuple[Ints, Floats | float]]:
    """Yield columns and values to fix next, the most promising first. The last two are one choice's two ways."""
    careful = step < _CAREFUL_ROUNDS
    if len(columns := np.flatnonzero(program.fractional(x))):
        columns = columns[_lead(program, columns, x[columns])] if careful else columns
        up, one = np.ceil(x[columns]), columns[:1]
        yield from [(columns, x[columns].round()), (columns, up), (one, up[:1]), (one, up[:1] - 1)]
        return
    first, second = program.first @ x, program.second @ x
    lead, both = first - second, np.minimum(first, second)
    # A unit of cost is about what a kW costs for an interval.
    if both.sum() < gap / 5:
        yield program.lesser_columns(program.pairs_in_use(x), x), 0.0
    pairs = np.flatnonzero(both > TOLERANCE)
    pairs = pairs[_lead(program, program.anchors[pairs], abs(lead[pairs]))] if careful else pairs
    for some, other_way in (pairs, False), (pairs, True), (pairs[:1], False), (pairs[:1], True):
        yield program.side_columns(some, (lead[some] < 0) != other_way), 0.0


def _lead(program: Program, columns: Ints, clarity: Floats) -> Ints:
    """Pick the clearest choice of each party in each stretch of time."""
    stretch = program.interval[columns] // _STRETCH_INTERVALS
    key = (program.party[columns] + 1) * (stretch.max() + 1) + stretch
    order = np.argsort(-clarity, kind="stable")
    return np.sort(order[np.unique(key[order], return_index=True)[1]])


def settle(relaxation: Relaxation, x: Floats, pairs: Ints) -> Floats | None:
    """Solve again with the integers of `x` and its sides of `pairs` fixed, which clears a MILP's tolerances."""
    program = relaxation.program
    fixed = program.with_integers_of(x).holding(program.lesser_columns(pairs, x), 0.0)
    relaxation.bound(np.arange(len(x)), fixed.low, fixed.high)
    return None if (found := relaxation.solve()) is None else dive(relaxation, found)
