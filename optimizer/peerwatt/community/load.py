"""Read a community file and the files that it names."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unicodedata import normalize

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.build import agreed_prices, build_community
from peerwatt.community.columns import check_outage_keys, grid_co2
from peerwatt.community.model import Community
from peerwatt.community.modelled.columns import with_calendar, with_modelled
from peerwatt.community.network_file import on_network, read_network
from peerwatt.community.official import official_kw
from peerwatt.community.parse import parse_spec, read_keys
from peerwatt.community.purchases import check_purchases
from peerwatt.community.spec import CommunitySpec
from peerwatt.errors import InputError, suggest
from peerwatt.keys import listed
from peerwatt.messages import joined, message_of
from peerwatt.series.frames import with_frames
from peerwatt.series.join import load_series
from peerwatt.series.table import ColumnKind, SeriesTable
from peerwatt.series.tables.matrix import read_matrix
from peerwatt.series.text import read_bytes

if TYPE_CHECKING:
    from pandas import DataFrame

Loader = Callable[[CommunitySpec, Path, Mapping[str, ColumnKind]], SeriesTable]


def load_community(
    path: str | PathLike[str] | Mapping[str, Any], *, series: "DataFrame | Sequence[DataFrame] | None" = None
) -> Community:
    """Read and check a community file and the files that it names, which are relative to it.

    `path` may also be a dictionary of the file's keys; its files are then relative to the working directory. `series`
    takes the place of the files under that key: a DataFrame or several, each indexed by the start of its intervals.

    Raises `InputError` with the file, place and cause.
    """
    file, keys = (Path("community"), _plain(path)) if isinstance(path, Mapping) else (Path(path), read_keys(Path(path)))
    if series is None:
        return community_of(parse_spec(keys, str(file)), file)
    frames = {f"DataFrame {number}": frame for number, frame in enumerate(listed(series), 1)}
    spec = parse_spec(keys | {"series": list(frames)}, str(file))
    return community_of(
        spec, file, lambda _, folder, wanted: load_series(spec, with_frames(frames, folder, wanted), wanted)
    )


def _plain(given: Any) -> Any:
    """Turn a program's NumPy values and paths into those that a file would hold."""
    if isinstance(given, Mapping):
        return {key: _plain(value) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [_plain(value) for value in given]
    if isinstance(given, np.generic | np.ndarray):
        return given.tolist()
    return fspath(given) if isinstance(given, PathLike) else given


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(joined([str(file), message_of(error)], ": ")) from None


def community_of(spec: CommunitySpec, file: Path, load: Loader = load_series) -> Community:
    """Read the files that checked keys name, and build the community. Paths are relative to `file`."""
    with _naming(file):
        check_purchases(spec)
        spec = with_calendar(spec)
    table = load(spec, file.parent, wanted_columns(spec))
    with _naming(file):
        table = with_modelled(spec, table, file.parent)
    community = build_community(spec, table, str(file))
    if spec.market.distances is not None:
        distances_m = read_distances(file.parent / spec.market.distances, community.member_ids)
        community = replace(community, distances_m=distances_m)
    if spec.needs_official_allocation and any(member.meter for member in spec.members):
        official_kw(community)
    if spec.network.grid is not None:
        path = file.parent / spec.network.grid
        community = on_network(community, read_network(read_bytes(path), path.name))
    check_outage_keys(community)
    grid_co2(community)
    return community


def wanted_columns(spec: CommunitySpec) -> dict[str, ColumnKind]:
    """Return the columns that a community file refers to, and what each holds."""
    prices = [s for t in spec.tariffs.values() for s in (t.import_price, t.network_fee, t.export_price)]
    prices += agreed_prices(spec).values()
    powers = [s for m in spec.members for s in m.power_columns]
    others = [spec.co2 and spec.co2.grid, spec.zone.carbon_intensity, spec.reserve and spec.reserve.storm_warning]
    others += [member.share for member in spec.members]
    others += [given for member in spec.members for *_, given in member.asset_series]
    by_kind: dict[ColumnKind, Sequence[object]] = {"other": others, "price": prices, "power": powers}
    return {name: kind for kind, names in by_kind.items() for name in names if isinstance(name, str)}


def read_distances(path: Path, member_ids: tuple[str, ...]) -> Floats:
    """Read the metres, seller × buyer, from a table with the members' ids along its top and down its side."""
    rows, columns, distances_m = read_matrix(path)
    picked = []
    for side, labels in (("row", rows), ("column", columns)):
        # macOS may store an accent apart from its letter.
        index = {normalize(form, label): at for form in ("NFC", "NFD") for at, label in enumerate(labels)}
        for member in member_ids:
            if member not in index:
                raise InputError(f"{path}: there is no {side} for member '{member}'{suggest(member, labels)}")
        picked.append([index[member] for member in member_ids])
    distances_m = distances_m[np.ix_(*picked)]
    np.fill_diagonal(distances_m, 0)
    for row, column in np.argwhere(~(np.isfinite(distances_m) & (distances_m >= 0)))[:1]:
        raise InputError(
            f"{path}: row '{member_ids[row]}', column '{member_ids[column]}' needs a distance of 0 or more"
        )
    return distances_m
