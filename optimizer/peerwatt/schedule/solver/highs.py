"""HiGHS, through highspy: linear programs that are changed and solved again, and mixed-integer ones."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.errors import InputError
from peerwatt.schedule.solver.program import TOLERANCE, Program
from peerwatt.threads import stop_if_cancelled

_Status = highspy.HighsModelStatus
_AT = highspy.HighsBasisStatus
_STATUSES = np.array([_AT.kLower, _AT.kBasic, _AT.kUpper], dtype=object)
# A basis holds one of these for each column, and then for each row. Only a lazy row can be left out.
LOWER, BASIC, UPPER, LEFT_OUT = range(4)
# On these models the dive supplies a good start, and restarts and strong branching take longer than they save.
_LEAN = {
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
_GUESSING_COLUMNS = 5_000
_NEAR_INTERVALS = 6
_DEVEX, _STEEPEST_EDGE = 1, 2
# Searches end by gap or by count long before this, so that the same input gives the same plan.
LAST_RESORT_S = 600.0
OUT_OF_TIME = "no schedule was found in time; allow more time, or run a shorter period, or day by day"


def load(
    matrix: Any,
    row_bounds: tuple[Floats, Floats],
    cost: Floats,
    bounds: tuple[Floats, Floats],
    integer: Bools | None = None,
    **options: Any,
) -> Any:
    """Return a silent, single-threaded solver that holds this program. `matrix` is CSR."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "parallel": "off", **options}.items():
        highs.setOptionValue(name, value)
    rows, columns = matrix.shape
    kinds = np.zeros(columns, dtype=np.int32) if integer is None else integer.astype(np.int32)
    rowwise, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    entries = (matrix.indptr, matrix.indices, matrix.data)
    highs.passModel(columns, rows, matrix.nnz, rowwise, minimise, 0.0, cost, *bounds, *row_bounds, *entries, kinds)
    return highs


def run(highs: Any) -> Floats | None:
    """Return the optimum of a linear program, or None if it has none."""
    stop_if_cancelled()
    highs.run()
    if highs.getModelStatus() not in (_Status.kOptimal, _Status.kInfeasible, _Status.kObjectiveBound):
        # A warm start or presolve can end undecided where a plain solve does not.
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        highs.run()
    return np.fromiter(highs.getSolution().col_value, float) if highs.getModelStatus() == _Status.kOptimal else None


def first_basis(program: Program) -> Ints:
    """Return the basis to start from. An equation's slack is basic only if none of its columns is."""
    held = (program.row_low == program.row_high) & program.rows_of(program.basic)
    return np.r_[np.where(program.basic, BASIC, LOWER), np.select([program.lazy, held], [LEFT_OUT, LOWER], BASIC)]


class Relaxation:
    """A program without its whole-number and either/or rules. Each solve starts from the last."""

    def __init__(self, program: Program, basis: Ints | None = None, *, steepest_edge: bool = False) -> None:
        self.program = program
        self.low, self.high = program.low.copy(), program.high.copy()
        self._fresh = basis is None
        by_column, by_row = np.split(first_basis(program) if basis is None else basis, [len(self.low)])
        self._loaded = by_row != LEFT_OUT
        self._rows = rows = np.flatnonzero(self._loaded)
        self._highs = load(
            program.matrix[rows],
            (program.row_low[rows], program.row_high[rows]),
            program.cost,
            (self.low, self.high),
            # Else Devex: exact weights cost more than they save in a long program, above all on a warm start.
            simplex_dual_edge_weight_strategy=_STEEPEST_EDGE if steepest_edge else _DEVEX,
            # Perturbed costs would undo a warm start, and the nudges already keep ties apart.
            dual_simplex_cost_perturbation_multiplier=0.0,
        )
        if not program.integer.any():
            # The entries are then near 1, and scaling only slows each solve.
            self._highs.setOptionValue("simplex_scale_strategy", 0)
        # HiGHS completes or trims a basis that has too few or too many entries.
        start = highspy.HighsBasis()
        start.col_status, start.row_status = _STATUSES[by_column].tolist(), _STATUSES[by_row[rows]].tolist()
        self._highs.setBasis(start)

    def solve(self, most: float = np.inf) -> Floats | None:
        """Return the optimum. Return None if there is none, or as soon as it is known to cost more than `most`."""
        program = self.program
        self._highs.setOptionValue("objective_bound", most)
        x, self._fresh = self._lower_guesses() if self._fresh else None, False
        while x is not None or (x := run(self._highs)) is not None:
            broken = program.broken_rows(x) & ~self._loaded
            if not broken.any():
                break
            # Their neighbours in time would break next, and each round costs as much as hundreds of steps.
            rows = np.flatnonzero(program.rows_near(broken, _NEAR_INTERVALS) & ~self._loaded)
            new = program.matrix[rows]
            bounds = (program.row_low[rows], program.row_high[rows])
            self._highs.addRows(len(rows), *bounds, new.nnz, new.indptr[:-1], new.indices, new.data)
            # New rows discard the steepest-edge weights, which are dear to work out again.
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
            self._loaded[rows] = True
            self._rows, x = np.r_[self._rows, rows], None
        return x

    def solve_as(self, program: Program) -> Floats | None:
        """Take over the costs and bounds of a program with the same rows, and solve it."""
        self.program, columns = program, np.arange(len(program.cost))
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), program.cost)
        self.release(columns)
        return self.solve()

    def _lower_guesses(self) -> Floats | None:
        """Come down on the peaks from above, where few of their rows bind and so the simplex steps are cheap.

        Returns the optimum, if no guess holds it up.
        """
        columns = np.flatnonzero(self.program.guess > self.low)
        if not len(columns) or len(self.low) < _GUESSING_COLUMNS:
            return None
        for share in (0.8, 0.6, 0.4):
            self.bound(columns, np.maximum(share * self.program.guess, self.program.low)[columns], self.high[columns])
            x = run(self._highs)
            if x is None or (x > self.low + TOLERANCE)[columns].all():
                break
        else:
            x = None
        self.release(columns)
        return x

    def bound(self, columns: Ints, low: Floats | float, high: Floats | float) -> None:
        changed = columns[(self.low[columns] != low) | (self.high[columns] != high)].astype(np.int32)
        self.low[columns], self.high[columns] = low, high
        self._highs.changeColsBounds(len(changed), changed, self.low[changed], self.high[changed])

    def release(self, columns: Ints) -> None:
        self.bound(columns, self.program.low[columns], self.program.high[columns])

    def row_duals(self) -> Floats:
        """Return what one more unit of each row's bound would cost."""
        duals = np.zeros(len(self._loaded))
        duals[self._rows] = np.fromiter(self._highs.getSolution().row_dual, float)
        return duals

    def basis(self, x: Floats) -> Ints:
        """Return the basis of `x`, the solution that was found last."""
        _, basic = self._highs.getBasicVariables()
        columns = np.where(self.high - x < x - self.low, UPPER, LOWER)
        columns[basic[basic >= 0]] = BASIC
        rows = np.where(self._loaded, np.where(np.isfinite(self.program.row_low), LOWER, UPPER), LEFT_OUT)
        rows[self._rows[-1 - basic[basic < 0]]] = BASIC
        return np.r_[columns, rows]


def branch(
    program: Program, pairs: Ints, start: Floats | None, *, gap: float, nodes: int | None
) -> tuple[Floats | None, float]:
    """Run branch and bound, with a binary z for each of `pairs`: first ≤ first_most z, second ≤ second_most (1 − z).

    Returns the best solution found, if any, and a lower bound.
    """
    count, first_most, second_most = len(pairs), program.first_most[pairs], program.second_most[pairs]
    blocks = [
        [program.matrix, sparse.csr_array((len(program.lazy), count))],
        [program.first[pairs], sparse.diags_array(-first_most, shape=(count, count))],
        [program.second[pairs], sparse.diags_array(second_most, shape=(count, count))],
    ]
    zeros, ones = np.zeros(count), np.ones(count)
    highs = load(
        sparse.block_array(blocks, format="csr"),
        (np.r_[program.row_low, np.full(2 * count, -np.inf)], np.r_[program.row_high, zeros, second_most]),
        np.r_[program.cost, zeros],
        (np.r_[program.low, zeros], np.r_[program.high, ones]),
        np.r_[program.integer, ones > 0],
        **_LEAN,
        # In a search of the root alone, RENS takes a quarter of the time and adds next to nothing.
        mip_heuristic_run_rens=nodes != 1,
        mip_rel_gap=0.0,
        mip_abs_gap=gap,
        time_limit=min(np.inf if start is None else program.seconds_left, LAST_RESORT_S),
        **({} if nodes is None else {"mip_max_nodes": nodes}),
    )
    if start is not None:
        known = highspy.HighsSolution()
        known.col_value = np.r_[start, (program.first @ start > program.second @ start)[pairs]]
        highs.setSolution(known)
    highs.run()
    info = highs.getInfo()
    if info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
        if start is None and highs.getModelStatus() == _Status.kTimeLimit:
            raise InputError(OUT_OF_TIME)
        return None, -np.inf
    bound = info.mip_dual_bound if count or program.integer.any() else info.objective_function_value
    return np.array(highs.getSolution().col_value)[: len(program.cost)], bound
