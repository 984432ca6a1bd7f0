"""Solve scenarios on this machine's cores. A worker imports this first, so it must not load numpy."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import TYPE_CHECKING, Any, NamedTuple

from peerwatt.errors import InputError

if TYPE_CHECKING:
    from peerwatt.community.model import Community

_ONE_CORE = dict.fromkeys(["PEERWATT_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Outcome(NamedTuple):
    """What result.json would hold without a ledger, or why there is nothing."""

    result: dict[str, Any] | None = None
    error: str = ""


Tasks = Iterable[tuple[str, "Community"]]
# Each task's key with its outcome, as they finish. Closing it stops the work.
Outcomes = Generator[tuple[str, Outcome], None, None]
Solver = Callable[["Community"], Outcome]


def solve(community: "Community") -> Outcome:
    """Run one scenario on one core. An error becomes the outcome, so that the sweep goes on."""
    os.environ.update(_ONE_CORE)
    from peerwatt.studies.study import run_study

    try:
        return Outcome(run_study(community).result())
    except InputError as error:
        return Outcome(error=str(error).removeprefix(f"{community.source}: "))
    except Exception as error:
        return Outcome(error=f"{type(error).__name__}: {error}")


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve(pipe: Connection, solver: Solver) -> None:
    # Ctrl-C reaches the whole process group, and the parent deals with it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(_ONE_CORE)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(solver(pipe.recv()))


class _Worker:
    """A process with one scenario at a time. In a shared pool, one crash would fail every scenario under way."""

    def __init__(self, solver: Solver) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, solver), daemon=True)
        self.process.start()
        far_end.close()
        self.key = ""

    def give(self, key: str, community: "Community") -> None:
        self.key = key
        # If the process has died, `outcome` says so.
        with suppress(OSError):
            self.pipe.send(community)

    def outcome(self) -> Outcome:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
            return Outcome(error=f"its process died with code {self.process.exitcode}, perhaps for lack of memory")

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def on_processes(tasks: Tasks, jobs: int, solver: Solver = solve) -> Outcomes:
    """Solve at most `jobs` scenarios at once, and yield each outcome as it finishes.

    The next scenario is prepared while the others run.
    """
    workers: list[_Worker] = []
    busy: dict[Any, _Worker] = {}

    def finished() -> tuple[str, Outcome]:
        worker = busy.pop(wait(list(busy))[0])
        outcome = worker.outcome()
        if not worker.process.is_alive():
            workers.remove(worker)
            worker.stop()
        return worker.key, outcome

    try:
        for key, community in tasks:
            if len(busy) == jobs:
                yield finished()
            if len(busy) == len(workers):
                workers.append(_Worker(solver))
            worker = next(worker for worker in workers if worker.pipe not in busy)
            worker.give(key, community)
            busy[worker.pipe] = worker
        while busy:
            yield finished()
    finally:
        for worker in workers:
            worker.stop()
