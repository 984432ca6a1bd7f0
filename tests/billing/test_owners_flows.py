"""What the shared battery leaves to the grid, on its owners' meters. A fifth of what is sent is lost."""

from dataclasses import replace

import numpy as np

from peerwatt.settlement.shared_battery import through_owners
from tests.billing.helpers import study_of
from tests.billing.test_supplier_edges import STORAGE


def test_owners_who_are_members_carry_it_by_their_shares_and_give_up_their_own_trades_first():
    """a owns three quarters, b one, and c nothing. a leaves after the third interval, then b, and then c.

    1. Of 2,000 Wh, a carries 1,500 and b 500. They give up 300 and 500 of their purchases, and 1,200 × 0.8 arrive.
    2. They give up 300 and 500 of the 2,300 Wh in sales, and 1,500 × 0.8 arrive at a.
    """
    storage = STORAGE | {"owners": {"a": 3, "b": 1}}
    study = study_of({member: [0] * 6 for member in "abc"}, shared_storage=storage, market={"loss": 0.2})
    members = [replace(one, present=np.arange(6) < 3 + at) for at, one in enumerate(study.community.members)]
    community = replace(study.community, members=tuple(members))
    bought_wh, sold_wh, drawn_wh, fed_wh = np.zeros((4, 4, 6), dtype=np.int64)
    bought_wh[:2, 0] = sold_wh[:2, 1] = 300, 1000
    drawn_wh[3], fed_wh[3, 1] = [1760, 0, 1, 800, 800, 2400], 2300
    cleared = replace(study.settlement.cleared, bought_wh=bought_wh, sold_wh=sold_wh, drawn_wh=drawn_wh, fed_wh=fed_wh)

    carried = through_owners(community, cleared)
    assert carried.bought_wh.tolist() == [[0, 1200, 0, 0, 0, 0], [500, 0, 0, 0, 0, 0], [0] * 6, drawn_wh[3].tolist()]
    assert carried.sold_wh.tolist() == [
        [1200, 0, 1, 0, 0, 1000],
        [0, 500, 0, 1000, 0, 1000],
        [0, 0, 0, 0, 1000, 1000],
        fed_wh[3].tolist(),
    ]
    without_battery = cleared.only(slice(3))
    assert through_owners(community, without_battery) is without_battery
