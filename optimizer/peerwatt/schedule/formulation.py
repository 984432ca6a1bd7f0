"""A problem's whole model."""

from peerwatt.schedule.assets import ASSETS
from peerwatt.schedule.model import Model
from peerwatt.schedule.network import add_network
from peerwatt.schedule.problem import Flows, Problem
from peerwatt.schedule.solver.program import Program
from peerwatt.schedule.tariffs import add_tariffs
from peerwatt.schedule.threads import CVXPY_LOCK


def formulate(
    problem: Problem, *, plain: bool = False, elastic: bool = False, reached: Flows | None = None
) -> tuple[Model, Program]:
    with CVXPY_LOCK:
        model = Model(problem, plain=plain, elastic=elastic, reached=reached)
        for add in (*ASSETS, add_network, add_tariffs):
            add(model)
        return model, model.compile()
