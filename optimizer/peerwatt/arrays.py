"""Array types. Two-dimensional arrays are party × interval throughout."""

import mmap
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Few enough to stay in the processor's cache.
_CELLS_AT_ONCE = 2**16
_LARGE_CELLS = 2**19


def blocks(count: int, cells_each: int) -> Iterator[slice]:
    """Some of `count` rows or columns at a time, so that the steps of a calculation take little memory."""
    step = max(_CELLS_AT_ONCE // max(cells_each, 1), 1)
    return (slice(first, first + step) for first in range(0, count, step))


def spare_zeros(rows: int, columns: int) -> Floats:
    """Zeros that take no memory until they are written. `np.zeros` may fill memory that other arrays have freed."""
    if rows * columns < _LARGE_CELLS:
        return np.zeros((rows, columns))
    return np.frombuffer(mmap.mmap(-1, 8 * rows * columns, access=mmap.ACCESS_COPY)).reshape(rows, columns)
