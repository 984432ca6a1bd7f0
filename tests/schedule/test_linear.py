"""Each expression is worth what cvxpy makes of the same words."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from peerwatt.schedule.model.linear import Linear

RANDOM = np.random.default_rng(0)
X, Y, TABLE = RANDOM.normal(size=(3, 3, 4))
COLUMN, LEFT, RIGHT = RANDOM.normal(size=(3, 1)), RANDOM.normal(size=(2, 3)).clip(0), RANDOM.normal(size=(4, 5)).clip(0)
OURS = Linear.variable((3, 4), 0), Linear.variable((3, 4), 12)


def value(expression):
    point = np.r_[X.ravel(order="F"), Y.ravel(order="F")]
    sums = np.bincount(expression.cells, expression.factors * point[expression.columns], expression.constant.size)
    return expression.constant + sums.reshape(expression.shape, order="F")


def theirs():
    return cp.Variable(X.shape, value=X), cp.Variable(Y.shape, value=Y)


@pytest.mark.parametrize(
    "words",
    [
        lambda x, y: x + y - 2 * x,
        lambda x, y: TABLE - (-x + 1) - y * 0.5,
        lambda x, y: np.float64(3) * x + TABLE,
        lambda x, y: LEFT @ (x + TABLE),
        lambda x, y: sparse.csr_array(LEFT) @ (x - y) @ sparse.csc_array(RIGHT),
        lambda x, y: (y + 1) @ RIGHT,
    ],
)
def test_sums_and_products(words):
    np.testing.assert_allclose(value(words(*OURS)), words(*theirs()).value)


def test_cell_by_cell_shifted_and_summed():
    ours, other = OURS[0] + TABLE, theirs()[0] + TABLE
    np.testing.assert_allclose(value(COLUMN * ours), cp.multiply(COLUMN.repeat(4, axis=1), other).value)
    np.testing.assert_allclose(value(ours.shifted(COLUMN)), cp.hstack([COLUMN, other[:, :-1]]).value)
    np.testing.assert_allclose(value(ours.column_sums()), cp.sum(other, axis=0, keepdims=True).value)


@pytest.mark.parametrize("words", [lambda x: x <= TABLE, lambda x: x >= TABLE, lambda x: x == 1])
def test_constraints(words):
    ours, other = words(OURS[0]), words(theirs()[0])
    np.testing.assert_allclose(value(ours.excess), other.expr.value)
    assert ours.equality == isinstance(other, cp.constraints.Equality)


def test_shapes_must_agree():
    with pytest.raises(ValueError, match=r"\(3, 4\) and \(1, 4\)"):
        OURS[0] + OURS[1].column_sums()
