"""The sentences that a PDF, its e-invoice and its mail share, so that they cannot disagree."""

import re
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

from peerwatt.billing.documents import Document, DocumentLine, DocumentSet, VatRate
from peerwatt_platform.bank.references import in_fours
from peerwatt_platform.documents.header import DocumentHeader, one_line
from peerwatt_platform.labels import Translator


def title_of(t: Translator, document: Document) -> str:
    return t(f"document.title.{document.title}")


def period_name(t: Translator, period: str) -> str:
    return t.month(date.fromisoformat(f"{period}-01")) if re.fullmatch(r"\d{4}-\d\d", period) else period


def line_text(t: Translator, document: Document, line: DocumentLine) -> str:
    text = one_line(line.name) or t(f"line.{line.kind}")
    if line.period == document.period:
        return text
    return t("document.earlier_line", text=text, period=period_name(t, line.period))


def quantity_of(line: DocumentLine) -> Decimal | None:
    return Decimal(line.quantity_milli).scaleb(-3) if line.quantity_milli and line.unit else None


def unit_price(line: DocumentLine) -> Decimal | None:
    """The agreed price for `price_per` units, or else the average."""
    if (quantity := quantity_of(line)) is None:
        return None
    if line.unit_price_micro is not None:
        return Decimal(line.unit_price_micro).scaleb(-6)
    average = Decimal(line.net_micro).scaleb(-6) * line.price_per / quantity
    return average.quantize(Decimal("0.000001"), ROUND_HALF_UP)


def vat_remark(t: Translator, rate: VatRate) -> str:
    """Why VAT is not the usual, or nothing."""
    if rate.treatment == "standard":
        return "" if rate.percent else t("document.vat_remark.none")
    return t(f"document.vat_remark.{rate.treatment}")


def masked(iban: str) -> str:
    """Enough to recognise an account by."""
    return f"{iban[:4]} … {iban[-4:]}"


def payment_sentence(t: Translator, header: DocumentHeader, documents: DocumentSet) -> str:
    first = documents.documents[0]
    amount = t.money(abs(documents.balance_micro), first.currency, first.currency_decimals)
    due, reference = t.day(header.due), in_fours(documents.payment_reference).replace(" ", "\N{NO-BREAK SPACE}")
    if header.method == "direct_debit" and header.mandate:
        return t(
            "document.pay.direct_debit",
            amount=amount,
            due=due,
            iban=masked(header.member.iban),
            mandate=header.mandate.id,
            creditor=header.creditor_id,
        )
    if header.method == "payout":
        if not header.member.iban:
            return t("document.pay.payout_without_account", amount=amount)
        return t("document.pay.payout", amount=amount, due=due, iban=masked(header.member.iban))
    if header.method == "none":
        return t("document.pay.none")
    return t("document.pay.transfer", amount=amount, due=due, reference=reference)
