"""Share a discharge among batteries at least degradation cost (Spiliopoulos et al., eq. 17 to 24 and the appendix).

Arrays are step × battery.
"""

from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community
from peerwatt.community.outage_keys import Wear
from peerwatt.schedule.equipment import NOISE, Equipment

# Wang et al., "Degradation of lithium ion batteries employing graphite negatives …", as the appendix gives them.
_A, _B, _C, _D, _E = 8.63e-6, -0.00513, 0.7631, -0.0067, 2.35


@dataclass(frozen=True, eq=False)
class WearModel:
    capacity_kwh: Floats
    price: Floats
    keys: Wear

    @classmethod
    def of(cls, community: Community, equipment: Equipment, rows: Ints) -> "WearModel":
        capacity_kwh = equipment.capacity_kwh[rows]
        stated = np.array([getattr(equipment.batteries[row], "price", None) or 0 for row in rows], dtype=float)
        price = np.where(stated > 0, stated, community.spec.sizing.battery_price * capacity_kwh)
        return cls(capacity_kwh, price, community.spec.wear)

    @property
    def b2(self) -> float:
        return _D * self.keys.temperature_k + _E

    def loss_pct(self, discharge_kw: Floats, hours: Floats) -> Floats:
        """Return the cycle loss per hour at C-rate c: B₁ e^(B₂ c) c² × cell capacity / 1.6 (appendix eq. 13)."""
        b1 = _A * self.keys.temperature_k**2 + _B * self.keys.temperature_k + _C
        rate = discharge_kw / self.capacity_kwh
        return b1 * self.keys.cell_ah / 1.6 * (hours @ (rate**2 * np.exp(self.b2 * rate)))

    def cost(self, discharge_kw: Floats, hours: Floats) -> float:
        """Return the cost of wear (eq. 17 and 21)."""
        return float(self.loss_pct(discharge_kw, hours) @ self.price / (100 * self.keys.end_of_life_loss))


@dataclass(frozen=True, eq=False)
class _Problem:
    """Minimise Σ hours × weight × flow² e^(b flow). Scaled so that flows and costs are near 1."""

    weight: Floats
    b: Floats
    hours: Floats
    required: Floats
    low: Floats
    high: Floats
    budget: Floats


def least_wear(
    model: WearModel, feasible_kw: Floats, low_kw: Floats, high_kw: Floats, budget_kwh: Floats, hours: Floats
) -> Floats:
    """Share out the total of `feasible_kw` in each step, within the bounds and each battery's energy budget.

    Newton's method finds what a kWh of each battery's budget is worth (the duals of eq. 22 and 23). At those values
    every step is a problem of its own, in which all batteries run at the same marginal cost.
    """
    free = (high_kw - low_kw).sum(axis=1) > NOISE
    free &= (feasible_kw - low_kw).sum(axis=1) > NOISE
    if free.sum() == 0 or feasible_kw.shape[1] < 2:
        return feasible_kw
    unit_kw, unit_hours = feasible_kw[free].mean(), hours[free].sum()
    problem = _Problem(
        weight=model.price / model.price.mean() * (model.capacity_kwh.mean() / model.capacity_kwh) ** 2,
        # Above 350.7 K the exponent is negative, and the cost is convex only at C-rates that batteries can have.
        b=max(model.b2, -0.5 / (high_kw / model.capacity_kwh).max()) * unit_kw / model.capacity_kwh,
        hours=hours[free] / unit_hours,
        required=feasible_kw[free].sum(axis=1) / unit_kw,
        low=low_kw[free] / unit_kw,
        high=high_kw[free] / unit_kw,
        budget=(budget_kwh - hours[~free] @ feasible_kw[~free]) / unit_kw / unit_hours,
    )
    best_kw = feasible_kw.copy()
    best_kw[free] = unit_kw * _within_budgets(problem, feasible_kw[free] / unit_kw)
    best_kw = toward(feasible_kw, best_kw, hours @ feasible_kw - budget_kwh, hours @ best_kw - budget_kwh)
    return best_kw if model.cost(best_kw, hours) <= model.cost(feasible_kw, hours) else feasible_kw


def toward(safe: Floats, better: Floats, safe_excess: Floats, better_excess: Floats) -> Floats:
    """Go from `safe` as far toward `better` as linear limits allow, given how far each exceeds them."""
    broken = better_excess > np.maximum(safe_excess, 0) + NOISE
    reach = (NOISE - np.minimum(safe_excess[broken], 0)) / (better_excess - safe_excess)[broken]
    return safe + reach.min(initial=1) * (better - safe)


def _split_steps(problem: _Problem, value: Floats, flow: Floats) -> tuple[Floats, Floats]:
    """Return each step's cheapest split when energy costs `value`, and how each flow responds to its marginal cost."""
    for _ in range(30):
        # Newton's method: the cost as a parabola about `flow`, which makes each flow linear in the step's price.
        scale = problem.weight * np.exp(power := problem.b * flow)
        slope, curve = scale * flow * (2 + power), scale * (2 + 4 * power + power**2)
        at_zero = flow - (slope + value) / curve
        corners = np.concatenate([(problem.low - at_zero) * curve, (problem.high - at_zero) * curve], axis=1)
        order = corners.argsort(axis=1)
        corners = np.take_along_axis(corners, order, axis=1)
        rising = np.take_along_axis(np.concatenate([1 / curve, -1 / curve], axis=1), order, axis=1).cumsum(axis=1)
        widths = np.diff(corners, axis=1)
        gains = (rising[:, :-1] * widths).clip(0)
        missing = (problem.required - problem.low.sum(axis=1))[:, None] - (gains.cumsum(axis=1) - gains)
        price = corners[:, 0] + (widths * np.clip(missing / np.maximum(gains, 1e-300), 0, 1)).sum(axis=1)
        before, flow = flow, np.clip(at_zero + price[:, None] / curve, problem.low, problem.high)
        if abs(flow - before).max() < 1e-7:
            break
    return flow, ((flow > problem.low) & (flow < problem.high)) / curve


def _within_budgets(problem: _Problem, flow: Floats) -> Floats:
    """Raise the dual by damped Newton steps until no battery is overdrawn and only drained ones have a value."""

    def evaluate(value: Floats, start: Floats) -> tuple[float, Floats, Floats, Floats]:
        flow, response = _split_steps(problem, value, start)
        excess, wear = problem.hours @ flow - problem.budget, problem.hours @ (flow**2 * np.exp(problem.b * flow))
        return float(wear @ problem.weight + value @ excess), flow, response, excess

    value, damping = np.zeros(len(problem.budget)), 1e-4
    dual, flow, response, excess = evaluate(value, flow)
    for _ in range(200):
        moving = (value > 0) | (excess > 0)
        if abs(excess[moving]).max(initial=0) < 1e-11 or damping > 1e6:
            break
        weighted = response * (problem.hours / np.maximum(response.sum(axis=1), 1e-300))[:, None]
        hessian = np.diag(problem.hours @ response + damping) - weighted.T @ response
        trial = value.copy()
        trial[moving] += np.linalg.solve(hessian[np.ix_(moving, moving)], excess[moving])
        trial = trial.clip(0)
        outcome = evaluate(trial, flow)
        if outcome[0] >= dual - 1e-13 * abs(dual):
            value, (dual, flow, response, excess), damping = trial, outcome, max(damping / 10, 1e-10)
        else:
            damping *= 10
    return flow


def one_by_one(
    own_kw: Floats, wanted_kw: Floats, high_kw: Floats, budget_kwh: Floats, hours: Floats, couplings: int
) -> Floats:
    """Return the discharge without sharing, under random couplings: coupling × step × battery.

    Each battery carries its owner (`own_kw`) and the buyers dealt to it (`wanted_kw`, step × buyer). What it cannot
    carry passes to the next battery that has room, so that the same energy is delivered while any is left.
    """
    steps, batteries = own_kw.shape
    random = np.random.default_rng(0)
    turns = np.array([random.permutation(batteries) for _ in range(couplings)])
    asked_kw = np.empty((couplings, steps, batteries))
    for coupling, turn in enumerate(turns):
        dealt = random.permutation(wanted_kw.shape[1]) % batteries
        asked_kw[coupling] = own_kw[:, turn] + wanted_kw @ (dealt[:, None] == np.arange(batteries))
    left_kwh = budget_kwh[turns]
    for step in range(steps):
        most_kw = np.minimum(high_kw[step][turns], left_kwh.clip(0) / hours[step])
        given_kw = np.minimum(asked_kw[:, step], most_kw)
        room_kw = most_kw - given_kw
        passed_kw = (asked_kw[:, step] - given_kw).sum(axis=1, keepdims=True)
        asked_kw[:, step] = given_kw + np.clip(passed_kw - (room_kw.cumsum(axis=1) - room_kw), 0, room_kw)
        left_kwh = left_kwh - hours[step] * asked_kw[:, step]
    return np.take_along_axis(asked_kw, turns.argsort(axis=1)[:, None, :], axis=2)
