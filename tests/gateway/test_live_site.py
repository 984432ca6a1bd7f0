"""Steering by the site's meter in a live market."""

from contextlib import ExitStack
from datetime import date, timedelta

import numpy as np
import pytest

from peerwatt import load_community
from peerwatt.studies.replay import replay_study
from peerwatt_platform.client import Client, setpoint
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.server import running
from peerwatt_platform.gateway.market.live_site import LiveSite
from peerwatt_platform.gateway.service import Gateway
from tests.gateway.helpers import DAY, MONDAY, SHARING, Caller, at, of, open_street, readings_of
from tests.helpers import FLAT, write_community
from tests.operation.helpers import CAR, NIGHT_RATE, hours, measured

IDEAL = {"capacity_kwh": 10, "power_kw": 5, "charge_efficiency": 1, "discharge_efficiency": 1}
PAIR = [{"id": "owner", "battery": IDEAL}, {"id": "shop"}]
STEERED = SHARING | {"site_meter": True}
ONE_PEAK = {
    "market": STEERED | {"allocation": "least-cost", "resale": True},
    "tariffs": {"flat": FLAT | {"peak_charge": 50, "import_price": NIGHT_RATE}},
}


class Site:
    """A planned Monday, on which the shop is expected to draw 1 kW, and the owner nothing."""

    def __init__(self, street):
        self.street, self.owner = street, street.member("owner")
        street.member("shop")(f"PUT {of('shop')}/forecasts/{MONDAY}", {"load_kw": hours(h0_24=1).tolist()})
        street.go(MONDAY - DAY, 18)
        self.meter = Caller(street, street.operator("POST /v1/tokens", {"scope": "site_meter"})["token"])

    def battery_kw(self, seconds, site_kw=None, *, kw=0, level_kwh=0, age_s=0, reports=True):
        """The setpoint so many seconds after noon."""
        self.street.clock.set(at(MONDAY, 12) + timedelta(seconds=seconds))
        if site_kw is not None:
            self.meter("PUT /v1/site-meter", {"net_kw": site_kw, "age_s": age_s}, status=204)
        if reports:
            reading = {"home_kw": 0, "battery": {"kw": kw, "level_kwh": level_kwh}}
            self.owner(f"PUT {of('owner')}/live-reading", reading, status=204)
        return self.owner(f"GET {of('owner')}/live-setpoints")["battery_kw"]


def test_a_battery_takes_the_surplus_that_the_site_shows_and_falls_back_without_it(tmp_path):
    with open_street(tmp_path, PAIR, keys={"market": STEERED}) as street:
        site = Site(street)
        assert site.battery_kw(0) is None
        assert site.battery_kw(0, -3) == 3
        # The battery says that it charges, and the site's meter does not show it yet. That is no new surplus.
        assert site.battery_kw(20, -3, kw=3) == 3
        assert site.battery_kw(50, -3, kw=3, age_s=25) == 3
        assert site.battery_kw(60, 1, kw=3) == 2
        # A reading that was overtaken does not count.
        assert site.battery_kw(110, -9, kw=2, age_s=55) == 2
        assert street.operator("GET /v1/site-meter") == {
            "source": "site_meter",
            "net_kw": 1,
            "silent": ["shop"],
            "steered": ["owner"],
        }
        assert site.battery_kw(181, kw=2) is None
        assert street.operator("GET /v1/site-meter")["source"] == "none"
        # With every member heard, their sum is the site's flow.
        street.member("shop")(f"PUT {of('shop')}/live-reading", {"home_kw": -4}, status=204)
        assert site.battery_kw(181, kw=2) == 4
        # A device that is not heard gets no setpoint.
        assert site.battery_kw(300, -3, reports=False) is None
        site.meter("GET /v1/site-meter", status=403)
        site.meter("PUT /v1/site-meter", {"net_kw": "NaN"}, status=422)
        site.owner("POST /v1/tokens", {"scope": "site_meter"}, status=403)


def test_the_months_peak_outlasts_a_restart(tmp_path):
    tariffs = {"flat": FLAT | {"peak_charge": 50, "import_price": NIGHT_RATE}}
    with open_street(tmp_path, PAIR, keys={"market": STEERED, "tariffs": tariffs}) as street:
        site = Site(street)
        # By night it charges as far as no peak rises. An empty battery could do nothing about the shop's 9 kW.
        assert site.battery_kw(-11 * 3600, 9) == 0
        site.battery_kw(-10 * 3600, 1)
        street.http.app.state.live_site = LiveSite(street.gateway)
        # So 6 kW are no new peak, and the battery keeps its charge for dearer hours.
        assert site.battery_kw(-9 * 3600, 6, level_kwh=10) == 0
        assert site.battery_kw(-8 * 3600, 11, level_kwh=10) == -2


def test_the_part_of_an_interval_before_its_first_reading_is_no_room_under_the_peak(tmp_path):
    with open_street(tmp_path, PAIR, keys=ONE_PEAK) as street:
        site = Site(street)
        site.battery_kw(-11 * 3600, 9)
        site.battery_kw(-10 * 3600, 1)
        # The month's peak is 9 kW and the shop draws 6. That leaves 3, after a silence and across an interval's end.
        assert site.battery_kw(-9 * 3600 + 1800, 6) == 3
        assert site.battery_kw(-8 * 3600 - 30, 9, kw=3) == 3
        assert site.battery_kw(-8 * 3600 + 60, 9, kw=3) == 3


@pytest.mark.full
def test_readings_that_come_every_minute_keep_each_hour_at_the_months_peak(tmp_path):
    # The shop draws about 6 kW for two hours and then about 11, and changes every five minutes.
    shop_kw = np.repeat([6, 6, 11, 11], 3600) + np.random.default_rng(0).uniform(-1, 1, 48).repeat(300)
    battery_kw = np.zeros(len(shop_kw))
    with open_street(tmp_path, PAIR, keys=ONE_PEAK) as street:
        site = Site(street)
        site.battery_kw(-11 * 3600, 9)
        for second in range(0, len(shop_kw), 55):
            kw, level_kwh = battery_kw[second], battery_kw[:second].sum() / 3600
            own = {"kw": kw, "level_kwh": max(level_kwh, 0)}
            battery_kw[second:] = site.battery_kw(second - 10 * 3600, shop_kw[second] + kw, **own)
    assert (shop_kw + battery_kw).reshape(4, -1).mean(axis=1) == pytest.approx([9] * 4, abs=0.05)


def test_setpoints_lapse_while_their_renewal_hangs(tmp_path):
    with open_street(tmp_path, PAIR, keys={"market": STEERED}) as street:
        site = Site(street)
        assert site.battery_kw(0, -3) == 3
        with street.http.app.state.live_site._renewing:
            assert [site.battery_kw(seconds, 1, kw=3) for seconds in (180, 181)] == [3, None]
            assert street.operator("GET /v1/site-meter")["steered"] == []


def test_the_shared_batterys_use_of_the_grid_is_in_its_owners_peak_charge(tmp_path):
    keys = {"market": SHARING, "tariffs": {"flat": FLAT | {"peak_charge": 10}}}
    keys["shared_storage"] = IDEAL | {"owners": {"owner": 1}}
    with open_street(tmp_path, [{"id": "owner"}, {"id": "shop"}], keys=keys) as street:
        street.go(MONDAY + DAY)
        for party, kw in (("owner", hours(h3_4=1)), ("shop", hours()), ("shared_storage", hours(h3_4=4))):
            street.operator(f"PUT {of(party)}/readings/{MONDAY}", readings_of(kw))
        street.go(MONDAY + DAY, 1)
        costs = [street.operator(f"GET {of(m)}/months")[0]["comparison"]["cost_micro"] for m in ("owner", "shop")]
    # 5 kWh at 0.30, and 5 kW at 10.
    assert costs == [51_500_000, 0]


class Device:
    """A home or the shared battery. It knows nothing but the client, its own meter and its own levels."""

    def __init__(self, client, keys, columns):
        self.client, self.sent = client, {}
        self.home_kw = np.zeros(21 * 24) + columns.get(keys.get("load"), 0) - columns.get(keys.get("generation"), 0)
        self.stores = [store for store, key in (("ev", "ev_fleet"), ("battery", "battery")) if key in keys]
        self.level_kwh = {"ev": 25, "battery": 0}

    def measure(self, interval):
        """Send the live reading, and return the meter's flow."""
        if 7 <= interval % 24 < 17:
            self.level_kwh["ev"] = 25
        self.here = [store for store in self.stores if store == "battery" or not 7 <= interval % 24 < 17]
        self.client.send_live_reading(self.home_kw[interval], **{s: (0, self.level_kwh[s]) for s in self.here})
        return self.home_kw[interval]

    def act(self, instruction, now, interval):
        kw, values = self.home_kw[interval], {}
        steered = self.client.live_setpoints() if self.here else None
        for store in self.here:
            steered_kw, level_kwh = getattr(steered, f"{store}_kw"), self.level_kwh[store]
            assert steered_kw is not None
            power_kw = setpoint(
                instruction, now, home_kw=kw, level_kwh=level_kwh, store=store, steered_kw=steered_kw
            ).kw
            kw += power_kw
            self.level_kwh[store] = max(level_kwh + (power_kw * 0.95 if power_kw > 0 else power_kw / 0.95), 0)
            done = {
                "charge_kw": max(power_kw, 0),
                "discharge_kw": max(-power_kw, 0),
                "stored_kwh": self.level_kwh[store],
            }
            values |= {"ev_" * (store == "ev") + name: value for name, value in done.items()}
        for name, value in (values | {"import_wh": max(1000 * kw, 0), "export_wh": max(-1000 * kw, 0)}).items():
            self.sent.setdefault(name, [None] * 24)[interval % 24] = value

    def report(self, day):
        meter_wh = self.sent.pop("import_wh"), self.sent.pop("export_wh")
        if self.sent:
            self.client.send_device_report(day, **self.sent)
        self.client.send_readings(day, *meter_wh)
        self.sent = {}


@pytest.mark.full
def test_a_week_through_the_client_with_a_site_meter_gives_the_bills_of_the_replay(tmp_path):
    first, live_from, battery = date(2024, 4, 10), date(2024, 4, 24), {"capacity_kwh": 10, "power_kw": 4}
    members = [
        {"id": "a", "load": "load_01", "generation": "pv_01", "battery": battery | {"wear_cost": 0.01}},
        {"id": "b", "load": "load_09", "generation": "pv_09", "ev_fleet": CAR},
        {"id": "c", "load": "load_03", "generation": "pv_03"},
        {"id": "d", "load": "load_04"},
    ]
    names = [m[key] for m in members for key in ("load", "generation") if key in m]
    columns = measured(first, 21, names)
    keys = {
        "market": {"allocation": "least-cost", "resale": True, "site_meter": True, "local_fee": 0.04, "loss": 0.02},
        "tariffs": {"flat": FLAT | {"import_price": NIGHT_RATE, "peak_charge": 3}},
        "shared_storage": battery,
        "start": f"{first}T00:00",
    }
    replayed = replay_study(load_community(write_community(tmp_path / "all", members, columns, **keys)), live_from)

    history = write_community(tmp_path / "past", members, measured(first, 14, names), **keys)
    clock, options = ManualClock(at(live_from - DAY, 9)), {"challenge_hours": 0, "separate_process": False}
    with ExitStack() as stack:
        gateway = stack.enter_context(Gateway.open(history, tmp_path / "data", clock=clock, **options))
        url = stack.enter_context(running(gateway, tick_s=None, rate_limits=False))
        operator = stack.enter_context(Client(url, gateway.token("operator")))
        operator._http.patch("/v1/settings", json={"first_day": str(live_from)}).raise_for_status()
        devices = [
            Device(stack.enter_context(Client(url, gateway.token("member", party["id"]))), party, columns)
            for party in [*members, {"id": "shared_storage", "battery": battery}]
        ]
        clock.set(at(live_from - DAY, 18))
        gateway.catch_up()
        for day in (live_from + timedelta(days=offset) for offset in range(7)):
            instructions = [device.client.instruction(day) for device in devices]
            for hour in range(24):
                clock.set(at(day, hour))
                interval = 24 * (day - first).days + hour
                operator.send_site_reading(sum(device.measure(interval) for device in devices))
                for device, instruction in zip(devices, instructions, strict=True):
                    device.act(instruction, at(day, hour), interval)
                if hour in (17, 23):
                    clock.set(at(day, hour) + timedelta(hours=1))
                    for device in devices:
                        device.report(day)
                    assert not [step for step in gateway.catch_up() if step.outcome == "failed"]
        bills = {}
        for client in (device.client for device in devices[:-1]):
            (listed,) = client._http.get(f"{of(client.member)}/statements").json()
            bills[client.member] = client._http.get(f"{of(client.member)}/statements/{listed['number']}").json()

    for member, expected in replayed.result()["members"].items():
        found = bills[member]["comparison"]
        assert found["cost_micro"] / 1e6 == pytest.approx(expected["cost"], abs=0.005), member
        assert found["alone_cost_micro"] / 1e6 == pytest.approx(expected["alone_cost"], abs=0.005), member
    assert replayed.plan.discharge_kw[[0, -1]].sum(axis=1).min() > 10
