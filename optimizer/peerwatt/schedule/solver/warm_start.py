"""Start a long relaxation from the optimal bases of its months and days. The result is the exact optimum."""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.pace import Advance, counter, unwatched
from peerwatt.schedule.solver.highs import BASIC, LEFT_OUT, LOWER, Relaxation, SimplexBasis
from peerwatt.schedule.solver.program import Program
from peerwatt.threads import in_parallel

# A smaller piece takes longer to set up than to solve, so it gets more days.
_LEAST_COLUMNS = 3_000


def relax(program: Program, advance: Advance = unwatched) -> Relaxation:
    """Return the relaxation, started from its months, which share only the levels at their joins."""
    months = np.unique(program.month)
    if len(months) < 2 or len(program.cost) < 5000:
        return relax_by_days(program)
    row_month = program.row_max(program.month)
    whole = SimplexBasis(np.full(len(program.cost), LOWER), np.where(program.lazy, LEFT_OUT, BASIC))
    # The joins and the search count as one month more.
    one_more = counter(len(months) + 1, advance)

    def solve(month: int) -> None:
        columns, rows = program.month == month, row_month == month
        relaxation = relax_by_days(program.part(columns, program.low, rows))
        if (x := relaxation.solve()) is not None:
            basis = relaxation.basis(x)
            whole.columns[columns], whole.rows[rows] = basis.columns, basis.rows
        one_more()

    in_parallel(solve, months)
    return Relaxation(program, whole)


def relax_by_days(program: Program) -> Relaxation:
    """Return the relaxation, started from its days. Each day needs few steps from the basis of the day before."""
    first, day = int(program.interval.min()), round(24 / program.step_hours)
    count = int(program.interval.max()) + 1 - first
    length = day * -(-_LEAST_COLUMNS * count // (day * len(program.interval)))
    # Peaks come down from their guesses instead.
    if program.guess.any() or count < 1.5 * length:
        return Relaxation(program)
    interval = program.interval - first + (first - program.dawn) % day
    row_interval = program.row_max(interval).clip(0)
    column_place, row_place = _places(program.kind, interval, length), _places(program.row_kind, row_interval, length)
    whole, timed, timed_rows = SimplexBasis.first_of(program), ~program.monthly, ~program.rows_of(program.monthly)
    # The days leave out a month's total, and pay its starting price instead.
    duals = program.matrix @ (program.cost * (program.monthly & program.basic))
    priced = replace(program, cost=program.cost - duals @ program.matrix)
    # The last status of each place; −1 before it has had one.
    last = SimplexBasis(np.full(column_place.max() + 1, -1), np.full(row_place.max() + 1, -1))
    for piece in range(interval.max() // length + 1):
        columns, rows = timed & (interval // length == piece), timed_rows & (row_interval // length == piece)
        if not columns.any():
            continue
        part, known = priced.part(columns, program.low, rows), last.of(column_place[columns], row_place[rows])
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
    """Number the columns, or rows, so that those which mean the same in different pieces are equal."""
    return (np.cumsum(np.bincount(kind) > 0) - 1)[kind] * length + interval % length
