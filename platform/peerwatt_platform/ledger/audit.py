"""Recompute a page of a bill without a chain, as both versions of contracts/Auditor.sol do."""

from typing import NamedTuple

from peerwatt_platform.ledger.fingerprint import PRIME, WIDE_BYTES, fingerprint, point_of
from peerwatt_platform.ledger.layout import (
    OPENINGS,
    PAGE_INTERVALS,
    Evidence,
    columns_of,
    page_count,
    places,
    summands_of,
    unpack,
)
from peerwatt_platform.ledger.line_audit import Interval, WrongLine
from peerwatt_platform.ledger.merkle import parent
from peerwatt_platform.ledger.model import ClearingRules, Totals

_NUMBER_BYTES = 8


class Roots(NamedTuple):
    """The three Merkle roots that the chain holds for a revision of a period."""

    terms: bytes
    readings: bytes
    detail: bytes


class Finding(NamedTuple):
    """What is wrong with a page.

    `fault` is what the contract would void the proposal for. `interval` counts from the period's start. Where one
    number of a line or of the totals is wrong, `column` names it.
    """

    fault: str
    interval: int | None = None
    column: str = ""
    stated: int = 0
    due: int = 0


def is_committed(rules: ClearingRules, roots: Roots, shown: Evidence) -> bool:
    """Say whether each leaf is the one at its place under its root."""
    trees = {"terms": roots.terms, "readings": roots.readings}
    trees |= {"claims": shown.claims_root, "running": shown.running_root}
    for name, place in places(rules, shown.position, shown.page).items():
        if not getattr(shown, name).leads_to(trees[place.tree], place.leaf, place.leaves):
            return False
    within = shown.position < rules.parties and shown.page < page_count(rules.intervals)
    return within and parent(shown.claims_root, shown.running_root) == roots.detail


def audit(
    rules: ClearingRules, roots: Roots, posted: Totals, shown: Evidence, margin_micro: int | None = None
) -> Finding | None:
    """Find the first thing wrong with a page whose leaves are committed. Only the chain can tell `margin_micro`."""
    first = shown.page * PAGE_INTERVALS
    count = min(PAGE_INTERVALS, rules.intervals - first)
    present, tables, leaves = places(rules, shown.position, shown.page), columns_of(rules), {}
    for name in OPENINGS:
        columns = tables.get(name, ())
        size = (1 if name.startswith("carry") else count) * len(columns) * _NUMBER_BYTES or WIDE_BYTES
        leaves[name] = getattr(shown, name).data if name in present else bytes(size)
        if len(leaves[name]) != size:
            return Finding("malformed")
    *by_interval, (carry,), (carried,) = (unpack(leaves[name], len(columns)) for name, columns in tables.items())

    summands: list[int] = []
    sums: list[int] = []
    for row, numbers in enumerate(zip(*by_interval, strict=True)):
        terms, reading, line, pool = (
            dict(zip(*named, strict=True)) for named in zip(tables.values(), numbers, strict=False)
        )
        interval = Interval(rules, shown.position, terms | reading, pool)
        try:
            interval.check(line)
        except WrongLine as wrong:
            return Finding(wrong.fault, first + row, wrong.column, wrong.stated, wrong.due)
        summands += [interval.own[name] for name in summands_of(rules)]
        sums += [interval.total[name] for name in summands_of(rules)]
        added = [line["bought_wh"], line["sold_wh"], line["earned_micro"] - line["paid_micro"]]
        added.append(interval.total["paid_micro"] - interval.total["earned_micro"])
        carry = [so_far + more for so_far, more in zip(carry, added, strict=False)]

    point = point_of(rules, roots.terms, roots.readings, shown.claims_root)
    blind, before, after = (int.from_bytes(leaves[name]) for name in ("blind", "running_before", "running_after"))
    if (before + blind + fingerprint(summands, point)) % PRIME != after:
        return Finding("interval_totals")
    if shown.position == rules.parties - 1 and fingerprint(sums, point) != after:
        return Finding("interval_totals")
    final = [*posted] if margin_micro is None else [*posted, margin_micro]
    for claimed in [carried, final] if first + count == rules.intervals else [carried]:
        for name, summed, stated in zip(tables["carry_after"], carry, claimed, strict=False):
            if summed != stated:
                return Finding("totals", None, name, stated, summed)
    return None
