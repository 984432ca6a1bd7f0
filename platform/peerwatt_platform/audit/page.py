"""The auditor's one page, on which a member drops a PDF or a receipt. It keeps nothing, and needs no sign-in."""

import asyncio
from functools import cache
from importlib.resources import files

from babel import negotiate_locale
from jinja2 import Environment, StrictUndefined, Template
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from peerwatt.errors import InputError
from peerwatt.messages import message_of
from peerwatt.messages.keyed_text import json_of
from peerwatt_platform.audit.auditor import Auditor
from peerwatt_platform.audit.member_check import MemberVerdict, check_file
from peerwatt_platform.documents.stored_messages import worded
from peerwatt_platform.gateway.errors import Busy, Refusal, TooLarge
from peerwatt_platform.gateway.http.limits import Limiter
from peerwatt_platform.gateway.http.middleware import address_of, read_body
from peerwatt_platform.labels import LANGUAGES, Translator, message
from peerwatt_platform.ledger import Damaged, Unavailable
from peerwatt_platform.report import kit

MAX_FILE_BYTES = 8 * 2**20
# A check counts as this many anonymous requests. An address has 60 at once, and one more each second.
_CHECK_COST = 5
# Files are held in memory until their turn comes.
MAX_WAITING = 16
_UPLOAD_S = 120
_STATIC = files(__package__).joinpath("static")
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


@cache
def _template() -> Template:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(_STATIC.joinpath("check.html").read_text(encoding="utf-8"))


def _translator(request: Request) -> Translator:
    accepted = [part.strip()[:2] for part in request.headers.get("accept-language", "").split(",")]
    return Translator(negotiate_locale([request.query_params.get("language", ""), *accepted], LANGUAGES) or "en")


def _answer(t: Translator, state: str, verdict: MemberVerdict, status: int = 200) -> Response:
    lists = {name: getattr(verdict, name) for name in ("problems", "confirmed", "notes")}
    said = {name: [worded(t, json_of(one)) for one in dict.fromkeys(found)] for name, found in lists.items()}
    advice = t("audit_page.advice") if state == "wrong" else ""
    return JSONResponse(
        {"state": state, "title": t(f"audit_page.state.{state}"), "advice": advice, **said}, status, _HEADERS
    )


class _Page:
    def __init__(self, auditor: Auditor, rate_limits: bool) -> None:
        self._auditor, self._limiter = auditor, Limiter(rate_limits)
        self._turn, self._waiting = asyncio.Lock(), 0

    async def form(self, request: Request) -> Response:
        t, chain = _translator(request), self._auditor.records.chain
        values = {"community": chain.community if chain else "", "max_bytes": MAX_FILE_BYTES}
        return HTMLResponse(_template().render(t=t, **values), headers=_HEADERS)

    async def check(self, request: Request) -> Response:
        t = _translator(request)
        try:
            verdict = await self._verdict(request)
        except (ClientDisconnect, TimeoutError):
            return Response(status_code=408)
        except InputError as error:
            # These errors name the auditor's folder or node, so members do not see them.
            private = isinstance(error, Unavailable | Damaged)
            status = Busy.status if private else error.status if isinstance(error, Refusal) else Refusal.status
            said = message("audit_page.busy") if private else message_of(error)
            return _answer(t, "refused", MemberVerdict("undecided", notes=[said]), status)
        return _answer(t, verdict.state, verdict)

    async def _verdict(self, request: Request) -> MemberVerdict:
        """Read the uploaded file and check it, one file at a time."""
        self._limiter.spend(address_of(request.scope), _CHECK_COST)
        if self._waiting >= MAX_WAITING:
            raise Busy(message("audit_page.busy"))
        self._waiting += 1
        try:
            async with asyncio.timeout(_UPLOAD_S):
                receive = await read_body(request.headers, request.receive, MAX_FILE_BYTES)
            content = (await receive())["body"]
            async with self._turn:
                return await run_in_threadpool(check_file, content, self._auditor.copy, self._auditor.records)
        except TooLarge:
            raise TooLarge(message("audit_page.too_large", size=MAX_FILE_BYTES >> 20)) from None
        finally:
            self._waiting -= 1


def _file(path: str, content: str, media_type: str) -> Route:
    return Route(path, Response(content, media_type=media_type, headers=_HEADERS), methods=["GET"])


def create_page(auditor: Auditor, *, rate_limits: bool = True) -> Starlette:
    """Return the web application. It answers from whatever the auditor's latest round left."""
    page = _Page(auditor, rate_limits)
    styles = (files(kit).joinpath("page.css"), _STATIC.joinpath("check.css"))
    return Starlette(
        routes=[
            Route("/", page.form),
            Route("/check", page.check, methods=["POST"]),
            _file("/check.js", _STATIC.joinpath("check.js").read_text(encoding="utf-8"), "text/javascript"),
            _file("/check.css", "\n".join(each.read_text(encoding="utf-8") for each in styles), "text/css"),
        ]
    )
