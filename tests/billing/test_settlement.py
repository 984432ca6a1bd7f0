"""From kW to integers, from readings to trades, and the zone's shares. Every figure is worked out by hand."""

from datetime import date

import numpy as np
import pytest

from peerwatt.billing.savings import savings_micro
from peerwatt.billing.settled import settled_days
from peerwatt.errors import InputError
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Readings, clear
from peerwatt.settlement.cost_alone import cost_alone_micro
from peerwatt.settlement.integers import apportion, div_nearest, exact_product, mul_div_nearest, split
from peerwatt.settlement.settle import member_bills
from peerwatt.settlement.statement import statement_lines
from peerwatt.settlement.terms import designs_with_duals, price, price_rule, supplier_wh, to_micro, to_wh, whole_wh
from peerwatt.settlement.transfers import Transfer, guarantee, split_among
from peerwatt.studies.run_billing import amounts_to_pay_micro
from tests.billing.helpers import FIXED, balances, community_of, documents_of, lines, study_of, units
from tests.core.test_clearing_rules import table, terms_for
from tests.helpers import FLAT

# In one quarter-hour the prosumer draws 1 kWh and feeds in 2, and the neighbour draws 4.
TWO_WAYS = {"kwh": {"neighbour": [4], "prosumer": [0]}, "meters": {"prosumer": [[1], [2]]}}
STORAGE = {"capacity_kwh": 10, "power_kw": 40}


def traded(cleared):
    return [
        values.tolist() for values in (cleared.bought_wh, cleared.sold_wh, cleared.paid_micro, cleared.earned_micro)
    ]


def test_division_rounds_halves_up_and_never_overflows():
    assert div_nearest(np.array([1, 2, -2, -3, 7, 7, 7]), np.array([4, 4, 4, 4, 1, 0, 3])).tolist() == [
        0,
        1,
        0,
        -1,
        7,
        0,
        2,
    ]
    assert mul_div_nearest(np.array([1, -(10**12)]), np.array([1, -(10**12)]), 10**9).tolist() == [0, 10**15]
    assert mul_div_nearest(np.array([2**40]), 2**40, 2**50).dtype == np.int64
    assert exact_product(np.full(16, 2**30), 2**30, 16).sum() == 2**64
    assert exact_product(np.array([], dtype=np.int64), np.array([], dtype=np.int64)).tolist() == []


def test_a_split_follows_the_rounded_running_total():
    assert split(np.array([10, -1]), np.array([[1, 1], [1, 2], [1, 1]])).tolist() == [[3, 0], [4, -1], [3, 0]]
    assert split_among(10, {"c": 1, "a": 2, "b": 1}) == {"a": 5, "b": 3, "c": 2}
    assert split_among(5, {}) == {}
    with pytest.raises(ValueError, match="the fee transfer is off by 1 millionths"):
        Transfer("fee", {"a": 1})


def test_the_largest_remainders_are_rounded_up_and_equal_ones_take_turns():
    # 10 in the ratio 1 : 2 : 4 are 1.43, 2.86 and 5.71.
    assert apportion(np.array([10, 6, 5, 1]), table([1, 1, 0, 0], [2, 2, 0, 1], [4, 3, 0, 0]))[0].tolist() == [
        [1, 1, 0, 0],
        [3, 2, 0, 1],
        [6, 3, 0, 0],
    ]
    # With a total weight of 3 × n, the first party's turn is 3 × n × 950,706,376 mod (2³¹ − 1), mod 3.
    weights = np.arange(1, 7)
    turns = [3 * int(n) * 950_706_376 % (2**31 - 1) % 3 for n in weights]
    parts = apportion(np.ones(6, dtype=np.int64), np.tile(weights, (3, 1)))[0]
    assert parts.argmax(axis=0).tolist() == [-turn % 3 for turn in turns] and parts.sum() == 6
    # Remainders of 0.51 and 0.49 lie in different sixteenths.
    assert apportion(np.ones(2, dtype=np.int64), table([51, 49], [49, 51]))[0].tolist() == [[1, 0], [0, 1]]
    assert apportion(np.array([3 * 10**15]), table([10**15], [2 * 10**15]))[0].tolist() == [[10**15], [2 * 10**15]]


def test_the_guarantee_moves_the_smaller_of_gains_and_losses_to_the_millionth():
    transfer, uncovered_micro = guarantee({"a": 1, "b": -1, "c": 0})
    assert (transfer.amounts_micro, uncovered_micro) == ({"a": -1, "b": 1}, 0)
    transfer, uncovered_micro = guarantee({"a": 4, "b": -2, "c": -6})
    assert (transfer.amounts_micro, uncovered_micro) == ({"a": -4, "b": 1, "c": 3}, 4)


def test_power_becomes_whole_watt_hours_and_what_is_dropped_is_carried():
    # 1.6 W for a quarter-hour are 0.4 Wh.
    power_kw = np.full((2, 5), 0.0016) * [[1], [10]]
    assert to_wh(power_kw, 0.25).tolist() == [[0, 1, 0, 1, 0], [4] * 5]
    assert to_wh(power_kw, 0.25, (slice(0, 2), slice(2, 5)))[0].tolist() == [0, 1, 0, 1, 0]
    assert to_wh(power_kw, 0.25, (slice(0, 1), slice(1, 5)))[0].tolist() == [0, 0, 1, 0, 1]
    assert whole_wh(table([0, 1, 400], [0, 100, 900], [0, 600, 0]), np.array([499, -500, 0])).tolist() == [
        [0, 1, 0],
        [0, 0, 1],
        [0, 1, 0],
    ]
    assert whole_wh(table([0, 499], [0, 1])).tolist() == [[0, 0], [0, 0]]
    assert whole_wh(table([0, 100]), np.array([500])).tolist() == [[0, 1]]
    assert to_micro([0.1234564, -0.0000006, 1e12]).tolist() == [123_456, -1, 10**18]
    assert to_wh(np.full((2, 2), 2e12), 0.25).sum() == 2 * 10**15
    for too_much in (lambda: to_micro(-2e12), lambda: to_wh(np.full((1, 3), 2e12), 0.25)):
        with pytest.raises(InputError, match="cannot be settled"):
            too_much()


def test_a_meter_file_is_rounded_day_by_day_and_an_official_allocation_month_by_month():
    kwh = [0.0004] * 2
    keys = {"kwh": {"file": kwh, "series": kwh}, "meters": {"file": [kwh, [0, 0]]}, "start": "2025-06-02T23:45"}
    assert study_of(**keys).settlement.cleared.drawn_wh.tolist() == [[0, 0], [0, 1]]
    keys = {
        "kwh": {"file": kwh},
        "meters": {"file": [[1, 1], [1, 1], kwh, [0.0006] * 2]},
        "market": {"allocation": "official"},
    }
    assert traded(study_of(**keys, start="2025-06-02T23:45").settlement.cleared)[:2] == [[[0, 1]], [[1, 0]]]
    assert traded(study_of(**keys, start="2025-06-30T23:45").settlement.cleared)[:2] == [[[0, 0]], [[1, 1]]]


def test_a_buyer_pays_for_what_is_lost_on_the_way():
    readings = table([900, 450, 0, 1], [0, 450, 0, 0], [-2000, -500, -500, -1])
    cleared = clear(terms_for(readings, loss_ppm=100_000), readings)
    assert traded(cleared) == [
        [[900, 225, 0, 1], [0, 225, 0, 0], [0, 0, 0, 0]],
        [[0, 0, 0, 0], [0, 0, 0, 0], [1000, 500, 0, 1]],
        [[200_000, 50_000, 0, 222], [0, 50_000, 0, 0], [0, 0, 0, 0]],
        [[0, 0, 0, 0], [0, 0, 0, 0], [200_000, 100_000, 0, 222]],
    ]
    # Of 1 Wh nothing arrives. Of 6 Wh 2 arrive, as they would of 5, and all 6 count as sent.
    readings = table([5, 2], [-1, -6])
    assert traded(clear(terms_for(readings, loss_ppm=600_000), readings))[:2] == [[[0, 2], [0, 0]], [[0, 0], [0, 6]]]


def test_sellers_share_what_buyers_pay_beyond_their_prices():
    readings = table([4000], [-1000], [-3000])
    cleared = clear(terms_for(readings, buy=300_000, sell=table([0], [100_000], [200_000])), readings)
    # 1.20 is paid and 0.70 asked, so 0.50 is shared 1 : 3.
    assert cleared.earned_micro.tolist() == [[0], [225_000], [975_000]]
    assert cleared.margin_micro.tolist() == [0]


def test_the_mid_market_price_lies_between_the_means_by_volume():
    readings = table([1000, 1, 0], [3000, 0, 0], [-3000, -1, 0], [-1000, 0, 0])
    buy, sell = table([200_000], [400_000], [9], [9]), table([9], [9], [100_000], [20_000])
    cleared = clear(terms_for(readings, formula="mid-market", buy=buy, sell=sell), readings)
    # (0.35 + 0.08) / 2, and then (0.20 + 0.10) / 2.
    assert cleared.buy_price_micro[0].tolist() == cleared.sell_price_micro[3].tolist() == [215_000, 150_000, 0]
    assert cleared.paid_micro[:, 0].tolist() == [215_000, 645_000, 0, 0]


def test_a_plan_is_traded_as_far_as_the_meters_bear_it_out():
    pool, grid = table([1000] * 4, [-1000] * 4), table([0, 0, -300, 0], [0, 0, 0, 400])
    readings = table([2000, 600, 500, 1000], [-700, -2000, -2000, -500])
    cleared = clear(terms_for(readings, "scheduled", planned_pool_wh=pool, planned_grid_wh=grid), readings)
    # In the last two, a planned export is passed on, and a planned import is.
    assert traded(cleared)[:2] == [[[700, 600, 800, 900], [0] * 4], [[0] * 4, [700, 600, 800, 900]]]
    assert cleared.import_wh.tolist() == [[1300, 0, 0, 100], [0, 0, 0, 400]]
    assert cleared.export_wh.tolist() == [[0, 0, 300, 0], [0, 1400, 1200, 0]]
    assert cleared.cut(slice(1, 2)).readings.drawn_wh.tolist() == [[600], [0]]


@pytest.mark.parametrize(
    ("allocation", "members", "bought"),
    [
        ("proportional", {}, [3, 6]),
        ("static", {"a": {"share": 0.2}, "b": {"share": 0.5}}, [1.8, 4.5]),
        ("static", {"a": {"share": 0.9}}, [4, 0]),
        ("static", {"a": {"share": "part"}, "b": {"share": 0.5}}, [2.7, 4.5]),
        ("priority", {"a": {"priority": 2}, "b": {"priority": 1}}, [1, 8]),
        ("priority", {"a": {"priority": 2}}, [4, 5]),
    ],
)
def test_who_gets_the_9_kwh_that_arrive(allocation, members, bought):
    keys = {"market": {"allocation": allocation, "loss": 0.1}, "members": members, "columns": {"part": [0, 0.3]}}
    cleared = study_of({"a": [0, 4], "b": [0, 8], "roof": [0, -10]}, **keys).settlement.cleared
    assert (cleared.bought_wh[:2, 1] / 1000).tolist() == bought


@pytest.mark.parametrize("share", [0.25, "part"])
def test_the_shared_battery_needs_no_share(share):
    keys = {"market": {"allocation": "static"}, "members": {"a": {"share": share}}, "columns": {"part": [0, 0.25]}}
    plan = {"import_kw": [[0, 16], [0, 0], [0, 48]]}
    cleared = study_of({"a": [0, 4], "roof": [0, -8]}, shared_storage=STORAGE, plan=plan, **keys).settlement.cleared
    # They want 2 and 8 of the 8 kWh.
    assert cleared.bought_wh[:, 1].tolist() == [1600, 0, 6400]


def test_a_plan_becomes_terms_and_rounding_invents_no_grid_flow():
    community = community_of({"a": [0, 0, 0], "b": [0, 0, 0]}, market={"allocation": "scheduled"})
    flows = {"buy_kw": [[0.0016, 0.0016, 8], [0, 0, 0]], "import_kw": [[0.0016, 0, 4], [0, 0, 0]]}
    flows |= {"sell_kw": [[0, 0, 0], [0.0016, 0.0016, 8]], "export_kw": [[0, 0, 0], [0.0016, 0.0001, 2]]}
    plan = Plan.of("p2p", community.parties, 3, **{name: np.array(kw, dtype=float) for name, kw in flows.items()})
    terms = price(community, plan).terms
    # The meters get 1 Wh and then none, while the trades alone would round to none and then 1.
    assert terms.planned_pool_wh.tolist() == [[0, 0, 2000], [0, 0, -2000]]
    assert terms.planned_grid_wh.tolist() == [[1, 0, 1000], [-1, 0, -500]]
    assert (terms.allocation, terms.formula, terms.netting) == ("scheduled", "mid-market", False)
    assert (terms.buy_quote_micro.tolist(), terms.sell_quote_micro.tolist()) == (
        [[300_000] * 3] * 2,
        [[100_000] * 3] * 2,
    )


@pytest.mark.parametrize("allocation", ["proportional", "official"])
def test_before_delivery_prices_follow_the_planned_volumes(allocation):
    tariffs = {"flat": FLAT, "dear": {"tiers": [{"up_to_kwh": 10, "price": 0.3}, {"price": 0.7}]}}
    market = {"allocation": allocation, "pricing": "discount", "discount": 0.05}
    community = community_of({"a": [1], "b": [3], "roof": [-4]}, {"b": {"tariff": "dear"}}, market, tariffs=tariffs)
    flows = {"import_kw": np.array([[4.0], [4], [0]]), "buy_kw": np.array([[0.0], [8], [0]])}
    plan = Plan.of("p2p", community.parties, 1, export_kw=np.array([[0.0], [0], [16]]), **flows)
    terms = price(community, plan, drawn_before_kwh=np.array([0, 8, 0])).terms
    # b's 3 kWh take it into its second tier. The roof earns the mean of 0.25 and 0.65, weighted 1 : 3.
    assert (terms.buy_quote_micro[:2, 0].tolist(), terms.sell_quote_micro[2, 0]) == ([250_000, 650_000], 550_000)


def test_a_price_rule_reads_the_duals_of_its_own_plan():
    def designs(pricing):
        community = community_of({"a": [1]}, market={"pricing": pricing})
        return designs_with_duals(community, price_rule(community))

    assert [designs(rule) for rule in ("discount", "shadow-price", "marginal")] == [(), ("alone",), ("p2p",)]


def test_the_shared_battery_may_sell_at_the_buyers_grid_price():
    plan = {"export_kw": [[0], [8]], "import_kw": [[8], [0]]}
    study = study_of({"a": [2]}, shared_storage=STORAGE | {"pricing": "retail"}, plan=plan)
    assert lines(*documents_of(study, "a")) == [("bought", 2, 0.3, 0.6), ("storage_share", None, None, -0.6)]


def test_a_two_way_meter_is_billed_both_ways():
    study = study_of(**TWO_WAYS, market={"no_worse_off": False})
    # 2 kWh are offered and 5 wanted, so the prosumer buys 0.4 and imports 0.6.
    assert list(statement_lines(study.settlement, study.settlement.balances_micro()))[8:] == [
        ("prosumer", "community", "bought", 400, -80_000),
        ("prosumer", "community", "sold", 2000, 400_000),
        ("prosumer", "total", "balance", None, 320_000),
        ("prosumer", "own", "energy", 600, 180_000),
        ("prosumer", "own", "export", 0, 0),
        ("prosumer", "total", "cost", None, -140_000),
        ("prosumer", "total", "alone_cost", None, 100_000),
        ("prosumer", "total", "saving", None, 240_000),
    ]
    assert [bill.estimated_intervals for bill in study.settlement.bills.values()] == [0, 1]
    # Alone they import 5 kWh and export 2. This plan trades nothing, so only the 1 kWh that went both ways is shared.
    assert study.total_costs == pytest.approx({"alone": 1.3, "p2p": 1.1})


def test_netting_is_the_markets_choice_or_the_first_contracts():
    study = study_of(**TWO_WAYS, market={"netting": True})
    assert balances(study) == {"neighbour": -0.2, "prosumer": 0.2}
    assert [flow.tolist() for flow in supplier_wh(study.community, study.settlement.cleared)] == [
        [[3000], [0]],
        [[0], [0]],
    ]
    study = study_of({"a": [1], "roof": [-3]}, market={"netting": True})
    assert supplier_wh(study.community, study.settlement.cleared)[1].tolist() == [[0], [2000]]
    # The first contract nets the trades alone, and the supplier still bills both directions.
    study, readings = study_of(**TWO_WAYS), Readings(table([4000], [1000]), table([0], [2000]))
    cleared = clear(price(study.community, study.plan, None, readings, netted=True).terms, readings)
    assert [flow.tolist() for flow in supplier_wh(study.community, cleared)] == [[[3000], [1000]], [[0], [1000]]]


def test_a_statement_lists_the_margin_fees_and_vat():
    keys = {
        "market": FIXED | {"local_fee": 0.01},
        "fees": [{"name": "Dues", "amount": 2}],
        "billing": {"vat_percent": 10},
    }
    study = study_of({"home": [10, 1], "roof": [-10, -4]}, **keys)
    listed = list(statement_lines(study.settlement, study.settlement.balances_micro()))
    assert [line[1:] for line in listed if line[0] == "(community)"] == [
        ("community", "margin", None, 220_000),
        ("community", "fee", None, 4_000_000),
        ("total", "balance", None, 4_220_000),
    ]
    assert [line[1:] for line in listed if line[0] == "home"][2:8] == [
        ("community", "fee", None, -2_000_000),
        ("community", "vat", None, -320_000),
        ("total", "balance", None, -3_530_000),
        ("own", "energy", 0, 0),
        ("own", "local_fee", None, 110_000),
        ("own", "export", 0, 0),
    ]
    assert ("roof", "own", "export", 3000, -300_000) in listed
    assert units(amounts_to_pay_micro(study.documents)) == {"home": 3.53, "roof": 1.21}


def test_a_days_savings_count_the_resale_of_grid_energy_and_the_zones_shares():
    market = FIXED | {"shared_meter": "flat", "grid_payer": "roof", "grid_resale_price": 0.25}
    study = study_of({"home": [6], "roof": [-2], "shed": [0]}, market=market, members={"shed": {"tariff": "(none)"}})
    community, cleared = study.community, study.settlement.cleared
    bills = member_bills(community, study.plan, study.plans["alone"], cleared)
    days = settled_days(community, cleared, bills, [Transfer("zone_share", {"roof": -10_000, "dno": 10_000})])
    # The home pays 0.22 + 1.00 in place of 1.80. The roof gets 0.18 + 1.00 − 1.20 − 0.01 in place of 0.20.
    assert savings_micro(days) == {"home": 580_000, "roof": -230_000, "shed": None}


def test_the_cost_alone_counts_energy_that_a_fault_would_have_cut_off():
    study = study_of({"a": [2], "b": [1]})
    given = study.community, study.plan, study.plans["alone"], study.settlement.cleared
    assert cost_alone_micro(*given, {"b": 0.05}).tolist() == [600_000, 350_000]
    assert member_bills(*given, {"b": 0.05})["b"].alone_cost_micro == 350_000


def test_a_joiner_and_a_leaver_each_pay_the_fixed_charge_of_their_own_months():
    members = {"gone": {"last_day": date(2025, 6, 30)}, "late": {"first_day": date(2025, 7, 1)}}
    keys = {"members": members, "tariffs": {"flat": FLAT | {"fixed_charge": 6}}, "start": "2025-06-30T23:45"}
    kwh = {"gone": [0, 0], "late": [0, 0], "stays": [0, 0]}

    def fixed_charges(**more):
        return [
            bill.costs_micro["fixed_charge"] / 1e6 for bill in study_of(kwh, **keys, **more).settlement.bills.values()
        ]

    assert fixed_charges() == [6, 6, 12]
    assert fixed_charges(market={"shared_meter": "flat"}) == [3, 3, 6]
    study = study_of(kwh, **keys, fees=[{"name": "Dues", "amount": 1}])
    assert [(d.first_day.day, d.last_day.day, d.net_micro) for m in kwh for d in documents_of(study, m)] == [
        (30, 30, 1_000_000),
        (1, 1, 1_000_000),
        (30, 1, 2_000_000),
    ]


def zone_study(**changes):
    battery = STORAGE | {"charge_efficiency": 0.75, "discharge_efficiency": 0.7, "wear_cost": 0.05}
    plan = {
        "charge_kw": [[0, 0, 0, 0], [8, 24, 0, 0]],
        "discharge_kw": [[0, 0, 0, 0], [0, 0, 12, 4]],
        "import_kw": [[0, 0, 0, 0], [4, 28, 0, 0]],
        "export_kw": [[0, 0, 0, 0], [0, 0, 0, 0]],
        "buy_kw": [[0, 0, 8, 16], [0, 0, 0, 0]],
        "sell_kw": [[0, 0, 0, 0], [0, 0, 8, 16]],
    }
    return study_of(
        {"a": [0, 0, 2, 4], "owner": [-1, 1, 1, -3]},
        plan=plan | changes,
        members={"owner": {"battery": battery}},
        market={"allocation": "zone", "no_worse_off": False},
        zone={"dno_share": 0.2, "carbon_intensity": "co2", "carbon_price": 150},
        tariffs={"flat": {"import_price": "p", "export_price": 0.1}},
        columns={"p": [0.2, 0.3, 1.5, 0.5], "co2": [0.1, 0.2, 0.9, 0.5]},
    )


def test_the_network_operator_shares_in_a_batterys_margin_and_carbon_credit():
    # It charged 2 kWh at (0.20 + 0.10) / 2 and 6 at 0.30, which after losses of 47.5 % is 0.50 a kWh, plus wear.
    # It sold 2 kWh at 0.80 and 1 at 0.30: a margin of 0.25. It saved 3.2 kg, less 4 kWh at 0.175 / 0.525 kg.
    assert {t.kind: units(t.amounts_micro) for t in zone_study().settlement.transfers} == {
        "zone_share": {"owner": -0.05, "dno": 0.05},
        "carbon_credit": {"owner": 0.224, "dno": -0.224},
    }
    # With no charge in the period, its energy counts at the lowest price and intensity: 0.20 and 0.1, over 0.525.
    assert {t.kind: t.amounts_micro["owner"] for t in zone_study(charge_kw=np.zeros((2, 4))).settlement.transfers} == {
        "zone_share": -121_429,
        "carbon_credit": 292_571,
    }
    assert zone_study().result()["accounts"] == {"community": 0, "dno": -0.174}
