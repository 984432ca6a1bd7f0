"""Gather a day's readings for settlement. A gap waits, or is filled by an estimate that is flagged."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.settlement.clearing import Readings
from peerwatt.settlement.terms import MILLI, to_wh, whole_wh
from peerwatt_platform.gateway.errors import NotReady
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.members.master_data import MasterData, ends_of, month_of
from peerwatt_platform.gateway.metering.forecasts import day_forecasts
from peerwatt_platform.gateway.metering.meter_days import Metered
from peerwatt_platform.gateway.metering.schedules import find_schedule
from peerwatt_platform.gateway.metering.wording import short_list
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import unpack
from peerwatt_platform.labels import message

# The record of what rounding a day's official allocation left over.
REMAINDERS = "remainders"


@dataclass(frozen=True, eq=False)
class DayReadings:
    """All parties' readings of a day, with estimates in their gaps."""

    # (import, export) × party × interval.
    energy_wh: Ints
    # Party × interval.
    estimated: Bools
    # The revision of each row of readings that was looked at.
    seen: dict[str, int]
    # Under the official allocation, (bought, sold) × party × interval: as it was sent, and as it is billed.
    official_milli_wh: Ints | None = None
    official_wh: Ints | None = None
    # By party, once a least-cost allocation has chosen the month's peaks.
    peak_limits_wh: Mapping[str, int] = field(default_factory=dict)

    @property
    def attested(self) -> Readings:
        """Return the readings as the meter authority attests them."""
        return Readings(*self.energy_wh, *(() if self.official_wh is None else self.official_wh))

    @property
    def arrays(self) -> records.Arrays:
        """Return the readings as they are stored with a settlement."""
        named = {name: getattr(self, name) for name in ("energy_wh", "estimated", "official_milli_wh", "official_wh")}
        given = {name: values for name, values in named.items() if values is not None}
        return given | records.peak_limit_arrays(self.peak_limits_wh)

    def remainders(self, parties: tuple[str, ...]) -> records.Arrays:
        """Return what rounding the official allocation to Wh left over, or nothing under another allocation."""
        if self.official_milli_wh is None or self.official_wh is None:
            return {}
        return {"parties": np.array(parties), "milli_wh": (self.official_milli_wh - MILLI * self.official_wh).sum(-1)}


def _expected_net_kw(
    connection: Connection, master_data: MasterData, parties: list[str], day: date, now_s: int
) -> dict[str, Floats]:
    """Return what each meter should have shown, by the party's plan, or else by its forecast."""
    net_kw = {}
    for party in parties:
        plan = find_schedule(connection, master_data, party, day)
        if plan is not None and (plan.forecast_source != "none" or party == SHARED_STORAGE):
            net_kw[party] = np.add(plan.import_kw, plan.buy_kw) - np.add(plan.export_kw, plan.sell_kw)
        elif party == SHARED_STORAGE:
            net_kw[party] = np.zeros(master_data.calendar.timeline(day).count)
    profiles, sources = day_forecasts(connection, master_data, [p for p in parties if p not in net_kw], day, now_s)
    return net_kw | {party: kw[0] - kw[1] for party, kw in profiles.items() if sources[party] != "none"}


def _carried_milli_wh(
    connection: Connection, parties: list[str], day: date, unsaved: Mapping[date, records.Arrays]
) -> Ints:
    """Return what rounding has left over on the month's other days, (bought, sold) × party."""
    carried, row_of = np.zeros((2, len(parties)), dtype=np.int64), {party: row for row, party in enumerate(parties)}
    arrays, month = schema.arrays.c, ends_of(month_of(day))
    saved = select(arrays.day, arrays.content).where(arrays.name == REMAINDERS, arrays.day.between(*month))
    for other, record in {**{row.day: unpack(row.content) for row in connection.execute(saved)}, **unsaved}.items():
        if other != day and record and month[0] <= other <= month[1]:
            rows = np.array([row_of.get(party, -1) for party in record["parties"].tolist()])
            carried[:, rows[rows >= 0]] += record["milli_wh"][:, rows >= 0]
    return carried


def _rounded_wh(milli_wh: Ints, carried_milli_wh: Ints, earlier: records.Arrays) -> Ints:
    """Round the official allocation to whole Wh, so that a member's month adds up to the network operator's total."""
    official_wh = whole_wh(milli_wh, carried_milli_wh)
    if not earlier:
        return official_wh
    unchanged = (milli_wh == earlier["official_milli_wh"]).all(axis=-1, keepdims=True)
    return np.where(unchanged, earlier["official_wh"], official_wh)


def gather(
    connection: Connection,
    master_data: MasterData,
    day: date,
    earlier: records.Arrays,
    *,
    estimate: bool,
    now_s: int,
    unsaved: Mapping[date, records.Arrays] | None = None,
    reopened: Container[str] = (),
) -> DayReadings:
    """Return a day's readings, or raise `NotReady` for those that it waits for.

    `earlier` is the last settlement's record. Its estimates stand until real readings replace them, but not for the
    `reopened` parties, whose readings were withdrawn. `unsaved` holds the remainders of days that are only previewed.
    """
    parties, timeline = master_data.parties_on(day), master_data.calendar.timeline(day)
    query = select(*schema.readings.c["member", "revision", "content", "allocation"]).where(
        schema.readings.c.day == day
    )
    rows = {row.member: row for row in connection.execute(query)}
    meters = [Metered.of(rows[party].content if party in rows else None, timeline.count) for party in parties]
    energy_wh = np.stack([meter.energy_wh for meter in meters], axis=1)
    missing = np.stack(
        [m.missing(master_data.directions(p, day)) for p, m in zip(parties, meters, strict=True)], axis=1
    )
    # The ledger may list a party that is no member any more. No one waits for its meter.
    is_member = np.array([master_data.tenures[party].covers(day) for party in parties])
    missing &= is_member[:, None]
    awaited = np.array([not earlier or party in reopened for party in parties])
    lacking = {parties[row]: row for row in np.flatnonzero(missing.any(axis=(0, 2)) & awaited)}
    if earlier:
        energy_wh = np.where(missing, earlier["energy_wh"], energy_wh)
    if lacking:
        if not estimate:
            raise NotReady(message("settling.waits_readings", day=day, names=short_list(list(lacking))))
        net_kw = _expected_net_kw(connection, master_data, list(lacking), day, now_s)
        if unknown := [party for party in lacking if party not in net_kw]:
            raise NotReady(message("settling.no_estimate", day=day, names=short_list(unknown)))
        for party, row in lacking.items():
            guess_wh = to_wh(np.array([net_kw[party], -net_kw[party]]).clip(0), timeline.step_hours)
            energy_wh[:, row] = np.where(missing[:, row], guess_wh, energy_wh[:, row])
    estimated = np.array([meter.estimated for meter in meters]) | missing.any(axis=0)
    seen = {party: row.revision for party, row in rows.items()}
    if not master_data.allocation_rule(day).from_network_operator:
        return DayReadings(energy_wh, estimated, seen, peak_limits_wh=records.peak_limits_wh(earlier))

    allocated = [Metered.of(rows[party].allocation if party in rows else None, timeline.count) for party in parties]
    absent = np.array([a.missing(master_data.directions(p, day)) for p, a in zip(parties, allocated, strict=True)])
    absent &= is_member[:, None, None]
    if not estimate and (waited_for := [parties[row] for row in np.flatnonzero(absent.any(axis=(1, 2)) & awaited)]):
        raise NotReady(message("settling.waits_allocation", day=day, names=short_list(waited_for)))
    # What it has not allocated is not billed, until it does.
    estimated |= absent.any(axis=1) | np.array([own.estimated for own in allocated])
    milli_wh = np.stack([own.energy_wh for own in allocated], axis=1)
    official_wh = _rounded_wh(milli_wh, _carried_milli_wh(connection, parties, day, unsaved or {}), earlier)
    return DayReadings(energy_wh, estimated, seen, milli_wh, official_wh)
