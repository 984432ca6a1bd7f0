"""Compare the figures of an e-invoice with its document. This reads the XML, and does not call its writer."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

from peerwatt.billing.documents import Document, DocumentLine
from peerwatt_platform.documents import wording
from peerwatt_platform.labels import message

# UNTDID 1001. A credit note states what it takes back as positive.
_TYPES = {("invoice", 1): "380", ("invoice", -1): "381", ("self_billed", 1): "389", ("self_billed", -1): "261"}
_SUMS = "SpecifiedTradeSettlementHeaderMonetarySummation"
_Figures = dict[str, list[Decimal]]


def texts_at(element: Any, path: str) -> list[str]:
    """Return the text of every element at a path of local names, at any depth."""
    return [found.text or "" for found in element.iterfind(".//{*}" + path.replace("/", "/{*}"))]


def e_invoice_problems(invoice: Any, document: Document, documents: Sequence[Document], offset_micro: int) -> list[str]:
    """List the figures that differ. `documents` are offset against each other, and then against `offset_micro`."""
    sign = -1 if document.corrects and document.total_micro < 0 else 1
    items = invoice.findall(".//{*}IncludedSupplyChainTradeLineItem")
    facts = {
        "ExchangedDocument/ID": document.number,
        "ExchangedDocument/TypeCode": _TYPES[document.kind, sign],
        "InvoiceCurrencyCode": document.currency,
    }
    if len(items) != len(document.lines) or any(texts_at(invoice, path) != [fact] for path, fact in facts.items()):
        return [message("pdf_check.other_e_invoice", number=document.number)]
    expected = [(item, _line_figures(line, sign)) for item, line in zip(items, document.lines, strict=True)]
    expected.append((invoice, _sums(document, sign, _due_micro(document, documents, offset_micro))))
    try:
        return [problem for element, figures in expected for problem in _differences(document, element, figures)]
    except InvalidOperation:
        return [message("pdf_check.other_e_invoice", number=document.number)]


def _differences(document: Document, element: Any, figures: _Figures) -> Iterator[str]:
    """Yield each figure that differs. Zeros are skipped, since the XML may leave them out."""
    for path, amounts in figures.items():
        stated, due = sorted(filter(None, map(Decimal, texts_at(element, path)))), sorted(filter(None, amounts))
        if stated != due:
            values = {"stated": [str(one)[:30] for one in stated] or "0", "due": [f"{one:f}" for one in due] or "0"}
            yield message("pdf_check.e_invoice", number=document.number, name=path.rpartition("/")[2], **values)


def _money(amount_micro: int) -> Decimal:
    return Decimal(amount_micro // 10_000).scaleb(-2)


def _percent(line_percent: float, treatment: str) -> Decimal:
    return Decimal(0) if treatment == "reverse-charge" else round(Decimal(str(line_percent)), 4).normalize()


def _line_figures(line: DocumentLine, sign: int) -> _Figures:
    quantity, price, per = wording.quantity_of(line), wording.unit_price(line), line.price_per
    if quantity is None or price is None:
        quantity, price, per = Decimal(1), _money(line.net_micro), 1
    return {
        "BilledQuantity": [sign * quantity * (-1 if price < 0 else 1)],
        "ChargeAmount": [abs(price)],
        "BasisQuantity": [Decimal(per)] * (per != 1),
        "RateApplicablePercent": [_percent(line.vat.percent, line.vat.treatment)],
        "LineTotalAmount": [_money(sign * line.net_micro)],
    }


def _due_micro(document: Document, documents: Sequence[Document], offset_micro: int) -> int:
    """Return the document's part of the one payment. In turn, each takes as much of it as it can."""
    balance_micro = sum(one.balance_micro for one in documents)
    left_micro = balance_micro - offset_micro if balance_micro > 0 else balance_micro + offset_micro
    for one in documents:
        part_micro = sorted((0, left_micro, one.balance_micro))[1]
        if one.number == document.number:
            break
        left_micro -= part_micro
    return document.sign * part_micro


def _sums(document: Document, sign: int, due_micro: int) -> _Figures:
    # The standard keeps a reverse charge apart from what is exempt, though both bear no VAT.
    bases_micro: Counter[tuple[Decimal, bool]] = Counter()
    taxes_micro: Counter[tuple[Decimal, bool]] = Counter()
    for rate, base_micro, vat_micro in document.vat_by_rate():
        category = _percent(rate.percent, rate.treatment), rate.treatment == "reverse-charge"
        bases_micro[category] += base_micro
        taxes_micro[category] += vat_micro
    amounts_micro = {
        "ApplicableTradeTax/BasisAmount": list(bases_micro.values()),
        "ApplicableTradeTax/CalculatedAmount": list(taxes_micro.values()),
        f"{_SUMS}/LineTotalAmount": [document.net_micro],
        "TaxBasisTotalAmount": [document.net_micro],
        "TaxTotalAmount": [document.vat_micro],
        "GrandTotalAmount": [document.total_micro],
        "TotalPrepaidAmount": [document.total_micro - due_micro],
        "DuePayableAmount": [due_micro],
        **{name: [] for name in ("RoundingAmount", "ChargeTotalAmount", "AllowanceTotalAmount", "ActualAmount")},
    }
    figures = {path: [_money(sign * micro) for micro in amounts] for path, amounts in amounts_micro.items()}
    rates = [percent for percent, _ in bases_micro]
    return figures | {"ApplicableHeaderTradeSettlement/ApplicableTradeTax/RateApplicablePercent": rates}
