"""Documents with their state: open, paid or overdue, and mailed or not."""

from collections import Counter
from datetime import date

from sqlalchemy import Connection, select

from peerwatt_platform.bank.accounts import MemberAccount
from peerwatt_platform.documents.header import gaps
from peerwatt_platform.documents.pdf import pdf_name
from peerwatt_platform.gateway.billing.accounts import member_accounts, reference_of
from peerwatt_platform.gateway.documents.archive import IssuedStatement, issued_statements
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.documents import DocumentSummary, StatementDocuments
from peerwatt_platform.gateway.models.mail import MailState
from peerwatt_platform.gateway.store import schema

_S, _M = schema.statements.c, schema.outbox.c


def _view(issued: IssuedStatement, account: MemberAccount, mail: MailState | None, today: date) -> StatementDocuments:
    statement, header = issued.statement, issued.header
    reference = reference_of(statement.number, statement.payment_reference)
    settled_micro: Counter[str] = Counter()
    for other, amount_micro in account.settled_with(reference).items():
        settled_micro[account.items[other].kind] += amount_micro
    return StatementDocuments(
        statement=statement.number,
        member=statement.member,
        name=statement.member_name or statement.member,
        period=statement.month,
        documents=[
            DocumentSummary(
                number=one.number, title=one.title, total_micro=one.total_micro, file_name=pdf_name(header, one)
            )
            for one in statement.documents
            if header
        ],
        reference=header.reference(statement.document_set) if header else statement.payment_reference,
        issued=statement.issued.date(),
        due=account.items[reference].due,
        method=header.method if header else "payout" if statement.total_micro > 0 else "transfer",
        total_micro=statement.total_micro,
        open_micro=-account.open_micro(reference),
        state=account.state(reference, today),
        offset_micro=sum(settled_micro[kind] for kind in ("statement", "fee", "opening")),
        written_off_micro=settled_micro["write_off"],
        by_sepa=account.items[reference].by_sepa,
        ordered=account.is_ordered(reference),
        returned=account.was_returned(reference),
        mail=mail,
        gaps=gaps(header, issued.documents) if header else [],
    )


def document_views(
    connection: Connection, master_data: MasterData, now_s: int, *, member: str | None = None, period: str | None = None
) -> list[StatementDocuments]:
    """List statements with their documents, payment and mail: all, a member's or a period's."""
    accounts, today = member_accounts(connection, master_data, member), master_data.calendar.day_at(now_s)
    mails = select(_M.statement, _M.state).where(_M.kind == "documents").order_by(_M.id)
    mailed = {
        row.statement: row.state for row in connection.execute(mails.where(_M.member == member) if member else mails)
    }
    wanted = [column == value for column, value in ((_S.member, member), (_S.month, period)) if value]
    return [
        _view(issued, accounts[issued.statement.member], mailed.get(issued.statement.number), today)
        for issued in issued_statements(connection, *wanted)
    ]
