"""What each leaf of a period's trees holds, and where it is. contracts/Auditor.sol describes the same."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from peerwatt_platform.ledger.merkle import Opening
from peerwatt_platform.ledger.model import ALLOCATIONS, PLANNED, ClearingRules
from peerwatt_platform.ledger.version1 import layout as version1

PAGE_INTERVALS = 100

LINES = ("bought_wh", "sold_wh", "paid_micro", "earned_micro")
CARRY = ("bought_wh", "sold_wh", "amount_micro")
# `Clearing.Sums` and `Clearing.Cutoffs` in the contract say what these mean.
SUMMANDS = (
    *("offer_wh", "want_wh", "buy_value", "sell_value", "paid_micro", "asked_micro"),
    *("bought_wh", "sold_wh", "earned_micro"),
    *("ahead_wh", "marginal_wh", "second_offer_wh", "second_want_wh", "second_bought_wh", "second_sold_wh"),
)
POOL = (
    *SUMMANDS[:6],
    *("bought_cutoff", "sold_cutoff", "surplus_cutoff"),
    *("ahead_wh", "marginal_wh", "marginal_rank"),
    *("second_offer_wh", "second_want_wh", "second_bought_cutoff", "second_sold_cutoff"),
)
_QUOTES, _PLAN = ("buy_quote_micro", "sell_quote_micro"), ("planned_grid_wh", "planned_pool_wh")


class Evidence(NamedTuple):
    """One page of one party's bill, as the contract takes it."""

    position: int
    page: int
    claims_root: bytes
    running_root: bytes
    terms: Opening
    readings: Opening
    lines: Opening
    pool: Opening
    carry_before: Opening
    carry_after: Opening
    blind: Opening
    running_before: Opening
    running_after: Opening


OPENINGS = Evidence._fields[4:]


class Place(NamedTuple):
    """Where a leaf is: its tree's name, its index, and that tree's count of leaves."""

    tree: str
    leaf: int
    leaves: int


@cache
def columns_of(rules: ClearingRules) -> dict[str, tuple[str, ...]]:
    """Return the columns of each opening that is a table. The others hold one 256-bit number."""
    allocation = ALLOCATIONS[rules.allocation]
    own = _PLAN if allocation in PLANNED else {"static": ("share_ppm",), "priority": ("rank",)}.get(allocation, ())
    official = ("official_bought_wh", "official_sold_wh") if allocation == "official" else ()
    tables: list[tuple[str, ...]] = [(*_QUOTES, *own), ("drawn_wh", "fed_wh", *official), LINES, POOL]
    carry: tuple[str, ...] = (*CARRY, "margin_micro")
    if rules.version == version1.VERSION:
        tables, carry = [version1.TERMS, version1.READINGS, LINES, POOL[: version1.POOL]], CARRY
    return dict(zip(OPENINGS, (*tables, carry, carry), strict=False))


def summands_of(rules: ClearingRules) -> tuple[str, ...]:
    """Name the numbers of each interval that go into a page's fingerprint, in order."""
    return SUMMANDS[: version1.SUMMANDS] if rules.version == version1.VERSION else SUMMANDS


def pack(numbers: ArrayLike) -> bytes:
    """Write numbers as the contracts read them: in 64 bits, big-endian."""
    return np.asarray(numbers, dtype=">i8").tobytes()


def unpack(data: bytes, columns: int) -> list[list[int]]:
    """Read packed numbers as rows."""
    return np.frombuffer(data, dtype=">i8").reshape(-1, columns).tolist()


def page_count(intervals: int) -> int:
    """Count the pages of a period."""
    return -(-intervals // PAGE_INTERVALS)


def page_spans(intervals: int) -> list[slice]:
    """Return each page's intervals."""
    return [slice(first, first + PAGE_INTERVALS) for first in range(0, intervals, PAGE_INTERVALS)]


def places(rules: ClearingRules, position: int, page: int) -> dict[str, Place]:
    """Locate the leaf behind each opening that the contract looks at."""
    pages = page_count(rules.intervals)
    leaves, own = rules.parties * pages, position * pages + page
    claimed = {"lines": own, "carry_after": leaves + own, "blind": 2 * leaves + own, "pool": 3 * leaves + page}
    if page:
        claimed["carry_before"] = leaves + own - 1
    found = {name: Place("claims", leaf, 3 * leaves + pages) for name, leaf in claimed.items()}
    found |= {name: Place(name, own, leaves) for name in ("terms", "readings")}
    found["running_after"] = Place("running", own, leaves)
    if position:
        found["running_before"] = Place("running", own - pages, leaves)
    return found
