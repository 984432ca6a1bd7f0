"""Time replays and a day's instructions, and print Markdown tables.

Each replay is `peerwatt replay --no-ledger` by the hour, with the schedule of perfect foresight, the bills and the
report. `flat` and `time-of-use` are the shipped year of the `homes` example, without the shared battery and all on one
tariff. `demo` is that example's week, and `industrial` the year of `industrial-site`, both as shipped. A year's first
three weeks are history. With a site meter, the allocation is least-cost and the price rule mid-market.

The instructions are for 1,000 homes by the quarter-hour, each with solar and a battery and every fourth with a car,
from 20 days of history. They include the forecasts, and not the plan.
"""

import argparse
import io
import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import tomlkit

from peerwatt.community.build import build_community
from peerwatt.community.load import load_community
from peerwatt.community.parse import parse_spec, read_keys
from peerwatt.operation.day_ahead import Outlook, looking_ahead
from peerwatt.operation.forecasting import forecast, sample_days
from peerwatt.operation.instruct import instruct
from peerwatt.operation.terms_by_readings import idle_plan
from peerwatt.series.table import SeriesTable
from peerwatt.timeline import Timeline
from peerwatt_platform.cli import main
from peerwatt_platform.examples import example_file

WINDOWS = [("00:00", "07:00", 0.2), ("07:00", "16:00", 0.3), ("16:00", "21:00", 0.45), ("21:00", "24:00", 0.3)]
PRICES = {"flat": 0.32, "time-of-use": [dict(zip(("start", "end", "price"), w, strict=True)) for w in WINDOWS]}
CASES = [*PRICES, "demo", "demo-site-meter", "industrial", "industrial-site-meter"]
CAR = {"vehicles": 1, "capacity_kwh": 60, "charger_kw": 11, "arrive": "18:00", "leave": "07:00"}
CAR |= {"arrival_soc": 0.55, "departure_soc": 0.8, "discharge": False}
FIRST_DAY, DAY = "2024-01-22", date(2024, 5, 15)


@contextmanager
def timed(rows: list[str], task: str, target_s: int) -> Iterator[None]:
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    yield
    rows.append(
        f"| {task} | {time.perf_counter() - wall_s:.1f} s | {time.process_time() - cpu_s:.1f} s | {target_s} s |"
    )


def write_case(folder: Path, case: str) -> Path:
    """Write the community file of one of `CASES`."""
    source = example_file("industrial-site" if case.startswith("industrial") else "homes")
    keys = read_keys(source)
    series = [{"file": one} if isinstance(one, str) else one for one in keys["series"]]
    keys["series"] = [one | {"file": str(source.parent / one["file"])} for one in series]
    if case in PRICES:
        keys = {key: value for key, value in keys.items() if key not in ("data", "shared_storage", "co2")}
        keys["series"] = keys["series"][:1]
        keys["tariffs"] = {"home": {"import_price": PRICES[case], "export_price": 0.08}}
        keys["members"] = [member | {"tariff": "home"} for member in keys["members"]]
    if case.endswith("site-meter"):
        keys["market"] |= {"site_meter": True, "allocation": "least-cost", "pricing": "mid-market"}
    (folder / f"{case}.toml").write_text(tomlkit.dumps(keys), encoding="utf-8")
    return folder / f"{case}.toml"


def replay_case(folder: Path, case: str, times: list[str]) -> str:
    """Replay a case, and return its row of savings."""
    file, out = write_case(folder, case), folder / case
    first_day = str(read_keys(file).get("data", {}).get("start", FIRST_DAY))
    with timed(times, f"Replay {case}", 120 if case.startswith("industrial") else 60), redirect_stdout(io.StringIO()):
        if main(["replay", str(file), "--from", first_day, "--out", str(out), "--no-ledger"]):
            raise SystemExit(1)
    costs = json.loads((out / "result.json").read_text())["replay"]
    savings = [costs["alone_cost"] - costs[f"{way}_cost"] for way in ("no_optimiser", "replayed", "perfect_foresight")]
    cells = [f"{saving:,.0f} ({100 * saving / savings[-1]:.0f} %)" for saving in savings]
    return f"| {case} | {costs['alone_cost']:,.0f} | {' | '.join(cells)} |"


def instruct_homes(folder: Path, homes: int, times: list[str]) -> None:
    year, rng = load_community(write_case(folder, "time-of-use")), np.random.default_rng(0)
    sunny = [member for member in year.members if member.spec.generation]
    past = {day: year.timeline.days[day] for day in (DAY - timedelta(days=back) for back in range(2, 22))}
    known = []
    for _ in range(homes):
        sources = rng.choice(len(year.members)), rng.choice(len(sunny))
        both_kw = np.array([year.members[sources[0]].load_kw, sunny[sources[1]].generation_kw])
        known.append(
            {day: both_kw[:, span].repeat(4, axis=1) * rng.uniform(0.6, 1.4, 96) for day, span in past.items()}
        )
    members = [
        {"id": f"{n:05}", "tariff": "home", "load": f"load {n}", "generation": f"sun {n}"}
        | {"battery": {"capacity_kwh": 5 + n % 10, "power_kw": 4}, "ev_fleet": None if n % 4 else CAR}
        for n in range(homes)
    ]
    spec = parse_spec(read_keys(folder / "time-of-use.toml") | {"members": members})
    today, following, both = (
        Timeline.of_days(DAY + timedelta(days=later), days, 15, spec.timezone)
        for later, days in ((0, 1), (1, 1), (0, 2))
    )
    with timed(times, f"A day's instructions for {homes:,} homes", 30):
        columns = {}
        for n, own in enumerate(known):
            columns[f"load {n}"], columns[f"sun {n}"] = looking_ahead(forecast(own, today), DAY, following)
        outlook = Outlook(build_community(spec, SeriesTable(both, columns)), sample_days(known, [None] * homes, today))
        made = instruct(outlook, idle_plan(outlook.community))
        sizes = [len(json.dumps(instruction.to_dict())) for instruction in made.values()]
    times.append(f"\n{len(sizes):,} instructions, of {np.mean(sizes) / 1000:.0f} kB of JSON on average.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=CASES)
    parser.add_argument("--homes", type=int, default=1000)
    args, times = parser.parse_args(), list[str]()
    with tempfile.TemporaryDirectory() as scratch:
        print("| Case | Alone | Saved with no optimiser | As replayed | With foresight |\n|---|---|---|---|---|")
        for case in args.cases:
            print(replay_case(Path(scratch), case, times), flush=True)
        instruct_homes(Path(scratch), args.homes, times)
    print("\n| Task | Wall time | CPU time | Target |\n|---|---|---|---|", *times, sep="\n")
