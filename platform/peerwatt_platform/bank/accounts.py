"""A member's account of open items, and what follows from it: states, reminders and what to order next."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from peerwatt_platform.bank.open_items import Item, Order, PaymentState, Settlement, within


@dataclass(frozen=True)
class Claim:
    """An amount to collect, pay out or remind of. It is positive when the member pays."""

    reference: str
    amount_micro: int
    due: date
    # None for a debt that is on no statement, such as an opening balance.
    statement: int | None
    parts_micro: Mapping[str, int]


class MemberAccount:
    """A member's open items and SEPA orders.

    Items settle each other as soon as they can: first those that they are meant for, and then the oldest. What a SEPA
    file holds is reserved for its order, so that nothing is paid or ordered twice.
    """

    def __init__(
        self,
        items: Iterable[Item] = (),
        settlements: Iterable[Settlement] = (),
        orders: Iterable[Order] = (),
        last_day: date | None = None,
    ) -> None:
        # The member's last day, if it has one.
        self.last_day = last_day
        self.items = {item.reference: item for item in items}
        self.orders = {order.id: order for order in orders}
        self.settlements: list[Settlement] = []
        self._cancelled = {item.cancels for item in self.items.values()}
        self._open_micro = {reference: item.amount_micro for reference, item in self.items.items()}
        for settlement in settlements:
            self._record(settlement)

    @property
    def owed_micro(self) -> int:
        return sum(self._open_micro.values())

    @property
    def is_settled(self) -> bool:
        return not any(self._open_micro.values())

    @property
    def unassigned_micro(self) -> int:
        """Return what is owed on no document and is in no SEPA file. It is negative if the member paid too much."""
        free = ((self.items[reference], amount_micro) for reference, amount_micro in self.free_micro().items())
        return sum(amount_micro for item, amount_micro in free if item.kind not in ("statement", "fee"))

    @property
    def waiting(self) -> list[Order]:
        """Return the orders that no bank statement has shown yet."""
        return [order for order in self.orders.values() if not order.booked and not order.returned]

    def open_micro(self, reference: str) -> int:
        """Return the part of an item that nothing has settled."""
        return self._open_micro[reference]

    def free_micro(self) -> dict[str, int]:
        """Return what is open and reserved for no order, by reference, oldest first."""
        free_micro = {reference: amount for reference, amount in self._open_micro.items() if amount}
        for order in self.orders.values():
            for reference, part_micro in {} if order.booked else self._parts_micro(order).items():
                if reference in free_micro:
                    free_micro[reference] -= within(part_micro, free_micro[reference])
        return {reference: amount for reference, amount in free_micro.items() if amount}

    def stands(self, item: Item) -> bool:
        """Tell whether an item is neither cancelled nor a cancellation."""
        return item.cancels is None and item.reference not in self._cancelled

    def can_cancel(self, item: Item) -> bool:
        """Tell whether an item was entered by hand, and no bank entry has confirmed it."""
        return item.by_hand and item.entry is None and self.stands(item)

    def item_of(self, order: Order, kind: str) -> Item | None:
        """Return the payment that carried an order out, or its return."""
        own = (item for item in self.items.values() if item.order_id == order.id and item.kind == kind)
        return next(filter(self.stands, own), None)

    def settled_with(self, reference: str) -> dict[str, int]:
        """Return the items that settle this one or are settled by it, each with its positive amount."""
        amounts_micro: Counter[str] = Counter()
        for one in self.settlements:
            if reference in (one.debit, one.credit):
                amounts_micro[one.credit if one.debit == reference else one.debit] += one.amount_micro
        return dict(+amounts_micro)

    def is_ordered(self, reference: str) -> bool:
        """Tell whether a SEPA file holds an item, and no bank statement has shown that yet."""
        return any(reference in order.parts_micro for order in self.waiting)

    def was_returned(self, reference: str) -> bool:
        """Tell whether a direct debit of an item has come back."""
        debits = (order for order in self.orders.values() if order.amount_micro > 0)
        return any(order.returned and reference in order.parts_micro for order in debits)

    def state(self, reference: str, today: date) -> PaymentState:
        """Return an item's state. It is overdue from the day after it is due, unless the bank has it."""
        if not self._open_micro[reference]:
            return "paid"
        return "overdue" if today > self.items[reference].due and not self.is_ordered(reference) else "open"

    def arrears_micro(self) -> dict[str, int]:
        """Return the debts on no statement that the next direct debit takes along."""
        return {c.reference: c.amount_micro for c in self._to_order() if c.amount_micro > 0 and c.statement is None}

    def to_collect(self) -> list[Claim]:
        """Return the next direct debits. Arrears are added to the newest statement's, since that announces them."""
        claims = [claim for claim in self._to_order() if claim.amount_micro > 0 and claim.statement is not None]
        if claims:
            last = claims.pop()
            parts_micro = {**last.parts_micro, **self.arrears_micro()}
            claims.append(Claim(last.reference, sum(parts_micro.values()), last.due, last.statement, parts_micro))
        return claims

    def to_pay_out(self) -> list[Claim]:
        """Return the next transfers."""
        return [claim for claim in self._to_order() if claim.amount_micro < 0]

    def to_transfer(self, *, has_mandate: bool) -> list[Claim]:
        """Return the debts that the member must transfer, since no direct debit will collect them.

        That includes a leaver's arrears once there is no later statement to collect them with.
        """
        billed = (item.day for item in self.items.values() if item.statement is not None)
        ended = self.last_day is not None and max(billed, default=date.max) > self.last_day
        has_mandate = has_mandate and (not ended or bool(self.to_collect()))
        return [
            self._claim(item, free_micro)
            for reference, free_micro in self.free_micro().items()
            if free_micro > 0 and not ((item := self.items[reference]).by_sepa and has_mandate)
            # The first release kept no track of payments, so its statements may long have been paid.
            if item.documents or item.statement is None
        ]

    def to_remind_of(self, today: date, *, has_mandate: bool) -> list[Claim]:
        """Return those of the debts to transfer that are overdue."""
        return [claim for claim in self.to_transfer(has_mandate=has_mandate) if today > claim.due]

    def enter(self, item: Item, meant: Sequence[str] = ()) -> None:
        """Add an item and settle it: with what its order holds, the items that it is `meant` for, or the oldest."""
        self._add(item)
        if item.order_id is not None:
            order = self.orders[item.order_id]
            (self._take_back if item.kind == "return" else self._carry_out)(order, item)
        for reference in meant:
            free_micro = self.free_micro()
            self._settle(item.reference, reference, free_micro.get(reference, 0), item.day)
        self.settle_oldest(item.day)

    def cancel(self, item: Item, opposite: Item) -> None:
        """Add an item's opposite. What the item had settled is open again, and its order is as it was before."""
        self._add(opposite)
        self._release(item.reference, opposite.day)
        self._settle(opposite.reference, item.reference, item.amount_micro, opposite.day)
        if order := self.orders.get(item.order_id or ""):
            if item.kind == "return":
                self._mark_returned(order, False)
                if payment := self.item_of(order, "payment"):
                    self._carry_out(order, payment)
            else:
                order.booked = False
        self.settle_oldest(opposite.day)

    def settle_oldest(self, day: date) -> None:
        """Set what is free on one side against what is free on the other, oldest first."""
        free_micro = self.free_micro()
        credits = [reference for reference, amount in free_micro.items() if amount < 0]
        for debit in [reference for reference, amount in free_micro.items() if amount > 0]:
            for credit in credits:
                if amount_micro := min(free_micro[debit], -free_micro[credit]):
                    self._record(Settlement(debit, credit, amount_micro, day))
                    free_micro[debit] -= amount_micro
                    free_micro[credit] += amount_micro

    def _claim(self, item: Item, amount_micro: int) -> Claim:
        return Claim(item.reference, amount_micro, item.due, item.statement, {item.reference: amount_micro})

    def _to_order(self) -> list[Claim]:
        free = ((self.items[reference], amount) for reference, amount in self.free_micro().items())
        return [self._claim(item, amount_micro) for item, amount_micro in free if item.by_sepa]

    def _parts_micro(self, order: Order) -> Mapping[str, int]:
        """Return what an order settles: its bills, or its return if that came before the order was booked."""
        back = self.item_of(order, "return") if order.returned else None
        return {back.reference: order.amount_micro} if back else order.parts_micro

    def _carry_out(self, order: Order, payment: Item) -> None:
        """Mark an order as booked, and settle its parts with the payment."""
        order.booked = True
        for reference, part_micro in self._parts_micro(order).items():
            self._settle(payment.reference, reference, within(part_micro, self._open_micro[reference]), payment.day)

    def _take_back(self, order: Order, back: Item) -> None:
        """Reopen what a returned order had paid, and set the return against its payment."""
        self._mark_returned(order, True)
        if payment := self.item_of(order, "payment"):
            self._release(payment.reference, back.day)
            self._settle(back.reference, payment.reference, payment.amount_micro, back.day)

    def _mark_returned(self, order: Order, returned: bool) -> None:
        """Set whether an order came back. A returned debit is not retried unasked, since each try may cost a fee."""
        order.returned = returned
        for reference in order.parts_micro if order.amount_micro > 0 else ():
            self.items[reference].by_sepa = not returned

    def _add(self, item: Item) -> None:
        self.items[item.reference], self._open_micro[item.reference] = item, item.amount_micro
        self._cancelled.add(item.cancels)

    def _settle(self, reference: str, other: str, most_micro: int, day: date) -> None:
        """Settle up to `most_micro` of the other item. `most_micro` has the sign of that item."""
        if amount_micro := within(-self._open_micro[reference], most_micro):
            debit, credit = (other, reference) if amount_micro > 0 else (reference, other)
            self._record(Settlement(debit, credit, abs(amount_micro), day))

    def _release(self, reference: str, day: date) -> None:
        """Take back all settlements of an item."""
        for other, amount_micro in self.settled_with(reference).items():
            debit, credit = (reference, other) if self.items[reference].amount_micro > 0 else (other, reference)
            self._record(Settlement(debit, credit, -amount_micro, day))

    def _record(self, settlement: Settlement) -> None:
        self.settlements.append(settlement)
        self._open_micro[settlement.debit] -= settlement.amount_micro
        self._open_micro[settlement.credit] += settlement.amount_micro
