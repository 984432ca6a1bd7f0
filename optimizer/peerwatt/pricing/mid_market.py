"""The mid-market price, halfway between what buyers would pay the grid and sellers would earn from it.

See Alvarado et al., "An Energy Trading Model for a Lab-Scale PV Microgrid in the Tunisian Context", eq. 1.
"""

from peerwatt.pricing.trading import Quotes, Rule, Trading, mean_by_volume


def quote(trading: Trading) -> Quotes:
    """Quote (buyers' grid price + sellers' export price) / 2, each averaged by traded volume."""
    grid_price = mean_by_volume(trading.grid_price, trading.bought_kwh)
    export_price = mean_by_volume(trading.export_price, trading.sold_kwh)
    return trading.one_price((grid_price + export_price) / 2)


RULE = Rule(quote)
