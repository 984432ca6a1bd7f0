"""The mail that is to go, and the server that takes it.

A row says what to send to whom, and holds no text: a link is made only as its mail goes, so none is ever stored.
"""

import secrets
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, delete, func, insert, select, update

from peerwatt.community.identifiers import check_email
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.messages import at_key, joined
from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.billing.headers import all_details
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members import access
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.mandates import mandated_details
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.mail import (
    OPERATORS_KINDS,
    Login,
    Mail,
    MailKind,
    MailServer,
    MailServerView,
    OutboxView,
    Queued,
)
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message

REMINDER_PAUSE_S = 7 * 86_400
SIGN_IN_PAUSE_S, MAX_SIGN_INS_A_DAY = 300, 10
_SERVER = "mail_server"
_LISTED = 200
_M, _S, _C = schema.outbox.c, schema.statements.c, schema.covers.c
_UNDER_WAY = _M.state.in_(("waiting", "sending"))

# A member, and the statement that its mail is about.
Subject = tuple[str, int | None]


def mail_server(connection: Connection) -> MailServer | None:
    """Return the server with its password, if one is set up."""
    stored = get_meta(connection, _SERVER)
    return None if stored is None else MailServer.model_validate(stored)


def require_allowed(context: Context, login: Login) -> None:
    """Refuse a mail server that the community's provider has not allowed."""
    if not context.may_connect(login.host, login.port):
        cause = joined([message("outbox.cause.not_allowed"), f"{login.host}:{login.port}"], ": ")
        raise InputError(at_key("host", cause))


def password_for(new: Login, old: Login | None) -> str | None:
    """Return the password that is given, or else the stored one if it is for the same server and user."""
    if new.password is not None or not new.user:
        return new.password if new.user else None
    # Otherwise whoever can change the host could have the password sent there.
    if old is None or any(getattr(old, key) != getattr(new, key) for key in ("host", "port", "security", "user")):
        raise InputError(at_key("password", message("outbox.refused.password")))
    return old.password


def set_mail_server(connection: Connection, server: MailServer, own_url: str) -> None:
    """Store the server, and have waiting mail tried at once."""
    changes = {"password": password_for(server, mail_server(connection)), "pages_url": server.pages_url or own_url}
    try:
        put_meta(connection, _SERVER, MailServer.model_validate(server.model_dump() | changes).model_dump())
    except ValueError:
        raise InputError(at_key("pages_url", message("outbox.refused.pages_url"))) from None
    connection.execute(update(schema.outbox).where(_M.state == "waiting").values(retry_s=0))


def move_pages(connection: Connection, url: str) -> None:
    """Have the links in mails begin with `url` from now on."""
    if (stored := get_meta(connection, _SERVER)) is not None:
        put_meta(connection, _SERVER, stored | {"pages_url": url})


def remove_mail_server(connection: Connection) -> None:
    """Forget the mail server and its password."""
    connection.execute(delete(schema.meta).where(schema.meta.c.name == _SERVER))


def _insert(connection: Connection, kind: MailKind, rows: Sequence[dict[str, Any]], now_s: int) -> None:
    if mail_server(connection) is None:
        raise Conflict(message("outbox.refused.no_server"))
    last = last_mail(connection)
    fresh = {"kind": kind, "state": "waiting", "queued_s": now_s, "retry_s": 0, "attempts": 0, "error": ""}
    if rows:
        numbered = [
            fresh | row | {"id": n, "message_id": secrets.token_hex(16)} for n, row in enumerate(rows, last + 1)
        ]
        connection.execute(insert(schema.outbox), numbered)


def _queue(
    connection: Connection, kind: MailKind, subjects: Iterable[Subject], members: Sequence[str] | None, now_s: int
) -> Queued:
    details, wanted = all_details(connection), None if members is None else set(members)
    chosen = [(member, statement) for member, statement in subjects if wanted is None or member in wanted]
    rows = [{"member": m, "statement": s, "recipient": details[m].email} for m, s in chosen if details[m].email]
    _insert(connection, kind, rows, now_s)
    return Queued(queued=len(rows), without_address=sorted({m for m, _ in chosen if not details[m].email}))


def queue_documents(
    connection: Connection, period: str | None, members: Sequence[str] | None, now_s: int, *, after: int = 0
) -> Queued:
    """Queue each statement with a number above `after` once, however often it is asked for."""
    mailed = select(_M.statement).where(_M.kind == "documents", _M.state != "dropped")
    query = select(_S.member, _S.number).join(schema.covers, _C.statement == _S.number).where(_S.number.not_in(mailed))
    query = query.where(_S.number > after)
    rows = connection.execute((query.where(_S.month == period) if period else query).order_by(_S.number))
    return _queue(connection, "documents", [(row.member, row.number) for row in rows], members, now_s)


def queue_fees(connection: Connection, entry: str, now_s: int) -> None:
    """Queue the invoices and credit notes for the fee in a bank entry, each once, where mail can be sent."""
    items, mailed = schema.account_items.c, set(connection.scalars(select(_M.document).where(_M.kind == "fee")))
    fees = select(items.member, items.documents).where(items.entry == entry, items.kind == "fee").order_by(items.number)
    if (own := connection.execute(fees).all()) and mail_server(connection):
        details = all_details(connection)
        rows = [
            {"member": member, "document": number, "recipient": details[member].email}
            for member, (number,) in own
            if number not in mailed and details[member].email
        ]
        _insert(connection, "fee", rows, now_s)


def to_remind(connection: Connection, master_data: MasterData, now_s: int) -> list[Subject]:
    """Return what is overdue and for the member to transfer, unless it was reminded of it within a week.

    A debt on no statement gets a reminder of its own only where no statement's reminder tells of it.
    """
    today, details = master_data.calendar.day_at(now_s), mandated_details(connection)
    recent = _UNDER_WAY | (func.coalesce(_M.sent_s, _M.queued_s) > now_s - REMINDER_PAUSE_S)
    earlier = select(_M.member, _M.statement).where(_M.kind == "reminder", _M.state != "dropped", recent)
    reminded, subjects = set(map(tuple, connection.execute(earlier))), list[Subject]()
    for member, account in member_accounts(connection, master_data).items():
        if late := account.to_remind_of(today, has_mandate=details[member].can_be_debited(today)):
            numbers: list[int | None] = [claim.statement for claim in late if claim.statement is not None]
            subjects += [(member, number) for number in numbers or [None] if (member, number) not in reminded]
    return subjects


def queue_reminders(
    connection: Connection, master_data: MasterData, members: Sequence[str] | None, now_s: int
) -> Queued:
    """Queue a reminder for all that `to_remind` returns, or only for these members."""
    return _queue(connection, "reminder", to_remind(connection, master_data, now_s), members, now_s)


def queue_invitations(
    connection: Connection, master_data: MasterData, members: Sequence[str] | None, now_s: int
) -> Queued:
    """Queue invitations, by default for current members who have neither signed in nor been invited by mail."""
    earlier, today = select(_M.member).where(_M.kind == "invitation"), master_data.calendar.day_at(now_s)
    if members is None:
        skipped = access.signed_in(connection) | set(connection.scalars(earlier.where(_M.state != "dropped")))
        skipped |= {member for member, tenure in master_data.tenures.items() if (tenure.last_day or today) < today}
    else:
        for member in members:
            master_data.tenure(member)
        skipped = set(connection.scalars(earlier.where(_UNDER_WAY)))
    subjects = [(member, None) for member in master_data.tenures if member not in skipped and member != SHARED_STORAGE]
    return _queue(connection, "invitation", subjects, members, now_s)


def sign_in_wanted(connection: Connection, email: str, now_s: int) -> list[str]:
    """Return the members with this address who have not asked just now, or too often today."""
    try:
        address = check_email(email).lower()
    except ValueError:
        return []
    if not address or mail_server(connection) is None:
        return []
    wanted = []
    for member, details in connection.execute(select(*schema.members.c["id", "details"])).all():
        if details.get("email", "").lower() == address:
            today = select(_M.queued_s).where(_M.kind == "sign_in", _M.member == member, _M.queued_s > now_s - 86_400)
            asked_s = connection.scalars(today).all()
            if len(asked_s) < MAX_SIGN_INS_A_DAY and all(now_s - then_s >= SIGN_IN_PAUSE_S for then_s in asked_s):
                wanted.append(member)
    return wanted


def queue_sign_in(connection: Connection, email: str, now_s: int) -> None:
    """Queue a sign-in link for each member with this address who may have one now."""
    if members := sign_in_wanted(connection, email, now_s):
        _queue(connection, "sign_in", [(member, None) for member in members], None, now_s)


def queue_test(connection: Connection, now_s: int) -> Queued:
    """Queue a mail to the sender's own address."""
    server = mail_server(connection)
    _insert(connection, "test", [{"member": None, "statement": None, "recipient": server and server.sender}], now_s)
    return Queued(queued=1, without_address=[])


def queue_for_operator(connection: Connection, kind: MailKind, about: str, recipient: str, now_s: int) -> None:
    """Queue a mail to the operator, `about` a SEPA file's id or topics. Without a recipient it goes to the sender."""
    _insert(connection, kind, [{"recipient": recipient, "document": about}], now_s)


def redirect_operators_mail(connection: Connection, recipient: str) -> None:
    """Have the operator's mail that has not gone go to this address."""
    unsent = _M.kind.in_(OPERATORS_KINDS) & _M.state.in_(("waiting", "failed", "unsure"))
    connection.execute(update(schema.outbox).where(unsent).values(recipient=recipient))


def last_mail(connection: Connection) -> int:
    """Return the id of the mail that was queued last."""
    return connection.scalar(select(func.max(_M.id))) or 0


def has_sent(connection: Connection, message_id: str) -> bool:
    """Say whether a Message-ID is that of a mail in the outbox."""
    return bool(connection.scalar(select(_M.id).where(_M.message_id == message_id.lstrip("<").partition("@")[0])))


def _misdirected(connection: Connection) -> list[tuple[Row, str]]:
    """Return the mails that went to an address which their member has since changed, each with the new one."""
    latest = select(func.max(_M.id)).where(_M.kind.in_(("documents", "fee", "invitation")), _M.state != "dropped")
    subject = _M["kind", "member", "statement", "document"]
    query = select(_M.id, _M.recipient, *subject, schema.members.c.details["email"].as_string())
    rows = connection.execute(
        query.where(_M.member == schema.members.c.id, _M.state == "sent")
        .where(_M.id.in_(latest.group_by(*subject)))
        .order_by(_M.id)
    )
    return [(row, row[-1]) for row in rows if row[-1] and row[-1].lower() != row.recipient.lower()]


def send_again(connection: Connection, mails: Sequence[int] | None, now_s: int) -> Queued:
    """Have mail that failed or waits tried again. Named mail that went to a former address goes to the present one."""
    copies = [(row, address) for row, address in _misdirected(connection) if row.id in set(mails)] if mails else []
    for row, address in copies:
        subject = {"member": row.member, "statement": row.statement, "document": row.document}
        _insert(connection, row.kind, [subject | {"recipient": address}], now_s)
        if row.kind == "invitation":
            # A stranger may hold the first link.
            links = schema.credentials.c
            open_ = (links.member == row.member) & (links.kind == "invitation") & links.ended_s.is_(None)
            connection.execute(update(schema.credentials).where(open_).values(ended_s=now_s))
    chosen: ColumnElement[bool] = _M.state.in_(("failed", "waiting"))
    if mails is not None:
        chosen = (chosen | (_M.state == "unsure")) & _M.id.in_(mails)
    done = connection.execute(update(schema.outbox).where(chosen).values(state="waiting", retry_s=0, attempts=0))
    return Queued(queued=done.rowcount + len(copies), without_address=[])


def _error(mail: Row) -> str:
    cause = message(f"outbox.cause.{mail.cause}") if mail.cause else ""
    return joined([cause, mail.error], ": ") if cause and mail.error else cause or mail.error


def outbox_view(connection: Connection, master_data: MasterData, now_s: int) -> OutboxView:
    """Return the server, the mail that has not gone, and the latest that has."""
    server, local, ended = mail_server(connection), master_data.calendar.local, _M.state.in_(("sent", "dropped"))
    rows = [
        *connection.execute(select(schema.outbox).where(~ended)),
        *connection.execute(select(schema.outbox).where(ended).order_by(_M.id.desc()).limit(_LISTED)),
    ]
    new_addresses = {row.id: address for row, address in _misdirected(connection)}
    return OutboxView(
        server=MailServerView.model_validate(server.model_dump()) if server else None,
        counts=dict(connection.execute(select(_M.state, func.count()).group_by(_M.state)).all()),
        mails=[
            Mail.model_validate(
                row._asdict()
                | {"queued": local(row.queued_s), "sent": row.sent_s and local(row.sent_s)}
                | {"error": _error(row), "new_address": new_addresses.get(row.id, "")}
                | {"next_try": local(row.retry_s) if row.state == "waiting" and row.retry_s > now_s else None}
            )
            for row in sorted(rows, key=lambda row: -row.id)
        ],
        reminders_due=len(to_remind(connection, master_data, now_s)),
    )
