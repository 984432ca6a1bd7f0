"""What must hold for any community, on seeded random ones with negative prices among them."""

from itertools import combinations

import numpy as np
import pytest

from peerwatt import run_study
from peerwatt.pricing import RULES
from tests.helpers import make_community

HOURS = 8


def random_street(seed, linear=False):
    """Members, columns and other keys. In a linear one, flowing both ways never pays, so no either/or rule binds."""
    rng = np.random.default_rng(seed)
    columns = {"spot": rng.uniform(0.02 if linear else -0.15, 0.2, HOURS).round(3)}
    tariffs = {"flat": {"import_price": "spot", "network_fee": 0.15, "export_price": "spot"}}
    tariffs["other"] = tariffs["flat"] if linear else {"import_price": 0.3, "export_price": 0.04, "peak_charge": 0.2}
    members = []
    for number in range(4):
        columns[f"load{number}"] = rng.uniform(0, 3, HOURS).round(3)
        columns[f"pv{number}"] = (rng.uniform(-3, 7, HOURS).clip(0) * (number < 2)).round(3)
        member = {"id": f"m{number}", "load": f"load{number}", "generation": f"pv{number}", "share": 0.25}
        member |= {"tariff": str(rng.choice(list(tariffs))), "position": rng.integers(0, 300, 2).tolist()}
        if rng.random() < 0.5:
            member["battery"] = {"capacity_kwh": float(rng.integers(2, 9)), "power_kw": 2}
        members.append(member)
    keys = {"tariffs": tariffs, "market": {"loss": float(rng.choice([0, 0.05])), "local_fee": 0.02 * (seed % 2)}}
    if not linear:
        keys["market"]["resale"] = seed % 3 == 0
        if seed % 2:
            pricing = str(rng.choice(["market", "compensated", "retail"]))
            keys["shared_storage"] = {"capacity_kwh": 6, "power_kw": 3, "pricing": pricing}
    return members, columns, keys


@pytest.mark.parametrize(("seed", "rule"), list(enumerate([rule for rule in RULES if rule != "fixed"] * 3)))
def test_money_sums_to_zero_no_one_loses_and_order_is_nothing(seed, rule):
    members, columns, keys = random_street(seed)
    study = run_study(make_community(members, columns, **keys), pricing=rule)
    balances_micro, result = study.settlement.balances_micro(), study.result()
    assert sum(balances_micro[member] for member in result["members"]) == 0
    assert all(member["cost"] <= member["alone_cost"] + 1e-3 for member in result["members"].values())
    billed = sum(member["cost"] for member in result["members"].values())
    assert billed == pytest.approx(study.total_costs[study.plan.design], abs=0.01)
    assert run_study(make_community(members[::-1], columns, **keys), pricing=rule).result() == result


@pytest.mark.parametrize("allocation", ["proportional", "static"])
@pytest.mark.parametrize("seed", range(3))
def test_sharing_keys_give_no_one_more_than_its_meter_shows(seed, allocation):
    members, columns, keys = random_street(seed)
    keys["market"]["allocation"] = allocation
    settlement = run_study(make_community(members, columns, **keys)).settlement
    cleared = settlement.cleared
    assert cleared.bought_wh.any()
    assert (cleared.bought_wh <= cleared.metered_wh.clip(0)).all()
    assert (cleared.sold_wh <= (-cleared.metered_wh).clip(0)).all()
    assert sum(settlement.balances_micro().values()) == 0


@pytest.mark.parametrize("seed", range(6))
def test_under_marginal_prices_no_group_does_better_by_leaving(seed):
    members, columns, keys = random_street(seed, linear=True)
    keys["market"] |= {"pricing": "marginal", "no_worse_off": False}
    inside = run_study(make_community(members, columns, **keys)).result()["members"]
    for size in (1, 2, 3):
        for group in combinations(members, size):
            outside = run_study(make_community(group, columns, **keys)).total_costs["p2p"]
            assert sum(inside[member["id"]]["cost"] for member in group) <= outside + 0.005
