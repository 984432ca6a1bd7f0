"""The sweep file, and the scenarios that it stands for."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

import tomlkit
from pydantic import Field, ValidationError, model_validator

from peerwatt.community.parse import describe_errors
from peerwatt.errors import InputError
from peerwatt.keys import NonNegative, Table

FORMAT_VERSION = 1
MAX_SCENARIOS = 10_000

Name = Annotated[str, Field(min_length=1, max_length=200)]


class Changes(Table):
    """What to do to a community file's keys, in this order."""

    remove: tuple[str, ...] = ()
    set: dict[str, Any] = Field(default_factory=dict)
    scale: dict[str, NonNegative] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_dotted_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return given | {key: _flat(given[key]) for key in ("scale", "grid") if isinstance(given.get(key), dict)}
        return given


class NamedChanges(Changes):
    name: Name
    # Scenarios of different groups are crossed with each other.
    group: Name = "scenario"


class SweepSpec(Changes):
    """Its own `remove`, `set` and `scale` apply to every scenario."""

    format_version: int = FORMAT_VERSION
    name: Name | None = None
    community: str
    scenarios: tuple[NamedChanges, ...] = ()
    grid: dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]] = Field(default_factory=dict)
    # Further columns: a label, and the figure's path in result.json.
    figures: Annotated[dict[Name, str], Field(max_length=100)] = Field(default_factory=dict)
    show: tuple[str, ...] = ()
    pareto: Annotated[tuple[str, ...], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _format_is_known(cls, given: Any) -> Any:
        if isinstance(given, dict) and (version := given.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise ValueError(
                f"format_version is {version!r}, and this release reads {FORMAT_VERSION}; upgrade Peerwatt"
            )
        return given

    @model_validator(mode="after")
    def _scenarios_can_be_listed(self) -> Self:
        if not self.scenarios and not self.grid:
            raise ValueError("there is nothing to vary; give a [grid] or [[scenarios]]")
        if both := {one.group for one in self.scenarios} & set(self.grid):
            raise ValueError(f"'{min(both)}' is both a group of scenarios and a key of the grid")
        sizes = [*Counter(one.group for one in self.scenarios).values(), *map(len, self.grid.values())]
        if math.prod(sizes) > MAX_SCENARIOS:
            raise ValueError(f"this makes {math.prod(sizes):,} scenarios, and a sweep takes at most {MAX_SCENARIOS:,}")
        for axis, options in self.axes().items():
            for label, count in Counter(toml_text(value) for value, _ in options).items():
                if count > 1:
                    raise ValueError(f"{axis}: '{label}' is listed {count} times")
        return self

    def axes(self) -> dict[str, list[tuple[Any, Changes]]]:
        """Return each group of scenarios and each key of the grid, with its values and what they change."""
        axes: dict[str, list[tuple[Any, Changes]]] = {}
        for one in self.scenarios:
            axes.setdefault(one.group, []).append((one.name, one))
        return axes | {key: [(v, Changes(set={key: v})) for v in values] for key, values in self.grid.items()}


@dataclass(frozen=True)
class Scenario:
    """One combination of the axes' values, and the changes that make it."""

    # The value on each axis.
    values: dict[str, Any]
    changes: tuple[Changes, ...]

    @property
    def name(self) -> str:
        return self.name_without()

    def name_without(self, *axes: str) -> str:
        """Name the scenario by its values on all other axes. A value that is not text follows its key's last word."""
        return ", ".join(
            value if isinstance(value, str) else f"{axis.rpartition('.')[2]} {toml_text(value)}"
            for axis, value in self.values.items()
            if axis not in axes
        )


def _flat(table: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten nested tables to dotted keys. TOML reads `a.b = 1` as nested, and `"a.b" = 1` as one key."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = _flat(value) if isinstance(value, dict) else {}
        flat |= {f"{key}.{rest}": leaf for rest, leaf in inner.items()} or {key: value}
    return flat


def toml_text(value: Any) -> str:
    """Format a value much as TOML does, but without quotes around text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml_text(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_text, value))}]"
    return value if isinstance(value, str) else tomlkit.item(value).as_string()


def parse_sweep(keys: dict[str, Any], source: Path) -> SweepSpec:
    """Check a sweep file's keys. Raise `InputError` with a line for each of the first eight mistakes."""
    try:
        return SweepSpec.model_validate(keys)
    except ValidationError as error:
        raise InputError("\n".join(f"{source}: {line}" for line in describe_errors(error, keys)[:8])) from None


def scenarios_of(spec: SweepSpec) -> Iterator[Scenario]:
    """Yield every combination of the axes' values. The last axis changes fastest."""
    axes = spec.axes()
    for chosen in product(*axes.values()):
        values, changes = zip(*chosen, strict=True)
        yield Scenario(dict(zip(axes, values, strict=True)), (spec, *changes))
