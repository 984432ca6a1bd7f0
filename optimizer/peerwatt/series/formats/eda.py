"""The energy-community report of Austria's EDA: many metering points side by side, each with a column of flags."""

import re

import numpy as np

from peerwatt.series.channel import Channel
from peerwatt.series.reading import Direction, Flow, Reading
from peerwatt.series.source import Source, fold, words
from peerwatt.series.tables.columns import Columns
from peerwatt.series.tables.grid import Grid, categories
from peerwatt.series.tables.layout import Layout
from peerwatt.series.tables.sheet import Header, Sheet
from peerwatt.series.tables.stamps import kind_of
from peerwatt.series.units import KWH, quantity_in

_LAYOUT = Layout("eda", timezone="Europe/Vienna")
# The other columns are the network operator's own allocation within the community.
_MEASURED: dict[Direction, str] = {
    "import": r"gesamtverbrauch lt\.? messung",
    "export": r"gesamte gemeinschaftliche erzeugung",
}


def read_eda(grid: Grid, source: Source) -> Reading | None:
    labels = Grid(grid.columns[:1], grid.height).rows(40)
    keys = [words(label).replace(" ", "") for (label,) in labels]
    if "meteringpointid" not in keys or "metercode" not in keys:
        return None
    head = list(grid.rows(40))
    points, codes = head[keys.index("meteringpointid")], head[keys.index("metercode")]
    first = next((index for index, row in enumerate(head) if kind_of(row[0]) == "date"), grid.height)
    columns = Columns(Sheet(grid, Header(_LAYOUT, ["time", *codes[1:]], first), source))
    sheet, axis = columns.sheet, columns.axis
    flows = []
    for index, (point, code) in enumerate(zip(points, codes, strict=True)):
        direction = next((side for side, pattern in _MEASURED.items() if re.match(pattern, fold(code))), None)
        if direction is None or fold(point) == "total":
            continue
        flagged = points[index + 1 : index + 2] == ("MM",)
        flags, places = categories(sheet.cells(index + 1) if flagged else [""] * len(sheet.rows))
        # L1 is measured; L2 and L3 are substitutes.
        estimated = np.array([flag.strip() in ("L2", "L3") for flag in flags])[places]
        quality = {flag: count for flag, count in zip(flags, np.bincount(places).tolist(), strict=True) if flag}
        power_kw = (quantity_in(code) or KWH).to_kw(sheet.numbers(index), axis.starts_s, axis.ends_s)
        raw = Channel(axis.starts_s, axis.ends_s, power_kw, estimated, quality)
        flows.append(Flow(point.strip(), direction, columns.checked(raw, axis, index, sheet.lines)))
    silent = {point.strip() for point in points[1:]} - {flow.point for flow in flows if len(flow.channel)}
    if silent := silent - {"", "MM", "TOTAL"}:
        source.note(f"there are no readings for {', '.join(sorted(silent))}")
    return Reading(source, _LAYOUT.name, "meter", _LAYOUT.timezone, flows)
