"""A community with its series filled in: what the schedule, the prices and the settlement work on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.community.power_network import PowerNetwork
from peerwatt.community.solver_options import SolverOptions
from peerwatt.community.spec import SHARED_STORAGE, CommunitySpec, Market, MemberSpec, TariffSpec
from peerwatt.timeline import Timeline

_Part = TypeVar("_Part", bound=Any)


@dataclass(frozen=True, eq=False)
class Tariff:
    """Prices per kWh and interval. Under tiers `import_price` is zero: see `spec.tiers`."""

    name: str
    spec: TariffSpec
    import_price: Floats
    network_fee: Floats
    export_price: Floats

    def peak_charge(self, month: int) -> float:
        """Per kW of the highest import in a month (1 to 12)."""
        return self.spec.peak_charge[(month - 1) % len(self.spec.peak_charge)]


@dataclass(frozen=True, eq=False)
class Member:
    """A member's series, per interval. Its assets and limits are in `spec`."""

    spec: MemberSpec
    tariff: Tariff
    load_kw: Floats
    generation_kw: Floats
    # Net, positive when drawing. None where the plan stands in for a meter.
    metered_kw: Floats | None = None
    # Drawn and fed in within one interval, on top of the net flow. None where the market nets them.
    both_ways_kw: Floats | None = None
    # Where a value was filled in or flagged as an estimate.
    estimated: Bools | None = None
    # Its part of any surplus under static allocation.
    share: Floats | None = None
    # What the network operator allocated to it, where its files say so.
    official_bought_kw: Floats | None = None
    official_sold_kw: Floats | None = None
    # The intervals in which it takes part; None for all. Its series are zero in the others.
    present: Bools | None = None

    @property
    def id(self) -> str:
        return self.spec.id


@dataclass(frozen=True, eq=False)
class Community:
    """Members are sorted by id, so their order in the file cannot change a result."""

    spec: CommunitySpec
    timeline: Timeline
    tariffs: dict[str, Tariff]
    members: tuple[Member, ...]
    # Metres, seller × buyer, where `market.distances` names a file.
    distances_m: Floats | None = None
    # Other series that the file refers to, by column name.
    columns: dict[str, Floats] = field(default_factory=dict)
    # What the user should know about how the files were read.
    notes: tuple[str, ...] = ()
    # How errors name this community: its file, as a rule.
    source: str = "community"
    # From the file that `network.grid` names.
    power_network: PowerNetwork | None = None
    # A program's function, where `market.pricing` says so. See pricing/own.py.
    own_price_rule: Callable[[Any], Any] | None = None
    solver_options: SolverOptions = field(default_factory=SolverOptions)

    def __repr__(self) -> str:
        days = list(self.timeline.days)
        return f"<Community '{self.spec.name}': {len(self.members)} members, {days[0]} to {days[-1]}>"

    @property
    def market(self) -> Market:
        return self.spec.market

    @cached_property
    def member_ids(self) -> tuple[str, ...]:
        return tuple(member.id for member in self.members)

    @property
    def parties(self) -> tuple[str, ...]:
        """Everyone on the pool: the members, then the shared battery if there is one."""
        return self.member_ids + ((SHARED_STORAGE,) if self.spec.shared_storage else ())

    @property
    def load_kw(self) -> Floats:
        return np.array([member.load_kw for member in self.members])

    @property
    def generation_kw(self) -> Floats:
        return np.array([member.generation_kw for member in self.members])

    @property
    def both_ways_kw(self) -> Floats:
        """Party × interval."""
        both_ways_kw = np.zeros((len(self.parties), self.timeline.count))
        for row, member in enumerate(self.members):
            if member.both_ways_kw is not None:
                both_ways_kw[row] = member.both_ways_kw
        return both_ways_kw

    @property
    def shared_meter(self) -> Tariff | None:
        return None if self.market.shared_meter is None else self.tariffs[self.market.shared_meter]

    def cut(self, span: slice) -> "Community":
        """The same community over some of its intervals."""
        tariffs = {name: cut_series(tariff, span) for name, tariff in self.tariffs.items()}
        return replace(
            self,
            timeline=self.timeline.cut(span),
            tariffs=tariffs,
            members=tuple(cut_series(member, span, tariff=tariffs[member.tariff.name]) for member in self.members),
            columns={name: values[span] for name, values in self.columns.items()},
        )

    def only(self, members: Sequence[Member]) -> "Community":
        """Some members, without the shared battery and the network."""
        keys = {"members": tuple(member.spec for member in members), "shared_storage": None}
        return replace(self, spec=self.spec.model_copy(update=keys), members=tuple(members), power_network=None)

    def with_market(self, **changes: Any) -> "Community":
        """The same community under other market keys."""
        return replace(self, spec=self.spec.model_copy(update={"market": self.market.model_copy(update=changes)}))


def cut_series(part: _Part, span: slice, **changes: Any) -> _Part:
    """Return a dataclass with each of its arrays cut to `span`, and with other `changes`."""
    values = {entry.name: getattr(part, entry.name) for entry in fields(part)}
    changes |= {name: value[span] for name, value in values.items() if isinstance(value, np.ndarray)}
    return replace(part, **changes)
