"""The cost alone with hindsight: what the optimiser is asked, and what becomes of its answer."""

from unittest.mock import patch

import numpy as np
import pytest

from peerwatt.schedule.plan import Plan
from peerwatt.settlement import hindsight
from tests.billing.helpers import community_of, study_of

BATTERY = {"capacity_kwh": 10, "power_kw": 20, "charge_efficiency": 0.8, "discharge_efficiency": 0.5, "max_soc": 0.9}
FLEET = {
    "vehicles": 2,
    "capacity_kwh": 10,
    "charger_kw": 20,
    "efficiency": 0.8,
    "arrival_soc": 0.1,
    "departure_soc": 0.8,
}
FLEET |= {"arrive": "12:00", "leave": "12:30", "weekdays_only": False}


def plan_of(community, design="p2p", **arrays):
    given = {name: np.array(values, dtype=float) for name, values in arrays.items()}
    return Plan.of(design, community.parties, community.timeline.count, **given)


def asked(community, ran, **answer):
    """The plan alone, and what the optimiser was given, if anything. It answers with the arrays named."""
    seen = []

    def plan_day(apart, design, state, **options):
        seen.append((apart, design, state, options))
        return plan_of(apart, "alone", **answer), state

    before = plan_of(community, "alone", import_kw=np.ones((len(community.parties), community.timeline.count)))
    with patch.object(hindsight, "plan_day", plan_day):
        return hindsight.alone_by_meters(community, ran, before), seen


def test_a_battery_starts_and_ends_where_it_really_did_and_its_flows_leave_the_readings():
    members = {"b": {"battery": BATTERY, "metered": "m", "connection_kw": 10}}
    community = community_of(
        {"a": [1, 1], "b": [1, -0.5]}, members, columns={"m": [12, -9]}, network={"transformer_kw": 50}
    )
    flows = {"charge_kw": [[0, 0], [10, 0]], "discharge_kw": [[0, 0], [1, 4]], "curtail_kw": [[0, 0], [0, 1]]}
    ran = plan_of(community, stored_kwh=[[0, 0], [6, 4]], **flows)
    alone, [(apart, design, state, options)] = asked(community, ran, import_kw=[[7, 8]])
    (member,) = apart.members
    # In the first quarter-hour it gained (8 − 2) / 4 kWh. Without it the meter would have shown 3 and −6 kW.
    assert (state.battery_kwh, member.spec.battery.initial_soc) == ({"b": 4.5}, 0.4)
    assert (member.load_kw.tolist(), member.generation_kw.tolist(), member.spec.connection_kw) == ([3, 0], [0, 6], 12)
    assert (design, options) == ("alone", {"keep": 2, "reserve_kwh": None, "open_ended": False})
    assert apart.spec.members == (member.spec,)
    assert alone.import_kw.tolist() == [[1, 1], [7, 8]]


@pytest.mark.parametrize(("metered_kw", "strayed"), [([4.003, 0], False), ([4, -0.005], True)])
def test_readings_within_a_watt_hour_of_the_plan_leave_the_plan_alone_as_it_is(metered_kw, strayed):
    members = {"a": {"battery": BATTERY}, "b": {"battery": BATTERY, "metered": "m"}, "c": {"metered": "m"}}
    community = community_of({member: [1, 0] for member in members}, members, columns={"m": metered_kw})
    alone, seen = asked(community, plan_of(community, import_kw=[[0, 0], [4, 0], [0, 0]]))
    assert [apart.member_ids for apart, *_ in seen] == [("b",)] * strayed
    assert alone.import_kw[:, 0].tolist() == [1, 1 - strayed, 1]


def test_a_car_gets_the_energy_that_it_really_took_and_buys_what_its_stays_cannot_hold():
    tariffs = {"flat": {"import_price": "p"}}
    members = {"b": {"ev_fleet": FLEET, "metered": "m"}}
    community = community_of(
        {"a": [0] * 3, "b": [0] * 3}, members, columns={"m": [9, 9, 9], "p": [0.1, 0.2, 0.6]}, tariffs=tariffs
    )
    ran = plan_of(community, ev_charge_kw=[[0] * 3, [20, 10, 0]], ev_discharge_kw=[[0] * 3, [0, 0, 3.2]])
    alone, [(apart, *_)] = asked(community, ran, ev_charge_kw=[[15, 0, 0]], operating_cost=[[0, 0, 1]])
    # It stored 6 − 1 kWh of the 20 that the cars hold. The answer stores 3, and the other 2 take 2.5 kWh at 0.30.
    assert apart.members[0].spec.ev_fleet.arrival_soc == pytest.approx(0.55)
    assert alone.operating_cost[1].tolist() == pytest.approx([0, 0, 1.75])


def test_a_member_whose_generation_was_curtailed_is_not_measured_by_its_readings():
    keys = {"members": {"roof": {"metered": "m"}}, "columns": {"m": [-4, -4]}}
    plan = {"curtail_kw": [[0, 0], [0, 4]], "export_kw": [[0, 0], [4, 4]], "import_kw": [[0, 0], [0, 0]]}
    # Alone it would have fed in all 3 kWh.
    assert (
        study_of({"a": [0, 0], "roof": [-1, -2]}, plan=plan, **keys).settlement.bills["roof"].alone_cost_micro
        == -300_000
    )
