"""Change a community file's keys by path, such as `members.bakery.battery.capacity_kwh`."""

import re
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from peerwatt.errors import InputError, suggest
from peerwatt.studies.sweep.spec import Changes

Place = tuple[Any, Any]  # a table or list, and a key or index in it
# In a table that is scaled whole, such as a price window or a tier, only this is a quantity.
_PRICE = "price"
# Likewise in a roof, or a load from a bill.
_SIZES = {"kwp", "yearly_kwh"}


@dataclass
class Changed:
    """A community file's keys after a scenario's changes."""

    keys: dict[str, Any]
    # Columns that scaling made up: the column that each is a multiple of, and the factor.
    multiples: dict[str, tuple[str, float]] = field(default_factory=dict)


def changed(keys: dict[str, Any], changes: Sequence[Changes]) -> Changed:
    """Return a copy of `keys` with the changes made. Raise `InputError` for a path that leads nowhere."""
    result = Changed(deepcopy(keys))
    for change in changes:
        for path, act, value in [
            *((path, _remove, None) for path in change.remove),
            *((path, _set, value) for path, value in change.set.items()),
            *((path, _scale, factor) for path, factor in change.scale.items()),
        ]:
            try:
                act(result, split(path), value)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    return result


def split(path: str) -> list[str]:
    """Split a path into its keys. `a[1].b` and `a.1.b` are the same."""
    return re.sub(r"\[(\d+|\*)\]", r".\1", path).split(".")


def _names(node: Any) -> dict[str, Any]:
    """Return a table's keys; a list's entries by id, or else by number from 1."""
    if isinstance(node, dict):
        return {key: key for key in node}
    if not isinstance(node, list):
        raise InputError(f"{node!r} is a plain value, with no keys in it")
    return {str(item.get("id", at + 1) if isinstance(item, dict) else at + 1): at for at, item in enumerate(node)}


def _step(node: Any, path: Sequence[str]) -> tuple[list[Any], Sequence[str], bool]:
    """Return the keys that the path's start names, the rest of the path, and whether a `*` chose them."""
    names = _names(node)
    # A name may hold dots itself.
    for length in range(len(path), 0, -1):
        if (name := ".".join(path[:length])) in names:
            return [names[name]], path[length:], False
    if "*" not in path[0]:
        return [], path[1:], False
    return [key for name, key in names.items() if _fits(name, path[0])], path[1:], True


def _fits(name: str, pattern: str) -> bool:
    return fnmatchcase(name, re.sub(r"[\[?]", r"[\g<0>]", pattern))


def _places(node: Any, path: Sequence[str], create: bool, starred: bool = False) -> Iterator[Place]:
    """Yield the places that a path names. Below a `*`, skip what lacks a table: not every member has a battery."""
    keys, rest, star = _step(node, path)
    if not keys and not star:
        if create and isinstance(node, dict) and not (starred and rest):
            keys = [path[0]]
            if rest:
                node[path[0]] = {}
        elif not starred:
            raise InputError(f"there is no '{path[0]}'{suggest(path[0], _names(node))}")
    for key in keys:
        yield from _places(node[key], rest, create, starred or star) if rest else [(node, key)]


def _found(node: Any, path: Sequence[str], create: bool = False) -> list[Place]:
    if places := list(_places(node, path, create)):
        return places
    raise InputError("nothing in the community file matches this")


def look_up(node: Any, path: str) -> Any:
    """Return the one value at a path."""
    (holder, key), *others = _found(node, split(path))
    if others:
        raise InputError("this matches more than one value")
    return holder[key]


def _remove(result: Changed, path: Sequence[str], _: Any) -> None:
    for holder, key in reversed(_found(result.keys, path)):
        del holder[key]


def _set(result: Changed, path: Sequence[str], value: Any) -> None:
    if path[0] == "tariffs" and len(path) > 2:
        # A misspelt name would add a tariff that no one is on, and the sweep would quietly vary nothing.
        tariffs = result.keys.get("tariffs", {})
        if not _step(tariffs, path[1:])[0]:
            raise InputError(f"there is no '{path[1]}'{suggest(path[1], tariffs)}")
    _merge(result.keys, path, value)


def _merge(node: Any, path: Sequence[str], value: Any) -> None:
    """Set the value at a path. A table is merged into the one that is there, and anything else replaces it."""
    for holder, key in _found(node, path, create=True):
        old = holder.get(key) if isinstance(holder, dict) else holder[key]
        if isinstance(value, dict) and isinstance(old, dict | list):
            for inner_key, inner in value.items():
                _merge(old, [inner_key], inner)
        else:
            holder[key] = deepcopy(value)


def _scale(result: Changed, path: Sequence[str], factor: Any) -> None:
    def times(value: Any) -> Any:
        if isinstance(value, list):
            return [times(item) for item in value]
        if isinstance(value, dict) and _PRICE in value and "capacity_kwh" not in value:
            return value | {_PRICE: times(value[_PRICE])}
        if isinstance(value, dict) and (sizes := value.keys() & _SIZES):
            return value | {key: times(value[key]) for key in sizes}
        if isinstance(value, str):
            column, before = result.multiples.get(value, (value, 1))
            name = f"{column} × {before * factor:.12g}"
            result.multiples[name] = column, before * factor
            return name
        if type(value) not in (int, float):
            raise InputError("only numbers, series and lists of them can be scaled")
        product = float(f"{value * factor:.12g}")
        return int(product) if isinstance(value, int) and product.is_integer() else product

    for holder, key in _found(result.keys, path):
        holder[key] = times(holder[key])
