import numpy as np
import pytest

from peerwatt.errors import InfeasibleError
from peerwatt.schedule.zone.dispatch import zone_plan
from peerwatt.studies.study import run_study
from tests.outages.helpers import DAY_AND_NIGHT, LOSSLESS, ZONE, audit, fault, play, street


def battery(kwh, power_kw=3, **keys):
    return {"capacity_kwh": kwh, "power_kw": power_kw} | LOSSLESS | keys


def morning(members, hours=4, **keys):
    """From 05:00: two hours of the low tariff, and then the high one."""
    return street(members, hours, start="2024-06-03T05:00", tariffs=DAY_AND_NIGHT, **{"market": ZONE} | keys)


def buyers(plan, interval):
    return [party for party, kw in zip(plan.parties, plan.buy_kw[:, interval], strict=True) if kw]


def test_batteries_charge_in_the_low_tariff_and_serve_the_zone_in_the_high_one():
    community = morning({"A": {"load": 1, "battery": battery(6)}, "B": {"load": 2}})
    plan = zone_plan(community, "p2p")
    assert plan.charge_kw[0].tolist() == [3, 3, 0, 0]
    assert plan.discharge_kw[0].tolist() == [0, 0, 3, 3]
    assert plan.buy_kw[1].tolist() == [0, 0, 2, 2]
    assert zone_plan(community, "alone").discharge_kw[0].tolist() == [0, 0, 1, 1]
    audit(community, plan)


def test_the_zone_keeps_a_batterys_limit_for_each_way():
    community = morning({"A": {"load": 3, "battery": battery(6, max_charge_kw=2, max_discharge_kw=1)}})
    plan = zone_plan(community, "p2p")
    assert plan.charge_kw[0].tolist() == [2, 2, 0, 0]
    assert plan.discharge_kw[0].tolist() == [0, 0, 1, 1]


def test_the_order_is_owners_then_feeders_by_mismatch_then_outside_users():
    members = {
        "big-owner": {"load": 2, "feeder": "north", "battery": battery(1)},
        "small-owner": {"load": 1, "feeder": "south", "battery": battery(30)},
        "north-small": {"load": 0.1, "feeder": "north"},
        "south-big": {"load": 3, "feeder": "south"},
        "south-small": {"load": 2, "feeder": "south"},
        "far-big": {"load": 0.02, "outside": True},
        "far-small": {"load": 0.01, "outside": True},
    }
    assert run_study(morning(members)).result()["zone"]["order"] == [
        "small-owner",
        "big-owner",
        "south-small",
        "south-big",
        "north-small",
        "far-small",
        "far-big",
    ]


def test_the_zone_grows_and_shrinks_with_the_demand():
    members = {"A": {"battery": battery(6)}, "B": {"load": "b"}, "C": {"load": 2}}
    plan = zone_plan(morning(members, columns={"b": [0, 0, 0.5, 1.5, 0.5]}), "p2p")
    assert [buyers(plan, interval) for interval in (2, 3, 4)] == [["B", "C"], ["B"], ["B"]]


def test_energy_is_kept_for_the_owner_and_for_those_earlier_in_the_order():
    members = {"A": {"load": 0.5, "battery": battery(4)}, "B": {"load": 0.5}, "C": {"load": 1}}
    plan = zone_plan(morning(members, 6), "p2p")
    assert plan.import_kw[:, 2:].tolist() == [[0] * 4, [0] * 4, [1] * 4]


def test_generation_takes_its_part_of_the_inverter_first():
    members = {"A": {"generation": 2, "battery": battery(6, inverter_kw=3)}, "B": {"load": 2.5}, "C": {"load": 2.6}}
    plan = zone_plan(morning(members), "p2p")
    assert (buyers(plan, 2), plan.discharge_kw[0, 2]) == (["B"], 0.5)


def test_the_transformer_limits_charging_and_sales_to_outside_users():
    members = {"A": {"battery": battery(20, 9, initial_soc=0.5)}}
    members |= {name: {"load": kw, "outside": True} for name, kw in (("near", 1), ("far", 2))}
    plan = zone_plan(morning(members, network={"transformer_kw": 2.5}), "p2p", {})
    assert (plan.charge_kw[0, 0], buyers(plan, 2)) == (2.5, ["near"])


def test_batteries_end_as_full_as_they_began_unless_more_days_follow():
    community = morning({"A": {"battery": battery(8, initial_soc=0.5)}, "B": {"load": 2}}, 7)
    assert zone_plan(community, "p2p").stored_kwh[0, -1] == 4
    assert zone_plan(community, "p2p", {"A": 2}).stored_kwh[0].tolist() == [5, 8, 6, 4, 2, 0, 0]


def test_the_shared_battery_stores_the_surplus_that_the_zone_leaves():
    members = {"A": {"generation": "pv"}, "B": {"load": 1}}
    community = morning(members, columns={"pv": [0, 0, 3, 0, 0, 0]}, shared_storage=battery(10))
    plan = zone_plan(community, "p2p_storage")
    assert plan.stored_kwh[-1].tolist() == [0, 0, 2, 1, 0, 0]
    audit(community, plan)


def test_a_load_that_the_connection_cannot_carry_is_refused():
    with pytest.raises(InfeasibleError, match=r"member 'A' at 2024-06-03T05:00.*connection_kw"):
        zone_plan(morning({"A": {"load": 2, "connection_kw": 1}}), "p2p")


def test_a_fault_rebuilds_the_zone_and_its_end_restores_it():
    members = {"A": {"battery": battery(9)}, "B": {"load": 1.5}, "C": {"load": 2}}
    plan = play(morning(members, 5, faults=[fault("communication", "08:00", members="B")])).settled
    assert [buyers(plan, interval) for interval in (2, 3, 4)] == [["B"], ["C"], ["B"]]


def test_owners_and_the_network_operator_share_the_margin_and_the_carbon_credit():
    members = {"A": {"load": 1, "battery": battery(6)}, "B": {"load": 2}}
    zone = {"dno_share": 0.25, "carbon_intensity": "co2", "carbon_price": 80}
    study = run_study(morning(members, columns={"co2": [0.1, 0.1, 0.3, 0.3]}, zone=zone))
    moved = {transfer.kind: transfer.amounts_micro for transfer in study.settlement.transfers}
    # 4 kWh are bought at 2 p and sold at 23 p. All 6 kWh save 0.2 kg each.
    assert moved == {"zone_share": {"A": -210_000, "dno": 210_000}, "carbon_credit": {"A": 72_000, "dno": -72_000}}
    assert study.settlement.balances_micro()["B"] == -4 * 230_000


def test_the_zone_shares_its_sales_at_least_wear():
    members = {"A": {"battery": battery(6)}, "B": {"battery": battery(6, price=2 * 6 * 114)}, "C": {"load": 1.5}}
    discharge_kw = zone_plan(morning(members), "p2p").discharge_kw[:2, 2]
    rate = discharge_kw / 6
    marginal = np.array([1, 2]) * rate * (2 + 0.34 * rate) * np.exp(0.34 * rate)
    assert discharge_kw.sum() == pytest.approx(1.5)
    assert marginal[0] == pytest.approx(marginal[1])


def test_a_spread_smaller_than_the_batterys_losses_is_no_reason_to_charge_from_the_grid():
    members = {"A": {"load": 1, "generation": "pv", "battery": battery(6)}}
    keys = {"columns": {"price": [0.29, 0.3, 0.3], "pv": [0, 2, 0]}, "tariffs": {"flat": {"import_price": "price"}}}
    assert zone_plan(street(members, market=ZONE, **keys), "p2p").stored_kwh[0].tolist() == [0, 1, 0]
