"""The move to a new contract, and stopping the recovery of a key."""

from fastapi import Request

from peerwatt_platform.gateway.http.routes.common import Routes, Segment, ask, caller_of
from peerwatt_platform.gateway.models.ledger import MoveConfirmation, MoveView

route = Routes("ledger")
router = route.router


@route("GET /v1/ledger/move", "operator")
async def get_move(request: Request) -> MoveView:
    """Whether a market of the first release can move to the new contract; afterwards, the balances on both."""
    return await ask(request, "move_view")


@route("POST /v1/ledger/move", "operator")
async def confirm_move(request: Request, body: MoveConfirmation) -> MoveView:
    """It cannot be undone. Earlier days stay on the old contract, where they can still be billed and corrected."""
    await ask(request, "confirm_move", body.first_day)
    await ask(request, "asked_step", "move", "contract")
    return await ask(request, "move_view")


@route("DELETE /v1/members/{member}/key/recovery", "operator", "member", heavy=True, status_code=204)
async def stop_key_recovery(request: Request, member: Segment) -> None:
    """Keep the present key. That key can also do this itself, with `peerwatt challenge --stop-recovery`."""
    request.app.state.limiter.transact(caller_of(request))
    await ask(request, "stop_recovery", member)
