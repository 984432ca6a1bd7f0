"""A host's clock that leaps."""

import threading
import time

import pytest

from peerwatt.timeline import DAY_S
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.clock_watch import ClockWatch
from tests.gateway.helpers import DAY, MONDAY, SHARING, at, open_street

SUNDAY, YEAR = MONDAY - DAY, 365 * DAY


def state_of(street, day):
    return street.operator(f"GET /v1/days/{day}")["state"]


def settle_sunday(street):
    """Its window is open until Tuesday 01:00."""
    street.clock.set(at(MONDAY, 1))
    street.meter(SUNDAY)
    assert street.go(MONDAY, 1) == [f"settle {SUNDAY}"]


def test_a_round_a_year_ahead_closes_no_window_and_stalls_nothing(sharing):
    settle_sunday(sharing)
    pending, head = state_of(sharing, SUNDAY), sharing.ledger.head()
    sharing.clock.set(at(MONDAY + YEAR, 1))
    for step in ("POST /v1/cycle", f"POST /v1/days/{SUNDAY}/finalise"):
        assert "clock says 2026-06-29 23:00 UTC, where 2025-06-29 23:00" in sharing.operator(step, status=503)["detail"]
    assert sharing.http.get("/health").json().items() >= {"status": "degraded", "clock": False}.items()
    assert sharing.operator("GET /v1/clock")["state"] == "doubted"
    sharing.operator("POST /v1/payments", {"reference": "r", "member": "bakery", "amount_micro": 10_000})
    assert sharing.ledger.head().time_s == head.time_s

    sharing.go(MONDAY, 2)
    assert (state_of(sharing, SUNDAY), sharing.http.get("/health").json()["status"]) == (pending, "ok")
    assert f"finalise {SUNDAY}" in sharing.go(MONDAY + DAY, 2)


def test_a_start_a_year_ahead_is_doubted_until_the_operator_confirms_it(tmp_path):
    with open_street(tmp_path, keys={"market": SHARING}) as street:
        settle_sunday(street)
    with open_street(tmp_path, keys={"market": SHARING}, now=at(MONDAY + YEAR, 1)) as street:
        street.operator("POST /v1/cycle", status=503)
        shown = street.operator("GET /v1/clock")
        assert shown["host_s"] - shown["believed_s"] == 365 * DAY_S
        street.operator("PUT /v1/clock", {"host_s": shown["believed_s"]}, status=409)
        assert street.operator("PUT /v1/clock", {"host_s": shown["host_s"]})["state"] == "ok"
        street.operator(f"POST /v1/days/{SUNDAY}/finalise")
        assert state_of(street, SUNDAY) == "final"


def test_a_ledger_dated_ahead_of_the_clock_is_shown(sharing):
    settle_sunday(sharing)
    sharing.go(SUNDAY, 9)
    assert sharing.operator("GET /v1/clock")["state"] == "ledger_ahead"
    assert sharing.http.get("/health").json()["status"] == "degraded"


def test_the_worker_of_a_real_gateway_never_sees_a_leap(tmp_path, monkeypatch):
    real, leap_s = time.time, [0]
    monkeypatch.setattr(time, "time", lambda: real() + leap_s[0])
    monkeypatch.setattr("tests.gateway.helpers.ManualClock", lambda _: time.time)
    with open_street(tmp_path, keys={"market": SHARING}) as street:
        leap_s[0] = 4 * DAY_S
        stop = threading.Event()
        monkeypatch.setattr(stop, "wait", lambda _: stop.set())
        street.gateway.keep_going(0, stop)
        assert street.http.get("/health").json().items() >= {"cycle": False, "clock": False}.items()
        street.operator("POST /v1/payments", {"reference": "r", "member": "bakery", "amount_micro": 10_000})
        assert street.ledger.head().time_s <= real()


def watched(last_s=None, now_s=1_000 * DAY_S):
    host, steady = ManualClock(now_s), ManualClock(0)

    def read(passed_s, leap_s=0):
        steady.now_s += passed_s
        host.now_s += passed_s + leap_s
        return watch.read()

    watch = ClockWatch(host, steady, last_s)
    return read


@pytest.mark.parametrize("leap_s", [2 * DAY_S, -2 * DAY_S, 365 * DAY_S])
def test_while_running_the_market_keeps_its_own_time_through_a_leap(leap_s):
    read = watched()
    assert read(10, leap_s).believed_s == 1_000 * DAY_S + 10
    assert read(DAY_S).believed_s == 1_001 * DAY_S + 10
    assert not read(10, -leap_s).doubted


def test_sleep_and_small_corrections_are_no_leap_and_a_paused_machine_recovers():
    read = watched()
    assert not read(30 * DAY_S).doubted
    assert not read(10, 300).doubted
    assert read(10, 3_600).doubted
    assert not read(601).doubted


@pytest.mark.parametrize(
    ("pause_s", "doubted", "on_probation"),
    [(60, False, False), (30 * DAY_S, False, True), (101 * DAY_S, True, True), (-DAY_S, True, False)],
)
def test_a_start_is_judged_by_the_pause_before_it(pause_s, doubted, on_probation):
    read = watched(last_s=1_000 * DAY_S - pause_s)
    reading = read(1)
    assert (reading.doubted, reading.on_probation) == (doubted, on_probation)
    assert not read(600).on_probation
