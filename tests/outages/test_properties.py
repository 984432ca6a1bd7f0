"""What must hold on any street, under any faults. Each seed gives another street."""

import numpy as np
import pytest

from peerwatt.community.outage_keys import Fault
from peerwatt.outages.outcome import through_faults
from peerwatt.schedule.appliances import stages_kw
from peerwatt.schedule.equipment import Equipment
from peerwatt.schedule.fault_segments import Condition
from peerwatt.schedule.zone.dispatch import zone_plan
from peerwatt.schedule.zone.priority import high_tariff, joining_order
from peerwatt.studies.outage_trials import try_faults
from peerwatt.studies.study import run_study
from tests.outages.helpers import BATTERY, GROUPS, TOLERANCE, audit, fault, play, random_street, street

ALLOCATIONS = ("scheduled", "zone")


def seeds(quick, full):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.full) for seed in range(quick, full))]


@pytest.mark.parametrize("seed", seeds(9, 60))
@pytest.mark.parametrize("allocation", ALLOCATIONS)
def test_no_limit_is_exceeded_in_any_fault(seed, allocation):
    aligned = seed % 3 > 0
    community = random_street(seed, allocation, aligned=aligned)
    outcome = play(community)
    starts_s = community.timeline.starts_s
    for plan, shed_kw in ((outcome.settled, outcome.shed_kw), (outcome.alone, outcome.alone_shed_kw)):
        audit(community, plan, shed_kw, whole_intervals=aligned)
        forbidden = {
            "battery": plan.charge_kw + plan.discharge_kw,
            "communication": plan.buy_kw + plan.sell_kw,
            "feeder": plan.buy_kw + plan.sell_kw + plan.import_kw + plan.export_kw,
            "transformer": plan.import_kw + plan.export_kw,
        }
        for outage in outcome.outages:
            within = (starts_s >= outage.start_s) & (starts_s + 3600 <= outage.end_s)
            flows_kw = forbidden[outage.kind][outage.struck[: len(plan.parties)]][:, within]
            # Netting an interval that another fault cuts in two can leave some of the pool's flow on the grid.
            assert flows_kw.max(initial=0) <= TOLERANCE or (outage.kind == "transformer" and not aligned)
    assert not outcome.alone.buy_kw.any()
    assert outcome.result()["p2p"]["energy_lost_kwh"] == pytest.approx(outcome.shed_kw.sum(), abs=1e-4)


@pytest.mark.parametrize("seed", seeds(3, 20))
@pytest.mark.parametrize("allocation", ALLOCATIONS)
def test_real_homes_keep_their_limits_through_faults(seed, allocation):
    community = random_street(200 + seed, allocation, restricted=True)
    outcome, starts_s = play(community), community.timeline.starts_s
    plan = outcome.settled
    audit(community, plan, outcome.shed_kw)
    for row, member in enumerate(community.members):
        on_grid = np.ones(24, dtype=bool)
        for outage in outcome.outages:
            if outage.cuts_supply and outage.struck[row]:
                on_grid &= (starts_s < outage.start_s) | (starts_s >= outage.end_s)
        fed_kw, made_kw = -plan.net_kw[row], member.generation_kw - plan.curtail_kw[row]
        assert (fed_kw[on_grid] <= (member.spec.feed_in_limit_kw or np.inf) + TOLERANCE).all()
        assert not plan.heat_pump_kw[row, ~on_grid].any()
        assert plan.heat_pump_kw[row].max() <= 2 + TOLERANCE and plan.heat_stored_kwh[row].max() <= 6 + TOLERANCE
        assert not member.spec.ev_fleet or (abs(plan.ev_charge_kw[row] - 0.7) >= 0.7 - 1e-4).all()
        if battery := member.spec.battery:
            assert (made_kw + plan.discharge_kw[row] - plan.charge_kw[row]).max() <= 2 + TOLERANCE
            assert battery.grid_charging or (plan.charge_kw[row] <= made_kw + TOLERANCE)[on_grid].all()
            assert battery.grid_export or (fed_kw <= made_kw + TOLERANCE)[on_grid].all()


@pytest.mark.parametrize("seed", seeds(6, 40))
def test_the_zone_keeps_every_limit_without_faults(seed):
    community = random_street(100 + seed, "zone")
    plan = zone_plan(community, "p2p_storage" if community.spec.shared_storage else "p2p")
    audit(community, plan)
    equipment, limit_kw = Equipment.of(community, plan.design), community.spec.network.transformer_kw
    through_kw = equipment.inside @ plan.net_kw
    assert through_kw.min() >= -limit_kw - (1 - equipment.arriving) * plan.sell_kw.sum(axis=0).max() - TOLERANCE
    # What an inverter would clip could not have reached the network anyway.
    charge_kw = (plan.charge_kw - equipment.clipped_kw(equipment.by_party(community.generation_kw).T).T).clip(0)
    assert (through_kw[~equipment.shared @ charge_kw > TOLERANCE] <= limit_kw + TOLERANCE).all()


@pytest.mark.parametrize("seed", seeds(15, 60))
def test_shedding_follows_the_order_and_stops_as_soon_as_the_rest_fits(seed):
    random = np.random.default_rng(seed)
    members = {}
    for number in range(8):
        parts_kw = dict(zip(GROUPS, random.uniform(0.05, 0.6, 3).tolist(), strict=True))
        members[f"m{number}"] = {"load": sum(parts_kw.values()), "appliances": parts_kw, "feeder": number % 3}
        if number < 3:
            sizes = {"capacity_kwh": random.uniform(0.2, 4), "power_kw": random.uniform(0.2, 3)}
            members[f"m{number}"]["battery"] = sizes | {"initial_soc": 1}
    community = street(members, faults=[fault()], market={"allocation": "zone"})
    equipment = Equipment.of(community, "p2p")
    order = joining_order(community, equipment, Condition.of((), 8), high_tariff(community), 0)

    supply_kw = sum(
        min(m["battery"]["power_kw"], 0.95 * m["battery"]["capacity_kwh"]) for m in list(members.values())[:3]
    )
    expected_kw, load_kw = np.zeros(8), community.load_kw[:, 0].sum()
    for group in GROUPS:
        for row in order[::-1]:
            if load_kw - expected_kw.sum() > supply_kw:
                expected_kw[row] += members[f"m{row}"]["appliances"][group]
    assert play(community).shed_kw[:, 0] == pytest.approx(expected_kw)


@pytest.mark.parametrize("seed", seeds(3, 20))
def test_load_is_shed_in_whole_groups(seed):
    community = random_street(200 + seed, "zone")
    stages = stages_kw(community, np.arange(24), len(community.members))
    served_kw = (community.load_kw - play(community).shed_kw).T
    assert abs(stages - served_kw).min(axis=0).max() <= TOLERANCE


@pytest.mark.parametrize("seed", seeds(2, 15))
def test_the_sweep_finds_what_a_run_with_each_fault_would(seed):
    community = random_street(300 + seed, "zone")
    plans = [zone_plan(community, design) for design in ("alone", "p2p")]
    starts_s = community.timeline.start_s + 1800 * np.array([3, 20, 21, 39])
    trials = [try_faults(community, plan, starts_s, 150) for plan in plans]
    for index, start_s in enumerate(starts_s):
        start = f"{np.datetime64(int(start_s), 's')}Z"
        result = through_faults(community, *plans, [Fault(kind="transformer", start=start, minutes=150)]).result()
        for design, tried in zip(("alone", "p2p"), trials, strict=True):
            for name in vars(tried).keys() & result[design].keys():
                assert getattr(tried, name)[index] == pytest.approx(result[design][name], abs=1e-3)


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_carrying_the_neighbours_through_a_transformer_fault_leaves_no_one_worse_off(seed):
    random = np.random.default_rng(seed)
    columns = {name: random.choice([0.5, 1, 2, 3], 4) for name in ("A", "B", "C", "pv")}
    members = {name: {"load": name} for name in "ABC"}
    members["A"]["battery"] = BATTERY | {"capacity_kwh": random.uniform(2, 10)}
    members[random.choice(list("ABC"))]["generation"] = "pv"
    faults = [fault(at=f"{random.integers(11, 15)}:{random.integers(60):02}", minutes=int(random.integers(10, 150)))]
    study = run_study(street(members, columns=columns, faults=faults, market={"loss": 0.076 * (seed % 2)}))
    assert all(member["cost"] <= member["alone_cost"] + 0.002 for member in study.result()["members"].values())
