"""Swiss documents: the QR-bill as a decoder reads it, its reference at the bank, and the checks of both."""

import io
import re
import shutil
from datetime import date
from functools import partial
from pathlib import Path

import pypdfium2
import pytest
import typst
import zxingcpp
from pypdf import PdfReader

from peerwatt.billing.documents import DocumentSet, RunDocuments
from peerwatt.billing.numbering import payment_reference
from peerwatt.community.contact_keys import ContactKeys, IssuerKeys
from peerwatt.errors import InputError
from peerwatt_platform.bank.references import grouped, reference_for, references_in
from peerwatt_platform.cli import main
from peerwatt_platform.documents import pdf, qr_check
from peerwatt_platform.documents.header import header_for, read_header
from peerwatt_platform.documents.pdf_check import check_pdf
from peerwatt_platform.documents.qr_bill import as_svg, font_folders, qr_bill
from peerwatt_platform.documents.qr_check import ScannedTransfer, scanned_transfers
from peerwatt_platform.documents.requirements import required_gaps
from tests.billing.test_tariff_bands import windows
from tests.gateway.helpers import MONDAY, at, of, open_street
from tests.treasury import test_pdf_check as euros
from tests.treasury.helpers import TUESDAY, mail_server, meter, text_in
from tests.treasury.statements import camt, entry
from tests.treasury.test_mail import delivered

# The examples in SIX's guidelines.
QR_IBAN, IBAN = "CH4431999123000889012", "CH5800791123000889012"
ISSUER = {"issuer": "ZEV Sonnhalde\nSonnhalde 12a\n8400 Winterthur", "iban": QR_IBAN, "vat_id": "CHE-100.155.212"}
INVOICE, CREDIT = (one.model_copy(update={"currency": "CHF"}) for one in euros.BOTH.documents)
REFERENCE = payment_reference(INVOICE.number)
BOTH = DocumentSet(member="a", period="2025-06", payment_reference=REFERENCE, documents=(INVOICE, CREDIT))
# I2025060001 in base 36, and its check digit.
QR_REFERENCE = reference_for(QR_IBAN, REFERENCE)
needs_font = pytest.mark.skipif(
    not {font.family for font in typst.Fonts().fonts()} & {"Liberation Sans", "Arial", "Helvetica"},
    reason="a QR-bill needs Liberation Sans, Arial or Helvetica",
)


def header_with(language="de", address="Rue du Lac 3\n1400 Yverdon-les-Bains", **issuer):
    contact = ContactKeys(name="Café Zoë Ω", address=address, language=language)
    keys = IssuerKeys(**ISSUER | issuer)
    return header_for(BOTH, keys, contact, community="ZEV", timezone="Europe/Zurich", issued=date(2025, 7, 4))


def text_of(made):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(made)).pages).split())


def decoded(made):
    with pypdfium2.PdfDocument(made) as pages:
        codes = [code for page in pages for code in zxingcpp.read_barcodes(page.render(scale=3).to_numpy())]
    return [code.bytes.decode().split("\r\n") for code in codes]


@needs_font
@pytest.mark.parametrize(
    ("language", "iban", "reference", "words"),
    [
        ("de", QR_IBAN, ["QRR", QR_REFERENCE], ["UID CHE-100.155.212 MWST", "8,1 % MWST auf", "Zahlteil"]),
        pytest.param(
            "fr", IBAN, ["SCOR", REFERENCE], ["IDE CHE-100.155.212 TVA", "Section paiement"], marks=pytest.mark.full
        ),
    ],
)
def test_the_code_in_the_pdf_holds_the_account_the_amount_and_the_reference(language, iban, reference, words):
    """2,471.14 bear 200.16 VAT. Less 0.50 and the credit note's 4.40, that is 2,666.40."""
    header = header_with(language, iban=iban)
    made = pdf.document_pdf(header, BOTH, INVOICE)
    assert decoded(made) == [
        [
            *("SPC", "0200", "1", iban, "S", "ZEV Sonnhalde", "Sonnhalde", "12a", "8400", "Winterthur", "CH"),
            *[""] * 7,
            *("2666.40", "CHF", "S", "Café Zoë O", "Rue du Lac", "3", "1400", "Yverdon-les-Bains", "CH"),
            *(*reference, "I-2025-06-0001, C-2025-06-0001", "EPD"),
        ]
    ]
    text = text_of(made)
    assert [word for word in words if word not in text] == [] and "USt" not in text
    assert text.count(grouped(reference[1])) == 4
    assert re.search(rb"/BaseFont ?/\w+\+(LiberationSans|Arial|Helvetica)-Bold", made)
    assert check_pdf(made, BOTH.documents).problems == []
    assert check_pdf(made, BOTH.documents, header, INVOICE.number, REFERENCE).problems == []
    assert qr_bill(header, BOTH, CREDIT) is None


@needs_font
def test_without_an_allowed_font_no_qr_bill_is_made_until_one_is_installed(monkeypatch):
    font_folders.cache_clear()
    with monkeypatch.context() as patch, pytest.raises(InputError, match="fonts-liberation"):
        patch.setattr(typst, "Fonts", partial(typst.Fonts, include_system_fonts=False))
        pdf.document_pdf(header_with(), BOTH, INVOICE)
    assert font_folders()


def test_a_qr_reference_leads_back_to_its_bill_and_a_mistyped_one_to_none():
    assert (len(QR_REFERENCE), int(QR_REFERENCE[:-1])) == (27, int("I2025060001", 36))
    assert reference_for(IBAN, REFERENCE) == REFERENCE
    assert references_in(f"QRR 2025 {grouped(QR_REFERENCE)} 12", {REFERENCE}) == [REFERENCE]
    known = {payment_reference(f"I-2025-06-{n:04}") for n in range(1, 10)}
    assert references_in(QR_REFERENCE[:-2] + str((int(QR_REFERENCE[-2]) + 1) % 10) + QR_REFERENCE[-1], known) == []


@pytest.mark.parametrize(
    ("changes", "gaps", "payer"),
    [
        ({"address": "Im Feld, FL-9490 Vaduz, Liechtenstein"}, [], ["Im Feld", "", "9490", "Vaduz", "LI"]),
        ({"address": "c/o Laden\nWeg 1\nCH-3000 Bern"}, [], ["Weg", "1", "3000", "Bern", "CH"]),
        ({"address": "Weg 1\n6900 Bregenz\nÖsterreich"}, [], [""] * 5),
        ({"address": "Weg 1\nBern"}, ["town"], [""] * 5),
        ({"address": "3000 Bern"}, [], ["", "", "3000", "Bern", "CH"]),
        ({"address": f"{'W' * 80}\n3000 {'B' * 40}"}, [], ["W" * 70, "", "3000", "B" * 35, "CH"]),
        ({"address": ""}, ["address"], [""] * 5),
        ({"issuer": "ZEV"}, ["issuer"], None),
        ({"issuer": "ZEV\nSonnhalde 12"}, ["issuer_town"], None),
        ({"iban": "AT611904300234573201"}, ["issuer_swiss_iban"], None),
    ],
)
def test_addresses_go_into_their_fields_and_what_is_missing_is_named(changes, gaps, payer):
    header = header_with(**changes)
    assert required_gaps("CH", header.issuer, header.member, BOTH.documents) == gaps
    bill = qr_bill(header, BOTH, INVOICE)
    assert (bill and bill.qr_data().split("\r\n")[22:27]) == payer


@pytest.mark.parametrize(
    ("currency", "iban", "asked"), [("EUR", QR_IBAN, ["2666.40", "EUR"]), ("EUR", IBAN, None), ("GBP", QR_IBAN, None)]
)
def test_beside_francs_only_euros_to_a_qr_iban_get_a_qr_bill(currency, iban, asked):
    documents = tuple(one.model_copy(update={"currency": currency}) for one in BOTH.documents)
    bill = qr_bill(header_with(iban=iban), BOTH.model_copy(update={"documents": documents}), documents[0])
    assert (bill and bill.qr_data().split("\r\n")[18:20]) == asked


def test_a_long_name_is_cut_to_the_70_letters_that_a_qr_bill_takes():
    assert qr_bill(header_with(issuer=f"{'Z' * 80}\n8400 Wil"), BOTH, INVOICE).creditor.name == "Z" * 70


def code_of(**changes):
    bill = qr_bill(header_with(), BOTH, INVOICE)
    vars(bill).update(changes)
    return bill


def test_only_a_code_that_a_bank_would_take_is_a_transfer():
    read = qr_check._transfer
    assert read(code_of().qr_data(), 1) == ScannedTransfer(QR_IBAN, 2_666_400_000, QR_REFERENCE, "CHF", 1)
    assert read(code_of().qr_data().replace("\r", ""), 1) == read(code_of().qr_data(), 1)
    wrong_digit = QR_REFERENCE[:-1] + str((int(QR_REFERENCE[-1]) + 1) % 10)
    for changes in (
        {"account": IBAN},
        {"ref_type": "SCOR", "reference_number": REFERENCE},
        {"ref_type": "NON", "reference_number": ""},
        {"reference_number": wrong_digit},
        {"amount": ""},
        {"alt_procs": ["eBill/B/other@example.org"]},
    ):
        assert read(code_of(**changes).qr_data(), 1) is None, changes
    epc = f"BCD\n002\n1\nSCT\n\nSun\nAT611904300234573201\nEUR12.5\n\n{REFERENCE}"
    assert read(epc, 0) == ScannedTransfer("AT611904300234573201", 12_500_000, REFERENCE, "EUR", None)
    assert [read(text, 0) for text in ("https://example.org", epc + "\nmore", epc.replace("12.5", ""))] == [None] * 3


def test_the_scanner_finds_the_epcs_code_and_none_on_a_document_without_one():
    header = euros.header_in("en")
    invoice, credit = (scanned_transfers(pdf.document_pdf(header, euros.BOTH, one)) for one in euros.BOTH.documents)
    assert (invoice, credit) == ([(header.issuer.iban, 2_666_400_000, "RF18539007547034", "EUR", None)], [])


@pytest.mark.full
def test_a_forged_qr_bill_is_found(monkeypatch):
    header, other = header_with("en"), reference_for(QR_IBAN, payment_reference("I-2025-06-0002"))
    honest = as_svg(code_of(language="en"))
    for drawing, cause in (
        (as_svg(code_of(amount="2666.41")), "asks for 2,666.41 CHF"),
        (as_svg(code_of(currency="EUR")), "asks for 2,666.40 EUR"),
        (as_svg(code_of(account="CH4930808001234567890")), "account and reference"),
        (as_svg(code_of(reference_number=other)), "account and reference"),
        (honest.replace("2 666.40", "2 966.40", 1), "prints another"),
        (honest.replace("CH44 3199", "CH44 3198", 1), "prints another"),
        (honest.replace(grouped(QR_REFERENCE), grouped(other), 1), "prints another"),
    ):
        monkeypatch.setattr(pdf, "as_svg", lambda _, drawing=drawing: drawing)
        (problem,) = check_pdf(pdf.document_pdf(header, BOTH, INVOICE), BOTH.documents).problems
        assert cause in problem
    monkeypatch.undo()
    # Only one who knows the header and the reference can tell these.
    another = pdf.document_pdf(header, BOTH.model_copy(update={"payment_reference": "RF18539007547034"}), INVOICE)
    monkeypatch.setattr(pdf, "qr_bill", lambda *_: None)
    for made, cause in ((another, "and reference"), (pdf.document_pdf(header, BOTH, INVOICE), "lacks its code")):
        assert cause in check_pdf(made, BOTH.documents, header, "", REFERENCE).problems[0]


@pytest.mark.parametrize(
    ("version", "pages", "said"),
    [(1, 1, "8,1 % USt auf"), pytest.param(2, 2, "Gemeinschaft, Hochtarif", marks=pytest.mark.full)],
)
def test_a_stored_swiss_run_gives_the_documents_that_it_gave(tmp_path, version, pages, said):
    """The fixtures are frozen. Format 1 had neither Swiss words nor a QR-bill."""
    shutil.unpack_archive(Path(__file__).parent / "stored" / f"swiss-format-{version}.zip", tmp_path)
    (path,) = (tmp_path / "out").glob("I-*_flat.pdf")
    issued = path.read_bytes()
    path.unlink()
    assert main(["documents", str(tmp_path / "run"), "--out", str(tmp_path / "out")]) == 0
    assert text_of(path.read_bytes()) == text_of(issued) and said in text_of(issued)
    assert len(PdfReader(path).pages) == pages
    sets = RunDocuments.model_validate_json((tmp_path / "run" / "documents.json").read_bytes()).sets
    header = read_header((tmp_path / "header.json").read_text())
    assert header.format_version == version
    assert check_pdf(issued, sets[0].documents, header, "", sets[0].payment_reference).problems == []


@pytest.mark.full
def test_a_swiss_month_is_held_billed_checked_and_paid(tmp_path):
    """Each hour the house takes 1 kWh from the roof and 1 from the grid. 13 hours are high, and 11 low."""
    market = {"allocation": "proportional", "pricing": "fixed", "buy_price": windows(0.2, 0.1), "sell_price": 0.1}
    market |= {"no_worse_off": False, "shared_meter": "flat", "grid_payer": "community"}
    tariff = {"import_price": windows(0.3, 0.2), "export_price": 0.05, "fixed_charge": 9}
    keys = {"currency": "CHF", "market": market, "tariffs": {"flat": tariff}}
    with open_street(tmp_path, keys=keys, challenge_hours=0) as street:
        settings = {"country": "CH", "vat_percent": 8.1, "quiet_minutes": 0, "first_day": str(MONDAY), "language": "de"}
        street.operator("PATCH /v1/settings", ISSUER | settings)
        for member, address in {
            "bakery": "Markt 1\n8400 Winterthur",
            "house-01": "Weg 1",
            "roof": "Weg 2, 8400 Wil",
        }.items():
            street.operator(f"PATCH {of(member)}", {"address": address})
        street.clock.set(at(TUESDAY, 1))
        meter(street, MONDAY, {"bakery": 2000, "house-01": 2000, "roof": -2000})
        street.go(TUESDAY, 1)
        assert "house-01" not in [one["member"] for one in street.statements()]
        assert street.operator("GET /v1/documents/missing-details")["members"]["house-01"] == ["town"]
        street.operator(f"PATCH {of('house-01')}", {"address": "Weg 1\n8400 Winterthur", "email": "house@example.org"})
        street.go(TUESDAY, 2)
        statement = street.statements()[-1]
        (invoice,) = statement["documents"]
        assert [(one["band"], one["net_micro"] // 10_000) for one in invoice["lines"]] == [
            *(("high", 260), ("low", 110), ("high", 390), ("low", 220), ("standing", 300))
        ]
        made = street.operator.request("GET", f"{of('house-01')}/documents/{invoice['number']}").content
        (code,) = decoded(made)
        assert (code[3], code[18], code[27]) == (QR_IBAN, "13.84", "QRR")
        assert street.operator(f"POST {of('house-01')}/statements/{statement['number']}/check")["problems"] == []
        street.assert_books_agree()

        street.clock.set(at(date(2025, 7, 20)))
        with mail_server() as (mailbox, server):
            street.operator("PUT /v1/mail/server", server)
            delivered(street, "reminders")
        assert grouped(code[28]) in text_in(mailbox.to("house@example.org")[-1])

        def paid_into(iban, reference, **expected):
            content = camt(entry("13.84", text=reference, day="2025-07-01"), iban=iban).decode().replace("EUR", "CHF")
            content = content.replace("<Ustrd>", "<Strd><CdtrRefInf><Ref>").replace(
                "</Ustrd>", "</Ref></CdtrRefInf></Strd>"
            )
            street.operator("POST /v1/bank/statements", content=content.encode(), **expected)

        paid_into("CH9300762011623852957", "", status=422)
        paid_into("CH9300762011623852957", code[28])
        paid_into(IBAN, code[28])
        listed = street.operator(f"GET {of('house-01')}/documents")
        assert [(one["reference"], one["state"], one["open_micro"]) for one in listed] == [(code[28], "paid", 0)]
