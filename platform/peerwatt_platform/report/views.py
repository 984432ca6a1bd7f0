"""The ways in which the report shows a quantity over time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from markupsafe import Markup

from peerwatt.studies.study import Study
from peerwatt_platform.report import kit
from peerwatt_platform.report.kit.over_time import MAX_STEPS
from peerwatt_platform.report.words import period_text

_WEEK_DAYS = 7
_LEAST_DAYS_TO_AVERAGE = 3


def busiest_week(study: Study) -> slice | None:
    """Return the seven days with the most trade, if the whole span is too long to show hour by hour."""
    timeline = study.community.timeline
    if timeline.count * timeline.step_hours <= MAX_STEPS:
        return None
    days = list(timeline.days.values())
    daily_wh = np.add.reduceat(study.settlement.cleared.bought_wh.sum(axis=0), [day.start for day in days])
    first = int(np.convolve(daily_wh, np.ones(_WEEK_DAYS, dtype=np.int64), "valid").argmax())
    return slice(days[first].start, days[first + _WEEK_DAYS - 1].stop)


def over_time(study: Study, title: str, unit: str, height_px: int = 200, **groups: Sequence[kit.Series]) -> Markup:
    """Chart the whole span, and also its busiest week where the whole had to be averaged by day."""
    timeline = study.community.timeline
    whole = kit.time_chart(title, timeline, unit, height_px=height_px, **groups)
    if (week := busiest_week(study)) is None:
        return whole
    cut = {name: [replace(one, values=one.array[week]) for one in group] for name, group in groups.items()}
    title = f"The week with the most trade, {period_text(timeline.cut(week))}"
    return whole + kit.time_chart(title, timeline.cut(week), unit, height_px=height_px, **cut)


def average_day(study: Study, title: str, unit: str, **groups: Sequence[kit.Series]) -> str:
    """Chart the average day, or return "" if the run has fewer than three days."""
    timeline = study.community.timeline
    if len(timeline.days) < _LEAST_DAYS_TO_AVERAGE:
        return ""
    return kit.day_chart(title, timeline, unit, height_px=180, **groups)
