"""Recognise a file by its content, and read it. Nothing here but `read_file` touches the disk."""

import re
from dataclasses import replace
from pathlib import Path

from peerwatt.errors import InputError, suggest
from peerwatt.series.formats.eda import read_eda
from peerwatt.series.formats.layouts import LAYOUTS
from peerwatt.series.formats.nem12 import read_nem12
from peerwatt.series.reading import Reading
from peerwatt.series.source import Source, UnrecognisedError, fold, quoted, zone_named
from peerwatt.series.spec import FileSettings
from peerwatt.series.tables.grid import Grid, grid_of_html, grid_of_rows, grid_of_text
from peerwatt.series.tables.meaning import TableReading
from peerwatt.series.tables.sheet import Sheet, find_header
from peerwatt.series.text import MAX_FILE_BYTES, decode, read_bytes, too_large

_ZIP, _GZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_NO_DATA = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"SQLite format")
# An archive may hold compressed files, but no deeper.
_MAX_DEPTH = 2


def read_file(path: Path, timezone: str, settings: FileSettings | None = None) -> Reading:
    return read_content(read_bytes(path), str(path), timezone, settings)


def read_content(
    content: bytes, name: str, timezone: str, settings: FileSettings | None = None, limit_bytes: int = MAX_FILE_BYTES
) -> Reading:
    """Read a meter file, a price file or any table. Times without a zone of their own are in `timezone`.

    A table's cells are converted when they are asked for, so the reading's methods raise InputError too.
    """
    source = Source(name, timezone, settings or FileSettings())
    zone_named(source.settings.timezone or timezone)
    zone_named(timezone)
    if len(content) > limit_bytes:
        raise too_large(name, limit_bytes)
    return _Unpacker(limit_bytes).read(content, source, 0)


class _Unpacker:
    """Holds one limit for all that a file unpacks to."""

    def __init__(self, room_bytes: int) -> None:
        self.room_bytes = room_bytes

    def read(self, content: bytes, source: Source, depth: int) -> Reading:
        if content.startswith(_NO_DATA):
            raise UnrecognisedError(f"{source.name}: is a document or picture; download the data as CSV, XML or xlsx")
        if content.startswith(_OLD_WORKBOOK):
            return _read_sheets(workbook_grids(content, source), source)
        if not content.startswith((_ZIP, _GZIP)):
            return _read_text(decode(content, source.name, source.settings.encoding), source)
        from peerwatt.series.archives import gunzip, unzip

        if content.startswith(_GZIP):
            files: dict[str, bytes] | None = {"": gunzip(content, source.name, self.room_bytes)}
        else:
            files = unzip(content, source.name, self.room_bytes)
        if files is None:
            return _read_sheets(workbook_grids(content, source), source)
        if depth >= _MAX_DEPTH:
            raise source.error("is an archive within archives; unpack it first")
        self.room_bytes -= sum(map(len, files.values()))
        parts = []
        for name, inner in files.items():
            try:
                parts.append(self.read(inner, replace(source, name=f"{source.name}/{name}".rstrip("/")), depth + 1))
            except UnrecognisedError:
                if len(files) == 1:
                    raise
                source.note(f"{quoted(name)} holds no series and is left out")
        return _bundle(parts, source)


def _bundle(parts: list[Reading], source: Source) -> Reading:
    if not parts:
        raise UnrecognisedError(f"{source.name}: holds no meter file, price file or table")
    if len(parts) == 1:
        return parts[0]
    if len({part.kind for part in parts}) > 1:
        raise source.error("holds files of different kinds; unpack it, and name each file")
    return Reading(source, parts[0].format, parts[0].kind, parts[0].home_timezone, parts=parts)


def workbook_grids(content: bytes, source: Source) -> list[Grid]:
    from peerwatt.series.tables.workbook import sheets_of

    try:
        sheets = sheets_of(content)
    except ValueError as error:
        raise source.error(f"cannot be opened as a workbook: {error}") from None
    wanted = source.settings.sheet
    chosen = [name for name in sheets if wanted is None or fold(name) == fold(wanted)]
    if wanted and not chosen:
        raise source.error(f"has no sheet '{wanted}'{suggest(wanted, sheets)}")
    return [grid_of_rows(sheets[name], source, name) for name in chosen]


def _read_sheets(grids: list[Grid], source: Source) -> Reading:
    """A publisher's sheet if there is one, or else the longest table."""
    tables, faults = [], []
    for grid in grids:
        if reading := read_eda(grid, source) or read_nem12(grid, source):
            return reading
        try:
            tables.append((grid, find_header(grid, LAYOUTS, source)))
        except InputError as error:
            faults.append((grid.height, error))
    if not tables:
        raise max(faults, key=lambda fault: fault[0])[1] if faults else source.error("has no visible sheet")
    published = [table for table in tables if table[1].layout.kind != "table"]
    grid, header = max(published or tables, key=lambda table: table[0].height)
    # Sheets with the same headings continue each other, as months do.
    alike = [table for table in published if table[1].layout is header.layout] or [(grid, header)]
    if others := [other.sheet for other, _ in tables if not any(other is taken for taken, _ in alike)]:
        source.note(f"sheet {quoted(grid.sheet)} is read, not {', '.join(map(quoted, others))}; `sheet` picks another")
    return _bundle([TableReading(Sheet(grid, header, source)) for grid, header in alike], source)


def _read_text(text: str, source: Source) -> Reading:
    opening = text[:2000].lstrip()
    if opening.startswith("```"):
        text = re.sub(r"(?m)^ *```\w* *$", "", text)
        opening = text[:2000].lstrip()
    if re.match(r"\{|\[\s*[{\[\]]", opening):
        from peerwatt.series.formats.records import grid_of_json

        return _read_sheets([grid_of_json(text, source)], source)
    if not opening.startswith("<"):
        return _read_sheets([grid_of_text(text, source)], source)
    if re.search(r"(?i)<(html|table|!doctype html)\b", opening):
        if not re.search(r"(?i)<table\b", text):
            raise UnrecognisedError(f"{source.name}: is a web page without a table; the download may have failed")
        return _read_sheets([grid_of_html(text, source)], source)

    from peerwatt.series.formats.entsoe_xml import read_entsoe_xml
    from peerwatt.series.formats.green_button import read_green_button
    from peerwatt.series.formats.markup import parse_xml

    root = parse_xml(text, source)
    if reading := read_entsoe_xml(root, source) or read_green_button(root, source):
        return reading
    raise UnrecognisedError(f"{source.name}: is XML, but holds neither Green Button intervals nor ENTSO-E prices")
