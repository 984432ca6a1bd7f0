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

    A debit that was announced becomes a transfer once it has come back, or once the mandate is gone.
    """
    if issued.header is None:
        return None
    documents, constants = issued.documents, master_data.constants
    member, reference = documents.member, documents.payment_reference
    account, details = member_accounts(connection, master_data, member)[member], mandated_details(connection)[member]
    now = header_for(
        documents, master_data.settings, details, community=constants.name, timezone=constants.timezone, issued=today
    )
    if account.is_ordered(reference):
        now = issued.header
    elif now.method == "direct_debit" and (issued.header.method != "direct_debit" or account.was_returned(reference)):
        now = now.model_copy(update={"method": "transfer"})
    settled_micro = abs(documents.balance_micro) - abs(account.open_micro(reference))
    return now.model_copy(update={"due": issued.header.due, "offset_micro": settled_micro})
