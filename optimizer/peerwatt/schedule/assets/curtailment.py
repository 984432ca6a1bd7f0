"""Generation that is thrown away."""

from peerwatt.schedule.model import Model


def add_curtailment(model: Model) -> None:
    """0 ≤ curtail ≤ generation, where the member allows it."""
    problem = model.problem
    owners = problem.rows(lambda party: party.curtailable_kw.any())
    if len(owners):
        most_kw = problem.only(owners).table(lambda party: party.curtailable_kw)
        model.draws.append(model.variable("curtail_kw", owners, most_kw, nudge=0.5))
