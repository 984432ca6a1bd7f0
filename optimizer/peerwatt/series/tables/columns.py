"""A table's columns, by name and in Peerwatt's units."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.errors import InputError
from peerwatt.messages import at_key, message
from peerwatt.series.channel import MAX_VALUE, Channel, tidy
from peerwatt.series.quality import Qualities, all_measured
from peerwatt.series.shapes import without_totals
from peerwatt.series.source import fold, quoted, words
from peerwatt.series.tables.axis import Axis
from peerwatt.series.tables.numbers import is_number
from peerwatt.series.tables.sheet import Sheet
from peerwatt.series.units import (
    KW,
    PriceUnit,
    Quantity,
    currency_in,
    is_unit,
    price_unit_in,
    quantity_in,
    without_unit,
)

_UNIT_IN_TITLE = r"(?:\bin |\ben |units?\W+|einheit\W+|unite\W+|[(\[])([km]?wh?)(?![a-z/])"

_WITH_UNIT = re.compile(r"\s*([-+−]?[\d.,'’ \xa0]*\d)\s*([^\d\s.,]\D{0,15})")
# A sentence without a digit, or a logger's word for a value that it lacks.
_NO_VALUE = re.compile(r"(?i)[^\W\d]+(?:[ ,][^\W\d]+)+\.?|unavailable|unknown|undefined|missing|fehlt")


class Columns:
    """A sheet's value columns: finds them by name, and reads their numbers and units."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.source = sheet, sheet.source
        timed = set(sheet.time_columns)
        self.indices = [index for index, name in enumerate(sheet.names) if name and index not in timed]
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._cell_units: dict[int, str] = {}
        for index in self.indices:
            self._exact[sheet.names[index]].append(index)

    @cached_property
    def _loose(self) -> list[dict[str, list[int]]]:
        spellings: list[dict[str, list[int]]] = [defaultdict(list), defaultdict(list)]
        for index in self.indices:
            spellings[0][words(self.sheet.names[index])].append(index)
            spellings[1][words(without_unit(self.sheet.names[index]))].append(index)
        return spellings

    def matching(self, name: str, *, exact: bool) -> list[int]:
        """Return the columns of that name; failing that, those that differ in case, punctuation or unit."""
        if exact or name in self._exact:
            return self._exact.get(name, [])
        return self._loose[0].get(words(name) or name) or self._loose[1].get(words(without_unit(name)) or name, [])

    def index(self, name: str) -> int:
        """Return the index of the column that a name matches. Refuse a name that matches two."""
        found = self.matching(name, exact=False)
        if len(found) > 1:
            one, other = (f"{index + 1} ({quoted(self.sheet.names[index])})" for index in found[:2])
            raise self.source.error(message("file.fits_two_columns", name=name, one=one, other=other))
        return found[0]

    def _labels(self, index: int) -> list[str]:
        in_cells = self._unit_in_cells(index)
        return [*[in_cells] * bool(in_cells), *self.sheet.header.units[index : index + 1], self.sheet.names[index]]

    def label(self, index: int) -> str:
        """Return all that describes a column: its heading, and its unit."""
        return " ".join(reversed(self._labels(index)))

    def unique_name(self, index: int) -> str:
        """Return the heading, with the column's number added if another column has the same."""
        name = self.sheet.names[index]
        return name if len(self._exact[name]) == 1 else f"{name} #{index + 1}"

    def _unit_in_cells(self, index: int) -> str:
        if index not in self._cell_units:
            sample = self.sheet.cells(index, 200)
            found = map(_WITH_UNIT.fullmatch, sample) if "w" in "".join(sample).lower() else ()
            self._cell_units[index] = next((match[2] for match in found if match and is_unit(match[2])), "")
        return self._cell_units[index]

    def holds_numbers(self, index: int) -> bool:
        """Return whether it is a column of numbers, even if some are mistyped or none is given."""
        if self._unit_in_cells(index) or any(map(is_number, filter(None, self.sheet.cells(index, 20)))):
            return True
        distinct = self.sheet.categories(index)[0]
        if self.own_quantity(index) and (len(distinct) > 20 or not any(map(is_unit, distinct))):
            return any(re.search(r"\d", cell) for cell in distinct)
        return any(map(is_number, distinct[:2000]))

    def values(self, index: int) -> Floats:
        """Return a column's numbers, also where cells repeat the unit, or say in words that there is no value."""
        try:
            return self.sheet.numbers(index)
        except InputError:
            distinct, places = self.sheet.categories(index)
        own, cells, factors = self._unit_in_cells(index), [], []
        for cell in distinct:
            found, factor = _WITH_UNIT.fullmatch(cell), 1.0
            if found and own and is_unit(found[2]):
                usual, given = quantity_in(own), quantity_in(found[2])
                if usual and given and usual.is_energy == given.is_energy:
                    cell, factor = found[1], given.watts / usual.watts
                elif fold(found[2]) == fold(own):
                    cell = found[1]
            elif _NO_VALUE.fullmatch(cell.strip()):
                self.source.note(message("file.no_value", cell=quoted(cell)))
                cell = ""
            cells.append(cell)
            factors.append(factor)
        return self.sheet.numbers(index, [cells[place] for place in places.tolist()]) * np.array(factors)[places]

    def quantity(self, index: int, row_unit: str = "") -> Quantity | None:
        """Return the unit by the rows, the heading, the setting, the title or the format, in that order."""
        return quantity_in(row_unit) if row_unit else self.own_quantity(index) or self._unit_of_file

    def own_quantity(self, index: int) -> Quantity | None:
        """Return the unit that the column's own cells, unit row or heading state, if any."""
        name = self.sheet.names[index]
        for label in self._labels(index):
            if (unit := quantity_in(label)) and not (label is name and self._is_lettered(name)):
                return unit
        return None

    def _is_lettered(self, name: str) -> bool:
        """Return whether a final W names the column, as in `pv_e`, `pv_w`."""
        stem, last = name[:-1], name[-1:]
        siblings = "abcensv" if last == "w" else "ABCENS"
        lettered = self.source.settings.unit or any(stem + letter in self._exact for letter in siblings)
        return last in "wW" and not stem[-1:].isalpha() and bool(lettered)

    @cached_property
    def _unit_of_file(self) -> Quantity | None:
        if self.source.settings.unit:
            return quantity_in(self.source.settings.unit)
        cells = {fold(cell) for row in self.sheet.header.titles for cell in row}
        stated = {*re.findall(_UNIT_IN_TITLE, fold(self.sheet.title)), *(cells & {"w", "kw", "wh", "kwh", "mwh"})}
        if len(stated) > 1:
            cause = message("file.units_in_title", units=sorted(stated))
            raise self.source.question(cause, "unit", "; set `unit` for its columns")
        return quantity_in(stated.pop() if stated else self.sheet.layout.unit or "")

    def price_unit(self, index: int, row_unit: str = "") -> PriceUnit | None:
        """Return the price unit by the rows, the column, the setting, the title or the format, in that order."""
        stated = self.source.settings.price_unit
        if stated and not price_unit_in(stated):
            raise self.source.error(at_key("price_unit", message("file.bad_price_unit", unit=stated)))
        for label in (row_unit, *self._labels(index), stated or "", self.sheet.title):
            if unit := price_unit_in(label):
                return unit if unit.currency else replace(unit, currency=currency_in(row_unit))
        if unit := price_unit_in(self.sheet.layout.unit or ""):
            file_name = re.split(r"[/\\]", self.source.name)[-1]
            currency = next(filter(None, map(currency_in, (row_unit, *self._labels(index), file_name))), None)
            if not currency and unit.currency and not self.source.settings.currency:
                self.source.note(
                    message("file.currency_assumed", currency=unit.currency), "; `currency` overrules that"
                )
            return replace(unit, currency=currency or unit.currency)
        return None

    @cached_property
    def axis(self) -> Axis:
        return self.sheet.timing.axis(None, self.sheet.layout, self.source)

    @cached_property
    def _unflagged(self) -> Qualities:
        return all_measured(len(self.sheet.rows))

    def channel(self, index: int, values: Floats, unit: Quantity = KW, quality: Qualities | None = None) -> Channel:
        """Return a whole column as a series, for a table that has one row for each interval."""
        axis = self.axis
        values = unit.to_kw(values, axis.starts_s, axis.ends_s)
        quality = self._unflagged if quality is None else quality
        raw = Channel(axis.starts_s, axis.ends_s, values, quality, rows_span_s=axis.span_s)
        if axis.is_orderly and abs(values).max() < MAX_VALUE:
            return raw
        return self.checked(raw, axis, index, self.sheet.lines)

    def checked(self, raw: Channel, axis: Axis, index: int, lines: Ints) -> Channel:
        """Refuse values in the hour that clocks skip, drop rows that sum others, and `tidy` the rest."""
        if axis.skipped.any():
            if len(filled := np.flatnonzero(axis.skipped & (abs(raw.values) > 0))):
                cause = message("file.skipped_time", zone=self.sheet.timing.zone)
                advice = '; if the file keeps another clock, set `timezone`, say to "UTC+1"'
                raise self.source.question(cause, "timezone", advice, lines[filled[0]])
            raw = replace(raw, values=np.where(axis.skipped, np.nan, raw.values))
        if not axis.is_orderly and (finer := without_totals(raw)):
            self.source.note(message("file.spanning_rows"))
            raw = finer
        return tidy(raw, self.source, message("file.column", name=quoted(self.sheet.names[index])), lines)
