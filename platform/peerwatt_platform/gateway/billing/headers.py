"""Fix the parties, dates and way of paying of statements as they are issued."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection, insert, select

from peerwatt_platform.documents.header import header_for
from peerwatt_platform.gateway.billing.accounts import Books
from peerwatt_platform.gateway.members.mandates import mandated_details
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.bills import Statement
from peerwatt_platform.gateway.models.terms import MemberDetails
from peerwatt_platform.gateway.store import schema

_S = schema.statements.c


def all_details(connection: Connection) -> dict[str, MemberDetails]:
    """Load every member's details."""
    rows = connection.execute(select(*schema.members.c["id", "details"]))
    return {row.id: MemberDetails.model_validate(row.details) for row in rows}


def _corrected_days(connection: Connection, statement: Statement) -> dict[str, date]:
    """Return, by number, the dates of the documents that a statement's own correct."""
    if not (numbers := {document.corrects for document in statement.documents} - {None}):
        return {}
    own = select(_S.document).where(_S.member == statement.member, _S.month.in_([statement.month, *statement.carries]))
    earlier = map(Statement.model_validate_json, connection.scalars(own))
    return {one.number: old.issued.date() for old in earlier for one in old.documents if one.number in numbers}


def store_headers(connection: Connection, master_data: MasterData, statements: Sequence[Statement]) -> None:
    """Enter statements in their members' accounts, and store their headers, in the transaction that issues them."""
    details, books, rows = mandated_details(connection), Books(connection, master_data), []
    for statement in statements:
        if statement.documents:
            header = header_for(
                statement.document_set,
                master_data.settings,
                details[statement.member],
                community=master_data.constants.name,
                timezone=master_data.constants.timezone,
                issued=statement.issued.date(),
                member_number=details[statement.member].member_number,
            )
            item = books.enter_statement(statement, header.due, by_sepa=header.method in ("direct_debit", "payout"))
            told = books.offsets(statement.member, item)
            if header.method == "direct_debit":
                told["arrears_micro"] = sum(books.accounts[statement.member].arrears_micro().values())
            header = header.model_copy(update=told | {"corrected": _corrected_days(connection, statement)})
            row = {"statement": statement.number, "reference": statement.payment_reference}
            rows.append(row | {"due": header.due, "method": header.method, "cover": header.model_dump_json()})
        else:
            books.enter_statement(statement, statement.issued.date(), by_sepa=False)
    books.save()
    if rows:
        connection.execute(insert(schema.covers), rows)
