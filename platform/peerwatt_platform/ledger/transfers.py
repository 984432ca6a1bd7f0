"""What moves balances besides trades: transfers such as fees and VAT, compensation for faults, and bank payments."""

from dataclasses import astuple, replace

from peerwatt.outages.compensation import Coefficients, Disturbance, compensation_micro
from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.ledger.accounts import Accounts, Party
from peerwatt_platform.ledger.batches import KIND_BYTES, Batches, entries_of
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.model import DNO_ACCOUNT, Batch, Kind

_EMPTY_ROW = (DNO_ACCOUNT, 0, 0, 0)


class Transfers:
    """Transfers, compensation and payments. Each is recorded once under its id, which the chain sees only hashed."""

    def __init__(self, contracts: Contracts, accounts: Accounts, batches: Batches) -> None:
        self.connection, self._contracts = contracts.connection, contracts
        self._accounts, self._batches = accounts, batches

    @writes
    def propose_transfer(self, billing_period: str, transfer: Transfer, revision: int = 0) -> Batch:
        """Open a transfer's window. A revision gives the whole amounts anew; balances move by the difference."""
        subject = self._subject(billing_period, transfer.kind)
        holder, action = self._contracts.of_subject(Kind.TRANSFER, subject), f"the {transfer.kind} of {billing_period}"
        moving = {party: amount for party, amount in sorted(transfer.amounts_micro.items()) if amount}
        rows = holder.transfer_rows(dict(zip(self._accounts.accounts(list(moving)), moving.values(), strict=True)))
        # A revision may cancel everything, and a batch cannot be empty.
        entries = entries_of(rows or [_EMPTY_ROW])
        self._batches.finish_applying(holder)
        holder.send(action, "operator", "openTransfer", subject, self._batches.header(holder, entries, revision))
        return self._batches.post(holder, action, Kind.TRANSFER, subject, revision, entries)

    def transfer(self, billing_period: str, kind: str) -> Batch | None:
        """Return the latest proposal of a transfer."""
        return self._batches.latest(Kind.TRANSFER, self._subject(billing_period, kind))

    def rates(self) -> Coefficients:
        """Return the coefficients of compensation."""
        return Coefficients(*self._contracts.current.call("rates"))

    @writes
    def set_rates(self, coefficients: Coefficients) -> None:
        """Set the coefficients of compensation, for faults reported from now on."""
        if coefficients != self.rates():
            self._contracts.current.send("the compensation rates", "administrator", "setRates", astuple(coefficients))

    @writes
    def compensate(self, disturbance: Disturbance) -> dict[str, int]:
        """Attest a fault as the DNO. Return the amounts that the contract computed and paid, the DNO's negative."""
        subject, batches = self.connection.derive("fault", disturbance.fault_id), self._batches
        holder = self._contracts.of_subject(Kind.COMPENSATION, subject)
        accounts = self._accounts.accounts(disturbance.members)
        rows = [(*row, 0) for row in zip(accounts, disturbance.minutes, disturbance.lost_milli_wh, strict=True)]
        entries = entries_of([*rows, _EMPTY_ROW])
        rates = replace(Coefficients(*holder.call("rates")), per_fault_micro=0)
        weight_micro = sum(compensation_micro(disturbance, rates).values())
        action, header = f"compensation for fault '{disturbance.fault_id}'", batches.header(holder, entries, 0)
        # A DNO with a key of its own may have done it already.
        if holder.batch_record(holder.subject(Kind.COMPENSATION, subject)[1])["header"]["digest"] != header[0]:
            holder.send(action, "dno", "openFault", subject, weight_micro, header)
        batch = batches.finalise(batches.post(holder, action, Kind.COMPENSATION, subject, 0, entries).number)
        return {party: row.amount_micro for party, row in batches.totals(batch.number).items()}

    def compensation(self, fault_id: str) -> Batch | None:
        """Return the batch that compensates a fault."""
        return self._batches.latest(Kind.COMPENSATION, self.connection.derive("fault", fault_id))

    @writes
    def record_payment(self, reference: str, party: Party, amount_micro: int) -> None:
        """Record a bank payment, once for each reference. The amount is positive when the party paid in."""
        current, old, action = self._contracts.current, self._contracts.predecessor, f"the payment '{reference}'"
        self._batches.finish_applying(current)
        payment = self.connection.derive("payment", reference), self._accounts.account(party), amount_micro
        if not (old and old.has_payment(action, *payment)):
            current.send(action, "operator", "pay", *payment)

    def _subject(self, billing_period: str, kind: str) -> bytes:
        """Return a transfer's id on the chain. Its kind stays readable, so that anyone can see what a batch is for."""
        label = kind.encode()[:KIND_BYTES].ljust(KIND_BYTES, b"\0")
        return label + self.connection.derive("transfer", billing_period, kind)[KIND_BYTES:]
