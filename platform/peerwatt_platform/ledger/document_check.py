"""Compare the invoices and credit notes in a receipt with the amounts and the energy that the receipt proves."""

from collections import Counter
from collections.abc import Iterator

from peerwatt.billing.audit import TRADES, document_problems, trade_problems
from peerwatt.billing.corrections import billed_micro
from peerwatt.billing.documents import Document
from peerwatt.billing.lines import BOUGHT, MEMBERSHIP, PRICE_CORRECTION, SOLD
from peerwatt.billing.stated import stated_money
from peerwatt.settlement.transfers import FEE, VAT
from peerwatt_platform.labels import message
from peerwatt_platform.ledger.receipt import Receipt


def period_part_of(document: Document, *periods: str) -> Document:
    """Return a document with only its lines and its VAT of these billing periods."""
    lines = tuple(line for line in document.lines if line.period in periods)
    vat_amounts = tuple(amount for amount in document.vat_amounts if amount.period in periods)
    return document.model_copy(update={"lines": lines, "vat_amounts": vat_amounts})


def receipt_document_problems(receipt: Receipt) -> list[str]:
    """List what is wrong with the documents' quantities, prices, fees, VAT and sums."""
    documents, handed_out = receipt.billed(), receipt.handed_out()
    if any((one.member, one.currency) != (receipt.party, receipt.currency) for one in documents + handed_out):
        return [message("verdict.foreign_document")]
    if not documents:
        return [message("verdict.unproven_document", number=one.number) for one in handed_out]
    booked_micro = Counter({TRADES: sum(part.amount_micro for part in receipt.periods)})
    for transfer in receipt.transfers:
        booked_micro[transfer.kind] += transfer.amount_micro
    try:
        problems = document_problems(documents, booked_micro) + list(_trade_problems(receipt, documents))
    except (ArithmeticError, ValueError):
        return [message("verdict.impossible_numbers")]
    periods = periods_of(documents)
    parts = (period_part_of(document, *periods) for document in handed_out)
    unproven = [part.number for part in parts if (part.lines or part.vat_amounts) and part not in documents]
    return problems + [message("verdict.unproven_document", number=number) for number in unproven]


def document_notes(receipt: Receipt) -> Iterator[str]:
    """Say what in the documents the receipt cannot prove."""
    if not receipt.documents and any(part.kind in (FEE, VAT) and part.amount_micro for part in receipt.transfers):
        yield message("verdict.no_invoice")
    if receipt.documents and _has_transfer(receipt, MEMBERSHIP):
        yield message("verdict.membership")
    yield from other_document_notes(receipt)


def other_document_notes(receipt: Receipt) -> Iterator[str]:
    """Name the amounts that only other documents or other periods' receipts can prove."""
    handed_out = receipt.handed_out()
    # A document that was never sent could otherwise make up for one that asks too much.
    for other in receipt.billed():
        if other.number not in {one.number for one in handed_out}:
            amount = stated_money(abs(other.balance_micro), receipt.currency)
            key = "verdict.other_document.credit" if other.balance_micro > 0 else "verdict.other_document.debit"
            yield message(key, number=other.number, amount=amount)
    for period in sorted(periods_of(handed_out) - periods_of(receipt.billed())):
        amount_micro = billed_micro(period, handed_out)
        key = "verdict.rider.credit" if amount_micro > 0 else "verdict.rider.debit"
        yield message(key, period=period, amount=stated_money(abs(amount_micro), receipt.currency))


def periods_of(documents: list[Document]) -> set[str]:
    """Return the billing periods of which the documents hold a line or VAT."""
    of_lines = {line.period for document in documents for line in document.lines}
    return of_lines | {amount.period for document in documents for amount in document.vat_amounts}


def _has_transfer(receipt: Receipt, kind: str) -> bool:
    return any(transfer.kind == kind for transfer in receipt.transfers)


def _trade_problems(receipt: Receipt, documents: list[Document]) -> Iterator[str]:
    """Compare each side's energy and money. A later correction of prices or members is booked as one net amount."""
    if _has_transfer(receipt, MEMBERSHIP):
        return
    repriced = _has_transfer(receipt, PRICE_CORRECTION)
    for kind, energy, money in ((BOUGHT, "bought_wh", "paid_micro"), (SOLD, "sold_wh", "earned_micro")):
        energy_wh = sum(getattr(part, energy) for part in receipt.periods)
        amount_micro = sum(sum(part.column("lines", money)) for part in receipt.periods)
        yield from trade_problems(documents, kind, energy_wh, None if repriced else amount_micro)
