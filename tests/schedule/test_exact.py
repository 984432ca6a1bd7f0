"""The whole model in cvxpy, and what a program may add to it."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from peerwatt import InfeasibleError, InputError, run_study
from peerwatt.community.solver_options import SolverOptions
from peerwatt.schedule import schedule
from peerwatt.schedule.grid_costs import total_cost
from peerwatt_platform.cli import main
from tests.helpers import make_community, write_community
from tests.schedule.helpers import assert_possible, close, designs_of, random_recipe, restricted_recipe
from tests.schedule.reference import optimum

CONTINUOUS = "ECOS" if "ECOS" in cp.installed_solvers() else "CLARABEL"
BATTERY = {"capacity_kwh": 4, "power_kw": 3, "charge_efficiency": 1, "discharge_efficiency": 1}
HOME = [{"id": "a", "load": "use", "battery": BATTERY}]
COLUMNS = {"use": [1, 5], "price": [0.1, 0.4]}
TARIFFS = {"flat": {"import_price": "price"}}


def home(**keys):
    return make_community([HOME[0] | keys], COLUMNS, tariffs=TARIFFS)


@pytest.mark.parametrize(("solver", "used"), [(None, CONTINUOUS), ("clarabel", "CLARABEL"), ("highs", "HIGHS")])
def test_a_continuous_model_is_solved_by_the_solver_that_the_result_names(solver, used):
    study = run_study(home(), method="exact", solver=solver)
    close(study.plan.charge_kw, [[3, 0]])
    design = study.result()["designs"]["p2p"]
    assert (design["method"], design["solver"]) == ("exact", used)
    assert design["total_cost"] == pytest.approx(0.1 * 4 + 0.4 * 2)


def test_the_plan_is_the_continuous_solvers_answer(monkeypatch):
    solver = type(cp.reductions.solvers.defines.SOLVER_MAP_CONIC[CONTINUOUS])
    invert = solver.invert

    def zeros(*arguments):
        solution = invert(*arguments)
        solution.primal_vars = {key: np.zeros_like(values) for key, values in solution.primal_vars.items()}
        return solution

    monkeypatch.setattr(solver, "invert", zeros)
    with pytest.raises(InputError, match=f"{CONTINUOUS} found no schedule, although there is one"):
        run_study(home(), method="exact")


def test_on_off_decisions_go_to_highs():
    # The generator cannot run at 1 kW without wasting 2, which costs more than the grid. At 5 kW it is cheaper.
    community = home(battery=None, generators=[{"max_kw": 5, "min_kw": 3, "fuel_cost": 0.05, "startup_cost": 0.1}])
    plan = run_study(community, method="exact").plan
    close(plan.generator_kw, [[0, 5]])
    assert plan.solver == "HIGHS" and plan.gap < 1e-4
    with pytest.raises(InputError, match="CLARABEL cannot solve this model, which has on/off decisions"):
        run_study(community, method="exact", solver="CLARABEL")


@pytest.mark.parametrize("recipe", [random_recipe, restricted_recipe])
@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.full] * (seed >= 2)) for seed in range(14)])
def test_it_finds_what_an_independent_milp_finds(recipe, seed):
    members, columns, keys = recipe(seed)
    community = replace(make_community(members, columns, **keys), solver_options=SolverOptions("exact"))
    design = designs_of(community)[-1]
    if (best := optimum(community, design)) is None:
        with pytest.raises(InfeasibleError):
            schedule(community, design)
        return
    plan = schedule(community, design)
    assert_possible(community, plan)
    assert total_cost(community, plan) == pytest.approx(best, abs=1e-3)


def test_a_constraint_and_a_cost_can_be_added():
    def at_most_two(model):
        model.constraints.append(model.variables["import_kw"]["a"][0] <= 2)

    def gently(model):
        model.cost += 0.1 * cp.sum_squares(model.variables["charge_kw"]["a"])

    close(run_study(home(), method="exact", extend=at_most_two).plan.charge_kw, [[1, 0]])
    # A kW more saves 0.3 and costs 0.2 × the power. The bills leave that cost out.
    study = run_study(home(), method="exact", extend=gently)
    np.testing.assert_allclose(study.plan.charge_kw, [[1.5, 0]], atol=1e-3)
    assert study.total_costs["p2p"] == pytest.approx(0.1 * 2.5 + 0.4 * 3.5, abs=1e-3)


def test_only_the_runs_own_designs_are_extended():
    seen = []
    market = {"allocation": "proportional", "pricing": "marginal"}
    community = make_community([*HOME, {"id": "b", "generation": 2}], COLUMNS, tariffs=TARIFFS, market=market)
    run_study(community, method="exact", extend=lambda model: seen.append(model.design))
    assert sorted(seen) == ["alone", "p2p"]


def test_a_dispatch_by_rule_has_no_exact_method():
    with pytest.raises(InputError, match="runs batteries by rule"):
        run_study(home().with_market(allocation="zone"), method="exact")


def test_what_cannot_be_met_is_traced_to_the_community_or_to_the_addition():
    def no_import(model):
        model.constraints.append(model.variables["import_kw"]["a"] == 0)

    with pytest.raises(InfeasibleError, match="no schedule keeps what was added"):
        run_study(home(), method="exact", extend=no_import)
    with pytest.raises(InfeasibleError, match=r"member 'a' .* within connection_kw = 2"):
        run_study(home(connection_kw=2), method="exact")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"method": "exakt"}, "there is no method 'exakt'.*exact"),
        ({"solver": "ECOS"}, "naming a solver needs the method 'exact'"),
        ({"extend": print}, "extending the model needs the method 'exact'"),
        ({"method": "exact", "solver": "abacus"}, "cvxpy has no solver 'abacus' here; it has .*HIGHS"),
        ({"method": "exact", "solver": "CLARABEL", "gap": 0.1}, "HIGHS only"),
        ({"gap": 5}, "such as 0.01 for 1 %"),
        ({"time_limit_s": float("nan")}, "above 0 seconds"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, said):
    with pytest.raises(InputError, match=said):
        run_study(home(), **options)


@pytest.mark.parametrize(("flags", "methods"), [([], ["members", "whole"]), (["--method", "exact"], ["exact"] * 2)])
def test_the_command_names_each_designs_method(tmp_path, flags, methods):
    file, out = write_community(tmp_path, HOME, COLUMNS, tariffs=TARIFFS), tmp_path / "out"
    assert not main(["run", str(file), "--out", str(out), "--no-ledger", "--gap", "0", "--time-limit", "60", *flags])
    assert [each["method"] for each in json.loads((out / "result.json").read_text())["designs"].values()] == methods
