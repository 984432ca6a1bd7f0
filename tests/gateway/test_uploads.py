"""Uploads as records: sending one again, withdrawing it, and the ranks of data quality."""

import io
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pytest
from sqlalchemy import select

from peerwatt.series.quality import PROVISIONAL, SUBSTITUTE
from peerwatt_platform.gateway.metering.meter_days import MeterDay, Metered, Sent
from peerwatt_platform.gateway.store import schema
from tests.eda import MEMBERS, eda_workbook, point
from tests.gateway.earlier import restored, started
from tests.gateway.helpers import DAY, at, of, open_street
from tests.gateway.meter_files import FIXED, JUNE_30, billed_micro, meter_file, upload

JULY_1 = JUNE_30 + DAY
KEYS = {"market": FIXED | {"allocation": "proportional"}}


@pytest.fixture
def street(tmp_path, database):
    with open_street(
        tmp_path, keys=KEYS, now=at(JULY_1, 9), first_day=JUNE_30, challenge_hours=0, database=database
    ) as street:
        yield street


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """Nothing is ever settled here, and each test takes a day of its own."""
    with open_street(
        tmp_path_factory.mktemp("idle"), keys=KEYS, now=at(JULY_1, 9), first_day=date(2025, 6, 1)
    ) as street:
        yield street


def stored(street, member, day, key="import_wh"):
    return street.operator(f"GET {of(member)}/readings/{day}")[key]


def withdraw(street, answer):
    return street.operator(f"POST /v1/uploads/{answer['number']}/withdraw")


def test_the_right_file_after_a_wrong_one_is_superseded_and_can_be_used(idle):
    day = date(2025, 6, 1)
    right, wrong = meter_file(day, import_=1), meter_file(day, import_=7)
    first = upload(idle, "bakery", right, name="right.csv")
    assert upload(idle, "bakery", right)["days_differing"] == 0
    second = upload(idle, "bakery", wrong, name="wrong.csv")
    [change] = idle.operator(f"GET /v1/uploads/{second['number']}")["changes"]
    assert [change[key] for key in ("days_changed", "earlier_import_wh", "import_wh")] == [1, 24_000, 168_000]

    repeated = upload(idle, "bakery", right)
    assert (repeated["repeated"], repeated["state"], repeated["days_differing"]) == (True, "superseded", 1)
    assert stored(idle, "bakery", day) == [7000] * 24
    idle.operator(f"POST /v1/uploads/{first['number']}/use")
    assert stored(idle, "bakery", day) == [1000] * 24
    listed = idle.operator("GET /v1/uploads?limit=2")
    assert [(one["name"], one["state"]) for one in listed] == [("wrong.csv", "superseded"), ("right.csv", "in_use")]
    used = upload(idle, "bakery", wrong, again=True)
    assert (used["number"], used["days_changed"], stored(idle, "bakery", day)) == (second["number"], 1, [7000] * 24)


def test_a_member_that_is_removed_and_added_again_takes_its_file_again(idle):
    day, new = date(2025, 6, 2), {"id": "shed", "first_day": "2025-06-02", "terms": {"tariff": "flat"}}
    for _ in range(2):
        idle.operator("POST /v1/members", new)
        answer = upload(idle, "shed", meter_file(day, import_=2))
        assert (answer["repeated"], answer["days_changed"], stored(idle, "shed", day)) == (False, 1, [2000] * 24)
        idle.operator(f"DELETE {of('shed')}")


def test_a_withdrawal_keeps_what_came_before_and_after_it(idle):
    day, path = date(2025, 6, 3), f"PUT {of('house-01')}/readings/2025-06-03"
    idle.operator(path, {"import_wh": [5] * 12 + [None] * 12})
    wrong = upload(idle, "house-01", meter_file(day, import_=9))
    # The member's own values lose against the file for now, and the operator's last one is the same as the file's.
    idle.member("house-01")(path, {"import_wh": [None] * 12 + [6] * 10 + [None] * 2})
    idle.operator(path, {"import_wh": [None] * 23 + [9000]})
    assert withdraw(idle, wrong) == {"days_changed": 1, "days_to_correct": 0, "days_kept": 0}
    assert stored(idle, "house-01", day) == [5] * 12 + [6] * 10 + [None, 9000]
    assert withdraw(idle, wrong)["days_changed"] == 0
    repeated = upload(idle, "house-01", meter_file(day, import_=9))
    assert (repeated["state"], repeated["days_differing"], stored(idle, "house-01", day)[0]) == ("withdrawn", 1, 5)


def test_a_withdrawn_upload_leaves_no_day_no_meter_and_no_remembered_unit(idle):
    day, before = date(2025, 6, 4), idle.operator("GET /v1/waiting")
    unitless = meter_file(day, import_=3).replace(b"import kWh", b"import")
    withdraw(idle, upload(idle, "bakery", unitless, unit="Wh", remember=True))
    assert idle.operator("GET /v1/waiting") == before
    assert not idle.operator("POST /v1/reading-previews", content=unitless)["remembered"]

    def of_point(name):
        return "\n".join(["time,meter,import (kWh)", *(f"{day} {hour:02}:00,{name},1" for hour in range(24))])

    idle.operator(f"PATCH {of('roof')}", {"metering_points": ["AT-house", "AT-solar"]})
    wrong = idle.operator("POST /v1/readings", content=of_point("AT-solar"))
    idle.operator("POST /v1/readings", content=of_point("AT-house"), status=422)
    idle.as_("meter_authority")(f"POST /v1/uploads/{wrong['number']}/withdraw", status=403)
    withdraw(idle, wrong)
    assert idle.operator("POST /v1/readings", content=of_point("AT-house"))["days_changed"] == 1


def test_readings_that_are_counted_as_zero_are_shown_and_give_way_to_any(idle):
    day = date(2025, 6, 5)
    idle.operator(f"POST {of('bakery')}/zero-readings", {"first_day": str(day), "last_day": str(day)})
    assert idle.operator(f"GET /v1/days/{day}")["zeroed"] == [{"member": "bakery", "intervals": 24}]
    idle.member("bakery")(f"PUT {of('bakery')}/readings/{day}", {"import_wh": [4] * 24, "estimated": True})
    assert (idle.operator(f"GET /v1/days/{day}")["zeroed_members"], stored(idle, "bakery", day)) == (0, [4] * 24)


@pytest.mark.full
def test_a_feed_in_file_for_a_consumer_is_taken_back_after_billing(street):
    feed_in = meter_file(export=3, import_=0)
    upload(street, "roof", feed_in)
    upload(street, "house-01", meter_file(import_=1))
    bakery = upload(street, "bakery", meter_file(import_=1))
    wrong = upload(street, "house-01", meter_file(export=3))
    assert "house-01" in wrong["notes"][-1]
    street.go(JULY_1, 10)
    # 48 kWh are bought at 0.20. Half of them are sold by each of the two that feed in, at 0.10.
    assert billed_micro(street) == {"bakery": -4_800_000, "house-01": -2_400_000, "roof": 2_400_000}

    assert withdraw(street, wrong) == {"days_changed": 1, "days_to_correct": 1, "days_kept": 0}
    progress = street.operator("GET /v1/months/2025-06/progress")
    assert progress["days_to_correct"] == 1
    assert progress["coming"][0] == "1 day has changed readings, and is corrected from 2025-07-01 10:10 on."
    coming = street.operator("GET /v1/months/2025-06/drafts")["corrections_micro"]
    assert coming == {"house-01": -2_400_000, "roof": 2_400_000}
    street.go(JULY_1, 11)
    assert billed_micro(street) == {"bakery": -4_800_000, "house-01": -4_800_000, "roof": 4_800_000}
    assert street.operator("GET /v1/months/2025-06/progress") == {
        "days_to_correct": 0,
        "coming": [],
        "holds": [],
        "messages": {},
    }

    # Without its only file the bakery is not billed on withdrawn values, nor on nothing: the correction waits.
    withdraw(street, bakery)
    assert street.go(JULY_1, 12) == []
    assert [gaps["member"] for gaps in street.operator("GET /v1/waiting")["members"]] == ["bakery"]
    assert "'bakery'" in street.operator(f"POST /v1/days/{JUNE_30}/settle", status=409)["detail"]
    street.operator(f"POST {of('bakery')}/zero-readings", {"first_day": str(JUNE_30), "last_day": str(JUNE_30)})
    street.go(JULY_1, 13)
    assert billed_micro(street) == {"bakery": 0, "house-01": -4_800_000, "roof": 2_400_000}
    street.assert_books_agree()


def test_withdrawn_readings_are_not_estimated_at_once_and_never_for_a_whole_day(street):
    def revision_at(day, hour):
        street.clock.set(at(day, hour))
        street.gateway.catch_up(by_itself=True)
        return street.operator(f"GET /v1/days/{JUNE_30}")["revision"]

    street.operator("PATCH /v1/settings", {"estimate_after_hours": 6})
    files = {"roof": {"import_": 0, "export": 3}, "bakery": {"import_": 1}, "house-01": {"import_": 1}}
    for member, kwh in files.items():
        upload(street, member, meter_file(JUNE_30 - 7 * DAY, days=7, **kwh))
    roof, bakery, house = (upload(street, member, meter_file(**kwh)) for member, kwh in files.items())
    assert revision_at(JULY_1, 10) == 0
    withdraw(street, house)
    assert (revision_at(JULY_1, 15), revision_at(JULY_1, 16)) == (0, 1)

    withdraw(street, roof)
    withdraw(street, bakery)
    waiting = street.operator("GET /v1/waiting")
    assert (waiting["days_without_readings"], waiting["members"]) == (1, [])
    assert revision_at(JULY_1 + DAY, 1) == 1


def report(flag, factor=1):
    """One day of the workbook, with its values multiplied and all flagged alike."""
    book = openpyxl.load_workbook(io.BytesIO(eda_workbook(JUNE_30, 1)))
    for cell in (cell for row in book.active.iter_rows(min_row=7, min_col=2) for cell in row):
        cell.value = flag if cell.value == "L1" else cell.value and factor * cell.value
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.full
def test_provisional_values_wait_and_give_way_to_substitutes_and_those_to_measured_ones(tmp_path):
    members = [{"id": name, "load": 1, "generation": 1} for name in MEMBERS]
    keys = {"market": FIXED | {"allocation": "official"}}
    with open_street(tmp_path, members, keys=keys, now=at(JULY_1, 9), first_day=JUNE_30, challenge_hours=0) as street:
        for name in MEMBERS:
            points = [point(name, side) for side in ("import", "export")[: 1 + bool(MEMBERS[name][1])]]
            street.operator(f"PATCH {of(name)}", {"metering_points": points})

        def after(flag, factor):
            street.operator("POST /v1/readings", content=report(flag, factor))
            return [sum(stored(street, "Bäckerei", JUNE_30, key)) for key in ("import_wh", "official_bought_wh")]

        once = after("L3", 1)
        street.gateway.catch_up(by_itself=True)
        [hold] = street.operator("GET /v1/holds")
        assert (hold["kind"], billed_micro(street)) == ("provisional", {})
        for flag, factor, kept in [("L2", 2, 2), ("L3", 3, 2), ("L1", 4, 4), ("L2", 5, 4), ("L3", 6, 4)]:
            assert after(flag, factor) == pytest.approx([kept * wh for wh in once], rel=1e-4), flag
            assert street.operator("GET /v1/holds") == []
        street.operator("POST /v1/uploads/4/withdraw")
        street.clock.set(at(JULY_1, 10))
        street.gateway.catch_up(by_itself=True)
        assert [one["estimated_intervals"] for one in street.statements()] == [24] * 5


@pytest.mark.parametrize(
    ("stored_codes", "quality", "kept_wh"),
    [((4, 4), SUBSTITUTE, 1), ((4, 4), PROVISIONAL, 1), ((2, 4), SUBSTITUTE, 9), ((2, 4), PROVISIONAL, 1)],
)
def test_what_earlier_releases_stored_keeps_its_rank(stored_codes, quality, kept_wh):
    """They had the codes 4 for measured and 2 for estimated, and gave every file's allocation a 4."""
    ones = np.ones((2, 1), dtype=np.int64)
    official = Sent(JUNE_30, 9 * ones, ones > 0, quality * ones)
    sent = MeterDay.from_sent(Sent(JUNE_30, 9 * ones, ones > 0, quality * ones, official), "operator")
    old = MeterDay(*(Metered(ones, code * ones) for code in stored_codes))
    assert old.merged(sent, "operator", "both").energy.ravel().tolist() == [kept_wh] * 4


@pytest.mark.full
def test_an_earlier_releases_readings_are_added_up_and_outlast_a_withdrawal(tmp_path):
    with started(restored("0005", tmp_path), at(JUNE_30 + 3 * DAY, 1)) as street:
        with street.gateway.read() as (connection, _):
            rows = connection.execute(select(schema.readings)).all()
        assert [row.import_wh for row in rows] == [sum(filter(None, stored(street, r.member, r.day))) for r in rows]
        row = max(rows, key=lambda row: row.import_wh)
        before = stored(street, row.member, row.day)
        assert withdraw(street, upload(street, row.member, meter_file(row.day, import_=0.007)))["days_changed"] == 1
        assert stored(street, row.member, row.day) == before


def test_an_erased_members_files_lose_their_names_and_what_they_held(idle):
    idle.operator("POST /v1/members", {"id": "gone", "first_day": "2025-05-01", "terms": {"tariff": "flat"}})
    idle.operator(f"PUT {of('gone')}/leaving", {"last_day": "2025-05-01"})
    number = upload(idle, "gone", meter_file(date(2025, 5, 1), import_=1), name="Geheimweg 9.csv")["number"]
    packed = zipfile.ZipFile(io.BytesIO(idle.operator.request("GET", f"{of('gone')}/export").content))
    assert {"uploads.jsonl", "sent-readings.jsonl"} <= set(packed.namelist())
    idle.operator(f"POST {of('gone')}/erasure", status=204)
    assert idle.operator(f"GET /v1/uploads/{number}")["changes"] == []
    assert not any(b"Geheimweg" in file.read_bytes() for file in idle.gateway.database.folder.glob("gateway.sqlite*"))
