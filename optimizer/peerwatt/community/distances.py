"""How the distance between two members divides the gain from their trade (Schindler et al., eq. 14–17)."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community


def spread_shares(community: Community) -> Floats:
    """Return the seller's share of the price spread, seller × buyer.

    It is 1 / (1 + exp(α (x − median))) at distance x, with α = ln 3 / (first quartile − median).

    The quartiles are of each seller's distances to all members, itself included. The shared battery has no place,
    and trades at half the spread.
    """
    distances_m = community.distances_m
    if distances_m is None:
        places_m = np.array([member.spec.position for member in community.members], dtype=float)
        distances_m = np.linalg.norm(places_m[:, None] - places_m, axis=2)
    quartile_m, median_m = np.quantile(distances_m, [0.25, 0.5], axis=1, keepdims=True)
    # Where the two coincide, the sigmoid becomes a step.
    steepness = np.log(3) / np.maximum(median_m - quartile_m, 1e-6)
    shares = (1 + np.tanh(steepness * (distances_m - median_m) / 2)) / 2
    return np.pad(shares, (0, len(community.parties) - len(shares)), constant_values=0.5)
