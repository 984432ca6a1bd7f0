"""Work on several cores. HiGHS releases the interpreter's lock while it solves."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_MOST_THREADS = 8
# cvxpy numbers its objects with one unguarded counter.
CVXPY_LOCK = threading.Lock()


def in_parallel(work: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> list[_Result]:
    """The results in the jobs' order, which therefore do not depend on the number of cores.

    The environment variable PEERWATT_THREADS sets that number.
    """
    jobs = list(jobs)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = os.environ.get("PEERWATT_THREADS", "")
    threads = min(int(allowed) if allowed.isdecimal() else min(cores, _MOST_THREADS), len(jobs))
    if threads < 2:
        return [work(job) for job in jobs]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, jobs))
    finally:
        pool.shutdown(cancel_futures=True)
