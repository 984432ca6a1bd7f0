"""One hosted community. It has an event loop and a pool of threads of its own, so it can only hold up itself."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Receive, Scope, Send

from peerwatt.errors import InputError
from peerwatt_platform.disk import has_room
from peerwatt_platform.gateway import logs
from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.errors import Busy
from peerwatt_platform.gateway.first_start.founding import is_founded
from peerwatt_platform.gateway.hosting.folders import HostFolder
from peerwatt_platform.gateway.hosting.hosted_gateway import HostedGateway
from peerwatt_platform.gateway.hosting.providers import Credential
from peerwatt_platform.gateway.hosting.summary import Listed, State, Summary, summarise
from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.http.first_start import FirstStart, create_guide
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.market.import_community import Founding
from peerwatt_platform.gateway.models.access import NewToken
from peerwatt_platform.gateway.worker import DeskMaker
from peerwatt_platform.labels import message

RETRY_S = 60
SUMMARY_KEPT_S = 60
_LAST_ANSWERS_S = 10
T = TypeVar("T")


@dataclass(frozen=True)
class Hosting:
    """What the communities of one server have in common."""

    folder: HostFolder
    # Where the server is reached. Without `public`, links that a request asks for begin with that request's address.
    url: str
    public: bool
    clock: Clock
    tick_s: float | None
    turns: Executor
    # The hosts and ports that operators may name for SMTP and IMAP.
    mail_servers: Collection[tuple[str, int]]


def _on(loop: asyncio.AbstractEventLoop, work: Callable[..., Awaitable[T]], *arguments: Any) -> "Future[T]":
    async def call() -> T:
        return await work(*arguments)

    return asyncio.run_coroutine_threadsafe(call(), loop)


class HostedCommunity:
    """Opens its market in a thread, tries again while that fails, and serves it until `stop`."""

    def __init__(self, name: str, hosting: Hosting, make_desk: DeskMaker | None) -> None:
        self.name, self.prefix, self.make_desk, self._hosting = name, f"/c/{name}", make_desk, hosting
        self.gateway: HostedGateway | None = None
        self._state: State = "starting"
        self._app: ASGIApp | None = None
        self._guide: FirstStart | None = None
        self._summary: Summary | None = None
        self._counting: Future[None] | None = None
        self._counted_s, self._uncounted = -math.inf, False
        self._loop, self._stopping, self._founded = asyncio.new_event_loop(), asyncio.Event(), asyncio.Event()
        self._requests: set[asyncio.Task[Any]] = set()
        self.thread = logs.start_thread(f"peerwatt-{name}", self._live)

    def stop(self) -> None:
        """Have the community closed. Its `thread` ends once it is."""
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._loop.call_soon_threadsafe(self._founded.set)

    def _live(self) -> None:
        logs.community.set(self.name)
        with self._hosting.folder.lock(self.name, "open"), asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._keep_open())

    async def _keep_open(self) -> None:
        while not self._stopping.is_set():
            try:
                locations = self._hosting.folder.locations(self.name)
                await (self._serve_market if is_founded(locations) else self._serve_guide)(locations)
            except Exception as error:
                self._state, fields = "broken", {"error": str(error)}
                logs.log.error("cannot open", extra={"fields": fields}, exc_info=not isinstance(error, InputError))
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), RETRY_S)

    async def _serve_guide(self, locations: Locations) -> None:
        self._founded.clear()
        self._guide = guide = FirstStart(locations, Founding())
        self._app, self._state = create_guide(guide, self._founded.set), "new"
        await self._founded.wait()
        guide.planner.stop()
        # The guide answers its page until the gateway takes over.
        self._state, self._guide = "starting", None

    async def _serve_market(self, locations: Locations) -> None:
        hosting, url = self._hosting, self._hosting.url + self.prefix
        with HostedGateway.open(
            None, locations.folder, clock=hosting.clock, separate_process=False, make_desk=self.make_desk
        ) as gateway:
            gateway.join(hosting.folder.providers, hosting.turns, hosting.mail_servers, url)
            app = create_app(gateway, tick_s=hosting.tick_s, public_url=url if hosting.public else None)
            app.servers = [{"url": self.prefix}]
            async with app.router.lifespan_context(app):
                self.gateway, self._app, self._state = gateway, app, "running"
                await self._stopping.wait()
                self.gateway, self._app, self._state = None, None, "starting"
                if self._requests:
                    await asyncio.wait(self._requests, timeout=_LAST_ANSWERS_S)

    def _within(self, work: Callable[..., Awaitable[T]], *arguments: Any) -> "Future[T]":
        """Do something on the community's own loop, which it does not close before."""

        async def named() -> T:
            logs.community.set(self.name)
            task = asyncio.current_task()
            assert task is not None
            self._requests.add(task)
            task.add_done_callback(self._requests.discard)
            return await work(*arguments)

        return _on(self._loop, named)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer a request as a gateway at the root of its own server would."""
        if (app := self._app) is None or self._state == "broken" or not self.thread.is_alive():
            raise Busy(message("provider.closed"))
        server, cut = asyncio.get_running_loop(), len(self.prefix)
        inner = {"path": scope["path"][cut:], "raw_path": scope["raw_path"][cut:], "app_root_path": self.prefix}
        own: Scope = {**scope, **inner, "state": {}}
        try:
            await asyncio.wrap_future(
                self._within(
                    app,
                    own,
                    lambda: asyncio.wrap_future(_on(server, receive)),
                    lambda event: asyncio.wrap_future(_on(server, send, event)),
                )
            )
        finally:
            # The operator may have done what waited, so the summary is out of date.
            if scope["method"] != "GET" and getattr(own["state"].get("caller"), "role", None) == "operator":
                self._counted_s = -math.inf

    async def entry(self, person: Credential, own_token: str) -> NewToken | str:
        """Return a token for one of the provider's people. Before founding, return a new code for the guide."""

        async def enter() -> NewToken | str:
            if self._guide is not None and not self._guide.founded:
                self._guide.renew()
                return self._guide.code
            if self.gateway is None:
                raise Busy(message("provider.closed"))
            return await run_in_threadpool(self.gateway.admit, person, own_token)

        if self._state not in ("new", "running"):
            raise Busy(message("provider.closed"))
        return await asyncio.wrap_future(self._within(enter))

    def count(self) -> "Future[None] | None":
        """Have the summary worked out if it is old, and return that work while it is under way."""
        if self._counting is not None and not self._counting.done():
            return self._counting
        if (gateway := self.gateway) is None or time.monotonic() < self._counted_s + SUMMARY_KEPT_S:
            return None
        self._counted_s, self._counting = time.monotonic(), self._within(run_in_threadpool, self._count, gateway)
        return self._counting

    def _count(self, gateway: HostedGateway) -> None:
        try:
            self._summary, self._uncounted = summarise(gateway), False
        except Exception:
            self._summary, self._uncounted = None, True
            logs.log.error("cannot be summarised", exc_info=True)

    def listed(self) -> Listed:
        """Return its row of the provider's list, without waiting for anything."""
        state, gateway = self._state, self.gateway
        counting = self._counting is not None and not self._counting.done()
        if gateway is not None:
            well = gateway.cycle_ok and gateway.clock_ok and has_room(gateway.database.folder)
            state = "broken" if self._uncounted else "stalled" if gateway.stalled else state if well else "degraded"
        return Listed(name=self.name, state=state, counting=counting, summary=self._summary)
