"""What is still to be paid of a member's bills.

A bill is the documents that a member gets at one time, offset to one amount. Money goes first to the bills that it
was meant for. The rest of it, and bills in the member's favour, settle the oldest bills first. Always:

    open amounts + unassigned = bills - payments
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

PaymentState = Literal["open", "paid", "overdue"]


@dataclass(frozen=True)
class Paid:
    """Money that has moved, or that the bank has been told to move."""

    amount_micro: int
    # The parts that are meant for certain bills, by reference.
    parts_micro: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class OpenItems:
    # By reference, oldest first. No two have opposite signs.
    open_micro: dict[str, int]
    # Owed beyond any bill. It is negative when the member has paid too much.
    unassigned_micro: int


def _within(amount_micro: int, limit_micro: int) -> int:
    """The nearest amount between zero and a limit of either sign."""
    return sorted((0, amount_micro, limit_micro))[1]


def open_items(bills_micro: Mapping[str, int], payments: Iterable[Paid]) -> OpenItems:
    """`bills_micro` is by reference, oldest first, and positive when the member pays."""
    left_micro, owed_micro = dict(bills_micro), sum(bills_micro.values())
    for payment in payments:
        owed_micro -= payment.amount_micro
        for reference, part_micro in payment.parts_micro.items():
            left_micro[reference] -= part_micro
    open_micro = {}
    for reference in reversed(left_micro):
        open_micro[reference] = _within(owed_micro, _within(left_micro[reference], bills_micro[reference]))
        owed_micro -= open_micro[reference]
    return OpenItems(dict(reversed(open_micro.items())), owed_micro)


def spread(amount_micro: int, open_micro: Mapping[str, int]) -> dict[str, int]:
    """The parts of a payment that go to each of these bills, in their order."""
    parts_micro = {}
    for reference, limit_micro in open_micro.items():
        if part_micro := _within(amount_micro, limit_micro):
            parts_micro[reference] = part_micro
            amount_micro -= part_micro
    return parts_micro


def payment_state(open_micro: int, due: date, today: date) -> PaymentState:
    return "paid" if not open_micro else "overdue" if today > due else "open"
