"""Load members' accounts, and store what is added to them. Every item but a statement goes to the ledger."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import fields
from datetime import date
from functools import cached_property
from typing import Any

from sqlalchemy import Connection, Select, func, insert, select, update

from peerwatt.billing.numbering import payment_reference
from peerwatt_platform.bank.accounts import MemberAccount
from peerwatt_platform.bank.matching import Booking
from peerwatt_platform.bank.open_items import Item, ItemKind, Order, Settlement
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.bills import Statement
from peerwatt_platform.gateway.store import schema

# The account that holds the fees which the bank charges for returns. No member's id is empty.
COMMUNITY = ""
_I, _T = schema.account_items.c, schema.account_settlements.c
_O, _F = schema.sepa_orders.c, schema.sepa_files.c
_CANCELLED = schema.account_items.alias().c.cancels
# Selects the items that are neither cancelled nor a cancellation.
STANDS = _I.cancels.is_(None) & _I.reference.not_in(select(_CANCELLED).where(_CANCELLED.is_not(None)))
_ITEMS = select(_I.member, *(_I[field.name] for field in fields(Item))).order_by(_I.number)
_SETTLEMENTS = select(_T.member, _T.debit, _T.credit, _T.amount_micro, _T.day).order_by(_T.number)
_ORDERS = (
    select(*_O["member", "id", "file", "amount_micro", "parts", "booked", "returned"], _F.created_s, _F.day)
    .join(schema.sepa_files, _F.id == _O.file)
    .where(~_O.withdrawn)
    .order_by(_F.created_s, _O.id)
)


def reference_of(statement: int, reference: str | None) -> str:
    """Return the reference of a statement's item. A statement of the first release has none of its own."""
    return reference or f"statement-{statement}"


def _by_member(connection: Connection, query: Select[Any], member: str | None) -> dict[str, list[Sequence[Any]]]:
    rows: dict[str, list[Sequence[Any]]] = defaultdict(list)
    chosen = query if member is None else query.where(query.selected_columns.member == member)
    for row in connection.execute(chosen).all():
        rows[row[0]].append(row[1:])
    return rows


def _load(connection: Connection, master_data: MasterData, member: str | None) -> dict[str, MemberAccount]:
    items, settled, orders = (_by_member(connection, query, member) for query in (_ITEMS, _SETTLEMENTS, _ORDERS))
    day_at = master_data.calendar.day_at
    return {
        party: MemberAccount(
            [Item(*row) for row in items[party]],
            [Settlement(*row) for row in settled[party]],
            [
                Order(name, file, party, amount_micro, parts, day_at(created_s), day, booked, returned)
                for name, file, amount_micro, parts, booked, returned, created_s, day in orders[party]
            ],
            master_data.tenures[party].last_day if party in master_data.tenures else None,
        )
        for party in (dict.fromkeys([*master_data.tenures, *items]) if member is None else [member])
    }


def member_accounts(
    connection: Connection, master_data: MasterData, member: str | None = None
) -> dict[str, MemberAccount]:
    """Return everyone's account, or one member's."""
    accounts = _load(connection, master_data, member)
    return {party: account for party, account in accounts.items() if party in master_data.tenures or party == member}


def open_amounts(connection: Connection, master_data: MasterData, member: str | None = None) -> dict[int, int]:
    """Return by number the part of each statement that is not settled, positive in the member's favour."""
    return {
        item.statement: -account.open_micro(reference)
        for account in member_accounts(connection, master_data, member).values()
        for reference, item in account.items.items()
        if item.statement is not None
    }


def items_between(connection: Connection, first: date, last: date) -> list[tuple[str, Item]]:
    """Return the items of these days in the order in which they were entered, each with its account's name."""
    return [(row[0], Item(*row[1:])) for row in connection.execute(_ITEMS.where(_I.day.between(first, last)))]


class Books:
    """The accounts within one transaction, everyone's or one member's. Change them, and then call `save`."""

    def __init__(self, connection: Connection, master_data: MasterData, member: str | None = None) -> None:
        self.connection, self.master_data = connection, master_data
        self.accounts = defaultdict(MemberAccount, _load(connection, master_data, member))
        self._numbers: dict[str, int] = {}
        self._stored = self._changeable()
        self._stored_settlements = Counter({party: len(own.settlements) for party, own in self.accounts.items()})

    def enter_statement(self, statement: Statement, due: date, *, by_sepa: bool) -> Item:
        """Enter a statement as it is issued. A correction is set first against the statement that it corrects."""
        account, reference = (
            self.accounts[statement.member],
            reference_of(statement.number, statement.payment_reference),
        )
        numbers = [document.number for document in statement.documents]
        facts = {"statement": statement.number, "documents": numbers, "due": due, "by_sepa": by_sepa, "payment": None}
        item = self.new_item("statement", statement.issued.date(), -statement.total_micro, reference, **facts)
        corrected = [one.reference for one in account.items.values() if one.statement == (statement.corrects or 0)]
        account.enter(item, corrected)
        return item

    def offsets(self, member: str, item: Item) -> dict[str, Any]:
        """Return what the header of an item's documents says of the earlier items that have settled it."""
        account = self.accounts[member]
        settled_micro = account.settled_with(item.reference)
        numbers = tuple(number for other in settled_micro for number in account.items[other].documents[:1])
        return {"offset_micro": sum(settled_micro.values()), "offset_against": numbers}

    def new_item(self, kind: ItemKind, day: date, amount_micro: int, reference: str = "", **facts: Any) -> Item:
        """Make an item, which is positive when the member owes it. One that is on no document gets a reference here."""
        number = self._last_number + len(self._numbers) + 1
        reference = reference or payment_reference(f"A-{number:04}")
        self._numbers[reference] = number
        if "payment" not in facts and kind != "bank_fee":
            facts["payment"] = self._ledger_reference(facts.get("entry")) or f"{kind}-{reference}"
        return Item(reference, kind, day, amount_micro, facts.pop("due", day), **facts)

    def book(self, booking: Booking, day: date, **facts: Any) -> Item:
        """Enter a member's payment, or its return."""
        kind: ItemKind = "return" if booking.returns else "payment"
        item = self.new_item(kind, day, -booking.amount_micro, order_id=booking.order, **facts)
        self.accounts[booking.member].enter(item, booking.meant)
        return item

    def cancel(self, party: str, item: Item, day: date, **facts: Any) -> Item:
        """Cancel an item with any write-off of its rest, and return its opposite."""
        account = self.accounts[party]
        for other in map(account.items.__getitem__, account.settled_with(item.reference)):
            if other.kind == "write_off" and account.stands(other):
                self.cancel(party, other, max(day, other.day))
        opposite = self.new_item(item.kind, day, -item.amount_micro, entry=item.entry, cancels=item.reference, **facts)
        account.cancel(item, opposite)
        return opposite

    def save(self) -> None:
        """Store all that has changed since the accounts were loaded or last saved."""
        now, execute = self._changeable(), self.connection.execute
        for (table, name), values in now.items():
            if self._stored.get((table, name), values) != values:
                if table == "item":
                    changed = {"by_sepa": values[0], "entry": values[1]}
                    execute(update(schema.account_items).where(_I.reference == name).values(changed))
                else:
                    changed = {"booked": values[0], "returned": values[1]}
                    execute(update(schema.sepa_orders).where(_O.id == name).values(changed))
        items, settlements = [], []
        for party, account in self.accounts.items():
            new = (item for item in account.items.values() if ("item", item.reference) not in self._stored)
            items += [vars(item) | {"member": party, "number": self._numbers[item.reference]} for item in new]
            settlements += [
                vars(one) | {"member": party} for one in account.settlements[self._stored_settlements[party] :]
            ]
            self._stored_settlements[party] = len(account.settlements)
        if settlements:
            first = (self.connection.scalar(select(func.max(_T.number))) or 0) + 1
            execute(
                insert(schema.account_settlements), [row | {"number": n} for n, row in enumerate(settlements, first)]
            )
        if items:
            execute(insert(schema.account_items), items)
        self._post([row for row in items if row["payment"]])
        self._stored = now

    def _post(self, items: list[dict[str, Any]]) -> None:
        """Queue items in `payments`, from where the cycle records them on the ledger."""
        payments, rows = schema.payments.c, []
        for item in items:
            same = select(payments.member).where(payments.reference == item["payment"])
            shared = item["by_hand"] and self.connection.scalar(same.limit(1)) is not None
            row = {"reference": item["payment"], "member": item["member"], "amount_micro": -item["amount_micro"]}
            rows.append(row | {"day": item["day"], "on_ledger": False, "shares_reference": shared})
        if rows:
            self.connection.execute(insert(schema.payments), rows)

    def _changeable(self) -> dict[tuple[str, str], tuple[Any, Any]]:
        """Return the few facts of items and orders that may change once they are stored."""
        accounts = self.accounts.values()
        items = {("item", name): (one.by_sepa, one.entry) for own in accounts for name, one in own.items.items()}
        return items | {("order", name): (o.booked, o.returned) for own in accounts for name, o in own.orders.items()}

    @cached_property
    def _last_number(self) -> int:
        return self.connection.scalar(select(func.max(_I.number))) or 0

    @cached_property
    def _posted_of_entry(self) -> Counter[str]:
        items = (item for account in self.accounts.values() for item in account.items.values())
        return Counter(item.entry for item in items if item.entry and f"bank-{item.entry}-" in (item.payment or ""))

    def _ledger_reference(self, entry: str | None) -> str | None:
        """Derive a payment's reference from its bank entry, so that after a restore the ledger sees it as a repeat."""
        if entry is None:
            return None
        self._posted_of_entry[entry] += 1
        return f"bank-{entry}-{self._posted_of_entry[entry]}"


def settle_accounts(connection: Connection, master_data: MasterData, today: date) -> None:
    """Set against each other what a withdrawn SEPA file no longer reserves."""
    books = Books(connection, master_data)
    for account in books.accounts.values():
        account.settle_oldest(today)
    books.save()
