"""Pair sellers with buyers at least cost."""

import numpy as np

from peerwatt.arrays import Floats


def cheapest_flows(supply: Floats, demand: Floats, cost: Floats) -> Floats:
    """The transport problem, seller × buyer. Demand is scaled to the supply.

    Parties with the same costs are matched as one and then split pro rata, so no name breaks a tie between them.
    """
    from ot import emd

    cost, row_of = np.unique(cost.round(12), axis=0, return_inverse=True)
    cost, column_of = np.unique(cost, axis=1, return_inverse=True)
    row_of, column_of = row_of.ravel(), column_of.ravel()
    row_supply, column_demand = np.bincount(row_of, supply), np.bincount(column_of, demand)
    # The solver takes shares of a whole, and costs that are not negative.
    shares = emd(
        row_supply / supply.sum(), column_demand / demand.sum(), np.ascontiguousarray(cost - cost.min()), 10_000_000
    )
    of_row = np.divide(supply, row_supply[row_of], out=np.zeros_like(supply), where=supply > 0)
    return supply.sum() * shares[np.ix_(row_of, column_of)] * np.outer(of_row, demand / column_demand[column_of])
