"""Clock windows that may hold on some days of the week, or in some months, only."""

from collections.abc import Sequence
from datetime import time
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from peerwatt.arrays import Bools, Ints
from peerwatt.keys import Clock, Table, listed
from peerwatt.messages import message
from peerwatt.timeline import Timeline

DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def _numbers(names: Sequence[str], given: Any) -> Any:
    """Parse days or months: numbers from 1, names, their first three letters, and ranges such as "nov-mar"."""
    if given is None:
        return None
    spellings = {form: n for n, name in enumerate(names, 1) for form in (str(n), name.lower(), name[:3].lower())}
    numbers: set[int] = set()
    for entry in listed(given):
        ends = [spellings.get(end.strip().lower(), 0) for end in str(entry).split("-", 1)]
        if not all(ends):
            first, fifth = (names[at][:3].lower() for at in (0, 4))
            raise ValueError(
                message("calendar.no_name", given=repr(entry), first=first, fifth=fifth, name=names[0], last=len(names))
            )
        numbers |= {(ends[0] - 1 + step) % len(names) + 1 for step in range((ends[-1] - ends[0]) % len(names) + 1)}
    return tuple(sorted(numbers))


_Some = Annotated[tuple[int, ...], Field(min_length=1)] | None


class Window(Table):
    """Clock times on some days. Equal ends mean the whole day. Each minute goes by its own day and month."""

    start: Clock = Field(time(), description="A clock time.")
    end: Clock = Field(time(), description="A clock time, which may be past midnight.")
    days: Annotated[_Some, BeforeValidator(partial(_numbers, DAYS))] = Field(
        None, description="One or a list, such as `sat`, `mon-fri`, or 1 for Monday. By default all."
    )
    months: Annotated[_Some, BeforeValidator(partial(_numbers, MONTHS))] = Field(
        None, description="Likewise, such as `jan`, `nov-mar` or `[6, 7, 8]`."
    )

    def calendar(self) -> Bools:
        """Mark where the window holds: month × day of the week × minute of the day."""
        opens, closes = (60 * clock.hour + clock.minute for clock in (self.start, self.end))
        minutes = (np.arange(1440) - opens) % 1440 < ((closes - opens) % 1440 or 1440)
        months, days = (
            np.isin(np.arange(1, count + 1), chosen or range(1, count + 1))
            for chosen, count in ((self.months, 12), (self.days, 7))
        )
        return months[:, None, None] & days[:, None] & minutes

    def holds(self, timeline: Timeline) -> Bools:
        """Mark the intervals that start within the window."""
        return self.calendar()[on_calendar(timeline)]


def on_calendar(timeline: Timeline) -> tuple[Ints, Ints, Ints]:
    """Return the index into `Window.calendar` of each interval's start."""
    month = timeline.wall_s.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12
    return month, timeline.weekday, timeline.minute_of_day
