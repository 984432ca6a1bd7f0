"""The ledger's client, and a period's life on it."""

from collections.abc import Iterable
from functools import reduce
from typing import Any, Self

import numpy as np
from eth_utils.crypto import keccak

from peerwatt.billing.documents import Document
from peerwatt.pace import Advance, unwatched
from peerwatt.settlement.clearing import Terms
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.accounts import Party
from peerwatt_platform.ledger.audit import Roots, audit, is_committed
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.detail import Detail, Period, rules_of, terms_tree
from peerwatt_platform.ledger.errors import Contradiction, LedgerError, Refused
from peerwatt_platform.ledger.layout import Evidence, pack, page_count
from peerwatt_platform.ledger.member_keys import Key
from peerwatt_platform.ledger.model import Batch, ClearingRules, Kind, PeriodState, Totals, from_hex, to_hex, utc
from peerwatt_platform.ledger.move import Move
from peerwatt_platform.ledger.node_errors import HistoryMissing
from peerwatt_platform.ledger.receipt import HeadPart, PeriodPart, Receipt, TransferPart, as_receipt, page_of


class Ledger(Move):
    """A community's books on a chain. Get one from `Ledger.open`.

    It is safe to share between threads. Every write can be repeated: the same content succeeds and changes nothing,
    other content raises `Contradiction`. So after a crash or `Unavailable`, make the same call again.
    After a move, each period and batch is found on whichever contract holds it.
    """

    @writes
    def commit(self, timeline: Timeline, terms: Terms) -> None:
        """Fix a period's parties, plan and prices."""
        holder = self.contract_at(timeline.start_s)
        holder._commit(timeline, terms, terms_tree(self.secret, timeline, terms, holder.version).root)

    @writes
    def attest(self, period: Period) -> None:
        """Vouch for the readings, as the meter authority. A new revision voids a pending proposal."""
        holder = self.contract_at(period.timeline.start_s)
        holder._attest(Detail(self.secret, period, holder.version))

    @writes
    def propose(self, period: Period) -> Batch:
        """Post each party's totals, and open the window."""
        return self.contract_at(period.timeline.start_s)._propose(self.detail(period))

    @writes
    def record(self, period: Period, advance: Advance = unwatched) -> Batch:
        """`commit`, `attest` and `propose` a period that is over. It is quicker, since each tree is built once."""
        holder = self.contract_at(period.timeline.start_s)
        detail = Detail(self.secret, period, holder.version)
        holder._commit(period.timeline, period.terms, detail.terms.root)
        advance(0.25)
        holder._attest(detail)
        advance(0.3)
        return holder._propose(detail, advance)

    def period(self, start_s: int) -> PeriodState | None:
        holder = self.contract_at(start_s)
        found = holder.call("periodOf", start_s)
        if not found["end"]:
            return None
        latest, settled, _ = holder.call("subjectOf", Kind.PERIOD, start_s.to_bytes(32), 0)
        batches = {number: self.batch(number) for number in {latest, settled} if number}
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

    def periods(self, limit: int | None = None) -> list[PeriodState]:
        """The latest periods, oldest first."""
        found: list[PeriodState] = []
        contracts: list[Ledger] = [self, self.predecessor] if self.predecessor else [self]
        for contract in contracts:
            start_s = contract.call("lastPeriod")
            while start_s and (limit is None or len(found) < limit) and (state := contract.period(start_s)):
                found.append(state)
                start_s = state.previous_s
        return found[::-1]

    def readings_root(self, start_s: int, revision: int) -> bytes:
        return self.contract_at(start_s).call("readingsRoots", start_s, revision)

    def detail(self, period: Period) -> Detail:
        """A period's trees. Raises unless its terms and readings are the ones on the chain."""
        start_s = period.timeline.start_s
        holder = self.contract_at(start_s)
        detail = Detail(self.secret, period, holder.version)
        found, action = holder.call("periodOf", start_s), f"the detail of {utc(start_s)}"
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
        """The latest batch of a period's revision. Raises unless it was made from this very period."""
        start_s, detail = period.timeline.start_s, self.detail(period)
        number = self.contract_at(start_s).call("subjectOf", Kind.PERIOD, start_s.to_bytes(32), period.revision)[2]
        if not number or (batch := self.batch(number)).posted < batch.count:
            raise Refused(f"the detail of {utc(start_s)}", "NotPending")
        if from_hex(batch.root) != detail.root:
            raise Contradiction(f"the totals of {utc(start_s)}")
        return batch, detail

    def receipt(
        self,
        party: str,
        periods: Iterable[Period],
        transfers: Iterable[int] = (),
        *,
        elsewhere: Iterable[int] = (),
        documents: Iterable[Document] = (),
    ) -> dict[str, Any]:
        """A party's receipt, as JSON, for those periods that it is in and for batches of transfers or compensation.

        `elsewhere` are the batches of the transfers on its other bills: a check fails on any debit that is in neither
        list. `documents` are its invoices and credit notes for just these periods and transfers.
        """
        account, operator = self.account(party), self.signer("operator")
        period_parts = [self._period_part(party, period) for period in periods if party in period.terms.parties]
        transfer_parts = [
            TransferPart(batch=batch.number, kind=batch.kind, amount_micro=self.amount_micro(batch, account))
            for batch in map(self.batch, transfers)
        ]
        head = self.node.settled_head([*self.addresses, *(self.predecessor.addresses if self.predecessor else ())])
        receipt = Receipt(
            document="peerwatt receipt",
            party=party,
            account=account,
            currency=self.currency,
            chain_id=self.chain_id,
            contract=self.contract,
            head=HeadPart(**head._asdict()),
            operator=operator.address,
            transfers=transfer_parts,
            periods=period_parts,
            elsewhere=sorted(set(elsewhere) - {part.batch for part in transfer_parts}),
            documents=[document.model_dump(mode="json") for document in documents],
        )
        return receipt.signed_by(operator).model_dump()

    def contract_named(self, receipt: Receipt) -> Self | None:
        """The contract that a receipt was issued on, if it is this one or its predecessor."""
        named = receipt.chain_id, receipt.contract
        return next(
            (each for each in (self, self.predecessor) if each and named == (each.chain_id, each.contract)), None
        )

    @writes
    def challenge(self, receipt: Receipt | dict[str, Any], key: Key | None = None) -> list[Batch]:
        """Void each pending proposal that the receipt proves wrong, and return those.

        One wrong page of each becomes public. A right bill is never sent to the chain. The batch that the receipt
        names does not count, since a voided bill can be proposed again under a new number.
        """
        parsed = as_receipt(receipt)
        if self.contract_named(parsed) is None:
            raise LedgerError("the receipt is from another ledger")
        signer = self._voice(parsed.account, key) if key else self._any_key()
        voided = []
        for part in parsed.periods:
            batch = state.batch if (state := self.period(part.start_s)) else None
            if batch and batch.state == "pending" and (wrong := self.wrong_page(part, batch, parsed.account)):
                self.show(batch, wrong, signer)
                voided.append(self.batch(batch.number))
        return voided

    def wrong_page(self, part: PeriodPart, batch: Batch, account: int) -> Evidence | None:
        """A page of a receipt that would void the batch. The chain's values count, whatever the receipt states."""
        state = self.period(batch.start_s) if batch.start_s else None
        if state is None or (posted := self._posted_at(batch, part.position, account)) is None:
            return None
        readings_root = self.readings_root(state.start_s, batch.revision)
        roots = Roots(from_hex(state.terms_root), readings_root, from_hex(batch.root))
        proven = (page for page in part.evidence() if is_committed(state.rules, roots, page))
        return next((page for page in proven if audit(state.rules, roots, posted, page, batch.margin_micro)), None)

    @writes
    def demand(
        self, start_s: int, party: Party, page: int = 0, key: Key | None = None, asker: Party | None = None
    ) -> None:
        """Keep a period from becoming final until a page of the party's bill is shown on the chain, to everyone.

        A member is the `asker` where the party is the shared battery.
        """
        asker = party if asker is None else asker
        arguments = self._latest(start_s).number, self.account(party), page, self.account(asker)
        holder = self.contract_at(start_s)
        holder.send(f"the demand on {utc(start_s)}", holder._voice(asker, key), "demand", *arguments)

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
        shown: tuple[Any, ...] = page.position, page.page, abi.evidence_data(page)
        if (holder := self.contract_of(batch.number)).version == 1:
            shown = self.chunks(batch)[page.position // batch.chunk_size], page
        holder.send(f"the challenge of batch {batch.number}", key, "challenge", batch.number, *shown)

    def _posted_at(self, batch: Batch, position: int, account: int) -> Totals | None:
        """A receipt may misstate its account. Then only the whole batch tells what is at its position."""
        if (found := self.entry(batch, account, position)) and found[0] == position:
            return found[1]
        return self.entries(batch)[position][1] if position < batch.posted else None

    def _commit(self, timeline: Timeline, terms: Terms, root: bytes) -> None:
        start_s, end_s, accounts = timeline.start_s, timeline.end_s, self.accounts(terms.parties)
        listed = accounts if self.version == 1 else b"".join(account.to_bytes(4) for account in accounts)
        action = f"the terms of {utc(start_s)}"
        try:
            self.send(action, "operator", "commit", start_s, end_s, rules_of(terms, self.version).wire, root, listed)
        except Refused as refusal:
            if refusal.reason not in ("LeftOut", "NotAMember"):
                raise
            for account in getattr(refusal.reason, "values", ()) or self._left_out(accounts, start_s, end_s):
                name = self.names([account])[0]
                cause = f"leave out '{name}', a" if refusal.reason == "LeftOut" else f"list '{name}', who is no"
                raise LedgerError(f"{action} {cause} member at that time") from None
            raise

    def _attest(self, detail: Detail) -> None:
        period, root = detail.period, detail.readings.root
        start_s = period.timeline.start_s
        # An authority with a key of its own may have done it already.
        if self.readings_root(start_s, period.revision) != root:
            arguments = start_s, period.revision, self._roster(period), root
            self.send(f"the readings of {utc(start_s)}", "meter_authority", "attest", *arguments)

    def _propose(self, detail: Detail, advance: Advance = unwatched) -> Batch:
        start_s, revision = detail.period.timeline.start_s, detail.period.revision
        entries = pack(np.column_stack([self.accounts(detail.period.terms.parties), detail.claims.totals]))
        action = f"the totals of {utc(start_s)}"
        advance(0.55)
        self._finish_applying()
        self.send(action, "operator", "openPeriod", start_s, detail.root, self._header(entries, revision))
        advance(0.85)
        return self._post(action, Kind.PERIOD, start_s.to_bytes(32), revision, entries)

    def _latest(self, start_s: int) -> Batch:
        state = self.period(start_s)
        if state is None or state.batch is None:
            raise Refused(f"a dispute over {utc(start_s)}", "NotPending")
        return state.batch

    def _open_demands(self, batch: Batch) -> list[tuple[int, int]]:
        if batch.state != "pending" or not batch.open_demands:
            return []
        holder, head = self.contract_of(batch.number), self.head().number
        demanded, answered = (
            {(event.values["account"], event.values["page"]) for event in holder._events_of(name, batch, head)}
            for name in ("Demanded", "Answered")
        )
        # A page that was shown since the batch was read is no longer open, and that is no gap in the logs.
        if len(demanded) < batch.open_demands:
            raise HistoryMissing(self.node.name, batch.first_block)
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
            netting=detail.rules.netting,
            version=detail.rules.version,
            terms_root=to_hex(detail.terms.root),
            readings_root=to_hex(detail.readings.root),
            claims_root=to_hex(detail.claimed.root),
            running_root=to_hex(detail.running.root),
            bought_wh=bought_wh,
            sold_wh=sold_wh,
            amount_micro=amount_micro,
            pages=[
                page_of(detail.evidence(position, page), detail.rules) for page in range(page_count(timeline.count))
            ],
        )
