"""Work on several cores. HiGHS and numpy release the interpreter's lock while they work.

Jobs within jobs share one allowance of threads, since every thread keeps the most memory that it ever used.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_MOST_THREADS = 8
_FEW_JOBS = 2
# cvxpy numbers its objects with one unguarded counter.
CVXPY_LOCK = threading.Lock()

_thread = threading.local()
_counting = threading.Lock()
# Threads that work besides the caller's own.
_extra = 0


def _allowed() -> int:
    if (given := os.environ.get("PEERWATT_THREADS", "")).isdecimal():
        return int(given)
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, _MOST_THREADS)


def _count(change: int, *, if_free: bool = False) -> bool:
    global _extra
    with _counting:
        if if_free and 1 + _extra + change > _allowed():
            return False
        _extra += change
        return True


def stop_if_cancelled() -> None:
    """End this thread's job if no one waits for it any more, as after Ctrl-C."""
    if any(signal.is_set() for signal in getattr(_thread, "signals", ())):
        raise CancelledError


def in_parallel(work: Callable[[_Job], _Result], jobs: Iterable[_Job], most: int = _MOST_THREADS) -> list[_Result]:
    """Run the jobs on threads, and return their results in order or raise the error of the first that fails.

    The outcome does not depend on the number of threads, which the environment variable PEERWATT_THREADS sets.
    """
    waiting = deque(enumerate(jobs))
    results: dict[int, _Result] = {}
    errors: dict[int, Exception] = {}
    helpers: list[threading.Thread] = []
    signals = (*getattr(_thread, "signals", ()), threading.Event())

    def drain(before_each: Callable[[], None]) -> None:
        while not errors and not signals[-1].is_set():
            try:
                number, job = waiting.popleft()
            except IndexError:
                return
            before_each()
            try:
                results[number] = work(job)
            except Exception as error:
                errors[number] = error

    def help_out() -> None:
        _thread.signals = signals
        try:
            drain(lambda: None)
        finally:
            _count(-1)

    def start_helpers() -> None:
        while waiting and len(helpers) < most - 1 and _count(1, if_free=True):
            helpers.append(threading.Thread(target=help_out))
            helpers[-1].start()

    try:
        # A core may have come free since the last job. If `drain` named `start_helpers` itself, these closures would
        # form a cycle, which keeps all that the jobs use in memory.
        drain(start_helpers)
        if helpers:
            _count(-1)
            try:
                for helper in helpers:
                    helper.join()
            finally:
                _count(1)
    finally:
        signals[-1].set()
    try:
        if errors:
            raise errors[min(errors)]
    finally:
        # Their tracebacks lead back here, which would be a cycle too.
        errors.clear()
    return [results[number] for number in range(len(results))]


def in_turn(
    prepare: Callable[[_Job], Callable[[_Result], _Result]], jobs: Sequence[_Job], first: _Result, most: int
) -> _Result:
    """Prepare up to `most` jobs side by side. Finish them in order, each from the result of the one before."""
    results = [Future[_Result]() for _ in range(len(jobs) + 1)]
    results[0].set_result(first)

    def work(number: int) -> None:
        try:
            finish = prepare(jobs[number])
            # Jobs start in order, so none waits for ever.
            while not results[number].done():
                # Unlike `concurrent.futures.wait`, `result` wakes when the future is cancelled.
                with suppress(TimeoutError):
                    results[number].result(timeout=0.2)
                stop_if_cancelled()
            results[number + 1].set_result(finish(results[number].result()))
        finally:
            # If this job failed, that ends the next.
            results[number + 1].cancel()

    in_parallel(work, range(len(jobs)), most)
    return results[-1].result()


def few_at_a_time(work: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> Iterator[tuple[_Job, _Result]]:
    """Yield each job with its result, in order. Use it where the results are too large to keep all at once."""
    for first in range(0, len(jobs), _FEW_JOBS):
        few = jobs[first : first + _FEW_JOBS]
        yield from zip(few, in_parallel(work, few), strict=True)
