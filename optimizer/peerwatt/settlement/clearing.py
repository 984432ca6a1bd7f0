"""Clear each interval: from committed terms and meter readings to energy and money, in integers."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.settlement.integers import PPM, WH_PER_KWH, apportion, div_nearest, exact_product, mul_div_nearest

Allocation = Literal["scheduled", "proportional", "static"]
# quoted: each party trades at its own quote. mid-market: the quotes are grid and export prices, and all trade halfway
# between their averages by cleared volume, which only the meters can tell.
Formula = Literal["quoted", "mid-market"]


@dataclass(frozen=True, eq=False)
class _PerInterval:
    def cut(self, span: slice) -> Self:
        """The same over some of the intervals. Intervals clear independently of each other."""
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        arrays: dict[str, Any] = {name: v[:, span] for name, v in values.items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)


@dataclass(frozen=True, eq=False)
class Terms(_PerInterval):
    """All that is fixed before delivery. Arrays are party × interval; prices are millionths per kWh sent."""

    parties: tuple[str, ...]
    allocation: Allocation
    formula: Formula
    loss_ppm: int
    share_ppm: tuple[int, ...]
    planned_grid_wh: Ints  # import, or export if negative
    planned_pool_wh: Ints  # purchase as received, or sale as sent if negative
    buy_quote_micro: Ints
    sell_quote_micro: Ints


@dataclass(frozen=True, eq=False)
class Cleared(_PerInterval):
    """What changed hands, party × interval. In each interval `earned_micro` and `paid_micro` have the same sum."""

    metered_wh: Ints
    offer_wh: Ints
    want_wh: Ints
    bought_wh: Ints  # as received
    sold_wh: Ints  # as sent
    buy_price_micro: Ints
    sell_price_micro: Ints
    paid_micro: Ints
    earned_micro: Ints

    @property
    def grid_wh(self) -> Ints:
        """What is left of each reading: import, or export if negative."""
        return self.metered_wh - self.bought_wh + self.sold_wh


def offers_and_wants(terms: Terms, metered_wh: Ints) -> tuple[Ints, Ints]:
    """What each party brings to the pool and asks of it, by the allocation rule."""
    if terms.allocation == "scheduled":
        planned_import_wh, planned_export_wh = terms.planned_grid_wh.clip(0), (-terms.planned_grid_wh).clip(0)
        return (
            np.minimum(-terms.planned_pool_wh, planned_import_wh - metered_wh).clip(0),
            np.minimum(terms.planned_pool_wh, metered_wh + planned_export_wh).clip(0),
        )
    offer_wh, want_wh = (-metered_wh).clip(0), metered_wh.clip(0)
    if terms.allocation == "static":
        arriving_wh = mul_div_nearest(offer_wh.sum(axis=0), PPM - terms.loss_ppm, PPM)
        want_wh = np.minimum(want_wh, mul_div_nearest(np.array(terms.share_ppm)[:, None], arriving_wh, PPM))
    return offer_wh, want_wh


def match(offer_wh: Ints, want_wh: Ints, loss_ppm: int) -> tuple[Ints, Ints]:
    """Bought and sold: delivered = min((1 − loss) × Σ offers, Σ wants), and the longer side is cut pro rata."""
    offered_wh, wanted_wh = offer_wh.sum(axis=0), want_wh.sum(axis=0)
    arriving_wh = mul_div_nearest(offered_wh, PPM - loss_ppm, PPM)
    delivered_wh = np.minimum(arriving_wh, wanted_wh)
    needed_wh = np.minimum(offered_wh, mul_div_nearest(wanted_wh, PPM, PPM - loss_ppm))
    sent_wh = np.where(delivered_wh == 0, 0, np.where(arriving_wh <= wanted_wh, offered_wh, needed_wh))
    return apportion(delivered_wh, want_wh)[0], apportion(sent_wh, offer_wh)[0]


def _mean_quote_micro(quote_micro: Ints, volume_wh: Ints) -> Ints:
    return div_nearest(exact_product(quote_micro, volume_wh, len(volume_wh)).sum(axis=0), volume_wh.sum(axis=0))


def clear(terms: Terms, metered_wh: Ints) -> Cleared:
    """Settle every interval. `metered_wh` is party × interval, net, positive when drawing.

    A buyer pays for what had to be sent, so it bears the loss. A seller earns its own price, plus a share by volume
    of whatever the buyers paid beyond the sellers' prices: rounding, or the effect of straying from the plan.
    """
    offer_wh, want_wh = offers_and_wants(terms, metered_wh)
    bought_wh, sold_wh = match(offer_wh, want_wh, terms.loss_ppm)
    buy_micro, sell_micro = terms.buy_quote_micro, terms.sell_quote_micro
    if terms.formula == "mid-market":
        middle_micro = div_nearest(_mean_quote_micro(buy_micro, bought_wh) + _mean_quote_micro(sell_micro, sold_wh), 2)
        buy_micro = sell_micro = np.broadcast_to(middle_micro, metered_wh.shape)
    paid_micro = mul_div_nearest(bought_wh * (PPM // WH_PER_KWH), buy_micro, PPM - terms.loss_ppm)
    asked_micro = mul_div_nearest(sold_wh, sell_micro, WH_PER_KWH)
    earned_micro = asked_micro + apportion(paid_micro.sum(axis=0) - asked_micro.sum(axis=0), sold_wh)[0]
    return Cleared(metered_wh, offer_wh, want_wh, bought_wh, sold_wh, buy_micro, sell_micro, paid_micro, earned_micro)
