import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from peerwatt.community.outage_keys import Wear
from peerwatt.schedule.zone.wear import WearModel, least_wear, one_by_one


def discharge(seed, steps, temperature_k=300, slack=0.15):
    """Four unlike batteries, a feasible but careless split, and budgets that are close to it."""
    random = np.random.default_rng(seed)
    model = WearModel(random.uniform(2, 12, 4), random.uniform(500, 3000, 4), Wear(temperature_k=temperature_k))
    high_kw, hours = random.uniform(1, 4, (steps, 4)), np.full(steps, 0.25)
    given_kw = high_kw * random.uniform(0, 1, high_kw.shape)
    low_kw = given_kw * random.uniform(-1, 1, high_kw.shape).clip(0)
    return model, given_kw, low_kw, high_kw, hours @ given_kw * (1 + slack), hours


def least_cost_by_slsqp(model, given_kw, low_kw, high_kw, budget_kwh, hours):
    """The appendix's formulas, written out again for SciPy."""
    t = model.keys.temperature_k
    b1, b2 = 8.63e-6 * t**2 - 0.00513 * t + 0.7631, -0.0067 * t + 2.35

    def cost(flat):
        amps = flat.reshape(given_kw.shape) / model.capacity_kwh * 1.5
        return (hours @ (b1 * np.exp(b2 * amps / 1.5) * amps**2 / (1.6 * 1.5)) / 20 * model.price).sum()

    required_kw, scale = given_kw.sum(axis=1), cost(given_kw)
    limits = [
        LinearConstraint(np.kron(np.eye(len(hours)), np.ones(4)), required_kw, required_kw),
        LinearConstraint(np.kron(hours, np.eye(4)), ub=budget_kwh),
    ]
    bounds = list(zip(low_kw.ravel(), high_kw.ravel(), strict=True))
    options = {"ftol": 1e-12, "maxiter": 500}
    return (
        scale
        * minimize(lambda x: cost(x) / scale, given_kw.ravel(), bounds=bounds, constraints=limits, options=options).fun
    )


@pytest.mark.parametrize(("seed", "temperature_k"), list(enumerate([273.15, 300, 330, 350.746, 353.15])))
def test_the_optimum_agrees_with_an_independent_solver(seed, temperature_k):
    problem = model, given_kw, low_kw, high_kw, budget_kwh, hours = discharge(seed, 8, temperature_k)
    best_kw = least_wear(*problem)
    assert model.cost(best_kw, hours) == pytest.approx(least_cost_by_slsqp(*problem), rel=1e-6)
    assert best_kw.sum(axis=1) == pytest.approx(given_kw.sum(axis=1))
    assert (best_kw >= low_kw - 1e-9).all() and (best_kw <= high_kw + 1e-9).all()
    assert (hours @ best_kw <= budget_kwh + 1e-6).all()


@pytest.mark.parametrize("slack", [0.05, 1e-9])
def test_budgets_that_leave_next_to_no_choice_are_used_well(slack):
    problem = model, *_, hours = discharge(7, 12, slack=slack)
    assert model.cost(least_wear(*problem), hours) == pytest.approx(least_cost_by_slsqp(*problem), rel=1e-6)


def test_one_by_one_puts_a_buyer_on_one_battery_and_passes_on_the_rest():
    high_kw, hours = np.full((3, 2), 3.0), np.ones(3)
    flows_kw = one_by_one(np.zeros((3, 2)), np.array([[2.0], [4], [2]]), high_kw, np.array([6.0, 6]), hours, 4)
    for coupling_kw in flows_kw:
        assert sorted(coupling_kw.T.tolist()) == [[0, 1, 1], [2, 3, 1]]
