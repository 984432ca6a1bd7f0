"""Exact integer arithmetic on arrays. The contracts do the same, to the unit."""

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import Ints

MICRO = 1_000_000
PPM = 1_000_000
WH_PER_KWH = 1_000


def exact_product(a: ArrayLike, b: ArrayLike, terms: int = 1) -> np.ndarray:
    """a × b, in Python's unbounded integers where a sum of `terms` such products could overflow 64 bits."""
    left, right = np.asarray(a), np.asarray(b)
    if int(np.abs(left).max(initial=0)) * int(np.abs(right).max(initial=0)) * terms >= 2**61:
        left = left.astype(object)
    return np.asarray(left * right)


def div_nearest(a: ArrayLike, divisor: ArrayLike) -> Ints:
    """floor((a + floor(divisor / 2)) / divisor): the nearest integer, halves upward. Zero where the divisor is zero."""
    by = np.asarray(divisor)
    return np.where(by > 0, (np.asarray(a) + by // 2) // np.maximum(by, 1), 0).astype(np.int64)


def mul_div_nearest(a: ArrayLike, b: ArrayLike, divisor: ArrayLike) -> Ints:
    return div_nearest(exact_product(a, b), divisor)


def split(total: ArrayLike, weights: Ints) -> Ints:
    """Split `total` pro rata down the first axis, so that the parts sum to it exactly (or to zero, with no weight).

    Each part is the difference of two rounded running totals. So it is within one unit of its true share, and can be
    checked from its own weight, the weight before it and the total weight alone.
    """
    running = np.cumsum(weights, axis=0)
    return np.diff(mul_div_nearest(total, running, running[-1]), axis=0, prepend=0)
