"""Members' accounts of open items."""

from fastapi import Request

from peerwatt_platform.gateway.bank.account_views import account_view
from peerwatt_platform.gateway.billing import account_changes
from peerwatt_platform.gateway.http.routes.common import Routes, Segment, gateway_of
from peerwatt_platform.gateway.models.accounts import AccountView, ItemDecision, OpeningBalance

route = Routes("accounts")
router = route.router


@route("GET /v1/members/{member}/account", "operator", "member")
def get_account(request: Request, member: Segment) -> AccountView:
    """List statements, payments, returns, write-offs and the opening balance, and which of them settle which."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return account_view(connection, master_data, member, master_data.calendar.day_at(gateway.now_s()))


@route("PUT /v1/members/{member}/account/opening-balance", "operator", status_code=204)
def put_opening_balance(request: Request, member: Segment, body: OpeningBalance) -> None:
    """Enter an opening balance. A debt goes with the next direct debit, and a credit against the next invoice."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        today = master_data.calendar.day_at(gateway.now_s())
        account_changes.add_opening_balance(connection, master_data, member, body, today)


@route("POST /v1/members/{member}/account/items/{item}/decision", "operator", status_code=204)
def decide_account_item(request: Request, member: Segment, item: Segment, body: ItemDecision) -> None:
    """Write off, cancel, order or hold back the item with this reference. The cycle tells the ledger."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        today = master_data.calendar.day_at(gateway.now_s())
        account_changes.decide_item(connection, master_data, member, item, body, today)
