"""Whoever is not a member during a fault neither helps nor is helped."""

import numpy as np
import pytest

from peerwatt.schedule.planner import plan_for
from peerwatt.studies.outage_trials import try_faults
from tests.outages.helpers import BATTERY, LOSSLESS, ZONE, lost_kwh, play, street

LEFT, JOINS = {"last_day": "2024-06-03"}, {"first_day": "2024-06-05"}
EQUIPMENT = {
    "battery": {"battery": BATTERY},
    "generator": {"generators": [{"max_kw": 3, "fuel_cost": 0.9}]},
}


def three_days(other, start="2024-06-04T10:00", minutes=240, **keys):
    faults = [{"kind": "transformer", "start": start, "minutes": minutes}]
    return street({"other": other, "stays": {"load": 1}}, 72, start="2024-06-03T00:00", faults=faults, **keys)


@pytest.mark.parametrize("market", [{"allocation": "proportional"}, {"allocation": "scheduled"}, ZONE])
@pytest.mark.parametrize("days", [LEFT, JOINS])
@pytest.mark.parametrize("equipment", EQUIPMENT)
def test_the_equipment_of_one_who_is_no_member_does_not_supply_the_island(market, days, equipment):
    outcome = play(three_days({"load": 1} | EQUIPMENT[equipment] | days, market=market))
    assert lost_kwh(outcome) == {"stays": 4}
    # 240 × 0.0119 + 4 × 17.5 + 0.92
    assert outcome.impact.compensation_micro == {"other": 0, "stays": 73_776_000}
    flows_kw = [values[0, 24:48] for name, values in outcome.settled.arrays.items() if name.endswith("_kw")]
    assert not np.any(flows_kw)


def test_a_leaver_helps_until_midnight_and_catches_up_on_nothing_afterwards():
    heat = {"demand": 2, "power_kw": 2, "cop": 3, "store_kwh": 6}
    outcome = play(three_days(EQUIPMENT["generator"] | {"heat": heat} | LEFT, start="2024-06-03T22:00"))
    assert lost_kwh(outcome) == {"stays": 2}
    assert not outcome.settled.net_kw[0, 24:].any()


def test_the_reserve_is_not_left_to_a_leavers_battery():
    battery = {"battery": BATTERY | LOSSLESS | {"initial_soc": 0.1, "capacity_kwh": 10}}
    members = {"left": battery | LEFT, "owner": battery, "stays": {"load": 1}}
    community = street(members, 48, start="2024-06-03T00:00", reserve={"hours": 4})
    assert plan_for(community, "p2p").stored_kwh[1, 30:40].min() == pytest.approx(4, abs=1e-3)


def test_trials_count_on_a_leavers_generator_only_while_it_is_a_member():
    community = three_days(EQUIPMENT["generator"] | LEFT)
    starts_s = community.timeline.starts_s[[10, 34]]
    trials = try_faults(community, plan_for(community, "p2p"), starts_s, 60)
    assert trials.load_connected_pct.tolist() == pytest.approx([100, 0])
