"""Book the entries of bank statements in members' accounts. A booking is undone by booking its opposite."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection, Row, insert, select, update

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.messages import at_key
from peerwatt_platform.bank.entries import BankEntry, BankStatement, fingerprints
from peerwatt_platform.bank.matching import Candidate, Matcher, Payer, returning, tying
from peerwatt_platform.bank.overlap import DAYS_APART, StoredEntry, sift
from peerwatt_platform.bank.references import is_qr_iban, qr_references_in
from peerwatt_platform.gateway.billing.account_changes import is_whole_coins
from peerwatt_platform.gateway.billing.accounts import COMMUNITY, Books
from peerwatt_platform.gateway.billing.headers import all_details
from peerwatt_platform.gateway.documents.fee_invoices import credit_fee, invoice_fee
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members.erased import ErasedMembers
from peerwatt_platform.gateway.members.mandates import ENDING_REASONS, end_mandate, resume_mandate
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.bank import StatementUpload
from peerwatt_platform.gateway.models.bank_entries import Decision, EntryState
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

_E = schema.bank_entries.c


def entry_of(row: Row) -> BankEntry:
    """Return the entry that a row of `bank_entries` holds."""
    return BankEntry.stored(row.day, row.amount_micro, row.details)


def entry_row(connection: Connection, entry_id: str) -> Row:
    """Return a row of `bank_entries`, or refuse."""
    if (row := connection.execute(select(schema.bank_entries).where(_E.id == entry_id)).first()) is None:
        raise NotFound(message("bank_entry.unknown", name=entry_id))
    return row


def matcher_of(books: Books) -> Matcher:
    """Return a matcher for these accounts, and for the members' present names, IBANs and mandates."""
    payers = {
        member: Payer((own.name or member, own.account_holder), own.iban, own.mandate.id if own.mandate else "")
        for member, own in all_details(books.connection).items()
    }
    return Matcher(books.accounts, payers)


def _book(books: Books, entry_id: str, entry: BankEntry, candidate: Candidate) -> None:
    """Book a candidate in the accounts. A return for a closed account also stops further orders to it."""
    for booking in candidate.bookings:
        account = books.accounts[booking.member]
        item = account.items[booking.same_as] if booking.same_as else books.book(booking, entry.day, entry=entry_id)
        item.entry = entry_id
        if item.kind == "return" and entry.return_reason in ENDING_REASONS:
            if item.amount_micro > 0:
                end_mandate(books.connection, booking.member, entry.return_reason, entry.day, entry.mandate_id)
            else:
                # The next file would pay to the same closed account.
                for reference in account.orders[item.order_id or ""].parts_micro:
                    account.items[reference].by_sepa = False
    if candidate.fee_micro:
        books.accounts[COMMUNITY].enter(books.new_item("bank_fee", entry.day, candidate.fee_micro, entry=entry_id))


def _is_behind_qr_iban(connection: Connection, statement: BankStatement, iban: str) -> bool:
    """Tell whether a statement is that of a QR-IBAN's account, which the bank names by its ordinary IBAN.

    As a rule the two share the account's number. Where they do not, a payment of one of the community's bills tells.
    """
    if not is_qr_iban(iban) or statement.iban[:2] != iban[:2]:
        return False
    quoted = {reference for entry in statement.entries for reference in qr_references_in(entry.text)}
    issued = select(schema.covers.c.reference)
    return statement.iban[9:] == iban[9:] or not quoted.isdisjoint(connection.scalars(issued))


def _require_own(connection: Connection, master_data: MasterData, statement: BankStatement, name: str) -> None:
    if statement.currency not in ("", currency := master_data.constants.currency):
        raise InputError(message("bank_entry.other_currency", file=name, found=statement.currency, own=currency))
    own = master_data.settings.iban
    if own and statement.iban not in ("", own) and not _is_behind_qr_iban(connection, statement, own):
        raise InputError(message("bank_entry.other_account", file=name, found=statement.iban, own=own))


def _stored_near(connection: Connection, entries: Sequence[BankEntry]) -> list[StoredEntry]:
    if not (days := [entry.day.toordinal() for entry in entries]):
        return []
    ends = max(min(days) - DAYS_APART.days, 1), min(max(days) + DAYS_APART.days, date.max.toordinal())
    first, last = map(date.fromordinal, ends)
    rows = connection.execute(select(schema.bank_entries).where(_E.day.between(first, last)))
    return [
        StoredEntry(
            row.id, row.format, entry_of(row), row.seen_before, row.state == "booked", "value_day" not in row.details
        )
        for row in rows
    ]


def take_statement(
    connection: Connection, master_data: MasterData, statement: BankStatement, name: str
) -> StatementUpload:
    """Store a statement's new entries, and book those whose match is certain."""
    _require_own(connection, master_data, statement, name)
    entries = map(ErasedMembers(connection).redacted, statement.entries)
    by_id = dict(zip(fingerprints(statement.entries), entries, strict=True))
    fresh, rows = sift(by_id, statement.format, _stored_near(connection, statement.entries)), []
    if itemised := {one.itemises for one in fresh if one.itemises}:
        connection.execute(
            update(schema.bank_entries).where(_E.id.in_(itemised)).values(state="aside", seen_before=True)
        )
    if fresh:
        books = Books(connection, master_data)
        matcher = matcher_of(books)
        # Money in comes first on each day, so that a debit is booked before its return.
        for one in sorted(fresh, key=lambda one: (one.entry.day, one.entry.amount_micro < 0)):
            entry, found = one.entry, matcher.candidates(one.entry)
            asked = found or entry.amount_micro > 0 or matcher.may_be_return(entry)
            state: EntryState = "doubtful" if asked else "aside"
            if found and found[0].sure and not one.seen_before:
                _book(books, one.id, entry, found[0])
                state = "booked"
            row = {"id": one.id, "day": entry.day, "amount_micro": entry.amount_micro, "details": entry.details()}
            rows.append(row | {"format": statement.format, "state": state, "seen_before": one.seen_before})
        connection.execute(insert(schema.bank_entries), rows)
        books.save()
    states = Counter(row["state"] for row in rows)
    return StatementUpload(
        entries=len(statement.entries),
        credits_micro=statement.credits_micro,
        debits_micro=statement.debits_micro,
        known=len(statement.entries) - len(fresh),
        booked=states["booked"],
        doubtful=states["doubtful"],
        aside=states["aside"],
        notes=list(statement.notes),
    )


def _fee_shares_micro(master_data: MasterData, candidates: Sequence[Candidate]) -> dict[str, int]:
    """Share each fee equally between the payments that came back, in whole coins."""
    coin_micro, shares_micro = 10 ** (6 - master_data.settings.currency_decimals), Counter[str]()
    for candidate in candidates:
        each, left = divmod(candidate.fee_micro // coin_micro, len(candidate.bookings))
        for at, booking in enumerate(candidate.bookings):
            shares_micro[booking.member] += (each + (at < left)) * coin_micro
    return +shares_micro


def _undo(books: Books, row: Row, today: date) -> None:
    """Take back all that an entry booked, and credit any fee that was invoiced for it."""
    own = [
        (party, item)
        for party, account in books.accounts.items()
        for item in account.items.values()
        if item.entry == row.id and account.stands(item)
    ]
    for party, item in reversed(own):
        if item.kind == "fee":
            credit_fee(books, party, item, row.day, today)
        elif item.by_hand:
            item.entry = None
        else:
            books.cancel(party, item, row.day)
        if item.kind == "return":
            resume_mandate(books.connection, party, row.day)


def _member(master_data: MasterData, member: str) -> str:
    if member == SHARED_STORAGE or member not in master_data.tenures:
        raise NotFound(message("account.no_member", name=member))
    return member


def _split(master_data: MasterData, matcher: Matcher, entry: BankEntry, body: Decision) -> list[Candidate]:
    amounts_micro = {_member(master_data, part.member): part.amount_micro for part in body.parts}
    if len(amounts_micro) < len(body.parts):
        raise InputError(at_key("parts", message("bank_entry.member_twice")))
    if not all(amount and is_whole_coins(master_data, amount) for amount in amounts_micro.values()):
        raise InputError(at_key("parts", message("account.whole_coins")))
    if sum(amounts_micro.values()) != entry.amount_micro:
        raise InputError(at_key("parts", message("bank_entry.parts_differ")))
    return [matcher.to_member(replace(entry, amount_micro=amount), member) for member, amount in amounts_micro.items()]


def _as_return(matcher: Matcher, entry: BankEntry, names: Sequence[str]) -> Candidate:
    returnable = {order.id: order for order in matcher.returnable(entry)}
    if len(set(names)) < len(names) or not set(names) <= set(returnable):
        raise Conflict(message("bank_entry.not_returnable"))
    candidate = returning(entry, [returnable[name] for name in names])
    if candidate.fee_micro < 0:
        raise Conflict(message("bank_entry.return_differs"))
    return candidate


def _chosen(books: Books, entry: BankEntry, body: Decision) -> list[Candidate]:
    """Return the bookings that the treasurer's decision stands for, or refuse one that does not fit the entry."""
    matcher, (kind, _, name) = matcher_of(books), body.decision.partition(":")
    if kind == "member":
        return [matcher.to_member(entry, _member(books.master_data, name))]
    if kind == "payment":
        return [Candidate(body.decision, "amount", (matcher.as_payment(entry, _member(books.master_data, name)),))]
    if kind == "split":
        return _split(books.master_data, matcher, entry, body)
    if kind == "return":
        return [_as_return(matcher, entry, name.split(","))]
    ties = [tying(*one) for one in matcher.entered_by_hand(entry, apart=None)]
    offered = [*ties, *matcher.batches(entry), *matcher.by_references(entry)]
    if not (found := [one for one in offered if one.key == body.decision]):
        raise Conflict(message(f"bank_entry.differs.{kind}"))
    return found[:1]


def decide(connection: Connection, master_data: MasterData, entry_id: str, body: Decision, today: date) -> None:
    """Book an entry as the treasurer says, set it aside, or take its booking back."""
    row, state = entry_row(connection, entry_id), {"undo": "doubtful", "aside": "aside"}.get(body.decision, "booked")
    if row.state == "booked" and body.decision != "undo":
        raise Conflict(message("bank_entry.booked_already"))
    if "booked" in (row.state, state):
        books, entry = Books(connection, master_data), entry_of(row)
        if row.state == "booked":
            _undo(books, row, today)
        else:
            chosen = _chosen(books, entry, body)
            for candidate in chosen:
                _book(books, row.id, entry, candidate)
            for member, fee_micro in _fee_shares_micro(master_data, chosen if body.fee == "invoiced" else []).items():
                invoice_fee(books, member, fee_micro, row.id, row.day, today)
        books.save()
    connection.execute(update(schema.bank_entries).where(_E.id == row.id).values(state=state))
