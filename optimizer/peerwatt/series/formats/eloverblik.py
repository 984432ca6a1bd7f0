"""The JSON of Denmark's Eloverblik: periods, whose points are numbered from the period's start."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from peerwatt.messages import message
from peerwatt.series.file_format import FileFormat
from peerwatt.series.source import Source
from peerwatt.series.tables.grid import Grid, grid_of_rows
from peerwatt.series.tables.layout import Layout
from peerwatt.series.tables.records import cell_text, flat_fields, objects_in

_HEADINGS = ["Metering point", "Direction", "Start", "End", "out_Quantity", "Unit", "Quality"]
# By business type.
_DIRECTIONS = {"A01": "production", "A04": "consumption", "A64": "consumption"}


def _rows(series: dict[str, Any]) -> Iterator[list[str]]:
    about = flat_fields(series)
    point = about.get("mRID") or about.get("MarketEvaluationPoint mRID name")
    direction = _DIRECTIONS.get(about.get("businessType", ""), "")
    unit = about.get("measurement_Unit.name") or about.get("measurement_Unit name")
    for period in series["Period"]:
        span = period["timeInterval"]
        opens = datetime.fromisoformat(span["start"])
        # Days and months have one point for the whole period.
        if fine := re.fullmatch(r"PT(\d{1,2})([MH])", period["resolution"]):
            step = timedelta(minutes=int(fine[1]) * (60 if fine[2] == "H" else 1))
        else:
            (_,), step = period["Point"], datetime.fromisoformat(span["end"]) - opens
        for own in period["Point"]:
            fields = {key.replace(" ", "."): value for key, value in flat_fields(own).items()}
            start = opens + (int(fields["position"]) - 1) * step
            value, flag = fields["out_Quantity.quantity"], fields.get("out_Quantity.quality")
            yield list(map(cell_text, [point, direction, start, start + step, value, unit, flag]))


def _lay_out(document: object, source: Source) -> Grid | None:
    found = [node for node in objects_in(document, 6) if isinstance(node.get("Period"), list)]
    if not any("out_Quantity" in key for node in objects_in(found[:1]) for key in node):
        return None
    try:
        rows = [row for series in found for row in _rows(series)]
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        raise source.error(message("file.period_incomplete")) from None
    return grid_of_rows([_HEADINGS, *rows], source)


FORMAT = FileFormat(
    "eloverblik",
    (
        Layout(
            "eloverblik",
            ("out_quantity", "metering point"),
            home="Europe/Copenhagen",
            values="out_quantity",
            # A04 is measured, A01 adjusted, A03 estimated, A05 incomplete and A02 not available.
            estimated="^a0[13]$",
            provisional="^a05$",
            means_missing="^a02$",
        ),
    ),
    lay_out_json=_lay_out,
)
