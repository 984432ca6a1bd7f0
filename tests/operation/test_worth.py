"""The worth of stored energy against a search over fine grids of levels."""

import numpy as np
import pytest

from peerwatt.operation.worth import CELLS, MeterPrices, Stores, target_levels


@pytest.mark.parametrize("seed", range(5))
def test_target_levels_agree_with_trying_every_pair_of_levels(seed):
    rng, intervals, samples, into, out_of, wear = np.random.default_rng(seed), 6, 3, 0.9, 0.85, 0.01
    edges_kw = np.sort(rng.uniform(-3, 3, (1, intervals, 3)))
    price = np.sort(rng.uniform(0.05, 0.5, (1, intervals, 4)))
    home_kw = rng.uniform(-4, 4, (1, samples, intervals))
    constants = (np.array([[value]]) for value in (0, 10 / CELLS, into, out_of, wear, 0.2))
    nothing = np.zeros((1, intervals))
    stores = Stores(*constants, nothing, nothing > 0, home_kw, 0 * home_kw + 3, 0 * home_kw + 3)
    weights = np.full((samples, intervals), 1 / samples)
    charge_kwh, discharge_kwh = target_levels(stores, MeterPrices(edges_kw, price), weights, 1)

    levels_kwh = np.linspace(0, 10, 401)
    gain_kwh = levels_kwh[None] - levels_kwh[:, None]
    kw, value = np.where(gain_kwh > 0, gain_kwh / into, gain_kwh * out_of), 0.2 * levels_kwh
    for at in reversed(range(intervals)):
        for step, per_kwh in enumerate(price[0, at]):
            for found_kwh, worth in ((charge_kwh, per_kwh / into), (discharge_kwh, (per_kwh - wear) * out_of)):
                left = value - worth * levels_kwh
                assert np.interp(found_kwh[0, at, step], levels_kwh, left) == pytest.approx(left.max(), abs=0.01)
        meter_kw = home_kw[0, :, at, None, None] + kw
        cost = price[0, at, 0] * meter_kw + wear * (-kw).clip(0)
        cost += sum(
            rise * (meter_kw - edge).clip(0) for rise, edge in zip(np.diff(price[0, at]), edges_kw[0, at], strict=True)
        )
        value = np.where(abs(kw) <= 3, value - cost, -np.inf).max(axis=2).mean(axis=0)
