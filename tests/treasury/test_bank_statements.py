import io
import os
import zipfile
from datetime import date, datetime
from pathlib import Path

import openpyxl
import pytest

from peerwatt.errors import InputError
from peerwatt_platform.bank.entries import fingerprints
from peerwatt_platform.bank.reader import read_statement
from tests.treasury.statements import IBANS, camt, details, entry

OWN = camt(
    entry("12.30", name="Müller & Söhne", iban=IBANS[0], text="RF18 0000 07"),
    entry("-6.50", details("-3.50", end_to_end="A"), details("-2.50", end_to_end="B")),
    entry("99.00", status="PDNG"),
    entry("-4.00", name="Roof", iban=IBANS[1], end_to_end="C", returned=True),
)


def cents(content):
    return [(str(e.day), e.amount_micro // 10_000) for e in read_statement(content, "bank").entries]


def test_statements_read_to_their_totals():
    """Entries, credits, debits, opening and closing balance, in cents. Banks' own files where they are at hand."""
    cases = [(OWN, (5, 1230, 1050, 10000, 10180))]
    if folder := os.environ.get("PEERWATT_BANK_STATEMENTS"):
        cases += [
            ((Path(folder) / "camt053_v2.xml").read_bytes(), (5, 100, 1100, 3306, 2306)),
            ((Path(folder) / "camt053_two_statements.xml").read_bytes(), (2, 885, 700, 1815, 2000)),
        ]
    for content, (count, *totals) in cases:
        read = read_statement(content, "bank.xml")
        assert len(read.entries) == count
        sums = [read.credits_micro, read.debits_micro, read.opening_micro, read.closing_micro]
        assert sums == [10_000 * total for total in totals]


def test_a_batch_is_split_and_what_it_leaves_unexplained_is_kept():
    paid, first, second, fee, returned = read_statement(OWN, "bank.xml").entries
    assert (paid.name, paid.iban, paid.text, paid.end_to_end_id) == ("Müller & Söhne", IBANS[0], "RF18 0000 07", "")
    assert [(e.end_to_end_id, e.amount_micro) for e in (first, second, fee)] == [
        ("A", -3_500_000),
        ("B", -2_500_000),
        ("", -500_000),
    ]
    assert (returned.name, returned.iban) == ("Roof", IBANS[1])


@pytest.mark.parametrize(
    "text",
    [
        "Umsätze;\n\nBuchungstag;Valuta;Verwendungszweck;Betrag;Währung\n"
        "01.07.25;03.07.25;a;1.234,50;EUR\n02.07.25;03.07.25;b;-7,00;EUR\n;;Endsaldo;1.227,50;EUR\n",
        "Buchungstag;Umsatz;Soll/Haben;Info\n01.07.2025;1234,5;H;\n02.07.2025;7;S;\n03.07.2025;5;S;Umsatz vorgemerkt\n",
        "Date;Libellé;Débit euros;Crédit euros\n01/07/2025;a;;1 234,50\n02/07/2025;b;7,00;\n",
        'Date,Description,Amount\n2025-07-01,a,"€1,234.50"\n2 Jul 2025,b,-€7.00\n',
        '01.07.2025;"a";01.07.2025;1234,50;EUR;x\n02.07.2025;"b";02.07.2025;-7,00;EUR;x\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_banks_tables(text, encoding):
    assert cents(text.encode(encoding)) == [("2025-07-01", 123450), ("2025-07-02", -700)]


def test_a_workbook_and_an_archive():
    book, saved, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["Datum", "Betrag"], [datetime(2025, 7, 1), 1234.5], [date(2025, 7, 2), -7]):
        book.active.append(row)
    book.save(saved)
    assert cents(saved.getvalue()) == [("2025-07-01", 123450), ("2025-07-02", -700)]
    with zipfile.ZipFile(packed, "w") as archive:
        for name, amount in (("1.xml", "1.00"), ("1 (copy).xml", "1.00"), ("2.xml", "2.00")):
            archive.writestr(name, camt(entry(amount)))
    assert cents(packed.getvalue()) == [("2025-07-21", 100), ("2025-07-21", 200)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (camt(entry("1.00"), closing="102.00"), "statement '7': its entries sum to 1.00, but its balance goes from"),
        (camt(entry("1.00", day="2025-02-30")), "entry 1: '2025-02-30' is not a date"),
        (OWN[:-40], "not well-formed"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "document type"),
        (b"<Document/>", "no camt.053"),
        (b"%PDF-1.7", "is a PDF"),
        (b"", "no bank statement"),
        (b"Date,Amount\n01/07/2025,5.00\n", "row 2: '01/07/2025' may be 2025-01-07 or 2025-07-01"),
        (b"Datum;Betrag\n01.07.2025;1.234\n", "row 2: '1.234' may be"),
        (b"Datum;Betrag\n01.07.2025;5,00\n02.07.2025;five\n", "row 3: 'five' is not an amount"),
        (b"Datum;Betrag\n01.07.2025;5,00\n;3,00\n", "row 3: '' is not a date"),
        (b"Datum;Betrag\n01.07.2025;0,005\n", "row 2: '0,005' is not an amount in whole cents"),
        (b"Date;Amount;Currency\n2025-07-01;1;EUR\n2025-07-01;1;CHF\n", "mixes the currencies CHF, EUR"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(content, message):
    with pytest.raises(InputError, match=f"^bank.*{message}"):
        read_statement(content, "bank")


def test_equal_entries_stay_apart_and_keep_their_ids_in_a_longer_export():
    twice = [entry("5.00", text="fee"), entry("5.00", text="fee")]
    short, long = (fingerprints(read_statement(camt(*e), "b").entries) for e in (twice, [entry("1.00"), *twice]))
    assert len(set(short)) == 2
    assert long[1:] == short
