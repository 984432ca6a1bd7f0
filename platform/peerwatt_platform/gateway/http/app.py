"""The web application."""

import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from http import HTTPStatus
from typing import Any

from anyio import to_thread
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from peerwatt import __version__
from peerwatt.errors import InputError
from peerwatt.messages import at_key, joined, message_of
from peerwatt.messages.validation import cause_of
from peerwatt_platform.gateway import web
from peerwatt_platform.gateway.errors import Refusal
from peerwatt_platform.gateway.http.limits import Limiter
from peerwatt_platform.gateway.http.middleware import Guard, problem
from peerwatt_platform.gateway.http.routes import (
    access,
    accounts,
    audit,
    bank,
    bills,
    community,
    days,
    devices,
    documents,
    drafts,
    faults,
    guide,
    intake,
    ledger,
    mail,
    member_data,
    members,
    meters,
    names,
    network,
    service,
    timeline,
)
from peerwatt_platform.gateway.intake.runner import Intake
from peerwatt_platform.gateway.logs import start_thread
from peerwatt_platform.gateway.mail.mailer import Mailer
from peerwatt_platform.gateway.market.live_site import LiveSite
from peerwatt_platform.gateway.market.price_feed import PriceFeed
from peerwatt_platform.gateway.service import Gateway

DEFAULT_TICK_S = 10
# Writers wait for their turn in threads, and must leave some for readers.
_THREADS = 128
_CLOCK_TIME = "^(([01]?[0-9]|2[0-3]):[0-5][0-9]|24:00)(:00)?$"
_DESCRIPTION = (
    "A local electricity market. Energy is in Wh and money in millionths of the currency, positive in the member's "
    "favour. Days are local. Each operation names the roles that may use it."
)


async def _refused(_: Request, error: Any) -> Response:
    kind = error if isinstance(error, Refusal) else Refusal
    return problem(kind.status, kind.code, message_of(error))


async def _invalid(_: Request, error: Any) -> Response:
    causes = [at_key(".".join(map(str, found["loc"][1:])), cause_of(found)) for found in error.errors()[:8]]
    return problem(Refusal.status, Refusal.code, joined(causes))


async def _http_error(_: Request, error: Any) -> Response:
    code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
    return problem(error.status_code, code, str(error.detail), dict(error.headers or {}))


ERROR_HANDLERS: dict[Any, Any] = {InputError: _refused, RequestValidationError: _invalid, HTTPException: _http_error}


def _with_clock_times(part: Any) -> Any:
    """Describe clock times by a pattern, since JSON Schema's format "time" would demand a UTC offset."""
    if isinstance(part, list):
        return [_with_clock_times(entry) for entry in part]
    if not isinstance(part, dict):
        return part
    if part.get("format") == "time":
        return {key: value for key, value in part.items() if key != "format"} | {"pattern": _CLOCK_TIME}
    return {key: _with_clock_times(value) for key, value in part.items()}


def create_app(
    gateway: Gateway, *, tick_s: float | None = DEFAULT_TICK_S, rate_limits: bool = True, public_url: str | None = None
) -> FastAPI:
    """Build the application.

    While it is served, the cycle runs every `tick_s` seconds. Links begin with `public_url`.
    """
    mailer = Mailer(gateway)
    routines = Intake(gateway, mailer.wake)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        to_thread.current_default_thread_limiter().total_tokens = _THREADS
        stop = threading.Event()
        if tick_s is not None:
            start_thread("peerwatt-cycle", gateway.keep_going, tick_s, stop)
            mailer.wake()
            routines.start(tick_s)
        yield
        stop.set()
        await to_thread.run_sync(routines.close)
        await to_thread.run_sync(mailer.close)

    app = FastAPI(
        title="Peerwatt",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        # FastAPI's own pages load their scripts from elsewhere.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=ERROR_HANDLERS,
    )
    app.state.gateway, app.state.limiter, app.state.public_url = gateway, Limiter(rate_limits), public_url
    app.state.mailer, app.state.price_feed, app.state.live_site = mailer, PriceFeed(), LiveSite(gateway)
    app.state.intake = routines
    app.add_middleware(Guard, gateway=gateway, limiter=app.state.limiter)
    for module in (
        meters,
        members,
        timeline,
        days,
        bills,
        drafts,
        community,
        names,
        guide,
        faults,
        network,
        ledger,
        access,
        service,
    ):
        app.include_router(module.router)
    for module in (audit, devices, documents, accounts, bank, mail, intake, member_data):
        app.include_router(module.router)
    web.mount(app)
    describe = app.openapi
    app.openapi = cache(lambda: _with_clock_times(describe()))  # type: ignore[method-assign]
    return app
