"""What a member's account is made of: items, settlements of one item by another, and orders in SEPA files.

An item's amount is positive when the member owes it. Amounts are only ever added, so a mistake is cancelled by its
opposite. What is open of an item is its amount less its settlements, and so always:

    the sum of what is open = the sum of all items = what the member owes
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

PaymentState = Literal["open", "paid", "overdue"]
# A bank_fee is what the bank charged the community for a return, and a fee is the invoice that passes it on.
ItemKind = Literal["statement", "payment", "return", "fee", "write_off", "opening", "bank_fee"]


@dataclass
class Item:
    """A statement, a payment, or anything else that changes what a member owes."""

    # A payer quotes it. No two items have the same.
    reference: str
    kind: ItemKind
    day: date
    amount_micro: int
    due: date
    # Whether a SEPA file is to collect or pay out what is open of it.
    by_sepa: bool = False
    statement: int | None = None
    # The numbers of its documents.
    documents: Sequence[str] = ()
    # The reference under which it goes to the ledger.
    payment: str | None = None
    by_hand: bool = False
    # The bank entry that shows it, and the SEPA order that it carries out or returns.
    entry: str | None = None
    order_id: str | None = None
    # The reference of the item whose opposite it is.
    cancels: str | None = None
    note: str = ""


@dataclass(frozen=True)
class Settlement:
    """A credit item settles this much of a debit item. A negative amount takes an earlier settlement back."""

    debit: str
    credit: str
    amount_micro: int
    day: date


@dataclass
class Order:
    """A payment in a SEPA file. Its id is the end-to-end id there, and its amount is positive for a direct debit."""

    id: str
    file: str
    member: str
    amount_micro: int
    # By the reference of each item that it is to settle.
    parts_micro: Mapping[str, int]
    # When its file was made, and when the bank is to carry it out.
    made: date
    day: date
    # Whether it has been carried out, and whether it has come back.
    booked: bool = False
    returned: bool = False


def within(amount_micro: int, limit_micro: int) -> int:
    """Return the nearest amount between zero and a limit of either sign."""
    return sorted((0, amount_micro, limit_micro))[1]
