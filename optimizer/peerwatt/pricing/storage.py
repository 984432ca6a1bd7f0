"""The shared battery's own prices, laid over a rule's."""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.pricing.trading import Quotes, Trading, mean_by_volume


def _battery_part(volume_kwh: Floats) -> Floats:
    total_kwh = volume_kwh.sum(axis=0)
    return np.divide(volume_kwh[-1], total_kwh, out=np.zeros_like(total_kwh), where=total_kwh > 0)


def with_storage_prices(trading: Trading, quotes: Quotes, pricing: str) -> Quotes:
    """Blend the shared battery's prices into the quotes. Each member trades with it in proportion to volume.

    compensated (Sæther et al., 4.3.3): charging earns the export price; discharging costs the rule's price plus that.
    retail (Alvarado et al., 2.1): the battery buys at the rule's price and sells at the buyer's grid price.
    """
    buy, sell = quotes.buy.copy(), quotes.sell.copy()
    discharged, charged = _battery_part(trading.sold_kwh), _battery_part(trading.bought_kwh)
    if pricing == "compensated":
        export_price = trading.export_price
        buy[:-1] += discharged * export_price[-1]
        sell[-1] += export_price[-1]
        sell[:-1] += charged * (export_price[:-1] - sell[:-1])
        buy[-1] = export_price[-1]
    elif pricing == "retail":
        buy[:-1] += discharged * (trading.grid_price[:-1] - buy[:-1])
        sell[-1] = mean_by_volume(trading.grid_price, trading.bought_kwh)
    return replace(quotes, buy=buy, sell=sell)
