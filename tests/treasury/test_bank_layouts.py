"""Statements in the layouts and dialects of real banks, with invented payments."""

import io
import json
import zipfile
from datetime import date

import pytest

from peerwatt.errors import InputError
from peerwatt_platform.bank.csv_statement import TableAnswers, TableQuestionError
from peerwatt_platform.bank.reader import TableReading, read_statement
from peerwatt_platform.cli import main
from tests.treasury.statements import IBANS, OWN_IBAN, camt, details, entry

OWN, PAYER, PAYEE = OWN_IBAN, IBANS[0], IBANS[2]
# Haus Ahorn pays 1,234.50 on 1 July with the reference RF18, and 7.00 goes to the roof on 1 August.
# Each layout comes with what it tells of the payer: its name and its IBAN.
TABLES = {
    "Sparkasse": (
        "name iban",
        "Auftragskonto;Buchungstag;Valutadatum;Buchungstext;Verwendungszweck;Beguenstigter/Zahlungspflichtiger;"
        f"Kontonummer/IBAN;Betrag;Waehrung;Info\n{OWN};01.07.25;02.07.25;GUTSCHR.;RF18;Haus Ahorn;{PAYER};1234,50;EUR;"
        f"Umsatz gebucht\n{OWN};01.08.25;01.08.25;ÜBERWEISUNG;x;Roof;{PAYEE};-7,00;EUR;Umsatz gebucht\n"
        f"{OWN};02.08.25;02.08.25;ÜBERWEISUNG;x;Roof;{PAYEE};-9,00;EUR;Umsatz vorgemerkt",
    ),
    "DKB": (
        "name iban",
        f"Girokonto;{OWN}\n\nKontostand vom 02.08.2025:;1.227,50 €\n\nBuchungsdatum;Wertstellung;Status;"
        "Zahlungspflichtige*r;Zahlungsempfänger*in;Verwendungszweck;Umsatztyp;IBAN;Betrag (€)\n"
        f"01.07.25;01.07.25;Gebucht;Haus Ahorn;Verein;RF18;Eingang;{PAYER};1.234,5\n"
        f"01.08.25;01.08.25;Gebucht;Verein;Roof;x;Ausgang;{PAYEE};-7",
    ),
    "Deutsche Bank": (
        "name iban",
        "Buchungstag;Wert;Umsatzart;Begünstigter / Auftraggeber;Verwendungszweck;IBAN;Betrag;Soll;Haben;Währung"
        f"\n01.07.2025;01.07.2025;Gutschrift;Haus Ahorn;RF18;{PAYER};;;1.234,50;EUR\n"
        f"01.08.2025;01.08.2025;Überweisung;Roof;x;{PAYEE};;-7,00;;EUR\nKontostand;01.08.2025;;;1.227,50;EUR",
    ),
    "comdirect": (
        "name iban",
        "Buchungstag;Wertstellung (Valuta);Vorgang;Buchungstext;Umsatz in EUR;\noffen;--;Kartenverfügung;x;-3,00;\n"
        f"01.07.2025;01.07.2025;Übertrag;Auftraggeber: Haus Ahorn Kto/IBAN: {PAYER} Buchungstext: RF18;1.234,50;\n"
        "01.08.2025;01.08.2025;Übertrag;Empfänger: Roof;-7,00;\n\nAlter Kontostand;0,00 EUR;",
    ),
    "Volksbank": (
        "name iban",
        "Buchungstag;Valuta;Auftraggeber/Zahlungsempfänger;Empfänger/Zahlungspflichtiger;IBAN;Vorgang/Verwendungszweck;"
        f"Währung;Umsatz; \n01.07.2025;01.07.2025;Verein;Haus Ahorn;{PAYER};RF18;EUR;1.234,50;H\n"
        f"01.08.2025;01.08.2025;Verein;Roof;{PAYEE};x;EUR;7,00;S\n\n01.08.2025;;;;;Endsaldo;EUR;1.227,50;H",
    ),
    "UBS": (
        "name",
        "Abschlussdatum;Buchungsdatum;Valutadatum;Währung;Belastung;Gutschrift;Einzelbetrag;Saldo;Beschreibung1;"
        'Beschreibung2\n2025-07-01;2025-07-01;2025-07-01;CHF;;1234.50;;1234.50;"Auftraggeber: Haus Ahorn";'
        "Zahlungsreferenz: RF18\n2025-08-01;2025-08-01;2025-08-01;CHF;-7.00;;;1227.50;Sammelauftrag;\n"
        ";;;CHF;;;-7.00;;Roof;\n2025-08-02;;;CHF;-3.00;;;;Karte;",
    ),
    "Raiffeisen Schweiz": (
        "",
        f"IBAN;Booked At;Text;Credit/Debit Amount;Balance;Valuta Date\n{OWN};2025-07-01 00:00:00.0;Gutschrift;1234.5;"
        f"1234.5;2025-07-01 00:00:00.0\n;;RF18;;;\n{OWN};2025-08-01 00:00:00.0;Zahlung;-7;1227.5;2025-08-01 00:00:00.0",
    ),
    "ING Netherlands": (
        "name iban",
        "Datum;Naam / Omschrijving;Rekening;Tegenrekening;Code;Af Bij;Bedrag (EUR);Mutatiesoort;Mededelingen\n"
        f"20250701;Haus Ahorn;{OWN};{PAYER};OV;Bij;1234,50;Overschrijving;RF18\n"
        f"20250801;Roof;{OWN};{PAYEE};GT;Af;7,00;Online bankieren;x",
    ),
    "ABN AMRO": (
        "name iban",
        f"123456789\tEUR\t20250701\t10,00\t1244,50\t20250701\t1234,50\t/IBAN/{PAYER}/NAME/Haus Ahorn/REMI/RF18\n"
        "123456789\tEUR\t20250801\t1244,50\t1237,50\t20250801\t-7,00\tSEPA Overboeking",
    ),
    "ASN": (
        "iban",
        f"01-07-2025,{OWN},{PAYER},Haus Ahorn,,,,EUR,10.00,EUR,1234.50,01-07-2025,01-07-2025,8810,OVS,1,,'RF18',7\n"
        f"01-08-2025,{OWN},{PAYEE},Roof,,,,EUR,1244.50,EUR,-7.00,01-08-2025,01-08-2025,9820,OVB,2,,'x',8",
    ),
    "Triodos": (
        "iban",
        f'01-07-2025,{OWN},"1.234,50",Credit,Haus Ahorn,{PAYER},ET,RF18,"1.244,50"\n'
        f'01-08-2025,{OWN},"7,00",Debet,Roof,{PAYEE},ET,x,"1.237,50"',
    ),
    "KBC": (
        "name iban",
        "Rekeningnummer;Naam;Munt;Datum;Omschrijving;Valuta;Bedrag;Saldo;credit;debet;rekeningnummer tegenpartij;"
        f"Naam tegenpartij;Vrije mededeling\r{OWN};Verein;EUR;01/07/2025;x;01/07/2025;1234,50;1234,50;1234,50;;"
        f"DE89 3704 0044 0532 0130 00;Haus Ahorn;RF18\r{OWN};Verein;EUR;01/08/2025;x;;-7,00;1227,50;;-7,00;;;",
    ),
    "Société Générale": (
        "",
        "=\"0123\";01/07/2025;01/08/2025;2;01/08/2025;1227,50 EUR\n\nDate de l'opération;Libellé;Détail de l'écriture;"
        "Montant de l'opération;Devise\n01/07/2025;VIR RECU;VIR RF18;1234,50;EUR\n01/08/2025;VIR;VIR EMIS;-7,00;EUR",
    ),
    "Crédit Agricole": (
        "",
        'Solde au 01/08/2025 1 227,50 €\n\nDate;Libellé;Débit euros;Crédit euros;\n01/07/2025;"VIREMENT\nAHORN\nRF18'
        '\n\n\n\n";;1 234,50;\n01/08/2025;"VIREMENT EMIS\n";7,00;;',
    ),
    "BNP Paribas": (
        "",
        "Compte de chèques;****1234;01/08/2025;;1 227,50\n01/07/2025;VIREMENT;VIR RECU;DE AHORN RF18;1 234,50\n"
        "01/08/2025;VIREMENT;VIR EMIS;A ROOF;-7,00",
    ),
    "Lloyds": (
        "",
        "Transaction Date,Transaction Type,Sort Code,Account Number,Transaction Description,Debit Amount,Credit Amount,"
        "Balance\n01/07/2025,FPI,'30-00-00,123,AHORN RF18,,1234.50,1234.50\n01/08/2025,FPO,,123,x,7.00,,1227.50",
    ),
    "NatWest": (
        "",
        "\nDate, Type, Description, Value, Balance, Account Name\n\n01 Jul 2025,BAC,AHORN RF18,1234.50,1234.50,Club\n"
        "01 Aug 2025,DPC,ROOF,-7.00,1227.50,Club",
    ),
    "Nordea": (
        "name",
        "Bokföringsdag;Belopp;Avsändare;Mottagare;Namn;Rubrik;Saldo;Valuta\nReserverat;-3,00;;;;Kort;;SEK\n"
        "2025/07/01;1234,50;;11;Haus Ahorn;RF18;1234,50;SEK\n2025/08/01;-7,00;11;;Roof;x;1227,50;SEK",
    ),
    "HypoVereinsbank": (
        "name",
        "Kontonummer;Buchungsdatum;Empfaenger 1;Empfaenger 2;Verwendungszweck;Betrag\n"
        "123;01.07.2025;Haus Ahorn;;RF18;1.234,50\n123;01.08.2025;Roof;;x;-7,00",
    ),
    "ING in English": (
        "name iban",
        "Date;Name / Description;Account;Counterparty;Debit/credit;Amount (EUR);Notifications\n"
        f"20250701;Haus Ahorn;{OWN};{PAYER};Credit;1234,50;RF18\n20250801;Roof;{OWN};{PAYEE};Debit;7,00;x",
    ),
    "DNB": ("", "Dato;Forklaring;Rentedato;Ut fra konto;Inn på konto\n01.07.2025;RF18;;;1 234,50\n01.08.2025;x;;7,00;"),
    "OP": (
        "name",
        "Kirjauspäivä;Arvopäivä;Määrä EUROA;Laji;Selitys;Saaja/Maksaja;Saajan tilinumero ja pankin BIC;Viite;Viesti\n"
        f"01.07.2025;01.07.2025;1234,50;710;x;Haus Ahorn;{OWN} OKOYFIHH;RF18;\n01.08.2025;;-7,00;1;x;Roof;;;",
    ),
    "Targobank": ("iban", f"01.07.2025;Gutschrift {PAYER} RF18;;1.234,50;'{OWN}'\n01.08.2025;Entgelt;-7,00;;'{OWN}'"),
    "Oberbank": (
        "name iban",
        "Buchungsdatum;Betrag;Empfängername;Empfänger IBAN/Kto.Nr.;Auftraggebername;Auftraggeber IBAN/Kto.Nr.;Text\n"
        f"01.07.2025;1234,50;Verein;{OWN};Haus Ahorn;{PAYER};RF18\n01.08.2025;-7,00;Roof;{PAYEE};Verein;{OWN};x",
    ),
    "an account's number before its IBAN, and a reference under an unknown heading": (
        "iban",
        "Buchungsdatum;Partner Kontonummer;Partner IBAN;Betrag;Buchungstext;Belegdaten\n"
        f"01.07.2025;0532013000;{PAYER};1234,50;Gutschrift;RF18 I202 5\n01.08.2025;;;-7,00;x;",
    ),
    "ING Italy": (
        "",
        "DATA CONTABILE;DATA VALUTA;USCITE;ENTRATE;CAUSALE;DESCRIZIONE\n30/06/2025;;;+10,00;;Saldo iniziale\n"
        "01/07/2025;01/07/2025;;+1.234,50;Accredito;RF18\n01/08/2025;01/08/2025;-7,00;;Pagamento;x",
    ),
    "bunq": (
        "name iban",
        f'Date,Interest Date,Amount,Account,Counterparty,Name,Description\n2025-07-01,2025-08-01,"1,234.50",{OWN},'
        f"{PAYER},Haus Ahorn,RF18\n2025-08-01,2025-09-01,-7.00,{OWN},{PAYEE},Roof,x",
    ),
    "Revolut": (
        "",
        "Type,Product,Started Date,Completed Date,Description,Amount,Fee,Currency,State,Balance\n"
        "TOPUP,Current,2025-06-30 23:00:00,2025-07-01 09:10:11,RF18,1234.50,0.00,EUR,COMPLETED,1234.50\n"
        "TRANSFER,Current,2025-08-01 09:00:00,2025-08-01 09:00:00,To Roof,-6.50,0.50,EUR,COMPLETED,1227.50\n"
        "CARD_PAYMENT,Current,2025-08-02 09:00:00,,Shop,-3.00,0.00,EUR,PENDING,",
    ),
}


def mt940(*lines, opening="C250630EUR0,", closing="C250801EUR1227,50"):
    return "\r\n".join([":20:STARTUMS", f":25:{OWN}", ":28C:0", f":60F:{opening}", *lines, f":62F:{closing}", "-"])


PAID_OUT = ":61:250801D7,NTRFNONREF"
TABLES |= {
    "MT940, German": (
        "name iban",
        mt940(
            ":61:2507020701CR1234,50N062NONREF",
            ":86:166?00GUTSCHRIFT?20EREF+NOTPROVIDED?21SVWZ+Strom Juni, Referenz R?22F18?30COBADEFF?3",
            f"1{PAYER}?32Haus Ahorn",
            PAID_OUT,
            opening="C000000EUR0,",
        ),
    ),
    "MT940, Austrian": (
        "name iban",
        mt940(":61:2507010701C1234,5NTRFNONREF", f":86:051~00Gutschrift~22RF18~31{PAYER}~32Haus Ahorn", PAID_OUT),
    ),
    "MT940, Polish": (
        "name iban",
        mt940(":61:2507010701C1234,50S020REF1", ":86:020", f":86:020~00A~20RF18~32Haus Ahorn~38{PAYER}", PAID_OUT),
    ),
    "MT940, ING": (
        "name iban",
        "{1:F01INGBNL2ABXXX0000000000}\n{2:I940INGBNL2AXXXN}\n{4:\n"
        + mt940(
            ":61:2507010701C1234,50NTRFEREF//0001\n/TRCD/00100/",
            f":86:/EREF/1//CNTP/{PAYER}/COBADEFF/Haus Ah\norn///REMI/USTD//RF18/",
            PAID_OUT,
        ).replace("\r\n-", "\n:86:/SUM/1/1/7,00/1234,50/\n-}"),
    ),
    "MT940, ABN AMRO": (
        "name iban",
        mt940(":61:250701C1234,5N654NONREF", f":86:IBAN: {PAYER} NAAM: Haus Ahorn", "OMSCHRIJVING: RF18", PAID_OUT),
    ),
    "MT940, in control characters": ("", f"\x01{mt940(':61:250701C1234,5NTRFNONREF', ':86:RF18', PAID_OUT)}\x03"),
    "MT940, on one line": ("", mt940(":61:250701C1234,5NTRFNONREF", ":86:RF18", PAID_OUT).replace("\r\n", "@@")),
    "MT940, Rabobank": (
        "name iban",
        ":940:\n"
        + mt940(
            f":61:250701C000000001234,50N541NONREF\n{PAYER}",
            ":86:/ORDP//NAME/Haus Ahorn/REMI/RF18/ISDT/2025-07-01",
            closing="C250701EUR1234,50",
        )
        + "\n"
        + mt940(PAID_OUT, opening="C250701EUR1234,50"),
    ),
}


def read(content, **answers):
    content = content.encode("cp1252") if isinstance(content, str) else content
    return read_statement(content, "bank", TableReading(TableAnswers(**answers)))


@pytest.mark.parametrize("bank", TABLES)
def test_a_banks_export_is_recognised_and_read(bank, tmp_path, capsys):
    tells, content = TABLES[bank]
    (tmp_path / "export").write_bytes(content.encode("cp1252"))
    assert main(["read", str(tmp_path / "export"), "--json"]) == 0
    paid, paid_out = json.loads(capsys.readouterr().out)["entries"]
    assert [(e["day"], e["amount"]) for e in (paid, paid_out)] == [("2025-07-01", "1234.50"), ("2025-08-01", "-7.00")]
    assert (paid["name"], paid["iban"]) == ("Haus Ahorn" * ("name" in tells), PAYER * ("iban" in tells))
    assert "RF18" in paid["text"] and not paid["is_return"] and not paid_out["is_return"]


def camt_entry(amount, inside):
    amount, whole = entry(amount)
    return camt((amount, f"{whole.partition('<NtryDtls>')[0]}{inside}</Ntry>"))


CODE = "<BkTxCd><Domn><Cd>PMNT</Cd><Fmly><Cd>IDDT</Cd><SubFmlyCd>UPDD</SubFmlyCd></Fmly></Domn></BkTxCd>"
ITEM = "<NtryDtls><TxDtls><Refs><EndToEndId>RF18-X1</EndToEndId><MndtId>M-1</MndtId></Refs>{}</TxDtls></NtryDtls>"
CLOSED = "<RtrInf><Rsn><Cd>AC04</Cd></Rsn></RtrInf>"


@pytest.mark.parametrize(
    "content",
    [
        camt_entry(
            "-8.76", CODE + ITEM.format(f'<AmtDtls><InstdAmt><Amt Ccy="EUR">5.76</Amt></InstdAmt></AmtDtls>{CLOSED}')
        ),
        camt_entry(
            "-8.76",
            ITEM.format(
                '<AmtDtls><TxAmt><Amt Ccy="EUR">8.76</Amt></TxAmt></AmtDtls>'
                '<Chrgs><Rcrd><Amt Ccy="EUR">3.00</Amt></Rcrd>'
                f'<Rcrd><Amt Ccy="EUR">1.00</Amt><ChrgInclInd>false</ChrgInclInd></Rcrd></Chrgs>{CLOSED}'
            ),
        ),
        mt940(
            ":61:250721D8,76N109NONREF",
            ":86:109?00LS RETOURE?20EREF+RF18-X1?21MREF+M-1?22OAMT+5,76?34902",
            closing="D250721EUR8,76",
        ),
        mt940(
            ":61:250721RC8,76NRTINONREF\n/OCMT/EUR5,76//CHGS/EUR3,/",
            ":86:/RTRN/AC04/EREF/RF18-X1/MARF/M-1/",
            closing="D250721EUR8,76",
        ),
        "Buchungstag;Verwendungszweck;Mandatsreferenz;Kundenreferenz (End-to-End);Lastschrift Ursprungsbetrag;Betrag\n"
        "21.07.25;Konto aufgelöst;M-1;RF18-X1;5,76;-8,76",
    ],
    ids=["camt, original amount", "camt, charges", "MT940, German", "MT940, reversal", "table"],
)
def test_a_return_gives_its_reason_mandate_and_charges(content):
    (one,) = read(content).entries
    assert (one.amount_micro, one.charges_micro, one.is_return) == (-8_760_000, 3_000_000, True)
    assert (one.return_reason, one.mandate_id, one.end_to_end_id) == ("AC04", "M-1", "RF18-X1")


def test_a_batch_of_returns_that_is_not_listed_keeps_its_code_and_size():
    batch = "<ValDt><Dt>2025-07-18</Dt></ValDt><NtryDtls><Btch><NbOfTxs>2</NbOfTxs></Btch></NtryDtls>"
    (one,) = read(camt_entry("-11.52", CODE + batch)).entries
    assert (one.is_return, one.batch_size, one.transaction_code) == (True, 2, "PMNT/IDDT/UPDD")
    assert (one.day, one.value_day) == (date(2025, 7, 21), date(2025, 7, 18))


def test_a_fee_is_not_taken_again_from_an_amount_that_the_balance_follows():
    rows = (
        "01.07.2025;x;15,00;-0,50;14,50;14,50\n02.07.2025;x;-6,90;-0,10;-7,00;7,50\n03.07.2025;x;2,00;-0,20;1,80;9,30"
    )
    entries = read(f"Datum;Status;Brutto;Gebühr;Netto;Guthaben\n{rows}").entries
    assert [one.amount_micro for one in entries] == [14_500_000, -7_000_000, 1_800_000]


def test_a_payers_own_words_make_no_return():
    (one,) = read("Datum;Text;Betrag\n21.07.2025;Ersatz für Rücklastschrift AC04;5,76").entries
    assert (one.is_return, one.return_reason) == (False, "")


def test_mt940_that_is_damaged_is_refused_or_pointed_out():
    whole = mt940(":61:250701C1234,50NTRFNONREF", PAID_OUT)
    assert read(whole).notes == ()
    assert "its entries sum to -7.00" in read(mt940(PAID_OUT)).notes[0]
    for damaged, cause in (
        (whole[:-30], "no closing balance"),
        (whole.replace("250701C", "x"), "not MT940: 'x1234"),
        (whole.replace("250701C", "251301C"), "not MT940"),
    ):
        with pytest.raises(InputError, match=f"^bank: statement 'STARTUMS': .*{cause}"):
            read(damaged)


def zipped(*files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for number, content in enumerate(files):
            archive.writestr(str(number), content)
    return sorted(one.amount_micro // 10_000 for one in read(packed.getvalue()).entries)


def test_an_archive_gives_each_payment_once():
    one, two, five = (entry(f"{n}.00", day=f"2025-07-0{n}", iban=PAYER) for n in (1, 2, 5))
    assert zipped(camt(one, two, two), camt(two, two, five, opening="101.00"), b"%PDF-") == [100, 200, 200, 500]
    # The balances show that these are two payments, unless the days overlap.
    assert zipped(camt(five), camt(five, opening="105.00")) == [500, 500]
    back = entry("-2.00", day="2025-07-03")
    assert zipped(camt(one, two, back), camt(two, back, five, opening="101.00")) == [-200, 100, 200, 500]
    table = f"Buchungstag;Valuta;IBAN;Betrag\n02.07.2025;01.07.2025;{PAYER};1,00\n06.07.2025;;{PAYEE};1,00"
    assert zipped(camt(one, five), table) == [100, 100, 500]
    tables = (f"Buchungstag;Text;Betrag\n01.07.2025;{text};1,00" for text in ("RF40I2025060001", "RF13I2025060002"))
    assert zipped(*tables) == [100, 100]
    listed = camt(entry("3.00", details("1.00", end_to_end="A"), details("2.00", end_to_end="B")))
    notification = listed.replace(b"BkToCstmrStmt", b"BkToCstmrDbtCdtNtfctn").replace(b"Stmt>", b"Ntfctn>")
    assert zipped(camt(entry("3.00", batch="F"), five), notification) == [100, 200, 500]


@pytest.mark.parametrize(
    ("content", "setting", "answers"),
    [
        ("Data;Kwota;Prowizja;Tytul\n2025-07-01;-7,00;0,10;RF18 a", "columns", {"columns": {"Kwota": "amount"}}),
        ("2025-07-01;RF18 a;93,00;-7,00", "columns", {"columns": {"4": "amount"}}),
        ("Date,Amount,Memo\n01/07/2025,-7.00,RF18 a", "date_order", {"date_order": "dmy"}),
        ("Date;Amount;Memo\n2025-07-01;-7.000;RF18 a", "decimal", {"decimal": "."}),
    ],
)
def test_what_a_table_leaves_open_is_asked(content, setting, answers):
    with pytest.raises(TableQuestionError) as question:
        read(content)
    assert question.value.setting == setting
    (one,) = read(content, **answers).entries
    assert (one.day, one.amount_micro, one.text) == (date(2025, 7, 1), -7_000_000, "RF18 a")


def test_amounts_without_a_sign_are_not_all_taken_as_money_in(tmp_path, capsys):
    (file := tmp_path / "export").write_text(
        "Date,Amount,Memo,Segno\n2025-07-01,5.00,a b,Avere\n2025-07-02,7.00,c d,Dare"
    )
    assert main(["read", str(file)]) == 2
    assert "a column may say which way the money went; say so with --column" in capsys.readouterr().err
    assert main(["read", str(file), "--statement", "--column", "Segno=ignore"]) == 0
    assert "2: 12.00 in and 0.00 out" in capsys.readouterr().out


def test_one_strange_mark_does_not_turn_money_out_into_money_in():
    rows = ["01.07.2025;5,76;Credit;a", "02.07.2025;7,00;Debet;b", "03.07.2025;7,00;Correctie;c"]
    with pytest.raises(TableQuestionError, match="which way the money went"):
        read("\n".join(rows))
