"""A live market's billing periods. Routes and tables call one a `month`, and name it by its label."""

from datetime import date

from sqlalchemy import Connection, select

from peerwatt.billing.periods import BillingPeriod
from peerwatt.community.billing_keys import PeriodLength
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData, days_from
from peerwatt_platform.gateway.store import schema

_LONGEST_FIRST: tuple[PeriodLength, ...] = ("year", "quarter", "month")


class Periods:
    """A period that has a bill stays. Where the setting's would overlap one, shorter periods fill the gap."""

    def __init__(self, connection: Connection, master_data: MasterData) -> None:
        labels = connection.scalars(select(schema.billings.c.month).distinct())
        self.billed = [BillingPeriod.labelled(label) for label in labels]
        self._lengths = _LONGEST_FIRST[_LONGEST_FIRST.index(master_data.settings.period) :]

    def of(self, day: date) -> BillingPeriod:
        for period in self.billed:
            if period.first_day <= day <= period.last_day:
                return period
        fitting = (BillingPeriod.around(day, length) for length in self._lengths)
        return next(
            period
            for period in fitting
            if all(other.last_day < period.first_day or period.last_day < other.first_day for other in self.billed)
        )

    def between(self, first_day: date, last_day: date) -> list[BillingPeriod]:
        periods = []
        while first_day <= last_day:
            periods.append(self.of(first_day))
            first_day = periods[-1].last_day + ONE_DAY
        return periods


def market_days(master_data: MasterData, period: BillingPeriod) -> list[date]:
    days = days_from(max(period.first_day, master_data.settings.first_day), period.last_day)
    return [day for day in days if any(p != SHARED_STORAGE and t.covers(day) for p, t in master_data.tenures.items())]
