"""Tables of other shapes, laid out again with one row for each time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from peerwatt.messages import message
from peerwatt.series.source import Source, fold, words
from peerwatt.series.tables.grid import MAX_ROWS, Grid, grid_of_rows
from peerwatt.series.tables.header import TIMELY, Header, edges
from peerwatt.series.tables.numbers import is_number
from peerwatt.series.tables.stamps import kind_of, parse_stamps
from peerwatt.series.tables.vocabulary import is_total_label
from peerwatt.series.units import quantity_in, without_unit
from peerwatt.timeline import DAY_S

Table = tuple[Grid, Header]
# Columns in a day, with those of its longest and shortest one, and their seconds.
_STEPS_S = {count: DAY_S // usual for usual in (24, 48, 96, 144, 288) for count in (usual, usual * 25 // 24)}
_NUMBERED = re.compile(r"(?:h|he|q|p|v|hr|hour|hora|ora|period|interval|int|value|kwh)?[ _]?(\d{1,3})")


def upright(grid: Grid, source: Source) -> Grid:
    """Transpose a table that has its times along the top. Return any other as it is."""
    if len(grid.columns) < 12:
        return grid
    for index, row in enumerate(grid.rows(3)):
        if all(kind_of(cell) == "date" for cell in row[-9:-1]):
            first = next(place for place, cell in enumerate(row) if kind_of(cell) == "date")
            series = [own for own in list(grid.rows())[index + 1 :] if "".join(own[:first]).strip()]
            if not series or any(kind_of(cell) == "date" for cell in series[0][:first]):
                break
            names = ["time", *(" ".join(filter(None, own[:first])) for own in series)]
            turned = zip(row[first:], *(own[first:] for own in series), strict=True)
            return replace(grid_of_rows([names, *turned], source, grid.sheet), points_only=grid.points_only)
    return grid


def tables_in(grid: Grid, header: Header, source: Source) -> list[Table]:
    """Return the tables of a grid, each with a row for each time."""
    if unrolled := _unrolled(grid, header, source):
        return [unrolled]
    return _side_by_side(grid, header) or [(grid, header)]


def _times_of_day(names: Sequence[str]) -> tuple[dict[int, str], str]:
    """Return the columns that are a time of day, each with its clock time, and whether those are starts, ends or
    counts.
    """
    plain = {place: without_unit(name).strip(" ()[]_") for place, name in enumerate(names)}
    clocks = {place: name for place, name in plain.items() if kind_of(name) == "clock"}
    if len(clocks) >= 23:
        stamps = parse_stamps(list(clocks.values()), None, None)
        if stamps.until is not None or stamps.second[0] == 0:
            return clocks, "start"
        return clocks | ({max(clocks): "24:00"} if stamps.second[-1] == 0 else {}), "end"
    numbers = {place: int(found[1]) for place, name in plain.items() if (found := _NUMBERED.fullmatch(name))}
    first, step_s = min(numbers.values(), default=2), _STEPS_S.get(len(numbers))
    if not step_s or first > 1 or list(numbers.values()) != list(range(first, first + len(numbers))):
        return {}, ""
    clocks = {place: f"{n * step_s // 3600:02}:{n * step_s % 3600 // 60:02}" for place, n in numbers.items()}
    return clocks, "counted" if first else "start"


def _unrolled(grid: Grid, header: Header, source: Source) -> Table | None:
    """Reshape a table with a row for each day and a column for each interval. Return None for any other."""
    if not 24 <= len(header.names) <= 400 or header.first >= grid.height:
        return None
    clocks, marks = _times_of_day(header.names)
    others = [place for place, name in enumerate(header.names) if place not in clocks]
    days = {place: grid.column(place, slice(header.first, None)) for place in others} if clocks else {}
    dated = next((place for place, cells in days.items() if any(kind_of(c, True) == "date" for c in cells[:3])), None)
    if dated is None or any(re.search(r"[1-9]\d?:\d\d", cell) for cell in days[dated][:50]):
        return None
    rows = [row for row, cell in enumerate(days[dated]) if cell.strip() and not is_total_label(cell)]
    if len(rows) * len(clocks) > MAX_ROWS:
        raise source.error(message("file.too_many_days", most=MAX_ROWS))
    # A day's total and its peak would be taken for readings, so only labels come along.
    labels = [
        place
        for place in others
        if place != dated
        and header.names[place]
        and not is_total_label(header.names[place])
        and not quantity_in(header.names[place])
        and not any(is_number(cell) and not cell.strip().isdigit() for cell in days[place][:50])
    ]
    values = [grid.column(place, slice(header.first, None)) for place in clocks]
    cells = [(row, at) for row in rows for at, column in enumerate(values) if marks != "counted" or column[row].strip()]
    times = list(clocks.values())
    columns = [
        *([days[place][row] for row, _ in cells] for place in (*labels, dated)),
        [times[at] for _, at in cells],
        [values[at][row] for row, at in cells],
    ]
    unit = quantity_in(header.names[min(clocks)])
    names = [*(header.names[place] for place in labels), "date", "time", f"value {unit or ''}".strip()]
    lines = np.array([row for row, _ in cells], dtype=np.int64) + header.first + 1
    layout = replace(header.layout, stamps="counted" if marks == "counted" else "end" if marks == "end" else "start")
    source.note(message("file.rows_are_days", columns=len(clocks)))
    unrolled = Grid(columns, len(cells), None, grid.by_commas, grid.points_only, grid.sheet, lines)
    return unrolled, Header(layout, names, 0, header.titles)


def _side_by_side(grid: Grid, header: Header) -> list[Table]:
    """Split tables that stand side by side, each with its own times under the same heading."""
    if len(header.names) < 4 or header.first >= grid.height:
        return []
    top = {at: grid.column(at, slice(header.first, header.first + 5)) for at in edges(len(header.names))}
    is_timely = {place: bool(TIMELY.search(words(header.names[place]))) for place in top}
    dated = [place for place, cells in top.items() if kind_of(cells[0], is_timely[place]) == "date"]
    numeric = [place for place, cells in top.items() if place not in dated and any(map(is_number, cells))]
    last_word = {place: re.sub(r"[\d ]+$", "", words(header.names[place])).split()[-1:] for place in dated}
    opens = [place for place in dated if last_word[place] == last_word[dated[0]]]
    if len(opens) < 2 or not all(any(first < at < stop for at in numeric) for first, stop in pairwise(opens)):
        return []
    if numeric[0] < opens[0] and numeric[-1] < opens[-1]:
        # Each table has its times on the right.
        opens = [0, *(place + 1 for place in opens[:-1])]
    names = [fold(header.names[place]) for place in numeric]
    times = [grid.column(place, slice(header.first, None)) for place in opens]
    if all(own == times[0] for own in times) and len(set(names)) == len(names):
        # One column of times serves them all.
        return []
    tables = []
    for first, stop in pairwise([0, *opens[1:], len(header.names)]):
        titles = [row[first:stop] for row in header.titles]
        own = Header(header.layout, header.names[first:stop], header.first, titles, header.units[first:stop])
        tables.append((replace(grid, columns=grid.columns[first:stop], widths=None), own))
    return tables
