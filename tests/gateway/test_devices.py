"""Instructions, device reports, the price feed, and the cost alone in a live market."""

from contextlib import ExitStack
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from peerwatt import load_community
from peerwatt.studies.replay import replay_study
from peerwatt_platform.client import Client, setpoint
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.server import running
from peerwatt_platform.gateway.service import Gateway
from tests.gateway.helpers import DAY, MONDAY, SHARING, Caller, at, of, open_street, readings_of
from tests.helpers import FLAT, write_community
from tests.operation.helpers import CAR, NIGHT_RATE, hours, measured

IDEAL = {"capacity_kwh": 10, "power_kw": 5, "charge_efficiency": 1, "discharge_efficiency": 1}
PAIR = [{"id": "owner", "battery": IDEAL}, {"id": "buyer"}]
KEYS = {"market": SHARING, "tariffs": {"flat": FLAT | {"import_price": NIGHT_RATE}}}


def plan_monday(street):
    street.member("buyer")(f"PUT {of('buyer')}/forecasts/{MONDAY}", {"load_kw": hours(h18_20=2).tolist()})
    street.go(MONDAY - DAY, 18)


def test_the_next_plan_starts_from_the_reported_level(tmp_path):
    with open_street(tmp_path, PAIR, keys=KEYS) as street:
        owner = street.member("owner")
        owner(f"GET {of('owner')}/instructions/{MONDAY}", status=404)
        plan_monday(street)
        assert owner(f"GET {of('owner')}/instructions/{MONDAY}")["battery"]["charge"][5] == [[0, 10], [None, 4]]
        street.member("buyer")(f"GET {of('buyer')}/instructions/{MONDAY}", status=404)
        street.clock.set(at(MONDAY, 23))
        report = {"stored_kwh": [None] * 22 + [3, None]}
        assert owner(f"PUT {of('owner')}/device-reports/{MONDAY}", report)["stored_kwh"] == report["stored_kwh"]
        street.member("buyer")(f"GET {of('buyer')}/forecasts/{MONDAY + DAY}")
        street.go(MONDAY, 23)
        plan = owner(f"GET {of('owner')}/schedules/{MONDAY + DAY}")
        assert plan["stored_kwh"][0] - plan["charge_kw"][0] + plan["discharge_kw"][0] == pytest.approx(3)


def test_a_report_is_of_intervals_that_have_ended_on_a_day_that_is_not_settled(tmp_path, database):
    with open_street(tmp_path, PAIR, keys=KEYS, database=database) as street:
        plan_monday(street)
        owner, path = street.member("owner"), f"PUT {of('owner')}/device-reports/{MONDAY}"
        street.clock.set(at(MONDAY, 2))
        owner(path, {"charge_kw": [1, 2] + [None] * 22})
        assert owner(path, {"charge_kw": [None, 3] + [None] * 22})["charge_kw"][:3] == [1, 3, None]
        assert "has not ended" in owner(path, {"charge_kw": [1] * 24}, status=422)["detail"]
        assert "24 intervals" in owner(path, {"charge_kw": [1]}, status=422)["detail"]
        owner(path, {"charge_kw": [-1] + [None] * 23}, status=422)
        street.clock.set(at(MONDAY + DAY, 1))
        street.meter(MONDAY)
        street.go(MONDAY + DAY, 1)
        owner(path, {"charge_kw": [1] + [None] * 23})
        owner(path, {"charge_kw": [2] + [None] * 23}, status=409)


@pytest.mark.parametrize("confirmed", [True, False])
def test_assets_count_toward_the_guarantee_once_they_are_confirmed(tmp_path, confirmed):
    # The owner buys 5 kWh at 0.15 and sells 1 of them to the buyer at (0.35 + 0.1) / 2. The rest it exports at 0.1.
    members = [{"id": "owner"}, {"id": "buyer"}]
    with open_street(tmp_path, members, keys=KEYS, challenge_hours=0) as street:
        street.operator("PATCH /v1/settings", {"first_day": str(MONDAY)})
        owner, path = street.member("owner"), f"{of('owner')}/assets"
        owner(f"PUT {path}", {"battery": IDEAL})
        (awaited,) = street.operator("GET /v1/unconfirmed-assets")
        street.operator(f"PUT {path}/confirmation", {"battery": IDEAL | {"power_kw": 4}}, status=409)
        if confirmed:
            street.operator(f"PUT {path}/confirmation", awaited["assets"])
        assert owner(f"GET {path}/confirmation")["confirmed"] == confirmed
        plan_monday(street)
        street.clock.set(at(MONDAY + DAY, 1))
        report = {"charge_kw": hours(h5_6=5).tolist(), "discharge_kw": hours(h18_19=5).tolist()}
        owner(f"PUT {of('owner')}/device-reports/{MONDAY}", report)
        for member, net_kw in (("owner", hours(h5_6=5, h18_19=-5)), ("buyer", hours(h18_19=1))):
            street.operator(f"PUT {of(member)}/readings/{MONDAY}", readings_of(net_kw))
        street.go(MONDAY + DAY, 1)
        found = {s["member"]: s["comparison"] for s in street.statements()}["owner"]
    # Unconfirmed, its readings cost 0.75 - 0.5 alone. Confirmed, it would have stood still, and the buyer's gain
    # of 0.125 just covers its loss of 0.75 - 0.4 - 0.225.
    expected = (0, 0) if confirmed else (250_000, 125_000)
    assert (found["alone_cost_micro"], found["cost_micro"]) == expected


def test_what_the_operator_enters_is_confirmed_and_a_change_of_habits_keeps_it_so(tmp_path):
    with open_street(tmp_path, [{"id": "a", "ev_fleet": CAR}], keys=KEYS) as street:
        for change, confirmed in (({"leave": "08:00"}, True), ({"wear_cost": 9}, False)):
            street.member("a")(f"PUT {of('a')}/assets", {"ev_fleet": CAR | change})
            assert street.member("a")(f"GET {of('a')}/assets/confirmation")["confirmed"] == confirmed
        street.operator(f"PUT {of('a')}/assets", {"battery": IDEAL})
        assert street.operator("GET /v1/unconfirmed-assets") == []


@pytest.mark.parametrize("planned", [False, True])
def test_the_feed_gives_effective_prices_in_the_shapes_of_evcc_and_emhass(tmp_path, planned):
    members = [
        {"id": "roof"},
        {"id": "shop"},
        {"id": "flat", **({"load_shift": {"power_kw": 0.001}} if planned else {})},
    ]
    with open_street(tmp_path, members, keys={"market": SHARING | {"local_fee": 0.04}}) as street:
        for member, load_kw, sun_kw in (("roof", hours(), hours(h10_11=1, h12_13=8)), ("shop", 4 + hours(), hours())):
            body = {"load_kw": load_kw.tolist(), "generation_kw": sun_kw.tolist()}
            street.member(member)(f"PUT {of(member)}/forecasts/{MONDAY}", body)
        street.go(MONDAY - DAY, 18)
        street.clock.set(at(MONDAY, 1))
        feed = Caller(street, street.member("flat")("POST /v1/tokens", {"scope": "prices"})["token"])
        bought, sold = (feed(f"GET {of('flat')}/price-feed/evcc?direction={way}") for way in ("import", "export"))
        emhass = feed(f"GET {of('flat')}/price-feed/emhass")
    assert len(bought) == 2 * 96
    assert bought[0] == {
        "start": "2025-06-29T22:00:00Z",
        "end": "2025-06-29T22:15:00Z",
        "value": pytest.approx(0.3, abs=1e-3),
    }
    # The pool's price is (0.3 - 0.04 + 0.1) / 2. At 10:00 it covers a quarter of all wants; at 12:00 it takes half of
    # all offers.
    assert [bought[4 * hour]["value"] for hour in (10, 12)] == pytest.approx([0.28, 0.22], abs=1e-3)
    assert [sold[4 * hour]["value"] for hour in (0, 10, 12)] == pytest.approx([0.18, 0.18, 0.14], abs=1e-3)
    for key, rates in (("load_cost_forecast", bought), ("prod_price_forecast", sold)):
        found = {datetime.fromisoformat(time): value for time, value in emhass[key].items()}
        assert found == {datetime.fromisoformat(rate["start"]): rate["value"] for rate in rates}


def test_with_no_readings_or_forecasts_the_feed_gives_the_suppliers_prices(tmp_path):
    with open_street(tmp_path, [{"id": "roof"}, {"id": "shop"}], keys={"market": SHARING}) as street:
        for way, price in (("import", 0.3), ("export", 0.1)):
            rates = street.member("shop")(f"GET {of('shop')}/price-feed/evcc?direction={way}")
            assert {rate["value"] for rate in rates} == {price}


class House:
    """A home that knows nothing but the client, its own meter and its own levels."""

    def __init__(self, client, keys, columns, first):
        self.client, self.keys, self.first = client, keys, first
        self.home_kw = np.subtract(columns[keys["load"]], columns.get(keys.get("generation"), 0))
        self.level_kwh = {"ev": None, "battery": 0}

    def live(self, day, first_hour, stop_hour):
        instruction, meter_wh, report = self.client.instruction(day), [None] * 24, {}
        for hour in range(first_hour, stop_hour):
            kw = self.home_kw[24 * (day - self.first).days + hour]
            for store, prefix in (("ev", "ev_"), ("battery", "")):
                if {"ev": "ev_fleet"}.get(store, store) not in self.keys:
                    continue
                power_kw, level_kwh = 0, self.level_kwh[store]
                if store == "ev" and 7 <= hour < 17:
                    level_kwh = None
                else:
                    level_kwh = 25 if level_kwh is None else level_kwh
                    asked = setpoint(instruction, at(day, hour), home_kw=kw, level_kwh=level_kwh, store=store)
                    assert not asked.fallback
                    power_kw = asked.kw
                    level_kwh += power_kw * 0.95 if power_kw > 0 else power_kw / 0.95
                kw, self.level_kwh[store] = kw + power_kw, level_kwh
                values = max(power_kw, 0), max(-power_kw, 0), level_kwh and max(level_kwh, 0)
                for name, value in zip(("charge_kw", "discharge_kw", "stored_kwh"), values, strict=True):
                    report.setdefault(prefix + name, [None] * 24)[hour] = value
            meter_wh[hour] = 1000 * kw
        if report:
            self.client.send_device_report(day, **report)
        self.client.send_readings(day, *([wh and max(way * wh, 0) for wh in meter_wh] for way in (1, -1)))


@pytest.mark.full
@pytest.mark.parametrize("allocation", ["proportional", "scheduled"])
def test_two_weeks_through_the_client_give_the_bills_of_the_replay(tmp_path, allocation):
    first, live_from = date(2024, 4, 3), date(2024, 4, 17)
    battery = {"capacity_kwh": 10, "power_kw": 4, "wear_cost": 0.01}
    members = [
        {"id": "a", "load": "load_01", "generation": "pv_01", "battery": battery},
        {
            "id": "b",
            "load": "load_09",
            "generation": "pv_09",
            "battery": battery | {"capacity_kwh": 6},
            "ev_fleet": CAR,
        },
        {"id": "c", "load": "load_03", "generation": "pv_03"},
        {"id": "d", "load": "load_04"},
        {"id": "e", "load": "load_10"},
    ]
    names = [m[key] for m in members for key in ("load", "generation") if key in m]
    columns = measured(first, 28, names)
    keys = KEYS | {"market": {"allocation": allocation, "local_fee": 0.04, "loss": 0.02}, "start": f"{first}T00:00"}
    replayed = replay_study(load_community(write_community(tmp_path / "all", members, columns, **keys)), live_from)

    history = write_community(tmp_path / "past", members, measured(first, 14, names), **keys)
    clock, options = ManualClock(at(live_from - DAY, 9)), {"challenge_hours": 0, "separate_process": False}
    with ExitStack() as stack:
        gateway = stack.enter_context(Gateway.open(history, tmp_path / "data", clock=clock, **options))
        url = stack.enter_context(running(gateway, tick_s=None, rate_limits=False))
        clients = [stack.enter_context(Client(url, gateway.token("member", m["id"]))) for m in members]
        houses = [House(client, m, columns, first) for client, m in zip(clients, members, strict=True)]
        with Client(url, gateway.token("operator")) as operator:
            operator._http.patch("/v1/settings", json={"first_day": str(live_from)}).raise_for_status()
        clock.set(at(live_from - DAY, 18))
        gateway.catch_up()
        for day in (live_from + timedelta(days=offset) for offset in range(14)):
            for hour_span, now in (((0, 18), at(day, 18)), ((18, 24), at(day + DAY))):
                clock.set(now)
                for house in houses:
                    house.live(day, *hour_span)
                assert not [step for step in gateway.catch_up() if step.outcome == "failed"]
        bills = {}
        for client in clients:
            (listed,) = client._http.get(f"{of(client.member)}/statements").json()
            bills[client.member] = client._http.get(f"{of(client.member)}/statements/{listed['number']}").json()
            sold_wh = sum(sum(client.trades(live_from + offset * DAY).sold_wh) for offset in range(14))
            assert sold_wh / 1000 == pytest.approx(replayed.result()["members"][client.member]["sold_kwh"], abs=0.02)

    for member, expected in replayed.result()["members"].items():
        found = bills[member]["comparison"]
        assert found["cost_micro"] / 1e6 == pytest.approx(expected["cost"], abs=0.005), member
        assert found["alone_cost_micro"] / 1e6 == pytest.approx(expected["alone_cost"], abs=0.005), member
    assert replayed.plan.discharge_kw.sum() > 100
