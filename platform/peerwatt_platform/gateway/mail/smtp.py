"""Hand mail to an SMTP server, and tell apart what surely has not gone from what may have."""

import re
import smtplib
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.message import EmailMessage

from peerwatt_platform.bank.entries import tidy
from peerwatt_platform.gateway.models.mail import MailServer

TIMEOUT_S = 60
# How servers say that the sender is too fast or over its quota. Some do so with a code that otherwise means "never".
_THROTTLED = re.compile(
    r"(?i)^421|\b(4\.7\.28|5\.4\.5)\b|throttl|rate.?limit|too many (mes|mail|e-?mail|conn)|limit (exceeded|reached)"
    r"|(sending|daily|hourly|relay|submission|message) ?(quota|limit|rate)"
)
_MAILBOX_OR_SIZE = re.compile(r"(?i)\b[45]\.(2\.[123]|3\.4)\b(?!.*submission)|size|mailbox")


class NotSent(Exception):
    """The server has not taken the mail. If the refusal is `lasting`, another try will not help.

    If it is `throttled`, the server takes no mail from this sender for a while. `cause` is a key under outbox.cause.
    """

    def __init__(self, said: str, *, lasting: bool = False, cause: str | None = None) -> None:
        super().__init__(tidy(said))
        self.cause = cause
        self.throttled = bool(_THROTTLED.search(said)) and not _MAILBOX_OR_SIZE.search(said)
        self.lasting = lasting and not self.throttled


class MaybeSent(Exception):
    """The server had the mail, and its answer never came."""


def _said(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPResponseException):
        said = error.smtp_error
        return f"{error.smtp_code} {said.decode(errors='replace') if isinstance(said, bytes) else said}"
    return str(error) or type(error).__name__


def _why_not_connected(error: Exception) -> str | None:
    """Return which of the server's settings the error points to."""
    if isinstance(error, smtplib.SMTPAuthenticationError):
        return "login"
    if isinstance(error, ssl.SSLError | smtplib.SMTPNotSupportedError):
        return "encryption"
    return None if isinstance(error, smtplib.SMTPResponseException) else "unreachable"


def _require(answer: tuple[int, bytes], *, may_last: bool = True) -> None:
    code, text = answer
    if not 200 <= code < 300:
        raise NotSent(f"{code} {text.decode(errors='replace')}", lasting=may_last and code >= 500)


def _open(server: MailServer) -> smtplib.SMTP:
    # The sender's domain, since the machine's own name needs a look-up and is no one's business.
    own_name = server.sender.rpartition("@")[2]
    if server.security == "tls":
        return smtplib.SMTP_SSL(
            server.host, server.port, own_name, timeout=TIMEOUT_S, context=ssl.create_default_context()
        )
    return smtplib.SMTP(server.host, server.port, own_name, timeout=TIMEOUT_S)


@contextmanager
def connect(server: MailServer) -> Iterator[smtplib.SMTP]:
    """Log in, or raise `NotSent`. Encryption that is asked for is never done without, and certificates are checked."""
    session = None
    try:
        try:
            session = _open(server)
            if server.security == "starttls":
                session.starttls(context=ssl.create_default_context())
            session.ehlo_or_helo_if_needed()
            if server.user:
                session.login(server.user, server.password or "")
        except (OSError, UnicodeError) as error:
            raise NotSent(f"{server.host}:{server.port}: {_said(error)}", cause=_why_not_connected(error)) from None
        yield session
        with suppress(OSError):
            session.quit()
    finally:
        if session:
            session.close()


def announce(session: smtplib.SMTP, sender: str, recipient: str) -> None:
    """Send the envelope. Nothing can have gone before `transmit`."""
    try:
        _require(session.rset(), may_last=False)
        _require(session.mail(sender))
        _require(session.rcpt(recipient))
    except OSError as error:
        raise NotSent(_said(error)) from None


def transmit(session: smtplib.SMTP, message: EmailMessage) -> None:
    """Send the mail itself, or raise `NotSent` or `MaybeSent`."""
    try:
        answer = session.data(message.as_bytes())
    except smtplib.SMTPDataError as error:
        raise NotSent(_said(error), lasting=error.smtp_code >= 500) from None
    except OSError as error:
        raise MaybeSent(tidy(_said(error))) from None
    if answer[0] < 200:
        raise MaybeSent("")
    _require(answer)
