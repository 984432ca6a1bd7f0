"""The agent's loop, closed through a simulated home."""

import itertools
import json
from datetime import UTC, datetime

import pytest
import yaml

from peerwatt.operation.instruction import Instruction, StoreRules
from peerwatt_platform.agent.config import load_config
from peerwatt_platform.agent.discovery import discovery_messages
from peerwatt_platform.agent.home import Home
from peerwatt_platform.agent.journal import Journal
from peerwatt_platform.agent.loop import TICK_S
from peerwatt_platform.agent.outputs import Outputs
from peerwatt_platform.examples import examples_folder
from tests.agent.helpers import BATTERY, write_config
from tests.agent.simulated_home import SimulatedHome, household_w

PERIODS_S = list(itertools.product([1, 2, 5, 10, 17, 30, 60], [1, 5, 30, 60]))


def play(tmp_path, simulated, load_w, **keys):
    config = load_config(write_config(tmp_path, battery=BATTERY | {"power": "home/w"}, **keys))
    home, setpoint_w = Home(config, Journal(tmp_path / "state.json")), 0
    for now_s, watts in enumerate(load_w):
        for topic, payload in simulated.step(watts, setpoint_w).items():
            home.hear(topic, payload.encode(), now_s)
        if now_s % TICK_S == 0:
            setpoint_w = int(home.states(now_s)["battery/setpoint"])
    return [now_s for now_s in range(1, len(load_w)) if simulated.asked_w[now_s] != simulated.asked_w[now_s - 1]]


@pytest.mark.parametrize(("seed", "periods_s"), list(enumerate(PERIODS_S)), ids=str)
def test_the_loop_settles_and_less_energy_passes_the_meter_than_with_no_battery(tmp_path, seed, periods_s):
    load_w = [*household_w(seed, 3600), *[500] * 900]
    simulated = SimulatedHome.drawn(seed, *periods_s)
    writes_s = play(tmp_path, simulated, load_w)
    assert max(writes_s) < len(load_w) - 300
    assert max(map(abs, simulated.grid_w[-280:])) <= 51
    assert sum(map(abs, simulated.grid_w)) < 0.8 * sum(map(abs, load_w))
    assert min(later - earlier for earlier, later in itertools.pairwise(writes_s)) >= 15


def test_writes_are_as_rare_as_the_file_asks(tmp_path):
    writes_s = play(tmp_path, SimulatedHome.drawn(1, 1, 1), household_w(1, 3600), control={"write_every_s": 300})
    assert 2 < len(writes_s) <= 12


def example(name, tmp_path, monkeypatch, charge, discharge):
    """An agent with a shipped file, and with these rules for the first hour of 1970."""
    monkeypatch.setenv("PEERWATT_TOKEN", "pwt_test")
    config, journal = load_config(examples_folder() / "devices" / f"{name}.toml"), Journal(tmp_path / "state.json")
    rules = StoreRules(limits=config.battery.limits("battery"), floor_kwh=[0], charge=[charge], discharge=[discharge])
    bounds = {"meter_min_kw": [None], "meter_max_kw": [None]}
    journal.instructions = [Instruction(start=datetime.fromtimestamp(0, UTC), step_minutes=60, battery=rules, **bounds)]
    return Home(config, journal), Outputs(config)


@pytest.mark.parametrize(
    ("charge", "discharge", "grid_w", "evcc_mode"),
    [
        ([(0, 10)], [(0, 0)], 0, "normal"),
        ([], [], 700, "hold"),
        ([(2, 10)], [], 2000, "charge"),
        ([], [(-1, 0)], -1000, "normal"),
    ],
)
def test_victron_gets_a_grid_setpoint_and_evcc_a_mode(tmp_path, monkeypatch, charge, discharge, grid_w, evcc_mode):
    home, outputs = example("victron", tmp_path, monkeypatch, charge, discharge)
    for path, value in (("Ac/Grid/L1/Power", 200), ("Dc/Battery/Soc", 50), ("Dc/Battery/Power", -500)):
        home.hear(f"N/c0619ab00000/system/0/{path}", json.dumps({"value": value}).encode(), 0)
    override, keepalive = "W/c0619ab00000/hub4/0/Overrides/Setpoint", ("R/c0619ab00000/keepalive", "")
    assert list(outputs.due(home.states(0), 0)) == [(override, f'{{"value": {grid_w}}}'), keepalive]
    assert list(outputs.due(home.states(30), 30)) == [keepalive]
    assert list(outputs.due(home.states(121), 121)) == [(override, '{"value": null}'), keepalive]

    home, outputs = example("evcc", tmp_path, monkeypatch, charge, discharge)
    for path, value in (("grid/power", b"200"), ("battery/soc", b"50"), ("battery/power", b"500")):
        home.hear(f"evcc/site/{path}", value, 0)
    sent = [list(outputs.due(home.states(now_s), now_s)) for now_s in (0, 5, 30)]
    assert sent == [[("evcc/site/batteryMode/set", evcc_mode)], [], [("evcc/site/batteryMode/set", evcc_mode)]]


def test_home_assistants_example_publishes_the_agents_sources_and_reads_its_setpoint(tmp_path, monkeypatch):
    home, _ = example("home-assistant", tmp_path, monkeypatch, [(0, 10)], [(0, 0)])
    keys = yaml.safe_load((examples_folder() / "devices" / "home-assistant.yaml").read_text(encoding="utf-8"))
    stream = keys["mqtt_statestream"]
    for entity, state in zip(stream["include"]["entities"], (b"700", b"50", b"0"), strict=True):
        home.hear(f"{stream['base_topic']}/{entity.replace('.', '/')}/state", state, 0)
    config = load_config(examples_folder() / "devices" / "home-assistant.toml")
    sensors = [json.loads(one) for one in discovery_messages(config).values() if one]
    topics = {
        f"sensor.{one['device']['name']} {one['name']}".lower().replace(" ", "_"): one["state_topic"] for one in sensors
    }
    topic = topics[keys["automation peerwatt"][0]["trigger"][0]["entity_id"]]
    assert home.states(0)[topic.removeprefix("peerwatt/")] == "-700"
