import numpy as np
import pytest

from peerwatt.errors import InfeasibleError
from peerwatt.schedule import schedule, schedule_designs
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.methods import windows
from peerwatt.schedule.model import battery_homes
from tests.helpers import FLAT, make_community
from tests.schedule.helpers import assert_possible, close

DAYS = 19
BATTERY = {"capacity_kwh": 8, "power_kw": 3, "min_soc": 0.1, "initial_soc": 0.5}
CAR = {"vehicles": 1, "capacity_kwh": 30, "charger_kw": 4, "arrive": "18:00", "leave": "07:00"}
CAR |= {"arrival_soc": 0.3, "departure_soc": 0.8, "weekdays_only": False}


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    """Lets small communities be solved in windows."""
    monkeypatch.setattr(windows, "_LEAST_CELLS", 1)


@pytest.fixture
def looked_ahead(monkeypatch):
    """Lists the intervals that each window looked ahead."""
    looked_ahead, prepare = [], windows._prepare
    monkeypatch.setattr(windows, "_prepare", lambda *given: looked_ahead.append(given[1]) or prepare(*given))
    return looked_ahead


def street(lowest_price=0.02, first=None, tariff=None, **keys):
    random, hour = np.random.default_rng(1), np.arange(24 * DAYS) % 24
    sun = np.sin((hour - 6) * np.pi / 12).clip(0) * random.uniform(1, 8, DAYS).repeat(24)
    columns = {"spot": random.uniform(lowest_price, 0.3, len(hour)), "sun": sun, "use": random.uniform(0, 2, len(hour))}
    members = [
        {"id": "a", "load": "use", "generation": "sun", "battery": BATTERY} | (first or {}),
        {"id": "b", "load": 0.5, "ev_fleet": CAR, "load_shift": {"power_kw": 0.4, "hours": 3, "cost": 0.01}},
        {"id": "c", "load": "use", "heat": {"demand": "use", "cop": 3, "power_kw": 2, "store_kwh": 6}},
        {"id": "d", "load": 1, "generation": "sun"},
    ]
    tariffs = {"flat": tariff or {"import_price": "spot", "network_fee": 0.1, "export_price": 0.04}}
    columns = {name: values.round(3).tolist() for name, values in columns.items()}
    return make_community(members, columns, tariffs=tariffs, shared_storage=BATTERY, **keys)


def as_one(community, design, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(windows, "suits", lambda _: False)
        return schedule(community, design)


@pytest.mark.parametrize(
    ("design", "keys"),
    [
        ("alone", {}),
        ("p2p_storage", {"start": "2024-03-25T05:00"}),
        ("p2p_storage", {"market": {"shared_meter": "flat", "loss": 0.05}}),
        ("p2p", {"lowest_price": -0.12}),
        ("p2p", {"first": {"battery": BATTERY | {"initial_soc": 0}}}),
    ],
)
def test_windows_join_up_and_their_bound_holds(looked_ahead, monkeypatch, design, keys):
    community = street(**keys)
    plan, whole = schedule(community, design), as_one(community, design, monkeypatch)
    assert looked_ahead == [24] * 3 and plan.method == ("members" if design == "alone" else "windows")
    assert_possible(community, plan)
    cost, best = total_cost(community, plan), total_cost(community, whole)
    # The nudges are in the bound and not in the cost.
    assert cost - plan.gap <= best * (1 + 1e-5) and cost <= best * 1.001
    leaving = community.timeline.minute_of_day == 6 * 60
    assert (plan.ev_stored_kwh[1, leaving][1:] >= 24 - 1e-6).all()
    gained_kwh = 3 * plan.heat_pump_kw[2] - community.members[2].load_kw
    close(plan.heat_stored_kwh[2], gained_kwh.cumsum())
    close((plan.put_off_kw - plan.caught_up_kw).sum(), 0)


def test_threads_change_nothing_and_progress_is_told(monkeypatch):
    community, plans, told = street(), [], []
    for threads in "13":
        monkeypatch.setenv("PEERWATT_THREADS", threads)
        plans.append(schedule_designs(community, ["p2p"], progress=told.append)["p2p"])
    assert all(np.array_equal(values, plans[1].arrays[name]) for name, values in plans[0].arrays.items())
    assert plans[0].gap == plans[1].gap
    # Of 456 hours from noon, the windows end at dawn after 163 and 307.
    lines = [f"scheduling p2p{end}" for end in ("", " (windows): 0 %", " (windows): 35 %", " (windows): 67 %")]
    assert [line.split(",")[0] for line in told[:4]] == lines


def test_a_home_changes_its_form_between_windows(monkeypatch):
    """Where drawing power earns money, a battery's owner needs the whole model."""
    monkeypatch.setattr(battery_homes, "_LEAST_CELLS", 1)
    windows_of_day = [{"days": "wed", "months": [3], "price": -0.01}, {"days": "thu-tue", "price": 0.3}]
    windows_of_day.append({"days": "wed", "months": "apr-feb", "price": 0.2})
    community = street(tariff={"import_price": windows_of_day, "export_price": -0.02}, start="2024-03-25T00:00")
    plan, whole = schedule(community, "p2p"), as_one(community, "p2p", monkeypatch)
    assert (plan.method, whole.method) == ("windows", "whole")
    assert_possible(community, plan)
    assert total_cost(community, plan) == pytest.approx(total_cost(community, whole), rel=1e-3)


@pytest.mark.parametrize(("cheap_every_days", "method"), [(DAYS * 2, "whole"), (8, "windows")])
def test_windows_grow_for_storage_that_looks_beyond_them(looked_ahead, cheap_every_days, method):
    tariffs = {"flat": {"import_price": "price", "export_price": 0}}
    battery = {"capacity_kwh": 1000, "power_kw": 50, "charge_efficiency": 1, "discharge_efficiency": 1}
    columns = {"price": [0.5 if hour // 24 % cheap_every_days else 0.1 for hour in range(24 * DAYS * 2)]}
    community = make_community(
        [{"id": "a", "load": 1, "battery": battery}], columns, tariffs=tariffs, start="2024-06-03T00:00"
    )
    plan = schedule(community, "p2p")
    assert total_cost(community, plan) == pytest.approx(0.1 * 24 * DAYS * 2)
    assert (plan.method, looked_ahead) == (method, [24] * 6 + [96] * 2)


@pytest.mark.parametrize(
    ("keys", "duals"),
    [
        ({}, True),
        ({"tariff": FLAT | {"peak_charge": 5}}, False),
        ({"first": {"battery": BATTERY | {"initial_soc": 0, "grid_charging": False}}}, False),
        ({"first": {"battery": BATTERY | {"initial_soc": 0, "max_charge_kw": 0.02}}}, False),
        ({"first": {"battery": BATTERY | {"initial_soc": 0, "inverter_kw": 0.02}}}, False),
    ],
)
def test_what_links_more_than_levels_is_solved_as_one(looked_ahead, keys, duals):
    schedule(street(**keys), "alone", duals=duals)
    assert not looked_ahead


def test_an_impossible_run_is_explained(looked_ahead):
    with pytest.raises(InfeasibleError, match=r"member 'a' at .* within connection_kw = 0\.1"):
        schedule(street(first={"connection_kw": 0.1}), "alone")
    assert looked_ahead
