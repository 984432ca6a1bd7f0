"""JSON laid out as a table for the table reader."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from peerwatt.messages import message
from peerwatt.series.remedies import advised
from peerwatt.series.source import Source, UnrecognisedError, words
from peerwatt.series.tables.grid import Grid, grid_of_rows
from peerwatt.series.tables.header import TIMELY
from peerwatt.series.tables.numbers import is_number
from peerwatt.series.tables.stamps import kind_of
from peerwatt.series.tables.vocabulary import sense_of

# The lists that hold intervals, and what their records inherit from the objects around them.
_LISTS = ("data", "prices", "multiAreaEntries", "multiIndexEntries", "results")
_INHERITED = ("deliveryArea", "unit", "currency")
_PUBLISHED = ("deliveryStart", "marketprice")
_MAX_FIELDS = 200
_MAX_DEPTH = 12
# What the objects around a list of any other name may say of its records.
_DESCRIBING = re.compile(
    r"(?i)(.*unit(s|name)?|uom|currency|direction|.*(meter|point|pod|ean|mpan).?(id)?|obis.*|.*type)"
)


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
    """Read Nord Pool's former market-data pages, which have a column for each zone and end in daily figures."""
    for row in rows:
        if isinstance(row, dict) and not row.get("IsExtraRow") and isinstance(row.get("Columns"), list):
            zones = {str(cell.get("Name")): cell.get("Value") for cell in row["Columns"] if isinstance(cell, dict)}
            yield {"deliveryStart": row.get("StartTime"), "deliveryEnd": row.get("EndTime")} | around | zones


def objects_in(node: object, depth: int = _MAX_DEPTH) -> Iterator[dict[str, Any]]:
    """Yield every JSON object within, outermost first."""
    if isinstance(node, dict):
        yield node
    for inner in (node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()) if depth else ():
        if isinstance(inner, dict | list):
            yield from objects_in(inner, depth - 1)


def flat_fields(record: dict[str, Any], prefix: str = "", depth: int = 4) -> dict[str, Any]:
    """Return the plain values of an object and of those within, each under the keys that lead to it."""
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            fields |= flat_fields(value, f"{prefix}{key} ", depth - 1)
        elif not isinstance(value, dict | list):
            fields[prefix + key] = value
    return fields


def _is_time(key: str, value: object) -> bool:
    is_timely = bool(TIMELY.search(words(key)) or "unix" in key)
    return not isinstance(value, dict | list) and kind_of(str(value), is_timely) == "date"


def _at_position(period: dict[str, Any], key: str, item: object) -> dict[str, Any]:
    """Return an item's row. One with a position lies that many steps into its period."""
    if not isinstance(item, dict) or "position" not in item:
        return period | flat_fields({key: item})
    times = [name for name, value in period.items() if _is_time(name, value)]
    row = {name: value for name, value in period.items() if name not in times} | flat_fields(item)
    # A row whose time cannot be worked out has none, and is refused.
    with suppress(OverflowError, TypeError, ValueError):
        if step := re.fullmatch(r"PT(\d{1,2})([MH])", str(period.get("resolution"))):
            minutes = int(step[1]) * (60 if step[2] == "H" else 1) * (int(row.pop("position")) - 1)
            row["start"] = str(min(datetime.fromisoformat(period[name]) for name in times) + timedelta(minutes=minutes))
    return row


def _rows_of(record: dict[str, Any]) -> list[dict[str, Any]]:
    """Flatten a record. One without a number of its own gives a row for each item of its first list."""
    fields = flat_fields(record)
    lists = [(key, value) for key, value in record.items() if isinstance(value, list) and value]
    if not lists or any(is_number(str(value)) and not _is_time(key, value) for key, value in fields.items()):
        return [fields]
    for key, items in lists:
        fields |= flat_fields({key: items[0]}) if len(items) == 1 else {}
    for key, items in lists:
        if len(items) > 1 and isinstance(items[0], dict):
            return [_at_position(fields, key, item) for item in items]
    return [fields]


def _timed_lists(node: object, name: str, around: dict[str, Any], depth: int) -> Iterator[tuple[str, list[Any]]]:
    """Yield each list of records with a time, under the key that holds it, however deep it lies."""
    if depth > _MAX_DEPTH or not node:
        return
    if isinstance(node, list):
        inner = [found for item in node for found in _timed_lists(item, name, around, depth + 1)]
        is_innermost = not inner and isinstance(node[0], dict)
        records = [row for own in node if isinstance(own, dict) for row in _rows_of(own)] if is_innermost else []
        if records and any(_is_time(*field) for field in records[0].items()):
            yield name, [around | record for record in records]
        elif isinstance(node[0], list) and len(node[0]) == 2 and _is_time("time", node[0][0]):
            yield name, [around | {"time": own[0], name: own[-1]} for own in node if isinstance(own, list) and own]
        yield from inner
    elif isinstance(node, dict) and any(isinstance(value, dict | list) for value in node.values()):
        fields = flat_fields(node, depth=1)
        around = around | {
            key.split()[-1]: v for key, v in fields.items() if _DESCRIBING.fullmatch(key) and key.strip()
        }
        lists = {key: value for key, value in node.items() if isinstance(value, list) and len(value) > 1}
        if times := next((key for key, value in lists.items() if _is_time(key, value[0])), None):
            # A list of times, and beside it a list for each series.
            own = {"time" if key == times else key: v for key, v in lists.items() if len(v) == len(lists[times])}
            yield name, [around | dict(zip(own, row, strict=True)) for row in zip(*own.values(), strict=True)]
        for key, value in node.items():
            yield from _timed_lists(value, key, around, depth + 1)


def _nested_records(document: object) -> list[dict[str, Any]]:
    """Return the longest series, and those of the same fields; the key that holds each says what its rows are."""
    found = list(_timed_lists(document, "value", {}, 0))
    if not found:
        return []
    fields = max((records for _, records in found), key=len)[0].keys()
    alike = [(name, records) for name, records in found if len(fields & records[0].keys()) >= len(fields) - 1]
    if len({name for name, _ in alike}) == 1 and not sense_of(alike[0][0]).side:
        return [record for _, records in alike for record in records]
    return [{"register": name} | record for name, records in alike for record in records]


def cell_text(value: object) -> str:
    """Format a JSON value as a table's cell."""
    # The exponent marks a true number, whose point can never be a thousands separator.
    if isinstance(value, float) and math.isfinite(value) and "e" not in repr(value):
        return f"{value!r}e0"
    return "" if value is None or isinstance(value, list | dict) else str(value)


def parse_json(text: str, source: Source) -> object:
    """Parse JSON, or refuse it in the name of its file."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise source.error(advised(message("file.damaged_json"), f": {error}")) from None


def grid_of_json(document: object, source: Source) -> Grid:
    """Lay a JSON document's records out as a grid, with their keys as headings."""
    records = list(_records(document, {}))
    if not records or records[0].keys().isdisjoint(_PUBLISHED):
        records = _nested_records(document) or records
    fields = list(
        {key: None for record in records for key, value in record.items() if not isinstance(value, list | dict)}
    )
    if not 0 < len(fields) <= _MAX_FIELDS:
        raise UnrecognisedError(message("file.json_without_intervals", file=source.name))
    grid = grid_of_rows([fields, *([cell_text(record.get(key)) for key in fields] for record in records)], source)
    # Numbers in quotation marks are written as JSON's own are, unless one has a comma.
    has_commas = any("," in cell for row in grid.rows(2000) for cell in row)
    # A key around the records may say that they are prices, as a sheet's name would.
    keys = (key for node in islice(objects_in(document), 20) for key in node if isinstance(node[key], list | dict))
    sheet = next((key for key in keys if sense_of(key).subject == "price"), "")
    return replace(grid, points_only=not has_commas, sheet=sheet)
