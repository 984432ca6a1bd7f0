"""Long runs and large communities: `python scripts/bench_long.py [--only ROW ...] [--against DIR]`.

Each row is one whole `peerwatt` process, built from the example data (see bench_schedule_inputs.py).

month, year         50 homes in quarter-hours, a third with batteries, and a shared battery, on spot and flat tariffs.
                    Three designs, no ledger. The month is May 2024, which has prices far below zero.
rolling             That month with `--rolling`.
assets              That month with cars, heat pumps and hybrid inverters as well.
charges, tiers      That month under peak charges, or with tiers in place of the flat price.
charged-year        The year under those peak charges.
1000, 10000         That many meters share their surplus in May, on the embedded chain. Then `verify` checks the run.
peak                Four homes with batteries under peak charges, for a day in hours. Its bound is weak, so the distance
                    is from the bound of a plain MILP (bench_long_peak.py), which takes minutes.

The distance is from the proven lower bound: the largest over the designs, as a share of the cost alone.
`--against` times another checkout in turn with this one, as from `git worktree add DIR COMMIT`. Times are medians of
`--repeat` runs. The years and the 10,000 meters run once, and not in the other checkout.
"""

import argparse
import json
import os
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from pathlib import Path

from bench_long_peak import least_cost
from bench_schedule import Measured, from_bound, measure, median
from bench_schedule_inputs import add_assets, add_peak_charges, add_tiers, write_homes, write_meters, write_peak_day

ROWS = ("month", "rolling", "assets", "charges", "tiers", "year", "charged-year", "1000", "10000", "peak")
_LARGEST = ("year", "charged-year", "10000")
_MAY = date(2024, 5, 1)
_SPANS = {"month": (_MAY, 31), "rolling": (_MAY, 31), "year": (date(2024, 1, 1), 366)}
_VARIANTS = {
    "assets": ("month", add_assets, "with cars and heat pumps"),
    "charges": ("month", add_peak_charges, "under peak charges"),
    "tiers": ("month", add_tiers, "under tiers"),
    "charged-year": ("year", add_peak_charges, "under peak charges"),
}


def write_input(folder: Path, row: str) -> Path:
    if row == "peak":
        return write_peak_day(folder)
    if row in _VARIANTS:
        plain, vary, _ = _VARIANTS[row]
        vary(file := write_input(folder, plain))
        return file
    if row not in _SPANS:
        return write_meters(folder, int(row), first=_MAY, days=31)
    first, days = _SPANS[row]
    return write_homes(folder, 50, first=first, days=days, battery_share=1 / 3, shared_battery_kwh=100)


def run_row(row: str, file: Path, out: Path, checkout: Path) -> dict[str, Measured]:
    """Each process of a row, by what it does."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(checkout / top) for top in ("optimizer", "platform"))}

    def peerwatt(*arguments: object) -> Measured:
        return measure("-m", "peerwatt_platform", *arguments, environment=environment)

    shutil.rmtree(out, ignore_errors=True)
    # Beforehand, so that no row pays for compiling modules.
    measure("-m", "compileall", "-q", *environment["PYTHONPATH"].split(os.pathsep))
    if row == "peak":
        return {"4 batteries under peak charges, a day": peerwatt("run", file, "--out", out, "--no-ledger")}
    if row == "rolling":
        return {"50 homes, a month day by day": peerwatt("run", file, "--out", out, "--no-ledger", "--rolling")}
    if row in _SPANS or row in _VARIANTS:
        work = f"{_VARIANTS[row][0]} {_VARIANTS[row][2]}" if row in _VARIANTS else row
        return {f"50 homes, a {work}": peerwatt("run", file, "--out", out, "--no-ledger")}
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
    return [from_bound(each) if row in ("month", "year", *_VARIANTS) else "" for each in designs]


def _cells(run: Measured) -> str:
    return f"{run.wall_s:.1f} s | {run.cpu_s:.1f} s | {run.memory_mb:,.0f} MB"


def show_row(row: str, folder: Path, checkouts: dict[Path, Path], repeat: int) -> None:
    """`checkouts` are by the folder of their run."""
    # Elsewhere, since a process's peak memory counts that of the one that started it.
    with ProcessPoolExecutor(1) as other:
        file = other.submit(write_input, folder, row).result()
    turns = [[run_row(row, file, *entry) for entry in checkouts.items()] for _ in range(repeat)]
    distances = distance(row, file, list(checkouts))
    for work in turns[0][0]:
        runs = [median([run[work] for run in side]) for side in zip(*turns, strict=True)]
        cells = [f"{_cells(run)} | {far}" for run, far in zip(runs, distances, strict=True)]
        cells += [f"{other.wall_s / runs[0].wall_s:.1f}" for other in runs[1:]]
        print(f"| {' | '.join([work, *cells])} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS, metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--against", type=Path, metavar="DIR", help="a checkout to time beside this one")
    parser.add_argument("--repeat", type=int, default=3, help="runs of each row (default 3)")
    options = parser.parse_args()
    header = ["Work", "Time", "CPU time", "Peak memory", "Distance"]
    header += ["Its time", "Its CPU time", "Its memory", "Its distance", "Times as fast"] if options.against else []
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in sorted(options.only, key=ROWS.index):
        with tempfile.TemporaryDirectory() as scratch:
            checkouts = {Path(scratch, "ours"): Path(__file__).resolve().parents[1]}
            if options.against and row not in _LARGEST:
                checkouts[Path(scratch, "theirs")] = options.against.resolve()
            show_row(row, Path(scratch), checkouts, 1 if row in _LARGEST else options.repeat)


if __name__ == "__main__":
    main()
