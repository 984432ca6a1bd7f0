"""Batches of amounts that sum to zero: reading, posting and finalising them, and the balances that follow."""

from collections import Counter
from collections.abc import Iterable, Sequence

from peerwatt.pace import Advance, unwatched
from peerwatt.settlement.transfers import COMPENSATION
from peerwatt_platform.labels import message
from peerwatt_platform.ledger.accounts import Accounts, Party
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.contract import Contract
from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.errors import LedgerError, Unavailable
from peerwatt_platform.ledger.layout import pack, unpack
from peerwatt_platform.ledger.model import (
    CARRY,
    COMMUNITY_ACCOUNT,
    FAULTS,
    NO_SUBJECT,
    STATES,
    Batch,
    Kind,
    Totals,
    to_hex,
)

ENTRY_BYTES = 32
# Any chain that can deploy the contract has room for a chunk of this size.
CHUNK_ENTRIES = 250
# A transfer's subject begins with its kind.
KIND_BYTES = 16


def entries_of(rows: Sequence[Sequence[int]]) -> bytes:
    """Pack a batch's rows as the contract takes them."""
    try:
        return pack(rows)
    except OverflowError:
        raise LedgerError(message("ledger_error.too_large")) from None


def _label(subject: bytes) -> str:
    """Return a transfer's kind. The operator chose it, so it must not pass for a batch that the contract checks."""
    label = "".join(filter(str.isprintable, subject[:KIND_BYTES].decode(errors="ignore")))
    return f"{label} transfer" if label in ("period", COMPENSATION, CARRY) else label


class Batches:
    """The batches of both contracts. A batch's number is unique across the two."""

    def __init__(self, contracts: Contracts, accounts: Accounts) -> None:
        self.connection, self._contracts, self._accounts = contracts.connection, contracts, accounts
        self.chunk_entries = CHUNK_ENTRIES

    def batch(self, number: int) -> Batch:
        """Return a batch as it stands. Refuse a number that names none."""
        found = self._contracts.of_batch(number).batch_record(number)
        if not found["state"]:
            raise LedgerError(f"the ledger has no batch {number}")
        header, is_period = found["header"], found["kind"] == Kind.PERIOD
        return Batch(
            number=number,
            kind=("period", _label(found["subject"]), COMPENSATION, CARRY)[found["kind"]],
            start_s=int.from_bytes(found["subject"]) if is_period else None,
            revision=header["revision"],
            state=STATES[found["state"]],
            fault=FAULTS[found["fault"]],
            deadline_s=found["deadline"],
            open_demands=found["openDemands"],
            objected=found["objections"] > found["overruled"],
            replaces=found["replaces"] or None,
            root=to_hex(found["root"]),
            first_block=found["firstBlock"],
            block=found["lastBlock"],
            count=header["count"],
            chunk_size=header["chunkSize"],
            posted=found["posted"],
            applied=found["applied"],
            objections=found["objections"],
            margin_micro=-found["sumMicro"] if found["posted"] == header["count"] else 0,
        )

    def batches(self, limit: int | None = None) -> list[Batch]:
        """Return the latest batches of every kind, by number."""
        numbers = [number for contract in self._contracts for number in self._contracts.batch_numbers(contract)]
        return list(map(self.batch, numbers[0 if limit is None else max(0, len(numbers) - limit) :]))

    def latest(self, kind: Kind, subject: bytes) -> Batch | None:
        """Return the latest batch of a transfer, a fault or the carry."""
        holder = self._contracts.current if kind == Kind.CARRY else self._contracts.of_subject(kind, subject)
        return self.batch(number) if (number := holder.subject(kind, subject)[0]) else None

    def revisions(self, number: int) -> tuple[int, int]:
        """Return the latest batch for the same period, transfer or fault as this one, and the one in force or 0."""
        found = (holder := self._contracts.of_batch(number)).batch_record(number)
        return holder.subject(found["kind"], found["subject"])[:2]

    def chunks(self, batch: Batch) -> list[bytes]:
        """Return everyone's entries, as they were posted."""
        return self._contracts.of_batch(batch.number).chunks(batch)

    def entries(self, batch: Batch) -> list[tuple[int, Totals]]:
        """Return each row's account and totals, in order."""
        return [(account, Totals(*rest)) for account, *rest in unpack(b"".join(self.chunks(batch)), 4)]

    def entry(self, batch: Batch, account: int, hint: int = 0) -> tuple[int, Totals] | None:
        """Return an account's position and totals in a batch. `hint` is a position to try first."""
        return self._contracts.of_batch(batch.number).entry(batch, account, hint)

    def amount_micro(self, batch: Batch, account: int, hint: int = 0) -> int:
        """Return what a batch credits to an account."""
        found = self.entry(batch, account, hint)
        return found[1].amount_micro if found else 0

    def totals(self, number: int) -> dict[str, Totals]:
        """Return what a batch holds for each party, the community's margin included. Only periods list zeros."""
        batch = self.batch(number)
        rows = self.entries(batch)
        if batch.start_s is None:
            amounts_micro: Counter[int] = Counter()
            for account, row in rows:
                amounts_micro[account] += row.amount_micro
            rows = [(account, Totals(0, 0, amount)) for account, amount in amounts_micro.items() if amount]
        elif batch.margin_micro:
            rows.append((COMMUNITY_ACCOUNT, Totals(0, 0, batch.margin_micro)))
        names = self._accounts.names([account for account, _ in rows])
        return dict(zip(names, (row for _, row in rows), strict=True))

    def differences(self, number: int) -> dict[str, int]:
        """Return what a batch does to each balance: its amounts, less those of the revision that it replaces."""
        change = {party: row.amount_micro for party, row in self.totals(number).items()}
        if replaced := self.batch(number).replaces:
            for party, row in self.totals(replaced).items():
                change[party] = change.get(party, 0) - row.amount_micro
        return change

    def balances(self, parties: Iterable[str] | None = None) -> dict[str, int]:
        """Return what the community owes each party, in millionths. All accounts, built-in ones too, sum to zero."""
        if parties is None:
            names = self._accounts.names(accounts := self._contracts.current.all_accounts())
        else:
            accounts = self._accounts.accounts(names := list(parties))
        return dict(zip(names, self._balances_micro(accounts), strict=True))

    def balance(self, party: Party) -> int:
        """Return what the community owes one party, in millionths."""
        return self._balances_micro([self._accounts.account(party)])[0]

    def header(self, holder: Contract, entries: bytes, revision: int) -> tuple[bytes, int, int, int]:
        """Return the header that opens a batch: its digest, revision, count of entries and chunk size."""
        return holder.digest(entries, revision), revision, len(entries) // ENTRY_BYTES, self.chunk_entries

    def post(self, holder: Contract, action: str, kind: Kind, subject: bytes, revision: int, entries: bytes) -> Batch:
        """Post whatever an opened batch still lacks."""
        batch = self.batch(holder.subject(kind, subject, revision)[2])
        role, function = ("dno", "postDisturbance") if kind == Kind.COMPENSATION else ("operator", "post")
        for first in range(batch.posted, batch.count, batch.chunk_size):
            chunk = entries[first * ENTRY_BYTES : (first + batch.chunk_size) * ENTRY_BYTES]
            holder.send(action, role, function, batch.number, first // batch.chunk_size, chunk)
        return self.batch(batch.number)

    @writes
    def finalise(self, number: int, advance: Advance = unwatched) -> Batch:
        """Apply a batch whose window has closed. It needs no role."""
        self.finish_applying(holder := self._contracts.of_batch(number), but=number)
        if (batch := self.batch(number)).state == "final":
            return batch
        steps = holder.finalise_steps([self.batch(batch.replaces), batch] if batch.replaces else [batch])
        for step, entries in list(enumerate(steps))[batch.applied :]:
            holder.send(f"to finalise batch {number}", self.connection.any_key(), "finalise", number, step, *entries)
            advance((step + 1) / len(steps))
        if (batch := self.batch(number)).state != "final":
            raise Unavailable(f"{self.connection.node.name} does not show batch {number} as final yet; try again")
        return batch

    def finish_applying(self, holder: Contract, but: int = 0) -> None:
        """Finish a batch that a crash left half applied, since it blocks the next. `but` names one to leave."""
        if (number := holder.call("applying")) not in (0, but):
            self.finalise(number)

    @writes
    def withdraw(self, number: int) -> None:
        """Take back a batch that is not final."""
        holder = self._contracts.of_batch(number)
        role = "dno" if holder.batch_record(number)["kind"] == Kind.COMPENSATION else "operator"
        holder.send(f"to withdraw batch {number}", role, "withdraw", number)

    def _balances_micro(self, accounts: list[int]) -> list[int]:
        """Read balances in one call, so from one block. Add what the predecessor has booked since the last carry."""
        current, predecessor = self._contracts.current, self._contracts.predecessor
        if predecessor is None:
            return list(current.call("balancesOf", accounts))
        carry = current.subject(Kind.CARRY, NO_SUBJECT)[1]
        own, old = (contract.call("balancesOf", accounts) for contract in (current, predecessor))
        if carry != current.subject(Kind.CARRY, NO_SUBJECT)[1]:
            return self._balances_micro(accounts)
        carried: dict[int, int] = {}
        if carry and len(accounts) == 1:
            carried = {accounts[0]: self.amount_micro(self.batch(carry), accounts[0], accounts[0])}
        elif carry:
            carried = {account: row.amount_micro for account, row in self.entries(self.batch(carry))}
        return [a + b - carried.get(account, 0) for account, a, b in zip(accounts, own, old, strict=True)]
