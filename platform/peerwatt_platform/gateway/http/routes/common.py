"""Who may call a route, and the parameters that many share."""

from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import APIRouter, Depends, Header, Query, Request
from fastapi.requests import HTTPConnection
from fastapi.security import HTTPBearer
from pydantic import BeforeValidator

from peerwatt_platform.gateway.errors import Forbidden
from peerwatt_platform.gateway.http.limits import HEAVY
from peerwatt_platform.gateway.models.access import Identity, Role, Scope
from peerwatt_platform.gateway.models.base import ErrorResponse, Name
from peerwatt_platform.gateway.service import Gateway
from peerwatt_platform.labels import message

EVERYONE: tuple[Role, ...] = ("operator", "member", "meter_authority", "dno", "monitor", "auditor")
_OWN = "/v1/members/{member}"
_PRICE_FEED = (f"GET {_OWN}/price-feed/evcc", f"GET {_OWN}/price-feed/emhass")
# All that a token of a narrow scope may do. Every other operation is closed to it.
SCOPES: dict[Scope, tuple[str, ...]] = {
    "prices": _PRICE_FEED,
    "device": (
        *_PRICE_FEED,
        *("GET /v1/me", "GET /v1/community"),
        *(f"GET {_OWN}/{kind}/{{day}}" for kind in ("forecasts", "schedules", "instructions")),
        *(f"PUT {_OWN}/{kind}/{{day}}" for kind in ("forecasts", "readings", "device-reports")),
        *(f"PUT {_OWN}/live-reading", f"GET {_OWN}/live-setpoints"),
    ),
    "site_meter": ("PUT /v1/site-meter",),
}
FILE_BODY = {
    "requestBody": {
        "required": True,
        "description": "The file as it is. Its format is told from its content.",
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}
# A name in a path.
Segment = Annotated[Name, BeforeValidator(unquote)]
RetryKey = Annotated[
    str | None,
    Header(alias="Idempotency-Key", max_length=200, description="A request with a key already used changes nothing."),
]
Asking = Annotated[
    bool, Query(description="Refuse what looks like a slip, with the code `question`, so that a person can confirm it.")
]


def gateway_of(request: Request) -> Gateway:
    """Return the gateway that serves a request."""
    gateway: Gateway = request.app.state.gateway
    return gateway


def caller_of(request: HTTPConnection) -> Identity:
    """Return whose token the request carries, as the middleware found."""
    caller: Identity = request.state.caller
    return caller


async def ask(request: Request, job: str, *arguments: Any, **options: Any) -> Any:
    """Have the worker do a job for the caller."""
    return await gateway_of(request).ask(job, *arguments, member=caller_of(request).member, **options)


class _Gate(HTTPBearer):
    """Checks a route's roles and scopes, and that a member asks only about itself. `Guard` has checked the token."""

    def __init__(self, roles: tuple[Role, ...], scopes: list[Scope], heavy: bool) -> None:
        super().__init__(scheme_name="token")
        self.roles, self.scopes, self.heavy = roles, scopes, heavy

    async def __call__(self, request: HTTPConnection) -> None:
        caller, member = caller_of(request), request.path_params.get("member")
        if caller.role not in self.roles:
            raise Forbidden(message("request.role", role=caller.role))
        if caller.scope not in self.scopes:
            raise Forbidden(message("request.scope", scope=caller.scope))
        if caller.role == "member" and member is not None and unquote(member) != caller.member:
            raise Forbidden(message("request.own"))
        if self.heavy:
            request.app.state.limiter.spend(caller, HEAVY)


class Routes:
    """A router on which no route can be declared without its roles."""

    def __init__(self, tag: str) -> None:
        refusals: dict[int | str, dict[str, Any]] = {
            status: {"model": ErrorResponse, "description": text}
            for status, text in (("4XX", "Refused, and nothing has changed."), ("503", "Send it again later."))
        }
        self.router = APIRouter(tags=[tag], responses=refusals)

    def __call__(self, operation: str, *roles: Role, heavy: bool = False, **options: Any) -> Any:
        """Declare a route, such as "GET /v1/me", for these roles. A `heavy` one counts as many requests."""
        method, path = operation.split()
        scopes: list[Scope] = ["full", *(scope for scope, listed in SCOPES.items() if operation in listed)]
        extra = options.pop("openapi_extra", {}) | {"x-roles": list(roles), "x-scopes": scopes}
        gate = Depends(_Gate(roles, scopes, heavy))
        return self.router.api_route(path, methods=[method], dependencies=[gate], openapi_extra=extra, **options)
