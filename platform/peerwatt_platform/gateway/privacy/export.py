"""All that the gateway holds about one member, as files in the API's own forms."""

import json
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from typing import Any

from pydantic import BaseModel
from sqlalchemy import Connection, Table, select

from peerwatt_platform.gateway.bank.account_views import account_view
from peerwatt_platform.gateway.bank.document_views import document_views
from peerwatt_platform.gateway.billing import bill_views
from peerwatt_platform.gateway.billing.accounts import COMMUNITY, STANDS
from peerwatt_platform.gateway.documents.archive import issued_statements, pdf_files
from peerwatt_platform.gateway.documents.fee_invoices import fee_pdfs
from peerwatt_platform.gateway.market.day_views import trades_view
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.members.member_views import member_view
from peerwatt_platform.gateway.metering.device_reports import report_view
from peerwatt_platform.gateway.metering.instructions import find_instruction
from peerwatt_platform.gateway.metering.meter_days import Metered
from peerwatt_platform.gateway.metering.readings import readings_view
from peerwatt_platform.gateway.metering.schedules import find_schedule
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import unpack_rows

DayView = Callable[[Connection, MasterData, str, date], BaseModel | None]
# A file of one JSON object a line, for each day that the table has a row of the member's.
DAY_FILES: dict[str, tuple[Table, DayView]] = {
    "readings": (schema.readings, readings_view),
    "trades": (schema.lines, trades_view),
    "schedules": (schema.schedules, find_schedule),
    "instructions": (schema.instructions, find_instruction),
    "device-reports": (schema.device_reports, report_view),
}
# Tables whose rows are handed out as they are, apart from these columns.
PLAIN_FILES: dict[str, tuple[Table, tuple[str, ...]]] = {
    "sign-ins": (schema.credentials, ("digest",)),
    # An error names the operator's mail server, and may quote what that said of its account.
    "mail": (schema.outbox, ("error",)),
    "uploads": (schema.upload_changes, ()),
    "objections": (schema.objections, ()),
    "sepa-orders": (schema.sepa_orders, ()),
    "waiting-corrections": (schema.waiting_corrections, ()),
}
PROFILE_FILES = {"forecasts": schema.forecasts, "history": schema.history}


def _lines(records: Iterable[BaseModel | dict[str, Any] | None]) -> bytes:
    plain = (one.model_dump(mode="json") if isinstance(one, BaseModel) else one for one in records if one is not None)
    return "".join(json.dumps(one, default=str, ensure_ascii=False) + "\n" for one in plain).encode()


def _own_rows(connection: Connection, table: Table, member: str) -> list[dict[str, Any]]:
    query = select(table).where(table.c.member == member).order_by(*table.primary_key)
    return [row._asdict() for row in connection.execute(query)]


def _profiles(rows: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for row in rows:
        load_kw, generation_kw = unpack_rows(row["content"], "<f8", 2).tolist()
        yield {"day": row["day"], "load_kw": load_kw, "generation_kw": generation_kw}


def _earlier_readings(rows: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for row in rows:
        import_wh, export_wh = Metered.of(row["content"], 0).energy_wh.tolist()
        sent = {key: row[key] for key in ("day", "revision", "upload", "sender", "received_s") if key in row}
        yield sent | {"import_wh": import_wh, "export_wh": export_wh}


def _bank_entries(connection: Connection, member: str) -> Iterator[dict[str, Any]]:
    """Yield the entries that are the member's alone, since a batch's amount would tell of the others."""
    entries, items = schema.bank_entries.c, schema.account_items.c
    booked = select(items.entry).where(items.entry.is_not(None), STANDS)
    own, shared = booked.where(items.member == member), booked.where(items.member.not_in((member, COMMUNITY)))
    query = select(entries.day, entries.amount_micro, entries.details).where(entries.id.in_(own))
    for day, amount_micro, details in connection.execute(query.where(entries.id.not_in(shared)).order_by(entries.day)):
        yield {"day": day, "amount_micro": amount_micro} | details


def _records(connection: Connection, master_data: MasterData, member: str, now_s: int) -> Iterator[tuple[str, bytes]]:
    yield "member.json", member_view(connection, master_data, member, now_s).model_dump_json(indent=2).encode()
    for name, (table, view) in DAY_FILES.items():
        days = connection.scalars(select(table.c.day).where(table.c.member == member).distinct().order_by(table.c.day))
        yield f"{name}.jsonl", _lines(view(connection, master_data, member, day) for day in days.all())
    for name, (table, secret) in PLAIN_FILES.items():
        rows = _own_rows(connection, table, member)
        yield f"{name}.jsonl", _lines({key: row[key] for key in row if key not in secret} for row in rows)
    for name, table in PROFILE_FILES.items():
        yield f"{name}.jsonl", _lines(_profiles(_own_rows(connection, table, member)))
    for name, table in (("replaced", schema.replaced_readings), ("sent", schema.sent_readings)):
        yield f"{name}-readings.jsonl", _lines(_earlier_readings(_own_rows(connection, table, member)))
    yield "months.jsonl", _lines(bill_views.member_months(connection, master_data, member, now_s))
    issued = issued_statements(connection, schema.statements.c.member == member)
    yield "statements.jsonl", _lines(one.statement for one in issued)
    yield "documents.jsonl", _lines(document_views(connection, master_data, now_s, member=member))
    today = master_data.calendar.day_at(now_s)
    yield "account.jsonl", _lines(account_view(connection, master_data, member, today).items)
    yield "payments.jsonl", _lines(bill_views.payment_views(connection, member))
    yield "bank-entries.jsonl", _lines(_bank_entries(connection, member))


def member_files(context: Context, member: str) -> Iterator[tuple[str, bytes]]:
    """Yield names and contents. A file that would be empty is left out."""
    now_s = context.now_s()
    with context.read() as (connection, master_data):
        files = [(name, content) for name, content in _records(connection, master_data, member, now_s) if content]
    yield from files
    for name, content in pdf_files(context, schema.statements.c.member == member):
        yield f"documents/{name}", content
    yield from ((f"documents/{pdf.file_name}", pdf.content) for pdf in fee_pdfs(context, member))
