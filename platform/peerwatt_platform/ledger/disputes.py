"""What a member can do against a pending batch, and how that is answered: challenges, demands and objections."""

from typing import Any

from eth_account.signers.local import LocalAccount

from peerwatt_platform.ledger.accounts import Accounts, Party
from peerwatt_platform.ledger.audit import Roots, audit, is_committed
from peerwatt_platform.ledger.batches import Batches
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.detail import Period
from peerwatt_platform.ledger.errors import LedgerError, Refused
from peerwatt_platform.ledger.layout import Evidence
from peerwatt_platform.ledger.member_keys import Key, speaker
from peerwatt_platform.ledger.model import Batch, Totals, from_hex, utc
from peerwatt_platform.ledger.node_errors import HistoryMissing
from peerwatt_platform.ledger.periods import Periods
from peerwatt_platform.ledger.receipt import PeriodPart, Receipt, as_receipt


class Disputes:
    """Members' disputes.

    The contract itself decides a challenge or a demand. The administrator rules on an objection.
    """

    def __init__(self, contracts: Contracts, accounts: Accounts, batches: Batches, periods: Periods) -> None:
        self.connection, self._contracts = contracts.connection, contracts
        self._accounts, self._batches, self._periods = accounts, batches, periods

    @writes
    def challenge(self, receipt: Receipt | dict[str, Any], key: Key | None = None) -> list[Batch]:
        """Void each pending proposal that the receipt proves wrong, and return those.

        One wrong page of each becomes public. A right bill is never sent to the chain. The batch that the receipt
        names does not count, since a voided bill can be proposed again under a new number.
        """
        parsed = as_receipt(receipt)
        if (issuer := self._contracts.named(parsed.chain_id, parsed.contract)) is None:
            raise LedgerError("the receipt is from another ledger")
        signer = speaker(issuer, parsed.account, key) if key else self.connection.any_key()
        voided = []
        for account, part in parsed.parts():
            batch = state.batch if (state := self._periods.period(part.start_s)) else None
            if batch and batch.state == "pending" and (wrong := self.wrong_page(part, batch, account)):
                self.show(batch, wrong, signer)
                voided.append(self._batches.batch(batch.number))
        return voided

    def wrong_page(self, part: PeriodPart, batch: Batch, account: int) -> Evidence | None:
        """Find a page of a receipt that would void the batch. The chain's values count, whatever the receipt states."""
        state = self._periods.period(batch.start_s) if batch.start_s else None
        if state is None or (posted := self._posted_at(batch, part.position, account)) is None:
            return None
        readings_root = self._periods.readings_root(state.start_s, batch.revision)
        roots = Roots(from_hex(state.terms_root), readings_root, from_hex(batch.root))
        proven = (page for page in part.evidence() if is_committed(state.rules, roots, page))
        return next((page for page in proven if audit(state.rules, roots, posted, page, batch.margin_micro)), None)

    def show(self, batch: Batch, page: Evidence, key: LocalAccount | str) -> None:
        """Have the contract recompute a page."""
        holder, action = self._contracts.of_batch(batch.number), f"the challenge of batch {batch.number}"
        holder.send(action, key, "challenge", batch.number, *holder.challenge_arguments(batch, page))

    @writes
    def demand(
        self, start_s: int, party: Party, page: int = 0, key: Key | None = None, asker: Party | None = None
    ) -> None:
        """Keep a period from becoming final until a page of the party's bill is shown on the chain, to everyone.

        A member is the `asker` where the party is the shared battery.
        """
        if (state := self._periods.period(start_s)) is None or state.batch is None:
            raise Refused(f"a dispute over {utc(start_s)}", "NotPending")
        holder, account = self._contracts.of_period(start_s), self._accounts.account(party)
        asking = account if asker is None else self._accounts.account(asker)
        signer = speaker(holder, asking, key)
        holder.send(f"the demand on {utc(start_s)}", signer, "demand", state.batch.number, account, page, asking)

    def demands(self, start_s: int) -> list[tuple[str, int]]:
        """Return the party and page of each demand that holds a period up."""
        state = self._periods.period(start_s)
        pages = self._open_demands(state.batch) if state and state.batch else []
        names = self._accounts.names([account for account, _ in pages])
        return list(zip(names, (page for _, page in pages), strict=True))

    @writes
    def answer(self, period: Period) -> Batch:
        """Show every page that is demanded. The contract checks each, so a wrong one voids the proposal."""
        batch, detail = self._periods.proposal(period)
        accounts = self._accounts.accounts(period.terms.parties)
        for account, page in self._open_demands(batch):
            self.show(batch, detail.evidence(accounts.index(account), page), self.connection.any_key())
            if (batch := self._batches.batch(batch.number)).state != "pending":
                break
        return batch

    @writes
    def object_to(self, number: int, party: Party, key: Key | None = None) -> bool:
        """Hold a transfer or a carry back until the administrator overrules this objection.

        Return False if it was not taken: the party has objected before or, on version 1, anyone has; or it has left,
        and the batch does not concern it.
        """
        holder, account = self._contracts.of_batch(number), self._accounts.account(party)
        signer = speaker(holder, account, key)
        try:
            return holder.send(f"the objection to batch {number}", signer, "objectTo", number, account)
        except Refused as refusal:
            if refusal.reason != "NotConcerned":
                raise
            return False

    def objected(self) -> list[Batch]:
        """Return the pending batches that wait for the administrator's ruling."""
        found = (
            self._batches.batch(number)
            for contract in self._contracts
            for number in contract.pending_batches(self._contracts.batch_numbers(contract))
        )
        return [batch for batch in found if batch.state == "pending" and batch.objected]

    def objectors(self, batch: Batch) -> list[str]:
        """Return those whose objections to a batch stand."""
        if not batch.objected:
            return []
        holder = self._contracts.of_batch(batch.number)
        events = list(holder.batch_events("Objection", batch, self.connection.node.head().number))
        standing = events[holder.batch_record(batch.number)["overruled"] :]
        return self._accounts.names([event.values["account"] for event in standing])

    @writes
    def approve(self, number: int, objections: int | None = None) -> None:
        """Overrule the first `objections` objections to a batch, or else all that it has now."""
        seen = self._batches.batch(number).objections if objections is None else objections
        self._contracts.of_batch(number).overrule(f"to approve batch {number}", number, seen)

    def _posted_at(self, batch: Batch, position: int, account: int) -> Totals | None:
        """Return the totals at a position. If a receipt misstates its account, only the whole batch tells."""
        if (found := self._batches.entry(batch, account, position)) and found[0] == position:
            return found[1]
        return self._batches.entries(batch)[position][1] if position < batch.posted else None

    def _open_demands(self, batch: Batch) -> list[tuple[int, int]]:
        """Return the account and page of each demand that has no answer yet, from the logs."""
        if batch.state != "pending" or not batch.open_demands:
            return []
        holder, node = self._contracts.of_batch(batch.number), self.connection.node
        head = node.head().number
        demanded, answered = (
            {(event.values["account"], event.values["page"]) for event in holder.batch_events(name, batch, head)}
            for name in ("Demanded", "Answered")
        )
        # A page that was shown since the batch was read is no longer open, and that is no gap in the logs.
        if len(demanded) < batch.open_demands:
            raise HistoryMissing(node.name, batch.first_block)
        return sorted(demanded - answered)
