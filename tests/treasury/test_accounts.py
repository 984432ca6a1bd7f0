"""Members' accounts in a live market, when the bank sends back something other than what was asked for.

Ten members owe 5.76 each for 30 November: 48 kWh at 0.10, and 20 % VAT. The first four are debited on 15 December.
"""

import csv
import io
import json
import shutil
import zipfile
from collections import Counter
from datetime import date
from decimal import Decimal

import pytest

from peerwatt_platform.gateway.store.schema import bank_entries
from tests.gateway.helpers import DAY, at, of, open_street
from tests.treasury.e_invoices import broken_rules, text_of, xml_of
from tests.treasury.helpers import mail_server, meter, text_in
from tests.treasury.statements import OWN_IBAN, camt, entry, payments_in

pytestmark = pytest.mark.full
DEBITED = {
    "ahorn": "DE66999999990000000002",
    "birke": "DE39999999990000000003",
    "buche": "DE12999999990000000004",
    "eibe": "DE82999999990000000005",
}
BUYERS = [*DEBITED, "eiche", "erle", "esche", "espe", "fichte", "hasel"]
HASEL = "DE89370400440532013000"
MEMBERS = [
    *(
        {"id": name, "load": 1, "iban": iban, "mandate": {"id": f"M-{number}", "signed": date(2025, 1, 15)}}
        for number, (name, iban) in enumerate(DEBITED.items(), 1001)
    ),
    *({"id": name, "load": 1} | ({"iban": HASEL} if name == "hasel" else {}) for name in BUYERS[4:]),
    {"id": "roof", "generation": 1},
]
KEYS = {
    "market": {"allocation": "proportional", "pricing": "fixed", "buy_price": 0.10, "sell_price": 0.08},
    "tariffs": {"flat": {"import_price": 0.15, "export_price": 0.05}},
    "billing": {"vat_percent": 20, "iban": OWN_IBAN, "creditor_id": "DE98ZZZ09999999999"},
}
NOVEMBER, DECEMBER = date(2026, 11, 30), date(2026, 12, 1)
ERLE, EICHE = "RF95I2026110006", "RF25I2026110005"
CENT = 10_000


def open_market(folder, now):
    return open_street(folder, MEMBERS, keys=KEYS, challenge_hours=0, now=now)


def use(street, day, wh=2000, **others):
    net_wh = dict.fromkeys(BUYERS, wh) | others
    meter(street, day, net_wh | {"roof": -sum(net_wh.values())})


@pytest.fixture(scope="module")
def debited_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("debited")
    with open_market(folder, at(NOVEMBER, 9)) as street:
        street.operator("PATCH /v1/settings", {"quiet_minutes": 0})
        street.clock.set(at(DECEMBER, 1))
        use(street, NOVEMBER)
        street.go(DECEMBER, 1)
        file = street.operator("POST /v1/bank/files", {"kind": "direct-debits"})["id"]
        assert upload(street, camt(entry("23.04", batch=file, day="2026-12-15"))) == {"booked": 1}
        street.go(date(2026, 12, 31))
    return folder


@pytest.fixture
def street(debited_folder, tmp_path):
    shutil.copytree(debited_folder, tmp_path / "street")
    with open_market(tmp_path / "street", at(date(2026, 12, 31), 9)) as street:
        yield street


def upload(street, content):
    answer = street.operator("POST /v1/bank/statements", content=content.encode() if type(content) is str else content)
    return {key: answer[key] for key in ("known", "booked", "doubtful", "aside") if answer[key]}


def table(*rows):
    return "\n".join(["Buchungstag;IBAN;Verwendungszweck;Betrag", *rows])


def only(street, state="doubtful"):
    return street.operator(f"GET /v1/bank/entries?state={state}")[0]


def decide(street, decision, state="doubtful", status=None, **more):
    body = {"decision": decision} | more
    return street.operator(f"POST /v1/bank/entries/{only(street, state)['id']}/decision", body, status=status)


def account(street, member):
    return street.operator(f"GET {of(member)}/account")


def open_cents(street, member):
    """What is open of each item, by kind."""
    return [(one["kind"], -one["open_micro"] // CENT) for one in account(street, member)["items"] if one["open_micro"]]


def decide_item(street, member, kind, decision, status=None):
    item = [one for one in account(street, member)["items"] if one["kind"] == kind and not one["cancels"]][-1]
    route = f"POST {of(member)}/account/items/{item['reference']}/decision"
    return street.operator(route, {"decision": decision}, status=status)


def pay(street, member, cents, reference="by hand", **more):
    body = {"member": member, "amount_micro": cents * CENT, "reference": reference}
    return street.operator("POST /v1/payments", body, **more)


def journal(street, *accounts):
    balances = Counter()
    for row in csv.DictReader(io.StringIO(street.operator("GET /v1/journal").lstrip("\ufeff"))):
        balances[row["debit"]] += Decimal(row["amount"])
        balances[row["credit"]] -= Decimal(row["amount"])
    return [f"{balances[name]:.2f}" for name in accounts]


def page(street, member):
    """The page of a member's latest statement."""
    number = street.operator(f"GET {of(member)}/documents")[-1]["statement"]
    return " ".join(street.operator(f"GET {of(member)}/statements/{number}?format=html").split())


def next_debits(street):
    return street.operator("GET /v1/bank")["next_files"][0]["amount_micro"] // CENT


def test_a_debit_that_comes_back_with_only_an_iban_leaves_its_bill_open(street):
    reminders = street.operator("GET /v1/mail")["reminders_due"]
    assert upload(street, table(f"29.12.2026;{DEBITED['birke']};Strom;-5,76")) == {"doubtful": 1}
    decide(street, only(street)["suggestions"][0]["decision"])
    (bill,) = street.operator(f"GET {of('birke')}/documents")
    assert (bill["state"], bill["open_micro"], bill["returned"]) == ("overdue", -5_760_000, True)
    assert (street.operator("GET /v1/mail")["reminders_due"], next_debits(street)) == (reminders + 1, 0)
    assert "Please transfer 5.76" in page(street, "birke")
    decide_item(street, "birke", "statement", "order")
    assert "collect 5.76" in page(street, "birke")
    assert (street.operator("GET /v1/mail")["reminders_due"], next_debits(street)) == (reminders, 576)
    assert street.member("birke")(f"GET {of('birke')}/account") == account(street, "birke")


def test_returns_as_one_amount_or_with_only_a_mandate_are_asked_about(street):
    lump = camt(entry("-11.52", day="2026-12-29", text="Ruecklastschrift Sammler"))
    assert (upload(street, lump), only(street)["may_be_return"]) == ({"doubtful": 1}, True)
    orders = {
        one["member"]: one["id"]
        for one in street.operator(f"GET /v1/bank/entries/{only(street)['id']}/choices")["orders"]
    }
    assert list(orders) == sorted(DEBITED, key=orders.get)
    for wrong in (["ahorn", "ahorn"], ["ahorn", "birke", "eibe"]):
        decide(street, f"return:{','.join(map(orders.get, wrong))}", status=409)
    decide(street, f"return:{orders['ahorn']},{orders['eibe']}")
    assert [open_cents(street, member) for member in DEBITED] == [[("statement", 576)], [], [], [("statement", 576)]]

    assert upload(street, '29.12.2026;"Rücklastschrift Mandat: M-1003 Grund: AM04";29.12.2026;-8,76;EUR') == {
        "doubtful": 1
    }
    first = only(street)["suggestions"][0]
    assert (first["decision"], first["fee_micro"]) == (f"return:{orders['buche']}", 3_000_000)
    # Without a word of a return, the amount alone decides whether it could be one.
    assert upload(street, table("30.12.2026;;Buchung;-5,76", "30.12.2026;;Konto;-5,75")) == {"doubtful": 1, "aside": 1}


WITH_FEE = """Buchungstag;Kundenreferenz (End-to-End);Lastschrift Ursprungsbetrag;Auslagenersatz Ruecklastschrift;Betrag
30.12.2026;RF52I2026110004-X1;5,76;3,00;-8,76"""


def test_a_banks_fee_is_borne_or_invoiced_and_an_invoice_is_undone_by_a_credit_note(street):
    assert upload(street, WITH_FEE) == {"doubtful": 1}
    decide(street, "member:eibe")
    assert (open_cents(street, "eibe"), journal(street, "bank", "bank_fees")) == (
        [("statement", 576)],
        ["14.28", "3.00"],
    )
    decide(street, "undo", "booked")
    assert (open_cents(street, "eibe"), journal(street, "bank", "bank_fees")) == ([], ["23.04", "0.00"])
    decide(street, "return:RF52I2026110004-X1", fee="invoiced")
    assert open_cents(street, "eibe") == [("statement", 576), ("fee", 300)]
    assert journal(street, "bank", "bank_fees") == ["14.28", "0.00"]
    decide(street, "undo", "booked")
    fees = [one for one in account(street, "eibe")["items"] if one["kind"] == "fee"]
    assert [(one["documents"], one["amount_micro"], one["open_micro"]) for one in fees] == [
        (["F-2026-12-0001"], -3_000_000, 0),
        (["F-2026-12-0002"], 3_000_000, 0),
    ]
    assert (open_cents(street, "eibe"), journal(street, "bank", "bank_fees")) == ([], ["23.04", "0.00"])


def test_an_invoiced_fee_is_on_a_document_and_on_the_ledger(street):
    upload(street, WITH_FEE)
    decide(street, "member:eibe", fee="invoiced")
    pdf = street.member("eibe").request("GET", f"{of('eibe')}/documents/F-2026-12-0001").content
    assert all(part in text_of(pdf) for part in ("Bank's fee", "3.00", "transfer")) and broken_rules(xml_of(pdf)) == []
    street.member("erle")(f"GET {of('erle')}/documents/F-2026-12-0001", status=404)
    packed = zipfile.ZipFile(
        io.BytesIO(street.operator.request("GET", "/v1/documents?month=2026-12&format=zip").content)
    )
    assert list(map(packed.read, packed.namelist())) == [pdf]
    exported = zipfile.ZipFile(io.BytesIO(street.operator.request("GET", f"{of('eibe')}/export").content))
    assert json.loads(exported.read("bank-entries.jsonl"))["amount_micro"] == -8_760_000
    street.operator("POST /v1/cycle")
    street.assert_books_agree()
    assert street.operator(f"GET {of('eibe')}")["balance_micro"] == -8_760_000


def mails_to(street, member, mailbox):
    street.http.app.state.mailer.deliver()
    return [(text_in(mail), len(list(mail.iter_attachments()))) for mail in mailbox.to(f"{member}@example.org")]


@pytest.fixture
def mailbox(street):
    for member in ("eibe", "erle"):
        street.operator(f"PATCH {of(member)}", {"email": f"{member}@example.org"})
    with mail_server() as (mailbox, server):
        street.operator("PUT /v1/mail/server", server)
        yield mailbox


def test_a_fees_invoice_and_its_credit_note_are_mailed_once(street, mailbox):
    upload(street, WITH_FEE)
    decide(street, "member:eibe", fee="invoiced")
    decide(street, "undo", "booked")
    decide(street, "member:eibe")
    (invoice, one), (credit, other) = mails_to(street, "eibe", mailbox)
    assert "F-2026-12-0001: 3.00 EUR Please transfer 3.00 EUR" in invoice and (one, other) == (1, 1)
    assert "We have offset 3.00 EUR against F-2026-12-0001" in credit


def test_a_reminder_leaves_out_what_will_be_debited(street, mailbox):
    street.operator(f"PUT {of('eibe')}/account/opening-balance", {"amount_micro": -4250 * CENT})
    upload(street, WITH_FEE)
    decide(street, "member:eibe", fee="invoiced")
    pay(street, "eibe", 576, "RF52I2026110004")
    street.go(date(2027, 1, 20))
    street.operator("POST /v1/mail/reminders", {"members": ["eibe"]})
    reminder, _ = mails_to(street, "eibe", mailbox)[-1]
    assert "is open on your account" in reminder and "3.00 EUR" in reminder and "42.50" not in reminder


def test_a_closed_account_ends_the_mandate_until_the_return_is_undone(street):
    back = entry("-5.76", day="2026-12-29", end_to_end="RF52I2026110004-X1", returned=True)
    assert upload(street, camt(back).replace(b"AM04", b"AC04")) == {"booked": 1}
    assert street.operator(f"GET {of('eibe')}")["details"]["mandate_ended"] == "2026-12-29"
    decide(street, "undo", "booked")
    assert not street.operator(f"GET {of('eibe')}")["details"].get("mandate_ended")


def test_an_invoices_number_is_matched_and_two_references_are_split(street):
    rows = "21.12.2026;;Rechnung I-2026-11-0010;5,76", f"22.12.2026;;{EICHE} {ERLE};11,52"
    assert upload(street, table(*rows)) == {"booked": 2}
    assert [member for member in BUYERS if open_cents(street, member)] == ["esche", "espe", "fichte"]

    assert upload(street, table("23.12.2026;;Strom;10,00")) == {"doubtful": 1}

    def parts(*cents, members=("esche", "espe")):
        return [{"member": member, "amount_micro": int(own * CENT)} for member, own in zip(members, cents, strict=True)]

    for wrong in (parts(576, 423), parts(1000, 0), parts(576.5, 423.5), parts(576, 424, members=["espe"] * 2), []):
        decide(street, "split", parts=wrong, status=422)
    decide(street, "split", parts=parts(576, 424))
    assert [open_cents(street, member) for member in ("esche", "espe")] == [[], [("statement", 152)]]
    assert only(street, "booked")["members"] == ["esche", "espe"]


@pytest.fixture
def owing_twice(street):
    """Hasel has used twice as much in November, so a further invoice asks for 5.76 again."""
    use(street, NOVEMBER, hasel=4000)
    street.go(date(2026, 12, 31), 10)
    assert open_cents(street, "hasel") == [("statement", 576)] * 2
    return street


def test_a_payment_is_booked_once_however_it_comes_again(owing_twice):
    street, paid = owing_twice, entry("5.76", iban=HASEL, day="2027-01-04", text="Strom")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("a.xml", camt(paid))
        archive.writestr("b.xml", camt(paid, entry("-1.00", day="2027-01-05")))
    assert upload(street, packed.getvalue()) == {"booked": 1, "aside": 1}
    assert upload(street, f"Valuta;IBAN;Verwendungszweck;Betrag\n02.01.2027;{HASEL};Strom;5,76") == {"doubtful": 1}
    assert only(street)["seen_before"] and open_cents(street, "hasel") == [("statement", 576)]


def test_a_table_that_the_last_release_read_is_known_though_more_of_it_is_read_now(owing_twice):
    street, row = owing_twice, f"04.01.2027;{HASEL};Strom"
    assert upload(street, table(f"{row};5,76")) == {"booked": 1}
    with street.gateway.write() as (connection, _):
        details = {
            "name": "",
            "iban": HASEL,
            "text": "Strom",
            "end_to_end_id": "",
            "batch_id": "",
            "bank_reference": "",
        }
        connection.execute(bank_entries.update().where(bank_entries.c.day == date(2027, 1, 4)).values(details=details))
    assert upload(street, f"Buchungstag;IBAN;Text;Zahlungsgrund;Betrag\n{row};November;5,76") == {"known": 1}


def test_a_payment_by_hand_pays_the_bill_that_it_names_and_is_tied_to_its_entry(owing_twice):
    street = owing_twice
    pay(street, "hasel", 576, street.operator(f"GET {of('hasel')}/documents")[1]["reference"])
    assert [one["state"] for one in street.operator(f"GET {of('hasel')}/documents")] == ["overdue", "paid"]
    assert upload(street, camt(entry("5.76", iban=HASEL, day="2027-01-04"))) == {"doubtful": 1}
    assert only(street)["suggestions"][0]["reason"] == "by_hand"
    decide(street, only(street)["suggestions"][0]["decision"])
    assert (open_cents(street, "hasel"), only(street, "booked")["members"]) == ([("statement", 576)], ["hasel"])
    decide_item(street, "hasel", "payment", "cancel", status=409)
    decide(street, "undo", "booked")
    assert open_cents(street, "hasel") == [("statement", 576)]
    decide_item(street, "hasel", "payment", "cancel")
    assert open_cents(street, "hasel") == [("statement", 576)] * 2


def test_a_payment_from_before_the_bill_is_asked_about(street):
    assert upload(street, table(f"01.03.2026;{HASEL};Beitrag;5,76")) == {"doubtful": 1}


def test_the_opposite_of_a_payment_by_hand_opens_its_bill_again(street):
    pay(street, "erle", 576)
    for _ in range(2):
        pay(street, "erle", -576, "a mistake")
    assert open_cents(street, "erle") == [("statement", 576)]
    assert "was cancelled" in pay(street, "erle", 576, status=409)["detail"]


def test_a_debit_and_its_return_that_are_entered_by_hand_leave_the_bill_to_be_reminded_of(street):
    use(street, NOVEMBER, ahorn=4000)
    street.go(date(2026, 12, 31), 10)
    file = street.operator("POST /v1/bank/files", {"kind": "direct-debits"})
    street.go(date.fromisoformat(file["day"]) + DAY)
    pay(street, "ahorn", 576)
    pay(street, "ahorn", -576, "came back")
    bill = street.operator(f"GET {of('ahorn')}/documents")[-1]
    assert (bill["state"], bill["open_micro"], bill["returned"]) == ("overdue", -5_760_000, True)


def test_a_debit_that_is_held_back_is_not_announced_on_the_page(street):
    use(street, NOVEMBER, ahorn=4000)
    street.go(date(2026, 12, 31), 10)
    decide_item(street, "ahorn", "statement", "do_not_order")
    assert "Please transfer 5.76" in page(street, "ahorn")


def test_a_credit_note_that_is_offset_says_so(street, mailbox):
    use(street, NOVEMBER, erle=1000)
    street.go(date(2026, 12, 31), 10)
    invoice, credit = street.operator(f"GET {of('erle')}/documents")
    assert [(one["open_micro"], one["offset_micro"]) for one in (invoice, credit)] == [
        (-2_880_000, 2_880_000),
        (0, 2_880_000),
    ]
    text = text_of(street.operator.request("GET", f"{of('erle')}/documents/{credit['documents'][0]['number']}").content)
    assert "We have offset 2.88 EUR against I-2026-11-0006. Nothing is left to transfer." in text
    street.operator("POST /v1/mail/documents", {"members": ["erle"]})
    mailed, _ = mails_to(street, "erle", mailbox)[-1]
    assert "We have offset 2.88 EUR against I-2026-11-0006. Nothing is left to transfer." in mailed


@pytest.mark.parametrize("way", ["payment", "opening"])
def test_an_opening_debt_is_collected_with_the_next_debit(street, way):
    if way == "payment":
        pay(street, "ahorn", -4250, "opening")
    for cents, status in [(-4250, 204), (-4250, 204), (-4000, 409), (0, 422)] * (way == "opening"):
        street.operator(f"PUT {of('ahorn')}/account/opening-balance", {"amount_micro": cents * CENT}, status=status)
    assert next_debits(street) == 0
    # A further 24 × 2.292 kWh at 0.10 are 5.50, and 6.60 with VAT.
    use(street, NOVEMBER, ahorn=4292)
    street.go(date(2026, 12, 31), 10)
    assert "collect 49.10" in page(street, "ahorn")
    file = street.operator("POST /v1/bank/files", {"kind": "direct-debits"})
    (debit,) = payments_in(street.operator.request("GET", f"/v1/bank/files/{file['id']}").content)
    assert debit["amount"] == "49.10"
    assert upload(street, camt(entry(**debit, day=file["day"]))) == {"booked": 1}
    assert (open_cents(street, "ahorn"), journal(street, "opening_balances")) == (
        [],
        ["-42.50" if way == "opening" else "0.00"],
    )


def test_a_write_off_settles_what_is_left_and_can_be_cancelled(street):
    pay(street, "erle", 500)
    decide_item(street, "erle", "statement", "write_off")
    decide_item(street, "erle", "statement", "write_off", status=409)
    (bill,) = street.operator(f"GET {of('erle')}/documents")
    assert (bill["state"], bill["written_off_micro"], journal(street, "write_offs")) == ("paid", 760_000, ["0.76"])
    street.operator("POST /v1/cycle")
    assert street.operator(f"GET {of('erle')}")["balance_micro"] == 0
    decide_item(street, "erle", "write_off", "cancel")
    decide_item(street, "erle", "write_off", "cancel", status=409)
    assert (open_cents(street, "erle"), journal(street, "write_offs")) == ([("statement", 76)], ["0.00"])
    assert street.operator("GET /v1/journal?language=de").lstrip("\ufeff").startswith("Datum,Beleg,Mitglied,")


def test_a_payment_that_is_cancelled_takes_the_write_off_of_its_excess_along(street):
    pay(street, "erle", 700)
    decide_item(street, "erle", "payment", "write_off")
    assert (open_cents(street, "erle"), journal(street, "write_offs")) == ([], ["-1.24"])
    decide_item(street, "erle", "payment", "cancel")
    assert (open_cents(street, "erle"), journal(street, "write_offs")) == ([("statement", 576)], ["0.00"])
