"""A member's bills, payments and SEPA orders, and what follows from them: what is open, and what to order next."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

from peerwatt_platform.bank.matching import Booking, Order
from peerwatt_platform.bank.open_items import OpenItems, Paid, PaymentState, open_items, payment_state


@dataclass(frozen=True)
class Claim:
    """A bill as the bank sees it. The amount is positive when the member pays."""

    reference: str
    amount_micro: int
    due: date
    # Whether its documents announce a direct debit.
    by_debit: bool = False


@dataclass(frozen=True)
class MemberAccount:
    """An order counts as a payment from the moment that its file is made, so nothing is ordered twice."""

    claims: Sequence[Claim] = field(default_factory=list)
    payments: Sequence[Paid] = field(default_factory=list)
    orders: Sequence[Order] = field(default_factory=list)

    @cached_property
    def waiting(self) -> list[Order]:
        return [order for order in self.orders if not order.booked and not order.returned]

    @cached_property
    def unordered(self) -> OpenItems:
        # A debit that has come back before its batch was shown will be booked too, and cancels its return.
        expected = [Paid(order.amount_micro, order.parts_micro) for order in self.orders if not order.booked]
        return open_items({claim.reference: claim.amount_micro for claim in self.claims}, [*self.payments, *expected])

    def open_micro(self, reference: str) -> int:
        ordered_micro = sum(order.parts_micro.get(reference, 0) for order in self.waiting)
        return self.unordered.open_micro[reference] + ordered_micro

    @property
    def all_open_micro(self) -> int:
        return sum(self.open_micro(claim.reference) for claim in self.claims)

    def after(self, booking: Booking) -> "MemberAccount":
        orders = [
            order
            if order.id != booking.order
            else replace(order, returned=True)
            if booking.returns
            else replace(order, booked=True)
            for order in self.orders
        ]
        return MemberAccount(self.claims, [*self.payments, Paid(booking.amount_micro, booking.parts_micro)], orders)

    def is_ordered(self, reference: str) -> bool:
        return any(reference in order.parts_micro for order in self.waiting)

    def was_returned(self, reference: str) -> bool:
        return any(
            order.returned and order.amount_micro > 0 and reference in order.parts_micro for order in self.orders
        )

    def state(self, claim: Claim, today: date) -> PaymentState:
        if self.is_ordered(claim.reference):
            return "open"
        return payment_state(self.open_micro(claim.reference), claim.due, today)

    def to_collect(self) -> list[Claim]:
        """A bill is collected once. If the debit comes back, the member has to transfer it."""
        collected = {reference for order in self.orders if order.amount_micro > 0 for reference in order.parts_micro}
        left = (replace(c, amount_micro=self.unordered.open_micro[c.reference]) for c in self.claims if c.by_debit)
        return [claim for claim in left if claim.amount_micro > 0 and claim.reference not in collected]

    def to_pay_out(self) -> list[Claim]:
        left = (replace(claim, amount_micro=self.unordered.open_micro[claim.reference]) for claim in self.claims)
        return [claim for claim in left if claim.amount_micro < 0]

    def to_remind_of(self, today: date, *, has_mandate: bool) -> list[Claim]:
        """What is overdue, apart from what the community has yet to collect itself."""
        uncollected = {claim.reference for claim in self.to_collect() if has_mandate}
        late = (c for c in self.claims if self.state(c, today) == "overdue" and c.reference not in uncollected)
        left = (replace(claim, amount_micro=self.open_micro(claim.reference)) for claim in late)
        return [claim for claim in left if claim.amount_micro > 0]
