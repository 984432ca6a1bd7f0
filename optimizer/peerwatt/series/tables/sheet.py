"""A table's rows of data, and their times."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.messages import message, message_of
from peerwatt.series.source import Source, fold, quoted, words
from peerwatt.series.tables.axis import Timing
from peerwatt.series.tables.clock import Clock
from peerwatt.series.tables.grid import Grid, categories, joined
from peerwatt.series.tables.header import MAX_NAME, MAX_TITLE_ROWS, TIMELY, Header, edges
from peerwatt.series.tables.layout import END, START
from peerwatt.series.tables.numbers import CellError, decimal_marks, is_number, parse_numbers
from peerwatt.series.tables.stamp_side import stamp_side
from peerwatt.series.tables.stamps import NONE, Stamps, kind_of, parse_stamps
from peerwatt.series.tables.vocabulary import is_total_label
from peerwatt.series.units import price_unit_in, quantity_in
from peerwatt.timeline import DAY_S

_COUNTER = r"hora|hours?|stunde|heure|hour ending|he|godzina|ora|hodina|uur|settlement period"
# A longer table comes from a database, not from a report. A total in it is still refused, as a contradiction.
_SEARCHED_ROWS = 500_000
_WORD_FIRST = re.compile(r"\n ?[^\W\d]")
_MAY_BE_TOTAL = re.compile(r"(?i)tot|s[uo]m|gesamt|all|celkem|razem|yhteens")
_HEADING_ZONES = {
    r"\b(cet|cest|mez|mesz)\b": "Europe/Brussels",
    r"\b(eet|eest)\b": "Europe/Helsinki",
    r"\b(wet|west)\b": "Europe/Lisbon",
    r"gmt.bst": "Europe/London",
    r"utc|gmt": "UTC",
}


def _count(cell: str) -> int:
    found = re.fullmatch(r"([0-9]{1,3})([.,]0)?", cell.strip())
    return int(found[1]) if found else NONE


class Sheet:
    """The data rows of a table, with their times."""

    def __init__(self, grid: Grid, header: Header, source: Source) -> None:
        self.grid, self.header, self.layout, self.source = grid, header, header.layout, source
        self.names = [name[:MAX_NAME] for name in header.names]
        self.rows: Ints = np.arange(header.first, grid.height)
        self.time_columns: list[int] = []
        # Those of them that are read.
        self.read_columns: list[int] = []
        self._leave_out_totals()
        self.timing = self._read_times()
        self._check_widths()

    @cached_property
    def folded(self) -> list[str]:
        return [fold(name) for name in self.names]

    @cached_property
    def title(self) -> str:
        return "\n".join(" ".join(cell for cell in row if cell.strip()) for row in self.header.titles)[:10_000]

    @property
    def lines(self) -> Ints:
        return self.lines_of(slice(None))

    def lines_of(self, rows: Ints | slice) -> Ints:
        """Return the line numbers in the file of these data rows."""
        return self.rows[rows] + 1 if self.grid.lines is None else self.grid.lines[self.rows[rows]]

    def find(self, pattern: str | None) -> list[int]:
        """Return the columns whose whole heading matches."""
        matches = re.compile(pattern or "(?!)").fullmatch
        return [index for index, name in enumerate(self.folded) if len(name) < 300 and matches(name)]

    def cells(self, index: int, limit: int | None = None) -> list[str]:
        """Return a column's cells in the data rows, or in the first `limit` of them."""
        rows = self.rows[:limit]
        if not len(rows):
            return []
        cells = self.grid.column(index, slice(rows[0], rows[-1] + 1))
        return cells if len(cells) == len(rows) else [cells[row] for row in (rows - rows[0]).tolist()]

    def _whole(self, index: int) -> Sequence[str]:
        if len(self.rows) and self.rows[-1] + 1 - self.rows[0] == len(self.rows):
            return self.grid.lines_of(index, slice(self.rows[0], self.rows[-1] + 1))
        return self.cells(index)

    def categories(self, index: int) -> tuple[list[str], Ints]:
        """Return a column's distinct cells, and each row's index among them."""
        if len(self.rows) and self.rows[-1] + 1 - self.rows[0] == len(self.rows):
            return self.grid.categories(index, slice(self.rows[0], self.rows[-1] + 1))
        return categories(self.cells(index))

    def local_offsets_s(self, times_s: Ints) -> Ints:
        """Return how far the clocks of the meter's home are ahead of UTC."""
        offset_s, zone = int(self.timing.stamps.offset_s[0]), self.source.timezone
        if not len(times_s) or (zone == "UTC" and offset_s not in (0, NONE)):
            return np.full(len(times_s), offset_s)
        return Clock(self.layout.home or self.layout.timezone or zone, times_s).offset_at(times_s)

    def numbers(self, index: int, cells: Sequence[str] | None = None) -> Floats:
        """Return a column's numbers, from `cells` if those have been tidied."""
        mark = self.source.settings.decimal or ("." if self.grid.points_only else None)
        try:
            return parse_numbers(self._whole(index) if cells is None else cells, mark, lambda: self._decimal_mark)
        except CellError as error:
            cause = message("file.in_column", name=quoted(self.names[index]), cause=message_of(error))
            raise self.source.error(cause, self.lines[error.index], error.setting) from None

    @cached_property
    def _decimal_mark(self) -> str | None:
        others = [index for index in range(len(self.names)) if index not in self.time_columns][:200]
        marks = decimal_marks({cell for index in others for cell in self.cells(index, 2000)})
        if marks:
            return marks.pop() if len(marks) == 1 else None
        # No publisher groups thousands without also writing decimals.
        sample = "".join(cell for index in self.find(self.layout.values) for cell in self.cells(index, 2000))
        used = [mark for mark in ".," if mark in sample]
        return used[0] if len(used) == 1 else "." if self.grid.by_commas and not self._has_commas(others) else None

    def _has_commas(self, columns: list[int]) -> bool:
        return any("," in cell and is_number(cell) for index in columns for cell in self.cells(index, 2000))

    def _parse(self, index: int) -> Stamps:
        try:
            # A heading such as `DD/MM/YYYY` states the order.
            spelt = re.search(r"(dd\Wmm)\Wyy|mm\Wdd\Wyy", fold(" ".join(self._time_labels(index))))
            stated = self.source.settings.date_order or (("dmy" if spelt[1] else "mdy") if spelt else None)
            return parse_stamps(self._whole(index), stated, self.layout.date_order, self._is_timely(index))
        except CellError as error:
            raise self.source.error(message_of(error), self.lines[error.index], error.setting) from None

    def _time_labels(self, index: int) -> list[str]:
        return [self.names[index], *self.header.units[index : index + 1]]

    def _leave_out_totals(self) -> None:
        """Drop the few rows among many that are labelled as a sum."""
        if self.layout.kind != "table" or not 0 < len(self.rows) <= _SEARCHED_ROWS:
            return
        sums = np.zeros(len(self.rows), dtype=bool)
        for index in range(len(self.names)) if len(self.names) <= 40 else range(2):
            if not _WORD_FIRST.search(f"\n{joined(self._whole(index))}"):
                continue
            labels, places = self.categories(index)
            marked = [bool(_MAY_BE_TOTAL.search(label)) and is_total_label(label) for label in labels]
            if any(marked) and (own := np.array(marked)[places]).mean() < 0.2:
                sums |= own
        if sums.any():
            self.source.note(message("file.total_rows", rows=int(sums.sum()), row=str(self.lines[sums][0])))
            self.rows = self.rows[~sums]

    def _is_timely(self, index: int) -> bool:
        return bool(TIMELY.search(words(self.names[index])))

    def _candidates(self) -> dict[int, str]:
        """Return the columns that hold dates, clock times or counted hours."""
        found, numeric = {}, {}
        for index in edges(len(self.names)):
            name = fold(self.names[index])
            if self.layout.ignore and re.fullmatch(self.layout.ignore, name):
                continue
            counter = bool(re.fullmatch(_COUNTER, name))
            for cell in [cell for cell in self.cells(index, MAX_TITLE_ROWS) if cell.strip()][:3]:
                if counter and _count(cell) != NONE:
                    found[index] = "count"
                elif kind := kind_of(cell, bare=counter):
                    found[index] = kind
                elif self._is_timely(index) and kind_of(cell, bare=True) == "date":
                    numeric[index] = "date"
        # A column of numbers is the time only where no column has written dates.
        return found if "date" in found.values() else dict(sorted((numeric | found).items()))

    def _compose(self, kinds: dict[int, str], borrowed: Stamps | None = None) -> tuple[Stamps | None, bool]:
        """Return one stamp from a date column and a time column, and whether the latter counts hours."""
        dates, clocks = ([i for i, kind in kinds.items() if (kind == "date") == dated] for dated in (True, False))
        date = self._parse(dates[0]) if dates else borrowed
        self.time_columns += dates[:1]
        if dates and date is not None and not clocks and len(dates) > 1 and not date.second.clip(0).any():
            # A column of days beside one of full stamps.
            self.time_columns.insert(0, dates[1])
            return self._parse(dates[1]), False
        if not clocks or (dates and date is not None and date.second.clip(0).any()):
            return (date if dates else None), False
        self.time_columns.append(clocks[0])
        cells = self._whole(clocks[0])
        if counted := kinds[clocks[0]] == "count":
            labels, places = categories(cells)
            counts = np.array([_count(label) for label in labels])[places]
            # A day has at most 25 hours, so a table in which many counts are higher counts shorter intervals.
            step_s = 3600 if (counts > 25).mean() <= 0.2 else 1800 if 46 <= counts.max() <= 50 else 900
            second = np.where(counts == NONE, NONE, counts * step_s)
            clock, counted = Stamps(second, second, np.full(len(cells), NONE)), not (counts == 0).any()
        else:
            clock = self._parse(clocks[0])
        if date is None:
            return replace(clock, day=np.full(len(cells), NONE)), counted
        day = date.day
        if dates and (day == NONE).any():
            # The date may stand only in a day's first row.
            given = np.array([bool(cell.strip()) for cell in self.cells(dates[0])])
            if given.mean() < 0.5:
                day = day[np.maximum.accumulate(np.where(given, np.arange(len(day)), 0))]
        return replace(clock, day=np.where(clock.second == NONE, NONE, day)), counted

    def _read_times(self) -> Timing:
        kinds = self._candidates() if len(self.rows) else {}
        if "date" not in kinds.values():
            raise self.source.error(message("file.no_dated_rows"))
        closing = {i: kind for i, kind in kinds.items() if re.search(END, words(self.names[i]))}
        # The time beside a closing date closes too, whatever it is called.
        closing |= {
            i + 1: "clock"
            for i, kind in closing.items()
            if kind == "date" and kinds.get(i + 1) == "clock" and not re.search(START, words(self.names[i + 1]))
        }
        stamps, counted = self._compose({i: kind for i, kind in kinds.items() if i not in closing})
        undated = stamps is None or (stamps.day == NONE).all()
        at_end = bool(closing) and (
            undated or (stamps is not None and (stamps.second == NONE).all() and "date" not in closing.values())
        )
        if at_end or stamps is None:
            stamps, counted = self._compose(closing, stamps)
        elif closing:
            until = self._compose(closing)[0]
            if until is not None and (until.second.clip(0).any() or not stamps.second.clip(0).any()):
                stamps = replace(stamps, until=until)
        assert stamps is not None
        if stamps.until is None:
            counted |= self.layout.stamps == "counted" and stamps.second.max() > 0 and not (stamps.second == 0).any()
            stated = self.source.settings.stamps
            closes_days = bool((stamps.second == DAY_S).any())
            at_end = stated == "end" if stated else at_end or counted or self.layout.stamps == "end" or closes_days
            is_open = not at_end and not stated and self.layout.kind == "table"
        else:
            at_end = is_open = False
        stamps = stamps.take(self._keep_dated(stamps))
        stamps = self._without_day_rows(stamps)
        self.read_columns = list(self.time_columns)
        if is_open:
            at_end = stamp_side(stamps, self._states_unit(), self._counters, self.source) == "end"
        self.time_columns += [index for index in kinds if index not in self.time_columns]
        return Timing(
            self._with_seasons(stamps),
            self.own_zone or self.source.timezone,
            at_end,
            counted and at_end,
            self._lengths_s(),
        )

    def _without_day_rows(self, stamps: Stamps) -> Stamps:
        """Leave out rows with only a date that are their day's total. A spreadsheet writes a midnight so, too."""
        untimed, wall_s = stamps.second == NONE, stamps.wall_s
        if not 0 < untimed.mean() < 0.1:
            return stamps
        timed_s = np.sort(wall_s[~untimed])
        sums = np.isin(wall_s, timed_s)
        if self.layout.kind == "table":
            # Where times mark ends, the first day has only the midnight that closes it.
            opens = np.searchsorted(timed_s, wall_s - 3600) == np.searchsorted(timed_s, wall_s)
            sums |= opens & np.isin(wall_s + DAY_S, timed_s)
        if not (sums := sums & untimed).any():
            return stamps
        self.source.note(message("file.day_rows", row=str(self.lines[sums][0])))
        self.rows = self.rows[~sums]
        return stamps.take(~sums)

    def _states_unit(self) -> bool:
        """Return whether it may be a download. A community's own table has no units, and marks starts."""
        first_row = [self.cells(index, 1)[0] for index in edges(len(self.names))]
        labels = [*self.names[:200], *self.header.units[:200], *self.title.splitlines(), *first_row]
        return bool(self.source.settings.unit) or any(quantity_in(text) or price_unit_in(text) for text in labels)

    def _counters(self) -> list[Floats]:
        """Return the first rows of each column of numbers, in a table that is narrow enough to compare them all."""
        columns = []
        for index in range(len(self.names)) if 3 <= len(self.names) <= 20 else ():
            with suppress(CellError):
                if index not in self.time_columns:
                    columns.append(parse_numbers(self.cells(index, 200), None, lambda: self._decimal_mark))
        return columns

    def _keep_dated(self, stamps: Stamps) -> Ints:
        """Leave out empty rows, repeated headings and a footer. Any other row without a time is a fault."""
        dated = np.flatnonzero(stamps.day != NONE)
        if len(dated) == len(self.rows):
            return dated
        undated = np.flatnonzero(stamps.day == NONE)
        columns = [self.cells(index) for index in self.time_columns[:2]]
        numeric = np.zeros(len(undated), dtype=bool)
        for index in edges(len(self.names)):
            cells = self.cells(index)
            numeric |= [bool(cells[row]) and is_number(cells[row]) for row in undated.tolist()]
        for row, has_numbers in zip(undated.tolist(), numeric.tolist(), strict=True):
            text = " ".join(column[row].strip() for column in columns).strip()
            if columns[0][row].strip() == self.names[self.time_columns[0]] != "" or text.startswith("#"):
                continue
            inside = not len(dated) or row < dated[-1]
            if is_total_label(text) or any(is_total_label(column[row]) for column in columns):
                self.source.note(message("file.total_row", row=str(self.lines[row])))
                continue
            # A row that holds a clock time is no footer, whatever stands before it.
            is_timed = has_numbers and re.search(r"\d[-./ ]\d{4}.* \d\d?[:.]\d\d", text)
            if columns[0][row].strip()[:1].isdigit() or is_timed or (inside and has_numbers):
                cause = message("file.no_time", cell=quoted(text)) if text else message("file.values_without_time")
                raise self.source.error(cause, self.lines[row])
            if has_numbers:
                self.source.note(message("file.footer", row=str(self.lines[dated[-1]])))
        if not len(dated):
            raise self.source.error(message("file.no_dated_rows"))
        self.rows = self.rows[dated]
        return dated

    def _with_seasons(self, stamps: Stamps) -> Stamps:
        """Apply a column that names each row's zone, such as CET or CEST."""
        for index in self.find("zeitzone|time ?zone|tz") if len(self.names) < 100 else ():
            named = parse_stamps([f"00:00 {cell}" for cell in self.cells(index)], None, None)
            stamps = replace(stamps, offset_s=np.where(stamps.offset_s == NONE, named.offset_s, stamps.offset_s))
        return stamps

    @property
    def own_zone(self) -> str | None:
        """Return the time zone that a setting, the time column's heading or the layout gives, if any."""
        index = self.time_columns[0]
        heading = fold(" ".join(self._time_labels(index))).replace("_", " ")
        fixed = re.search(r"(?:utc|gmt) ?([+-](?:1[0-4]|0?\d)(?::[0-5]\d)?)", heading)
        named = next((zone for pattern, zone in _HEADING_ZONES.items() if re.search(pattern, heading)), None)
        own = fixed[1] if fixed else named
        return self.source.settings.timezone or own or self.layout.timezone

    def _lengths_s(self) -> Ints | None:
        for index in self.find(self.layout.length) if len(self.names) < 100 else ():
            labels, places = self.categories(index)
            found = [re.fullmatch(r"pt([0-9]{1,4})([mh])", fold(label)) for label in labels]
            return np.array([int(f[1]) * (60 if f[2] == "m" else 3600) if f else NONE for f in found])[places]
        return None

    def _check_widths(self) -> None:
        """Refuse a row with a separator too many or too few, which moves its values into other columns."""
        if self.grid.widths is None:
            return
        widths = self.grid.widths[self.rows]
        named = max((index + 1 for index, name in enumerate(self.names) if name), default=0)
        usual = int(np.bincount(widths).argmax())
        faulty = np.zeros(len(widths), dtype=bool)
        if self.layout.kind == "table":
            faulty = (widths < min(usual, named)) & (widths > len(self.time_columns))
            if faulty.any():
                # A short row without any value has moved none.
                others = (index for index in range(named) if index not in self.time_columns)
                faulty &= np.any([[bool(cell.strip()) for cell in self.cells(index)] for index in others], axis=0)
        header_width = int(self.grid.widths[: self.header.first].max())
        for index in range(max(named, header_width), len(self.names)):
            faulty |= [bool(cell) and is_number(cell) for cell in self.cells(index)]
        if faulty.any():
            at = int(faulty.argmax())
            hint = message("file.needs_semicolons") if self.grid.by_commas and widths[at] > named else ""
            cause = message("file.wrong_width", fields=int(widths[at]), named=named, hint=hint)
            raise self.source.error(cause, self.lines[at])
