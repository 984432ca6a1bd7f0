"""Signing in."""

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from peerwatt_platform.gateway.errors import Forbidden, Unauthenticated
from peerwatt_platform.gateway.http.middleware import REDEEM, address_of
from peerwatt_platform.gateway.http.routes.common import EVERYONE, Routes, Segment, caller_of, gateway_of
from peerwatt_platform.gateway.members import access
from peerwatt_platform.gateway.models.access import (
    NARROW_SCOPES,
    Credential,
    Holder,
    Identity,
    Invitation,
    InvitationRequest,
    NewToken,
    Redemption,
    TokenRequest,
)
from peerwatt_platform.labels import message

route = Routes("access")
router = route.router


@router.post(REDEEM, status_code=201)
async def redeem_invitation(request: Request, body: Redemption) -> NewToken:
    """Spend an invitation's code on a token. This needs no credentials."""
    gateway = gateway_of(request)

    def redeem() -> NewToken:
        # A stranger's guess never waits in line with those who write.
        with gateway.read() as (connection, _):
            access.require_open(connection, body.code, gateway.now_s())
        with gateway.write(beside_others=True) as (connection, _):
            return access.redeem(connection, body.code, gateway.now_s())

    try:
        return await run_in_threadpool(redeem)
    except Unauthenticated:
        request.app.state.limiter.spend(address_of(request.scope))
        raise


@route("POST /v1/invitations", *EVERYONE, status_code=201)
def invite(request: Request, body: InvitationRequest) -> Invitation:
    """Make a one-time link. The operator invites anyone; others only themselves, for another browser."""
    gateway, caller = gateway_of(request), caller_of(request)
    if caller.role != "operator" and (body.role, body.member) != (caller.role, caller.member):
        raise Forbidden(message("credential.only_oneself"))
    with gateway.write() as (connection, master_data):
        access.require_live(connection, caller)
        for_another = body.holder.strip().casefold() not in ("", access.holder_of(connection, caller).casefold())
        # Revoking one of a provider's people would not reach such a sign-in.
        if access.is_visit(caller) and body.role == "operator" and not for_another:
            raise Forbidden(message("credential.visit_link"))
        access.require_room(connection, body.role, body.member, gateway.now_s())
        base_url = request.app.state.public_url or str(request.base_url)
        return access.invite(connection, master_data, body, base_url, gateway.now_s())


@route("GET /v1/me", *EVERYONE)
async def get_identity(request: Request) -> Identity:
    """Say whom the token stands for."""
    return caller_of(request)


@route("GET /v1/tokens", *EVERYONE)
def list_tokens(request: Request) -> list[Credential]:
    """List one's own tokens and open invitations. The operator sees everyone's."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return access.visible(connection, master_data, caller_of(request), gateway.now_s())


@route("POST /v1/tokens", *EVERYONE, status_code=201)
def create_token(request: Request, body: TokenRequest) -> NewToken:
    """Make another token, for a program. Give it the narrowest scope that will do."""
    gateway, caller = gateway_of(request), caller_of(request)
    if body.scope not in ("full", *NARROW_SCOPES.get(caller.role, ())):
        raise Forbidden(message("site.wrong_scope", role=caller.role, scope=body.scope))
    if access.is_visit(caller) and body.scope == "full":
        raise Forbidden(message("credential.visit_token"))
    with gateway.write() as (connection, _):
        access.require_live(connection, caller)
        access.require_room(connection, caller.role, caller.member, gateway.now_s())
        holder = access.holder_of(connection, caller)
        return access.new_token(connection, caller.role, caller.member, body.label, gateway.now_s(), body.scope, holder)


@route("PATCH /v1/tokens/{token_id}", "operator", status_code=204)
def name_holder(request: Request, token_id: Segment, body: Holder) -> None:
    """Say which person holds a token or an invitation. Tokens that are made with it carry the name on."""
    with gateway_of(request).write() as (connection, _):
        access.name_holder(connection, token_id, body.holder)


@route("DELETE /v1/tokens/{token_id}", *EVERYONE, status_code=204)
def revoke_token(request: Request, token_id: Segment, everywhere: bool = False) -> None:
    """Revoke a token or an invitation: one's own, or as the operator anyone's.

    Whoever held it may have made others. `everywhere` revokes all of that member or role, except the caller's token.
    """
    gateway = gateway_of(request)
    with gateway.write() as (connection, _):
        access.require_live(connection, caller_of(request))
        access.revoke(connection, caller_of(request), token_id, gateway.now_s(), everywhere=everywhere)
