"""Crashes, restarts, migrations and backups."""

import json
import sqlite3
import zipfile
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from peerwatt.errors import InputError
from peerwatt.timeline import Timeline
from peerwatt_platform.cli import main
from peerwatt_platform.gateway.billing.account_changes import add_payment
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.models.bills import PaymentRequest
from peerwatt_platform.gateway.service import Gateway
from peerwatt_platform.gateway.store.database import Database
from peerwatt_platform.gateway.store.migrate import migrate
from peerwatt_platform.gateway.store.schema import metadata
from peerwatt_platform.ledger import Ledger
from tests.gateway.helpers import DAY, MONDAY, SHARING, STREET, ZONE, at, of, open_street, write_street
from tests.helpers import FLAT, write_community

SUNDAY, TUESDAY = MONDAY - DAY, MONDAY + DAY
WRITES = ("join", "commit", "attest", "propose", "finalise", "propose_transfer", "compensate", "record_payment")


class Crash(BaseException):
    """Like the end of the process, it is handled nowhere."""


def a_day_with_every_kind_of_write(street, catch_up):
    street.operator("PATCH /v1/settings", {"vat_percent": 20})
    street.forecast(MONDAY)
    street.clock.set(at(SUNDAY, 18))
    catch_up()
    street.clock.set(at(MONDAY, 4))
    fault = {"kind": "transformer", "start": f"{MONDAY}T02:00", "end": f"{MONDAY}T03:00"}
    street.as_("dno")("PUT /v1/faults/f", fault)
    street.clock.set(at(TUESDAY, 1))
    street.meter(MONDAY)
    catch_up()
    with street.gateway.write() as (connection, master_data):
        payment = PaymentRequest(reference="r", member="bakery", amount_micro=5)
        add_payment(connection, master_data, payment, street.gateway.now_s())
    catch_up()
    street.assert_books_agree()
    return street.statements(), street.ledger.balances(), street.ledger.usage().transactions


@pytest.mark.full
def test_a_crash_before_and_after_each_write_to_the_chain_changes_nothing(tmp_path, database, monkeypatch):
    with open_street(tmp_path / "calm", challenge_hours=0) as street:
        undisturbed = a_day_with_every_kind_of_write(street, street.gateway.catch_up)
    crashed = set()

    def crashing(name):
        write = getattr(Ledger, name)

        def crash_once(*point):
            if point not in crashed:
                crashed.add(point)
                raise Crash

        def wrapped(*arguments, **options):
            crash_once(name, "before")
            result = write(*arguments, **options)
            crash_once(name, "after")
            return result

        return wrapped

    for name in WRITES:
        monkeypatch.setattr(Ledger, name, crashing(name))
    with open_street(tmp_path / "shaken", challenge_hours=0, database=database) as street:

        def catch_up():
            try:
                street.gateway.catch_up()
            except Crash:
                catch_up()

        assert a_day_with_every_kind_of_write(street, catch_up) == undisturbed
    assert len(crashed) == 2 * len(WRITES)


def test_a_plan_that_reaches_the_chain_too_late_is_never_shown_and_the_day_is_shared(street, monkeypatch):
    street.forecast(MONDAY)
    street.clock.set(at(SUNDAY, 18))
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "commit", lambda *_: 1 / 0)
        assert [result.outcome for result in street.gateway.catch_up()] == ["failed"]
        assert "ZeroDivisionError" in street.operator(f"GET /v1/days/{MONDAY}")["problem"]
        assert street.gateway.catch_up(by_itself=True) == []
    street.member("roof")(f"GET {of('roof')}/schedules/{MONDAY}", status=404)
    street.clock.set(at(TUESDAY))
    street.meter(MONDAY)
    street.gateway.catch_up()
    day = street.operator(f"GET /v1/days/{MONDAY}")
    assert (day["state"], day["allocation"], day["problem"]) == ("settled", "proportional", None)
    assert day["totals"]["traded_wh"] > 0


def test_a_backup_of_a_running_market_is_restored_and_goes_on(tmp_path, database, capsys):
    # With PostgreSQL, the market moves there from SQLite.
    file, keys = str(tmp_path / "market.zip"), {"market": SHARING}
    with open_street(tmp_path / "old", keys=keys, first_day=MONDAY) as old:
        old.clock.set(at(TUESDAY))
        old.meter(MONDAY)
        old.go(TUESDAY)
        headers = old.member("roof").headers
        assert main(["backup", file, "--data", str(tmp_path / "old/data")]) == 0
        assert main(["backup", file, "--data", str(tmp_path / "old/data")]) == 2
        for day in (2, 3):
            old.go(MONDAY + day * DAY)
        expected = old.statements()
    where = ["--data", str(tmp_path / "new/data"), *(["--database", database] if database else [])]
    assert main(["restore", file, *where]) == 0
    assert main(["restore", file, *where]) == 2
    assert "a restore replaces nothing" in capsys.readouterr().err
    with open_street(tmp_path / "new", keys=keys, now=at(TUESDAY), database=database) as new:
        assert new.http.post(f"{of('roof')}/days/{MONDAY}/check", headers=headers).json()["ok"]
        for day in (2, 3):
            new.go(MONDAY + day * DAY)
        assert new.statements() == expected != []
        new.assert_books_agree()
        if database:
            assert main(["backup", f"{file}.2", *where]) == 0
            assert main(["restore", f"{file}.2", "--data", str(tmp_path / "back/data")]) == 0
            with open_street(tmp_path / "back", keys=keys, now=at(MONDAY + 3 * DAY)) as back:
                assert back.statements() == expected


@pytest.mark.parametrize(
    ("version", "cause"), [(None, "not a Peerwatt backup"), (1, "damaged"), (2, "upgrade Peerwatt")]
)
def test_a_bad_backup_is_refused_and_leaves_nothing(tmp_path, capsys, version, cause):
    (file := tmp_path / "bad.zip").write_bytes(b"not a zip")
    if version:
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("backup.json", json.dumps({"format_version": version}))
    assert main(["restore", str(file), "--data", str(tmp_path / "data")]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "data").exists()


def test_the_migrations_make_the_schema_and_a_newer_one_is_refused(tmp_path, database):
    with closing(Database(tmp_path, database)) as store:
        migrate(store)
        with store.write() as connection:
            assert compare_metadata(MigrationContext.configure(connection), metadata) == []
            connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
        with pytest.raises(InputError, match="upgrade Peerwatt"):
            migrate(store)


def test_a_market_is_not_mixed_up_with_another(tmp_path):
    def reopen(**keys):
        return Gateway.open(write_street(tmp_path, **keys), tmp_path / "data", separate_process=False)

    with open_street(tmp_path), pytest.raises(InputError, match="ledger"):
        reopen()
    with pytest.raises(InputError, match="currency is CHF, but this market was founded with EUR"):
        reopen(currency="CHF")
    (tmp_path / "data/ledger").rename(tmp_path / "away")
    with pytest.raises(InputError, match="the ledger's keys are not here"):
        reopen()
    (tmp_path / "away").rename(tmp_path / "data/ledger")
    (tmp_path / "data/gateway.sqlite").write_bytes(b"something else" * 100)
    with pytest.raises(InputError, match="cannot open the database"):
        reopen()
    (tmp_path / "data/gateway.sqlite").unlink()
    with pytest.raises(InputError, match="there is no market here"):
        reopen()


def test_meter_files_that_the_file_names_are_billed_and_do_not_undo_a_correction(tmp_path):
    hours = Timeline.of_days(MONDAY, 1, 60, ZONE).labels
    for member, cells in (("bakery", "2,0"), ("roof", "0,1")):
        rows = ["time,import kWh,export kWh", *(f"{hour},{cells}" for hour in hours)]
        (tmp_path / f"{member}.csv").write_text("\n".join(rows))
    members = [{"id": member, "meter": f"{member}.csv"} for member in ("bakery", "roof")]
    options = {"keys": {"market": SHARING}, "now": at(TUESDAY, 1), "challenge_hours": 0}
    with open_street(tmp_path, members, **options) as street:
        assert street.gateway.notes == [
            f"Readings from {MONDAY} on are kept as history. To bill them, set an earlier first day."
        ]
        community = street.operator("GET /v1/community")
        assert community["history_from"] == community["changes_from"] == str(MONDAY)
        street.operator(f"PUT {of('roof')}/readings/{MONDAY}", {"export_wh": [500] * 24})
    (tmp_path / "bakery.csv").write_text((tmp_path / "bakery.csv").read_text().replace(",2,", ",3,"))
    with open_street(tmp_path, members, **options) as street:
        street.operator("PATCH /v1/settings", {"first_day": str(MONDAY)})
        street.go(TUESDAY, 1)
        assert [statement["total_micro"] for statement in street.statements()] == [-2_400_000, 2_400_000]


def test_the_files_series_are_history_and_prices_and_its_edits_hold_from_the_next_open_day(tmp_path):
    members = [{"id": "bakery", "load": "oven"}, {"id": "roof", "generation": "sun"}]
    columns = {"oven": [2] * 96, "sun": [1] * 96, "spot": [0.3] * 96}

    def start(tariff, now, members=members):
        file = write_community(tmp_path, members, columns, start=f"{SUNDAY - DAY}T00:00", tariffs={"flat": tariff})
        return Gateway.open(file, tmp_path / "data", clock=ManualClock(now), separate_process=False)

    with start({"import_price": "spot"}, at(SUNDAY, 19)) as gateway:
        (cleared,) = gateway.catch_up()
        assert (cleared.subject, cleared.summary[:8]) == (str(MONDAY), "24.0 kWh")
    with start(FLAT, at(MONDAY, 9), [*members, STREET[1]]) as gateway, gateway.read() as (_, master_data):
        assert f"from {TUESDAY} on" in gateway.notes[0]
        assert [master_data.tariff("flat", day).import_price for day in (MONDAY, TUESDAY)] == ["spot", 0.3]
        assert [len(master_data.members_on(day)) for day in (MONDAY, TUESDAY)] == [2, 3]
    with closing(sqlite3.connect(tmp_path / "data/gateway.sqlite")) as stored:
        assert stored.execute("SELECT count(*) FROM readings").fetchone() == (0,)


def test_a_backup_with_a_damaged_part_is_refused_and_leaves_nothing(sharing, tmp_path, capsys):
    assert main(["backup", str(tmp_path / "good.zip"), "--data", str(tmp_path / "data")]) == 0
    with zipfile.ZipFile(tmp_path / "good.zip") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    stored = parts["gateway.sqlite"]
    for name, content in (
        ("gateway.sqlite", stored[:-8192] + b"\xff" * 8192),
        ("ledger/keys.json", b"{}"),
        ("ledger/chain.sqlite", b"something else"),
        ("ledger/deployment.json", json.dumps({"embedded": True, "chain_id": 1, "contract": "0x" + "1" * 40})),
    ):
        with zipfile.ZipFile(tmp_path / "bad.zip", "w") as archive:
            for part in (parts | {name: content, "../outside": b"x"}).items():
                archive.writestr(*part)
        assert main(["restore", str(tmp_path / "bad.zip"), "--data", str(tmp_path / "new")]) == 2, name
        assert "bad.zip: this backup cannot be used" in capsys.readouterr().err
        assert not (tmp_path / "new").exists() and not (tmp_path / "outside").exists()
