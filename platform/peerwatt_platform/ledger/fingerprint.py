"""Add up the parties' pages without showing them, as contracts/libraries/Fingerprint.sol does.

A page's fingerprint is its numbers, read as a polynomial's coefficients and evaluated at one point modulo a prime. So
the fingerprint of the totals is the sum of the parties'. The point is a hash of all the numbers, so none can be chosen
to fit it.
"""

from collections.abc import Iterable, Mapping
from hashlib import sha256
from itertools import accumulate, repeat

import numpy as np

from peerwatt.arrays import largest
from peerwatt_platform.ledger.model import ClearingRules

PRIME = 2**255 - 19
WIDE_BYTES = 32
_DIGIT_BITS = 16
# Floats hold a page's sum of such numbers times digits exactly: 30 + 16 + 7 bits.
_WHOLE_BITS, _MAX_ROWS = 30, 2**7


def point_of(rules: ClearingRules, terms_root: bytes, readings_root: bytes, claims_root: bytes) -> int:
    """Hash all that is committed into the point at which fingerprints are taken."""
    fixed = b"".join(number.to_bytes(WIDE_BYTES) for number in rules.wire) + terms_root + readings_root + claims_root
    return int.from_bytes(sha256(fixed).digest()) % PRIME


def fingerprint(numbers: Iterable[int], point: int) -> int:
    """Evaluate numbers as a polynomial's coefficients."""
    value = 0
    for number in numbers:
        value = (value + number) * point % PRIME
    return value


class Fingerprints:
    """Computes `fingerprint` for many tables at once, row after row, as products of matrices of 16-bit digits."""

    def __init__(self, point: int, most_rows: int, columns: int) -> None:
        if most_rows > _MAX_ROWS:
            raise ValueError(f"a table has at most {_MAX_ROWS} rows")
        powers = list(accumulate(repeat(point, most_rows * columns), lambda power, by: power * by % PRIME))
        digits = np.frombuffer(b"".join(power.to_bytes(WIDE_BYTES, "little") for power in powers[::-1]), dtype="<u2")
        self._powers = digits.reshape(most_rows, columns, -1).swapaxes(0, 1).astype(float, order="C")

    def of(self, columns: Mapping[int, np.ndarray]) -> list[int]:
        """Return each table's fingerprint. A column is table × row, under its number; one that is absent is zero."""
        width = self._powers.shape[2]
        # Three more digits for the numbers' own, and three for what is carried.
        digits = np.zeros((len(next(iter(columns.values()))), width + 6), dtype=np.int64)
        for column, values in columns.items():
            powers, places = self._powers[column, -values.shape[1] :], 1 if largest(values) < 2**_WHOLE_BITS else 4
            for place in range(places):
                shifted = values if places == 1 else values.astype(np.int64) >> place * _DIGIT_BITS
                # The top digit keeps the sign.
                digit = shifted if place == places - 1 else shifted & 2**_DIGIT_BITS - 1
                digits[:, place : place + width] += (digit.astype(float) @ powers).astype(np.int64)
        for place in range(digits.shape[1] - 1):
            digits[:, place + 1] += digits[:, place] >> _DIGIT_BITS
        return [int.from_bytes(row.tobytes(), "little", signed=True) % PRIME for row in digits.astype("<u2")]
