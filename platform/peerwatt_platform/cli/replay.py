"""peerwatt replay"""

import argparse
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from peerwatt.community.load import community_of, load_community
from peerwatt.community.model import Community
from peerwatt.errors import InputError
from peerwatt.operation.forecasting import WINDOW_DAYS
from peerwatt.studies.replay import replay_study
from peerwatt.studies.study import Study
from peerwatt_platform.cli.run import write_and_print
from peerwatt_platform.runs.folder import check_folder
from peerwatt_platform.runs.summary import replay_table
from peerwatt_platform.runs.write import write_run
from peerwatt_platform.terminal import progress


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a day such as 2025-06-30") from None


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the community file")
    add("--from", dest="first_day", type=_day, required=True, metavar="DAY", help="the days before it are history")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the bills, the report and the ledger")
    add("--no-ledger", action="store_true", help="compute the balances without recording them on a chain")


def execute(args: argparse.Namespace) -> int:
    write_and_print(replayed(args.file, args.first_day, args.out), args.out, ledger=not args.no_ledger)
    return 0


def replay_briefly(file: Path, first_day: date, out: Path) -> None:
    """Replay and print only the four costs, to follow a run's summary."""
    study = replayed(file, first_day, out)
    write_run(study, out, ledger=False)
    assert study.replay
    print("\nThe same days without knowing the future, as a live market would play them:\n")
    print(f"{replay_table(study.replay, study.community.spec.currency)}\n\nReport: {out / 'report.html'}")


def replayed(file: Path, first_day: date, out: Path) -> Study:
    """Replay a community file from a day on, and show the progress. The folder `out` is only checked."""
    community = _with_history(file, first_day)
    check_folder(out)
    with progress() as tell:
        return replay_study(community, first_day, progress=tell)


def _with_history(file: Path, first_day: date) -> Community:
    """Load the community. If the replay starts with the file's own `data.start`, add earlier days as history."""
    community = load_community(file)
    data = community.spec.data
    if data.start is not None and community.timeline.local(0).date() == first_day:
        # Three weeks, or as much as the files have.
        for start in (data.start - timedelta(days=WINDOW_DAYS), None):
            with suppress(InputError):
                earlier = data.model_copy(update={"start": start})
                return community_of(community.spec.model_copy(update={"data": earlier}), file)
    return community
