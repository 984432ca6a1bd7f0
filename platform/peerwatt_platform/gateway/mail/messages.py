"""Write the mail that a row of the outbox stands for, in its member's language. Mail is plain text."""

from collections.abc import Sequence
from dataclasses import dataclass
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime
from functools import partial

from sqlalchemy import Row, select

from peerwatt.billing.documents import DocumentSet
from peerwatt_platform.bank.open_items import Item
from peerwatt_platform.bank.references import grouped, in_fours, reference_for
from peerwatt_platform.documents import wording
from peerwatt_platform.documents.header import DocumentHeader, issuer_party, one_line
from peerwatt_platform.gateway.bank.sepa_files import bank_view, file_content
from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.documents.archive import IssuedStatement, Pdf, issued_statements, pdfs_of
from peerwatt_platform.gateway.documents.fee_invoices import fee_document, fee_pdfs
from peerwatt_platform.gateway.members import access
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.mandates import mandated_details
from peerwatt_platform.gateway.models.access import InvitationRequest
from peerwatt_platform.gateway.models.mail import OPERATORS_KINDS, MailServer
from peerwatt_platform.gateway.models.terms import MemberDetails
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import Translator

INVITATION_DAYS, SIGN_IN_HOURS = 14, 1
# Not every server takes eight bits.
_POLICY = SMTP.clone(cte_type="7bit")


@dataclass(frozen=True)
class _Letter:
    subject: str
    paragraphs: Sequence[str]
    pdfs: Sequence[Pdf] = ()
    # Its name and content.
    sepa_file: tuple[str, bytes] | None = None


def _header_text(text: str) -> str:
    """Make a user's text safe for a header, where mail programs would decode "=?…?="."""
    return one_line(text).replace("=?", "= ?")


def _link(context: Context, t: Translator, mail: Row, server: MailServer, community: str) -> _Letter | None:
    """Write an invitation or a sign-in mail, and make its link."""
    invited, now_s = mail.kind == "invitation", context.now_s()
    # Whoever asked for a sign-in link has long stopped waiting.
    if not invited and now_s > mail.queued_s + 3600 * SIGN_IN_HOURS:
        return None
    asked = InvitationRequest(member=mail.member, valid_hours=24 * INVITATION_DAYS if invited else SIGN_IN_HOURS)
    with context.write() as (connection, master_data):
        link = access.invite(connection, master_data, asked, server.pages_url, now_s).link
    if invited:
        paragraphs = [
            t("mail.invitation.text", community=community),
            link,
            t("mail.invitation.valid", count=INVITATION_DAYS),
        ]
        return _Letter(t("mail.invitation.subject", community=community), paragraphs)
    return _Letter(
        t("mail.sign_in.subject", community=community), [t("mail.sign_in.text"), link, t("mail.sign_in.valid")]
    )


def _summary(t: Translator, header: DocumentHeader, documents: DocumentSet) -> list[str]:
    """List documents with their totals, and say how what is left of them is paid."""
    listed = [
        f"{wording.title_of(t, one)} {one.number}: {t.money(one.total_micro, one.currency, one.currency_decimals)}"
        for one in documents.documents
    ]
    paragraphs = ["\n".join(listed), wording.payment_sentence(t, header, documents)]
    if header.method == "transfer" and header.issuer.iban:
        paragraphs.append(t("mail.account", name=header.issuer.name, iban=in_fours(header.issuer.iban)))
    return paragraphs


def _fee(context: Context, t: Translator, number: str, community: str) -> _Letter:
    with context.read() as (connection, _):
        header, documents = fee_document(connection, number)
    paragraphs = [t("mail.fee.text"), *_summary(t, header, documents)]
    return _Letter(t("mail.fee.subject", community=community), paragraphs, fee_pdfs(context, number=number))


def _documents(context: Context, t: Translator, issued: IssuedStatement, community: str) -> _Letter | None:
    if issued.header is None:
        return None
    period = wording.period_name(t, issued.statement.month)
    paragraphs = [t("mail.documents.text", period=period), *_summary(t, issued.header, issued.documents)]
    return _Letter(
        t("mail.documents.subject", community=community, period=period), paragraphs, pdfs_of(context, issued)
    )


def _reminder(
    context: Context, t: Translator, member: str, issued: IssuedStatement | None, community: str
) -> _Letter | None:
    """Remind of a statement, or else of the debts on none. Either way, say what is to be transferred in all."""
    with context.read() as (connection, master_data):
        account = member_accounts(connection, master_data, member)[member]
        details = mandated_details(connection)[member]
    today, number = master_data.calendar.day_at(context.now_s()), issued and issued.statement.number
    has_mandate = details.can_be_debited(today)
    late = [claim for claim in account.to_remind_of(today, has_mandate=has_mandate) if claim.statement == number]
    if not late:
        return None
    money = partial(t.money, currency=master_data.constants.currency, decimals=master_data.settings.currency_decimals)
    claim, payee = late[0], issuer_party(master_data.settings, community)
    owed = account.to_transfer(has_mandate=has_mandate)
    others = [one for one in owed if one.reference != claim.reference]
    if issued:
        period = wording.period_name(t, issued.statement.month)
        subject = t("mail.reminder.subject", community=community, period=period)
        paragraphs = [t("mail.reminder.text", period=period, amount=money(claim.amount_micro), due=t.day(claim.due))]
        paragraphs.append(t("mail.reminder.returned") if account.was_returned(claim.reference) else "")
    else:
        subject, paragraphs = t("account.reminder.subject", community=community), []
    listed = others if issued else [claim, *others]
    if listed:
        lines = [f"{_item_name(t, account.items[one.reference])}: {money(one.amount_micro)}" for one in listed]
        all_micro = sum(one.amount_micro for one in [claim, *others])
        paragraphs.append("\n".join([t("account.reminder.also" if issued else "account.reminder.open"), *lines]))
        paragraphs.append(t("account.reminder.in_all", amount=money(all_micro)))
    paragraphs.append(t("mail.reminder.request", reference=grouped(reference_for(payee.iban, claim.reference))))
    paragraphs.append(t("mail.account", name=payee.name, iban=in_fours(payee.iban)) if payee.iban else "")
    fees = [item.documents[0] for one in listed if (item := account.items[one.reference]).kind == "fee"]
    pdfs = [pdf for name in fees for pdf in fee_pdfs(context, member, number=name)]
    return _Letter(subject, paragraphs, [*(pdfs_of(context, issued) if issued else ()), *pdfs])


def _item_name(t: Translator, item: Item) -> str:
    return " ".join([t(f"account.kind.{item.kind}"), *item.documents, f"({t.day(item.day)})"])


def _to_do(t: Translator, topics: str, server: MailServer, community: str) -> _Letter:
    listed = "\n".join(f"- {t(f'intake.mail.topic.{topic}')}" for topic in topics.split())
    return _Letter(t("intake.mail.subject", community=community), [t("intake.mail.text"), listed, server.pages_url])


def _bank_file(context: Context, t: Translator, name: str, server: MailServer, community: str) -> _Letter | None:
    with context.read() as (connection, master_data):
        file = next(one for one in bank_view(connection, master_data, context.now_s()).files if one.id == name)
        if file.withdrawn or not file.waiting:
            return None
        content = file_content(connection, name)
    return _Letter(
        t(f"intake.bank_file.{file.kind}", community=community, day=t.day(file.day)),
        [t("intake.bank_file.text", amount=t.money(file.amount_micro, "EUR")), server.pages_url],
        sepa_file=(f"{name}.xml", content),
    )


def compose(context: Context, mail: Row, server: MailServer) -> EmailMessage | None:
    """Write a mail, or return None if its reason has gone: the bill is paid, or the member has no address any more."""
    with context.read() as (connection, master_data):
        stored = connection.scalar(select(schema.members.c.details).where(schema.members.c.id == mail.member))
        about = issued_statements(connection, schema.statements.c.number == mail.statement)
    details, community = MemberDetails.model_validate(stored or {}), one_line(master_data.constants.name)
    t = Translator(details.language or master_data.settings.language)
    recipient = server.sender if mail.kind == "test" else details.email
    if mail.kind in OPERATORS_KINDS:
        recipient = mail.recipient or server.sender
    letter = None
    if mail.kind == "test":
        letter = _Letter(t("mail.test.subject", community=community), [t("mail.test.text")])
    elif mail.kind == "to_do":
        letter = _to_do(t, mail.document, server, community)
    elif mail.kind == "bank_file":
        letter = _bank_file(context, t, mail.document, server, community)
    elif recipient and mail.kind == "reminder":
        letter = _reminder(context, t, mail.member, about[0] if about else None, community)
    elif recipient and mail.kind == "fee":
        letter = _fee(context, t, mail.document, community)
    elif recipient and about:
        letter = _documents(context, t, about[0], community)
    elif recipient:
        letter = _link(context, t, mail, server, community)
    if letter is None:
        return None
    name, issuer = one_line(details.name), issuer_party(master_data.settings, community).name
    message = EmailMessage(_POLICY)
    message["From"] = Address(_header_text(issuer), addr_spec=server.sender)
    message["To"] = Address(_header_text(name), addr_spec=recipient)
    message["Subject"] = _header_text(letter.subject)
    message["Date"] = format_datetime(master_data.calendar.local(context.now_s()))
    # The same at every try, so that a mailbox can tell a second copy.
    message["Message-ID"] = f"<{mail.message_id}@{server.sender.rpartition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    greeting = t("mail.greeting", name=name) if name else t("mail.greeting_without_name")
    text = "\n\n".join(filter(None, [greeting, *letter.paragraphs, t("mail.closing", issuer=issuer)]))
    message.set_content(f"{text}\n", cte="quoted-printable")
    for pdf in letter.pdfs:
        message.add_attachment(pdf.content, maintype="application", subtype="pdf", filename=pdf.file_name)
    if letter.sepa_file:
        message.add_attachment(letter.sepa_file[1], maintype="application", subtype="xml", filename=letter.sepa_file[0])
    return message
