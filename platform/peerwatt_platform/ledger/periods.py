"""A period's life on the chain: its terms are committed, its readings attested and its totals proposed."""

from functools import reduce

import numpy as np
from eth_utils.crypto import keccak

from peerwatt.pace import Advance, unwatched
from peerwatt.settlement.clearing import Terms
from peerwatt.timeline import DAY_S, Timeline
from peerwatt_platform.labels import message
from peerwatt_platform.ledger.accounts import Accounts
from peerwatt_platform.ledger.batches import Batches
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.contract import Contract
from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.detail import Detail, Period, rules_of, terms_tree, tree_keys
from peerwatt_platform.ledger.errors import Contradiction, LedgerError, Refused
from peerwatt_platform.ledger.layout import pack
from peerwatt_platform.ledger.model import Batch, ClearingRules, Kind, PeriodState, from_hex, to_hex, utc
from peerwatt_platform.ledger.rule_anchor import rule_anchor_id, rule_digest

# The contract takes any end and never lets it go, so a far one would shut out every later period.
MAX_PERIOD_DAYS = 32


class Periods:
    """The periods of both contracts. A period is identified by its start."""

    def __init__(self, contracts: Contracts, accounts: Accounts, batches: Batches) -> None:
        self.connection, self._contracts = contracts.connection, contracts
        self._accounts, self._batches = accounts, batches

    @writes
    def commit(self, timeline: Timeline, terms: Terms) -> None:
        """Fix a period's parties, plan and prices, and any allocation rule that the contract does not repeat."""
        start_s, secret = timeline.start_s, self.connection.secret
        holder = self._contracts.of_period(start_s)
        self._commit(timeline, terms, terms_tree(secret, timeline, terms, holder.version).root)
        if terms.attested_rule:
            # The terms' key is the same whatever the readings are.
            keys = tree_keys(secret, Period(timeline, terms, np.zeros_like(terms.planned_grid_wh)))
            digest = rule_digest(keys.terms, terms.attested_rule)
            holder.send(f"the terms of {utc(start_s)}", "operator", "anchor", rule_anchor_id(start_s), digest)

    @writes
    def attest(self, period: Period) -> None:
        """Vouch for the readings, as the meter authority. A new revision voids a pending proposal."""
        self._attest(self._unchecked_detail(period))

    @writes
    def propose(self, period: Period) -> Batch:
        """Post each party's totals, and open the window."""
        return self._propose(self.detail(period))

    @writes
    def record(self, period: Period, advance: Advance = unwatched) -> Batch:
        """`commit`, `attest` and `propose` a period that is over. It is quicker, since each tree is built once."""
        detail = self._unchecked_detail(period)
        self._commit(period.timeline, period.terms, detail.terms.root)
        advance(0.25)
        self._attest(detail)
        advance(0.3)
        return self._propose(detail, advance)

    def period(self, start_s: int) -> PeriodState | None:
        """Return a period as it stands, or None if it is not committed."""
        return self._period_on(self._contracts.of_period(start_s), start_s)

    def periods(self, limit: int | None = None) -> list[PeriodState]:
        """Return the latest periods, oldest first."""
        found: list[PeriodState] = []
        for contract in reversed(list(self._contracts)):
            start_s = contract.call("lastPeriod")
            while start_s and (limit is None or len(found) < limit) and (state := self._period_on(contract, start_s)):
                found.append(state)
                start_s = state.previous_s
        return found[::-1]

    def readings_root(self, start_s: int, revision: int) -> bytes:
        """Return the root that the meter authority attested."""
        return self._contracts.of_period(start_s).call("readingsRoots", start_s, revision)

    def anchored_rule(self, start_s: int) -> bytes:
        """Return the digest of the period's own allocation rule, or `NO_RULE`."""
        return self._contracts.of_period(start_s).call("anchors", rule_anchor_id(start_s))

    def detail(self, period: Period) -> Detail:
        """Return a period's trees. Raise unless its terms and readings are the ones on the chain."""
        start_s, detail = period.timeline.start_s, self._unchecked_detail(period)
        found, action = self._contracts.of_period(start_s).call("periodOf", start_s), f"the detail of {utc(start_s)}"
        if not found["end"]:
            raise Refused(action, "NotCommitted")
        if period.revision >= found["attestations"]:
            raise Refused(action, "NotAttested")
        committed = found["termsRoot"], found["end"], found["roster"], tuple(found["rules"].values())
        if committed != (detail.terms.root, period.timeline.end_s, self._roster(period), detail.rules.wire):
            raise Contradiction(f"the terms of {utc(start_s)}")
        if self.readings_root(start_s, period.revision) != detail.readings.root:
            raise Contradiction(f"the readings of {utc(start_s)}")
        return detail

    def proposal(self, period: Period) -> tuple[Batch, Detail]:
        """Return the latest batch of a period's revision, and its trees. Raise unless it was made from this period."""
        start_s, detail = period.timeline.start_s, self.detail(period)
        number = self._contracts.of_period(start_s).subject(Kind.PERIOD, start_s.to_bytes(32), period.revision)[2]
        if not number or (batch := self._batches.batch(number)).posted < batch.count:
            raise Refused(f"the detail of {utc(start_s)}", "NotPending")
        if from_hex(batch.root) != detail.root:
            raise Contradiction(f"the totals of {utc(start_s)}")
        return batch, detail

    def _period_on(self, holder: Contract, start_s: int) -> PeriodState | None:
        found = holder.call("periodOf", start_s)
        if not found["end"]:
            return None
        latest, settled, _ = holder.subject(Kind.PERIOD, start_s.to_bytes(32))
        batches = {number: self._batches.batch(number) for number in {latest, settled} if number}
        return PeriodState(
            start_s=start_s,
            end_s=found["end"],
            rules=ClearingRules(*found["rules"].values())._replace(version=holder.version),
            terms_root=to_hex(found["termsRoot"]),
            committed_s=found["committedAt"],
            revision=found["attestations"] - 1 if found["attestations"] else None,
            previous_s=found["previous"] or None,
            batch=batches.get(latest),
            final_batch=batches.get(settled),
        )

    def _unchecked_detail(self, period: Period) -> Detail:
        return Detail(self.connection.secret, period, self._contracts.of_period(period.timeline.start_s).version)

    def _commit(self, timeline: Timeline, terms: Terms, root: bytes) -> None:
        start_s, end_s, accounts = timeline.start_s, timeline.end_s, self._accounts.accounts(terms.parties)
        holder, action = self._contracts.of_period(start_s), f"the terms of {utc(start_s)}"
        if (days := -(-(end_s - start_s) // DAY_S)) > MAX_PERIOD_DAYS:
            raise LedgerError(message("ledger_error.too_long", most=MAX_PERIOD_DAYS, start=utc(start_s), days=days))
        rules = rules_of(terms, holder.version).wire
        try:
            holder.send(action, "operator", "commit", start_s, end_s, rules, root, holder.party_list(accounts))
        except Refused as refusal:
            if refusal.reason not in ("LeftOut", "NotAMember"):
                raise
            for account in holder.misplaced_accounts(refusal, accounts, start_s, end_s):
                key = "ledger_error.left_out" if refusal.reason == "LeftOut" else "ledger_error.not_a_member"
                raise LedgerError(message(key, start=utc(start_s), member=self._accounts.names([account])[0])) from None
            raise

    def _attest(self, detail: Detail) -> None:
        period, root = detail.period, detail.readings.root
        start_s = period.timeline.start_s
        # An authority with a key of its own may have done it already.
        if self.readings_root(start_s, period.revision) != root:
            holder, arguments = self._contracts.of_period(start_s), (period.revision, self._roster(period), root)
            holder.send(f"the readings of {utc(start_s)}", "meter_authority", "attest", start_s, *arguments)

    def _propose(self, detail: Detail, advance: Advance = unwatched) -> Batch:
        start_s, revision, batches = detail.period.timeline.start_s, detail.period.revision, self._batches
        entries = pack(np.column_stack([self._accounts.accounts(detail.period.terms.parties), detail.claims.totals]))
        holder, action = self._contracts.of_period(start_s), f"the totals of {utc(start_s)}"
        advance(0.55)
        batches.finish_applying(holder)
        holder.send(action, "operator", "openPeriod", start_s, detail.root, batches.header(holder, entries, revision))
        advance(0.85)
        return batches.post(holder, action, Kind.PERIOD, start_s.to_bytes(32), revision, entries)

    def _roster(self, period: Period) -> bytes:
        """Return the chained hash of the period's accounts, as the contract computes it."""
        accounts = self._accounts.accounts(period.terms.parties)
        return reduce(lambda roster, account: keccak(roster + account.to_bytes(32)), accounts, bytes(32))
