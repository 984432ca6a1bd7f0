"""A price per kWh over time: a number, the name of a series, or clock windows."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from peerwatt.arrays import Floats
from peerwatt.community.windows import DAYS, MONTHS, Window, on_calendar
from peerwatt.keys import Price, Series
from peerwatt.messages import joined, key_name, message
from peerwatt.timeline import Timeline


class PriceWindow(Window):
    """In place of a series, a price can be a list of windows that cover every minute once."""

    price: Price = Field(description="Per kWh.")


PriceOverTime = Series | tuple[PriceWindow, ...]


def check_windows(price: PriceOverTime | None, key: str = "") -> PriceOverTime | None:
    """Check that windows cover each minute of the year once."""
    if isinstance(price, tuple):
        covered = sum((window.calendar() for window in price), np.zeros((12, 7, 1440), dtype=np.int16))
        for month, day, minute in np.argwhere(covered != 1)[:1]:
            when = [f"{minute // 60:02}:{minute % 60:02}"]
            when += [message(f"calendar.on.{DAYS[day]}")] * any(w.days for w in price)
            when += [message(f"calendar.in.{MONTHS[month]}")] * any(w.months for w in price)
            cause = "overlap" if covered[month, day, minute] else "gap"
            which = message("calendar.windows_of", name=key_name(key)) if key else message("calendar.windows")
            raise ValueError(message(f"calendar.{cause}", windows=which, when=joined(when, " ")))
    return price


AgreedPrice = Annotated[PriceOverTime | None, AfterValidator(lambda price: check_windows(price))]


def window_prices(windows: tuple[PriceWindow, ...], timeline: Timeline) -> Floats:
    """Return the price in each interval. A window that opens inside one counts for the minutes it covers."""
    by_minute = np.zeros((12, 7, 1440))
    for window in windows:
        by_minute[window.calendar()] = window.price
    month, day, minute = (index[:, None] for index in on_calendar(timeline))
    return by_minute[month, day, (minute + np.arange(timeline.step_minutes)) % 1440].mean(axis=1).round(12)
