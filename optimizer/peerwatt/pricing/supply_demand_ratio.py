"""A price that falls with the ratio of local supply to local demand (after Liu et al., 2017)."""

import numpy as np

from peerwatt.pricing.trading import Quotes, Rule, Trading, mean_by_volume


def quote(trading: Trading) -> Quotes:
    """Quote p = g·e / ((g − e)·r + e), for grid price g, export price e and r = min(1, supply / demand).

    That curve needs both prices above zero. Elsewhere p = g − (g − e)·r, which has the same ends.
    """
    grid = mean_by_volume(trading.grid_price, trading.bought_kwh)
    export = mean_by_volume(trading.export_price, trading.sold_kwh)
    # Under resale a party can sell more than its surplus, and buy more than its need.
    supply_kwh = np.maximum(trading.fed_kwh, trading.sold_kwh).sum(axis=0)
    demand_kwh = np.maximum(trading.drawn_kwh, trading.bought_kwh).sum(axis=0)
    ratio = np.divide(supply_kwh, demand_kwh, out=np.ones_like(grid), where=demand_kwh > supply_kwh)
    straight = grid - (grid - export) * ratio
    curved = (grid > 0) & (export > 0)
    return trading.one_price(np.divide(grid * export, (grid - export) * ratio + export, out=straight, where=curved))


RULE = Rule(quote)
