"""Run jobs in a worker: the one for the cycle, or the one that only reads. Its own process holds no request up."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

from peerwatt.errors import InputError
from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.clock_watch import steady_s
from peerwatt_platform.gateway.errors import Busy
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.logs import log, log_as_json
from peerwatt_platform.labels import message

if TYPE_CHECKING:
    from peerwatt_platform.gateway.market.live import LiveMarket

_GRACE_S = 10
_NICENESS = 10


class Desk(Protocol):
    """Where a worker's thread has its jobs done."""

    def work(self, job: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Do a job, and return its result."""


# It is given the market's place and clock, whether that clock runs in real time, and whether the desk only reads.
DeskMaker = Callable[[Locations, Clock, bool, bool], Desk]


class WorkerState:
    """What the worker keeps between jobs."""

    def __init__(self, locations: Locations, clock: Clock, reading: bool) -> None:
        self.locations, self.clock, self.reading = locations, clock, reading
        self.market: LiveMarket | None = None

    def work(self, job: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        # The chain and the solver take seconds to import, and only the worker needs them.
        from peerwatt_platform.gateway.cycle import jobs, reading

        side = reading if self.reading else jobs
        if job == "close":
            if self.market is not None:
                self.market.ledger.close()
                self.market.database.close()
            return None
        if self.market is None:
            try:
                self.market = side.open_market(self.locations, self.clock)
            except InputError as error:
                if job == "open":
                    raise InputError(str(error)) from None
                # It names folders or the node's address, which are not for whoever is asking.
                log.error("ledger unavailable", extra={"fields": {"job": job, "error": str(error)}})
                raise Busy(message("request.no_ledger")) from None
        return os.getpid() if job == "open" else side.perform(self.market, job, arguments, options)


class GatewayClock:
    """The gateway's time, as it came with the latest job. The worker never reads the host's clock, which may leap."""

    def __init__(self, running: bool) -> None:
        self.running, self.now_s, self.steady_s = running, 0.0, 0.0

    def __call__(self) -> float:
        return self.now_s + (steady_s() - self.steady_s if self.running else 0)


_state: WorkerState
_clock: GatewayClock


def _start_process(locations: Locations, real_time: bool, reading: bool) -> None:
    global _state, _clock
    _clock = GatewayClock(real_time)
    _state = WorkerState(locations, _clock, reading)
    settle_in(reading)


def settle_in(reading: bool = False) -> None:
    """Make this process a worker: it gives way to requests, and ends with its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(_NICENESS + 5 * reading)
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    """Exit when the parent dies, since an orphan would keep the ledger locked."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work(
    times_s: tuple[float, float], logs: bool, job: str, arguments: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    _clock.now_s, _clock.steady_s = times_s
    if logs and not log.handlers:
        log_as_json()
    return _state.work(job, arguments, options)


class Worker:
    """Does one job at a time, in a process or a thread of its own. With `make_desk`, a thread hands them to that."""

    def __init__(
        self,
        locations: Locations,
        clock: Clock,
        real_time: bool,
        separate_process: bool,
        reading: bool = False,
        make_desk: DeskMaker | None = None,
    ) -> None:
        self._locations, self._clock, self._real_time, self._reading = locations, clock, real_time, reading
        self._make_desk = make_desk
        self.desk: Desk | None = None
        if make_desk is not None:
            self.desk = make_desk(locations, clock, real_time, reading)
        elif not separate_process:
            self.desk = WorkerState(locations, clock, reading)
        self._lock = threading.Lock()
        self._start()

    @cached_property
    def reader(self) -> "Worker":
        """Return the worker that only reads. It is started when it is first needed."""
        return Worker(self._locations, self._clock, self._real_time, self.desk is None, True, self._make_desk)

    def _start(self) -> None:
        self._executor: Executor
        if self.desk is not None:
            self._executor = ThreadPoolExecutor(1, "peerwatt-worker")
        else:
            arguments = self._locations, self._real_time, self._reading
            self._executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_process, arguments)
        # Gives the worker's process id, or raises why the ledger cannot be opened.
        self.opened = self._submit("open", (), {})

    def _submit(self, job: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Future[Any]:
        if self.desk is not None:
            return self._executor.submit(copy_context().run, self.desk.work, job, arguments, options)
        return self._executor.submit(_work, (self._clock(), steady_s()), bool(log.handlers), job, arguments, options)

    def submit(self, job: str, *arguments: Any, **options: Any) -> Future[Any]:
        """Queue a job, and replace the worker if it has died. The job that it died in fails with `BrokenExecutor`."""
        with self._lock:
            try:
                return self._submit(job, arguments, options)
            except BrokenExecutor:
                log.error("worker died")
                self._start()
                return self._submit(job, arguments, options)
            except RuntimeError:
                raise Busy(message("request.stopping")) from None

    def close(self) -> None:
        """Stop the worker. A long step is not waited for: it is taken up again at the next start."""
        if "reader" in vars(self):
            self.reader.close()
        with self._lock, suppress(BrokenExecutor, RuntimeError):
            try:
                self._submit("close", (), {}).result(None if self.desk else _GRACE_S)
            except TimeoutError:
                if self.opened.done() and not self.opened.exception():
                    os.kill(self.opened.result(), signal.SIGTERM)
        self._executor.shutdown(cancel_futures=True)
