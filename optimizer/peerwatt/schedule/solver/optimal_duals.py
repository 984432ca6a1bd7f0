"""All the optimal duals of a linear program, and ways to choose among them."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.schedule.solver.highs import load, run
from peerwatt.schedule.solver.program import TOLERANCE, Program
from peerwatt.threads import CVXPY_LOCK

# Leaving the wanted range costs this much more than moving within it gains.
_OUTSIDE = 1e3
_PRECISION = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


class DualFace:
    """The duals y that are complementary to an optimum x: low ≤ y ≤ high, and least ≤ matrixᵀ y ≤ most.

    `duals` is always one of them. Each choice narrows the face.
    """

    def __init__(self, program: Program, x: Floats, duals: Floats) -> None:
        activity = program.matrix @ x
        self.duals = duals
        self._low = np.where(activity >= program.row_high - TOLERANCE, -np.inf, 0)
        self._high = np.where(activity <= program.row_low + TOLERANCE, np.inf, 0)
        can_rise, can_fall = x < program.high - TOLERANCE, x > program.low + TOLERANCE
        moving = can_rise | can_fall
        self._matrix = sparse.csr_array(program.matrix.T)[moving]
        self._least = np.where(can_fall, program.cost, -np.inf)[moving]
        self._most = np.where(can_rise, program.cost, np.inf)[moving]

    def hold(self, rows: Ints, duals: Floats) -> None:
        """Move to `duals`, and keep those of `rows` from now on."""
        self.duals = duals
        self._low[rows] = self._high[rows] = duals[rows]

    def spread(self, rows: Ints) -> None:
        """Hold the duals of `rows` where the sum of their squares is least."""
        free, matrix, least, most = self._reduced()
        duals = self.duals.copy()
        if free[rows].any():
            wanted = np.flatnonzero(np.isin(np.flatnonzero(free), rows))
            bounded = sparse.vstack([matrix, sparse.eye_array(free.sum())], format="csr")
            least, most = np.r_[least, self._low[free]], np.r_[most, self._high[free]]
            equal = most - least < 1e-8
            above, below = np.isfinite(least) & ~equal, np.isfinite(most) & ~equal
            with CVXPY_LOCK:
                y = cp.Variable(free.sum())
                limits = [bounded[equal] @ y == most[equal]] if equal.any() else []
                limits += [bounded[above] @ y >= least[above]] if above.any() else []
                limits += [bounded[below] @ y <= most[below]] if below.any() else []
                evenly = cp.Problem(cp.Minimize(cp.sum_squares(y[wanted])), limits)
                data, chain, inverse = evenly.get_problem_data(cp.CLARABEL, solver_opts=dict(_PRECISION))
            # Step by step, because `solve` would warn the user where this precision is just missed.
            found = chain.invert(chain.solve_via_data(evenly, data, solver_opts=dict(_PRECISION)), inverse)
            if y.id in found.primal_vars:
                duals[free] = found.primal_vars[y.id]
        self.hold(rows, duals)

    def furthest(self, rows: Ints, low: Floats, high: Floats, *, upward: bool) -> Floats:
        """Return duals with those of `rows` as high (or low) as they can be, and outside low…high only if they must."""
        free, matrix, least, most = self._reduced()
        duals = self.duals.copy()
        if not free.any():
            return duals
        open_ = free[rows]
        count, size = int(open_.sum()), int(free.sum())
        position = np.cumsum(free)[rows[open_]] - 1
        pick = sparse.csr_array((np.ones(count), (np.arange(count), position)), shape=(count, size))
        one, zeros = sparse.eye_array(count), np.zeros(count)
        # y = within + over − under
        highs = load(
            sparse.block_array([[matrix, None, None, None], [pick, -one, -one, one]], format="csr"),
            (np.r_[least, zeros], np.r_[most, zeros]),
            np.r_[np.zeros(size), np.full(count, -1.0 if upward else 1.0), np.full(2 * count, _OUTSIDE)],
            (
                np.r_[self._low[free], low[open_], zeros, zeros],
                np.r_[self._high[free], high[open_], zeros + np.inf, zeros + np.inf],
            ),
        )
        if (found := run(highs)) is not None:
            duals[free] = found[:size]
        return duals

    def _reduced(self) -> tuple[Bools, Any, Floats, Floats]:
        """Return the duals that can still move, and the constraints among them."""
        self._propagate()
        free = self._high > self._low
        held = self._matrix @ np.where(free, 0, self.duals)
        return free, self._matrix[:, free], self._least - held, self._most - held

    def _propagate(self) -> None:
        """Turn constraints on a single moving dual into its bounds. That settles most duals without a solver."""
        # The known point may lie outside by a solver's tolerance, and the face must never be empty.
        activity = self._matrix @ self.duals
        self._least, self._most = _widened(self._least, self._most, activity)
        for _ in range(100):
            self._low, self._high = _widened(self._low, self._high, self.duals)
            free = self._high > self._low
            moving = self._matrix @ sparse.diags_array(free.astype(float))
            moving.eliminate_zeros()
            entries = np.diff(moving.indptr)
            if (entries > 1).all():
                return
            single = moving[entries == 1]
            rest = (self._matrix @ np.where(free, 0, self.duals))[entries == 1]
            ends = np.sort([(end[entries == 1] - rest) / single.data for end in (self._least, self._most)], axis=0)
            np.maximum.at(self._low, single.indices, ends[0])
            np.minimum.at(self._high, single.indices, ends[1])
            self._matrix, self._least, self._most = (
                part[entries > 1] for part in (self._matrix, self._least, self._most)
            )
        self._low, self._high = _widened(self._low, self._high, self.duals)


def _widened(low: Floats, high: Floats, point: Floats) -> tuple[Floats, Floats]:
    """Widen ranges to hold `point`, and close those that are as good as closed."""
    closed = high - low < 1e-9
    return np.where(closed, point, np.minimum(low, point)), np.where(closed, point, np.maximum(high, point))
