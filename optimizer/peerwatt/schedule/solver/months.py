"""A long program's relaxation, started from its months."""

import numpy as np

from peerwatt.pace import Advance, counter, unwatched
from peerwatt.schedule.solver.days import relax_by_days
from peerwatt.schedule.solver.highs import BASIC, LEFT_OUT, LOWER, Relaxation, SimplexBasis
from peerwatt.schedule.solver.program import Program
from peerwatt.threads import in_parallel


def relax(program: Program, advance: Advance = unwatched) -> Relaxation:
    """Months share only the levels at their joins, so their optimal bases together are nearly the whole's.

    The simplex method then mends the joins in a few steps, and the result is the exact optimum.
    """
    months = np.unique(program.month)
    if len(months) < 2 or len(program.cost) < 5000:
        return relax_by_days(program)
    row_month = program.row_extreme(np.maximum, program.month)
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
