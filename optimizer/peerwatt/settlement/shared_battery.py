"""Put the shared battery's use of the grid on its owners' meters. It has no supplier of its own."""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.community.model import Community
from peerwatt.settlement.clearing import Cleared
from peerwatt.settlement.integers import apportion
from peerwatt.settlement.transfers import owner_weights

_CLOSE_WH = 0.01


def through_owners(community: Community, cleared: Cleared) -> Cleared:
    """Return the flows that the suppliers bill. No payment changes, and the ledger keeps `cleared`.

    What the battery drew beyond its trades, the owners import by their shares: each first gives up its own purchases,
    and then sends more, which bears the loss. What it fed in beyond its trades, they take and export likewise.
    """
    storage, count = community.spec.shared_storage, len(community.members)
    if storage is None or len(cleared.bought_wh) == count:
        return cleared
    left_wh = cleared.only(slice(count, None)).grid_wh[0]
    if not len(at := np.flatnonzero(left_wh)):
        return cleared
    draws, kept = left_wh[at] > 0, 1 - community.market.loss
    weights = _weights(community, owner_weights(storage, community.member_ids), at)
    bought_wh, sold_wh = cleared.bought_wh.astype(np.int64), cleared.sold_wh.astype(np.int64)
    traded_wh = np.where(draws, bought_wh[:count, at], sold_wh[:count, at])

    # Find the total that keeps the pool in balance, counted in Wh as they arrive.
    given_up, added = np.where(draws, 1, kept), np.where(draws, kept, 1)
    total_wh, shares = np.zeros(len(at)), weights / weights.sum(axis=0)
    missing_wh = needed_wh = abs(left_wh[at]) * given_up
    while missing_wh.max() > _CLOSE_WH:
        total_wh += missing_wh
        within_wh = np.minimum(shares * total_wh, traded_wh).sum(axis=0)
        missing_wh = needed_wh - given_up * within_wh - added * (total_wh - within_wh)

    carried_wh = apportion(np.rint(total_wh).astype(np.int64), weights)[0]
    less_wh, more_wh = np.minimum(carried_wh, traded_wh), (carried_wh - traded_wh).clip(0)
    bought_wh[:count, at] += np.where(draws, -less_wh, more_wh)
    sold_wh[:count, at] += np.where(draws, more_wh, -less_wh)
    bought_wh[count] += left_wh.clip(0)
    sold_wh[count] -= left_wh.clip(None, 0)
    return replace(cleared, bought_wh=bought_wh, sold_wh=sold_wh)


def _weights(community: Community, owners: dict[str, int], at: Ints) -> Ints:
    """Return member × interval: the shares of the owners who are members then, or else equal ones of all who are."""
    everyone = np.ones(community.timeline.count, dtype=bool)
    present = np.array([(everyone if member.present is None else member.present)[at] for member in community.members])
    weights = present * np.array([[owners.get(member, 0)] for member in community.member_ids])
    return np.where(weights.any(axis=0), weights, present | ~present.any(axis=0))
