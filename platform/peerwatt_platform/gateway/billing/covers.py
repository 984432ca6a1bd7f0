"""Fix the parties, dates and way of paying of statements as they are issued."""

from collections.abc import Sequence

from sqlalchemy import Connection, insert, select

from peerwatt.billing.documents import DocumentSet
from peerwatt_platform.documents.cover import cover_for
from peerwatt_platform.gateway.members.register import Register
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


def store_covers(connection: Connection, register: Register, statements: Sequence[Statement]) -> None:
    """Call it in the transaction that issues them."""
    details, rows = all_details(connection), []
    for statement in statements:
        if statement.documents:
            cover = cover_for(
                document_set(statement),
                register.settings,
                details[statement.member],
                community=register.constants.name,
                timezone=register.constants.timezone,
                issued=statement.issued.date(),
            )
            row = {"statement": statement.number, "reference": statement.payment_reference}
            rows.append(row | {"due": cover.due, "method": cover.method, "cover": cover.model_dump_json()})
    if rows:
        connection.execute(insert(schema.covers), rows)
