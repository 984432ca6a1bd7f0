"""Exact integer arithmetic on arrays. The contracts do the same, to the unit."""

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import Ints, blocks, largest

MICRO = 1_000_000
PPM = 1_000_000
WH_PER_KWH = 1_000
# A smaller difference between two bills is rounding, and neither a gain nor a loss.
TRACE_MICRO = 5_000
# A rank is level × LEVEL_SIZE + turn. Few levels keep a cutoff from telling anyone's remainder.
LEVELS, LEVEL_SIZE = 16, 2**32
SHUFFLE_FACTOR, SHUFFLE_MODULUS = 950_706_376, 2**31 - 1


def narrowed(values: np.ndarray) -> np.ndarray:
    """In the narrowest integers that hold them: for keeping, not for arithmetic."""
    most = largest(values)
    return values.astype(np.int16 if most < 2**15 else np.int32 if most < 2**31 else np.int64)


def exact_product(a: ArrayLike, b: ArrayLike, terms: int = 1) -> np.ndarray:
    """a × b, in Python's unbounded integers where a sum of `terms` such products could overflow 64 bits."""
    left, right = np.asarray(a), np.asarray(b)
    if largest(left) * largest(right) * terms >= 2**61:
        left = left.astype(object)
    return np.asarray(np.multiply(left, right, dtype=np.result_type(left, right, np.int64)))


def div_nearest(a: ArrayLike, divisor: ArrayLike) -> Ints:
    """floor((a + floor(divisor / 2)) / divisor): the nearest integer, halves upward. Zero where the divisor is zero."""
    by = np.asarray(divisor)
    nearest = (np.asarray(a) + by // 2) // np.maximum(by, 1)
    return np.asarray(nearest if (by > 0).all() else np.where(by > 0, nearest, 0), dtype=np.int64)


def mul_div_nearest(a: ArrayLike, b: ArrayLike, divisor: ArrayLike) -> Ints:
    """Return a × b / divisor, worked out exactly and rounded to the nearest integer."""
    return div_nearest(exact_product(a, b), divisor)


def split(total: ArrayLike, weights: Ints) -> Ints:
    """Split `total` pro rata down the first axis, so that the parts sum to it exactly (or to zero, with no weight).

    Each part is the difference of two rounded running totals. So it is within one unit of its true share, and can be
    checked from its own weight, the weight before it and the total weight alone.
    """
    running = np.cumsum(weights, axis=0)
    return np.diff(mul_div_nearest(total, running, running[-1]), axis=0, prepend=0)


def apportion(total: ArrayLike, weights: Ints) -> tuple[Ints, Ints]:
    """Split each column's `total` pro rata by largest remainder. Returns the parts, and each column's cutoff.

    A part is rounded up if its rank is below the cutoff. So it is within one unit of its true share, and can be checked
    without knowing any other weight. Larger remainders rank first, and equal ones in an order that turns with the total
    weight, so that no party is always first.
    """
    whole = weights.sum(axis=0)
    totals = np.broadcast_to(total, whole.shape)
    # One side of a match is never cut, and needs no rounding.
    parts, cutoffs = weights * (totals == whole), np.zeros(len(whole), dtype=np.int64)
    to_round = np.flatnonzero((totals != whole) & (totals != 0))
    for block in blocks(len(to_round), len(weights)):
        columns = to_round[block]
        parts[:, columns], cutoffs[columns] = _by_remainder(totals[columns], weights[:, columns], whole[columns])
    return parts, cutoffs


def _by_remainder(total: Ints, weights: Ints, whole: Ints) -> tuple[Ints, Ints]:
    parties, divisor, shares = len(weights), np.maximum(whole, 1), exact_product(total, weights)
    floors = shares // divisor
    parts, remainders = floors.astype(np.int64), (shares - floors * divisor).astype(np.int64)
    levels = (exact_product(divisor - remainders, LEVELS) // divisor).astype(np.int64)
    turns = np.arange(parties)[:, None] + whole % SHUFFLE_MODULUS * SHUFFLE_FACTOR % SHUFFLE_MODULUS % parties
    ranks = levels * LEVEL_SIZE + turns - parties * (turns >= parties)

    # Fewer units are left over than there are remainders, so an exact part is never rounded up.
    left_over = np.where(whole > 0, total - parts.sum(axis=0), 0)
    last_up, first_down = np.take_along_axis(np.sort(ranks, axis=0), np.stack([left_over - 1, left_over]), axis=0)
    # Of the cutoffs between those two, the one that ends in most zero bits tells least about either.
    zero_bits = (np.frexp(last_up ^ first_down)[1] - 1).clip(0)
    cutoffs = np.where(left_over > 0, first_down >> zero_bits << zero_bits, 0)
    return parts + (ranks < cutoffs), cutoffs
