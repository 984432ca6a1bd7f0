"""A price per kWh over time: a number, the name of a series, or clock windows."""

from collections import Counter
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from peerwatt.arrays import Floats
from peerwatt.keys import Clock, Price, Series, Table
from peerwatt.timeline import Timeline


class PriceWindow(Table):
    start: Clock
    end: Clock
    price: Price

    def minutes(self) -> list[int]:
        """The minutes of the day that it covers."""
        opens, closes = (60 * clock.hour + clock.minute for clock in (self.start, self.end))
        return [(opens + minute) % 1440 for minute in range((closes - opens) % 1440 or 1440)]


PriceOverTime = Series | tuple[PriceWindow, ...]


def check_windows(price: PriceOverTime | None, name: str = "the windows") -> PriceOverTime | None:
    """Windows must cover each minute of the day once."""
    if isinstance(price, tuple):
        covered = Counter(minute for window in price for minute in window.minutes())
        for minute in range(1440):
            if covered[minute] != 1:
                cause = "overlap at" if covered[minute] else "give no price for"
                raise ValueError(f"{name} {cause} {minute // 60:02}:{minute % 60:02}")
    return price


AgreedPrice = Annotated[PriceOverTime | None, AfterValidator(lambda price: check_windows(price))]


def window_prices(windows: tuple[PriceWindow, ...], timeline: Timeline) -> Floats:
    """Per interval. A window that opens inside an interval counts for the minutes it covers."""
    by_minute = np.zeros(1440)
    for window in windows:
        by_minute[window.minutes()] = window.price
    minutes = timeline.minute_of_day[:, None] + np.arange(timeline.step_minutes)
    return by_minute[minutes % 1440].mean(axis=1).round(12)
