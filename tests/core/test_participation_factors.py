"""Members that take part with a fraction of their readings are no discrepancy in the official allocation."""

from datetime import date

import numpy as np
import pytest

from peerwatt.settlement.clearing import Readings
from peerwatt.settlement.notes import official_notes
from peerwatt.timeline import Timeline

DAY = Timeline.of_days(date(2025, 6, 2), 1, 15, "Europe/Vienna")
PARTIES = ("flat", "roof", "school", "shop")


def allocated(drawn_factors, fed_factors, peak_wh):
    """Share the fractions in proportion, as a network operator does."""
    sun = np.sin(np.linspace(-1.5, 4.6, DAY.count)).clip(0)
    drawn_wh = np.random.default_rng(0).integers(20, 400, (4, DAY.count))
    drawn_wh[1, sun > 0.3] = 0
    fed_wh = np.rint(np.outer([0, 1, 0.4, 0], peak_wh * sun)).astype(int)
    want, offer = drawn_wh * np.c_[drawn_factors], fed_wh * np.c_[fed_factors]
    shared = np.minimum(want.sum(axis=0), offer.sum(axis=0))
    sides = (np.rint(side * shared / np.maximum(side.sum(axis=0), 1e-9)).astype(int) for side in (want, offer))
    return Readings(drawn_wh, fed_wh, *sides)


@pytest.mark.parametrize("peak_wh", [100, 2000])
@pytest.mark.parametrize(
    ("drawn", "fed"), [([1] * 4, [0.5] * 4), ([1] * 4, [1, 0.5, 1, 1]), ([0.5, 1, 1, 0.3], [1, 1, 0.8, 1])]
)
def test_participation_factors_give_no_note(drawn, fed, peak_wh):
    assert official_notes(PARTIES, DAY, allocated(drawn, fed, peak_wh)) == []


def test_a_wrong_interval_and_a_member_that_is_left_out_still_do():
    readings = allocated([1] * 4, [0.5] * 4, 2000)
    readings.official_bought_wh[[0, 3], 30] += [-20, 20]
    assert "differs" in official_notes(PARTIES, DAY, readings)[0]
    assert "'flat' buy 0.000 kWh" in " ".join(official_notes(PARTIES, DAY, allocated([0, 1, 1, 1], [1] * 4, 2000)))
