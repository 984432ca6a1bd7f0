"""Documents, SEPA files and bank statements in a live market."""

import csv
import io
import zipfile
from collections import Counter
from datetime import date
from decimal import Decimal

import pytest

from peerwatt_platform.gateway.documents import archive
from tests.gateway.helpers import MONDAY, at, of
from tests.treasury.e_invoices import broken_rules, text_of, values, xml_of
from tests.treasury.helpers import NET_WH, TUESDAY, billed_street, meter, standing
from tests.treasury.statements import IBANS, camt, entry, payments_in

OPEN = [("bakery", "open", -576), ("house-01", "open", -288), ("roof", "open", 814)]
PAID = [(member, "paid", 0) for member, _, _ in OPEN]


def order(street, kind):
    """The file's id and its payments."""
    made = street.operator("POST /v1/bank/files", {"kind": kind})
    return made["id"], payments_in(street.operator.request("GET", f"/v1/bank/files/{made['id']}").content)


def upload(street, *entries, **options):
    answer = street.operator("POST /v1/bank/statements", content=camt(*entries), **options)
    return {key: answer[key] for key in ("known", "booked", "doubtful", "aside") if answer[key]}


def reference(street, member):
    return street.operator(f"GET {of(member)}/documents")[0]["reference"]


def decide(street, state, decision, **options):
    (chosen,) = street.operator(f"GET /v1/bank/entries?state={state}")
    street.operator(f"POST /v1/bank/entries/{chosen['id']}/decision", {"decision": decision}, **options)


def a_month_is_collected(street):
    assert standing(street) == OPEN
    (_, (debit,)), (_, (transfer,)) = order(street, "direct-debits"), order(street, "transfers")
    assert [(one["iban"], one["amount"]) for one in (debit, transfer)] == [(IBANS[0], "5.76"), (IBANS[2], "-8.14")]
    for kind in ("direct-debits", "transfers"):
        street.operator("POST /v1/bank/files", {"kind": kind}, status=409)
    street.clock.set(at(date(2025, 7, 16), 9))
    assert [state for _, state, _ in standing(street)] == ["open", "overdue", "open"]
    entries = [
        entry(**debit),
        entry(**transfer),
        entry("2.88", text=reference(street, "house-01")),
        entry("-4.90", text="Fee"),
    ]
    assert upload(street, *entries[:2]) == {"booked": 2}
    assert upload(street, *entries) == {"known": 2, "booked": 1, "aside": 1}
    assert upload(street, *entries) == {"known": 4}
    assert standing(street) == PAID
    street.operator("POST /v1/bank/files", {"kind": "direct-debits"}, status=409)
    street.operator("POST /v1/cycle")
    street.assert_books_agree()
    assert {member["balance_micro"] for member in street.operator("GET /v1/members")} == {0}


def test_a_month_is_collected_once_and_a_second_upload_does_no_harm(street):
    a_month_is_collected(street)
    balances = Counter()
    for row in csv.DictReader(io.StringIO(street.operator("GET /v1/journal").lstrip("\ufeff"))):
        balances[row["debit"]] += Decimal(row["amount"])
        balances[row["credit"]] -= Decimal(row["amount"])
    expected = {"members": "0.00", "bank": "0.50", "sales": "-7.20", "output_vat": "-1.44", "purchases": "7.20"}
    assert {account: str(balance) for account, balance in balances.items()} == expected | {"input_vat": "0.94"}
    assert street.operator("GET /v1/journal?first=2025-07-02").count("\n") == 4


@pytest.mark.full
def test_a_month_is_collected_on_postgresql(tmp_path, postgres):
    with billed_street(tmp_path, database=postgres) as street:
        a_month_is_collected(street)
        decision = {"decision": "undo"}
        street.operator(
            f"POST /v1/bank/entries/{street.operator('GET /v1/bank/entries?state=booked')[0]['id']}/decision", decision
        )
        assert street.operator("GET /v1/bank/entries?state=doubtful")[0]["suggestions"]
        assert (
            len(
                zipfile.ZipFile(
                    io.BytesIO(street.operator.request("GET", "/v1/documents?format=zip").content)
                ).namelist()
            )
            == 3
        )


def test_an_issued_document_never_changes(street, monkeypatch):
    street.operator(f"PATCH {of('bakery')}", {"name": "Someone else", "language": "en", "mandate": None})
    street.operator("PATCH /v1/settings", {"issuer": "Another", "due_days": 1})
    path = f"{of('bakery')}/documents/I-2025-06-0001"
    pdf = street.member("bakery").request("GET", path).content
    assert all(
        part in text_of(pdf) for part in ("Bäckerei Müller", "Sonnenstrom Verein", "15. Juli 2025", "Mandat M-1")
    )
    assert street.member("bakery").request("GET", f"{path}?format=xml").content == xml_of(pdf)
    assert (broken_rules(xml_of(pdf)), values(xml_of(pdf), "GrandTotalAmount")) == ([], ["5.76"])
    street.member("roof")(f"GET {of('roof')}/documents/I-2025-06-0001", status=404)
    monkeypatch.setattr(archive, "document_pdf", lambda *_: b"as a later release would write it")
    packed = zipfile.ZipFile(
        io.BytesIO(street.operator.request("GET", "/v1/documents?month=2025-06&format=zip").content)
    )
    assert (len(packed.namelist()), packed.read("I-2025-06-0001_bakery.pdf")) == (3, pdf)
    # The mandate is gone, so the debit that the invoice announces is not collected.
    debits = street.operator("GET /v1/bank")["next_files"][0]
    assert (debits["payments"], debits["amount_micro"], debits["without_account"]) == (0, 0, ["bakery"])
    assert debits["notes"] == ["not debited, as there is no mandate: bakery"]


@pytest.mark.full
def test_a_credit_note_lowers_the_debit_of_an_open_invoice(street):
    meter(street, MONDAY, NET_WH | {"bakery": 1000})
    street.go(TUESDAY, 10)
    own = street.operator(f"GET {of('bakery')}/documents")
    assert [(one["total_micro"], one["open_micro"]) for one in own] == [(-5_760_000, -2_880_000), (2_880_000, 0)]
    assert [one["amount"] for one in order(street, "direct-debits")[1]] == ["2.88"]
    assert [one["amount"] for one in order(street, "transfers")[1]] == ["-5.42"]
    for one in street.operator("GET /v1/documents")[3:]:
        xml = street.operator.request(
            "GET", f"{of(one['member'])}/documents/{one['documents'][0]['number']}?format=xml"
        )
        assert broken_rules(xml.content) == []


def test_a_debit_that_comes_back_is_open_again_and_is_not_collected_again(street):
    file, (debit,) = order(street, "direct-debits")
    back = entry(**debit | {"amount": "-5.76"}, returned=True)
    assert upload(street, back, entry("5.76", batch=file)) == {"booked": 2}
    assert standing(street) == OPEN
    assert street.operator("GET /v1/documents")[0]["returned"]
    street.operator("POST /v1/bank/files", {"kind": "direct-debits"}, status=409)
    assert upload(street, entry("5.76", iban=IBANS[0], day="2025-07-25")) == {"booked": 1}
    assert standing(street)[0] == PAID[0]


@pytest.mark.full
def test_a_withdrawn_file_is_ordered_anew_and_a_payment_by_hand_counts_once(street):
    file, (first,) = order(street, "direct-debits")
    street.operator(f"POST /v1/bank/files/{file}/withdrawal")
    street.operator(f"GET /v1/bank/files/{file}", status=409)
    again, (second,) = order(street, "direct-debits")
    assert (again != file, second["end_to_end"] != first["end_to_end"], second["amount"]) == (True, True, "5.76")
    street.operator("POST /v1/payments", {"reference": "by hand", "member": "bakery", "amount_micro": 5_760_000})
    assert (standing(street)[0], street.operator("GET /v1/bank")["unassigned_micro"]) == (PAID[0], {})
    assert upload(street, entry(**second)) == {"doubtful": 1}


@pytest.mark.full
def test_a_doubtful_payment_waits_for_a_decision_which_can_be_undone(street):
    assert upload(street, entry("2.70", name="HAUS LAKA", text="Strom")) == {"doubtful": 1}
    (doubtful,) = street.operator("GET /v1/bank/entries?state=doubtful")
    assert [(one["decision"], one["open_micro"]) for one in doubtful["suggestions"]] == [("member:house-01", 2_880_000)]
    assert standing(street) == OPEN
    decide(street, "doubtful", "member:nobody", status=404)
    decide(street, "doubtful", "member:bakery")
    decide(street, "booked", "member:house-01", status=409)
    decide(street, "booked", "undo")
    assert standing(street) == OPEN
    decide(street, "doubtful", "member:house-01")
    assert standing(street) == [OPEN[0], ("house-01", "open", -18), OPEN[2]]
    street.operator("POST /v1/cycle")
    street.assert_books_agree()


@pytest.mark.full
def test_one_payment_in_two_formats_is_booked_once_and_a_second_payment_is_asked_about(street):
    text = reference(street, "house-01")
    assert upload(street, entry("2.88", iban=IBANS[1], text=text)) == {"booked": 1}
    table = f"Buchungstag;IBAN;Verwendungszweck;Betrag\n21.07.2025;{IBANS[1]};SVWZ+{text};2,88\n"
    assert street.operator("POST /v1/bank/statements", content=table.encode())["known"] == 1
    assert upload(street, entry("2.88", iban=IBANS[1], text=text, day="2025-07-22")) == {"doubtful": 1}
    assert len(street.operator("GET /v1/payments")) == 1


@pytest.mark.full
def test_a_statement_of_another_account_or_currency_changes_nothing(street):
    paid = entry("2.88", text=reference(street, "house-01"))
    for content, cause in (
        (camt(paid, iban=IBANS[1]), f"the account {IBANS[1]}"),
        (camt(paid).replace(b"EUR", b"CHF"), "is in CHF"),
    ):
        detail = street.operator("POST /v1/bank/statements?name=july.xml", content=content, status=422)["detail"]
        assert detail.startswith("july.xml: ") and cause in detail
    assert street.operator("GET /v1/bank/entries") == []


@pytest.mark.full
def test_missing_details_are_named_and_wrong_ones_refused(street):
    street.operator("PATCH /v1/settings", {"creditor_id": ""})
    assert street.operator("GET /v1/documents/missing-details") == {
        "community": ["creditor_id"],
        "members": {"house-01": ["address"], "roof": ["address"]},
        "holding": False,
    }
    street.operator("POST /v1/bank/files", {"kind": "direct-debits"}, status=409)
    assert "check digits" in street.operator(f"PATCH {of('roof')}", {"iban": IBANS[2][:-1] + "5"}, status=422)["detail"]
