"""The agent without a broker."""

import pytest

from peerwatt import InputError
from peerwatt_platform.agent.config import MeterSource, load_config
from peerwatt_platform.agent.home import Command, Home
from peerwatt_platform.agent.journal import Journal
from peerwatt_platform.cli import main
from tests.agent.helpers import BATTERY, write_config

CAR = {"level": "car/soc", "power": "car/w", "connected": "car/plug", "capacity_kwh": 50, "power_kw": 11}


@pytest.fixture
def journal(tmp_path):
    journal = Journal(tmp_path / "state.json")
    journal.grid_s = 0, 900
    return journal


def hear(home, now_s, messages, **options):
    for topic, payload in messages.items():
        home.hear(topic, str(payload).encode(), now_s, **options)
    home.record(now_s)


@pytest.mark.parametrize(
    ("payload", "key", "value"),
    [(b" -12.5\n", None, -12.5), (b"ON", None, 1), (b'{"a": {"b": "7"}}', "a.b", 7), (b'{"a": false}', "a", 0)]
    + [(payload, None, None) for payload in (b"unavailable", b"", b"nan", b"1e999", b"\xff", b"1,5")]
    + [(payload, "a.b", None) for payload in (b"7", b"{", b'{"a": [1]}', b'{"a": {"b": null}}', b"[" * 9000)],
    ids=lambda part: str(part)[:20],
)
def test_only_numbers_are_taken_from_a_message(payload, key, value):
    assert MeterSource(topic="t", key=key).value(payload) == value


def test_the_battery_stands_still_and_the_car_goes_on_while_the_meter_is_silent(tmp_path, journal):
    home = Home(load_config(write_config(tmp_path, ev=CAR)), journal)
    known = {
        "home/soc": 50,
        "home/inverter": '{"battery": {"kw": 0.5}}',
        "car/soc": 20,
        "car/w": 1000,
        "car/plug": "on",
    }
    hear(home, 0, known | {"home/grid": 9999}, retained=True)
    silent = {"battery": Command(0, "waiting"), "ev": Command(11, "waiting")}
    assert home.commands(0) == silent
    hear(home, 10, {"home/grid": 1500})
    assert home.commands(130) == {"battery": Command(-2, "fallback"), "ev": Command(11, "fallback")}
    assert home.commands(131) == silent
    hear(home, 140, {"car/plug": "off"})
    assert home.commands(140)["ev"] == Command(0, "waiting")


def test_intervals_hold_both_directions_outlast_a_restart_and_leave_gaps_out(tmp_path, journal):
    home = Home(load_config(write_config(tmp_path)), journal)
    hear(home, 900, {"home/soc": 40, "home/inverter": '{"battery": {"kw": -1}}'})
    for now_s in [*range(900, 1801, 60), *range(2100, 2800, 60)]:
        hear(home, now_s, {"home/grid": 3000 if now_s < 1200 else -1500})
    journal.save()
    first = {"import_kw": 1, "export_kw": 1, "charge_kw": 1, "discharge_kw": 0, "stored_kwh": 4}
    assert Journal(tmp_path / "state.json").ended() == {900: first, 1800: {"stored_kwh": 4}}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"meter": {"power": "home/#"}}, "meter.power: should match"),
        ({"battery": BATTERY | {"capacity": 1}}, "battery: unknown key 'capacity'"),
        ({"gateway": {"url": "energy.example.org", "token": "x"}}, "gateway.url"),
        ({"gateway": {"url": "https://energy.example.org"}}, "give gateway.token, or set PEERWATT_TOKEN"),
        ({"format_version": 2}, "this release reads 1"),
    ],
)
def test_wrong_settings_are_named(tmp_path, monkeypatch, capsys, keys, cause):
    monkeypatch.delenv("PEERWATT_TOKEN", raising=False)
    assert main(["device", str(write_config(tmp_path, **keys))]) == 2
    said = capsys.readouterr().err
    assert "device.toml" in said and cause in said


@pytest.mark.parametrize(("content", "cause"), [("{", "damaged"), ('{"format_version": 2}', "upgrade Peerwatt")])
def test_a_state_that_cannot_be_read_is_not_overwritten(tmp_path, content, cause):
    (tmp_path / "state.json").write_text(content)
    with pytest.raises(InputError, match=cause):
        Journal(tmp_path / "state.json")
