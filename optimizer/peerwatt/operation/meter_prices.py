"""What one more kWh through a member's meter is expected to cost the community."""

from dataclasses import dataclass, replace

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.operation.worth import MeterPrices

_QUANTILES = (np.arange(10) + 0.5) / 10
_PEAK_STEPS = np.array([0, 1, 2, 4, 8])
# Stands for no bound, where arithmetic needs a number.
FAR_KW = 1e9


@dataclass(frozen=True, eq=False)
class Margins:
    """Costs per kWh at the margin, store × interval, while the pool is short of offers and while it has too many."""

    draw_short: Floats
    draw_long: Floats
    feed_short: Floats
    feed_long: Floats
    # Beyond these flows, generation is thrown away, the month's peak rises, and a limit is broken.
    min_kw: Floats
    peak_kw: Floats
    max_kw: Floats
    # The cost of the peak counts once more with each such step beyond it.
    peak_step_kw: Floats
    peak_cost: Floats
    breach_cost: Floats


def on_billed_tariffs(community: Community) -> Community:
    """Behind a shared meter, every member's grid energy is at that meter's tariff."""
    if (shared := community.shared_meter) is None:
        return community
    return replace(community, members=tuple(replace(member, tariff=shared) for member in community.members))


def turning_points_kw(turn_kw: Floats, weights: Floats) -> Floats:
    """Equally likely values, store × interval × quantile, from samples that are store × sample × interval."""
    turn_kw = turn_kw.transpose(0, 2, 1)
    order = turn_kw.argsort(axis=2, kind="stable")
    passed = weights.T[np.arange(turn_kw.shape[1])[:, None], order].cumsum(axis=2)
    at = (passed[:, :, None, :] < _QUANTILES[:, None] - 1e-9).sum(axis=3)
    return np.take_along_axis(turn_kw, np.take_along_axis(order, at, axis=2), axis=2)


def meter_prices(turns_kw: Floats, margins: Margins) -> MeterPrices:
    """`turns_kw` are equally likely flows of the meter above which the pool is short."""
    m = Margins(**{name: values[:, :, None] for name, values in vars(margins).items()})
    peaks_kw = m.peak_kw + m.peak_step_kw * _PEAK_STEPS
    bounds_kw = [bound_kw for bound_kw in (m.min_kw, peaks_kw, m.max_kw) if np.isfinite(bound_kw).any()]
    edges_kw = np.sort(np.concatenate([turns_kw, 0 * turns_kw[:, :, :1], *bounds_kw], axis=2).clip(-FAR_KW, FAR_KW))
    within_kw = np.concatenate(
        [edges_kw[:, :, :1] - 1, (edges_kw[:, :, 1:] + edges_kw[:, :, :-1]) / 2, edges_kw[:, :, -1:] + 1], axis=2
    )
    short = (turns_kw[:, :, None, :] < within_kw[..., None]).mean(axis=3)
    drawing = m.draw_long + short * (m.draw_short - m.draw_long)
    price = np.where(within_kw > 0, drawing, m.feed_long + short * (m.feed_short - m.feed_long))
    price = np.where(within_kw < m.min_kw, np.minimum(price, 0), price)
    price = (
        price
        + (within_kw[..., None] > peaks_kw[:, :, None]).sum(axis=3) * m.peak_cost
        + (within_kw > m.max_kw) * m.breach_cost
    )
    # Where export earns more than import costs, the stairs would fall. They are levelled to the lower price.
    return MeterPrices(edges_kw, np.minimum.accumulate(price[:, :, ::-1], axis=2)[:, :, ::-1])
