"""When faults hold, and whom they strike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.faults import Outage
from peerwatt.community.outage_keys import FaultKind
from peerwatt.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Condition:
    """What the faults of one moment do to each party."""

    battery_works: Bools
    in_pool: Bools
    on_grid: Bools
    islanded: bool = False

    @classmethod
    def of(cls, outages: Sequence[Outage], parties: int) -> "Condition":
        def spared(*kinds: FaultKind) -> Bools:
            return ~np.any([np.zeros(parties, bool), *(o.struck[:parties] for o in outages if o.kind in kinds)], axis=0)

        return cls(
            battery_works=spared("battery"),
            in_pool=spared("communication", "feeder"),
            on_grid=spared("feeder", "transformer"),
            islanded=any(outage.kind == "transformer" for outage in outages),
        )

    def among(self, present: Bools) -> "Condition":
        """Take those who are not members out of the pool, and stop their batteries."""
        return replace(self, battery_works=self.battery_works & present, in_pool=self.in_pool & present)


@dataclass(frozen=True, eq=False)
class FaultSegment:
    """Consecutive pieces of one day under the same faults. A piece is an interval, or a part that a fault cuts off."""

    at: Ints  # each piece's interval
    starts_s: Ints
    hours: Floats
    outages: tuple[Outage, ...] = ()

    def cut(self, span: slice) -> "FaultSegment":
        return FaultSegment(self.at[span], self.starts_s[span], self.hours[span], self.outages)


def fault_segments(timeline: Timeline, outages: Sequence[Outage]) -> Iterator[FaultSegment]:
    """Cut the timeline at midnight and wherever a fault starts or ends."""
    step_s = 60 * timeline.step_minutes
    edges = {timeline.end_s, *(timeline.start_s + step_s * span.start for span in timeline.days.values())}
    edges |= {s for o in outages for s in (o.start_s, o.end_s) if timeline.start_s < s < timeline.end_s}
    for first_s, end_s in pairwise(sorted(edges)):
        at = np.arange((first_s - timeline.start_s) // step_s, -((timeline.start_s - end_s) // step_s))
        starts_s = np.maximum(timeline.starts_s[at], first_s)
        hours = np.diff(starts_s, append=end_s) / 3600
        yield FaultSegment(at, starts_s, hours, tuple(o for o in outages if o.start_s <= first_s < o.end_s))
