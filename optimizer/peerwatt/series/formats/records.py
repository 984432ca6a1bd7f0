"""JSON answers, such as aWATTar's and Nord Pool's, laid out as a table for the table reader."""

import json
from collections.abc import Iterator
from typing import Any

from peerwatt.series.source import Source, UnrecognisedError
from peerwatt.series.tables.grid import Grid, grid_of_rows

# The lists that hold intervals, and what their records inherit from the objects around them.
_LISTS = ("data", "prices", "multiAreaEntries", "multiIndexEntries", "results")
_INHERITED = ("deliveryArea", "unit", "currency")
_MAX_FIELDS = 200


def _records(node: Any, inherited: dict[str, Any], depth: int = 0) -> Iterator[dict[str, Any]]:
    if depth > 6:
        return
    if isinstance(node, list):
        for item in node:
            yield from _records(item, inherited, depth + 1)
    elif isinstance(node, dict):
        around = inherited | {key: node[key] for key in _INHERITED if isinstance(node.get(key), str)}
        if isinstance(node.get("Rows"), list):
            yield from _page_rows(node["Rows"], around)
        elif inner := [node[key] for key in _LISTS if isinstance(node.get(key), list | dict)]:
            yield from _records(inner[0], around, depth + 1)
        elif depth:
            areas = node.get("entryPerArea")
            yield node | around | (areas if isinstance(areas, dict) else {})


def _page_rows(rows: list[Any], around: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Nord Pool's former market-data pages, with a column for each zone and rows of daily figures at the end."""
    for row in rows:
        if isinstance(row, dict) and not row.get("IsExtraRow") and isinstance(row.get("Columns"), list):
            zones = {str(cell.get("Name")): cell.get("Value") for cell in row["Columns"] if isinstance(cell, dict)}
            yield {"deliveryStart": row.get("StartTime"), "deliveryEnd": row.get("EndTime")} | around | zones


def _text(value: Any) -> str:
    # The exponent marks a true number, whose point can never be a thousands separator.
    if isinstance(value, float) and "e" not in repr(value):
        return f"{value!r}e0"
    return "" if value is None or isinstance(value, list | dict) else str(value)


def grid_of_json(text: str, source: Source) -> Grid:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise source.error(f"is not well-formed JSON: {error}") from None
    records = list(_records(document, {}))
    fields = list(
        {key: None for record in records for key, value in record.items() if not isinstance(value, list | dict)}
    )
    if not 0 < len(fields) <= _MAX_FIELDS:
        raise UnrecognisedError(f"{source.name}: is JSON, but holds no list of intervals")
    return grid_of_rows([fields, *([_text(record.get(key)) for key in fields] for record in records)], source)
