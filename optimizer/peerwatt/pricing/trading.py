"""What a price rule is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.messages import message
from peerwatt.schedule.grid_costs import import_prices
from peerwatt.schedule.plan import Plan


def mean_by_volume(price: Floats, volume: Floats) -> Floats:
    """Return each interval's volume-weighted mean over the parties, or the plain mean if it has no volume."""
    weights = np.where(volume.sum(axis=0) > 0, volume, 1.0)
    return (price * weights).sum(axis=0) / weights.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Trading:
    """The volumes to be priced, party × interval: as planned before delivery, or as metered after it."""

    community: Community
    plan: Plan
    net_kwh: Floats
    bought_kwh: Floats
    sold_kwh: Floats
    alone: Plan | None = None
    # Per member: what it had drawn earlier in the first month, which tiers count.
    drawn_before_kwh: Floats | None = None
    # Drawn and fed in within one interval, on top of `net_kwh`.
    both_ways_kwh: Floats | float = 0

    @property
    def drawn_kwh(self) -> Floats:
        return self.net_kwh.clip(0) + self.both_ways_kwh

    @property
    def fed_kwh(self) -> Floats:
        return (-self.net_kwh).clip(0) + self.both_ways_kwh

    @cached_property
    def grid_price(self) -> Floats:
        """Return what a kWh from the pool saves its buyer: import price + network fee − local fee.

        Under tiers the import price is that of the tier which the member's month would reach without the pool.
        """
        price = import_prices(self.community, self.drawn_kwh, self.drawn_before_kwh)
        return self.with_storage(price - self.community.market.local_fee, self.bought_kwh)

    @cached_property
    def export_price(self) -> Floats:
        """Return what each seller would earn per kWh from its supplier."""
        return self.with_storage(np.array([m.tariff.export_price for m in self.community.members]), self.sold_kwh)

    def with_storage(self, member_price: Floats, volume_kwh: Floats) -> Floats:
        """Add the shared battery's row. It has no tariff, so it takes the mean of the members on its side."""
        if len(volume_kwh) == len(member_price):
            return member_price
        return np.vstack([member_price, mean_by_volume(member_price, volume_kwh[:-1])])

    def one_price(self, price: Floats) -> "Quotes":
        """Return quotes in which everyone buys and sells at one price per interval."""
        everyone = np.broadcast_to(price, self.net_kwh.shape)
        return Quotes(everyone, everyone)

    def buyers_prices(self, price: Floats) -> "Quotes":
        """Return quotes in which each buyer pays its own price, and every seller earns their mean."""
        return Quotes(price, np.broadcast_to(mean_by_volume(price, self.bought_kwh), price.shape))


@dataclass(frozen=True, eq=False)
class Pairs:
    """Who sold to whom over the whole period, seller × buyer."""

    sent_kwh: Floats
    amount: Floats


@dataclass(frozen=True, eq=False)
class Quotes:
    """Prices per kWh sent, party × interval."""

    buy: Floats
    sell: Floats
    pairs: Pairs | None = None


@dataclass(frozen=True)
class Rule:
    """A price rule: the function that quotes prices, and what it needs from the plan and the community."""

    quote: Callable[[Trading], Quotes]
    # The plan whose duals it reads.
    duals: Literal["alone", "settled"] | None = None
    # What a community lacks for it, if anything.
    lacks: Callable[[Community], str | None] = lambda _: None
    # Another plan of the same cost, for a rule that has a say in who is served.
    reshape: Callable[[Trading], Plan] | None = None
    # Whether what buyers pay beyond the sellers' prices goes to the community's account, and not to the sellers.
    keeps_margin: bool = False

    def obstacle(self, community: Community) -> str | None:
        """Return why the rule cannot price this community, or None."""
        if self.duals and community.market.rule.zone_dispatch:
            return message("price_rules.zone")
        return self.lacks(community)
