"""The quicker form of members with just a battery gives what the whole model gives."""

import random

import pytest

from peerwatt.schedule import schedule, schedule_designs
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.methods import choose
from peerwatt.schedule.model import battery_homes
from peerwatt.schedule.model.problem import build_problem
from tests.helpers import make_community
from tests.schedule.helpers import assert_possible, designs_of
from tests.schedule.reference import optimum

BATTERY = {"capacity_kwh": 4, "power_kw": 2}


@pytest.fixture(autouse=True)
def even_when_small(monkeypatch):
    monkeypatch.setattr(battery_homes, "_LEAST_CELLS", 1)


def street(seed, count=8):
    """Two tariffs, so that passing power through a meter would pay. Some members need the whole model."""
    pick = random.Random(seed)

    def series(low, high):
        return [round(max(pick.uniform(low, high), 0), 3) for _ in range(count)]

    def sometimes(chance, **keys):
        return keys if pick.random() < chance else {}

    def battery():
        keys = {"capacity_kwh": pick.choice([2, 8]), "power_kw": pick.choice([1, 4]), "min_soc": 0.1}
        return keys | sometimes(0.3, initial_soc=0.6) | sometimes(0.4, wear_cost=0.02)

    columns, members = {"spot": [round(price - 0.1, 3) for price in series(0, 0.5)]}, []
    for number in range(4):
        columns |= {f"load{number}": series(-0.5, 3), f"sun{number}": series(-3, 7)}
        member = {"id": f"m{number}", "tariff": pick.choice(["spot", "flat"]), "load": f"load{number}"}
        member |= sometimes(0.6, generation=f"sun{number}") | sometimes(0.4, connection_kw=7 if not number else 4)
        if not number or pick.random() < 0.6:
            member["battery"] = battery() | sometimes(0.3, grid_export=False) | sometimes(0.3, grid_charging=False)
        members.append(member | sometimes(0.15 * bool(number), load_shift={"power_kw": 1.5, "hours": 2}))
    tariffs = {
        "spot": {"import_price": "spot", "network_fee": 0.11, "export_price": "spot"},
        "flat": {"import_price": 0.3, "export_price": 0.05},
    }
    market = sometimes(0.4, loss=0.08) | sometimes(0.6, local_fee=0.03)
    return make_community(members, columns, tariffs=tariffs, market=market, **sometimes(0.4, shared_storage=battery()))


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.full] * (seed >= 20)) for seed in range(80)])
def test_a_plan_is_possible_and_costs_what_a_plain_milp_finds(seed):
    community = street(seed)
    for design in designs_of(community)[1:]:
        assert len(battery_homes.home_rows(build_problem(community, design, None, None)))
        plan = schedule(community, design)
        assert_possible(community, plan)
        assert total_cost(community, plan) == pytest.approx(optimum(community, design), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_day_by_day_it_costs_what_the_whole_model_does(seed, monkeypatch):
    community = street(seed, count=54)
    plan = schedule_designs(community, ["p2p"], rolling=True)["p2p"]
    monkeypatch.setattr(battery_homes, "_LEAST_CELLS", 10**9)
    whole = schedule_designs(community, ["p2p"], rolling=True)["p2p"]
    assert_possible(community, plan)
    assert total_cost(community, plan) == pytest.approx(total_cost(community, whole), abs=plan.gap + whole.gap + 0.02)


@pytest.mark.parametrize(
    ("member", "tariff", "market"),
    [
        ({"battery": BATTERY | {"inverter_kw": 3}}, {}, {}),
        ({"load_shift": {"power_kw": 1, "hours": 1}}, {}, {}),
        ({"feed_in_limit_kw": 1}, {}, {}),
        ({"curtail": False}, {"export_price": -0.01}, {}),
        ({}, {"import_price": -0.01}, {}),
        ({}, {"peak_charge": 1}, {}),
        ({}, {"export_limit_kw": 9}, {}),
        ({"connection_kw": 9}, {}, {"resale": True}),
        ({}, {}, {"shared_meter": "flat"}),
    ],
)
def test_what_the_form_cannot_state_keeps_the_whole_model(member, tariff, market):
    members = [{"id": "a", "load": "use", "generation": 3, "battery": BATTERY} | member]
    tariffs = {"flat": {"import_price": 0.3, "export_price": 0.05} | tariff}
    community = make_community(members, {"use": [1, 4]}, tariffs=tariffs, market=market)
    assert not len(battery_homes.home_rows(build_problem(community, "p2p", None, None)))


def test_a_battery_that_goes_both_ways_is_planned_again_in_the_whole_model(monkeypatch):
    flows, community = battery_homes.WithHomes.flows, street(0)

    def both_ways(*arguments):
        found = flows(*arguments)
        return found | {name: found[name] + 1 for name in ("charge_kw", "discharge_kw")}

    monkeypatch.setattr(battery_homes.WithHomes, "flows", both_ways)
    found = choose.optimise(build_problem(community, "p2p", None, None)).flows
    assert found["charge_kw"].any() and not (found["charge_kw"] * found["discharge_kw"]).any()
