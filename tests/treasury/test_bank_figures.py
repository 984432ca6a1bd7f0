"""Each amount and date that is read from a bank's file. Amounts are in cents, and days are of July 2025."""

import io
import zipfile
from datetime import date

import pytest

from peerwatt.errors import InputError
from peerwatt_platform.bank.camt import read_camt
from peerwatt_platform.bank.csv_statement import TableAnswers, TableQuestionError
from peerwatt_platform.bank.entries import BankStatement
from peerwatt_platform.bank.entry_text import charges_of, completed
from peerwatt_platform.bank.mt940_statement import read_mt940
from peerwatt_platform.bank.reader import TableReading, read_statement
from peerwatt_platform.bank.table_columns import assign_roles, find_layout
from tests.treasury.bank_files import CENT, D1, D2, D3, A, B, july, line
from tests.treasury.statements import IBANS, OWN_IBAN


def xml(**tags):
    """Underscores in a name nest its tags."""
    return "".join(
        "".join(f"<{tag}>" for tag in path) + str(text) + "".join(f"</{tag}>" for tag in reversed(path))
        for name, text in tags.items()
        for path in [name.split("_")]
    )


def amt(amount, tag="Amt", currency="EUR"):
    return f'<{tag} Ccy="{currency}">{amount}</{tag}>'


def signed(amount, currency="EUR"):
    return amt(amount.lstrip("-"), currency=currency) + xml(CdtDbtInd="DBIT" if amount[0] == "-" else "CRDT")


def booking(amount, *inside, day="<BookgDt><Dt>2025-07-02</Dt></BookgDt>", currency="EUR"):
    return xml(Ntry=signed(amount, currency) + day + "".join(inside))


def camt(*inside):
    text = xml(Document_BkToCstmrStmt_Stmt=xml(Acct=xml(Id_IBAN=OWN_IBAN, Ccy="CHF")) + "".join(inside))
    return read_camt(text, "file")[0]


def batch(*items, count=""):
    return xml(NtryDtls=xml(Btch_NbOfTxs=count) + "".join(xml(TxDtls=item) for item in items))


def charge(amount, included="true", currency="EUR"):
    return amt(amount, currency=currency) + xml(ChrgInclInd=included)


@pytest.mark.parametrize(
    ("inside", "cents"),
    [
        (xml(Chrgs=charge("3")), 300),
        (xml(Chrgs=charge("3", "0")), 0),
        (xml(Chrgs=amt("3", "TtlChrgsAndTaxAmt")), 300),
        (xml(Chrgs=amt("3", "TtlChrgsAndTaxAmt", "USD")), 0),
        (xml(Chrgs=amt("4", "TtlChrgsAndTaxAmt") + xml(Rcrd=charge("4", "false"))), 0),
        (xml(Chrgs=amt("4", "TtlChrgsAndTaxAmt") + charge("3")), 300),
        (xml(Chrgs=xml(Rcrd=charge("1")) + xml(Rcrd=charge("2")) + xml(Rcrd=charge("4", currency="USD"))), 300),
        (xml(AmtDtls_InstdAmt=amt("5.76"), Chrgs=charge("1")), 300),
        (xml(AmtDtls_InstdAmt="<Amt>5.76</Amt>"), 300),
        (xml(AmtDtls_InstdAmt='<Amt Ccy="EUR"/>'), 0),
    ],
)
def test_camt_gives_the_charges_within_an_amount(inside, cents):
    for place in (inside, batch(inside)):
        assert [entry.charges_micro for entry in camt(booking("-8.76", place)).entries] == [cents * CENT]


@pytest.mark.parametrize(
    ("inside", "is_return", "code"),
    [
        ("", False, ""),
        (xml(RvslInd="true"), True, ""),
        (xml(RvslInd="1"), True, ""),
        (xml(RtrInf=""), True, ""),
        (xml(BkTxCd_Prtry_Cd="NRTI+109"), True, "NRTI+109"),
        (xml(BkTxCd_Domn=xml(Cd="PMNT", Fmly=xml(Cd="IDDT", SubFmlyCd="UPDD"))), True, "PMNT/IDDT/UPDD"),
    ],
)
def test_camt_marks_a_return(inside, is_return, code):
    (entry,) = camt(booking("-1", inside, batch(""))).entries
    assert (entry.is_return, entry.transaction_code) == (is_return, code)


@pytest.mark.parametrize(
    ("amount", "inside", "expected"),
    [
        # Each entry's amount, charges, the size of its batch, and its id.
        ("5", batch(amt("2"), amt("3")), [(200, 0, 0, ""), (300, 0, 0, "")]),
        ("5", batch(signed("7"), signed("-2")), [(700, 0, 0, ""), (-200, 0, 0, "")]),
        ("5", batch(signed("5") + xml(Refs_EndToEndId="E"), count=3), [(500, 0, 3, "E")]),
        ("5", batch(xml(Refs_EndToEndId="E", Chrgs=charge("1")), count=3), [(500, 100, 3, "E")]),
        ("5", batch(signed("2") + xml(Refs_EndToEndId="E"), count=3), [(200, 0, 0, "E"), (300, 0, 2, "")]),
        ("5", batch(signed("2") + xml(Chrgs=charge("1")), signed("3")), [(200, 100, 0, ""), (300, 0, 0, "")]),
        ("5", batch(signed("5"), ""), [(500, 0, 0, "")]),
        ("5", batch(xml(Refs_EndToEndId="E"), ""), [(500, 0, 2, "")]),
        ("5", batch(count=1), [(500, 0, 0, "")]),
        ("6", batch(amt("2"), amt("3")), [(200, 0, 0, ""), (300, 0, 0, ""), (100, 0, 0, "")]),
        (
            "-8",
            xml(Chrgs=charge("1")) + batch(amt("2"), amt("3")),
            [(-200, 0, 0, ""), (-300, 0, 0, ""), (-300, 300, 0, "")],
        ),
    ],
)
def test_camt_splits_a_batch_and_keeps_what_is_left(amount, inside, expected):
    entries = camt(booking(amount, inside)).entries
    assert [(e.amount_micro / CENT, e.charges_micro / CENT, e.batch_size, e.end_to_end_id) for e in entries] == expected


def test_camt_takes_the_fee_for_returns_for_no_return():
    entries = camt(booking("-8", xml(RvslInd="true"), batch(amt("2"), amt("3")))).entries
    assert [entry.is_return for entry in entries] == [True, True, False]


@pytest.mark.parametrize("tag", ["PmtInfId", "MsgId"])
def test_camt_gives_dates_ids_and_balances(tag):
    days = xml(BookgDt_DtTm="2025-07-02T23:30:00+02:00", ValDt_Dt="2025-07-03")
    words = xml(AddtlNtryInf=OWN_IBAN, AcctSvcrRef="B", NtryDtls_Btch=xml(**{tag: "F"}))
    balances = (xml(Bal=xml(Tp_CdOrPrtry_Cd=code) + signed(own)) for code, own in (("PRCD", "-1"), ("CLBD", "4")))
    entry = line(2, 500, value_day=july(3), text=OWN_IBAN, bank_reference="B", batch_id="F")
    read = camt(*balances, booking("5", words, day=days), booking("9", xml(Sts="PDNG")))
    assert read == BankStatement("camt.053", (entry,), OWN_IBAN, "EUR", -100 * CENT, 400 * CENT)
    assert camt() == BankStatement("camt.053", (), OWN_IBAN, "CHF")
    assert camt(booking("5").replace(' Ccy="EUR"', "")).currency == "CHF"
    with pytest.raises(InputError):
        camt(booking("5"), booking("5", currency="USD"))


def test_camt_never_takes_the_own_account_for_the_payers():
    item = xml(RmtInf_Ustrd=OWN_IBAN)
    bookings = [booking("5", inside) for inside in (batch(item), batch(item, count=2), batch(item + amt("5"), ""))]
    assert [entry.iban for entry in camt(*bookings).entries] == [""] * 3


def table(text, **answers):
    return read_statement(text.encode(), "file", TableReading(TableAnswers(**answers)))


def rows(text, **answers):
    return [(entry.day, entry.amount_micro / CENT) for entry in table(text, **answers).entries]


HEAD = "Buchungstag;Name;IBAN;Verwendungszweck;Saldo;Einzelbetrag;Betrag\n01.07.2025;A;;x;;;1,00\n"


@pytest.mark.parametrize(
    ("more", "cents"),
    [
        ("02.07.2025;;;x;9,00;;", []),
        ("02.07.2025;;;x;;9,00;", []),
        ("02.07.2025;;;;;;", []),
        ("02.07.2025;;;Saldo neu;;;", []),
        ("02.07.2025;;;Summe;;;2,00", []),
        ("02.07.2025;Summe;;;;;2,00", []),
        ("02.07.2025;B;;Summe;;;2,00", [200]),
        (f"02.07.2025;;{IBANS[0]};Summe;;;2,00", [200]),
        ("02.07.2025;;;x;;;5,00\n;;;a;;2,00;\n;;;b;;3,00;", [200, 300]),
        ("02.07.2025;;;x;;;-5,00\n;;;a;;2,00;\n;;;b;;-3,00;", [-200, -300]),
        ("02.07.2025;;;x;;;5,00\n;;;a;;2,00;", [500]),
        ("02.07.2025;;;x;;;5,00\n;;;a;;5,00;\n;;;b;;0,00;", [500, 0]),
        ("02.07.2025;;;x;;;999999999,99", [99_999_999_999]),
    ],
)
def test_a_tables_sums_are_left_out_and_its_batches_split(more, cents):
    assert rows(HEAD + more) == [(july(1), 100), *((july(2), own) for own in cents)]


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "02.07.2025;;;x;;;",
        HEAD + "02.07.2025;;;x;;;1000000000,00",
        HEAD + "02.07.2025;;;x;;;1,0001",
        HEAD + "02.07.2025;;;x;;;many",
        "Buchungstag;Text;Soll;Haben\n01.07.2025;x;1,00;\n02.07.2025;x;;",
        "Buchungstag;Soll;Haben\n01.07.2025;1,00 EUR;\n02.07.2025;;1,00 CHF",
        "Buchungstag;Soll;Haben\n01.07.2025;1,00;\n;;1,00",
        "Buchungstag;Soll;Haben\n01.07.2025;1,00;\n;1,00;",
        "Buchungstag;Betrag\n01.07.2025;1,00 EUR\n02.07.2025;1,00 CHF",
        f"Auftragskonto;Buchungstag;Betrag\n{OWN_IBAN};01.07.2025;1,00\n{IBANS[0]};02.07.2025;1,00",
    ],
)
def test_a_table_that_is_wrong_is_refused_without_a_question(text):
    with pytest.raises(InputError) as refused:
        table(text)
    assert not isinstance(refused.value, TableQuestionError)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date;Amount;Balance\n2025-07-01;1.234;5,00", [(1, 123_400)]),
        ("Date;Amount;Balance\n2025-07-01;1,234;5.00", [(1, 123_400)]),
        ("Date;Credit;Debit\n01/07/2025;1,00;", [(1, 100)]),
        ("Date;Credit;Debit\n01/07/2025;;1,00", [(1, -100)]),
        ("Date;Amount\n01/07/2025;- 1.00 €", [(1, -100)]),
        ("Date;Amount\n2025-07-01;1,00 kr", [(1, 100)]),
        ("Date;Amount;Currency\n01/07/2025;1.00;EUR", [(1, 100)]),
        ("Valutadatum;Betrag\n01.07.2025;1,00", [(1, 100)]),
        ("Date;Amount;Credit;Debit\n2025-07-01;1.00;;\n2025-07-02;-2.00;;3.00", [(1, 100), (2, -200)]),
        ("Date;Amount;Credit;Debit\n2025-07-01;1.00;3.00;4.00\n2025-07-02;2.00;3.00;", [(1, 100), (2, 200)]),
        ("Date;Amount;Credit;Debit\n2025-07-01;9.00;1.00;\n2025-07-02;;;2.00", [(1, 100), (2, -200)]),
        ("Date;Amount;Credit;Debit\n2025-07-01;9.00;;1.00\n2025-07-02;;;2.00", [(1, -100), (2, -200)]),
        ("Datum;Betrag;Xy\n01.07.2025;1,00;S\n02.07.2025;2,00;S", [(1, -100), (2, -200)]),
        ("Datum;Betrag;Xy;Yz\n01.07.2025;1,00;S;a\n02.07.2025;2,00;H;b", [(1, -100), (2, 200)]),
        ("Datum;Betrag;Xy;Yz\n01.07.2025;1,00;S;H\n02.07.2025;2,00;H;H", [(1, -100), (2, 200)]),
        ("Datum;Betrag;Xy\n01.07.2025;-1,00;H\n02.07.2025;2,00;S", [(1, -100), (2, 200)]),
        ("Datum;Betrag;Umsatzart\n01.07.2025;1,00;Lastschrift", [(1, 100)]),
        ("Datum;Betrag;Umsatzart\n01.07.2025;1,00;Ausgang", [(1, -100)]),
        ("Datum;Betrag;Umsatzart\n01.07.2025;1,00;a\n02.07.2025;2,00;b", [(1, 100), (2, 200)]),
        ("Datum;Betrag;Xy\n01.07.2025;1,00;abcdefghijk\n02.07.2025;2,00;b", [(1, 100), (2, 200)]),
        ("01.07.2025;1,00;17\n02.07.2025;2,00;25", [(1, 100), (2, 200)]),
        ("01.07.2025;;1,00\n02.07.2025;-2,00;", [(1, 100), (2, -200)]),
        # A balance after each amount or before it, newest first or last, in whole units or tenths.
        ("01.07.2025;11,5;1,50\n02.07.2025;9;-2,5\n03.07.2025;10,01;1,01", [(1, 150), (2, -250), (3, 101)]),
        ("03.07.2025;1,01;10,01\n02.07.2025;-2,5;9\n01.07.2025;1,50;11,5", [(3, 101), (2, -250), (1, 150)]),
        ("01.07.2025;1,00;-2,00\n02.07.2025;5,00;3,00", [(1, 100), (2, 500)]),
        ("Tag;Xy;Saldo\n01.07.2025;1,00;5,00\n02.07.2025;3,00;8,00", [(1, 100), (2, 300)]),
        ("Stand;30.06.2025;9,00\n01.07.2025;a 1;1,00\n02.07.2025;b 2;2,00", [(1, 100), (2, 200)]),
    ],
)
def test_a_tables_own_evidence_gives_its_days_and_signs(text, expected):
    assert rows(text) == [(july(day), cents) for day, cents in expected]


@pytest.mark.parametrize(
    ("text", "setting"),
    [
        ("Date;Amount\n2025-07-01;1.234", "decimal"),
        ("Datum;Betrag;Xy\n01.07.2025;1,00;abcdefghij\n02.07.2025;2,00;b", "columns"),
        ("Xa;Xb;Betrag\n01.07.2025;02.07.2025;1,00", "columns"),
        ("Datum;Xy\n01.07.2025;1,00", "columns"),
        ("Datum;Haben\n01.07.2025;1,00", "columns"),
        ("01.07.2025;1,00;7,00\n02.07.2025;2,00;4,00", "columns"),
        ("01.07.2025;1,00;\n02.07.2025;;4,00", "columns"),
        ("01.07.2025;-1,00;\n02.07.2025;;-4,00", "columns"),
        ("01.07.2025;1,00;-7,00\n02.07.2025;2,00;-4,00", "columns"),
        ("01.07.2025;0,00;7,00\n02.07.2025;0,00;7,00", "columns"),
    ],
)
def test_a_table_without_evidence_asks(text, setting):
    with pytest.raises(TableQuestionError) as asked:
        table(text)
    assert asked.value.setting == setting


def test_answers_count_before_headings():
    text = "Buchungstag;Xy;Betrag;Soll;Haben;Ya;Yb\n01.07.2025;02.07.2025;1,00;2,00;5,00;7,00;11,00"
    assert rows(text, columns={"Xy": "day", "Ya": "amount"}) == [(july(2), 700)]
    assert rows(text, columns={"Ya": "credit", "Yb": "debit"}) == [(july(1), -400)]
    assert rows(text, columns={"Betrag": "ignore"}) == [(july(1), 300)]


def test_a_table_gives_value_days_currencies_fees_and_charges():
    read = table("01.07.2025;02.07.2025;03.07.2025;1,00;EUR;x")
    assert (read.entries[0].day, read.entries[0].value_day, read.currency) == (july(1), july(2), "EUR")
    assert table("Datum;Valuta;Betrag\n01.07.2025;02.07.2025;1,00 €").entries[0].value_day == july(2)
    assert [table(f"Datum;Valuta;Betrag\n01.07.2025;{own};1,00").currency for own in ("€", "02.07.2025")] == ["EUR", ""]

    def first(text, **answers):
        entry = table(text, **answers).entries[0]
        return entry.amount_micro / CENT, entry.charges_micro / CENT, entry.is_return

    with_fee = "Date;Amount;Fee;State\n2025-07-01;5.00;0.50;COMPLETED"
    assert (first(with_fee), first(with_fee.replace("0.50", ""))) == ((450, 50, False), (500, 0, False))
    assert first(with_fee, columns={"Amount": "amount"}) == first(with_fee.replace("State", "Xy")) == (500, 0, False)
    head = "Buchungstag;Lastschrift Ursprungsbetrag;Auslagenersatz Ruecklastschrift;Betrag\n01.07.2025;"
    backs = [first(f"{head}{own};-8,76") for own in ("5,76;", ";2,00", ";")]
    assert backs == [(-876, 300, True), (-876, 200, True), (-876, 0, False)]


def mt940(*entries, kind="F", closing="C250702EUR2,00"):
    text = f":20:1\n:25:{OWN_IBAN}\n:60{kind}:D250701EUR1,00\n{''.join(entries)}:62{kind}:{closing}\n"
    return read_mt940(text, "file")[0]


@pytest.mark.parametrize("kind", ["F", "M", ""])
def test_mt940_gives_days_amounts_and_balances(kind):
    read = mt940(":61:2507030702C3,00NTRFNONREF//B\n:86:x\n", ":61:250704C0,00NTRFNONREF\n", kind=kind)
    entry = line(2, 300, value_day=july(3), text="x", bank_reference="B", transaction_code="NTRF")
    assert read == BankStatement("mt940", (entry,), OWN_IBAN, "EUR", -100 * CENT, 200 * CENT)


@pytest.mark.parametrize(
    ("text", "is_return", "charges"),
    [
        ("D8,76NTRFNONREF", False, 0),
        ("RC8,76NTRFNONREF", True, 0),
        ("D8,76NRTINONREF", True, 0),
        ("D8,76NTRFNONREF\n:86:/RTRN/x", True, 0),
        ("D8,76NTRFNONREF\n:86:109?20x", True, 0),
        ("D8,76NTRFNONREF\n/OCMT/EUR5,76/", False, 300),
        ("D8,76NTRFNONREF\n/OCMT/USD5,76/", False, 0),
    ],
)
def test_mt940_marks_a_return_and_its_charges(text, is_return, charges):
    read = mt940(f":61:250702{text}\n")
    assert read.entries[0].day == july(2) and len(read.notes) == 1
    assert [(e.amount_micro, e.is_return, e.charges_micro) for e in read.entries] == [
        (-876 * CENT, is_return, charges * CENT)
    ]


@pytest.mark.parametrize("text", ["C1000000000,", "C0,0000001"])
def test_mt940_refuses_what_is_no_amount(text):
    with pytest.raises(InputError):
        mt940(f":61:250702{text}NTRFNONREF\n")


@pytest.mark.parametrize(
    ("amount", "original", "stated", "charges"),
    [(-8, 5, 1, 3), (5, 8, 1, 3), (1, 8, 0, 7), (-5, 8, 1, 0), (8, 5, 1, 0), (-8, 0, 7, 7), (-8, 0, 8, 0)],
)
def test_charges_follow_from_the_original_amount_or_else_are_stated(amount, original, stated, charges):
    assert charges_of(amount, original, stated) == charges


@pytest.mark.parametrize(
    ("entry", "is_return", "charges"),
    [
        (line(1, -876, text="Storno OAMT+5,76"), True, 300),
        (line(1, -876, text="Storno COAM+2.00 COAM+1.00"), True, 200),
        (line(1, -876, text="Storno COAM+x"), True, 0),
        (line(1, -876, text="COAM+2,00"), False, 0),
        (line(1, 876, text="Storno COAM+2,00"), False, 0),
        (line(1, -876, text="COAM+2,00", return_reason="AC04", charges_micro=CENT), True, 1),
    ],
)
def test_a_text_gives_the_charges_of_a_return(entry, is_return, charges):
    assert (completed(entry).is_return, completed(entry).charges_micro) == (is_return, charges * CENT)


def test_a_row_with_a_balance_is_a_booking_if_either_side_is_filled():
    text = "Datum;Soll;Haben;Saldo\n01.07.2025;;3,00;3,00\n02.07.2025;1,00;;2,00"
    assert rows(text) == [(july(1), 300), (july(2), -100)]


@pytest.mark.parametrize(
    ("text", "facts"),
    [
        ("NONREF\n:86:/RTRN/x", {"is_return": True}),
        ("NONREF\n:86:166?00Storno?20x", {"is_return": True}),
        ("NONREF//NONREF", {"bank_reference": "", "text": ""}),
        (f"{'R' * 30}//B", {"bank_reference": "B", "text": "R" * 30}),
        *((own, {"bank_reference": "", "text": ""}) for own in ("EREF", "MARF", "PREF")),
        (f"NONREF\n{IBANS[0]}\n:86:{IBANS[1]}", {"iban": IBANS[0]}),
        (f"NONREF\n{OWN_IBAN}", {"iban": ""}),
        ("NONREF\n:NS:01x", {"text": "x"}),
        (f"NONREF\n:86:{'a' * 64}\n{'b' * 63}\nc@@d", {"text": f"{'a' * 64}{'b' * 63} c@@d"}),
    ],
)
def test_mt940_keeps_what_a_payment_is_matched_by(text, facts):
    (entry,) = mt940(f":61:250702C3,00NTRF{text}\n").entries
    assert {name: getattr(entry, name) for name in facts} == facts


def test_mt940_needs_no_account_number_or_opening_balance():
    (read,) = read_mt940(":20:1\n:61:250702C0,000001NTRFNONREF\n:62F:C250702EUR2,00\n", "file")
    assert (read.entries[0].amount_micro, read.opening_micro, read.iban) == (1, None, "")


def test_a_table_counts_what_is_pending_and_reads_no_text_beyond_a_gap():
    read = table("Datum;Text;Soll;Haben;Status\n01.07.2025;a;;1,00;ok\n;;;;\n;b;;;\n02.07.2025;c;2,00;;pending")
    assert ([(entry.amount_micro, entry.text) for entry in read.entries], read.currency) == ([(100 * CENT, "a")], "")
    assert len(read.notes) == 1 and "1" in read.notes[0]
    assert table("Datum;Soll;Haben;Status\n01.07.2025;;1,00;ok").notes == ()


def test_a_text_gives_the_ids_that_an_entry_lacks():
    entry = completed(line(1, -1, text="Storno /PREF/F-X/ /EREF/NOTPROVIDED /MARF/NONREF /NAME/Ahorn/"))
    assert (entry.batch_id, entry.end_to_end_id, entry.mandate_id, entry.return_reason) == ("F-X", "", "", "")
    assert (entry.name, completed(line(1, 1, iban="A", text=IBANS[0])).iban) == ("Ahorn", "A")


def uses(text, **answers):
    """Each role with its columns' places and the first letter of its reason, and the columns in doubt."""
    layout = find_layout([[row.split(";") for row in text.split("\n")]])
    assign_roles(layout, answers)
    assert set(layout.reasons.values()) <= {"setting", "heading", "content"}
    given = [f"{role}{''.join(map(str, own))}{layout.reasons[own[0]][0]}" for role, own in layout.roles.items()]
    return " ".join([*sorted(given), *(f"?{at}" for at in layout.doubtful), f"@{layout.first_line}"])


@pytest.mark.parametrize(
    ("text", "answers", "expected"),
    [
        # A title with a date and a number would be taken for the first entry, but for the headings.
        (f"{D1};9\nDatum;Betrag\n{D1};1,00", {}, "amount1h day0h @3"),
        (f"{D1};9\nValutadatum;Betrag\n{D1};1,00", {}, "amount1h day0h @3"),
        (f"{D1};9;\nDatum;Soll;Haben\n{D1};1,00;", {}, "credit2h day0h debit1h @3"),
        (f"Datum;Xy\nBetrag;Xy\nSoll;Haben\nDatum;Betrag\n{D1};1,00", {}, "amount1h day0h @5"),
        (f"Xy;;\n{D1};;\n{D1};1,00;", {}, "amount1c day0c @3"),
        (f"Xy;\n{D1};1,00", {}, "amount1c day0c @2"),
        (f"{D1};{D2};{D3};1,00;S;H;EUR;EUR;{A}", {}, "amount3c currency6c day0c direction4c text5c value_day1c @1"),
        (f"{D1};1,00;EUR;{A}\n{D2};2,00;x 1;{B}", {}, "amount1c day0c iban3c @1"),
        (f"{D1};;1,00\n{D2};-2,00;", {}, "credit2c day0c debit1c @1"),
        (f"{D1};;1,00;7,00\n{D2};-2,00;;", {}, "day0c @1"),
        (f"{D1};-1,00;-2,00;EUR;EUR", {"2": "amount", "5": "currency"}, "amount1s currency4s day0c @1"),
        (f"{D1};1,00", {"2": "credit"}, "credit1s day0c @1"),
        (f"{D1};1,00;2,00", {"2": "amount"}, "amount1s day0c @1"),
        (f"{D1};1,00;2,00", {"2": "credit"}, "credit1s day0c @1"),
        (f"{D1};1,00;2,00", {"2": "debit"}, "day0c debit1s @1"),
        (f"{D1};1,00;S;H", {"4": "direction"}, "amount1c day0c direction3s text2c @1"),
        (f"Datum;Betrag;Xy;Yz\n{D1};1,00;{D2};EUR\n;;x;\n;;y;\n;;z;", {}, "amount1h day0h @2"),
        (f"Datum;Betrag;Xy\n{D1};1,00;{D2}\n{D1};1,00;x 1\n{D1};1,00;y 2", {}, "amount1h day0h text2c @2"),
        (f"Datum;Betrag;Valuta\n{D1};1,00;EUR", {}, "amount1h currency2h day0h @2"),
        (f"Datum;Betrag;Valuta\n{D1};1,00;{D2}", {}, "amount1h day0h value_day2h @2"),
        (f"Datum;Betrag;Tegenrekening;Xy\n{D1};1,00;{A};{A}\n{D1};1,00;{A};{B}", {}, "amount1h day0h iban2h @2"),
        (f"Datum;Betrag;Name\n{D1};1,00;{A}\n{D1};1,00;{B}", {}, "amount1h day0h iban2c @2"),
        (f"Datum;Betrag;Payee\n{D1};1,00;{A}\n{D1};1,00;{B}", {}, "amount1h day0h iban2c @2"),
        (f"Datum;Betrag;Auftraggeber\n{D1};1,00;{A}\n{D1};1,00;{B}", {}, "amount1h day0h iban2c @2"),
        (f"Datum;Betrag;Text;Xy;Yz\n{D1};1,00;a;b;e", {"Xy": "text"}, "amount1h day0h text32s @2"),
        (f"Datum;Soll;Haben;Xy\n{D1};1,00;2,00;3,00", {"Xy": "amount"}, "amount3s day0h @2"),
        (f"Datum;Betrag;Xy\n{D1};1,00;3,00", {"Xy": "credit"}, "credit2s day0h @2"),
        (f"Datum;Betrag;Xy\n{D1};1,00;3,00", {"Xy": "debit"}, "day0h debit2s @2"),
        (f"Datum;Betrag;Xy\n{D1};1,00;S\n{D1};1,00;H\n{D1};1,00;x 1", {}, "amount1h day0h ?2 @2"),
        (f"Datum;Betrag;Xy\n{D1};1,00;S.\n{D1};1,00;H.", {}, "amount1h day0h ?2 @2"),
        (f"Datum;Betrag;Xy\n{D1};1,00;Lastschrift\n{D1};1,00;H\n{D1};1,00;x 1", {}, "amount1h day0h text2c @2"),
        (f"{D1};1,00;7,00\n{D2};0,00;7,00", {}, "day0c @1"),
        (f"{D1};1,00;7,10\n{D2};0,5;7,60", {}, "amount1c day0c @1"),
    ],
)
def test_what_each_column_is_taken_for(text, answers, expected):
    assert uses(text, **answers) == expected


def test_an_answer_replaces_the_remembered_one_for_its_role():
    content = b"Xa;Xb;Xc;Xd;Xe;Xf;Xg\n01/07/2025;1,00;2,00;a;b;c;d"
    columns = {"Xa": "day", "Xb": "amount", "Xd": "text", "Xf": "ignore"}
    (first := TableReading(TableAnswers(columns=columns, date_order="mdy"))).read(content, "file")
    given = {"Xc": "amount", "Xe": "text", "Xg": "ignore"}
    second = TableReading(TableAnswers(columns=given), {first.key: first.used})
    (entry,) = second.read(content, "file").entries
    assert (entry.day, entry.amount_micro) == (date(2025, 1, 7), 200 * CENT)
    assert second.used.columns == {"Xa": "day", "Xd": "text", "Xf": "ignore"} | given


def test_an_archive_is_read_without_its_pdfs_if_it_is_of_one_account():
    def read(*contents):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for at, content in enumerate(contents):
                archive.writestr(f"{at}.txt", content)
        return read_statement(packed.getvalue(), "file")

    own = f"Auftragskonto;Datum;Betrag\n{OWN_IBAN};{D1};1,00 EUR"
    assert read(own, "%PDF").credits_micro == 100 * CENT
    for contents in ([own, own.replace(OWN_IBAN, A)], [own, own.replace("EUR", "CHF")], ["%PDF"]):
        with pytest.raises(InputError):
            read(*contents)
    text = "\n" + xml(Document_BkToCstmrStmt_Stmt=booking("5"))
    assert read_statement(text.encode(), "file").credits_micro == 500 * CENT


def test_a_file_is_read_in_the_encoding_that_is_given():
    for text in (f"Datum;Betrag;Text\n{D1};1,00;Ł", ":20:1\n:25:1\n:61:250702C1,NTRFŁ\n:62F:C250702EUR2,00\n"):
        assert read_statement(text.encode("cp1250"), "file", TableReading(encoding="cp1250")).entries[0].text == "Ł"
