"""Each amount and date in the SEPA files that a market orders."""

from datetime import date

import pytest

from peerwatt_platform.gateway.bank.document_views import document_views
from peerwatt_platform.gateway.bank.sepa_files import file_content, withdraw_file
from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.billing.bill_views import payment_views
from peerwatt_platform.gateway.billing.closing import bill_period
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.master_data import Tenure
from peerwatt_platform.gateway.members.membership import change_tenure
from peerwatt_platform.gateway.store import schema
from tests.gateway.helpers import at
from tests.treasury.book_steps import (
    AHORN,
    BIRKE,
    DEBIT,
    PAYOUT,
    account,
    bank,
    choose,
    line,
    next_files,
    open_with,
    order,
    pay,
    rule,
    upload,
)
from tests.treasury.small_market import NOVEMBER, cents, dec, nov
from tests.treasury.statements import IBANS, payments_in

pytestmark = pytest.mark.full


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


def test_a_payout_that_came_back_for_another_reason_is_ordered_again(billed):
    order(billed, "transfers")
    upload(billed, line(16, -504, end_to_end_id=PAYOUT), back := line(22, 504))
    choose(billed, back, f"return:{PAYOUT}")
    assert next_files(billed)[1][:2] == (1, -504)


def test_a_leavers_arrears_are_to_be_transferred(billed):
    billed(change_tenure, "ahorn", Tenure(date(1970, 1, 2), nov(30)))
    assert [own.last_day for own in billed(member_accounts).values()] == [nov(30), None, None]


def test_an_order_knows_the_day_on_which_its_file_was_made(billed):
    order(billed)
    (made,) = billed(member_accounts)["ahorn"].orders.values()
    assert (made.made, made.day, made.parts_micro) == (dec(1), dec(15), {AHORN: 5_760_000})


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


def test_a_file_gives_the_communitys_address_and_an_earlier_creditor_id(debited):
    debited.set(issuer="Street\nMarkt 1\n4020 Linz", creditor_id="AT61ZZZ01234567890")
    debited.set("ahorn", iban="CH9300762011623852957", address="Weg 1\n4040 Urfahr")
    debited.settle(nov(30), ahorn=2000)
    bill_period(debited, NOVEMBER)
    name = order(debited)
    parts = (b">DE98ZZZ09999999999<", b">Markt 1<", b">Linz<", b"<Ctry>AT<")
    assert name.startswith("DD") and all(part in debited.plain(file_content, name) for part in parts)


def test_a_booked_order_waits_no_longer_and_each_item_keeps_its_kind(billed):
    order(billed)
    pay(billed, "ahorn", 576)
    open_with(billed, "birke", -1)
    assert (bank(billed).files[0].waiting, [one.kind for one in billed.plain(payment_views)]) == (
        0,
        ["payment", "opening"],
    )
