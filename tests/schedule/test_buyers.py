import pytest

from peerwatt import run_study
from peerwatt.errors import InputError
from peerwatt.pricing import distance
from peerwatt.schedule import schedule
from peerwatt.schedule.grid_costs import total_cost
from tests.helpers import make_community
from tests.schedule.helpers import assert_possible, close, designs_of, random_recipe

BATTERY = {"capacity_kwh": 4, "power_kw": 4, "charge_efficiency": 1, "discharge_efficiency": 1}
MARKET = {"pricing": "distance", "buyers_pay_least": True}


def street(a_m=100, b_m=300):
    """A roof gives 2 kWh. An hour later, two homes with a battery use 2 kWh each."""
    members = [{"id": "roof", "generation": "sun", "position": [0, 0]}]
    members += [{"id": n, "load": "use", "battery": BATTERY, "position": [m, 0]} for n, m in (("a", a_m), ("b", b_m))]
    tariffs = {"flat": {"import_price": 0.3, "export_price": 0.1}}
    return make_community(members, {"sun": [2, 0], "use": [0, 2]}, tariffs=tariffs, market=MARKET)


@pytest.mark.parametrize("rolling", [False, True])
@pytest.mark.parametrize(("places_m", "stored_kw"), [((100, 300), [2, 0]), ((300, 100), [0, 2])])
def test_the_nearest_battery_stores_the_surplus_at_the_same_total_cost(places_m, stored_kw, rolling):
    study = run_study(street(*places_m), rolling=rolling)
    assert study.plan.method == "buyers"
    close(study.plan.charge_kw[:2, 0], stored_kw)
    close(study.total_costs["p2p"], 2 * 0.3)
    # 100 m is the roof's median distance, where a kWh costs half of the spread.
    close(study.pairs.amount.sum(), 2 * 0.2)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6])
def test_any_assets_give_a_possible_plan_of_the_least_total_cost(seed):
    members, columns, keys = random_recipe(seed)
    members = [member | {"position": [30 * row**2, 0], "connection_kw": 30} for row, member in enumerate(members)]
    plain = make_community(members, columns, **keys)
    community, design = plain.with_market(**MARKET), designs_of(plain)[-1]
    plan = schedule(community, design)
    assert plan.method == "buyers"
    assert_possible(community, plan)
    assert total_cost(community, plan) == pytest.approx(total_cost(plain, schedule(plain, design)), abs=1e-3)


def test_what_it_cannot_do_is_refused(monkeypatch):
    with pytest.raises(InputError, match=r"exact method does not take market\.buyers_pay_least"):
        run_study(street(), method="exact")
    monkeypatch.setattr(distance, "MAX_PAIR_INTERVALS", 17)
    with pytest.raises(InputError, match="at most 17, and here they are 18"):
        run_study(street())
