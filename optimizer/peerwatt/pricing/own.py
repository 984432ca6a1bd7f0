"""A price rule that a program brings along, as a function."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import Floats
from peerwatt.errors import InputError
from peerwatt.pricing.trading import Quotes, Rule, Trading

# What `market.pricing` and result.json call it.
OWN = "own"


@dataclass(frozen=True, eq=False)
class Volumes:
    """What a price rule of one's own is given. Arrays are party × interval, and prices are per kWh."""

    parties: tuple[str, ...]
    # The start of each interval, on the local clock.
    times: tuple[datetime, ...]
    bought_kwh: Floats
    sold_kwh: Floats
    # What a kWh from the pool saves its buyer, and what its seller would get from the supplier.
    grid_price: Floats
    export_price: Floats


def own_rule(function: Callable[[Volumes], ArrayLike]) -> Rule:
    """Make a rule of a function that returns one price, one for each interval, or one for each buyer and interval."""

    def quote(trading: Trading) -> Quotes:
        community, shape = trading.community, trading.net_kwh.shape
        times = tuple(map(community.timeline.local, range(shape[1])))
        tables = trading.bought_kwh, trading.sold_kwh, trading.grid_price, trading.export_price
        returned = function(Volumes(community.parties, times, *(table.copy() for table in tables)))
        try:
            price = np.broadcast_to(np.asarray(returned, dtype=float), shape)
        except (TypeError, ValueError):
            raise InputError(f"the price rule must return a number, or an array of {shape[1:]} or {shape}") from None
        # A mean by volume has no value where nothing is traded, and none is needed there.
        unpriced = ~np.isfinite(price)
        for party, interval in np.argwhere(unpriced & (trading.bought_kwh > 0))[:1]:
            raise InputError(f"the price rule gives '{community.parties[party]}' no price at {times[interval]}")
        return trading.buyers_prices(np.where(unpriced, 0, price))

    return Rule(quote)
