"""The mail server and the outbox."""

import re
from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from peerwatt.community.identifiers import Email
from peerwatt_platform.gateway.models.base import Body, Line, MessageView, Name, View
from peerwatt_platform.labels import message

MailKind = Literal["invitation", "sign_in", "documents", "fee", "reminder", "test", "to_do", "bank_file"]
OPERATORS_KINDS = ("to_do", "bank_file")
MailState = Literal["waiting", "sending", "sent", "failed", "unsure", "dropped"]
Security = Literal["starttls", "tls", "none"]
_OWN_MACHINE = ("localhost", "127.0.0.1", "::1")


def _bare_host(text: str) -> str:
    if not re.fullmatch("[A-Za-z0-9_.:-]{1,253}", text):
        raise ValueError(message("outbox.refused.host"))
    return text


class Login(Body):
    """A mail server, and how to log in to it."""

    host: Annotated[str, AfterValidator(_bare_host)]
    port: Annotated[int, Field(ge=1, le=65_535)] = 587
    security: Security = "starttls"
    user: Annotated[str, Field(pattern="^[ -~]{0,200}$")] = ""
    password: Annotated[str, Field(pattern="^[ -~]{0,500}$")] | None = Field(
        None, description="Null keeps the stored one, as long as host, port, security and user stay the same."
    )

    @model_validator(mode="after")
    def _a_password_travels_encrypted(self) -> Self:
        if self.user and self.security == "none" and self.host not in _OWN_MACHINE:
            raise ValueError(message("outbox.refused.plain_password"))
        return self


class MailServer(Login):
    sender: Annotated[Email, Field(min_length=3)] = Field(description="The address that mail comes from.")
    pages_url: Annotated[str, Field(pattern=r"^(https?://[!-\"$-~]{1,300})?$")] = Field(
        "", description="Where members open the pages. By default --public-url, or the address of this request."
    )

    @model_validator(mode="after")
    def _has_a_sender(self) -> Self:
        if not self.sender:
            raise ValueError(message("outbox.refused.no_sender"))
        return self


class MailServerView(View):
    """The password is never shown."""

    host: str
    port: int
    security: Security
    user: str
    sender: str
    pages_url: str


class Mail(MessageView):
    id: int
    kind: MailKind
    member: str | None
    recipient: str
    state: MailState = Field(
        description="unsure: the connection broke or the gateway stopped while the server took it. "
        "dropped: its reason had gone before it was sent."
    )
    queued: datetime
    sent: datetime | None
    error: str
    next_try: datetime | None = Field(description="Of a mail that waits after a failure or a pause.")
    new_address: str = Field(
        description="The member's present address, if the mail went to another and not yet to this."
    )


class OutboxView(View):
    server: MailServerView | None
    counts: dict[MailState, int]
    mails: list[Mail] = Field(description="All that have not gone, and the latest 200 that have. Newest first.")
    reminders_due: int


class MailRequest(Body):
    members: Annotated[tuple[Name, ...], Field(max_length=10_000)] | None = Field(
        None, description="By default everyone whom it concerns."
    )


class Queued(View):
    queued: int
    without_address: list[str] = Field(description="Members who get nothing, as they have no e-mail address.")


class Resending(Body):
    mails: Annotated[tuple[Annotated[int, Field(ge=1, lt=2**31)], ...], Field(max_length=10_000)] | None = Field(
        None,
        description="By default all that failed or wait. One that is unsure or has a `new_address` must be named.",
    )


class SignInRequest(Body):
    email: Line
