"""What charts share: series, scales, the frame and the legend.

A plot's marks are placed in percent and its text in pixels, so it fills any width and its labels keep their size.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Literal, Self

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from peerwatt.arrays import Floats
from peerwatt_platform.report.kit.numbers import number

Colour = Literal["blue", "orange", "green", "purple", "sky", "red", "yellow", "grey", "ink"]
_COLOURS: tuple[Colour, ...] = ("blue", "orange", "green", "purple", "sky", "red", "ink", "grey")
# Paths are drawn on a square of this many whole units, which is then stretched.
UNITS = 2000


@dataclass(frozen=True, eq=False)
class Series:
    """Named values. NaN leaves a gap."""

    label: str
    values: ArrayLike
    colour: Colour | None = None
    dashed: bool = False
    # Over time: the values are levels at each interval's end, not means across it.
    level: bool = False

    @property
    def array(self) -> Floats:
        return np.asarray(self.values, dtype=float)


def coloured(series: Sequence[Series], others: Sequence[Series] = ()) -> list[Series]:
    """Give each series without a colour the next that neither these nor `others` have."""
    taken = {one.colour for one in (*series, *others)}
    free = cycle([colour for colour in _COLOURS if colour not in taken] or _COLOURS)
    return [one if one.colour else replace(one, colour=next(free)) for one in series]


@dataclass(frozen=True)
class Scale:
    """A range with a tick at each multiple of `step`."""

    low: float
    high: float
    step: float

    @classmethod
    def around(cls, arrays: Iterable[ArrayLike], *, zero: bool = True, steps: int = 5, least_step: float = 0) -> Self:
        """Return a scale with about `steps` round ticks that holds the arrays' values, and zero unless turned off."""
        values = np.concatenate([[0.0] * zero, *(np.ravel(np.asarray(array, dtype=float)) for array in arrays)])
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        if high - low <= 1e-9 * max(1, abs(high)):
            low, high = (low - abs(low) / 10, high + abs(high) / 10) if abs(high) > 1e-9 else (0, 1)
        rough = max((high - low) / steps, least_step)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * (1 - 1e-9))

        def outwards(value: float) -> float:
            steps = math.ceil(value / step - 1e-6)
            # A slight overshoot does not deserve a whole step. Histograms, which leave zero out, need whole ones.
            return step * (steps - 0.75 if zero and value / step < steps - 0.75 else steps)

        return cls(-outwards(-low), outwards(high), step)

    def share(self, values: ArrayLike) -> Floats:
        """Map values to 0 at the low end and 1 at the high end."""
        shares = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return np.where(np.isfinite(shares), shares, np.nan)

    def ticks(self) -> list[tuple[float, str]]:
        """Return each round number's share of the range, and its label."""
        steps = range(math.ceil(self.low / self.step - 1e-3), math.floor(self.high / self.step + 1e-3) + 1)
        return [(float(self.share(at * self.step)), self.label(at * self.step)) for at in steps]

    def label(self, value: float) -> str:
        """Format a tick's value, with k or M on a large scale."""
        largest = max(-self.low, self.high)
        size, suffix = (1e6, "M") if largest >= 1e6 else (1e3, "k") if largest >= 1e4 else (1, "")
        decimals = max(0, -math.floor(math.log10(self.step / size) + 1e-9))
        return number(value / size, decimals) + suffix if abs(value) > self.step / 1000 else "0"


def span_text(series: Series, unit: str = "") -> str:
    """Describe a series' range in words, for those who cannot see its chart."""
    known = series.array[np.isfinite(series.array)]
    if not len(known):
        return f"{series.label}: no values"
    return f"{series.label}: from {number(known.min())} to {number(known.max())} {unit}".rstrip()


def stretched(paths: str) -> str:
    """Wrap paths that are drawn in `UNITS`, so that they fill the plot."""
    return f'<svg viewBox="0 0 {UNITS} {UNITS}" preserveAspectRatio="none" width="100%" height="100%">{paths}</svg>'


def line_class(series: Series) -> str:
    """Return the CSS classes of a series' line."""
    return f"pw-line pw-{series.colour}{' pw-dashed' * series.dashed}"


def plot(
    marks: str, y: Scale, x_ticks: Sequence[tuple[float, str]], description: str, height_px: int, x_label: str = ""
) -> Markup:
    """Draw grid lines and labels around `marks`, which is SVG. A narrow screen drops every second x label."""
    parts = []
    for share, label in y.ticks():
        at = f"{1 - share:.2%}"
        parts.append(f'<line class="pw-rule" x2="100%" y1="{at}" y2="{at}"/>')
        parts.append(f'<text x="-7" y="{at}" dy="4" text-anchor="end">{label}</text>')
    for index, (share, label) in enumerate(x_ticks):
        at, minor = f"{share:.2%}", ' class="pw-minor"' * (index % 2 == 1 and len(x_ticks) > 5)
        parts.append(f'<line class="pw-rule" x1="{at}" x2="{at}" y2="102%"/>')
        parts.append(f'<text{minor} x="{at}" y="100%" dy="19" text-anchor="middle">{escape(label)}</text>')
    parts.append(marks)
    if y.low <= 0 <= y.high:
        at = f"{1 - y.share(0):.2%}"
        parts.append(f'<line class="pw-zero" x2="100%" y1="{at}" y2="{at}"/>')
    return Markup('<div class="pw-plot"><svg role="img" aria-label="{}" height="{}">{}</svg></div>{}').format(
        description,
        height_px,
        Markup("".join(parts)),
        x_label and Markup('<div class="pw-axis">{}</div>').format(x_label),
    )


def swatch(colour: Colour | None) -> Markup:
    """Return a square of colour, to stand before the name of what has that colour."""
    square = '<rect width="11" height="11" rx="2"/>'
    return Markup(f'<svg class="pw-key pw-{colour}" width="11" height="11" aria-hidden="true">{square}</svg>')


def legend(filled: Sequence[Series], lines: Sequence[Series] = ()) -> Markup:
    """Return a chart's legend: swatches for the filled series, and strokes for the lines."""
    stroke = Markup(
        '<svg class="pw-key" width="18" height="11" aria-hidden="true"><path class="{}" d="M0 6H18"/></svg>'
    )
    keys = [swatch(one.colour) + one.label for one in filled] + [stroke.format(line_class(o)) + o.label for o in lines]
    return Markup('<ul class="pw-legend">{}</ul>').format(Markup().join(map(Markup("<li>{}</li>").format, keys)))


def figure(title: str, unit: str, *parts: str) -> Markup:
    """Wrap a chart's parts in a figure, with the title and unit as its caption."""
    remark = unit and Markup(" <span>({})</span>").format(unit)
    return Markup('<figure class="pw-chart"><figcaption>{}{}</figcaption>{}</figure>').format(
        title, remark, Markup().join(parts)
    )
