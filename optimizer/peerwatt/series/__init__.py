"""Meter files, price files and tables, read as they are and joined on one timeline."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from peerwatt.series.table import ColumnKind, SeriesTable

if TYPE_CHECKING:
    from peerwatt.community.spec import CommunitySpec


def load_series(spec: "CommunitySpec", folder: Path, wanted: Mapping[str, ColumnKind]) -> SeriesTable:
    """The `wanted` columns and the members' meters, from files relative to `folder`."""
    # The community's keys import this package, and must not wait for the readers.
    from peerwatt.series.join import join_files

    return join_files(spec, folder, wanted)
