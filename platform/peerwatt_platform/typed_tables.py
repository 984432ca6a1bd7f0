"""Tables that people keep or banks export, such as a list of members: rows of text under headings."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from unicodedata import normalize

from peerwatt.errors import InputError
from peerwatt.series.archives import unzip
from peerwatt.series.source import Source, quoted, words
from peerwatt.series.spec import FileSettings
from peerwatt.series.tables.grid import grid_of_html, grid_of_text
from peerwatt.series.tables.workbook import sheets_of
from peerwatt.series.text import decode

MAX_ROWS = 100_000
MAX_TITLE_ROWS = 50
_MAX_COLUMNS = 200
_MAX_UNPACKED_BYTES = 256 * 2**20
_CLOCK = r"(?:[ T,]+\d\d?:\d\d.*)?"
# How the months begin in English, German and French.
_MONTHS = "jan fe[bv] ma?e?r a[pv]r ma[yi] jun|juin jul|juil aug|aou sep o[ck]t nov de[cz]"

Rows = Sequence[Sequence[str]]


def source_named(name: str) -> Source:
    return Source(name, "UTC", FileSettings())


def is_packed(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _cell(text: str) -> str:
    text = normalize("NFC", text).replace("\u00a0", " ").replace("\u200b", "").strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    # The apostrophe that keeps a spreadsheet from working a cell out.
    return text[1:] if re.match(r"'[-=+@\d]", text) else text


def read_sheets(content: bytes, name: str) -> list[Rows]:
    """The rows of delimited text, or of each sheet of a workbook."""
    sheets: list[Rows]
    if content.startswith(b"%PDF"):
        raise InputError(f"{name}: is a PDF, and a table is needed: CSV or a workbook")
    if is_packed(content):
        if content.startswith(b"PK") and unzip(content, name, _MAX_UNPACKED_BYTES) is not None:
            raise InputError(f"{name}: is an archive; unpack it first")
        try:
            sheets = list(sheets_of(content).values())
        except ValueError as error:
            raise InputError(f"{name}: cannot be opened as a workbook: {error}") from None
    else:
        text = decode(content, name)
        if text.count("\n") > 2 * MAX_ROWS:
            raise InputError(f"{name}: has more than {MAX_ROWS:,} rows; split it")
        read = grid_of_html if re.search(r"(?i)^\s*<.*<table\b", text[:5000], re.DOTALL) else grid_of_text
        sheets = [list(read(text, source_named(name)).rows())]
    if sum(map(len, sheets)) > MAX_ROWS:
        raise InputError(f"{name}: has more than {MAX_ROWS:,} rows; split it")
    return [[[_cell(cell) for cell in row[:_MAX_COLUMNS]] for row in rows] for rows in sheets]


def find_columns(row: Sequence[str], headings: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """For each meaning, the columns whose heading is one of its patterns, the best pattern first.

    Case, accents, spaces and punctuation do not count, so patterns are written without them.
    """
    plain = [words(cell[:100]).replace(" ", "") for cell in row]
    found: dict[str, list[int]] = {}
    for meaning, patterns in headings.items():
        places = [at for pattern in patterns for at, heading in enumerate(plain) if re.fullmatch(pattern, heading)]
        if places:
            found[meaning] = list(dict.fromkeys(places))
    return found


@dataclass(frozen=True)
class DayReader:
    """Reads the dates of one file. `day_first` is None while 01/02/2025 could mean either."""

    day_first: bool | None

    @classmethod
    def of(cls, cells: Sequence[str], *, day_first: bool | None = None) -> "DayReader":
        """As the cells themselves prove, or else as given."""
        pairs = [tuple(map(int, found.groups())) for cell in cells if (found := re.match(r"(\d\d?)[/-](\d\d?)", cell))]
        if any(first > 12 for first, _ in pairs):
            return cls(True)
        return cls(False if any(second > 12 for _, second in pairs) else day_first)

    def _readings(self, cell: str) -> Iterator[tuple[int, int, int]]:
        if found := re.fullmatch(rf"(\d{{4}})[-/.]?(\d\d?)[-/.]?(\d\d?){_CLOCK}", cell):
            if len(cell) >= 8:
                yield int(found[1]), int(found[2]), int(found[3])
        elif found := re.fullmatch(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_CLOCK}", cell):
            first, second, year = int(found[1]), int(found[3]), int(found[4])
            if found[2] == "." or self.day_first is not False:
                yield year, second, first
            if found[2] != "." and not self.day_first:
                yield year, first, second
        elif found := re.match(r"(?:(\d\d?) ([a-z]{3,9})|([a-z]{3,9}) (\d\d?)) (\d{4}|\d\d)\b", words(cell)):
            for month, pattern in enumerate(_MONTHS.split(), 1):
                if re.match(pattern, found[2] or found[3]):
                    yield int(found[5]), month, int(found[1] or found[4])
        # A spreadsheet's count of days, where a cell has lost its format.
        if re.fullmatch(r"[3-6]\d{4}(\.0+)?", cell):
            yield (date(1899, 12, 30) + timedelta(days=int(cell[:5]))).timetuple()[:3]

    def __call__(self, cell: str) -> date:
        """Raises ValueError with the cause."""
        days = set()
        for year, month, day in self._readings(cell[:60]):
            with suppress(ValueError):
                days.add(date(year + 2000 * (year < 100), month, day))
        if len(days) > 1:
            raise ValueError(f"{quoted(cell)} may be {min(days)} or {max(days)}; write dates as in {min(days)}")
        if not days or not 1990 <= min(days).year <= 2099:
            raise ValueError(f"{quoted(cell)} is not a date")
        return min(days)
