"""Find whose payment a bank entry is. Only a match that is certain is booked without asking."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal

from peerwatt.series.source import words
from peerwatt_platform.bank.accounts import MemberAccount
from peerwatt_platform.bank.entries import BankEntry
from peerwatt_platform.bank.open_items import Item, Order
from peerwatt_platform.bank.references import bare_number, documents_in, references_in

MAX_CANDIDATES = 5
# A return is suggested with a fee of up to 25. The treasurer can book one with any fee.
MAX_FEE_MICRO = 25_000_000
# A payer can dispute a direct debit for 13 months.
RETURN_TIME = timedelta(days=400)
# How far the day of a payment that was entered by hand may lie from the bank's.
HAND_TIME = timedelta(days=62)
Reason = Literal[
    "order", "batch", "batch_total", "returned", "reference", "references", "iban", "name", "amount", "by_hand"
]


@dataclass(frozen=True)
class Payer:
    """What a bank entry may say of a member."""

    # Its own, and that of its account's holder.
    names: tuple[str, ...] = ()
    iban: str = ""
    mandate_id: str = ""


@dataclass(frozen=True)
class Booking:
    """One member's part of an entry."""

    member: str
    amount_micro: int
    # The references of the items that it is meant for.
    meant: tuple[str, ...] = ()
    order: str | None = None
    returns: bool = False
    # The item that was entered by hand for this same money, so that nothing new is booked.
    same_as: str | None = None


@dataclass(frozen=True)
class Candidate:
    """One way to book an entry. Its bookings, less the bank's fee, sum to the entry's amount."""

    key: str
    reason: Reason
    bookings: tuple[Booking, ...]
    sure: bool = False
    fee_micro: int = 0


@lru_cache(maxsize=4096)
def _name_words(text: str) -> frozenset[str]:
    """Return a name's words in a form that compares equal, since banks write Müller as MUELLER or MULLER."""
    return frozenset(word for word in re.sub("(?<=[aou])e", "", words(text)).split() if len(word) > 2)


def _mentions(text: str, name: str) -> bool:
    return name in text and re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", text) is not None


def returning(entry: BankEntry, orders: Sequence[Order]) -> Candidate:
    """Return the candidate in which an entry is the return of these orders. The rest of it is the bank's fee."""
    bookings = tuple(Booking(order.member, -order.amount_micro, order=order.id, returns=True) for order in orders)
    fee_micro = sum(booking.amount_micro for booking in bookings) - entry.amount_micro
    return Candidate(f"return:{','.join(order.id for order in orders)}", "returned", bookings, fee_micro=fee_micro)


def tying(member: str, item: Item) -> Candidate:
    """Return the candidate in which an entry is a payment that was entered by hand already."""
    booking = Booking(member, -item.amount_micro, same_as=item.reference)
    return Candidate(f"same:{item.reference}", "by_hand", (booking,))


class Matcher:
    """Matches entries to members. It reads the accounts as they stand, so no bill is paid twice in one statement."""

    def __init__(self, accounts: Mapping[str, MemberAccount], payers: Mapping[str, Payer]) -> None:
        self._accounts, self._payers = accounts, payers
        self._orders = {name: order for account in accounts.values() for name, order in account.orders.items()}
        items = [(member, item) for member, account in accounts.items() for item in account.items.values()]
        self._owners = {item.reference: member for member, item in items}
        self._documents = {bare_number(number): item.reference for _, item in items for number in item.documents}
        self._by_hand = [(member, item) for member, item in items if item.by_hand and item.payment]
        self._by_iban: dict[str, list[str]] = defaultdict(list)
        self._of_file: dict[str, list[Order]] = defaultdict(list)
        for member, payer in payers.items():
            self._by_iban[payer.iban] += [member] if payer.iban else []
        for order in self._orders.values():
            self._of_file[order.file].append(order)

    def candidates(self, entry: BankEntry) -> Sequence[Candidate]:
        """Return the ways to book an entry, the best first. One that is sure comes alone."""
        order, holders = self._order_in(entry), self._by_iban.get(entry.iban, [])
        owners = list(dict.fromkeys(self._owners[reference] for reference in self._named(entry)))
        # A reference that comes from another member's account may have been copied.
        agreed = not holders or bool(set(holders) & set(owners))
        known: dict[str, Reason] = {order.member: "order"} if order else dict.fromkeys(owners, "reference")
        for member in () if order else holders or self._mandated(entry):
            known.setdefault(member, "iban")
        identified = order is not None or (len(owners) == 1 and agreed) or (not owners and len(known) == 1)
        if known:
            found = [] if order or len(owners) < 2 else self.by_references(entry, sure=agreed)
            for at, (member, reason) in enumerate(known.items()):
                found += self._for_member(entry, member, reason, identified=identified and not at)
        else:
            found = [*self.batches(entry), *self._anonymous_returns(entry), *self._likely(entry)]
        ties = [tying(member, item) for member, item in self.entered_by_hand(entry) if not known or member in known]
        if ties:
            return [*ties, *(replace(one, sure=False) for one in found)][: max(MAX_CANDIDATES, len(ties) + 1)]
        return [one for one in found if one.sure][:1] or found[:MAX_CANDIDATES]

    def returnable(self, entry: BankEntry, orders: Iterable[Order] | None = None) -> list[Order]:
        """Return the orders that an entry could bring back, alone or with others, the newest first."""
        return sorted(
            (
                order
                for order in (self._orders.values() if orders is None else orders)
                if not order.returned and order.made <= entry.day <= order.day + RETURN_TIME
                if order.amount_micro * entry.amount_micro < 0
                if order.amount_micro < 0 or order.amount_micro <= -entry.amount_micro
            ),
            key=lambda order: (date.max - order.day, order.id),
        )

    def may_be_return(self, entry: BankEntry) -> bool:
        """Tell whether the bank calls an entry a return, or it takes out at least what some direct debit brought in."""
        return entry.is_return or (entry.amount_micro < 0 and bool(self.returnable(entry)))

    def entered_by_hand(self, entry: BankEntry, apart: timedelta | None = HAND_TIME) -> list[tuple[str, Item]]:
        """Return the payments entered by hand that an entry could be, the nearest in time first."""
        alike = [
            (member, item)
            for member, item in self._by_hand
            if item.amount_micro == -entry.amount_micro and (apart is None or abs(item.day - entry.day) <= apart)
            if item.entry is None and item.kind in ("payment", "return") and self._accounts[member].stands(item)
        ]
        return sorted(alike, key=lambda one: abs(one[1].day - entry.day))

    def to_member(self, entry: BankEntry, member: str) -> Candidate:
        """Return how an entry is booked once it is known to be this member's."""
        # Money that goes out unmarked, with no debit's amount, may be a refund: no fee is read into it.
        found = self._for_member(entry, member, "amount", identified=False)
        return next(one for one in found if self._is_marked(entry) or not one.fee_micro)

    def by_hand(self, entry: BankEntry, member: str) -> Booking:
        """Return a payment that the treasurer enters. It is a return only if it names what was collected."""
        booking = self.as_payment(entry, member)
        if entry.amount_micro < 0 and self._named(entry, member) and not self._fits(entry, booking):
            return next((one.bookings[0] for one in self._returns(entry, member) if not one.fee_micro), booking)
        return booking

    def as_payment(self, entry: BankEntry, member: str) -> Booking:
        """Return an entry as a member's payment: of an order, of the items that it names, or of one with its amount."""
        account, named, quoted = self._accounts[member], self._named(entry, member), self._order_in(entry)
        for order in [quoted] if quoted and quoted.member == member else account.orders.values():
            meant = order is quoted or (entry.day >= order.made and (not named or set(named) & set(order.parts_micro)))
            if meant and not order.booked and order.amount_micro == entry.amount_micro:
                return Booking(member, entry.amount_micro, order=order.id)
        alike = [reference for reference, free in account.free_micro().items() if free == entry.amount_micro]
        return Booking(member, entry.amount_micro, tuple(named or alike[:1]))

    def by_references(self, entry: BankEntry, *, sure: bool = False) -> list[Candidate]:
        """Split an entry between the members whose references it quotes, if those ask for just its amount."""
        bookings = []
        for member in dict.fromkeys(self._owners[reference] for reference in self._named(entry)):
            named, free_micro = self._named(entry, member), self._accounts[member].free_micro()
            bookings.append(Booking(member, sum(free_micro.get(one, 0) for one in named), tuple(named)))
        fits = sum(one.amount_micro for one in bookings) == entry.amount_micro
        fits = fits and all(one.amount_micro * entry.amount_micro > 0 for one in bookings)
        return [Candidate("references", "references", tuple(bookings), sure and not entry.is_return)] if fits else []

    def batches(self, entry: BankEntry) -> list[Candidate]:
        """Return the files that the bank may have booked as this one amount."""
        found = []
        for file, every in self._of_file.items():
            named = file == entry.batch_id or file in entry.text.replace(" ", "")
            waiting = [order for order in every if not order.booked]
            # The amount may leave out what was refused at once, or hold orders that were taken for booked.
            for orders in (waiting, [order for order in waiting if not order.returned], every):
                if sum(order.amount_micro for order in orders) == entry.amount_micro and entry.day >= every[0].made:
                    bookings = tuple(map(self._in_batch, orders))
                    if any(booking.order or booking.same_as for booking in bookings):
                        sure = named and orders is not every
                        found.append(Candidate(f"file:{file}", "batch" if named else "batch_total", bookings, sure))
                    break
        return sorted(found, key=lambda one: one.reason != "batch")

    def _in_batch(self, order: Order) -> Booking:
        paid = self._accounts[order.member].item_of(order, "payment")
        if paid is None:
            return Booking(order.member, order.amount_micro, order=order.id)
        return Booking(order.member, order.amount_micro, same_as=paid.reference if paid.entry is None else None)

    def _order_in(self, entry: BankEntry) -> Order | None:
        """Return the SEPA order whose id an entry quotes, if it quotes exactly one."""
        quoted = [entry.end_to_end_id, *re.findall(r"RF\d\d[A-Z0-9]+-X\d+", entry.text)]
        found = {name: self._orders[name] for name in quoted if name in self._orders}
        return next(iter(found.values())) if len(found) == 1 else None

    def _named(self, entry: BankEntry, member: str | None = None) -> list[str]:
        """Return the references of the items that an entry quotes, by reference or by document number."""
        text = f"{entry.text} {entry.end_to_end_id}"
        numbered = [self._documents[number] for number in documents_in(text, self._documents)]
        named = dict.fromkeys([*references_in(text, self._owners), *numbered])
        return [reference for reference in named if member in (None, self._owners[reference])]

    def _mandated(self, entry: BankEntry) -> list[str]:
        """Return the members whose mandate an entry names.

        An id may be as short as "7", so text counts only in a return.
        """
        return [
            member
            for member, payer in self._payers.items()
            if payer.mandate_id
            if payer.mandate_id == entry.mandate_id or (entry.is_return and _mentions(entry.text, payer.mandate_id))
        ]

    def _returns(self, entry: BankEntry, member: str) -> list[Candidate]:
        """Return the ways in which an entry could bring back one of the member's orders."""
        quoted, named = self._order_in(entry), set(self._named(entry, member))
        own = [quoted] if quoted and quoted.member == member else self._accounts[member].orders.values()
        orders = [order for order in self.returnable(entry, own) if not named or named & set(order.parts_micro)]
        found = (returning(entry, [order]) for order in orders)
        possible = [one for one in found if 0 <= one.fee_micro <= MAX_FEE_MICRO]
        return sorted(possible, key=lambda one: one.fee_micro != entry.charges_micro)

    def _is_marked(self, entry: BankEntry) -> bool:
        """Tell whether the bank calls an entry a return, or it names an order and goes the other way."""
        quoted = self._order_in(entry)
        return entry.is_return or (quoted is not None and quoted.amount_micro * entry.amount_micro < 0)

    def _for_member(self, entry: BankEntry, member: str, reason: Reason, *, identified: bool) -> list[Candidate]:
        """Return an entry as the member's payment and as its returns, the likeliest first."""
        booking, returns = self.as_payment(entry, member), self._returns(entry, member)
        quoted, fits, marked = self._order_in(entry), self._fits(entry, booking), self._is_marked(entry)
        if marked and identified and len(returns) == 1 and not returns[0].fee_micro:
            return [replace(returns[0], sure=True)]
        # Money that goes out on no order of ours may be a refund or a return, and only the treasurer knows which.
        unclear = marked or (booking.order is None and (quoted is not None or (returns and entry.amount_micro < 0)))
        payment = Candidate(f"payment:{member}", reason, (booking,), identified and fits and not unclear)
        if not marked and entry.amount_micro > 0:
            returns = [one for one in returns if not one.fee_micro]
        if marked or (entry.amount_micro < 0 and not fits):
            return [*returns, payment] if returns else [replace(payment, key=f"member:{member}")]
        return [replace(payment, key=f"member:{member}"), *returns]

    def _fits(self, entry: BankEntry, booking: Booking) -> bool:
        """Tell whether the amount is just what an order, the items meant or all items asked for on the entry's day."""
        if order := self._orders.get(booking.order or ""):
            # Money that comes before a debit's day may be the member's own transfer, with the debit still to come.
            return order.amount_micro < 0 or entry.day >= order.day or order is self._order_in(entry)
        account = self._accounts[booking.member]
        free_micro = account.free_micro()
        asked_micro = {one: amount for one, amount in free_micro.items() if account.items[one].day <= entry.day}
        sums_micro = sum(asked_micro.get(one, 0) for one in booking.meant), sum(asked_micro.values())
        return booking.amount_micro in sums_micro

    def _anonymous_returns(self, entry: BankEntry) -> list[Candidate]:
        if entry.amount_micro > 0 and not entry.is_return:
            return []
        found = (returning(entry, [order]) for order in self.returnable(entry))
        return [one for one in found if one.fee_micro == entry.charges_micro][:MAX_CANDIDATES]

    def _likely(self, entry: BankEntry) -> list[Candidate]:
        """Rank the members whose name or open amount fits an entry that has no reference or known IBAN."""
        said, ranked = _name_words(f"{entry.name} {entry.text}"), []
        for member, payer in self._payers.items():
            shared = max((len(own & said) / len(own) for own in map(_name_words, payer.names) if own), default=0)
            fits = entry.amount_micro in self._accounts[member].free_micro().values()
            if shared >= 0.5 or fits:
                ranked.append((-shared - 0.6 * fits, member, shared >= 0.5))
        return [
            self._for_member(entry, member, "name" if by_name else "amount", identified=False)[0]
            for _, member, by_name in sorted(ranked)[:MAX_CANDIDATES]
        ]
