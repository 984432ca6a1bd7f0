"""Add up the parties' pages without showing them: the twin of contracts/libraries/Fingerprint.sol.

A page's fingerprint is its numbers, read as a polynomial's coefficients and evaluated at one point modulo a prime. So
the fingerprint of the totals is the sum of the parties'. The point is a hash of all the numbers, so none can be chosen
to fit it.
"""

from collections.abc import Iterable
from hashlib import sha256
from itertools import accumulate, repeat

import numpy as np

from peerwatt.arrays import Ints
from peerwatt_platform.ledger.model import ClearingRules

PRIME = 2**255 - 19
WIDE_BYTES = 32
_DIGIT_BITS = 16


def point_of(rules: ClearingRules, terms_root: bytes, readings_root: bytes, claims_root: bytes) -> int:
    fixed = b"".join(number.to_bytes(WIDE_BYTES) for number in rules) + terms_root + readings_root + claims_root
    return int.from_bytes(sha256(fixed).digest()) % PRIME


def fingerprint(numbers: Iterable[int], point: int) -> int:
    value = 0
    for number in numbers:
        value = (value + number) * point % PRIME
    return value


class Fingerprints:
    """`fingerprint` of many lists of up to `longest` numbers at once, as a product of matrices of 16-bit digits."""

    def __init__(self, point: int, longest: int) -> None:
        powers = list(accumulate(repeat(point, longest), lambda power, by: power * by % PRIME))
        digits = np.frombuffer(b"".join(power.to_bytes(WIDE_BYTES, "little") for power in powers[::-1]), dtype="<u2")
        self._powers = digits.reshape(longest, -1).astype(float)

    def of(self, lists: Ints) -> list[int]:
        powers = self._powers[-lists.shape[1] :]
        digits = np.zeros((len(lists), powers.shape[1] + 3), dtype=np.int64)
        for place in range(4):
            shifted = lists >> place * _DIGIT_BITS
            # The top digit keeps the sign. Floats are exact here: a page's sums of products stay below 2^42.
            digit = shifted if place == 3 else shifted & 2**_DIGIT_BITS - 1
            digits[:, place : place + powers.shape[1]] += (digit.astype(float) @ powers).astype(np.int64)
        return [sum(digit << place * _DIGIT_BITS for place, digit in enumerate(row)) % PRIME for row in digits.tolist()]
