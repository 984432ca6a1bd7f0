"""A sweep's page: the Pareto front, a chart for each indicator, and the table."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from peerwatt import __version__
from peerwatt.arrays import Floats
from peerwatt.studies.sweep.figures import Figure
from peerwatt.studies.sweep.run import Row, Sweep
from peerwatt.studies.sweep.spec import Changes, toml_text
from peerwatt_platform.report import kit

_MAX_LINES = 8
_MAX_BARS = 24
_MAX_MAP_SIDE = 40
_MAX_NOTES = 50


def write_sweep_page(path: Path, sweep: Sweep) -> None:
    """Write a sweep as one HTML page."""
    sections = [
        kit.section("", *map(kit.note, sweep.notes)),
        _failures(sweep),
        _front(sweep),
        _charts(sweep),
        _table(sweep),
        _changes(sweep),
        _warnings(sweep),
    ]
    subtitle = kit.counted(len(sweep.rows), "scenario") + (
        f", of which {len(sweep.failed):,} failed" * bool(sweep.failed)
    )
    footer = f"Peerwatt {__version__}. {sweep.credit}"
    page = kit.page(sweep.name, sections, subtitle=subtitle, headline=_headline(sweep), footer=footer)
    path.write_text(page, encoding="utf-8")


def cells(sweep: Sweep, row: Row) -> list[str]:
    """Return a scenario's value on each axis and its shown figures, as text."""
    figures = (kit.number(row.values.get(figure.name), figure.decimals) for figure in sweep.shown)
    return [*map(toml_text, row.scenario.values.values()), *figures]


def _values(sweep: Sweep, figure: Figure) -> Floats:
    return np.array([row.values.get(figure.name) for row in sweep.rows], dtype=float)


def _varies(sweep: Sweep, figure: Figure) -> bool:
    known = (row.values.get(figure.name) for row in sweep.rows)
    return len({kit.number(value, figure.decimals) for value in known if value is not None}) > 1


def _amount(figure: Figure, value: float) -> str:
    return f"{kit.number(value, figure.decimals)}\N{NO-BREAK SPACE}{figure.unit}".rstrip()


def _headline(sweep: Sweep) -> str:
    for figure in sweep.shown:
        if _varies(sweep, figure):
            values = _values(sweep, figure)
            low, high = (
                f"{_amount(figure, values[at])} ({sweep.rows[at].scenario.name})"
                for at in (int(np.nanargmin(values)), int(np.nanargmax(values)))
            )
            return f"{figure.label}: from {low} to {high}."
    return ""


def _front(sweep: Sweep) -> kit.Section:
    front = [at for at, row in enumerate(sweep.rows) if row.on_front]
    if not front:
        return kit.section("")
    x, y = sweep.objectives
    names = [row.scenario.name for row in sweep.rows]
    aims = f"{x.label}: {x.better} is better. {y.label}: {y.better} is better."
    verdict = (
        f"“{names[front[0]]}” is best on both."
        if len(front) == 1
        else f"{len(front):,} scenarios are on the front: no other is as good on both and better on one."
    )
    xs, ys = _values(sweep, x), _values(sweep, y)
    chart = kit.scatter(y.label, xs, ys, x.heading, y.unit, labels=names, front=set(front))
    return kit.section("Pareto front", kit.paragraph(f"{aims} {verdict}"), chart)


def _charts(sweep: Sweep) -> kit.Section:
    varying = [figure for figure in sweep.shown if _varies(sweep, figure)]
    steady = [f"{f.label}, {_amount(f, np.nanmax(_values(sweep, f)))}" for f in sweep.shown if f not in varying]
    return kit.section(
        "Indicators",
        kit.columns(*(_chart(sweep, figure) for figure in varying)) if varying else "",
        kit.note(f"The same in every scenario: {'; '.join(steady)}.") if steady else "",
    )


def _split_by(sweep: Sweep, axis: str, values: Floats) -> dict[str, list[float]]:
    """Return the values along one axis, for each combination of the other axes."""
    lines = defaultdict(list)
    for row, value in zip(sweep.rows, values, strict=True):
        lines[row.scenario.name_without(axis)].append(value)
    return lines


def _chart(sweep: Sweep, figure: Figure) -> str:
    """Draw lines along a numeric axis, or else bars, a map or a histogram: the first that stays legible."""
    values, count = _values(sweep, figure), len(sweep.rows)
    steps = {
        axis: {toml_text(r.scenario.values[axis]): r.scenario.values[axis] for r in sweep.rows} for axis in sweep.axes
    }
    longest_first = sorted(sweep.axes, key=lambda axis: -len(steps[axis]))
    for axis in longest_first:
        xs = list(steps[axis].values())
        if len(xs) > 2 and all(type(x) in (int, float) for x in xs) and count <= _MAX_LINES * len(xs):
            order = np.argsort(xs)
            lines = [
                kit.Series(n or figure.label, np.array(v)[order]) for n, v in _split_by(sweep, axis, values).items()
            ]
            return kit.line_chart(figure.label, np.array(xs)[order], lines, axis, figure.unit)
    if count <= _MAX_BARS and (len(longest_first) == 1 or count <= _MAX_LINES):
        names = [row.scenario.name for row in sweep.rows]
        bars = [kit.Series(figure.label, values)]
        return kit.bars(figure.label, names, bars, figure.unit, form=lambda value: kit.number(value, figure.decimals))
    across = longest_first[0]
    rows = _split_by(sweep, across, values)
    others = [axis for axis in sweep.axes if axis != across]
    names_along = list(dict.fromkeys(row.scenario.name_without(*others) for row in sweep.rows))
    if len(rows) > 1 and max(len(rows), len(steps[across])) <= _MAX_MAP_SIDE:
        return kit.heat_map(figure.label, names_along, list(rows), np.array([*rows.values()]).T, figure.unit)
    return kit.histogram(figure.label, values, figure.heading, "scenarios")


def _table(sweep: Sweep) -> kit.Section:
    header = [*sweep.axes, *(figure.heading for figure in sweep.shown), *["On the front"] * bool(sweep.objectives)]
    rows = ([*cells(sweep, row), *["yes" * row.on_front] * bool(sweep.objectives)] for row in sweep.rows)
    more = kit.note("sweep.csv, beside this page, holds every indicator.")
    return kit.section("Scenarios", kit.table(header, rows, text_columns=len(sweep.axes)), more)


def _changes(sweep: Sweep) -> kit.Section:
    def steps(changes: Changes) -> str:
        found = [f"without {path}" for path in changes.remove]
        found += [f"{path} = {toml_text(value)}" for path, value in changes.set.items()]
        return "; ".join(found + [f"{path} × {factor:g}" for path, factor in changes.scale.items()])

    items = [f"All: {steps(sweep.spec)}"] if steps(sweep.spec) else []
    return _listed("What changes", items + [f"{one.name}: {steps(one) or 'no change'}" for one in sweep.spec.scenarios])


def _listed(title: str, items: Sequence[str]) -> kit.Section:
    more = [f"… and {len(items) - _MAX_NOTES:,} more"] * (len(items) > _MAX_NOTES)
    return kit.section(title, kit.bullets([*items[:_MAX_NOTES], *more]) if items else "")


def _failures(sweep: Sweep) -> kit.Section:
    return _listed("Failed", [f"{row.scenario.name}: {row.error}" for row in sweep.failed])


def _warnings(sweep: Sweep) -> kit.Section:
    names = defaultdict(list)
    for row in sweep.rows:
        for warning in row.warnings:
            names[warning].append(row.scenario.name)
    whose = {text: " and ".join(of) if len(of) < 3 else kit.counted(len(of), "scenario") for text, of in names.items()}
    return _listed("Notes", [f"{name}: {text}" for text, name in whose.items()])
