"""The linear program that weighs a month's peak charges against its trades."""

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.settlement.attested.merit_order import Orders
from peerwatt.settlement.integers import MICRO, PPM, WH_PER_KWH

# What must trade outweighs the dearest price and peak charge by this factor.
_MUST_WEIGHT = 100
_ANY_PRICE_MICRO = 2**48


def cheapest_peaks_wh(
    offers: Orders, bids: Orders, effects: tuple[Ints, Ints], drawn_wh: Floats, charge_micro: Floats, loss_ppm: int
) -> Ints:
    """Return each party's peak, in Wh an interval.

        minimise   Σ ask × sent − Σ bid × received / k + Σ charge × peak
        such that  k × Σ sent = Σ received                 in each interval, with k = 1 − loss
                   drawn + Σ effect × traded ≤ peak        for each party and interval

    Orders are kind × party × interval. `effects` say what a Wh of each kind of offer and bid adds to the import.
    `drawn_wh` is −∞ where an interval does not count toward the peak. `charge_micro` is per kWh in an interval.
    """
    import highspy

    kept, (parties, count) = 1 - loss_ppm / PPM, drawn_wh.shape
    energy_wh, price_micro = (np.concatenate(both) for both in zip(offers, bids, strict=True))
    dearest = abs(price_micro).max(where=abs(price_micro) < _ANY_PRICE_MICRO, initial=MICRO) + charge_micro.max()
    price = price_micro.clip(-_MUST_WEIGHT * dearest, _MUST_WEIGHT * dearest) / MICRO
    kind, party, interval = placed = np.nonzero(energy_wh)
    is_offer = kind < len(offers.energy_wh)

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    # The rows: each interval's balance, and then each party's import in each interval.
    low, high = np.r_[np.zeros(count), np.full(drawn_wh.size, -np.inf)], np.r_[np.zeros(count), -drawn_wh.ravel()]
    solver.addRows(len(low), low, high / WH_PER_KWH, 0, [], [], [])

    def add_columns(cost: Floats, most: Floats, rows: Ints, values: Floats) -> None:
        starts = np.arange(len(rows)) * rows.shape[1]
        solver.addCols(len(cost), cost, np.zeros(len(cost)), most, rows.size, starts, rows.ravel(), values.ravel())

    import_rows = count + np.arange(drawn_wh.size).reshape(drawn_wh.shape)
    add_columns(charge_micro / MICRO, np.full(parties, np.inf), import_rows, -np.ones(drawn_wh.shape))
    add_columns(
        price[placed] * np.where(is_offer, 1, -1 / kept),
        energy_wh[placed] / WH_PER_KWH,
        np.column_stack([interval, import_rows[party, interval]]),
        np.column_stack([np.where(is_offer, kept, -1), np.concatenate(effects)[kind]]),
    )
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"the peaks could not be chosen: {solver.getModelStatus()}")
    # Rounded up, so that the trades which the program found stay possible.
    return np.ceil(np.array(solver.getSolution().col_value[:parties]) * WH_PER_KWH - 1e-3).astype(np.int64)
