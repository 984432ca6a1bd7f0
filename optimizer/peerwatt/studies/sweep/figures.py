"""The columns of a sweep's table, and the Pareto front of two of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from peerwatt.errors import InputError, suggest
from peerwatt.studies.catalogue import INDICATORS
from peerwatt.studies.sweep.paths import look_up, split
from peerwatt.studies.sweep.spec import SweepSpec

SHOWN = ("cost", "saving_pct", "self_consumption_pct", "self_sufficiency_pct", "peak_reduction_pct", "npv")
_UNITS = {"pct": "%", "kw": "kW", "kwh": "kWh", "kg": "kg"}
_DIRECTIONS: dict[str, Literal["higher", "lower"]] = {"max": "higher", "min": "lower"}


@dataclass(frozen=True)
class Figure:
    """One column of a sweep's table: a number from result.json, and how to show it."""

    name: str
    path: str  # in result.json
    label: str
    unit: str = ""
    decimals: int = 2
    better: Literal["higher", "lower"] | None = None

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def value(self, result: dict[str, Any]) -> float | None:
        """Return the figure from a result. Raise `InputError` where the path leads to no number."""
        found = look_up(result, self.path)
        if not isinstance(found, int | float | None):
            keys = f"; it holds {', '.join(list(found)[:12])}" if isinstance(found, dict) else ""
            raise InputError(f"this is not a number{keys}")
        return None if found is None else float(found)


def figures_of(spec: SweepSpec, currency: str) -> dict[str, Figure]:
    """Return every indicator, and the sweep's own figures. The last key of such a figure's path gives its unit."""
    figures = {
        name: Figure(name, f"indicators.{name}", label, unit.format(currency=currency), decimals, better)
        for name, (label, unit, decimals, better) in INDICATORS.items()
    }
    for label, path in spec.figures.items():
        if label in INDICATORS:
            raise InputError(f"figures: '{label}' is an indicator's name; choose another")
        key = split(path)[-1]
        unit = _UNITS.get(key.rpartition("_")[2], "")
        like = figures[key] if key in INDICATORS else Figure("", "", "", unit, 1 if unit else 2)
        figures[label] = replace(like, name=label, path=path, label=label)
    return figures


def chosen(figures: dict[str, Figure], name: str, place: str) -> Figure:
    """Return the figure of this name. `place` names the sweep file's key in the error if there is none."""
    if name not in figures:
        raise InputError(f"{place}: there is no indicator '{name}'{suggest(name, figures)}")
    return figures[name]


def objective(figures: dict[str, Figure], text: str) -> Figure:
    """Return the figure that an objective names. `max:` or `min:` before the name says which way is better."""
    prefix, _, name = text.partition(":")
    if prefix in _DIRECTIONS:
        return replace(chosen(figures, name, "pareto"), better=_DIRECTIONS[prefix])
    if (figure := chosen(figures, text, "pareto")).better is None:
        raise InputError(f"pareto: say which way is better, as 'max:{text}' or 'min:{text}'")
    return figure


def pareto_front(points: Sequence[Sequence[float | None]], objectives: Sequence[Figure]) -> list[int]:
    """Return the points that no other matches on both objectives and beats on one. A point with a gap takes no part.

    Values count as they are shown, so that a solver's last digits decide nothing.
    """

    def rank(figure: Figure, value: float) -> float:
        return round(value if figure.better == "lower" else -value, figure.decimals)

    first, second = objectives
    ranked = sorted(
        (rank(first, x), rank(second, y), at) for at, (x, y) in enumerate(points) if x is not None and y is not None
    )
    front, best = [], (math.inf, math.inf)
    for x, y, at in ranked:
        if y < best[1] or (x, y) == best:
            front.append(at)
            best = x, y
    return sorted(front)
