"""The energy-community report of Austria's EDA: many metering points side by side, each with a column of flags.

Since April 2024 a point can be in several communities, and takes part in each with a percentage of its readings, the
Teilnahmefaktor. The report then adds that part of its generation, and what is left of it, the Restüberschuss.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.messages import message
from peerwatt.series.channel import Channel
from peerwatt.series.file_format import FileFormat
from peerwatt.series.quality import AUSTRIAN_FLAGS, qualities_of
from peerwatt.series.reading import Flow, Holder, Measure, Reading
from peerwatt.series.source import Source, days_s, fold, quoted, words
from peerwatt.series.tables.columns import Columns
from peerwatt.series.tables.grid import Grid, categories
from peerwatt.series.tables.header import Header
from peerwatt.series.tables.layout import Layout
from peerwatt.series.tables.sheet import Sheet
from peerwatt.series.tables.stamps import NONE, kind_of, parse_stamps
from peerwatt.series.units import KWH, quantity_in
from peerwatt.series.uses import ColumnUse

_VIENNA = "Europe/Vienna"
_LAYOUT = Layout("eda", timezone=_VIENNA)
_CODES = {
    "consumption": r"gesamtverbrauch lt\.? messung",
    "covered": r"eigendeckung gemeinschaftliche",
    "generation": r"gesamte gemeinschaftliche erzeugung",
    "taking part": r"erzeugung lt\.? messung entsprechend dem teilnahmefaktor",
    "surplus": r"gesamt-?/uberschusserzeugung",
    "rest": r"restuberschuss",
}
_REGISTERS: dict[Measure, str] = {
    "import": "Gesamtverbrauch lt. Messung",
    "export": "Gesamte gemeinschaftliche Erzeugung",
    "bought": "Eigendeckung gemeinschaftliche Erzeugung",
    "sold": "Erzeugung - Überschuss",
}
_HEAD_ROWS, _HEAD_COLUMNS = 40, 5


def read_eda(grid: Grid, source: Source) -> Reading | None:
    """Read the report, or return None if the cells are something else."""
    # The labels and times stand in the first column, unless the table has been moved.
    for place, column in enumerate(grid.columns[:_HEAD_COLUMNS]):
        keys = [words(label).replace(" ", "") for (label,) in Grid([column], grid.height).rows(_HEAD_ROWS)]
        if "meteringpointid" in keys and "metercode" in keys:
            moved = [column, *grid.columns[:place], *grid.columns[place + 1 :]]
            return _report(replace(grid, columns=moved), keys, source)
    return None


def _report(grid: Grid, keys: list[str], source: Source) -> Reading:
    rows = list(grid.rows(_HEAD_ROWS))
    head = dict(zip(keys, rows, strict=True))
    points, codes = [point.strip() for point in head["meteringpointid"]], head["metercode"]
    first = next((index for index, row in enumerate(rows) if kind_of(row[0]) == "date"), grid.height)
    columns = Columns(Sheet(grid, Header(_LAYOUT, ["time", *codes[1:]], first), source))
    places: dict[str, list[dict[str, int]]] = defaultdict(list)
    for index, (point, meaning) in enumerate(zip(points, _meanings(head, source), strict=True)):
        if meaning and fold(point) != "total":
            # A point that left and came back has a set of columns for each time.
            if not places[point] or meaning in places[point][-1]:
                places[point].append({})
            places[point][-1][meaning] = index
    flows: list[Flow] = []
    holders = {}
    for point, sets in places.items():
        holders[point] = _holder(head, [min(own.values()) for own in sets], columns)
        for own in sets:
            flows += _Point(columns, points, own, holders[point]).flows(point)
    silent = set(points[1:]) - {flow.point for flow in flows if len(flow.channel)} - {"", "MM", "TOTAL"}
    if silent:
        source.note(message("file.no_readings_for", points=sorted(silent)))
    unread = [code for code in codes[1:] if code and not any(re.match(own, fold(code)) for own in _CODES.values())]
    uses = [ColumnUse(code, "ignore", "not-in-format") for code in dict.fromkeys(unread)]
    return Reading(source, _LAYOUT.name, "meter", _VIENNA, flows, holders=holders, found_uses=uses)


def _meanings(head: dict[str, tuple[str, ...]], source: Source) -> list[str | None]:
    """Return what each column holds. The row of directions overrules a meter code that contradicts it."""
    points, codes = [point.strip() for point in head["meteringpointid"]], head["metercode"]
    found = [next((name for name, pattern in _CODES.items() if re.match(pattern, fold(code))), None) for code in codes]
    coded = set(zip(points, found, strict=True))
    for index, cell in enumerate(head.get("energydirection", ())):
        direction, meaning, point = fold(cell), found[index], points[index]
        is_drawn = meaning in ("consumption", "covered")
        if meaning and fold(point) != "total" and direction == ("generation" if is_drawn else "consumption"):
            is_reading = meaning in ("consumption", "generation") and (point, direction) not in coded
            found[index] = direction if is_reading else None
            said = {"name": quoted(codes[index]), "point": point, "direction": cell.strip()}
            source.note(message("file.row_overrules" if is_reading else "file.row_contradicts", **said))
    return found


def _holder(head: dict[str, tuple[str, ...]], indices: list[int], columns: Columns) -> Holder:
    """Its days are kept only where they are fewer than the report's."""

    def days(key: str) -> list[date]:
        found = parse_stamps([head[key][index] for index in indices], None, "dmy").day if key in head else np.array([])
        return [date(1970, 1, 1) + timedelta(days=day) for day in found.tolist() if day != NONE]

    first, last = min(days("meteringpointactivestart"), default=None), max(days("meteringpointactiveend"), default=None)
    (opens_s, closes_s), span_s = days_s(first, last, _VIENNA), columns.axis.span_s
    name = " ".join(head["name"][indices[0]].split()) if "name" in head else ""
    return Holder(name, first if opens_s > span_s[0] else None, last if closes_s < span_s[1] else None)


class _Point:
    """One metering point's columns."""

    def __init__(self, columns: Columns, points: Sequence[str], places: dict[str, int], holder: Holder) -> None:
        self.columns, self.points, self.places = columns, points, places
        opens_s, closes_s = days_s(holder.first_day, holder.last_day, _VIENNA)
        self.absent: Bools = (columns.axis.starts_s < opens_s) | (columns.axis.starts_s >= closes_s)

    def _kw(self, *meanings: str) -> Floats:
        """In each interval, the first of these columns that has a value."""
        sheet, axis = self.columns.sheet, self.columns.axis
        power_kw = np.full(len(sheet.rows), np.nan)
        for index in (self.places[meaning] for meaning in meanings if meaning in self.places):
            own_kw = (quantity_in(sheet.names[index]) or KWH).to_kw(sheet.numbers(index), axis.starts_s, axis.ends_s)
            power_kw = np.where(np.isnan(power_kw), own_kw, power_kw)
        return power_kw

    def _flags(self, meaning: str) -> tuple[list[str], Ints]:
        sheet, beside = self.columns.sheet, self.places[meaning] + 1
        is_flagged = self.points[beside : beside + 1] == ["MM"]
        return categories(sheet.cells(beside) if is_flagged else [""] * len(sheet.rows))

    def _channel(self, power_kw: Floats, meanings: list[str]) -> Channel:
        """A value is as good as the worst of the columns that it is worked out from."""
        axis, flagged = self.columns.axis, [self._flags(meaning) for meaning in meanings]
        quality = np.maximum.reduce([qualities_of(flags, AUSTRIAN_FLAGS)[places] for flags, places in flagged])
        flags, places = flagged[0]
        counted = {flag: count for flag, count in zip(flags, np.bincount(places).tolist(), strict=True) if flag}
        raw = Channel(axis.starts_s, axis.ends_s, power_kw, quality, counted)
        if not np.isnan(power_kw).all():
            raw = replace(raw, values=np.where(self.absent & np.isnan(power_kw), 0, power_kw))
        return self.columns.checked(raw, axis, self.places[meanings[0]], self.columns.sheet.lines)

    def flows(self, point: str) -> Iterator[Flow]:
        sold_kw = np.maximum(self._kw("taking part", "generation") - self._kw("rest", "surplus"), 0)
        measures: dict[Measure, tuple[Floats, list[str]]] = {
            "import": (self._kw("consumption"), ["consumption"]),
            "export": (self._kw("generation", "taking part"), ["generation"]),
            "bought": (self._kw("covered"), ["covered"]),
            "sold": (sold_kw, ["generation", "taking part", "rest", "surplus"]),
        }
        for measure, (power_kw, meanings) in measures.items():
            if meanings[0] in self.places:
                channel = self._channel(power_kw, [meaning for meaning in meanings if meaning in self.places])
                yield Flow(point, measure, channel, _REGISTERS[measure])


FORMAT = FileFormat("eda", read_grid=read_eda)
