"""PDFs and their e-invoices, from documents whose amounts are worked out by hand."""

import io
from datetime import date

import pytest
import segno.helpers
from lxml import etree
from pypdf import PdfReader

from peerwatt.billing.documents import Document, DocumentLine, DocumentSet, VatAmount, VatRate
from peerwatt.community.contact_keys import ContactKeys, IssuerKeys
from peerwatt_platform.bank.open_items import Item
from peerwatt_platform.documents.e_invoice import e_invoice, obstacle
from peerwatt_platform.documents.header import gaps, header_for
from peerwatt_platform.documents.journal import document_entries, item_entry, journal_csv
from peerwatt_platform.documents.pdf import document_pdf, pdf_name, qr_code
from peerwatt_platform.labels import ENGLISH
from tests.treasury.e_invoices import broken_rules, text_of, values, xml_of
from tests.treasury.statements import IBANS, OWN_IBAN

STANDARD, FARM = VatRate(treatment="standard", percent=20), VatRate(treatment="flat-rate", percent=13)
NONE, REVERSE, OUTSIDE = (VatRate(treatment=name) for name in ("none", "reverse-charge", "outside"))
POINT = "AT0030000000000000000000000123456"
ISSUER = {
    "issuer": "Sonnenstrom Verein\nHauptplatz 1\n4020 Linz",
    "iban": OWN_IBAN,
    "creditor_id": "DE98ZZZ09999999999",
    "vat_id": "ATU12345675",
}
MEMBER = {"name": "Tischlerei am Bach", "address": "Bachweg 2, 4020 Linz", "iban": IBANS[0], "vat_id": "ATU13585627"}
MANDATE = {"mandate": {"id": "M-1", "signed": date(2025, 1, 15)}}


def line(kind, cents, rate, wh=None, price_micro=None, **keys):
    keys = {"period": "2025-06", "quantity_milli": wh, "unit": wh and "kWh", "unit_price_micro": price_micro} | keys
    return DocumentLine(kind=kind, net_micro=cents * 10_000, vat=rate, **keys)


def document(kind, *lines, vat_cents=0, **keys):
    base_micro = sum(one.net_micro for one in lines if one.vat == lines[0].vat)
    vat = VatAmount(period="2025-06", rate=lines[0].vat, base_micro=base_micro, vat_micro=vat_cents * 10_000)
    keys = {"currency": "EUR", "currency_decimals": 2, "number": f"{kind[0].upper()}-2025-06-0002"} | keys
    days = {"period": "2025-06", "first_day": date(2025, 6, 1), "last_day": date(2025, 6, 30)}
    return Document(kind=kind, member="m-7", metering_points=(POINT,), lines=lines, vat_amounts=(vat,), **days, **keys)


def issued(*documents, issuer=(), member=(), timezone="Europe/Vienna"):
    made = DocumentSet(member="m-7", period="2025-06", payment_reference="RF18539007547034", documents=documents)
    keys = IssuerKeys(**ISSUER | dict(issuer)), ContactKeys(**MEMBER | dict(member))
    return header_for(made, *keys, community="Sonnenstrom", timezone=timezone, issued=date(2025, 7, 4)), made


FEE = line("fee", 200, STANDARD, 1000, 24_000_000, name="Membership", unit="month", price_per=12)
# 100.5 kWh at 0.11 are 11.06. With the fee 13.06, and 2.61 VAT.
INVOICE = document("invoice", line("bought", 1106, STANDARD, 100_500, 110_000), FEE, vat_cents=261)


def sale(rate, vat_cents=0, sign=1, **keys):
    """50 kWh at 0.09."""
    return document("self_billed", line("sold", sign * 450, rate, sign * 50_000, 90_000), vat_cents=vat_cents, **keys)


def correction(sign):
    lines = line("bought", sign * 110, STANDARD, sign * 10_000, 110_000)
    return document("invoice", lines, vat_cents=sign * 22, corrects="I-2025-06-0001", reason="Wrong price")


UNREGISTERED = {"member": {"vat_id": ""}}
PLAIN = document("invoice", line("bought", 1106, NONE, 100_500))
MIXED = document(
    "invoice",
    line("bought", -30, STANDARD, 3000, -100_000),
    line("bought", 10, STANDARD, 900, period="2025-05"),
    line("compensation", -500, OUTSIDE),
    vat_cents=-4,
)
# The document, its parties, and what its e-invoice must say: type, VAT categories, total and payment means.
CASES = {
    "standard": (INVOICE, {}, "380 S 15.67 58"),
    "direct debit": (INVOICE, {"member": MANDATE}, "380 S 15.67 59"),
    "no details": (
        INVOICE,
        {"issuer": dict.fromkeys(ISSUER, ""), "member": dict.fromkeys(MEMBER, "")},
        "380 S 15.67 1",
    ),
    "no VAT": (PLAIN, {"issuer": {"vat_id": ""}}, "380 O 11.06 58"),
    "no VAT, with a number": (PLAIN, {}, "380 E 11.06 58"),
    "negative": (MIXED, {}, "380 S+E -5.24 58"),
    "private seller": (sale(NONE), UNREGISTERED, "389 O 4.50 58"),
    "registered seller": (sale(STANDARD, 90), {}, "389 S 5.40 58"),
    "flat-rate farm": (sale(FARM, 59), UNREGISTERED, "389 S 5.09 58"),
    "reverse charge": (sale(REVERSE), {}, "389 AE 4.50 58"),
    "credit note": (correction(-1), {}, "381 S 1.32 58"),
    "further invoice": (correction(1), {}, "380 S 1.32 58"),
    "sold less": (sale(FARM, -59, -1, corrects="S-2025-06-0001"), {"member": MANDATE}, "261 S 5.09 59"),
    "sold less, reverse charge": (sale(REVERSE, 0, -1, corrects="S-2025-06-0001"), {}, "261 AE 4.50 58"),
}


@pytest.mark.parametrize("case", CASES)
def test_e_invoices_keep_the_rules_of_en_16931(case):
    one, parties, expected = CASES[case]
    xml = xml_of(document_pdf(*issued(one, **parties), one))
    assert broken_rules(xml) == []
    paths = (
        "ExchangedDocument/TypeCode",
        "ApplicableHeaderTradeSettlement/ApplicableTradeTax/CategoryCode",
        "GrandTotalAmount",
        "SpecifiedTradeSettlementPaymentMeans/TypeCode",
    )
    assert " ".join("+".join(values(xml, path)) for path in paths) == expected
    assert values(xml, "SellerTradeParty/ID") == ["Sonnenstrom" if one.kind == "invoice" else "m-7"]


def test_the_rules_catch_a_wrong_total():
    xml = e_invoice(*issued(INVOICE), INVOICE).replace(b"15.67</ram:Grand", b"15.68</ram:Grand")
    assert any("BR-CO-15" in rule for rule in broken_rules(xml))


def test_two_documents_are_offset_to_one_payment_with_one_qr_code():
    credit = sale(FARM, 59)
    header, made = issued(INVOICE, credit)
    for one, prepaid, due in ((INVOICE, "5.09", "10.58"), (credit, "5.09", "0.00")):
        pdf = document_pdf(header, made, one)
        assert broken_rules(xml := xml_of(pdf)) == []
        assert values(xml, "TotalPrepaidAmount") + values(xml, "DuePayableAmount") == [prepaid, due]
        assert "You pay 10.58 EUR" in text_of(pdf)
    expected = segno.helpers.make_epc_qr("Sonnenstrom Verein", OWN_IBAN, "10.58", reference="RF18539007547034")
    assert (qr_code(header, made, INVOICE), qr_code(header, made, credit)) == (expected, None)
    assert qr_code(*issued(INVOICE, member=MANDATE), INVOICE) is qr_code(*issued(credit), credit) is None


@pytest.mark.parametrize(
    ("language", "phrases"),
    [
        ("en", ["Invoice", "100.500 kWh 0.11 20 % 11.06", "24.00 / year", "15.67 EUR", "by 18 July 2025"]),
        ("de", ["Rechnung", "100,500 kWh 0,11 20 % 11,06", "20 % USt auf 13,06 EUR 2,61 EUR", "bis 18. Juli 2025"]),
        ("fr", ["Facture", "1 juin 2025 – 30 juin 2025", "15,67 EUR", "le 18 juillet 2025"]),
    ],
)
def test_a_pdf_says_all_in_its_members_language(language, phrases):
    pdf = document_pdf(*issued(INVOICE, issuer={"language": "de"}, member={"language": language}), INVOICE)
    always = ["Sonnenstrom Verein", "Bachweg 2", "ATU12345675", "ATU13585627", POINT, "AT61 1904 3002 3457 3201"]
    assert [phrase for phrase in phrases + always if phrase not in text_of(pdf)] == []


def test_a_pdf_is_repeatable_and_declares_its_e_invoice():
    pdf = document_pdf(*issued(INVOICE), INVOICE)
    assert pdf == document_pdf(*issued(INVOICE), INVOICE)
    xmp = etree.fromstring(PdfReader(io.BytesIO(pdf)).root_object["/Metadata"].get_data())
    assert (xmp.findtext(".//{*}part"), xmp.findtext(".//{*}ConformanceLevel")) == ("3", "EN 16931")
    assert "fx" in [prefix.text for prefix in xmp.iter("{*}prefix")]


@pytest.mark.parametrize(
    ("name", "printed", "kept"),
    [
        ("Żółć Łąka Ενέργεια", None, None),
        ('#panic("x") *a* $b$ <c> & ]]>', None, None),
        ("a\u202eb\x00c\ufffe", "a b c", "a b c"),
        ("北京 Solar", "Bei Jing Solar", None),
    ],
)
def test_names_and_notes_stay_text(name, printed, kept):
    pdf = document_pdf(*issued(INVOICE, issuer={"payment_note": name}, member={"name": name}), INVOICE)
    assert text_of(pdf).count(printed or name) == 2
    assert values(xml_of(pdf), "BuyerTradeParty/Name") == [kept or name]


def test_any_name_prints():
    for name in ("W" * 200, "محمد עִבְרִית", "Dita 👨\u200d💻\ufe0f", "\ue000\ufeff\u0301", "Ω\u05b0\u0651ж\u20d7\u0e31"):
        assert "15.67 EUR" in text_of(document_pdf(*issued(INVOICE, member={"name": name, "address": name}), INVOICE))


def test_a_files_name_holds_no_path():
    header, _ = issued(INVOICE)
    header = header.model_copy(update={"member": header.member.model_copy(update={"id": '../Ä "x"'})})
    assert pdf_name(header, INVOICE) == "I-2025-06-0002_A-x.pdf"


@pytest.mark.parametrize(
    ("one", "keys", "cause"),
    [
        (sale(NONE, currency="pence"), {}, "ISO 4217"),
        (sale(REVERSE), {"issuer": {"vat_id": ""}}, "billing.vat_id"),
        (PLAIN, {"issuer": {"vat_id": "", "iban": ""}, "timezone": "UTC"}, "billing.country"),
    ],
)
def test_no_e_invoice_is_better_than_an_invalid_one(one, keys, cause):
    header, made = issued(one, **keys)
    assert cause in obstacle(header, one)
    assert xml_of(document_pdf(header, made, one)) is None


def test_missing_details_are_named():
    assert gaps(*issued(INVOICE, member=MANDATE)) == []
    assert gaps(*issued(INVOICE, issuer={"vat_id": "", "creditor_id": ""}, member=MANDATE)) == [
        "issuer_vat_id",
        "creditor_id",
    ]
    assert gaps(*issued(sale(STANDARD, 90), member={"vat_id": "", "iban": ""})) == ["iban", "vat_id"]


def test_the_journal_has_no_negative_amounts_and_no_formulas():
    day = date(2025, 7, 4)
    entries = [
        *document_entries(ENGLISH, correction(-1), day, "=1+1"),
        *document_entries(ENGLISH, sale(FARM, 59), day, ""),
    ]
    entries.append(item_entry(ENGLISH, Item("RF1", "payment", day, 6_410_000, day), "m-7", ""))
    rows = [row.split(";") for row in journal_csv(entries, "EUR", 2, "de").decode("utf-8-sig").splitlines()]
    assert [row[5:8] for row in rows[1:]] == [
        ["sales", "members", "1,10"],
        ["output_vat", "members", "0,22"],
        ["purchases", "members", "4,50"],
        ["input_vat", "members", "0,59"],
        ["members", "bank", "6,41"],
    ]
    assert rows[1][3] == "'=1+1"
