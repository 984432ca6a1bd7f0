"""What the sender of meter files should know about the readings that they held."""

from collections.abc import Iterator, Mapping, Sequence

from peerwatt.series.quality import PROVISIONAL
from peerwatt.settlement.terms import MILLI
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.metering.meter_days import Sent
from peerwatt_platform.gateway.metering.wording import kwh
from peerwatt_platform.gateway.models.days import Stored
from peerwatt_platform.labels import message

_MOST_NAMED = 10
_Days = Mapping[str, Sequence[Sent]]


def _outside_membership(master_data: MasterData, sent: _Days) -> Iterator[str]:
    for member, days in sent.items():
        tenure, first_day = master_data.tenures[member], master_data.settings.first_day
        outside = [one for one in days if one.day >= first_day and not tenure.covers(one.day)]
        allocated_wh = sum(int(one.official.energy_wh.sum()) for one in outside if one.official) / MILLI
        if energy_wh := allocated_wh or sum(int(one.energy_wh.sum()) for one in outside):
            key = "metering.allocated_outside" if allocated_wh else "metering.read_outside"
            yield message(key, member=member, kwh=kwh(energy_wh), first=outside[0].day, last=outside[-1].day)


def _other_direction(master_data: MasterData, sent: _Days) -> Iterator[str]:
    for row, directions, key in ((1, "import", "metering.feeds_in"), (0, "export", "metering.draws")):
        members = {
            member
            for member, days in sent.items()
            for one in days
            if one.energy_wh[row].any() and master_data.directions(member, one.day) == directions
        }
        if members:
            yield message(key, members=sorted(members)[:_MOST_NAMED])


def upload_notes(
    master_data: MasterData, sent: _Days, answers: Mapping[str, Sequence[Stored]], sender: str
) -> Iterator[str]:
    """Say what was not taken, what is still lacking, and what looks like a slip."""
    every = [one for days in sent.values() for one in days]
    if ignored := sum(stored.ignored for own in answers.values() for stored in own):
        yield message("metering.better_stay", count=ignored)
    if provisional := {one.day for one in every if ((one.official or one).quality == PROVISIONAL).any()}:
        yield message("metering.provisional", count=len(provisional))
    if lacking := sorted(member for member, own in answers.items() if any(one.missing_intervals for one in own)):
        yield message("metering.still_gaps", members=lacking[:_MOST_NAMED])
    yield from _other_direction(master_data, sent)
    yield from list(_outside_membership(master_data, sent))[:_MOST_NAMED]
    allocated = {one.day for one in every if one.official is not None}
    if any(not master_data.allocation_rule(day).from_network_operator for day in allocated):
        yield message("metering.allocation_unused")
    unallocated = {one.day for one in every} - allocated
    if (
        lacking
        and sender != "member"
        and any(master_data.allocation_rule(day).from_network_operator for day in unallocated)
    ):
        yield message("metering.allocation_absent")
    if early := {one.day for one in every if one.day < master_data.settings.first_day}:
        yield message("metering.history", count=len(early), day=master_data.settings.first_day)
