"""Two made-up days of a house with a roof, to be written in many layouts."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from peerwatt.series.summary import summarise
from tests.series.helpers import read

STEP = timedelta(minutes=30)
FIRST_START_UTC = "2025-06-15T22:00:00Z"


@dataclass(frozen=True)
class Row:
    """Energies in kWh; the totals are those at its start."""

    number: int
    start: datetime
    load: float
    pv: float
    drawn: float
    fed: float
    drawn_total: float
    fed_total: float

    @property
    def at(self):
        return f"{self.start:%Y-%m-%d %H:%M}"

    @property
    def end(self):
        return f"{self.start + STEP:%Y-%m-%d %H:%M}"

    @property
    def is_day(self):
        return 8 <= self.start.hour < 20


def _rows():
    drawn_total, fed_total = 4100.0, 900.0
    for number in range(97):
        start = datetime(2025, 6, 16) + number * STEP
        hour = start.hour + start.minute / 60
        load = round(0.1 + 0.3 * (number * 37 % 11) / 11, 3)
        pv = round(max(0, math.sin((hour - 6) / 14 * math.pi)) ** 2 * (1 + number * 5 % 7 / 10) * (6 < hour < 20), 3)
        drawn, fed = round(max(0, load - pv), 3), round(max(0, pv - load), 3)
        yield Row(number, start, load, pv, drawn, fed, round(drawn_total, 3), round(fed_total, 3))
        drawn_total, fed_total = drawn_total + drawn, fed_total + fed


# A running total needs one more reading than there are intervals.
READINGS = list(_rows())
ROWS = READINGS[:-1]
LOAD, PV, DRAWN, FED = (sum(getattr(row, key) for row in ROWS) for key in ("load", "pv", "drawn", "fed"))


def written(heading, cells, rows=ROWS):
    """`cells` gives a row's fields, or a list of such for several lines."""
    lines = [heading]
    for fields in map(cells, rows):
        lines += [";".join(map(str, own)) for own in (fields if isinstance(fields, list) else [fields])]
    return "\n".join(lines) + "\n"


def totals(content, name="data.csv", **settings):
    found = summarise(read(content, name, **settings))
    assert (found["kind"], found["first_start_utc"]) == ("meter", FIRST_START_UTC)
    return found["import_kwh"] or 0, found["export_kwh"] or 0, len(found["meters"])
