"""Time a year's replay and a day's instructions, and print Markdown tables.

The replay is `peerwatt replay --no-ledger` on the twelve homes of the `homes` example, without the shared battery and
all on one tariff, over the shipped year by the hour. Its first three weeks are history. It includes the schedule with
perfect foresight, the bills and the report. The instructions are for 1,000 homes by the quarter-hour, each with solar
and a battery and every fourth with a car, from 20 days of history. They include the forecasts, and not the plan.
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
PRICES = {"flat": 0.32, "time of use": [dict(zip(("start", "end", "price"), w, strict=True)) for w in WINDOWS]}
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


def write_year(folder: Path, tariff: str) -> Path:
    source = example_file("homes")
    keys = {key: value for key, value in read_keys(source).items() if key not in ("data", "shared_storage", "co2")}
    keys["series"] = [str(source.parent / keys["series"][0])]
    keys["tariffs"] = {"home": {"import_price": PRICES[tariff], "export_price": 0.08}}
    keys["members"] = [member | {"tariff": "home"} for member in keys["members"]]
    (folder / "year.toml").write_text(tomlkit.dumps(keys), encoding="utf-8")
    return folder / "year.toml"


def replay_year(folder: Path, tariff: str, times: list[str]) -> str:
    file, out = write_year(folder, tariff), folder / tariff
    with timed(times, f"Replay a year of 12 homes, {tariff}", 60), redirect_stdout(io.StringIO()):
        if main(["replay", str(file), "--from", FIRST_DAY, "--out", str(out), "--no-ledger"]):
            raise SystemExit(1)
    costs = json.loads((out / "result.json").read_text())["replay"]
    savings = [costs["alone_cost"] - costs[f"{way}_cost"] for way in ("no_optimiser", "replayed", "perfect_foresight")]
    cells = [f"{saving:,.0f} ({100 * saving / savings[-1]:.0f} %)" for saving in savings]
    return f"| {tariff} | {costs['alone_cost']:,.0f} | {' | '.join(cells)} |"


def instruct_homes(folder: Path, homes: int, times: list[str]) -> None:
    year, rng = load_community(write_year(folder, "time of use")), np.random.default_rng(0)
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
    spec = parse_spec(read_keys(folder / "year.toml") | {"members": members})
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
    parser.add_argument("--tariffs", nargs="*", choices=PRICES, default=list(PRICES))
    parser.add_argument("--homes", type=int, default=1000)
    args, times = parser.parse_args(), list[str]()
    with tempfile.TemporaryDirectory() as scratch:
        print(
            "| Tariff | Alone (EUR) | Saved with no optimiser | As replayed | With foresight |\n|---|---|---|---|---|"
        )
        for tariff in args.tariffs:
            print(replay_year(Path(scratch), tariff, times), flush=True)
        instruct_homes(Path(scratch), args.homes, times)
    print("\n| Task | Wall time | CPU time | Target |\n|---|---|---|---|", *times, sep="\n")
