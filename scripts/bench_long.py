"""Long runs and large communities: `python scripts/bench_long.py [--only ROW ...] [--against FOLDER]`.

Each row is one whole `peerwatt` process, built from the example data (see bench_schedule_inputs.py).

month, year         50 homes in quarter-hours, a third with batteries, and a shared battery, on spot and flat tariffs.
                    Three designs, no ledger. The month is May 2024, which has prices far below zero.
rolling             That month with `--rolling`.
1000, 10000         That many meters share their surplus in May, on the embedded chain. Then `verify` checks the run.
peak                Four homes with batteries under peak charges, for a day in hours. Its bound is weak, so the distance
                    is from the bound of a plain MILP (bench_long_peak.py), which takes minutes.

The distance is from the proven lower bound: the largest over the designs, as a share of the cost alone.
`--against` times another checkout on the same files, as from `git worktree add FOLDER COMMIT`. It leaves out the year
and the 10,000 meters, for which the first release needs more memory than most machines have.
"""

import argparse
import json
import os
import tempfile
from datetime import date
from pathlib import Path

from bench_long_peak import least_cost
from bench_schedule import Measured, from_bound, measure
from bench_schedule_inputs import write_homes, write_meters, write_peak_day

ROWS = ("month", "rolling", "year", "1000", "10000", "peak")
_OURS_ONLY = ("year", "10000")
_MAY = date(2024, 5, 1)
_SPANS = {"month": (_MAY, 31), "rolling": (_MAY, 31), "year": (date(2024, 1, 1), 366)}


def write_input(folder: Path, row: str) -> Path:
    if row == "peak":
        return write_peak_day(folder)
    if row not in _SPANS:
        return write_meters(folder, int(row), first=_MAY, days=31)
    first, days = _SPANS[row]
    return write_homes(folder, 50, first=first, days=days, battery_share=1 / 3, shared_battery_kwh=100)


def run_row(row: str, file: Path, out: Path, checkout: Path) -> dict[str, Measured]:
    """Each process of a row, by what it does."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(checkout / top) for top in ("optimizer", "platform"))}

    def peerwatt(*arguments: object) -> Measured:
        return measure("-m", "peerwatt_platform", *arguments, environment=environment)

    # Once beforehand, so that no row pays for compiling modules.
    measure("-m", "compileall", "-q", *environment["PYTHONPATH"].split(os.pathsep))
    if row == "peak":
        return {"4 batteries under peak charges, a day": peerwatt("run", file, "--out", out, "--no-ledger")}
    if row == "rolling":
        return {"50 homes, a month day by day": peerwatt("run", file, "--out", out, "--no-ledger", "--rolling")}
    if row in _SPANS:
        return {f"50 homes, a {row}": peerwatt("run", file, "--out", out, "--no-ledger")}
    return {
        f"{int(row):,} meters, a month on chain": peerwatt("run", file, "--out", out),
        f"{int(row):,} meters, verify": peerwatt("verify", out),
    }


def distance(row: str, file: Path, outs: list[Path]) -> list[str]:
    """Of each run's folder."""
    designs = [json.loads((out / "result.json").read_text())["designs"] for out in outs]
    if row == "peak":
        costs = [each["p2p"]["total_cost"] for each in designs]
        bound = least_cost(file, min(costs))
        return [f"≤ {100 * (cost / bound - 1):.3f} %" for cost in costs]
    return [from_bound(each) if row in ("month", "year") else "" for each in designs]


def _cells(run: Measured) -> str:
    return f"{run.wall_s:.1f} s | {run.cpu_s:.1f} s | {run.memory_mb:,.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS, metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="a checkout to time beside this one")
    options = parser.parse_args()
    header = ["Work", "Time", "CPU time", "Peak memory", "Distance"]
    header += ["Its time", "Its CPU time", "Its memory", "Its distance", "Times as fast"] if options.against else []
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in sorted(options.only, key=ROWS.index):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            file = write_input(folder, row)
            ours, theirs = run_row(row, file, folder / "ours", Path(__file__).resolve().parents[1]), {}
            if options.against and row not in _OURS_ONLY:
                theirs = run_row(row, file, folder / "theirs", options.against.resolve())
            distances = distance(row, file, [folder / "ours", *[folder / "theirs"] * bool(theirs)])
            for work, run in ours.items():
                cells = [work, _cells(run), distances[0]]
                if theirs:
                    cells += [_cells(theirs[work]), distances[1], f"{theirs[work].wall_s / run.wall_s:.1f}"]
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
