"""A live market: its database, its worker, and the round that keeps it going."""

import asyncio
import math
import threading
import time
from collections import Counter
from concurrent.futures import BrokenExecutor, Future
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Self

from peerwatt.errors import InputError
from peerwatt_platform.documents.attached_receipt import AttachedReceipt
from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.clock_watch import TOLERANCE_S, ClockWatch, steady_s
from peerwatt_platform.gateway.errors import Busy, Conflict, TooMany
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.logs import log
from peerwatt_platform.gateway.market.import_community import CommunityFile, Founding, take_in
from peerwatt_platform.gateway.members import access
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.metrics import Metrics
from peerwatt_platform.gateway.models.access import Identity, Invitation, InvitationRequest, Role
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store.database import DATABASE_FILE, Database, get_meta, put_meta
from peerwatt_platform.gateway.store.migrate import migrate
from peerwatt_platform.gateway.worker import DeskMaker, Worker
from peerwatt_platform.labels import message

MAX_WAITING_JOBS, MAX_JOBS_OF_A_MEMBER = 64, 4
_WORKER_DIED = "the worker stopped, and is started again; try again"
# A day may be settled, become final, and be corrected and billed in one round.
_MAX_PASSES = 8
# A long catching-up looks again this often, so that tomorrow is still planned in time.
_PASS_S = 60
_TIME_KEPT_EVERY_S = 300
# The jobs that move the market on, which no one can take back.
_STEP_JOBS = ("due", "due_step", "asked_step")


def open_database(locations: Locations) -> Database:
    """Open and migrate the database of a market that exists."""
    if locations.database is None and not (locations.folder / DATABASE_FILE).exists():
        raise InputError(f"{locations.folder}: there is no market here; if it is on PostgreSQL, give --database")
    database = Database(locations.folder, locations.database)
    try:
        migrate(database)
        with database.read() as connection:
            if get_meta(connection, "constants") is None:
                raise InputError(f"{database.name}: there is no market in this database")
    except BaseException:
        database.close()
        raise
    return database


class Gateway(Context):
    """A running market, as requests see it. Get one from `Gateway.open`, and close it."""

    def __init__(self, database: Database, clock: Clock, watch: ClockWatch, worker: Worker, notes: list[str]) -> None:
        super().__init__(database, clock)
        self.watch, self.worker = watch, worker
        # What the operator should be told about the community file.
        self.notes = notes
        self.metrics = Metrics()
        self.cycle_ok = True
        # The time of the ledger's latest block, as of the last round.
        self.ledger_time_s = 0
        self._kept_time_s = -math.inf
        self.stopping = threading.Event()
        self._waiting_jobs: Counter[str | None] = Counter()
        # Made together, and each kept until its PDFs are made.
        self._receipts: dict[int, AttachedReceipt | None] = {}

    @classmethod
    def open(
        cls,
        community_file: str | PathLike[str] | None,
        folder: str | PathLike[str],
        *,
        clock: Clock = time.time,
        first_day: date | None = None,
        challenge_hours: float | None = None,
        step_minutes: int | None = None,
        database: str | None = None,
        rpc: str | None = None,
        keystore: Path | None = None,
        separate_process: bool = True,
        watch_clock: bool = True,
        make_desk: DeskMaker | None = None,
    ) -> Self:
        """Found a market or take it up again. `first_day`, `challenge_hours` and `step_minutes` count at founding.

        Without a community file, the market that the folder holds goes on as it is. See `Worker` for `make_desk`.
        """
        locations = Locations(Path(folder), database, rpc, keystore)
        file = None if community_file is None else CommunityFile.read(Path(community_file))
        locations.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # A ledger without its database is a mistake, and must not become a second market.
        store = (
            open_database(locations) if locations.has_ledger or file is None else Database(locations.folder, database)
        )
        worker = None
        try:
            migrate(store)
            with store.write() as connection:
                steady = steady_s if clock is time.time else None
                watch = ClockWatch(clock, steady, get_meta(connection, "time_s"), doubts=watch_clock)
                choices = Founding(first_day, step_minutes, challenge_hours)
                notes = [] if file is None else take_in(connection, file, choices, watch())
                put_meta(connection, "time_s", watch())
            worker = Worker(locations, watch, steady is not None, separate_process, make_desk=make_desk)
            worker.opened.result()
        except BaseException:
            if worker is not None:
                worker.close()
            store.close()
            raise
        return cls(store, clock, watch, worker, notes)

    def now_s(self) -> int:
        return math.floor(self.watch())

    @property
    def clock_ok(self) -> bool:
        """Say whether the clock is believed, and the ledger is not dated ahead of it."""
        reading = self.watch.read()
        return not reading.doubted and self.ledger_time_s <= reading.believed_s + TOLERANCE_S

    def confirm_clock(self, time_s: int) -> None:
        """Believe the host's clock. `time_s` is what the operator was shown, so that a further leap is refused."""
        host_s = self.watch.read().host_s
        if abs(host_s - time_s) > 3600:
            raise Conflict(message("request.clock_moved"))
        self.watch.confirm(host_s)
        self._keep_time()

    def _keep_time(self) -> None:
        """Store the time every few minutes, for the next start to compare the clock with."""
        if abs((now_s := self.watch()) - self._kept_time_s) >= _TIME_KEPT_EVERY_S:
            with self.write(beside_others=True) as (connection, _):
                put_meta(connection, "time_s", now_s)
            self._kept_time_s = now_s

    def _submit(self, job: str, *arguments: Any, **options: Any) -> Future[Any]:
        if job in _STEP_JOBS and (reading := self.watch.read()).doubted:
            raise Busy(reading.doubt)
        return self.worker.submit(job, *arguments, **options)

    def close(self) -> None:
        self.stopping.set()
        self.worker.close()
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def identify(self, token: str) -> Identity | None:
        """Return whom a token stands for, or None if it is unknown or revoked."""
        with self.database.look_up() as connection:
            return access.identify(connection, token)

    def invite(self, role: Role, member: str | None = None, *, base_url: str = "") -> Invitation:
        """Make a one-time sign-in link for a role or a member."""
        with self.write() as (connection, master_data):
            return access.invite(
                connection, master_data, InvitationRequest(role=role, member=member), base_url, self.now_s()
            )

    def token(self, role: Role, member: str | None = None) -> str:
        """Make a token for a role or a member, without an invitation."""
        with self.write() as (connection, _):
            return access.new_token(connection, role, member, "", self.now_s()).token

    def run(self, job: str, *arguments: Any, **options: Any) -> Any:
        """Have the worker do one of `cycle.jobs.JOBS`, and wait for it."""
        try:
            return self._submit_and_wait(job, *arguments, **options)
        except BrokenExecutor:
            raise Busy(_WORKER_DIED) from None

    def _submit_and_wait(self, job: str, *arguments: Any, **options: Any) -> Any:
        return self._submit(job, *arguments, **options).result()

    def receipt_for(self, statement: int) -> AttachedReceipt | None:
        """Return the receipt that a statement's PDFs carry. The worker makes a whole bill's at once."""
        if statement not in self._receipts:
            self._receipts = self.run("pdf_receipts", statement)
        return self._receipts.pop(statement)

    async def ask(
        self, job: str, *arguments: Any, member: str | None = None, wait_s: float = 900, **options: Any
    ) -> Any:
        """Await a job for a request, without holding a thread. Members cannot crowd out each other, or the operator."""
        waiting = self._waiting_jobs
        if member is not None and waiting[member] >= MAX_JOBS_OF_A_MEMBER:
            raise TooMany(message("request.wait"))
        if (waiting[None] if member is None else waiting.total()) >= MAX_WAITING_JOBS:
            raise Busy(message("request.overloaded"))
        waiting[member] += 1
        try:
            if job == "check" and (passed := await self._check_aside(arguments, wait_s)):
                return passed
            return await asyncio.wait_for(asyncio.wrap_future(self._submit(job, *arguments, **options)), wait_s)
        except TimeoutError:
            raise Busy(message("request.busy")) from None
        except BrokenExecutor:
            raise Busy(_WORKER_DIED) from None
        finally:
            waiting[member] -= 1

    async def _check_aside(self, arguments: tuple[Any, ...], wait_s: float) -> Any:
        """Have the worker that only reads check a bill. Return None unless it can pass that bill."""
        try:
            return await asyncio.wait_for(asyncio.wrap_future(self.worker.reader.submit("check", *arguments)), wait_s)
        except (BrokenExecutor, Busy):
            return None

    def catch_up(self, *, by_itself: bool = False, hold: bool = False) -> list[StepResult]:
        """Run every step that is due. Each is a job of its own, so that requests get their turn between them.

        What looks wrong is held if the cycle runs `by_itself`, or with `hold`.
        """
        results, stuck = [], set()
        for _ in range(_MAX_PASSES):
            tasks, began = (
                [task for task in self.run("due", by_itself, hold or by_itself) if task not in stuck],
                time.monotonic(),
            )
            for task in tasks:
                if self.stopping.is_set() or (by_itself and time.monotonic() > began + _PASS_S):
                    break
                result = self.run("due_step", *task)
                self.metrics.steps.labels(result.step, result.outcome).inc()
                stuck |= {task} if result.outcome != "done" else set()
                results += [result] if result.outcome != "unchanged" else []
            if not tasks or self.stopping.is_set():
                break
        self.run("refresh_periods")
        self.ledger_time_s = self.run("follow_ledger")
        self._keep_time()
        return results

    def keep_going(self, tick_s: float, stop: threading.Event) -> None:
        """Run the cycle every `tick_s` seconds until `stop` is set. A round that fails is logged."""
        while not stop.is_set() and not self.stopping.is_set():
            try:
                reading = self.watch.read()
                if reading.doubted or not reading.on_probation:
                    self.catch_up(by_itself=True)
                self.cycle_ok = True
                self.metrics.last_round.set_to_current_time()
            except Exception as error:
                self.cycle_ok = False
                if not self.stopping.is_set():
                    log.error(
                        "round failed", extra={"fields": {"error": str(error)}}, exc_info=not isinstance(error, Busy)
                    )
            stop.wait(tick_s)
