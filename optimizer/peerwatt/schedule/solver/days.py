"""A relaxation of several days, started from the days one by one."""

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.schedule.solver.highs import LEFT_OUT, Relaxation, SimplexBasis
from peerwatt.schedule.solver.program import Program

# A smaller piece takes longer to set up than to solve, so it gets more days.
_LEAST_COLUMNS = 3_000


def relax_by_days(program: Program) -> Relaxation:
    """A simplex step costs less in a day than in the whole, and a day needs few steps from the basis of the day before.

    The days' bases together are nearly the whole's. As they are only its start, the result is the exact optimum.
    """
    first, day = int(program.interval.min()), round(24 / program.step_hours)
    count = int(program.interval.max()) + 1 - first
    length = day * -(-_LEAST_COLUMNS * count // (day * len(program.interval)))
    if program.monthly.any() or count < 1.5 * length:
        return Relaxation(program)
    interval = program.interval - first + (first - program.dawn) % day
    row_interval = program.row_extreme(np.maximum, interval).clip(0)
    column_place, row_place = _places(program.kind, interval, length), _places(program.row_kind, row_interval, length)
    whole = SimplexBasis.first_of(program)
    # The last status of each place; −1 before it has had one.
    last = SimplexBasis(np.full(column_place.max() + 1, -1), np.full(row_place.max() + 1, -1))
    for piece in range(interval.max() // length + 1):
        columns, rows = interval // length == piece, row_interval // length == piece
        if not columns.any():
            continue
        part, known = program.part(columns, program.low, rows), last.of(column_place[columns], row_place[rows])
        start = SimplexBasis(
            np.where(known.columns < 0, whole.columns[columns], known.columns),
            np.where((known.rows < 0) | ((known.rows == LEFT_OUT) & ~part.lazy), whole.rows[rows], known.rows),
        )
        relaxation = Relaxation(part, start, steepest_edge=True)
        if (x := relaxation.solve()) is not None:
            basis = relaxation.basis(x)
            whole.columns[columns] = last.columns[column_place[columns]] = basis.columns
            whole.rows[rows] = last.rows[row_place[rows]] = basis.rows
    return Relaxation(program, whole)


def _places(kind: Ints, interval: Ints, length: int) -> Ints:
    """Numbers that are equal for the columns, or rows, that mean the same in different pieces."""
    return (np.cumsum(np.bincount(kind) > 0) - 1)[kind] * length + interval % length
