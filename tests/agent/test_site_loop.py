"""The loop through the site's meter: a lagging shared battery, its agent, and the gateway's steering."""

import random
from threading import Lock
from types import SimpleNamespace

import pytest

from peerwatt_platform.agent.config import load_config
from peerwatt_platform.agent.home import Home
from peerwatt_platform.agent.journal import Journal
from peerwatt_platform.agent.live import LiveLink
from peerwatt_platform.agent.loop import TICK_S
from peerwatt_platform.gateway.market.live_site import LiveSite
from peerwatt_platform.gateway.metering.instructions import day_instructions
from peerwatt_platform.gateway.models.devices import LiveReading, SiteReading
from tests.agent.helpers import BATTERY, write_config
from tests.agent.simulated_home import SimulatedHome
from tests.gateway.helpers import DAY, MONDAY, SHARING, at, of, open_street
from tests.operation.helpers import hours

pytestmark = pytest.mark.full
KEYS = {"market": SHARING | {"site_meter": True}, "shared_storage": {"capacity_kwh": 10, "power_kw": 5}}
NOON_S = int(at(MONDAY, 12).timestamp())
# The battery's own meter is its inverter's sensor.
SOURCES = {
    "meter": {"power": "home/w"},
    "battery": BATTERY | {"power": "home/w"},
    "site_meter": {"power": "home/grid", "token": "pwt_site"},
}


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    with open_street(tmp_path_factory.mktemp("site"), [{"id": "shop"}], keys=KEYS) as street:
        street.member("shop")(f"PUT {of('shop')}/forecasts/{MONDAY}", {"load_kw": hours(h0_24=1).tolist()})
        street.go(MONDAY - DAY, 18)
        yield street


def play(street, tmp_path, simulated, load_w, *, cut_at_s=None):
    """Return the battery's mode at each tick. From `cut_at_s` on, the agent does not reach the gateway."""
    gateway, journal = street.gateway, Journal(tmp_path / "state.json")
    with gateway.read() as (connection, _):
        journal.instructions = [day_instructions(connection, MONDAY)["shared_storage"]]

    def now_s():
        return NOON_S + len(simulated.grid_w)

    site = LiveSite(SimpleNamespace(now_s=now_s, read=gateway.read, write=gateway.write))
    client = SimpleNamespace(
        send_site_reading=lambda kw, age_s: site.hear_site(SiteReading(net_kw=kw, age_s=age_s)),
        send_live_reading=lambda kw, battery, ev: site.hear_home(
            "shared_storage", LiveReading(home_kw=kw, battery=battery._asdict())
        ),
        live_setpoints=lambda: site.setpoints("shared_storage"),
    )
    home = Home(load_config(write_config(tmp_path, **SOURCES)), journal)
    link, setpoint_w, modes = LiveLink(client, client, home, Lock(), now_s), 0, {}
    for second, watts in enumerate(load_w):
        for topic, payload in simulated.step(watts, setpoint_w).items():
            home.hear(topic, payload.encode(), now_s())
        if second % TICK_S == 0:
            states = home.states(now_s())
            setpoint_w, modes[second] = int(states["battery/setpoint"]), states["battery/mode"]
        if second % (2 * TICK_S) == 1 and second < (cut_at_s or len(load_w)):
            link.exchange()
    return modes


@pytest.mark.parametrize("seed", range(9, 17))
def test_the_site_settles_however_slow_and_late_its_sensors_are(street, tmp_path, seed):
    periods_s = random.Random(seed).choices([1, 5, 17, 30, 60], k=2)
    simulated = SimulatedHome.drawn(seed, *periods_s)
    play(street, tmp_path, simulated, [-3000] * 700 + [1500] * 700)
    assert max(map(abs, simulated.grid_w[450:700] + simulated.grid_w[1150:])) <= 51
    assert min(simulated.asked_w) >= -1900 and max(simulated.asked_w) <= 3400


def test_a_minute_after_the_gateway_has_gone_the_battery_follows_its_instruction(street, tmp_path):
    modes = play(street, tmp_path, SimulatedHome.drawn(1, 5, 5), [-3000] * 400, cut_at_s=300)
    assert [modes[second] for second in (295, 350, 355)] == ["steered", "steered", "instructed"]
