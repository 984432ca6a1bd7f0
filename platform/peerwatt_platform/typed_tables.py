"""Tables that people keep or banks export, such as a list of members: rows of text under headings."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from functools import lru_cache
from unicodedata import normalize

from peerwatt.errors import InputError
from peerwatt.messages import message_of
from peerwatt.series.archives import unzip
from peerwatt.series.source import Source, quoted, words
from peerwatt.series.spec import FileSettings
from peerwatt.series.tables.grid import grid_of_html, grid_of_text
from peerwatt.series.tables.stamps import NONE, kind_of, parse_stamps
from peerwatt.series.tables.workbook import sheets_of
from peerwatt.series.text import decode
from peerwatt_platform.labels import message

MAX_ROWS = 100_000
MAX_TITLE_ROWS = 50
_MAX_COLUMNS = 200
_MAX_UNPACKED_BYTES = 256 * 2**20
_EPOCH, _FIRST_DAY = date(1970, 1, 1), date(1990, 1, 1)
# A spreadsheet's count of days, where a cell has lost its format.
_SERIAL = re.compile(r"[3-6]\d{4}([.,]0+)?")

Rows = Sequence[Sequence[str]]


def refusal(name: str, cause: str, line: int | None = None) -> InputError:
    """Return an error that names the file, and the row if there is one."""
    if line is None:
        return InputError(message("typed_table.in_file", file=name, cause=cause))
    return InputError(message("typed_table.in_row", file=name, line=str(line), cause=cause))


def source_named(name: str) -> Source:
    """Return what the library's readers need to name a file in their errors."""
    return Source(name, "UTC", FileSettings())


def is_packed(content: bytes) -> bool:
    """Return whether it is an archive or a workbook."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _cell(text: str) -> str:
    text = normalize("NFC", text).replace("\u00a0", " ").replace("\u200b", "").strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    # The apostrophe that keeps a spreadsheet from working a cell out.
    return text[1:] if re.match(r"'[-=+@\d]", text) else text


def read_sheets(content: bytes, name: str, encoding: str | None = None) -> list[Rows]:
    """Return the rows of delimited text, or of each sheet of a workbook."""
    sheets: list[Rows]
    if content.startswith(b"%PDF"):
        raise refusal(name, message("typed_table.pdf"))
    if is_packed(content):
        if content.startswith(b"PK") and unzip(content, name, _MAX_UNPACKED_BYTES) is not None:
            raise refusal(name, message("typed_table.archive"))
        try:
            sheets = list(sheets_of(content).values())
        except ValueError as error:
            raise refusal(name, message("typed_table.workbook", cause=message_of(error))) from None
    else:
        text = decode(content, name, encoding)
        if text.count("\n") > 2 * MAX_ROWS:
            raise refusal(name, message("typed_table.too_long", most=MAX_ROWS))
        read = grid_of_html if re.search(r"(?i)^\s*<.*<table\b", text[:5000], re.DOTALL) else grid_of_text
        sheets = [list(read(text, source_named(name)).rows())]
    if sum(map(len, sheets)) > MAX_ROWS:
        raise refusal(name, message("typed_table.too_long", most=MAX_ROWS))
    return [[[_cell(cell) for cell in row[:_MAX_COLUMNS]] for row in rows] for rows in sheets]


def find_columns(row: Sequence[str], headings: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """Return, for each meaning, the columns whose heading is one of its patterns, the best pattern first.

    Case, accents, spaces and punctuation do not count, so patterns are written without them.
    """
    plain = [words(cell[:100]).replace(" ", "") for cell in row]
    found: dict[str, list[int]] = {}
    for meaning, patterns in headings.items():
        places = [at for pattern in patterns for at, heading in enumerate(plain) if re.fullmatch(pattern, heading)]
        if places:
            found[meaning] = list(dict.fromkeys(places))
    return found


def _days(cells: Sequence[str], order: str) -> dict[str, date]:
    """Return the dates of those cells that hold one in this order of day, month and year."""
    serials = [cell for cell in cells if _SERIAL.fullmatch(cell)]
    written = [cell for cell in cells if kind_of(cell) == "date" or re.fullmatch(r"\d{8}", cell)]
    days = {
        cell: _EPOCH + timedelta(days=day)
        for own in (serials, written)
        if own
        for cell, day in zip(own, parse_stamps(own, order, None, bare=True).day.tolist(), strict=True)
        if day != NONE
    }
    return {cell: day for cell, day in days.items() if day >= _FIRST_DAY}


@lru_cache(maxsize=4096)
def is_day(cell: str) -> bool:
    """Return whether a cell holds a date."""
    return kind_of(cell) == "date" or bool(re.fullmatch(r"20\d{6}", cell) and _days([cell], "dmy"))


class AmbiguousDayError(ValueError):
    """A date may have the day or the month first."""


class DayReader:
    """Reads the dates of one file, in the order that is `stated`, that the cells prove, or that is `usual`.

    Unlike a meter's, these dates are not evenly spaced, so the gaps between them prove nothing.
    """

    def __init__(self, cells: Sequence[str], stated: str | None = None, *, usual: str | None = None) -> None:
        distinct = list(dict.fromkeys(cells))
        readings = {order: _days(distinct, order) for order in ([stated] if stated else ["dmy", "mdy"])}
        if not stated:
            # A date with dots has the day first. That proves nothing of one with slashes beside it.
            dotted = {cell for cell in distinct if re.match(r"\d\d?\. ?\d", cell)}
            readings["mdy"] = {cell: day for cell, day in readings["mdy"].items() if cell not in dotted}
            readings["mdy"] |= {cell: day for cell, day in readings["dmy"].items() if cell in dotted}
        fitting = {order: days for order, days in readings.items() if len(days) == max(map(len, readings.values()))}
        self._readings = [fitting[usual]] if usual in fitting else list(fitting.values())

    def get(self, cell: str) -> date | None:
        """Return the cell's date, or None if it has none or several."""
        days = {days.get(cell) for days in self._readings}
        return days.pop() if len(days) == 1 else None

    def __call__(self, cell: str) -> date:
        """Return the cell's date, or raise ValueError with the cause."""
        if day := self.get(cell):
            return day
        if len(days := sorted(days[cell] for days in self._readings if cell in days)) > 1:
            raise AmbiguousDayError(message("typed_table.two_dates", text=quoted(cell), one=days[0], other=days[1]))
        raise ValueError(message("typed_table.no_date", text=quoted(cell)))
