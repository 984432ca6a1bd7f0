"""Markets of earlier releases get their accounts, with every balance as it was."""

import shutil
from collections import Counter
from contextlib import closing
from datetime import date
from pathlib import Path

import pytest
from alembic import command
from sqlalchemy import MetaData, create_engine, func, select

from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.members.master_data import read_master_data
from peerwatt_platform.gateway.store.database import Database
from peerwatt_platform.gateway.store.migrate import configuration, migrate
from peerwatt_platform.gateway.store.schema import readings
from tests.gateway.conftest import database  # noqa: F401

STORED = Path(__file__).parents[1] / "gateway" / "stored"
BAKERY, HOUSE, ROOF = "RF40I2025060001", "RF13I2025060002", "RF83I2025060003"
COPIED = ("meta", "members", "versions", "readings", "statements", "covers", "payments")
DAY, CENT = date(2025, 7, 21), 10_000


def migrated(schema, folder, url=None, **more_rows):
    """Copy a frozen backup's records into a database of its schema, add rows, and return the migrated accounts."""
    shutil.unpack_archive(STORED / f"backup-schema-{schema}.zip", folder / "packed")
    shutil.unpack_archive(folder / "packed/backup.zip", folder / "old")
    old, tables = create_engine(f"sqlite:///{folder}/old/gateway.sqlite"), MetaData()
    with closing(Database(folder, url)) as new:
        with old.connect() as reading, new.write() as writing:
            command.upgrade(configuration(writing), schema)
            tables.reflect(writing)
            for name in {*COPIED, *more_rows} & set(tables.tables):
                table = tables.tables[name]
                for row in [*reading.execute(select(table)).mappings(), *more_rows.get(name, ())]:
                    writing.execute(table.insert(), dict(row))
        old.dispose()
        migrate(new)
        with new.read() as connection:
            assert connection.scalar(select(func.sum(readings.c.import_wh))) > 0
            return member_accounts(connection, read_master_data(connection))


def open_cents(accounts):
    return {
        member: [(item.kind, cents) for name, item in own.items.items() if (cents := own.open_micro(name) // CENT)]
        for member, own in accounts.items()
    }


@pytest.mark.parametrize(("schema", "cents"), [("0001", (221 - 50, 73, -294)), ("0005", (367 - 50, 282, 101))])
def test_a_frozen_backup_keeps_its_balances(tmp_path, schema, cents):
    accounts = migrated(schema, tmp_path)
    assert list(open_cents(accounts).values()) == [[("statement", own)] for own in cents]
    assert not any(own.to_collect() or own.to_pay_out() for own in accounts.values())
    # The first release's statements are not reminded of.
    assert bool(accounts["bakery"].to_remind_of(DAY, has_mandate=False)) == (schema == "0005")


def test_returns_undone_bookings_and_payments_by_hand_keep_their_meaning(tmp_path, database):  # noqa: F811
    """All three were debited. The bakery's debit was entered by hand, and the house's came back with a fee of 3."""
    debits = {"bakery": (BAKERY, 317), "house-01": (HOUSE, 282), "roof": (ROOF, 101)}
    orders = [
        {"id": f"{bill}-X1", "file": "F", "member": member, "amount_micro": cents * CENT, "parts": {bill: cents * CENT}}
        | {"booked": member == "house-01", "returned": member == "house-01", "withdrawn": False}
        for member, (bill, cents) in debits.items()
    ]
    payments, bookings, counts = [{"reference": "debit", "member": "bakery", "amount_micro": 317 * CENT}], [], Counter()
    for entry, member, cents, part, stands in (
        ("a", "house-01", 282, 282, True),
        ("b", "house-01", -582, -282, True),
        ("c", "roof", 101, 101, False),
        ("c", "roof", -101, -101, False),
    ):
        counts[entry] += 1
        payments.append({"reference": f"bank-{entry}-{counts[entry]}", "member": member, "amount_micro": cents * CENT})
        facts = {"entry": entry, "parts": {debits[member][0]: part * CENT}, "order_id": f"{debits[member][0]}-X1"}
        bookings.append(payments[-1] | facts | {"returns": entry == "b", "stands": stands})
    accounts = migrated(
        "0005",
        tmp_path,
        database,
        sepa_files=[{"id": "F", "kind": "direct-debits", "created_s": 1_751_700_000, "day": DAY, "content": b""}],
        sepa_orders=orders,
        payments=[row | {"day": DAY, "on_ledger": True} for row in payments],
        bank_bookings=bookings,
    )
    assert open_cents(accounts) == {
        "bakery": [],
        "house-01": [("statement", 282), ("return", 300)],
        "roof": [("statement", 101)],
    }
    assert [bool(own.waiting) for own in accounts.values()] == [False, False, True]
    assert accounts["house-01"].was_returned(HOUSE)
    assert [item.kind for item in accounts["roof"].items.values() if accounts["roof"].stands(item)] == ["statement"]


def test_of_a_debt_that_was_entered_as_a_negative_payment_only_the_rest_is_collected(tmp_path):
    """The bakery had paid 0.50 towards no bill."""
    debt = {"reference": "opening", "member": "bakery", "amount_micro": -200 * CENT, "day": DAY, "on_ledger": True}
    bakery = migrated("0005", tmp_path, payments=[debt])["bakery"]
    assert (list(bakery.arrears_micro().values()), bakery.owed_micro) == ([150 * CENT], (367 + 150) * CENT)


def test_a_bill_that_the_bank_is_to_collect_is_not_settled_by_a_transfer_as_well(tmp_path):
    """The house's 2.82 are in a file, and it has transferred 1.00 with their reference. That is left to its credit."""
    order = {"id": f"{HOUSE}-X1", "file": "F", "member": "house-01", "amount_micro": 282 * CENT}
    paid = {"reference": "bank-a-1", "member": "house-01", "amount_micro": 100 * CENT}
    house = migrated(
        "0005",
        tmp_path,
        sepa_files=[{"id": "F", "kind": "direct-debits", "created_s": 1_751_700_000, "day": DAY, "content": b""}],
        sepa_orders=[order | {"parts": {HOUSE: 282 * CENT}, "booked": False, "returned": False, "withdrawn": False}],
        payments=[paid | {"day": DAY, "on_ledger": True}],
        bank_bookings=[paid | {"entry": "a", "parts": {HOUSE: 100 * CENT}, "returns": False, "stands": True}],
    )["house-01"]
    assert (house.open_micro(HOUSE), house.unassigned_micro) == (282 * CENT, -100 * CENT)
