"""Join a community's files on one timeline."""

import csv
import gzip
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.errors import InputError, suggest
from peerwatt.series.table import SeriesTable
from peerwatt.series.text import decode, read_bytes
from peerwatt.timeline import Timeline

if TYPE_CHECKING:
    from peerwatt.community.spec import CommunitySpec


def join_files(spec: "CommunitySpec", folder: Path, wanted: Mapping[str, str]) -> SeriesTable:
    columns, known, timeline = {}, [], None
    for entry in spec.series:
        path = folder / (entry if isinstance(entry, str) else entry.file)
        content = read_bytes(path)
        text = decode(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content, str(path))
        header, *rows = [row for row in csv.reader(text.splitlines()) if row]
        stamps = [datetime.fromisoformat(row[0]) for row in rows]
        starts = np.array([int(s.replace(tzinfo=s.tzinfo or ZoneInfo(spec.timezone)).timestamp()) for s in stamps])
        steps = np.diff(starts) if len(rows) > 1 else np.array([3600])
        if steps.min() != steps.max():
            raise InputError(f"{path}: there is a gap after {rows[steps.argmax()][0]}")
        timeline = Timeline(int(starts[0]), int(steps[0]) // 60, len(rows), spec.timezone)
        known += header[1:]
        for name, cells in zip(header, zip(*rows, strict=True), strict=True):
            if name in wanted:
                columns[name] = np.array(cells, dtype=float)
    for name in wanted:
        if name not in columns:
            raise InputError(f"no series file has a column '{name}'{suggest(name, known)}")
    if timeline is None:
        raise InputError("series: name at least one file")
    return SeriesTable(timeline, columns)
