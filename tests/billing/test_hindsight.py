"""The cost alone with hindsight: what the optimiser is asked, and what becomes of its answer."""

from dataclasses import replace
from datetime import date
from unittest.mock import patch

import numpy as np
import pytest

from peerwatt.errors import InfeasibleError
from peerwatt.schedule.plan import Plan
from peerwatt.settlement import hindsight
from peerwatt.settlement.cost_alone import cost_alone_micro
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


def test_levels_stay_within_what_the_assets_can_hold_and_a_reserve_starts_from_them():
    members = {"a": {"ev_fleet": FLEET | {"max_soc": 0.9}}, "b": {"battery": BATTERY}, "c": {"battery": BATTERY}}
    members["d"] = {"ev_fleet": FLEET}
    members = {member: keys | {"metered": "m"} for member, keys in members.items()}
    keys = {"columns": {"m": [9] * 3}, "reserve": {"hours": 1}, "shared_storage": {"capacity_kwh": 1, "power_kw": 1}}
    community = community_of({member: [0] * 3 for member in members}, members, **keys)
    nothing = [0, 0, 0]
    ran = plan_of(
        community,
        stored_kwh=[nothing, [2, 5, 10], [3, 5, -1], nothing, nothing],
        ev_discharge_kw=[[32, 0, 0], *[nothing] * 4],
        ev_charge_kw=[*[nothing] * 3, [100, 0, 0], nothing],
    )
    with patch.object(
        hindsight, "reserve_kwh", lambda apart, design, levels_kwh: (apart.member_ids, design, levels_kwh.tolist())
    ):
        alone, [(apart, _, _, options)] = asked(
            community, ran, ev_charge_kw=[[10, 0, 0], nothing, nothing, [97.5, 0, 0]]
        )
    a, b, c, d = (member.spec for member in apart.members)
    assert (a.ev_fleet.arrival_soc, b.battery.initial_soc, c.battery.initial_soc, d.ev_fleet.arrival_soc) == (
        0.9,
        0.9,
        0,
        0,
    )
    assert (options["reserve_kwh"], apart.spec.shared_storage) == ((tuple("abcd"), "alone", [0, 2, 3, 0]), None)
    assert replace(community, power_network="lines").only(community.members).power_network is None
    # d's cars lack 0.5 kWh, which take 0.625 kWh at 0.30.
    assert alone.operating_cost[:, -1].tolist() == pytest.approx([0, 0, 0, 0.1875, 0])


@pytest.mark.parametrize(("keys", "arrival_soc"), [({}, 0.7), ({"first_day": date(2025, 6, 3)}, 0.6)])
def test_what_cars_took_is_spread_over_the_stays_of_the_members_days(keys, arrival_soc):
    members = {"a": {"ev_fleet": FLEET, "metered": 9} | keys}
    community = community_of({"a": [0] * 99}, members)
    _, [(apart, *_)] = asked(community, plan_of(community, ev_charge_kw=[[0] * 96 + [20, 0, 0]]))
    assert apart.members[0].spec.ev_fleet.arrival_soc == pytest.approx(arrival_soc)


def test_a_member_that_only_one_plan_curtails_is_steered():
    community = community_of({member: [0] for member in "abc"}, {member: {"metered": 9} for member in "abc"})
    ran = plan_of(community, curtail_kw=[[1], [0], [0]])
    alone = plan_of(community, "alone", curtail_kw=[[0], [1], [0]], import_kw=[[4], [4], [4]])
    with patch.object(hindsight, "alone_with_hindsight", lambda *given: given[3].tolist()):
        assert hindsight.alone_by_meters(community, ran, alone) == [True, True, False]
    # Only c is measured by its 9 kW.
    cleared = study_of({member: [2.25] for member in "abc"}).settlement.cleared
    assert cost_alone_micro(community, ran, alone, cleared).tolist() == [300_000, 300_000, 675_000]


def test_a_live_markets_correction_is_the_cost_with_hindsight_less_that_as_metered():
    tariffs = {"flat": {"import_price": 0.3, "export_price": 0.1}, "meter": {"import_price": 9}}
    community = community_of({member: [0, 0] for member in "abc"}, market={"shared_meter": "meter"}, tariffs=tariffs)
    ran = plan_of(community, operating_cost=[[0.05, 0], [0, 0], [0, 0]])

    def plan_day(apart, design, state, **options):
        if "b" in apart.member_ids:
            raise InfeasibleError("b's assets cannot run")
        return plan_of(apart, "alone", import_kw=[[4, 0]]), state

    with patch.object(hindsight, "plan_day", plan_day):
        found = hindsight.alone_corrections_micro(community, ran, np.array([[8.0, -4], [8, 0], [0, 0]]))
    # a: 0.30 in place of 0.60 − 0.10 + 0.05. b keeps its readings.
    assert found.tolist() == [-250_000, 0, 300_000]
    with patch.object(hindsight, "plan_day", plan_day):
        pair = community.only(community.members[:2])
        assert hindsight.alone_corrections_micro(pair, plan_of(pair), np.zeros((2, 2))).tolist() == [300_000, 0]
