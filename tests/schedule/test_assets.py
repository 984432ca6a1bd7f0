import numpy as np
import pytest

from peerwatt.errors import InputError
from peerwatt.schedule import schedule
from peerwatt.schedule.grid_costs import total_cost
from tests.helpers import make_community
from tests.schedule.helpers import assert_possible, close

SPOT = {"flat": {"import_price": "price"}}
LOSSLESS = {"capacity_kwh": 4, "power_kw": 2, "charge_efficiency": 1, "discharge_efficiency": 1}
FLEET = {"vehicles": 2, "capacity_kwh": 10, "charger_kw": 2, "efficiency": 1, "arrival_soc": 0.5, "departure_soc": 0.8}


def plan_one(member, columns, **keys):
    community = make_community(
        [{"id": "shop"} | member], columns, **({"tariffs": SPOT} if "price" in columns else {}) | keys
    )
    plan = schedule(community, "alone")
    assert_possible(community, plan)
    return plan, total_cost(community, plan)


def test_a_battery_moves_cheap_power_less_its_losses():
    battery = {"capacity_kwh": 10, "power_kw": 5, "charge_efficiency": 0.8, "discharge_efficiency": 0.5}
    plan, cost = plan_one({"load": 1, "battery": battery}, {"price": [0.1, 1]})
    close(plan.charge_kw, [[2.5, 0]])
    close(plan.stored_kwh, [[2, 0]])
    close(cost, 0.35)


def test_a_battery_keeps_a_limit_of_its_own_each_way():
    battery = LOSSLESS | {"max_charge_kw": 0.5, "max_discharge_kw": 0.75}
    plan, _ = plan_one({"load": 2, "battery": battery}, {"price": [0.1, 0.1, 1, 0.9]})
    close([plan.charge_kw[0], plan.discharge_kw[0]], [[0.5, 0.5, 0, 0], [0, 0, 0.75, 0.25]])


@pytest.mark.parametrize(
    ("assets", "cause"),
    [
        ({"battery": LOSSLESS | {"max_discharge_kw": 3}}, r"max_discharge_kw \(3\) is above power_kw \(2\)"),
        (
            {"generators": [{"max_kw": 9, "fuel_cost": 1, "ramp_kw_per_hour": 2, "ramp_up_kw_per_hour": 3}]},
            r"ramp_up_kw_per_hour \(3\) is above ramp_kw_per_hour \(2\)",
        ),
    ],
)
def test_a_limit_for_one_way_cannot_exceed_that_for_both(assets, cause):
    with pytest.raises(InputError, match=cause):
        plan_one({"load": 1} | assets, {"price": [1]})


def test_a_battery_ends_no_emptier_than_it_began():
    plan, _ = plan_one({"load": 1, "battery": LOSSLESS | {"initial_soc": 0.5}}, {"price": [1, 0.1]})
    close(plan.stored_kwh, [[1, 2]])


@pytest.mark.parametrize(("wear_cost", "discharged_kw"), [(0.05, 1), (0.1, 0), (0.2, 0)])
def test_a_battery_cycles_only_for_more_than_its_wear(wear_cost, discharged_kw):
    plan, _ = plan_one({"load": 1, "battery": LOSSLESS | {"wear_cost": wear_cost}}, {"price": [0.1, 0.2]})
    close(plan.discharge_kw, [[0, discharged_kw]])
    close(plan.operating_cost.sum(), wear_cost * discharged_kw)


def test_a_full_battery_burns_no_power_at_a_negative_price():
    plan, cost = plan_one({"battery": {"capacity_kwh": 4, "power_kw": 2, "initial_soc": 1}}, {"price": [-1]})
    assert not plan.charge_kw.any()
    assert cost == 0


def test_panels_go_first_through_a_shared_inverter():
    member = {"load": 5, "generation": "sun", "battery": LOSSLESS | {"inverter_kw": 3}}
    plan, _ = plan_one(member, {"price": [0.1, 1], "sun": [0, 2.5]})
    close(plan.discharge_kw, [[0, 0.5]])


def test_a_reserve_fills_as_fast_as_it_can_and_then_holds():
    community = make_community([{"id": "a", "load": 1, "battery": LOSSLESS}], {"price": [1, 0.5, 0.1, 9]}, tariffs=SPOT)
    plan = schedule(community, "p2p", reserve_kwh=np.full((1, 4), 3.0))
    close(plan.stored_kwh, [[2, 3, 4, 3]])
    assert plan.warnings == ("member 'a': the battery is 1 kWh short of its reserve at 2024-06-03T12:00:00+02:00",)


def test_a_fleet_feeds_the_building_and_leaves_charged():
    fleet = FLEET | {"arrive": "12:00", "leave": "15:00"}
    plan, _ = plan_one({"load": 5, "ev_fleet": fleet}, {"price": [0, 0.1, 1, 0.2, 0]})
    close(plan.ev_stored_kwh, [[0, 14, 12, 16, 0]])


def test_a_stay_across_midnight_belongs_to_the_day_of_arrival():
    fleet = FLEET | {"arrive": "23:00", "leave": "02:00"}
    plan, _ = plan_one({"ev_fleet": fleet}, {"price": [1] * 80}, start="2024-06-07T12:00")
    # Friday night, and not Sunday's, though it ends on a weekday.
    assert np.flatnonzero(plan.ev_stored_kwh[0]).tolist() == [11, 12, 13]
    close(plan.ev_charge_kw.sum(), 6)


def test_a_fleet_that_never_parks_costs_nothing():
    plan, cost = plan_one({"ev_fleet": FLEET | {"arrive": "08:00", "leave": "09:00"}}, {"price": [1, 1]})
    assert cost == 0
    assert not plan.ev_stored_kwh.any()


def test_stays_that_the_data_cut_ask_only_what_is_possible():
    fleet = FLEET | {"arrive": "22:00", "leave": "01:00"}
    plan, _ = plan_one({"ev_fleet": fleet}, {"price": [1] * 23}, start="2024-06-04T00:00")
    close(plan.ev_stored_kwh[0, [0, -1]], [14, 12])
    assert not plan.warnings


def test_a_stay_is_one_stay_through_the_night_that_clocks_go_back():
    fleet = FLEET | {"arrive": "02:30", "leave": "05:00", "weekdays_only": False}
    plan, _ = plan_one({"ev_fleet": fleet}, {"price": [1] * 14}, start="2024-10-27T00:00", step_minutes=30)
    assert np.flatnonzero(plan.ev_stored_kwh[0]).tolist() == list(range(5, 12))
    close(plan.ev_charge_kw.sum() / 2, 6)


def test_no_more_than_the_load_is_put_off_and_all_is_caught_up():
    member = {"load": "load", "load_shift": {"power_kw": 3, "hours": 1, "cost": 0.1}}
    plan, cost = plan_one(member, {"load": [1, 5, 0], "price": [2, 1, 0.2]})
    close(plan.put_off_kw, [[1, 2, 0]])
    close(plan.caught_up_kw, [[0, 0, 3]])
    close(cost, 3 + 0.6 + 0.3)


def test_load_is_shifted_within_its_window_and_may_be_owed_overnight():
    member = {"load": 1, "load_shift": {"power_kw": 1, "start": "11:00", "end": "12:00"}}
    plan, _ = plan_one(member, {"price": [1, *[0] * 23, 0.5]})
    assert np.flatnonzero(plan.caught_up_kw[0]).tolist() == [24]


def test_a_generator_starts_to_its_minimum_ramps_and_stops_from_it():
    unit = {"min_kw": 3, "max_kw": 9, "fuel_cost": 1, "running_cost": 0.5, "startup_cost": 2, "ramp_kw_per_hour": 2}
    plan, _ = plan_one({"load": "load", "generators": [unit]}, {"load": [9, 9, 9, 0], "price": [1.5] * 4})
    close(plan.generator_kw, [[3, 5, 3, 0]])
    close(plan.operating_cost, [[5.5, 5.5, 3.5, 0]])


@pytest.mark.parametrize(
    ("ramps", "output_kw"),
    [
        ({"ramp_up_kw_per_hour": 2}, [2, 4, 6, 8, 0]),
        ({"ramp_down_kw_per_hour": 2}, [8, 6, 4, 2, 0]),
        ({"ramp_kw_per_hour": 3, "ramp_down_kw_per_hour": 2}, [3, 6, 4, 2, 0]),
    ],
)
def test_a_generator_rises_and_falls_at_rates_of_their_own(ramps, output_kw):
    # Nothing may be fed in, so it must be down to zero in the last hour.
    member = {"load": "load", "feed_in_limit_kw": 0, "generators": [{"max_kw": 9, "fuel_cost": 1} | ramps]}
    plan, _ = plan_one(member, {"load": [9, 9, 9, 9, 0], "price": [1.5] * 5})
    close(plan.generator_kw, [output_kw])


def test_a_generator_stays_off_if_starting_costs_more_than_it_saves():
    unit = {"max_kw": 9, "fuel_cost": 0.1, "startup_cost": 5}
    plan, _ = plan_one({"load": 2, "generators": [unit]}, {"price": [1, 1]})
    assert not plan.generator_kw.any()


@pytest.mark.parametrize(("curtail", "exported_kw"), [(True, [2, 0]), (False, [2, 2])])
def test_generation_is_curtailed_at_a_negative_price_where_it_may_be(curtail, exported_kw):
    tariffs = {"flat": {"import_price": 0.3, "export_price": "paid"}}
    plan, _ = plan_one({"load": 1, "generation": 3, "curtail": curtail}, {"paid": [0, -0.1]}, tariffs=tariffs)
    close(plan.export_kw, [exported_kw])


def test_a_member_curtails_everything_when_it_is_paid_to_import():
    plan, cost = plan_one({"load": 1, "generation": 3}, {"price": [-0.5]})
    close(plan.curtail_kw, 3)
    close(cost, -0.5)


def test_a_battery_keeps_a_month_within_its_cheap_tier():
    tiers = [{"up_to_kwh": 3, "price": 0.1}, {"price": 1}]
    plan, cost = plan_one(
        {"load": 2, "battery": LOSSLESS},
        {"unused": [0] * 3},
        tariffs={"flat": {"tiers": tiers, "tier_mode": "whole"}},
        start="2024-06-30T23:00",
    )
    close(plan.import_kw[0, 0], 3)
    close(cost, 0.6)
