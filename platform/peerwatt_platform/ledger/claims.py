"""The operator's claims about a period: each party's lines, and the totals that let each check its part alone."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from peerwatt.arrays import ALL, Filling, Ints, largest
from peerwatt.settlement.clearing import Readings, Terms, clear_with_workings
from peerwatt.settlement.integers import PPM, WH_PER_KWH
from peerwatt.threads import few_at_a_time
from peerwatt_platform.ledger.errors import LedgerError
from peerwatt_platform.ledger.layout import LINES, PAGE_INTERVALS, POOL, SUMMANDS, page_spans

# Within these limits, no sum over parties or intervals overflows 64 bits unnoticed.
MAX_ENERGY_WH = 10**12
MAX_MONEY_MICRO = 2**62


@dataclass(eq=False)
class Claims:
    """A period's claimed results, as arrays. The large ones may have 32 bits."""

    lines: np.ndarray  # party × interval × LINES
    summands: dict[str, np.ndarray]  # party × interval, and zero if absent; only their fingerprints are committed
    pool: Ints  # interval × POOL
    carry: Ints  # party × page × CARRY
    totals: Ints  # party × CARRY

    def with_lines(self, lines: Ints) -> "Claims":
        """Return the claims with other lines, and the totals that follow from those."""
        carry = _carry(lines)
        return replace(self, lines=lines, carry=carry, totals=carry[:, -1].copy())

    def widened(self) -> "Claims":
        """Return the claims with every table whole and in 64 bits, so that any number can be changed."""
        zero = np.zeros(self.lines.shape[:2], dtype=np.int64)
        summands = {name: zero + self.summands.get(name, 0) for name in SUMMANDS}
        return replace(self, lines=self.lines.astype(np.int64), summands=summands)


def _carry(lines: np.ndarray) -> Ints:
    """Return each party's running totals of energy and money at the end of each page."""
    firsts = range(0, lines.shape[1], PAGE_INTERVALS)
    sums = np.stack([lines[:, first : first + PAGE_INTERVALS].sum(axis=1, dtype=np.int64) for first in firsts], axis=1)
    return np.stack([sums[..., 0], sums[..., 1], sums[..., 3] - sums[..., 2]], axis=-1).cumsum(axis=1)


def _require_countable(terms: Terms, readings: Readings) -> None:
    """Raise `LedgerError` if the period's sums of money could overflow 64 bits."""
    dearest_micro = float(max(largest(terms.buy_quote_micro), largest(terms.sell_quote_micro)))
    flows_wh = chain(map(np.abs, terms.planned_pool_wh[:, None]), vars(readings).values())
    volume_wh = sum((flow.sum(axis=0, dtype=float) for flow in flows_wh if flow is not None), np.zeros(1))
    most_micro = 4 * dearest_micro * volume_wh.sum() / WH_PER_KWH * PPM / (PPM - terms.loss_ppm)
    if max(most_micro, dearest_micro * volume_wh.max()) > MAX_MONEY_MICRO:
        raise LedgerError("the period's prices times its energy are more than a ledger can hold")


def true_claims(terms: Terms, readings: Readings | Ints) -> Claims:
    """Settle the period a page at a time, so that no step needs much memory."""
    readings = Readings.of(readings)
    _require_countable(terms, readings)
    pool = np.zeros((readings.drawn_wh.shape[1], len(POOL)), dtype=np.int64)
    shape = readings.drawn_wh.shape
    all_lines, others = Filling(*shape, len(LINES)), defaultdict[str, Filling](lambda: Filling(*shape))
    pages = few_at_a_time(lambda at: clear_with_workings(terms.cut(at), readings.cut(at))[1], page_spans(len(pool)))
    for span, workings in pages:
        totals = {name: values.sum(axis=0) for name, values in workings.summands.items() if name in POOL}
        for name, values in (totals | workings.cutoffs).items():
            pool[span, POOL.index(name)] = values
        all_lines.put(ALL, span, np.stack([workings.summands[name] for name in LINES], axis=-1))
        for name in workings.summands.keys() - LINES:
            others[name].put(ALL, span, workings.summands[name])
    lines, summands = all_lines.table, {name: summand.table for name, summand in others.items()}
    summands |= {name: lines[..., column] for column, name in enumerate(LINES)}
    carry = _carry(lines)
    return Claims(lines, summands, pool, carry, carry[:, -1].copy())
