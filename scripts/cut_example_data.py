"""Cut examples/data from the public series that its README credits.

SOURCE is a folder of the files named in `CUTS`: wide CSV whose first column, `time`, is each interval's start in
local time with its UTC offset. Every series is moved onto the hours of 2024 in Europe/Berlin, so that all of them
join in one community file. The same input gives the same bytes.
"""

import argparse
import csv
import gzip
from collections import defaultdict
from collections.abc import Collection
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.timeline import Timeline

YEAR = Timeline.of_days(date(2024, 1, 1), 366, 60, "Europe/Berlin")


class Cut(NamedTuple):
    source: str
    decimals: int
    columns: list[str]


SIMBENCH_LOADS = ["G0-A", "G0-M", "G1-A", "G1-B", "G2-A", "G3-A", "G3-H", "G3-M", "G4-A", "G4-H", "G5-A", "G6-A"]
CUTS = {
    "homes": Cut(
        "homes_citylearn2022_17homes_1h.csv", 2, [f"{kind}_{n:02}" for kind in ("load", "pv") for n in range(1, 18)]
    ),
    "carbon": Cut("carbon_citylearn2022_1h.csv", 3, ["co2_california"]),
    "commercial": Cut(
        "commercial_simbench_2016_15min.csv.gz", 3, [*SIMBENCH_LOADS, "H0-A", "L0-A", "PV1", "PV3", "PV5", "WP4"]
    ),
    "prices": Cut("prices_smard_2024_1h.csv", 5, ["DE_LU", "DK1", "FR", "NO2"]),
}


def read_hours(path: Path, columns: list[str]) -> dict[date, dict[int, list[Floats]]]:
    """Hourly means by local day and clock hour. The hour that autumn repeats has two."""
    within: dict[tuple[date, int, timedelta | None], list[list[float]]] = defaultdict(list)
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        for row in csv.DictReader(file):
            start = datetime.fromisoformat(row["time"])
            within[start.date(), start.hour, start.utcoffset()].append([float(row[name]) for name in columns])
    days: dict[date, dict[int, list[Floats]]] = {}
    for (day, hour, _), rows in within.items():
        days.setdefault(day, {}).setdefault(hour, []).append(np.mean(rows, axis=0))
    return {day: hours for day, hours in days.items() if 0 in hours and 23 in hours}


def matching_day(day: date, candidates: Collection[date]) -> date:
    """The candidate on the same weekday that is nearest in the season."""

    def days_apart(other: date) -> tuple[int, int]:
        apart = abs((other.replace(year=day.year) - day).days)
        return min(apart, 366 - apart), apart

    return min((other for other in candidates if other.weekday() == day.weekday()), key=days_apart)


def cut_text(source_folder: Path, cut: Cut) -> str:
    days = read_hours(source_folder / cut.source, cut.columns)
    lines = [",".join(["time", *cut.columns])]
    for day, span in YEAR.days.items():
        hours = days[matching_day(day, days)]
        for interval in range(span.start, span.stop):
            start = YEAR.local(interval)
            # A source day on which the clocks went forward lacks an hour.
            means = hours.get(start.hour) or hours[start.hour - 1]
            values = means[-1 if start.fold else 0].round(cut.decimals) + 0.0
            lines.append(",".join([start.isoformat(), *(np.format_float_positional(v, trim="-") for v in values)]))
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", metavar="SOURCE", type=Path)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "examples" / "data")
    args = parser.parse_args()
    for name, cut in CUTS.items():
        path = args.out / f"{name}.csv.gz"
        path.write_bytes(gzip.compress(cut_text(args.source, cut).encode(), mtime=0))
        print(f"{path}: {path.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
