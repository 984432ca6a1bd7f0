"""A member's check catches any one changed figure of a bill, and passes every honest one."""

import json
import random
import threading
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import select, update

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.documents import pdf
from peerwatt_platform.gateway.billing import bill_check
from peerwatt_platform.gateway.documents.archive import issued_statements
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_views import LINE_ROWS
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack, pack_rows, unpack, unpack_rows
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.claims import true_claims
from peerwatt_platform.ledger.model import to_hex
from tests.gateway.helpers import BATTERY, DAY, MONDAY, SHARING, at, of, open_street, readings_of
from tests.gateway.test_bills import TUESDAY, bill, open_sharing

# It sells and pays a fee, so it has two documents.
MEMBER = "roof"
# What the pages show of a day's totals. The check says that it does not prove the saving.
DAY_TOTALS = ("import_wh", "export_wh", "bought_wh", "sold_wh", "paid_micro", "earned_micro", "estimated_intervals")


def found_market(street):
    settings = {"first_day": str(MONDAY), "vat_percent": 20, "vat_id": "ATU13585627", "iban": "AT611904300234573201"}
    street.operator("PATCH /v1/settings", settings)


@pytest.fixture(scope="module")
def billed(tmp_path_factory):
    with open_sharing(tmp_path_factory.mktemp("billed"), fees=[{"name": "Membership", "amount": 2}]) as street:
        found_market(street)
        street.statement = bill(street, [MONDAY])[MEMBER]
        street.route = f"{of(MEMBER)}/statements/{street.statement['number']}"
        for document in street.statement["documents"]:
            street.operator.request("GET", f"{of(MEMBER)}/documents/{document['number']}").raise_for_status()
        street.operator("POST /v1/payments", {"reference": "part", "member": MEMBER, "amount_micro": -100_000})
        yield street


@contextmanager
def changed(street, table, column, change, **key):
    """Change one column of one row, and put it back afterwards."""
    chosen = [table.c[name] == value for name, value in key.items()]

    def put(value):
        with street.gateway.write() as (connection, _):
            assert connection.execute(update(table).where(*chosen).values({column: value})).rowcount == 1

    with street.gateway.read() as (connection, _):
        honest = connection.scalar(select(table.c[column]).where(*chosen))
    put(change(honest))
    try:
        yield
    finally:
        put(honest)


def numbers_in(content, path=()):
    if isinstance(content, dict | list):
        for step, part in content.items() if isinstance(content, dict) else enumerate(content):
            yield from numbers_in(part, (*path, step))
    elif type(content) in (int, float) and path[-1] != "format_version":
        yield path


def in_json(path):
    def change(text):
        holder = content = json.loads(text)
        for step in path[:-1]:
            holder = holder[step]
        holder[path[-1]] += 10_000 if path[-1].endswith("_micro") else 1
        return json.dumps(content)

    return change


def in_lines(name, interval):
    def change(content):
        table = unpack_rows(content, "<i8", len(LINE_ROWS)).copy()
        table[LINE_ROWS.index(name), interval] += 1
        return pack_rows(table, "<i8")

    return change


def in_arrays(name):
    return lambda content: pack(unpack(content) | {name: unpack(content)[name] + 1})


def stored_figures(street, seeded):
    """Yield a name for each stored figure of the bill, and the arguments of `changed` that falsify it."""
    number, day = street.statement["number"], {"member": MEMBER, "day": MONDAY}
    for path in numbers_in(street.statement):
        yield path, (schema.statements, "document", in_json(path)), {"number": number}
    yield "listed total", (schema.statements, "total_micro", lambda total: total - 10_000), {"number": number}
    for name in DAY_TOTALS:
        yield name, (schema.lines, "totals", lambda totals, name=name: totals | {name: totals[name] + 1}), day
    for name in LINE_ROWS:
        yield f"line {name}", (schema.lines, "content", in_lines(name, seeded.randrange(24))), day
    for record, name in (("terms", "buy_quote_micro"), ("terms", "sell_quote_micro"), ("readings/0", "energy_wh")):
        yield name, (schema.arrays, "content", in_arrays(name)), {"day": MONDAY, "name": record}
    for name in ("offset_micro", "arrears_micro"):
        header = lambda text, name=name: json.dumps(json.loads(text) | {name: 10_000})  # noqa: E731
        yield name, (schema.covers, "cover", header), {"statement": number}
    for name, other in (("currency", "CHF"), ("payment_reference", "RF712348231")):
        relabelled = lambda text, change={name: other}: json.dumps(json.loads(text) | change)  # noqa: E731
        yield name, (schema.statements, "document", relabelled), {"number": number}
    for off_micro in (-10_000, 10_000):
        settled = lambda amount_micro, off_micro=off_micro: amount_micro + off_micro  # noqa: E731
        yield f"settled {off_micro}", (schema.account_settlements, "amount_micro", settled), {"member": MEMBER}
    yield "payment", (schema.payments, "amount_micro", lambda paid: paid + 1), {"member": MEMBER}
    for kind in ("statement", "payment"):
        item = {"member": MEMBER, "kind": kind}
        yield f"{kind} item", (schema.account_items, "amount_micro", lambda owed: owed + 10_000), item


@pytest.mark.parametrize("most", [15, pytest.param(None, marks=pytest.mark.full)])
def test_any_one_changed_figure_fails_the_check(billed, most):
    seeded, market = random.Random(24), billed.gateway.worker.desk.market
    figures = list(stored_figures(billed, seeded))
    assert len(billed.statement["documents"]) == 2 and len(figures) > 70
    passed = []
    for name, change, key in seeded.sample(figures, most or len(figures)):
        with changed(billed, *change, **key):
            passed += [name] * bill_check.check(market, MEMBER, billed.statement["number"], False).ok
    assert passed == []
    assert billed.member(MEMBER)(f"POST {billed.route}/check")["problems"] == []


def test_a_changed_total_a_days_energy_and_a_stored_pdf_are_named_in_money(billed, monkeypatch):
    member, number, invoice = billed.member(MEMBER), billed.statement["number"], billed.statement["documents"][0]

    def dearer(text):
        return json.dumps(json.loads(text) | {"total_micro": -92_100_000})

    with changed(billed, schema.statements, "document", dearer, number=number):
        found = member(f"POST {billed.route}/check")
    assert f"statement {number}: the total is shown as -92.10 EUR, and should be" in found["problems"][0]
    assert found["messages"]["problems"][0]["key"] == "bill_check.shown"

    with changed(billed, schema.lines, "totals", lambda totals: totals | {"bought_wh": 9_000}, member=MEMBER):
        (problem,) = member(f"POST {of(MEMBER)}/days/{MONDAY}/check")["problems"]
    assert problem == "2025-06-30: the energy bought is shown as 9.000 kWh, and should be 0.000 kWh"

    with billed.gateway.read() as (connection, _):
        (issued,) = issued_statements(connection, schema.statements.c.number == number)
    monkeypatch.setattr(pdf, "_sums", lambda *_: [["Total", "92.10 EUR"]])
    forged = pdf.document_pdf(issued.header, issued.documents, issued.statement.documents[0])
    with changed(billed, schema.pdfs, "content", lambda _: forged, number=invoice["number"]):
        (problem,) = member(f"POST {billed.route}/check")["problems"]
    assert problem.startswith(f"the PDF of {invoice['number']} shows the sums 92.10 EUR")


def test_arrears_that_the_account_lacks_fail_before_any_pdf_is_made(billed):
    (statement,) = billed.operator(f"GET {of('house-01')}/statements")

    def in_arrears(text):
        return json.dumps(json.loads(text) | {"arrears_micro": 80_000_000})

    with changed(billed, schema.covers, "cover", in_arrears, statement=statement["number"]):
        (problem,) = billed.operator(f"POST {of('house-01')}/statements/{statement['number']}/check")["problems"]
    assert "not those with which the bill was prepared" in problem


def test_a_paid_up_member_is_told_that_it_has_nothing_to_pay(billed):
    bakery = billed.member("bakery")
    (statement,) = bakery(f"GET {of('bakery')}/statements")
    check, owed_micro = f"POST {of('bakery')}/statements/{statement['number']}/check", -statement["total_micro"]
    found = bakery(check)
    assert found["to_pay_micro"] == owed_micro > 0
    assert f"Over all your bills, you have {owed_micro / 1e6:.2f} EUR to pay now." in found["summary"]
    billed.operator("POST /v1/payments", {"reference": "all", "member": "bakery", "amount_micro": owed_micro})
    found = bakery(check)
    assert (found["ok"], found["to_pay_micro"], found["summary"][-1]) == (True, 0, "You have nothing to pay now.")
    assert f"This statement's {owed_micro / 1e6:.2f} EUR is settled." in found["summary"]
    assert any("prices" in line for line in found["not_proven"])


def test_a_check_does_not_wait_for_the_worker_that_settles(billed):
    free = threading.Event()
    busy = billed.gateway.worker._executor.submit(free.wait, 60)
    try:
        with billed.gateway.database.cycle():
            assert billed.member(MEMBER)(f"POST {billed.route}/check")["ok"] and not busy.done()
    finally:
        free.set()


def test_the_button_objects_to_a_debit_that_no_bill_explains(sharing):
    sharing.clock.set(at(MONDAY, 1))
    sharing.meter(MONDAY - DAY)
    sharing.go(MONDAY, 1)
    batch = sharing.ledger.propose_transfer("aside", Transfer("guarantee", {"bakery": -(10**6), "roof": 10**6}))
    check = f"POST {of('bakery')}/days/{MONDAY - DAY}/check"
    assert sharing.member("bakery")(check)["objected"] == []
    assert sharing.member("bakery")(check, {"challenge": True})["objected"] == [batch.number]
    assert sharing.ledger.objectors(sharing.ledger.batch(batch.number)) == ["bakery"]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.full) for seed in (1, 2))])
@pytest.mark.full
def test_an_honest_market_raises_no_alarm_through_corrections(tmp_path, seed):
    seeded, july_31 = np.random.default_rng(seed), TUESDAY + 30 * DAY
    market = [{}, {"pricing": "fixed", "buy_price": 0.19, "sell_price": 0.11}, {"loss": 0.05}][seed]
    with open_sharing(tmp_path, market=market, fees=[{"name": "Dues", "amount": 25, "every": "year"}]) as street:
        found_market(street)
        bill(street, [MONDAY])

        def misread(member, size_kw, hour):
            readings = readings_of(seeded.uniform(0, size_kw, 24).round(2))
            street.as_("meter_authority")(f"PUT {of(member)}/readings/{MONDAY}", readings)
            street.go(TUESDAY, hour)

        misread("bakery", 9, 3)
        days = {"first_day": str(MONDAY), "last_day": str(MONDAY)}
        street.operator("POST /v1/price-corrections", days | {"buy_price": 0.17, "reason": "Agreed at 0.17 EUR"})
        street.go(TUESDAY, 5)
        street.operator("PATCH /v1/settings", {"small_correction": 100})
        misread("house-01", 1, 7)
        street.clock.set(at(july_31 + DAY, 1))
        street.meter(july_31)
        street.go(july_31 + DAY, 1)
        street.operator("POST /v1/months/2025-07/bill?partial=true")
        statements = street.statements()
        assert any(one["corrects"] for one in statements) and any(one["carries"] for one in statements)
        for one in statements if seed else [one for one in statements if one["member"] == "house-01"]:
            own = of(one["member"])
            for document in one["documents"]:
                street.operator.request("GET", f"{own}/documents/{document['number']}").raise_for_status()
            assert street.operator(f"POST {own}/statements/{one['number']}/check")["problems"] == []


@pytest.mark.full
def test_a_member_catches_a_false_total_on_the_shared_batterys_page(tmp_path, monkeypatch):
    honest, day = records.period_of, MONDAY

    def lying(*given):
        period = honest(*given)
        quotes_micro = period.terms.buy_quote_micro.copy()
        quotes_micro[period.terms.parties.index("shared_storage")] *= 100
        dear = true_claims(replace(period.terms, buy_quote_micro=quotes_micro), period.readings)
        return replace(period, lie=lambda _: dear.widened())

    with open_street(tmp_path, keys={"shared_storage": BATTERY}) as street:
        street.forecast(day)
        street.go(day - DAY, 23)
        street.clock.set(at(TUESDAY, 1))
        street.meter(day)
        bakery, check = street.member("bakery"), f"POST {of('bakery')}/days/{day}/check"
        with monkeypatch.context() as patch:
            patch.setattr(records, "period_of", lying)
            street.go(TUESDAY, 1)
            found = bakery(check, {"challenge": True})
        assert found["voided"] and "on the shared battery's page" in found["problems"][0]
        street.go(TUESDAY, 2)
        assert "The shared battery's trades were worked out again too." in bakery(check)["summary"]
        assert bakery(check)["problems"] == []
        for party, answer in (("shared_storage", "result"), ("roof", "error")):
            data = to_hex(abi.call_data("entryOf", 1, street.ledger.account(party), 0))
            asked = {"method": "eth_call", "params": [{"to": street.ledger.contract, "data": data}, "latest"]}
            assert answer in bakery("POST /v1/rpc", asked)


@pytest.mark.full
def test_the_check_is_answered_by_a_process_of_its_own(tmp_path):
    with open_street(tmp_path, keys={"market": SHARING}, now=at(MONDAY, 1), separate_process=True) as street:
        street.clock.set(at(TUESDAY, 1))
        street.meter(MONDAY)
        street.go(TUESDAY, 1)
        with street.gateway.database.cycle():
            found = street.member("bakery")(f"POST {of('bakery')}/days/{MONDAY}/check")
        assert found["ok"] and found["messages"]["notes"][0]["key"] == "verdict.not_final"
        assert street.gateway.worker.reader.opened.result() != street.gateway.worker.opened.result()
