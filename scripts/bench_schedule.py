"""How fast communities are scheduled: `python scripts/bench_schedule.py [--only ROW ...] [--repeat N]`.

Each row times whole `peerwatt run --no-ledger` processes, from start-up to the written report, and takes the median
wall time and the highest peak memory. Inputs come from examples/ (see bench_schedule_inputs.py).

industrial   Five buildings, the 8,784 hours of 2024, three designs. Spot prices are floored at zero, so that the model
             is linear and PyPSA solves the very same one (bench_schedule_pypsa.py, run once; needs the `bench` extra).
negative     The same year with its negative prices, where the either/or rules bind.
100, 1000,   Homes over one day of quarter-hours with prices down to −135 €/MWh, two designs.
10000

The distance is the largest over the designs, as a share of the cost alone. Beside PyPSA it is from PyPSA's optimum.
Elsewhere it is from the proven lower bound, so the distance from the optimum is at most that.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from bench_schedule_inputs import write_homes, write_industrial_year

ROWS = ("industrial", "negative", "100", "1000", "10000")


@dataclass(frozen=True)
class Measured:
    wall_s: float
    cpu_s: float
    memory_mb: float
    output: str


def measure(*arguments: object, environment: dict[str, str] | None = None) -> Measured:
    # As installed, Python keeps its compiled modules.
    environment = {name: v for name, v in (environment or os.environ).items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=output, stderr=errors, env=environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if status:
            raise SystemExit(f"{arguments} failed:\n{errors.read()}")
        memory_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Measured(wall_s, usage.ru_utime + usage.ru_stime, memory_mb, output.read())


def median(runs: list[Measured]) -> Measured:
    """With the highest peak memory."""
    wall_s, cpu_s = (statistics.median(getattr(run, name) for run in runs) for name in ("wall_s", "cpu_s"))
    return Measured(wall_s, cpu_s, max(run.memory_mb for run in runs), "")


def run_peerwatt(file: Path, repeat: int) -> tuple[Measured, dict[str, dict[str, float]]]:
    out = file.parent / "out"
    runs = [measure("-m", "peerwatt_platform", "run", file, "--out", out, "--no-ledger") for _ in range(repeat)]
    return median(runs), json.loads((out / "result.json").read_text())["designs"]


def show(work: str, run: Measured, distance: str, remark: str = "") -> None:
    print(
        f"| {work} | {run.wall_s:.1f} s | {run.cpu_s:.1f} s | {run.memory_mb:,.0f} MB | {distance} | {remark} |",
        flush=True,
    )


def from_bound(designs: dict[str, dict[str, float]]) -> str:
    return f"≤ {100 * max(design['gap'] for design in designs.values()) / designs['alone']['total_cost']:.3f} %"


def bench_industrial(folder: Path, repeat: int) -> None:
    file = write_industrial_year(folder, negative_prices=False)
    ours, designs = run_peerwatt(file, repeat)
    theirs = measure(Path(__file__).with_name("bench_schedule_pypsa.py"), file)
    optima = json.loads(theirs.output.splitlines()[-1])
    distance = max(abs(designs[design]["total_cost"] - cost) for design, cost in optima.items()) / optima["alone"]
    show(
        "Industrial year, three designs",
        ours,
        f"{100 * distance:.5f} %",
        f"{theirs.wall_s / ours.wall_s:.1f} × as fast",
    )
    show("The same in PyPSA with HiGHS", theirs, "the optimum")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS, metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--repeat", type=int, default=3, help="runs of each row, but one of the largest (default 3)")
    options = parser.parse_args()
    print("| Work | Time | CPU time | Peak memory | Distance | |\n|---|---|---|---|---|---|")
    hundred_s = None
    for row in sorted(options.only, key=ROWS.index):
        with tempfile.TemporaryDirectory() as scratch:
            if row == "industrial":
                bench_industrial(Path(scratch), options.repeat)
            elif row == "negative":
                run, designs = run_peerwatt(write_industrial_year(Path(scratch), negative_prices=True), options.repeat)
                show("Industrial year with negative prices", run, from_bound(designs))
            else:
                run, designs = run_peerwatt(
                    write_homes(Path(scratch), int(row)), 1 if row == "10000" else options.repeat
                )
                remark = f"{run.wall_s / hundred_s:.1f} × the time of 100" if hundred_s else ""
                show(f"{int(row):,} homes, one day", run, from_bound(designs), remark)
                hundred_s = run.wall_s if row == "100" else hundred_s


if __name__ == "__main__":
    main()
