"""Limits of the network: bounds on weighted sums of the flows through the parties' meters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.community.outage_keys import SpanLimit
from peerwatt.messages import message
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.wording import amount, time_at
from peerwatt.timeline import Timeline

# Less than this over a limit is rounding, in kW at the party that weighs most.
TOLERANCE_KW = 1e-5
# A member is curtailed for a limit only if its kW count at least this share of the kW that count most.
_LEAST_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class NetworkLimit:
    """lowest ≤ Σ weight × net flow + loss_weight × the pool's losses ≤ highest, in each interval.

    Net flows are in kW and positive when drawing. Weights are signed so that drawing raises the sum, as it does a
    line's flow or a voltage's drop. Plans keep a limit as far as flexible assets and curtailment can.
    """

    # How a warning names it, such as "the transformer".
    name: str
    # For each of `Community.parties`.
    weights: Floats
    # A number, or one for each interval. Infinite where there is no limit.
    lowest: Floats | float = -np.inf
    highest: Floats | float = np.inf
    loss_weight: float = 0.0
    unit: str = "kW"

    def cut(self, span: slice) -> "NetworkLimit":
        lowest, highest = (b[span] if isinstance(b, np.ndarray) else b for b in (self.lowest, self.highest))
        return replace(self, lowest=lowest, highest=highest)


def transformer_limits(community: Community) -> tuple[NetworkLimit, ...]:
    """Return `network.transformer_kw` and `network.limits`, which bound the net flow of all but outside users."""
    network, limits = community.spec.network, []
    inside = np.ones(len(community.parties))
    inside[: len(community.members)] = [not member.spec.outside for member in community.members]
    if (limit_kw := network.transformer_kw) is not None:
        limits.append(NetworkLimit(message("schedule.transformer", kw=limit_kw), inside, -limit_kw, limit_kw, 1))
    if network.limits:
        export_kw, import_kw = span_limits_kw(network.limits, community.timeline)
        limits.append(NetworkLimit(message("schedule.net_flow"), inside, -export_kw, import_kw, 1))
    return tuple(limits)


def span_limits_kw(spans: Sequence[SpanLimit], timeline: Timeline) -> tuple[Floats, Floats]:
    """Return the most export and import in each interval. A span counts for every interval that it touches."""
    export_kw, import_kw = np.full((2, timeline.count), np.inf)
    for span in spans:
        start_s, end_s = (
            t.replace(tzinfo=t.tzinfo or ZoneInfo(timeline.timezone)).timestamp() for t in (span.start, span.end)
        )
        touched = (timeline.starts_s < end_s) & (timeline.starts_s + 60 * timeline.step_minutes > start_s)
        for most_kw, limit_kw in ((export_kw, span.export_kw), (import_kw, span.import_kw)):
            if limit_kw is not None:
                most_kw[touched] = np.minimum(most_kw[touched], limit_kw)
    return export_kw, import_kw


@dataclass(frozen=True, eq=False)
class LimitTable:
    """Several limits as arrays with a row each, scaled so that each row's largest weight is 1."""

    weights: Floats  # limit × party
    loss_weights: Floats  # limit × 1
    lowest: Floats  # limit × interval
    highest: Floats

    @classmethod
    def of(cls, limits: Sequence[NetworkLimit], parties: int, count: int) -> "LimitTable":
        """Tabulate the limits for the first `parties`, over `count` intervals."""

        def scaled(key: str, width: int) -> Floats:
            rows = [np.broadcast_to(getattr(limit, key), width) / _scale(limit) for limit in limits]
            return np.reshape(rows, (len(limits), width))

        weights = np.reshape([limit.weights[:parties] / _scale(limit) for limit in limits], (len(limits), parties))
        return cls(weights, scaled("loss_weight", 1), scaled("lowest", count), scaled("highest", count))

    def values(self, net_kw: Floats, lost_kw: Floats | float = 0.0) -> Floats:
        """Return the weighted sums, limit × interval, from the parties' net flows and the pool's losses."""
        return self.weights @ net_kw + self.loss_weights * lost_kw

    def excess_kw(self, net_kw: Floats, lost_kw: Floats | float = 0.0) -> Floats:
        values = self.values(net_kw, lost_kw)
        return np.maximum(np.maximum(self.lowest - values, values - self.highest), 0)

    def fair_curtailment_kw(self, short_kw: Floats, feed_kw: Floats) -> Floats:
        """Return what each party gives up of `feed_kw`, so that each limit's sum rises by `short_kw`.

        All who bear on a limit give up the same share. The limit that needs the largest share is settled first, and
        the others with the parties that are left.
        """
        bearing = self.weights >= _LEAST_WEIGHT
        cut_kw, open_kw = np.zeros_like(feed_kw), feed_kw.copy()
        for _ in self.weights:
            relief_kw, left_kw = (self.weights * bearing) @ open_kw, short_kw - self.weights @ cut_kw
            needed = np.where((left_kw > 0) & (relief_kw > 0), left_kw / np.maximum(relief_kw, 1e-12), 0)
            if not needed.any():
                break
            settled = bearing[needed.argmax(axis=0)].T
            cut_kw += settled * open_kw * np.minimum(needed.max(axis=0), 1)
            open_kw *= ~settled
        return cut_kw


def _scale(limit: NetworkLimit) -> float:
    return float(abs(limit.weights).max()) or 1.0


def with_overloads(community: Community, plan: Plan, limits: Sequence[NetworkLimit]) -> Plan:
    """Return the plan with a warning for each limit that it breaks."""
    if not limits:
        return plan
    table = LimitTable.of(limits, *plan.import_kw.shape)
    excess_kw = table.excess_kw(plan.net_kw, community.market.loss * plan.sell_kw.sum(axis=0))
    lines = [
        message(
            "schedule.over_limit",
            limit=limit.name,
            excess=amount(_scale(limit) * kw.max()),
            unit=limit.unit,
            count=len(over),
            total=len(kw),
            time=time_at(community.timeline, over[0]),
        )
        for limit, kw in zip(limits, excess_kw, strict=True)
        if len(over := np.flatnonzero(kw > 100 * TOLERANCE_KW))
    ]
    return replace(plan, warnings=(*plan.warnings, *lines))
