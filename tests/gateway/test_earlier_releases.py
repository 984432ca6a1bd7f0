"""Databases as earlier releases left them, with what the API then answered. Add to `stored/`, and never remake a file.

A dump of SQLite has no ledger, so the gateway that opens it starts an empty one. A backup has its own.
"""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from peerwatt.billing.periods import BillingPeriod
from peerwatt.settlement.clearing import clear
from peerwatt_platform.gateway.billing.bill_views import billing_row
from peerwatt_platform.gateway.billing.period_inputs import close
from peerwatt_platform.gateway.billing.stored import Basis, Taxes
from peerwatt_platform.gateway.market import records
from tests.gateway.earlier import restored, started
from tests.gateway.helpers import BATTERY, DAY, MONDAY, STREET, Caller, at, of, open_street
from tests.helpers import FLAT

MEMBERS = [STREET[0], STREET[2] | {"battery": BATTERY}]
KEYS = {"tariffs": {"flat": FLAT | {"peak_charge": 2, "network_fee": "spot"}}, "shared_storage": BATTERY}


def without_new_keys(now, then):
    if isinstance(then, dict) and isinstance(now, dict):
        return {key: without_new_keys(now[key], then[key]) for key in then if key in now}
    if isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        return list(map(without_new_keys, now, then))
    return now


@pytest.mark.parametrize("schema", ["0001"])
def test_an_earlier_database_reads_the_same_and_is_planned_on_from(tmp_path, schema):
    dump = Path(__file__).with_name("stored") / f"schema-{schema}.sql"
    told = json.loads(dump.with_suffix(".json").read_text())
    (tmp_path / "data").mkdir()
    with closing(sqlite3.connect(tmp_path / "data/gateway.sqlite")) as stored:
        stored.executescript(dump.read_text())
    with open_street(tmp_path, MEMBERS, keys=KEYS, now=at(MONDAY + DAY, 2), challenge_hours=0) as street:
        operator = Caller(street, told["token"])
        for path, then in told["answers"].items():
            assert without_new_keys(operator(f"GET {path}"), then) == then, path
        with street.gateway.read() as (connection, master_data):
            bill = billing_row(connection, "2025-06")
            basis, taxes = Basis.model_validate(bill.basis), Taxes.model_validate(bill.taxes)
            again = close(connection, master_data, BillingPeriod.labelled(bill.month), basis, taxes)
            assert again.transfers == bill.transfers
            period = records.period_of(connection, master_data, MONDAY, 1)
            assert records.load_plan(connection, MONDAY).parties == period.terms.parties
        trades = told["answers"][f"/v1/members/bakery/days/{MONDAY}"]
        assert clear(period.terms, period.metered_wh).paid_micro[0].tolist() == trades["paid_micro"]
        assert any(row["bought_wh"] for row in operator(f"POST /v1/days/{MONDAY + 2 * DAY}/clear?preview=true")["rows"])


@pytest.mark.parametrize(("schema", "days_later"), [("0005", 3), ("0012", 22)])
def test_an_earlier_backup_reads_the_same_and_its_statements_check(tmp_path, schema, days_later):
    told = json.loads((restored(schema, tmp_path) / "told.json").read_text())
    with started(tmp_path, at(MONDAY + days_later * DAY, 1)) as street:
        for path, then in told.items():
            assert without_new_keys(street.operator(f"GET {path}"), then) == then, path
        for one in street.statements():
            assert street.member(one["member"])(f"POST {of(one['member'])}/statements/{one['number']}/check")["ok"]
