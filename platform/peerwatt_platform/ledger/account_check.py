"""Account for a member's whole balance, and for every pending batch that touches it.

A receipt proves the bills that it holds. This finds what it leaves out. From version 2 on it asks only about the
member's own account and about public totals.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from peerwatt_platform.ledger.client import Ledger
from peerwatt_platform.ledger.contract import Contract
from peerwatt_platform.ledger.errors import Unavailable
from peerwatt_platform.ledger.member_keys import key_on
from peerwatt_platform.ledger.model import CARRY, FIRST_MEMBER_ACCOUNT, Batch, utc
from peerwatt_platform.ledger.receipt import Receipt
from peerwatt_platform.spreadsheet import decimal

_ATTEMPTS = 3


@dataclass
class AccountSummary:
    """`balance_micro` is the sum of the trades, the transfers and the payments. Nothing that is pending is in it."""

    balance_micro: int
    trades_micro: int = 0
    transfers_micro: Counter[str] = field(default_factory=Counter)  # by kind, compensation included
    payments_micro: int = 0
    # Each batch that will change the balance, and by how much.
    pending: list[tuple[Batch, int]] = field(default_factory=list)
    # Debits, pending or final, that the receipt only says are on other bills. Nothing here proves them.
    elsewhere_micro: int = 0
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def pending_micro(self) -> int:
        return sum(change_micro for _, change_micro in self.pending)


def check_account(receipt: Receipt, ledger: Ledger) -> AccountSummary:
    """A debit that the receipt neither holds nor names as billed elsewhere is a problem."""
    for _ in range(_ATTEMPTS):
        summary = _Check(receipt, ledger).run()
        if summary.balance_micro == ledger.balance(receipt.account):
            return summary
    raise Unavailable("the balance kept changing while it was checked; try again")


class _Check:
    def __init__(self, receipt: Receipt, ledger: Ledger) -> None:
        self._receipt, self._ledger = receipt, ledger
        self._held = {part.batch for part in receipt.periods} | {part.batch for part in receipt.transfers}
        self._named = self._held | set(receipt.elsewhere)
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
            summary.notes.append(
                f"final debits of {self._money(sum(debits_micro.values()))} are said to be on other bills, whose "
                f"receipts alone prove them: batches {', '.join(map(str, debits_micro))}"
            )
        if old := ledger.contracts.predecessor:
            summary.problems += ledger.parts.move.problems()
            self._note_other_key(old)
            if behind_micro := summary.balance_micro - ledger.call("balancesOf", [account])[0]:
                summary.notes.append(f"{self._money(behind_micro)} of your balance is still on the old contract")
        if FIRST_MEMBER_ACCOUNT <= account < ledger.call("accountCount") and (recovery := ledger.recovery_of(account)):
            summary.notes.append(
                f"your key is being replaced by {recovery.key} from {utc(recovery.due_s)}; if you did not ask for "
                "that, stop it with 'peerwatt challenge --stop-recovery'"
            )
        return summary

    def _add(self, contract: Contract) -> None:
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
        return f"{decimal(amount_micro, 6)} {self._receipt.currency}".rstrip()

    def _add_pending(self, batch: Batch) -> None:
        if not (change_micro := self._amount_micro(batch) - self._amount_micro(batch.replaces)):
            return
        self._summary.pending.append((batch, change_micro))
        if batch.start_s is not None or batch.number in self._held:
            return
        what = f"a pending {batch.kind} of {self._money(change_micro)}, batch {batch.number},"
        advice = f"object before {utc(batch.deadline_s)} with 'peerwatt challenge --object {batch.number}'"
        if batch.number in self._named:
            self._summary.elsewhere_micro += min(0, change_micro)
            self._summary.notes.append(f"{what} is said to be on another bill; if it is not, {advice}")
        elif change_micro < 0:
            self._summary.problems.append(f"{what} is not in this receipt; unless a later bill explains it, {advice}")
        else:
            self._summary.notes.append(f"{what} is in your favour, and not in this receipt")

    def _judge_final(self, batch: Batch, amount_micro: int) -> None:
        if batch.number in self._named:
            if batch.number not in self._held and amount_micro < 0:
                self._final_elsewhere[batch.number] = amount_micro
            return
        if not (change_micro := amount_micro - self._amount_micro(self._last_named(batch, self._named))):
            return
        what = f"a final {batch.kind} of {self._money(change_micro)}, batch {batch.number}, is not in this receipt"
        # A live market bills on after a receipt, and one of the first format never claimed to name every transfer.
        should_name = self._receipt.format > 1 and batch.block <= self._receipt.head.number
        if change_micro < 0 and (should_name or not self._ledger.contracts.current.timed):
            self._summary.problems.append(what)
        else:
            self._summary.notes.append(f"{what}; look for it on another bill")

    def _last_named(self, batch: Batch, named: Collection[int]) -> int | None:
        number = batch.replaces
        while number and number not in named:
            number = self._ledger.batch(number).replaces
        return number

    def _note_carry(self, batch: Batch) -> None:
        """The balance counts the old contract's changes already, so a carry is not among the pending batches."""
        if change_micro := self._amount_micro(batch) - self._amount_micro(batch.replaces):
            self._summary.notes.append(
                f"batch {batch.number} carries {self._money(change_micro)} over from the old contract; you can object "
                f"before {utc(batch.deadline_s)} with 'peerwatt challenge --object {batch.number}'"
            )

    def _note_other_key(self, old: Contract) -> None:
        if FIRST_MEMBER_ACCOUNT <= (account := self._receipt.account) < self._ledger.call("inheritedAccounts"):
            then, now = key_on(old, account), self._ledger.key_of(account)
            if then and then != now:
                self._summary.notes.append(
                    f"your key is {then} on the old contract, and {now or 'none'} on the new one; "
                    "if you did not change it, someone else speaks for you"
                )

    def _note_other_periods(self) -> None:
        starts = {part.start_s for part in self._receipt.periods}
        others = [pending for pending in self._summary.pending if pending[0].start_s not in (None, *starts)]
        if others:
            first_s = min(batch.deadline_s for batch, _ in others)
            self._summary.notes.append(
                f"other periods are pending ({len(others)}, for {self._money(sum(change for _, change in others))}); "
                f"each has a receipt of its own, and the first window closes {utc(first_s)}"
            )
