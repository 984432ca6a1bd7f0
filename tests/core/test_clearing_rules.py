"""Each allocation rule and the margin, on values worked out by hand."""

import numpy as np
import pytest

from peerwatt.settlement.clearing import Readings, Terms, clear


def table(*rows):
    return np.array(rows, dtype=np.int64).reshape(len(rows), -1)


def terms_for(readings, allocation="proportional", formula="quoted", buy=200_000, sell=200_000, loss_ppm=0, **more):
    zero = np.zeros_like(Readings.of(readings).drawn_wh)
    parties = tuple("abcdef"[: len(zero)])
    planned = more.pop("planned_grid_wh", zero), more.pop("planned_pool_wh", zero)
    return Terms(parties, allocation, formula, loss_ppm, (0,) * len(zero), *planned, zero + buy, zero + sell, **more)


def test_a_two_way_meter_offers_and_wants_in_one_interval():
    readings = Readings(table(250, 1000), table(500, 0))
    cleared = clear(terms_for(readings, netting=False), readings)
    assert (cleared.bought_wh.T.tolist(), cleared.sold_wh.T.tolist()) == ([[100, 400]], [[500, 0]])
    assert (cleared.import_wh.T.tolist(), cleared.export_wh.T.tolist()) == ([[150, 600]], [[0, 0]])


def test_netting_cancels_import_against_export():
    readings = Readings(table(250, 1000), table(500, 0))
    cleared = clear(terms_for(readings, netting=True), readings)
    assert (cleared.bought_wh.T.tolist(), cleared.sold_wh.T.tolist()) == ([[0, 250]], [[250, 0]])
    assert (cleared.drawn_wh[0, 0], cleared.readings.drawn_wh[0, 0]) == (0, 250)


def test_a_planned_sale_is_borne_out_by_the_export_register_alone():
    readings = Readings(table(250, 1000), table(500, 0))
    terms = terms_for(readings, "scheduled", netting=False, planned_pool_wh=table(-400, 400))
    cleared = clear(terms, readings)
    assert cleared.sold_wh.T.tolist() == [[400, 0]]
    assert (cleared.import_wh.T.tolist(), cleared.export_wh.T.tolist()) == ([[250, 600]], [[100, 0]])


def test_the_community_bears_an_official_allocation_that_does_not_add_up():
    readings = Readings(table(900, 0), table(0, 900), table(700, 0), table(0, 750))
    cleared = clear(terms_for(readings, "official", "fixed", buy=110_000, sell=90_000), readings)
    assert (cleared.paid_micro.T.tolist(), cleared.earned_micro.T.tolist()) == ([[77_000, 0]], [[0, 67_500]])
    assert cleared.margin_micro.tolist() == [9_500]


def test_an_official_allocation_without_a_seller_is_still_priced_halfway():
    readings = Readings(
        table([900, 900], [0, 0]), table([0, 0], [900, 0]), table([700, 100], [0, 0]), table([0, 0], [750, 0])
    )
    cleared = clear(terms_for(readings, "official", "mid-market", buy=300_000, sell=60_000), readings)
    assert cleared.paid_micro[0].tolist() == [126_000, 18_000]
    assert cleared.margin_micro.tolist() == [-9_000, 18_000]


def test_the_official_rule_refuses_readings_without_an_allocation():
    with pytest.raises(ValueError, match="official allocation"):
        clear(terms_for(table(1, -1), "official"), table(1, -1))


def test_ranks_are_served_in_turn_and_the_unranked_last():
    net_wh = table([-20, -30, -5, -99], [11, 11, 11, 11], [10, 12, 1, 1], [20, 4, 1, 1], [1, 1, 1, 1], [4, 4, 4, 4])
    cleared = clear(terms_for(net_wh, "priority", priority=(0, 1, 2, 2, 7, 0)), net_wh)
    assert cleared.bought_wh.T.tolist() == [
        [0, 11, 3, 6, 0, 0],
        [0, 11, 12, 4, 1, 2],
        [0, 5, 0, 0, 0, 0],
        [0, 11, 1, 1, 1, 4],
    ]
    assert cleared.sold_wh[0].tolist() == [20, 30, 5, 18]


def test_planned_first_shares_what_the_plan_leaves():
    net_wh = table([-6000, -4000], [5000, 1000], [3000, 2000])
    terms = terms_for(net_wh, "planned-first", planned_pool_wh=table([-4000] * 2, [4000] * 2, [0] * 2))
    cleared = clear(terms, net_wh)
    assert cleared.bought_wh.tolist() == [[0, 0], [4500, 1000], [1500, 2000]]
    assert cleared.sold_wh[0].tolist() == [6000, 3000]


def test_a_share_can_change_from_one_interval_to_the_next():
    net_wh = table([-1000, -1000], [900, 900], [900, 900])
    terms = terms_for(net_wh, "static", share_series_ppm=table([0, 0], [250_000, 600_000], [750_000, 400_000]))
    assert clear(terms, net_wh).bought_wh.tolist() == [[0, 0], [250, 600], [750, 400]]
    assert clear(terms.cut(slice(1, 2)), net_wh[:, 1:]).bought_wh.tolist() == [[0], [600], [400]]


def test_at_fixed_prices_the_loss_comes_out_of_the_margin():
    net_wh = table(-1000, 2000)
    cleared = clear(terms_for(net_wh, formula="fixed", buy=110_000, sell=90_000, loss_ppm=100_000), net_wh)
    assert (cleared.paid_micro[1, 0], cleared.earned_micro[0, 0], cleared.margin_micro[0]) == (99_000, 90_000, 9_000)
