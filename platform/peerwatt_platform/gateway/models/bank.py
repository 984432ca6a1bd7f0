"""SEPA files and bank statements. Here amounts are as on the account: positive when money comes in."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import Field, Json

from peerwatt_platform.bank.csv_statement import TableAnswers
from peerwatt_platform.bank.sepa import SepaKind
from peerwatt_platform.bank.table_columns import Role
from peerwatt_platform.gateway.models.base import Body, Day, MessageView, Name, View


class SepaRequest(Body):
    kind: SepaKind
    day: Day | None = Field(None, description="By default that under `next_files`. It moves on to a TARGET day.")


class SepaFile(View):
    id: str
    kind: SepaKind
    created: datetime
    day: date = Field(description="When the bank is to carry it out.")
    payments: int
    amount_micro: int
    waiting: int = Field(description="Its payments that no bank statement has shown yet.")
    withdrawn: bool


class NextSepaFile(MessageView):
    kind: SepaKind
    payments: int
    amount_micro: int
    without_account: list[str] = Field(description="Members who are left out. The notes say why.")
    day: date = Field(description="When the bank is to carry it out, unless another day is chosen.")
    earliest_day: date
    notes: list[str]


class BankView(View):
    next_files: list[NextSepaFile] = Field(description="What a new file of each kind would hold.")
    files: list[SepaFile] = Field(description="Newest first.")
    doubtful: int
    last_entry: date | None
    unassigned_micro: dict[str, int] = Field(description="What members have paid beyond their documents.")


class StatementSettings(Body):
    """What a table may leave open."""

    name: Name = Field("the statement", description="For messages.")
    columns: Json[dict[Annotated[str, Field(max_length=100)], Role]] | None = Field(
        None, description="A JSON object of headings, or columns' numbers, and what each holds."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    remember: bool = Field(False, description="Keep these settings for later tables of the same layout.")

    def answers(self) -> TableAnswers:
        return TableAnswers(columns=self.columns or {}, date_order=self.date_order, decimal=self.decimal)


class StatementColumn(View):
    column: str = Field(description="What the setting `columns` calls it.")
    use: str
    reason: Literal["setting", "heading", "content", "none"]
    example: str


class PreviewedEntry(View):
    day: date
    amount_micro: int
    name: str
    iban: str
    text: str


class StatementPreview(MessageView):
    """How a file would be read."""

    problem: str | None = None
    setting: str | None = Field(None, description="The setting that would answer the problem.")
    needs_look: bool = Field(description="A question is open, or no heading says which are the dates or amounts.")
    remembered: bool
    columns: list[StatementColumn]
    entries: int = 0
    credits_micro: int = 0
    debits_micro: int = 0
    first_entries: list[PreviewedEntry] = Field([])
    notes: list[str] = Field([])


class StatementUpload(MessageView):
    """Entries are counted by what became of them."""

    entries: int
    credits_micro: int
    debits_micro: int
    known: int
    booked: int
    doubtful: int
    aside: int
    notes: list[str]
