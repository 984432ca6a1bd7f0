"""SEPA files and bank statements. Here amounts are as on the account: positive when money comes in."""

from datetime import date, datetime

from pydantic import Field

from peerwatt_platform.bank.sepa import SepaKind
from peerwatt_platform.gateway.models.base import Body, Day, MessageView, View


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


class StatementUpload(View):
    """Entries are counted by what became of them."""

    entries: int
    credits_micro: int
    debits_micro: int
    known: int
    booked: int
    doubtful: int
    aside: int
