import numpy as np
import pytest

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


def test_a_peak_that_two_days_hold_up_is_lowered(monkeypatch):
    # The owner can sell only while it draws nothing. Selling in just one of the shop's two high hours saves no peak.
    monkeypatch.setattr(search, "_MOST_COLUMNS", 0)
    battery = {"capacity_kwh": 10, "power_kw": 6, "charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 0.02}
    members = [{"id": "owner", "load": "owner", "battery": battery}, {"id": "shop", "load": "shop"}]
    columns = {"owner": [3] + [2] * 71, "shop": [2 if hour in (30, 60) else 1 for hour in range(72)]}
    community = make_community(members, columns, tariffs={"flat": {"import_price": 0.2, "peak_charge": 10}})
    plan = schedule(community, "p2p")
    assert_possible(community, plan)
    # Peaks of 3 and 1 kW, 145 and 74 kWh, and twice 3 kWh of wear.
    assert total_cost(community, plan) == pytest.approx(10 * (3 + 1) + 0.2 * (145 + 74) + 0.02 * 6)
