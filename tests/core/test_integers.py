from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.settlement.clearing import Terms, clear
from peerwatt.settlement.integers import LEVEL_SIZE, PPM, apportion, split
from peerwatt.settlement.terms import to_wh
from peerwatt.settlement.transfers import guarantee

seeded = settings(derandomize=True, deadline=None, database=None)


@seeded
@given(st.integers(-(10**17), 10**17), st.lists(st.integers(0, 10**15), min_size=1, max_size=9).filter(any))
def test_a_split_sums_exactly_and_each_part_is_within_a_unit(total, weights):
    parts = split(total, np.array(weights)).tolist()
    assert sum(parts) == total
    assert all(abs(part - Fraction(total * w, sum(weights))) <= 1 for part, w in zip(parts, weights, strict=True))


@seeded
@given(
    st.integers(-20, 20) | st.integers(-(10**17), 10**17),
    st.lists(st.integers(0, 3) | st.integers(0, 10**15), min_size=1, max_size=9).filter(any),
)
def test_apportioning_sums_exactly_and_rounds_up_the_largest_remainders(total, weights):
    parts = apportion(total, np.array(weights)[:, None])[0][:, 0].tolist()
    errors = [part - Fraction(total * w, sum(weights)) for part, w in zip(parts, weights, strict=True)]
    assert sum(parts) == total
    assert max(map(abs, errors)) < 1
    # So no part that went down had a remainder larger, by over a sixteenth, than one that went up.
    assert max(errors) - min(errors) <= 1 + Fraction(1, 16)


def test_nothing_is_apportioned_where_there_is_no_weight():
    parts, cutoffs = apportion(np.array([5, 5]), np.array([[0, 1], [0, 0]]))
    assert (parts.tolist(), cutoffs.tolist()) == ([[0, 5], [0, 0]], [0, 0])


def test_equal_parties_get_the_odd_unit_about_equally_often():
    parts, _ = apportion(100, np.tile(np.arange(200, 3_200), (3, 1)))
    assert abs(parts.sum(axis=1) - 100_000).max() < 100


def test_a_cutoff_between_unlike_remainders_names_neither():
    assert apportion(1, np.array([[900], [100]]))[1].tolist() == [8 * LEVEL_SIZE]


def test_rounding_minute_readings_loses_no_energy():
    energy_wh = to_wh(np.array([0.5] * 60 + [0.0]), 1 / 60)
    assert (energy_wh.sum(), energy_wh[-1]) == (500, 0)


@seeded
@given(
    st.integers(0, 2**32),
    st.sampled_from(["scheduled", "proportional", "static"]),
    st.sampled_from(["quoted", "mid-market"]),
    st.sampled_from([0, 76_000, 900_000]),
    st.sampled_from([(3, 10), (5_000, 10**6), (10**9, 10**11)]),
)
def test_clearing_conserves_money_and_energy(seed, allocation, formula, loss_ppm, scale):
    rng, (most_wh, most_micro) = np.random.default_rng(seed), scale
    grid_wh, pool_wh, metered_wh = rng.integers(-most_wh, most_wh, (3, 4, 12))
    quotes_micro = rng.integers(-most_micro, most_micro, (2, 4, 12))
    terms = Terms(tuple("abcd"), allocation, formula, loss_ppm, (PPM // 4,) * 4, grid_wh, pool_wh, *quotes_micro)
    cleared = clear(terms, metered_wh)
    assert (cleared.paid_micro.sum(axis=0) == cleared.earned_micro.sum(axis=0)).all()
    assert ((cleared.bought_wh >= 0) & (cleared.bought_wh <= cleared.want_wh)).all()
    assert ((cleared.sold_wh >= 0) & (cleared.sold_wh <= cleared.offer_wh)).all()
    assert abs(cleared.sold_wh.sum(axis=0) * (1 - loss_ppm / PPM) - cleared.bought_wh.sum(axis=0)).max() <= 1
    assert not cleared.paid_micro[cleared.bought_wh == 0].any()
    assert not cleared.earned_micro[cleared.sold_wh == 0].any()


def test_the_guarantee_takes_from_gains_in_proportion():
    transfer, uncovered = guarantee({"a": 300, "b": 100, "c": -40, "d": 0})
    assert (transfer.amounts_micro, uncovered) == ({"a": -30, "b": -10, "c": 40}, 0)


def test_gains_too_small_for_the_guarantee_go_as_far_as_they_reach():
    transfer, uncovered = guarantee({"a": 40, "b": -60, "c": -20})
    assert (transfer.amounts_micro, uncovered) == ({"a": -40, "b": 30, "c": 10}, 40)
