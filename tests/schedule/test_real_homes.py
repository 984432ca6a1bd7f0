"""The limits of real equipment and tariffs, on cases worked out by hand. The hours run from Monday 11:00."""

import pytest

from peerwatt.errors import InfeasibleError, InputError
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.planner import plan_designs, plan_for, plan_next_day
from peerwatt.schedule.state import State
from peerwatt.studies.study import run_study
from tests.helpers import make_community
from tests.schedule.helpers import close

LOSSLESS = {"capacity_kwh": 4, "power_kw": 4, "charge_efficiency": 1, "discharge_efficiency": 1}
CAR = {"vehicles": 1, "capacity_kwh": 20, "charger_kw": 4, "efficiency": 1, "arrive": "11:00", "leave": "15:00"}
CAR |= {"arrival_soc": 0.25, "departure_soc": 0.5}
HEAT = {"demand": 3, "power_kw": 3, "cop": 3, "store_kwh": 6}
SPOT = {"flat": {"import_price": "price", "export_price": 0.05}}
ALLOCATIONS = pytest.mark.parametrize("allocation", ["scheduled", "zone"])


def home(member, allocation="scheduled", tariffs=SPOT, keys=None, **columns):
    columns.setdefault("price", [0.3] * len(next(iter(columns.values()))))
    market = {"allocation": allocation}
    return make_community([{"id": "a"} | member], columns, tariffs=tariffs, market=market, **keys or {})


def plan_of(*given, **more):
    return plan_for(home(*given, **more), "p2p")


@pytest.mark.parametrize(("keys", "fed_kw"), [({}, 2), ({"discharge": False}, 0), ({"wear_cost": 0.5}, 0)])
def test_a_car_feeds_the_house_only_if_it_can_and_it_pays(keys, fed_kw):
    close(
        plan_of({"load": 2, "ev_fleet": CAR | keys}, price=[0.5, 0.1, 0.1, 0.1]).ev_discharge_kw[0], [fed_kw, 0, 0, 0]
    )


def test_a_charger_is_off_or_at_its_least_power():
    car = CAR | {"discharge": False, "min_charge_kw": 2}
    close(plan_of({"ev_fleet": car}, price=[0.3, 0.1, 0.2, 0.3]).ev_charge_kw[0], [0, 3, 2, 0])


def test_a_charger_that_cannot_hit_a_full_battery_stops_short_of_it():
    car = CAR | {"discharge": False, "min_charge_kw": 4, "max_soc": 0.5}
    close(plan_of({"ev_fleet": car}, price=[0.3, 0.1, 0.2, 0.3]).ev_charge_kw[0], [0, 4, 0, 0])


@ALLOCATIONS
def test_a_level_below_the_minimum_is_regained_first(allocation):
    battery = LOSSLESS | {"power_kw": 1, "min_soc": 0.5, "initial_soc": 0.125}
    car = CAR | {"min_soc": 0.5, "discharge": False}
    plan = plan_of({"battery": battery, "ev_fleet": car}, allocation, price=[0.5, 0.4, 0.4, 0.1])
    close(plan.stored_kwh[0, :2], [1.5, 2])
    close(plan.ev_charge_kw[0], [4, 1, 0, 0])
    assert not any("short" in warning for warning in plan.warnings)


@ALLOCATIONS
@pytest.mark.parametrize("curtail", [True, False])
def test_the_battery_takes_what_the_inverter_would_clip(allocation, curtail):
    member = {"generation": "sun", "load": 5, "curtail": curtail, "battery": LOSSLESS | {"inverter_kw": 5}}
    plan = plan_of(member, allocation, sun=[8, 8, 0])
    close([plan.charge_kw[0], plan.curtail_kw[0], plan.net_kw[0]], [[3, 1, 0], [0, 2, 0], [0, 0, 1]])


@ALLOCATIONS
def test_a_feed_in_limit_counts_sales_too(allocation):
    members = [{"id": "roof", "generation": 10, "feed_in_limit_kw": 2}, {"id": "shop", "load": 1.5}]
    plan = plan_for(make_community(members, {"x": [0]}, market={"allocation": allocation}), "p2p")
    close([plan.sell_kw[0], plan.export_kw[0], plan.curtail_kw[0]], [[1.5], [0.5], [8]])


@ALLOCATIONS
def test_a_member_that_may_feed_nothing_in_curtails_its_surplus(allocation):
    members = [{"id": "roof", "generation": 10, "load": 3, "feed_in_limit_kw": 0}, {"id": "shop", "load": 1.5}]
    plan = plan_for(make_community(members, {"x": [0]}, market={"allocation": allocation}), "p2p")
    close([plan.net_kw[0], plan.curtail_kw[0]], [[0], [7]])


def test_a_feed_in_limit_that_cannot_be_kept_is_named():
    with pytest.raises(InfeasibleError, match=r"8 kW of generation .* feed_in_limit_kw = 2"):
        plan_of({"generation": 10, "curtail": False, "feed_in_limit_kw": 2}, price=[0.3])


@ALLOCATIONS
def test_a_battery_barred_from_the_grid_stores_only_generation(allocation):
    member = {"generation": "sun", "load": "load", "battery": LOSSLESS | {"grid_charging": False}}
    close(plan_of(member, allocation, price=[0.1, 0.5], sun=[1, 0], load=[0, 4]).charge_kw[0], [1, 0])


@ALLOCATIONS
def test_a_battery_that_may_not_export_sells_to_no_neighbour(allocation):
    members = [{"id": "a", "load": 1, "battery": LOSSLESS | {"grid_export": False}}, {"id": "b", "load": 5}]
    community = make_community(members, {"price": [0.1, 0.5]}, tariffs=SPOT, market={"allocation": allocation})
    close(plan_for(community, "p2p").discharge_kw[0], [0, 1])


@pytest.mark.parametrize("step_minutes", [5, 15, 60])
def test_among_equal_costs_a_battery_fills_first_thing_and_serves_the_first_load(step_minutes):
    count = 360 // step_minutes
    battery = {"capacity_kwh": 1.9, "power_kw": 2}
    members = [{"id": "a", "generation": "sun", "load": "load", "battery": battery}]
    columns = {"sun": [3] * count + [0] * count, "load": [0] * count + [1] * count}
    for plan in plan_designs(make_community(members, columns, step_minutes=step_minutes)).values():
        close(plan.charge_kw[0, : count // 6], 2)
        close(plan.discharge_kw[0, count : count + count // 6], 1)


def test_among_equal_costs_a_car_charges_on_arrival():
    close(plan_of({"ev_fleet": CAR | {"efficiency": 0.8}}, price=[0.3] * 4).ev_charge_kw[0], [4, 2.25, 0, 0])


@pytest.mark.parametrize(("earlier", "cost"), [(False, 0.5), (True, 0)])
def test_load_runs_early_only_where_it_may(earlier, cost):
    shift = {"power_kw": 2, "earlier": earlier}
    community = home({"generation": "sun", "load": "load", "load_shift": shift}, sun=[2, 0], load=[0, 2])
    assert total_cost(community, plan_for(community, "p2p")) == pytest.approx(cost)


def test_load_that_ran_early_is_handed_on_to_the_next_day():
    member = {"generation": "sun", "load": "load", "load_shift": {"power_kw": 2, "earlier": True}}
    community = home(member, sun=[2, 0], load=[0, 2])
    _, state = plan_next_day(community, "p2p", State(), keep=1)
    close(state.parties["a"].levels["owed_kwh"], -2)
    close(plan_next_day(community.cut(slice(1, 2)), "p2p", state, keep=1)[0].net_kw, 0)


@ALLOCATIONS
def test_heat_is_made_in_the_cheap_hour_and_some_of_it_is_lost(allocation):
    plan = plan_of({"heat": HEAT | {"loss_per_hour": 0.25}}, allocation, price=[0.1, 0.4])
    close([plan.heat_pump_kw[0], plan.heat_stored_kwh[0]], [[7 / 3, 0], [4, 0]])


def test_the_cop_falls_with_the_outdoor_temperature():
    heat = {"demand": 4, "power_kw": 9, "outdoor_temperature_c": "outdoors", "supply_temperature_c": 46.85}
    close(plan_of({"heat": heat}, outdoors=[14.85, -17.15, 46]).heat_pump_kw[0], [4 / 4, 4 / 2, 4 / 7])


def test_a_pump_that_is_too_small_stops_a_run_and_warns_a_day_ahead():
    community = home({"heat": HEAT | {"demand": "cold"}}, cold=[3, 20])
    with pytest.raises(InfeasibleError, match=r"member 'a': the heating .* heat.power_kw = 3 and heat.store_kwh = 6"):
        plan_for(community, "p2p")
    assert "heating is 5 kWh short" in plan_next_day(community, "p2p", State(), keep=2)[0].warnings[0]


def test_heating_makes_up_for_an_outage():
    fault = {"kind": "transformer", "start": "2024-06-03T11:00", "minutes": 60}
    study = run_study(home({"heat": HEAT}, keys={"faults": [fault]}, price=[0.1, 0.2, 0.3]))
    close([study.plan.heat_pump_kw[0], study.plan.heat_stored_kwh[0]], [[0, 3, 0], [0, 3, 0]])


@ALLOCATIONS
def test_assets_stand_still_before_their_owner_joins(allocation):
    car = CAR | {"arrive": "22:00", "leave": "02:00"}
    member = {"load": 1, "first_day": "2024-06-04", "heat": HEAT, "battery": LOSSLESS, "ev_fleet": car}
    member |= {"generators": [{"max_kw": 1, "fuel_cost": 0.01}], "load_shift": {"power_kw": 1, "earlier": True}}
    plan = plan_of(member, allocation, keys={"start": "2024-06-03T22:00"}, price=[0.1, 0.1, 0.5, 0.5])
    assert not any(values[0, :2].any() for values in plan.arrays.values())
    close(plan.heat_pump_kw[0].sum(), 2)


def test_a_peak_counts_only_within_its_window():
    tariff = {"import_price": 0.1, "peak_charge": 10, "peak_window": {"start": "12:00", "end": "13:00", "days": "mon"}}
    member = {"load": "load", "battery": LOSSLESS}
    monday = home(member, tariffs={"flat": tariff}, load=[9, 5, 0])
    assert total_cost(monday, plan_for(monday, "p2p")) == pytest.approx(1.4 + 10)
    _, state = plan_next_day(monday, "p2p", State(), keep=3)
    close(state.parties["a"].peak_kw, 1)
    tuesday = home(member, tariffs={"flat": tariff}, keys={"start": "2024-06-04T11:00"}, load=[9, 5, 0])
    assert total_cost(tuesday, plan_for(tuesday, "p2p")) == pytest.approx(1.4)


def test_price_windows_follow_days_and_months():
    windows = [
        {"months": "jun-aug", "days": ["sat", "Sunday"], "price": 1},
        {"months": [6, 7, 8], "days": "mon-fri", "price": 2},
        {"months": "sep-may", "price": 3},
    ]
    days = home({}, tariffs={"flat": {"import_price": windows}}, keys={"start": "2024-08-30T23:00"}, x=[0] * 26)
    assert days.tariffs["flat"].import_price[[0, 1, 24, 25]].tolist() == [2, 1, 1, 3]


@pytest.mark.parametrize(
    ("member", "price", "message"),
    [
        ({}, [{"days": "mon-sat", "price": 1}], "give no price for 00:00 on Sundays"),
        ({}, [{"price": 1}, {"months": 3, "start": "07:00", "price": 2}], "overlap at 07:00 in March"),
        ({}, [{"days": [0], "price": 1}], r"days: 0 is neither .* from 1 \(Monday\) to 7"),
        ({"heat": {"demand": 1, "power_kw": 1}}, 1, "heat: give either cop"),
        ({"heat": HEAT | {"demand": "warm"}}, 1, "member 'a', heat.demand: no series file has a column 'warm'"),
        ({"heat": HEAT | {"cop": 0}}, 1, r"heat: cop \(0\) is outside 0.1 to 20"),
        ({"heat": HEAT | {"cop": "x"}}, 1, "heat.cop: 0 in column 'x' at .* is outside 0.1 to 20"),
        ({"ev_fleet": CAR | {"min_charge_kw": 5}}, 1, r"min_charge_kw \(5\) is above charger_kw"),
    ],
)
def test_keys_that_cannot_be_meant_are_refused(member, price, message):
    with pytest.raises(InputError, match=message):
        home(member, tariffs={"flat": {"import_price": price}}, x=[0])


@ALLOCATIONS
def test_stored_heat_and_a_parked_car_are_handed_on_to_the_next_day(allocation):
    community = home({"heat": HEAT, "ev_fleet": CAR | {"discharge": False}}, allocation, price=[0.1, 0.4, 0.5, 0.6])
    _, state = plan_next_day(community, "p2p", State(), keep=1)
    plan, _ = plan_next_day(community.cut(slice(1, 4)), "p2p", state, keep=3)
    close([plan.heat_pump_kw[0], plan.ev_charge_kw[0]], [[1, 0, 0], [1, 0, 0]])
