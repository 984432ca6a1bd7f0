"""What the community's auditor follows, and its signatures."""

from typing import Annotated, Any

from fastapi import Path, Query, Request

from peerwatt_platform.gateway.http.routes.common import EVERYONE, Routes, ask, gateway_of
from peerwatt_platform.gateway.models.audit import (
    COSIGNATURE,
    MAX_PARTIES_AT_ONCE,
    AuditedChain,
    BillContents,
    ChainBlock,
    Cosignature,
    ListedBills,
    PeriodInputs,
    SignedHead,
)
from peerwatt_platform.gateway.models.base import Month
from peerwatt_platform.gateway.store.database import get_meta

route = Routes("audit")
router = route.router
_Start = Annotated[int, Path(ge=1, lt=2**32, description="The period's start, in Unix time.")]
_Revision = Annotated[int, Path(ge=0, lt=2**31)]


@route("GET /v1/audit/chain", "auditor")
async def get_audited_chain(request: Request) -> AuditedChain:
    """Get the ledger's latest block, signed by the operator."""
    return await ask(request, "audited_chain")


@route("GET /v1/audit/blocks", "auditor", heavy=True)
async def list_blocks(request: Request, first: Annotated[int, Query(ge=1, lt=2**63)] = 1) -> list[ChainBlock]:
    """List up to 500 blocks of the embedded chain, for running them again."""
    return await ask(request, "chain_blocks", first)


@route("GET /v1/audit/periods/{start}/{revision}", "auditor", heavy=True)
async def get_period_inputs(request: Request, start: _Start, revision: _Revision) -> PeriodInputs:
    """Get everyone's terms and readings of a settled day, by account, and the keys that salt them."""
    return await ask(request, "period_inputs", start, revision)


@route("GET /v1/audit/periods/{start}/{revision}/pages", "auditor", heavy=True)
async def list_period_pages(
    request: Request,
    start: _Start,
    revision: _Revision,
    position: Annotated[list[int], Query(max_length=MAX_PARTIES_AT_ONCE)] = [0],  # noqa: B006
) -> list[dict[str, Any]]:
    """Get the pages of the parties at these positions, as in their receipts, for a challenge."""
    return await ask(request, "period_pages", start, revision, position)


@route("GET /v1/audit/bills", "auditor")
async def list_audited_bills(request: Request) -> ListedBills:
    """List each billing period's latest bill."""
    return await ask(request, "listed_bills")


@route("GET /v1/audit/bills/{month}/{revision}", "auditor", heavy=True)
async def get_bill_contents(request: Request, month: Month, revision: _Revision) -> BillContents:
    """Get the batches that a bill adds up, and each account's lines for the whole period."""
    return await ask(request, "bill_contents", month, revision)


@route("PUT /v1/audit/cosignature", "auditor", heavy=True)
async def put_cosignature(request: Request, body: SignedHead) -> Cosignature:
    """Hand in the auditor's signature of a block up to which it found everything right."""
    return await ask(request, "keep_cosignature", body)


@route("GET /v1/audit/cosignature", *EVERYONE)
def get_cosignature(request: Request) -> Cosignature | None:
    """Get the auditor's latest signature. Compare its signer with the address that the auditor has announced."""
    with gateway_of(request).read() as (connection, _):
        return get_meta(connection, COSIGNATURE)
