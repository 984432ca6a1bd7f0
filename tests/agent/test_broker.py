"""The agent between a real mosquitto and a real gateway."""

import json
import threading
import time
from contextlib import ExitStack, contextmanager
from datetime import timedelta

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from peerwatt_platform.agent.config import load_config
from peerwatt_platform.agent.journal import Journal
from peerwatt_platform.agent.loop import Agent
from peerwatt_platform.gateway.http.server import running
from tests.agent.helpers import BATTERY, Mosquitto, until, write_config
from tests.agent.simulated_home import Sensor, SimulatedHome
from tests.gateway.helpers import DAY, MONDAY, SHARING, at, of, open_street
from tests.helpers import FLAT
from tests.operation.helpers import NIGHT_RATE, hours

pytestmark = pytest.mark.full
MEMBERS = [{"id": "owner", "battery": {"capacity_kwh": 10, "power_kw": 5, "charge_efficiency": 1}}]
KEYS = {"market": SHARING, "tariffs": {"flat": FLAT | {"import_price": NIGHT_RATE}}}


class Inverter:
    """The home's side of the broker."""

    def __init__(self, port):
        self.heard, self.mqtt = {}, Client(CallbackAPIVersion.VERSION2)
        self.mqtt.on_connect = lambda client, *_: client.subscribe("#")
        self.mqtt.on_message = lambda _, __, message: self.heard.update({message.topic: message.payload.decode()})
        self.mqtt.reconnect_delay_set(1, 1)
        self.mqtt.connect("127.0.0.1", port)
        self.mqtt.loop_start()

    def close(self):
        self.mqtt.disconnect()
        self.mqtt.loop_stop()

    def expect(self, grid_w, setpoint_w, mode):
        """Keep reporting an idle battery at 50 %, until the agent answers as expected."""
        self.heard.pop("peerwatt/battery/setpoint", None)

        def answered():
            for topic, payload in (("soc", 50), ("inverter", '{"battery": {"kw": 0}}'), ("grid", grid_w)):
                self.mqtt.publish(f"home/{topic}", payload)
            return [self.heard.get(f"peerwatt/battery/{name}") for name in ("setpoint", "mode")] == [
                str(setpoint_w),
                mode,
            ]

        until(answered, f"{setpoint_w} W, {mode}")


@contextmanager
def agent_on(file, clock):
    stop, journal = threading.Event(), Journal(file.with_suffix(".json"))
    thread = threading.Thread(target=Agent(load_config(file), journal, clock).run, args=(stop, 0.05, 0.3))
    thread.start()
    try:
        yield journal
    finally:
        stop.set()
        thread.join()


def test_the_agent_steers_through_a_lost_broker_a_lost_gateway_and_a_stale_plan(tmp_path):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path))
        street = stack.enter_context(open_street(tmp_path, MEMBERS, keys=KEYS))
        owner = street.member("owner")
        owner(f"PUT {of('owner')}/forecasts/{MONDAY}", {"load_kw": hours(h6_24=1).tolist()})
        street.go(MONDAY - DAY, 18)
        token = owner("POST /v1/tokens", {"scope": "device"})["token"]
        inverter = Inverter(broker.port)
        stack.callback(inverter.close)

        def settings(url):
            meter, control = {"power": "home/grid", "max_age_s": 4000}, {"settle_s": 1e-5, "write_every_s": 0}
            return write_config(
                tmp_path, url, token, mqtt={"port": broker.port}, meter=meter, control=control | {"deadband_w": 0}
            )

        began_s = time.monotonic()

        def creeping():
            """The market's clock stands still, but a setpoint needs time to settle."""
            return street.clock() + (time.monotonic() - began_s) / 1000

        with (
            running(street.gateway, tick_s=None, rate_limits=False) as url,
            agent_on(settings(url), creeping) as journal,
        ):
            # The last cheap hour: it fills up from the grid.
            street.clock.set(at(MONDAY, 5))
            inverter.expect(400, 5000, "instructed")
            discovery = "homeassistant/sensor/peerwatt/battery_setpoint/config"
            assert json.loads(inverter.heard[discovery])["state_topic"] == "peerwatt/battery/setpoint"

            street.clock.set(at(MONDAY, 6) + timedelta(seconds=30))
            inverter.expect(700, -700, "instructed")
            readings = f"GET {of('owner')}/readings/{MONDAY}"
            until(lambda: owner(readings)["import_wh"][5] == 400, "the hour's reading")
            assert owner(readings)["quality"][4:7] == ["missing", "estimated", "missing"]
            assert owner(f"GET {of('owner')}/device-reports/{MONDAY}")["stored_kwh"][5] == 5

            # A new broker knows nothing, so the agent must subscribe and announce itself again.
            broker.stop()
            inverter.heard.clear()
            broker.start()
            inverter.expect(-900, 900, "instructed")
            assert inverter.heard["peerwatt/status"] == "online" and discovery in inverter.heard
        until(lambda: inverter.heard["peerwatt/status"] == "offline", "its farewell")

        # Restarted while the gateway is down, it goes on with what it had, and then falls back.
        street.clock.set(at(MONDAY, 23))
        with agent_on(settings(url), creeping) as journal:
            inverter.expect(300, -300, "instructed")
            street.clock.set(at(MONDAY + DAY, 0, 1))
            inverter.expect(8000, -5000, "fallback")
            until(lambda: at(MONDAY, 23).timestamp() in journal.ended(), "the hour's end")

        with (
            running(street.gateway, tick_s=None, rate_limits=False) as url,
            agent_on(settings(url), creeping) as journal,
        ):
            until(lambda: not journal.ended(), "the late readings")
        assert owner(readings)["import_wh"][23] == 300


def test_a_slow_meter_and_a_quick_battery_settle_through_a_real_broker(tmp_path):
    """Each simulated five seconds wait for the agent's next message, so a slow machine changes nothing."""
    simulated, setpoint_w = SimulatedHome(Sensor(30, 2, 0), Sensor(5, 0, 3), dead_s=2, lag_s=3), 0
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path))
        street = stack.enter_context(open_street(tmp_path, MEMBERS, keys=KEYS))
        url = stack.enter_context(running(street.gateway, tick_s=None, rate_limits=False))
        stack.callback((inverter := Inverter(broker.port)).close)
        token = street.member("owner")("POST /v1/tokens", {"scope": "device"})["token"]
        outputs = [{"topic": "ess/set", "value": "battery/grid_setpoint", "release": "released"}]
        keys = {"mqtt": {"port": broker.port}, "battery": BATTERY | {"power": "home/w"}, "outputs": outputs}
        with agent_on(write_config(tmp_path, url, token, **keys), lambda: len(simulated.grid_w)):
            until(lambda: inverter.heard.get("peerwatt/status") == "online", "the agent")
            for now_s in range(600):
                for topic, payload in simulated.step(500 if now_s > 100 else 2500, setpoint_w).items():
                    inverter.mqtt.publish(topic, payload)
                if now_s % 5 == 0:
                    inverter.heard.pop("peerwatt/battery/setpoint", None)
                    setpoint_w = int(until(lambda: inverter.heard.get("peerwatt/battery/setpoint"), "a setpoint"))
            assert inverter.heard["ess/set"] == "0"
        until(lambda: inverter.heard["ess/set"] == "released", "its farewell")
    assert min(simulated.asked_w) >= -2600
    assert max(map(abs, simulated.grid_w[-200:])) <= 51
