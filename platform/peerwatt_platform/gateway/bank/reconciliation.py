"""Book bank statements' entries as members' payments. A booking is undone by booking its opposite."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date

from sqlalchemy import Connection, Row, func, insert, select, update

from peerwatt.errors import InputError
from peerwatt_platform.bank.accounts import MemberAccount
from peerwatt_platform.bank.entries import BankEntry, BankStatement, StoredEntry, fingerprints, sift
from peerwatt_platform.bank.matching import Booking, Matcher, Payer
from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.billing.headers import all_details
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.bank import BankEntryView, EntryState, StatementUpload, Suggestion
from peerwatt_platform.gateway.store import schema

MAX_LISTED = 500
_E, _B, _O = schema.bank_entries.c, schema.bank_bookings.c, schema.sepa_orders.c


def _entry(row: Row) -> BankEntry:
    return BankEntry.stored(row.day, row.amount_micro, row.details)


class _Books:
    """Members' accounts within one transaction, kept in step with what is booked in it."""

    def __init__(self, connection: Connection, master_data: MasterData) -> None:
        self.connection, self.details = connection, all_details(connection)
        self.accounts = member_accounts(connection, master_data)
        orders = [order for account in self.accounts.values() for order in account.orders]
        self.matcher = Matcher([self._payer(*own) for own in self.accounts.items()], orders)

    def _payer(self, member: str, account: MemberAccount) -> Payer:
        return Payer(member, self.details[member].name, self.details[member].iban, account.unordered.open_micro)

    def book(self, entry: str, day: date, bookings: Sequence[Booking]) -> None:
        _store(self.connection, entry, day, bookings)
        for booking in bookings:
            account = self.accounts[booking.member] = self.accounts[booking.member].after(booking)
            self.matcher.update(self._payer(booking.member, account), account.orders)


def _store(
    connection: Connection, entry: str, day: date, bookings: Sequence[Booking], *, undoing: bool = False
) -> None:
    before = connection.scalar(select(func.count()).where(_B.entry == entry)) or 0
    for number, booking in enumerate(bookings, before + 1):
        both = {"reference": f"bank-{entry}-{number}", "member": booking.member, "amount_micro": booking.amount_micro}
        connection.execute(insert(schema.payments), both | {"day": day, "on_ledger": False})
        link = {"entry": entry, "parts": dict(booking.parts_micro), "order_id": booking.order}
        connection.execute(
            insert(schema.bank_bookings), both | link | {"returns": booking.returns, "stands": not undoing}
        )
        if booking.order:
            seen = {"returned" if booking.returns else "booked": not undoing}
            connection.execute(update(schema.sepa_orders).where(_O.id == booking.order).values(seen))


def _require_own(master_data: MasterData, statement: BankStatement, name: str) -> None:
    if statement.currency not in ("", currency := master_data.constants.currency):
        raise InputError(f"{name}: is in {statement.currency}, and the community bills in {currency}")
    if statement.iban and (own := master_data.settings.iban) and statement.iban != own:
        raise InputError(f"{name}: is a statement of the account {statement.iban}, and the community's is {own}")


def take_statement(
    connection: Connection, master_data: MasterData, statement: BankStatement, name: str
) -> StatementUpload:
    _require_own(master_data, statement, name)
    days = [entry.day for entry in statement.entries] or [date.max]
    rows = connection.execute(select(schema.bank_entries).where(_E.day.between(min(days), max(days))))
    stored = [StoredEntry(row.id, row.format, _entry(row)) for row in rows]
    fresh = sift(dict(zip(fingerprints(statement.entries), statement.entries, strict=True)), statement.format, stored)
    books, states = _Books(connection, master_data), []
    # Money in comes first on each day, so that a debit is booked before its return.
    for one in sorted(fresh, key=lambda one: (one.entry.day, one.entry.amount_micro < 0)):
        entry, found = one.entry, books.matcher.candidates(one.entry)
        state: EntryState = "doubtful" if found or entry.amount_micro > 0 else "aside"
        if found and found[0].sure and not one.seen_before:
            books.book(one.id, entry.day, found[0].bookings)
            state = "booked"
        row = {"id": one.id, "day": entry.day, "amount_micro": entry.amount_micro, "details": entry.details()}
        row |= {"format": statement.format, "state": state, "seen_before": one.seen_before}
        connection.execute(insert(schema.bank_entries), row)
        states.append(state)
    return StatementUpload(
        entries=len(statement.entries),
        credits_micro=statement.credits_micro,
        debits_micro=statement.debits_micro,
        known=len(statement.entries) - len(fresh),
        booked=states.count("booked"),
        doubtful=states.count("doubtful"),
        aside=states.count("aside"),
    )


def _undo(connection: Connection, row: Row) -> None:
    standing = (_B.entry == row.id) & _B.stands
    opposites = [
        Booking(old.member, old.amount_micro, old.parts, old.order_id, old.returns).opposite()
        for old in connection.execute(select(schema.bank_bookings).where(standing).order_by(_B.reference))
    ]
    connection.execute(update(schema.bank_bookings).where(standing).values(stands=False))
    _store(connection, row.id, row.day, opposites, undoing=True)


def decide(connection: Connection, master_data: MasterData, entry_id: str, decision: str) -> None:
    if (row := connection.execute(select(schema.bank_entries).where(_E.id == entry_id)).first()) is None:
        raise NotFound(f"there is no bank entry '{entry_id}'")
    kind, _, whose = decision.partition(":")
    if row.state == "booked" and kind != "undo":
        raise Conflict("this entry is booked already; undo that first")
    if kind == "undo":
        _undo(connection, row)
    elif kind == "member":
        master_data.tenure(whose)
        books = _Books(connection, master_data)
        books.book(row.id, row.day, [books.matcher.to_member(_entry(row), whose)])
    elif kind == "file":
        books = _Books(connection, master_data)
        batch = next((one for one in books.matcher.batches(_entry(row)) if one.key == decision), None)
        if batch is None:
            raise Conflict("the payments that wait in this file do not sum to the entry's amount")
        books.book(row.id, row.day, batch.bookings)
    state = {"undo": "doubtful", "aside": "aside"}.get(kind, "booked")
    connection.execute(update(schema.bank_entries).where(_E.id == row.id).values(state=state))


def entry_views(connection: Connection, master_data: MasterData, state: EntryState | None) -> list[BankEntryView]:
    """The latest. Suggestions are worked out now, since each decision changes what is open."""
    query = select(schema.bank_entries).order_by(_E.day.desc(), _E.id).limit(MAX_LISTED)
    rows = connection.execute(query.where(_E.state == state) if state else query).all()
    booked_to = defaultdict(list)
    standing = select(_B.entry, _B.member).where(_B.stands, _B.entry.in_([row.id for row in rows]))
    for entry_id, member in connection.execute(standing.distinct().order_by(_B.member)):
        booked_to[entry_id].append(member)
    books = _Books(connection, master_data) if any(row.state == "doubtful" for row in rows) else None
    views = []
    for row in rows:
        entry, suggestions = _entry(row), []
        for one in books.matcher.candidates(entry) if books and row.state == "doubtful" else ():
            members = sorted({booking.member for booking in one.bookings})
            open_micro = sum(books.accounts[member].all_open_micro for member in members) if books else 0
            suggestions.append(Suggestion(decision=one.key, reason=one.reason, members=members, open_micro=open_micro))
        facts = asdict(entry) | {"id": row.id, "state": row.state, "seen_before": row.seen_before}
        views.append(BankEntryView.model_validate(facts | {"members": booked_to[row.id], "suggestions": suggestions}))
    return views
