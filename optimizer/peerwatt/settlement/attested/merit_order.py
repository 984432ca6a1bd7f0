"""Match offers and bids in each interval: the cheapest offers go to the highest bids, and equal ones pro rata."""

from typing import NamedTuple

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.settlement.integers import PPM, apportion, mul_div_nearest


class Orders(NamedTuple):
    """One side of the market, order × interval. Offers are in Wh sent, bids in Wh received; prices are per kWh sent."""

    energy_wh: Ints
    price_micro: Ints


def match(offers: Orders, bids: Orders, loss_ppm: int) -> tuple[Ints, Ints]:
    """Return what each offer sends and each bid receives. An offer and a bid of the same price trade."""
    order = np.argsort(np.vstack([offers.price_micro, bids.price_micro]), axis=0, kind="stable")
    rising_wh = np.take_along_axis(np.vstack([offers.energy_wh, bids.energy_wh]), order, axis=0)
    is_offer = order < len(offers.energy_wh)
    # At each price: what is offered for no more, and what is wanted at no less.
    supply_wh = np.cumsum(rising_wh * is_offer, axis=0)
    demand_wh = np.cumsum((rising_wh * ~is_offer)[::-1], axis=0)[::-1]
    delivered_wh = np.minimum(mul_div_nearest(supply_wh, PPM - loss_ppm, PPM), demand_wh).max(axis=0)
    willing_wh = (supply_wh * (demand_wh >= delivered_wh)).max(axis=0)
    sent_wh = np.minimum(willing_wh, mul_div_nearest(delivered_wh, PPM, PPM - loss_ppm))
    return _fill(sent_wh, offers.energy_wh, offers.price_micro), _fill(delivered_wh, bids.energy_wh, -bids.price_micro)


def _fill(total_wh: Ints, energy_wh: Ints, rank: Ints) -> Ints:
    """Serve orders from the lowest rank up. The rank at which the total runs out shares the rest pro rata."""
    order = np.argsort(rank, axis=0)
    short = np.cumsum(np.take_along_axis(energy_wh, order, axis=0), axis=0) < total_wh
    marginal = np.take_along_axis(rank, np.take_along_axis(order, short.sum(axis=0)[None], axis=0), axis=0)
    ahead_wh = energy_wh * (rank < marginal)
    return ahead_wh + apportion(total_wh - ahead_wh.sum(axis=0), energy_wh * (rank == marginal))[0]
