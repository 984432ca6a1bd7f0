"""What is still to happen before a period's next bill or correction."""

from collections import Counter
from collections.abc import Iterator

from sqlalchemy import Connection, func, select

from peerwatt.billing.periods import BillingPeriod
from peerwatt_platform.gateway.billing.bill_views import latest_billings, period_bases
from peerwatt_platform.gateway.billing.holds import holds_day, open_holds
from peerwatt_platform.gateway.billing.periods import market_days
from peerwatt_platform.gateway.billing.stored import Basis
from peerwatt_platform.gateway.market.day_views import latest_settlements
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.metering import readings
from peerwatt_platform.gateway.metering.prices import day_prices
from peerwatt_platform.gateway.models.holds import Progress
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

_R = schema.readings.c


def _days(connection: Connection, master_data: MasterData, period: BillingPeriod, now_s: int) -> tuple[int, list[str]]:
    """Return how many settled days have changed, and what the period's days that are over wait for."""
    calendar, first, last = master_data.calendar, period.first_day, period.last_day
    settled, reopened = latest_settlements(connection, first, last), readings.reopened_days(connection)
    pending = select(_R.day, func.max(_R.received_s)).where(_R.pending, _R.day.between(first, last)).group_by(_R.day)
    changed_s = {day: received_s for day, received_s in connection.execute(pending) if day in settled}
    counts: Counter[str] = Counter()
    for day in (day for day in market_days(master_data, period) if day < calendar.day_at(now_s)):
        awaited = {*reopened.get(day, ()), *master_data.late_joiners(day)} if day in settled else master_data.tenures
        if awaited and any(party in awaited for party in readings.gaps(connection, master_data, day)):
            counts["readings"] += 1
        elif day in settled:
            counts["correct" if day in changed_s else settled[day].state] += 1
        elif day_prices(connection, master_data, day)[1] or holds_day(connection, master_data, day):
            counts["prices"] += 1
        else:
            counts["settle"] += 1
    times_s = {
        "correct": max(changed_s.values(), default=0) + 60 * master_data.settings.quiet_minutes,
        "proposed": max((row.deadline_s or 0 for row in settled.values()), default=0),
    }
    return len(changed_s), [
        message(f"holds.coming.{stage}", count=counts[stage], time=calendar.local(max(times_s.get(stage, 0), now_s)))
        for stage in ("readings", "prices", "settle", "correct", "proposed")
        if counts[stage]
    ]


def _bills(connection: Connection, master_data: MasterData, label: str, days_change: bool) -> Iterator[str]:
    billing = latest_billings(connection).get(label)
    if billing and (days_change or Basis.model_validate(billing.basis) != period_bases(connection, master_data)[label]):
        yield message("holds.coming.correction")
    small = select(func.count()).where(schema.waiting_corrections.c.month == label)
    if count := connection.scalar(small):
        yield message("holds.coming.small", count=count)


def progress_of(connection: Connection, master_data: MasterData, label: str, now_s: int) -> Progress:
    """Say what a period waits for, what follows by itself, and what is held."""
    changed, coming = _days(connection, master_data, BillingPeriod.labelled(label), now_s)
    coming += _bills(connection, master_data, label, changed > 0)
    return Progress(days_to_correct=changed, coming=coming, holds=open_holds(connection, master_data, now_s, label))
