"""The move to a new contract, objections on the ledger, and stopping the recovery of a key."""

from typing import Annotated

from fastapi import Path, Request

from peerwatt_platform.gateway.billing.objection_records import objected_batches
from peerwatt_platform.gateway.http.routes.common import Routes, Segment, ask, caller_of, gateway_of
from peerwatt_platform.gateway.models.ledger import MoveConfirmation, MoveView
from peerwatt_platform.gateway.models.objections import BatchRuling, ObjectedBatch

route = Routes("ledger")
router = route.router


@route("GET /v1/ledger/move", "operator")
async def get_move(request: Request) -> MoveView:
    """Say whether a market of the first release can move to the new contract, or after that the balances on both."""
    return await ask(request, "move_view")


@route("POST /v1/ledger/move", "operator")
async def confirm_move(request: Request, body: MoveConfirmation) -> MoveView:
    """Move to the new contract, for good. Earlier days stay on the old one, and can still be billed and corrected."""
    await ask(request, "confirm_move", body.first_day)
    await ask(request, "asked_step", "move", "contract")
    return await ask(request, "move_view")


@route("GET /v1/ledger/objections", "operator")
def list_objected_batches(request: Request) -> list[ObjectedBatch]:
    """List the batches outside the bills that members hold up, as of the cycle's latest round."""
    with gateway_of(request).read() as (connection, _):
        return objected_batches(connection)


@route("POST /v1/ledger/objections/{batch}/ruling", "operator", status_code=204)
async def rule_on_batch(request: Request, batch: Annotated[int, Path(ge=1, lt=2**32)], body: BatchRuling) -> None:
    """Let the batch stand, which takes the administrator's key, or withdraw it."""
    await ask(request, "rule_on_batch", batch, body.seen, body.uphold)


@route("DELETE /v1/members/{member}/key/recovery", "operator", "member", heavy=True, status_code=204)
async def stop_key_recovery(request: Request, member: Segment) -> None:
    """Keep the present key. That key can also do this itself, with `peerwatt challenge --stop-recovery`."""
    request.app.state.limiter.transact(caller_of(request))
    await ask(request, "stop_recovery", member)
