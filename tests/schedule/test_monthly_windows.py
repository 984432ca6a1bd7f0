import numpy as np
import pytest

from peerwatt.errors import InfeasibleError
from peerwatt.schedule import schedule, schedule_designs
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.methods import choose, days
from tests.helpers import make_community
from tests.schedule.helpers import assert_possible, close

BATTERY = {"capacity_kwh": 6, "power_kw": 3, "charge_efficiency": 1, "discharge_efficiency": 1}
CAR = {"vehicles": 1, "capacity_kwh": 30, "charger_kw": 4, "arrive": "18:00", "leave": "07:00"}
CAR |= {"arrival_soc": 0.3, "departure_soc": 0.8, "weekdays_only": False}
PEAKS = {"import_price": 0.2, "peak_charge": 10}


@pytest.fixture(params=["by days", "as one"])
def cut(request, monkeypatch):
    """Lets small pools be planned month by month, in either way."""
    monkeypatch.setattr(days, "is_long", lambda _: True)
    monkeypatch.setattr(days, "suits", lambda _: request.param == "by days")
    # Only the months count as large, so what they cannot solve is solved whole.
    monkeypatch.setattr(choose, "METHODS", [method for method in choose.METHODS if method.name != "days"])


def home(use_kw, tariff, start="2024-05-30T00:00", **keys):
    members = [{"id": "a", "load": "use", "battery": BATTERY} | keys]
    return make_community(members, {"use": use_kw}, tariffs={"flat": tariff}, start=start)


def test_a_month_charges_the_battery_for_the_next_months_first_hour(cut):
    # May's 1 kW rises by 3 kWh over its 48 hours, which takes June's first hour from 9 kW to 6.
    community = home([1] * 48 + [9] + [1] * 47, {"import_price": 0.2, "peak_charge": [0] * 4 + [2, 10] + [0] * 6})
    plan = schedule(community, "p2p")
    assert plan.method == "windows"
    assert_possible(community, plan)
    best = 2 * (1 + 3 / 48) + 10 * 6 + 0.2 * (95 + 9)
    assert total_cost(community, plan) == pytest.approx(best, abs=0.02)
    assert total_cost(community, plan) - plan.gap <= best + 1e-3


def test_each_month_has_its_own_tiers(cut):
    # May uses 48 kWh and June 96. The battery can take the last 2 kWh of May's cheap tier into June.
    tiers = [{"up_to_kwh": 50, "price": 0.1}, {"price": 0.3}]
    community = home([1] * 48 + [2] * 48, {"tiers": tiers})
    plan = schedule(community, "p2p")
    assert plan.method == "windows"
    best = 0.1 * 100 + 0.3 * 44
    # May sees only June's first day, which is within the cheap tier, so it may leave those 2 kWh.
    assert best - 1e-3 <= total_cost(community, plan) <= best + 2 * 0.2 + 1e-3
    assert total_cost(community, plan) - plan.gap <= best + 1e-3


@pytest.mark.parametrize("market", [{}, {"shared_meter": "flat"}])
def test_levels_join_up_and_the_bound_holds(cut, market):
    random, hour = np.random.default_rng(1), np.arange(24 * 6) % 24
    columns = {"sun": 5 * np.sin((hour - 6) * np.pi / 12).clip(0), "use": random.uniform(0, 2, len(hour))}
    members = [
        {"id": "a", "load": "use", "generation": "sun", "battery": BATTERY},
        {"id": "b", "load": 0.5, "ev_fleet": CAR, "load_shift": {"power_kw": 0.4, "hours": 3, "cost": 0.01}},
        {"id": "c", "load": "use", "heat": {"demand": "use", "cop": 3, "power_kw": 2, "store_kwh": 6}},
    ]
    tariff = PEAKS | {"peak_charge": 1, "peak_window": {"start": "06:00", "end": "22:00"}}
    columns = {name: values.round(3).tolist() for name, values in columns.items()}
    community = make_community(members, columns, tariffs={"flat": tariff}, market=market, start="2024-05-29T00:00")
    plan, whole = schedule(community, "p2p"), schedule(community, "p2p", duals=True)
    assert (plan.method, whole.method) == ("windows", "whole")
    assert_possible(community, plan)
    cost, best = total_cost(community, plan), total_cost(community, whole)
    assert cost - plan.gap <= best + 1e-3 and cost <= 1.02 * best and plan.gap <= 0.1 * best
    assert (plan.ev_stored_kwh[1, community.timeline.minute_of_day == 6 * 60][1:] >= 24 - 1e-6).all()
    close(plan.heat_stored_kwh[2], (3 * plan.heat_pump_kw[2] - columns["use"]).cumsum())
    close((plan.put_off_kw - plan.caught_up_kw).sum(), 0)


def test_a_month_without_an_estimate_is_solved_as_one(cut, monkeypatch):
    monkeypatch.setattr(days, "_along_estimate", lambda *_: None)
    told = []
    plan = schedule_designs(home([1] * 19 + [9] + [1] * 76, PEAKS), ["p2p"], progress=told.append)["p2p"]
    assert plan.method == "windows"
    assert plan.import_kw.max() == pytest.approx(6)
    assert "scheduling p2p (windows): 50 %" in told


def test_a_month_that_cannot_get_by_on_what_it_is_handed_is_left_to_the_whole_run(cut):
    # Only a battery that has charged since May can carry the last hour.
    battery = BATTERY | {"capacity_kwh": 100, "power_kw": 20}
    community = home([1] * 143 + [15], PEAKS, battery=battery, connection_kw=1.1)
    # Of its 14 kWh, June's 96 hours bring 0.1 each, and May's 48 the rest.
    plan = schedule(community, "p2p")
    close(plan.import_kw[0], [1 + 4.4 / 48] * 48 + [1.1] * 96)
    assert plan.method == "whole"


def test_what_no_plan_can_carry_is_refused(cut):
    with pytest.raises(InfeasibleError, match="member 'a'"):
        schedule(home([1] * 95 + [9], PEAKS, connection_kw=4), "p2p")


@pytest.mark.parametrize(("least_cells", "method"), [(96, "windows"), (97, "whole")])
def test_only_a_long_run_is_cut(monkeypatch, least_cells, method):
    monkeypatch.setattr(days, "_LEAST_CELLS_IF_LONG", least_cells)
    assert schedule(home([1] * 96, PEAKS), "p2p").method == method
