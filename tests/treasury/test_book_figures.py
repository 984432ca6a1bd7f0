"""Each amount and date in members' accounts. small_market.py has the bills."""

import pytest
from sqlalchemy import delete, update

from peerwatt.errors import InputError
from peerwatt_platform.bank.matching import Booking
from peerwatt_platform.gateway.bank.document_views import document_views
from peerwatt_platform.gateway.billing.account_changes import (
    put_opening_balance,
)
from peerwatt_platform.gateway.billing.accounts import Books, items_between, member_accounts, open_amounts
from peerwatt_platform.gateway.billing.bill_views import payment_views
from peerwatt_platform.gateway.billing.closing import bill_period
from peerwatt_platform.gateway.billing.ledger_requests import post_payment
from peerwatt_platform.gateway.documents.archive import issued_statements
from peerwatt_platform.gateway.documents.fee_invoices import fee_document
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.store import schema
from tests.treasury.book_steps import (
    AHORN,
    BIRKE,
    DEBIT,
    account,
    bank,
    choose,
    items,
    last,
    line,
    next_files,
    open_with,
    order,
    pay,
    rule,
    upload,
)
from tests.treasury.small_market import CENT, NOVEMBER, cents, dec, nov

pytestmark = pytest.mark.full


def test_a_statement_is_an_item_that_falls_due(billed):
    view = account(billed, "birke", dec(16))
    (item,) = view.items
    assert (view.balance_micro, item.amount_micro, item.open_micro) == (-2_880_000,) * 3
    assert (item.reference, item.day, item.due, item.state) == (BIRKE, dec(1), dec(15), "overdue")
    assert (item.statement, item.documents, item.note, item.can_cancel) == (2, ["I-2026-11-0002"], "", False)
    assert [last(billed, member).by_sepa for member in ("ahorn", "birke", "roof")] == [True, False, True]
    assert billed(open_amounts) == {1: -5_760_000, 2: -2_880_000, 3: 5_040_000}
    assert billed(open_amounts, "roof") == {3: 5_040_000}
    assert billed.plain(payment_views) == []
    with pytest.raises(NotFound):
        account(billed, "nobody")


def test_a_payment_by_hand_is_entered_once_and_goes_to_the_ledger(billed):
    for day in (dec(4), dec(4), None):
        pay(billed, "birke", 100, day=day)
    pay(billed, "ahorn", 76)
    assert items(billed, "birke") == [("statement", 1, -288, -188), ("payment", 4, 100, 0)]
    paid = last(billed, "birke")
    assert (paid.reference[4:], paid.note, paid.settled_with) == ("A0004", "cash", {BIRKE: 1_000_000})
    assert (paid.by_sepa, paid.can_cancel) == (False, True)
    for amount, day in ((101, dec(4)), (100, dec(5))):
        with pytest.raises(Conflict):
            pay(billed, "birke", amount, day=day)
    posted = [(one.member, one.day, cents(one.amount_micro), one.on_ledger) for one in billed.plain(payment_views)]
    assert posted == [("ahorn", dec(1), 76, False), ("birke", dec(4), 100, False)]
    assert [member for member, _ in billed.plain(items_between, dec(2), dec(4))] == ["birke"]
    assert billed.rows(schema.account_settlements, "number", "day") == [(1, dec(4)), (2, dec(1))]


def test_each_payment_reaches_the_ledger_once(billed):
    for member, amount, reference in (
        ("birke", 100, "cash"),
        ("ahorn", 76, "cash"),
        ("ahorn", 5, "a"),
        ("dno", 7, "b"),
    ):
        pay(billed, member, amount, reference)
    assert [post_payment(billed, name).outcome for name in ("cash", "cash", "b")] == ["done", "unchanged", "done"]
    told = [("b", "dno", 70_000), ("cash", "birke", 1_000_000), ("cash\nahorn", "ahorn", 760_000)]
    assert sorted(billed.ledger.payments) == told
    balances = dict(billed.rows(schema.balances, "party", "balance_micro"))
    assert balances == {"ahorn": -5_000_000, "birke": -1_880_000, "roof": 5_040_000, "dno": 70_000}

    def listed(*wanted):
        return [(one.reference, one.member, one.on_ledger) for one in billed.plain(payment_views, *wanted)]

    assert listed("ahorn") == [("a", "ahorn", False), ("cash", "ahorn", True)]
    assert listed(None, "cash") == [("cash", "ahorn", True), ("cash", "birke", True)]
    assert list(billed(member_accounts)) == ["ahorn", "birke", "roof"] and list(billed(member_accounts, "dno")) == [
        "dno"
    ]


def test_what_cannot_be_entered_by_hand(billed):
    with pytest.raises(NotFound):
        pay(billed, "nobody", 1)
    with pytest.raises(InputError):
        pay(billed, "birke", 0)
    for amount in (0, 0.5):
        with pytest.raises(InputError):
            open_with(billed, "birke", amount)
    with pytest.raises(NotFound):
        rule(billed, "birke", AHORN, "write_off")
    with pytest.raises(Conflict):
        rule(billed, "birke", BIRKE, "cancel")


def test_the_opposite_of_a_payment_cancels_the_latest_of_its_amount(billed):
    for amount, reference in ((50, "a"), (50, "b"), (50, "c"), (20, "d")):
        pay(billed, "birke", amount, reference)
    for _ in range(2):
        pay(billed, "birke", -50, "back", dec(6))
    assert items(billed, "birke")[::5] == [("statement", 1, -288, -168), ("payment", 6, -50, 0)]
    listed = account(billed, "birke").items
    assert (listed[5].cancels, listed[5].note) == (listed[3].reference, "back")
    with pytest.raises(Conflict):
        pay(billed, "birke", 50, "c")


def test_money_paid_out_is_a_refund_if_it_was_owed_and_else_a_debt(billed):
    pay(billed, "roof", 100, "in")
    pay(billed, "roof", -100, "out")
    assert (last(billed, "roof").cancels, items(billed, "roof")[0]) == (None, ("statement", 1, 504, 504))
    pay(billed, "ahorn", -1, "cent", dec(3))
    assert (last(billed, "ahorn").due, last(billed, "ahorn").by_sepa) == (dec(17), True)
    pay(billed, "ahorn", -0.5, "half a cent")
    assert not last(billed, "ahorn").by_sepa
    assert next_files(billed)[0][:2] == (1, 577)


@pytest.mark.parametrize(("day", "kind", "ordered"), [(14, "payment", True), (15, "return", False)])
def test_the_opposite_of_a_debit_entered_by_hand_is_its_return_from_the_debits_day_on(billed, day, kind, ordered):
    order(billed)
    pay(billed, "ahorn", 576, day=dec(10))
    pay(billed, "ahorn", -576, "back", dec(day))
    assert items(billed, "ahorn") == [("statement", 1, -576, -576), ("payment", 10, 576, 0), (kind, day, -576, 0)]
    bill, _, back = account(billed, "ahorn").items
    assert (bill.ordered, bill.returned, back.by_sepa, back.note) == (ordered, not ordered, False, "back")
    if kind == "return":
        rule(billed, "ahorn", back.reference, "cancel")
        assert items(billed, "ahorn")[::3] == [("statement", 1, -576, 0), ("return", 15, 576, 0)]


@pytest.mark.parametrize(("day", "entered", "due"), [(None, 3, 17), (nov(2), 2, 17), (dec(5), 5, 19)])
def test_an_opening_debt_is_due_two_weeks_after_it_is_known(billed, day, entered, due):
    for again in (day, day, None):
        open_with(billed, "ahorn", -4250, again)
    assert items(billed, "ahorn")[1:] == [("opening", entered, -4250, -4250)]
    opening = last(billed, "ahorn")
    assert (opening.due, opening.by_sepa, opening.note) == (dec(due), True, "old")
    assert bank(billed).unassigned_micro == {"ahorn": -42_500_000}
    for amount, other in ((-4251, day), (-4250, dec(9))):
        with pytest.raises(Conflict):
            open_with(billed, "ahorn", amount, other)
    rule(billed, "ahorn", opening.reference, "cancel")
    open_with(billed, "ahorn", 76)
    assert items(billed, "ahorn")[::2] == [("statement", 1, -576, -500), ("opening", 20, 4250, 0)]
    assert not last(billed, "ahorn").by_sepa


def test_a_write_off_takes_what_is_open_of_its_own_item(billed):
    pay(billed, "birke", 88, day=dec(4))
    open_with(billed, "birke", -30)
    rule(billed, "birke", last(billed, "birke").reference, "write_off")
    assert items(billed, "birke")[::3] == [("statement", 1, -288, -200), ("write_off", 20, 30, 0)]
    assert (last(billed, "birke").due, last(billed, "birke").note) == (dec(20), "why")
    rule(billed, "birke", BIRKE, "write_off")
    (view,) = billed(document_views, billed.now_s(), member="birke")
    assert (view.written_off_micro, view.offset_micro, view.open_micro, view.state) == (2_000_000, 0, 0, "paid")
    with pytest.raises(Conflict):
        rule(billed, "birke", BIRKE, "write_off")
    rule(billed, "birke", last(billed, "birke").reference, "cancel")
    rule(billed, "birke", account(billed, "birke").items[1].reference, "cancel")
    assert items(billed, "birke")[5:] == [("write_off", 20, -200, 0), ("payment", 4, -88, 0)]
    assert billed(open_amounts, "birke") == {2: -2_880_000}


@pytest.mark.parametrize(("paid_on", "undone_on"), [(4, 20), (25, 25)])
def test_a_cancelled_payment_takes_its_write_off_back_on_the_later_of_their_days(billed, paid_on, undone_on):
    pay(billed, "birke", 300, day=dec(paid_on))
    payment = last(billed, "birke").reference
    for decision in ("write_off", "cancel"):
        rule(billed, "birke", payment, decision)
    assert items(billed, "birke") == [
        ("statement", 1, -288, -288),
        ("payment", paid_on, 300, 0),
        ("write_off", 20, -12, 0),
        ("write_off", undone_on, 12, 0),
        ("payment", paid_on, -300, 0),
    ]


def test_a_new_statement_says_what_was_offset_and_what_rides_on_its_debit(settled):
    open_with(settled, "ahorn", -1000, today=1)
    open_with(settled, "birke", 88, today=1)
    open_with(settled, "roof", -4, today=1)
    bill_period(settled, NOVEMBER)
    views = settled(document_views, settled.go(dec(16)))
    assert [(v.method, cents(v.total_micro), cents(v.offset_micro), cents(v.open_micro)) for v in views] == [
        ("direct_debit", -576, 0, -576),
        ("transfer", -288, 88, -200),
        ("payout", 504, 4, 500),
    ]
    assert {(view.issued, view.due, view.state) for view in views} == {(dec(1), dec(15), "overdue")}
    assert [cents(one.total_micro) for view in views for one in view.documents] == [576, 288, 504]
    assert settled(document_views, 0, period="2026-12") == []
    headers = [one.header for one in settled.plain(issued_statements)]
    assert [(cents(one.offset_micro), cents(one.arrears_micro)) for one in headers] == [(0, 1000), (88, 0), (4, 0)]
    assert settled.rows(schema.covers, "due") == [(dec(15),)] * 3


def test_a_statement_shows_all_that_was_offset_against_it(debited):
    upload(debited, back := line(22, -876, end_to_end_id=DEBIT))
    choose(debited, back, f"return:{DEBIT}", fee="invoiced")
    assert debited.plain(fee_document, "F-2026-12-0001")[1].payment_reference == last(debited, "ahorn").reference
    pay(debited, "ahorn", 576, AHORN)
    debited.settle(nov(30), ahorn=0, birke=0)
    bill_period(debited, NOVEMBER)
    debited.settle(nov(29), ahorn=0, birke=0)
    bill_period(debited, NOVEMBER)
    # Ahorn's two credits of 2.88 meet the fee of 3.00. Birke's two of 1.44 meet its bill.
    views = debited(document_views, 0)
    assert [cents(view.offset_micro) for view in views if view.member == "ahorn"] == [0, 288, 12]
    assert [cents(view.offset_micro) for view in views if view.member == "birke"] == [288, 144, 144]


def test_a_statement_of_the_first_release_is_paid_by_its_sign(billed):
    billed.execute(delete(schema.covers))
    for one in billed.plain(issued_statements):
        number, old = one.statement.number, one.statement.model_copy(update={"payment_reference": ""})
        billed.execute(update(schema.statements).filter_by(number=number).values(document=old.model_dump_json()))
        billed.execute(update(schema.account_items).filter_by(statement=number).values(reference=f"statement-{number}"))
    views = [(view.method, cents(view.open_micro), view.documents) for view in billed(document_views, 0)]
    assert views == [("transfer", -576, []), ("transfer", -288, []), ("payout", 504, [])]


def test_a_payment_by_hand_goes_to_what_it_names_and_cancels_only_a_payment(billed):
    open_with(billed, "birke", -30)
    pay(billed, "birke", 20, last(billed, "birke").reference)
    assert [item[3] for item in items(billed, "birke")] == [-288, -10, 0]
    open_with(billed, "ahorn", 76)
    pay(billed, "ahorn", -76, "out")
    assert (last(billed, "ahorn").kind, last(billed, "ahorn").cancels) == ("payment", None)


def test_the_books_can_be_saved_twice(billed):
    def book_twice(connection, master_data):
        books = Books(connection, master_data)
        for amount in (1, 2):
            books.book(Booking("birke", amount * CENT), dec(2))
            books.save()

    billed(book_twice)
    assert billed(open_amounts, "birke") == {2: -2_850_000}


def test_a_lists_opening_balance_replaces_the_one_before(billed):
    def put(day, amount):
        return cents(billed(put_opening_balance, dec(day), "ahorn", amount * CENT))

    assert [put(2, 0), put(3, -4250), put(4, -4250)] == [0, 0, -4250]
    assert items(billed, "ahorn")[1:] == [("opening", 3, -4250, -4250)]
    assert (last(billed, "ahorn").due, last(billed, "ahorn").note) == (dec(17), "")
    assert [put(5, -100), put(6, 0)] == [-4250, -100]
    entered = [("opening", 3, -4250, 0), ("opening", 5, 4250, 0), ("opening", 5, -100, 0), ("opening", 6, 100, 0)]
    assert items(billed, "ahorn")[1:] == entered
    with pytest.raises(InputError):
        billed(put_opening_balance, dec(7), "ahorn", 1)
