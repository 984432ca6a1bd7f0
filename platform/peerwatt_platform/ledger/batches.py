"""Batches of amounts that sum to zero: posting, reading and finalising them. Transfers, compensation and payments."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from hashlib import sha256

from peerwatt.outages.compensation import Coefficients, Disturbance, compensation_micro
from peerwatt.settlement.transfers import COMPENSATION, Transfer
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.accounts import Accounts, Key, Party
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.detail import pack, unpack
from peerwatt_platform.ledger.errors import LedgerError, Unavailable
from peerwatt_platform.ledger.folder import derive
from peerwatt_platform.ledger.model import DNO_ACCOUNT, FAULTS, STATES, Batch, Event, Kind, Totals, from_hex, to_hex

ENTRY_BYTES = 32
# Any chain that can deploy the contract has room for a chunk of this size.
CHUNK_ENTRIES = 250
_KIND_BYTES = 16


def entries_of(rows: Sequence[Sequence[int]]) -> bytes:
    try:
        return pack(rows)
    except OverflowError:
        raise LedgerError("an amount is more than a ledger can hold") from None


def _label(subject: bytes) -> str:
    """A transfer's kind. The operator chose it, so it must not pass for a batch that the contract checks."""
    label = "".join(filter(str.isprintable, subject[:_KIND_BYTES].decode(errors="ignore")))
    return f"{label} transfer" if label in ("period", COMPENSATION) else label


class Batches(Accounts):
    chunk_entries = CHUNK_ENTRIES

    def batch(self, number: int) -> Batch:
        found = self.call("batchOf", number)
        if not found["state"]:
            raise LedgerError(f"the ledger has no batch {number}")
        header, is_period = found["header"], found["kind"] == Kind.PERIOD
        return Batch(
            number=number,
            kind=("period", _label(found["subject"]), COMPENSATION)[found["kind"]],
            start_s=int.from_bytes(found["subject"]) if is_period else None,
            revision=header["revision"],
            state=STATES[found["state"]],
            fault=FAULTS[found["fault"]],
            deadline_s=found["deadline"],
            open_demands=found["openDemands"],
            objected=found["objected"] and not found["approved"],
            replaces=found["replaces"] or None,
            root=to_hex(found["root"]),
            first_block=found["firstBlock"],
            block=found["lastBlock"],
            count=header["count"],
            chunk_size=header["chunkSize"],
            posted=found["posted"],
            applied=found["applied"],
        )

    def batches(self, limit: int | None = None) -> list[Batch]:
        """The latest batches of every kind, oldest first."""
        count = self.call("batchCount")
        return [self.batch(number + 1) for number in range(0 if limit is None else max(0, count - limit), count)]

    def revisions(self, number: int) -> tuple[int, int]:
        """Of the batches for the same period, transfer or fault as this one: the latest, and the one in force or 0."""
        found = self.call("batchOf", number)
        return self.call("subjectOf", found["kind"], found["subject"], 0)[:2]

    def chunks(self, batch: Batch) -> list[bytes]:
        """A batch's entries as they were posted."""
        return [from_hex(event.values["entries"]) for event in self._events_of("Posted", batch, batch.block)]

    def entries(self, batch: Batch) -> list[tuple[int, Totals]]:
        """Each row's account and totals, in order."""
        return [(account, Totals(*rest)) for account, *rest in unpack(b"".join(self.chunks(batch)), 4)]

    def totals(self, number: int) -> dict[str, Totals]:
        """What a batch holds for each party. Only periods have energy, or entries of nothing."""
        batch = self.batch(number)
        rows = self.entries(batch)
        if batch.start_s is None:
            amounts_micro: Counter[int] = Counter()
            for account, row in rows:
                amounts_micro[account] += row.amount_micro
            rows = [(account, Totals(0, 0, amount)) for account, amount in amounts_micro.items() if amount]
        return dict(zip(self.names([account for account, _ in rows]), (row for _, row in rows), strict=True))

    def differences(self, number: int) -> dict[str, int]:
        """What a batch does to each balance: its amounts, less those of the revision that it replaces."""
        change = {party: row.amount_micro for party, row in self.totals(number).items()}
        if replaced := self.batch(number).replaces:
            for party, row in self.totals(replaced).items():
                change[party] = change.get(party, 0) - row.amount_micro
        return change

    @writes
    def finalise(self, number: int) -> Batch:
        """Apply a batch whose window has closed. It needs no role."""
        self._finish_applying(but=number)
        batch = self.batch(number)
        if batch.state == "final":
            return batch
        undone = self.chunks(self.batch(batch.replaces)) if batch.replaces else []
        for step, chunk in list(enumerate(undone + self.chunks(batch) or [b""]))[batch.applied :]:
            self.send(f"to finalise batch {number}", self._any_key(), "finalise", number, step, chunk)
        if (batch := self.batch(number)).state != "final":
            raise Unavailable(f"{self.node.name} did not give all the entries of batch {number}")
        return batch

    @writes
    def withdraw(self, number: int) -> None:
        """Take back a batch that is not final."""
        role = "dno" if self.call("batchOf", number)["kind"] == Kind.COMPENSATION else "operator"
        self.send(f"to withdraw batch {number}", role, "withdraw", number)

    @writes
    def propose_transfer(self, billing_period: str, transfer: Transfer, revision: int = 0) -> Batch:
        """Open a transfer's window. A revision gives the whole amounts anew; balances move by the difference."""
        moving = {party: amount for party, amount in sorted(transfer.amounts_micro.items()) if amount}
        rows = [
            (account, 0, 0, amount)
            for account, amount in zip(self.accounts(list(moving)), moving.values(), strict=True)
        ]
        # A revision may cancel everything, and a batch cannot be empty.
        entries = entries_of(rows or [(DNO_ACCOUNT, 0, 0, 0)])
        subject = self._transfer_subject(billing_period, transfer.kind)
        action = f"the {transfer.kind} of {billing_period}"
        self._finish_applying()
        self.send(action, "operator", "openTransfer", subject, self._header(entries, revision))
        return self._post(action, Kind.TRANSFER, subject, revision, entries)

    def transfer(self, billing_period: str, kind: str) -> Batch | None:
        """The latest proposal of a transfer."""
        latest = self.call("subjectOf", Kind.TRANSFER, self._transfer_subject(billing_period, kind), 0)[0]
        return self.batch(latest) if latest else None

    @writes
    def object_to(self, number: int, party: Party, key: Key | None = None) -> None:
        """Hold a transfer back until the administrator approves it."""
        self.send(f"the objection to batch {number}", self._voice(party, key), "objectTo", number, self.account(party))

    @writes
    def approve(self, number: int) -> None:
        self.send(f"to approve batch {number}", "administrator", "approve", number)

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
        accounts = self.accounts(disturbance.members)
        rows = [(*row, 0) for row in zip(accounts, disturbance.minutes, disturbance.lost_milli_wh, strict=True)]
        entries = entries_of([*rows, (DNO_ACCOUNT, 0, 0, 0)])
        weight_micro = sum(compensation_micro(disturbance, replace(self.rates(), per_fault_micro=0)).values())
        subject = derive(self.secret, "fault", disturbance.fault_id)
        action = f"compensation for fault '{disturbance.fault_id}'"
        header, settled = self._header(entries, 0), self.call("subjectOf", Kind.COMPENSATION, subject, 0)[1]
        # A DNO with a key of its own may have done it already.
        if self.call("batchOf", settled)["header"]["digest"] != header[0]:
            self.send(action, "dno", "openFault", subject, weight_micro, header)
        batch = self.finalise(self._post(action, Kind.COMPENSATION, subject, 0, entries).number)
        return {party: row.amount_micro for party, row in self.totals(batch.number).items()}

    def compensation(self, fault_id: str) -> Batch | None:
        latest = self.call("subjectOf", Kind.COMPENSATION, derive(self.secret, "fault", fault_id), 0)[0]
        return self.batch(latest) if latest else None

    @writes
    def record_payment(self, reference: str, party: Party, amount_micro: int) -> None:
        """Record a bank payment, once for each reference: positive when the party paid in."""
        self._finish_applying()
        identity = derive(self.secret, "payment", reference)
        self.send(f"the payment '{reference}'", "operator", "pay", identity, self.account(party), amount_micro)

    def _transfer_subject(self, billing_period: str, kind: str) -> bytes:
        """The kind is in the clear, so that anyone can see what a batch is for."""
        label = kind.encode()[:_KIND_BYTES].ljust(_KIND_BYTES, b"\0")
        return label + derive(self.secret, "transfer", billing_period, kind)[_KIND_BYTES:]

    def _header(self, entries: bytes, revision: int) -> tuple[bytes, int, int, int]:
        return sha256(entries).digest(), revision, len(entries) // ENTRY_BYTES, self.chunk_entries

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
        topics = abi.topic(name), batch.number.to_bytes(32)
        return self.node.events(self.contract, batch.first_block, last_block, topics)
