from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from peerwatt.community.solver_options import SolverOptions
from peerwatt.schedule import schedule, schedule_designs
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.methods import groups
from peerwatt.schedule.solver import search, warm_start
from peerwatt.timeline import Timeline
from tests.helpers import FLAT, make_community
from tests.schedule.helpers import assert_possible, close
from tests.schedule.reference import optimum

BATTERY = {"capacity_kwh": 6, "power_kw": 3}
HOUR = {"unused": [0]}


def plan_of(members, columns=HOUR, design="p2p", **keys):
    community = make_community([{"id": f"m{row}"} | member for row, member in enumerate(members)], columns, **keys)
    plan = schedule(community, design)
    assert_possible(community, plan)
    return plan


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"market": {"resale": True}},
        {"market": {"shared_meter": "flat"}},
        {"tariffs": {"flat": FLAT | {"peak_charge": 5}}},
        {"tariffs": {"flat": {"tiers": [{"up_to_kwh": 50, "price": 0.3}, {"price": 0.4}]}}},
    ],
)
def test_buyers_in_the_same_position_are_served_in_proportion_to_their_need(keys):
    close(plan_of([{"generation": 4}, {"load": 6}, {"load": 2}], **keys).buy_kw, [[0], [3], [1]])


@pytest.mark.parametrize("export_price", [0.1, -0.1])
@pytest.mark.parametrize("resale", [False, True])
def test_sellers_in_the_same_position_sell_in_proportion_to_their_surplus(export_price, resale):
    tariffs = {"flat": FLAT | {"export_price": export_price}}
    plan = plan_of([{"load": 4}, {"generation": 6}, {"generation": 2}], tariffs=tariffs, market={"resale": resale})
    close(plan.sell_kw, [[0], [3], [1]])


def test_owning_an_idle_battery_does_not_change_a_buyers_position():
    close(plan_of([{"generation": 4}, {"load": 6, "battery": BATTERY}, {"load": 2}]).buy_kw, [[0], [3], [1]])


def test_the_buyer_with_the_dearer_tariff_is_served_first():
    tariffs = {"flat": FLAT, "dear": {"import_price": 0.5}}
    plan = plan_of([{"generation": 4}, {"load": 6}, {"load": 2, "tariff": "dear"}], tariffs=tariffs)
    close(plan.buy_kw, [[0], [2], [2]])


def test_twins_get_the_same_schedule():
    twin = {"load": "load", "battery": BATTERY}
    plan = plan_of([{"generation": "sun"}, twin, twin], {"sun": [2, 0], "load": [0, 3]})
    close(plan.charge_kw[1:], [[1, 0], [1, 0]])


def test_nothing_is_traded_or_stored_for_no_gain():
    lossless = BATTERY | {"charge_efficiency": 1, "discharge_efficiency": 1}
    tariffs = {"flat": {"import_price": 0.2, "export_price": 0.2}}
    members = [{"generation": 2}, {"load": 1, "battery": lossless}]
    plan = plan_of(members, {"unused": [0] * 4}, tariffs=tariffs, market={"resale": True})
    assert not plan.buy_kw.any()
    assert not plan.charge_kw.any()


@pytest.mark.parametrize(("resale", "peaks_kw"), [(False, 8), (True, 4)])
def test_resale_lets_neighbours_share_a_peak(resale, peaks_kw):
    tariffs = {"flat": FLAT | {"peak_charge": 10}}
    plan = plan_of(
        [{"load": "a"}, {"load": "b"}], {"a": [4, 0], "b": [0, 4]}, tariffs=tariffs, market={"resale": resale}
    )
    close(plan.import_kw.max(axis=1).sum(), peaks_kw)


def test_a_shared_meter_has_one_export_limit_and_curtailment_is_shared():
    tariffs = {"flat": FLAT | {"export_limit_kw": 2}}
    plan = plan_of([{"generation": 6}, {"generation": 2}], tariffs=tariffs, market={"shared_meter": "flat"})
    close(plan.export_kw, [[1.5], [0.5]])


def test_the_shared_battery_bears_the_loss_and_pays_no_local_fee():
    community = make_community(
        [{"id": "a", "generation": "sun", "load": "load"}],
        {"sun": [4, 0], "load": [0, 1]},
        market={"loss": 0.5, "local_fee": 0.01},
        tariffs={"flat": {"import_price": 1}},
        shared_storage=BATTERY | {"charge_efficiency": 1, "discharge_efficiency": 1},
    )
    plan = schedule(community, "p2p_storage")
    close(plan.sell_kw, [[4, 0], [0, 2]])
    close(total_cost(community, plan), 0.01)


def street(homes, count, seed=0, **keys):
    """Homes with batteries on two tariffs, under prices that tempt them to pass grid power on."""
    random = np.random.default_rng(seed)
    wave = np.sin(np.arange(count) * np.pi / 12)
    columns = {"spot": 0.05 - 0.2 * wave + random.uniform(0, 0.05, count)}
    members = []
    for number in range(homes):
        columns |= {f"load{number}": random.uniform(0.2, 2, count), f"sun{number}": np.maximum(wave, 0) * (number % 4)}
        member = {"id": f"m{number:03}", "load": f"load{number}", "generation": f"sun{number}", "connection_kw": 10}
        member |= {"tariff": "flat" if number % 3 else "spot"} | ({"battery": BATTERY} if number % 5 < 3 else {})
        members.append(member)
    tariffs = {"flat": FLAT, "spot": {"import_price": "spot", "network_fee": 0.19, "export_price": "spot"}}
    return make_community(members, columns, **{"tariffs": tariffs, "market": {"local_fee": 0.02}} | keys)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"shared_storage": {"capacity_kwh": 50, "power_kw": 20}},
        {"market": {"shared_meter": "spot"}},
        {"market": {"resale": True, "loss": 0.05}},
        {"tariffs": {"flat": FLAT, "spot": FLAT | {"peak_charge": 0.5}}},
    ],
)
def test_a_pool_solved_in_groups_is_near_the_optimum_and_its_gap_is_honest(monkeypatch, keys):
    community = street(80, 24, **keys)
    monkeypatch.setattr(search, "_MOST_COLUMNS", 0)
    design = "p2p_storage" if community.spec.shared_storage else "p2p"
    whole = schedule(community, design)
    for name in ("_MOST_IN_ONE_MODEL", "_MOST_IN_ONE_COUPLED_MODEL"):
        monkeypatch.setattr(groups, name, 24)
    grouped = schedule(community, design)
    assert_possible(community, grouped)
    cost, best = total_cost(community, grouped), total_cost(community, whole)
    assert (grouped.method, whole.method) == ("groups", "whole")
    assert not np.array_equal(grouped.stored_kwh, whole.stored_kwh)
    assert cost - grouped.gap <= best + 1e-3
    assert cost <= best + 0.01 * total_cost(community, schedule(community, "alone"))


def test_the_search_by_days_lowers_the_cost_and_stops_by_stall_gap_or_time(monkeypatch):
    # Each battery gains by charging from the cheaper tariff and selling to the other, which it can only do in turns.
    random = np.random.default_rng(1)
    columns = {name: random.gamma(2, 0.6, 24 * 7) for name in "abc"} | {"spot": random.uniform(0.1, 0.6, 24 * 7)}
    members = [{"id": name, "load": name, "battery": {"capacity_kwh": 6, "power_kw": 3}} for name in "ab"]
    members += [{"id": "c", "load": "c", "tariff": "spot"}]
    community = make_community(members, columns, tariffs={"flat": FLAT, "spot": {"import_price": "spot"}})
    searched, anneal_briefly = [], search.anneal_briefly
    monkeypatch.setattr(search, "anneal_briefly", lambda *given: searched.append(1) or anneal_briefly(*given))

    def run(**options):
        searched.clear()
        plan = schedule(replace(community, solver_options=SolverOptions(**options)), "p2p")
        assert_possible(community, plan)
        return total_cost(community, plan), len(searched)

    (cost, days), (dived, none) = run(), run(time_limit_s=1e-9)
    assert days >= 7 and none == 0 and cost < dived - 0.01
    assert run(gap=0.5)[1] == 0
    monkeypatch.setattr(search, "_STALL_DAYS", 2)
    monkeypatch.setattr(search, "_STALL_SHARE", 1)
    assert run()[1] == 2


@pytest.mark.parametrize("first_kwh", [100, 335, 1000])
def test_tiers_started_from_their_days_reach_the_optimum(monkeypatch, first_kwh):
    # The member uses about 335 kWh, so its month ends above, near or below the tier's limit.
    monkeypatch.setattr(warm_start, "_LEAST_COLUMNS", 1)
    random, tiers = np.random.default_rng(1), [{"up_to_kwh": first_kwh, "price": 0.1}, {"price": 0.4}]
    community = make_community(
        [{"id": "a", "load": "a", "battery": {"capacity_kwh": 8, "power_kw": 4}}, {"id": "b", "tariff": "spot"}],
        {"a": random.uniform(1, 3, 168), "price": random.uniform(0.15, 0.5, 168)},
        tariffs={"flat": {"tiers": tiers}, "spot": {"import_price": "price"}},
        market={"resale": True, "loss": 0.05},
    )
    plan = schedule(community, "p2p")
    assert_possible(community, plan)
    assert total_cost(community, plan) == pytest.approx(optimum(community, "p2p", either_or=False), rel=1e-5)


def test_months_solved_apart_are_joined_at_no_cost():
    count = Timeline.of_days(date(2024, 1, 20), 20, 60, "Europe/Vienna").count
    random = np.random.default_rng(1)
    community = make_community(
        [{"id": "a", "load": "a", "battery": {"capacity_kwh": 40, "power_kw": 4}}, {"id": "b", "load": "b"}],
        {"a": random.uniform(1, 9, count), "b": random.uniform(1, 9, count), "price": np.linspace(0.1, 0.4, count)},
        tariffs={"flat": {"import_price": "price", "peak_charge": 3}},
        market={"resale": True, "loss": 0.05},
        start="2024-01-20T00:00",
    )
    plan = schedule(community, "p2p")
    assert_possible(community, plan)
    assert plan.gap == 0
    assert plan.stored_kwh[0, 12 * 24 - 1] > 1
    assert total_cost(community, plan) == pytest.approx(optimum(community, "p2p", either_or=False), rel=1e-6)


@pytest.mark.full
def test_a_larger_design_never_costs_more_and_threads_change_nothing(monkeypatch):
    community = street(12, 48, shared_storage={"capacity_kwh": 0.01, "power_kw": 0.01})
    designs, told = ["alone", "p2p", "p2p_storage"], []
    plans = schedule_designs(community, designs, progress=told.append)
    costs = [total_cost(community, plans[design]) for design in designs]
    assert costs[0] >= costs[1] >= costs[2] - 1e-9
    assert told[0] == "scheduling alone, p2p, p2p_storage"
    monkeypatch.setenv("PEERWATT_THREADS", "1")
    again = schedule_designs(community, designs)["p2p_storage"]
    assert np.array_equal(again.buy_kw, plans["p2p_storage"].buy_kw)
