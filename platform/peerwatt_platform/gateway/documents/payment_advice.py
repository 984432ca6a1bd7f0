"""How a statement is to be paid today, which may differ from what its documents said on their day."""

from datetime import date

from sqlalchemy import Connection

from peerwatt_platform.documents.header import DocumentHeader, header_for
from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.documents.archive import IssuedStatement
from peerwatt_platform.gateway.members.mandates import mandated_details
from peerwatt_platform.gateway.members.master_data import MasterData


def present_header(
    connection: Connection, master_data: MasterData, issued: IssuedStatement, today: date
) -> DocumentHeader | None:
    """Return a statement's header with today's accounts, and with all that is settled counted as offset.

    A debt is to be transferred unless a SEPA file holds it, or the next one will.
    """
    if issued.header is None:
        return None
    documents, constants = issued.documents, master_data.constants
    member, reference = documents.member, documents.payment_reference
    account, details = member_accounts(connection, master_data, member)[member], mandated_details(connection)[member]
    now = header_for(
        documents, master_data.settings, details, community=constants.name, timezone=constants.timezone, issued=today
    )
    ordered = [order.parts_micro for order in account.waiting] + [claim.parts_micro for claim in account.to_collect()]
    debits = [parts_micro for parts_micro in ordered if reference in parts_micro]
    if account.is_ordered(reference) and issued.header.method != "transfer":
        now = issued.header
    elif now.method == "direct_debit" and not debits:
        now = now.model_copy(update={"method": "transfer"})
    parts_micro = debits[0] if debits and now.method == "direct_debit" else {}
    arrears_micro = sum(part_micro for other, part_micro in parts_micro.items() if other != reference)
    settled_micro = abs(documents.balance_micro) - abs(account.open_micro(reference))
    changes = {"due": issued.header.due, "offset_micro": settled_micro, "arrears_micro": arrears_micro}
    return now.model_copy(update=changes)
