"""What stored energy is worth, worked out backward over sample days. docs/devices.md gives the method.

The cost of a meter's flow is convex and the worth of a level concave, so one interval's best choice is known for every
marginal worth at once, and no power or pair of levels has to be tried.
"""

from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Bools, Floats

CELLS = 40
# Per kWh: settles ties in favour of the home's own use.
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class MeterPrices:
    """What one more kWh through a meter costs the community: a rising staircase, store × interval × step.

    Step j lies between `edges_kw[j − 1]` and `edges_kw[j]`. The first and the last have no outer edge.
    """

    edges_kw: Floats
    price: Floats


@dataclass(frozen=True, eq=False)
class Stores:
    """Batteries or cars. Constants are columns, store × 1. Levels are `CELLS` cells from `empty_kwh` up."""

    empty_kwh: Floats
    cell_kwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_cost: Floats
    # Per kWh left at the horizon's end.
    leftover_worth: Floats
    # Store × interval: the level wanted at the interval's end, and whether whatever is above it is then lost.
    wanted_kwh: Floats
    leaves: Bools
    # Store × sample × interval: the meter's flow without the store, and the most that it can take and give.
    home_kw: Floats
    charge_kw: Floats
    discharge_kw: Floats


def target_levels(stores: Stores, prices: MeterPrices, weights: Floats, hours: float) -> tuple[Floats, Floats]:
    """For each step of the prices, the level up to which charging pays, and the one down to which discharging does.

    `weights`, sample × interval, sum to 1 in each interval.
    """
    count, intervals, _ = prices.price.shape
    outer = np.full((count, intervals, 1), np.inf)
    edges_kw = np.concatenate([-outer, prices.edges_kw, outer], axis=2)
    stored_cost = prices.price / stores.charge_efficiency[:, :, None]
    stored_gain = (prices.price - stores.wear_cost[:, :, None]) * stores.discharge_efficiency[:, :, None]
    # Just above every price: a larger penalty would blur into the cells above the wanted level.
    needed = 1.02 * stored_cost[:, :, -1].max(axis=1, keepdims=True).clip(1e-3)
    wanted_cells = (stores.wanted_kwh - stores.empty_kwh) / stores.cell_kwh

    worth = np.repeat(stores.leftover_worth, CELLS, axis=1)
    worths = np.empty((count, intervals, CELLS))
    for at in reversed(range(intervals)):
        worth = np.where(stores.leaves[:, at, None], 0, worth)
        worth = worth + (wanted_cells[:, at, None] - np.arange(CELLS)).clip(0, 1) * (needed - worth).clip(0)
        worths[:, at] = worth
        if at:
            step = (edges_kw[:, at], stored_cost[:, at], stored_gain[:, at])
            worth = _worth_before(stores, at, worth, *step, weights[:, at], hours)

    tie = np.where(edges_kw[:, :, 1:] <= 0, -_TIE, _TIE)

    def level_kwh(threshold: Floats) -> Floats:
        cells = (worths[:, :, None, :] > (threshold + tie)[..., None]).sum(axis=3)
        return stores.empty_kwh[:, :, None] + stores.cell_kwh[:, :, None] * cells

    return level_kwh(stored_cost), level_kwh(stored_gain)


def _worth_before(
    stores: Stores, at: int, worth: Floats, edges_kw: Floats, cost: Floats, gain: Floats, weights: Floats, hours: float
) -> Floats:
    """Each cell's worth at an interval's start, given that at its end.

    At a marginal worth λ the store ends at the level where its worth falls to λ, having charged while that cost less
    than λ and discharged while that gained more. So it started at that level less the change.
    """
    count, steps = cost.shape
    rows = np.arange(count)[:, None]
    merged = np.concatenate([worth, cost, gain], axis=1)
    order = merged.argsort(axis=1)
    ladder, passed = merged[rows, order], order[:, :-1]
    # Between each two rungs of the ladder, nothing changes.
    cells_passed, gains_passed = (passed < CELLS).cumsum(axis=1), (passed >= CELLS + steps).cumsum(axis=1)
    costs_passed = np.arange(1, ladder.shape[1]) - cells_passed - gains_passed

    home_kw, per_kw = stores.home_kw[:, :, at, None], hours / stores.cell_kwh
    charge_kw = np.minimum(
        np.maximum(edges_kw[rows, costs_passed][:, None] - home_kw, 0), stores.charge_kw[:, :, at, None]
    )
    discharge_kw = np.minimum(
        np.maximum(home_kw - edges_kw[rows, gains_passed][:, None], 0), stores.discharge_kw[:, :, at, None]
    )
    start = (CELLS - cells_passed)[:, None] - charge_kw * (per_kw * stores.charge_efficiency)[:, None]
    start = np.minimum(np.maximum(start + discharge_kw * (per_kw / stores.discharge_efficiency)[:, None], 0), CELLS)

    # Each rung adds its height to the cells below its starting level.
    whole = start.astype(np.int64)
    height = (ladder[:, 1:] - ladder[:, :-1])[:, None] * weights[:, None]
    bins, size = (whole + (CELLS + 1) * rows[:, None]).ravel(), count * (CELLS + 1)
    full = np.bincount(bins, height.ravel(), size).reshape(count, -1)
    part = np.bincount(bins, (height * (start - whole)).ravel(), size).reshape(count, -1)
    return ladder[:, :1] + full[:, :0:-1].cumsum(axis=1)[:, ::-1] + part[:, :-1]
