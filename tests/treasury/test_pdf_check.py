"""A PDF's visible text and its e-invoice, against the documents that it should state."""

import io
import re
from datetime import date

import pytest
import segno
import segno.helpers
from lxml import etree
from pypdf import PdfReader

from peerwatt.billing.documents import Document, DocumentLine, DocumentSet, VatRate
from peerwatt.billing.drafts import vat_amounts
from peerwatt.community.contact_keys import ContactKeys, IssuerKeys
from peerwatt_platform.documents import pdf
from peerwatt_platform.documents.e_invoice_check import e_invoice_problems
from peerwatt_platform.documents.header import header_for
from peerwatt_platform.documents.pdf_check import check_pdf

TAXED, OUTSIDE = VatRate(treatment="standard", percent=8.1), VatRate(treatment="outside")


def document(kind, number, *lines):
    lines = tuple(DocumentLine(period="2025-06", **line) for line in lines)
    facts = {"member": "a", "period": "2025-06", "first_day": date(2025, 6, 1), "last_day": date(2025, 6, 30)}
    facts |= {"currency": "EUR", "currency_decimals": 2, "vat_amounts": vat_amounts(lines, 2)}
    return Document(kind=kind, number=number, lines=lines, **facts)


INVOICE = document(
    "invoice",
    "I-2025-06-0001",
    {"kind": "bought", "quantity_milli": 12_345_678, "unit": "kWh", "net_micro": 2_469_140_000, "vat": TAXED},
    {"kind": "fee", "name": "Dues 1.5 or 1,5, part 2", "quantity_milli": 1_000, "unit": "month"}
    | {"unit_price_micro": 24_000_000, "price_per": 12, "net_micro": 2_000_000, "vat": TAXED},
    {"kind": "guarantee", "net_micro": -500_000, "vat": OUTSIDE},
)
CREDIT = document(
    "self_billed",
    "C-2025-06-0001",
    {"kind": "sold", "quantity_milli": 40_000, "unit": "kWh", "unit_price_micro": 110_000}
    | {"net_micro": 4_400_000, "vat": VatRate(treatment="none")},
)
BOTH = DocumentSet(member="a", period="2025-06", payment_reference="RF18539007547034", documents=(INVOICE, CREDIT))


def header_in(language, **changes):
    issuer = IssuerKeys(issuer="Sun Street", iban="AT611904300234573201", payment_note="A reminder costs 5 EUR.")
    contact = ContactKeys(name="A", language=language)
    header = header_for(BOTH, issuer, contact, community="Sun", timezone="Europe/Vienna", issued=date(2025, 7, 4))
    return header.model_copy(update=changes)


@pytest.mark.parametrize("language", ["en", "de", "fr"])
def test_an_honest_pdf_passes_with_its_header_or_without(language):
    header = header_in(language, offset_micro=7_000_000, arrears_micro=1_250_000)
    for one in BOTH.documents:
        made = pdf.document_pdf(header, BOTH, one)
        known, unknown = check_pdf(made, BOTH.documents, header), check_pdf(made, BOTH.documents)
        assert (known.problems, unknown.problems) == ([], [])
        assert "name 5.00 EUR" in known.notes[0] and "earlier items of 7.00 EUR, 1.25 EUR" in unknown.notes[1]
    assert "under Payment" in check_pdf(made, BOTH.documents, header_in(language)).problems[0]


def places(content, path=()):
    if isinstance(content, str):
        yield from ((path, found.start()) for found in re.finditer(r"\d+[.,]\d+", content))
    else:
        for key, part in content.items() if isinstance(content, dict) else enumerate(content):
            yield from places(part, (*path, key))


@pytest.mark.parametrize("language", ["fr", pytest.param("de", marks=pytest.mark.full)])
def test_any_changed_figure_in_the_visible_text_is_found(language, monkeypatch):
    header, honest = header_in(language), pdf._content
    content = {part: honest(header, BOTH, INVOICE)[part] for part in ("rows", "sums", "offset", "instruction")}
    # The first cell of a row is its name.
    figures = [(path, at) for path, at in places(content) if (path[0], path[-1]) != ("rows", 0)]
    assert len(figures) >= 17
    for (*steps, last), at in figures:
        holder = forged = honest(header, BOTH, INVOICE)
        for step in steps:
            holder = holder[step]
        holder[last] = holder[last][:at] + "9" + holder[last][at:]
        monkeypatch.setattr(pdf, "_content", lambda *_, forged=forged: forged)
        assert check_pdf(pdf.document_pdf(header, BOTH, INVOICE), BOTH.documents).problems, holder[last]


def test_an_added_line_another_document_and_a_damaged_file_are_found(monkeypatch):
    header, honest = header_in("en"), pdf._content
    other = INVOICE.model_copy(update={"number": "I-2025-06-0002"})
    assert "not that of I-2025-06-0002" in check_pdf(pdf.document_pdf(header, BOTH, INVOICE), [other]).problems[0]
    assert check_pdf(b"%PDF-1.7", [INVOICE]).problems == ["the PDF cannot be read"]
    for at in (0, 1, 3):
        forged = honest(header, BOTH, INVOICE)
        forged["rows"].insert(at, ["Service", "", "", "–", "80.00"])
        monkeypatch.setattr(pdf, "_content", lambda *_, forged=forged: forged)
        assert check_pdf(pdf.document_pdf(header, BOTH, INVOICE), BOTH.documents).problems, at


def test_a_qr_code_for_another_amount_account_or_purpose_is_found(monkeypatch):
    """2,471.14 + 8.1 % − 0.50 is 2,670.80. Less the credit of 4.40 and an offset of 7.00, 2,659.40 is due."""
    header = header_in("en", offset_micro=7_000_000)
    honest = {
        "name": "Sun Street",
        "iban": header.issuer.iban,
        "amount": "2659.40",
        "reference": BOTH.payment_reference,
    }
    for code, found in (
        (segno.helpers.make_epc_qr(**honest), None),
        (segno.helpers.make_epc_qr(**honest | {"amount": "2666.40"}), "for 2,666.40 EUR, which should be 2,659.40 EUR"),
        (segno.helpers.make_epc_qr(**honest | {"iban": "DE89370400440532013000"}), "with the bill's account"),
        (segno.helpers.make_epc_qr(**honest | {"reference": "RF712348231"}), "with the bill's account"),
        (segno.make_qr("https://example.org/pay"), "is not a transfer"),
    ):
        monkeypatch.setattr(pdf, "qr_code", lambda *_, code=code: code)
        made = pdf.document_pdf(header, BOTH, INVOICE)
        for known in (header, None):
            problems = check_pdf(made, BOTH.documents, known).problems
            assert [found in problem for problem in problems] == [True] * bool(found), problems


def test_the_operators_own_words_are_only_noted_where_no_e_invoice_repeats_them(monkeypatch):
    monkeypatch.setattr(pdf, "e_invoice", lambda *_: None)
    alone = BOTH.model_copy(update={"documents": (INVOICE,)})
    found = check_pdf(pdf.document_pdf(header_in("en", offset_micro=7_000_000), alone, INVOICE), [INVOICE])
    assert found.problems == [] and "name 5.00 EUR," in found.notes[0] and "items of 7.00 EUR" in found.notes[1]


def test_any_changed_figure_in_the_e_invoice_is_found():
    made = pdf.document_pdf(header_in("en"), BOTH, INVOICE)
    invoice = etree.fromstring(PdfReader(io.BytesIO(made)).attachments[pdf.E_INVOICE_NAME][0])
    figures = [one for one in invoice.iter() if one.tag.endswith(("Amount", "Quantity", "Percent"))]
    assert len(figures) >= 24 and e_invoice_problems(invoice, INVOICE, BOTH.documents, 0) == []
    for element in figures:
        honest = element.text
        for element.text in (f"{float(honest) + 1:.2f}", "NaN", "much"):
            assert e_invoice_problems(invoice, INVOICE, BOTH.documents, 0), element.tag
        element.text = honest
