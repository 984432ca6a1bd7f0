"""Time a planning study, and measure how far yearly sums mislead. Prints Markdown tables.

`sizes` is `peerwatt plan` for twenty flats and a bakery, with six roofs and five batteries.

`error` studies the shipped measured homes twice, under one German roof that gives 60 % of their year's use: from their
meters, and from their yearly sums with the household profile. Each row is the mean error in shared energy over the
groups of that many clean homes, and the last has all homes. For smoothness alone, each home keeps its own mean day of
each month.
"""

import argparse
import io
import tempfile
import time
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np

from peerwatt import Community, load_community, run_study
from peerwatt.studies.planning.sensitivity import roughened
from peerwatt_platform.cli import main
from peerwatt_platform.examples import example_file
from peerwatt_platform.onboarding.from_bills import Answers, YearlyUse, community_text

TARGET_S = 60
# Those that the data's README calls clean. Four of the others use almost nothing for weeks or months.
HOMES = ["01", "08", "09", "10", "11", "13", "16", "17"]
ALL_HOMES = [f"{number:02}" for number in range(1, 18)]


def sizes() -> None:
    uses = [YearlyUse(f"Flat {number}", 1400 + 100 * number) for number in range(1, 21)]
    print("| Best of 30 sizes | Time | CPU time | Target |\n|---|---|---|---|")
    answers = Answers(
        name="Twenty flats and a bakery",
        currency="EUR",
        timezone="Europe/Vienna",
        latitude=47.07,
        longitude=15.44,
        kwp=120,
        yield_kwh_per_kwp=1150,
        cost_per_kwp=1100,
        yearly_cost=500,
        battery_kwh=80,
        cost_per_kwh=500,
        import_price=0.25,
        export_price=0.05,
        price=0.15,
    )
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        file = Path(folder, "community.toml")
        file.write_text(community_text([*uses, YearlyUse("Bakery", 30_000, "bakery")], answers), encoding="utf-8")
        began_s, began_cpu_s = time.perf_counter(), time.process_time()
        assert main(["plan", str(file)]) == 0
    took = f"{time.perf_counter() - began_s:.0f} s | {time.process_time() - began_cpu_s:.0f} s"
    best = printed.getvalue().partition(" is ")[2].partition(".\n")[0]
    print(f"| {best} | {took} | {TARGET_S} s |")


def street(loads: dict[str, object], kwp: float) -> Community:
    roof = {"id": "roof", "tariff": "grid", "generation": {"kwp": kwp, "yield_kwh_per_kwp": 1000}}
    return load_community(
        {
            "name": "Measured homes",
            "currency": "EUR",
            "timezone": "Europe/Berlin",
            "series": [example_file("homes").parent.parent / "data/homes.csv.gz"],
            "site": {"latitude": 49.5, "longitude": 8.5},
            "market": {"allocation": "proportional", "pricing": "fixed", "buy_price": 0.15, "sell_price": 0.15},
            "tariffs": {"grid": {"import_price": 0.25, "export_price": 0.05}},
            "members": [roof, *({"id": home, "tariff": "grid", "load": load} for home, load in loads.items())],
        }
    )


def shared_kwh(community: Community) -> float:
    return float(run_study(community).settlement.cleared.bought_wh.sum()) / 1000


def with_loads(community: Community, loads_kw: dict[str, np.ndarray]) -> Community:
    return replace(community, members=tuple(replace(m, load_kw=loads_kw[m.id]) for m in community.members))


def error() -> None:
    everyone = street({home: f"load_{home}" for home in ALL_HOMES}, 1)
    loads_kw, timeline = {member.id: member.load_kw for member in everyone.members}, everyone.timeline
    months = np.repeat(range(12), [span.stop - span.start for span in timeline.months.values()])
    kind = 24 * months + timeline.minute_of_day // 60
    usual_kw = {home: (np.bincount(kind, kw) / np.bincount(kind))[kind] for home, kw in loads_kw.items()}
    stray = np.mean([np.std(loads_kw[home] - usual_kw[home]) / loads_kw[home].mean() for home in HOMES])
    print(f"An hour strays from its month's mean for that hour by {stray:.2f} of the home's mean load.\n")
    print("| Homes | Error from yearly sums | Its range | From smoothness alone | Left after roughening |")
    print("|---|---|---|---|---|")
    for count, among in (*((count, HOMES) for count in (1, 2, 4, 8)), (len(ALL_HOMES), ALL_HOMES)):
        found = []
        for homes in (among[at : at + count] for at in range(0, len(among), count)):
            yearly_kwh = {home: float(loads_kw[home].sum()) for home in homes}
            summed = street(
                {home: {"yearly_kwh": kwh} for home, kwh in yearly_kwh.items()}, 0.0006 * sum(yearly_kwh.values())
            )
            measured, smooth = shared_kwh(with_loads(summed, loads_kw)), with_loads(summed, usual_kw)
            found.append([shared_kwh(one) / measured - 1 for one in (summed, smooth, roughened(smooth))])
        whole, smoothed, rough = 100 * np.array(found).T
        spread = f"{whole.min():+.0f} to {whole.max():+.0f} %" * (len(found) > 1)
        print(f"| {count} | {whole.mean():+.1f} % | {spread} | {smoothed.mean():+.1f} % | {rough.mean():+.1f} % |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=["sizes", "error"], help="by default both")
    chosen = parser.parse_args().part
    for part in (sizes, error):
        if chosen in (None, part.__name__):
            part()
