"""Members from a spreadsheet, a member's download, and a leaver's erasure."""

import io
import json
import zipfile
from datetime import date

import openpyxl
import pytest

from peerwatt.errors import InputError
from peerwatt_platform.gateway.members.member_table import read_members
from peerwatt_platform.gateway.store.schema import metadata
from peerwatt_platform.labels import LANGUAGES, texts
from tests.eda import eda_workbook
from tests.gateway.helpers import MONDAY, SHARING, of, open_street
from tests.treasury.helpers import NET_WH, TUESDAY, meter
from tests.treasury.statements import IBANS, camt, entry

LIST = f"""Mitglieder 2025;;;;;;;;;;
Mitgliedsnummer;Vorname;Nachname;Straße;PLZ;Ort;IBAN;Mandatsreferenz;Mandatsdatum;Zählpunkt;Telefon
17;;;Weg 1;4020.0;Linz;{IBANS[1].lower()};M-17;15.01.2025;AT-HOUSE-1;0732
18;Roof;Solar;;;;;;;;
19;Neue;Mühle;;;;;;;AT-NEW-1;
19;;;;;;;;;AT-NEW-2;
Summe;;;;;;;;;;
"""


def imported(street, text, preview=False):
    return street.operator(f"POST /v1/member-imports?preview={preview}", content=text.encode("cp1252"))


def test_a_list_is_previewed_then_imported_and_a_second_time_changes_nothing(street):
    before = street.operator("GET /v1/members")
    preview = imported(street, LIST, preview=True)
    assert street.operator("GET /v1/members") == before
    assert [(m["member"], m["action"]) for m in preview["members"]] == [
        ("house-01", "change"),
        ("roof", "change"),
        ("19", "add"),
    ]
    assert (preview["ignored_columns"], preview["doubtful_letters"], preview["applied"]) == (["Telefon"], True, False)
    assert imported(street, LIST) == preview | {"applied": True}
    house, new = (street.operator(f"GET {of(member)}") for member in ("house-01", "19"))
    expected = {"name": "Haus Łąka", "address": "Weg 1\n4020 Linz", "iban": IBANS[1]}
    assert house["details"].items() >= (expected | {"mandate": {"id": "M-17", "signed": "2025-01-15"}}).items()
    assert (new["details"]["name"], new["details"]["metering_points"]) == ("Neue Mühle", ["AT-NEW-1", "AT-NEW-2"])
    assert (new["first_day"], new["tariff"]) == (str(TUESDAY), "flat")
    assert {member["action"] for member in imported(street, LIST)["members"]} == {"keep"}


@pytest.mark.full
def test_a_list_with_a_wrong_row_changes_nothing_and_names_each(street):
    before = street.operator("GET /v1/members")
    rows = [
        "id,name,iban,mandate,metering point,tariff",
        "fine,Fine,,,,",
        "a,A,DE89370400440532013001,,,",
        "b,B,,M-2,,",
        "roof,,,,AT-HOUSE-1,",
        "c,C,,,1.23457E+13,",
        "dno,D,,,,",
        "e,E,,,,night",
        "fine,Other,,,,",
    ]
    answer = imported(street, "\n".join(rows))
    causes = ["check digits", "mandate needs", "belongs to member", "rounded", "reserved", "no tariff", "differs"]
    assert [(p[:5], cause in p) for p, cause in zip(answer["problems"], causes, strict=True)] == [
        (f"row {line}", True) for line in range(3, 10)
    ]
    assert (answer["applied"], street.operator("GET /v1/members")) == (False, before)
    street.operator("POST /v1/member-imports", content=b"a,b\n1,2\n", status=422)


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_workbook_with_the_headings_that_the_page_names_is_read_whole(language):
    cells = {
        "id": 7,
        "name": "=1+1",
        "address": "Rue 1",
        "email": "a@example.org",
        "language": "Deutsch",
        "iban": IBANS[0],
    }
    cells |= {"vat_id": "ATU12345675", "vat": 0.13, "metering_points": "P1; P2", "meter_directions": "Einspeisung"}
    cells |= {"tariff": "flat", "first_day": date(2025, 7, 1), "mandate_id": "M-1", "mandate_signed": date(2025, 1, 2)}
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append([texts(language)[f"member_import.column.{key}"] for key in cells])
    book.active.append(list(cells.values()))
    book.active["B2"].data_type = "s"
    book.save(saved)
    (row,) = read_members(saved.getvalue(), "list.xlsx").rows
    mandate = {"id": cells.pop("mandate_id"), "signed": cells.pop("mandate_signed")}
    changed = {"id": "7", "language": "de", "vat": 13, "metering_points": ["P1", "P2"], "meter_directions": "export"}
    assert row.keys == cells | changed | {"mandate": mandate}


def test_the_network_operators_report_is_no_list_of_members():
    with pytest.raises(InputError, match=r"report\.xlsx.*times where names should be"):
        read_members(eda_workbook(), "report.xlsx")


def pay(street):
    reference = street.operator(f"GET {of('house-01')}/documents")[0]["reference"]
    street.operator(
        "POST /v1/bank/statements", content=camt(entry("2.88", name="KONTO LAKA", iban=IBANS[1], text=reference))
    )


@pytest.mark.full
def test_a_member_downloads_its_own_data_and_no_one_elses(street):
    pay(street)
    packed = zipfile.ZipFile(io.BytesIO(street.member("house-01").request("GET", f"{of('house-01')}/export").content))
    files = {name: packed.read(name) for name in packed.namelist()}
    assert json.loads(files["member.json"])["details"]["email"] == "house@example.org"
    assert (
        json.loads(files["readings.jsonl"])["import_wh"]
        == json.loads(files["trades.jsonl"])["bought_wh"]
        == [1000] * 24
    )
    assert json.loads(files["bank-entries.jsonl"])["iban"] == IBANS[1]
    assert json.loads(files["payments.jsonl"])["amount_micro"] == -json.loads(files["statements.jsonl"])["total_micro"]
    assert files["documents/I-2025-06-0002_house-01.pdf"].startswith(b"%PDF")
    assert [name for name, content in files.items() if b"bakery" in content or b"digest" in content] == []


def test_every_table_of_members_rows_has_been_considered():
    """A new one belongs in the download, and in the erasure unless a bill rests on it."""
    considered = """account_items account_settlements credentials device_reports fee_documents
        forecasts history instructions lines month_figures objections outbox
        payments readings replaced_readings schedules sent_readings sepa_orders statements upload_changes
        waiting_corrections"""
    assert sorted(table.name for table in metadata.sorted_tables if "member" in table.c) == considered.split()


@pytest.mark.full
def test_a_leaver_is_erased_while_its_documents_and_the_ledger_stay_valid(street):
    own, caller = of("house-01"), street.member("house-01")
    street.operator(f"PATCH {own}", {"address": "Geheimweg 9", "iban": IBANS[1]})
    assert "has left" in street.operator(f"POST {own}/erasure", status=409)["detail"]
    street.operator(f"PUT {own}/leaving", {"last_day": str(MONDAY)})
    assert "not settled" in street.operator(f"POST {own}/erasure", status=409)["detail"]
    pay(street)
    street.operator("POST /v1/bank/statements", content="Datum;Name;Betrag\n21.07.2025;LAKA HAUS;2,88")
    pdf = street.operator.request("GET", f"{own}/documents/I-2025-06-0002").content
    street.operator(f"POST {own}/erasure", status=204)

    stored = b"".join(file.read_bytes() for file in street.gateway.database.folder.rglob("*") if file.is_file())
    assert [
        text
        for text in ("house@example.org", "Geheimweg", IBANS[1], "KONTO LAKA", "LAKA HAUS")
        if text.encode() in stored
    ] == []
    details = street.operator(f"GET {own}")["details"]
    assert (details["name"], details["metering_points"]) == ("", [])
    caller("GET /v1/me", status=401)
    assert street.operator.request("GET", f"{own}/documents/I-2025-06-0002").content == pdf
    pay(street)
    assert len(street.operator("GET /v1/payments")) == 1
    # The others' days can still be corrected, and all of it still checks.
    meter(street, MONDAY, {"bakery": NET_WH["bakery"] // 2})
    street.go(TUESDAY, 10)
    assert street.operator(f"POST {own}/statements/2/check")["ok"]
    street.assert_books_agree()


@pytest.fixture
def sharing(tmp_path):
    with open_street(tmp_path, keys={"market": SHARING}) as street:
        yield street


def test_erasure_leaves_no_metering_point_in_what_uploads_have_stored(sharing):
    own, points = of("late"), ["AT-LATE-1", "AT-LATE-2"]
    days = {"first_day": "2025-05-01", "terms": {"tariff": "flat"}, "details": {"metering_points": points}}
    sharing.operator("POST /v1/members", {"id": "late"} | days)
    sharing.operator(f"PUT {own}/leaving", {"last_day": "2025-05-02"})
    rows = [f"2025-05-01T{hour:02}:00+02:00,0.5,0.25" for hour in range(24)]
    given = {"unit": "kWh", "columns": json.dumps(dict.fromkeys(points, "import")), "remember": True}
    for caller in (sharing.operator, sharing.member("late")):
        caller(f"POST {own}/readings", params=given, content="\n".join([",".join(["time", *points]), *rows]))
    sharing.operator(f"POST {own}/erasure", status=204)
    assert not any(b"AT-LATE" in file.read_bytes() for file in sharing.gateway.database.folder.glob("gateway.sqlite*"))


def test_a_members_download_does_not_tell_of_the_mail_server(sharing):
    mail = {"id": 1, "kind": "invitation", "state": "failed", "recipient": "a@example.org", "message_id": "1"}
    mail |= {"member": "roof", "attempts": 1, "queued_s": 0, "retry_s": 0, "error": "mail.internal:587: 535 no"}
    with sharing.gateway.write() as (connection, _):
        connection.execute(metadata.tables["outbox"].insert(), mail)
    packed = zipfile.ZipFile(io.BytesIO(sharing.member("roof").request("GET", f"{of('roof')}/export").content))
    assert b"a@example.org" in packed.read("mail.jsonl") and b"mail.internal" not in packed.read("mail.jsonl")


@pytest.mark.full
def test_a_leaver_keeps_its_name_until_its_last_days_are_billed(street):
    street.operator(f"PUT {of('house-01')}/leaving", {"last_day": str(TUESDAY)})
    pay(street)
    street.go(date(2025, 7, 3))
    assert "not billed" in street.operator(f"POST {of('house-01')}/erasure", status=409)["detail"]
