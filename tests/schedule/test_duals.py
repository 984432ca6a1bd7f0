import numpy as np
import pytest

from peerwatt.schedule import schedule
from peerwatt.schedule.methods import duals, groups
from tests.helpers import FLAT, make_community
from tests.schedule.helpers import close

PEAKED = {"flat": FLAT | {"peak_charge": 6}}


def plan_of(members, columns, design="p2p", **keys):
    members = [{"id": f"m{row}"} | member for row, member in enumerate(members)]
    return schedule(make_community(members, columns, **keys), design, duals=True)


@pytest.mark.parametrize("step_minutes", [60, 15])
def test_the_pool_is_worth_the_export_price_when_long_and_the_grid_price_when_short(step_minutes):
    columns = {"sun": [5, 1, 2, 0, 3], "load": [2, 2, 2, 2, 0]}
    plan = plan_of([{"generation": "sun"}, {"load": "load"}], columns, step_minutes=step_minutes)
    # Long, short, in balance, no seller, no buyer.
    close(plan.pool_value, [0.1, 0.3, 0.2, 0.3, 0.1])
    close(plan.balance_value[1], [0.1, 0.3, 0.2, 0.3, 0.1])


def test_the_pool_value_is_per_kwh_received_and_before_the_local_fee():
    plan = plan_of([{"generation": "sun"}, {"load": 2}], {"sun": [9, 1]}, market={"loss": 0.2, "local_fee": 0.05})
    close(plan.pool_value, [0.125, 0.25])
    close(plan.balance_value, [[0.1, 0.2], [0.175, 0.3]])


def test_a_peak_charge_is_spread_evenly_over_the_intervals_that_set_the_peak():
    plan = plan_of([{"load": "load"}], {"load": [4, 1, 4, 4]}, "alone", tariffs=PEAKED, step_minutes=30)
    close(plan.balance_value, [[4.3, 0.3, 4.3, 4.3]])
    assert plan.pool_value is None


def test_a_shared_meters_peak_shows_in_every_members_value():
    plan = plan_of(
        [{"load": "load"}, {"load": 1}], {"load": [4, 1, 4]}, tariffs=PEAKED, market={"shared_meter": "flat"}
    )
    close(plan.balance_value, [[3.3, 0.3, 3.3]] * 2)


def test_stored_power_is_worth_what_it_cost_with_its_losses():
    battery = {"capacity_kwh": 50, "power_kw": 20, "charge_efficiency": 0.8, "discharge_efficiency": 1}
    plan = plan_of(
        [{"load": 1, "battery": battery}], {"price": [0.2, 1]}, "alone", tariffs={"flat": {"import_price": "price"}}
    )
    close(plan.balance_value, [[0.2, 0.25]])


def test_a_running_generator_sets_the_value_at_its_fuel_cost():
    unit = {"min_kw": 1, "max_kw": 9, "fuel_cost": 0.15, "startup_cost": 0.1}
    close(plan_of([{"generators": [unit]}, {"load": 4}], {"unused": [0, 0]}).pool_value, 0.15)


def test_an_unmet_wish_does_not_leak_its_penalty_into_prices():
    community = make_community(
        [{"id": "a", "generation": 1}, {"id": "b", "load": 1}],
        {"unused": [0, 0]},
        shared_storage={"capacity_kwh": 9, "power_kw": 5},
    )
    plan = schedule(community, "p2p_storage", duals=True, reserve_kwh=np.full((3, 2), 8.0))
    assert plan.warnings
    close(plan.pool_value, 0.3)


def test_a_pool_too_large_for_exact_duals_takes_its_groups_price(monkeypatch):
    monkeypatch.setattr(duals, "_MOST_EXACT", 2)
    monkeypatch.setattr(groups, "_MOST_IN_ONE_MODEL", 2)
    homes = [{"load": 1 + number / 100, "battery": {"capacity_kwh": 1, "power_kw": 0.5}} for number in range(30)]
    plan = plan_of([*homes, {"generation": "sun"}], {"sun": [200, 5]})
    np.testing.assert_allclose(plan.pool_value, [0.1, 0.3], atol=1e-4)
    np.testing.assert_allclose(plan.balance_value, np.tile([0.1, 0.3], (31, 1)), atol=1e-4)
