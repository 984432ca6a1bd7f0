"""Batches of amounts that sum to zero: posting, reading and finalising them. Transfers, compensation and payments."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, replace
from hashlib import sha256
from typing import Self

import numpy as np

from peerwatt.community.spec import COMMUNITY
from peerwatt.outages.compensation import Coefficients, Disturbance, compensation_micro
from peerwatt.pace import Advance, unwatched
from peerwatt.settlement.transfers import COMPENSATION, Transfer
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.accounts import Party
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.errors import Contradiction, LedgerError, NeedsMove, Refused, Unavailable
from peerwatt_platform.ledger.folder import derive
from peerwatt_platform.ledger.layout import pack, unpack
from peerwatt_platform.ledger.member_keys import Key, MemberKeys
from peerwatt_platform.ledger.model import (
    CARRY,
    COMMUNITY_ACCOUNT,
    DNO_ACCOUNT,
    FAULTS,
    NO_SUBJECT,
    PREDECESSORS_BATCHES,
    STATES,
    Batch,
    Event,
    Kind,
    Totals,
    from_hex,
    to_hex,
)
from peerwatt_platform.ledger.node import Reverted
from peerwatt_platform.ledger.node_errors import HistoryMissing

ENTRY_BYTES = 32
# Any chain that can deploy the contract has room for a chunk of this size.
CHUNK_ENTRIES = 250
_KIND_BYTES = 16
_KEPT_BATCHES = 1_000


def entries_of(rows: Sequence[Sequence[int]]) -> bytes:
    try:
        return pack(rows)
    except OverflowError:
        raise LedgerError("an amount is more than a ledger can hold") from None


def _label(subject: bytes) -> str:
    """A transfer's kind. The operator chose it, so it must not pass for a batch that the contract checks."""
    label = "".join(filter(str.isprintable, subject[:_KIND_BYTES].decode(errors="ignore")))
    return f"{label} transfer" if label in ("period", COMPENSATION, CARRY) else label


class Batches(MemberKeys):
    chunk_entries = CHUNK_ENTRIES

    def batch(self, number: int) -> Batch:
        holder = self.contract_of(number)
        found = holder.call("batchOf", number)
        if not found["state"]:
            raise LedgerError(f"the ledger has no batch {number}")
        header, is_period = found["header"], found["kind"] == Kind.PERIOD
        counted = ("objected", "approved") if holder.version == 1 else ("objections", "overruled")
        objections, overruled = (int(found[name]) for name in counted)
        return Batch(
            number=number,
            kind=("period", _label(found["subject"]), COMPENSATION, CARRY)[found["kind"]],
            start_s=int.from_bytes(found["subject"]) if is_period else None,
            revision=header["revision"],
            state=STATES[found["state"]],
            fault=FAULTS[found["fault"]],
            deadline_s=found["deadline"],
            open_demands=found["openDemands"],
            objected=objections > overruled,
            replaces=found["replaces"] or None,
            root=to_hex(found["root"]),
            first_block=found["firstBlock"],
            block=found["lastBlock"],
            count=header["count"],
            chunk_size=header["chunkSize"],
            posted=found["posted"],
            applied=found["applied"],
            objections=objections,
            margin_micro=-found["sumMicro"] if found["posted"] == header["count"] else 0,
        )

    def contract_of(self, number: int) -> Self:
        """The contract that holds a batch."""
        return self.predecessor if self.predecessor and number <= PREDECESSORS_BATCHES else self

    def batch_numbers(self) -> range:
        """Those of this contract, without its predecessor's."""
        return range(1 + PREDECESSORS_BATCHES * bool(self.predecessor), 1 + self.call("batchCount"))

    def batches(self, limit: int | None = None) -> list[Batch]:
        """The latest batches of every kind, by number."""
        numbers = [*(self.predecessor.batch_numbers() if self.predecessor else ()), *self.batch_numbers()]
        return list(map(self.batch, numbers[0 if limit is None else max(0, len(numbers) - limit) :]))

    def revisions(self, number: int) -> tuple[int, int]:
        """Of the batches for the same period, transfer or fault as this one: the latest, and the one in force or 0."""
        found = (holder := self.contract_of(number)).call("batchOf", number)
        return holder.call("subjectOf", found["kind"], found["subject"], 0)[:2]

    def chunks(self, batch: Batch) -> list[bytes]:
        """Everyone's entries, as they were posted. Version 1 has them in its logs alone."""
        if (chunks := self._chunks.get(batch)) is not None:
            return chunks
        holder, count = self.contract_of(batch.number), -(-batch.posted // batch.chunk_size)
        if holder.version > 1:
            chunks = [holder.call("chunkOf", batch.number, index) for index in range(count)]
        else:
            chunks = [from_hex(event.values["entries"]) for event in holder._events_of("Posted", batch, batch.block)]
            if len(chunks) < count:
                raise HistoryMissing(self.node.name, batch.first_block)
        if batch.state == "final":
            if len(self._chunks) >= _KEPT_BATCHES:
                self._chunks.clear()
            self._chunks[batch] = chunks
        return chunks

    def entry(self, batch: Batch, account: int, hint: int = 0) -> tuple[int, Totals] | None:
        """An account's position and totals in a batch. `hint` is a position to try first.

        Without the ledger's folder, and from version 2 on, this asks about no other account.
        """
        holder = self.contract_of(batch.number)
        if holder.version > 1 and self.folder is None:
            listed, position, entry = holder.call("entryOf", batch.number, account, hint)
            return (position, Totals(*unpack(entry, 4)[0][1:])) if listed else None
        rows = np.frombuffer(b"".join(self.chunks(batch)), dtype=">i8").reshape(-1, 4)
        # Version 1 lets a transfer list an account more than once.
        if not len(positions := np.flatnonzero(rows[:, 0] == account)):
            return None
        return int(positions[0]), Totals(*map(sum, rows[positions, 1:].T.tolist()))

    def amount_micro(self, batch: Batch, account: int, hint: int = 0) -> int:
        found = self.entry(batch, account, hint)
        return found[1].amount_micro if found else 0

    def balances(self, parties: Iterable[str] | None = None) -> dict[str, int]:
        """What the community owes each party, in millionths. With those that are no members they sum to zero."""
        if parties is None:
            accounts = [*range(self.call("accountCount")), *[COMMUNITY_ACCOUNT] * (self.version > 1)]
            names = self.names(accounts)
        else:
            accounts = self.accounts(names := list(parties))
        return dict(zip(names, self._balances_micro(accounts), strict=True))

    def balance(self, party: Party) -> int:
        return self._balances_micro([self.account(party)])[0]

    def _balances_micro(self, accounts: list[int]) -> list[int]:
        """After a move, they include what the old contract has booked and the new one has not yet carried over."""
        # One call, so that all come from one block.
        if self.predecessor is None:
            return list(self.call("balancesOf", accounts))
        carry = self.call("subjectOf", Kind.CARRY, NO_SUBJECT, 0)[1]
        own, old = (contract.call("balancesOf", accounts) for contract in (self, self.predecessor))
        if carry != self.call("subjectOf", Kind.CARRY, NO_SUBJECT, 0)[1]:
            return self._balances_micro(accounts)
        carried: dict[int, int] = {}
        if carry and len(accounts) == 1:
            carried = {accounts[0]: self.amount_micro(self.batch(carry), accounts[0], accounts[0])}
        elif carry:
            carried = {account: row.amount_micro for account, row in self.entries(self.batch(carry))}
        return [a + b - carried.get(account, 0) for account, a, b in zip(accounts, own, old, strict=True)]

    def entries(self, batch: Batch) -> list[tuple[int, Totals]]:
        """Each row's account and totals, in order."""
        return [(account, Totals(*rest)) for account, *rest in unpack(b"".join(self.chunks(batch)), 4)]

    def totals(self, number: int) -> dict[str, Totals]:
        """What a batch holds for each party, the community's margin included. Only periods have entries of nothing."""
        batch = self.batch(number)
        rows = self.entries(batch)
        if batch.start_s is None:
            amounts_micro: Counter[int] = Counter()
            for account, row in rows:
                amounts_micro[account] += row.amount_micro
            rows = [(account, Totals(0, 0, amount)) for account, amount in amounts_micro.items() if amount]
        elif batch.margin_micro:
            rows.append((COMMUNITY_ACCOUNT, Totals(0, 0, batch.margin_micro)))
        return dict(zip(self.names([account for account, _ in rows]), (row for _, row in rows), strict=True))

    def differences(self, number: int) -> dict[str, int]:
        """What a batch does to each balance: its amounts, less those of the revision that it replaces."""
        change = {party: row.amount_micro for party, row in self.totals(number).items()}
        if replaced := self.batch(number).replaces:
            for party, row in self.totals(replaced).items():
                change[party] = change.get(party, 0) - row.amount_micro
        return change

    @writes
    def finalise(self, number: int, advance: Advance = unwatched) -> Batch:
        """Apply a batch whose window has closed. It needs no role."""
        if (holder := self.contract_of(number)) is not self:
            return holder.finalise(number, advance)
        self._finish_applying(but=number)
        batch = self.batch(number)
        if batch.state == "final":
            return batch
        parts = [self.batch(batch.replaces), batch] if batch.replaces else [batch]
        steps: list[tuple[bytes, ...]] = [()] * sum(-(-part.count // part.chunk_size) for part in parts)
        if self.version == 1:
            steps = [(chunk,) for part in parts for chunk in self.chunks(part)] or [(b"",)]
        for step, entries in list(enumerate(steps))[batch.applied :]:
            self.send(f"to finalise batch {number}", self._any_key(), "finalise", number, step, *entries)
            advance((step + 1) / len(steps))
        if (batch := self.batch(number)).state != "final":
            raise Unavailable(f"{self.node.name} does not show batch {number} as final yet; try again")
        return batch

    @writes
    def withdraw(self, number: int) -> None:
        """Take back a batch that is not final."""
        holder = self.contract_of(number)
        role = "dno" if holder.call("batchOf", number)["kind"] == Kind.COMPENSATION else "operator"
        holder.send(f"to withdraw batch {number}", role, "withdraw", number)

    @writes
    def propose_transfer(self, billing_period: str, transfer: Transfer, revision: int = 0) -> Batch:
        """Open a transfer's window. A revision gives the whole amounts anew; balances move by the difference."""
        subject = self._transfer_subject(billing_period, transfer.kind)
        if (holder := self._contract_for(Kind.TRANSFER, subject)) is not self:
            return holder.propose_transfer(billing_period, transfer, revision)
        moving = {party: amount for party, amount in sorted(transfer.amounts_micro.items()) if amount}
        if self.version == 1 and COMMUNITY in moving:
            raise NeedsMove("the community's own account")
        rows = [
            (account, 0, 0, amount)
            for account, amount in zip(self.accounts(list(moving)), moving.values(), strict=True)
        ]
        # A revision may cancel everything, and a batch cannot be empty.
        entries = entries_of((rows if self.version == 1 else sorted(rows)) or [(DNO_ACCOUNT, 0, 0, 0)])
        action = f"the {transfer.kind} of {billing_period}"
        self._finish_applying()
        self.send(action, "operator", "openTransfer", subject, self._header(entries, revision))
        return self._post(action, Kind.TRANSFER, subject, revision, entries)

    def transfer(self, billing_period: str, kind: str) -> Batch | None:
        """The latest proposal of a transfer."""
        return self._latest_of(Kind.TRANSFER, self._transfer_subject(billing_period, kind))

    @writes
    def object_to(self, number: int, party: Party, key: Key | None = None) -> bool:
        """Hold a transfer back until the administrator overrules this objection.

        False if it was not taken: the party has objected before or, on version 1, anyone has; or it has left, and the
        batch does not concern it.
        """
        holder, action = self.contract_of(number), f"the objection to batch {number}"
        try:
            return holder.send(action, holder._voice(party, key), "objectTo", number, self.account(party))
        except Refused as refusal:
            if refusal.reason != "NotConcerned":
                raise
            return False

    def objectors(self, batch: Batch) -> list[str]:
        """Those whose objections to a batch stand."""
        holder = self.contract_of(batch.number)
        overruled = holder.call("batchOf", batch.number).get("overruled", 0)
        events = list(holder._events_of("Objection", batch, self.head().number))[overruled:] if batch.objected else []
        return self.names([event.values["account"] for event in events])

    @writes
    def approve(self, number: int, objections: int | None = None) -> None:
        """Overrule the first so many `objections` to a batch, or else all that it has now."""
        holder = self.contract_of(number)
        seen = () if holder.version == 1 else (self.batch(number).objections if objections is None else objections,)
        holder.send(f"to approve batch {number}", "administrator", "approve", number, *seen)

    def rates(self) -> Coefficients:
        return Coefficients(*self.call("rates"))

    @writes
    def set_rates(self, coefficients: Coefficients) -> None:
        """The coefficients of compensation, for faults reported from now on."""
        if coefficients != self.rates():
            self.send("the compensation rates", "administrator", "setRates", astuple(coefficients))

    @writes
    def compensate(self, disturbance: Disturbance) -> dict[str, int]:
        """Attest a fault as the DNO. Returns the amounts that the contract computed and paid, the DNO's negative."""
        subject = derive(self.secret, "fault", disturbance.fault_id)
        if (holder := self._contract_for(Kind.COMPENSATION, subject)) is not self:
            return holder.compensate(disturbance)
        accounts = self.accounts(disturbance.members)
        rows = [(*row, 0) for row in zip(accounts, disturbance.minutes, disturbance.lost_milli_wh, strict=True)]
        entries = entries_of([*rows, (DNO_ACCOUNT, 0, 0, 0)])
        weight_micro = sum(compensation_micro(disturbance, replace(self.rates(), per_fault_micro=0)).values())
        action = f"compensation for fault '{disturbance.fault_id}'"
        header, settled = self._header(entries, 0), self.call("subjectOf", Kind.COMPENSATION, subject, 0)[1]
        # A DNO with a key of its own may have done it already.
        if self.call("batchOf", settled)["header"]["digest"] != header[0]:
            self.send(action, "dno", "openFault", subject, weight_micro, header)
        batch = self.finalise(self._post(action, Kind.COMPENSATION, subject, 0, entries).number)
        return {party: row.amount_micro for party, row in self.totals(batch.number).items()}

    def compensation(self, fault_id: str) -> Batch | None:
        return self._latest_of(Kind.COMPENSATION, derive(self.secret, "fault", fault_id))

    @writes
    def record_payment(self, reference: str, party: Party, amount_micro: int) -> None:
        """Record a bank payment, once for each reference: positive when the party paid in."""
        self._finish_applying()
        action = f"the payment '{reference}'"
        payment = derive(self.secret, "payment", reference), self.account(party), amount_micro
        if not (self.predecessor and self.predecessor._has_payment(action, *payment)):
            self.send(action, "operator", "pay", *payment)

    def _has_payment(self, action: str, identity: bytes, account: int, amount_micro: int) -> bool:
        """No view tells, so this asks what the contract would say to the payment."""
        # An account that it does not know, or an amount out of range, would be refused before the reference is seen.
        known = 0 < account < self.call("accountCount") and 0 < abs(amount_micro) < 2**63
        data = abi.call_data("pay", identity, *((account, amount_micro) if known else (DNO_ACCOUNT, 1)), version=1)
        try:
            self.node.call(self.contract, data, self.holders("operator")[0])
        except Reverted as revert:
            if revert.args[0] == "Duplicate" and known:
                return True
            if revert.args[0] in ("Duplicate", "Conflict"):
                raise Contradiction(action) from None
        return False

    def _contract_for(self, kind: Kind, subject: bytes) -> Self:
        """What the predecessor has begun stays there, so that nothing is counted on both."""
        return (
            self.predecessor if self.predecessor and self.predecessor.call("subjectOf", kind, subject, 0)[0] else self
        )

    def _latest_of(self, kind: Kind, subject: bytes) -> Batch | None:
        latest = self._contract_for(kind, subject).call("subjectOf", kind, subject, 0)[0]
        return self.batch(latest) if latest else None

    def _transfer_subject(self, billing_period: str, kind: str) -> bytes:
        """The kind is in the clear, so that anyone can see what a batch is for."""
        label = kind.encode()[:_KIND_BYTES].ljust(_KIND_BYTES, b"\0")
        return label + derive(self.secret, "transfer", billing_period, kind)[_KIND_BYTES:]

    def _header(self, entries: bytes, revision: int) -> tuple[bytes, int, int, int]:
        digest = sha256(entries).digest()
        if self.version > 1:
            # A member who sees only its own entry must not be able to test a guess at the others.
            digest = derive(self.secret, "entries", digest.hex(), revision)
        return digest, revision, len(entries) // ENTRY_BYTES, self.chunk_entries

    def _post(self, action: str, kind: Kind, subject: bytes, revision: int, entries: bytes) -> Batch:
        """Post whatever an opened batch still lacks."""
        batch = self.batch(self.call("subjectOf", kind, subject, revision)[2])
        role, function = ("dno", "postDisturbance") if kind == Kind.COMPENSATION else ("operator", "post")
        for first in range(batch.posted, batch.count, batch.chunk_size):
            chunk = entries[first * ENTRY_BYTES : (first + batch.chunk_size) * ENTRY_BYTES]
            self.send(action, role, function, batch.number, first // batch.chunk_size, chunk)
        return self.batch(batch.number)

    def _finish_applying(self, but: int = 0) -> None:
        """A batch that a crash left half applied holds up the next."""
        if (number := self.call("applying")) not in (0, but):
            self.finalise(number)

    def _events_of(self, name: str, batch: Batch, last_block: int) -> Iterator[Event]:
        topics = abi.topic(name, self.version), batch.number.to_bytes(32)
        return self.node.events(self.contract, batch.first_block, last_block, topics)
