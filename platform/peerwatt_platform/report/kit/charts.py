"""Charts without a time axis."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from peerwatt.arrays import Floats
from peerwatt_platform.report.kit.axes import (
    UNITS,
    Colour,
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
from peerwatt_platform.report.kit.numbers import number

_MAX_POINT_LABELS = 16
_MAP_LABEL_CHARS = 18
# From pale to dark, so that the order survives colour blindness and a grey printer.
_MAP_RGB = np.array([[232, 242, 248], [86, 180, 233], [0, 114, 178], [13, 51, 65]])


def _rect(start: float, end: float, low: float, high: float, colour: str | None, top_px: int, height_px: int) -> str:
    left, right = ((value - low) / (high - low or 1) for value in sorted((start, end)))
    if not right > left:
        return ""
    return f'<rect class="pw-{colour}" x="{left:.2%}" width="{right - left:.2%}" y="{top_px}" height="{height_px}"/>'


def _bar_svg(rects: str, low: float, high: float, height_px: int) -> Markup:
    at = f"{-low / (high - low or 1):.2%}"
    zero = f'<line x1="{at}" x2="{at}" y1="-3" y2="{height_px + 3}"/>' if low < 0 else ""
    return Markup(f'<svg class="pw-bar" height="{height_px}" aria-hidden="true">{rects}{zero}</svg>')


def bar_cell(values: Sequence[tuple[float, Colour | None]], low: float, high: float, thickness_px: int = 9) -> Markup:
    """Draw bars from zero, one under the other, on a scale from `low` to `high`, for a table's cell."""
    pitch_px = thickness_px + 2
    rects = (_rect(0, v, low, high, colour, row * pitch_px, thickness_px) for row, (v, colour) in enumerate(values))
    return _bar_svg("".join(rects), low, high, len(values) * pitch_px - 2)


def _stacked_cell(values: Sequence[tuple[float, Colour | None]], low: float, high: float) -> Markup:
    rects, reached = [], {True: 0.0, False: 0.0}
    for value, colour in values:
        rects.append(_rect(reached[value > 0], reached[value > 0] + value, low, high, colour, 0, 22))
        reached[value > 0] += value
    return _bar_svg("".join(rects), low, high, 22)


def bars(
    title: str,
    labels: Sequence[str],
    series: Sequence[Series],
    unit: str = "",
    *,
    stacked: bool = False,
    keyed: bool = True,
    form: Callable[[float], str] = number,
) -> Markup:
    """Draw horizontal bars, grouped or stacked for each label, with the values or the stack's sum beside them."""
    series = coloured(series)
    values = np.array([one.array for one in series]).reshape(len(series), len(labels))
    known = np.where(np.isfinite(values), values, 0)
    ends = np.array([known.clip(max=0).sum(axis=0), known.clip(min=0).sum(axis=0)]) if stacked else known
    low, high = float(ends.min(initial=0)), float(ends.max(initial=0))
    rows = []
    for at, label in enumerate(labels):
        parts = [(value, one.colour) for value, one in zip(known[:, at].tolist(), series, strict=True)]
        drawn = _stacked_cell(parts, low, high) if stacked else bar_cell(parts, low, high, 16)
        shown = [known[:, at].sum()] if stacked else values[:, at]
        text = Markup("<br>").join(form(float(value)) for value in shown)
        rows.append(Markup("<div>{}</div><div>{}</div><div>{}</div>").format(label, drawn, text))
    body = Markup('<div class="pw-bars">{}</div>').format(Markup().join(rows))
    return figure(title, unit, legend(series) if keyed and len(series) > 1 else "", body)


def histogram(title: str, values: ArrayLike, x_label: str, counted: str = "members", colour: Colour = "blue") -> Markup:
    """Chart how many of the values fall in each of some twenty round ranges."""
    known = np.ravel(np.asarray(values, dtype=float))
    known = known[np.isfinite(known)]
    x = Scale.around([known], zero=False, steps=8)
    ranges = round((x.high - x.low) / x.step)
    edges = np.linspace(x.low, x.high, 1 + ranges * (4 if f"{x.step:e}".startswith("2") else 5))
    counts, _ = np.histogram(known.clip(x.low, x.high), edges)
    y = Scale.around([counts], least_step=1)
    width = 1 / len(counts)
    marks = "".join(
        f'<rect class="pw-{colour}" x="{(at + 0.05) * width:.2%}" width="{0.9 * width:.2%}" '
        f'y="{1 - y.share(count):.2%}" height="{y.share(count):.2%}">'
        f"<title>{number(edges[at])} to {number(edges[at + 1])}: {count:,}</title></rect>"
        for at, count in enumerate(counts.tolist())
        if count
    )
    median = f"; the median is {number(float(np.median(known)))}" if len(known) else ""
    description = f"{title}. {span_text(Series(x_label, known))}{median}"
    return figure(title, counted, plot(marks, y, x.ticks(), description, 180, x_label))


def _polyline(series: Series, across: Floats, down: Floats) -> str:
    moves, drawing = [], False
    for x, y in zip(across, down, strict=True):
        if known := bool(np.isfinite(x + y)):
            moves.append(f"{'L' if drawing else 'M'}{x * UNITS:.0f} {y * UNITS:.0f}")
        drawing = known
    return stretched(f'<path class="{line_class(series)}" d="{"".join(moves)}"/>')


def _dot(across: float, down: float, colour: str | None, radius_px: float, remark: str) -> str:
    place = f'cx="{across:.2%}" cy="{down:.2%}" r="{radius_px}"'
    return f'<circle class="pw-{colour}" {place}><title>{escape(remark)}</title></circle>'


def line_chart(
    title: str, xs: ArrayLike, series: Sequence[Series], x_label: str, y_label: str, *, zero: bool = False
) -> Markup:
    """Plot each series against `xs`, joined in their order. `zero` keeps zero on the y axis."""
    series, x_values = coloured(series), np.asarray(xs, dtype=float)
    x, y = Scale.around([x_values], zero=False, steps=8), Scale.around([one.array for one in series], zero=zero)
    marks = []
    for one in series:
        across, down = x.share(x_values), 1 - y.share(one.array)
        marks.append(_polyline(one, across, down))
        for at in np.flatnonzero(np.isfinite(across + down)) if len(x_values) <= 40 else ():
            remark = f"{one.label} at {number(x_values[at])}: {number(one.array[at])}"
            marks.append(_dot(across[at], down[at], one.colour, 3.5, remark))
    description = f"{title}. " + ". ".join(map(span_text, [Series(x_label, x_values), *series]))
    drawn = plot("".join(marks), y, x.ticks(), description, 220, x_label)
    return figure(title, y_label, legend((), series) if len(series) > 1 else "", drawn)


def scatter(
    title: str,
    xs: ArrayLike,
    ys: ArrayLike,
    x_label: str,
    y_label: str,
    *,
    labels: Sequence[str] = (),
    front: Collection[int] = (),
    front_label: str = "Pareto front",
) -> Markup:
    """Plot points named by `labels`. Those whose index is in `front` stand out, and are joined by a line."""
    x_values, y_values = np.asarray(xs, dtype=float), np.asarray(ys, dtype=float)
    x, y = Scale.around([x_values], zero=False, steps=8), Scale.around([y_values], zero=False)
    across, down = x.share(x_values), 1 - y.share(y_values)
    best = sorted(front, key=lambda at: x_values[at])
    edge = Series(front_label, y_values[best], "red")
    marks = [_polyline(edge, across[best], down[best])]
    shown = sorted(np.flatnonzero(np.isfinite(across + down)).tolist(), key=lambda at: at in front)
    for at in shown:
        remark = f"{labels[at] + ': ' if labels else ''}{number(x_values[at])}, {number(y_values[at])}"
        colour, radius_px = ("red", 5.5) if at in front else ("blue", 4)
        marks.append(_dot(across[at], down[at], colour, radius_px, remark))
    if labels:
        wanted = shown[::-1] if len(shown) <= _MAX_POINT_LABELS else [at for at in shown if at in front]
        # Under the dots, which a label's halo would hide.
        marks[1:1] = _point_labels([(across[at], down[at], labels[at]) for at in wanted])
    description = f"{title}. {span_text(Series(x_label, x_values))}. {span_text(Series(y_label, y_values))}"
    drawn = plot("".join(marks), y, x.ticks(), description, 300, x_label)
    return figure(title, y_label, legend((), [edge]) if best else "", drawn)


def _point_labels(points: Sequence[tuple[float, float, str]]) -> list[str]:
    """Place names beside points, in order. One that would run into another is left to its tooltip."""
    texts: list[str] = []
    taken: list[tuple[float, float, float]] = []
    for across, down, label in points:
        name, leftwards = _shortened(label, 32), across > 0.7
        width = 0.012 * (len(name) + 1)
        left = across - width if leftwards else across
        if all(abs(down - row) > 0.045 or left > end or left + width < start for start, end, row in taken):
            taken.append((left, left + width, down))
            side = 'dx="-8" text-anchor="end"' if leftwards else 'dx="8"'
            place = f'x="{across:.2%}" y="{down:.2%}" dy="-5" {side}'
            texts.append(f'<text class="pw-point-label pw-minor" {place}>{escape(name)}</text>')
    return texts


def _shortened(label: str, chars: int) -> str:
    return label if len(label) <= chars else f"{label[: chars // 2 - 1]}…{label[-(chars // 2) :]}"


def _shade(share: float) -> str:
    stops = np.linspace(0, 1, len(_MAP_RGB))
    return "#" + "".join(f"{round(np.interp(share, stops, channel)):02x}" for channel in _MAP_RGB.T)


def heat_map(title: str, rows: Sequence[str], columns: Sequence[str], values: ArrayLike, unit: str = "") -> Markup:
    """Shade each cell, darker for more. NaN stays blank. It is legible up to about 40 × 40."""
    grid = np.asarray(values, dtype=float).reshape(len(rows), len(columns))
    known = grid[np.isfinite(grid)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
    # Where there is room, each cell shows its number.
    written = len(columns) <= 10
    width, height = (64, 30) if written else (max(15, min(30, 720 // len(columns))),) * 2
    row_names, column_names = ([_shortened(name, _MAP_LABEL_CHARS) for name in side] for side in (rows, columns))
    left, top = (12 + 7 * max(map(len, side), default=0) for side in (row_names, column_names))
    level = written and top <= width + 4
    top = 22 if level else top
    parts = [
        f'<text x="{left - 6}" y="{top + (row + 0.5) * height + 4:.0f}" text-anchor="end">{escape(name)}</text>'
        for row, name in enumerate(row_names)
    ]
    for column, name in enumerate(column_names):
        middle = left + (column + 0.5) * width
        turned = f'transform="translate({middle + 4:.0f} {top - 6}) rotate(-90)"'
        place = f'x="{middle:.0f}" y="{top - 6}" text-anchor="middle"' if level else turned
        parts.append(f"<text {place}>{escape(name)}</text>")
    across, down = width * len(columns), height * len(rows)
    parts.append(f'<rect x="{left}" y="{top}" width="{across - 1}" height="{down - 1}" fill="#fff" stroke="#dde3e7"/>')
    shades = [_shade(step / 20) for step in range(21)]
    for row, column in np.argwhere(np.isfinite(grid)).tolist():
        value, x, y = grid[row, column], left + column * width, top + row * height
        share = (value - low) / (high - low) if high > low else 0.5
        remark = escape(f"{rows[row]}, {columns[column]}: {number(value)} {unit}".rstrip())
        parts.append(
            f'<rect x="{x}" y="{y}" width="{width - 1}" height="{height - 1}" fill="{shades[round(20 * share)]}">'
            f"<title>{remark}</title></rect>"
        )
        if written:
            light = ' class="pw-on-dark"' * bool(share > 0.55)
            parts.append(f'<text{light} x="{x + width // 2}" y="{y + 19}" text-anchor="middle">{number(value)}</text>')
    ramp = "".join(f'<rect x="{5 * at}" width="5.5" height="11" fill="{shade}"/>' for at, shade in enumerate(shades))
    key = Markup(
        '<ul class="pw-legend"><li>{} '
        '<svg class="pw-key" width="105" height="11" aria-hidden="true">{}</svg>{}</li></ul>'
    )
    drawn = Markup(
        '<div class="pw-map" tabindex="0"><svg role="img" aria-label="{0}" width="{1}" height="{2}" '
        'viewBox="0 0 {1} {2}">{3}</svg></div>'
    ).format(span_text(Series(title, known), unit), left + across + 1, top + down + 1, Markup("".join(parts)))
    return figure(title, unit, key.format(number(low), Markup(ramp), number(high)) if high > low else "", drawn)
