"""Whose payment a bank entry is. Only what admits of no doubt is booked without asking."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from peerwatt.series.source import words
from peerwatt_platform.bank.entries import BankEntry
from peerwatt_platform.bank.open_items import spread
from peerwatt_platform.bank.references import references_in

MAX_CANDIDATES = 5
Reason = Literal["order", "batch", "batch_total", "returned", "reference", "iban", "name", "amount"]


@dataclass(frozen=True)
class Order:
    """A payment in a SEPA file. Its id is the end-to-end id there."""

    id: str
    file: str
    member: str
    amount_micro: int
    parts_micro: Mapping[str, int]
    # Whether a statement has shown it, and whether one has shown it coming back.
    booked: bool = False
    returned: bool = False


@dataclass(frozen=True)
class Payer:
    member: str
    name: str
    iban: str
    # All its bills by reference, oldest first. Those that are paid have zero.
    open_micro: Mapping[str, int]


@dataclass(frozen=True)
class Booking:
    member: str
    amount_micro: int
    parts_micro: Mapping[str, int] = field(default_factory=dict)
    order: str | None = None
    returns: bool = False

    def opposite(self) -> "Booking":
        parts_micro = {reference: -part_micro for reference, part_micro in self.parts_micro.items()}
        return replace(self, amount_micro=-self.amount_micro, parts_micro=parts_micro)


@dataclass(frozen=True)
class Candidate:
    """One way to book an entry. Its bookings sum to the entry's amount."""

    key: str
    reason: Reason
    bookings: tuple[Booking, ...]
    sure: bool = False


def _name_words(text: str) -> frozenset[str]:
    """Banks write Müller as MUELLER or MULLER."""
    return frozenset(word for word in re.sub("(?<=[aou])e", "", words(text)).split() if len(word) > 2)


class Matcher:
    """Tell it of each booking through `update`, so that no bill is paid twice within one statement."""

    def __init__(self, payers: Iterable[Payer], orders: Iterable[Order]) -> None:
        self._payers = {payer.member: payer for payer in payers}
        self._orders = {order.id: order for order in orders}
        self._owners = {reference: p.member for p in self._payers.values() for reference in p.open_micro}
        self._names = {member: _name_words(payer.name or member) for member, payer in self._payers.items()}
        self._by_iban: dict[str, list[str]] = defaultdict(list)
        self._of_file: dict[str, list[str]] = defaultdict(list)
        self._of_member: dict[str, list[str]] = defaultdict(list)
        for payer in self._payers.values():
            self._by_iban[payer.iban] += [payer.member] if payer.iban else []
        for order in self._orders.values():
            self._of_file[order.file].append(order.id)
            self._of_member[order.member].append(order.id)

    def update(self, payer: Payer, orders: Iterable[Order]) -> None:
        self._payers[payer.member] = payer
        self._orders |= {order.id: order for order in orders}

    def to_member(self, entry: BankEntry, member: str) -> Booking:
        """How an entry is booked once it is known to be this member's."""
        named = references_in(f"{entry.text} {entry.end_to_end_id}", self._payers[member].open_micro)
        orders = [self._orders[name] for name in reversed(self._of_member[member])]
        exact = [order for order in orders if order.id == entry.end_to_end_id]
        for order in exact or [order for order in orders if not named or set(named) & set(order.parts_micro)]:
            if order.amount_micro == entry.amount_micro and not order.booked:
                return Booking(member, entry.amount_micro, order.parts_micro, order.id)
            if order.amount_micro * entry.amount_micro < 0 and not order.returned and (exact or named):
                reopened = {reference: -part for reference, part in order.parts_micro.items()}
                return Booking(member, entry.amount_micro, spread(entry.amount_micro, reopened), order.id, returns=True)
        open_micro = self._payers[member].open_micro
        meant = named or [reference for reference, amount in open_micro.items() if amount == entry.amount_micro][:1]
        return Booking(member, entry.amount_micro, spread(entry.amount_micro, {r: open_micro[r] for r in meant}))

    def _fits(self, booking: Booking) -> bool:
        """Whether the amount is just what an order, some bills or all of them ask for."""
        if booking.order is not None:
            return abs(booking.amount_micro) == abs(self._orders[booking.order].amount_micro)
        open_micro = self._payers[booking.member].open_micro
        return booking.amount_micro in (sum(open_micro[r] for r in booking.parts_micro), sum(open_micro.values()))

    def _for_member(self, entry: BankEntry, member: str, reason: Reason, *, identified: bool) -> Candidate:
        booking = self.to_member(entry, member)
        reason = "returned" if booking.returns else reason
        return Candidate(f"member:{member}", reason, (booking,), identified and self._fits(booking))

    def batches(self, entry: BankEntry) -> list[Candidate]:
        """A bank may book a whole file as one amount."""
        found = []
        for file, names in self._of_file.items():
            every = [self._orders[name] for name in names]
            if not (waiting := [order for order in every if not order.booked]):
                continue
            # The amount may leave out what was refused at once, or hold the debit of one who has also transferred.
            for orders in (waiting, [order for order in waiting if not order.returned], every):
                if sum(order.amount_micro for order in orders) == entry.amount_micro:
                    named = file == entry.batch_id or file in entry.text.replace(" ", "")
                    bookings = tuple(Booking(o.member, o.amount_micro, o.parts_micro, o.id) for o in orders)
                    sure = named and orders is not every
                    found.append(Candidate(f"file:{file}", "batch" if named else "batch_total", bookings, sure))
                    break
        return found

    def _likely(self, entry: BankEntry) -> list[Candidate]:
        said = _name_words(f"{entry.name} {entry.text}")
        ranked = []
        for member, payer in self._payers.items():
            shared = len(self._names[member] & said) / max(len(self._names[member]), 1)
            fits = entry.amount_micro in payer.open_micro.values()
            if shared >= 0.5 or fits:
                ranked.append((-shared - 0.6 * fits, member, shared >= 0.5))
        return [
            self._for_member(entry, member, "name" if by_name else "amount", identified=False)
            for _, member, by_name in sorted(ranked)[:MAX_CANDIDATES]
        ]

    def candidates(self, entry: BankEntry) -> Sequence[Candidate]:
        """The best first. One that is sure comes alone."""
        if order := self._orders.get(entry.end_to_end_id):
            return [self._for_member(entry, order.member, "order", identified=True)]
        holders = self._by_iban.get(entry.iban, [])
        references = references_in(f"{entry.text} {entry.end_to_end_id}", self._owners)
        owners = list(dict.fromkeys(self._owners[reference] for reference in references))
        # A reference that comes from another member's account may have been copied.
        agreed = len(owners) == 1 and (not holders or owners[0] in holders)
        found = [self._for_member(entry, member, "reference", identified=agreed) for member in owners]
        alone = len(holders) == 1 and not owners
        found += [self._for_member(entry, m, "iban", identified=alone) for m in holders if m not in owners]
        found = found or [*self.batches(entry), *self._likely(entry)]
        return [candidate for candidate in found if candidate.sure][:1] or found[:MAX_CANDIDATES]
