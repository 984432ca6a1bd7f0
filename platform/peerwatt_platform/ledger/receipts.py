"""Issuing receipts, as the operator."""

from collections.abc import Iterable
from typing import Any

from peerwatt.billing.documents import Document
from peerwatt_platform.ledger.accounts import Accounts
from peerwatt_platform.ledger.batches import Batches
from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.detail import Period
from peerwatt_platform.ledger.layout import page_count
from peerwatt_platform.ledger.model import to_hex
from peerwatt_platform.ledger.periods import Periods
from peerwatt_platform.ledger.receipt import HeadPart, PeriodPart, Receipt, TransferPart, page_of


class Receipts:
    """A receipt is made only from what the chain confirms."""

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
    ) -> dict[str, Any]:
        """Return a party's receipt, as JSON, for those periods that it is in and for transfers or compensation.

        `elsewhere` are the batches of the transfers on its other bills: a check fails on any debit that is in neither
        list. `documents` are its invoices and credit notes for just these periods and transfers.
        """
        contract, batches = self._contracts.current, self._batches
        account, operator = self._accounts.account(party), contract.signer("operator")
        period_parts = [self._period_part(party, period) for period in periods if party in period.terms.parties]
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
            periods=period_parts,
            elsewhere=sorted(set(elsewhere) - {part.batch for part in transfer_parts}),
            documents=[document.model_dump(mode="json") for document in documents],
        )
        return receipt.signed_by(operator).model_dump()

    def _period_part(self, party: str, period: Period) -> PeriodPart:
        batch, detail = self._periods.proposal(period)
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
