"""Array types, and ways to keep large ones small. Two-dimensional arrays are party × interval throughout."""

import math
import mmap
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
ALL = slice(None)

# Few enough to stay in the processor's cache.
_CELLS_AT_ONCE = 2**16
_LARGE_CELLS = 2**19
_CELLS_IN_A_PART = 2**19
_MOST_PARTS = 16


def blocks(count: int, cells_each: int) -> Iterator[slice]:
    """Cut `count` rows or columns into small slices, so that the steps of a calculation take little memory."""
    step = max(_CELLS_AT_ONCE // max(cells_each, 1), 1)
    return (slice(first, first + step) for first in range(0, count, step))


def parts(count: int, cells_each: int) -> list[slice]:
    """Cut `count` rows or columns into a few large slices, for steps that take time to set up.

    A table of a common size is one part.
    """
    step = max(_CELLS_IN_A_PART // max(cells_each, 1), -(-count // _MOST_PARTS), 1)
    return [slice(first, min(first + step, count)) for first in range(0, max(count, 1), step)]


def spare_zeros(*shape: int, dtype: DTypeLike = float) -> np.ndarray:
    """Return zeros that take no memory until they are written. `np.zeros` may fill memory that other arrays have
    freed.
    """
    if (cells := math.prod(shape)) < _LARGE_CELLS:
        return np.zeros(shape, dtype)
    pages = mmap.mmap(-1, np.dtype(dtype).itemsize * cells, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype).reshape(shape)


def largest(values: np.ndarray) -> int:
    """Return the greatest magnitude among integers."""
    return max(int(values.max(initial=0)), -int(values.min(initial=0)))


class Filling:
    """A table of integers, party × interval, that is written part by part and kept in little memory.

    Written in one part, it is that part. Otherwise it may have 32 bits, with room to add a hundred such tables but not
    to multiply them; and if all its rows are alike, they are kept once.
    """

    def __init__(self, *shape: int) -> None:
        self._shape = shape
        self._kept: np.ndarray = np.zeros((1, *shape[1:]), dtype=np.int32)

    def put(self, rows: slice, span: slice, values: np.ndarray) -> None:
        """Write `values` into these rows and intervals."""
        if values.shape == self._shape:
            self._kept = values
            return
        if len(self._kept) == 1 and len(values) == self._shape[0] and not values.strides[0]:
            values = values[:1]
        elif len(self._kept) < self._shape[0]:
            self._remake(self._shape[0], self._kept.dtype)
        if self._kept.dtype == np.int32 and largest(values) >= 2**24:
            self._remake(len(self._kept), np.int64)
        _write(self._kept[rows, span], values)

    @property
    def table(self) -> Ints:
        """Return the whole table, which may be a read-only view."""
        return self._kept if self._kept.shape == self._shape else np.broadcast_to(self._kept, self._shape)

    def _remake(self, rows: int, dtype: DTypeLike) -> None:
        before, self._kept = self._kept, spare_zeros(rows, *self._shape[1:], dtype=dtype)
        if before.any():
            _write(self._kept, np.broadcast_to(before, self._kept.shape))


def _write(zeros: np.ndarray, values: np.ndarray) -> None:
    used = values.any(axis=tuple(range(1, values.ndim)))
    rows = slice(None) if used.all() else used
    zeros[rows] = values[rows]
