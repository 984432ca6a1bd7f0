"""Fix the parties, dates and way of paying of statements as they are issued."""

from collections.abc import Sequence

from sqlalchemy import Connection, insert, select

from peerwatt.billing.documents import DocumentSet
from peerwatt_platform.documents.header import header_for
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
    """Call it in the transaction that issues them."""
    details, rows = all_details(connection), []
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
            row = {"statement": statement.number, "reference": statement.payment_reference}
            rows.append(row | {"due": header.due, "method": header.method, "cover": header.model_dump_json()})
    if rows:
        connection.execute(insert(schema.covers), rows)
