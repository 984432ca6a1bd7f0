"""Start a long relaxation from the optimal bases of its months and days. The result is the exact optimum."""

from dataclasses import replace

import numpy as np

from peerwatt.pace import Advance, counter, unwatched
from peerwatt.schedule.solver.highs import LEFT_OUT, Relaxation, first_basis
from peerwatt.schedule.solver.program import Program
from peerwatt.threads import in_parallel

# A smaller piece takes longer to set up than to solve, so it gets more days.
_LEAST_COLUMNS = 3_000


def relax(program: Program, advance: Advance = unwatched) -> Relaxation:
    """Return the relaxation, started from its months, which share only the levels at their joins."""
    months = np.unique(program.month)
    if len(months) < 2 or len(program.cost) < 5000:
        return relax_by_days(program)
    row_month, whole = program.row_max(program.month), first_basis(program)
    # The joins and the search count as one month more.
    one_more = counter(len(months) + 1, advance)

    def solve(month: int) -> None:
        columns, rows = program.month == month, row_month == month
        relaxation = relax_by_days(program.part(columns, program.low, rows))
        if (x := relaxation.solve()) is not None:
            whole[np.r_[columns, rows]] = relaxation.basis(x)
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
    # These run over the columns and then the rows, as a basis does.
    pieces, offsets = np.divmod(np.r_[interval, program.row_max(interval).clip(0)], length)
    kinds = np.r_[program.kind, program.kind.max() + 1 + program.row_kind]
    timed = ~np.r_[program.monthly, program.rows_of(program.monthly)]
    # Those that mean the same in different pieces share a place. It holds their last status, or LEFT_OUT for none.
    places = (np.cumsum(np.bincount(kinds) > 0) - 1)[kinds] * length + offsets
    whole, last = first_basis(program), np.full(places.max() + 1, LEFT_OUT)
    # The days leave out a month's total, and pay its starting price instead.
    duals = program.matrix @ (program.cost * (program.monthly & program.basic))
    priced = replace(program, cost=program.cost - duals @ program.matrix)
    for piece in np.unique(interval[~program.monthly] // length):
        columns, rows = np.split(own := timed & (pieces == piece), [len(interval)])
        start = np.where((known := last[places[own]]) == LEFT_OUT, whole[own], known)
        relaxation = Relaxation(priced.part(columns, program.low, rows), start, steepest_edge=True)
        if (x := relaxation.solve()) is not None:
            whole[own] = last[places[own]] = relaxation.basis(x)
    return Relaxation(program, whole)
