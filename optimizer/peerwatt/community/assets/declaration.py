"""What an asset's module declares. The file's keys, the plan, its tables, the API and the forms follow from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Generic, Literal, TypeVar

import numpy as np
from pydantic import Field

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.assets.formulation import Formulation, column
from peerwatt.keys import Table
from peerwatt.messages import key_name, message
from peerwatt.timeline import Timeline

Keys = TypeVar("Keys", bound=Table)
# A variable's value in the last interval of a day, by its name.
LastValue = Callable[[str], float]


@dataclass(frozen=True)
class AssetFlow:
    """An array of the plan, in kW, or in kWh at the interval's end for a level. It is never negative.

    It `draws` power, `feeds` it, or `defers` load, which lowers the member's use without feeding anything.
    """

    name: str
    role: Literal["draws", "feeds", "defers", "level"]

    @property
    def sign(self) -> int:
        """How it counts in what the member draws."""
        return {"draws": 1, "level": 0}.get(self.role, -1)


@dataclass(frozen=True)
class SeriesKey:
    """A key that is a number or the name of a series, and the range of its values."""

    lowest: float
    highest: float
    is_power: bool = False

    def allows(self, values: Floats | float) -> bool:
        return bool(np.all((values >= self.lowest) & (values <= self.highest)))


@dataclass(frozen=True, eq=False)
class Deferral:
    """A store that stands still while its owner has no grid, and afterwards makes up for what it missed."""

    # The names of its flows.
    fill: str
    drain: str | None
    level: str | None
    # Per interval: the most that `fill` can be, and the kWh stored for each kWh drawn.
    power_kw: Floats
    efficiency: Floats | float = 1.0
    # `fill` is zero or at least this.
    least_kw: float = 0.0
    # Per kWh of `drain`.
    drain_cost: float = 0.0
    # The intervals in which nothing is owed any more, as when the vehicles have left.
    lapses: Bools | None = None


@dataclass(frozen=True, eq=False)
class Unit(Generic[Keys]):
    """One asset of one party."""

    asset: "Asset[Keys]"
    keys: Keys
    # Its place in the member's list, for an asset that has one.
    slot: int = 0
    # What the day before handed on. None at the start.
    carried: float | None = None
    # The values of its series keys, as far as they are given.
    series: Mapping[str, Floats] = field(default_factory=dict)
    # The intervals in which its owner is a member. None for all.
    present: Bools | None = None

    @property
    def suffix(self) -> str:
        """Follows the names of its variables."""
        return f"_{self.slot}" if self.asset.most_units > 1 else ""

    def scaled(self, share: float) -> "Unit[Keys]":
        """Return the same unit at a share of its size."""
        sizes = {key: getattr(self.keys, key) and share * getattr(self.keys, key) for key in self.asset.sizes}
        series = {key: share * v if self.asset.series[key].is_power else v for key, v in self.series.items()}
        carried = self.carried and share * self.carried
        return replace(self, keys=self.keys.model_copy(update=sizes), carried=carried, series=series)


@dataclass(frozen=True, eq=False)
class Units(Generic[Keys]):
    """The units of one asset that are formulated together, one for each party in `rows`."""

    rows: Ints
    each: list[Unit[Keys]]
    # Of their owners, unit × interval.
    load_kw: Floats
    generation_kw: Floats

    @property
    def keys(self) -> list[Keys]:
        return [unit.keys for unit in self.each]

    @property
    def present(self) -> Bools:
        """Unit × interval. A unit stands still while its owner is no member."""
        always = np.ones(self.load_kw.shape[1], dtype=bool)
        return np.array([always if unit.present is None else unit.present for unit in self.each])

    def column(self, key: str) -> Floats:
        """Return a key's value for each unit, shaped to stand beside its intervals."""
        return column(getattr(keys, key) for keys in self.keys)

    def carried(self, otherwise: Floats | float = np.nan) -> Floats:
        """Return what the day before handed on to each unit, as a column."""
        carried = column(np.nan if unit.carried is None else unit.carried for unit in self.each)
        return np.where(np.isnan(carried), otherwise, carried)


def check_at_most(table: Table, limit: str, *keys: str) -> None:
    """Refuse any of these keys that is above the key `limit`. One that is not given passes."""
    most = getattr(table, limit)
    for key in keys:
        if (value := getattr(table, key)) is not None and most is not None and value > most:
            raise ValueError(message("invalid.above", low=key_name(key, value), high=key_name(limit, most)))


@dataclass(frozen=True)
class Form:
    """What a form needs to know besides the keys' types and defaults."""

    # What it proposes, where that is not the default.
    proposed: Mapping[str, bool | float | str] = field(default_factory=dict)
    # The keys that few need.
    folded: tuple[str, ...] = ()
    # Where the key's ending does not give it.
    units: Mapping[str, Literal["kW", "hours", "kw_per_hour", "money", "money_per_kwh", "money_per_hour"]] = field(
        default_factory=dict
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Asset(Generic[Keys]):
    # The member's key, and the table that it holds: one, or a list of up to `most_units`.
    key: str
    keys: type[Keys]
    most_units: int = 1
    series: Mapping[str, SeriesKey] = field(default_factory=dict)
    form: Form = field(default_factory=Form)
    flows: tuple[AssetFlow, ...]
    # Adds a variable for each flow, and the constraints. The members' balances take the flows in by their roles.
    formulate: Callable[[Formulation, Units[Keys]], None]
    # Pairs of variables that are never above zero together.
    opposites: tuple[tuple[str, str], ...] = ()
    # Variables that are whole numbers.
    switches: tuple[str, ...] = ()
    # Whether a unit's constraints hold its owner's curtailment, which then cannot be shared out afterwards.
    binds_curtailment: Callable[[Keys], bool] = lambda _: False
    # The warning for each soft constraint, given `kwh` and `time`, and the keys that may cause its shortfall.
    shortfall_warnings: Mapping[str, Callable[..., str]] = field(default_factory=dict)
    limited_by: tuple[str, ...] = ()
    # What a day hands on to the next: its name in the stored state, and its value after the interval `last`.
    carries: str | None = None
    carry: Callable[[Unit[Keys], LastValue, Timeline, int], float | None] = lambda *_: None
    # Without the grid it supplies the island, or is deferred, or just stops.
    in_outage: Literal["supplies", "stops"] | Callable[[Unit[Keys], Timeline], Deferral] = "stops"
    # Whether it is part of what the member needs, as a car is, and so would be there without any investment.
    is_demand: bool = False
    # Whether schedule.csv has its columns even where no member has it.
    always_listed: bool = False
    # For dealing a large pool into like groups: the keys that grow with a unit, and its rough size.
    sizes: tuple[str, ...]
    size_kw: Callable[[Keys], float]

    @property
    def field(self) -> tuple[Any, Any]:
        """The type and the default of the member's key."""
        keys: Any = self.keys
        if self.most_units > 1:
            return Annotated[tuple[keys, ...], Field(max_length=self.most_units)], ()
        return keys | None, None

    def units(self, member: Table) -> tuple[Keys, ...]:
        """Return this asset's units among a member's keys."""
        given = getattr(member, self.key)
        return given if self.most_units > 1 else (given,) if given else ()

    def series_of(self, keys: Keys) -> dict[str, float | str]:
        """Return the series keys that a unit gives."""
        return {key: given for key in self.series if (given := getattr(keys, key)) is not None}


def warnings_for(*soft_constraints: str) -> dict[str, Callable[..., str]]:
    """Return the catalogue's warnings for these soft constraints."""
    return {name: partial(message, f"schedule.short.{name}") for name in soft_constraints}
