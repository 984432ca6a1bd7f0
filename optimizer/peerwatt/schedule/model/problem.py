"""One design of one community, as the model sees it: a list of parties."""

import hashlib
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.assets import ASSETS
from peerwatt.community.assets.battery import ASSET as BATTERY
from peerwatt.community.assets.declaration import Asset, Unit
from peerwatt.community.columns import series_values
from peerwatt.community.distances import spread_shares
from peerwatt.community.model import Community, Member, Tariff, cut_series
from peerwatt.community.solver_options import SolverOptions
from peerwatt.community.spec import SHARED_STORAGE, Market
from peerwatt.schedule.grid_costs import leftover_value
from peerwatt.schedule.plan import Design
from peerwatt.schedule.state import Carry, State
from peerwatt.timeline import Timeline

# Arrays of party × interval, by the names in `Plan` and a few more.
Flows = dict[str, Floats]
_AFRESH = Carry()


def _digest(*parts: Any) -> bytes:
    digest = hashlib.blake2b(digest_size=16)
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.digest()


@dataclass(frozen=True, eq=False)
class Rates:
    """A tariff, as far as it bears on the schedule. Prices are per kWh and interval."""

    import_price: Floats  # with the network fee, without tiers
    export_price: Floats
    peak_charge: Floats  # per kW, for each month of the timeline
    # A month's import Q in tier j, which ends at tier_limit_kwh[j], costs tier_price[j] × Q + tier_offset[j].
    tier_limit_kwh: Floats
    tier_price: Floats
    tier_offset: Floats
    # The intervals whose import counts toward the peak.
    peak_counts: Bools | bool = True

    @classmethod
    def of(cls, tariff: Tariff, timeline: Timeline) -> "Rates":
        tiers = tariff.spec.tiers
        limit_kwh = np.array([tier.up_to_kwh or np.inf for tier in tiers], dtype=float)
        price = np.array([tier.price for tier in tiers], dtype=float)
        offset = np.zeros(len(tiers))
        if tariff.spec.tier_mode == "block":
            offset[1:] = np.cumsum(-np.diff(price) * limit_kwh[:-1])
        peak_charge = np.array([tariff.peak_charge(month.month) for month in timeline.months], dtype=float)
        prices = tariff.import_price + tariff.network_fee, tariff.export_price, peak_charge
        return cls(*prices, limit_kwh, price, offset, tariff.spec.peak_counts(timeline))

    @cached_property
    def signature(self) -> bytes:
        """Equal for tariffs with the same prices."""
        prices = (self.import_price, self.export_price, self.peak_charge)
        return _digest(*prices, self.tier_limit_kwh, self.tier_price, self.tier_offset, self.peak_counts)

    @cached_property
    def tiered(self) -> bool:
        return len(self.tier_price) > 0

    @cached_property
    def monthly(self) -> bool:
        """Whether the bill depends on a month's peak or total."""
        return self.tiered or bool(self.peak_charge.any())

    @cached_property
    def convex(self) -> bool:
        """Whether the tiers are blocks at rising prices, if there are any."""
        steps = np.diff(self.tier_price)
        jumps = steps * self.tier_limit_kwh[:-1] + np.diff(self.tier_offset)
        return bool((steps >= 0).all() and np.allclose(jumps, 0))

    @cached_property
    def lowest_import_price(self) -> Floats:
        return self.import_price + min(self.tier_price, default=0)

    @cached_property
    def rewards_import(self) -> bool:
        """Whether drawing more can ever lower the bill."""
        cheaper_above = (np.diff(self.tier_price) < 0).any() and not self.tier_offset.any()
        return bool(cheaper_above or (self.lowest_import_price < 0).any())

    def leftover_value(self, local_fee: float) -> float:
        """Value a kWh beyond the horizon, by the cheapest import that it could save."""
        return leftover_value(self.lowest_import_price.min() - local_fee, self.export_price.mean())

    def cut(self, span: slice, month_shares: Floats) -> "Rates":
        """Cut to a span. A month that it holds in part pays that share of its peak charge."""
        counts = self.peak_counts if isinstance(self.peak_counts, bool) else self.peak_counts[span]
        prices = self.import_price[span], self.export_price[span], (self.peak_charge * month_shares)[month_shares > 0]
        return Rates(*prices, self.tier_limit_kwh, self.tier_price, self.tier_offset, counts)

    def tier_at(self, import_kwh: float) -> int:
        """Return the tier in which a month's import ends, counted from 0."""
        return int(np.searchsorted(self.tier_limit_kwh + 1e-4, import_kwh))


@dataclass(frozen=True, eq=False)
class GridMeter:
    """A grid meter that is billed."""

    rates: Rates
    export_limit_kw: Floats | float = np.inf
    # Billed on top of the planned import.
    extra_import_kw: Floats | float = 0.0
    # The first month's peak and import from before the timeline starts.
    peak_kw: float = 0.0
    import_kwh: float = 0.0

    def month_so_far(self, import_kw: Floats, span: slice, step_hours: float) -> tuple[float, float]:
        """Return the billed peak in kW and import in kWh, given the import over a span that begins a month."""
        series = self.extra_import_kw, self.rates.peak_counts
        extra_kw, counts = (values[span] if isinstance(values, np.ndarray) else values for values in series)
        peak_kw, import_kwh = (self.peak_kw, self.import_kwh) if span.start == 0 else (0.0, 0.0)
        billed_kw = import_kw + extra_kw
        return max(peak_kw, float((billed_kw * counts).max())), import_kwh + step_hours * float(billed_kw.sum())


@dataclass(frozen=True, eq=False)
class Party:
    """A row of the model: a member, the shared battery, or several passive members merged."""

    name: str
    # None for the shared battery, which has no grid connection.
    meter: GridMeter | None
    load_kw: Floats
    generation_kw: Floats
    curtailable_kw: Floats
    connection_kw: float = np.inf
    # Its assets, one by one: a battery, a fleet, each generator.
    units: tuple[Unit[Any], ...] = ()
    # The level that its battery keeps back for outages.
    reserve_kwh: Floats | None = None
    feed_in_limit_kw: float = np.inf
    # The intervals in which it is a member. None for all.
    present: Bools | None = None
    # The weight of its meter's flow in each of `Problem.limits`.
    weights: tuple[float, ...] = ()

    @property
    def flexible(self) -> bool:
        return bool(self.units)

    @property
    def outlet_kw(self) -> float:
        """The most that may leave its meter, to the grid and the pool together."""
        return min(self.connection_kw, self.feed_in_limit_kw)

    @property
    def switched(self) -> bool:
        """Whether it has a unit that is either on or off."""
        return any(unit.asset.switches for unit in self.units)

    @cached_property
    def signature(self) -> bytes:
        """Equal for parties that differ only by name."""
        meter = self.meter
        billing = () if meter is None else (vars(meter) | {"rates": meter.rates.signature}).values()
        parts = [self.load_kw, self.generation_kw, self.curtailable_kw, self.connection_kw, self.outlet_kw, *billing]
        for unit in self.units:
            # Without defaults, so that a key which a later release adds cannot reorder the parties.
            keys = unit.keys.model_dump(exclude_defaults=True, exclude=set(unit.series))
            parts += [unit.asset.key, keys, unit.carried, *unit.series.values()]
        return _digest(*parts, self.reserve_kwh, self.present, *self.weights)


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a schedule is worked out from. `build_problem` makes it."""

    # The community file's name, for messages.
    source: str
    design: Design
    timeline: Timeline
    market: Market
    parties: tuple[Party, ...]
    # Behind it, the members' own meters carry its interval prices and nothing else.
    shared_meter: GridMeter | None = None
    # A day-ahead plan: soft constraints may fall short.
    day_ahead: bool = False
    # More days follow the horizon, so what stays in a battery has a value.
    open_ended: bool = False
    # That value per kWh, for batteries on the pool.
    leftover_value: float = 0.0
    # What parties outside this problem bring to the pool, net and as received.
    outside_kw: Floats | float = 0.0
    # The network's limits that bind, as in `LimitTable`: the weights of the losses, and the lowest and highest sums.
    limits: tuple[Floats, Floats, Floats] | None = None
    # Never split it into spans of time, since marginal values hold only at the exact optimum.
    whole: bool = False
    # Whether members with just a battery may take the quicker form of `battery_homes`.
    lean: bool = True
    # Where buyers are to pay least: the seller's share of the price spread, seller × buyer.
    spread_shares: Floats | None = None
    options: SolverOptions = field(default_factory=SolverOptions)
    # When searches stop improving their plans, by `time.monotonic`.
    deadline_s: float = np.inf

    @property
    def pooled(self) -> bool:
        """Whether the parties trade with each other."""
        return self.design != "alone"

    @property
    def coupled(self) -> bool:
        """Whether the parties share a pool or a limit of the network."""
        return self.pooled or self.limits is not None

    @property
    def resale(self) -> bool:
        return self.pooled and self.market.resale

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.parties), self.timeline.count

    @cached_property
    def month_of(self) -> Ints:
        """Each interval's month, counted from 0."""
        lengths = [span.stop - span.start for span in self.timeline.months.values()]
        return np.repeat(np.arange(len(lengths)), lengths)

    @cached_property
    def rates(self) -> list[Rates]:
        """Every tariff in use, once."""
        meters = [self.shared_meter] if self.shared_meter else [party.meter for party in self.parties]
        return list({meter.rates.signature: meter.rates for meter in meters if meter}.values())

    @property
    def monthly(self) -> bool:
        """Whether any bill depends on a month's peak or total."""
        return any(rates.monthly for rates in self.rates)

    def rows(self, wanted: Callable[[Party], Any]) -> Ints:
        """Return the rows of the parties for which `wanted` is true."""
        return np.array([row for row, party in enumerate(self.parties) if wanted(party)], dtype=np.int64)

    def only(self, rows: Iterable[int]) -> "Problem":
        """Return the problem of just these parties."""
        return replace(self, parties=tuple(self.parties[row] for row in rows))

    def cut(self, span: slice) -> "Problem":
        """Cut a problem without limits to a span, with the same starting levels."""
        shares = np.bincount(self.month_of[span], minlength=len(self.timeline.months)) / np.bincount(self.month_of)
        meters = [self.shared_meter, *(party.meter for party in self.parties)]
        tariffs = {meter.rates.signature: meter.rates for meter in meters if meter}
        rates = {key: each.cut(span, shares) for key, each in tariffs.items()}

        def meter(whole: GridMeter | None) -> GridMeter | None:
            return whole and cut_series(whole, span, rates=rates[whole.rates.signature])

        def party(whole: Party) -> Party:
            units = (cut_series(u, span, series={key: v[span] for key, v in u.series.items()}) for u in whole.units)
            return cut_series(whole, span, meter=meter(whole.meter), units=tuple(units))

        timeline, parties = self.timeline.cut(span), tuple(map(party, self.parties))
        return cut_series(self, span, timeline=timeline, parties=parties, shared_meter=meter(self.shared_meter))

    def table(self, value: Callable[[Party], Floats | Bools | float]) -> Floats:
        """Return a number or series of each party, as party × interval."""
        table = np.empty(self.shape)
        for row, party in enumerate(self.parties):
            table[row] = value(party)
        return table

    def meter_table(self, value: Callable[[GridMeter], Floats | Bools | float]) -> Floats:
        """Return a number or series of each party's meter likewise; zero for the shared battery."""
        return self.table(lambda party: value(party.meter) if party.meter else 0.0)


def units_of(community: Community, member: Member, carry: Carry = _AFRESH) -> tuple[Unit[Any], ...]:
    """Return a member's assets, as `carry` says that they start."""

    def unit(asset: Asset[Any], slot: int, keys: Any) -> Unit[Any]:
        series = {key: series_values(community, given) for key, given in asset.series_of(keys).items()}
        return Unit(asset, keys, slot, carry.level(asset, slot), series, member.present)

    return tuple(unit(asset, *entry) for asset in ASSETS for entry in enumerate(asset.units(member.spec)))


def curtailable_kw(member: Member) -> Floats:
    """Return what may be curtailed. An inverter clips generation even where the member allows no curtailment."""
    if member.spec.curtail:
        return member.generation_kw
    nothing = np.broadcast_to(0.0, member.generation_kw.shape)
    return battery.clipped_kw(member.generation_kw) if (battery := member.spec.battery) else nothing


def build_problem(
    community: Community, design: Design, state: State | None, reserve_kwh: Floats | None, *, open_ended: bool = False
) -> Problem:
    """Return the problem of one design. With a `state` it is a day-ahead plan.

    Parties are ordered by their data, so that neither names nor the file's order reach the solver.
    """
    timeline = community.timeline
    start = state or State()
    same_month = start.month == f"{next(iter(timeline.months)):%Y-%m}"
    rates = {name: Rates.of(tariff, timeline) for name, tariff in community.tariffs.items()}
    nothing = np.zeros(timeline.count)

    def meter(tariff: Tariff, carry: Carry, extra_kw: Floats | None = None) -> GridMeter:
        limit_kw = np.inf if tariff.spec.export_limit_kw is None else tariff.spec.export_limit_kw
        so_far = (carry.peak_kw, carry.import_kwh) if same_month else (0.0, 0.0)
        return GridMeter(rates[tariff.name], limit_kw, 0.0 if extra_kw is None else extra_kw, *so_far)

    shared = submeter = None
    if design != "alone" and community.shared_meter:
        shared = meter(community.shared_meter, start.shared_meter)
        no_tiers = np.zeros((3, 0))
        submeter = GridMeter(
            Rates(shared.rates.import_price, shared.rates.export_price, 0 * shared.rates.peak_charge, *no_tiers)
        )

    def reserve(row: int) -> Floats | None:
        return reserve_kwh[row] if reserve_kwh is not None and reserve_kwh[row].any() else None

    def party(row: int, member: Member) -> Party:
        spec, carry = member.spec, start.parties.get(member.id) or _AFRESH
        return Party(
            member.id,
            submeter or meter(member.tariff, carry, member.both_ways_kw),
            member.load_kw,
            member.generation_kw,
            curtailable_kw(member),
            np.inf if spec.connection_kw is None else spec.connection_kw,
            units_of(community, member, carry),
            reserve(row) if spec.battery else None,
            np.inf if spec.feed_in_limit_kw is None else spec.feed_in_limit_kw,
            member.present,
        )

    parties = sorted((party(*entry) for entry in enumerate(community.members)), key=lambda party: party.signature)
    if design == "p2p_storage" and (storage := community.spec.shared_storage):
        carry, floor_kwh = start.parties.get(SHARED_STORAGE, _AFRESH), reserve(len(community.members))
        unit = Unit(BATTERY, storage, carried=carry.level(BATTERY))
        parties.append(Party(SHARED_STORAGE, None, nothing, nothing, nothing, units=(unit,), reserve_kwh=floor_kwh))
    problem = Problem(
        community.source, design, timeline, community.market, tuple(parties), shared, state is not None, open_ended
    )
    if problem.pooled and community.market.buyers_pay_least and community.market.pricing == "distance":
        rows = [community.parties.index(party.name) for party in parties]
        problem = replace(problem, spread_shares=spread_shares(community)[np.ix_(rows, rows)])
    lowest_value = min(rates.leftover_value(community.market.local_fee) for rates in problem.rates)
    deadline_s = time.monotonic() + (community.solver_options.time_limit_s or np.inf)
    return replace(problem, leftover_value=lowest_value, options=community.solver_options, deadline_s=deadline_s)
