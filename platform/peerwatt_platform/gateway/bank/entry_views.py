"""List bank entries, with what the treasurer needs in order to decide on them."""

from collections import defaultdict

from sqlalchemy import Connection, select

from peerwatt_platform.bank.matching import Candidate
from peerwatt_platform.gateway.bank.reconciliation import entry_of, entry_row, matcher_of
from peerwatt_platform.gateway.billing.accounts import COMMUNITY, STANDS, Books
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.bank_entries import (
    BankEntryView,
    EarlierPayment,
    EntryChoices,
    EntryState,
    Suggestion,
)
from peerwatt_platform.gateway.store import schema

MAX_LISTED = 500
_E, _I = schema.bank_entries.c, schema.account_items.c


def _suggestion(books: Books, candidate: Candidate) -> Suggestion:
    members, first = sorted({booking.member for booking in candidate.bookings}), candidate.bookings[0]
    account, day = books.accounts[first.member], None
    if candidate.reason == "by_hand":
        day = account.items[first.same_as or ""].day
    elif candidate.reason == "returned":
        day = account.orders[first.order or ""].day
    return Suggestion(
        decision=candidate.key,
        reason=candidate.reason,
        members=members,
        open_micro=sum(books.accounts[member].owed_micro for member in members),
        fee_micro=candidate.fee_micro,
        day=day,
    )


def entry_views(connection: Connection, master_data: MasterData, state: EntryState | None) -> list[BankEntryView]:
    """Return the latest entries. Suggestions are worked out now, since each decision changes what is open."""
    query = select(schema.bank_entries).order_by(_E.day.desc(), _E.id).limit(MAX_LISTED)
    rows = connection.execute(query.where(_E.state == state) if state else query).all()
    booked_to = defaultdict(list)
    if booked := [row.id for row in rows if row.state == "booked"]:
        standing = select(_I.entry, _I.member).where(_I.entry.in_(booked), STANDS)
        for entry_id, member in connection.execute(
            standing.where(_I.member != COMMUNITY).distinct().order_by(_I.member)
        ):
            booked_to[entry_id].append(member)
    books = Books(connection, master_data) if any(row.state == "doubtful" for row in rows) else None
    matcher, views = matcher_of(books) if books else None, []
    for row in rows:
        entry = entry_of(row)
        facts = vars(entry) | {"id": row.id, "state": row.state, "seen_before": row.seen_before}
        facts |= {"members": booked_to[row.id], "suggestions": [], "may_be_return": entry.is_return}
        if books and matcher and row.state == "doubtful":
            facts["suggestions"] = [_suggestion(books, one) for one in matcher.candidates(entry)]
            facts["may_be_return"] = matcher.may_be_return(entry)
        views.append(BankEntryView.model_validate(facts))
    return views


def entry_choices(connection: Connection, master_data: MasterData, entry_id: str) -> EntryChoices:
    """Return the orders that an entry could bring back, and the payments entered by hand that it could be."""
    entry, matcher = entry_of(entry_row(connection, entry_id)), matcher_of(Books(connection, master_data))
    return EntryChoices(
        orders=[
            EarlierPayment(id=order.id, member=order.member, day=order.day, amount_micro=order.amount_micro)
            for order in matcher.returnable(entry)
        ],
        by_hand=[
            EarlierPayment(id=item.reference, member=member, day=item.day, amount_micro=-item.amount_micro)
            for member, item in matcher.entered_by_hand(entry, apart=None)
        ],
    )
