"""Issue members' receipts, as the operator."""

from collections.abc import Iterable
from typing import Any

from peerwatt.billing.documents import Document
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt_platform.ledger.accounts import Accounts
from peerwatt_platform.ledger.batches import Batches
from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.detail import Detail, Period
from peerwatt_platform.ledger.model import Batch
from peerwatt_platform.ledger.period_parts import PeriodParts
from peerwatt_platform.ledger.periods import Periods
from peerwatt_platform.ledger.receipt import HeadPart, PeriodPart, Receipt, SharedPart, TransferPart


class Receipts:
    """The issuer of receipts. It uses only what the chain confirms."""

    def __init__(self, contracts: Contracts, accounts: Accounts, batches: Batches, periods: Periods) -> None:
        self._contracts, self._accounts, self._batches, self._periods = contracts, accounts, batches, periods

    def receipt(
        self,
        party: str,
        periods: Iterable[Period],
        transfers: Iterable[int] = (),
        *,
        elsewhere: Iterable[int] = (),
        documents: Iterable[Document] = (),
        issued: Iterable[Document] = (),
        shared: bool = True,
    ) -> dict[str, Any]:
        """Return a party's receipt, as JSON, for those periods that it is in and for transfers or compensation.

        `elsewhere` are the batches of the transfers on its other bills: a check fails on any debit that is in neither
        list. `documents` are its invoices and credit notes for just these periods and transfers, and `issued` those of
        one statement as they were handed out. With `shared`, it also holds the shared battery's pages.
        """
        contract, batches = self._contracts.current, self._batches
        account, operator = self._accounts.account(party), contract.signer("operator")
        own_parts, shared_parts = [], []
        for period in periods:
            if party in period.terms.parties:
                batch, detail = self._periods.proposal(period)
                own_parts.append(period_part(party, batch, detail))
                if shared and party != SHARED_STORAGE and SHARED_STORAGE in period.terms.parties:
                    shared_parts.append(period_part(SHARED_STORAGE, batch, detail))
        transfer_parts = [
            TransferPart(batch=batch.number, kind=batch.kind, amount_micro=batches.amount_micro(batch, account))
            for batch in map(batches.batch, transfers)
        ]
        head = contract.node.settled_head([address for each in self._contracts for address in each.addresses])
        receipt = Receipt(
            document="peerwatt receipt",
            party=party,
            account=account,
            currency=contract.currency,
            chain_id=contract.node.chain_id,
            contract=contract.address,
            head=HeadPart(**head._asdict()),
            operator=operator.address,
            transfers=transfer_parts,
            periods=own_parts,
            elsewhere=sorted(set(elsewhere) - {part.batch for part in transfer_parts}),
            documents=[document.model_dump(mode="json") for document in documents],
            issued=[document.model_dump(mode="json") for document in issued],
        )
        if shared_parts:
            receipt.shared = SharedPart(account=self._accounts.account(SHARED_STORAGE), periods=shared_parts)
        return receipt.signed_by(operator).model_dump()


def period_part(party: str, batch: Batch, detail: Detail) -> PeriodPart:
    """Return a party's pages of a proposed period, with their proofs."""
    return PeriodPart.model_validate(PeriodParts(batch, detail).of(detail.period.terms.parties.index(party)))
