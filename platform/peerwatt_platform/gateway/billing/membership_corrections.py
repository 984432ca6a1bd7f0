"""Bill days whose members were corrected too late for the ledger.

The ledger's days stay as they are. Each is worked out again for its true members, and the period's bill moves the
difference in trades as one transfer, as it does for a corrected price.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import date

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.billing.lines import MEMBERSHIP
from peerwatt.billing.periods import BillingPeriod
from peerwatt.community.spec import COMMUNITY
from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_readings import gather
from peerwatt_platform.gateway.market.day_record import DayRecord
from peerwatt_platform.gateway.market.day_settlement import common_rows, work_out_day
from peerwatt_platform.gateway.market.settling import day_allocation
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.metering import readings
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

_R = schema.readings.c


def membership_digests(
    connection: Connection, master_data: MasterData, period: BillingPeriod, days: Iterable[date]
) -> dict[str, str]:
    """Return, for each member whose corrected days bear on the period's settled `days`, a digest of how they do."""
    digests = {}
    for member in master_data.off_roster:
        tenure, span = master_data.tenures[member], master_data.roster_spans[member]
        own = select(_R.day, _R.revision).where(_R.member == member, _R.day.between(period.first_day, period.last_day))
        revisions = {row.day: row.revision for row in connection.execute(own)}
        inputs: list[object] = [
            (day, revisions.get(day), master_data.terms(member, day).model_dump_json(exclude_defaults=True))
            if tenure.covers(day)
            else day
            for day in days
            if tenure.covers(day) != span.covers(day)
        ]
        # The first day decides which period bears a fee that is due once.
        if tenure.first_day != span.first_day and any(map(tenure.covers, days)):
            inputs.append(tenure.first_day)
        if inputs:
            digests[member] = hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]
    return digests


def joiner_obstacle(connection: Connection, master_data: MasterData, days: Iterable[date]) -> str | None:
    """Say which of these days first lacks the readings of a late joiner, if any does."""
    for day in filter(master_data.late_joiners, days):
        if lacking := sorted(readings.gaps(connection, master_data, day).keys() & master_data.late_joiners(day)):
            return message("terms.joiner_lacks_readings", day=day, members=lacking)
    return None


def _for_parties(stored: records.Arrays, roster: list[str], parties: list[str]) -> records.Arrays:
    """Lay a settlement's arrays out for other parties, with zeros for those that it lacks."""
    (rows, old_rows), laid_out = common_rows(parties, roster), {}
    for name, values in stored.items():
        if values.ndim >= 2:
            laid_out[name] = np.zeros((*values.shape[:-2], len(parties), values.shape[-1]), values.dtype)
            laid_out[name][..., rows, :] = values[..., old_rows, :]
    return laid_out | records.peak_limit_arrays(records.peak_limits_wh(stored))


def _net_micro(days: Iterable[DayRecord]) -> Counter[str]:
    net_micro: Counter[str] = Counter()
    for record in days:
        net_micro.update({party: own["earned_micro"] - own["paid_micro"] for party, own in record.totals.items()})
    return net_micro


def corrected_days(
    connection: Connection, master_data: MasterData, settled: Mapping[date, DayRecord]
) -> tuple[dict[date, DayRecord], Transfer]:
    """Return the days as their true members would have settled them, and what that adds to each party's trades."""
    corrected, days = master_data.corrected, dict(settled)
    remainders: dict[date, records.Arrays] = {}
    for day in sorted(settled) if master_data.off_roster else ():
        roster, parties = master_data.parties_on(day), corrected.parties_on(day)
        if not parties:
            del days[day]
        elif parties != roster:
            earlier, committed = (
                _for_parties(settled[day].arrays(), roster, parties),
                records.load_terms(connection, day),
            )
            metered = gather(connection, corrected, day, earlier, estimate=False, now_s=0, unsaved=remainders)
            allocation = day_allocation(connection, master_data, day)
            prices = records.required_prices(connection, corrected, day)
            netted = committed is not None and committed.netting
            again = work_out_day(connection, corrected, day, allocation, prices, metered, netted=netted)
            days[day], remainders[day] = DayRecord.of(again, metered), metered.remainders(again.terms.parties)
    moved_micro = _net_micro(days.values())
    moved_micro.subtract(_net_micro(settled.values()))
    return days, Transfer(MEMBERSHIP, {**moved_micro, COMMUNITY: -moved_micro.total()})
