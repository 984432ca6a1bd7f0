"""Account for a member's whole balance, and for every pending batch that touches it.

A receipt proves the bills that it holds. This finds what it leaves out. From version 2 on it asks only about the
member's own account and about public totals.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from peerwatt.billing.stated import kind_name, stated_money
from peerwatt_platform.labels import message
from peerwatt_platform.ledger.client import Ledger
from peerwatt_platform.ledger.contract import Contract
from peerwatt_platform.ledger.errors import Unavailable
from peerwatt_platform.ledger.member_keys import key_on
from peerwatt_platform.ledger.model import CARRY, FIRST_MEMBER_ACCOUNT, Batch
from peerwatt_platform.ledger.receipt import Receipt

_ATTEMPTS = 3


@dataclass
class AccountSummary:
    """What a member's balance is made of, and what is about to change it.

    `balance_micro` is the sum of the trades, the transfers and the payments. Nothing that is pending is in it.
    """

    balance_micro: int
    trades_micro: int = 0
    transfers_micro: Counter[str] = field(default_factory=Counter)  # by kind, compensation included
    payments_micro: int = 0
    # Each batch that will change the balance, and by how much.
    pending: list[tuple[Batch, int]] = field(default_factory=list)
    # Debits that the receipt only says are on other bills, or that became final after it. Nothing here proves them.
    elsewhere_micro: int = 0
    # The pending batches that the member may want to object to, and those among them that nothing explains.
    objectable: list[int] = field(default_factory=list)
    unexplained: list[int] = field(default_factory=list)
    key_recovery: bool = False
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def pending_micro(self) -> int:
        """Return what the pending batches would add to the balance."""
        return sum(change_micro for _, change_micro in self.pending)


def check_account(receipt: Receipt, ledger: Ledger, elsewhere: Collection[int] = ()) -> AccountSummary:
    """Explain the balance. A debit is a problem unless the receipt holds or names it, or it is billed `elsewhere`."""
    for _ in range(_ATTEMPTS):
        summary = _Check(receipt, ledger, elsewhere).run()
        ledger.parts.connection.answers.refresh()
        if summary.balance_micro == ledger.balance(receipt.account):
            return summary
    raise Unavailable(message("ledger_error.changing"))


class _Check:
    """One attempt to explain an account. A new block can overtake it, so the caller compares the balance again."""

    def __init__(self, receipt: Receipt, ledger: Ledger, elsewhere: Collection[int]) -> None:
        self._receipt, self._ledger = receipt, ledger
        self._held = {part.batch for part in receipt.periods} | {part.batch for part in receipt.transfers}
        self._named = {*self._held, *receipt.elsewhere, *elsewhere}
        self._final_elsewhere: dict[int, int] = {}
        self._hint = receipt.periods[0].position if receipt.periods else 0
        self._summary = AccountSummary(ledger.balance(receipt.account))

    def run(self) -> AccountSummary:
        ledger, summary, account = self._ledger, self._summary, self._receipt.account
        for contract in ledger.contracts:
            self._add(contract)
        self._note_other_periods()
        if debits_micro := self._final_elsewhere:
            summary.elsewhere_micro += sum(debits_micro.values())
            summary.notes.append(message("verdict.on_other_bills", amount=self._money(-sum(debits_micro.values()))))
        if old := ledger.contracts.predecessor:
            summary.problems += ledger.parts.move.problems()
            self._note_other_key(old)
            if behind_micro := summary.balance_micro - ledger.call("balancesOf", [account])[0]:
                summary.notes.append(message("verdict.on_old_contract", amount=self._money(behind_micro)))
        if FIRST_MEMBER_ACCOUNT <= account < ledger.call("accountCount") and (recovery := ledger.recovery_of(account)):
            summary.key_recovery = True
            summary.notes.append(
                message("verdict.recovery", key=recovery.key, time=self._receipt.local(recovery.due_s))
            )
        return summary

    def _add(self, contract: Contract) -> None:
        """Sort one contract's part of the balance into trades, transfers and payments."""
        summary, account = self._summary, self._receipt.account
        numbers = contract.batches_to_account_for(self._ledger.contracts.batch_numbers(contract))
        batches = list(map(self._ledger.batch, numbers))
        replaced = {batch.replaces for batch in batches if batch.state == "final"}
        rest_micro = contract.call("balancesOf", [account])[0]
        for batch in batches:
            if batch.state == "pending" and batch.kind == CARRY:
                self._note_carry(batch)
            elif batch.state in ("pending", "applying") and batch.kind != CARRY:
                self._add_pending(batch)
            elif batch.state == "final" and batch.number not in replaced:
                rest_micro -= (amount_micro := self._amount_micro(batch))
                if batch.start_s is not None:
                    summary.trades_micro += amount_micro
                elif batch.kind != CARRY:
                    summary.transfers_micro[batch.kind] += amount_micro
                    self._judge_final(batch, amount_micro)
        # A contract without a sum of payments has had all its batches read, so the rest is payments.
        if (payments_micro := contract.payments_micro(account)) is None:
            payments_micro = rest_micro
        summary.payments_micro += payments_micro
        summary.trades_micro += rest_micro - payments_micro

    def _amount_micro(self, batch: Batch | int | None) -> int:
        batch = self._ledger.batch(batch) if isinstance(batch, int) else batch
        return self._ledger.amount_micro(batch, self._receipt.account, self._hint) if batch else 0

    def _money(self, amount_micro: int) -> str:
        return stated_money(amount_micro, self._receipt.currency, rounded=True)

    def _change(self, batch: Batch, change_micro: int) -> str:
        key = "verdict.debit" if change_micro < 0 else "verdict.credit"
        return message(key, amount=self._money(abs(change_micro)), kind=kind_name(batch.kind), batch=str(batch.number))

    def _add_pending(self, batch: Batch) -> None:
        """Note a pending batch's change, and whether the member may want to object to it."""
        summary, until = self._summary, self._receipt.local(batch.deadline_s)
        change_micro = self._amount_micro(batch) - self._amount_micro(batch.replaces)
        if batch.start_s is not None and batch.number not in self._held:
            self._note_if_empty(batch, batch.start_s)
        if not change_micro:
            return
        summary.pending.append((batch, change_micro))
        if batch.start_s is not None or batch.number in self._held:
            return
        what = self._change(batch, change_micro)
        if batch.number in self._named:
            summary.elsewhere_micro += min(0, change_micro)
            summary.objectable.append(batch.number)
            summary.notes.append(message("verdict.pending_elsewhere", what=what, time=until))
        elif change_micro < 0:
            summary.objectable.append(batch.number)
            summary.unexplained.append(batch.number)
            summary.problems.append(message("verdict.pending_unexplained", what=what, time=until))
        else:
            summary.notes.append(message("verdict.pending_credit", what=what))

    def _note_if_empty(self, batch: Batch, start_s: int) -> None:
        """Note a pending period that lists the member with nothing, since it shows in no sum."""
        found, local = self._ledger.entry(batch, self._receipt.account, self._hint), self._receipt.local
        if found and not found[1].amount_micro:
            what = message("verdict.period", time=local(start_s))
            self._summary.notes.append(message("verdict.empty_period", what=what, time=local(batch.deadline_s)))

    def _judge_final(self, batch: Batch, amount_micro: int) -> None:
        """Report a final transfer that the receipt does not name, as a problem or as a later bill."""
        if batch.number in self._named:
            if batch.number not in self._held and amount_micro < 0:
                self._final_elsewhere[batch.number] = amount_micro
            return
        if not (change_micro := amount_micro - self._amount_micro(self._last_named(batch, self._named))):
            return
        what = self._change(batch, change_micro)
        # A live market bills on after a receipt, and one of the first format never claimed to name every transfer.
        should_name = self._receipt.format > 1 and batch.block <= self._receipt.head.number
        if change_micro < 0 and (should_name or not self._ledger.contracts.current.timed):
            self._summary.problems.append(message("verdict.final_unexplained", what=what))
        else:
            self._summary.elsewhere_micro += min(0, change_micro)
            self._summary.notes.append(message("verdict.final_later", what=what))

    def _last_named(self, batch: Batch, named: Collection[int]) -> int | None:
        """Return the latest of the batch's earlier revisions that the receipt names."""
        number = batch.replaces
        while number and number not in named:
            number = self._ledger.batch(number).replaces
        return number

    def _note_carry(self, batch: Batch) -> None:
        """Note a carry apart from the pending batches, since the balance counts the old contract's changes already."""
        if change_micro := self._amount_micro(batch) - self._amount_micro(batch.replaces):
            amount, until = self._money(change_micro), self._receipt.local(batch.deadline_s)
            self._summary.objectable.append(batch.number)
            self._summary.notes.append(message("verdict.carry", batch=str(batch.number), amount=amount, time=until))

    def _note_other_key(self, old: Contract) -> None:
        """Note a member's key that differs between the old contract and the new."""
        if FIRST_MEMBER_ACCOUNT <= (account := self._receipt.account) < self._ledger.call("inheritedAccounts"):
            then, now = key_on(old, account), self._ledger.key_of(account)
            if then and then != now:
                self._summary.notes.append(message("verdict.other_key", old=then, new=now or "–"))

    def _note_other_periods(self) -> None:
        starts = {part.start_s for part in self._receipt.periods}
        others = [pending for pending in self._summary.pending if pending[0].start_s not in (None, *starts)]
        if others:
            until = self._receipt.local(min(batch.deadline_s for batch, _ in others))
            amount = self._money(sum(change for _, change in others))
            self._summary.notes.append(message("verdict.other_periods", count=len(others), amount=amount, time=until))
