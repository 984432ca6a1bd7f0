"""SEPA files and bank statements."""

from typing import Annotated

from fastapi import Query, Request, Response
from starlette.concurrency import run_in_threadpool

from peerwatt_platform.bank.reader import read_statement
from peerwatt_platform.gateway.bank import entry_views, reconciliation, sepa_files, statement_files
from peerwatt_platform.gateway.http.routes.common import FILE_BODY, Routes, Segment, gateway_of
from peerwatt_platform.gateway.http.routes.downloads import XML, answers_with, attachment
from peerwatt_platform.gateway.mail import outbox
from peerwatt_platform.gateway.models.bank import (
    BankView,
    SepaFile,
    SepaRequest,
    StatementPreview,
    StatementSettings,
    StatementUpload,
)
from peerwatt_platform.gateway.models.bank_entries import BankEntryView, Decision, EntryChoices, EntryState

route = Routes("bank")
router = route.router


@route("GET /v1/bank", "operator")
def get_bank(request: Request) -> BankView:
    """Get the SEPA files made so far, what the next ones would hold, and how far statements are booked."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return sepa_files.bank_view(connection, master_data, gateway.now_s())


@route("POST /v1/bank/files", "operator", status_code=201)
def make_sepa_file(request: Request, body: SepaRequest) -> SepaFile:
    """Put all that is open, and in no file yet, into a new one."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        name = sepa_files.make_file(connection, master_data, body.kind, gateway.now_s(), body.day)
        files = sepa_files.bank_view(connection, master_data, gateway.now_s()).files
        return next(file for file in files if file.id == name)


@route("GET /v1/bank/files/{file}", "operator", **answers_with(XML))
def get_sepa_file(request: Request, file: Segment) -> Response:
    """Download a SEPA file that was made earlier."""
    with gateway_of(request).read() as (connection, _):
        return attachment(sepa_files.file_content(connection, file), XML, f"{file}.xml")


@route("POST /v1/bank/files/{file}/withdrawal", "operator", status_code=204)
def withdraw_sepa_file(request: Request, file: Segment) -> None:
    """Say that the bank will not carry out the payments that still wait in it. They then go into the next file."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        sepa_files.withdraw_file(connection, master_data, file, gateway.now_s())


@route("POST /v1/bank/statements", "operator", heavy=True, openapi_extra=FILE_BODY)
async def upload_bank_statement(request: Request, settings: Annotated[StatementSettings, Query()]) -> StatementUpload:
    """Book a statement in camt, MT940, a table, or a zip archive of them. Known entries are left out."""
    gateway, content = gateway_of(request), await request.body()

    def take() -> StatementUpload:
        with gateway.read() as (connection, _):
            tables = statement_files.table_reading(connection, settings.answers())
        statement = read_statement(content, settings.name, tables)
        with gateway.write() as (connection, master_data):
            if settings.remember:
                statement_files.remember(connection, tables)
            return reconciliation.take_statement(connection, master_data, statement, settings.name)

    return await run_in_threadpool(take)


@route("POST /v1/bank/statement-previews", "operator", heavy=True, openapi_extra=FILE_BODY)
async def preview_bank_statement(request: Request, settings: Annotated[StatementSettings, Query()]) -> StatementPreview:
    """Show how a file would be read, or the question that it leaves open. Nothing is stored."""
    gateway, content = gateway_of(request), await request.body()

    def look() -> StatementPreview:
        with gateway.read() as (connection, _):
            tables = statement_files.table_reading(connection, settings.answers())
        return statement_files.preview(content, settings.name, tables)

    return await run_in_threadpool(look)


@route("GET /v1/bank/entries", "operator")
def list_bank_entries(request: Request, state: EntryState | None = None) -> list[BankEntryView]:
    """List the latest 500 entries. Those in doubt come with suggestions."""
    with gateway_of(request).read() as (connection, master_data):
        return entry_views.entry_views(connection, master_data, state)


@route("GET /v1/bank/entries/{entry}/choices", "operator")
def get_bank_entry_choices(request: Request, entry: Segment) -> EntryChoices:
    """List the orders that an entry could be the return of, and the payments by hand that it could be."""
    with gateway_of(request).read() as (connection, master_data):
        return entry_views.entry_choices(connection, master_data, entry)


@route("POST /v1/bank/entries/{entry}/decision", "operator", status_code=204)
def decide_bank_entry(request: Request, entry: Segment, body: Decision) -> None:
    """Book an entry, set it aside, or undo its booking."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        reconciliation.decide(connection, master_data, entry, body, master_data.calendar.day_at(gateway.now_s()))
        outbox.queue_fees(connection, entry, gateway.now_s())
    if body.fee == "invoiced" or body.decision == "undo":
        request.app.state.mailer.wake()
