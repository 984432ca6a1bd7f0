"""Every figure and date of a PDF, an e-invoice and the journal, in the place where it must stand."""

import json
import re
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest
from lxml import etree
from segno.helpers import make_epc_qr

from peerwatt.billing.documents import VatAmount, VatRate
from peerwatt.errors import InputError
from peerwatt_platform.bank.open_items import Item
from peerwatt_platform.documents.e_invoice import e_invoice
from peerwatt_platform.documents.header import payable_micro, read_header
from peerwatt_platform.documents.journal import document_entries, item_entry, journal_csv, line_entry
from peerwatt_platform.documents.pdf import _content, document_pdf, qr_code
from peerwatt_platform.documents.wording import payment_sentence, period_name, unit_price
from peerwatt_platform.labels import ENGLISH
from tests.treasury.e_invoices import text_of
from tests.treasury.statements import IBANS, OWN_IBAN
from tests.treasury.test_documents import (
    FARM,
    INVOICE,
    MANDATE,
    NONE,
    OUTSIDE,
    POINT,
    REVERSE,
    STANDARD,
    document,
    issued,
    line,
    sale,
)

REDUCED = VatRate(treatment="standard", percent=8.125)
# At 20 %: 11.06 + 2.00 − 1.00 + 1.00 = 13.06, which bear 2.61. May's 1.10 at 8.125 % bear 0.09.
BUSY = document(
    "invoice",
    line("bought", 1106, STANDARD, 100_501, 110_001),
    line("fee", 200, STANDARD, 1000, 24_000_000, name="Dues", unit="month", price_per=12),
    line("fee", -100, STANDARD, 2500, -400_000, name="Discount", unit="item"),
    line("grid", 100, STANDARD, 6000),
    line("bought", 110, REDUCED, 10_000, 110_000, period="2025-05"),
    line("compensation", -500, OUTSIDE),
).model_copy(
    update={
        "vat_amounts": (
            VatAmount(period="2025-06", rate=STANDARD, base_micro=13_060_000, vat_micro=2_610_000),
            VatAmount(period="2025-06", rate=OUTSIDE, base_micro=-5_000_000, vat_micro=0),
            VatAmount(period="2025-05", rate=REDUCED, base_micro=1_100_000, vat_micro=90_000),
        )
    }
)
FIRST_RELEASE = ("bought", -3_000_000), ("sold", 1_000_000), ("vat", -400_000), ("guarantee", 125_000)


def borne(one, amount_micro):
    return one.model_copy(
        update={"vat_amounts": (one.vat_amounts[0].model_copy(update={"borne_micro": amount_micro}),)}
    )


def fields(xml, section):
    """Each part of a section on one line, as the attributes and the text of each of its fields."""
    return [
        " | ".join(" ".join([*one.attrib.values(), *one.text.split()]) for one in part.iter() if not len(one))
        for part in etree.fromstring(xml).iterfind(f".//{{*}}{section}")
    ]


def test_a_pdf_prints_each_figure_in_its_place():
    text = text_of(document_pdf(*issued(BUSY, sale(FARM, 59)), BUSY))
    assert text[text.index("Number I-") :] == (
        "Number I-2025-06-0002 Date 4 July 2025 Due 18 July 2025 Member m-7 Your VAT number ATU13585627 "
        f"Invoice Period 1 June 2025 – 30 June 2025 Metering points {POINT} "
        "Item Quantity Unit price (EUR) VAT Net (EUR) "
        "Bought from neighbours 100.501 kWh 0.110001 20 % 11.06 "
        "Dues 1 mo. 24.00 / year 20 % 2.00 "
        "Discount 2.5 × −0.40 20 % −1.00 "
        "Electricity from the grid, passed on 6.000 kWh Ø 0.1667 20 % 1.00 "
        "Bought from neighbours, correction for May 2025 10.000 kWh 0.11 8.125 % 1.10 "
        "Outage compensation – −5.00 "
        "Net 9.16 EUR 20 % VAT on 13.06 EUR 2.61 EUR 8.125 % VAT on 1.10 EUR 0.09 EUR Total 11.86 EUR "
        "Compensation and shares of a result are no supply, and bear no VAT. "
        "Ø: the price varied, and this is its average. "
        "Payment Invoice I-2025-06-0002 11.86 EUR Self-billed credit note S-2025-06-0002 −5.09 EUR You pay 6.77 EUR "
        "Please transfer 6.77 EUR by 18 July 2025, with the reference RF18 5390 0754 7034. "
        "Payee Sonnenstrom Verein IBAN AT61 1904 3002 3457 3201 Reference RF18 5390 0754 7034 "
        "Scan with your banking app Invoice I-2025-06-0002 1 / 1"
    )


def test_an_e_invoice_holds_each_figure_in_its_place():
    xml = e_invoice(*issued(BUSY, sale(FARM, 59)), BUSY)
    assert fields(xml, "IssueDateTime") + fields(xml, "OccurrenceDateTime") == ["102 20250704", "102 20250630"]
    assert fields(xml, "IncludedSupplyChainTradeLineItem") == [
        "1 | Bought from neighbours | 0.110001 | KWH 100.501 | VAT | S | 20 | 11.06",
        "2 | Dues | 24.000000 | MON 12 | MON 1.000 | VAT | S | 20 | 2.00",
        "3 | Discount | 0.400000 | C62 -2.500 | VAT | S | 20 | -1.00",
        "4 | Electricity from the grid, passed on | 0.166667 | KWH 6.000 | VAT | S | 20 | 1.00",
        "5 | Bought from neighbours, correction for May 2025 | 0.110000 | KWH 10.000 | VAT | S | 8.125 | 1.10",
        "6 | Outage compensation | 5.00 | C62 -1 | VAT | E | 0 | -5.00",
    ]
    assert fields(xml, "ApplicableHeaderTradeAgreement/{*}*") == [
        "Sonnenstrom | Sonnenstrom Verein | 4020 | Hauptplatz 1 | Linz | AT | VA ATU12345675",
        "m-7 | Tischlerei am Bach | 4020 | Bachweg 2 | Linz | AT | VA ATU13585627",
    ]
    assert fields(xml, "ApplicableHeaderTradeSettlement/{*}*") == [
        "RF18539007547034",
        "EUR",
        "58 | AT611904300234573201 | Sonnenstrom Verein",
        "2.61 | VAT | 13.06 | S | 20",
        "0.09 | VAT | 1.10 | S | 8.125",
        "0.00 | VAT | Compensation and shares of a result are no supply, and bear no VAT. | -5.00 | E | 0",
        "102 20250601 | 102 20250630",
        "Please transfer 6.77 EUR by 18 July 2025, with the reference RF18 5390 0754 7034. | 102 20250718",
        "9.16 | 9.16 | EUR 2.70 | 11.86 | 5.09 | 6.77",
    ]


def test_the_journal_books_each_figure_to_its_account():
    day = date(2025, 7, 4)
    entries = [
        *document_entries(ENGLISH, BUSY, day, "Bach"),
        *document_entries(ENGLISH, borne(sale(FARM, 59), 590_000), day, "Bach"),
        *document_entries(ENGLISH, borne(sale(REVERSE), 900_000), day, "Bach"),
        *(line_entry(date(2025, 7, 1), "7", "m-7", "Bach", kind, kind, micro) for kind, micro in FIRST_RELEASE),
        item_entry(ENGLISH, Item("cash", "payment", date(2025, 7, 5), -1, day), "m-7", "Bach"),
    ]
    old, invoice, sold = "2025-07-01,7,m-7,Bach", *(f"2025-07-04,{one}-2025-06-0002,m-7,Bach" for one in "IS")
    assert journal_csv(entries, "EUR", 2, "en").decode("utf-8-sig").split("\r\n")[1:] == [
        f"{old},bought,members,sales,3.00,EUR,,",
        f"{old},sold,purchases,members,1.00,EUR,,",
        f"{old},vat,members,output_vat,0.40,EUR,,",
        f"{old},guarantee,other,members,0.125,EUR,,",
        f"{invoice},Bought from neighbours,members,sales,11.06,EUR,standard,20",
        f"{invoice},Dues,members,sales,2.00,EUR,standard,20",
        f"{invoice},Discount,sales,members,1.00,EUR,standard,20",
        f'{invoice},"Electricity from the grid, passed on",members,sales,1.00,EUR,standard,20',
        f'{invoice},"Bought from neighbours, correction for May 2025",members,sales,1.10,EUR,standard,8.125',
        f"{invoice},Outage compensation,other,members,5.00,EUR,outside,0",
        f"{invoice},VAT,members,output_vat,2.61,EUR,standard,20",
        f"{invoice},VAT,members,output_vat,0.09,EUR,standard,8.125",
        f"{sold},Sold to neighbours,purchases,members,4.50,EUR,flat-rate,13",
        f"{sold},VAT,purchases,members,0.59,EUR,flat-rate,13",
        f"{sold},Sold to neighbours,purchases,members,4.50,EUR,reverse-charge,0",
        f"{sold},VAT,purchases,output_vat,0.90,EUR,reverse-charge,0",
        "2025-07-05,cash,m-7,Bach,Payment,bank,members,0.000001,EUR,,",
        "",
    ]
    assert ",members,bank,0.000001," in journal_csv([replace(entries[-1], amount_micro=1)], "EUR", 2, "en").decode()
    assert journal_csv([], "EUR", 2, "de", headings="de").decode("utf-8-sig").startswith("Datum;Beleg;Mitglied;")
    assert ";8,125" in journal_csv(entries, "EUR", 2, "de").decode()


@pytest.mark.parametrize(
    ("documents", "member", "method", "means"),
    [
        ((INVOICE,), MANDATE, "direct_debit", f"59 | {IBANS[0]}"),
        (
            (INVOICE,),
            {"mandate": {"id": "M-1", "signed": date(2025, 7, 5)}},
            "transfer",
            f"58 | {OWN_IBAN} | Sonnenstrom Verein",
        ),
        (
            (INVOICE.model_copy(update={"currency": "CHF"}),),
            MANDATE,
            "transfer",
            f"30 | {OWN_IBAN} | Sonnenstrom Verein",
        ),
        ((sale(FARM, 59),), MANDATE, "payout", f"58 | {IBANS[0]} | Tischlerei am Bach"),
        ((sale(NONE), document("invoice", line("fee", 450, NONE))), MANDATE, "none", "97"),
    ],
)
def test_the_money_goes_to_the_right_account_in_the_right_way(documents, member, method, means):
    header, made = issued(*documents, member=member)
    assert (header.method, header.due) == (method, date(2025, 7, 18))
    assert fields(e_invoice(header, made, documents[0]), "SpecifiedTradeSettlementPaymentMeans") == [means]


def test_thousandths_of_a_euro_get_no_debit_and_no_e_invoice():
    one = INVOICE.model_copy(update={"currency_decimals": 3})
    header, made = issued(one, member=MANDATE)
    assert (header.method, e_invoice(header, made, one)) == ("transfer", None)


def test_the_vat_of_a_correction_that_rides_along_is_added_to_that_of_its_rate():
    rider = VatAmount(period="2025-05", rate=STANDARD, base_micro=500_000, vat_micro=100_000)
    lines = (*INVOICE.lines, line("bought", 50, STANDARD, period="2025-05"))
    one = INVOICE.model_copy(update={"lines": lines, "vat_amounts": (*INVOICE.vat_amounts, rider)})
    assert fields(e_invoice(*issued(one), one), "ApplicableHeaderTradeSettlement/{*}ApplicableTradeTax") == [
        "2.71 | VAT | 13.56 | S | 20"
    ]


def test_a_correction_that_comes_to_nothing_and_energy_that_is_free_keep_their_signs():
    lines = line("bought", -110, NONE, -10_000, 110_000), line("bought", 110, NONE), line("bought", 0, NONE, 5000, 0)
    one = document("invoice", *lines, corrects="I-2025-06-0001")
    xml = e_invoice(*issued(one), one)
    assert fields(xml, "ExchangedDocument/{*}TypeCode") == ["380"]
    assert fields(xml, "BilledQuantity") == ["KWH -10.000", "C62 1", "KWH 5.000"]


@pytest.mark.parametrize(
    ("one", "keys", "told"),
    [
        (
            sale(FARM, 59),
            {"offset_micro": 90_000},
            "We transfer 5.00 EUR to your account DE89 … 3000 in the days after 18 July 2025.",
        ),
        (
            sale(FARM, 59),
            {"offset_micro": 5_090_000, "offset_against": ("A", "B")},
            "offset 5.09 EUR against A, B. Nothing is left to transfer.",
        ),
        (INVOICE, {"offset_micro": 15_670_000}, "of your account. There is nothing to pay."),
        (
            INVOICE,
            {"offset_micro": 15_670_000, "arrears_micro": 1_000_000},
            "An earlier debt of 1.00 EUR is added. We collect 1.00 EUR",
        ),
        (
            INVOICE,
            {},
            "We collect 15.67 EUR by SEPA direct debit from your account DE89 … 3000, on 18 July 2025 at the earliest "
            "(mandate M-1, creditor id DE98ZZZ09999999999).",
        ),
    ],
)
def test_the_sentence_names_the_amount_the_account_and_the_day(one, keys, told):
    header, made = issued(one, member=MANDATE)
    assert told in " ".join(payment_sentence(ENGLISH, header.model_copy(update=keys), made).split())


def test_a_stored_header_opens_as_it_was_unless_it_is_newer():
    header, _ = issued(INVOICE, issuer={"issuer": "Verein, Hauptplatz 1, 4020 Linz"})
    assert read_header(header.model_dump_json()) == header
    assert (header.issuer.name, header.issuer.address) == ("Verein", ("Hauptplatz 1", "4020 Linz"))
    with pytest.raises(InputError, match="newer than this release"):
        read_header(header.model_copy(update={"format_version": 3}).model_dump_json())


@pytest.mark.parametrize(
    ("vat_id", "timezone", "country"),
    [("EL094259216", "Europe/Vienna", "GR"), ("", "Europe/Berlin", "DE"), ("", "Europe/Kyiv", "UA"), ("", "UTC", "AT")],
)
def test_the_country_follows_from_the_vat_number_the_time_zone_or_the_iban(vat_id, timezone, country):
    assert issued(INVOICE, issuer={"vat_id": vat_id}, timezone=timezone)[0].country == country


def printed(*documents, header=(), **parties):
    """What the template is given for the first document, with each table's cells in a row."""
    made = issued(*documents, **parties)
    content = _content(made[0].model_copy(update=dict(header)), made[1], documents[0])
    return {
        key: re.sub(r"[\[\]\"]|,(?= [\"\[])", "", json.dumps(part, ensure_ascii=False)).replace("\xa0", " ")
        for key, part in content.items()
    }


def test_a_correction_in_thousandths_prints_all_its_digits():
    """1.005 less were sold, at 7.8125 % VAT, which is 0.079. Of those 1.084, 0.001 is offset."""
    rate = VatRate(treatment="flat-rate", percent=7.8125)
    less = line("sold", 0, rate, -3000, unit="kWh").model_copy(update={"net_micro": -1_005_000})
    vat = VatAmount(period="2025-06", rate=rate, base_micro=-1_005_000, vat_micro=-79_000)
    one = document("self_billed", less, currency="TND", currency_decimals=3, corrects="S-1", estimated_intervals=2)
    one = one.model_copy(update={"vat_amounts": (vat,)})
    assert printed(one, header={"offset_micro": 1000}, member={"tax_number": "21/815"}) == {
        "language": "en",
        "title": "Correction of a self-billed credit note",
        "number": "S-2025-06-0002",
        "date": "2025-07-04",
        "issuer": "Sonnenstrom Verein Hauptplatz 1 4020 Linz VAT number ATU12345675",
        "member": "Tischlerei am Bach Bachweg 2, 4020 Linz",
        "facts": "Number S-2025-06-0002 Date 4 July 2025 Due 18 July 2025 Member m-7 Your VAT number ATU13585627 "
        "Tax number 21/815",
        "subject": f"Period 1 June 2025 – 30 June 2025 Metering points {POINT}",
        "headings": "Item Quantity Unit price (TND) VAT Net (TND)",
        "rows": "Sold to neighbours −3.000 kWh Ø 0.335 7.8125 % −1.005",
        "sums": "Net −1.005 TND 7.8125 % VAT on −1.005 TND −0.079 TND Total −1.084 TND",
        "remarks": "Self-billing: Sonnenstrom Verein issues this document on your behalf, for what you supplied. "
        "This document corrects S-1, and shows only the differences. VAT is charged at the supplier's own rate. "
        "2 of your meter readings are estimates. If measured readings change the amount, a correction follows. "
        "Ø: the price varied, and this is its average.",
        "payment": "Payment",
        "offset": "Correction of a self-billed credit note S-2025-06-0002 1.084 TND "
        "Offset −0.001 TND You pay 1.083 TND",
        "instruction": "We have offset 0.001 TND against the earlier balance of your account. "
        "Please transfer 1.083 TND by 18 July 2025, with the reference RF18 5390 0754 7034.",
        "account": "Payee Sonnenstrom Verein IBAN AT61 1904 3002 3457 3201 Reference RF18 5390 0754 7034",
        "scan": "Scan with your banking app",
        "note": "",
    }


def test_each_row_prints_its_quantity_price_and_rate():
    assert printed(BUSY)["rows"] == (
        "Bought from neighbours 100.501 kWh 0.110001 20 % 11.06 Dues 1 mo. 24.00 / year 20 % 2.00 "
        "Discount 2.5 × −0.40 20 % −1.00 Electricity from the grid, passed on 6.000 kWh Ø 0.1667 20 % 1.00 "
        "Bought from neighbours, correction for May 2025 10.000 kWh 0.11 8.125 % 1.10 Outage compensation   – −5.00"
    )
    pack = line("fee", 0, STANDARD, 1125, 10_000, name="Stamps", unit="item", price_per=10)
    small = printed(document("invoice", pack))
    assert small["rows"] == "Stamps 1.125 × 0.01 / 10 20 % 0.00"
    assert small["sums"] == "Net 0.00 EUR 20 % VAT on 0.00 EUR 0.00 EUR Total 0.00 EUR"


def test_the_payment_box_adds_up_in_the_direction_of_the_payment():
    sold = printed(sale(REVERSE))
    assert (sold["sums"], sold["offset"], sold["account"]) == ("Total 4.50 EUR", "", "Reference RF18 5390 0754 7034")
    fee = document("invoice", line("fee", 200, NONE))
    assert printed(fee, sale(NONE))["offset"] == (
        "Self-billed credit note S-2025-06-0002 4.50 EUR Invoice I-2025-06-0002 −2.00 EUR You get 2.50 EUR"
    )
    even = printed(fee, document("self_billed", line("sold", 200, NONE)))
    assert (even["offset"][:32], even["account"], "Due" in even["facts"]) == (
        "Invoice I-2025-06-0002 2.00 EUR ",
        "",
        False,
    )
    debit = printed(INVOICE, header={"arrears_micro": 42_500_000}, member=MANDATE)
    assert debit["offset"] == "Invoice I-2025-06-0002 15.67 EUR Earlier debt 42.50 EUR You pay 58.17 EUR"


@pytest.mark.parametrize(
    ("amount_micro", "coded"),
    [(1_050_000, "1.05"), (999_999_999_990_000, "999999999.99"), (10**15, None), (1_005_000, None)],
)
def test_a_qr_code_holds_whole_cents_up_to_its_limit(amount_micro, coded):
    one = document("invoice", line("fee", 0, NONE).model_copy(update={"net_micro": amount_micro}))
    expected = coded and make_epc_qr("Sonnenstrom Verein", OWN_IBAN, coded, reference="RF18539007547034")
    assert qr_code(*issued(one), one) == expected


def test_two_documents_that_both_ask_for_money_share_what_is_left():
    """Of 15.67 and 4.50, 1.00 is offset."""
    header, made = issued(INVOICE, sale(NONE, sign=-1, corrects="S-2025-06-0001"))
    header = header.model_copy(update={"offset_micro": 1_000_000})
    assert [payable_micro(header, made, one) for one in made.documents] == [15_670_000, -3_500_000]


def test_a_reverse_charge_names_the_buyers_vat_number_though_the_seller_has_none():
    xml = e_invoice(*issued(sale(REVERSE), member={"vat_id": ""}), sale(REVERSE))
    assert fields(xml, "BuyerTradeParty/{*}SpecifiedTaxRegistration") == ["VA ATU12345675"]


def test_an_average_price_is_for_as_many_units_as_an_agreed_one_and_rounds_half_up():
    assert unit_price(line("fee", 200, NONE, 1000, unit="month", price_per=12)) == 24
    assert unit_price(line("bought", 1, NONE, 160_000)) == Decimal("0.000063")
    assert unit_price(line("bought", 0, NONE, 0, unit="kWh")) is None


def test_a_quarter_goes_by_its_label_and_a_seller_without_an_account_is_told_the_amount():
    assert period_name(ENGLISH, "2025-Q2") == "2025-Q2"
    assert "We owe you 5.09\N{NO-BREAK SPACE}EUR" in payment_sentence(
        ENGLISH, *issued(sale(FARM, 59), member={"iban": ""})
    )
