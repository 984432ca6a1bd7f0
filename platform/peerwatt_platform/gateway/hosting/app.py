"""The provider's server: `/c/NAME/` is a community's, and the rest the provider's page. Its calls are no public API."""

import asyncio
import re
from contextlib import suppress

from fastapi import FastAPI, Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from peerwatt.messages import message_of
from peerwatt_platform.gateway import web
from peerwatt_platform.gateway.errors import NotFound, Refusal, Unauthenticated
from peerwatt_platform.gateway.hosting.community import HostedCommunity
from peerwatt_platform.gateway.hosting.host import Host
from peerwatt_platform.gateway.hosting.summary import Listed
from peerwatt_platform.gateway.http import limits
from peerwatt_platform.gateway.http.app import ERROR_HANDLERS
from peerwatt_platform.gateway.http.middleware import REDEEM, address_of, problem, read_body, with_headers
from peerwatt_platform.gateway.logs import log
from peerwatt_platform.gateway.models.access import Redemption
from peerwatt_platform.labels import message

# The list waits this long for the communities, and then shows what it has.
COUNTING_S = 2.0
_HOSTED = re.compile(rb"/c/([^/?]+)(/?)")


def _community(host: Host, name: str) -> HostedCommunity:
    if (community := host.communities.get(name)) is None:
        raise NotFound(message("provider.no_community"))
    return community


class _Door:
    """Hands a request to its community. Of any other it checks the token, the rate and the size."""

    def __init__(self, app: ASGIApp, host: Host) -> None:
        self.app, self.host, self.limiter = app, host, limits.Limiter(enabled=True)

    async def _admit(self, scope: Scope, receive: Receive, send: Send) -> None:
        if hosted := _HOSTED.match(scope["raw_path"]):
            community = _community(self.host, hosted[1].decode("latin-1"))
            # The pages' addresses are relative, and need the slash.
            await (community if hosted[2] else RedirectResponse(f"{community.name}/"))(scope, receive, send)
            return
        headers, path = Headers(scope=scope), scope["path"]
        if path.startswith("/v1/"):
            token = headers.get("authorization", "").removeprefix("Bearer ")
            person = await run_in_threadpool(self.host.folder.providers.identify, token)
            if person is None:
                self.limiter.spend(address_of(scope))
                if path != REDEEM:
                    raise Unauthenticated(message("request.no_token"))
            scope["state"] = {"person": person, "token": token}
        await self.app(scope, await read_body(headers, receive, limits.MAX_STRANGER_BYTES), send)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        answer = with_headers(scope, send)
        try:
            with suppress(ClientDisconnect):
                await self._admit(scope, receive, answer)
        except Refusal as refusal:
            await problem(refusal.status, refusal.code, message_of(refusal))(scope, receive, answer)


def create_host_app(host: Host) -> FastAPI:
    """Build the application of a provider's server."""
    app = FastAPI(openapi_url=None, redirect_slashes=False, exception_handlers=ERROR_HANDLERS)
    app.add_middleware(_Door, host=host)
    providers = host.folder.providers

    @app.get("/health")
    async def get_health() -> dict[str, str]:
        well = all(one.listed().state in ("running", "new") for one in host.communities.values())
        return {"status": "ok" if well else "degraded"}

    @app.post(REDEEM, status_code=201)
    def redeem(body: Redemption) -> dict[str, str]:
        return {"token": providers.redeem(body.code)}

    @app.delete("/v1/token", status_code=204)
    def sign_out(request: Request) -> None:
        providers.sign_out(request.state.person)

    @app.get("/v1/communities")
    async def list_communities() -> list[Listed]:
        communities = [one for _, one in sorted(host.communities.items())]
        if counting := [asyncio.wrap_future(work) for one in communities if (work := one.count())]:
            await asyncio.wait(counting, timeout=COUNTING_S)
        return [one.listed() for one in communities]

    @app.post("/v1/communities/{name}/entry")
    async def enter(request: Request, name: str) -> dict[str, object]:
        person = request.state.person
        found = await _community(host, name).entry(person, request.state.token)
        log.info("provider entered", extra={"fields": {"community": name, "provider": person.person}})
        return {"start": found} if isinstance(found, str) else {"account": found}

    web.mount(app, "provider/index.html")
    return app
