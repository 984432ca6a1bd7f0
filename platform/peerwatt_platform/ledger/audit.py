"""Recompute a page of a bill without a chain: the twin of contracts/Auditor.sol and libraries/Clearing.sol."""

from collections import namedtuple
from collections.abc import Sequence
from typing import NamedTuple

from peerwatt.settlement.integers import LEVEL_SIZE, LEVELS, PPM, SHUFFLE_FACTOR, SHUFFLE_MODULUS, WH_PER_KWH
from peerwatt_platform.ledger.detail import (
    CARRY,
    COLUMNS,
    OPENINGS,
    PAGE_INTERVALS,
    Evidence,
    page_count,
    places,
    unpack,
)
from peerwatt_platform.ledger.fingerprint import PRIME, WIDE_BYTES, fingerprint, point_of
from peerwatt_platform.ledger.merkle import parent
from peerwatt_platform.ledger.model import ALLOCATIONS, FORMULAS, ClearingRules, Totals

_Pool = namedtuple(
    "_Pool", "offer_wh want_wh buy_value sell_value paid_micro asked_micro bought_cutoff sold_cutoff surplus_cutoff"
)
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


def is_committed(rules: ClearingRules, roots: Roots, shown: Evidence) -> bool:
    """Whether each leaf is the one at its place under its root."""
    trees = {"terms": roots.terms, "readings": roots.readings}
    trees |= {"claims": shown.claims_root, "running": shown.running_root}
    for name, place in places(rules, shown.position, shown.page).items():
        if not getattr(shown, name).leads_to(trees[place.tree], place.leaf, place.leaves):
            return False
    within = shown.position < rules.parties and shown.page < page_count(rules.intervals)
    return within and parent(shown.claims_root, shown.running_root) == roots.detail


def audit(rules: ClearingRules, roots: Roots, posted: Totals, shown: Evidence) -> Finding | None:
    """The first thing wrong with a page whose leaves are committed."""
    first = shown.page * PAGE_INTERVALS
    count = min(PAGE_INTERVALS, rules.intervals - first)
    present, leaves = places(rules, shown.position, shown.page), {}
    for name in OPENINGS:
        columns = COLUMNS.get(name, ())
        size = (1 if columns is CARRY else count) * len(columns) * _NUMBER_BYTES or WIDE_BYTES
        leaves[name] = getattr(shown, name).data if name in present else bytes(size)
        if len(leaves[name]) != size:
            return Finding("malformed", f"the size of its {name.replace('_', ' ')} does not fit the period")
    *by_interval, (carry,), (carried,) = (unpack(leaves[name], len(columns)) for name, columns in COLUMNS.items())

    summands: list[int] = []
    sums: list[int] = []
    for row, (terms, (metered_wh,), line, totals) in enumerate(zip(*by_interval, strict=True)):
        pool = _Pool(*totals)
        try:
            summands += _check_line(rules, shown.position, terms, metered_wh, line, pool)
        except _Wrong as wrong:
            return Finding(wrong.args[0], wrong.args[1], first + row)
        sums += [*pool[:6], *_match(rules, pool)[1:], pool.paid_micro]
        carry = [carry[0] + line[0], carry[1] + line[1], carry[2] + line[3] - line[2]]

    point = point_of(rules, roots.terms, roots.readings, shown.claims_root)
    blind, before, after = (int.from_bytes(leaves[name]) for name in ("blind", "running_before", "running_after"))
    if (before + blind + fingerprint(summands, point)) % PRIME != after:
        return Finding("interval_totals", f"the totals on page {shown.page} count this member as other than it is")
    if shown.position == rules.parties - 1 and fingerprint(sums, point) != after:
        return Finding("interval_totals", f"the totals on page {shown.page} are not the sum over the parties")
    for claimed in [carried, list(posted)] if first + count == rules.intervals else [carried]:
        for name, summed, stated in zip(CARRY, carry, claimed, strict=True):
            if summed != stated:
                return Finding("totals", f"the lines' {name} add up to {summed:,}, but the total says {stated:,}")
    return None


def _nearest(a: int, divisor: int) -> int:
    return (a + divisor // 2) // divisor if divisor > 0 else 0


def _expect(fault: str, name: str, stated: int, due: int) -> None:
    if stated != due:
        raise _Wrong(fault, f"{name} is {stated:,} and should be {due:,}")


def _match(rules: ClearingRules, pool: _Pool) -> tuple[int, int, int]:
    """The Wh that could arrive, that are delivered, and that are sent."""
    kept_ppm = PPM - rules.loss_ppm
    arriving_wh = _nearest(pool.offer_wh * kept_ppm, PPM)
    if not (delivered_wh := min(arriving_wh, pool.want_wh)):
        return arriving_wh, 0, 0
    if arriving_wh <= pool.want_wh:
        return arriving_wh, delivered_wh, pool.offer_wh
    return arriving_wh, delivered_wh, min(pool.offer_wh, _nearest(pool.want_wh * PPM, kept_ppm))


def _check_line(
    rules: ClearingRules, position: int, terms: Sequence[int], metered_wh: int, line: Sequence[int], pool: _Pool
) -> list[int]:
    """The line's summands, if it is right for the interval's totals."""

    def part(total: int, weight: int, whole: int, cutoff: int) -> int:
        if whole <= 0:
            return 0
        floor, remainder = divmod(total * weight, whole)
        turn = (position + whole * SHUFFLE_FACTOR % SHUFFLE_MODULUS) % rules.parties
        return floor + (remainder > 0 and (whole - remainder) * LEVELS // whole * LEVEL_SIZE + turn < cutoff)

    grid_wh, pool_wh, buy_micro, sell_micro, share_ppm = terms
    bought_wh, sold_wh, paid_micro, earned_micro = line
    arriving_wh, delivered_wh, sent_wh = _match(rules, pool)
    offer_wh, want_wh = max(0, -metered_wh), max(0, metered_wh)
    if ALLOCATIONS[rules.allocation] == "scheduled":
        offer_wh = max(0, min(-pool_wh, max(0, grid_wh) - metered_wh))
        want_wh = max(0, min(pool_wh, metered_wh + max(0, -grid_wh)))
    elif ALLOCATIONS[rules.allocation] == "static":
        want_wh = min(want_wh, _nearest(share_ppm * arriving_wh, PPM))
    for name, own_wh, total_wh in (("offer_wh", offer_wh, pool.offer_wh), ("want_wh", want_wh, pool.want_wh)):
        if not 0 <= own_wh <= total_wh:
            raise _Wrong("interval_totals", f"the total {name} is {total_wh:,}, and this member's alone {own_wh:,}")
    _expect("quantity", "bought_wh", bought_wh, part(delivered_wh, want_wh, pool.want_wh, pool.bought_cutoff))
    _expect("quantity", "sold_wh", sold_wh, part(sent_wh, offer_wh, pool.offer_wh, pool.sold_cutoff))

    values = 0, 0
    if FORMULAS[rules.formula] == "mid-market":
        values = buy_micro * bought_wh, sell_micro * sold_wh
        buy_micro = _nearest(_nearest(pool.buy_value, delivered_wh) + _nearest(pool.sell_value, sent_wh), 2)
        sell_micro = buy_micro
    due_micro = _nearest(bought_wh * (PPM // WH_PER_KWH) * buy_micro, PPM - rules.loss_ppm)
    _expect("amount", "paid_micro", paid_micro, due_micro)
    asked_micro = _nearest(sold_wh * sell_micro, WH_PER_KWH)
    surplus_micro = part(pool.paid_micro - pool.asked_micro, sold_wh, sent_wh, pool.surplus_cutoff)
    _expect("amount", "earned_micro", earned_micro, asked_micro + surplus_micro)
    return [offer_wh, want_wh, *values, paid_micro, asked_micro, bought_wh, sold_wh, earned_micro]
