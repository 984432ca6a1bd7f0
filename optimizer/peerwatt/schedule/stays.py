"""When a fleet is parked."""

from dataclasses import dataclass
from datetime import UTC

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.community.assets import EvFleet
from peerwatt.timeline import DAY_S, Timeline


@dataclass(frozen=True, eq=False)
class Stays:
    """Per interval."""

    parked: Bools
    # The first and the last interval of each stay, as far as the timeline holds it.
    opens: Bools
    closes: Bools
    # The stay that began before the timeline.
    under_way: Bools
    # The share of the stay that has passed at the interval's end.
    done: Floats


def stays_of(fleet: EvFleet, timeline: Timeline) -> Stays:
    """A fleet is parked in the intervals that start within its stay, which belongs to the day of arrival."""
    arrive_s, leave_s = (3600 * clock.hour + 60 * clock.minute for clock in (fleet.arrive, fleet.leave))
    length_s, step_s = (leave_s - arrive_s) % DAY_S, 60 * timeline.step_minutes
    # One interval either side shows whether a stay is cut. Clocks that go back must not reopen one.
    edges_s = [timeline.local(at).replace(tzinfo=UTC).timestamp() for at in (-1, timeline.count)]
    wall_s = np.maximum.accumulate(np.r_[edges_s[0], timeline.wall_s, edges_s[1]].astype(np.int64))
    day, elapsed_s = np.divmod(wall_s - arrive_s, DAY_S)
    parked = (elapsed_s < length_s) & (((day + 3) % 7 < 5) | (not fleet.weekdays_only))
    goes_on = parked[:-1] & parked[1:] & (day[:-1] == day[1:])
    inside, at = parked[1:-1], np.arange(timeline.count)
    return Stays(
        parked=inside,
        opens=inside & (~goes_on[:-1] | (at == 0)),
        closes=inside & (~goes_on[1:] | (at == at[-1])),
        under_way=np.logical_and.accumulate(goes_on[:-1]),
        done=np.where(goes_on[1:], np.minimum((elapsed_s[1:-1] + step_s) / length_s, 1), 1.0),
    )
