import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from peerwatt.operation.instruction import StoreRules
from peerwatt_platform.client import Instruction, Setpoint, StoreLimits, setpoint

NOON = datetime(2025, 6, 30, 12, tzinfo=UTC)
LIMITS = StoreLimits(
    capacity_kwh=10, min_kwh=1, max_kwh=10, charge_kw=5, discharge_kw=5, charge_efficiency=0.8, discharge_efficiency=0.5
)


def told(charge=(), discharge=(), *, floor_kwh=1, lowest=None, highest=None, store="battery", **limits):
    rules = StoreRules(
        limits=replace(LIMITS, **limits), floor_kwh=[floor_kwh], charge=[list(charge)], discharge=[list(discharge)]
    )
    return Instruction(start=NOON, step_minutes=60, meter_min_kw=[lowest], meter_max_kw=[highest], **{store: rules})


@pytest.mark.parametrize(
    ("instruction", "home_kw", "level_kwh", "kw"),
    [
        # It takes the surplus, and less when a cloud comes.
        (told([(0, 10)]), -3, 2, 3),
        (told([(0, 10)]), -0.5, 2, 0.5),
        (told([(0, 10)]), 1, 2, 0),
        # 1 kWh of room at 80 %.
        (told([(0, 10)]), -3, 9, 1.25),
        # Up to 4 kWh from the grid too; above that only from what would be fed in beyond 1 kW.
        (told([(-1, 10), (None, 4)]), -3, 1, 3.75),
        (told([(-1, 10), (None, 4)]), -3, 5, 2),
        # It covers the home and 1 kW for the neighbours, until 2 kWh at 50 % are gone.
        (told([], [(-1, 1)]), 2, 10, -3),
        (told([], [(-1, 4)]), 2, 6, -1),
        (told([], [(0, 1)], floor_kwh=4), 2, 2, 2.5),
        # Bounds go before rules and the floor, and the store's own limits before bounds.
        (told([(None, 10)], highest=4), 3, 2, 1),
        (told(floor_kwh=9, highest=4), 5, 6, -1),
        (told(lowest=-2), -6, 2, 4),
        (told(lowest=-2), -9, 2, 5),
        (told([(None, 10)], grid_charging=False), -1, 2, 1),
        (told([], [(None, 1)], grid_export=False), 2, 10, -2),
        (told(), 0, 0.2, 1),
    ],
)
def test_a_battery_follows_its_rules(instruction, home_kw, level_kwh, kw):
    assert setpoint(instruction, NOON, home_kw=home_kw, level_kwh=level_kwh) == Setpoint(kw, False)


def test_a_hybrid_inverter_bounds_the_sum_and_the_battery_takes_what_would_be_clipped():
    instruction = told([], [(None, 1)], inverter_kw=5)
    assert setpoint(instruction, NOON, home_kw=0, level_kwh=9, generation_kw=4).kw == -1
    assert setpoint(instruction, NOON, home_kw=-7, level_kwh=2, generation_kw=7).kw == 2


def test_the_rest_of_the_interval_sets_the_pace():
    assert setpoint(told([(None, 4)]), NOON + timedelta(minutes=30), home_kw=0, level_kwh=3).kw == 2.5


@pytest.mark.parametrize(
    ("home_kw", "floor_kwh", "highest", "kw"), [(-1, 1, None, 0), (-2.5, 1, None, 4), (0, 2.4, None, 4), (0, 9, 3, 0)]
)
def test_a_charger_is_off_or_at_its_least_power(home_kw, floor_kwh, highest, kw):
    instruction = told([(0, 10)], floor_kwh=floor_kwh, highest=highest, store="ev", min_charge_kw=4, discharge_kw=0)
    assert setpoint(instruction, NOON, home_kw=home_kw, level_kwh=2, store="ev").kw == kw


def test_a_stale_instruction_gives_self_consumption_within_the_limits():
    stale, later = told([(None, 10)]), NOON + timedelta(hours=1)
    found = [setpoint(stale, later, home_kw=kw, level_kwh=kwh) for kw, kwh in ((2, 5), (-8, 5), (2, 1), (-2, 10))]
    assert found == [Setpoint(kw, True) for kw in (-2, 5, 0, 0)]
    assert setpoint(None, NOON, home_kw=2, level_kwh=5) == Setpoint(-2, True)
    assert setpoint(told(store="ev"), later, home_kw=2, level_kwh=5, store="ev") == Setpoint(5, True)


@pytest.mark.parametrize(
    "wrong", [{"now": datetime(2025, 6, 30)}, {"home_kw": float("nan")}, {"store": "start"}, {"store": "ev"}]
)
def test_what_gives_no_setpoint_is_refused(wrong):
    with pytest.raises(ValueError):
        setpoint(told(), **{"now": NOON, "home_kw": 0, "level_kwh": 1} | wrong)


def test_an_instruction_survives_json_and_a_newer_gateways_keys():
    instruction = told([(0, 10)], [(None, 3)], highest=4)
    plain = json.loads(json.dumps(instruction.to_dict()))
    plain["battery"]["limits"]["new"] = plain["heat"] = 1
    assert Instruction.from_dict(plain) == instruction


def test_a_device_needs_no_numpy():
    code = "import sys, peerwatt_platform.client; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
