"""Fix the parties, dates and way of paying of statements as they are issued."""

from collections.abc import Sequence

from sqlalchemy import Connection, insert, select

from peerwatt.billing.documents import DocumentSet
from peerwatt_platform.documents.header import header_for
from peerwatt_platform.gateway.billing.accounts import Books
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.bills import Statement
from peerwatt_platform.gateway.models.terms import MemberDetails
from peerwatt_platform.gateway.store import schema


def all_details(connection: Connection) -> dict[str, MemberDetails]:
    rows = connection.execute(select(*schema.members.c["id", "details"]))
    return {row.id: MemberDetails.model_validate(row.details) for row in rows}


def document_set(statement: Statement) -> DocumentSet:
    return DocumentSet(
        member=statement.member,
        period=statement.month,
        payment_reference=statement.payment_reference,
        documents=tuple(statement.documents),
    )


def store_headers(connection: Connection, master_data: MasterData, statements: Sequence[Statement]) -> None:
    """Enter statements in their members' accounts, and store their headers, in the transaction that issues them."""
    details, books, rows = all_details(connection), Books(connection, master_data), []
    for statement in statements:
        if statement.documents:
            header = header_for(
                document_set(statement),
                master_data.settings,
                details[statement.member],
                community=master_data.constants.name,
                timezone=master_data.constants.timezone,
                issued=statement.issued.date(),
            )
            item = books.enter_statement(statement, header.due, by_sepa=header.method in ("direct_debit", "payout"))
            told = books.offsets(statement.member, item)
            if header.method == "direct_debit":
                told["arrears_micro"] = sum(books.accounts[statement.member].arrears_micro().values())
            header = header.model_copy(update=told)
            row = {"statement": statement.number, "reference": statement.payment_reference}
            rows.append(row | {"due": header.due, "method": header.method, "cover": header.model_dump_json()})
        else:
            books.enter_statement(statement, statement.issued.date(), by_sepa=False)
    books.save()
    if rows:
        connection.execute(insert(schema.covers), rows)
