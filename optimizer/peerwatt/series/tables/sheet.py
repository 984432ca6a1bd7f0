"""Find the table in a grid: its headings, its rows and its times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.series.source import Source, UnrecognisedError, fold, quoted, words
from peerwatt.series.tables.axis import Timing
from peerwatt.series.tables.grid import Grid, categories
from peerwatt.series.tables.layout import ANY_TABLE, END, START, TIME, Layout
from peerwatt.series.tables.numbers import CellError, decimal_marks, is_number, parse_numbers
from peerwatt.series.tables.stamps import NONE, Stamps, kind_of, parse_stamps
from peerwatt.series.units import price_unit_in, quantity_in, without_unit
from peerwatt.timeline import DAY_S

MAX_TITLE_ROWS = 100
_MAX_NAME = 500
_TIMELY = re.compile(f"{TIME}|{START}|{END}")
_COUNTER = r"hora|hours?|stunde|heure|hour ending|he"
_HEADING_ZONES = {
    r"\b(cet|cest|mez|mesz)\b": "Europe/Brussels",
    r"\b(eet|eest)\b": "Europe/Helsinki",
    r"\b(wet|west)\b": "Europe/Lisbon",
    r"gmt.bst": "Europe/London",
    r"utc|gmt": "UTC",
}


@dataclass(frozen=True, eq=False)
class Header:
    layout: Layout
    names: Sequence[str]
    # The grid's first row of data.
    first: int
    # The rows above the headings, and a row of units below them.
    titles: Sequence[Sequence[str]] = ()
    units: Sequence[str] = ()


def _edges(count: int) -> list[int]:
    """Where a time column can be: a wide table has it at one end."""
    return [*range(count)] if count <= 40 else [*range(20), *range(count - 20, count)]


def _count(cell: str) -> int:
    found = re.fullmatch(r"([0-9]{1,3})([.,]0)?", cell.strip())
    return int(found[1]) if found else NONE


def _is_unit(cell: str) -> bool:
    return bool(quantity_in(cell) or price_unit_in(cell)) and not words(without_unit(cell))


def find_header(grid: Grid, layouts: Sequence[Layout], source: Source) -> Header:
    edges = _edges(len(grid.columns))
    above: list[tuple[int, tuple[str, ...]]] = []
    timely: set[int] = set()
    guess = None
    run: list[int] = []
    for index, row in enumerate(grid.rows(MAX_TITLE_ROWS)):
        if not "".join(row).strip():
            continue
        dated = {place for place in edges if kind_of(row[place], place in timely) == "date"}
        if not dated:
            headings = [fold(row[place][:_MAX_NAME]) for place in edges]
            if layout := next((layout for layout in layouts if layout.fits(headings)), None):
                return Header(layout, [cell.strip() for cell in row], index + 1, [cells for _, cells in above])
            timely |= {p for p, heading in zip(edges, headings, strict=True) if _TIMELY.search(words(heading))}
        run = [*run, len(above)] if dated else []
        above.append((index, row))
        if run and any(is_number(row[place]) for place in edges if place not in dated):
            # A title may hold a date too, but only a table has several in a row.
            guess = run[0] if guess is None or guess < 1 or len(run) > 1 else guess
            if len(run) > 1:
                break
    if guess is None and run:
        guess = run[0]
    if guess is None:
        raise UnrecognisedError(
            f"{source.name}: is no known meter or price format, and has no rows with a date and a number"
            if above
            else f"{source.name}: is empty"
        )
    if guess == 0:
        raise source.error("has no row of column names above its data", above[0][0] + 1)
    rows = [row for _, row in above[:guess]]
    units: Sequence[str] = ()
    if len(rows) > 1 and _is_row_of_units(rows[-1], rows[-2]):
        units = rows.pop()
    return Header(ANY_TABLE, [cell.strip() for cell in rows[-1]], above[guess][0], rows[:-1], units)


def _is_row_of_units(row: Sequence[str], names: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in row if cell.strip()]
    if sum(bool(name.strip()) for name in names) < max(2, len(filled)):
        return False
    marked = [cell for cell in filled if _is_unit(cell) or re.fullmatch(r"[\[(].*[)\]]|-|%", cell)]
    return len(marked) >= max(1, len(filled) // 2) or (len(filled) > 2 and len(set(filled[1:])) == 1)


class Sheet:
    """The data rows of a table, with their times."""

    def __init__(self, grid: Grid, header: Header, source: Source) -> None:
        self.grid, self.header, self.layout, self.source = grid, header, header.layout, source
        self.names = [name[:_MAX_NAME] for name in header.names]
        self.rows: Ints = np.arange(header.first, grid.height)
        self.time_columns: list[int] = []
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
        return self.rows + 1

    def find(self, pattern: str | None) -> list[int]:
        """The columns whose whole heading matches."""
        matches = re.compile(pattern or "(?!)").fullmatch
        return [index for index, name in enumerate(self.folded) if len(name) < 300 and matches(name)]

    def cells(self, index: int, limit: int | None = None) -> list[str]:
        rows = self.rows[:limit]
        if not len(rows):
            return []
        cells = self.grid.column(index, slice(rows[0], rows[-1] + 1))
        return cells if len(cells) == len(rows) else [cells[row] for row in (rows - rows[0]).tolist()]

    def numbers(self, index: int) -> Floats:
        mark = self.source.settings.decimal or ("." if self.grid.points_only else None)
        try:
            return parse_numbers(self.cells(index), mark, lambda: self._decimal_mark)
        except CellError as error:
            raise self.source.error(f"column {quoted(self.names[index])}: {error}", self.lines[error.index]) from None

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
            stated = self.source.settings.date_order
            return parse_stamps(self.cells(index), stated, self.layout.date_order, self._is_timely(index))
        except CellError as error:
            raise self.source.error(str(error), self.lines[error.index]) from None

    def _is_timely(self, index: int) -> bool:
        return bool(_TIMELY.search(words(self.names[index])))

    def _candidates(self) -> dict[int, str]:
        """The columns that hold dates, clock times or counted hours."""
        found, numeric = {}, {}
        for index in _edges(len(self.names)):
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
        # A column of numbers is the time only where none spells it out.
        return found if "date" in found.values() else dict(sorted((numeric | found).items()))

    def _compose(self, kinds: dict[int, str], borrowed: Stamps | None = None) -> tuple[Stamps | None, bool]:
        """One stamp from a date column and a time column, and whether the latter counts hours."""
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
        cells = self.cells(clocks[0])
        if counted := kinds[clocks[0]] == "count":
            labels, places = categories(cells)
            counts = np.array([_count(label) for label in labels])[places]
            # A day has at most 25 hours, so a table in which most counts are higher counts quarter-hours.
            second = np.where(counts == NONE, NONE, counts * (900 if (counts > 25).mean() > 0.2 else 3600))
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
            raise self.source.error("has column names, but no rows with a date below them")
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
            if not at_end and not stated and self._runs_to_midnight(stamps):
                self.source.note(
                    'its times end at midnight; if they mark the end of each interval, set `stamps = "end"`'
                )
        else:
            at_end = False
        stamps = stamps.take(self._keep_dated(stamps))
        self.time_columns += [index for index in kinds if index not in self.time_columns]
        return Timing(
            self._with_seasons(stamps),
            self.own_zone or self.source.timezone,
            at_end,
            counted and at_end,
            self._lengths_s(),
        )

    def _runs_to_midnight(self, stamps: Stamps) -> bool:
        wall_s = np.sort(stamps.wall_s[stamps.day != NONE])
        return len(wall_s) > 2 and wall_s[-1] % DAY_S == 0 and wall_s[0] % DAY_S == wall_s[1] - wall_s[0]

    def _keep_dated(self, stamps: Stamps) -> Ints:
        """Leave out empty rows, repeated headings and a footer. Any other row without a time is a fault."""
        dated = np.flatnonzero(stamps.day != NONE)
        if len(dated) == len(self.rows):
            return dated
        undated = np.flatnonzero(stamps.day == NONE)
        columns = [self.cells(index) for index in self.time_columns[:2]]
        numeric = np.zeros(len(undated), dtype=bool)
        for index in _edges(len(self.names)):
            cells = self.cells(index)
            numeric |= [bool(cells[row]) and is_number(cells[row]) for row in undated.tolist()]
        for row, has_numbers in zip(undated.tolist(), numeric.tolist(), strict=True):
            text = " ".join(column[row].strip() for column in columns).strip()
            if columns[0][row].strip() == self.names[self.time_columns[0]] != "" or text.startswith("#"):
                continue
            inside = not len(dated) or row < dated[-1]
            if columns[0][row].strip()[:1].isdigit() or (inside and has_numbers):
                cause = f"{quoted(text)} is not a date and time" if text else "has values but no time"
                raise self.source.error(cause, self.lines[row])
            if has_numbers:
                self.source.note(f"the rows below row {self.lines[dated[-1]]} have no time and are left out")
        if not len(dated):
            raise self.source.error("has column names, but no rows with a date below them")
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
        index = self.time_columns[0]
        heading = fold(" ".join([self.names[index], *self.header.units[index : index + 1]])).replace("_", " ")
        fixed = re.search(r"(?:utc|gmt) ?([+-](?:1[0-4]|0?\d)(?::[0-5]\d)?)", heading)
        named = next((zone for pattern, zone in _HEADING_ZONES.items() if re.search(pattern, heading)), None)
        own = fixed[1] if fixed else named
        return self.source.settings.timezone or own or self.layout.timezone

    def _lengths_s(self) -> Ints | None:
        for index in self.find(self.layout.length) if len(self.names) < 100 else ():
            labels, places = categories(self.cells(index))
            found = [re.fullmatch(r"pt([0-9]{1,4})([mh])", fold(label)) for label in labels]
            return np.array([int(f[1]) * (60 if f[2] == "m" else 3600) if f else NONE for f in found])[places]
        return None

    def _check_widths(self) -> None:
        """A separator too many or too few moves values into other columns."""
        if self.grid.widths is None:
            return
        widths = self.grid.widths[self.rows]
        named = max((index + 1 for index, name in enumerate(self.names) if name), default=0)
        usual = int(np.bincount(widths).argmax())
        faulty = np.zeros(len(widths), dtype=bool)
        if self.layout is ANY_TABLE:
            faulty = (widths < min(usual, named)) & (widths > len(self.time_columns))
        header_width = int(self.grid.widths[: self.header.first].max())
        for index in range(max(named, header_width), len(self.names)):
            faulty |= [bool(cell) and is_number(cell) for cell in self.cells(index)]
        if faulty.any():
            at = int(faulty.argmax())
            hint = (
                "; decimal commas need semicolons between fields" if self.grid.by_commas and widths[at] > named else ""
            )
            raise self.source.error(f"has {widths[at]} fields under {named} column names{hint}", self.lines[at])
