"""The entries of bank statements, and decisions on them. Amounts are positive when money comes in."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from peerwatt_platform.bank.matching import Reason
from peerwatt_platform.gateway.models.accounts import AmountMicro
from peerwatt_platform.gateway.models.base import Body, Name, View

EntryState = Literal["booked", "doubtful", "aside"]
_DECISION = "^(aside|undo|split|references|(member|payment|file|same):.{1,100}|return:.+)$"


class Suggestion(View):
    decision: str
    reason: Reason
    members: list[str]
    open_micro: int = Field(description="What these members have still to pay.")
    fee_micro: int = Field(description="The bank's fee within a return.")
    day: date | None = Field(description="That of the payment which came back, or which was entered by hand.")


class BankEntryView(View):
    id: str
    day: date
    amount_micro: int
    name: str
    iban: str
    text: str
    state: EntryState
    seen_before: bool = Field(description="An earlier upload held the same amount at about that day, in other words.")
    may_be_return: bool
    return_reason: str = Field(description="The bank's code, such as AC04.")
    members: list[str] = Field(description="Whom it is booked to.")
    suggestions: list[Suggestion]


class EarlierPayment(View):
    id: str
    member: str
    day: date
    amount_micro: int


class EntryChoices(View):
    orders: list[EarlierPayment] = Field(description="The payments in SEPA files that it could bring back.")
    by_hand: list[EarlierPayment] = Field(description="Those of its amount that were entered by hand.")


class EntryPart(Body):
    member: Name
    amount_micro: AmountMicro


class Decision(Body):
    decision: Annotated[str, Field(pattern=_DECISION, max_length=20_000)] = Field(
        description="member:ID books it as fits best, and payment:ID never as a return. file:ID books a whole SEPA "
        "file. return:ID,ID: these orders came back. same:ID: it is this payment, which was entered by hand. "
        "references splits it by those that it quotes, and split by `parts`. aside: it is no member's payment. "
        "undo: it is doubtful again."
    )
    parts: Annotated[tuple[EntryPart, ...], Field(max_length=1000)] = ()
    fee: Literal["borne", "invoiced"] = Field(
        "borne", description="Whether the community bears the bank's fee for a return, or invoices it to the member."
    )
