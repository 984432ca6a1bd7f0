"""Time the readers on a year of quarter-hours, for 100 meters and for ten times as many.

Each row is the wall time of `load_community`, from files on disk to a checked community on one timeline, in a fresh
process whose start-up is not counted. The files are generated first, with random values from a fixed seed:

- downloads: one Netz NÖ file a member (semicolons, decimal commas, local times that mark the interval's end)
- NEM12: one file a member, with import and export
- one table: a plain wide CSV with a column a member

Usage: python scripts/bench_readers.py [--meters 100] [--factor 10]
"""

import argparse
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from peerwatt.timeline import Timeline

YEAR = Timeline.of_days(date(2025, 1, 1), 365, 15, "Europe/Vienna")
HEAD = 'name = "bench"\ncurrency = "EUR"\ntimezone = "Europe/Vienna"\n'
TARIFF = "[tariffs.flat]\nimport_price = 0.3\n"
LOAD = """
import sys, time
from peerwatt.community.load import load_community
began = time.perf_counter()
community = load_community(sys.argv[1])
assert community.timeline.count == 35_040
print(time.perf_counter() - began)
"""
POINTS = np.array([f"{wh / 1000:.3f}" for wh in range(3000)], dtype=object)
COMMAS = np.array([text.replace(".", ",") for text in POINTS], dtype=object)


def member(index: int, key: str) -> str:
    return f'[[members]]\nid = "m{index}"\ntariff = "flat"\n{key}\n'


def downloads(folder: Path, meters: int, random: np.random.Generator) -> str:
    ends = np.array([f"{YEAR.local(at + 1):%d.%m.%Y %H:%M};" for at in range(YEAR.count)], dtype=object)
    for index in range(meters):
        rows = ";\n".join(ends + random.choice(COMMAS, YEAR.count))
        (folder / f"m{index}.csv").write_text(f"Messzeitpunkt;Verbrauch (kWh);\n{rows};\n", encoding="utf-8-sig")
    return HEAD + TARIFF + "".join(member(index, f'meter = "m{index}.csv"') for index in range(meters))


def nem12(folder: Path, meters: int, random: np.random.Generator) -> str:
    days = [f"{date(2025, 1, 1) + timedelta(days=day):%Y%m%d}" for day in range(365)]
    for index in range(meters):
        lines = ["100,NEM12,202601010000,MDP,RETAILER"]
        for suffix in ("E1", "B1"):
            lines.append(f"200,{index:010},E1B1,1,{suffix},N1,SERIAL,kWh,15,")
            values = random.choice(POINTS, (365, 96))
            lines += [f"300,{day},{','.join(row)},A,,,," for day, row in zip(days, values, strict=True)]
        (folder / f"m{index}.csv").write_text("\n".join([*lines, "900\n"]), encoding="utf-8")
    return HEAD + TARIFF + "".join(member(index, f'meter = "m{index}.csv"') for index in range(meters))


def one_table(folder: Path, meters: int, random: np.random.Generator) -> str:
    with (folder / "series.csv").open("w", encoding="utf-8") as file:
        file.write(",".join(["time", *(f"load_{index}" for index in range(meters))]) + "\n")
        file.writelines(f"{label},{','.join(random.choice(POINTS, meters))}\n" for label in YEAR.labels)
    members = "".join(member(index, f'load = "load_{index}"') for index in range(meters))
    return f'{HEAD}series = ["series.csv"]\n{TARIFF}{members}'


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the readers on a year of quarter-hours.")
    parser.add_argument("--meters", type=int, default=100)
    parser.add_argument("--factor", type=int, default=10)
    args = parser.parse_args()
    sizes = (args.meters, args.meters * args.factor)
    print(f"| Files | {sizes[0]:,} meters | {sizes[1]:,} meters | Ratio |\n|---|---:|---:|---:|")
    for name, write in (("Downloads", downloads), ("NEM12", nem12), ("One table", one_table)):
        seconds = []
        for meters in sizes:
            with tempfile.TemporaryDirectory() as scratch:
                file = Path(scratch) / "community.toml"
                file.write_text(write(file.parent, meters, np.random.default_rng(1)), encoding="utf-8")
                seconds.append(float(subprocess.check_output([sys.executable, "-c", LOAD, str(file)])))
        print(f"| {name} | {seconds[0]:.1f} s | {seconds[1]:.1f} s | {seconds[1] / seconds[0]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
