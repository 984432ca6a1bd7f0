"""Every figure and date of a PDF, an e-invoice and the journal, in the place where it must stand."""

from datetime import date

from lxml import etree

from peerwatt.billing.documents import VatAmount, VatRate
from peerwatt_platform.bank.open_items import Item
from peerwatt_platform.documents.e_invoice import e_invoice
from peerwatt_platform.documents.journal import document_entries, item_entry, journal_csv, line_entry
from peerwatt_platform.documents.pdf import document_pdf
from peerwatt_platform.labels import ENGLISH
from tests.treasury.e_invoices import text_of
from tests.treasury.test_documents import FARM, OUTSIDE, POINT, REVERSE, STANDARD, document, issued, line, sale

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
    assert ";8,125" in journal_csv(entries, "EUR", 2, "de").decode()
