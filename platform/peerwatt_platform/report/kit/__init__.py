"""Charts, tables and a page to hold them, as HTML with inline SVG.

Every function returns `Markup`, and escapes any text that is not `Markup` already. Nothing here needs a script, a
`style` attribute or a request, so the pieces also work under a strict content security policy, given `stylesheet()`.
"""

from peerwatt_platform.report.kit.axes import Colour, Series, swatch
from peerwatt_platform.report.kit.charts import bar_cell, bars, heat_map, histogram, line_chart, scatter
from peerwatt_platform.report.kit.layout import (
    Section,
    bullets,
    callout,
    card,
    columns,
    details,
    note,
    page,
    paragraph,
    section,
    stylesheet,
    table,
    tiles,
)
from peerwatt_platform.report.kit.numbers import counted, money, number, percent, price
from peerwatt_platform.report.kit.over_time import day_chart, time_chart

__all__ = [
    "Colour",
    "Section",
    "Series",
    "bar_cell",
    "bars",
    "bullets",
    "callout",
    "card",
    "columns",
    "counted",
    "day_chart",
    "details",
    "heat_map",
    "histogram",
    "line_chart",
    "money",
    "note",
    "number",
    "page",
    "paragraph",
    "percent",
    "price",
    "scatter",
    "section",
    "stylesheet",
    "swatch",
    "table",
    "tiles",
    "time_chart",
]
