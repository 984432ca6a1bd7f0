"""Work on several cores. HiGHS releases the interpreter's lock while it solves."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_MOST_THREADS = 8
# cvxpy numbers its objects with one unguarded counter.
CVXPY_LOCK = threading.Lock()


_thread = threading.local()


def stop_if_cancelled() -> None:
    """End this thread's job if no one waits for it any more, as after an error elsewhere or Ctrl-C."""
    if any(signal.is_set() for signal in getattr(_thread, "signals", ())):
        raise CancelledError


def in_parallel(work: Callable[[_Job], _Result], jobs: Iterable[_Job], most: int = _MOST_THREADS) -> list[_Result]:
    """The results in the jobs' order, which therefore do not depend on the number of cores.

    The environment variable PEERWATT_THREADS sets that number.
    """
    jobs = list(jobs)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = os.environ.get("PEERWATT_THREADS", "")
    threads = min(int(allowed) if allowed.isdecimal() else cores, most, len(jobs))
    if threads < 2:
        return [work(job) for job in jobs]
    done = threading.Event()
    signals = (*getattr(_thread, "signals", ()), done)
    pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(_thread, "signals", signals))
    try:
        return list(pool.map(work, jobs))
    finally:
        done.set()
        pool.shutdown(cancel_futures=True)
