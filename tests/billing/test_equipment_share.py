"""The owners' share, step by step. The grid charges 0.30 and pays 0.10, and in a quarter-hour 4 kW are 1 kWh."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt.billing.close import close_period
from peerwatt.billing.equipment_share import EQUIPMENT_SHARE, EquipmentUse, equipment_share
from peerwatt.billing.savings import savings_micro
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.transfers import Transfer
from tests.billing.helpers import FIXED, community_of, june, member_day, moved, settled, study_of
from tests.helpers import FLAT

BATTERY = {"capacity_kwh": 4, "power_kw": 4}
HALVES = {"a": {"share": 0.5}, "c": {"share": 0.5}}


def test_the_pot_is_rounded_down_to_a_millionth():
    def shares(gain_micro, share_ppm):
        return equipment_share({"a": gain_micro}, [EquipmentUse(1, share_ppm, 0, {"b": 1})])

    assert shares(1, 1_000_000) == shares(3, 600_000) == Transfer(EQUIPMENT_SHARE, {"a": -1, "b": 1})
    assert shares(0, 1_000_000) == Transfer(EQUIPMENT_SHARE, {})
    # A float cannot hold this gain.
    assert shares(2**53 + 1, 1_000_000).amounts_micro["b"] == 2**53 + 1


def test_the_share_is_taken_from_the_cost_alone_less_the_cost():
    day = settled({"a": member_day(2, costs={"energy": 1}, alone=3), "b": member_day(2)})
    closed = close_period([day], june(), equipment=[EquipmentUse(1, 500_000, 0, {"b": 1})])
    assert moved(closed)[EQUIPMENT_SHARE] == {"a": -1, "b": 1}


def test_energy_moved_is_the_departure_from_the_flows_alone_and_a_part_of_the_shared_batterys():
    community = community_of({"a": [0, 0], "b": [0, 0]}, {"a": {"battery": BATTERY}}, shared_storage=BATTERY)
    use = EquipmentUse.of(community, np.array([[4.0, -4], [0, 0], [8, -8]]), np.array([[2.0, 0], [0, 0]]))
    # a departs by 0.5 + 1 kWh. The shared battery moves 4 kWh, and belongs to both.
    assert use.moved_wh == {"a": 1500 + 2000, "b": 2000}
    assert all(isinstance(wh, int) for wh in use.moved_wh.values())


@pytest.mark.parametrize(
    ("share", "curtailed", "uses"), [(0.5, "plan", 1), (0.5, "alone", 1), (0.5, None, 0), (0, "plan", 0)]
)
def test_a_run_counts_if_there_is_a_share_and_either_plan_steers(share, curtailed, uses):
    study = study_of({"a": [1], "b": [-1]})
    plans = {"plan": study.plan, "alone": study.plans["alone"]}
    if curtailed:
        plans[curtailed] = replace(plans[curtailed], curtail_kw=np.array([[0.0], [1]]))
    community = study.community.with_market(equipment_share=share)
    assert len(EquipmentUse.of_run(community, **plans, cleared=study.settlement.cleared)) == uses


@pytest.mark.parametrize(
    ("market", "keys", "gain_micro"),
    [
        # b's 2 kWh go to a, and each gains 0.20.
        ({}, {}, 400_000),
        ({"allocation": "scheduled"}, {}, 400_000),
        ({"allocation": "scheduled", "pricing": "marginal"}, {}, 400_000),
        ({"allocation": "least-cost"}, {}, 400_000),
        # What the real meters saw does not count.
        ({}, {"meters": {"a": [[5], [4]]}}, 400_000),
        ({}, {"members": {"a": {"metered": "a+"}}}, 400_000),
        ({"allocation": "official"}, {"meters": {member: [[0]] * 4 for member in "abc"}}, 400_000),
        # The community keeps 0.02 of each kWh.
        (FIXED, {}, 360_000),
        # c does not use its half.
        ({"allocation": "static"}, {"members": HALVES}, 200_000),
        # Behind one meter that half stays in the street all the same.
        ({"allocation": "static", "shared_meter": "flat"}, {"members": HALVES}, 400_000),
    ],
)
def test_the_gain_without_steering_is_that_of_sharing_the_flows_alone(market, keys, gain_micro):
    community = community_of({"a": [0], "b": [0], "c": [0]}, **keys).with_market(**market)
    alone_kw = np.array([[8.0], [-8], [0]])
    assert EquipmentUse.of(community, alone_kw, alone_kw).gain_without_micro == gain_micro


def test_both_costs_of_the_gain_without_steering_are_those_of_whole_wh():
    alone_kw = np.array([[0.0016]])
    assert EquipmentUse.of(community_of({"a": [0]}), alone_kw, alone_kw).gain_without_micro == 0


# b's 2 kWh go to a if that lowers its peak by 8 kW, and else to c, which pays 0.50 for a kWh.
@pytest.mark.parametrize(("later_kw", "gain_micro"), [(0, 400_000 + 40_000_000), (8, 800_000)])
def test_the_gain_without_steering_holds_the_peaks_that_a_least_cost_allocation_spares(later_kw, gain_micro):
    tariffs = {"flat": FLAT, "site": FLAT | {"peak_charge": 5}, "dear": FLAT | {"import_price": 0.5}}
    members = {"a": {"tariff": "site"}, "c": {"tariff": "dear"}}
    community = community_of(dict.fromkeys("abc", (0, 0)), members, {"allocation": "least-cost"}, tariffs=tariffs)
    alone_kw = np.array([[8.0, later_kw], [-8, 0], [8, 0]])
    assert EquipmentUse.of(community, alone_kw, alone_kw).gain_without_micro == gain_micro


def test_the_shared_batterys_result_is_in_its_owners_savings():
    day = settled({"a": member_day(2), "b": member_day(2)})
    owned = replace(day, storage_profit_micro=400, storage_owners={"a": 1, "b": 3})
    assert savings_micro(owned) == {"a": 100, "b": 300}


def test_the_shared_batterys_wear_is_a_cost():
    community = community_of({"a": [0]}, shared_storage=BATTERY)
    idle = Plan.of("p2p", community.parties, 1)
    worn = replace(idle, operating_cost=idle.operating_cost + np.array([0, 0.25]).reshape(idle.operating_cost.shape))
    assert total_cost(community, worn) == 0.25
