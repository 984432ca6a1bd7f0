"""Stacked areas and lines over time. A long span is averaged until it can be read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from markupsafe import Markup

from peerwatt.arrays import Floats, Ints
from peerwatt.timeline import Timeline
from peerwatt_platform.report.kit.axes import (
    UNITS,
    Scale,
    Series,
    coloured,
    figure,
    legend,
    line_class,
    plot,
    span_text,
    stretched,
)

MAX_STEPS = 400
_MAX_TICKS = 12
Ticks = list[tuple[float, str]]


def time_chart(
    title: str,
    timeline: Timeline,
    unit: str,
    *,
    stacked: Sequence[Series] = (),
    below: Sequence[Series] = (),
    lines: Sequence[Series] = (),
    height_px: int = 220,
) -> Markup:
    """Chart a value per interval: `stacked` up from zero, `below` down (give it positive), and `lines` on top."""
    firsts, averaged = _buckets(timeline)
    bucket = np.searchsorted(firsts, np.arange(timeline.count), side="right") - 1
    edges = np.append(firsts, timeline.count) / timeline.count
    groups = _prepared((stacked, below, lines), lambda values: _means(values, bucket, len(firsts)))
    return _chart(title, ", ".join(filter(None, [unit, averaged])), edges, _ticks(timeline), groups, height_px)


def day_chart(
    title: str,
    timeline: Timeline,
    unit: str,
    *,
    stacked: Sequence[Series] = (),
    below: Sequence[Series] = (),
    lines: Sequence[Series] = (),
    height_px: int = 220,
) -> Markup:
    """Chart the average day by the local clock. The arguments are those of `time_chart`."""
    step_minutes = next((step for step in (15, 30) if step % timeline.step_minutes == 0), 60)
    slots = 1440 // step_minutes
    slot = timeline.minute_of_day // step_minutes
    groups = _prepared((stacked, below, lines), lambda values: _means(values, slot, slots))
    ticks = [(hour / 24, f"{hour:02}:00") for hour in range(0, 25, 3)]
    return _chart(title, unit, np.linspace(0, 1, slots + 1), ticks, groups, height_px)


def _buckets(timeline: Timeline) -> tuple[Ints, str]:
    """Return the first interval of each step that is drawn, and a word on the averaging."""
    if timeline.count <= MAX_STEPS:
        return np.arange(timeline.count), ""
    for minutes in (5, 15, 30, 60):
        if timeline.count * timeline.step_minutes <= MAX_STEPS * minutes:
            firsts = np.unique(timeline.starts_s // (60 * minutes), return_index=True)[1]
            return firsts, "hourly means" if minutes == 60 else f"{minutes}-minute means"
    days = np.array([span.start for span in timeline.days.values()])
    if len(days) <= MAX_STEPS:
        return days, "daily means"
    if len(days) <= 7 * MAX_STEPS:
        return days[::7], "weekly means"
    return np.array([span.start for span in timeline.months.values()]), "monthly means"


def _means(values: Floats, bucket: Ints, count: int) -> Floats:
    known = np.isfinite(values)
    sums, counts = (np.bincount(bucket[known], weights, count) for weights in (values[known], None))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _prepared(groups: Sequence[Sequence[Series]], reduce: Callable[[Floats], Floats]) -> list[list[Series]]:
    every = iter(coloured([replace(one, values=reduce(one.array)) for group in groups for one in group]))
    return [[next(every) for _ in group] for group in groups]


def _ticks(timeline: Timeline) -> Ticks:
    days = timeline.days
    minutes = timeline.count * timeline.step_minutes
    if minutes <= 50 * 60:
        every = next(m for m in (5, 15, 30, 60, 120, 180, 360) if minutes / m < _MAX_TICKS - 2)
        clocks = [(at, timeline.local(at)) for at in range(timeline.count + 1)]
        marked = [(at, t) for at, t in clocks if (60 * t.hour + t.minute) % every == 0] or [clocks[0], clocks[-1]]
        named = len(days) > 1
        labels = [(at, _day_label(t) if named and t.hour == t.minute == 0 else f"{t:%H:%M}") for at, t in marked]
    elif len(days) <= 7 * _MAX_TICKS:
        every = next(step for step in (1, 2, 3, 7) if len(days) / step <= _MAX_TICKS)
        whole = [(day, span) for day, span in days.items() if span.start or not timeline.minute_of_day[0]]
        labels = [(span.start, _day_label(day, weekday=len(days) <= 8)) for day, span in whole[::every]]
    else:
        months = [(first, span) for first, span in timeline.months.items() if first in days]
        every = -(-len(months) // _MAX_TICKS)
        form = "%b" if every == 1 else "%b %y"
        labels = [(span.start, first.strftime(form)) for first, span in months[::every]]
    return [(at / timeline.count, label) for at, label in labels]


def _day_label(day: date, weekday: bool = False) -> str:
    return f"{day:%a} {day.day}" if weekday else f"{day.day} {day:%b}"


def _chart(title: str, unit: str, edges: Floats, ticks: Ticks, groups: list[list[Series]], height_px: int) -> Markup:
    stacked, below, lines = groups
    up, down = (sign * np.nan_to_num([s.array for s in g]).cumsum(axis=0) for sign, g in ((1, stacked), (-1, below)))
    y = Scale.around([up, down, *(one.array for one in lines)], steps=max(3, height_px // 36))
    x = np.rint(edges * UNITS).astype(int).tolist()

    def heights(values: Floats) -> Floats:
        return np.rint((1 - y.share(values)) * UNITS)

    floor = int(heights(np.zeros(1))[0])
    # Each area reaches down to zero, and the next covers it: no seam shows between them.
    areas = [
        f'<path class="pw-{one.colour}" d="M0 {floor}V{_steps(x, heights(top)).split(" ", 1)[1]}V{floor}Z"/>'
        for group, tops in ((stacked, up), (below, down))
        for one, top in zip(group[::-1], tops[::-1], strict=True)
    ]
    strokes = [
        f'<path class="{line_class(one)}" d="{(_slopes if one.level else _steps)(x, heights(one.array))}"/>'
        for one in lines
    ]
    description = f"{title}, in {unit}. " + ". ".join(span_text(one) for group in groups for one in group)
    drawn = plot(stretched("".join(areas + strokes)), y, ticks, description, height_px)
    return figure(title, unit, legend([*stacked, *below], lines), drawn)


def _steps(x: list[int], y: Floats) -> str:
    """Return a path that holds each height from its edge to the next."""
    moves: list[str] = []
    before = math.nan
    for at, height in enumerate(y.tolist()):
        if height == before:
            moves[-1] = f"H{x[at + 1]}"
        elif not math.isnan(height):
            moves += [f"M{x[at]} {height:.0f}" if math.isnan(before) else f"V{height:.0f}", f"H{x[at + 1]}"]
        before = height
    return "".join(moves)


def _slopes(x: list[int], y: Floats) -> str:
    """Return a path through each height at its step's end."""
    moves, drawing = [], False
    for end, height in zip(x[1:], y.tolist(), strict=True):
        if known := not math.isnan(height):
            moves.append(f"{'L' if drawing else 'M'}{end} {height:.0f}")
        drawing = known
    return "".join(moves)
