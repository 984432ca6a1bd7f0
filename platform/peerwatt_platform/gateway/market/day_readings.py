"""Gather a day's readings for settlement. A gap waits, or is filled by an estimate that is flagged."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.settlement.terms import to_wh
from peerwatt_platform.gateway.errors import NotReady
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.members.register import Register
from peerwatt_platform.gateway.metering.forecasts import day_forecasts
from peerwatt_platform.gateway.metering.readings import Metered
from peerwatt_platform.gateway.metering.schedules import find_schedule
from peerwatt_platform.gateway.store import schema


@dataclass(frozen=True, eq=False)
class DayReadings:
    # (import, export) × party × interval.
    energy_wh: Ints
    # Party × interval.
    estimated: Bools
    # The revision of each row of readings that was looked at.
    seen: dict[str, int]


def named(parties: list[str]) -> str:
    return ", ".join(f"'{party}'" for party in parties[:5]) + (f" and {len(parties) - 5} more" * (len(parties) > 5))


def _expected_net_kw(
    connection: Connection, register: Register, parties: list[str], day: date, now_s: int
) -> dict[str, Floats]:
    """By the party's plan, or else by its forecast."""
    net_kw = {}
    for party in parties:
        plan = find_schedule(connection, register, party, day)
        if plan is not None and (plan.forecast_source != "none" or party == SHARED_STORAGE):
            net_kw[party] = np.add(plan.import_kw, plan.buy_kw) - np.add(plan.export_kw, plan.sell_kw)
        elif party == SHARED_STORAGE:
            net_kw[party] = np.zeros(register.calendar.timeline(day).count)
    profiles, sources = day_forecasts(connection, register, [p for p in parties if p not in net_kw], day, now_s)
    return net_kw | {party: kw[0] - kw[1] for party, kw in profiles.items() if sources[party] != "none"}


def gather(
    connection: Connection, register: Register, day: date, earlier: records.Arrays, *, estimate: bool, now_s: int
) -> DayReadings:
    """`earlier` is the last settlement's record, whose estimates stand until real readings replace them."""
    parties, timeline = register.parties_on(day), register.calendar.timeline(day)
    query = select(*schema.readings.c["member", "revision", "content"]).where(schema.readings.c.day == day)
    rows = {row.member: row for row in connection.execute(query)}
    meters = [Metered.of(rows[party].content if party in rows else None, timeline.count) for party in parties]
    energy_wh = np.stack([meter.energy_wh for meter in meters], axis=1)
    missing = np.stack([m.missing(register.directions(p, day)) for p, m in zip(parties, meters, strict=True)], axis=1)
    lacking = {parties[row]: row for row in np.flatnonzero(missing.any(axis=(0, 2)))}
    if earlier:
        energy_wh = np.where(missing, earlier["energy_wh"], energy_wh)
    elif lacking:
        if not estimate:
            raise NotReady(f"{day} waits for readings of {named(list(lacking))}")
        net_kw = _expected_net_kw(connection, register, list(lacking), day, now_s)
        if unknown := [party for party in lacking if party not in net_kw]:
            raise NotReady(
                f"{day} lacks readings of {named(unknown)}, and there is no forecast or history to estimate them from; "
                "send readings, flagged as estimated if need be"
            )
        for party, row in lacking.items():
            guess_wh = to_wh(np.array([net_kw[party], -net_kw[party]]).clip(0), timeline.step_hours)
            energy_wh[:, row] = np.where(missing[:, row], guess_wh, energy_wh[:, row])
    estimated = np.array([meter.estimated for meter in meters]) | missing.any(axis=0)
    return DayReadings(energy_wh, estimated, {party: row.revision for party, row in rows.items()})
