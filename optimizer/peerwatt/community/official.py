"""The network operator's own allocation, as the members' files give it."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.errors import InputError


def official_kw(community: Community) -> Floats:
    """Return the allocated kW, (bought, sold) × party × interval. Refuse a member whose files do not hold it."""
    flows_kw = np.zeros((2, len(community.parties), community.timeline.count))
    for row, member in enumerate(community.members):
        if member.official_bought_kw is not None and member.official_sold_kw is not None:
            flows_kw[:, row] = member.official_bought_kw, member.official_sold_kw
        elif member.present is None or member.present.any():
            raise InputError(
                f"{community.source}: market.allocation is official, but no meter file of member '{member.id}' holds "
                "the network operator's allocation. Name its columns, as in "
                'meter = { file = "…", columns = { "From the community" = "bought", "To the community" = "sold" } }'
            )
    return flows_kw
