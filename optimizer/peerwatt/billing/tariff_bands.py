"""The high and the low tariff (Hochtarif, Niedertarif), which a Swiss bill shows on lines of their own."""

from typing import Literal

import numpy as np

from peerwatt.arrays import Bools
from peerwatt.community.prices import PriceOverTime, PriceWindow, window_prices
from peerwatt.timeline import Timeline

# standing: what a supplier charges beside the two, per month or per kW. Empty: the price has no bands.
Band = Literal["high", "low", "", "standing"]
BANDS: tuple[Band, ...] = ("high", "low", "", "standing")


def _bands(windows: tuple[PriceWindow, ...], timeline: Timeline) -> dict[Band, Bools]:
    prices, high, low = window_prices(windows, timeline), *np.zeros((2, timeline.count), dtype=bool)
    for month, span in timeline.months.items():
        held = {window.price for window in windows if window.calendar()[month.month - 1].any()}
        if len(held) == 2:
            high[span], low[span] = np.isclose(prices[span], max(held)), np.isclose(prices[span], min(held))
    return {"high": high, "low": low, "": ~(high | low)} if (high | low).any() else {}


class TariffBands:
    """Tells the intervals of each band: in a month for which clock windows give two prices, the higher is `high`."""

    def __init__(self, timeline: Timeline, currency: str) -> None:
        self._timeline, self._are_shown = timeline, currency == "CHF"
        self._known: dict[tuple[PriceWindow, ...], dict[Band, Bools]] = {}

    def of(self, *prices: PriceOverTime | None) -> dict[Band, Bools]:
        """Return the bands of the first of these prices that has any."""
        for price in prices:
            if self._are_shown and isinstance(price, tuple):
                if price not in self._known:
                    self._known[price] = _bands(price, self._timeline)
                if self._known[price]:
                    return self._known[price]
        return {}
