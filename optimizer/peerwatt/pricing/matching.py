"""Pair sellers with buyers at least cost."""

import numpy as np

from peerwatt.arrays import Bools, Floats

# So many of each party's cheapest pairs join the linear program in each round.
_PAIRS_A_ROUND = 4
_TOLERANCE = 1e-9


def cheapest_flows(supply: Floats, demand: Floats, cost: Floats) -> Floats:
    """Solve the transport problem, seller × buyer. Demand is scaled to the supply.

    Parties with the same costs are matched as one and then split pro rata, so no name breaks a tie between them.
    """
    cost, row_of = np.unique(cost.round(12), axis=0, return_inverse=True)
    cost, column_of = np.unique(cost, axis=1, return_inverse=True)
    row_of, column_of = row_of.ravel(), column_of.ravel()
    row_supply, column_demand = np.bincount(row_of, supply), np.bincount(column_of, demand)
    shares = _transport(row_supply / supply.sum(), column_demand / demand.sum(), cost)
    of_row = np.divide(supply, row_supply[row_of], out=np.zeros_like(supply), where=supply > 0)
    return supply.sum() * shares[np.ix_(row_of, column_of)] * np.outer(of_row, demand / column_demand[column_of])


def _transport(supply: Floats, demand: Floats, cost: Floats) -> Floats:
    """Match two sides that each sum to 1. Few pairs trade, so a pair joins only once its reduced cost is negative."""
    if 1 in cost.shape:
        return np.outer(supply, demand)
    import highspy

    solver = highspy.Highs()
    for name, value in {"output_flag": False, "presolve": "off", "dual_feasibility_tolerance": _TOLERANCE}.items():
        solver.setOptionValue(name, value)
    # Scaled up, so that the solver's tolerance is far below the smallest party's part.
    scale, totals = 1e6, np.r_[supply, demand]
    solver.addRows(len(totals), scale * totals, scale * totals, 0, [], [], [])
    # A first match that is feasible: both sides laid end to end, and cut wherever a party ends.
    ends = supply.cumsum()[:-1], demand.cumsum()[:-1]
    cuts = np.r_[0, np.concatenate(ends)]
    joining = _lowest(cost - cost.min(axis=1, keepdims=True))
    joining[tuple(np.searchsorted(side, cuts, side="right") for side in ends)] = True
    held, pairs = np.zeros_like(joining), np.zeros((0, 2), dtype=int)
    while count := int(joining.sum()):
        new, ones = np.argwhere(joining), np.ones(2 * count)
        rows = (new + np.array([0, len(supply)])).ravel()
        bounds = np.zeros(count), np.full(count, np.inf)
        solver.addCols(count, cost[joining], *bounds, 2 * count, 2 * np.arange(count), rows, ones)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"sellers and buyers could not be paired: {solver.getModelStatus()}")
        held, pairs, solution = held | joining, np.vstack([pairs, new]), solver.getSolution()
        duals = np.array(solution.row_dual)
        reduced = np.where(held, 0, cost - duals[: len(supply), None] - duals[len(supply) :])
        joining = _lowest(reduced) & (reduced < -_TOLERANCE)
    shares = np.zeros(cost.shape)
    shares[tuple(pairs.T)] = np.clip(solution.col_value, 0, None) / scale
    return shares


def _lowest(values: Floats) -> Bools:
    """Mark the lowest few of each row and of each column."""
    marked = np.zeros(values.shape, dtype=bool)
    for axis in (0, 1):
        count = min(_PAIRS_A_ROUND, values.shape[axis])
        np.put_along_axis(marked, np.argpartition(values, count - 1, axis).take(range(count), axis), True, axis)
    return marked
