"""What documents say of taxes, offsets and estimates, and what each country demands of them."""

from datetime import date

import pytest
import segno.helpers

from peerwatt_platform.documents.e_invoice import e_invoice
from peerwatt_platform.documents.pdf import document_pdf, qr_code
from peerwatt_platform.documents.requirements import required_gaps
from peerwatt_platform.documents.wording import payment_sentence
from peerwatt_platform.labels import ENGLISH
from tests.treasury.e_invoices import FRENCH_RULES, broken_rules, text_of, values, xml_of
from tests.treasury.statements import OWN_IBAN
from tests.treasury.test_documents import (
    FARM,
    INVOICE,
    MANDATE,
    NONE,
    OUTSIDE,
    PLAIN,
    REVERSE,
    STANDARD,
    correction,
    document,
    issued,
    line,
    sale,
)

SMALL = "Steuerbefreiung für Kleinunternehmer nach § 19 UStG"
FRENCH = {
    "issuer": {"issuer": "Soleil\n1 rue Haute\n69001 Lyon", "vat_id": "FR40303265045", "language": "fr"},
    "member": {"address": "2 rue Basse\n69001 Lyon", "vat_id": "FR44732829320", "tax_number": "732 829 320 00074"},
}


@pytest.mark.parametrize(
    ("one", "side", "wording"),
    [(sale(NONE), "member", SMALL), (PLAIN, "issuer", SMALL), (sale(FARM, 59), "member", "Satz nach § 24 UStG")],
)
def test_a_sellers_tax_number_and_exemption_are_stated(one, side, wording):
    seller = {"vat_id": "", "tax_number": "21/815/08150", "vat_exemption": wording}
    pdf = document_pdf(*issued(one, **{side: seller}), one)
    assert "Tax number 21/815/08150" in text_of(pdf) and wording in text_of(pdf)
    assert broken_rules(xml := xml_of(pdf)) == []
    assert values(xml, "SellerTradeParty/SpecifiedTaxRegistration/ID") == ["21/815/08150"]
    assert wording in values(xml, "IncludedNote/Content")
    assert values(xml, "ExemptionReason") == [SMALL] * (wording == SMALL)


@pytest.mark.parametrize(
    ("one", "mode"), [(INVOICE, "M1"), (sale(STANDARD, 90), "B1"), (correction(-1), "B1"), (sale(REVERSE), "B1")]
)
def test_french_business_invoices_keep_the_french_rules(one, mode):
    header, made = issued(one, **FRENCH)
    xml = e_invoice(header.model_copy(update={"corrected": {"I-2025-06-0001": date(2025, 7, 1)}}), made, one)
    assert broken_rules(xml) == broken_rules(xml, FRENCH_RULES) == []
    assert values(xml, "BusinessProcessSpecifiedDocumentContextParameter/ID") == [mode]
    assert values(xml, "InvoiceReferencedDocument/FormattedIssueDateTime/*") == ["20250701"] * bool(one.corrects)
    assert sorted(values(xml, "SpecifiedLegalOrganization/ID")) == ["303265045", "732829320"]


def test_french_notices_are_printed_for_businesses_only():
    assert len(broken_rules(e_invoice(*issued(INVOICE), INVOICE), FRENCH_RULES)) == 7
    business = text_of(document_pdf(*issued(INVOICE, **FRENCH), INVOICE))
    assert "SIREN 303265045" in business and "SIREN 732829320" in business and "40 EUR" in business
    home = issued(INVOICE, issuer=FRENCH["issuer"], member={"vat_id": ""})
    assert "40 EUR" not in text_of(document_pdf(*home, INVOICE))


def large(cents):
    return document("invoice", line("bought", cents, STANDARD))


@pytest.mark.parametrize(
    ("country", "one", "member", "expected"),
    [
        ("DE", large(25_000), {}, "issuer"),
        ("DE", large(25_001), {}, "issuer issuer_tax_number address"),
        ("DE", large(-25_001), {}, "issuer issuer_tax_number address"),
        ("AT", large(40_000), {}, "issuer"),
        ("AT", large(40_001), {}, "issuer issuer_vat_id address"),
        ("FR", INVOICE, {}, "issuer issuer_vat_id issuer_tax_number address"),
        ("DE", PLAIN, {}, "issuer issuer_vat_exemption"),
        ("AT", document("invoice", line("bought", 40_001, NONE)), {}, "issuer issuer_vat_exemption"),
        ("CH", PLAIN, {}, "issuer address"),
        ("DE", document("invoice", line("compensation", -500, OUTSIDE)), {}, ""),
        ("DE", sale(NONE), {}, ""),
        ("DE", sale(NONE), {"vat_exemption": SMALL}, "address tax_number issuer"),
        ("DE", sale(NONE), {"tax_number": "21/815/08150"}, "address vat_exemption issuer"),
        ("DE", sale(FARM, 59), {}, "address tax_number issuer"),
        ("DE", sale(STANDARD, 90), {"vat_id": "DE136695976"}, "address issuer"),
        ("AT", sale(FARM, 59), {}, "address issuer"),
        ("AT", sale(REVERSE), {}, "address vat_id issuer issuer_vat_id"),
    ],
)
def test_what_each_country_demands(country, one, member, expected):
    nothing = {"vat_id": "", "address": ""}
    header, _ = issued(one, issuer={"issuer": "", "vat_id": ""}, member=nothing | member)
    assert required_gaps(country, header.issuer, header.member, [one]) == expected.split()
    stated = {"tax_number": "732829320", "vat_exemption": SMALL}
    header, _ = issued(one, issuer=stated, member=stated)
    assert required_gaps(country, header.issuer, header.member, [one]) == []


def offset(*documents, member=(), **keys):
    header, made = issued(*documents, member=member)
    return header.model_copy(update=keys), made


def test_a_credit_note_that_is_offset_promises_no_transfer():
    note = correction(-1)
    pdf = document_pdf(*offset(note, offset_micro=1_320_000, offset_against=("I-2025-06-0001",)), note)
    assert "We have offset 1.32 EUR against I-2025-06-0001. Nothing is left to transfer." in text_of(pdf)
    assert "Offset −1.32 EUR You get 0.00 EUR" in text_of(pdf) and "We transfer" not in text_of(pdf)
    assert broken_rules(xml := xml_of(pdf)) == []
    assert values(xml, "TotalPrepaidAmount") + values(xml, "DuePayableAmount") == ["1.32", "0.00"]
    partly = " ".join(payment_sentence(ENGLISH, *offset(note, offset_micro=1_000_000)).split())
    assert "offset 1.00 EUR against the earlier balance of your account. We transfer 0.32 EUR" in partly


def test_an_invoice_asks_only_for_what_is_left():
    header, made = offset(INVOICE, offset_micro=5_000_000)
    code = segno.helpers.make_epc_qr("Sonnenstrom Verein", OWN_IBAN, "10.67", reference="RF18539007547034")
    assert qr_code(header, made, INVOICE) == code
    assert values(e_invoice(header, made, INVOICE), "DuePayableAmount") == ["10.67"]
    assert (
        "You pay 10.67 EUR" in (text := text_of(document_pdf(header, made, INVOICE))) and "transfer 10.67 EUR" in text
    )
    assert qr_code(*offset(INVOICE, offset_micro=15_670_000), INVOICE) is None


def test_a_direct_debit_announces_an_earlier_debt_too():
    text = text_of(document_pdf(*offset(INVOICE, member=MANDATE, arrears_micro=42_500_000), INVOICE))
    assert "Earlier debt 42.50 EUR You pay 58.17 EUR" in text and "We collect 58.17 EUR" in text


def test_estimates_are_stated_and_a_kind_of_line_needs_no_label():
    one = document("invoice", line("meter_rent", 100, STANDARD), vat_cents=20, estimated_intervals=96)
    pdf = document_pdf(*issued(one), one)
    assert "Meter rent" in text_of(pdf) and "96 of your meter readings are estimates." in text_of(pdf)
    assert any("96 of your meter readings" in note for note in values(xml_of(pdf), "IncludedNote/Content"))
