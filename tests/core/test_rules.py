"""Each rule on a community small enough to work out by hand."""

import numpy as np
import pytest

from peerwatt import InputError, compare_rules, run_study
from tests.helpers import FLAT, make_community

TWO_TARIFFS = {"flat": FLAT, "dear": {"import_price": 0.4, "network_fee": 0.1, "export_price": 0.1}}
SELLER = {"id": "S", "generation": "pv"}
BUYERS = [{"id": "B", "load": 3}, {"id": "C", "load": 1, "tariff": "dear"}]


def figures(community, key="balance"):
    return {member: found[key] for member, found in run_study(community).result()["members"].items()}


def street(pv=4, members=(SELLER, *BUYERS), **market):
    return make_community(members, {"pv": [pv]}, tariffs=TWO_TARIFFS, market={"no_worse_off": False} | market)


@pytest.mark.parametrize(
    ("market", "price_b", "price_c"),
    [
        ({"pricing": "mid-market"}, 0.225, 0.225),
        ({"pricing": "mid-market", "local_fee": 0.05}, 0.2, 0.2),
        ({"pricing": "lowest-tariff", "transmission_tariff": 0.02}, 0.28, 0.28),
        ({"pricing": "discount", "discount": 0.05}, 0.25, 0.45),
        ({"pricing": "shadow-price"}, 0.3, 0.5),
        ({"pricing": "supply-demand-ratio"}, 0.1, 0.1),
        ({"pricing": "marginal"}, 0.1, 0.1),
    ],
)
def test_each_rule_sets_its_price(market, price_b, price_c):
    expected = {"B": -3 * price_b, "C": -price_c, "S": 3 * price_b + price_c}
    assert figures(street(pv=6, **market)) == pytest.approx(expected, abs=1e-5)


def test_the_buyer_bears_the_loss():
    community = street(pv=9, members=[SELLER, BUYERS[0]], loss=0.25)
    assert figures(community, "sold_kwh")["S"] == 4
    assert figures(community) == pytest.approx({"B": -0.8, "S": 0.8})


def test_the_supply_demand_price_lies_on_its_curve_when_supply_is_short():
    community = street(pv=1.5, members=[SELLER, BUYERS[0]], pricing="supply-demand-ratio")
    assert figures(community)["S"] == pytest.approx(1.5 * 0.3 * 0.1 / (0.2 * 0.5 + 0.1))


@pytest.mark.parametrize(
    ("allocation", "bought_kwh"), [("scheduled", (1, 1)), ("proportional", (1.5, 0.5)), ("static", (0.4, 1))]
)
def test_each_allocation_shares_a_short_pool_its_own_way(allocation, bought_kwh):
    members = [SELLER, BUYERS[0] | {"share": 0.2}, BUYERS[1] | {"share": 0.8}]
    found = figures(street(pv=2, members=members, allocation=allocation), "bought_kwh")
    assert (found["B"], found["C"]) == bought_kwh


def test_no_one_is_paid_for_what_the_meters_do_not_show():
    members = [SELLER | {"metered": "s"}, {"id": "B", "load": 4, "metered": "b"}]
    community = make_community(members, {"pv": [4, 4, 4], "s": [-1, -6, -4], "b": [4, 5, 2]})
    assert run_study(community).settlement.cleared.sold_wh[1].tolist() == [1000, 4000, 2000]
    assert figures(community, "alone_cost") == pytest.approx({"B": 3.3, "S": -1.1})


def placed(*metres):
    buyers = [{"id": f"b{at}", "load": 2, "position": [x, y]} for at, (x, y) in enumerate(metres)]
    return [SELLER | {"position": [0, 0]}, *buyers]


def test_distance_serves_the_nearest_first_and_cheapest():
    study = run_study(street(5, placed((40, 0), (30, 0), (20, 0), (10, 0)), pricing="distance"))
    assert study.pairs.sent_kwh[0] == pytest.approx([0, 0, 1, 2, 2])
    assert study.pairs.amount[0] == pytest.approx([0, 0, 0.25, 0.4, 0.3])


def test_buyers_at_one_distance_are_served_alike():
    community = street(3, placed((10, 0), (0, 10), (50, 0)), pricing="distance")
    assert figures(community, "bought_kwh") == {"S": 0, "b0": 1.5, "b1": 1.5, "b2": 0}


def test_distance_never_takes_energy_from_a_buyer_on_a_dearer_tariff():
    members = placed((10, 0), (90, 0))
    members[2]["tariff"] = "dear"
    assert figures(street(3, members, pricing="distance"), "bought_kwh") == {"S": 0, "b0": 1, "b1": 2}


def test_distance_without_positions_says_whose_is_missing():
    with pytest.raises(InputError, match="member 'B' has no position"):
        run_study(street(pricing="distance"))


@pytest.mark.parametrize(
    ("pricing", "earned", "paid"), [("market", 0.8, 0.8), ("compensated", 0.4, 1.2), ("retail", 0.8, 1.2)]
)
def test_the_shared_battery_trades_at_its_own_prices_and_pays_its_owners(pricing, earned, paid):
    storage = {"capacity_kwh": 4, "power_kw": 4, "charge_efficiency": 1, "discharge_efficiency": 1}
    storage |= {"pricing": pricing, "owners": {"B": 1, "O": 3}}
    members = [SELLER, {"id": "B", "load": "b"}, {"id": "O"}]
    community = make_community(members, {"pv": [4, 0], "b": [0, 4]}, shared_storage=storage)
    profit = paid - earned
    assert figures(community) == pytest.approx({"S": earned, "B": profit / 4 - paid, "O": 3 * profit / 4})


def test_a_buyer_that_would_lose_is_made_whole_and_compare_names_it():
    tariffs = {"flat": FLAT | {"peak_charge": 2}}
    columns = {"pv": [3, 0], "b": [5, 4]}
    community = make_community([SELLER, {"id": "B", "load": "b"}], columns, tariffs=tariffs)
    members = run_study(community, pricing="shadow-price").result()["members"]
    assert members["B"]["cost"] == members["B"]["alone_cost"] == pytest.approx(12.7)

    comparison = compare_rules(community)
    assert {name for name, rule in comparison["rules"].items() if rule["would_lose"]} == {"shadow-price"}
    assert comparison["rules"]["shadow-price"]["cost_without_guarantee"]["B"] == pytest.approx(16.7)
    assert list(comparison["skipped"]) == ["distance", "fixed"]


def test_sums_too_large_for_the_integers_are_refused():
    tariffs = {"flat": {"import_price": 1e5}}
    with pytest.raises(InputError, match="cannot be settled"):
        run_study(make_community([SELLER, {"id": "B", "load": "pv"}], {"pv": [1e6] * 100}, tariffs=tariffs))


def test_a_shared_meter_can_leave_everyone_worse_off_and_the_result_says_so():
    tariffs = {"flat": {"tiers": [{"up_to_kwh": 10, "price": 0.1}, {"price": 0.3}]}}
    members = [{"id": name, "load": "x"} for name in "AB"]
    result = run_study(
        make_community(members, {"x": [5, 5]}, tariffs=tariffs, market={"shared_meter": "flat"})
    ).result()
    assert np.allclose([m["cost"] - m["alone_cost"] for m in result["members"].values()], 1)
    assert result["guarantee"]["uncovered"] == pytest.approx(2)
    assert "do not cover" in result["warnings"][0]
