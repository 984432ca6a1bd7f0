"""Recompute a period with the library's settlement, and find a page that proves a wrong one wrong.

The auditor rebuilds the operator's trees from the terms and readings. If the root is the chain's, so is every page.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np

from peerwatt.community.allocations import ALLOCATIONS, STATIC_IN_ROUNDS
from peerwatt.settlement.clearing import Readings, Terms, misallocated
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.settlement.month_peaks import Settled
from peerwatt_platform.audit.records import BatchRecord, Unproven, Wrong
from peerwatt_platform.audit.source import Source, Withheld
from peerwatt_platform.gateway.models.audit import MAX_PARTIES_AT_ONCE, PeriodInputs
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Batch, Ledger, LedgerError, Unavailable
from peerwatt_platform.ledger.audit import Roots, audit, is_committed
from peerwatt_platform.ledger.detail import Detail, TreeKeys
from peerwatt_platform.ledger.layout import LINES, Evidence, page_count
from peerwatt_platform.ledger.model import from_hex
from peerwatt_platform.ledger.rule_anchor import rule_digest
from peerwatt_platform.runs.stored_detail import detail_from

_ACCOUNTS_NAMED = 10
# Below this, rounding makes up too much of a line's price.
_LEAST_PRICED_WH = 10


class PeriodAudit:
    """The audit of one proposal of a period. `day` names it in findings."""

    def __init__(self, ledger: Ledger, source: Source, batch: Batch, day: date) -> None:
        state = ledger.period(batch.start_s or 0)
        assert state is not None
        self._source, self._batch, self._state, self._day = source, batch, state, day
        readings_root = ledger.readings_root(state.start_s, batch.revision)
        self._roots = Roots(from_hex(state.terms_root), readings_root, from_hex(batch.root))
        self._entries, self._rule = ledger.entries(batch), ledger.parts.periods.anchored_rule(state.start_s)
        self._recomputed: Detail | None = None
        self._differing: list[int] = []

    def check(self, record: BatchRecord) -> None:
        """Recompute the period and note its figures in `record`. Raise `Wrong` or `Unproven` if it fails."""
        try:
            inputs = self._source.inputs(self._state.start_s, self._batch.revision)
            detail = self._recomputed = self._committed_detail(inputs)
            due, terms = detail.claims.totals.tolist(), detail.period.terms
            misplaced = misallocated(terms, Readings.of(detail.period.readings))
        except Unavailable:
            raise
        except (Withheld, LedgerError, ValueError, TypeError, KeyError) as error:
            said = message("audit.period_withheld", day=self._day, batch=str(self._batch.number))
            raise Unproven(said, cause=str(error)) from None
        rules = self._state.rules
        record.pages, record.late = rules.parties * page_count(rules.intervals), self._state.late
        record.allocation, record.price_range_micro = _rule_name(terms), _price_range_micro(detail)
        self._differing = [at for at, (_, posted) in enumerate(self._entries) if list(posted) != due[at]]
        if self._differing:
            totals = [
                {"account": self._entries[at][0], "posted": self._entries[at][1], "due": due[at]}
                for at in self._differing
            ]
            accounts = [str(row["account"]) for row in totals[:_ACCOUNTS_NAMED]] + ["…"] * (
                len(totals) > _ACCOUNTS_NAMED
            )
            said = message("audit.wrong_totals", day=self._day, batch=str(self._batch.number), accounts=accounts)
            raise Wrong(said, totals=totals, inputs=inputs)
        if detail.root != self._roots.detail:
            raise Wrong(message("audit.wrong_pages", day=self._day, batch=str(self._batch.number)), inputs=inputs)
        # The contract takes such an allocation as attested, so no challenge can stop it.
        if misplaced:
            said = message("audit.misallocated", day=self._day, batch=str(self._batch.number))
            raise Wrong(said, positions_and_intervals=misplaced, inputs=inputs)

    def settled(self) -> Settled:
        """Return the terms and readings that the chain commits to. Raise `Withheld` if the gateway gives others."""
        period = self._committed_detail(self._source.inputs(self._state.start_s, self._batch.revision)).period
        return period.terms, Readings.of(period.readings)

    def wrong_page(self) -> Evidence | None:
        """Return a page for which the contract would void the proposal, unless the gateway withholds it."""
        rules, margin_micro = self._state.rules, self._batch.margin_micro
        for page in self._pages():
            committed = is_committed(rules, self._roots, page)
            if committed and audit(rules, self._roots, self._entries[page.position][1], page, margin_micro):
                return page
        return None

    def _pages(self) -> Iterator[Evidence]:
        """Yield the proposal's pages, first of the parties whose totals differ."""
        if self._recomputed and self._recomputed.root == self._roots.detail:
            last_page = page_count(self._state.rules.intervals) - 1
            yield from (self._recomputed.evidence(position, last_page) for position in self._differing)
            return
        positions = list(dict.fromkeys([*self._differing, *range(len(self._entries))]))
        for first in range(0, len(positions), MAX_PARTIES_AT_ONCE):
            asked = positions[first : first + MAX_PARTIES_AT_ONCE]
            try:
                parts = self._source.pages(self._state.start_s, self._batch.revision, asked)
            except Withheld:
                return
            yield from (page for part in parts for page in part.evidence())

    def _committed_detail(self, inputs: PeriodInputs) -> Detail:
        """Rebuild the period's trees, and raise `Withheld` unless its terms and readings are the chain's."""
        rules = self._state.rules
        period = detail_from(inputs.detail, "the period's inputs", most_cells=rules.parties * rules.intervals)
        if inputs.tree_keys.keys() != set(TreeKeys._fields):
            raise Withheld("the keys of the period's salts are not all there")
        keys = TreeKeys(**{name: from_hex(key) for name, key in inputs.tree_keys.items()})
        detail = Detail(keys, period, rules.version)
        if (detail.rules, detail.terms.root, detail.readings.root) != (rules, self._roots.terms, self._roots.readings):
            raise Withheld("the gateway's terms or readings are not those on the chain")
        if rule_digest(keys.terms, period.terms.attested_rule) != self._rule:
            raise Withheld("the gateway's allocation rule is not the one on the chain")
        return detail


def _rule_name(terms: Terms) -> str:
    """Return the allocation's name in a community file."""
    if terms.attested_rule is None:
        return terms.allocation
    names = {rule.attested_by: name for name, rule in (*ALLOCATIONS.items(), ("static", STATIC_IN_ROUNDS))}
    return names[terms.attested_rule.name]


def _price_range_micro(detail: Detail) -> tuple[int, int] | None:
    """Return the lowest and the highest price that a buyer paid for a kWh."""
    bought_wh, paid_micro = (detail.claims.lines[..., LINES.index(name)] for name in ("bought_wh", "paid_micro"))
    if not (priced := bought_wh >= _LEAST_PRICED_WH).any():
        return None
    prices_micro = paid_micro[priced] / bought_wh[priced] * WH_PER_KWH
    return int(np.rint(prices_micro.min())), int(np.rint(prices_micro.max()))
