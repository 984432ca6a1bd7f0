"""The watched folder, and what becomes of a file that cannot be taken."""

import pytest

from peerwatt_platform.gateway.backup import back_up, restore
from peerwatt_platform.gateway.intake import arrivals, taking
from peerwatt_platform.gateway.locations import Locations
from tests.gateway.helpers import MONDAY, at, of, open_street
from tests.intake.helpers import JULY, TREASURER, after, drop, report, routine, states
from tests.treasury.helpers import KEYS, TUESDAY, mail_server, meter, standing, text_in
from tests.treasury.statements import camt, entry
from tests.treasury.test_member_data import pay

DAY_MINUTES = 24 * 60


def watch(street, **settings):
    street.clock.set(at(TUESDAY.replace(day=3), 9))
    street.operator("PUT /v1/intake/settings", {"folder": True} | settings)


def settle_in(street):
    after(street, 0)
    return after(street, 1)


def test_a_file_is_taken_once_and_only_when_it_stands_still(street, tmp_path):
    whole = report(JULY, 2)
    file = drop(street, "report.csv", whole[:300])
    assert states(after(street, 5)) == states(after(street, 5)) == []
    watch(street)
    drop(street, "other.csv.part", report(JULY, 1, 7))
    (tmp_path / "neighbours.csv").write_bytes(report(JULY, 1, 8))
    file.with_name("link.csv").symlink_to(tmp_path / "neighbours.csv")
    after(street, 0)
    file.write_bytes(whole)
    assert states(after(street, 1)) == states(after(street, 0.9)) == []
    assert states(after(street, 0.2)) == [("report.csv", "taken")]
    assert street.operator(f"GET {of('bakery')}/readings/{JULY}")["import_wh"] == [2000] * 24

    drop(street, "correction.csv", report(JULY, 1, 3))
    settle_in(street)
    drop(street, "report (1).csv", whole)
    assert states(settle_in(street)) == [("report.csv", "taken"), ("correction.csv", "taken")]
    assert street.operator(f"GET {of('bakery')}/readings/{JULY}")["import_wh"] == [3000] * 24
    assert [upload["name"] for upload in street.operator("GET /v1/uploads")] == ["correction.csv", "report.csv"]
    assert file.exists()
    after(street, DAY_MINUTES)
    assert sorted(path.name for path in file.parent.iterdir()) == ["link.csv", "other.csv.part"]


@pytest.mark.full
def test_a_writer_that_paused_for_long_loses_nothing(street):
    watch(street)
    whole = report(JULY, 1, 2.25)
    file = drop(street, "report.csv", whole[:-2])
    settle_in(street)
    assert street.operator(f"GET {of('roof')}/readings/{JULY}")["export_wh"][-1] == 3000
    with file.open("ab") as opened:
        opened.write(whole[-2:])
    settle_in(street)
    assert street.operator(f"GET {of('roof')}/readings/{JULY}")["export_wh"] == [3250] * 24


@pytest.mark.full
def test_a_bank_table_that_is_cut_within_an_amount_books_nothing_until_it_is_whole(street):
    watch(street)
    first, second = (street.operator(f"GET {of(one)}/documents")[0]["reference"] for one in ("bakery", "house-01"))
    whole = f"Buchungstag;Verwendungszweck;Betrag\n01.07.2025;{first};5,76\n02.07.2025;{second};2,88\n".encode()

    def amounts_after(content):
        drop(street, "bank.csv", content)
        waiting = [file["notes"][0] for file in settle_in(street)["files"] if file["state"] == "waiting"]
        return sorted(one["amount_micro"] for one in street.operator("GET /v1/bank/entries")), waiting

    first_lines = whole[: whole.index(b"02.07")]
    assert "looks like a bank statement" in amounts_after(first_lines)[1][0]
    street.operator("POST /v1/bank/statements?remember=true", content=first_lines)
    amounts, (cause,) = amounts_after(whole[:-2])
    assert amounts == [5_760_000] and "cut off" in cause
    assert amounts_after(whole) == ([2_880_000, 5_760_000], [])
    # It is copied once more, and the writer pauses again.
    assert amounts_after(whole[:-4]) == ([2_880_000, 5_760_000], [cause])
    assert amounts_after(whole) == ([2_880_000, 5_760_000], [])
    assert ("house-01", "paid", 0) in standing(street)


@pytest.mark.full
def test_a_restored_market_mails_no_bill_a_second_time(street, tmp_path):
    with mail_server() as (mailbox, server):
        street.operator("PUT /v1/mail/server", server)
        watch(street, operator_email=TREASURER, mail_documents=True, mail_bank_files=True)
        back_up(Locations(street.gateway.database.folder), tmp_path / "backup.zip")
        restore(tmp_path / "backup.zip", Locations(tmp_path / "restored" / "data"))
        with open_street(tmp_path / "restored", keys=KEYS, challenge_hours=0, now=street.clock()) as copy:
            meter(copy, MONDAY, {"bakery": 4000, "house-01": 1000, "roof": -5000})
            copy.go(TUESDAY.replace(day=3), 10)
            after(copy, 0)
            paused = routine(after(copy, 130), "bank_files")
            assert paused["to_do"] and "restored backup" in paused["problem"]
            assert [(to, mail.is_multipart()) for to, mail in mailbox.mails] == [([TREASURER], False)]
            for is_on in (False, True):
                copy.operator("PUT /v1/intake/settings", {"mail_documents": is_on, "mail_bank_files": is_on})
            assert [one["problem"] for one in after(copy, 0)["routines"]] == ["", ""] and len(mailbox.mails) == 1


def test_what_cannot_be_taken_waits_and_the_operator_gets_one_mail(street):
    with mail_server() as (mailbox, server):
        street.operator("PUT /v1/mail/server", server)
        watch(street, operator_email=TREASURER, mail_documents=True, mail_bank_files=True)
        reference = street.operator(f"GET {of('house-01')}/documents")[0]["reference"]
        drop(street, "a.xml", camt(entry("2.88", text=reference, day="2025-07-02")))
        drop(
            street,
            "b.csv",
            report(JULY).replace(b"house-01", b"AT-NEW").replace(b"bakery", b"x").replace(b"roof", b"y"),
        )
        drop(street, "c.txt", b"Dear neighbours")
        files = settle_in(street)["files"]
        assert [(file["number"], file["state"]) for file in files] == [(3, "waiting"), (2, "waiting"), (1, "taken")]
        assert "AT-NEW" in files[1]["notes"][0] and files[1]["messages"]["notes"]
        assert ("house-01", "paid", 0) in standing(street)
        for _ in range(3):
            after(street, 90)
        # June was billed before mailing was turned on, so nothing else goes.
        ((recipients, mail),) = mailbox.mails
        assert recipients == [TREASURER] and "A file has come" in text_in(mail) and "AT-NEW" not in text_in(mail)

    assert street.operator("GET /v1/intake/files/3") == "Dear neighbours"
    street.operator("POST /v1/intake/files/3/decision", {"decision": "dismiss"})
    street.operator("POST /v1/intake/files/3/decision", {"decision": "retry"}, status=409)
    street.operator("GET /v1/intake/files/3", status=404)
    street.operator(f"PATCH {of('house-01')}", {"metering_points": ["AT-NEW"]})
    street.operator("POST /v1/intake/files/2/decision", {"decision": "retry"})
    drop(street, "c again.txt", b"Dear neighbours")
    assert states(settle_in(street)) == [("a.xml", "taken"), ("b.csv", "taken"), ("c.txt", "dismissed")]
    assert street.operator("GET /v1/uploads")[0]["members"] == ["house-01"]


@pytest.mark.full
def test_a_report_that_never_comes_is_told_of_once(street):
    with mail_server() as (mailbox, server):
        street.operator("PUT /v1/mail/server", server)
        watch(street)
        street.clock.set(at(JULY.replace(month=8, day=14), 9))
        after(street, 0)
        assert not mailbox.mails
        after(street, DAY_MINUTES), after(street, DAY_MINUTES)
        (mail,) = mailbox.to(server["sender"])
        assert "not billed, two weeks after" in text_in(mail)


@pytest.mark.full
def test_limits_leave_files_where_they_are(street, monkeypatch):
    monkeypatch.setattr(arrivals, "MAX_BYTES", 100)
    monkeypatch.setattr(arrivals, "MAX_OPEN", 2)
    watch(street)
    files = [drop(street, name, content) for name, content in {"a": b"x" * 101, "b": b"b", "c": b"c"}.items()]
    view = settle_in(street)
    assert states(view) == [("a", "waiting"), ("b", "waiting")] and "larger than" in view["files"][1]["notes"][0]
    assert "too many files wait" in routine(view, "folder")["problem"]
    after(street, DAY_MINUTES)
    assert [file.exists() for file in files] == [True, False, True]
    street.operator("POST /v1/intake/files/1/decision", {"decision": "dismiss"})
    view = after(street, 1)
    assert states(view)[2] == ("c", "waiting") and not routine(view, "folder")["problem"]


@pytest.mark.full
def test_a_file_that_breaks_its_reader_holds_up_no_other(street, monkeypatch):
    upload = taking.upload_readings
    monkeypatch.setattr(taking, "upload_readings", lambda *given: 1 / 0 if given[3] == b"bad" else upload(*given))
    watch(street)
    drop(street, "a.csv", b"bad"), drop(street, "b.csv", report(JULY))
    after(street, 0)
    for _ in range(taking.MAX_ATTEMPTS):
        with pytest.raises(ZeroDivisionError):
            after(street, 1)
    assert states(after(street, 1)) == [("a.csv", "waiting"), ("b.csv", "taken")]


@pytest.mark.full
def test_a_backup_holds_what_waits_and_erasure_leaves_nothing(street, tmp_path, postgres):
    watch(street)
    drop(street, "AT-HOUSE-1.csv", b"AT-HOUSE-1 of Geheimweg 9")
    settle_in(street)
    back_up(Locations(street.gateway.database.folder), tmp_path / "backup.zip")
    restore(tmp_path / "backup.zip", Locations(tmp_path / "restored" / "data", postgres))
    with open_street(
        tmp_path / "restored", keys=KEYS, challenge_hours=0, now=street.clock(), database=postgres
    ) as copy:
        assert copy.operator("GET /v1/intake") == street.operator("GET /v1/intake")
        assert copy.operator("GET /v1/intake/files/1") == "AT-HOUSE-1 of Geheimweg 9"
        drop(copy, "again.csv", b"AT-HOUSE-1 of Geheimweg 9"), drop(copy, "new.csv", report(JULY))
        assert states(settle_in(copy)) == [("AT-HOUSE-1.csv", "waiting"), ("new.csv", "taken")]

    street.operator(f"PUT {of('house-01')}/leaving", {"last_day": str(MONDAY)})
    pay(street)
    assert "files wait" in street.operator(f"POST {of('house-01')}/erasure", status=409)["detail"]
    street.operator("POST /v1/intake/files/1/decision", {"decision": "dismiss"})
    after(street, DAY_MINUTES)
    street.operator(f"POST {of('house-01')}/erasure", status=204)
    stored = b"".join(file.read_bytes() for file in street.gateway.database.folder.rglob("*") if file.is_file())
    assert b"Geheimweg" not in stored and b"AT-HOUSE-1.csv" not in stored
