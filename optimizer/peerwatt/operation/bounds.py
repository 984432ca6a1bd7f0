"""The flows that each meter must stay between, whatever the weather does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.schedule.equipment import NOISE
from peerwatt.schedule.limits import NetworkLimit, transformer_limits
from peerwatt.schedule.network_check import NetworkCheck
from peerwatt.schedule.plan import Plan


@dataclass(frozen=True, eq=False)
class MeterBounds:
    """Party × interval, in kW, positive when drawing. Infinite where there is none."""

    min_kw: Floats
    max_kw: Floats

    def __and__(self, other: "MeterBounds") -> "MeterBounds":
        return MeterBounds(np.maximum(self.min_kw, other.min_kw), np.minimum(self.max_kw, other.max_kw))


def _limit_kw(*limits: float | None) -> float:
    return min((kw for kw in limits if kw is not None), default=np.inf)


def connection_bounds(community: Community, sell_kw: Floats | None = None) -> MeterBounds:
    """Those of each member's own connection and tariff. A tariff's export limit leaves room for `sell_kw`."""
    shape = len(community.parties), community.timeline.count
    min_kw, max_kw = np.full(shape, -np.inf), np.full(shape, np.inf)
    for row, member in enumerate(community.members):
        spec = member.spec
        exportable_kw = np.inf if community.shared_meter else _limit_kw(member.tariff.spec.export_limit_kw)
        sold_kw = 0 if sell_kw is None else sell_kw[row]
        min_kw[row] = -np.minimum(_limit_kw(spec.connection_kw, spec.feed_in_limit_kw), exportable_kw + sold_kw)
        max_kw[row] = _limit_kw(spec.connection_kw)
    return MeterBounds(min_kw, max_kw)


def meter_bounds(community: Community, plan: Plan, limits: Sequence[NetworkLimit] = ()) -> MeterBounds:
    """For a planned day: the connection's, each member's part of the limits that all share, and unpaid feed-in."""
    bounds = connection_bounds(community, plan.sell_kw)
    for row, member in enumerate(community.members):
        if member.spec.curtail:
            unpaid = (community.shared_meter or member.tariff).export_price < 0
            planned_kw = np.where(unpaid, -plan.sell_kw[row] - plan.export_kw[row], -np.inf)
            bounds.min_kw[row] = np.maximum(bounds.min_kw[row], planned_kw)

    limits = [*transformer_limits(community), *limits]
    if community.power_network is not None:
        limits += NetworkCheck(community).limits_around(plan)
    if community.shared_meter and (limit_kw := community.shared_meter.spec.export_limit_kw) is not None:
        limits.append(NetworkLimit("the shared meter", np.ones(len(plan.parties)), -limit_kw))
    for limit in limits:
        bounds &= _shared_out(community, plan, limit.cut(slice(community.timeline.count)))
    return bounds


def _shared_out(community: Community, plan: Plan, limit: NetworkLimit) -> MeterBounds:
    """Bounds for each meter under which a limit holds, as long as the load that no one steers is as forecast.

    Each may stray from its planned flow by its part of what the plan leaves: when drawing in proportion to its stores'
    charging power, and when feeding in to their discharging power and its highest forecast generation.
    """
    draw_kw, feed_kw = np.zeros((2, len(plan.parties)))
    for row, member in enumerate(community.members):
        battery, fleet = member.spec.battery, member.spec.ev_fleet
        cars_kw = fleet.vehicles * fleet.charger_kw if fleet else 0
        generation_kw = member.generation_kw.max() * member.spec.curtail
        draw_kw[row] = (battery.charge_kw if battery else 0) + cars_kw
        feed_kw[row] = (battery.discharge_kw if battery else 0) + cars_kw + generation_kw
    if storage := community.spec.shared_storage:
        draw_kw[-1], feed_kw[-1] = storage.charge_kw, storage.discharge_kw
    planned = limit.weights @ plan.net_kw + limit.loss_weight * community.market.loss * plan.sell_kw.sum(axis=0)
    scale = float(abs(limit.weights).max()) or 1.0
    weights = limit.weights.clip(0) / scale

    def leeway_kw(size_kw: Floats, left: Floats) -> Floats:
        takes_part = (size_kw * weights > NOISE)[:, None]
        part = np.where(takes_part, size_kw[:, None], 1) / max(size_kw @ weights, NOISE)
        return np.where(takes_part, part * left.clip(0) / scale, np.inf)

    min_kw = plan.net_kw - leeway_kw(feed_kw, planned - limit.lowest)
    # No bound may ask a member to draw, or to feed in.
    return MeterBounds(np.minimum(min_kw, 0), np.maximum(plan.net_kw + leeway_kw(draw_kw, limit.highest - planned), 0))
