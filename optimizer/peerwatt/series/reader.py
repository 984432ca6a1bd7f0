"""Recognise a file by its content, and read it. Nothing here but `read_file` touches the disk."""

import math
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from peerwatt.errors import InputError
from peerwatt.messages import message
from peerwatt.series.archives import gunzip, unzip
from peerwatt.series.channel import commonest
from peerwatt.series.formats import FORMATS
from peerwatt.series.markup import parse_xml
from peerwatt.series.reading import Reading
from peerwatt.series.source import Source, UnrecognisedError, fold, quoted, zone_named
from peerwatt.series.spec import FileSettings
from peerwatt.series.tables.grid import Grid, grid_of_html, grid_of_text, workbook_grids
from peerwatt.series.tables.header import find_header
from peerwatt.series.tables.meaning import TableReading
from peerwatt.series.tables.records import grid_of_json, parse_json
from peerwatt.series.tables.reshape import tables_in, upright
from peerwatt.series.tables.sheet import Sheet
from peerwatt.series.text import MAX_FILE_BYTES, decode, read_bytes, too_large

_ZIP, _GZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_NO_DATA = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"SQLite format")
# An archive may hold compressed files, but no deeper.
_MAX_DEPTH = 2
_T = TypeVar("_T")
# Given a table's headings and its settings, adds those that were kept for such a table.
Recall = Callable[[list[str], FileSettings], FileSettings]


def read_file(path: Path, timezone: str, settings: FileSettings | None = None, points: Collection[str] = ()) -> Reading:
    """Read a file from disk, as `read_content` reads its bytes."""
    return read_content(read_bytes(path), str(path), timezone, settings, points=points)


def read_content(
    content: bytes,
    name: str,
    timezone: str,
    settings: FileSettings | None = None,
    limit_bytes: int = MAX_FILE_BYTES,
    *,
    points: Collection[str] = (),
    recall: Recall | None = None,
) -> Reading:
    """Read a meter file, a price file or any table. Times without a zone of their own are in `timezone`.

    `points` are the meters that the caller knows: a column of such a name is that meter.
    A table's cells are converted when they are asked for, so the reading's methods raise InputError too.
    """
    source = Source(name, timezone, settings or FileSettings(), points=points)
    zone_named(source.settings.timezone or timezone)
    zone_named(timezone)
    if len(content) > limit_bytes:
        raise too_large(name, limit_bytes)
    return _Unpacker(limit_bytes, recall).read(content, source, 0)


class _Unpacker:
    """Holds one limit for all that a file unpacks to."""

    def __init__(self, room_bytes: int, recall: Recall | None) -> None:
        self.room_bytes, self.recall = room_bytes, recall

    def read(self, content: bytes, source: Source, depth: int) -> Reading:
        if content.startswith(_NO_DATA):
            raise UnrecognisedError(message("file.picture", file=source.name))
        if content.startswith(_OLD_WORKBOOK):
            return _read_sheets(workbook_grids(content, source), source, self.recall)
        if not content.startswith((_ZIP, _GZIP)):
            return _read_text(decode(content, source.name, source.settings.encoding), source, self.recall)
        if content.startswith(_GZIP):
            files: dict[str, bytes] | None = {"": gunzip(content, source.name, self.room_bytes)}
        else:
            files = unzip(content, source.name, self.room_bytes)
        if files is None:
            return _read_sheets(workbook_grids(content, source), source, self.recall)
        if depth >= _MAX_DEPTH:
            raise source.error(message("file.nested_archive"))
        self.room_bytes -= sum(map(len, files.values()))
        parts = []
        for name, inner in files.items():
            try:
                parts.append(self.read(inner, replace(source, name=f"{source.name}/{name}".rstrip("/")), depth + 1))
            except UnrecognisedError:
                if len(files) == 1:
                    raise
                source.note(message("file.part_left_out", name=quoted(name)))
        return _bundle(parts, source)


def _bundle(parts: list[Reading], source: Source) -> Reading:
    if not parts:
        raise UnrecognisedError(message("file.empty_archive", file=source.name))
    if len(parts) == 1:
        return parts[0]
    if len({part.kind for part in parts}) > 1:
        raise source.error(message("file.mixed_archive"))
    return Reading(source, parts[0].format, parts[0].kind, parts[0].home_timezone, parts=parts)


def _read_sheets(grids: list[Grid], source: Source, recall: Recall | None) -> Reading:
    """Read the sheet that has a publisher's layout, or else the longest table."""
    layouts = [layout for known in FORMATS for layout in known.layouts]
    tables, faults = [], []
    for grid in grids:
        if reading := _first(known.read_grid(grid, source) for known in FORMATS if known.read_grid):
            return reading
        try:
            grid = upright(grid, source)
            tables.append((grid, find_header(grid, layouts, source)))
        except InputError as error:
            faults.append((grid.height, error))
    if not tables:
        raise max(faults, key=lambda fault: fault[0])[1] if faults else source.error(message("file.no_sheet"))
    published = [table for table in tables if table[1].layout.kind != "table"]
    grid, header = max(published or tables, key=lambda table: table[0].height)
    # Sheets with the same headings continue each other, as months do.
    alike = [table for table in published if table[1].layout is header.layout] or [(grid, header)]
    if others := [other.sheet for other, _ in tables if not any(other is taken for taken, _ in alike)]:
        said = message("file.sheet_read", sheet=quoted(grid.sheet), others=list(map(quoted, others)))
        source.note(said, "; `sheet` picks another")
    if recall:
        source = replace(source, settings=recall([fold(name) for name in header.names], source.settings))
    sheets = [sheet for table in alike for sheet in _finest([Sheet(*own, source) for own in tables_in(*table, source)])]
    return _bundle([TableReading(sheet) for sheet in sheets], source)


def _finest(sheets: list[Sheet]) -> list[Sheet]:
    """Of tables side by side, keep those that are not the daily or monthly sums of another."""
    if len(sheets) == 1:
        return sheets
    distances_s = [np.diff(np.unique(sheet.timing.stamps.wall_s)).astype(np.int64) for sheet in sheets]
    steps_s = [commonest(own) if len(own) else math.inf for own in distances_s]
    kept = [sheet for sheet, step_s in zip(sheets, steps_s, strict=True) if step_s <= 12 * min(steps_s)]
    if len(kept) < len(sheets):
        kept[0].source.note(message("file.side_by_side"))
    return kept


def _first(found: Iterable[_T | None]) -> _T | None:
    return next((one for one in found if one is not None), None)


def _read_text(text: str, source: Source, recall: Recall | None) -> Reading:
    opening = text[:2000].lstrip()
    if opening.startswith("```"):
        text = re.sub(r"(?m)^ *```\w* *$", "", text)
        opening = text[:2000].lstrip()
    if reading := _first(known.read_text(text, source) for known in FORMATS if known.read_text):
        return reading
    if re.match(r"\{|\[\s*[{\[\]]", opening):
        document = parse_json(text, source)
        grid = _first(known.lay_out_json(document, source) for known in FORMATS if known.lay_out_json)
        return _read_sheets([grid or grid_of_json(document, source)], source, recall)
    if not opening.startswith("<"):
        return _read_sheets([grid_of_text(text, source)], source, recall)
    if re.search(r"(?i)<(html|table|!doctype html)\b", opening):
        if not re.search(r"(?i)<table\b", text):
            raise UnrecognisedError(message("file.web_page", file=source.name))
        return _read_sheets([grid_of_html(text, source)], source, recall)
    root = parse_xml(text, source)
    if reading := _first(known.read_xml(root, source) for known in FORMATS if known.read_xml):
        return reading
    names = ", ".join(known.name for known in FORMATS if known.read_xml)
    raise UnrecognisedError(message("file.xml.unknown", file=source.name, formats=names))
