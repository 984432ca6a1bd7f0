import json

import numpy as np
import pytest

from peerwatt.errors import InfeasibleError, InputError
from peerwatt.messages import message_of
from peerwatt.schedule import Carry, State, plan_day, schedule, schedule_designs
from peerwatt.schedule.grid_costs import total_cost
from tests.helpers import FLAT, make_community
from tests.schedule.helpers import assert_possible, close

SPOT = {"flat": {"import_price": "price"}}
LOSSLESS = {"capacity_kwh": 4, "power_kw": 2, "charge_efficiency": 1, "discharge_efficiency": 1}
FLEET = {"vehicles": 1, "capacity_kwh": 50, "charger_kw": 5, "efficiency": 1, "arrival_soc": 0.2, "departure_soc": 0.8}
SHORT_STAY = FLEET | {"arrive": "11:00", "leave": "13:00"}


def test_a_fleet_that_cannot_be_charged_gets_the_most_it_can_and_a_warning():
    members = [{"id": "depot", "ev_fleet": SHORT_STAY}, {"id": "house", "load": 1}]
    plan, _ = plan_day(make_community(members, {"unused": [0] * 3}), "p2p", State(), keep=3)
    close(plan.import_kw, [[5, 5, 0], [1, 1, 1]])
    assert plan.warnings == (
        "member 'depot': the fleet is 20 kWh short of its departure level (departure_soc) at 2024-06-03T13:00:00+02:00",
    )
    # A page words it from these.
    assert plan.warnings[0].data["parts"][1]["parts"] == [
        {"key": "schedule.short.fleet", "values": {"kwh": {"number": "20"}, "time": {"time": "2024-06-03 13:00"}}}
    ]


def test_a_forecast_above_the_connection_does_not_sink_the_day():
    members = [{"id": "a", "load": "load", "connection_kw": 3}, {"id": "b", "load": 1}]
    plan, _ = plan_day(make_community(members, {"load": [1, 5]}), "p2p", State(), keep=2)
    close(plan.import_kw, [[1, 3], [1, 1]])
    assert "member 'a': the forecast does not fit within connection_kw = 3" in plan.warnings[0]


def test_a_battery_keeps_its_charge_past_the_horizon_rather_than_exporting_it():
    community = make_community([{"id": "a", "battery": LOSSLESS}], {"unused": [0] * 4})
    plan, state = plan_day(community, "p2p", State(parties={"a": Carry({"battery_kwh": 3})}), keep=4)
    assert not plan.export_kw.any()
    close(state.battery_kwh["a"], 3)


def test_the_months_peak_so_far_is_free_and_a_new_month_forgets_it():
    member = {"id": "a", "load": "load", "battery": {"capacity_kwh": 9, "power_kw": 5}}
    community = make_community([member], {"load": [0, 4]}, tariffs={"flat": FLAT | {"peak_charge": 9}})
    paid = {"a": Carry(peak_kw=5, import_kwh=7)}
    plan, state = plan_day(community, "alone", State("2024-06", paid), keep=2)
    assert not plan.charge_kw.any()
    close([state.parties["a"].peak_kw, state.parties["a"].import_kwh], [5, 11])
    assert plan_day(community, "alone", State("2024-05", paid), keep=2)[0].import_kw.max() < 2.5


def test_the_months_import_so_far_counts_towards_its_tiers():
    tariffs = {"flat": {"tiers": [{"up_to_kwh": 100, "price": 0.1}, {"price": 0.5}]}}
    member = {"id": "a", "load": 2, "generators": [{"max_kw": 5, "fuel_cost": 0.3}]}
    community = make_community([member], {"unused": [0, 0]}, tariffs=tariffs)
    plan, _ = plan_day(community, "alone", State("2024-06", {"a": Carry(import_kwh=99)}), keep=2)
    close(plan.import_kw.sum(), 1)


def test_a_running_generator_and_owed_load_carry_over():
    unit = {"min_kw": 2, "max_kw": 9, "fuel_cost": 0.2, "startup_cost": 50, "ramp_kw_per_hour": 1}
    community = make_community(
        [{"id": "a", "load": 9, "generators": [unit], "load_shift": {"power_kw": 1}}], {"x": [0, 0]}
    )
    plan, state = plan_day(
        community, "alone", State(parties={"a": Carry({"owed_kwh": 2, "generator_kw": (5,)})}), keep=1
    )
    close([plan.generator_kw[0, 0], plan.operating_cost[0, 0], plan.caught_up_kw[0, 0]], [6, 1.2, 1])
    close([*state.parties["a"].levels["generator_kw"], state.parties["a"].levels["owed_kwh"]], [6, 1])


def test_members_may_join_leave_and_change_their_assets():
    state = State(
        "2024-06", {"gone": Carry({"battery_kwh": 1}), "a": Carry({"battery_kwh": 40, "generator_kw": (3, None)})}
    )
    community = make_community([{"id": "a", "battery": LOSSLESS}, {"id": "new", "battery": LOSSLESS}], {"x": [0]})
    _, after = plan_day(community, "p2p", state, keep=1)
    assert after.battery_kwh == {"a": 4, "new": 0}


def test_a_state_survives_json_and_a_newer_one_is_refused():
    state = State(
        "2024-06",
        {"a": Carry({"battery_kwh": 1.5, "fleet_kwh": None, "owed_kwh": 2, "generator_kw": (None, 3.0)}, 4, 5)},
        Carry(peak_kw=6),
    )
    stored = json.loads(json.dumps(state.to_dict()))
    assert State.from_dict(stored) == state
    with pytest.raises(InputError, match="format_version 2"):
        State.from_dict(stored | {"format_version": 2})


def test_rolling_matches_foresight_where_one_day_ahead_is_enough():
    fleet = FLEET | {"arrive": "20:00", "leave": "06:00"}
    members = [{"id": "a", "load": 1, "battery": LOSSLESS, "ev_fleet": fleet}]
    prices = {"price": 0.3 + 0.1 * np.sin(np.arange(24 * 6 - 1) / 3.7)}
    # From a Thursday, over a weekend on which the clocks go forward and a month ends.
    community = make_community(members, prices, tariffs=SPOT, start="2024-03-28T00:00")
    told = []
    rolled = schedule_designs(community, ["alone"], rolling=True, duals=["alone"], progress=told.append)["alone"]
    assert_possible(community, rolled)
    assert total_cost(community, rolled) == pytest.approx(total_cost(community, schedule(community, "alone")), abs=1e-4)
    assert rolled.balance_value.shape == rolled.import_kw.shape == (1, 143)
    assert told[-1].startswith("planning 2024-04-02, day 6 of 6")


def test_rolling_cannot_see_a_price_three_days_ahead():
    prices = {"price": [0.1] * 24 + [0.2] * 71 + [5]}
    members = [{"id": "a", "load": "load", "battery": LOSSLESS}]
    tariffs = {"flat": {"import_price": "price"}}
    community = make_community(members, prices | {"load": [0] * 95 + [2]}, tariffs=tariffs, start="2024-06-03T00:00")
    close(total_cost(community, schedule(community, "alone")), 0.2)
    close(total_cost(community, schedule_designs(community, ["alone"], rolling=True)["alone"]), 0.4)


@pytest.mark.parametrize("design", ["alone", "p2p"])
@pytest.mark.parametrize(
    ("member", "words"),
    [
        (
            {"load": "kw", "connection_kw": 3},
            "at 2024-06-03T13:00:00+02:00: 6 kW of its load cannot be served within connection_kw = 3",
        ),
        ({"load": "kw", "connection_kw": 3, "battery": LOSSLESS}, "at 2024-06-03T13:00:00+02:00: 4 kW of its load"),
        ({"generation": "kw", "curtail": False}, "nowhere to go within export_limit_kw = 5"),
        (
            {"ev_fleet": SHORT_STAY},
            "at 2024-06-03T13:00:00+02:00, at best, within ev_fleet.charger_kw = 5",
        ),
    ],
)
def test_an_impossible_run_names_the_file_the_member_the_time_and_the_limit(design, member, words):
    members = [{"id": "bakery"} | member, {"id": "house", "load": 1}]
    community = make_community(members, {"kw": [1, 1, 9]}, tariffs={"flat": FLAT | {"export_limit_kw": 5}})
    with pytest.raises(InfeasibleError) as caught:
        schedule(community, design)
    assert str(caught.value).startswith(f"community: no schedule is possible in the design {design}: member 'bakery'")
    assert words in str(caught.value)
    assert message_of(caught.value).data["parts"][1]["key"] == "schedule.impossible"


def test_a_rolling_run_refuses_a_load_above_the_connection():
    community = make_community([{"id": "a", "load": 5, "connection_kw": 3}], {"x": [0]})
    with pytest.raises(InfeasibleError, match="connection_kw = 3"):
        schedule_designs(community, ["p2p"], rolling=True)
