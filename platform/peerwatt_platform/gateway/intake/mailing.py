"""Mail what a new bill brings: its documents to the members, and its SEPA files to the operator."""

from sqlalchemy import Connection

from peerwatt.errors import InputError
from peerwatt_platform.gateway.bank import sepa_files
from peerwatt_platform.gateway.intake import routines
from peerwatt_platform.gateway.intake.settings import last_statement
from peerwatt_platform.gateway.mail import outbox
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.labels import message


def pause_after_restore(connection: Connection) -> None:
    """Stop both until they are turned on anew. A restored market bills again, and no debit may be handed in twice."""
    for name in ("documents", "bank_files"):
        routines.change(connection, name, progress={"restored": True})


def _billed_after(connection: Connection, name: str) -> int | None:
    """Return the last statement that a routine has dealt with, if later ones are issued."""
    after = routines.progress_of(connection, name).get("after")
    return after if after is not None and after < last_statement(connection) else None


def _has_news(context: Context, name: str) -> bool:
    with context.read() as (connection, _):
        if routines.progress_of(connection, name).get("restored"):
            raise InputError(message("intake.restored"))
        return _billed_after(connection, name) is not None


def mail_documents(context: Context) -> None:
    """Queue the documents that were issued since the last look."""
    if _has_news(context, "documents"):
        with context.write() as (connection, _):
            if (after := _billed_after(connection, "documents")) is not None:
                outbox.queue_documents(connection, None, None, context.now_s(), after=after)
                routines.change(connection, "documents", progress={"after": last_statement(connection)})


def mail_bank_files(context: Context, recipient: str) -> None:
    """After a bill, make the SEPA files of all that is open and queue them. Nothing goes to the bank."""
    if not _has_news(context, "bank_files"):
        return
    with context.write() as (connection, master_data):
        if _billed_after(connection, "bank_files") is None:
            return
        now_s = context.now_s()
        for planned in sepa_files.bank_view(connection, master_data, now_s).next_files:
            if planned.payments:
                name = sepa_files.make_file(connection, master_data, planned.kind, now_s)
                outbox.queue_for_operator(connection, "bank_file", name, recipient, now_s)
        routines.change(connection, "bank_files", progress={"after": last_statement(connection)})
