"""Rounding a relaxation."""

import pytest

from peerwatt.schedule.model.formulation import formulate
from peerwatt.schedule.model.problem import build_problem
from peerwatt.schedule.solver.dive import dive
from peerwatt.schedule.solver.highs import Relaxation
from tests.helpers import make_community


def test_a_dive_gets_past_directions_that_fail_together():
    # Cars charge at 4 kW or not at all. Seven need 3 kWh and lean to charging. One needs 1 kWh and leans to idling.
    car = {"vehicles": 1, "capacity_kwh": 20, "charger_kw": 10, "min_charge_kw": 4, "efficiency": 1, "arrive": "11:00"}
    car |= {"leave": "12:00", "arrival_soc": 0.25}
    members = [{"id": f"m{n}", "ev_fleet": car | {"departure_soc": 0.4 if n else 0.3}} for n in range(8)]
    community = make_community(members, {"price": [0.1, 0.2]}, tariffs={"flat": {"import_price": "price"}})
    problem = build_problem(community, "alone", None, None)
    _, program = formulate(problem)
    relaxation = Relaxation(program)
    x = dive(relaxation, relaxation.solve())
    assert not program.undecided(x).any()
    assert program.unit * program.cost @ x == pytest.approx(8 * 4 * 0.1, abs=1e-3)
