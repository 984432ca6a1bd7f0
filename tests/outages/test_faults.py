from datetime import datetime

import numpy as np
import pytest

from peerwatt.community.outage_keys import Fault
from peerwatt.errors import InputError
from tests.outages.helpers import BATTERY, DAY_AND_NIGHT, LOSSLESS, audit, fault, lost_kwh, play, street

THREE = {"A": {"load": 1, "battery": BATTERY}, "C": {"load": 2}, "B": {"load": 1.5}}
HEADLINE = ("load_connected_pct", "members_disturbed", "minutes_disturbed", "energy_lost_kwh", "compensation")


def battery(kwh, power_kw=3):
    return {"capacity_kwh": kwh, "power_kw": power_kw, "initial_soc": 1} | LOSSLESS


def test_a_battery_carries_its_owner_and_the_smaller_neighbour():
    outcome = play(street(THREE, faults=[fault()]))
    result = outcome.result()
    assert [result["p2p"][key] for key in HEADLINE] == pytest.approx([55.555556, 1, 60, 2, 36.634])
    assert [result["alone"][key] for key in HEADLINE] == pytest.approx([22.222222, 2, 120, 3.5, 63.598])
    assert result["p2p"]["average_disturbance_pct"] == pytest.approx(100 / 3)
    assert outcome.transfers[0].amounts_micro == {"C": 36_634_000, "dno": -36_634_000}
    assert outcome.settled.import_kw.tolist() == [[0, 1], [0, 1.5], [0, 2]]
    assert outcome.settled.stored_kwh[0] == pytest.approx(16 - 2.5 / 0.95)


def test_a_fault_inside_an_interval_counts_for_its_own_minutes():
    community = street(THREE, faults=[fault(at="11:50", minutes=20)])
    outcome = play(community)
    assert outcome.disturbances[0].minutes == (20,)
    assert outcome.result()["p2p"]["compensation"] == pytest.approx(0.0119 * 20 + 17.5 * 2 / 3 + 0.92, abs=1e-5)
    audit(community, outcome.settled, outcome.shed_kw)


def test_nothing_is_owed_when_no_one_is_disturbed():
    outcome = play(street({"A": THREE["A"], "B": THREE["B"]}, faults=[fault()]))
    assert (outcome.result()["p2p"]["compensation"], outcome.disturbances) == (0, ())
    assert outcome.result()["p2p"]["load_connected_pct"] == 100


def test_the_island_shrinks_as_the_battery_runs_down():
    members = THREE | {"A": {"load": 1, "battery": battery(3.6)}}
    outcome = play(street(members, 3, faults=[fault(minutes=180)]))
    assert outcome.shed_kw.tolist() == [[0, 0, 1], [0, 1.5, 1.5], [2, 2, 2]]


def test_an_expected_duration_keeps_energy_for_those_first_in_order():
    members = THREE | {"A": {"load": 1, "battery": battery(3.6)}}
    outcome = play(street(members, 3, faults=[fault(minutes=180)], network={"expected_fault_minutes": 180}))
    assert lost_kwh(outcome) == {"B": 4.5, "C": 6}


def test_rationing_does_not_shed_what_generation_could_only_spill():
    members = {"A": {"load": 1, "generation": "pv"}, "B": {"load": 1}}
    keys = {"faults": [fault(minutes=120)], "network": {"expected_fault_minutes": 120}}
    assert play(street(members, columns={"pv": [3, 0]}, **keys)).shed_kw.tolist() == [[0, 1], [0, 1]]


def test_batteries_run_down_together_so_that_their_power_lasts():
    members = {"A": {"battery": battery(2, 2)}, "B": {"battery": battery(4, 2)}, "C": {"load": 3}}
    assert lost_kwh(play(street(members, faults=[fault(minutes=120)]))) == {}


def test_a_second_fault_finds_the_battery_as_the_first_left_it():
    members = THREE | {"A": {"load": 1, "battery": battery(4)}}
    outcome = play(street(members, 3, faults=[fault(), fault(at="13:00")]))
    assert [d.members for d in outcome.disturbances] == [("C",), ("B", "C")]
    assert outcome.result()["p2p"]["compensation"] == pytest.approx(36.634 + 63.598)


def test_overlapping_faults_pay_for_each_lost_minute_once():
    outcome = play(street(THREE, faults=[fault(minutes=90), fault(at="11:30", minutes=90)]))
    assert [d.minutes for d in outcome.disturbances] == [(90,), (30,)]


def test_surplus_generation_serves_neighbours_and_then_charges_the_battery():
    members = THREE | {"A": {"load": 1, "battery": BATTERY}, "B": {"load": 1.5, "generation": 9}}
    outcome = play(street(members, faults=[fault()]))
    assert lost_kwh(outcome) == {}
    assert lost_kwh(outcome, "alone") == {"C": 2}
    assert (outcome.settled.charge_kw[0, 0], outcome.settled.curtail_kw[1, 0]) == pytest.approx((3, 1.5))


def test_a_member_whose_own_generation_suffices_is_not_shed_for_others():
    members = {"A": {"load": 2, "battery": battery(9, 1)}, "B": {"load": 3, "generation": 3}, "C": {"load": 1}}
    assert "B" not in lost_kwh(play(street(members, faults=[fault()])))


def test_a_home_too_large_for_the_island_does_not_take_the_others_with_it():
    members = THREE | {"A": {"load": 5, "battery": BATTERY}}
    assert lost_kwh(play(street(members, faults=[fault()]))) == {"A": 5, "C": 2}


def test_the_pools_loss_counts_against_the_islands_power():
    assert lost_kwh(play(street(THREE, faults=[fault()], market={"loss": 0.3}))) == {"B": 1.5, "C": 2}


def test_a_generator_carries_the_island_and_its_fuel_is_paid_for():
    members = {"A": {"load": 1, "generators": [{"max_kw": 5, "fuel_cost": 0.5, "startup_cost": 1}]}, "B": {"load": 2}}
    outcome = play(street(members, faults=[fault()]))
    assert lost_kwh(outcome) == {}
    assert outcome.settled.operating_cost[0].tolist() == pytest.approx([2.5, 0])


@pytest.mark.parametrize(("limit", "lost"), [("max_charge_kw", {"C": 2}), ("max_discharge_kw", {"B": 1.5, "C": 2})])
def test_only_the_limit_for_discharging_shrinks_the_island(limit, lost):
    members = THREE | {"A": {"load": 1, "battery": BATTERY | {limit: 2}}}
    assert lost_kwh(play(street(members, faults=[fault()]))) == lost


def test_the_shared_battery_serves_the_island():
    outcome = play(street({"B": {"load": 1.5}, "C": {"load": 2}}, faults=[fault()], shared_storage=BATTERY))
    assert lost_kwh(outcome) == {"C": 2}


def test_one_group_goes_from_everyone_before_the_next_group_goes_from_anyone():
    home = {"appliances": {"washing": 0.5, "tv": 0.3, "lights": 0.2}, "load": 1}
    members = {"A": home | {"battery": battery(9, 1.25)}, "B": home, "C": home}
    outcome = play(street(members, faults=[fault()]))
    assert lost_kwh(outcome) == {"A": 0.5, "B": 0.5, "C": 0.8}


def test_a_failed_battery_makes_its_owner_an_ordinary_member():
    members = THREE | {"C": {"load": 2, "battery": BATTERY}}
    assert lost_kwh(play(street(members, faults=[fault()]))) == {}
    assert lost_kwh(play(street(members, faults=[fault(), fault("battery", members=["C"])]))) == {"C": 2}


def test_a_member_out_of_contact_is_left_out_of_the_island():
    assert lost_kwh(play(street(THREE, faults=[fault(), fault("communication", members=["B"])]))) == {"B": 1.5}


@pytest.mark.parametrize("kind", ["battery", "communication"])
def test_battery_and_communication_faults_stop_trade_but_cost_no_compensation(kind):
    members = {"A": {"battery": battery(3) | {"initial_soc": 0}}, "B": {"load": 3}}
    keys = {"start": "2024-06-03T06:00", "tariffs": DAY_AND_NIGHT, "faults": [fault(kind, "07:00", members="A")]}
    outcome = play(street(members, **keys))
    assert [outcome.result()["p2p"][key] for key in HEADLINE] == [100, 0, 0, 0, 0]
    assert (outcome.settled.import_kw[1, 1], outcome.settled.stored_kwh[0, 1]) == pytest.approx((3, 3))
    assert outcome.extra_served_cost["A"] >= 3 * 0.02


def test_a_dead_feeder_leaves_its_members_to_their_own_batteries():
    members = {name: member | {"feeder": 2 if name == "C" else 1} for name, member in THREE.items()}
    outcome = play(street(members, faults=[fault("feeder", feeder=1)]))
    assert lost_kwh(outcome) == lost_kwh(outcome, "alone") == {"B": 1.5}
    assert outcome.settled.import_kw[:, 0].tolist() == [0, 0, 2]
    assert outcome.result()["p2p"]["compensation"] == pytest.approx(0.714 + 26.25 + 0.92)


def test_outside_users_keep_the_grid_and_do_not_count():
    outcome = play(street(THREE | {"far": {"load": 0.1, "outside": True}}, faults=[fault()]))
    assert outcome.settled.import_kw[3, 0] == 0.1
    assert outcome.result()["p2p"]["load_connected_pct"] == pytest.approx(55.555556)


def test_vehicles_wait_for_the_grid_and_then_catch_up():
    stay = {"arrive": "11:00", "leave": "15:00", "arrival_soc": 0.2, "departure_soc": 0.5}
    members = {"A": {"ev_fleet": {"vehicles": 1, "capacity_kwh": 10, "charger_kw": 4, "efficiency": 1} | stay}}
    keys = {"columns": {"price": [0.1, 0.3, 0.3, 0.3]}, "tariffs": {"flat": {"import_price": "price"}}}
    plan = play(street(members, faults=[fault()], **keys)).settled
    assert plan.ev_charge_kw[0] == pytest.approx([0, 3, 0, 0])
    assert plan.ev_stored_kwh[0, 2] == pytest.approx(5)


def test_reporting_a_faults_end_does_not_change_what_went_before():
    community = street(THREE | {"A": {"load": 1, "battery": battery(5)}}, 4, network={"expected_fault_minutes": 180})
    open_ended, ended = (
        play(community, faults=[Fault(kind="transformer", start=datetime(2024, 6, 3, 11), minutes=minutes)])
        for minutes in (None, 120)
    )
    assert np.array_equal(open_ended.shed_kw[:, :2], ended.shed_kw[:, :2])
    assert open_ended.shed_kw[:, 2:].any()
    assert not ended.shed_kw[:, 2:].any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"faults": [fault("battery", members=["Z"])]}, "fault 1, members: there is no member 'Z'"),
        ({"faults": [fault("battery", members=["B"])]}, "'B' has no battery"),
        ({"faults": [fault("feeder", feeder="north")]}, "no member is on feeder 'north'"),
        ({"faults": [fault("communication")]}, "needs members"),
        ({"faults": [fault(members=["A"])]}, "takes no members"),
        ({"faults": [fault(at="13:00")]}, "outside the data"),
        ({"faults": [fault(at="10:00")]}, "outside the data"),
        ({"faults": [fault(), fault()]}, "listed 2 times"),
        ({"faults": [fault(minutes=0)]}, "minutes"),
        ({"faults": [fault(start="2024-06-03")]}, "not a date and time"),
        ({"faults": [fault(start="2024-06-03T11:00:30")]}, "whole minute"),
        ({"faults": [fault(start="2024-10-27T02:30:00")]}, "add the UTC offset"),
        ({"reserve": {"hours": 2, "storm_warning": "storm"}}, "no series file has a column 'storm'"),
        ({"reserve": {"hours": 2, "essential": ["light"]}}, "did you mean 'lights'"),
        ({"zone": {"start": "07:00"}}, "both start and end"),
    ],
)
def test_keys_that_do_not_fit_are_refused_with_their_cause(keys, message):
    with pytest.raises(InputError, match=message):
        street(THREE, **keys)


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ({"appliances": {"ovn": 1}}, "did you mean 'oven'"),
        ({"appliances": {"oven": 3}}, "more than the whole load"),
        ({"appliances": {"oven": -1}}, "negative"),
        ({"outside": True, "battery": BATTERY}, "outside user"),
    ],
)
def test_a_members_keys_that_do_not_fit_are_refused(member, message):
    with pytest.raises(InputError, match=message):
        street({"A": {"load": 2} | member})
