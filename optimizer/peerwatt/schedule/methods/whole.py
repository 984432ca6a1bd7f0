"""The method `whole`: one program for all parties and intervals."""

import numpy as np

from peerwatt.errors import InfeasibleError
from peerwatt.pace import Advance
from peerwatt.schedule.methods.optimum import Optimum, gap_share
from peerwatt.schedule.model.formulation import formulate
from peerwatt.schedule.model.passive import no_flows
from peerwatt.schedule.model.problem import Problem
from peerwatt.schedule.model.shortfalls import infeasible
from peerwatt.schedule.solver.search import solve


def solve_whole(problem: Problem, advance: Advance) -> Optimum:
    """Search the whole program. Raise `InfeasibleError` if it has no solution."""
    model, program = formulate(problem, lean=True)
    if (solution := solve(program, gap_share(problem), advance)) is None:
        raise diagnose(problem)
    return Optimum(model.flows(solution.x), solution.gap)


def diagnose(problem: Problem) -> InfeasibleError:
    """Return the error that says why a problem has no solution."""
    model, program = formulate(problem, elastic=True)
    if (solution := solve(program, 0.0)) is None:
        return infeasible(problem, no_flows(problem))
    # Shortfalls that are allowed anyway carry no penalty, and are not the cause.
    return infeasible(problem, model.flows(np.where(program.cost > 0.5, solution.x, 0)))
