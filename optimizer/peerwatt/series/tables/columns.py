"""A table's columns, by name and in Peerwatt's units."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.series.channel import MAX_VALUE, Channel, tidy
from peerwatt.series.source import fold, quoted, words
from peerwatt.series.tables.axis import Axis
from peerwatt.series.tables.sheet import Sheet
from peerwatt.series.units import KW, PriceUnit, Quantity, currency_in, price_unit_in, quantity_in, without_unit

_UNIT_IN_TITLE = r"(?:\bin |\ben |units?\W+|einheit\W+|unite\W+|[(\[])([km]?wh?)(?![a-z/])"


class Columns:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.source = sheet, sheet.source
        timed = set(sheet.time_columns)
        self.indices = [index for index, name in enumerate(sheet.names) if name and index not in timed]
        self._exact: dict[str, list[int]] = defaultdict(list)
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
        """The columns of that name; failing that, those that differ in case, punctuation or unit."""
        if exact or name in self._exact:
            return self._exact.get(name, [])
        return self._loose[0].get(words(name) or name) or self._loose[1].get(words(without_unit(name)) or name, [])

    def index(self, name: str) -> int:
        found = self.matching(name, exact=False)
        if len(found) > 1:
            places = " and ".join(f"{index + 1} ({quoted(self.sheet.names[index])})" for index in found[:2])
            raise self.source.error(f"'{name}' fits both columns {places}; rename one")
        return found[0]

    def _labels(self, index: int) -> list[str]:
        return [*self.sheet.header.units[index : index + 1], self.sheet.names[index]]

    def quantity(self, index: int, row_unit: str = "") -> Quantity | None:
        """The unit by the rows, the heading, the setting, the title or the format, in that order."""
        name = self.sheet.names[index]
        if row_unit:
            return quantity_in(row_unit)
        if self.sheet.header.units or "w" in name or "W" in name:
            for label in self._labels(index):
                if (unit := quantity_in(label)) and not (label is name and self._is_lettered(name)):
                    return unit
        return self._unit_of_file

    def _is_lettered(self, name: str) -> bool:
        """Whether a final W names the column, as in `pv_e`, `pv_w`."""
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
            raise self.source.error(f"its title names {' and '.join(sorted(stated))}; set `unit` for its columns")
        return quantity_in(stated.pop() if stated else self.sheet.layout.unit or "")

    def price_unit(self, index: int, row_unit: str = "") -> PriceUnit | None:
        stated = self.source.settings.price_unit
        if stated and not price_unit_in(stated):
            raise self.source.error(f'price_unit: \'{stated}\' is no unit such as "EUR/MWh" or "ct/kWh"')
        for label in (row_unit, *self._labels(index), stated or "", self.sheet.title):
            if unit := price_unit_in(label):
                return unit if unit.currency else replace(unit, currency=currency_in(row_unit))
        if unit := price_unit_in(self.sheet.layout.unit or ""):
            file_name = re.split(r"[/\\]", self.source.name)[-1]
            currency = next(filter(None, map(currency_in, (row_unit, *self._labels(index), file_name))), None)
            if not currency and unit.currency and not self.source.settings.currency:
                self.source.note(f"it names no currency, so {unit.currency} is assumed; `currency` overrules that")
            return replace(unit, currency=currency or unit.currency)
        return None

    @cached_property
    def axis(self) -> Axis:
        return self.sheet.timing.axis(None, self.sheet.layout, self.source)

    @cached_property
    def _unflagged(self) -> np.ndarray:
        return np.zeros(len(self.sheet.rows), dtype=bool)

    def channel(self, index: int, values: Floats, unit: Quantity = KW) -> Channel:
        """A whole column of a table that has one row for each interval."""
        axis = self.axis
        values = unit.to_kw(values, axis.starts_s, axis.ends_s)
        raw = Channel(axis.starts_s, axis.ends_s, values, self._unflagged, rows_span_s=axis.span_s)
        if axis.is_orderly and abs(values).max() < MAX_VALUE:
            return raw
        return self.checked(raw, axis, index, self.sheet.lines)

    def checked(self, raw: Channel, axis: Axis, index: int, lines: Ints) -> Channel:
        if axis.skipped.any():
            if len(filled := np.flatnonzero(axis.skipped & (abs(raw.values) > 0))):
                zone = self.sheet.timing.zone
                cause = (
                    f'clocks in {zone} skip this time; if the file keeps another clock, set `timezone`, say to "UTC+1"'
                )
                raise self.source.error(cause, lines[filled[0]])
            raw = replace(raw, values=np.where(axis.skipped, np.nan, raw.values))
        return tidy(raw, self.source, f"column {quoted(self.sheet.names[index])}", lines)
