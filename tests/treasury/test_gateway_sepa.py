"""SEPA files, mandates, tables of unknown layout and lists of members in a live market."""

import json
from datetime import date

import pytest
from lxml import etree

from peerwatt_platform.gateway.members.mandates import mandated_details
from tests.gateway.helpers import MONDAY, at, of
from tests.treasury.helpers import NET_WH, TUESDAY, meter
from tests.treasury.statements import IBANS, camt, entry, payments_in

NEW_IBAN = "DE66999999990000000002"


def made(street, kind="direct-debits", **keys):
    file = street.operator("POST /v1/bank/files", {"kind": kind} | keys)
    return file, street.operator.request("GET", f"/v1/bank/files/{file['id']}").content


def texts(content, tag):
    return [one.text for one in etree.fromstring(content).iter(f"{{*}}{tag}")]


def debit_notes(street):
    return street.operator("GET /v1/bank")["next_files"][0]["notes"]


def bill_more(street, day):
    """A correction doubles what the bakery drew, and is invoiced on this day."""
    street.clock.set(at(day, 9))
    meter(street, MONDAY, NET_WH | {"bakery": 4000, "roof": -5000})
    street.go(day, 10)
    return street.operator(f"GET {of('bakery')}/documents")


def test_sellers_are_paid_after_buyers_are_debited_and_the_days_can_be_chosen(street):
    assert [one["day"] for one in street.operator("GET /v1/bank")["next_files"]] == ["2025-07-15", "2025-07-16"]
    early = street.operator("POST /v1/bank/files", {"kind": "direct-debits", "day": "2025-07-14"}, status=422)
    assert "choose a day from 2025-07-15" in early["detail"]
    file, content = made(street, day="2025-12-25")
    assert [file["day"], *texts(content, "ReqdColltnDt")] == ["2025-12-29"] * 2
    file, content = made(street, "transfers")
    assert [file["day"], *texts(content, "Dt")] == ["2025-12-30"] * 2


def test_two_invoices_in_one_file_wait_for_the_later_due_date(street):
    assert sorted(one["due"] for one in bill_more(street, date(2025, 7, 3))) == ["2025-07-15", "2025-07-17"]
    file, _ = made(street)
    assert (file["payments"], file["day"]) == (2, "2025-07-17")


@pytest.mark.full
def test_the_first_debit_from_a_new_account_and_under_a_new_creditor_id_is_an_amendment(street):
    assert texts(made(street)[1], "AmdmntInd") == []
    street.operator(f"PATCH {of('bakery')}", {"iban": NEW_IBAN, "account_holder": "Konto Birke"})
    earlier = street.operator("GET /v1/settings")["creditor_id"]
    street.operator("PATCH /v1/settings", {"creditor_id": "AT61ZZZ01234567890"})
    bill_more(street, date(2025, 7, 3))
    _, content = made(street)
    assert [(one["name"], one["iban"]) for one in payments_in(content)] == [("Konto Birke", NEW_IBAN)]
    assert texts(content, "AmdmntInd") == ["true"]
    assert etree.fromstring(content).findtext(".//{*}OrgnlCdtrSchmeId//{*}Othr/{*}Id") == earlier


@pytest.mark.parametrize("moved_on", [False, True])
def test_a_closed_account_ends_the_mandate_unless_it_was_replaced_since(street, moved_on):
    (debit,) = payments_in(made(street)[1])
    if moved_on:
        street.operator(f"PATCH {of('bakery')}", {"iban": NEW_IBAN})
    street.clock.set(at(date(2025, 7, 22), 9))
    statement = camt(entry(**debit), entry(**debit | {"amount": "-5.76"}, returned=True)).replace(b"AM04", b"AC04")
    assert street.operator("POST /v1/bank/statements", content=statement)["booked"] == 2
    assert ["has ended: bakery" in note for note in debit_notes(street)] == [True] * (not moved_on)
    street.operator(f"PATCH {of('bakery')}", {"mandate": {"id": "M-2", "signed": "2025-07-22"}})
    assert debit_notes(street) == []


@pytest.mark.full
def test_a_mandate_that_lay_unused_for_36_months_is_not_debited_or_announced(street):
    street.operator(f"PATCH {of('bakery')}", {"mandate": {"id": "M-1", "signed": "2022-01-01"}})
    assert "have lapsed unless they were used elsewhere since: bakery" in debit_notes(street)[0]
    assert street.operator("GET /v1/bank")["next_files"][0]["payments"] == 1
    street.operator(f"PATCH {of('bakery')}", {"last_debit": "2022-07-01"})
    refused = street.operator("POST /v1/bank/files", {"kind": "direct-debits"}, status=409)
    assert "has lapsed after 36 months without a debit: bakery" in refused["detail"]
    assert sorted(one["method"] for one in bill_more(street, date(2025, 7, 3))) == ["direct_debit", "transfer"]
    street.operator(f"PATCH {of('bakery')}", {"last_debit": "2023-01-10"})
    assert made(street)[0].items() >= {"payments": 1, "day": "2025-07-15"}.items()
    # Its own debits count as use too.
    with street.gateway.read() as (connection, _):
        bakery = mandated_details(connection)["bakery"]
    assert [bakery.debit_obstacle(date(2028, 7, day)) for day in (15, 16)] == [None, "lapsed"]


def test_the_answers_about_a_tables_columns_are_remembered(street):
    def sent(route, row, status=None, **settings):
        content = f"Data;Kwota;Prowizja;Tytul\n{row}".encode()
        return street.operator(f"POST /v1/bank/{route}", content=content, params=settings, status=status)

    first, second = "2025-07-01;1,00;0,10;a", "2025-07-02;2,00;0,10;b"
    asked = sent("statement-previews", first)
    assert (asked["setting"], asked["needs_look"]) == ("columns", True)
    assert [one["use"] for one in asked["columns"]] == ["day", "unknown", "unknown", "text"]
    sent("statements", first, columns=json.dumps({"Kwotta": "amount"}), status=422)
    assert sent("statements", first, columns=json.dumps({"Kwota": "amount"}))["credits_micro"] == 1_000_000
    sent("statements", second, status=422)
    sent("statements", first, columns=json.dumps({"Kwota": "amount"}), remember=True)
    assert sent("statement-previews", second).items() >= {"remembered": True, "needs_look": False}.items()
    assert sent("statements", second)["credits_micro"] == 2_000_000
    assert sent("statement-previews", second, columns=json.dumps({"Prowizja": "amount"}))["credits_micro"] == 100_000


def test_a_statement_above_the_limit_for_json_can_be_previewed(street):
    content = ("Date;Amount;Text\n" + f"2025-07-01;1,00;{'x' * 2**10}\n" * 2**10).encode()
    assert street.operator("POST /v1/bank/statement-previews", content=content)["entries"] == 2**10


def test_metering_points_are_found_however_they_are_typed(street):
    point = "AT0030000000000000000000000123456"
    street.operator(f"PATCH {of('roof')}", {"metering_points": [point]})
    rows = (
        "Name;Zählpunkt\nDach;at 003000 00000 00000000000000123456\nHaus;at-house-1\n"
        "Neu;AT.003000.00000.00000000000000654321"
    )
    answer = street.operator("POST /v1/member-imports", content=rows.encode())
    assert [(one["member"], one["changes"].get("metering_points")) for one in answer["members"]] == [
        ("roof", None),
        ("house-01", None),
        ("neu", ["AT0030000000000000000000000654321"]),
    ]


def test_a_leaver_stays_erased_when_a_statement_or_a_list_names_it(street):
    reference = street.operator(f"GET {of('bakery')}/documents")[0]["reference"]
    street.operator(f"PUT {of('bakery')}/leaving", {"last_day": str(MONDAY)})
    paid = entry("5.76", name="Bäckerei Müller", iban=IBANS[0], text=reference, day=str(TUESDAY))
    street.operator("POST /v1/bank/statements", content=camt(paid))
    street.operator(f"POST {of('bakery')}/erasure")
    table = (
        f"Buchungstag;Name;IBAN;Verwendungszweck;Betrag\n01.07.2025;Bäckerei Müller;{IBANS[0]};Strom {reference};5,76\n"
        f"02.07.2025;MUELLER BAECKEREI;;Spende;1,00\n03.07.2025;Konto Birke;{IBANS[0]};Spende;2,00\n"
        f"04.07.2025;Haus Ahorn;{NEW_IBAN};Spende;3,00"
    )
    assert street.operator("POST /v1/bank/statements", content=table.encode())["booked"] == 0
    assert {(one["name"], one["iban"]) for one in street.operator("GET /v1/bank/entries")} == {
        ("", ""),
        ("Haus Ahorn", NEW_IBAN),
    }
    rows = f"Id;Name;IBAN\nbakery;Anders;\n;Bäckerei Müller;\n77;;{IBANS[0]}\nroof;Dach;"
    answer = street.operator("POST /v1/member-imports", content=rows.encode())
    assert ([one["member"] for one in answer["members"]], len(answer["notes"])) == (["roof"], 3)
