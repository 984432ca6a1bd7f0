"""Clearing at its edges, and what it hands to price rules and to members' checks. Figures are worked out by hand."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from peerwatt.arrays import largest
from peerwatt.community.assets import SharedStorage
from peerwatt.errors import InputError
from peerwatt.pricing import RULES
from peerwatt.pricing.trading import Quotes, Rule
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Readings, clear, clear_with_workings
from peerwatt.settlement.integers import apportion, div_nearest, exact_product, narrowed
from peerwatt.settlement.terms import price, reshaped, settled_design, to_micro, to_milli_wh, whole_wh
from peerwatt.settlement.transfers import owner_weights
from tests.billing.helpers import community_of
from tests.core.test_clearing_rules import table, terms_for

STORAGE = {"capacity_kwh": 10, "power_kw": 40}


def worked(readings, allocation, **keys):
    """Of the first interval: offers and wants, the summands, and the names of the cutoffs."""
    cleared, workings = clear_with_workings(terms_for(readings, allocation, **keys), readings)
    summands = {name: values[:, 0].tolist() for name, values in workings.summands.items()}
    return (cleared.offer_wh[:, 0].tolist(), cleared.want_wh[:, 0].tolist()), summands, set(workings.cutoffs)


def money(bought_wh, sold_wh):
    """At 0.20 a kWh."""
    paid, earned = ([200 * wh for wh in side] for side in (bought_wh, sold_wh))
    return {
        "bought_wh": bought_wh,
        "sold_wh": sold_wh,
        "paid_micro": paid,
        "asked_micro": earned,
        "earned_micro": earned,
    }


def test_a_party_is_told_what_it_needs_to_repeat_its_line():
    readings, sides = table([2], [6], [-4]), {"offer_wh": [0, 0, 4], "want_wh": [2, 6, 0]}
    both, cutoffs = ([0, 0, 4], [2, 6, 0]), {"bought_cutoff", "sold_cutoff", "surplus_cutoff"}
    values = {"buy_value": [200_000, 600_000, 0], "sell_value": [0, 0, 800_000]}
    assert worked(readings, "proportional", formula="mid-market") == (
        both,
        sides | values | money([1, 3, 0], [0, 0, 4]),
        cutoffs,
    )
    ranks = {"ahead_wh": [2, 0, 0], "marginal_wh": [0, 6, 0]}
    assert worked(readings, "priority", priority=(1, 2, 0)) == (
        both,
        sides | ranks | money([2, 2, 0], [0, 0, 4]),
        cutoffs | {"marginal_rank"},
    )
    official = Readings(table([2], [0]), table([0], [4]), table([1], [0]), table([0], [3]))
    sides = {"offer_wh": [0, 3], "want_wh": [1, 0]}
    assert worked(official, "official") == (([0, 3], [1, 0]), sides | money([1, 0], [0, 3]), set())
    with pytest.raises(ValueError, match="needs readings that hold it"):
        clear(terms_for(official, "official"), replace(official, official_sold_wh=None))


def test_planned_first_leaves_nothing_for_the_second_round_of_what_was_passed_on():
    # a passes 1 Wh of its purchase on to the grid, and c 1 Wh from the grid on to the pool.
    plan = {"planned_pool_wh": table([3], [0], [-3], [0]), "planned_grid_wh": table([-1], [0], [1], [0])}
    both, summands, cutoffs = worked(table([2], [6], [-2], [-4]), "planned-first", **plan)
    first = {"offer_wh": [0, 0, 3, 0], "want_wh": [3, 0, 0, 0]}
    second = {"offer_wh": [0, 0, 0, 4], "want_wh": [0, 6, 0, 0], "bought_wh": [0, 4, 0, 0], "sold_wh": [0, 0, 0, 4]}
    assert summands == first | {f"second_{name}": wh for name, wh in second.items()} | money([3, 4, 0, 0], [0, 0, 3, 4])
    assert both == ([0, 0, 3, 4], [3, 6, 0, 0])
    assert cutoffs == {"bought_cutoff", "sold_cutoff", "second_bought_cutoff", "second_sold_cutoff", "surplus_cutoff"}


def test_a_two_way_meter_passes_on_only_what_its_other_register_leaves_of_the_plan():
    plan = {"planned_pool_wh": table([10, 10], [-10, -10]), "planned_grid_wh": table([-5, -1], [5, 1])}
    readings = Readings(table([3, 3], [2, 2]), table([2, 2], [4, 4]))
    cleared = clear(terms_for(readings, "scheduled", netting=False, **plan), readings)
    assert (cleared.want_wh[0].tolist(), cleared.offer_wh[1].tolist()) == ([6, 3], [7, 4])


def test_the_official_mid_market_price_is_by_volume_however_little_and_however_much():
    readings = Readings(table([9], [9]), table([9], [9]), table([1], [0]), table([0], [1]))
    quotes = {"buy": table([300_000], [500_000]), "sell": table([20_000], [100_000])}
    cleared = clear(terms_for(readings, "official", "mid-market", netting=False, **quotes), readings)
    assert cleared.buy_price_micro.tolist() == [[200_000], [200_000]]
    # Each product fits 64 bits, and their sum does not.
    readings = table(*[[2 * 10**7]] * 5, [-(10**8)])
    cleared = clear(terms_for(readings, formula="mid-market", buy=10**11, sell=0), readings)
    assert cleared.buy_price_micro[0].tolist() == [5 * 10**10]


def test_amounts_beyond_the_precision_of_floats_stay_exact():
    readings = table([10**12 + 1], [-2 * 10**12])
    cleared = clear(terms_for(readings, buy=10**9 + 1, sell=0, loss_ppm=1), readings)
    assert cleared.paid_micro[0, 0] == ((10**12 + 1) * 1000 * (10**9 + 1) + 499_999) // 999_999
    assert div_nearest(np.array([2**60 + 1]), 1).tolist() == [2**60 + 1]
    assert apportion(np.array([2**59 + 2]), table([1], [1]))[0].tolist() == [[2**58 + 1]] * 2
    parts, cutoffs = apportion(np.array([1, 1]), table([2**57 + 1, 2**57 - 1], [2**57 - 1, 2**57 + 1]))
    assert (parts.tolist(), cutoffs.dtype) == ([[1, 0], [0, 1]], np.int64)
    assert exact_product(np.array([-(2**40)]), np.array([2**40])).tolist() == [-(2**80)]
    assert exact_product(np.array([2**30]), np.array([2**30])).dtype == np.int64
    assert exact_product(np.array([2**31]), np.array([2**30])).dtype == object
    assert (to_micro(1.5).dtype, to_milli_wh(np.ones(1), 1).dtype) == (np.int64, np.int64)
    assert [largest(np.array(values, dtype=np.int64)) for values in ([], [0], [3, -2], [2, -3])] == [0, 0, 3, 3]
    for most, size in ((2**15 - 1, 2), (2**15, 4), (2**31 - 1, 4), (2**31, 8)):
        kept = narrowed(np.array([most]))
        assert (kept.tolist(), kept.dtype.kind, kept.itemsize) == ([most], "i", size)


def test_a_cutoff_is_the_roundest_number_between_the_ranks():
    # 1 in the ratio 3 : 1 leaves remainders of the levels 4 and 12, and 8 lies between them.
    parts, cutoffs = apportion(np.array([1, 2, 0, 5, 4]), table([3, 1, 1, 1, 3], [1, 0, 1, 0, 1]))
    assert (parts.tolist(), cutoffs.tolist()) == ([[1, 2, 0, 5, 3], [0, 0, 0, 0, 1]], [8 * 2**32, 0, 0, 0, 0])
    # More intervals than are rounded at once.
    assert (apportion(np.full(70_000, 4), np.full((2, 70_000), 5))[0] == 2).all()
    assert apportion(np.array([7]), table([0], [0]))[0].tolist() == [[0], [0]]


def test_what_was_rounded_up_earlier_is_never_taken_back_below_zero():
    assert whole_wh(table([100, 1400]), np.array([-900])).tolist() == [[0, 1]]


def test_owners_weights_keep_twelve_digits_whatever_their_scale():
    storage = SharedStorage(**STORAGE, owners={"a": 1e-9, "b": 4e-9})
    assert owner_weights(storage, ("a", "b", "c")) == {"a": 250_000_000_000, "b": 10**12}


def test_shares_and_ranks_as_the_ledger_gets_them():
    def terms(allocation, members, **keys):
        community = community_of(
            {"a": [0, 0], "b": [0, 0]}, members, {"allocation": allocation}, {"s": [0.1, 0.3]}, **keys
        )
        return price(community, Plan.of(settled_design(community), community.parties, 2)).terms

    steady, varying = terms("static", {"a": {"share": 0.5}}), terms("static", {"a": {"share": "s"}})
    assert (steady.share_ppm, steady.share_series_ppm) == ((500_000, 0), None)
    assert (varying.share_ppm, varying.share_series_ppm.dtype) == ((100_000, 0), np.int64)
    assert terms("priority", {"b": {"priority": 2}}, shared_storage=STORAGE).priority == (0, 2, 0)
    assert settled_design(community_of({"a": [0]}, shared_storage=STORAGE)) == "p2p_storage"


def test_a_trade_that_rounds_up_leaves_the_rest_of_a_real_import_alone():
    community = community_of({"a": [0]}, market={"allocation": "scheduled"})
    plan = Plan.of("p2p", community.parties, 1, buy_kw=np.array([[0.0024]]), import_kw=np.array([[0.008]]))
    terms = price(community, plan).terms
    assert (terms.planned_pool_wh.tolist(), terms.planned_grid_wh.tolist()) == ([[1]], [[2]])


def spied(allocation, quote=0.2, reshapes=True):
    """A community under a rule that keeps what it is given, a plan, and the patch that puts that rule in."""
    seen = []

    def quotes(trading):
        seen.append(trading)
        return Quotes(np.full((2, 1), quote), np.full((2, 1), 0.1), "pairs")

    rule = Rule(quotes, reshape=(lambda trading: trading) if reshapes else None)
    community = community_of({"a": [0], "b": [0]}, market={"allocation": allocation, "pricing": "discount"})
    flows = {"import_kw": [[4], [0]], "buy_kw": [[8], [0]], "sell_kw": [[0], [8]]}
    plan = Plan.of("p2p", community.parties, 1, **{name: np.array(kw, dtype=float) for name, kw in flows.items()})
    return community, plan, seen, patch.dict(RULES, discount=rule)


def kwh_of(trading):
    return [values[:, 0].tolist() for values in (trading.net_kwh, trading.bought_kwh, trading.sold_kwh)]


def test_a_price_rule_is_given_the_plans_and_the_metered_kwh():
    community, plan, seen, rule = spied("proportional")
    with rule:
        priced = price(community, plan, "alone", Readings(table([5000], [3000]), table([0], [4000])))
    (trading,) = seen
    assert kwh_of(trading) == [[5, -1], [2.5, 1.5], [0, 4]] and trading.drawn_kwh[:, 0].tolist() == [5, 3]
    assert (trading.plan, trading.alone, priced.pairs, priced.terms.formula) == (plan, "alone", "pairs", "quoted")
    community, plan, seen, rule = spied("proportional")
    with rule:
        price(community, plan, None, Readings(table([5000], [3000]), table([0], [4000])), netted=True)
    assert seen[0].drawn_kwh[:, 0].tolist() == [5, 0]
    community, plan, _, rule = spied("proportional", quote=6e11)
    with rule, pytest.raises(InputError, match="trades worth above"):
        price(community, plan)


@pytest.mark.parametrize("allocation", ["scheduled", "planned-first", "proportional"])
def test_a_price_rule_may_reshape_only_a_plan_that_is_traded(allocation):
    community, plan, _, rule = spied(allocation)
    with rule:
        found = reshaped(community, plan)
    if allocation == "proportional":
        assert found is plan
    else:
        assert (found.community, found.plan, kwh_of(found)) == (community, plan, [[3, -2], [2, 0], [0, 2]])
    with spied(allocation, reshapes=False)[3]:
        assert reshaped(community, plan) is plan


def test_rounding_runs_along_time_whatever_the_other_axes():
    assert whole_wh(np.full((1, 2, 3), 400)).tolist() == [[[0, 1, 0]] * 2]
