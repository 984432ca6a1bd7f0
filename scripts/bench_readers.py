"""Time the readers on a year of quarter-hours, for 100 meters and for ten times as many.

Each row is the wall time of `load_community`, from files on disk to a checked community on one timeline, in a fresh
process whose start-up is not counted. The files are generated first, with random values from a fixed seed:

- Netz NÖ: one file a member (semicolons, decimal commas, local times that mark the interval's end)
- Fluvius: one file a member, the wordiest format, with a row for each direction; at 8 MB a file, the small size only
- NEM12: one file a member, with import and export
- one table: a plain wide CSV with a column a member

Usage: python scripts/bench_readers.py [--meters 100] [--factor 10]
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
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


def netz_noe(folder: Path, meters: int, random: np.random.Generator) -> str:
    ends = np.array([f"{YEAR.local(at + 1):%d.%m.%Y %H:%M};" for at in range(YEAR.count)], dtype=object)
    for index in range(meters):
        rows = ";\n".join(ends + random.choice(COMMAS, YEAR.count))
        (folder / f"m{index}.csv").write_text(f"Messzeitpunkt;Verbrauch (kWh);\n{rows};\n", encoding="utf-8-sig")
    return HEAD + TARIFF + "".join(member(index, f'meter = "m{index}.csv"') for index in range(meters))


def fluvius(folder: Path, meters: int, random: np.random.Generator) -> str:
    heading = (
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Meter;Metertype;Register;Volume;Eenheid;Validatiestatus"
    )
    openings = np.array(
        [
            f'{YEAR.local(at):%d-%m-%Y;%T};{YEAR.local(at + 1):%d-%m-%Y;%T};="541400000000000001";1SAG1;'
            f"Digitale Meter;{side} {'Dag' if 7 <= YEAR.local(at).hour < 22 else 'Nacht'};"
            for at in range(YEAR.count)
            for side in ("Afname", "Injectie")
        ],
        dtype=object,
    )
    for index in range(meters):
        rows = openings + random.choice(COMMAS, len(openings)) + ";kWh;Gevalideerd"
        (folder / f"m{index}.csv").write_bytes("\r\n".join([heading, *rows, ""]).encode("utf-8-sig"))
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


def seconds(write: Callable[[Path, int, np.random.Generator], str], meters: int) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "community.toml"
        file.write_text(write(file.parent, meters, np.random.default_rng(1)), encoding="utf-8")
        return float(subprocess.check_output([sys.executable, "-c", LOAD, str(file)]))


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the readers on a year of quarter-hours.")
    parser.add_argument("--meters", type=int, default=100)
    parser.add_argument("--factor", type=int, default=10)
    args = parser.parse_args()
    sizes = (args.meters, args.meters * args.factor)
    print(f"| Files | {sizes[0]:,} meters | {sizes[1]:,} meters | Ratio |\n|---|---:|---:|---:|")
    for name, write in (("Netz NÖ", netz_noe), ("NEM12", nem12), ("One table", one_table)):
        small_s, large_s = (seconds(write, meters) for meters in sizes)
        print(f"| {name} | {small_s:.1f} s | {large_s:.1f} s | {large_s / small_s:.1f} |", flush=True)
    print(f"| Fluvius | {seconds(fluvius, args.meters):.1f} s | | |")


if __name__ == "__main__":
    main()
