"""Find a table's headings among the rows above its data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from peerwatt.messages import message
from peerwatt.series.source import Source, UnrecognisedError, fold, words
from peerwatt.series.tables.grid import Grid
from peerwatt.series.tables.layout import ANY_TABLE, END, START, TIME, Layout
from peerwatt.series.tables.numbers import is_number
from peerwatt.series.tables.stamps import kind_of
from peerwatt.series.units import is_unit, price_unit_in, quantity_in

MAX_TITLE_ROWS = 100
MAX_NAME = 500
TIMELY = re.compile(f"{TIME}|{START}|{END}")
_Row = Sequence[str]


@dataclass(frozen=True, eq=False)
class Header:
    """A table's headings, the layout that they fit, and the rows around them."""

    layout: Layout
    names: _Row
    # The grid's first row of data.
    first: int
    # The rows above the headings, and a row of units below them.
    titles: Sequence[_Row] = ()
    units: _Row = ()


def edges(count: int) -> list[int]:
    """Return the indexes at which a time column can be. A wide table has it at one end."""
    return [*range(count)] if count <= 40 else [*range(20), *range(count - 20, count)]


def find_header(grid: Grid, layouts: Sequence[Layout], source: Source) -> Header:
    """Return the row of headings that fits a publisher's layout, or else the one above the first dated rows."""
    places = edges(len(grid.columns))
    above: list[tuple[int, tuple[str, ...]]] = []
    timely: set[int] = set()
    guess = None
    run: list[int] = []
    for index, row in enumerate(grid.rows(MAX_TITLE_ROWS)):
        if not "".join(row).strip():
            continue
        dated = {place for place in places if kind_of(row[place], place in timely) == "date"}
        if not dated:
            headings = [fold(row[place][:MAX_NAME]) for place in places]
            if layout := next((layout for layout in layouts if layout.fits(headings)), None):
                return Header(layout, [cell.strip() for cell in row], index + 1, [cells for _, cells in above])
            timely |= {p for p, heading in zip(places, headings, strict=True) if TIMELY.search(words(heading))}
        run = [*run, len(above)] if dated else []
        above.append((index, row))
        if run and any(is_number(row[place]) for place in places if place not in dated):
            # A title may hold a date too, but only a table has several in a row.
            guess = run[0] if guess is None or guess < 1 or len(run) > 1 else guess
            if len(run) > 1:
                break
    if guess is None and run:
        guess = run[0]
    if guess is None:
        raise UnrecognisedError(source.about(message("file.no_series" if above else "file.empty")))
    if guess == 0:
        raise source.error(message("file.no_headings"), above[0][0] + 1)
    return _header_of([row for _, row in above[:guess]], *above[guess])


def _filled(row: _Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _header_of(rows: list[tuple[str, ...]], first: int, data: _Row) -> Header:
    between: list[_Row] = []
    # A remark or a total may stand between the headings and the data.
    for place in range(len(rows) - 2, max(len(rows) - 5, -1), -1):
        below = rows[place + 1 :]
        if _filled(rows[place]) >= max(2, _filled(data) - 1) and _names_time(rows[place]):
            if all(_is_remark(row, rows[place]) for row in below):
                rows, between = rows[: place + 1], list(below)
            break
    units: _Row = ()
    if len(rows) > 1 and _is_row_of_units(rows[-1], rows[-2]):
        units = rows.pop()
    return Header(ANY_TABLE, _told_apart(rows, units), first, [*rows[:-1], *between], units)


def _names_time(row: _Row) -> bool:
    return any(TIMELY.search(words(row[place][:MAX_NAME])) for place in edges(len(row)))


def _is_remark(row: _Row, names: _Row) -> bool:
    if _is_row_of_units(row, names) or (_names_time(row) and _filled(row) > 1):
        return False
    return _filled(row) <= max(1, _filled(names) // 2) or (bool(row[0].strip()) and any(map(is_number, row[1:])))


def _is_row_of_units(row: _Row, names: _Row) -> bool:
    filled = [cell.strip() for cell in row if cell.strip()]
    if _filled(names) < max(2, len(filled) - 1) or any(map(is_number, filled)):
        return False
    marked = [cell for cell in filled if is_unit(cell) or re.fullmatch(r"[\[(].*[)\]]|-|%", cell)]
    if not row[0].strip() and names[0].strip():
        # Nothing heads the times a second time, so the row only describes the columns.
        marked = [cell for cell in filled if cell in marked or quantity_in(cell) or price_unit_in(cell)]
    if _filled(names) < len(filled):
        return not names[0].strip() and len(marked) >= len(filled) - 1
    return len(marked) >= max(1, len(filled) // 2) or (len(filled) > 2 and len(set(filled[1:])) == 1)


def _told_apart(rows: list[tuple[str, ...]], units: _Row) -> list[str]:
    """Return the last row, joined to a row above it where that is what tells equal headings apart."""
    names = [cell.strip() for cell in rows[-1]]
    if units and not names[0]:
        names[0] = units[0].strip()
    filled = [name for name in names if name]
    if len(set(filled)) == len(filled):
        return names
    for row in rows[-2:-6:-1]:
        joined, group = [], ""
        for name, cell in zip(names, row, strict=True):
            # A cell that spans several columns stands in the first.
            group = cell.strip() or group
            joined.append(f"{group} {name}".strip() if name and filled.count(name) > 1 else name)
        if len(set(joined) - {""}) == len(filled):
            return joined
    return names
