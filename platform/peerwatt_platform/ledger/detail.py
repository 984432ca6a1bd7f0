"""A period's detail, laid out in the trees that contracts/Auditor.sol describes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import Ints
from peerwatt.settlement.clearing import Terms, clear
from peerwatt.settlement.integers import PPM, WH_PER_KWH, exact_product, mul_div_nearest
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger.errors import LedgerError
from peerwatt_platform.ledger.folder import derive
from peerwatt_platform.ledger.merkle import NO_OPENING, Opening, Tree
from peerwatt_platform.ledger.model import ALLOCATIONS, FORMULAS, Rules

PAGE_INTERVALS = 100
MAX_PARTIES = 10_000
# Within these, no sum over parties or intervals leaves 64 bits unnoticed.
MAX_ENERGY_WH = 10**12
MAX_MONEY_MICRO = 2**62

TERMS = ("planned_grid_wh", "planned_pool_wh", "buy_quote_micro", "sell_quote_micro", "share_ppm")
READINGS = ("metered_wh",)
LINES = ("bought_wh", "sold_wh", "paid_micro", "earned_micro")
RUNNING = ("offer_wh", "want_wh", "buy_value", "sell_value", "paid_micro", "asked_micro")
CARRY = ("bought_wh", "sold_wh", "amount_micro")


class Evidence(NamedTuple):
    """One page of one party's bill, as the contract takes it."""

    position: int
    page: int
    terms: Opening
    readings: Opening
    lines: Opening
    running_before: Opening
    running_after: Opening
    running_total: Opening
    carry_before: Opening
    carry_after: Opening


# The columns of each opening, in the order of `Evidence`.
COLUMNS = dict(zip(Evidence._fields[2:], (TERMS, READINGS, LINES, *[RUNNING] * 3, CARRY, CARRY), strict=True))


@dataclass(eq=False)
class Claims:
    """What the operator says came of a period."""

    lines: Ints  # party × interval × LINES
    running: Ints  # party × interval × RUNNING
    carry: Ints  # party × page × CARRY
    totals: Ints  # party × CARRY

    @classmethod
    def adding_up(cls, lines: Ints, running: Ints) -> "Claims":
        own = np.stack([lines[..., 0], lines[..., 1], lines[..., 3] - lines[..., 2]], axis=-1)
        carry = np.add.reduceat(own, np.arange(0, own.shape[1], PAGE_INTERVALS), axis=1).cumsum(axis=1)
        return cls(lines, running, carry, carry[:, -1].copy())


@dataclass(frozen=True, eq=False)
class Period:
    """All that a period's bills follow from. `metered_wh` is party × interval, in the order of `terms.parties`.

    A correction has the same terms, new readings and the next revision.
    """

    timeline: Timeline
    terms: Terms
    metered_wh: Ints
    revision: int = 0
    # For demonstrations and tests: turns the true claims into false ones.
    lie: Callable[[Claims], Claims] | None = None


def pack(numbers: ArrayLike) -> bytes:
    return np.asarray(numbers, dtype=">i8").tobytes()


def unpack(data: bytes, columns: int) -> list[list[int]]:
    return np.frombuffer(data, dtype=">i8").reshape(-1, columns).tolist()


def page_count(intervals: int) -> int:
    return -(-intervals // PAGE_INTERVALS)


def places(rules: Rules, position: int, page: int) -> dict[str, int]:
    """The leaf behind each opening that the contract looks at."""
    pages = page_count(rules.intervals)
    leaves, own = rules.parties * pages, position * pages + page
    found = {"terms": own, "readings": own, "lines": own, "running_after": leaves + own}
    found |= {"running_total": 2 * leaves - pages + page, "carry_after": 2 * leaves + own}
    if position:
        found["running_before"] = leaves + own - pages
    if page:
        found["carry_before"] = 2 * leaves + own - 1
    return found


def rules_of(terms: Terms) -> Rules:
    parties, intervals = terms.planned_grid_wh.shape
    return Rules(intervals, parties, terms.loss_ppm, ALLOCATIONS.index(terms.allocation), FORMULAS.index(terms.formula))


def _pages(table: Ints, rows: int = PAGE_INTERVALS) -> list[bytes]:
    wire = table.astype(">i8")
    return [party[first : first + rows].tobytes() for party in wire for first in range(0, len(party), rows)]


def _check(name: str, values: Ints, shape: Sequence[int], limit: int) -> None:
    if values.shape != tuple(shape) or values.dtype.kind != "i":
        raise LedgerError(f"{name} must be integers, {shape[0]} parties × {shape[1]} intervals")
    if values.max() > limit or values.min() < -limit:
        raise LedgerError(f"{name} is beyond ±{limit:,}, which is more than a ledger can hold")


def terms_tree(secret: str, timeline: Timeline, terms: Terms) -> Tree:
    shape = (len(terms.parties), timeline.count)
    if not 0 < shape[0] <= MAX_PARTIES or not timeline.count:
        raise LedgerError(f"a period takes 1 to {MAX_PARTIES:,} parties, and at least one interval")
    if len(terms.share_ppm) != shape[0] or not all(0 <= share <= PPM for share in terms.share_ppm):
        raise LedgerError("each party needs a share between 0 and 1")
    columns = [getattr(terms, name) for name in TERMS[:-1]]
    for name, column in zip(TERMS, columns, strict=False):
        _check(name, column, shape, MAX_ENERGY_WH if name.endswith("_wh") else MAX_MONEY_MICRO)
    shares = np.broadcast_to(np.array(terms.share_ppm, dtype=np.int64)[:, None], shape)
    return Tree(derive(secret, "terms", timeline.start_s), _pages(np.stack([*columns, shares], axis=-1)))


def true_claims(terms: Terms, metered_wh: Ints) -> Claims:
    """Clear the period, and add the running sums that let each party check its part alone."""
    dearest_micro = max(np.abs(terms.buy_quote_micro).max(), np.abs(terms.sell_quote_micro).max())
    volume_wh = (np.abs(metered_wh) + np.abs(terms.planned_pool_wh)).sum(axis=0, dtype=float)
    most_micro = 4 * float(dearest_micro) * volume_wh.sum() / WH_PER_KWH * PPM / (PPM - terms.loss_ppm)
    if max(most_micro, float(dearest_micro) * volume_wh.max()) > MAX_MONEY_MICRO:
        raise LedgerError("the period's prices times its energy are more than a ledger can hold")
    cleared = clear(terms, metered_wh)
    averaged = terms.formula == "mid-market"
    own = (
        cleared.offer_wh,
        cleared.want_wh,
        exact_product(terms.buy_quote_micro, cleared.bought_wh * averaged).astype(np.int64),
        exact_product(terms.sell_quote_micro, cleared.sold_wh * averaged).astype(np.int64),
        cleared.paid_micro,
        mul_div_nearest(cleared.sold_wh, cleared.sell_price_micro, WH_PER_KWH),
    )
    lines = np.stack([getattr(cleared, name) for name in LINES], axis=-1)
    return Claims.adding_up(lines, np.stack(own, axis=-1).cumsum(axis=0))


class Detail:
    """A period's three trees, each built when first needed."""

    def __init__(self, secret: str, period: Period) -> None:
        _check("metered_wh", period.metered_wh, (len(period.terms.parties), period.timeline.count), MAX_ENERGY_WH)
        self._secret, self._period = secret, period
        self.rules = rules_of(period.terms)

    @cached_property
    def claims(self) -> Claims:
        claims = true_claims(self._period.terms, self._period.metered_wh)
        return self._period.lie(claims) if self._period.lie else claims

    @cached_property
    def terms(self) -> Tree:
        return terms_tree(self._secret, self._period.timeline, self._period.terms)

    @cached_property
    def readings(self) -> Tree:
        return Tree(self._key("readings"), _pages(self._period.metered_wh))

    @cached_property
    def claimed(self) -> Tree:
        leaves = _pages(self.claims.lines) + _pages(self.claims.running) + _pages(self.claims.carry, rows=1)
        return Tree(self._key("detail"), leaves)

    def evidence(self, position: int, page: int) -> Evidence:
        trees = {"terms": self.terms, "readings": self.readings}
        found = places(self.rules, position, page)
        openings = [trees.get(n, self.claimed).opening(found[n]) if n in found else NO_OPENING for n in COLUMNS]
        return Evidence(position, page, *openings)

    def _key(self, tree: str) -> bytes:
        return derive(self._secret, tree, self._period.timeline.start_s, self._period.revision)
