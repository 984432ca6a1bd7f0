"""Rounding a relaxation step by step, solving again after each."""

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.program import Program

_CAREFUL_ROUNDS = 40
_STRETCH_INTERVALS = 12


def dive(relaxation: Relaxation, x: Floats) -> Floats | None:
    """A solution near the relaxed `x` that keeps every rule, or None at a dead end."""
    program, rounds = relaxation.program, 0
    while True:
        columns, pairs = np.flatnonzero(program.fractional(x)), np.flatnonzero(program.broken_pairs(x))
        careful = (rounds := rounds + 1) <= _CAREFUL_ROUNDS
        if len(columns):
            columns = columns[_lead(program, columns, x[columns])] if careful else columns
            choices = [(columns, x[columns].round()), (columns, np.ceil(x[columns])), (columns, np.floor(x[columns]))]
        elif len(pairs):
            first, second = (program.first @ x)[pairs], (program.second @ x)[pairs]
            if careful:
                lead = _lead(program, program.anchors[pairs], abs(first - second))
                pairs, first, second = pairs[lead], first[lead], second[lead]
            sides = [program.side_columns(pairs, side) for side in (first < second, first >= second)]
            choices = [(side, np.zeros(len(side))) for side in sides]
        else:
            return x
        for columns, values in choices:
            bounds = relaxation.low[columns], relaxation.high[columns]
            relaxation.bound(columns, values, values)
            if (found := relaxation.solve()) is not None:
                break
            relaxation.bound(columns, *bounds)
        else:
            return None
        x = np.clip(found, relaxation.low, relaxation.high)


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
