"""Each amount and date in members' accounts, SEPA files and booked bank entries. small_market.py has the bills."""

from datetime import date
from types import SimpleNamespace

import pytest
from sqlalchemy import delete, update

from peerwatt.errors import InputError
from peerwatt_platform.bank.csv_statement import TableAnswers
from peerwatt_platform.bank.entries import BankEntry, BankStatement, fingerprints
from peerwatt_platform.bank.matching import Booking, Candidate
from peerwatt_platform.gateway.bank import statement_files
from peerwatt_platform.gateway.bank.account_views import account_view
from peerwatt_platform.gateway.bank.document_views import document_views
from peerwatt_platform.gateway.bank.entry_views import entry_choices, entry_views
from peerwatt_platform.gateway.bank.reconciliation import _fee_shares_micro, _is_behind_qr_iban, decide, take_statement
from peerwatt_platform.gateway.bank.sepa_files import bank_view, file_content, make_file, withdraw_file
from peerwatt_platform.gateway.billing.account_changes import (
    add_opening_balance,
    add_payment,
    decide_item,
    put_opening_balance,
)
from peerwatt_platform.gateway.billing.accounts import Books, items_between, member_accounts, open_amounts
from peerwatt_platform.gateway.billing.bill_views import payment_views
from peerwatt_platform.gateway.billing.closing import bill_period
from peerwatt_platform.gateway.billing.ledger_requests import post_payment
from peerwatt_platform.gateway.documents.archive import issued_statements
from peerwatt_platform.gateway.documents.fee_invoices import fee_document
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members.mandates import mandated_details
from peerwatt_platform.gateway.members.master_data import Tenure
from peerwatt_platform.gateway.members.membership import change_tenure
from peerwatt_platform.gateway.models.accounts import ItemDecision, OpeningBalance
from peerwatt_platform.gateway.models.bank_entries import Decision
from peerwatt_platform.gateway.models.bills import PaymentRequest
from peerwatt_platform.gateway.store import schema
from tests.gateway.helpers import at
from tests.treasury.small_market import CENT, NOVEMBER, cents, dec, nov
from tests.treasury.statements import IBANS, OWN_IBAN, payments_in

pytestmark = pytest.mark.full
AHORN, BIRKE, ROOF = "RF36I2026110001", "RF09I2026110002", "RF95S2026110001"
DEBIT, PAYOUT = f"{AHORN}-X1", f"{ROOF}-X1"
DEBITS = "direct-debits"


def account(market, member, day=None):
    return market(account_view, member, day or dec(1))


def items(market, member):
    """Each item's kind, day in the month, amount and open part, in the member's favour."""
    return [(i.kind, i.day.day, cents(i.amount_micro), cents(i.open_micro)) for i in account(market, member).items]


def last(market, member):
    return account(market, member).items[-1]


def pay(market, member, amount, reference="cash", day=None):
    body = PaymentRequest(member=member, amount_micro=round(amount * CENT), reference=reference, day=day)
    market(add_payment, body, market.now_s())


def open_with(market, member, amount, day=None, today=3):
    market(
        add_opening_balance, member, OpeningBalance(amount_micro=round(amount * CENT), day=day, note="old"), dec(today)
    )


def rule(market, member, reference, decision):
    market(decide_item, member, reference, ItemDecision(decision=decision, note="why"), dec(20))


def order(market, kind=DEBITS, day=None):
    return market(make_file, kind, market.now_s(), day)


def line(day, amount, **facts):
    return BankEntry(dec(day), round(amount * CENT), **facts)


def upload(market, *entries, format="camt.053", **facts):
    answer = market(take_statement, BankStatement(format, entries, **facts), "file").model_dump()
    return {key: count for key in ("known", "booked", "doubtful", "aside") if (count := answer[key])}


def choose(market, entry, decision, **more):
    market(decide, fingerprints([entry])[0], Decision(decision=decision, **more), dec(29))


def bank(market):
    return market(bank_view, market.now_s())


def next_files(market):
    return [
        (f.payments, cents(f.amount_micro), f.earliest_day, f.day, f.without_account) for f in bank(market).next_files
    ]


def fees_borne(market):
    own = market.plain(items_between, date.min, date.max)
    return [(item.kind, item.day.day, cents(item.amount_micro), item.payment) for member, item in own if not member]


@pytest.fixture
def debited(billed):
    """Ahorn's 5.76 came in on 15 December."""
    order(billed)
    assert upload(billed, line(15, 576, end_to_end_id=DEBIT)) == {"booked": 1}
    return billed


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


def test_sepa_files_hold_what_is_open_on_the_day_that_was_announced(billed):
    assert next_files(billed) == [(1, 576, dec(15), dec(15), []), (1, -504, dec(1), dec(16), [])]
    debits = order(billed, day=dec(19))
    # The 19th is a Saturday, and sellers are paid on the day after the debits.
    assert next_files(billed) == [(0, 0, dec(1), dec(1), []), (1, -504, dec(1), dec(22), [])]
    billed.go(dec(2))
    transfers = order(billed, "transfers")
    listed = [(f.id, f.created, f.day, f.payments, cents(f.amount_micro), f.waiting) for f in bank(billed).files]
    assert listed == [(transfers, at(dec(2), 9), dec(22), 1, -504, 1), (debits, at(dec(1), 9), dec(21), 1, 576, 1)]
    contents = [billed.plain(file_content, name) for name in (debits, transfers)]
    paid = [(one["amount"], one["end_to_end"], one["iban"]) for content in contents for one in payments_in(content)]
    assert paid == [("5.76", DEBIT, IBANS[0]), ("-5.04", PAYOUT, IBANS[2])]
    assert b">2026-12-21<" in contents[0] and b">2026-12-01T09:00:00<" in contents[0]
    view = billed(document_views, billed.go(dec(30)), member="ahorn")[0]
    assert (view.state, view.ordered, view.returned) == ("open", True, False)
    for refused in (lambda: order(billed), lambda: rule(billed, "ahorn", AHORN, "write_off")):
        with pytest.raises(Conflict):
            refused()


def test_late_transfers_wait_for_debits_that_are_still_to_be_ordered(billed):
    billed.go(dec(16))
    assert [one[2:4] for one in next_files(billed)] == [(dec(18), dec(18)), (dec(16), dec(21))]
    rule(billed, "ahorn", AHORN, "do_not_order")
    rule(billed, "birke", BIRKE, "order")
    assert next_files(billed) == [(0, 0, dec(16), dec(16), ["birke"]), (1, -504, dec(16), dec(16), [])]


def test_a_withdrawn_file_frees_its_own_bills_and_its_day(billed):
    debits, transfers = order(billed, day=dec(21)), order(billed, "transfers")
    pay(billed, "ahorn", 76)
    billed(withdraw_file, debits, billed.go(dec(2)))
    assert billed.rows(schema.account_settlements, "amount_micro", "day") == [(760_000, dec(2))]
    assert {file.id: (file.withdrawn, file.waiting) for file in bank(billed).files} == {
        debits: (True, 0),
        transfers: (False, 1),
    }
    with pytest.raises(Conflict):
        billed.plain(file_content, debits)
    billed(withdraw_file, transfers, billed.now_s())
    assert next_files(billed) == [(1, 500, dec(15), dec(15), []), (1, -504, dec(2), dec(16), [])]
    (again,) = payments_in(billed.plain(file_content, order(billed)))
    assert (again["amount"], again["end_to_end"]) == ("5.00", f"{AHORN}-X2")


@pytest.mark.parametrize("lacking", ["iban", "creditor_id"])
def test_debits_need_the_communitys_account(billed, lacking):
    billed.set(**{lacking: ""})
    with pytest.raises(Conflict):
        order(billed)
    assert lacking == "iban" or order(billed, "transfers")


def test_a_statement_is_booked_once_and_counted(billed):
    order(billed), order(billed, "transfers")
    entries = (
        line(16, -504, end_to_end_id=PAYOUT),
        line(15, 576, end_to_end_id=DEBIT),
        line(17, 288, iban=IBANS[1]),
        line(18, 1),
        line(19, -2),
    )
    answer = billed(take_statement, BankStatement("camt.053", entries, OWN_IBAN, "EUR"), "file")
    assert (answer.entries, cents(answer.credits_micro), cents(answer.debits_micro)) == (5, 865, 506)
    assert (answer.known, answer.booked, answer.doubtful, answer.aside) == (0, 3, 1, 1)
    assert [items(billed, member)[1] for member in ("ahorn", "birke", "roof")] == [
        ("payment", 15, 576, 0),
        ("payment", 17, 288, 0),
        ("payment", 16, -504, 0),
    ]
    assert upload(billed, *entries) == {"known": 5} and upload(billed) == {}
    assert [(v.day.day, cents(v.amount_micro), v.state, v.members) for v in billed(entry_views, None)] == [
        (19, -2, "aside", []),
        (18, 1, "doubtful", []),
        (17, 288, "booked", ["birke"]),
        (16, -504, "booked", ["roof"]),
        (15, 576, "booked", ["ahorn"]),
    ]
    assert [view.day for view in billed(entry_views, "aside")] == [dec(19)]
    assert (bank(billed).doubtful, bank(billed).last_entry, fees_borne(billed)) == (1, dec(19), [])
    assert billed.plain(payment_views, "birke")[0].reference == f"bank-{fingerprints(entries)[2]}-1"


@pytest.mark.parametrize("facts", [{"currency": "CHF"}, {"iban": IBANS[0]}])
def test_another_accounts_statement_is_refused(billed, facts):
    with pytest.raises(InputError):
        upload(billed, line(15, 288, text=BIRKE), **facts)


@pytest.mark.parametrize(("day", "outcome"), [(3, "booked"), (4, "doubtful"), (16, "doubtful"), (17, "booked")])
def test_a_payment_within_six_days_of_a_stored_one_may_repeat_it(billed, day, outcome):
    upload(billed, line(10, 288))
    assert upload(billed, line(day, 288, text=BIRKE), format="csv") == {outcome: 1}
    assert any(view.seen_before for view in billed(entry_views, None)) == (outcome == "doubtful")


def test_an_entry_that_is_stored_in_other_words_is_known(billed):
    upload(billed, line(10, 288, iban=IBANS[1], text="a"))
    assert upload(billed, line(10, 288, iban=IBANS[1], text="b"), format="mt940") == {"known": 1}
    # Within one format it is a second payment, unless an earlier release read the first.
    upload(billed, line(20, 5, text="a"))
    assert upload(billed, line(20, 5, text="a b")) == {"doubtful": 1}
    billed.execute(delete(schema.bank_entries).where(schema.bank_entries.c.seen_before))
    billed.execute(update(schema.bank_entries).values(details={"text": "a"}))
    assert upload(billed, line(20, 5, text="a b")) == {"known": 1}


@pytest.mark.parametrize("booked", [False, True])
def test_the_payments_of_a_stored_sum_replace_it_unless_it_is_booked(billed, booked):
    upload(billed, lump := line(10, 864, bank_reference="B"), line(11, 1))
    if booked:
        choose(billed, lump, "member:ahorn")
    parts = [line(10, 576, text=AHORN, bank_reference="B"), line(10, 288, text=BIRKE, bank_reference="B")]
    assert upload(billed, *parts, format="camt.054") == {"known" if booked else "booked": 2}
    states = {cents(view.amount_micro): (view.state, view.seen_before) for view in billed(entry_views, None)}
    assert (states[864], states[1]) == (("booked", False) if booked else ("aside", True), ("doubtful", False))


def test_a_debit_is_booked_before_its_return_of_the_same_day(billed):
    order(billed)
    back = line(15, -576, iban=IBANS[0], is_return=True)
    assert upload(billed, back, line(15, 576, end_to_end_id=DEBIT)) == {"booked": 2}
    assert items(billed, "ahorn") == [("statement", 1, -576, -576), ("payment", 15, 576, 0), ("return", 15, -576, 0)]
    assert billed(document_views, 0, member="ahorn")[0].returned


def test_a_fee_is_suggested_borne_and_taken_back_on_the_entrys_day(debited):
    back = line(22, -876, end_to_end_id=DEBIT)
    assert upload(debited, back) == {"doubtful": 1}
    (view,) = debited(entry_views, "doubtful")
    first = view.suggestions[0]
    assert (first.decision, first.fee_micro, first.day, first.open_micro) == (f"return:{DEBIT}", 3_000_000, dec(15), 0)
    (choice,) = debited(entry_choices, view.id).orders
    assert (choice.id, choice.day, choice.amount_micro, view.may_be_return) == (DEBIT, dec(15), 5_760_000, True)
    choose(debited, back, first.decision)
    assert (items(debited, "ahorn")[2:], fees_borne(debited)) == (
        [("return", 22, -576, 0)],
        [("bank_fee", 22, 300, None)],
    )
    assert debited(entry_views, "booked")[0].members == ["ahorn"]
    with pytest.raises(Conflict):
        choose(debited, back, "aside")
    choose(debited, back, "undo")
    assert items(debited, "ahorn")[::3] == [("statement", 1, -576, 0), ("return", 22, 576, 0)]
    assert fees_borne(debited)[1:] == [("bank_fee", 22, -300, None)]
    assert [view.state for view in debited(entry_views, None)] == ["doubtful", "booked"]
    choose(debited, back, "aside")
    assert (debited(entry_views, None)[0].state, len(items(debited, "ahorn"))) == ("aside", 4)


def test_an_invoiced_fee_is_dated_today_and_undone_by_a_credit_note(debited):
    upload(debited, back := line(22, -876, end_to_end_id=DEBIT))
    choose(debited, back, f"return:{DEBIT}", fee="invoiced")
    assert (items(debited, "ahorn")[3:], last(debited, "ahorn").due) == ([("fee", 29, -300, -300)], date(2027, 1, 12))
    choose(debited, back, "undo")
    assert items(debited, "ahorn")[3:] == [("fee", 29, -300, 0), ("fee", 29, 300, 0), ("return", 22, 576, 0)]
    for number, amount, method, offset in (
        ("F-2026-12-0001", 300, "transfer", 0),
        ("F-2026-12-0002", -300, "payout", 300),
    ):
        header, documents = debited.plain(fee_document, number)
        (document,) = documents.documents
        assert (header.issued, header.method, cents(header.offset_micro)) == (dec(29), method, offset)
        assert (document.first_day, document.last_day, cents(document.total_micro)) == (dec(22), dec(22), amount)
        assert (cents(document.vat_amounts[0].base_micro), document.currency_decimals) == (amount, 2)
        assert "22" in document.lines[0].name
    assert document.corrects == header.offset_against[0] == "F-2026-12-0001"
    references = [one.reference.rpartition("-")[2] for one in debited.plain(payment_views) if one.day > dec(15)]
    assert references == ["1", "4", "2", "3"]


def test_a_fee_for_two_returns_is_shared_in_whole_cents(billed):
    billed.set("birke", mandate={"id": "M-2", "signed": nov(1)})
    rule(billed, "birke", BIRKE, "order")
    assert upload(billed, line(15, 864, batch_id=order(billed))) == {"booked": 1}
    upload(billed, back := line(22, -1165), short := line(23, -863))
    both = f"return:{DEBIT},{BIRKE}-X1"
    for entry, wrong in ((short, both), (back, f"return:{DEBIT},{DEBIT}"), (back, "return:none")):
        with pytest.raises(Conflict):
            choose(billed, entry, wrong)
    choose(billed, back, both, fee="invoiced")
    assert [cents(last(billed, member).amount_micro) for member in ("ahorn", "birke")] == [-151, -150]


def test_a_closed_account_ends_a_mandate_and_stops_a_payout(debited):
    order(debited, "transfers")
    upload(debited, line(16, -504, end_to_end_id=PAYOUT))
    closed = {"is_return": True, "return_reason": "AC04"}
    back = line(22, -576, end_to_end_id=DEBIT, **closed)
    assert upload(debited, back, line(22, 504, end_to_end_id=PAYOUT, **closed)) == {"booked": 2}
    assert debited.plain(mandated_details)["ahorn"].mandate_ended == dec(22)
    assert (debited(open_amounts, "roof"), next_files(debited)[1][1]) == ({3: 5_040_000}, 0)
    choose(debited, back, "undo")
    assert debited.plain(mandated_details)["ahorn"].mandate_ended is None


def test_a_payout_that_came_back_for_another_reason_is_ordered_again(billed):
    order(billed, "transfers")
    upload(billed, line(16, -504, end_to_end_id=PAYOUT), back := line(22, 504))
    choose(billed, back, f"return:{PAYOUT}")
    assert next_files(billed)[1][:2] == (1, -504)


def test_an_entry_is_split_in_whole_cents_that_add_up(billed):
    upload(billed, entry := line(10, 300))

    def split(*parts):
        choose(billed, entry, "split", parts=[{"member": m, "amount_micro": round(own * CENT)} for m, own in parts])

    for first, second in ((200, 99), (300, 0), (200.5, 99.5)):
        with pytest.raises(InputError):
            split(("ahorn", first), ("birke", second))
    with pytest.raises(InputError):
        split(("ahorn", 1), ("ahorn", 300))
    with pytest.raises(NotFound):
        split(("nobody", 300))
    split(("ahorn", 200), ("birke", 100))
    assert billed(open_amounts) == {1: -3_760_000, 2: -1_880_000, 3: 5_040_000}
    assert billed(entry_views, None)[0].members == ["ahorn", "birke"]


@pytest.mark.parametrize(("decision", "kind"), [("member:ahorn", "return"), ("payment:ahorn", "payment")])
def test_money_out_is_a_return_unless_the_treasurer_calls_it_a_payment(debited, decision, kind):
    upload(debited, entry := line(22, -576))
    choose(debited, entry, decision)
    assert items(debited, "ahorn")[2][:3] == (kind, 22, -576)


def test_an_entry_that_was_entered_by_hand_is_tied_and_not_booked_again(billed):
    pay(billed, "birke", 100, day=dec(4))
    pay(billed, "ahorn", 100, day=date(2026, 6, 1))
    upload(billed, entry := line(10, 100))
    (view,) = billed(entry_views, None)
    (first,) = view.suggestions
    assert (first.day, first.open_micro, first.members) == (dec(4), 1_880_000, ["birke"])
    choices = billed(entry_choices, view.id).by_hand
    assert [(one.day, one.amount_micro) for one in choices] == [(dec(4), 1_000_000), (date(2026, 6, 1), 1_000_000)]
    with pytest.raises(Conflict):
        choose(billed, entry, "references")
    choose(billed, entry, f"same:{choices[1].id}")
    assert (len(items(billed, "ahorn")), last(billed, "ahorn").can_cancel) == (2, False)
    choose(billed, entry, "undo")
    assert (len(items(billed, "ahorn")), last(billed, "ahorn").can_cancel) == (2, True)


def test_a_leavers_arrears_are_to_be_transferred(billed):
    billed(change_tenure, "ahorn", Tenure(date(1970, 1, 2), nov(30)))
    assert [own.last_day for own in billed(member_accounts).values()] == [nov(30), None, None]


def test_an_order_knows_the_day_on_which_its_file_was_made(billed):
    order(billed)
    (made,) = billed(member_accounts)["ahorn"].orders.values()
    assert (made.made, made.day, made.parts_micro) == (dec(1), dec(15), {AHORN: 5_760_000})


def test_a_table_is_previewed_and_its_answers_are_kept(billed):
    def preview(heading="Date", **answers):
        tables = billed.plain(statement_files.table_reading, TableAnswers(**answers))
        content = f"{heading},Amount,Text\n01/02/2026,5.76,a\n03/02/2026,-1.00,b\n".encode()
        view = statement_files.preview(content, "file", tables)
        billed.plain(statement_files.remember, tables)
        return view

    assert (preview().setting, preview().needs_look) == ("date_order", True)
    preview(date_order="mdy"), preview("Booking date", date_order="dmy")
    view = preview()
    assert (view.entries, view.credits_micro, view.debits_micro, view.needs_look) == (2, 5_760_000, 1_000_000, False)
    assert [(one.day.month, one.amount_micro) for one in view.first_entries] == [(1, 5_760_000), (3, -1_000_000)]
    assert [preview("Xyz", date_order="dmy").needs_look for _ in range(2)] == [True, False]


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


def test_an_entry_is_booked_by_its_mandate_or_as_a_file(billed):
    name = order(billed)
    upload(billed, lump := line(15, 576))
    choose(billed, lump, f"file:{name}")
    assert billed(open_amounts, "ahorn") == {1: 0}
    # It names another mandate than the present one, which therefore stays.
    back = line(22, -576, end_to_end_id=DEBIT, is_return=True, return_reason="AC04", mandate_id="M-0")
    assert upload(billed, back, line(23, 576, mandate_id="M-1")) == {"booked": 2}
    assert billed.plain(mandated_details)["ahorn"].mandate_ended is None


def test_only_debits_that_stand_move_the_day_of_transfers(billed):
    billed(withdraw_file, order(billed, day=dec(23)), billed.now_s())
    order(billed), order(billed, "transfers", dec(28))
    billed.settle(nov(30), ahorn=3000)
    bill_period(billed, NOVEMBER)
    assert next_files(billed)[1][1:4] == (-336, dec(1), dec(16))


def test_a_leaver_is_still_debited(billed):
    billed(change_tenure, "ahorn", Tenure(date(1970, 1, 2), nov(30)))
    assert next_files(billed)[0][:2] == (1, 576)


@pytest.mark.parametrize(("mandate", "amended"), [("M-1", True), ("M-2", False)])
def test_a_debit_from_a_new_account_says_so_until_one_has_gone_through(debited, mandate, amended):
    debited.set("ahorn", iban="DE66999999990000000002", mandate={"id": mandate, "signed": nov(1)})
    debited.settle(nov(30), ahorn=2000)
    bill_period(debited, NOVEMBER)
    debited.go(dec(16))
    content = debited.plain(file_content, order(debited))
    assert (b"SMNDA" in content) == amended
    upload(debited, line(22, -288, end_to_end_id=payments_in(content)[0]["end_to_end"]))
    rule(debited, "ahorn", account(debited, "ahorn").items[2].reference, "order")
    name = order(debited)
    assert (b"SMNDA" in debited.plain(file_content, name)) == amended
    assert f"<MsgId>{name}<".encode() in debited.plain(file_content, name)


def test_a_millionth_that_comes_in_is_asked_about_and_an_unsure_repetition_proves_nothing(billed):
    assert bank(billed).doubtful == 0
    assert upload(billed, BankEntry(dec(9), 1), line(10, 5, iban="A")) == {"doubtful": 2}
    billed.execute(update(schema.bank_entries).values(seen_before=True))
    assert upload(billed, line(10, 5, iban="A", text="b"), format="mt940") == {"doubtful": 1}


def test_an_entry_that_is_booked_anew_names_only_its_new_member(billed):
    upload(billed, entry := line(10, 1))
    for decision in ("member:ahorn", "undo", "member:birke"):
        choose(billed, entry, decision)
    assert billed(entry_views, None)[0].members == ["birke"]


def test_a_member_with_two_returns_bears_both_shares_of_the_fee(billed):
    bookings = (Booking("ahorn", -1), Booking("birke", -1), Booking("ahorn", -1))
    candidate = Candidate("", "returned", bookings, fee_micro=3_005_000)
    assert billed(lambda _, own: _fee_shares_micro(own, [candidate])) == {"ahorn": 2_000_000, "birke": 1_000_000}


def test_a_file_gives_the_communitys_address_and_an_earlier_creditor_id(debited):
    debited.set(issuer="Street\nMarkt 1\n4020 Linz", creditor_id="AT61ZZZ01234567890")
    debited.set("ahorn", iban="CH9300762011623852957", address="Weg 1\n4040 Urfahr")
    debited.settle(nov(30), ahorn=2000)
    bill_period(debited, NOVEMBER)
    name = order(debited)
    parts = (b">DE98ZZZ09999999999<", b">Markt 1<", b">Linz<", b"<Ctry>AT<")
    assert name.startswith("DD") and all(part in debited.plain(file_content, name) for part in parts)


def test_the_books_can_be_saved_twice(billed):
    def book_twice(connection, master_data):
        books = Books(connection, master_data)
        for amount in (1, 2):
            books.book(Booking("birke", amount * CENT), dec(2))
            books.save()

    billed(book_twice)
    assert billed(open_amounts, "birke") == {2: -2_850_000}


def test_a_booked_order_waits_no_longer_and_each_item_keeps_its_kind(billed):
    order(billed)
    pay(billed, "ahorn", 576)
    open_with(billed, "birke", -1)
    assert (bank(billed).files[0].waiting, [one.kind for one in billed.plain(payment_views)]) == (
        0,
        ["payment", "opening"],
    )


def test_a_file_that_is_no_statement_is_previewed_with_its_problem(billed):
    view = statement_files.preview(b"<html/>", "file", billed.plain(statement_files.table_reading, TableAnswers()))
    assert view.problem and (view.setting, view.columns) == (None, [])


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


@pytest.mark.parametrize(
    ("own", "named", "is_own"),
    [
        ("CH4431999123000889012", "CH5800791123000889012", True),
        ("CH4431999123000889012", "CH5800791223000889012", False),
        ("CH4431999123000889012", "LI5800791123000889012", False),
        ("CH9300762123000889012", "CH5800791123000889012", False),
    ],
)
def test_a_qr_ibans_statement_names_the_same_account_number_in_the_same_country(billed, own, named, is_own):
    statement = SimpleNamespace(iban=named, entries=[])
    assert billed(lambda connection, _: _is_behind_qr_iban(connection, statement, own)) == is_own
