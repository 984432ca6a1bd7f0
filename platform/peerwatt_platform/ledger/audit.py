"""Recompute a page of a bill without a chain: the twin of contracts/Auditor.sol and libraries/Clearing.sol."""

from collections import namedtuple
from collections.abc import Sequence
from typing import NamedTuple

from peerwatt.settlement.integers import PPM, WH_PER_KWH
from peerwatt_platform.ledger.detail import CARRY, COLUMNS, PAGE_INTERVALS, Evidence, page_count, places, unpack
from peerwatt_platform.ledger.model import ALLOCATIONS, FORMULAS, Rules, Totals

_Sums = namedtuple("_Sums", "offer_wh want_wh buy_value sell_value paid_micro asked_micro")
_NUMBER_BYTES = 8


class Roots(NamedTuple):
    terms: bytes
    readings: bytes
    detail: bytes


class Finding(NamedTuple):
    """`fault` is what the contract would void the proposal for. `interval` counts from the period's start."""

    fault: str
    cause: str
    interval: int | None = None


class _Wrong(Exception):
    pass


def is_committed(rules: Rules, roots: Roots, shown: Evidence) -> bool:
    """Whether each leaf is the one at its place under its root."""
    leaves = rules.parties * page_count(rules.intervals)
    trees = {"terms": (roots.terms, leaves), "readings": (roots.readings, leaves)}
    for name, index in places(rules, shown.position, shown.page).items():
        root, count = trees.get(name, (roots.detail, 3 * leaves))
        if not getattr(shown, name).leads_to(root, index, count):
            return False
    return shown.position < rules.parties and shown.page < page_count(rules.intervals)


def audit(rules: Rules, posted: Totals, shown: Evidence) -> Finding | None:
    """The first thing wrong with a page whose leaves are committed."""
    first = shown.page * PAGE_INTERVALS
    count = min(PAGE_INTERVALS, rules.intervals - first)
    present = places(rules, shown.position, shown.page)
    tables = []
    for name, columns in COLUMNS.items():
        size = (1 if columns is CARRY else count) * len(columns) * _NUMBER_BYTES
        data = getattr(shown, name).data if name in present else bytes(size)
        if len(data) != size:
            return Finding("malformed", f"its {name.replace('_', ' ')} do not cover the period's intervals")
        tables.append(unpack(data, len(columns)))
    *by_interval, (carry,), (carried,) = tables

    for row, (terms, (metered_wh,), line, *sums) in enumerate(zip(*by_interval, strict=True)):
        try:
            _check_line(rules, terms, metered_wh, line, *map(_Sums._make, sums))
        except _Wrong as wrong:
            return Finding(wrong.args[0], wrong.args[1], first + row)
        carry = [carry[0] + line[0], carry[1] + line[1], carry[2] + line[3] - line[2]]
    for claimed in [carried, list(posted)] if first + count == rules.intervals else [carried]:
        for name, summed, stated in zip(CARRY, carry, claimed, strict=True):
            if summed != stated:
                return Finding("totals", f"the lines' {name} add up to {summed:,}, but the total says {stated:,}")
    return None


def _nearest(a: int, divisor: int) -> int:
    return (a + divisor // 2) // divisor if divisor > 0 else 0


def _part(total: int, before: int, after: int, whole: int) -> int:
    return _nearest(total * after, whole) - _nearest(total * before, whole)


def _expect(fault: str, name: str, stated: int, due: int) -> None:
    if stated != due:
        raise _Wrong(fault, f"{name} is {stated:,} and should be {due:,}")


def _check_line(
    rules: Rules, terms: Sequence[int], metered_wh: int, line: Sequence[int], before: _Sums, after: _Sums, total: _Sums
) -> None:
    def expect_step(name: str, own: int) -> None:
        step = getattr(after, name) - getattr(before, name)
        _expect("interval_totals", f"the part of the interval's {name} counted for this member", step, own)

    grid_wh, pool_wh, buy_micro, sell_micro, share_ppm = terms
    bought_wh, sold_wh, paid_micro, earned_micro = line
    kept_ppm = PPM - rules.loss_ppm
    arriving_wh = _nearest(total.offer_wh * kept_ppm, PPM)
    offer_wh, want_wh = max(0, -metered_wh), max(0, metered_wh)
    if ALLOCATIONS[rules.allocation] == "scheduled":
        offer_wh = max(0, min(-pool_wh, max(0, grid_wh) - metered_wh))
        want_wh = max(0, min(pool_wh, metered_wh + max(0, -grid_wh)))
    elif ALLOCATIONS[rules.allocation] == "static":
        want_wh = min(want_wh, _nearest(share_ppm * arriving_wh, PPM))
    for name, own_wh in (("offer_wh", offer_wh), ("want_wh", want_wh)):
        expect_step(name, own_wh)
        if not 0 <= getattr(before, name) <= getattr(after, name) <= getattr(total, name):
            raise _Wrong("interval_totals", f"the interval's {name} counts someone as negative")

    delivered_wh = min(arriving_wh, total.want_wh)
    sent_wh = total.offer_wh if delivered_wh else 0
    if arriving_wh > total.want_wh:
        sent_wh = min(sent_wh, _nearest(total.want_wh * PPM, kept_ppm))
    _expect("quantity", "bought_wh", bought_wh, _part(delivered_wh, before.want_wh, after.want_wh, total.want_wh))
    _expect("quantity", "sold_wh", sold_wh, _part(sent_wh, before.offer_wh, after.offer_wh, total.offer_wh))

    if FORMULAS[rules.formula] == "mid-market":
        expect_step("buy_value", buy_micro * bought_wh)
        expect_step("sell_value", sell_micro * sold_wh)
        buy_micro = _nearest(_nearest(total.buy_value, delivered_wh) + _nearest(total.sell_value, sent_wh), 2)
        sell_micro = buy_micro
    asked_micro = _nearest(sold_wh * sell_micro, WH_PER_KWH)
    _expect("amount", "paid_micro", paid_micro, _nearest(bought_wh * (PPM // WH_PER_KWH) * buy_micro, kept_ppm))
    expect_step("paid_micro", paid_micro)
    expect_step("asked_micro", asked_micro)
    sold_before_wh = _nearest(sent_wh * before.offer_wh, total.offer_wh)
    surplus_micro = _part(total.paid_micro - total.asked_micro, sold_before_wh, sold_before_wh + sold_wh, sent_wh)
    _expect("amount", "earned_micro", earned_micro, asked_micro + surplus_micro)
