"""Load members' accounts: statements, payments, and the orders in SEPA files."""

from collections import defaultdict
from datetime import date, timedelta
from typing import Any

from sqlalchemy import Connection, Row, Select, select

from peerwatt_platform.bank.accounts import Claim, MemberAccount
from peerwatt_platform.bank.matching import Order
from peerwatt_platform.bank.open_items import Paid
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.store import schema

_S, _C, _P = schema.statements.c, schema.covers.c, schema.payments.c
_O, _F, _B = schema.sepa_orders.c, schema.sepa_files.c, schema.bank_bookings.c
FIRST_RELEASE = "statement-"


def reference_of(statement: int, reference: str | None) -> str:
    """A statement of the first release has none of its own."""
    return reference or f"{FIRST_RELEASE}{statement}"


def _by_member(connection: Connection, query: Select[Any], member: str | None) -> dict[str, list[Row]]:
    rows = defaultdict(list)
    for row in connection.execute(query if member is None else query.where(query.selected_columns.member == member)):
        rows[row.member].append(row)
    return rows


def _claim(master_data: MasterData, row: Row) -> Claim:
    due = row.due or master_data.calendar.day_at(row.issued_s) + timedelta(days=master_data.settings.due_days)
    return Claim(reference_of(row.number, row.reference), -row.total_micro, due, row.method == "direct_debit")


def _account(master_data: MasterData, statements: list[Row], payments: list[Row], orders: list[Row]) -> MemberAccount:
    by_hand = [row for row in payments if row.parts is None]
    paid = [Paid(row.amount_micro, row.parts) for row in payments if row.parts is not None]
    known = []
    for order in orders:
        booked, since = order.booked, master_data.calendar.day_at(order.created_s)
        # An operator who uploads no statements enters the same payments by hand, and they must not count twice.
        if not booked and (same := _first_like(by_hand, order.amount_micro, since)) is not None:
            by_hand.remove(same)
            paid.append(Paid(order.amount_micro, order.parts))
            booked = True
        known.append(Order(order.id, order.file, order.member, order.amount_micro, order.parts, booked, order.returned))
    paid += [Paid(row.amount_micro) for row in by_hand]
    return MemberAccount([_claim(master_data, row) for row in statements], paid, known)


def _first_like(payments: list[Row], amount_micro: int, since: date) -> Row | None:
    return next((row for row in payments if row.amount_micro == amount_micro and row.day >= since), None)


def member_accounts(
    connection: Connection, master_data: MasterData, member: str | None = None
) -> dict[str, MemberAccount]:
    """Everyone's, or one member's."""
    claims = select(*_S["member", "number", "issued_s", "total_micro"], *_C["reference", "due", "method"])
    claims = claims.outerjoin(schema.covers, _C.statement == _S.number).order_by(_S.number)
    paid = select(*_P["member", "amount_micro", "day"], _B.parts).order_by(_P.day, _P.reference)
    paid = paid.outerjoin(schema.bank_bookings, (_B.reference == _P.reference) & (_B.member == _P.member))
    ordered = select(schema.sepa_orders, _F.created_s).join(schema.sepa_files, _F.id == _O.file)
    ordered = ordered.where(~_O.withdrawn).order_by(_F.created_s, _O.id)
    statements, payments, orders = (_by_member(connection, query, member) for query in (claims, paid, ordered))
    members = master_data.tenures if member is None else [member]
    return {one: _account(master_data, statements[one], payments[one], orders[one]) for one in members}


def open_amounts(connection: Connection, master_data: MasterData, member: str | None = None) -> dict[int, int]:
    """By number: the part of each statement that is not paid, positive in the member's favour."""
    accounts = member_accounts(connection, master_data, member)
    query = select(_S.member, _S.number, _C.reference).outerjoin(schema.covers, _C.statement == _S.number)
    return {
        row.number: -accounts[party].open_micro(reference_of(row.number, row.reference))
        for party, rows in _by_member(connection, query, member).items()
        for row in rows
    }
