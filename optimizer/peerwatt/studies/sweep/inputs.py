"""Build each scenario's community here, so that a worker needs none of the user's files."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import numpy as np

from peerwatt import __version__
from peerwatt.community.load import community_of
from peerwatt.community.model import Community
from peerwatt.community.parse import parse_spec, read_keys
from peerwatt.community.spec import CommunitySpec
from peerwatt.errors import InputError
from peerwatt.series.join import load_series
from peerwatt.series.spec import MemberSeriesKeys, SeriesKeys
from peerwatt.series.table import ColumnKind, SeriesTable
from peerwatt.studies.sweep.outlays import with_upkeep_scaled
from peerwatt.studies.sweep.paths import changed
from peerwatt.studies.sweep.spec import Scenario

_TABLES_KEPT = 4
_READING_KEYS = {
    **dict.fromkeys([*SeriesKeys.model_fields, "timezone", "currency"], True),
    "members": {"__all__": {"id", *MemberSeriesKeys.model_fields}},
}


class Inputs:
    """A community file, from which scenarios are made. Scenarios that read the same series share them."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self._keys = read_keys(file)
        self._tables: dict[str, SeriesTable] = {}
        self.spec = parse_spec(self._keys, str(file))

    def community(self, scenario: Scenario) -> Community:
        """Build a scenario's community. Raise `InputError` where its keys or series cannot be used."""
        edit = changed(self._keys, scenario.changes)
        spec = parse_spec(edit.keys, self.file.name)
        items = spec.investment.equipment.values() if spec.investment else ()
        if any(item.cost is None for item in items) and any(one.scale for one in scenario.changes):
            unscaled = changed(self._keys, [one.model_copy(update={"scale": {}}) for one in scenario.changes])
            spec = with_upkeep_scaled(spec, parse_spec(unscaled.keys, self.file.name))
        return community_of(spec, self.file, partial(self._series, edit.multiples))

    def _series(
        self,
        multiples: Mapping[str, tuple[str, float]],
        spec: CommunitySpec,
        folder: Path,
        wanted: Mapping[str, ColumnKind],
    ) -> SeriesTable:
        sources = {multiples.get(name, (name,))[0]: kind for name, kind in wanted.items()}
        reading = repr([spec.model_dump(include=_READING_KEYS), sorted(sources.items())])  # type: ignore[arg-type]
        table = self._tables.pop(reading, None) or load_series(spec, folder, sources)
        self._tables[reading] = table
        if len(self._tables) > _TABLES_KEPT:
            del self._tables[next(iter(self._tables))]
        made = {name: multiple for name, multiple in multiples.items() if name in wanted}
        if missing := [column for column, _ in made.values() if column not in table.columns]:
            raise InputError(f"no series file has a column '{missing[0]}'")
        return replace(
            table,
            columns=table.columns | {name: table.columns[column] * by for name, (column, by) in made.items()},
            estimated=table.estimated | {n: table.estimated[c] for n, (c, _) in made.items() if c in table.estimated},
        )


def fingerprint(community: Community) -> str:
    """Return a hash of the community's keys and data and of the release. It does not depend on folders."""
    digest = hashlib.sha256(repr([__version__, community.timeline, community.spec, community.power_network]).encode())
    arrays = [community.distances_m, *(community.columns[name] for name in sorted(community.columns))]
    for values in arrays + [getattr(member, entry.name) for member in community.members for entry in fields(member)]:
        digest.update(values.tobytes() if isinstance(values, np.ndarray) else b"-")
    return digest.hexdigest()[:24]
