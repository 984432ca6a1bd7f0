"""Look for slow cases among seeded communities: `python scripts/bench_communities.py FILE [--count N] [--exact]`.

Each community mixes tariffs, assets, limits and rules over a month (see bench_communities_inputs.py). It is loaded,
scheduled, settled and written as by `peerwatt run --no-ledger`, on one thread, and measured in CPU time. The start-up
of a process, which is measured once, is added.

A line of JSON for each run is appended to FILE. Runs that are already there are skipped, so the script can be stopped
and started again. `--exact` runs the exact method instead, and gives each community up after `--cpu-limit` seconds.
The summary covers all that FILE holds. The distance is the largest over the designs, as a share of the exact cost.
"""

import argparse
import json
import multiprocessing
import os
import resource
import statistics
import tempfile
import time
from importlib import import_module
from pathlib import Path
from typing import Any

from bench_communities_inputs import SIZES, size_of, write_community
from bench_schedule import measure

from peerwatt import load_community, run_study
from peerwatt_platform import write_run

Run = dict[str, Any]
_NEAR_SHARE = 0.003


def run_one(file: Path, method: str, cpu_limit_s: int, answer: Any) -> None:
    """Send the CPU time and the designs of one run. The system ends this process at the limit."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (cpu_limit_s, cpu_limit_s))
    result = write_run(run_study(load_community(file), method=method), file.parent / "out", ledger=False)
    answer.send({"cpu_s": time.process_time(), "designs": result["designs"]})


def measured(seed: int, method: str, cpu_limit_s: int) -> Run:
    """Run one community in a fork of this process. A run that reached the limit has no designs."""
    with tempfile.TemporaryDirectory() as scratch:
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        file = write_community(Path(scratch), seed)
        process = context.Process(target=run_one, args=(file, method, cpu_limit_s, theirs))
        process.start()
        process.join()
    if (process.exitcode or 0) > 0:
        raise SystemExit(f"community {seed} failed")
    return {"seed": seed, "method": method} | (ours.recv() if ours.poll() else {"cpu_s": cpu_limit_s, "designs": {}})


def _spread(values: list[float], form: str) -> str:
    ordered = sorted(values)
    picked = statistics.median(ordered), ordered[int(0.9 * (len(ordered) - 1))], ordered[-1]
    return " | ".join(form.format(value) for value in picked)


def summarise(runs: list[Run], start_up_s: float) -> None:
    """Print the spread of times for each size, of the gaps, and of the distances from the exact method."""
    auto = {run["seed"]: run for run in runs if run["method"] == "auto"}
    print(f"Start-up: {start_up_s:.1f} s. Unfinished: {[seed for seed, run in auto.items() if not run['designs']]}")
    print("| Size | Communities | Median | Nine in ten | Slowest | Times the median | Seed |")
    for size in sorted(set(SIZES)):
        if times_s := {seed: start_up_s + run["cpu_s"] for seed, run in auto.items() if size_of(seed) == size}:
            slowest, all_s = max(times_s, key=times_s.__getitem__), list(times_s.values())
            ratio = times_s[slowest] / statistics.median(all_s)
            cells = f"{len(all_s)} | {_spread(all_s, '{:.1f} s')} | {ratio:.1f} | {slowest}"
            print(f"| {size[0]} homes, {size[1]} min | {cells} |")
    finished = [run["designs"] for run in auto.values() if run["designs"]]
    gaps = [max(each["gap"] for each in designs.values()) / abs(designs["alone"]["total_cost"]) for designs in finished]
    print(f"| Gap, of the cost alone | {len(gaps)} | {_spread(gaps, '{:.3%}')} |")
    near = sum(all(each["gap"] <= _NEAR_SHARE * abs(each["total_cost"]) for each in d.values()) for d in finished)
    print(f"| Proven within {_NEAR_SHARE:.1%} of the optimum | {near} |")
    exact = [run for run in runs if run["method"] == "exact" and auto.get(run["seed"], {}).get("designs")]
    distances = [
        max(
            (auto[run["seed"]]["designs"][name]["total_cost"] - best["total_cost"]) / abs(best["total_cost"])
            for name, best in run["designs"].items()
        )
        for run in exact
        if run["designs"]
    ]
    if distances:
        print(f"| Above the exact method | {len(distances)} of {len(exact)} | {_spread(distances, '{:.3%}')} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path, metavar="FILE", help="the results so far")
    parser.add_argument("--count", type=int, default=200, help="how many communities (default 200)")
    parser.add_argument("--exact", action="store_true", help="run the exact method")
    parser.add_argument("--cpu-limit", type=int, default=60, metavar="SECONDS", help="for each community (default 60)")
    options = parser.parse_args()
    os.environ["PEERWATT_THREADS"] = "1"
    modules = ["peerwatt_platform.cli.run", "peerwatt.schedule.methods.choose"]
    for module in modules:
        import_module(module)
    options.file.touch()
    runs = [json.loads(line) for line in options.file.read_text().splitlines()]
    method = "exact" if options.exact else "auto"
    for seed in sorted(set(range(options.count)) - {run["seed"] for run in runs if run["method"] == method}):
        runs.append(measured(seed, method, options.cpu_limit))
        with options.file.open("a") as file:
            print(json.dumps(runs[-1]), file=file)
    summarise(runs, measure("-c", f"import {', '.join(modules)}").cpu_s)


if __name__ == "__main__":
    main()
