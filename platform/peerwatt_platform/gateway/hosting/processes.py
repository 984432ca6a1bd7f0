"""Worker processes that communities share, since one for each would not fit into memory.

Each community has a thread and a pipe of its own there, so one that hangs or fails holds up no other.
"""

import ctypes
import multiprocessing
import platform
import threading
import traceback
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from peerwatt.errors import InputError
from peerwatt_platform.gateway import logs
from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.clock_watch import steady_s
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.worker import Desk, GatewayClock, WorkerState, settle_in

# A job that takes longer goes on, but no longer keeps the next community's waiting.
TURN_S = 5
_M_ARENA_MAX = -8


def _do_jobs(pipe: Connection, locations: Locations, real_time: bool, reading: bool) -> None:
    logs.community.set(locations.folder.name)
    clock = GatewayClock(real_time)
    state, job = WorkerState(locations, clock, reading), ""
    with pipe, suppress(EOFError):
        pipe.send("ready")
        while job != "close":
            clock.now_s, clock.steady_s, job, arguments, options = pipe.recv()
            try:
                pipe.send((state.work(job, arguments, options), None))
            except Exception as error:
                if not isinstance(error, InputError):
                    error.add_note(traceback.format_exc())
                try:
                    pipe.send((None, error))
                except Exception:
                    pipe.send((None, RuntimeError(traceback.format_exc())))


def _take_desks(door: Connection, with_logs: bool) -> None:
    settle_in()
    if platform.libc_ver()[0] == "glibc":
        # Otherwise what one community's thread has freed is of no use to the next.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    if with_logs:
        logs.log_as_json()
    # Once, and not in many threads at the same time.
    from peerwatt_platform.gateway.cycle import jobs, reading  # noqa: F401

    with suppress(EOFError):
        while True:
            logs.start_thread("peerwatt-worker", _do_jobs, *door.recv())


class SharedProcess:
    """Started when it is first needed, and again if it has died."""

    def __init__(self) -> None:
        self._lock, self._closed = threading.Lock(), False
        # A month's bills are mailed together, and checking them all at once would not fit into memory.
        self.checks = ThreadPoolExecutor(1, "peerwatt-turn")
        self.process: BaseProcess | None = None

    def desk(self, locations: Locations, clock: Clock, real_time: bool, reading: bool) -> Desk:
        """Return a desk in this process, for a community's `Worker`."""
        return _FarDesk(self, clock, (locations, real_time, reading))

    def connect(self, whose: tuple[Locations, bool, bool]) -> Connection:
        """Have a thread started, and return the pipe to it."""
        context = multiprocessing.get_context("spawn")
        with self._lock:
            if self._closed:
                raise EOFError
            if self.process is None or not self.process.is_alive():
                self._door, inside = context.Pipe()
                self.process = context.Process(target=_take_desks, args=(inside, bool(logs.log.handlers)), daemon=True)
                with inside:
                    self.process.start()
            process, (near, far) = self.process, context.Pipe()
            with far:
                self._door.send((far, *whose))
        if near not in wait([near, process.sentinel]):
            raise EOFError
        near.recv()
        return near

    def close(self) -> None:
        """End the process. A step that is under way is taken up again at the next start."""
        with self._lock:
            self._closed = True
            if self.process is not None:
                self.process.kill()
                self.process.join()


class _FarDesk:
    def __init__(self, shared: SharedProcess, clock: Clock, whose: tuple[Locations, bool, bool]) -> None:
        self._shared, self._clock, self._whose = shared, clock, whose
        self._pipe: Connection | None = None

    def _begin(self, pipe: Connection, *job: Any) -> None:
        """Send a job, and wait for its answer for one turn at most."""
        pipe.send((self._clock(), steady_s(), *job))
        pipe.poll(TURN_S)

    def work(self, job: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        try:
            # Between jobs, there is something to read only if the process has died.
            if self._pipe is None or self._pipe.poll():
                if job == "close":
                    return None
                self._pipe = self._shared.connect(self._whose)
            if job == "check":
                self._shared.checks.submit(self._begin, self._pipe, job, arguments, options).result()
            else:
                self._begin(self._pipe, job, arguments, options)
            result, error = self._pipe.recv()
        except (EOFError, OSError):
            self._pipe = None
            logs.log.error("worker died")
            raise BrokenExecutor from None
        if error is not None:
            raise error
        return result
