"""The lowest tariff among the buyers (Chung and Hur, eq. 14–16)."""

import numpy as np

from peerwatt.pricing.trading import Quotes, Rule, Trading


def quote(trading: Trading) -> Quotes:
    """Quote the lowest grid price among the interval's buyers, less `transmission_tariff`."""
    buying = trading.bought_kwh > 0
    # Where no one is expected to buy, a corrected reading may still need a price.
    counted = buying | ~buying.any(axis=0)
    lowest = np.where(counted, trading.grid_price, np.inf).min(axis=0)
    return trading.one_price(lowest - trading.community.market.transmission_tariff)


RULE = Rule(quote)
