"""Members' accounts: statements and payments become items, and what has settled what is written down."""

import json
from collections import defaultdict
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from alembic import op
from stdnum.iso7064 import mod_97_10

revision = "0007"
down_revision = "0006"

Record = dict[str, Any]
_BLANK = dict.fromkeys(("statement", "payment", "entry", "order_id", "cancels"))
_BLANK_ITEM: Record = _BLANK | {"documents": [], "by_sepa": False, "by_hand": False, "note": ""}


def _rows(query: str, **types: Any) -> list[sa.Row]:
    return list(op.get_bind().execute(sa.text(query).columns(**types)))


class _Accounts:
    """Everyone's items and settlements as they are made."""

    def __init__(self) -> None:
        self.items: dict[str, Record] = {}
        self.open_micro: dict[str, int] = {}
        self.settlements: list[Record] = []

    def add(self, reference: str | None = None, **facts: Any) -> Record:
        number = len(self.items) + 1
        reference = reference or f"RF{mod_97_10.calc_check_digits(f'A{number:04}RF')}A{number:04}"
        item: Record = _BLANK_ITEM | {"number": number, "reference": reference} | facts
        self.items[reference], self.open_micro[reference] = item, item["amount_micro"]
        return item

    def reserve(self, reference: str, most_micro: int) -> None:
        """Keep a part of an item from being settled, since the bank has an order for it."""
        if most_micro * (open_micro := self.open_micro[reference]) > 0:
            self.open_micro[reference] -= min(most_micro, open_micro, key=abs)

    def settle(self, one: str, other: str, most_micro: int = 2**63) -> None:
        debit, credit = (one, other) if self.open_micro[one] > 0 else (other, one)
        if (amount_micro := min(self.open_micro[debit], -self.open_micro[credit], abs(most_micro))) > 0:
            self.open_micro[debit] -= amount_micro
            self.open_micro[credit] += amount_micro
            row = {"number": len(self.settlements) + 1, "member": self.items[debit]["member"], "debit": debit}
            day = max(self.items[debit]["day"], self.items[credit]["day"])
            self.settlements.append(row | {"credit": credit, "amount_micro": amount_micro, "day": day})


def _add_statements(accounts: _Accounts, zone: ZoneInfo, due_days: int) -> None:
    query = """SELECT number, member, issued_s, total_micro, document, reference, method, due
        FROM statements LEFT JOIN covers ON statement = number ORDER BY number"""
    for row in _rows(query, due=sa.Date):
        day = datetime.fromtimestamp(row.issued_s, zone).date()
        accounts.add(
            row.reference or f"statement-{row.number}",
            **{"member": row.member, "kind": "statement", "day": day, "amount_micro": -row.total_micro},
            due=row.due or day + timedelta(days=due_days),
            by_sepa=row.method in ("direct_debit", "payout"),
            statement=row.number,
            documents=[document["number"] for document in json.loads(row.document).get("documents", ())],
        )


def _add_payments(accounts: _Accounts, due_days: int) -> dict[str, dict[str, int]]:
    """Return the parts of each payment that stands. One that was undone is settled by its opposite."""
    query = """SELECT p.reference, p.member, p.amount_micro, day, entry, parts, order_id, returns, stands
        FROM payments p LEFT JOIN bank_bookings b ON b.reference = p.reference AND b.member = p.member"""
    rows = _rows(query, day=sa.Date, parts=sa.JSON, returns=sa.Boolean, stands=sa.Boolean)
    parts_micro = {}
    undone: dict[tuple[str, str, int], list[str]] = {}
    # An entry's bookings are numbered in their order, without leading zeros.
    for row in sorted(rows, key=lambda row: (row.day, len(row.reference), row.reference, row.member)):
        item = accounts.add(
            **{"member": row.member, "day": row.day, "amount_micro": -row.amount_micro, "payment": row.reference},
            **{"kind": "return" if row.returns else "payment", "entry": row.entry, "order_id": row.order_id},
            due=row.day + timedelta(days=due_days),
            by_hand=row.entry is None,
            by_sepa=row.entry is None and row.amount_micro < 0 and not row.amount_micro % 10_000,
        )
        if row.entry is None or row.stands:
            parts_micro[item["reference"]] = row.parts or {}
        elif earlier := undone.get((row.entry, row.member, -row.amount_micro)):
            item["cancels"], item["order_id"] = earlier.pop(), None
            accounts.settle(item["reference"], item["cancels"])
        else:
            undone.setdefault((row.entry, row.member, row.amount_micro), []).append(item["reference"])
    return parts_micro


def _follow_orders(accounts: _Accounts, parts_micro: dict[str, dict[str, int]], zone: ZoneInfo) -> None:
    """Settle returns, give each order the payment entered by hand that stood for it, and reserve for the others."""
    query = """SELECT o.id, member, amount_micro, parts, booked, returned, created_s
        FROM sepa_orders o JOIN sepa_files f ON f.id = o.file WHERE NOT withdrawn ORDER BY created_s, o.id"""
    standing = defaultdict(list)
    for item in map(accounts.items.__getitem__, parts_micro):
        standing[item["member"]].append(item)
    for order in _rows(query, parts=sa.JSON, booked=sa.Boolean, returned=sa.Boolean):
        made: date = datetime.fromtimestamp(order.created_s, zone).date()
        for item in () if order.booked else standing[order.member]:
            if (
                item["by_hand"]
                and not item["order_id"]
                and -item["amount_micro"] == order.amount_micro
                and item["day"] >= made
            ):
                item["order_id"], parts_micro[item["reference"]] = order.id, order.parts
                op.execute(sa.text("UPDATE sepa_orders SET booked = TRUE WHERE id = :id").bindparams(id=order.id))
                break
        own = {item["kind"]: item["reference"] for item in standing[order.member] if item["order_id"] == order.id}
        if len(own) == 2:
            accounts.settle(own["payment"], own["return"])
        elif "payment" not in own:
            for reference, part_micro in ({own["return"]: order.amount_micro} if own else order.parts).items():
                accounts.reserve(reference, part_micro)
        for reference in order.parts if order.returned and order.amount_micro > 0 else ():
            accounts.items[reference]["by_sepa"] = False


def _settle_the_rest(accounts: _Accounts) -> None:
    """Payments go first, so that what stays open is on the newest statements, as it was."""
    of_member: dict[str, list[str]] = defaultdict(list)
    for item in sorted(accounts.items.values(), key=lambda item: (item["kind"] == "statement", item["number"])):
        reference = item["reference"]
        of_member[item["member"]] += [reference] if accounts.open_micro[reference] else []
    for references in of_member.values():
        credits = [reference for reference in references if accounts.open_micro[reference] < 0]
        for debit in [reference for reference in references if accounts.open_micro[reference] > 0]:
            for credit in credits:
                accounts.settle(debit, credit)


def _carry_over() -> _Accounts:
    accounts, meta = _Accounts(), dict(map(tuple, _rows("SELECT name, value FROM meta", value=sa.JSON)))
    if "constants" in meta:
        zone, due_days = ZoneInfo(meta["constants"]["timezone"]), meta["settings"].get("due_days", 14)
        _add_statements(accounts, zone, due_days)
        parts_micro = _add_payments(accounts, due_days)
        _follow_orders(accounts, parts_micro, zone)
        for payment, parts in parts_micro.items():
            for reference, part_micro in parts.items():
                accounts.settle(payment, reference, part_micro)
        _settle_the_rest(accounts)
    return accounts


def _given(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def upgrade() -> None:
    items = op.create_table(
        "account_items",
        sa.Column("number", sa.Integer(), primary_key=True, autoincrement=False),
        *_given(sa.Text(), "member", "reference", "kind", "note"),
        *_given(sa.Date(), "day", "due"),
        *_given(sa.BigInteger(), "amount_micro"),
        *_given(sa.Boolean(), "by_sepa", "by_hand"),
        *_given(sa.JSON(), "documents"),
        sa.Column("statement", sa.Integer()),
        *(sa.Column(name, sa.Text()) for name in ("payment", "entry", "order_id", "cancels")),
        sa.UniqueConstraint("reference", name="account_items_once"),
    )
    op.create_index("account_items_of_member", "account_items", ["member"])
    settlements = op.create_table(
        "account_settlements",
        sa.Column("number", sa.Integer(), primary_key=True, autoincrement=False),
        *_given(sa.Text(), "member", "debit", "credit"),
        *_given(sa.BigInteger(), "amount_micro"),
        *_given(sa.Date(), "day"),
    )
    op.create_index("account_settlements_of_member", "account_settlements", ["member"])
    op.create_table(
        "fee_documents",
        sa.Column("number", sa.Text(), primary_key=True),
        *_given(sa.Text(), "member", "documents", "cover"),
        sa.Column("pdf", sa.LargeBinary()),
    )
    accounts = _carry_over()
    for table, rows in ((items, list(accounts.items.values())), (settlements, accounts.settlements)):
        if rows:
            op.bulk_insert(table, rows)
    op.drop_table("bank_bookings")
