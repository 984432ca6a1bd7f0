"""Build the Merkle trees of a period's terms, readings and results, as contracts/Auditor.sol describes them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256, shake_256
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.settlement.clearing import LAST_RANK, Readings, Terms
from peerwatt.settlement.integers import PPM
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger.claims import MAX_ENERGY_WH, MAX_MONEY_MICRO, Claims, true_claims
from peerwatt_platform.ledger.errors import LedgerError, NeedsMove
from peerwatt_platform.ledger.fingerprint import PRIME, WIDE_BYTES, Fingerprints, point_of
from peerwatt_platform.ledger.folder import derive
from peerwatt_platform.ledger.layout import (
    OPENINGS,
    PAGE_INTERVALS,
    POOL,
    Evidence,
    columns_of,
    page_count,
    page_spans,
    places,
    summands_of,
)
from peerwatt_platform.ledger.merkle import NO_OPENING, Tree, parent
from peerwatt_platform.ledger.model import ALLOCATIONS, FORMULAS, VERSION, ClearingRules
from peerwatt_platform.ledger.version1 import layout as version1

MAX_PARTIES = 10_000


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
        """Return import less export."""
        return self.readings.net_wh if isinstance(self.readings, Readings) else self.readings


def rules_of(terms: Terms, version: int = VERSION) -> ClearingRules:
    """Return the public part of terms. Raise `NeedsMove` if a contract of this version could not check them."""
    if version == version1.VERSION and (rule := version1.unknown_rule(terms.allocation, terms.formula, terms.netting)):
        raise NeedsMove(rule)
    parties, intervals = terms.planned_grid_wh.shape
    codes = ALLOCATIONS.index(terms.allocation), FORMULAS.index(terms.formula)
    return ClearingRules(intervals, parties, terms.loss_ppm, *codes, bool(terms.netting), version)


class _Pages:
    """The leaves of party × interval columns: for each party, pages of rows. They are made when asked for."""

    def __init__(self, columns: Sequence[np.ndarray], rows: int = PAGE_INTERVALS) -> None:
        self._columns, self._rows = columns, rows
        self._pages = -(-columns[0].shape[1] // rows)

    def __len__(self) -> int:
        return len(self._columns[0]) * self._pages

    def __getitem__(self, index: int) -> bytes:
        party, page = divmod(index, self._pages)
        return self._packed(party, slice(page * self._rows, (page + 1) * self._rows))

    def __iter__(self) -> Iterator[bytes]:
        size = 8 * self._rows * len(self._columns)
        for wire in self.by_party():
            yield from [wire[first : first + size] for first in range(0, len(wire), size)]

    def by_party(self) -> Iterator[bytes]:
        """Yield each party's pages as one run of bytes."""
        return (self._packed(party, slice(None)) for party in range(len(self._columns[0])))

    def _packed(self, party: int, span: slice) -> bytes:
        rows = np.empty((len(self._columns[0][party, span]), len(self._columns)), dtype=">i8")
        for number, column in enumerate(self._columns):
            rows[:, number] = column[party, span]
        return rows.tobytes()


def _pages_of(table: np.ndarray) -> _Pages:
    return _Pages(list(np.moveaxis(table, -1, 0)))


def _checked(name: str, values: Ints | None, shape: tuple[int, int], least: int, most: int) -> Ints:
    if values is None or values.shape != shape or values.dtype.kind != "i":
        raise LedgerError(f"{name} must be integers, {shape[0]} parties × {shape[1]} intervals")
    if values.max() > most or values.min() < least:
        raise LedgerError(f"{name} is not from {least:,} to {most:,}, which is more than a ledger can hold")
    return values


class TreeKeys(NamedTuple):
    """The keys from which one revision of a period derives its salts and blinds. They tell nothing of the secret."""

    terms: bytes
    readings: bytes
    claims: bytes
    blinds: bytes
    running: bytes


def _terms_key(secret: str, timeline: Timeline, terms: Terms) -> bytes:
    return derive(secret, "terms", timeline.start_s, *terms.parties)


def tree_keys(secret: str, period: Period) -> TreeKeys:
    """Derive a period's keys from the ledger's secret."""
    others = (derive(secret, name, period.timeline.start_s, period.revision) for name in TreeKeys._fields[1:])
    return TreeKeys(_terms_key(secret, period.timeline, period.terms), *others)


def terms_tree(secret: str, timeline: Timeline, terms: Terms, version: int = VERSION) -> Tree:
    """Build the tree that commits a period's terms."""
    return Tree(_terms_key(secret, timeline, terms), _terms_pages(timeline, terms, version))


def _terms_pages(timeline: Timeline, terms: Terms, version: int) -> _Pages:
    shape = (len(terms.parties), timeline.count)
    if not 0 < shape[0] <= MAX_PARTIES or not timeline.count:
        raise LedgerError(f"a period takes 1 to {MAX_PARTIES:,} parties, and at least one interval")
    columns = {
        name: _checked(name, getattr(terms, name), shape, -most, most)
        for names, most in (
            (("planned_grid_wh", "planned_pool_wh"), MAX_ENERGY_WH),
            (("buy_quote_micro", "sell_quote_micro"), MAX_MONEY_MICRO),
        )
        for name in names
    }
    if len(terms.share_ppm) != shape[0] or not all(0 <= share <= PPM for share in terms.share_ppm):
        raise LedgerError("each party needs a share between 0 and 1")
    if len(ranks := terms.ranks) != shape[0] or not all(0 < rank <= LAST_RANK for rank in ranks):
        raise LedgerError(f"each party needs a priority from 1 to {LAST_RANK:,}, or 0 for none")
    columns["share_ppm"] = _checked("share_series_ppm", terms.shares_ppm, shape, 0, PPM)
    columns["rank"] = np.broadcast_to(ranks[:, None], shape)
    return _Pages([columns[name] for name in columns_of(rules_of(terms, version))["terms"]])


class Detail:
    """A period's four trees, each built when first needed. An auditor has the period's keys in place of the secret."""

    def __init__(self, secret: str | TreeKeys, period: Period, version: int = VERSION) -> None:
        self._keys = tree_keys(secret, period) if isinstance(secret, str) else secret
        self.period, self.rules = period, rules_of(period.terms, version)
        shape, readings = (len(period.terms.parties), period.timeline.count), period.readings
        if not isinstance(readings, Readings):
            readings = Readings.of(_checked("metered_wh", readings, shape, -MAX_ENERGY_WH, MAX_ENERGY_WH))
        for name in columns_of(self.rules._replace(version=VERSION))["readings"]:
            _checked(name, getattr(readings, name), shape, 0, MAX_ENERGY_WH)
        self._readings = readings

    @cached_property
    def claims(self) -> Claims:
        """Settle the period, to get each party's lines and totals."""
        claims = true_claims(self.period.terms, self._readings)
        return self.period.lie(claims.widened()) if self.period.lie else claims

    @cached_property
    def terms(self) -> Tree:
        """Build the tree of quotes and plans."""
        return Tree(self._keys.terms, _terms_pages(self.period.timeline, self.period.terms, self.rules.version))

    @cached_property
    def readings(self) -> Tree:
        """Build the tree of readings."""
        names = ["net_wh" if name == "metered_wh" else name for name in columns_of(self.rules)["readings"]]
        return Tree(self._keys.readings, _Pages([getattr(self._readings, name) for name in names]))

    @cached_property
    def claimed(self) -> Tree:
        """Build the tree of lines, running totals, blinds and interval totals."""
        lines, carry, pool = self._tables
        blinds = [blind.to_bytes(WIDE_BYTES) for party in zip(*self._blinds, strict=True) for blind in party]
        return Tree(self._keys.claims, lines, carry, blinds, pool)

    @cached_property
    def running(self) -> Tree:
        """Build the tree of the fingerprints' running sums."""
        names, summands = summands_of(self.rules), self.claims.summands
        point = point_of(self.rules, self.terms.root, self.readings.root, self.claimed.root)
        prints, by_page = Fingerprints(point, PAGE_INTERVALS, len(names)), []
        for span, blinds in zip(page_spans(self.rules.intervals), self._blinds, strict=True):
            own = prints.of({column: summands[name][:, span] for column, name in enumerate(names) if name in summands})
            by_page.append(accumulate(map(sum, zip(own, blinds, strict=True))))
        leaves = [(total % PRIME).to_bytes(WIDE_BYTES) for party in zip(*by_page, strict=True) for total in party]
        return Tree(self._keys.running, leaves)

    @property
    def root(self) -> bytes:
        """Return what a proposal commits to."""
        return parent(self.claimed.root, self.running.root)

    @cached_property
    def trees(self) -> dict[str, Tree]:
        """Return all four trees, by the names that `places` gives them."""
        return {"terms": self.terms, "readings": self.readings, "claims": self.claimed, "running": self.running}

    def evidence(self, position: int, page: int) -> Evidence:
        """Return one page of one party, with its proofs."""
        found = {name: self.trees[at.tree].opening(at.leaf) for name, at in places(self.rules, position, page).items()}
        openings = (found.get(name, NO_OPENING) for name in OPENINGS)
        return Evidence(position, page, self.claimed.root, self.running.root, *openings)

    @cached_property
    def _tables(self) -> tuple[_Pages, _Pages, _Pages]:
        """Return the leaves of the lines, the running totals and the interval totals."""
        pool = self.claims.pool[None, :, : len(columns_of(self.rules)["pool"])]
        carry = list(np.moveaxis(self.claims.carry, -1, 0))
        if "margin_micro" in columns_of(self.rules)["carry_after"]:
            paid_micro, asked_micro = (self.claims.pool[:, POOL.index(name)] for name in ("paid_micro", "asked_micro"))
            margins_micro = (paid_micro - asked_micro) * self.period.terms.keeps_margin
            so_far_micro = np.cumsum([margins_micro[span].sum() for span in page_spans(self.rules.intervals)])
            carry.append(np.broadcast_to(so_far_micro[: carry[0].shape[1]], carry[0].shape))
        return _pages_of(self.claims.lines), _Pages(carry, rows=1), _pages_of(pool)

    @cached_property
    def _blinds(self) -> list[list[int]]:
        """Return the random numbers that hide the parties' fingerprints, page × party. Each page's sum to zero.

        They depend on the claims, since a blind that was used at two points would cancel out.
        """
        seed, by_page = sha256(self._keys.blinds), []
        for leaves in self._tables:
            for wire in leaves.by_party():
                seed.update(wire)
        # Twice the prime's width, so that what is left of each is uniform.
        size, others = 2 * WIDE_BYTES, self.rules.parties - 1
        for page in range(page_count(self.rules.intervals)):
            stream = shake_256(seed.digest() + page.to_bytes(8)).digest(size * others)
            blinds = [int.from_bytes(stream[first : first + size]) % PRIME for first in range(0, len(stream), size)]
            by_page.append([*blinds, -sum(blinds) % PRIME])
        return by_page
