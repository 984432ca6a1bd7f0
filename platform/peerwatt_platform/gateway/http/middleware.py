"""What every request passes before its body is read: credentials, rate and size. Also headers, logs and metrics."""

import asyncio
import json
import re
import time
from base64 import b64decode
from contextlib import suppress
from urllib.parse import unquote

from sqlalchemy.exc import InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from peerwatt.messages import message_of
from peerwatt_platform.disk import DISK_FULL, is_disk_full
from peerwatt_platform.gateway.errors import Busy, Forbidden, Refusal, TooLarge, TooSlow, Unauthenticated
from peerwatt_platform.gateway.http import limits
from peerwatt_platform.gateway.logs import log
from peerwatt_platform.gateway.models.access import Identity
from peerwatt_platform.gateway.models.base import ErrorResponse
from peerwatt_platform.gateway.service import Gateway
from peerwatt_platform.labels import message

REDEEM, SIGN_IN_LINKS, RELAY = "/v1/invitations/redeem", "/v1/sign-in-links", "/v1/rpc"
_TAKES_A_FILE = re.compile(
    r"/v1/(readings|reading-previews|members/[^/]+/readings|network/grid|prices/[^/]+|member-imports"
    r"|bank/statements|bank/statement-previews)"
)
_KEPT_ESCAPES = re.compile(rb"(%2[fF5])")
_RECHECK_S = 1
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")
_HEADERS = {
    "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cross-origin-opener-policy": "same-origin",
    "cache-control": "no-store",
}
_STATUS_HEADERS = {401: {"www-authenticate": "Bearer"}, 429: {"retry-after": "2"}, 503: {"retry-after": "5"}}


def problem(status: int, code: str, detail: str, headers: dict[str, str] | None = None) -> Response:
    """Return an error response, with the headers that its status calls for."""
    body = json.dumps(ErrorResponse(code=code, detail=detail[:4000] if len(detail) > 4000 else detail).model_dump())
    return Response(body, status, _STATUS_HEADERS.get(status, {}) | (headers or {}), "application/json")


def with_headers(scope: Scope, send: Send) -> Send:
    """Return a `send` that adds the security headers which a response has not set itself."""

    async def answer(event: Message) -> None:
        if event["type"] == "http.response.start":
            headers = MutableHeaders(scope=event)
            for name, value in _HEADERS.items():
                headers.setdefault(name, value)
            if scope["scheme"] == "https":
                headers.setdefault("strict-transport-security", "max-age=31536000")
        await send(event)

    return answer


def _routable(raw_path: bytes) -> str:
    """Decode a path but for `%2F` and `%25`, so that an id may hold a slash. `Segment` decodes those later."""
    parts = _KEPT_ESCAPES.split(raw_path)
    return "".join(part.decode() if at % 2 else unquote(part.decode("latin-1")) for at, part in enumerate(parts))


def _token_in(headers: Headers, path: str) -> str:
    scheme, _, given = headers.get("authorization", "").partition(" ")
    # A JSON-RPC client can be given nothing but a URL, so there the token may be its password.
    if scheme.lower() == "basic" and path == RELAY:
        with suppress(ValueError):
            return b64decode(given).decode().partition(":")[2]
    return given.strip() if scheme.lower() == "bearer" else ""


def _body_limit(scope: Scope, caller: Identity | None) -> int:
    if caller is None:
        return limits.MAX_STRANGER_BYTES
    if scope["method"] != "POST" or not _TAKES_A_FILE.fullmatch(scope["path"]):
        return limits.MAX_JSON_BYTES
    if caller.scope != "full":
        raise Forbidden(message("request.scope", scope=caller.scope))
    if caller.role in ("operator", "meter_authority"):
        return limits.MAX_FILE_BYTES
    if caller.role == "member":
        return limits.MAX_MEMBER_FILE_BYTES
    raise Forbidden(message("request.role", role=caller.role))


async def read_body(headers: Headers, receive: Receive, limit: int) -> Receive:
    """Read a whole body of up to `limit` bytes, and return a `receive` that replays it.

    The bytes are counted as they come, since a chunked body states no length.
    """
    refusal = TooLarge(message("request.too_large", most=limit))
    stated = headers.get("content-length", "")
    if stated.isdecimal() and (len(stated) > 18 or int(stated) > limit):
        raise refusal
    body, more = bytearray(), True
    while more:
        try:
            async with asyncio.timeout(limits.BODY_PAUSE_S):
                event = await receive()
        except TimeoutError:
            raise TooSlow(message("request.stalled")) from None
        if event["type"] != "http.request":
            raise ClientDisconnect
        body += event.get("body", b"")
        more = event.get("more_body", False)
        if len(body) > limit:
            raise refusal
    waiting = [{"type": "http.request", "body": bytes(body)}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay


class Guard:
    """The middleware that authenticates, limits and logs each request, and turns errors into responses."""

    def __init__(self, app: ASGIApp, gateway: Gateway, limiter: limits.Limiter) -> None:
        self.app, self.gateway, self.limiter = app, gateway, limiter

    def _identify(self, token: str) -> Identity | None:
        return self.gateway.identify(token)

    async def _caller(self, headers: Headers, path: str) -> Identity | None:
        token = _token_in(headers, path)
        return await run_in_threadpool(self._identify, token) if token else None

    async def _admit(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers, path, caller = Headers(scope=scope), scope["path"], None
        if path.startswith(("/metrics", "/v1/")) and path not in (REDEEM, SIGN_IN_LINKS):
            caller = await self._caller(headers, path)
            self.limiter.spend(caller or address_of(scope))
            if caller is None:
                raise Unauthenticated(message("request.no_token"))
        scope.setdefault("state", {})["caller"] = caller
        limit, began = _body_limit(scope, caller), time.monotonic()
        with self.limiter.under_way(caller, is_file=limit > limits.MAX_JSON_BYTES):
            receive = await read_body(headers, receive, limit)
            # A body that is held back must not outlast its token.
            if caller and time.monotonic() > began + _RECHECK_S and not await self._caller(headers, path):
                raise Unauthenticated(message("request.revoked"))
            await self.app(scope, receive, send)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        if raw_path := scope.get("raw_path"):
            scope["path"] = _routable(raw_path.partition(b"?")[0])
        began, status, send = time.perf_counter(), 0, with_headers(scope, send)

        async def answer(event: Message) -> None:
            nonlocal status
            status = event.get("status", status)
            await send(event)

        try:
            await self._admit(scope, receive, answer)
        except ClientDisconnect:
            return
        except Exception as error:
            if status:
                raise
            await _response_to(error, self.gateway)(scope, receive, answer)
        self._record(scope, status, time.perf_counter() - began)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self.gateway.metrics.requests.labels(method, route, status).inc()
        self.gateway.metrics.seconds.labels(route).observe(seconds)
        if status < 400 and scope["path"].startswith("/pages/"):
            # A browser loads dozens of these at once, and they are the same for everyone.
            return
        caller = scope.get("state", {}).get("caller")
        fields = {"method": method, "path": scope["path"][:300], "status": status, "ms": round(1000 * seconds, 1)}
        who = caller.model_dump(include={"role", "token_id", "provider"}) if caller else {}
        log.info("request", extra={"fields": fields | who})


def address_of(scope: Scope) -> str:
    """Return the client's IP address."""
    return str((scope.get("client") or [""])[0])


def _response_to(error: Exception, gateway: Gateway) -> Response:
    if is_disk_full(error, gateway.database.folder):
        log.error("disk full")
        error = Busy(DISK_FULL)
    elif isinstance(error, OperationalError | InterfaceError | PoolTimeout):
        log.error("database unavailable", extra={"fields": {"error": str(getattr(error, "orig", error))}})
        error = Busy(message("request.database"))
    if isinstance(error, Refusal):
        return problem(error.status, error.code, message_of(error))
    log.error("request failed", exc_info=error)
    return problem(500, "internal", message("request.internal"))
