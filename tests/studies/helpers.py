"""A two-member community to sweep, and stand-ins for the solver that a worker process can import."""

import csv
import os

from peerwatt.studies.sweep.workers import Outcome
from peerwatt_platform.cli import main
from tests.helpers import write_community

MEMBERS = [{"id": "roof", "generation": "sun"}, {"id": "shop", "load": "use"}]
COLUMNS = {"sun": [4, 0], "use": [2, 2]}


def write_sweep(folder, text, members=MEMBERS, columns=COLUMNS, **keys):
    write_community(folder, members, columns, **keys)
    (folder / "sweep.toml").write_text(f'community = "community.toml"\n{text}', encoding="utf-8")
    return folder / "sweep.toml"


def sweep(file, out, *options):
    """The exit code, and the table's rows if there is one."""
    code = main(["sweep", str(file), "--out", str(out), *options])
    if not (out / "sweep.csv").exists():
        return code, None
    with (out / "sweep.csv").open(encoding="utf-8", newline="") as table:
        return code, list(csv.DictReader(table))


def echo_or_crash(task):
    if task == "crash":
        os._exit(9)
    return Outcome({"task": task, "process": os.getpid(), "threads": os.environ.get("PEERWATT_THREADS")})
