"""Billing periods, statements, payments and the ledger. A `month` in a path may also be a quarter or a year."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from fastapi import Path, Request, Response
from starlette.concurrency import run_in_threadpool

from peerwatt.community.contact_keys import Language
from peerwatt.community.spec import DNO
from peerwatt_platform.gateway.billing import bill_views
from peerwatt_platform.gateway.billing.account_changes import add_payment
from peerwatt_platform.gateway.billing.accounts import open_amounts
from peerwatt_platform.gateway.billing.statement_csv import statements_csv
from peerwatt_platform.gateway.documents.archive import issued_statements
from peerwatt_platform.gateway.documents.payment_advice import present_header
from peerwatt_platform.gateway.errors import Busy
from peerwatt_platform.gateway.http.routes.common import Routes, Segment, ask, caller_of, gateway_of
from peerwatt_platform.gateway.models.base import Month
from peerwatt_platform.gateway.models.bills import (
    Check,
    CheckRequest,
    LedgerView,
    ListedStatement,
    MemberMonth,
    MonthView,
    Payment,
    PaymentRequest,
    RpcRequest,
    Statement,
)
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.models.objections import ObjectionRequest, RulingRequest
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.web import STATEMENT_POLICY, statement_html

route = Routes("bills")
router = route.router
Number = Annotated[int, Path(ge=1, lt=2**31)]
_PAYMENT_WAIT_S = 10


def _csv(statements: list[Statement], name: str) -> Response:
    headers = {"content-disposition": f'attachment; filename="{name}.csv"'}
    return Response(statements_csv(statements), media_type="text/csv", headers=headers)


@route("GET /v1/months", "operator")
def list_months(request: Request) -> list[MonthView]:
    """List the billing periods up to today, each with its state."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return bill_views.period_views(connection, master_data, gateway.now_s())


@route("POST /v1/months/{month}/bill", "operator")
async def bill_month(request: Request, month: Month, preview: bool = False, partial: bool = False) -> StepResult:
    """Propose the month's transfers; once their window has closed, issue its statements.

    With `partial`, a month that is over is billed without the days that are not settled. They follow as a correction.
    """
    return await ask(request, "asked_step", "bill", month, preview=preview, partial=partial)


@route("POST /v1/months/{month}/approve", "operator")
async def approve_month(
    request: Request, month: Month, seen: int | None = None, body: RulingRequest | None = None
) -> StepResult:
    """Rule on the objections, and let the bill go on. With `seen`, it is refused unless the month lists that many."""
    return await ask(request, "approve", month, seen, body.ruling if body else "")


@route(
    "GET /v1/statements",
    "operator",
    response_model=list[ListedStatement],
    responses={200: {"content": {"text/csv": {}}}},
)
def list_statements(request: Request, month: Month | None = None, format: Literal["json", "csv"] = "json") -> Any:
    """List everyone's statements. The CSV holds every line."""
    with gateway_of(request).read() as (connection, master_data):
        if format == "json":
            return bill_views.statement_summaries(connection, master_data, period_label=month)
        documents = bill_views.statement_documents(connection, month)
        return _csv([Statement.model_validate_json(document) for document in documents], f"statements-{month or 'all'}")


@route("GET /v1/payments", "operator")
def list_payments(request: Request) -> list[Payment]:
    """List everyone's payments."""
    with gateway_of(request).read() as (connection, _):
        return bill_views.payment_views(connection)


@route("POST /v1/payments", "operator", status_code=201)
async def record_payment(request: Request, body: PaymentRequest) -> Payment:
    """Record a bank payment. If the ledger cannot take it at once, the cycle brings it there."""
    gateway = gateway_of(request)

    def record() -> Payment:
        with gateway.write() as (connection, master_data):
            add_payment(connection, master_data, body, gateway.now_s())
            return bill_views.payment_views(connection, body.member, body.reference)[0]

    payment = await run_in_threadpool(record)
    with suppress(Busy):
        result = await gateway.ask("due_step", "pay", body.reference, wait_s=_PAYMENT_WAIT_S)
        payment.on_ledger = result.outcome != "failed"
    return payment


@route("GET /v1/ledger", "operator")
async def get_ledger(request: Request) -> LedgerView:
    """Read the latest block, the roles and the balances from the chain."""
    return await ask(request, "ledger_view")


@route("POST /v1/rpc", "operator", "member", "dno", "auditor")
async def relay_to_chain(request: Request, body: RpcRequest) -> dict[str, Any]:
    """Relay JSON-RPC, for checking and challenging with one's own key. The token may be a Basic password."""
    if body.method == "eth_sendRawTransaction":
        request.app.state.limiter.transact(caller_of(request))
    caller = caller_of(request)
    return await ask(request, "relay", body.model_dump(), DNO if caller.role == "dno" else caller.member)


@route("GET /v1/members/{member}/months", "operator", "member")
def list_member_months(request: Request, member: Segment) -> list[MemberMonth]:
    """List each period's lines and savings as they stand, the running one included."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        master_data.tenure(member)
        return bill_views.member_months(connection, master_data, member, gateway.now_s())


@route("POST /v1/members/{member}/months/{month}/objection", "member", heavy=True, status_code=204)
async def object_to_month(
    request: Request, member: Segment, month: Month, body: ObjectionRequest | None = None
) -> None:
    """Hold a bill back until the operator rules: from the month's first settled day to the end of the bill's window."""
    await ask(request, "object_to", month, member, body.reason if body else "")


@route("GET /v1/members/{member}/statements", "operator", "member")
def list_member_statements(request: Request, member: Segment) -> list[ListedStatement]:
    """List a member's statements."""
    with gateway_of(request).read() as (connection, master_data):
        master_data.tenure(member)
        return bill_views.statement_summaries(connection, master_data, member)


@route(
    "GET /v1/members/{member}/statements/{number}",
    *("operator", "member"),
    response_model=Statement,
    responses={200: {"content": {"text/csv": {}, "text/html": {}}}},
)
def get_statement(
    request: Request,
    member: Segment,
    number: Number,
    format: Literal["json", "csv", "html"] = "json",
    language: Language = "en",
) -> Response:
    """Get a statement. The JSON is as it was issued, byte for byte. `language` is that of the web page."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        document = bill_views.find_statement(connection, member, number).document
        if format == "json":
            return Response(document, media_type="application/json")
        (issued,) = issued_statements(connection, schema.statements.c.number == number)
        if format == "csv":
            return _csv([issued.statement], f"statement-{number}")
        open_micro = open_amounts(connection, master_data, member)[number]
        present = present_header(connection, master_data, issued, master_data.calendar.day_at(gateway.now_s()))
    return Response(
        statement_html(issued.statement, language, open_micro, issued.header, present),
        media_type="text/html",
        headers={"content-security-policy": STATEMENT_POLICY},
    )


@route("GET /v1/members/{member}/statements/{number}/receipt", "operator", "member", heavy=True)
async def get_statement_receipt(request: Request, member: Segment, number: Number) -> dict[str, Any]:
    """Get the period's lines with their proofs, as they stood at this statement, for `peerwatt verify`."""
    return await ask(request, "receipt", member, number)


@route("POST /v1/members/{member}/statements/{number}/check", "operator", "member", heavy=True)
async def check_statement(request: Request, member: Segment, number: Number, body: CheckRequest | None = None) -> Check:
    """Work the month out again from the ledger's commitments, and compare it with the statements up to this one."""
    return await ask(request, "check", member, number, body is not None and body.challenge)


@route("GET /v1/members/{member}/payments", "operator", "member")
def list_member_payments(request: Request, member: Segment) -> list[Payment]:
    """List a member's payments."""
    with gateway_of(request).read() as (connection, master_data):
        master_data.tenure(member)
        return bill_views.payment_views(connection, member)
