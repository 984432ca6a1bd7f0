"""The high-tariff hours, and the order in which members join the zone (Spiliopoulos et al., II B)."""

from collections import defaultdict

import numpy as np

from peerwatt.arrays import Bools, Ints
from peerwatt.community.model import Community
from peerwatt.schedule.equipment import Equipment
from peerwatt.schedule.fault_segments import Condition

_ROUND_TRIP = 0.9


def high_tariff(community: Community) -> Bools:
    """Return the intervals in which batteries serve the zone.

    Unless the file names the hours, those whose mean price is above the middle of the day's range. A day whose
    prices differ by less than a battery loses counts as having one price, and is all high tariff.
    """
    zone, timeline = community.spec.zone, community.timeline
    if zone.start is not None:
        return timeline.window(zone.start, zone.end)
    tariffs = [member.tariff for member in community.members if not member.spec.outside]
    price = sum((tariff.import_price + tariff.network_fee for tariff in tariffs), np.zeros(timeline.count))
    high = np.ones(timeline.count, dtype=bool)
    for span in timeline.days.values():
        day = price[span]
        dear = day > (day.min() + day.max()) / 2 + 1e-9
        if dear.any() and day[~dear].mean() < _ROUND_TRIP * day[dear].mean():
            high[span] = dear
    return high


def day_of(community: Community, interval: int) -> slice:
    """Return the span of the local day that holds an interval."""
    return next(span for span in community.timeline.days.values() if interval < span.stop)


def joining_order(community: Community, equipment: Equipment, condition: Condition, high: Bools, interval: int) -> Ints:
    """Return the rows of the parties in the pool, first to join first, for the day of `interval`.

    Battery owners come first, then the feeders by rising mismatch (their members' net demand less what their batteries
    hold when full), then outside users. Within each, the least demand is first. Demand is what a member's own
    generation leaves of its load over the day's high-tariff hours; equal demands go by id.
    """
    day = day_of(community, interval)
    at = np.arange(day.start, day.stop)
    at = at[high[day]] if high[day].any() else at
    net_kw = equipment.by_party(np.array([m.load_kw[at] - m.generation_kw[at] for m in community.members]))
    demand_kwh = (community.timeline.step_hours * net_kw.clip(0).sum(axis=1)).round(9)
    owner = (equipment.capacity_kwh > 0) & condition.battery_works
    short_kwh = community.timeline.step_hours * net_kw.sum(axis=1) - owner * (equipment.max_kwh - equipment.min_kwh)
    rows = np.flatnonzero(condition.in_pool).tolist()
    feeders = {row: member.spec.feeder or "" for row, member in enumerate(community.members)}
    mismatch_kwh: dict[str | None, float] = defaultdict(float)
    for row in rows:
        mismatch_kwh[feeders.get(row)] += short_kwh[row] * equipment.inside[row]

    def rank(row: int) -> tuple[int, float, str, float]:
        if owner[row] or not equipment.inside[row]:
            return 0 if owner[row] else 2, 0, "", demand_kwh[row]
        return 1, round(mismatch_kwh[feeders.get(row)], 9), feeders.get(row, ""), demand_kwh[row]

    return np.array(sorted(rows, key=rank), dtype=np.int64)
