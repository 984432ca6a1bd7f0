"""Hold a PDF's text, QR code and e-invoice against the documents that it should state. It needs no database.

Figures are compared, not words, so a PDF of another release passes as long as it states the same. Of its pictures, only
QR codes are read.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import product
from typing import Any, NamedTuple

from babel.numbers import get_decimal_symbol
from lxml import etree
from pypdf import PdfReader

from peerwatt.billing.documents import Document, DocumentLine, DocumentSet
from peerwatt.billing.stated import stated_money
from peerwatt_platform.documents import wording
from peerwatt_platform.documents.attached_receipt import MAX_PAGES
from peerwatt_platform.documents.e_invoice_check import e_invoice_problems, texts_at
from peerwatt_platform.documents.header import DocumentHeader
from peerwatt_platform.documents.pdf import E_INVOICE_NAME
from peerwatt_platform.documents.qr_bill import qr_bill
from peerwatt_platform.documents.qr_check import ScannedTransfer, scanned_transfers
from peerwatt_platform.labels import LANGUAGES, Translator, message

# With more amounts than this below the sums, no search is made for an offset and arrears among them.
_MOST_CANDIDATES = 30


@dataclass
class PdfCheck:
    """What is wrong with a PDF, and what it states beyond its documents."""

    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def check_pdf(
    pdf: bytes,
    documents: Sequence[Document],
    header: DocumentHeader | None = None,
    number: str = "",
    payment_reference: str = "",
) -> PdfCheck:
    """Check the PDF of one of a statement's documents, or of the one with that `number`.

    Without their `header`, an offset or arrears need only add up. They are noted. With it and their
    `payment_reference`, a QR code must quote that, and a QR-bill must be there where one is due.
    """
    # A correction of a bill of the first release has a receipt without documents.
    if not documents:
        return PdfCheck(notes=[message("pdf_check.not_compared")])
    try:
        reader = PdfReader(io.BytesIO(pdf))
        if len(reader.pages) > MAX_PAGES:
            return PdfCheck([message("pdf_check.too_long", most=MAX_PAGES)])
        pages = [" ".join(page.extract_text().split()) for page in reader.pages]
        language = str(reader.root_object.get("/Lang", "en"))[:2]
        xml = next(iter(reader.attachments.get(E_INVOICE_NAME, ())), None)
        invoice = xml and etree.fromstring(xml, etree.XMLParser(resolve_entities=False))
        scanned = scanned_transfers(pdf)
    except Exception:
        # pypdf raises errors of many kinds for a damaged file.
        return PdfCheck([message("pdf_check.unreadable")])
    text = " ".join(filter(None, pages))
    document = _stated(Translator(language), text, documents) if language in LANGUAGES else None
    if document is None or number not in ("", document.number):
        return PdfCheck([message("pdf_check.other_document", numbers=number or [one.number for one in documents])])
    check = _Check(Translator(language), document, documents, header, invoice if xml else None)
    return check.run(text, _Codes(scanned, pages, payment_reference))


def _stated(t: Translator, text: str, documents: Sequence[Document]) -> Document | None:
    """Return the document whose number comes first. The payment part names the other one too, but further down."""
    # A number of digits alone may also be a postcode above it.
    for label in (f"{t('document.number')} ", ""):
        found = [(re.search(rf"{re.escape(label + one.number)}(?!\d)", text), one) for one in documents if one.number]
        if places := {place.start(): one for place, one in found if place}:
            return places[min(places)]
    return None


class _Codes(NamedTuple):
    """A PDF's QR codes, the text of its pages, and the payment's reference if that is known."""

    scanned: Sequence[ScannedTransfer | None]
    pages: Sequence[str]
    payment_reference: str


def _prints_its_code(page: str, code: ScannedTransfer) -> bool:
    """Tell whether a QR-bill's receipt and payment part both print what its code holds."""
    amounts = re.findall(rf"{code.currency} ?(\d[\d ]*\.\d\d)(?!\d)", page)
    amounts_micro, compact = [Decimal(one.replace(" ", "")).scaleb(6) for one in amounts], page.replace(" ", "")
    return amounts_micro == [code.amount_micro] * 2 and compact.count(code.iban) == compact.count(code.reference) == 2


class _Check:
    def __init__(
        self, t: Translator, document: Document, all_: Sequence[Document], header: DocumentHeader | None, invoice: Any
    ) -> None:
        self._t, self._document, self._documents, self._header, self._invoice = t, document, all_, header, invoice
        self._found = PdfCheck()
        self._point = get_decimal_symbol(t.language)
        group = {"en": ",", "de": r"\."}.get(t.language, r"\s")
        self._amount = rf"(?<![\d.,])(?:\d{{1,3}}(?:{group}\d{{3}})+|\d+)(?:{re.escape(self._point)}\d+)?"

    def run(self, text: str, codes: _Codes) -> PdfCheck:
        document, found = self._document, self._found
        found.problems += self._payee_problems(text)
        rest = self._after_rows(text)
        if rest is None:
            return found
        sums_micro, stated_micro = list(self._sums_micro()), self._amounts_micro(rest)
        if stated_micro[: len(sums_micro)] != sums_micro:
            self._differs("pdf_check.sums", stated_micro[: len(sums_micro)], sums_micro)
            return found
        for rate, _, _ in document.vat_by_rate():
            percent = re.escape(self._t.number(rate.percent, 4, least=0))
            if rate.percent and rate.treatment != "reverse-charge" and not re.search(rf"(?<![\d.,]){percent}\s%", rest):
                found.problems.append(message("pdf_check.rate", number=document.number, percent=rate.percent))
        offset_micro, arrears_micro = self._check_payment(stated_micro[len(sums_micro) :])
        found.problems += self._qr_problems(codes, offset_micro)
        if self._invoice is not None:
            found.problems += e_invoice_problems(self._invoice, document, self._documents, offset_micro)
            terms = texts_at(self._invoice, "SpecifiedTradePaymentTerms/Description")
            terms_micro = self._amounts_micro(" ".join(terms))
            if terms_micro != (due_micro := self._sentence_micro(offset_micro, arrears_micro)):
                self._differs("pdf_check.terms", terms_micro, due_micro)
        return found

    def _payee_problems(self, text: str) -> Iterator[str]:
        """Compare the account that a transfer is to go to, if the header is known."""
        header, owed_micro = self._header, -sum(one.balance_micro for one in self._documents)
        if header and header.method == "transfer" and header.issuer.iban and owed_micro > header.offset_micro:
            path = "PayeePartyCreditorFinancialAccount/IBANID"
            in_xml = [] if self._invoice is None else texts_at(self._invoice, path)
            if header.issuer.iban not in text.replace(" ", "") or set(in_xml) - {header.issuer.iban}:
                yield message("pdf_check.payee", number=self._document.number, iban=header.issuer.iban)

    def _qr_problems(self, codes: _Codes, offset_micro: int) -> Iterator[str]:
        """Require that each QR code asks for what is left to pay, with the account and the reference in the text."""
        document, number, header, reference = self._document, self._document.number, self._header, None
        bills = {code.qr_bill_page for code in codes.scanned if code} - {None}
        compact = "".join(page for at, page in enumerate(codes.pages) if at not in bills).replace(" ", "")
        if header and codes.payment_reference:
            facts = {"member": document.member, "period": document.period, "payment_reference": codes.payment_reference}
            documents = DocumentSet(documents=tuple(self._documents), **facts)
            reference = header.reference(documents)
            if not codes.scanned and qr_bill(header, documents, document):
                yield message("pdf_check.qr_bill", number=number)
        due_micro = max(0, -sum(one.balance_micro for one in self._documents) - offset_micro)
        for code in codes.scanned:
            printed = (
                code and code.iban in compact and code.reference in compact and reference in (None, code.reference)
            )
            if not code or not printed or (header and code.iban != header.issuer.iban):
                yield message("pdf_check.qr_payee", number=number)
            elif (code.amount_micro, code.currency) != (due_micro, document.currency):
                stated, due = stated_money(code.amount_micro, code.currency), self._money(due_micro)
                yield message("pdf_check.qr_amount", number=number, stated=stated, due=due)
            elif code.qr_bill_page is not None and not _prints_its_code(codes.pages[code.qr_bill_page], code):
                yield message("pdf_check.qr_bill", number=number)

    def _differs(self, key: str, stated_micro: Sequence[int], due_micro: Sequence[int]) -> None:
        stated, due = ([self._money(micro) for micro in amounts] or "–" for amounts in (stated_micro, due_micro))
        self._found.problems.append(message(key, number=self._document.number, stated=stated, due=due))

    def _money(self, amount_micro: int) -> str:
        return stated_money(amount_micro, self._document.currency)

    def _amounts_micro(self, text: str) -> list[int]:
        """Read every amount that is followed by the currency."""
        found = re.findall(rf"(−?)({self._amount})\s{re.escape(self._document.currency)}", text)
        digits = ((sign, re.sub(rf"[^\d{self._point}]", "", one).replace(",", ".")) for sign, one in found)
        return [int(Decimal(one).scaleb(6)) * (-1 if sign else 1) for sign, one in digits]

    def _row(self, line: DocumentLine) -> list[str]:
        """List a line's figures as the table prints them."""
        t, quantity, price, figures = self._t, wording.quantity_of(line), wording.unit_price(line), []
        if quantity is not None and price is not None:
            figures.append(t.number(quantity, 3, least=3 * (line.unit == "kWh")))
            figures.append(t.number(price, 4 if line.unit_price_micro is None else 6, least=2))
            figures += [str(line.price_per)] * (line.price_per != 1 and (line.price_per, line.unit) != (12, "month"))
        if line.vat.percent and line.vat.treatment != "reverse-charge":
            figures.append(t.number(line.vat.percent, 4, least=0))
        return [*figures, t.amount(line.net_micro, self._document.currency_decimals)]

    def _after_rows(self, text: str) -> str | None:
        """Find each line's figures in turn, with no other figure between. Return the text that follows the table."""
        number, decimal = self._document.number, rf"\d+{re.escape(self._point)}\d+"
        # The table's last heading names the currency.
        rest = text[text.find(self._document.currency, text.index(number)) :]
        for line in self._document.lines:
            name, figures = wording.line_text(self._t, self._document, line), self._row(line)
            cells = r"(?![.,]?\d)[^\d−]+".join(re.sub(r"\s", r"\\s", re.escape(one)) for one in figures)
            alone = "" if name[-1:].isdigit() else r"(?<!\d\s)"
            row = re.search(rf"(?<![\d.,−]){alone}{cells}(?![.,]?\d)", rest)
            if row is None or not set(re.findall(decimal, rest[: row.start()])) <= set(re.findall(decimal, name)):
                self._found.problems.append(message("pdf_check.row", number=number, name=name, due=" · ".join(figures)))
                return None
            rest = rest[row.end() :]
        first_sum = re.search(rf"{self._amount}\s{re.escape(self._document.currency)}", rest)
        if first_sum and re.search(decimal, rest[: first_sum.start()]):
            self._found.problems.append(message("pdf_check.extra_row", number=number))
        return rest

    def _sums_micro(self) -> Iterator[int]:
        document = self._document
        taxes = [
            (base_micro, vat_micro)
            for rate, base_micro, vat_micro in document.vat_by_rate()
            if vat_micro or (rate.percent and rate.treatment != "reverse-charge")
        ]
        if taxes:
            yield document.net_micro
        for amounts_micro in taxes:
            yield from amounts_micro
        yield document.total_micro

    def _sentence_micro(self, offset_micro: int, arrears_micro: int) -> list[int]:
        """List the amounts in the sentences that say what is to be paid."""
        due_micro = abs(sum(one.balance_micro for one in self._documents)) - offset_micro + arrears_micro
        return [micro for micro in (offset_micro, arrears_micro, due_micro) if micro]

    def _payment_micro(self, offset_micro: int, arrears_micro: int) -> list[int]:
        """List the amounts of the payment part: how several come to one, and then the sentences."""
        sign = 1 if sum(one.balance_micro for one in self._documents) > 0 else -1
        rows = sorted((sign * one.balance_micro for one in self._documents), reverse=True)
        rows += [micro for micro in (-offset_micro, arrears_micro) if micro]
        return [*rows, sum(rows)] * (len(rows) > 1) + self._sentence_micro(offset_micro, arrears_micro)

    def _check_payment(self, stated_micro: list[int]) -> tuple[int, int]:
        """Check the amounts that follow the sums. Return the offset and the arrears among them."""
        header, number = self._header, self._document.number
        candidates = sorted({0, *map(abs, stated_micro[:_MOST_CANDIDATES])})
        pairs = [(header.offset_micro, header.arrears_micro)] if header else list(product(candidates, candidates))
        free_micro = set(stated_micro if (free := self._free_text()) is None else self._amounts_micro(free))
        # The longest reading of the amounts comes first, since a shorter one may be a part of it.
        for offset_micro, arrears_micro in sorted(pairs, key=lambda pair: pair.count(0)):
            due_micro = self._payment_micro(offset_micro, arrears_micro)
            for at in range(len(stated_micro) - len(due_micro) + 1):
                others_micro = stated_micro[:at] + stated_micro[at + len(due_micro) :]
                if stated_micro[at : at + len(due_micro)] == due_micro and free_micro.issuperset(others_micro):
                    if others_micro:
                        amounts = [self._money(micro) for micro in others_micro]
                        self._found.notes.append(message("pdf_check.free_text", number=number, amounts=amounts))
                    if not header and (offset_micro or arrears_micro):
                        amounts = [self._money(micro) for micro in (offset_micro, arrears_micro) if micro]
                        self._found.notes.append(message("pdf_check.earlier_items", number=number, amounts=amounts))
                    return offset_micro, arrears_micro
        self._differs("pdf_check.payment", stated_micro, self._payment_micro(*pairs[0]))
        return pairs[0]

    def _free_text(self) -> str | None:
        """Join what the operator wrote, which may name amounts of its own. Return None if only the PDF tells."""
        texts = [self._document.reason]
        if header := self._header:
            notices = wording.french_notices(self._t, header).values()
            texts += [*header.note, header.issuer.vat_exemption, header.member.vat_exemption, *notices]
        elif self._invoice is not None:
            texts += texts_at(self._invoice, "IncludedNote/Content") + texts_at(self._invoice, "ExemptionReason")
        else:
            return None
        return " ".join(" ; ".join(texts).split())
