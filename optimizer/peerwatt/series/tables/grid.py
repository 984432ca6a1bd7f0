"""Cells of text, from delimited text, web pages and rows of any other origin."""

import csv
import html
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.errors import suggest
from peerwatt.messages import message
from peerwatt.series.remedies import advised
from peerwatt.series.source import Source, fold
from peerwatt.series.tables.workbook import sheets_of

MAX_CELLS = 50_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 200_000
# From this many rows on, cells are cut out of the text only when their column is asked for.
_TALL_ROWS = 2000
_WINDOW = 100
_FEW_LABELS = 8
_CHUNK_BYTES = 2**20
_DELIMITERS = "\t;|,"


class Lines(Sequence[str]):
    """Cells as one text with a line for each, which is split only if single cells are asked for."""

    def __init__(self, text: str, count: int) -> None:
        self.text, self._count = text, count

    @cached_property
    def _cells(self) -> list[str]:
        return self.text.split("\n")

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __getitem__(self, index: Any) -> Any:
        return self._cells[index]


def joined(cells: Sequence[str]) -> str:
    """Return the cells as one text, with a line for each."""
    return cells.text if isinstance(cells, Lines) else "\n".join(cells)


def _windows(letters: np.ndarray, kind: str) -> np.ndarray:
    """View the bytes as overlapping items of one length, of which one begins at each byte."""
    return np.ndarray((len(letters) - np.dtype(kind).itemsize + 1,), kind, letters, strides=(1,))


@dataclass(frozen=True, eq=False)
class _LazyColumn:
    """A column whose cells are not yet cut out of the text. Each lies between two separators."""

    letters: np.ndarray
    before: np.ndarray
    after: np.ndarray

    def cells(self, rows: slice) -> list[str]:
        return list(self.joined(rows))

    def joined(self, rows: slice) -> Sequence[str]:
        firsts, lengths = self.before[rows] + 1, self.after[rows] - self.before[rows]
        if not len(firsts):
            return []
        if (longest := int(lengths.max())) > _WINDOW:
            return [
                self.letters[at : at + size - 1].tobytes().decode() for at, size in zip(firsts, lengths, strict=True)
            ]
        block = _windows(self.letters, f"V{longest}")[firsts].view(np.uint8).reshape(-1, longest)
        if lengths.min() < longest:
            block = block[np.arange(longest, dtype=np.uint8) < lengths.astype(np.uint8)[:, None]]
            block[lengths.cumsum() - 1] = ord("\n")
        else:
            block[:, -1] = ord("\n")
        return Lines(block.tobytes()[:-1].decode(), len(firsts))

    def categories(self, rows: slice) -> tuple[list[str], Ints]:
        """Return what the function `categories` does, without making a string of each cell if labels are few."""
        firsts, lengths = self.before[rows] + 1, self.after[rows] - self.before[rows] - 1
        if len(firsts) and 0 < (size := int(lengths[0])) == lengths.min() == lengths.max() < _WINDOW:
            text = _windows(self.letters, f"V{size}")[firsts].tobytes()
            if text == text[:size] * len(firsts):
                return [text[:size].decode()], np.zeros(len(firsts), dtype=np.int64)
        labels: list[str] = []
        places, left = np.zeros(len(firsts), dtype=np.int64), np.arange(len(firsts))
        while len(left) and len(labels) < _FEW_LABELS and (size := int(lengths[left[0]])) < _WINDOW:
            same = lengths[left] == size
            if size:
                windows = _windows(self.letters, f"S{size}")
                same[same] = windows[firsts[left[same]]] == windows[firsts[left[0]]]
            labels.append(self.letters[firsts[left[0]] : firsts[left[0]] + size].tobytes().decode())
            places[left[same]], left = len(labels) - 1, left[~same]
        return categories(self.cells(rows)) if len(left) else (labels, places)


@dataclass(frozen=True, eq=False)
class Grid:
    """A rectangle of cells. Row 0 is the file's first line."""

    columns: Sequence[list[str] | _LazyColumn]
    height: int
    # How many fields each row had, for delimited text.
    widths: Ints | None = None
    # Whether commas separate the fields, and whether no cell can hold one.
    by_commas: bool = False
    points_only: bool = False
    sheet: str = ""
    # Each row's line in the file, where the rows have been laid out anew.
    lines: Ints | None = None

    def column(self, index: int, rows: slice) -> list[str]:
        cells = self.columns[index]
        return cells.cells(rows) if isinstance(cells, _LazyColumn) else cells[rows]

    def lines_of(self, index: int, rows: slice) -> Sequence[str]:
        """Return the same cells as `column`, in a form that is quicker for a caller that needs them `joined`."""
        cells = self.columns[index]
        return cells.joined(rows) if isinstance(cells, _LazyColumn) else cells[rows]

    def categories(self, index: int, rows: slice) -> tuple[list[str], Ints]:
        """Return a column's distinct cells, and each cell's index among them."""
        cells = self.columns[index]
        return cells.categories(rows) if isinstance(cells, _LazyColumn) else categories(cells[rows])

    def rows(self, limit: int | None = None) -> Iterator[tuple[str, ...]]:
        columns = [cells.cells(slice(limit)) if isinstance(cells, _LazyColumn) else cells for cells in self.columns]
        return islice(zip(*columns, strict=True), limit)


def _check_size(height: int, width: int, characters: int, source: Source) -> None:
    # Padding one long row into a rectangle must not make a small file large.
    if height > MAX_ROWS or width > MAX_COLUMNS or height * width > min(MAX_CELLS, 1_000_000 + 20 * characters):
        raise source.error(
            message(
                "file.too_many_cells",
                rows=height,
                columns=width,
                most_rows=MAX_ROWS,
                most_columns=MAX_COLUMNS,
                most_cells=MAX_CELLS,
            )
        )


def grid_of_rows(rows: Sequence[Sequence[str]], source: Source, sheet: str = "") -> Grid:
    """Pad rows into a grid. Refuse one that is too large."""
    width = max(map(len, rows), default=0)
    _check_size(len(rows), width, sum(map(len, rows)), source)
    cells = list(chain.from_iterable(row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows))
    return Grid([cells[index::width] for index in range(width)], len(rows), sheet=sheet)


def workbook_grids(content: bytes, source: Source) -> list[Grid]:
    """Return a grid for each visible sheet, or only for the one that the `sheet` setting names."""
    try:
        sheets = sheets_of(content)
    except ValueError as error:
        raise source.error(advised(message("file.bad_workbook"), f": {error}")) from None
    wanted = source.settings.sheet
    chosen = [name for name in sheets if wanted is None or fold(name) == fold(wanted)]
    if wanted and not chosen:
        raise source.error(message("file.unknown_sheet", name=wanted, hint=suggest(wanted, sheets)))
    return [grid_of_rows(sheets[name], source, name) for name in chosen]


def _delimiter(text: str) -> str:
    """Return the separator that most lines share. A comma comes last, since it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "", line[:2000]) for line in text[:2_000_000].split("\n", 300)[:300] if line.strip()]
    dated = [line for line in lines if re.search(r"\d[-./:]\d+[-./:]\d|\d:\d\d", line)]
    lines = dated if 2 * len(dated) > len(lines) else lines
    shares = Counter(mark for line in lines for mark in _DELIMITERS if mark in line)
    return next((mark for mark in _DELIMITERS if shares[mark] > 0.7 * max(shares.values(), default=0)), ",")


def grid_of_text(text: str, source: Source) -> Grid:
    """Split delimited text into a grid. A `sep=` line gives the delimiter, or else most lines do."""
    if declared := re.match(r'"?sep=(.)"?.*', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter(text)
    text = text.rstrip("\n")
    height, by_commas = text.count("\n") + 1, delimiter == ","
    _check_size(height, 1, len(text), source)
    if '"' in text and _is_quoted(text, delimiter):
        return _grid_of_quoted(text, delimiter, source)
    if height >= _TALL_ROWS and delimiter.isascii():
        _check_size(height, text.count(delimiter) // height, len(text), source)
        letters, marks = _separators(text, delimiter)
        widths = np.diff(np.flatnonzero(letters[marks] == ord("\n")))
        width = int(widths.max())
        _check_size(height, width, len(text), source)
        if widths.min() < width:
            letters, marks = _separators(_padded(text, delimiter, widths), delimiter)
        lazy = [_LazyColumn(letters, marks[index:-1:width], marks[index + 1 :: width]) for index in range(width)]
        return Grid(lazy, height, widths, by_commas, by_commas)
    widths = np.fromiter(map(str.count, text.split("\n"), repeat(delimiter)), dtype=np.int64, count=height) + 1
    width = int(widths.max())
    _check_size(height, width, len(text), source)
    cells = (
        (_padded(text, delimiter, widths) if widths.min() < width else text).replace("\n", delimiter).split(delimiter)
    )
    return Grid([cells[index::width] for index in range(width)], height, widths, by_commas, by_commas)


def _is_quoted(text: str, delimiter: str) -> bool:
    """Return whether fields are in quotation marks. Those of `="…"` belong to the cell."""
    if '="' in text[:20_000]:
        text = text[:20_000]
    return f'{delimiter}"' in text or '\n"' in text or ' "' in text or text.startswith('"')


def _padded(text: str, delimiter: str, widths: Ints) -> str:
    lines, lacking = text.split("\n"), widths.max() - widths
    for short in np.flatnonzero(lacking).tolist():
        lines[short] += delimiter * int(lacking[short])
    return "\n".join(lines)


def _separators(text: str, delimiter: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the text's bytes between line ends, and where its delimiters and line ends lie."""
    letters = np.frombuffer(b"".join([b"\n", text.encode(errors="replace"), b"\n", bytes(_WINDOW)]), dtype=np.uint8)
    marks = []
    for first in range(0, len(letters), _CHUNK_BYTES):
        chunk = letters[first : first + _CHUNK_BYTES]
        marks.append((np.flatnonzero((chunk == ord(delimiter)) | (chunk == ord("\n"))) + first).astype(np.int32))
    return letters, np.concatenate(marks)


def _grid_of_quoted(text: str, delimiter: str, source: Source) -> Grid:
    _check_size(text.count(delimiter) // MAX_COLUMNS, MAX_COLUMNS, len(text), source)
    if delimiter in '" ':
        raise source.error(message("file.bad_separator", mark=repr(delimiter)))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise source.error(advised(message("file.open_quote"), f" ({error})"), reader.line_num) from None
    if reader.line_num > len(rows):
        for line, row in enumerate(rows, 1):
            # A cell that has swallowed rows holds their separators. A bank's text of many lines does not.
            swallowing = (cell for cell in row if delimiter in cell or len(row) == 1)
            if any(cell.count("\n") > 5 or re.search(r"\n.*\d:\d\d", cell) for cell in swallowing):
                raise source.error(message("file.open_quote"), line)
    widths = np.fromiter(map(len, rows), dtype=np.int64, count=len(rows))
    return Grid(grid_of_rows(rows, source).columns, len(rows), widths, by_commas=delimiter == ",")


def grid_of_html(text: str, source: Source) -> Grid:
    """Read a web page's first table. Some portals name such a page `.xls`."""
    rows = [
        [
            html.unescape(re.sub(r"<[^<>]*>", "", cell.partition(">")[2])).strip()
            for cell in re.split(r"(?i)<t[dh]\b", row)[1:]
        ]
        for row in re.split(r"(?i)<tr\b", re.split(r"(?i)</table", text)[0])[1:]
    ]
    return grid_of_rows(rows, source)


def categories(cells: Sequence[str]) -> tuple[list[str], Ints]:
    """Return the distinct cells in order of appearance, and each cell's place among them."""
    cells = list(cells) if isinstance(cells, Lines) else cells
    if cells and cells.count(cells[0]) == len(cells):
        return [cells[0]], np.zeros(len(cells), dtype=np.int64)
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), dtype=np.int64, count=len(cells))


def bare(cell: str) -> str:
    """Strip the `="…"` or apostrophe that keeps a spreadsheet from reading an identifier as a number."""
    return cell.strip().removeprefix('="').strip("\"' ")
