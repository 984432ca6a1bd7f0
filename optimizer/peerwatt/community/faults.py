"""A community's faults, placed in time and among its parties."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.arrays import Bools
from peerwatt.community.model import Community
from peerwatt.community.outage_keys import MAX_FAULT_MINUTES, Fault, FaultKind
from peerwatt.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Outage:
    """A fault, placed in time and among the community's parties."""

    id: str
    kind: FaultKind
    start_s: int
    end_s: int
    struck: Bools

    @property
    def cuts_supply(self) -> bool:
        """Return whether members lose the grid, which is what the network operator answers for."""
        return self.kind in ("feeder", "transformer")


def place_faults(community: Community, faults: Sequence[Fault]) -> tuple[Outage, ...]:
    """Resolve each fault's times and parties, and sort them by start. A fault may lie outside the timeline."""
    outages = [_place(community, fault, f"fault {number}") for number, fault in enumerate(faults, 1)]
    for name, count in Counter(outage.id for outage in outages if outage.cuts_supply).items():
        if count > 1:
            raise InputError(f"faults: '{name}' is listed {count} times")
    return tuple(sorted(outages, key=lambda outage: (outage.start_s, outage.id)))


def check_faults(community: Community) -> None:
    """Refuse a fault in the community file that lies wholly outside the data."""
    timeline = community.timeline
    for outage in place_faults(community, community.spec.faults):
        if outage.end_s <= timeline.start_s or outage.start_s >= timeline.end_s:
            start = datetime.fromtimestamp(outage.start_s, ZoneInfo(timeline.timezone))
            raise InputError(
                f"faults: the {outage.kind} fault of {start:%Y-%m-%d %H:%M} is outside the data, which run from "
                f"{timeline.local(0):%Y-%m-%d %H:%M} to {timeline.local(timeline.count):%Y-%m-%d %H:%M}"
            )


def _place(community: Community, fault: Fault, place: str) -> Outage:
    start = fault.start
    if not 1970 < start.year < 3000:
        raise InputError(f"{place}, start: {start.isoformat()} is outside the years 1971 to 2999")
    if start.tzinfo is None:
        start = start.replace(tzinfo=ZoneInfo(community.timeline.timezone))
        if start.utcoffset() != start.replace(fold=1).utcoffset():
            raise InputError(
                f"{place}, start: the clocks change, so {start:%Y-%m-%d %H:%M} comes twice or not at all; "
                "add the UTC offset"
            )
    start_s = int(start.timestamp())
    name = "-".join([fault.kind, *sorted(fault.feeder or fault.members), f"{start.astimezone(UTC):%Y%m%dT%H%MZ}"])
    end_s = start_s + 60 * (fault.minutes or MAX_FAULT_MINUTES)
    return Outage(fault.id or name, fault.kind, start_s, end_s, _struck(community, fault, place))


def _struck(community: Community, fault: Fault, place: str) -> Bools:
    specs = [member.spec for member in community.members]
    if fault.kind == "transformer":
        outside = {spec.id for spec in specs if spec.outside}
        return np.array([party not in outside for party in community.parties])
    feeders = sorted({spec.feeder for spec in specs if spec.feeder})
    for feeder in fault.feeder:
        if feeder not in feeders:
            hint = suggest(feeder, feeders) or "; give members a `feeder` key"
            raise InputError(f"{place}, feeder: no member is on feeder '{feeder}'{hint}")
    without_battery = {spec.id for spec in specs if spec.battery is None}
    for party in fault.members:
        if party not in community.parties:
            raise InputError(f"{place}, members: there is no member '{party}'{suggest(party, community.parties)}")
        if fault.kind == "battery" and party in without_battery:
            raise InputError(f"{place}, members: '{party}' has no battery")
    named = {*fault.members, *(spec.id for spec in specs if spec.feeder in fault.feeder)}
    return np.array([party in named for party in community.parties])
