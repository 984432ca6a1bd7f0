"""Documents and payments between two days, for the accountant."""

from collections.abc import Iterator
from datetime import date

from sqlalchemy import Connection

from peerwatt_platform.documents.journal import (
    JournalEntry,
    document_entries,
    item_entry,
    journal_csv,
    line_entry,
)
from peerwatt_platform.gateway.billing.accounts import items_between
from peerwatt_platform.gateway.billing.headers import all_details
from peerwatt_platform.gateway.documents.archive import issued_statements
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import Translator


def journal_entries(connection: Connection, master_data: MasterData, first: date, last: date) -> Iterator[JournalEntry]:
    """Yield the rows of the statements, and then those of the accounts' other items."""
    t, timeline = Translator(master_data.settings.language), master_data.calendar.timeline
    issued_then = schema.statements.c.issued_s.between(timeline(first).start_s, timeline(last).end_s - 1)
    for issued in issued_statements(connection, issued_then):
        statement, day = issued.statement, issued.statement.issued.date()
        for document in statement.documents:
            yield from document_entries(t, document, day, statement.member_name)
        for line in () if statement.documents else statement.lines:
            head = day, str(statement.number), statement.member, statement.member_name
            yield line_entry(*head, line.text, line.kind, line.amount_micro)
    names = {member: one.name for member, one in all_details(connection).items()}
    for member, item in items_between(connection, first, last):
        if item.statement is None:
            yield item_entry(t, item, member, names.get(member, ""))


def journal(connection: Connection, master_data: MasterData, first: date, last: date, headings: str) -> bytes:
    """Return the journal as CSV, with its headings in a language."""
    settings, entries = master_data.settings, journal_entries(connection, master_data, first, last)
    return journal_csv(entries, master_data.constants.currency, settings.currency_decimals, settings.language, headings)
