from dataclasses import replace

import numpy as np
import pytest

from peerwatt.community.solver_options import SolverOptions
from peerwatt.errors import InfeasibleError
from peerwatt.schedule import schedule
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.methods import days, windows
from peerwatt.schedule.solver import estimate
from tests.helpers import make_community
from tests.schedule.helpers import assert_possible, close, random_recipe, restricted_recipe

BATTERY = {"capacity_kwh": 6, "power_kw": 3, "charge_efficiency": 1, "discharge_efficiency": 1}
PEAKS = {"flat": {"import_price": 0.2, "peak_charge": 10}}


@pytest.fixture
def followed(monkeypatch):
    """Lets small pools follow an estimate. Lists whether each attempt stood."""
    followed, along_estimate = [], days._along_estimate

    def watched(*arguments):
        solution = along_estimate(*arguments)
        followed.append(solution is not None)
        return solution

    for name in ("_MANY_CHARGED", "_LEAST_CELLS", "_LEAST_CELLS_IF_MANY"):
        monkeypatch.setattr(days, name, 1)
    monkeypatch.setattr(days, "_along_estimate", watched)
    monkeypatch.setattr(windows, "suits", lambda _: False)
    return followed


def evenings(*highs_kw):
    """1 kW, but for an hour each evening."""
    return [high_kw if hour == 19 else 1 for high_kw in highs_kw for hour in range(24)]


def test_early_days_know_the_peak_that_a_later_day_sets(followed):
    # Of the last evening's 10 kW the battery covers 3. Shaving the earlier ones below 7 kW would only wear it.
    members = [{"id": "a", "load": "use", "battery": BATTERY | {"wear_cost": 0.05}}]
    community = make_community(members, {"use": evenings(6, 8, 5, 10)}, tariffs=PEAKS, start="2024-06-03T00:00")
    plan = schedule(community, "p2p")
    assert followed == [True]
    close(plan.discharge_kw[0, 19::24], [0, 1, 0, 3])
    assert total_cost(community, plan) == pytest.approx(10 * 7 + 0.2 * (4 * 23 + 29) + 0.05 * 4, abs=1e-3)
    assert plan.gap < 0.01


def test_each_month_has_its_own_peak(followed):
    members = [{"id": "a", "load": "use", "battery": BATTERY}]
    community = make_community(members, {"use": evenings(9, 6, 5, 6)}, tariffs=PEAKS, start="2024-05-30T00:00")
    plan = schedule(community, "p2p")
    assert followed == [True]
    assert_possible(community, plan)
    assert total_cost(community, plan) == pytest.approx(10 * (6 + 3) + 0.2 * (4 * 23 + 26), abs=1e-3)


@pytest.mark.full
@pytest.mark.parametrize("recipe", [random_recipe, restricted_recipe])
@pytest.mark.parametrize("seed", range(6))
def test_any_assets_give_a_possible_plan_and_a_true_bound(followed, monkeypatch, recipe, seed):
    members, columns, keys = recipe(seed, count=60, size=3)
    members[0] |= {"tariff": "one", "battery": BATTERY}
    keys["tariffs"]["one"] |= {"peak_charge": 2}
    keys["market"].pop("shared_meter", None)
    for member in members:
        member |= {"connection_kw": 20, "curtail": True}
        member.pop("generators", None)
        if "generation" not in member:
            member.get("battery", {}).pop("grid_charging", None)
    community = make_community(members, columns, **keys)
    plan = schedule(community, "p2p")
    assert followed == [True]
    assert_possible(community, plan)
    monkeypatch.setattr(days, "_LEAST_CELLS", np.inf)
    monkeypatch.setattr(days, "_LEAST_CELLS_IF_MANY", np.inf)
    best = total_cost(community, schedule(replace(community, solver_options=SolverOptions(gap=0.01)), "p2p"))
    # The nudges are in the bound and not in the cost.
    assert total_cost(community, plan) - plan.gap <= best + 0.01


@pytest.mark.parametrize("steps", [1, 50])
def test_a_poor_estimate_costs_money_but_breaks_no_rule_and_no_bound(followed, monkeypatch, steps):
    monkeypatch.setattr(estimate, "_MOST_STEPS", steps)
    monkeypatch.setattr(estimate, "_ASTRAY_SHARES", {"hipdlp": np.inf})
    members = [{"id": "a", "load": "use", "battery": BATTERY}]
    community = make_community(members, {"use": evenings(6, 8, 5, 10)}, tariffs=PEAKS, start="2024-06-03T00:00")
    plan = schedule(community, "p2p")
    assert followed == [True]
    assert_possible(community, plan)
    assert np.isfinite(plan.gap) and total_cost(community, plan) - plan.gap <= 10 * 7 + 0.2 * (4 * 23 + 29) + 0.01


def test_an_estimate_that_is_far_off_is_not_followed(followed, monkeypatch):
    monkeypatch.setattr(estimate, "_MOST_STEPS", 1)
    members = [{"id": "a", "load": "use", "battery": BATTERY}]
    community = make_community(members, {"use": evenings(6, 8, 5, 10)}, tariffs=PEAKS, start="2024-06-03T00:00")
    assert schedule(community, "p2p").import_kw.max() == pytest.approx(7)
    assert followed == [False]


def test_a_dead_end_is_left_to_the_whole_solve(followed, monkeypatch):
    # Only a battery that has charged for days can carry the last evening.
    monkeypatch.setattr(estimate, "_MOST_STEPS", 1)
    monkeypatch.setattr(estimate, "_ASTRAY_SHARES", {"hipdlp": np.inf})
    battery = BATTERY | {"capacity_kwh": 100, "power_kw": 20}
    members = [{"id": "a", "load": "use", "battery": battery, "connection_kw": 1.1}]
    community = make_community(members, {"use": evenings(*[1] * 6, 16)}, tariffs=PEAKS, start="2024-06-03T00:00")
    plan = schedule(community, "p2p")
    assert followed == [False]
    assert_possible(community, plan)
    assert plan.import_kw.max() == pytest.approx(1 + 15 / (6 * 24 + 20))


def test_what_no_plan_can_carry_is_refused(followed):
    members = [{"id": "a", "load": "use", "battery": BATTERY, "connection_kw": 4}]
    community = make_community(members, {"use": evenings(5, 9)}, tariffs=PEAKS, start="2024-06-03T00:00")
    with pytest.raises(InfeasibleError, match="member 'a'"):
        schedule(community, "p2p")
    assert followed == [False]
