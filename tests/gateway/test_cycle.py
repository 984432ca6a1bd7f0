"""Clearing, and the cycle that runs by itself."""

import time

import pytest
from starlette.testclient import TestClient

from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.market import day_planning
from peerwatt_platform.ledger import Unavailable
from peerwatt_platform.ledger.node import Node
from tests.gateway.helpers import BATTERY, DAY, MONDAY, STREET, at, of, open_street
from tests.helpers import FLAT

SUNDAY, TUESDAY = MONDAY - DAY, MONDAY + DAY


def test_the_cycle_runs_by_itself_unless_it_is_paused_and_waits_for_prices(tmp_path):
    with open_street(tmp_path, keys={"tariffs": {"flat": {"import_price": "spot"}}}, now=at(SUNDAY, 18)) as street:
        assert street.gateway.catch_up(by_itself=True) == []
        assert "'spot'" in street.operator(f"POST /v1/days/{MONDAY}/clear", status=409)["detail"]
        assert "not 7" in street.operator(f"PUT /v1/prices/spot/{MONDAY}", {"values": [1] * 7}, status=422)["detail"]
        street.operator("PATCH /v1/settings", {"automatic": False})
        street.operator(f"PUT /v1/prices/spot/{MONDAY}", {"values": [0.3]})
        assert street.gateway.catch_up(by_itself=True) == []
        street.operator("PATCH /v1/settings", {"automatic": True})
        with TestClient(create_app(street.gateway, tick_s=0.05)):
            give_up = time.monotonic() + 300
            while street.operator(f"GET /v1/days/{MONDAY}")["state"] != "cleared":
                assert time.monotonic() < give_up
                time.sleep(0.05)
        # With no reading at all, the day is not made up.
        assert street.go(MONDAY + 10 * DAY) == []


def test_a_change_that_is_acknowledged_while_a_day_is_cleared_is_not_lost(street, monkeypatch):
    street.forecast(MONDAY)
    plan_ahead = day_planning.plan_ahead

    def change_meanwhile(outlook):
        street.operator(f"PUT /v1/tariffs/flat/{MONDAY}", FLAT | {"import_price": 0.5})
        street.member("roof")(f"PUT {of('roof')}/forecasts/{MONDAY}", {"load_kw": [1] * 24}, status=409)
        return plan_ahead(outlook)

    monkeypatch.setattr(day_planning, "plan_ahead", change_meanwhile)
    assert "changed while" in street.operator(f"POST /v1/days/{MONDAY}/clear", status=409)["detail"]
    assert street.operator(f"GET /v1/days/{MONDAY}")["state"] == "open"
    street.operator(f"POST /v1/days/{MONDAY}/clear")
    assert max(street.operator(f"GET {of('roof')}/schedules/{MONDAY}")["sell_price"]) == 0.3


def test_one_impossible_forecast_does_not_cost_everyone_the_day(tmp_path):
    with open_street(tmp_path, [STREET[0] | {"connection_kw": 2}, STREET[2]]) as street:
        street.operator(f"PUT {of('bakery')}/readings/{SUNDAY - DAY}", {"import_wh": [9000] * 24})
        street.forecast(MONDAY, but=["bakery"])
        assert street.go(SUNDAY, 18) == [f"clear {MONDAY}"]
        assert "'bakery'" in street.operator(f"GET /v1/days/{MONDAY}")["notes"][0]
        assert max(street.operator(f"GET {of('bakery')}/schedules/{MONDAY}")["buy_kw"]) == 2


def test_batteries_and_vehicles_carry_over_midnight_and_history_leaves_them_out(tmp_path):
    fleet = {"vehicles": 1, "capacity_kwh": 40, "charger_kw": 2, "arrive": "19:00", "leave": "07:00"}
    fleet |= {"arrival_soc": 0.2, "departure_soc": 0.7}
    with open_street(tmp_path, [STREET[1] | {"ev_fleet": fleet}, STREET[2] | {"battery": BATTERY}]) as street:
        for day in (MONDAY, TUESDAY):
            street.forecast(day)
            street.go(day - DAY, 18)
        car, roof = (
            [street.operator(f"GET {of(m)}/schedules/{d}") for d in (MONDAY, TUESDAY)] for m in ("house-01", "roof")
        )
        assert car[1]["ev_stored_kwh"][6] == pytest.approx(28, abs=1e-3) and sum(car[0]["ev_charge_kw"][19:]) > 0
        gained_kwh = 0.95 * roof[1]["charge_kw"][0] - roof[1]["discharge_kw"][0] / 0.95
        assert roof[1]["stored_kwh"][0] == pytest.approx(roof[0]["stored_kwh"][-1] + gained_kwh, abs=1e-4)

        street.clock.set(at(TUESDAY, 9))
        street.meter(MONDAY)
        made = street.operator(f"GET {of('roof')}/forecasts/{TUESDAY + DAY}")
        assert max(roof[0]["charge_kw"]) > 0
        for hour in range(24):
            net_kw = roof[0]["load_kw"][hour] - roof[0]["generation_kw"][hour]
            assert made["load_kw"][hour] - made["generation_kw"][hour] == pytest.approx(net_kw, abs=1e-3)


def test_rules_change_from_a_day_and_a_shared_battery_can_be_added(street):
    def put(day, rules, status=200):
        return street.operator(f"PUT /v1/rules/{day}", rules, status=status)

    assert "has no position" in put(MONDAY, {"market": {"pricing": "distance"}}, 422)["detail"]
    assert "no member 'x'" in put(MONDAY, {"shared_storage": BATTERY | {"owners": {"x": 1}}}, 422)["detail"]
    put(TUESDAY, {"shared_storage": BATTERY})
    put(TUESDAY + DAY, {"market": {"allocation": "proportional"}})
    put(TUESDAY + 2 * DAY, {"shared_storage": BATTERY}, 409)
    steps = [street.go(day, 18) for day in (SUNDAY, MONDAY, TUESDAY)]
    assert steps == [[f"clear {MONDAY}"], [f"clear {TUESDAY}"], []]
    assert [period.rules.parties for period in street.ledger.periods()] == [3, 4]


def test_while_the_node_is_down_a_payment_is_kept_and_brought_there_later(street, monkeypatch):
    def down(*_):
        raise Unavailable("no answer")

    payment = {"reference": "r", "member": "bakery", "amount_micro": 5}
    with monkeypatch.context() as patch:
        patch.setattr(Node, "call", down)
        assert not street.operator("POST /v1/payments", payment)["on_ledger"]
        assert street.operator("GET /v1/ledger", status=503)["code"] == "unavailable"
    assert street.go(SUNDAY, 10) == ["pay r"]
    assert street.operator(f"GET {of('bakery')}")["balance_micro"] == 5
