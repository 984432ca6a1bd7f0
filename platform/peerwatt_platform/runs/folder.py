"""Put a run's files in place, so that a failure spoils no earlier run and no ledger is ever deleted."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from peerwatt.errors import InputError

RESULT = "result.json"
DOCUMENTS = "documents.json"
CONTACTS = "contacts.json"
LEDGER = "ledger"
EARLIER = "earlier"
_TABLES = ("schedule.csv", "trades.csv", "pairs.csv", "statements.csv", DOCUMENTS, CONTACTS, "report.html")
_UNFINISHED = ".unfinished-"


def check_folder(out: Path) -> None:
    """Refuse, before any long work, a place where a run cannot go."""
    for place in (out, *out.parents):
        if place.exists() and not place.is_dir():
            raise InputError(f"{place}: is a file, and the output needs a folder")
    if (out / LEDGER).exists() and not (out / RESULT).is_file():
        raise InputError(f"{out}: holds a ledger that is not a finished run's; choose another output folder")


@contextmanager
def workspace(out: Path, run_id: str) -> Iterator[Path]:
    """Yield the folder to write a run into. It becomes `out` only when the block ends well.

    The same run finds its own folder again, finished or not, so it resumes its ledger instead of posting twice.
    """
    check_folder(out)
    out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"{out}: another run is writing to this folder") from None
    try:
        if (out / LEDGER).exists() and _run_id(out) == run_id:
            yield out
            return
        staged = out / f"{_UNFINISHED}{run_id}"
        staged.mkdir(exist_ok=True)
        yield staged
        _retire_earlier_run(out)
        _move(staged, out, (*_TABLES, RESULT, LEDGER))
        for left in out.glob(f"{_UNFINISHED}*"):
            if not (left / LEDGER).exists():
                shutil.rmtree(left)
    finally:
        lock.release()


def _run_id(out: Path) -> object:
    try:
        return json.loads((out / RESULT).read_bytes())["run_id"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _retire_earlier_run(out: Path) -> None:
    """Move an earlier run with a ledger to earlier/N, since it may have been billed. Delete the tables of any other."""
    if not (out / LEDGER).exists():
        for name in _TABLES:
            (out / name).unlink(missing_ok=True)
        return
    number = 1
    while (out / EARLIER / str(number) / LEDGER).exists():
        number += 1
    kept = out / EARLIER / str(number)
    kept.mkdir(parents=True, exist_ok=True)
    # result.json marks the ledger as a run's, so it stays until the ledger has gone.
    shutil.copy2(out / RESULT, kept / RESULT)
    _move(out, kept, (*_TABLES, LEDGER))


def _move(source: Path, target: Path, names: tuple[str, ...]) -> None:
    for name in names:
        if (source / name).exists():
            (source / name).replace(target / name)
