"""Measured homes from the shipped series, and made-up days that repeat."""

import csv
import gzip
from datetime import date, timedelta
from functools import cache

import numpy as np

from peerwatt.studies.replay import replay_study
from peerwatt_platform.examples import examples_folder
from tests.helpers import make_community

SHARING = {"allocation": "proportional"}
NIGHT_RATE = [{"start": "00:00", "end": "06:00", "price": 0.15}, {"start": "06:00", "end": "24:00", "price": 0.35}]
CAR = {"vehicles": 1, "capacity_kwh": 50, "charger_kw": 11, "arrive": "17:00", "leave": "07:00", "weekdays_only": False}
CAR |= {"arrival_soc": 0.5, "departure_soc": 0.8, "discharge": False}
MONDAY = date(2024, 6, 3)


@cache
def _rows():
    with gzip.open(examples_folder() / "data" / "homes.csv.gz", "rt") as file:
        return list(csv.DictReader(file))


def measured(first_day, days, names):
    """Hourly columns of 2024."""
    rows = [row for row in _rows() if str(first_day) <= row["time"] < str(first_day + timedelta(days=days))]
    return {name: [float(row[name]) for row in rows] for name in names}


def hours(**kw_by_span):
    """A day from spans such as h10_14=3."""
    day = np.zeros(24)
    for span, kw in kw_by_span.items():
        first, stop = map(int, span[1:].split("_"))
        day[first:stop] = kw
    return day


def replay_repeated(members, day_columns, *, history=4, days=2, last=None, **keys):
    """The same day over and over. `last` gives the columns that differ on the final day."""
    columns = {
        name: np.r_[np.tile(day, history + days - 1), (last or {}).get(name, day)] for name, day in day_columns.items()
    }
    start = f"{MONDAY - timedelta(days=history)}T00:00"
    return replay_study(make_community(members, columns, start=start, **{"market": SHARING} | keys), MONDAY)
