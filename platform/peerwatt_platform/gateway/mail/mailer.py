"""Empty the outbox, in a thread of its own so that a slow server holds nothing else up.

SMTP cannot promise that a mail goes exactly once. So a mail is marked `sending`, durably, just before the server gets
it. If no answer is recorded after that it becomes `unsure`, and only the operator sends it again.
"""

import smtplib
import threading
from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Row, func, select, update

from peerwatt_platform.gateway.documents.archive import pdfs_of, without_pdfs
from peerwatt_platform.gateway.logs import log, start_thread
from peerwatt_platform.gateway.mail import smtp
from peerwatt_platform.gateway.mail.messages import compose
from peerwatt_platform.gateway.mail.outbox import mail_server
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.models.mail import MailServer
from peerwatt_platform.gateway.store import schema

# Waits double from a minute, so the last try comes some 17 hours after the first.
MAX_ATTEMPTS, FIRST_WAIT_S = 11, 60
# A server that throttles gets one pause for all mail. So does one that refuses this many in a row.
MAX_PAUSE_S, _REFUSALS_IN_A_ROW = 3600, 3
# Another gateway on the same database may be sending it for this long.
UNSURE_AFTER_S = 5 * smtp.TIMEOUT_S
# Servers limit what one connection may send.
_MAILS_A_CONNECTION = 20
_PDFS_AT_ONCE = 10
_TICK_S, _LAST_ANSWER_S = 30, 10
_M = schema.outbox.c


class Mailer:
    """Sends the outbox's mail from a background thread, and makes PDFs ahead of time while it is idle."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._delivering, self._starting = threading.Lock(), threading.Lock()
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._refusals = 0
        self._thread: threading.Thread | None = None

    def wake(self) -> None:
        """Have what is due sent soon, and from then on whatever becomes due."""
        with self._starting:
            if self._thread is None:
                self._thread = start_thread("peerwatt-mail", self._keep_going)
        self._woken.set()

    def close(self) -> None:
        """Stop the thread, and wait briefly for the server's answer to a mail that is under way."""
        self._stopping.set()
        self._woken.set()
        if self._thread is not None:
            self._thread.join(_LAST_ANSWER_S)

    def _keep_going(self) -> None:
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                self.deliver()
                if self._make_pdfs():
                    continue
            except Exception:
                log.error("sending mail failed", exc_info=True)
            if not self._stopping.is_set():
                self._woken.wait(_TICK_S)

    def _make_pdfs(self) -> bool:
        """Make PDFs ahead of time, so that all can be downloaded at once. Return whether any were lacking."""
        with self._context.read() as (connection, _):
            lacking = without_pdfs(connection, _PDFS_AT_ONCE)
        for issued in lacking:
            if not self._stopping.is_set():
                pdfs_of(self._context, issued)
        return bool(lacking)

    def _change(self, *conditions: ColumnElement[bool], **values: Any) -> bool:
        with self._context.write() as (connection, _):
            return bool(connection.execute(update(schema.outbox).where(*conditions).values(values)).rowcount)

    def _not_sent(self, mail: Row, state: str, error: smtp.NotSent) -> None:
        """Record a refusal: the mail waits for another try, or has failed for good."""
        # Throttling is no fault of the mail's, so it uses up no try.
        attempts = mail.attempts + (not error.throttled)
        self._change(
            _M.id == mail.id,
            _M.state == state,
            state="failed" if error.lasting or attempts >= MAX_ATTEMPTS else "waiting",
            attempts=attempts,
            retry_s=self._context.now_s() + (0 if error.throttled else FIRST_WAIT_S * 2**mail.attempts),
            error=str(error),
            cause=error.cause,
        )

    def _pause(self) -> None:
        """Hold back all mail for as long as nothing has gone out, so that the pauses double."""
        now_s, waiting = self._context.now_s(), _M.state == "waiting"
        with self._context.read() as (connection, _):
            first_s = connection.scalar(select(func.min(_M.queued_s)).where(waiting)) or now_s
            stalled_s = now_s - max(first_s, connection.scalar(select(func.max(_M.sent_s))) or 0)
        until_s = now_s + min(max(stalled_s, FIRST_WAIT_S), MAX_PAUSE_S)
        self._change(waiting, _M.retry_s < until_s, retry_s=until_s)
        self._change(waiting, _M.error == "", _M.cause.is_(None), cause="paused")

    def _send(self, session: smtplib.SMTP, server: MailServer, mail: Row) -> smtp.NotSent | smtp.MaybeSent | None:
        """Send one mail, record how it went, and return its failure."""
        same, state = _M.id == mail.id, "waiting"
        try:
            try:
                message = compose(self._context, mail, server)
            except Exception as error:
                log.error("a mail could not be written", exc_info=True)
                raise smtp.NotSent("", cause="not_written") from error
            if message is None:
                self._change(same, _M.state == state, state="dropped", error="", cause=None)
                return None
            recipient = message["To"].addresses[0].addr_spec
            smtp.announce(session, server.sender, recipient)
            lease_s = self._context.now_s() + UNSURE_AFTER_S
            if self._change(same, _M.state == state, state="sending", recipient=recipient, retry_s=lease_s):
                state = "sending"
                smtp.transmit(session, message)
                self._change(same, state="sent", sent_s=self._context.now_s(), error="", cause=None)
        except smtp.NotSent as error:
            self._not_sent(mail, state, error)
            return error
        except smtp.MaybeSent as error:
            self._change(same, state="unsure", error=str(error), cause="no_answer")
            return error
        return None

    def _send_some(self, session: smtplib.SMTP, server: MailServer, mails: Sequence[Row]) -> bool:
        """Send mails on one connection. Return whether the server calls for a pause."""
        for mail in mails[:_MAILS_A_CONNECTION]:
            if self._stopping.is_set():
                break
            failure = self._send(session, server, mail)
            self._refusals = self._refusals + 1 if failure else 0
            if self._refusals >= _REFUSALS_IN_A_ROW or (isinstance(failure, smtp.NotSent) and failure.throttled):
                return True
            if failure and (isinstance(failure, smtp.MaybeSent) or session.sock is None):
                break
        return False

    def deliver(self) -> None:
        """Send all that is due, and wait for it."""
        with self._delivering:
            while not self._stopping.is_set():
                due = _M.retry_s <= self._context.now_s()
                # Someone is waiting for a sign-in link.
                waiting = select(schema.outbox).where(_M.state == "waiting", due).order_by(_M.kind != "sign_in", _M.id)
                with self._context.read() as (connection, _):
                    server, mails = mail_server(connection), connection.execute(waiting).all()
                    stranded = connection.scalar(select(_M.id).where(_M.state == "sending", due).limit(1))
                if stranded:
                    self._change(_M.state == "sending", due, state="unsure", error="", cause="stopped")
                if server is None or not mails:
                    return
                try:
                    if not self._context.may_connect(server.host, server.port):
                        raise smtp.NotSent(f"{server.host}:{server.port}", cause="not_allowed")
                    with smtp.connect(server) as session:
                        must_pause = self._send_some(session, server, mails)
                except smtp.NotSent as error:
                    for mail in mails:
                        self._not_sent(mail, "waiting", error)
                    if not (must_pause := error.throttled):
                        return
                if must_pause:
                    self._refusals = 0
                    self._pause()
                    return
