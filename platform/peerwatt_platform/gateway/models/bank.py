"""SEPA files and bank statements. Here amounts are as on the account: positive when money comes in."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import Field

from peerwatt_platform.bank.matching import Reason
from peerwatt_platform.bank.sepa import SepaKind
from peerwatt_platform.gateway.models.base import Body, Day, MessageView, View

EntryState = Literal["booked", "doubtful", "aside"]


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


class Suggestion(View):
    decision: str
    reason: Reason
    members: list[str]
    open_micro: int = Field(description="What these members have still to pay.")


class BankEntryView(View):
    id: str
    day: date
    amount_micro: int
    name: str
    iban: str
    text: str
    state: EntryState
    seen_before: bool = Field(description="An earlier upload held the same amount on the same day, in other words.")
    members: list[str] = Field(description="Whom it is booked to.")
    suggestions: list[Suggestion]


class Decision(Body):
    decision: Annotated[str, Field(pattern="^(aside|undo|(member|file):.{1,100})$")] = Field(
        description="member:ID or file:ID books it. aside: it is no member's payment. undo: it is doubtful again."
    )


class StatementUpload(View):
    """Entries are counted by what became of them."""

    entries: int
    credits_micro: int
    debits_micro: int
    known: int
    booked: int
    doubtful: int
    aside: int
