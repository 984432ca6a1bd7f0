"""Fetch the files that named senders have mailed. The mailbox is only read.

A sender is known by the From header, which anyone can forge. It keeps out mistakes and spam, not a forger.
"""

import email
import email.policy
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.message import EmailMessage
from email.utils import getaddresses
from typing import Any

from imapclient import IMAPClient
from imapclient.exceptions import IMAPClientAbortError, IMAPClientError, LoginError

from peerwatt.errors import InputError
from peerwatt.messages import joined
from peerwatt_platform.bank.entries import tidy
from peerwatt_platform.gateway.intake import arrivals, routines
from peerwatt_platform.gateway.intake.arrivals import Incoming
from peerwatt_platform.gateway.intake.settings import intake_settings
from peerwatt_platform.gateway.mail import outbox
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.models.intake import FileKind, Mailbox
from peerwatt_platform.labels import message

TIMEOUT_S = 60
# At one look.
MAX_MAILS = 500
MAX_FILES_IN_A_MAIL = 50
_STRANGERS_KEPT = 10
_HEADERS = "BODY.PEEK[HEADER.FIELDS (FROM DATE SUBJECT MESSAGE-ID)]<0.8192>"
# Logos, signatures, and the copy for reading that comes beside the data.
_NO_DATA = (".pdf", ".png", ".jpg", ".jpeg", ".gif", ".svg", ".p7s", ".asc", ".sig", ".vcf", ".ics")


def _limit_answers(client: IMAPClient) -> None:
    """Break off when a server announces more than was asked for. imaplib would read any amount into memory."""
    read = client._imap.read

    def limited(size: int) -> bytes:
        if size > arrivals.MAX_BYTES + 1:
            client.shutdown()
            raise IMAPClientAbortError(f"{size} bytes")
        return bytes(read(size))

    client._imap.read = limited


@contextmanager
def _session(mailbox: Mailbox) -> Iterator[IMAPClient]:
    """Log in. Encryption that is asked for is never done without, and certificates are checked."""
    try:
        checked = ssl.create_default_context() if mailbox.security != "none" else None
        client = IMAPClient(
            mailbox.host, mailbox.port, ssl=mailbox.security == "tls", ssl_context=checked, timeout=TIMEOUT_S
        )
        _limit_answers(client)
        with client:
            if mailbox.security == "starttls":
                client.starttls(checked)
            client.login(mailbox.user, mailbox.password or "")
            yield client
    except (OSError, IMAPClientError, UnicodeError) as error:
        said = str(error).replace(mailbox.password, "…") if mailbox.password else str(error)
        if isinstance(error, LoginError):
            cause = message("outbox.cause.login")
        elif isinstance(error, ssl.SSLError):
            cause = message("outbox.cause.encryption")
        else:
            cause = message("outbox.cause.unreachable" if isinstance(error, OSError) else "intake.mailbox_refused")
        raise InputError(joined([cause, tidy(said, 300)], ": ")) from None


def _fetched_bytes(fetched: dict[bytes, Any]) -> bytes:
    """Return the part that was asked for. Servers differ in how they repeat its name."""
    return next((value or b"" for name, value in fetched.items() if name.startswith(b"BODY[")), b"")


def _sender_of(headers: bytes) -> str:
    """Return the address in From, or nothing if there is not exactly one."""
    try:
        found = getaddresses([str(value) for value in email.message_from_bytes(headers).get_all("From", [])])
    except RecursionError:
        return ""
    return tidy(found[0][1], 254).lower() if len(found) == 1 else ""


def _is_own(context: Context, headers: bytes) -> bool:
    """Say whether this gateway sent a mail. Its word of a file that waits must not wait in turn."""
    with context.read() as (connection, _):
        return outbox.has_sent(connection, tidy(str(email.message_from_bytes(headers).get("Message-ID", ""))))


def _allowed_kind(mailbox: Mailbox, sender: str) -> FileKind | None:
    reports, statements = (
        sender in map(str.lower, named) for named in (mailbox.report_senders, mailbox.statement_senders)
    )
    return "either" if reports and statements else "report" if reports else "statement" if statements else None


def _attachments(mail: EmailMessage) -> list[tuple[str, bytes]]:
    """Return the names and contents of a mail's files, also of those in a mail that it forwards."""
    return [
        (name, content)
        for part in mail.walk()
        if (name := part.get_filename()) and not name.lower().endswith(_NO_DATA)
        if part.get_content_maintype() != "image" and isinstance(content := part.get_payload(decode=True), bytes)
    ]


def _files_in(client: IMAPClient, uid: int, headers: bytes, sender: str, kind: FileKind) -> list[Incoming]:
    """Return a mail's files, or else word of why it gives none."""
    # The size that a server states may be an estimate, so one byte more than the limit is asked for.
    if not (fetched := client.fetch([uid], [f"BODY.PEEK[]<0.{arrivals.MAX_BYTES + 1}>"]).get(uid)):
        # It was deleted meanwhile.
        return []
    problem, subject, files = message("intake.too_large", most=arrivals.MAX_MIB), "", []
    # Python's parser raises all sorts on broken headers, and one mail must not hold up those after it.
    with suppress(Exception):
        subject = str(email.message_from_bytes(headers, policy=email.policy.default)["Subject"] or "")
    if len(_fetched_bytes(fetched)) <= arrivals.MAX_BYTES:
        with suppress(Exception):
            files = _attachments(
                email.message_from_bytes(_fetched_bytes(fetched), EmailMessage, policy=email.policy.default)
            )
        if 0 < len(files) <= MAX_FILES_IN_A_MAIL:
            return [Incoming("mailbox", name, content, kind, sender) for name, content in files]
        problem = message("intake.many_files", most=MAX_FILES_IN_A_MAIL) if files else message("intake.no_files")
    return [Incoming("mailbox", subject, headers, kind, sender, problem)]


def _store(context: Context, mailbox: Mailbox, files: list[Incoming], progress: dict[str, Any]) -> bool:
    """Store files together with the place up to which the mailbox is read. Return False if the settings changed."""
    with context.write() as (connection, _):
        if intake_settings(connection).mailbox != mailbox:
            return False
        if files:
            arrivals.require_room(connection)
        for file in files:
            arrivals.receive(connection, file, context.now_s())
        routines.change(connection, "mailbox", progress=progress)
    return True


def collect(context: Context, mailbox: Mailbox) -> bool:
    """Store the files of the mails that have come since the last look. Return whether more mails wait."""
    outbox.require_allowed(context, mailbox)
    with context.read() as (connection, _):
        progress = routines.progress_of(connection, "mailbox")
    with _session(mailbox) as client:
        validity = client.select_folder(mailbox.folder, readonly=True)[b"UIDVALIDITY"]
        if progress.get("validity") != validity:
            # The server has numbered its mail anew.
            progress = {"validity": validity, "uid": 0}
        found = client.search(["UID", f"{progress['uid'] + 1}:*", "SINCE", mailbox.since])
        # A range that ends in * always has the last mail.
        uids, room = sorted(uid for uid in found if uid > progress["uid"]), arrivals.MAX_AT_ONCE
        listed = client.fetch(uids[:MAX_MAILS], [_HEADERS])
        for uid in sorted(listed.keys() & uids):
            headers = _fetched_bytes(listed[uid])
            sender, files = _sender_of(headers), []
            if kind := _allowed_kind(mailbox, sender):
                files = [] if _is_own(context, headers) else _files_in(client, uid, headers, sender, kind)
                room -= 1
            elif sender:
                progress["strangers"] = [*dict.fromkeys([sender, *progress.get("strangers", ())])][:_STRANGERS_KEPT]
            progress["uid"] = uid
            if kind and not (_store(context, mailbox, files, progress) and room):
                return True
        if uids:
            _store(context, mailbox, [], progress)
    return len(uids) > MAX_MAILS
