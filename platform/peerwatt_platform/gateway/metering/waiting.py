"""Whose readings the days that are over wait for, and a way to go on without them."""

from collections import defaultdict
from collections.abc import Container
from datetime import date

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.errors import InputError
from peerwatt.messages import key_name
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData, days_from
from peerwatt_platform.gateway.members.membership import taken_part
from peerwatt_platform.gateway.metering import readings
from peerwatt_platform.gateway.metering.meter_days import COUNTED_AS_ZERO, Sent
from peerwatt_platform.gateway.models.days import MemberGaps, Waiting
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message


def _waiting_days(connection: Connection, master_data: MasterData, now_s: int) -> dict[date, Container[str]]:
    """Return the days that are over and may wait, each with for whom.

    A settled day waits only for late joiners, and for those whose readings were withdrawn.
    """
    reopened = readings.reopened_days(connection)
    settled = set(connection.scalars(select(schema.settlements.c.day)))
    over = days_from(master_data.settings.first_day, master_data.calendar.day_at(now_s) - ONE_DAY)
    awaited = {
        day: {*master_data.late_joiners(day), *reopened.get(day, ())} if day in settled else master_data.tenures
        for day in over
    }
    return {day: parties for day, parties in awaited.items() if parties}


def waiting_view(connection: Connection, master_data: MasterData, now_s: int) -> Waiting:
    """Say which days of the market's whole life wait for readings, and for whose."""
    unread, partial, lacking = [], [], defaultdict(list)
    for day, awaited in _waiting_days(connection, master_data, now_s).items():
        if not readings.has_readings(connection, master_data, day):
            unread += [day] * any(tenure.covers(day) for tenure in master_data.tenures.values())
        elif gaps := [party for party in readings.gaps(connection, master_data, day) if party in awaited]:
            partial.append(day)
            for party in gaps:
                lacking[party].append(day)
    waiting = sorted(unread + partial)
    fixed = taken_part(connection, master_data) if lacking else set()
    return Waiting(
        days=len(waiting),
        first_day=min(waiting, default=None),
        last_day=max(waiting, default=None),
        days_without_readings=len(unread),
        members=[
            MemberGaps(member=party, days=len(own), first_day=own[0], last_day=own[-1], has_taken_part=party in fixed)
            for party, own in sorted(lacking.items(), key=lambda entry: (-len(entry[1]), entry[0]))
        ],
    )


def count_as_zero(
    connection: Connection, master_data: MasterData, member: str, first: date, last: date, role: str, now_s: int
) -> int:
    """Fill a member's gaps on days that wait with zeros, which any reading replaces. Return how many days had any."""
    tenure = master_data.tenure(member)
    if last < first:
        raise InputError(message("invalid.before", last=key_name("last_day"), first=key_name("first_day")))
    waiting = _waiting_days(connection, master_data, now_s)
    days = [
        day for day, awaited in waiting.items() if member in awaited and first <= day <= last and tenure.covers(day)
    ]
    sent = []
    for day in days:
        stored = readings.stored_day(connection, master_data, member, day)
        metered, allocated = stored.metered, stored.allocated
        directions, nothing = master_data.directions(member, day), np.zeros_like(metered.energy_wh)
        missing = metered.missing(directions)
        unallocated = allocated.missing(directions) & (master_data.allocation_rule(day).from_network_operator)
        flagged = np.full(missing.shape, COUNTED_AS_ZERO, dtype=np.int8)
        official = Sent(day, nothing, unallocated, flagged) if unallocated.any() else None
        sent.append(Sent(day, nothing, missing, flagged, official))
    return sum(bool(stored.changed) for stored in readings.store(connection, master_data, member, sent, role, now_s))
