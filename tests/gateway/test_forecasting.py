"""The gateway's own forecast, against "same day last week" on the shipped homes."""

import re
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from peerwatt.operation.forecasting import forecast
from peerwatt_platform.gateway.members.master_data import Calendar
from scripts.bench_gateway import forecast_errors

DOCS = Path(__file__).parents[2] / "docs/api.md"


def test_a_forecast_follows_the_clock_across_a_change_of_it():
    calendar, long_day = Calendar("Europe/Vienna", 60), date(2025, 10, 26)
    hours = np.tile(np.arange(24.0), (2, 1))
    stretched = forecast({date(2025, 10, 24): hours}, calendar.timeline(long_day))
    assert stretched[0].tolist() == pytest.approx([0, 1, 2, *range(2, 24)])
    assert forecast({long_day: stretched}, calendar.timeline(date(2025, 10, 28))) == pytest.approx(hours)


def test_it_beats_the_same_day_last_week_by_what_the_docs_say():
    for series, (ours_kw, last_week_kw) in forecast_errors().items():
        assert ours_kw < last_week_kw
        assert re.search(rf"\| {series} \| {ours_kw:.3f} \| {last_week_kw:.3f} \|", DOCS.read_text(encoding="utf-8"))
