"""The transformer, and other limits on weighted sums of the meters' flows."""

import numpy as np
import pytest

from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.limits import NetworkLimit
from peerwatt.schedule.planner import plan_designs, plan_next_day
from peerwatt.schedule.state import State
from peerwatt.studies.study import run_study
from tests.helpers import FLAT, make_community
from tests.schedule.helpers import assert_possible, close

BATTERY = {"capacity_kwh": 4, "power_kw": 4, "charge_efficiency": 1, "discharge_efficiency": 1}
CAR = {"vehicles": 1, "capacity_kwh": 20, "charger_kw": 10, "efficiency": 1, "arrive": "11:00", "leave": "14:00"}
CAR |= {"arrival_soc": 0.25, "departure_soc": 0.75}
ALLOCATIONS = pytest.mark.parametrize("allocation", ["scheduled", "zone"])


def street(members, columns, transformer_kw=None, allocation="scheduled", **keys):
    network = {} if transformer_kw is None else {"transformer_kw": transformer_kw}
    return make_community(members, columns, network=network, market={"allocation": allocation}, **keys)


@ALLOCATIONS
def test_all_give_up_the_same_share_of_their_feed_in_whatever_it_earns(allocation):
    members = [{"id": "a", "generation": 13, "load": 1}, {"id": "b", "generation": 4, "tariff": "rich"}]
    tariffs = {"flat": FLAT, "rich": FLAT | {"export_price": 0.2}}
    community = street(members, {"x": [0]}, 8, allocation, tariffs=tariffs)
    for plan in plan_designs(community).values():
        close(plan.curtail_kw[:, 0], [6, 2])
        assert_possible(community, plan)
        assert not plan.warnings


def test_what_a_members_own_limit_curtails_does_not_count_toward_its_share():
    members = [{"id": "a", "generation": 20, "feed_in_limit_kw": 6}, {"id": "b", "generation": 6, "tariff": "poor"}]
    tariffs = {"flat": FLAT, "poor": FLAT | {"export_price": 0.01}}
    for plan in plan_designs(street(members, {"x": [0]}, 8, tariffs=tariffs)).values():
        close(plan.export_kw, 4)


def test_a_battery_takes_what_would_be_curtailed():
    members = [{"id": "roof", "generation": "sun"}, {"id": "store", "battery": BATTERY}]
    community = street(members, {"sun": [10, 0]}, 5)
    plan = plan_designs(community)["p2p"]
    close(plan.curtail_kw[0], [1, 0])
    assert total_cost(community, plan) == pytest.approx(-0.9)


@ALLOCATIONS
def test_cars_take_turns(allocation):
    members = [{"id": name, "ev_fleet": CAR} for name in "ab"] + [{"id": "shop", "load": 2}]
    tariffs = {"flat": {"import_price": "price"}}
    community = street(members, {"price": [0.2, 0.1, 0.3]}, 10, allocation, tariffs=tariffs)
    for plan in plan_designs(community).values():
        close(plan.net_kw.sum(axis=0), [10, 10, 6])
        assert not plan.warnings


@pytest.mark.parametrize("later_price, cost", [(0.1, 18.4), (0.3, 20.4)])
def test_cars_take_turns_beside_a_peak_charge(later_price, cost):
    # The shop pays 57 h × 2 kW × 0.10 and 2 kW × 0.50. The cars take 60 kWh at 0.10.
    # On the first day only 10 of their 20 kWh fit into the cheap hour.
    members = [{"id": name, "ev_fleet": CAR} for name in "ab"] + [{"id": "shop", "load": "shop", "tariff": "peak"}]
    tariffs = {"flat": {"import_price": "price"}, "peak": {"import_price": 0.1, "peak_charge": 0.5}}
    columns = {"price": [0.1] + [later_price] * 2 + [0.1] * 69, "shop": [0] * 15 + [2] * 57}
    community = street(members, columns, 10, tariffs=tariffs)
    plan = plan_designs(community, ["p2p"])["p2p"]
    assert plan.net_kw.sum(axis=0).max() < 10 + 1e-5 and not plan.warnings
    assert total_cost(community, plan) == pytest.approx(cost)
    assert_possible(community, plan)


def test_the_transformer_comes_before_a_full_car():
    plan = plan_designs(street([{"id": "a", "ev_fleet": CAR}], {"x": [0] * 3}, 3))["p2p"]
    close(plan.ev_charge_kw[0], 3)
    assert "1 kWh short of its departure level" in plan.warnings[0]


@ALLOCATIONS
@pytest.mark.parametrize("member", [{"load": "kw"}, {"generation": "kw", "curtail": False}])
def test_what_inflexible_members_break_is_reported(allocation, member):
    study = run_study(street([{"id": "a"} | member], {"kw": [1, 9, 7]}, 5, allocation))
    (warning,) = study.warnings
    assert "transformer_kw = 5) is over its limit by up to 4 kW in 2 of 3 intervals, first at 2024-06-03T12" in warning


def test_an_overload_does_not_reach_marginal_prices():
    members = [{"id": "a", "load": 9, "battery": BATTERY}, {"id": "b", "generation": 1}]
    plans = plan_designs(street(members, {"x": [0, 0]}, 5), duals=["alone", "p2p"])
    close(plans["p2p"].pool_value, 0.3)
    close(plans["alone"].balance_value[0], 0.3)


@ALLOCATIONS
def test_the_end_of_a_feeder_bears_no_more_than_its_start(allocation):
    community = street([{"id": name, "generation": 10} for name in "abc"], {"x": [0, 0]}, None, allocation)
    # c is on another feeder. Curtailing b alone by 3.75 kW would be cheapest.
    rise = NetworkLimit("the voltage", np.array([1e-3, 4e-3, 1e-4]), np.array([-0.036, -np.inf]), unit="pu")
    day, _ = plan_next_day(community, "p2p", State(), keep=1, limits=[rise])
    close(day.curtail_kw[:, 0], [3, 3, 0])
    for rolling in (False, True):
        for plan in plan_designs(community, limits=[rise], rolling=rolling).values():
            close(plan.curtail_kw, [[3, 0], [3, 0], [0, 0]])


def test_cars_catch_up_after_an_outage_within_the_transformer():
    fault = {"kind": "transformer", "start": "2024-06-03T11:00", "minutes": 60}
    members = [{"id": name, "ev_fleet": CAR} for name in "ab"]
    tariffs = {"flat": {"import_price": "price"}}
    study = run_study(street(members, {"price": [0.1, 0.2, 0.3]}, 12, tariffs=tariffs, faults=[fault]))
    close(study.plan.net_kw.sum(axis=0), [0, 12, 8])
