"""What every method returns, and how near the optimum it aims."""

from dataclasses import dataclass
from typing import TypeVar

from peerwatt.arrays import Floats
from peerwatt.schedule.model.problem import Flows, Problem

_Found = TypeVar("_Found")


class NoFit(Exception):
    """A method found no plan for one of the parts into which it cut a problem. The whole may still have one."""


def found(solution: _Found | None) -> _Found:
    """Return a part's solution. Raise `NoFit` if there is none."""
    if solution is None:
        raise NoFit
    return solution


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best flows that a method found, and their `gap` to a proven lower bound in currency."""

    flows: Flows
    gap: float
    # Where the pool was too large for one model: the price that its groups found.
    pool_estimate: Floats | None = None
    method: str = ""
    solver: str = "HIGHS"


def gap_share(problem: Problem) -> float:
    """Return the gap at which the search stops, as a share of the turnover."""
    if problem.options.gap is not None:
        return problem.options.gap
    flexible = sum(party.flexible for party in problem.parties)
    if flexible * problem.timeline.count <= (60 if problem.day_ahead else 300):
        return 1e-6
    choices = any(party.switched for party in problem.parties) or not all(rates.convex for rates in problem.rates)
    if (choices or problem.resale) and flexible <= 30:
        return 3e-4 if problem.day_ahead else 1e-4
    # The bound itself is this far from the optimum where batteries choose between taking and giving.
    return 3e-3 if problem.day_ahead else 1.5e-3
