"""The sentences that a PDF, its e-invoice and its mail share, so that they cannot disagree."""

import re
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

from peerwatt.billing.documents import Document, DocumentLine, DocumentSet, VatRate
from peerwatt_platform.bank.references import grouped, in_fours
from peerwatt_platform.documents.header import DocumentHeader, DocumentParty, one_line
from peerwatt_platform.labels import Translator


def title_of(t: Translator, document: Document) -> str:
    """Return a document's title."""
    return t(f"document.title.{document.title}")


def period_name(t: Translator, period: str) -> str:
    """Return a month by its name, and any other period by its label."""
    return t.month(date.fromisoformat(f"{period}-01")) if re.fullmatch(r"\d{4}-\d\d", period) else period


def kind_name(t: Translator, kind: str) -> str:
    """Return the label of a kind of line. A kind that has none goes by its own name."""
    return t(f"line.{kind}") if f"line.{kind}" in t else kind.replace("_", " ").capitalize()


def line_text(t: Translator, document: Document, line: DocumentLine) -> str:
    """Return what a line is called, with its period if that is not the document's."""
    text = one_line(line.name) or kind_name(t, line.kind)
    if line.band:
        text = t(f"document.band.{line.band}", text=text)
    if line.period == document.period:
        return text
    return t("document.earlier_line", text=text, period=period_name(t, line.period))


def quantity_of(line: DocumentLine) -> Decimal | None:
    """Return a line's quantity in its unit, if it has one."""
    return Decimal(line.quantity_milli).scaleb(-3) if line.quantity_milli and line.unit else None


def unit_price(line: DocumentLine) -> Decimal | None:
    """Return the agreed price for `price_per` units, or else the average."""
    if (quantity := quantity_of(line)) is None:
        return None
    if line.unit_price_micro is not None:
        return Decimal(line.unit_price_micro).scaleb(-6)
    average = Decimal(line.net_micro).scaleb(-6) * line.price_per / quantity
    return average.quantize(Decimal("0.000001"), ROUND_HALF_UP)


def vat_remark(t: Translator, rate: VatRate, exemption: str = "") -> str:
    """Say why VAT is not the usual, or nothing. `exemption` is the seller's own wording."""
    if rate.treatment == "standard" and rate.percent:
        return ""
    treatment = "none" if rate.treatment == "standard" else rate.treatment
    return exemption if exemption and treatment in ("none", "flat-rate") else t(f"document.vat_remark.{treatment}")


def remarks(t: Translator, header: DocumentHeader, document: Document) -> list[str]:
    """List why a document was corrected, why its VAT is not the usual, and whether it rests on estimates."""
    seller, _ = header.seller_and_buyer(document)
    said = [one_line(document.reason), *(vat_remark(t, line.vat, seller.vat_exemption) for line in document.lines)]
    if document.estimated_intervals:
        estimates = t("statement.estimates", count=document.estimated_intervals)
        said.append(f"{estimates} {t('statement.correction_follows')}")
    return [remark for remark in dict.fromkeys(said) if remark]


def french_notices(t: Translator, header: DocumentHeader) -> dict[str, str]:
    """Return the notices that France demands between businesses, by their UNTDID 4451 codes. Others get none."""
    between_businesses = header.country == "FR" and header.issuer.siren and header.member.siren
    return {code: t(f"document.french.{code}") for code in ("PMD", "PMT", "AAB") if between_businesses}


def vat_number(t: Translator, header: DocumentHeader, document: Document, party: DocumentParty) -> str:
    """Return a party's VAT number. A Swiss UID is written in groups, and says so if its holder is liable to VAT."""
    found = re.fullmatch(r"CHE(\d{3})(\d{3})(\d{3})(MWST|TVA|IVA|VAT)?", party.vat_id)
    if not (header.swiss and found):
        return party.vat_id
    uid = f"CHE-{found[1]}.{found[2]}.{found[3]}"
    charges_vat = party == header.seller_and_buyer(document)[0] and any(line.vat.percent for line in document.lines)
    return t("swiss.uid_with_vat", uid=uid) if found[4] or charges_vat else uid


def masked(iban: str) -> str:
    """Return enough of an IBAN to recognise the account by."""
    return f"{iban[:4]} … {iban[-4:]}"


def _money(t: Translator, documents: DocumentSet, amount_micro: int) -> str:
    first = documents.documents[0]
    return t.money(abs(amount_micro), first.currency, first.currency_decimals)


def payment_instruction(t: Translator, header: DocumentHeader, documents: DocumentSet) -> str:
    """Say who pays what is left after the offset, how and when."""
    left_micro, due = header.left_micro(documents), t.day(header.due)
    amount, iban = _money(t, documents, left_micro - header.arrears_micro), masked(header.member.iban)
    if not left_micro and not header.arrears_micro:
        return t("document.pay.no_payout" if documents.balance_micro > 0 else "document.pay.none")
    if header.method == "direct_debit" and header.mandate:
        mandate, creditor = header.mandate.id, header.creditor_id
        return t("document.pay.direct_debit", amount=amount, due=due, iban=iban, mandate=mandate, creditor=creditor)
    if header.method == "payout":
        if not header.member.iban:
            return t("document.pay.payout_without_account", amount=amount)
        return t("document.pay.payout", amount=amount, due=due, iban=iban)
    reference = grouped(header.reference(documents)).replace(" ", "\N{NO-BREAK SPACE}")
    return t("document.pay.transfer", amount=amount, due=due, reference=reference)


def offset_sentence(t: Translator, header: DocumentHeader, documents: DocumentSet) -> str:
    """Say what was offset against earlier items, or nothing."""
    amount = _money(t, documents, header.offset_micro)
    if header.offset_against:
        return t("document.pay.offset_against", amount=amount, numbers=", ".join(header.offset_against))
    return t("document.pay.offset", amount=amount) if header.offset_micro else ""


def payment_sentence(t: Translator, header: DocumentHeader, documents: DocumentSet) -> str:
    """Say what was offset or added, and who pays the rest, how and when."""
    arrears = (
        t("document.pay.arrears", amount=_money(t, documents, header.arrears_micro)) if header.arrears_micro else ""
    )
    said = offset_sentence(t, header, documents), arrears, payment_instruction(t, header, documents)
    return " ".join(filter(None, said))


def payment_details(t: Translator, header: DocumentHeader, documents: DocumentSet) -> list[tuple[str, str]]:
    """List the payee, IBAN and reference that a transfer needs, or the reference by which to know another payment."""
    if not header.left_micro(documents):
        return []
    account = [(t("document.payee"), header.issuer.name), ("IBAN", in_fours(header.issuer.iban))]
    reference = (t("document.reference"), grouped(header.reference(documents)))
    return [*account, reference] if header.method == "transfer" and header.issuer.iban else [reference]
