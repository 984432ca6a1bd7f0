"""Cells of text, from delimited text, web pages and rows of any other origin."""

import csv
import html
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.series.source import Source

MAX_CELLS = 50_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 200_000
# Past this many cells, each column is held as one string, which takes a tenth of the memory.
_PACKED_CELLS = 2_000_000
_CHUNK_CELLS = 200_000
_DELIMITERS = "\t;|,"


@dataclass(frozen=True, eq=False)
class Grid:
    """A rectangle of cells. Row 0 is the file's first line."""

    columns: Sequence[list[str] | str]
    height: int
    # How many fields each row had, for delimited text.
    widths: Ints | None = None
    # Whether commas separate the fields, and whether no cell can hold one.
    by_commas: bool = False
    points_only: bool = False
    sheet: str = ""

    def column(self, index: int) -> list[str]:
        cells = self.columns[index]
        return cells.split("\n") if isinstance(cells, str) else cells

    def rows(self, limit: int | None = None) -> Iterator[tuple[str, ...]]:
        stop = self.height if limit is None else min(limit, self.height)
        columns = [cells.split("\n", stop)[:stop] if isinstance(cells, str) else cells for cells in self.columns]
        return (row for _, row in zip(range(stop), zip(*columns, strict=False), strict=False))


def _check_size(height: int, width: int, characters: int, source: Source) -> None:
    # Padding one long row into a rectangle must not make a small file large.
    if height > MAX_ROWS or width > MAX_COLUMNS or height * width > min(MAX_CELLS, 1_000_000 + 20 * characters):
        raise source.error(
            f"spans {height:,} rows by {width:,} columns, which is mostly empty or more than is read "
            f"({MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns, {MAX_CELLS:,} cells)"
        )


def grid_of_rows(rows: Sequence[Sequence[str]], source: Source, sheet: str = "") -> Grid:
    width = max(map(len, rows), default=0)
    _check_size(len(rows), width, sum(map(len, rows)), source)
    cells = list(chain.from_iterable(row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows))
    return Grid([cells[index::width] for index in range(width)], len(rows), sheet=sheet)


def _delimiter(text: str) -> str:
    """The separator that most lines share. A comma comes last, since it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "", line[:2000]) for line in text[:2_000_000].split("\n", 300)[:300] if line.strip()]
    dated = [line for line in lines if re.search(r"\d[-./:]\d+[-./:]\d|\d:\d\d", line)]
    lines = dated if 2 * len(dated) > len(lines) else lines
    shares = Counter(mark for line in lines for mark in _DELIMITERS if mark in line)
    return next((mark for mark in _DELIMITERS if shares[mark] > 0.7 * max(shares.values(), default=0)), ",")


def grid_of_text(text: str, source: Source) -> Grid:
    if declared := re.match(r'"?sep=(.)"?.*', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter(text)
    text = text.rstrip("\n")
    _check_size(text.count("\n"), 1, len(text), source)
    by_commas = delimiter == ","
    if ('"' in text and re.search(rf'(?m)(?:^|{re.escape(delimiter)}) *"', text[:100_000])) or text.count(
        '"'
    ) > 2 * text.count('="'):
        return _grid_of_quoted(text, delimiter, source)
    lines = text.split("\n")
    widths = np.fromiter(map(str.count, lines, repeat(delimiter)), dtype=np.int64, count=len(lines)) + 1
    width = int(widths.max())
    _check_size(len(lines), width, len(text), source)
    for short in np.flatnonzero(widths < width).tolist():
        lines[short] += delimiter * (width - int(widths[short]))
    if width * len(lines) <= _PACKED_CELLS:
        cells = delimiter.join(lines).split(delimiter)
        return Grid([cells[index::width] for index in range(width)], len(lines), widths, by_commas, by_commas)
    pieces: list[list[str]] = [[] for _ in range(width)]
    step = max(32, _CHUNK_CELLS // width)
    for first in range(0, len(lines), step):
        cells = delimiter.join(lines[first : first + step]).split(delimiter)
        for index, piece in enumerate(pieces):
            piece.append("\n".join(cells[index::width]))
    return Grid(["\n".join(piece) for piece in pieces], len(lines), widths, by_commas, by_commas)


def _grid_of_quoted(text: str, delimiter: str, source: Source) -> Grid:
    _check_size(text.count(delimiter) // MAX_COLUMNS, MAX_COLUMNS, len(text), source)
    if delimiter in '" ':
        raise source.error(f"{delimiter!r} cannot separate quoted fields")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise source.error(f"a quotation mark is not closed ({error})", reader.line_num) from None
    if reader.line_num > len(rows):
        for line, row in enumerate(rows, 1):
            if any(cell.count("\n") > 5 or (delimiter in cell and re.search(r"\n.*\d:\d\d", cell)) for cell in row):
                raise source.error("a quotation mark is not closed", line)
    widths = np.fromiter(map(len, rows), dtype=np.int64, count=len(rows))
    return Grid(grid_of_rows(rows, source).columns, len(rows), widths, by_commas=delimiter == ",")


def grid_of_html(text: str, source: Source) -> Grid:
    """Some portals name a web page's table `.xls`."""
    rows = [
        [
            html.unescape(re.sub(r"<[^<>]*>", "", cell.partition(">")[2])).strip()
            for cell in re.split(r"(?i)<t[dh]\b", row)[1:]
        ]
        for row in re.split(r"(?i)<tr\b", re.split(r"(?i)</table", text)[0])[1:]
    ]
    return grid_of_rows(rows, source)


def categories(cells: Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct cells in order of appearance, and each cell's place among them."""
    if cells and cells.count(cells[0]) == len(cells):
        return [cells[0]], np.zeros(len(cells), dtype=np.int64)
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), dtype=np.int64, count=len(cells))


def bare(cell: str) -> str:
    """Without the `="…"` or apostrophe that keeps a spreadsheet from reading an identifier as a number."""
    return cell.strip().removeprefix('="').strip("\"' ")
