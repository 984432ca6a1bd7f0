"""The mail server and the outbox. A request only puts mail into the outbox, from where it goes by itself."""

from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import BackgroundTasks, Request
from sqlalchemy import Connection

from peerwatt_platform.gateway.http.middleware import SIGN_IN_LINKS, address_of
from peerwatt_platform.gateway.http.routes.common import Routes, gateway_of
from peerwatt_platform.gateway.mail import outbox
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.base import Month
from peerwatt_platform.gateway.models.mail import MailRequest, MailServer, OutboxView, Queued, Resending, SignInRequest

route = Routes("mail")
router = route.router
# Asking for a link counts as this many anonymous requests.
_SIGN_IN_COST = 5


@contextmanager
def _posting(request: Request) -> Iterator[tuple[Connection, MasterData, int]]:
    """Open a transaction that queues mail, and wake the mailer once it has committed."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        yield connection, master_data, gateway.now_s()
    request.app.state.mailer.wake()


@route("GET /v1/mail", "operator")
def get_outbox(request: Request) -> OutboxView:
    """Get the outbox."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return outbox.outbox_view(connection, master_data, gateway.now_s())


@route("PUT /v1/mail/server", "operator", status_code=204)
def put_mail_server(request: Request, body: MailServer) -> None:
    """Set the mail server."""
    outbox.require_allowed(gateway_of(request), body)
    with _posting(request) as (connection, _, _):
        outbox.set_mail_server(connection, body, request.app.state.public_url or str(request.base_url))


@route("DELETE /v1/mail/server", "operator", status_code=204)
def remove_mail_server(request: Request) -> None:
    """Forget the mail server. Mail that waits stays in the outbox."""
    with gateway_of(request).write() as (connection, _):
        outbox.remove_mail_server(connection)


@route("POST /v1/mail/test", "operator", status_code=202)
def mail_test(request: Request) -> Queued:
    """Send a test mail to the sender's own address."""
    with _posting(request) as (connection, _, now_s):
        return outbox.queue_test(connection, now_s)


@route("POST /v1/mail/documents", "operator", status_code=202)
def mail_documents(request: Request, body: MailRequest, month: Month | None = None) -> Queued:
    """Mail the documents that have not been mailed yet."""
    with _posting(request) as (connection, _, now_s):
        return outbox.queue_documents(connection, month, body.members, now_s)


@route("POST /v1/mail/reminders", "operator", status_code=202)
def mail_reminders(request: Request, body: MailRequest) -> Queued:
    """Mail reminders of what is overdue. A statement gets at most one in a week."""
    with _posting(request) as (connection, master_data, now_s):
        return outbox.queue_reminders(connection, master_data, body.members, now_s)


@route("POST /v1/mail/invitations", "operator", status_code=202)
def mail_invitations(request: Request, body: MailRequest) -> Queued:
    """Mail invitations, by default to members who have neither signed in nor been invited by mail."""
    with _posting(request) as (connection, master_data, now_s):
        return outbox.queue_invitations(connection, master_data, body.members, now_s)


@route("POST /v1/mail/resend", "operator", status_code=202)
def resend_mail(request: Request, body: Resending) -> Queued:
    """Retry mail. Mail that is known to have gone goes again only if it is named, and only to a new address."""
    with _posting(request) as (connection, _, now_s):
        return outbox.send_again(connection, body.mails, now_s)


@router.post(SIGN_IN_LINKS, status_code=204)
async def ask_for_sign_in_link(request: Request, body: SignInRequest, later: BackgroundTasks) -> None:
    """Have a link mailed to a member's address. This needs no credentials, and does not tell who is a member."""
    gateway = gateway_of(request)
    request.app.state.limiter.spend(address_of(request.scope), _SIGN_IN_COST)

    def queue() -> None:
        # A stranger's guess never waits in line with those who write.
        with gateway.read() as (connection, _):
            wanted = outbox.sign_in_wanted(connection, body.email, gateway.now_s())
        if wanted:
            with _posting(request) as (connection, _, now_s):
                outbox.queue_sign_in(connection, body.email, now_s)

    # Do it after the answer, whose delay would otherwise tell who is a member.
    later.add_task(queue)
