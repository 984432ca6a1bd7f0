"""What is served until a market exists: the pages, and the few calls of the guide. They are no public API."""

import asyncio
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from fastapi import FastAPI, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from peerwatt.messages import message_of
from peerwatt_platform.gateway import web
from peerwatt_platform.gateway.errors import Busy, Refusal, TooLarge, Unauthenticated
from peerwatt_platform.gateway.first_start import founding, proposed
from peerwatt_platform.gateway.first_start.planner import Planner
from peerwatt_platform.gateway.http import limits
from peerwatt_platform.gateway.http.app import ERROR_HANDLERS
from peerwatt_platform.gateway.http.middleware import problem, read_body, with_headers
from peerwatt_platform.gateway.http.planner import MAX_PLAN_BYTES, PLAN, planner_routes
from peerwatt_platform.gateway.http.server import server_of
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.market.import_community import Founding
from peerwatt_platform.gateway.models.access import Invitation, Redemption
from peerwatt_platform.gateway.models.base import Name
from peerwatt_platform.gateway.models.days import UploadPreview
from peerwatt_platform.gateway.models.guide import Answers, FileChoices, Findings, OpenFiles
from peerwatt_platform.labels import message
from peerwatt_platform.onboarding.survey import MAX_FILES

MAX_BYTES = 4 * limits.MAX_FILE_BYTES
_ENTER, _FILES = "/v1/start/enter", "/v1/start/files"
_LINK_VALID_S = 14 * 86_400


@dataclass
class FirstStart:
    """The guide's state. It is only in memory, so until the market is founded a kill leaves only a plan behind."""

    locations: Locations
    # What the command line proposes.
    flags: Founding
    founded: bool = False

    def __post_init__(self) -> None:
        self.planner = Planner(self.locations.folder)
        self.renew()

    def renew(self) -> None:
        """Make a new code. The earlier one ends, and so does the sign-in of whoever used it."""
        self.code, self.expires_s = f"pwi_{secrets.token_urlsafe(32)}", time.time() + _LINK_VALID_S
        self.token: str | None = None
        self.files: dict[str, bytes] = {}

    def link(self, base_url: str) -> str:
        return f"{base_url}/#start={self.code}"


def _same(given: str, secret: str | None) -> bool:
    return secret is not None and secrets.compare_digest(given.encode(errors="replace"), secret.encode())


class _Guard:
    """Checks the token before a body is read, and the body's size while it is."""

    def __init__(self, app: ASGIApp, start: FirstStart) -> None:
        self.app, self.start = app, start

    def _body_limit(self, path: str, headers: Headers) -> int:
        if self.start.founded:
            raise Busy(message("guide.starting"))
        if path == _ENTER or not path.startswith("/v1/"):
            return limits.MAX_STRANGER_BYTES
        if not _same(headers.get("authorization", "").removeprefix("Bearer "), self.start.token):
            raise Unauthenticated(message("guide.not_set_up"))
        return {_FILES: limits.MAX_FILE_BYTES, PLAN: MAX_PLAN_BYTES}.get(path, limits.MAX_JSON_BYTES)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app, send = self.app, with_headers(scope, send)
        if self.start.founded and scope.get("path") == "/health":
            # The guide's page asks until the gateway itself answers.
            app = Response(status_code=202, headers={"connection": "close"})
        elif scope["type"] == "http":
            headers = Headers(scope=scope)
            try:
                receive = await read_body(headers, receive, self._body_limit(scope["path"], headers))
            except ClientDisconnect:
                return
            except Refusal as refusal:
                app = problem(refusal.status, refusal.code, message_of(refusal))
        await app(scope, receive, send)


def create_guide(start: FirstStart, on_founded: Callable[[], None]) -> FastAPI:
    """Build the guide's application. It calls `on_founded` once the market exists."""
    app = FastAPI(openapi_url=None, exception_handlers=ERROR_HANDLERS)
    app.add_middleware(_Guard, start=start)
    one_at_a_time, planner = asyncio.Lock(), start.planner
    app.include_router(planner_routes(planner, start.flags))

    @app.post(_ENTER)
    async def enter(body: Redemption) -> dict[str, str]:
        if start.token or time.time() > start.expires_s or not _same(body.code, start.code):
            raise Unauthenticated(message("guide.link_spent"))
        start.token = f"pwt_{secrets.token_urlsafe(32)}"
        return {"token": start.token}

    @app.delete(_FILES, status_code=204)
    async def forget_files() -> None:
        start.files = {}

    @app.post(_FILES, status_code=204)
    async def add_file(request: Request, name: Name) -> None:
        files = start.files | {name: await request.body()}
        if len(files) > MAX_FILES or sum(map(len, files.values())) > MAX_BYTES:
            raise TooLarge(message("guide.too_much", files=MAX_FILES, megabytes=MAX_BYTES >> 20))
        start.files = files

    @app.post("/v1/start/findings")
    async def read_files(body: FileChoices) -> Findings | OpenFiles:
        async with one_at_a_time:
            return await run_in_threadpool(proposed.findings, start.files, body, start.flags, has_plan=planner.has_plan)

    @app.post("/v1/start/previews")
    async def preview_file(name: Name, body: FileChoices) -> UploadPreview:
        async with one_at_a_time:
            return await run_in_threadpool(proposed.preview, start.files, name, body)

    def found(answers: Answers) -> Invitation:
        if answers.from_plan:
            plan = proposed.findings_of_plan(*planner.finished(), answers.language, start.flags)
            invitation = founding.found_as_planned(start.locations, plan, answers, start.flags, int(time.time()))
        else:
            invitation = founding.found(start.locations, start.files, answers, start.flags, int(time.time()))
        planner.drop()
        return invitation

    @app.post("/v1/start/market")
    async def found_market(body: Answers, response: Response) -> Redemption:
        async with one_at_a_time:
            invitation = await run_in_threadpool(found, body)
            start.founded, start.files = True, {}
        response.headers["connection"] = "close"
        on_founded()
        return Redemption(code=invitation.code)

    web.mount(app)
    return app


def serve_guide(start: FirstStart, listener: socket.socket) -> bool:
    """Serve the guide until the market is founded, and return True, or until the process is told to stop.

    `listener` stays open for the gateway.
    """
    server = server_of(create_guide(start, lambda: setattr(server, "should_exit", True)))
    with suppress(KeyboardInterrupt):
        server.run([listener.dup()])
        return start.founded
    return False
