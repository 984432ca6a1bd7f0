"""A problem's whole model, and how closely it is solved."""

from dataclasses import dataclass

from peerwatt.arrays import Floats
from peerwatt.schedule.assets import ASSETS
from peerwatt.schedule.meter_flows import add_network
from peerwatt.schedule.model import Model
from peerwatt.schedule.problem import Flows, Problem
from peerwatt.schedule.solver.program import Program
from peerwatt.schedule.tariffs import add_tariffs
from peerwatt.schedule.threads import CVXPY_LOCK


@dataclass(frozen=True, eq=False)
class Outcome:
    flows: Flows
    # In currency.
    gap: float
    # Where the pool was too large for one model: the price that its groups found.
    pool_estimate: Floats | None = None


def gap_share(problem: Problem) -> float:
    """The gap at which the search stops, as a share of the turnover."""
    cells = sum(party.flexible for party in problem.parties) * problem.timeline.count
    if cells <= (60 if problem.day_ahead else 300):
        return 1e-6
    choices = any(party.generators for party in problem.parties) or not all(rates.convex for rates in problem.rates)
    if (choices or problem.resale) and len(problem.rows(lambda party: party.flexible)) <= 30:
        return 3e-4 if problem.day_ahead else 5e-5
    # The bound itself is this far from the optimum where batteries choose between taking and giving.
    return 3e-3 if problem.day_ahead else 1.5e-3


def formulate(
    problem: Problem, *, plain: bool = False, elastic: bool = False, reached: Flows | None = None
) -> tuple[Model, Program]:
    with CVXPY_LOCK:
        model = Model(problem, plain=plain, elastic=elastic, reached=reached)
        for add in (*ASSETS, add_network, add_tariffs):
            add(model)
        return model, model.compile()
