"""Each amount and date with which a bank's entries are booked."""

from datetime import date
from types import SimpleNamespace

import pytest
from sqlalchemy import delete, update

from peerwatt.errors import InputError
from peerwatt_platform.bank.csv_statement import TableAnswers
from peerwatt_platform.bank.entries import BankEntry, BankStatement, fingerprints
from peerwatt_platform.bank.matching import Booking, Candidate
from peerwatt_platform.gateway.bank import statement_files
from peerwatt_platform.gateway.bank.document_views import document_views
from peerwatt_platform.gateway.bank.entry_views import entry_choices, entry_views
from peerwatt_platform.gateway.bank.reconciliation import _fee_shares_micro, _is_behind_qr_iban, take_statement
from peerwatt_platform.gateway.billing.accounts import items_between, open_amounts
from peerwatt_platform.gateway.billing.bill_views import payment_views
from peerwatt_platform.gateway.documents.fee_invoices import fee_document
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members.mandates import mandated_details
from peerwatt_platform.gateway.store import schema
from tests.treasury.book_steps import (
    AHORN,
    BIRKE,
    DEBIT,
    PAYOUT,
    bank,
    choose,
    items,
    last,
    line,
    next_files,
    order,
    pay,
    rule,
    upload,
)
from tests.treasury.small_market import CENT, cents, dec, nov
from tests.treasury.statements import IBANS, OWN_IBAN

pytestmark = pytest.mark.full


def fees_borne(market):
    own = market.plain(items_between, date.min, date.max)
    return [(item.kind, item.day.day, cents(item.amount_micro), item.payment) for member, item in own if not member]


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


def test_an_entry_is_booked_by_its_mandate_or_as_a_file(billed):
    name = order(billed)
    upload(billed, lump := line(15, 576))
    choose(billed, lump, f"file:{name}")
    assert billed(open_amounts, "ahorn") == {1: 0}
    # It names another mandate than the present one, which therefore stays.
    back = line(22, -576, end_to_end_id=DEBIT, is_return=True, return_reason="AC04", mandate_id="M-0")
    assert upload(billed, back, line(23, 576, mandate_id="M-1")) == {"booked": 2}
    assert billed.plain(mandated_details)["ahorn"].mandate_ended is None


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


def test_a_file_that_is_no_statement_is_previewed_with_its_problem(billed):
    view = statement_files.preview(b"<html/>", "file", billed.plain(statement_files.table_reading, TableAnswers()))
    assert view.problem and (view.setting, view.columns) == (None, [])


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
