"""What the treasurer enters in an account by hand: payments, opening balances, write-offs and cancellations."""

from datetime import date, timedelta

from sqlalchemy import Connection

from peerwatt.community.spec import DNO, SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.messages import at_key
from peerwatt_platform.bank.accounts import MemberAccount
from peerwatt_platform.bank.entries import BankEntry
from peerwatt_platform.bank.matching import Matcher, returning
from peerwatt_platform.bank.open_items import Item
from peerwatt_platform.gateway.billing.accounts import Books
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.accounts import ItemDecision, OpeningBalance
from peerwatt_platform.gateway.models.bills import PaymentRequest
from peerwatt_platform.labels import message


def _books_of(connection: Connection, master_data: MasterData, member: str) -> Books:
    if member != DNO and (member == SHARED_STORAGE or member not in master_data.tenures):
        raise NotFound(message("account.no_member", name=member))
    return Books(connection, master_data, member)


def is_whole_coins(master_data: MasterData, amount_micro: int) -> bool:
    """Tell whether an amount can be paid in the community's smallest coin."""
    return not amount_micro % 10 ** (6 - master_data.settings.currency_decimals)


def add_payment(connection: Connection, master_data: MasterData, payment: PaymentRequest, now_s: int) -> None:
    """Enter a payment once for each reference. It goes to the documents that the reference names."""
    books, member = _books_of(connection, master_data, payment.member), payment.member
    if not payment.amount_micro:
        raise InputError(at_key("amount_micro", message("account.zero")))
    account = books.accounts[member]
    if old := next((item for item in account.items.values() if item.payment == payment.reference), None):
        if (-old.amount_micro, old.day) != (payment.amount_micro, payment.day or old.day):
            raise Conflict(message("account.other_content", reference=payment.reference))
        if old.cancels is None and not account.stands(old):
            raise Conflict(message("account.reference_cancelled", reference=payment.reference))
        return
    entry = BankEntry(payment.day or master_data.calendar.day_at(now_s), payment.amount_micro, text=payment.reference)
    booking = Matcher(books.accounts, {}).by_hand(entry, member)
    # A payment that nothing asks for, and that is the opposite of an earlier one by hand, takes that back.
    opposites = [one for one in account.items.values() if one.kind == "payment" and account.can_cancel(one)]
    opposites = [one for one in opposites if one.amount_micro == payment.amount_micro]
    asked_for = any(free_micro * payment.amount_micro > 0 for free_micro in account.free_micro().values())
    if opposites and not booking.order and not asked_for:
        order = account.orders.get(opposites[-1].order_id or "")
        if order is None or order.returned or entry.day < order.day:
            books.cancel(member, opposites[-1], entry.day, payment=payment.reference, by_hand=True)
            books.save()
            return
        # Were its payment only cancelled, the order would wait for ever, and its bill would never be asked for.
        (booking,) = returning(entry, [order]).bookings
    # What is left of money paid out is a debt like an opening balance, and is collected as that is.
    collected = payment.amount_micro < 0 and not booking.returns and is_whole_coins(master_data, payment.amount_micro)
    due = entry.day + timedelta(days=master_data.settings.due_days)
    books.book(booking, entry.day, payment=payment.reference, by_hand=True, by_sepa=collected, due=due)
    books.save()


def _opening(account: MemberAccount) -> Item | None:
    return next((item for item in account.items.values() if item.kind == "opening" and account.stands(item)), None)


def _enter_opening(books: Books, member: str, amount_micro: int, day: date, today: date, note: str = "") -> None:
    due = max(day, today) + timedelta(days=books.master_data.settings.due_days)
    item = books.new_item("opening", day, -amount_micro, due=due, by_hand=True, by_sepa=amount_micro < 0, note=note)
    books.accounts[member].enter(item)


def add_opening_balance(
    connection: Connection, master_data: MasterData, member: str, opening: OpeningBalance, today: date
) -> None:
    """Enter what a member owed or was owed before its first statement. The same again changes nothing."""
    books, day = _books_of(connection, master_data, member), opening.day or today
    if not opening.amount_micro or not is_whole_coins(master_data, opening.amount_micro):
        raise InputError(at_key("amount_micro", message("account.whole_coins")))
    if old := _opening(books.accounts[member]):
        if (-old.amount_micro, old.day) != (opening.amount_micro, opening.day or old.day):
            raise Conflict(message("account.has_opening"))
        return
    _enter_opening(books, member, opening.amount_micro, day, today, opening.note)
    books.save()


def put_opening_balance(
    connection: Connection, master_data: MasterData, today: date, member: str, amount_micro: int
) -> int:
    """Put an opening balance in the place of any other, and return the earlier one. Zero leaves the member none."""
    if not is_whole_coins(master_data, amount_micro):
        raise InputError(message("account.whole_coins"))
    books = Books(connection, master_data, member)
    old = _opening(books.accounts[member])
    if (had_micro := -old.amount_micro if old else 0) != amount_micro:
        if old:
            books.cancel(member, old, today)
        if amount_micro:
            _enter_opening(books, member, amount_micro, today, today)
        books.save()
    return had_micro


def decide_item(
    connection: Connection, master_data: MasterData, member: str, reference: str, body: ItemDecision, today: date
) -> None:
    """Write off what is open of an item, cancel one that was entered by hand, or say whether a SEPA file takes it."""
    books = _books_of(connection, master_data, member)
    account = books.accounts[member]
    if (item := account.items.get(reference)) is None:
        raise NotFound(message("account.no_item", reference=reference))
    if body.decision == "cancel":
        if not account.can_cancel(item):
            raise Conflict(message("account.from_bank" if item.entry else "account.not_cancellable"))
        books.cancel(member, item, item.day if item.kind in ("payment", "return") else today)
    elif not (free_micro := account.free_micro().get(reference, 0)):
        raise Conflict(message("account.with_bank" if account.open_micro(reference) else "account.nothing_open"))
    elif body.decision == "write_off":
        account.enter(books.new_item("write_off", today, -free_micro, by_hand=True, note=body.note), [reference])
    else:
        item.by_sepa = body.decision == "order"
    books.save()
