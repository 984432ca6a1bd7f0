"""A member's account. Amounts are positive in the member's favour, as on the ledger."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from peerwatt_platform.bank.open_items import ItemKind, PaymentState
from peerwatt_platform.gateway.models.base import Body, Day, Line, View

AmountMicro = Annotated[int, Field(ge=-(10**15), le=10**15, strict=True)]


class AccountItem(View):
    reference: str = Field(description="It names the item, and a transfer can quote it.")
    kind: ItemKind
    day: date
    amount_micro: int
    open_micro: int = Field(description="The part that nothing has settled.")
    due: date
    state: PaymentState
    settled_with: dict[str, int] = Field(description="By reference: how much of each other item, always positive.")
    statement: int | None
    documents: list[str]
    note: str = Field(description="The treasurer's remark, or the reference of a payment that was entered by hand.")
    cancels: str | None = Field(description="The item whose opposite it is.")
    can_cancel: bool
    by_sepa: bool = Field(description="Whether a SEPA file is to collect or pay out what is open of it.")
    ordered: bool = Field(description="Whether a SEPA file holds it, and no bank statement has shown that yet.")
    returned: bool = Field(description="Whether its direct debit came back.")


class AccountView(View):
    member: str
    balance_micro: int = Field(description="The sum of the items, which is also the sum of what is open.")
    items: list[AccountItem] = Field(description="In the order in which they were entered.")


class OpeningBalance(Body):
    amount_micro: AmountMicro = Field(description="Negative for a debt.")
    day: Day | None = None
    note: Line = ""


class ItemDecision(Body):
    decision: Literal["write_off", "cancel", "order", "do_not_order"] = Field(
        description="write_off: give up what is open. cancel: it was entered by hand in error. "
        "order, do_not_order: whether the next SEPA file collects or pays out what is open."
    )
    note: Line = Field("", description="Why it is written off. The member sees it.")
