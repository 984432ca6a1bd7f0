"""Time wear sharing and the outage study on the street of Spiliopoulos et al., and print a Markdown table.

Wear: the zone's whole plan for one day of 18 batteries in steps of a minute, least-wear sharing included.
Outages: what `peerwatt outages` does once the series are read, for 80 homes and 100 outside users in steps of a minute.
It plans 51 days with trading and without, and tries a three-hour fault on both plans at each half-hour of the first 50.
Each is run once, in one process.
"""

import time
from collections.abc import Callable

from resilient_street import street

from peerwatt.schedule.zone.dispatch import zone_plan
from peerwatt.studies.outage_trials import study_outages


def report(task: str, target_s: int, work: Callable[[], object]) -> None:
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    work()
    print(f"| {task} | {time.perf_counter() - wall_s:.1f} s | {time.process_time() - cpu_s:.1f} s | {target_s} s |")


if __name__ == "__main__":
    day, days = street(), street(51)
    print("| Task | Wall time | CPU time | Target |\n|---|---|---|---|")
    report("Least wear for a day of 18 batteries, by the minute", 5, lambda: zone_plan(day, "p2p"))
    report("2,400 outages for 80 homes, by the minute", 60, lambda: study_outages(days, days=50))
