"""A period's detail, laid out in the trees that contracts/Auditor.sol describes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256, shake_256
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import Ints
from peerwatt.settlement.clearing import Readings, Terms, clear
from peerwatt.settlement.integers import PPM, WH_PER_KWH, apportion, exact_product, mul_div_nearest
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger.errors import LedgerError
from peerwatt_platform.ledger.fingerprint import PRIME, WIDE_BYTES, Fingerprints, point_of
from peerwatt_platform.ledger.folder import derive
from peerwatt_platform.ledger.merkle import NO_OPENING, Opening, Tree, parent
from peerwatt_platform.ledger.model import ALLOCATIONS, FORMULAS, ClearingRules

PAGE_INTERVALS = 100
MAX_PARTIES = 10_000
# Within these, no sum over parties or intervals leaves 64 bits unnoticed.
MAX_ENERGY_WH = 10**12
MAX_MONEY_MICRO = 2**62

TERMS = ("planned_grid_wh", "planned_pool_wh", "buy_quote_micro", "sell_quote_micro", "share_ppm")
READINGS = ("metered_wh",)
LINES = ("bought_wh", "sold_wh", "paid_micro", "earned_micro")
# The two values are quote × Wh, and zero unless the formula is mid-market. `asked_micro` is the sale at its own price.
SUMS = ("offer_wh", "want_wh", "buy_value", "sell_value", "paid_micro", "asked_micro")
SUMMANDS = (*SUMS, "bought_wh", "sold_wh", "earned_micro")
POOL = (*SUMS, "bought_cutoff", "sold_cutoff", "surplus_cutoff")
CARRY = ("bought_wh", "sold_wh", "amount_micro")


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
# The columns of each opening that is a table. The others hold one 256-bit number.
COLUMNS = dict(zip(OPENINGS, (TERMS, READINGS, LINES, POOL, CARRY, CARRY), strict=False))


class Place(NamedTuple):
    tree: str
    leaf: int
    leaves: int


@dataclass(eq=False)
class Claims:
    """What the operator says came of a period."""

    lines: Ints  # party × interval × LINES
    summands: Ints  # party × interval × SUMMANDS; only their fingerprints are committed
    pool: Ints  # interval × POOL
    carry: Ints  # party × page × CARRY
    totals: Ints  # party × CARRY

    def with_lines(self, lines: Ints) -> "Claims":
        carry = _carry(lines)
        return replace(self, lines=lines, carry=carry, totals=carry[:, -1].copy())


def _carry(lines: Ints) -> Ints:
    own = np.stack([lines[..., 0], lines[..., 1], lines[..., 3] - lines[..., 2]], axis=-1)
    return np.add.reduceat(own, np.arange(0, own.shape[1], PAGE_INTERVALS), axis=1).cumsum(axis=1)


@dataclass(frozen=True, eq=False)
class Period:
    """All that a period's bills follow from. A bare array stands for net readings.

    A correction has the same terms, new readings and the next revision.
    """

    timeline: Timeline
    terms: Terms
    readings: Readings | Ints
    revision: int = 0
    # For demonstrations and tests: turns the true claims into false ones.
    lie: Callable[[Claims], Claims] | None = None

    @property
    def metered_wh(self) -> Ints:
        return self.readings.net_wh if isinstance(self.readings, Readings) else self.readings


def pack(numbers: ArrayLike) -> bytes:
    return np.asarray(numbers, dtype=">i8").tobytes()


def unpack(data: bytes, columns: int) -> list[list[int]]:
    return np.frombuffer(data, dtype=">i8").reshape(-1, columns).tolist()


def page_count(intervals: int) -> int:
    return -(-intervals // PAGE_INTERVALS)


def places(rules: ClearingRules, position: int, page: int) -> dict[str, Place]:
    """The leaf behind each opening that the contract looks at."""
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


def rules_of(terms: Terms) -> ClearingRules:
    parties, intervals = terms.planned_grid_wh.shape
    return ClearingRules(
        intervals, parties, terms.loss_ppm, ALLOCATIONS.index(terms.allocation), FORMULAS.index(terms.formula)
    )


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
    key = derive(secret, "terms", timeline.start_s, *terms.parties)
    return Tree(key, _pages(np.stack([*columns, shares], axis=-1)))


def true_claims(terms: Terms, metered_wh: Ints) -> Claims:
    """Clear the period, and add the totals that let each party check its part alone."""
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
    summands = np.stack([*own, cleared.bought_wh, cleared.sold_wh, cleared.earned_micro], axis=-1)
    total = dict(zip(SUMMANDS, summands.sum(axis=0).T, strict=True))
    splits = (
        (total["bought_wh"], cleared.want_wh),
        (total["sold_wh"], cleared.offer_wh),
        (total["paid_micro"] - total["asked_micro"], cleared.sold_wh),
    )
    pool = np.stack([*(total[name] for name in SUMS), *(apportion(*split)[1] for split in splits)], axis=-1)
    lines = np.stack([getattr(cleared, name) for name in LINES], axis=-1)
    carry = _carry(lines)
    return Claims(lines, summands, pool, carry, carry[:, -1].copy())


class Detail:
    """A period's four trees, each built when first needed."""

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
        lines_and_carry, pool = self._tables
        blinds = [blind.to_bytes(WIDE_BYTES) for party in zip(*self._blinds, strict=True) for blind in party]
        return Tree(self._key("claims"), [*lines_and_carry, *blinds, *pool])

    @cached_property
    def running(self) -> Tree:
        summands = self.claims.summands
        point = point_of(self.rules, self.terms.root, self.readings.root, self.claimed.root)
        prints, by_page = Fingerprints(point, summands[0, :PAGE_INTERVALS].size), []
        for page, blinds in enumerate(self._blinds):
            own = prints.of(summands[:, page * PAGE_INTERVALS : (page + 1) * PAGE_INTERVALS].reshape(len(blinds), -1))
            by_page.append(accumulate(map(sum, zip(own, blinds, strict=True))))
        leaves = [(total % PRIME).to_bytes(WIDE_BYTES) for party in zip(*by_page, strict=True) for total in party]
        return Tree(self._key("running"), leaves)

    @property
    def root(self) -> bytes:
        """What a proposal commits to."""
        return parent(self.claimed.root, self.running.root)

    def evidence(self, position: int, page: int) -> Evidence:
        trees = {"terms": self.terms, "readings": self.readings, "claims": self.claimed, "running": self.running}
        found = {name: trees[at.tree].opening(at.leaf) for name, at in places(self.rules, position, page).items()}
        openings = (found.get(name, NO_OPENING) for name in OPENINGS)
        return Evidence(position, page, self.claimed.root, self.running.root, *openings)

    @cached_property
    def _tables(self) -> tuple[list[bytes], list[bytes]]:
        return _pages(self.claims.lines) + _pages(self.claims.carry, rows=1), _pages(self.claims.pool[None])

    @cached_property
    def _blinds(self) -> list[list[int]]:
        """Page × party. They depend on the claims, since a blind used at two points would cancel out."""
        seed, by_page = sha256(self._key("blinds")), []
        for leaves in self._tables:
            seed.update(b"".join(leaves))
        # Twice the prime's width, so that what is left of each is uniform.
        size, others = 2 * WIDE_BYTES, self.rules.parties - 1
        for page in range(page_count(self.rules.intervals)):
            stream = shake_256(seed.digest() + page.to_bytes(8)).digest(size * others)
            blinds = [int.from_bytes(stream[first : first + size]) % PRIME for first in range(0, len(stream), size)]
            by_page.append([*blinds, -sum(blinds) % PRIME])
        return by_page

    def _key(self, tree: str) -> bytes:
        return derive(self._secret, tree, self._period.timeline.start_s, self._period.revision)
