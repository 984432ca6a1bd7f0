"""What runs without the operator: files that arrive, prices that are fetched, and mail that goes out."""

from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from peerwatt.community.identifiers import Email
from peerwatt.keys import Number, Positive, Price
from peerwatt.messages import at_key
from peerwatt_platform.gateway.models.base import Body, Day, MessageView, Name, View
from peerwatt_platform.gateway.models.mail import Login, Security
from peerwatt_platform.labels import message

RoutineName = Literal["folder", "mailbox", "prices", "documents", "bank_files"]
FileKind = Literal["report", "statement", "either"]
# Energy-Charts has more zones, but licenses those for private use only.
Zone = Literal["AT", "BE", "CH", "CZ", "DE-LU", "DK1", "DK2", "FR", "HU", "IT-North", "NL", "NO2", "PL", "SE4", "SI"]
_Senders = Annotated[tuple[Annotated[Email, Field(min_length=3)], ...], Field(max_length=50)]


class Mailbox(Login):
    """An IMAP mailbox. It is only read: no mail is marked, moved or deleted."""

    port: Annotated[int, Field(ge=1, le=65_535)] = 993
    security: Security = "tls"
    user: Annotated[str, Field(pattern="^[ -~]{1,200}$")]
    folder: Name = "INBOX"
    since: Day = Field(description="Mail that came before this day is left alone.")
    report_senders: _Senders = Field((), description="From addresses that may send meter reports.")
    statement_senders: _Senders = Field((), description="From addresses that may send bank statements.")

    @model_validator(mode="after")
    def _someone_may_send(self) -> Self:
        if not self.report_senders and not self.statement_senders:
            raise ValueError(at_key("report_senders", message("intake.refused.no_senders")))
        return self


class SpotFormula(Body):
    """A price series that is factor × spot price + surcharge, per kWh and without VAT."""

    name: Name
    factor: Annotated[Number, Field(ge=0, le=10)] = 1
    surcharge: Price = 0


class SpotPrices(Body):
    service: Literal["energy_charts", "awattar"]
    zone: Zone
    from_day: Day = Field(description="From this day on, new formulas replace the prices of days that are not frozen.")
    rate: Positive | None = Field(None, description="The community's currency for one euro, where that is another.")
    series: Annotated[tuple[SpotFormula, ...], Field(min_length=1, max_length=10)]

    @model_validator(mode="after")
    def _can_be_fetched(self) -> Self:
        if self.service == "awattar" and self.zone not in ("AT", "DE-LU"):
            raise ValueError(at_key("zone", message("intake.refused.zone")))
        if len({one.name for one in self.series}) < len(self.series):
            raise ValueError(message("intake.refused.series_twice"))
        return self


class IntakeSettings(Body):
    """Everything is off until it is turned on here."""

    folder: bool = Field(False, description="Whether files are taken from `inbox` in the data folder.")
    mailbox: Mailbox | None = None
    prices: SpotPrices | None = None
    mail_documents: bool = Field(False, description="Whether documents issued from now on are mailed by themselves.")
    mail_bank_files: bool = Field(False, description="Whether each new bill's SEPA files are mailed to the operator.")
    operator_email: Email = Field("", description="By default the mail server's sender.")


class MailboxView(View):
    """The password is never shown."""

    host: str
    port: int
    security: Security
    user: str
    folder: str
    since: date
    report_senders: list[str]
    statement_senders: list[str]


class IntakeSettingsView(View):
    folder: bool
    mailbox: MailboxView | None
    prices: SpotPrices | None
    mail_documents: bool
    mail_bank_files: bool
    operator_email: str


class Arrival(MessageView):
    number: int
    name: str
    source: Literal["folder", "mailbox"]
    sender: str
    kind: FileKind = Field(description="What it was taken as, or else what its sender may send.")
    state: Literal["new", "waiting", "taken", "dismissed"]
    received: datetime
    has_content: bool
    notes: list[str] = Field(description="Why it waits, or what its upload noted.")


class RoutineView(MessageView):
    name: RoutineName
    problem: str
    to_do: bool = Field(description="The problem has lasted, and was not dismissed.")
    succeeded: datetime | None


class IntakeView(View):
    settings: IntakeSettingsView
    routines: list[RoutineView] = Field(description="Those that are turned on.")
    files: list[Arrival] = Field(description="All that wait, and the latest 50 others. Newest first.")
    strangers: list[str] = Field(description="The latest From addresses whose mail was left alone.")


class RoutineDecision(Body):
    decision: Literal["retry", "dismiss"]


class ArrivalDecision(Body):
    decision: Literal["retry", "dismiss", "uploaded"] = Field(
        description="uploaded: the file has been sent to its upload route, with the answers that it needed."
    )
