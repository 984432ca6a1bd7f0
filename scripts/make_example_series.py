"""Make the series files that lie beside the examples, from those in examples/data.

    python scripts/make_example_series.py

Run it again when the scheduler chooses other hours among equally cheap ones: the microgrids' meters follow its plan.
"""

import csv
import gzip
from datetime import date
from pathlib import Path

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.load import community_of
from peerwatt.community.parse import parse_spec, read_keys
from peerwatt.schedule import schedule
from peerwatt.timeline import Timeline

EXAMPLES = Path(__file__).parent.parent / "examples"
YEAR = Timeline.of_days(date(2024, 1, 1), 366, 60, "Europe/Berlin")
WEEK_HOURS = 168


def read(name: str) -> dict[str, Floats]:
    with gzip.open(EXAMPLES / "data" / name, "rt", encoding="utf-8") as file:
        return {name: np.array(cells, dtype=float) for name, *cells in list(zip(*csv.reader(file), strict=True))[1:]}


def write(name: str, timeline: Timeline, columns: dict[str, Floats], decimals: int) -> None:
    cells = [[f"{value + 0:g}" for value in values.round(decimals)] for values in columns.values()]
    rows = [["time", *columns], *zip(timeline.labels, *cells, strict=True)]
    text = "".join(",".join(row) + "\n" for row in rows).encode()
    (EXAMPLES / name).write_bytes(gzip.compress(text, mtime=0) if name.endswith(".gz") else text)


def summing_to(kwh: float, profile: Floats) -> Floats:
    return profile * kwh / profile.sum()


def industrial_site(profiles: dict[str, Floats]) -> None:
    """Sæther et al., Table 2 and section 4.2. Each building takes the business profile nearest its full-load hours."""
    full_load_hours = {name: kw.sum() / kw.max() for name, kw in profiles.items() if name.startswith("G")}
    columns = {}
    for building, kwh, peak_kw in (
        ("materials", 1_170_000, 345),
        ("workshop", 250_000, 157),
        ("food_plant", 1_400_000, 261),
        ("cold_store", 360_000, 115),
        ("sawmill", 2_800_000, 789),
    ):
        distances = {name: abs(hours - kwh / peak_kw) for name, hours in full_load_hours.items()}
        columns[f"load_{building}"] = summing_to(kwh, profiles[min(distances, key=distances.__getitem__)])
    columns |= {"pv_small": summing_to(118_300, profiles["PV1"]), "pv_large": summing_to(266_100, profiles["PV1"])}
    running = np.ones(YEAR.count)
    running[YEAR.days[date(2024, 7, 8)].start : YEAR.days[date(2024, 7, 29)].start] = 0
    columns |= {"chp_materials": 45 * running, "chp_food_plant": 60 * running, "chp_sawmill": 110 * running}
    write("industrial-site/series.csv.gz", YEAR, columns, 1)


def microgrids(profiles: dict[str, Floats]) -> None:
    """A forecast lies halfway between what happened and the month's average for that hour and kind of day."""
    june, timeline = YEAR.months[date(2024, 6, 1)], Timeline.of_days(date(2024, 6, 1), 30, 60, "Asia/Seoul")
    real = {
        "load_2": summing_to(330_000, profiles["G0-M"][june]),
        "load_3": summing_to(100_000, profiles["G3-A"][june]),
        "pv_1": 20 * profiles["PV1"][june],
        "pv_2": 30 * profiles["PV3"][june],
        "pv_3": 100 * profiles["PV5"][june],
    }
    kind = timeline.minute_of_day // 60 + 24 * (timeline.weekday > 4)
    forecast = {
        name: ((kw + (np.bincount(kind, kw) / np.bincount(kind))[kind]) / 2).round(1) for name, kw in real.items()
    }
    write("microgrids/forecasts.csv", timeline, forecast, 1)

    file = EXAMPLES / "microgrids" / "community.toml"
    keys = read_keys(file) | {"series": ["forecasts.csv"]}
    for member in keys["members"]:
        del member["metered"]
    planned_kw = schedule(community_of(parse_spec(keys), file), "p2p").net_kw
    error = {name: real[name] - forecast[name] for name in real}
    meters = {f"meter_{n}": planned_kw[n - 1] + error.get(f"load_{n}", 0) - error[f"pv_{n}"] for n in (1, 2, 3)}
    write("microgrids/meters.csv", timeline, meters, 1)


def village(homes: dict[str, Floats]) -> None:
    """Thirteen complete homes, each used again a week and two weeks later, scaled from Californian to Austrian size."""
    may = YEAR.months[date(2024, 5, 1)]
    loads = [homes[f"load_{n:02}"] for n in (1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 13, 16, 17)]
    factor = 4_000 / np.mean([kw.sum() for kw in loads])
    ids = [*(f"c{n:02}" for n in range(1, 23)), *(f"p{n}" for n in range(1, 6))]
    columns = {
        f"load_{name}": factor * np.roll(loads[at % len(loads)], -WEEK_HOURS * (at // len(loads)))[may]
        for at, name in enumerate(ids)
    }
    write("village/loads.csv.gz", YEAR.cut(may), columns, 2)


def tunis(homes: dict[str, Floats]) -> None:
    """A fifth of the 10 kW of solar, and two loads twelve hours late for the eighth scenario."""
    columns = {"pv": 2 * homes["pv_01"] / homes["pv_01"].max()}
    columns |= {f"load_{n}_shifted": np.roll(homes[f"load_{n}"], 12) for n in (10, 11)}
    write("tunis/series.csv.gz", YEAR, columns, 2)


if __name__ == "__main__":
    commercial, residential = read("commercial.csv.gz"), read("homes.csv.gz")
    industrial_site(commercial)
    microgrids(commercial)
    village(residential)
    tunis(residential)
