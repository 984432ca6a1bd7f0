"""Readings, forecasts and prices coming in."""

import io
import zipfile
from datetime import date

import pytest

from peerwatt.timeline import Timeline
from tests.gateway.helpers import DAY, MONDAY, SHARING, STREET, ZONE, at, of, open_street

SUNDAY = MONDAY - DAY


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """Nothing is ever settled here, and each test takes a day of its own."""
    members = [*STREET, {"id": "shed", "load": 1, "connection_kw": 2}]
    with open_street(tmp_path_factory.mktemp("idle"), members, now=at(MONDAY, 9, 30)) as street:
        yield street


def table(day, header, *cells, days=1):
    labels = Timeline.of_days(day, days, 60, ZONE).labels
    return "\n".join([f"time,{header}", *(",".join([label, *map(str, cells)]) for label in labels)]).encode()


def test_a_retry_changes_nothing(idle):
    path, body = f"PUT {of('bakery')}/readings/2025-06-01", {"import_wh": [5] * 24}
    first, again = (idle.member("bakery")(path, body) for _ in range(2))
    assert first == {"revision": 1, "changed": 24, "ignored": 0, "missing_intervals": 0}
    assert again == first | {"changed": 0}


def test_a_late_retry_with_its_key_does_not_undo_a_correction(idle):
    path, key = f"{of('bakery')}/readings/2025-06-02", {"idempotency-key": "first"}
    idle.operator(f"PUT {path}", {"import_wh": [5] * 24}, headers=key)
    idle.operator(f"PUT {path}", {"import_wh": [6] * 24})
    assert idle.operator(f"PUT {path}", {"import_wh": [5] * 24}, headers=key)["changed"] == 0
    idle.operator(f"PUT {path}", {"import_wh": [7] * 24}, headers=key, status=409)
    assert idle.operator(f"GET {path}")["import_wh"] == [6] * 24


def test_a_value_gives_way_only_to_one_of_as_good_a_quality(idle):
    path, member, official = f"{of('bakery')}/readings/2025-06-03", idle.member("bakery"), idle.as_("meter_authority")
    for sender, value, estimated, kept in [
        (official, 1, True, 1),
        (member, 2, True, 1),
        (member, 3, False, 3),
        (official, 4, True, 3),
        (official, 5, False, 5),
        (member, 6, False, 5),
    ]:
        stored = sender(f"PUT {path}", {"import_wh": [value] * 24, "estimated": estimated})
        shown = member(f"GET {path}")
        assert (shown["import_wh"][0], stored["ignored"]) == (kept, 24 * (kept != value))
        assert shown["quality"][0] == ("estimated" if kept == 1 else "measured")


def test_a_member_who_generates_needs_both_directions(idle):
    path = f"{of('roof')}/readings/2025-06-04"
    assert idle.operator(f"PUT {path}", {"import_wh": [5] * 24})["missing_intervals"] == 24
    assert idle.operator(f"PUT {path}", {"export_wh": [None] + [1] * 23})["missing_intervals"] == 1
    assert idle.operator(f"GET {path}")["quality"][:2] == ["missing", "measured"]


@pytest.mark.parametrize(
    ("day", "body", "cause"),
    [
        ("2024-10-27", {"import_wh": [1] * 24}, "has 25 intervals"),
        (MONDAY, {"import_wh": [1] * 24}, "from 2025-06-30T09:00:00+02:00 has not ended"),
        (SUNDAY, {"import_wh": [-1] * 24}, "greater than or equal to 0"),
        (SUNDAY, {"import_wh": [0.5] * 24}, "a whole number"),
        (SUNDAY, {"import_kwh": [1] * 24}, "did you mean 'import_wh'"),
        (SUNDAY, {}, "give import_wh"),
    ],
)
def test_bad_readings_are_refused_with_the_cause(idle, day, body, cause):
    assert cause in idle.operator(f"PUT {of('bakery')}/readings/{day}", body, status=422)["detail"]
    assert idle.operator(f"GET {of('bakery')}/readings/{day}")["revision"] == 0


def test_a_forecast_is_taken_until_the_gate_closes(idle):
    def send(day, load_kw, status=200):
        return idle.member("shed")(f"PUT {of('shed')}/forecasts/{day}", {"load_kw": [load_kw] * 24}, status=status)

    assert send(MONDAY + DAY, 1)["source"] == "member"
    assert "connection of 2 kW" in send(MONDAY + DAY, 3, 422)["detail"]
    assert "has closed" in send(MONDAY, 1, 409)["detail"]
    idle.operator("PATCH /v1/settings", {"gate_closure": "09:30"})
    send(MONDAY + DAY, 1)
    send(MONDAY + DAY, 2, 409)


def test_a_member_without_a_forecast_gets_one_from_its_readings(idle):
    path = f"GET {of('house-01')}/forecasts/{MONDAY + 2 * DAY}"
    assert idle.operator(path)["source"] == "none"
    idle.operator(f"PUT {of('house-01')}/readings/2025-01-10", {"import_wh": [900] * 24})
    assert idle.operator(path)["load_kw"] == [0.9] * 24
    idle.operator(f"PUT {of('house-01')}/readings/2025-06-25", {"import_wh": [300] * 24})
    assert idle.operator(path)["load_kw"] == [0.3] * 24


def test_a_bad_file_is_refused_and_stores_nothing(idle):
    path = f"POST {of('shed')}/readings?name=shed.csv"
    for content in (
        b"",
        b"\x00\x01\x02",
        table(date(2025, 5, 1), "import kWh", 2e9),
        table(date(1999, 5, 1), "kWh", 1),
    ):
        assert "shed.csv" in idle.operator(path, content=content, status=422)["detail"]
    assert idle.operator(f"GET {of('shed')}/readings/2025-05-01")["revision"] == 0


def test_a_sharing_community_uploads_its_files_and_gets_its_bills(tmp_path):
    keys = {"market": SHARING, "tariffs": {"flat": {"import_price": "spot", "export_price": 0.1}}}
    with open_street(tmp_path, keys=keys, now=at(MONDAY + 3 * DAY), challenge_hours=0) as street:
        operator = street.operator
        roof = table(SUNDAY, "import kWh,export kWh", 0, 3, days=2)
        uploaded = operator(f"POST {of('roof')}/readings", content=roof)
        assert (uploaded["days_changed"], uploaded["repeated"]) == (2, False)
        assert "set an earlier first day" in uploaded["notes"][-1]
        assert operator(f"POST {of('roof')}/readings", content=roof)["repeated"]
        operator("PATCH /v1/settings", {"first_day": str(SUNDAY)})
        operator(f"PATCH {of('bakery')}", {"metering_points": ["AT001"]})
        labels = Timeline.of_days(SUNDAY, 2, 60, ZONE).labels
        rows = [
            f"{point},{label},{kwh}" for point, kwh in (("AT001", 4), ("house-01", 2), ("AT9", 1)) for label in labels
        ]
        uploaded = operator("POST /v1/readings", content="\n".join(["metering point,time,import kWh", *rows]).encode())
        assert uploaded["members"] == ["bakery", "house-01"] and any("AT9" in note for note in uploaded["notes"])

        assert street.go(MONDAY + 3 * DAY) == []
        assert operator(f"GET /v1/days/{SUNDAY}")["missing_prices"] == ["spot"]
        operator("POST /v1/prices/spot", content=table(SUNDAY, "price EUR/MWh", 300, days=2))
        assert street.go(MONDAY + 3 * DAY)[-1] == "bill 2025-06"
        # 3 kWh an hour are shared 2 to 1, at halfway between 0.30 and 0.10.
        assert [statement["total_micro"] for statement in street.statements()] == [-19_200_000, -9_600_000, 28_800_000]
        street.assert_books_agree()
        operator(f"PUT /v1/prices/spot/{SUNDAY}", {"values": [0.5]}, status=409)
        operator(f"PUT /v1/prices/spot/{SUNDAY}", {"values": [0.3] * 24})


def test_a_missing_reading_waits_and_is_never_billed_as_zero(sharing):
    sharing.clock.set(at(MONDAY + 20 * DAY))
    sharing.meter(MONDAY, but=["bakery"])
    assert sharing.go(MONDAY + 20 * DAY) == []
    settle = f"POST /v1/days/{MONDAY}/settle"
    assert "waits for readings of 'bakery'" in sharing.operator(settle, status=409)["detail"]
    assert "no forecast or history" in sharing.operator(f"{settle}?estimate=true", status=409)["detail"]

    bakery, path = sharing.member("bakery"), f"{of('bakery')}/readings/{MONDAY}"
    bakery(f"PUT {of('bakery')}/readings/{SUNDAY}", {"import_wh": [700] * 24})
    bakery(f"PUT {path}", {"import_wh": [100] * 20 + [None] * 4})
    assert sharing.operator(f"{settle}?estimate=true&preview=true")["rows"][0]["import_wh"] == 4800
    assert sharing.operator(f"GET /v1/days/{MONDAY}")["state"] == "waiting"
    sharing.operator(f"{settle}?estimate=true")
    trades = bakery(f"GET {of('bakery')}/days/{MONDAY}")
    assert (trades["metered_wh"][-5:], trades["estimated"][-5:]) == ([100, *[700] * 4], [False, *[True] * 4])

    # The member may fill the gap, but not lower what it was billed on.
    bakery(f"PUT {path}", {"import_wh": [50] * 24}, status=409)
    bakery(f"PUT {path}", {"import_wh": [100] * 24})
    assert sharing.go(MONDAY + 20 * DAY, 0, 9) == []
    assert sharing.go(MONDAY + 20 * DAY, 0, 10) == [f"settle {MONDAY}"]
    totals = bakery(f"GET {of('bakery')}/days/{MONDAY}")["totals"]
    assert (totals["revision"], totals["import_wh"], totals["estimated_intervals"]) == (1, 2400, 0)
    sharing.operator("PATCH /v1/settings", {"members_send_readings": False})
    bakery(f"PUT {path}", {"import_wh": [100] * 24}, status=403)


def test_one_of_a_members_meters_does_not_replace_the_sum_of_both(sharing):
    day, upload = MONDAY - 2 * DAY, "POST /v1/readings"

    def file(point, direction, kwh):
        return "\n".join([f"time,meter,{direction} (kWh)", *(f"{day} {h:02}:00,{point},{kwh}" for h in range(24))])

    sharing.operator(f"PATCH {of('roof')}", {"metering_points": ["AT-house", "AT-pump", "AT-solar"]})
    sharing.operator(upload, content=file("AT-house", "import", 1))
    sharing.operator(upload, content=file("AT-solar", "export", 3))
    assert (
        "lacks metering point 'AT-house'"
        in sharing.operator(upload, content=file("AT-pump", "import", 2), status=422)["detail"]
    )
    with zipfile.ZipFile(both := io.BytesIO(), "w") as archive:
        archive.writestr("house.csv", file("AT-house", "import", 1))
        archive.writestr("pump.csv", file("AT-pump", "import", 2))
    sharing.operator(upload, content=both.getvalue())
    stored = sharing.operator(f"GET {of('roof')}/readings/{day}")
    assert (stored["import_wh"], stored["export_wh"]) == ([3000] * 24, [3000] * 24)
