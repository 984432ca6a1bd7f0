"""Static keys in rounds: what members did not use is offered again by the same keys, as in Czechia and Wallonia."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community
from peerwatt.settlement.integers import PPM, apportion, mul_div_nearest
from peerwatt.settlement.shares import shares_ppm

_UNTIL_NOTHING_IS_LEFT = 0


def inputs(community: Community, drawn_kwh: Floats, drawn_before_kwh: Floats | None) -> dict[str, ArrayLike]:
    """Return the keys and the number of rounds."""
    rounds = community.market.rounds
    return {"share_ppm": shares_ppm(community), "rounds": _UNTIL_NOTHING_IS_LEFT if rounds == "all" else rounds}


def offers_and_wants(given: Mapping[str, Ints], drawn_wh: Ints, fed_wh: Ints, loss_ppm: int) -> tuple[Ints, Ints]:
    """Every seller offers all that it fed in, and each buyer wants what the rounds gave it."""
    rounds, share_ppm = int(given["rounds"]), given["share_ppm"]
    left_wh, lacking_wh = mul_div_nearest(fed_wh.sum(axis=0), PPM - loss_ppm, PPM), drawn_wh * (share_ppm > 0)
    bought_wh = np.zeros_like(drawn_wh)
    # Without a limit, each round hands out all that is left or fills a buyer, so there are no more than buyers.
    for _ in range(rounds or len(drawn_wh)):
        if not (at := np.flatnonzero((left_wh > 0) & lacking_wh.any(axis=0))).size:
            break
        lacks_wh = lacking_wh[:, at]
        if rounds:
            wanted_wh = np.minimum(lacks_wh, mul_div_nearest(share_ppm[:, at], left_wh[at], PPM))
            # Rounding, and the shared battery's key of 1, can promise more than there is.
            taken_wh = apportion(np.minimum(left_wh[at], wanted_wh.sum(axis=0)), wanted_wh)[0]
        else:
            taken_wh = np.minimum(lacks_wh, apportion(left_wh[at], share_ppm[:, at] * (lacks_wh > 0))[0])
        if not taken_wh.any():
            break
        bought_wh[:, at] += taken_wh
        lacking_wh[:, at] -= taken_wh
        left_wh[at] -= taken_wh.sum(axis=0)
    return fed_wh, bought_wh
