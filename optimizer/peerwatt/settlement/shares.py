"""The keys of a static allocation, in integers."""

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.community.model import Community
from peerwatt.settlement.integers import PPM


def shares_ppm(community: Community, span: slice = slice(None)) -> Ints:
    """Return each party's share by interval. The shared battery has no key, and may take all that it draws."""
    nothing, storage = np.zeros(community.timeline.count)[span], len(community.parties) - len(community.members)
    shares = [nothing if member.share is None else member.share[span] for member in community.members]
    return np.rint(np.array(shares + [nothing + 1] * storage) * PPM).astype(np.int64)
