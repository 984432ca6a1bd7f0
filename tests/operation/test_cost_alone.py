import numpy as np
import pytest

from peerwatt import run_study
from peerwatt.operation.reported import as_reported
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.hindsight import alone_corrections_micro
from tests.helpers import FLAT, make_community
from tests.operation.helpers import CAR, MONDAY, SHARING, measured

IDEAL = {"capacity_kwh": 10, "power_kw": 10, "charge_efficiency": 1, "discharge_efficiency": 1}
BY_PRICE = {"flat": FLAT | {"import_price": "price"}}


def test_what_a_battery_did_for_a_neighbour_is_not_its_owners_wish():
    # It bought 6 kWh at 0.2 for the buyer. The owner's meter also shows 1 kWh of its own in the dear hour, which
    # alone it would have bought in the cheap one.
    members = [{"id": "owner", "battery": IDEAL, "metered": "meter"}, {"id": "buyer", "load": "load"}]
    columns = {"price": [0.2, 0.3], "load": [0, 6], "meter": [6, -5]}
    result = run_study(make_community(members, columns, tariffs=BY_PRICE, market=SHARING)).result()
    assert [result["members"]["owner"][key] for key in ("alone_cost", "cost")] == pytest.approx([0.2, 0.2])


def test_readings_that_equal_the_plan_give_the_bills_of_a_run_without_readings():
    columns = measured(MONDAY, 2, ["load_01", "load_02", "pv_01", "pv_02"]) | {"price": np.tile([0.2, 0.3, 0.4], 16)}
    members = [
        {"id": "a", "load": "load_01", "generation": "pv_01", "battery": IDEAL | {"wear_cost": 0.01}, "ev_fleet": CAR},
        {"id": "b", "load": "load_02", "generators": [{"max_kw": 2, "fuel_cost": 0.25}]},
        {"id": "c", "generation": "pv_02", "tariff": "capped"},
    ]
    keys = {"tariffs": BY_PRICE | {"capped": FLAT | {"export_limit_kw": 0.5}}, "start": f"{MONDAY}T00:00"}
    planned = run_study(make_community(members, columns, **keys))
    columns |= {f"meter_{name}": kw for name, kw in zip("abc", planned.plan.net_kw, strict=True)}
    metered = run_study(make_community([m | {"metered": f"meter_{m['id']}"} for m in members], columns, **keys))
    assert metered.result()["members"] == planned.result()["members"]


def correction(member, price, net_kw, **report):
    community = make_community([{"id": "a", **member}], {"price": price}, tariffs=BY_PRICE)
    reports = {"a": {name: np.array(values, dtype=float) for name, values in report.items()}}
    ran = as_reported(community, Plan.of("alone", ("a",), len(price)), reports)
    return alone_corrections_micro(community, ran, np.array([net_kw], dtype=float))[0] / 1e6


def test_a_report_counts_only_as_far_as_the_battery_could_have_done_it():
    # Of a load of 10 kW for three hours, a battery of 10 kWh cannot have taken more than one hour's, and it keeps that.
    assert correction({"battery": IDEAL}, [0.3] * 3, [10] * 3, charge_kw=[10] * 3) == 0
    # Nor can an empty one have fed the grid: alone it would have stored the 5 kWh, and not sold them at 0.1.
    assert correction({"battery": IDEAL}, [0.3] * 2, [-5, 5], discharge_kw=[5, 0]) == pytest.approx(-5 * 0.2)


@pytest.mark.parametrize("kwh", [0, 4, 11])
def test_a_car_alone_would_have_taken_what_it_really_took(kwh):
    car = CAR | {"arrive": "11:00", "leave": "13:00", "efficiency": 1}
    found = correction({"ev_fleet": car}, [0.3, 0.2, 0.1], [kwh, 0, 0], ev_charge_kw=[kwh, 0, 0])
    assert found == pytest.approx(-kwh * (0.3 - 0.2))
