"""The export of EDC, the Czech data hub for electricity sharing.

It has two columns for each metering point of a sharing group: before sharing (IN) and after it (OUT).
A point ends in O if it draws, and its kWh are then negative, or in D if it supplies. IN less OUT is what was shared.
"""

import re
from collections import defaultdict

import numpy as np

from peerwatt.messages import message
from peerwatt.series.file_format import FileFormat
from peerwatt.series.reading import Flow, Measure, Reading
from peerwatt.series.source import Source, quoted
from peerwatt.series.tables.columns import Columns
from peerwatt.series.tables.grid import Grid
from peerwatt.series.tables.header import MAX_TITLE_ROWS, Header
from peerwatt.series.tables.layout import Layout
from peerwatt.series.tables.sheet import Sheet
from peerwatt.series.units import KWH
from peerwatt.series.uses import ColumnUse

_LAYOUT = Layout("edc", timezone="Europe/Prague", values="(in|out)[-_ ].*")
_HEADING = re.compile(r"(?i)\s*(IN|OUT)[-_ ](\d+)[-_ ]([OD])\s*")
_MEASURES: dict[str, tuple[Measure, Measure]] = {"O": ("import", "bought"), "D": ("export", "sold")}


def _read(grid: Grid, source: Source) -> Reading | None:
    """Return the file's flows, or None if it has no row of EDC's headings."""
    heads = enumerate(Grid(grid.columns[:8], grid.height).rows(MAX_TITLE_ROWS))
    top = next((place for place, row in heads if any(map(_HEADING.fullmatch, row))), None)
    if top is None:
        return None
    names = [cell.strip() for cell in list(grid.rows(top + 1))[top]]
    columns = Columns(Sheet(grid, Header(_LAYOUT, names, top + 1), source))
    # The columns of IN and OUT, by metering point and its O or D.
    places: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    uses = []
    for index in columns.indices:
        if not (found := _HEADING.fullmatch(names[index])):
            uses.append(ColumnUse(names[index], "ignore", "not-in-format"))
            continue
        side, point, kind = map(str.upper, found.groups())
        if places[point, kind].setdefault(side, index) != index:
            raise source.error(message("file.column_twice", name=quoted(names[index])))
    flows = [flow for (point, kind), own in places.items() for flow in _flows(columns, point, kind, own)]
    return Reading(source, _LAYOUT.name, "meter", _LAYOUT.timezone, flows, found_uses=uses)


def _flows(columns: Columns, point: str, kind: str, places: dict[str, int]) -> list[Flow]:
    """Return a metering point's readings, and its allocation cut to between zero and those."""
    sheet, (metered, shared) = columns.sheet, _MEASURES[kind]
    if len(places) < 2:
        raise sheet.source.error(message("file.lacks_in_or_out", point=point))
    before_kwh, after_kwh = (columns.values(places[side]) for side in ("IN", "OUT"))
    if np.nansum(before_kwh) < 0 and kind == "O":
        # Subtracting from 0 gives no negative zeros.
        before_kwh, after_kwh = 0 - before_kwh, 0 - after_kwh
    if (faulty := (after_kwh > before_kwh) | (after_kwh < 0) | (before_kwh < 0)).any():
        sheet.source.note(message("file.sharing_cut", point=point, row=str(sheet.lines[faulty][0])))
    before_kwh = before_kwh.clip(0)
    reading = columns.channel(places["IN"], before_kwh, KWH)
    allocation = columns.channel(places["OUT"], (before_kwh - after_kwh.clip(0)).clip(0).round(9), KWH)
    if not len(reading):
        sheet.source.note(message("file.no_readings_for", points=point))
    return [
        Flow(point, metered, reading, f"IN-…-{kind}"),
        Flow(point, shared, allocation, f"IN-…-{kind} - OUT-…-{kind}"),
    ]


FORMAT = FileFormat("edc", read_grid=_read)
