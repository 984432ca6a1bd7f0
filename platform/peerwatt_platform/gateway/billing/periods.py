"""A live market's billing periods. Routes and tables call one a `month`, and name it by its label."""

from datetime import date

from sqlalchemy import Connection, select

from peerwatt.billing.periods import BillingPeriod, longest_period, periods_between
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt_platform.gateway.members.master_data import MasterData, days_from
from peerwatt_platform.gateway.store import schema


class Periods:
    """Divides days into billing periods.

    A period that has a bill stays. Shorter ones replace a period that would overlap such a one, or have two VAT rates.
    """

    def __init__(self, connection: Connection, master_data: MasterData) -> None:
        labels = connection.scalars(select(schema.billings.c.month).distinct())
        self.billed = [BillingPeriod.labelled(label) for label in labels]
        self._settings = master_data.settings

    def _fits(self, first_day: date, last_day: date) -> bool:
        free = all(other.last_day < first_day or last_day < other.first_day for other in self.billed)
        return free and self._settings.has_one_vat_rate(first_day, last_day)

    def of(self, day: date) -> BillingPeriod:
        """Return the period in which a day is billed."""
        billed = (period for period in self.billed if period.first_day <= day <= period.last_day)
        return next(billed, None) or longest_period(day, self._settings.period, self._fits)

    def between(self, first_day: date, last_day: date) -> list[BillingPeriod]:
        """List the periods that the days touch."""
        months = periods_between(first_day, last_day, "month")
        return list(dict.fromkeys(self.of(month.first_day) for month in months))


def market_days(master_data: MasterData, period: BillingPeriod) -> list[date]:
    """List a period's days on which the market ran and had a member."""
    days = days_from(max(period.first_day, master_data.settings.first_day), period.last_day)
    return [day for day in days if any(p != SHARED_STORAGE and t.covers(day) for p, t in master_data.tenures.items())]
