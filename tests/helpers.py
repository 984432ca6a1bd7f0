"""Small communities for tests, in memory or on disk."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import tomlkit

from peerwatt.community.build import build_community
from peerwatt.community.parse import parse_spec
from peerwatt.series.table import SeriesTable
from peerwatt.timeline import Timeline

FLAT = {"import_price": 0.3, "export_price": 0.1}
START = "2024-06-03T11:00"


def community_keys(members, **keys):
    """A community file's keys. Members are on the tariff `flat` unless they say otherwise."""
    defaults = {"name": "Test street", "currency": "EUR", "timezone": "Europe/Vienna", "tariffs": {"flat": FLAT}}
    return defaults | keys | {"members": [{"tariff": "flat"} | member for member in members]}


def _timeline(columns, timezone, start, step_minutes):
    start_s = int(datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(timezone)).timestamp())
    return Timeline(start_s, step_minutes, len(next(iter(columns.values()))), timezone)


def make_community(members, columns, *, start=START, step_minutes=60, **keys):
    spec = parse_spec(community_keys(members, **keys))
    timeline = _timeline(columns, spec.timezone, start, step_minutes)
    return build_community(spec, SeriesTable(timeline, {k: np.array(v, dtype=float) for k, v in columns.items()}))


def write_community(folder, members, columns, *, start=START, step_minutes=60, **keys):
    """Write community.toml and series.csv into a folder, and return the first's path."""
    keys = community_keys(members, series=["series.csv"], **keys)
    labels = _timeline(columns, keys["timezone"], start, step_minutes).labels
    rows = [["time", *columns], *zip(labels, *columns.values(), strict=True)]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "series.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    (folder / "community.toml").write_text(tomlkit.dumps(keys), encoding="utf-8")
    return folder / "community.toml"
