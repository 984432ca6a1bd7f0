import numpy as np

from peerwatt.schedule import schedule
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.solver import anneal, search
from tests.helpers import FLAT, make_community
from tests.schedule.helpers import assert_possible


def test_annealing_improves_on_the_dive_and_does_so_alike_each_time(monkeypatch):
    random = np.random.default_rng(2)
    columns = {name: random.gamma(2, 0.6, 24).round(3).tolist() for name in "abcd"}
    battery = {"capacity_kwh": 6, "power_kw": 3, "initial_soc": 0.2}
    members = [{"id": name, "load": name, "battery": battery} for name in columns]
    community = make_community(members, columns, tariffs={"flat": FLAT | {"peak_charge": 10}})
    monkeypatch.setattr(search, "_HOPELESS_SHARE", 0)
    plans = []
    monkeypatch.setattr(anneal, "_SOLVES", 150)
    for chains, threads in ((0, "1"), (2, "1"), (2, "2")):
        monkeypatch.setattr(search, "_CHAINS", chains)
        monkeypatch.setenv("PEERWATT_THREADS", threads)
        plans.append(schedule(community, "p2p"))
    dived, annealed, _ = (total_cost(community, plan) for plan in plans)
    assert_possible(community, plans[1])
    assert annealed < dived - 0.01
    assert abs((annealed - plans[1].gap) - (dived - plans[0].gap)) < 1e-3
    assert np.array_equal(plans[1].buy_kw, plans[2].buy_kw)
