"""The rows of a long table that form one series: those of one metering point, register and unit."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peerwatt.arrays import Bools, Ints
from peerwatt.messages import message
from peerwatt.series.quality import PROVISIONAL, SUBSTITUTE, Qualities
from peerwatt.series.source import fold
from peerwatt.series.tables.axis import Axis
from peerwatt.series.tables.columns import Columns
from peerwatt.series.tables.grid import bare, categories
from peerwatt.series.tables.numbers import is_number
from peerwatt.series.tables.vocabulary import sense_of
from peerwatt.series.units import is_unit

MAX_SERIES = 50_000
MAX_REGISTERS = 200
# A wider table has a column for each series, and is not searched for labels.
_NARROW = 40
_Labels = tuple[list[str], Ints]


@dataclass(frozen=True, eq=False)
class RowGroup:
    """The rows of one metering point, register and unit, with their intervals."""

    point: str
    register: str
    unit: str
    rows: Ints
    axis: Axis


class RowLabels:
    """The columns that say whose each row is, and what it holds."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.sheet, self.layout = columns, columns.sheet, columns.sheet.layout
        self._is_open = self.layout.kind == "table" and len(self.sheet.names) <= _NARROW
        self._labels: dict[int, _Labels] = {}
        # The kinds of row that the format does not read.
        self.left_out: list[str] = []

    def _is_label(self, index: int) -> bool:
        """Return whether it holds labels, as opposed to a series that happens to have a label's name."""
        cells = [cell for cell in self.sheet.cells(index, 50) if cell]
        return self.layout.kind != "table" or not all(
            (is_number(cell) and len(cell) < 9) or re.fullmatch(r"-?\d+[.,]\d+(e0)?", cell) for cell in cells
        )

    def _headed(self, pattern: str) -> list[int]:
        return [index for index in self.sheet.find(pattern) if self._is_label(index)][:1]

    def labels(self, index: int) -> _Labels:
        """Return what `categories` does, but merge labels that differ only in case or spacing."""
        if index not in self._labels:
            spellings, places = self.sheet.categories(index)
            merged = categories([fold(bare(label)) for label in spellings])[1]
            self._labels[index] = [spellings[at] for at in np.unique(merged, return_index=True)[1]], merged[places]
        return self._labels[index]

    @cached_property
    def _texts(self) -> list[int]:
        others = [index for index in self.columns.indices if index not in self.flag_columns] if self._is_open else []
        return [index for index in others if not self.columns.holds_numbers(index)]

    @cached_property
    def unit_columns(self) -> list[int]:
        by_content = (index for index in self._texts if any(map(is_unit, set(self.sheet.cells(index, 200)))))
        return self._headed(self.layout.units) or list(by_content)[:1] or self._headed("currency")

    @cached_property
    def _keys(self) -> tuple[list[int], list[int]]:
        points = self._headed(self.layout.point)
        registers = self._headed(self.layout.register)
        registers += [i for i in self._texts if i not in points + registers + self.unit_columns and self._tells(i)]
        # Where a time still comes several times, some other column tells its rows apart.
        for _ in range(2 if self._is_open else 0):
            used = points + registers + self.unit_columns
            if (distinct := self._distinct(used)) > 0.75 * len(self.sheet.rows):
                break
            counts = {index: self._distinct([*used, index]) for index in self._nominal() if index not in used}
            if not counts or max(counts.values()) < 1.3 * distinct:
                break
            best = max(counts, key=counts.__getitem__)
            senses = [sense_of(label) for label in self.labels(best)[0][:MAX_REGISTERS]]
            is_named = re.search(r"name|nom|customer|kunde|house|site|building|entity", self.sheet.folded[best])
            is_numbered = all(re.search(r"\d", sense.stem) for sense in senses)
            (points if (is_named or is_numbered) and not any(s.side for s in senses) else registers).append(best)
        return points, registers

    @property
    def point_columns(self) -> list[int]:
        return self._keys[0]

    @property
    def register_columns(self) -> list[int]:
        return self._keys[1]

    def _nominal(self) -> list[int]:
        whole = [i for i in self.columns.indices if all(bare(cell).isdigit() for cell in self.sheet.cells(i, 200))]
        return self._texts + [index for index in whole if not sense_of(self.sheet.names[index]).tells_of_energy]

    def _tells(self, index: int) -> bool:
        """Return whether its labels name a direction or a commodity. A tariff called `Solar Plus` does neither."""
        labels, places = self.labels(index)
        blank = np.array([not label.strip() for label in labels])[places]
        if len(labels) > 50 or blank.mean() > 0.1:
            return False
        senses = [sense_of(label) for label in labels]
        is_plain = (not s.stem and (s.side or s.either_way or s.subject == "other-quantity") for s in senses)
        return any(is_plain) or {"import", "export"} <= {sense.side for sense in senses}

    def _places(self, indices: list[int]) -> Ints:
        keys = np.zeros(len(self.sheet.rows), dtype=np.int64)
        for index in indices:
            labels, places = self.labels(index)
            # Rows without a value often lack their labels too.
            if sum(bool(label.strip()) for label in labels) > 1:
                keys = keys * len(labels) + places
                keys = np.unique(keys, return_inverse=True)[1] if keys.max() > 2**30 else keys
        return keys

    def _distinct(self, indices: list[int]) -> int:
        times = np.unique(self.sheet.timing.stamps.wall_s, return_inverse=True)[1]
        return len(np.unique(self._places(indices) * len(times) + times))

    def _text(self, indices: list[int], row: int) -> str:
        texts = []
        for labels, places in map(self.labels, indices):
            filled = [label for label in labels[:3] if label.strip()]
            texts.append(bare(filled[0] if len(filled) == 1 else labels[places[row]]))
        return " ".join(filter(None, texts))

    @cached_property
    def groups(self) -> list[RowGroup]:
        """Split the rows that the layout reads by metering point, register and unit."""
        sheet, layout = self.sheet, self.layout
        kept = np.ones(len(sheet.rows), dtype=bool)
        for heading, pattern in (*layout.only, *layout.rather):
            for index in sheet.find(heading)[:1]:
                labels, places = sheet.categories(index)
                fits = np.array([bool(re.fullmatch(pattern, fold(label[:200]))) for label in labels])
                if fits.any() or (heading, pattern) in layout.only:
                    kept &= fits[places]
                    for label in np.array(labels, dtype=object)[~fits][:5]:
                        self.left_out.append(f"{sheet.names[index]}: {label.strip()}")
        roles = self.point_columns, self.register_columns, self.unit_columns
        keys = self._places([index for indices in roles for index in indices])
        order = np.flatnonzero(kept)
        order = order[np.argsort(keys[order], kind="stable")]
        edges = np.flatnonzero(np.diff(keys[order])) + 1
        kinds = np.prod([len(self.labels(index)[0]) for index in roles[1] + roles[2]], dtype=float)
        if len(edges) >= MAX_SERIES or kinds > MAX_REGISTERS:
            raise sheet.source.error(message("file.too_many_series", series=MAX_SERIES, registers=MAX_REGISTERS))
        groups = []
        for rows in np.split(order, edges) if len(order) else ():
            axis = self.columns.axis if len(rows) == len(kept) else sheet.timing.axis(rows, layout, sheet.source)
            point, register, unit = (self._text(indices, rows[0]) for indices in roles)
            groups.append(RowGroup(point, register, unit, rows, axis))
        return groups

    @cached_property
    def flag_columns(self) -> dict[int, _Labels]:
        """Return the columns of quality flags, by index."""
        return {index: self.sheet.categories(index) for index in self.sheet.find(self.layout.quality)[:1000]}

    def flags_of(self, index: int) -> _Labels | None:
        """Return the flags next to the right of a column, or else the table's only ones."""
        place = min((place for place in self.flag_columns if place > index), default=min(self.flag_columns, default=-1))
        return self.flag_columns.get(place)

    def quality(self, index: int, rows: Ints | slice = slice(None)) -> Qualities:
        """Return the data quality that the flags give each of a column's values."""
        quality = self.flagged(index, self.layout.estimated, rows) * np.int8(SUBSTITUTE)
        quality[self.flagged(index, self.layout.provisional, rows)] = PROVISIONAL
        return quality

    def flagged(self, index: int, pattern: str | None, rows: Ints | slice = slice(None)) -> Bools:
        """Mark those values of a column whose quality flag matches the pattern."""
        if not pattern or not (found := self.flags_of(index)):
            return np.zeros(len(self.sheet.rows[rows]), dtype=bool)
        return np.array([bool(re.search(pattern, fold(flag[:200]))) for flag in found[0]])[found[1][rows]]
