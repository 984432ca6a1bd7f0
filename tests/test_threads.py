"""Jobs on several threads."""

import gc
import threading
import time
import weakref
from contextlib import suppress

import pytest

from peerwatt.threads import in_turn


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setenv("PEERWATT_THREADS", "3")


@pytest.mark.parametrize("jobs", [[1, 2, 4], [1, 0, 4]])
def test_what_the_jobs_used_is_freed_without_the_garbage_collector(jobs):
    def prepare(job):
        return lambda total: total + 1 / job

    used = weakref.ref(prepare)
    gc.disable()
    try:
        with suppress(ZeroDivisionError):
            in_turn(prepare, jobs, 0, most=3)
        del prepare
        assert used() is None
    finally:
        gc.enable()


def test_jobs_finish_in_order_although_they_are_prepared_together():
    together = threading.Barrier(3, timeout=30)

    def prepare(letter):
        together.wait()
        time.sleep(0.05 if letter == "a" else 0)
        return lambda word: word + letter

    assert in_turn(prepare, "abc", ">", most=3) == ">abc"


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_a_failure_ends_the_waiting_jobs_and_is_raised_once(error):
    together, finished, before = threading.Barrier(3, timeout=30), [], set(threading.enumerate())

    def prepare(letter):
        together.wait()
        if letter == "a":
            raise error
        return finished.append

    with pytest.raises(error):
        in_turn(prepare, "abc", ">", most=3)
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert not finished
