"""Accounts of open items, matching and overlapping statements, without a gateway."""

from dataclasses import replace
from datetime import date, timedelta

import pytest

from peerwatt.billing.numbering import payment_reference
from peerwatt_platform.bank.accounts import MemberAccount
from peerwatt_platform.bank.entries import BankEntry
from peerwatt_platform.bank.matching import MAX_FEE_MICRO, Matcher, Payer
from peerwatt_platform.bank.open_items import Item, Order
from peerwatt_platform.bank.overlap import StoredEntry, sift
from tests.treasury.statements import IBANS

ISSUED, DUE, DAY = date(2025, 7, 1), date(2025, 7, 15), date(2025, 7, 21)
R1, R2, R3, R4, R5 = (payment_reference(f"I-2025-06-{number:04}") for number in range(1, 6))


def bill(reference, amount, number="", **keys):
    return Item(reference, "statement", ISSUED, amount, DUE, statement=1, documents=[number or "I"], **keys)


def paid(reference, amount, kind="payment", **keys):
    return Item(reference, kind, DAY, -amount, DAY, **keys)


def order(name, member, reference, amount, file="F-1"):
    return Order(name, file, member, amount, {reference: amount}, ISSUED, DUE)


def left(account):
    return {reference: amount for reference in account.items if (amount := account.open_micro(reference))}


@pytest.mark.parametrize(
    ("bills", "payments", "expected"),
    [
        ([100, 50], [(120, [])], {"1": 30}),
        ([100, 50], [(50, ["1"])], {"0": 100}),
        ([100, 50], [(70, ["1"])], {"0": 80}),
        ([100, -20], [], {"0": 80}),
        ([100, -20], [(100, ["0"])], {"p0": -20}),
        ([100], [(100, ["0"]), (100, ["0"])], {"p1": -100}),
        ([-100], [(-130, [])], {"p0": 30}),
    ],
)
def test_money_goes_to_what_it_is_meant_for_and_then_to_the_oldest(bills, payments, expected):
    account = MemberAccount()
    for at, amount in enumerate(bills):
        account.enter(bill(str(at), amount))
    for at, (amount, meant) in enumerate(payments):
        account.enter(paid(f"p{at}", amount), meant)
    assert left(account) == expected == left(MemberAccount(account.items.values(), account.settlements))


def test_a_bill_is_overdue_from_the_day_after_unless_the_bank_has_it():
    account, after = MemberAccount([bill("a", 5), bill("b", 5)], orders=[order("B", "m", "b", 5)]), DUE + timedelta(1)
    assert [account.state(*asked) for asked in (("a", DUE), ("a", after), ("b", after))] == ["open", "overdue", "open"]
    assert [[claim.reference for claim in account.to_remind_of(day, has_mandate=True)] for day in (DUE, after)] == [
        [],
        ["a"],
    ]


def test_what_a_file_holds_is_not_settled_by_anything_else():
    account = MemberAccount([bill("a", 100, by_sepa=True)], orders=[order("A", "m", "a", 100)])
    account.enter(bill("credit", -20, by_sepa=True))
    assert (account.to_collect(), [claim.amount_micro for claim in account.to_pay_out()]) == ([], [-20])


@pytest.mark.parametrize("step", [1, -1])
def test_a_debit_and_its_return_leave_the_bill_open_in_either_order_and_can_be_cancelled(step):
    account = MemberAccount([bill("a", 100, by_sepa=True)], orders=[order("A", "m", "a", 100)])
    for item in [paid("debit", 100, order_id="A"), paid("back", -100, "return", order_id="A")][::step]:
        account.enter(item)
        assert sum(claim.amount_micro for claim in account.to_transfer(has_mandate=True)) <= 100
    assert (left(account), account.to_collect(), account.was_returned("a")) == ({"a": 100}, [], True)
    account.cancel(account.items["back"], paid("undo", 100, "return", cancels="back"))
    assert (left(account), account.settled_with("a"), account.was_returned("a")) == ({}, {"debit": 100}, False)
    account.cancel(account.items["debit"], paid("undo too", -100, cancels="debit"))
    assert (left(account), account.is_ordered("a")) == ({"a": 100}, True)


def matcher():
    accounts = {
        "a": MemberAccount([bill(R1, 100, "I-2025-06-0001"), bill(R2, 50)]),
        "b": MemberAccount([bill(R3, 70)], orders=[order("B", "b", R3, 70)]),
        "c": MemberAccount([bill(R4, 20)], orders=[order("C", "c", R4, 20)]),
        "d": MemberAccount([bill(R5, 33)]),
    }
    accounts["d"].enter(paid("hand", 11, by_hand=True, payment="cash"))
    payers = {"a": Payer(("Bäckerei Müller", "Erna Lang"), IBANS[0]), "b": Payer(("Haus Zwei",), IBANS[1], "M-1")}
    return Matcher(accounts, payers | {"c": Payer(("Dach Drei",), "", "M-12"), "d": Payer()})


@pytest.mark.parametrize(
    ("amount", "keys", "expected"),
    [
        (50, {"text": R2}, [("member:a", "reference", True)]),
        (150, {"text": f"{R1} {R2}"}, [("member:a", "reference", True)]),
        (150, {"text": R2}, [("member:a", "reference", True)]),
        (100, {"text": "Rechnung i 2025 06 0001 1,00"}, [("member:a", "reference", True)]),
        (100, {"text": "RF00I2025060001"}, [("member:a", "amount", False)]),
        (122, {"text": f"{R1} {R5}"}, [("references", "references", True)]),
        (123, {"text": f"{R1} {R5}"}, [("member:a", "reference", False), ("member:d", "reference", False)]),
        (100, {"iban": IBANS[0]}, [("member:a", "iban", True)]),
        (100, {"iban": IBANS[0], "day": ISSUED}, [("member:a", "iban", True)]),
        (100, {"iban": IBANS[0], "day": ISSUED - timedelta(1)}, [("member:a", "iban", False)]),
        (70, {"end_to_end_id": "B"}, [("member:b", "order", True)]),
        (70, {"text": R3, "day": DUE}, [("member:b", "reference", True)]),
        (70, {"text": R3, "day": DUE - timedelta(1)}, [("member:b", "reference", False)]),
        (-70, {"end_to_end_id": "B"}, [("return:B", "returned", True)]),
        (-20, {"text": "Mandat M-12", "is_return": True}, [("return:C", "returned", True)]),
        (-70, {"iban": IBANS[1]}, [("return:B", "returned", False), ("payment:b", "iban", False)]),
        (-73, {"end_to_end_id": "B"}, [("return:B", "returned", False), ("payment:b", "order", False)]),
        (-70 - MAX_FEE_MICRO - 1, {"end_to_end_id": "B"}, [("member:b", "order", False)]),
        (-70, {}, [("return:B", "returned", False)]),
        (-70, {"day": DUE + timedelta(401)}, []),
        (90, {"batch_id": "F-1"}, [("file:F-1", "batch", True)]),
        (90, {}, [("file:F-1", "batch_total", False)]),
        (49, {"text": R2}, [("member:a", "reference", False)]),
        (50, {"text": R2, "iban": IBANS[1]}, [("member:a", "reference", False), ("member:b", "iban", False)]),
        (99, {"name": "BAECKEREI MUELLER"}, [("member:a", "name", False)]),
        (99, {"name": "LANG ERNA"}, [("member:a", "name", False)]),
        (100, {"name": "Someone"}, [("member:a", "amount", False)]),
        (11, {"text": R5}, [("same:hand", "by_hand", False), ("member:d", "reference", False)]),
        (11, {"text": R5, "day": DAY + timedelta(63)}, [("member:d", "reference", False)]),
        (-9, {"text": "account fee"}, []),
    ],
)
def test_matching(amount, keys, expected):
    found = matcher().candidates(BankEntry(**{"day": DAY, "amount_micro": amount} | keys))
    assert [(one.key, one.reason, one.sure) for one in found] == expected
    assert all(sum(booking.amount_micro for booking in one.bookings) - one.fee_micro == amount for one in found)


def test_money_going_out_may_be_a_return_from_the_smallest_debit_on():
    entries = [BankEntry(DAY, -19), BankEntry(DAY, -20), BankEntry(DAY, -19, is_return=True), BankEntry(DAY, 20)]
    assert list(map(matcher().may_be_return, entries)) == [False, True, True, False]


PAYMENT = BankEntry(DAY, 100, iban=IBANS[0], text=R1)


@pytest.mark.parametrize(
    ("changes", "format", "expected"),
    [
        ({"text": f"SVWZ+{R1}"}, "csv", []),
        ({"iban": ""}, "csv", [True]),
        ({"day": DAY - timedelta(6)}, "csv", [True]),
        ({"day": DAY + timedelta(7)}, "csv", [False]),
        ({"day": DAY + timedelta(1)}, "camt.053", [False]),
        ({"iban": IBANS[1]}, "csv", [False]),
        ({"text": R2}, "csv", [False]),
    ],
)
def test_an_entry_like_a_stored_one_is_known_or_asked_about_or_new(changes, format, expected):
    fresh = sift({"new": replace(PAYMENT, **changes)}, format, [StoredEntry("old", "camt.053", PAYMENT)])
    assert [one.seen_before for one in fresh] == expected


def test_a_batch_counts_once_whether_its_sum_or_its_payments_come_first():
    whole = BankEntry(DAY, 30, bank_reference="7")
    parts = {"a": replace(whole, amount_micro=10), "b": replace(whole, amount_micro=20)}
    assert sift({"whole": whole}, "camt.053", [StoredEntry(name, "camt.054", one) for name, one in parts.items()]) == []
    assert sift(parts, "camt.054", [StoredEntry("whole", "camt.053", whole)]) == []
    undecided = [StoredEntry("whole", "camt.053", whole, booked=False)]
    assert [one.itemises for one in sift(parts, "camt.054", undecided)] == ["whole", "whole"]


def test_payments_that_add_up_to_another_payers_are_new_though_the_bank_gives_all_one_reference():
    old = StoredEntry("old", "camt.053", BankEntry(DAY - timedelta(1), 30, iban=IBANS[0], bank_reference="NONREF"))
    new = {iban: BankEntry(DAY, 15, iban=iban, bank_reference="NONREF") for iban in IBANS[1:]}
    assert [one.id for one in sift(new, "camt.053", [old])] == list(new)


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ({}, []),
        ({"iban": IBANS[0]}, []),
        # It took the column of the community's own account for the payer's.
        ({"iban": IBANS[1]}, [True]),
        ({"text": "Miete"}, [True]),
    ],
)
def test_a_row_that_the_last_release_read_less_of_is_not_booked_again(stored, expected):
    old = StoredEntry("old", "csv", replace(BankEntry(DAY, 100, text="Strom"), **stored), read_earlier=True)
    now = BankEntry(DAY, 100, name="Haus Ahorn", iban=IBANS[0], text="Strom Juni")
    assert [one.seen_before for one in sift({"new": now}, "csv", [old])] == expected


def test_a_fee_is_read_into_an_entry_only_where_nothing_simpler_fits():
    later = replace(order("NEW", "b", R2, 576), day=DUE + timedelta(1))
    account = MemberAccount([bill(R1, 876), bill(R2, 576)], orders=[order("OLD", "b", R1, 876), later])
    own, back = Matcher({"b": account}, {}), BankEntry(DAY, -876, is_return=True)
    assert own.to_member(back, "b").key == "return:OLD"
    assert own.to_member(replace(back, charges_micro=300), "b").key == "return:NEW"
    refund = own.to_member(BankEntry(DAY, -1000), "b")
    assert (refund.fee_micro, refund.bookings[0].returns) == (0, False)
