"""The data quality of a meter value. A lower number is the better value."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

# Austria's operators call them L1, L2 and L3. A substitute is final, and a provisional value is still to be replaced.
MEASURED, SUBSTITUTE, PROVISIONAL = 0, 1, 2
AUSTRIAN_FLAGS = {"L2": SUBSTITUTE, "L3": PROVISIONAL}

Qualities = NDArray[np.int8]


def all_measured(count: int) -> Qualities:
    """Return the qualities of `count` measured values."""
    return np.zeros(count, dtype=np.int8)


def qualities_of(flags: Iterable[str], meanings: Mapping[str, int], default: int = MEASURED) -> Qualities:
    """Return the quality that each of a publisher's flags stands for."""
    return np.array([meanings.get(flag.strip(), default) for flag in flags], dtype=np.int8)
