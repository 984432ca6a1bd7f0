"""Clear each interval: from committed terms and meter readings to energy and money, in integers.

The contract repeats every step for one party, from that party's own numbers and a few totals for each interval.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self

import numpy as np

from peerwatt.arrays import ALL, Filling, Ints, parts
from peerwatt.community.allocations import ContractRule
from peerwatt.settlement.attested import AttestedRule
from peerwatt.settlement.integers import PPM, WH_PER_KWH, apportion, div_nearest, exact_product, mul_div_nearest
from peerwatt.threads import few_at_a_time

# quoted: each party trades at its own quote. mid-market: the quotes are grid and export prices, and all trade halfway
# between their averages by cleared volume, which only the meters can tell. fixed: each party trades at its own quote,
# and the community keeps what is left.
Formula = Literal["quoted", "mid-market", "fixed"]

# The rank of a party that has no priority.
LAST_RANK = 1_000_000


@dataclass(frozen=True, eq=False)
class _PerInterval:
    def cut(self, span: slice) -> Self:
        """The same over some of the intervals. Intervals clear independently of each other."""
        return self._with_each(lambda table: table[:, span])

    def widened(self) -> Self:
        """In 64 bits, which a large table is not kept in."""
        return self._with_each(lambda table: table.astype(np.int64, copy=False))

    def _with_each(self, change: Callable[[Ints], Ints]) -> Self:
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        changed: dict[str, Any] = {name: change(v) for name, v in values.items() if isinstance(v, np.ndarray)}
        changed |= {name: v._with_each(change) for name, v in values.items() if isinstance(v, _PerInterval)}
        return replace(self, **changed)


@dataclass(frozen=True, eq=False)
class Terms(_PerInterval):
    """All that is fixed before delivery. Arrays are party × interval; prices are millionths per kWh."""

    parties: tuple[str, ...]
    allocation: ContractRule
    formula: Formula
    loss_ppm: int
    share_ppm: tuple[int, ...]
    planned_grid_wh: Ints  # import, or export if negative
    planned_pool_wh: Ints  # purchase as received, or sale as sent if negative
    buy_quote_micro: Ints
    sell_quote_micro: Ints
    # Whether a party's import and export cancel within an interval. Terms stored without this field were netted.
    netting: bool = True
    # Takes the place of `share_ppm` where a share changes over time.
    share_series_ppm: Ints | None = None
    # Each party's rank under `priority`: 1 is served first, and 0 stands for none.
    priority: tuple[int, ...] | None = None
    # Where `official` records an allocation of the community's own: the rule for the whole period, which is never cut.
    attested_rule: AttestedRule | None = None

    @property
    def shares_ppm(self) -> Ints:
        """Each party's share in each interval."""
        if self.share_series_ppm is not None:
            return self.share_series_ppm
        return np.broadcast_to(np.array(self.share_ppm, dtype=np.int64)[:, None], self.planned_grid_wh.shape)

    @property
    def ranks(self) -> Ints:
        """Each party's rank, with `LAST_RANK` for those that have none."""
        return np.array([rank or LAST_RANK for rank in self.priority or (0,) * len(self.parties)], dtype=np.int64)

    @property
    def keeps_margin(self) -> bool:
        """Whether the community's account, and not the sellers, takes what buyers pay beyond the sellers' prices."""
        return self.formula == "fixed" or self.allocation == "official"


@dataclass(frozen=True, eq=False)
class Readings(_PerInterval):
    """All that the meter authority attests. Arrays are party × interval, and never negative.

    They are zero wherever a party is not a member, so that it neither buys nor sells there.
    """

    drawn_wh: Ints
    fed_wh: Ints
    # The allocation that `official` bills: the network operator's, or an attested rule's. Other rules ignore it.
    official_bought_wh: Ints | None = None
    official_sold_wh: Ints | None = None

    @classmethod
    def of(cls, readings: "Readings | Ints") -> "Readings":
        """Readings as they are, or from one net flow for each party, positive when drawing."""
        return readings if isinstance(readings, Readings) else cls(readings.clip(0), (-readings).clip(0))

    @property
    def net_wh(self) -> Ints:
        return self.drawn_wh - self.fed_wh

    def counted(self, terms: Terms) -> "Readings":
        """The readings that the terms share out: netted, if they say so."""
        if not terms.netting or not (both_wh := np.minimum(self.drawn_wh, self.fed_wh)).any():
            return self
        return replace(self, drawn_wh=self.drawn_wh - both_wh, fed_wh=self.fed_wh - both_wh)


@dataclass(frozen=True, eq=False)
class Cleared(_PerInterval):
    """What changed hands, party × interval. In each interval, `paid_micro` sums to `earned_micro` plus the margin."""

    readings: Readings  # as attested
    drawn_wh: Ints  # as counted: netted, if the terms say so
    fed_wh: Ints
    offer_wh: Ints
    want_wh: Ints
    bought_wh: Ints  # as received
    sold_wh: Ints  # as sent
    buy_price_micro: Ints
    sell_price_micro: Ints
    paid_micro: Ints
    earned_micro: Ints

    def only(self, rows: slice) -> "Cleared":
        """The lines of some parties."""
        return self._with_each(lambda table: table[rows])

    @property
    def metered_wh(self) -> Ints:
        """Each reading as one net flow, positive when drawing."""
        return self.drawn_wh - self.fed_wh

    @property
    def grid_wh(self) -> Ints:
        """What is left of each reading: import less export."""
        return self.metered_wh - self.bought_wh + self.sold_wh

    @property
    def import_wh(self) -> Ints:
        """What the supplier delivers. A party can have both this and an export in one interval."""
        # What a plan sells beyond the reading was first bought from the supplier.
        return (self.drawn_wh - self.bought_wh).clip(0) + (self.sold_wh - self.fed_wh).clip(0)

    @property
    def export_wh(self) -> Ints:
        return self.import_wh - self.grid_wh

    @property
    def margin_micro(self) -> Ints:
        """What the community's account gains in each interval. Zero unless `Terms.keeps_margin`."""
        return self.paid_micro.sum(axis=0) - self.earned_micro.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Workings:
    """What a party needs to repeat its own line, named as in the contract. What is absent is zero."""

    # Party × interval. A party is told their sums over the parties.
    summands: dict[str, Ints] = field(default_factory=dict)
    # By interval: where each split's rounding turns, and the rank at which the energy runs out.
    cutoffs: dict[str, Ints] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Allocated:
    """Who gets how much, party × interval."""

    offer_wh: Ints
    want_wh: Ints
    bought_wh: Ints
    sold_wh: Ints
    workings: Workings


def volumes_wh(offer_wh: Ints, want_wh: Ints, loss_ppm: int) -> tuple[Ints, Ints]:
    """Delivered = min((1 − loss) × Σ offers, Σ wants), and what must be sent for it."""
    offered_wh, wanted_wh = offer_wh.sum(axis=0), want_wh.sum(axis=0)
    arriving_wh = mul_div_nearest(offered_wh, PPM - loss_ppm, PPM)
    delivered_wh = np.minimum(arriving_wh, wanted_wh)
    needed_wh = np.minimum(offered_wh, mul_div_nearest(wanted_wh, PPM, PPM - loss_ppm))
    return delivered_wh, np.where(delivered_wh == 0, 0, np.where(arriving_wh <= wanted_wh, offered_wh, needed_wh))


def pro_rata(offer_wh: Ints, want_wh: Ints, loss_ppm: int) -> Allocated:
    """The longer side is cut pro rata."""
    delivered_wh, sent_wh = volumes_wh(offer_wh, want_wh, loss_ppm)
    (bought_wh, bought_cutoff), (sold_wh, sold_cutoff) = apportion(delivered_wh, want_wh), apportion(sent_wh, offer_wh)
    summands = {"offer_wh": offer_wh, "want_wh": want_wh}
    cutoffs = {"bought_cutoff": bought_cutoff, "sold_cutoff": sold_cutoff}
    return Allocated(offer_wh, want_wh, bought_wh, sold_wh, Workings(summands, cutoffs))


def _scheduled(terms: Terms, readings: Readings) -> Allocated:
    """Each party trades what it planned, as far as its meter bears that out. A plan may pass grid energy on."""
    planned_import_wh, planned_export_wh = terms.planned_grid_wh.clip(0), (-terms.planned_grid_wh).clip(0)
    offer_wh = np.minimum(-terms.planned_pool_wh, readings.fed_wh + (planned_import_wh - readings.drawn_wh).clip(0))
    want_wh = np.minimum(terms.planned_pool_wh, readings.drawn_wh + (planned_export_wh - readings.fed_wh).clip(0))
    return pro_rata(offer_wh.clip(0), want_wh.clip(0), terms.loss_ppm)


def _proportional(terms: Terms, readings: Readings) -> Allocated:
    return pro_rata(readings.fed_wh, readings.drawn_wh, terms.loss_ppm)


def _static(terms: Terms, readings: Readings) -> Allocated:
    arriving_wh = mul_div_nearest(readings.fed_wh.sum(axis=0), PPM - terms.loss_ppm, PPM)
    want_wh = np.minimum(readings.drawn_wh, mul_div_nearest(terms.shares_ppm, arriving_wh, PPM))
    return pro_rata(readings.fed_wh, want_wh, terms.loss_ppm)


def _official(terms: Terms, readings: Readings) -> Allocated:
    bought_wh, sold_wh = readings.official_bought_wh, readings.official_sold_wh
    if bought_wh is None or sold_wh is None:
        raise ValueError("the official allocation needs readings that hold it")
    return Allocated(sold_wh, bought_wh, bought_wh, sold_wh, Workings({"offer_wh": sold_wh, "want_wh": bought_wh}))


def _priority(terms: Terms, readings: Readings) -> Allocated:
    """Ranks ahead of the marginal one get all that they want, it shares the rest pro rata, and later ones get none."""
    offer_wh, want_wh, ranks = readings.fed_wh, readings.drawn_wh, terms.ranks
    delivered_wh, sent_wh = volumes_wh(offer_wh, want_wh, terms.loss_ppm)
    levels = np.unique(ranks)
    up_to_wh = np.cumsum([want_wh[ranks == level].sum(axis=0) for level in levels], axis=0)
    marginal = levels[(up_to_wh < delivered_wh).sum(axis=0)]
    ahead_wh, marginal_wh = want_wh * (ranks[:, None] < marginal), want_wh * (ranks[:, None] == marginal)
    rest_wh, bought_cutoff = apportion(delivered_wh - ahead_wh.sum(axis=0), marginal_wh)
    sold_wh, sold_cutoff = apportion(sent_wh, offer_wh)
    summands = {"offer_wh": offer_wh, "want_wh": want_wh, "ahead_wh": ahead_wh, "marginal_wh": marginal_wh}
    cutoffs = {"bought_cutoff": bought_cutoff, "sold_cutoff": sold_cutoff, "marginal_rank": marginal}
    return Allocated(offer_wh, want_wh, ahead_wh + rest_wh, sold_wh, Workings(summands, cutoffs))


def _planned_first(terms: Terms, readings: Readings) -> Allocated:
    first = _scheduled(terms, readings)
    want_wh, offer_wh = (readings.drawn_wh - first.bought_wh).clip(0), (readings.fed_wh - first.sold_wh).clip(0)
    second = pro_rata(offer_wh, want_wh, terms.loss_ppm)
    summands = first.workings.summands | {"second_offer_wh": offer_wh, "second_want_wh": want_wh}
    summands |= {"second_bought_wh": second.bought_wh, "second_sold_wh": second.sold_wh}
    cutoffs = first.workings.cutoffs | {f"second_{name}": at for name, at in second.workings.cutoffs.items()}
    return Allocated(
        first.sold_wh + offer_wh,
        first.bought_wh + want_wh,
        first.bought_wh + second.bought_wh,
        first.sold_wh + second.sold_wh,
        Workings(summands, cutoffs),
    )


_RULES: dict[ContractRule, Callable[[Terms, Readings], Allocated]] = {
    "scheduled": _scheduled,
    "proportional": _proportional,
    "static": _static,
    "official": _official,
    "priority": _priority,
    "planned-first": _planned_first,
}


def with_attested_allocation(terms: Terms, readings: Readings | Ints) -> Readings:
    """Add what the terms' attested rule allocates to readings of the whole period, unless they hold it already."""
    readings = Readings.of(readings)
    if terms.attested_rule is None or readings.official_bought_wh is not None:
        return readings
    counted = readings.widened().counted(terms)
    shared = pro_rata(
        *terms.attested_rule.offers_and_wants(counted.drawn_wh, counted.fed_wh, terms.loss_ppm), terms.loss_ppm
    )
    return replace(readings, official_bought_wh=shared.bought_wh, official_sold_wh=shared.sold_wh)


def misallocated(terms: Terms, attested: Readings) -> list[list[int]]:
    """Work an attested rule out again. Return each party and interval for which the readings hold something else."""
    if terms.attested_rule is None:
        return []
    due = with_attested_allocation(terms, Readings(attested.drawn_wh, attested.fed_wh))
    differs = (due.official_bought_wh != attested.official_bought_wh) | (
        due.official_sold_wh != attested.official_sold_wh
    )
    return np.argwhere(differs).tolist()


def allocate(terms: Terms, readings: Readings | Ints) -> Allocated:
    """The energy alone, which needs no quotes."""
    return _RULES[terms.allocation](terms, Readings.of(readings).widened().counted(terms))


def _prices_micro(terms: Terms, allocated: Allocated) -> tuple[Ints, Ints, dict[str, Ints]]:
    """What each party buys and sells at, and the summands behind a price that depends on everyone."""
    if terms.formula != "mid-market":
        return terms.buy_quote_micro, terms.sell_quote_micro, {}
    values, means_micro = {}, []
    for name, quote_micro, volume_wh in (
        ("buy_value", terms.buy_quote_micro, allocated.bought_wh),
        ("sell_value", terms.sell_quote_micro, allocated.sold_wh),
    ):
        values[name], total_wh = exact_product(quote_micro, volume_wh, len(volume_wh)), volume_wh.sum(axis=0)
        mean_micro = div_nearest(values[name].sum(axis=0), total_wh)
        # An official allocation can have buyers and no seller, or the reverse. A party's own quote then stands in.
        means_micro.append(np.where(total_wh > 0, mean_micro, quote_micro) if terms.keeps_margin else mean_micro)
    middle_micro = np.broadcast_to(div_nearest(means_micro[0] + means_micro[1], 2), allocated.bought_wh.shape)
    return middle_micro, middle_micro, values


def clear_with_workings(terms: Terms, readings: Readings | Ints) -> tuple[Cleared, Workings]:
    """`clear`, and what each party needs to check its own part of it."""
    readings = Readings.of(readings).widened()
    counted = readings.counted(terms)
    allocated = _RULES[terms.allocation](terms, counted)
    bought_wh, sold_wh = allocated.bought_wh, allocated.sold_wh
    buy_micro, sell_micro, values = _prices_micro(terms, allocated)
    if terms.keeps_margin or not terms.loss_ppm:
        paid_micro = mul_div_nearest(bought_wh, buy_micro, WH_PER_KWH)
    else:
        paid_micro = mul_div_nearest(bought_wh * (PPM // WH_PER_KWH), buy_micro, PPM - terms.loss_ppm)
    earned_micro = asked_micro = mul_div_nearest(sold_wh, sell_micro, WH_PER_KWH)
    cutoffs = dict(allocated.workings.cutoffs)
    if not terms.keeps_margin:
        surplus_micro, cutoffs["surplus_cutoff"] = apportion(paid_micro.sum(axis=0) - asked_micro.sum(axis=0), sold_wh)
        earned_micro = asked_micro + surplus_micro
    energy_wh = counted.drawn_wh, counted.fed_wh, allocated.offer_wh, allocated.want_wh, bought_wh, sold_wh
    summands = allocated.workings.summands | values | {"paid_micro": paid_micro, "asked_micro": asked_micro}
    summands |= {"bought_wh": bought_wh, "sold_wh": sold_wh, "earned_micro": earned_micro}
    return Cleared(readings, *energy_wh, buy_micro, sell_micro, paid_micro, earned_micro), Workings(summands, cutoffs)


def clear(terms: Terms, readings: Readings | Ints) -> Cleared:
    """Settle every interval. A bare array stands for net readings, party × interval, positive when drawing.

    A buyer pays for what had to be sent, so it bears the loss. A seller earns its own price, plus a share by volume
    of whatever the buyers paid beyond the sellers' prices: rounding, or the effect of straying from the plan.

    Where the terms keep a margin, each party pays or earns just its own energy times its price, and the community's
    account takes the rest, loss included.
    """
    readings = with_attested_allocation(terms, readings)
    shape = readings.drawn_wh.shape
    if len(spans := parts(*shape[::-1])) == 1:
        return clear_with_workings(terms, readings)[0]
    counted = readings.counted(terms)
    tables: dict[str, Any] = {}
    for span, part in few_at_a_time(lambda at: clear_with_workings(terms.cut(at), counted.cut(at))[0], spans):
        # Under most rules, offers and wants are the readings themselves.
        same = {id(part.drawn_wh): counted.drawn_wh, id(part.fed_wh): counted.fed_wh}
        for name, values in list(vars(part).items())[1:]:
            tables.setdefault(name, same.get(id(values), Filling(*shape)))
            if id(values) not in same:
                tables[name].put(ALL, span, values)
    return Cleared(readings, **{name: t.table if isinstance(t, Filling) else t for name, t in tables.items()})
