"""Bills before they are issued, and corrections of prices."""

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from peerwatt.billing.documents import DocumentSet
from peerwatt_platform.gateway.billing import price_corrections
from peerwatt_platform.gateway.http.routes.common import Asking, Routes, ask, caller_of, gateway_of
from peerwatt_platform.gateway.members.questions import ask_about, price_doubts, prices_in
from peerwatt_platform.gateway.models.base import Day, Month, keys_of
from peerwatt_platform.gateway.models.bills import Drafts, PriceCorrectionRequest, PriceCorrectionView

route = Routes("bills")
router = route.router


@route("GET /v1/months/{month}/drafts", "operator", heavy=True)
async def get_drafts(request: Request, month: Month, first_day: Day | None = None) -> Drafts:
    """Draft everyone's documents on the readings so far, settled or not. Nothing is stored.

    `first_day` stands in for the setting, to show what moving it back would bill.
    """
    return await ask(request, "drafts", month, first_day)


@route("GET /v1/price-corrections", "operator", "member")
def list_price_corrections(request: Request) -> list[PriceCorrectionView]:
    """List the price corrections. A member sees those that concern it."""
    with gateway_of(request).read() as (connection, master_data):
        return price_corrections.correction_views(connection, master_data, caller_of(request).member)


def _ask_about_prices(request: Request, body: PriceCorrectionRequest) -> None:
    with gateway_of(request).read() as (_, master_data):
        ask_about(price_doubts(master_data, prices_in(keys_of(body))))


@route("POST /v1/price-corrections/preview", "operator", heavy=True)
async def preview_price_correction(
    request: Request, body: PriceCorrectionRequest, question: Asking = False
) -> list[DocumentSet]:
    """Show what a correction would add to each member's bill. Nothing is stored."""
    if question:
        await run_in_threadpool(_ask_about_prices, request, body)
    return await ask(request, "preview_correction", body)


@route("POST /v1/price-corrections", "operator", status_code=201)
def correct_prices(request: Request, body: PriceCorrectionRequest) -> PriceCorrectionView:
    """Correct the prices of settled days. The cycle then bills their periods again, and members can object."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        price_corrections.check_correction(connection, master_data, body)
        price_corrections.add_correction(connection, body, gateway.now_s())
        return price_corrections.correction_views(connection, master_data, None)[-1]
