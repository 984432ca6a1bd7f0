"""Time a sweep on one process and on two, and print a Markdown table.

The sweep is the Tunis example, a year in hours, at eight sizes of its shared battery. Each scenario is solved on one
core. The time is that of the whole `peerwatt sweep` command into an empty folder: start-up, reading, solving and the
chart page. Each is run once, and the two tables must be the same.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from peerwatt_platform.examples import example_file

SIZES = "shared_storage.capacity_kwh=2,3,4,5,6,7,8,9"
TARGET = 1.6


def timed(jobs: int) -> tuple[float, bytes]:
    with tempfile.TemporaryDirectory() as out:
        words = ["sweep", str(example_file("tunis")), "--vary", SIZES, "--out", out, "--jobs", str(jobs)]
        began_s = time.perf_counter()
        subprocess.run([sys.executable, "-m", "peerwatt_platform", *words], check=True, capture_output=True)
        return time.perf_counter() - began_s, (Path(out) / "sweep.csv").read_bytes()


if __name__ == "__main__":
    (one_s, one_table), (two_s, two_table) = timed(1), timed(2)
    if one_table != two_table:
        raise SystemExit("the two tables differ")
    print("| Task | One process | Two processes | Speed-up | Target |\n|---|---|---|---|---|")
    print(f"| Sweep of eight years of 5 members | {one_s:.1f} s | {two_s:.1f} s | {one_s / two_s:.2f} | {TARGET} |")
