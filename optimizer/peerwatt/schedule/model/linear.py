"""Matrices of linear expressions, written as in cvxpy.

A month is hundreds of small models. cvxpy is slow to import and to compile so many, and compiles on one core only.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from peerwatt.arrays import Floats, Ints


class Linear:
    """Each cell is its `constant`, plus factor × column for the terms that name it. Cells count down, then across.

    Numbers and arrays are broadcast to its shape, and `*` works cell by cell.
    """

    # So that numpy leaves `array + expression` to this class.
    __array_ufunc__ = None

    def __init__(self, constant: Floats, cells: Ints, columns: Ints, factors: Floats) -> None:
        self.constant, self.cells, self.columns, self.factors = constant, cells, columns, factors
        self.shape = constant.shape

    @classmethod
    def variable(cls, shape: tuple[int, int], first_column: int) -> "Linear":
        cells = np.arange(shape[0] * shape[1])
        return cls(np.broadcast_to(0.0, shape), cells, first_column + cells, np.ones(len(cells)))

    def __add__(self, other: Any) -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.constant + np.broadcast_to(other, self.shape), self.cells, self.columns, self.factors)
        if other.shape != self.shape:
            raise ValueError(f"expressions of shapes {self.shape} and {other.shape} cannot be added")
        terms = (np.concatenate([vars(self)[name], vars(other)[name]]) for name in ("cells", "columns", "factors"))
        return Linear(self.constant + other.constant, *terms)

    def __mul__(self, factor: Any) -> "Linear":
        by_term = np.broadcast_to(factor, self.shape).ravel(order="F")[self.cells] if np.ndim(factor) else factor
        return Linear(self.constant * factor, self.cells, self.columns, self.factors * by_term)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: Any) -> "Linear":
        return self + -1.0 * other

    def __rsub__(self, other: Any) -> "Linear":
        return -self + other

    def __matmul__(self, matrix: Any) -> "Linear":
        across, down = np.divmod(self.cells, self.shape[0])
        terms, across, factors = _spread(sparse.csr_array(matrix), across)
        cells = down[terms] + self.shape[0] * across
        return Linear(self.constant @ matrix, cells, self.columns[terms], self.factors[terms] * factors)

    def __rmatmul__(self, matrix: Any) -> "Linear":
        across, down = np.divmod(self.cells, self.shape[0])
        terms, down, factors = _spread(sparse.csr_array(matrix.T), down)
        cells = down + matrix.shape[0] * across[terms]
        return Linear(matrix @ self.constant, cells, self.columns[terms], self.factors[terms] * factors)

    def column_sums(self) -> "Linear":
        """Sum each column, which leaves one row."""
        return Linear(self.constant.sum(axis=0, keepdims=True), self.cells // self.shape[0], self.columns, self.factors)

    def shifted(self, start: Floats | float) -> "Linear":
        """Shift by one interval; the first takes `start`."""
        height = self.shape[0]
        kept, constant = self.cells < self.constant.size - height, np.empty(self.shape)
        constant[:, :1], constant[:, 1:] = start, self.constant[:, :-1]
        return Linear(constant, self.cells[kept] + height, self.columns[kept], self.factors[kept])

    def __eq__(self, other: Any) -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, equality=True)

    def __le__(self, other: Any) -> "Constraint":
        return Constraint(self - other, equality=False)

    def __ge__(self, other: Any) -> "Constraint":
        return Constraint(other - self, equality=False)


@dataclass(frozen=True, eq=False)
class Constraint:
    """Each cell of `excess` is zero, or else at most zero."""

    excess: Linear
    equality: bool


def _spread(matrix: Any, rows: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the place in `rows`, the column and the value of each entry in these rows of a CSR matrix."""
    picked = matrix[rows]
    return np.arange(len(rows)).repeat(np.diff(picked.indptr)), picked.indices.astype(np.int64), picked.data
