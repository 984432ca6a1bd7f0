"""The ledger's client, and a period's life on it."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
from eth_utils.crypto import keccak

from peerwatt.settlement.clearing import Terms
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger.accounts import Key, Party
from peerwatt_platform.ledger.audit import Roots, audit, is_committed
from peerwatt_platform.ledger.batches import Batches
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.detail import Detail, Evidence, Period, pack, page_count, rules_of, terms_tree
from peerwatt_platform.ledger.errors import Contradiction, LedgerError, Refused
from peerwatt_platform.ledger.model import Batch, ClearingRules, Kind, PeriodState, from_hex, to_hex, utc
from peerwatt_platform.ledger.receipt import HeadPart, PeriodPart, Receipt, TransferPart, as_receipt, page_of


class Ledger(Batches):
    """A community's books on a chain. Get one from `Ledger.open`.

    It is safe to share between threads. Every write can be repeated: the same content succeeds and changes nothing,
    other content raises `Contradiction`. So after a crash or `Unavailable`, make the same call again.
    """

    @writes
    def commit(self, timeline: Timeline, terms: Terms) -> None:
        """Fix a period's parties, plan and prices."""
        root, accounts = terms_tree(self.secret, timeline, terms).root, self.accounts(terms.parties)
        start_s, end_s = timeline.start_s, timeline.end_s
        action = f"the terms of {utc(start_s)}"
        try:
            self.send(action, "operator", "commit", start_s, end_s, rules_of(terms), root, accounts)
        except Refused as refusal:
            if refusal.reason == "LeftOut" and (missing := next(self._left_out(accounts, start_s, end_s), None)):
                raise LedgerError(f"{action} leave out '{missing}', a member throughout the period") from None
            raise

    @writes
    def attest(self, period: Period) -> None:
        """Vouch for the readings, as the meter authority. A new revision voids a pending proposal."""
        start_s, root = period.timeline.start_s, Detail(self.secret, period).readings.root
        # An authority with a key of its own may have done it already.
        if self.call("readingsRoots", start_s, period.revision) != root:
            arguments = start_s, period.revision, self._roster(period), root
            self.send(f"the readings of {utc(start_s)}", "meter_authority", "attest", *arguments)

    @writes
    def propose(self, period: Period) -> Batch:
        """Post each party's totals, and open the window."""
        start_s, detail = period.timeline.start_s, self.detail(period)
        entries = pack(np.column_stack([self.accounts(period.terms.parties), detail.claims.totals]))
        action, header = f"the totals of {utc(start_s)}", self._header(entries, period.revision)
        self._finish_applying()
        self.send(action, "operator", "openPeriod", start_s, detail.root, header)
        return self._post(action, Kind.PERIOD, start_s.to_bytes(32), period.revision, entries)

    def period(self, start_s: int) -> PeriodState | None:
        found = self.call("periodOf", start_s)
        if not found["end"]:
            return None
        latest, settled, _ = self.call("subjectOf", Kind.PERIOD, start_s.to_bytes(32), 0)
        batches = {number: self.batch(number) for number in {latest, settled} if number}
        return PeriodState(
            start_s=start_s,
            end_s=found["end"],
            rules=ClearingRules(*found["rules"].values()),
            terms_root=to_hex(found["termsRoot"]),
            committed_s=found["committedAt"],
            revision=found["attestations"] - 1 if found["attestations"] else None,
            previous_s=found["previous"] or None,
            batch=batches.get(latest),
            final_batch=batches.get(settled),
        )

    def periods(self, limit: int | None = None) -> list[PeriodState]:
        """The latest periods, oldest first."""
        found: list[PeriodState] = []
        start_s = self.call("lastPeriod")
        while start_s and (limit is None or len(found) < limit) and (state := self.period(start_s)):
            found.append(state)
            start_s = state.previous_s
        return found[::-1]

    def detail(self, period: Period) -> Detail:
        """A period's trees. Raises unless its terms and readings are the ones on the chain."""
        start_s, detail = period.timeline.start_s, Detail(self.secret, period)
        found, action = self.call("periodOf", start_s), f"the detail of {utc(start_s)}"
        if not found["end"]:
            raise Refused(action, "NotCommitted")
        if period.revision >= found["attestations"]:
            raise Refused(action, "NotAttested")
        committed = found["termsRoot"], found["end"], found["roster"], ClearingRules(*found["rules"].values())
        if committed != (detail.terms.root, period.timeline.end_s, self._roster(period), detail.rules):
            raise Contradiction(f"the terms of {utc(start_s)}")
        if self.call("readingsRoots", start_s, period.revision) != detail.readings.root:
            raise Contradiction(f"the readings of {utc(start_s)}")
        return detail

    def proposal(self, period: Period) -> tuple[Batch, Detail]:
        """The latest batch of a period's revision. Raises unless it was made from this very period."""
        start_s, detail = period.timeline.start_s, self.detail(period)
        number = self.call("subjectOf", Kind.PERIOD, start_s.to_bytes(32), period.revision)[2]
        if not number or (batch := self.batch(number)).posted < batch.count:
            raise Refused(f"the detail of {utc(start_s)}", "NotPending")
        if from_hex(batch.root) != detail.root:
            raise Contradiction(f"the totals of {utc(start_s)}")
        return batch, detail

    def receipt(self, party: str, periods: Iterable[Period], transfers: Iterable[int] = ()) -> dict[str, Any]:
        """A party's receipt for those periods that it is in, and for batches of transfers or compensation, as JSON."""
        account, operator = self.account(party), self.signer("operator")
        period_parts = [self._period_part(party, period) for period in periods if party in period.terms.parties]
        transfer_parts = [
            TransferPart(batch=batch.number, kind=batch.kind, amount_micro=self.amount_micro(batch, account))
            for batch in map(self.batch, transfers)
        ]
        receipt = Receipt(
            document="peerwatt receipt",
            party=party,
            account=account,
            currency=self.currency,
            chain_id=self.chain_id,
            contract=self.contract,
            head=HeadPart(**self.head()._asdict()),
            operator=operator.address,
            transfers=transfer_parts,
            periods=period_parts,
        )
        return receipt.signed_by(operator).model_dump()

    def amount_micro(self, batch: Batch, account: int) -> int:
        return sum(row.amount_micro for owner, row in self.entries(batch) if owner == account)

    @writes
    def challenge(self, receipt: Receipt | dict[str, Any], key: Key | None = None) -> list[Batch]:
        """Void each pending proposal that the receipt proves wrong, and return those.

        One wrong page of each becomes public. A right bill is never sent to the chain. The batch that the receipt
        names does not count, since a voided bill can be proposed again under a new number.
        """
        parsed = as_receipt(receipt)
        if (parsed.chain_id, parsed.contract) != (self.chain_id, self.contract):
            raise LedgerError("the receipt is from another ledger")
        signer = self._voice(parsed.account, key) if key else self._any_key()
        voided = []
        for part in parsed.periods:
            batch = state.batch if (state := self.period(part.start_s)) else None
            if batch and batch.state == "pending" and (wrong := self.wrong_page(part, batch)):
                self.show(batch, wrong, signer)
                voided.append(self.batch(batch.number))
        return voided

    def wrong_page(self, part: PeriodPart, batch: Batch) -> Evidence | None:
        """A page of a receipt that would void the batch. The chain's values count, whatever the receipt states."""
        state = self.period(batch.start_s) if batch.start_s else None
        if state is None or part.position >= batch.posted:
            return None
        readings_root = self.call("readingsRoots", state.start_s, batch.revision)
        roots = Roots(from_hex(state.terms_root), readings_root, from_hex(batch.root))
        posted = self.entries(batch)[part.position][1]
        proven = (page for page in part.evidence() if is_committed(state.rules, roots, page))
        return next((page for page in proven if audit(state.rules, roots, posted, page)), None)

    @writes
    def demand(
        self, start_s: int, party: Party, page: int = 0, key: Key | None = None, asker: Party | None = None
    ) -> None:
        """Keep a period from becoming final until a page of the party's bill is shown on the chain, to everyone.

        A member is the `asker` where the party is the shared battery.
        """
        asker = party if asker is None else asker
        arguments = self._latest(start_s).number, self.account(party), page, self.account(asker)
        self.send(f"the demand on {utc(start_s)}", self._voice(asker, key), "demand", *arguments)

    def demands(self, start_s: int) -> list[tuple[str, int]]:
        """The party and page of each demand that holds a period up."""
        state = self.period(start_s)
        pages = self._open_demands(state.batch) if state and state.batch else []
        return list(zip(self.names([account for account, _ in pages]), (page for _, page in pages), strict=True))

    @writes
    def answer(self, period: Period) -> Batch:
        """Show every page that is demanded. The contract checks each, so a wrong one voids the proposal."""
        batch, detail = self.proposal(period)
        accounts = self.accounts(period.terms.parties)
        for account, page in self._open_demands(batch):
            self.show(batch, detail.evidence(accounts.index(account), page), self._any_key())
            if (batch := self.batch(batch.number)).state != "pending":
                break
        return batch

    def show(self, batch: Batch, page: Evidence, key: Any) -> None:
        """Have the contract recompute a page."""
        chunk = self.chunks(batch)[page.position // batch.chunk_size]
        self.send(f"the challenge of batch {batch.number}", key, "challenge", batch.number, chunk, page)

    def _latest(self, start_s: int) -> Batch:
        state = self.period(start_s)
        if state is None or state.batch is None:
            raise Refused(f"a dispute over {utc(start_s)}", "NotPending")
        return state.batch

    def _open_demands(self, batch: Batch) -> list[tuple[int, int]]:
        if batch.state != "pending" or not batch.open_demands:
            return []
        head = self.head().number
        demanded, answered = (
            {(event.values["account"], event.values["page"]) for event in self._events_of(name, batch, head)}
            for name in ("Demanded", "Answered")
        )
        return sorted(demanded - answered)

    def _roster(self, period: Period) -> bytes:
        accounts = self.accounts(period.terms.parties)
        return reduce(lambda roster, account: keccak(roster + account.to_bytes(32)), accounts, bytes(32))

    def _period_part(self, party: str, period: Period) -> PeriodPart:
        batch, detail = self.proposal(period)
        timeline, terms, position = period.timeline, period.terms, period.terms.parties.index(party)
        bought_wh, sold_wh, amount_micro = detail.claims.totals[position].tolist()
        return PeriodPart(
            start_s=timeline.start_s,
            step_minutes=timeline.step_minutes,
            intervals=timeline.count,
            timezone=timeline.timezone,
            batch=batch.number,
            revision=period.revision,
            parties=len(terms.parties),
            position=position,
            loss_ppm=terms.loss_ppm,
            allocation=terms.allocation,
            formula=terms.formula,
            terms_root=to_hex(detail.terms.root),
            readings_root=to_hex(detail.readings.root),
            claims_root=to_hex(detail.claimed.root),
            running_root=to_hex(detail.running.root),
            bought_wh=bought_wh,
            sold_wh=sold_wh,
            amount_micro=amount_micro,
            pages=[page_of(detail.evidence(position, page)) for page in range(page_count(timeline.count))],
        )
