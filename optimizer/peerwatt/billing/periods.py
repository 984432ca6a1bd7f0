"""Billing periods: months, quarters and years, and their labels."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

from peerwatt.community.billing_keys import PeriodLength

_MONTHS: dict[PeriodLength, int] = {"month": 1, "quarter": 3, "year": 12}
LABEL_PATTERN = r"^([0-9]{4})(?:-(0[1-9]|1[0-2])|-Q([1-4]))?$"


@dataclass(frozen=True)
class BillingPeriod:
    label: str
    first_day: date
    last_day: date

    @classmethod
    def around(cls, day: date, length: PeriodLength) -> "BillingPeriod":
        """Return the month, quarter or year that holds a day."""
        months = _MONTHS[length]
        before = (day.month - 1) // months
        after = (before + 1) * months
        label = {"month": f"{day:%Y-%m}", "quarter": f"{day.year}-Q{before + 1}", "year": str(day.year)}[length]
        following = date(day.year + after // 12, after % 12 + 1, 1)
        return cls(label, date(day.year, before * months + 1, 1), following - timedelta(days=1))

    @classmethod
    def labelled(cls, label: str) -> "BillingPeriod":
        """Read a label such as 2025-06, 2025-Q2 or 2025."""
        if not (found := re.fullmatch(LABEL_PATTERN, label)):
            raise ValueError(f"'{label}' is no billing period such as 2025-06, 2025-Q2 or 2025")
        year, month, quarter = found.groups()
        if quarter:
            return cls.around(date(int(year), 3 * int(quarter), 1), "quarter")
        return cls.around(date(int(year), int(month or 1), 1), "month" if month else "year")

    @classmethod
    def of_days(cls, first_day: date, last_day: date) -> "BillingPeriod":
        """Return these days as a period, labelled as a month, quarter or year if they are exactly one."""
        for length in _MONTHS:
            whole = cls.around(first_day, length)
            if (whole.first_day, whole.last_day) == (first_day, last_day):
                return whole
        return cls(f"{first_day:%Y%m%d}-{last_day:%Y%m%d}", first_day, last_day)


def longest_period(day: date, length: PeriodLength, fits: Callable[[date, date], bool]) -> BillingPeriod:
    """Return the longest period around a day, up to `length`, whose first and last day fit; or else the month."""
    longer = (BillingPeriod.around(day, one) for one in ("year", "quarter") if _MONTHS[one] <= _MONTHS[length])
    return next((one for one in longer if fits(one.first_day, one.last_day)), BillingPeriod.around(day, "month"))


def periods_between(
    first_day: date, last_day: date, length: PeriodLength, fits: Callable[[date, date], bool] = lambda *_: True
) -> list[BillingPeriod]:
    """List the periods that the days touch. Shorter ones take the place of one that `fits` refuses."""
    periods = []
    while first_day <= last_day:
        periods.append(longest_period(first_day, length, fits))
        first_day = periods[-1].last_day + timedelta(days=1)
    return periods
