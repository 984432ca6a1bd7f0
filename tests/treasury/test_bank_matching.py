"""What is open, ordered and matched, at each limit. Amounts are tiny, so that the smallest counts."""

from dataclasses import replace
from datetime import date, timedelta

import pytest

from peerwatt_platform.bank.accounts import Claim, MemberAccount
from peerwatt_platform.bank.entries import BankEntry
from peerwatt_platform.bank.matching import Booking, Candidate, Matcher, Payer, returning
from peerwatt_platform.bank.open_items import Item, Order, Settlement
from peerwatt_platform.bank.overlap import StoredEntry, sift
from tests.treasury.test_open_items import DAY, DUE, ISSUED, R1, R2, R3, bill, left, order, paid

LATER, ONE = date(2025, 7, 25), timedelta(1)


def opening(amount, **keys):
    return Item("old", "opening", ISSUED, amount, ISSUED, **keys)


def opposite(item):
    return Item(f"not {item.reference}", item.kind, LATER, -item.amount_micro, LATER, cancels=item.reference)


def test_a_payment_and_its_cancellation_settle_on_their_own_days():
    account = MemberAccount([bill("a", 1), bill("b", 1), bill("c", 5)])
    account.enter(payment := paid("p", 3, by_hand=True), ["b", "b"])
    settled = [("b", "p", 1, DAY), ("a", "p", 1, DAY), ("c", "p", 1, DAY)]
    assert (account.state("a", LATER), account.can_cancel(payment)) == ("paid", True)
    assert not any(map(account.can_cancel, (replace(payment, entry="E"), replace(payment, by_hand=False))))
    account.enter(paid("q", 5))
    account.cancel(payment, back := opposite(payment))
    settled += [("c", "q", 4, DAY), *((name, "p", -1, LATER) for name in "bac"), ("not p", "p", 3, LATER)]
    assert account.settlements == [Settlement(*one) for one in (*settled, ("a", "q", 1, LATER))]
    assert (account.settled_with("c"), account.can_cancel(payment), account.stands(back)) == ({"q": 4}, False, False)
    assert not MemberAccount(account.items.values()).stands(payment)
    account.enter(refund := paid("r", -1))
    account.enter(paid("s", 3))
    account.cancel(refund, opposite(refund))
    assert (left(account), account.settled_with("p")) == ({"s": -1}, {"not p": 3})
    twice = MemberAccount([bill("a", 3), paid("p", 3)], [Settlement("a", "p", part, DAY) for part in (1, 2)])
    assert twice.settled_with("a") == {"p": 3}


def test_several_credits_settle_one_debt_and_no_more():
    account = MemberAccount([paid("p", 1), paid("q", 1), paid("r", 5), bill("a", 4)])
    account.settle_oldest(DAY)
    assert left(account) == {"r": -3}


def test_arrears_ride_on_the_newest_debit():
    credit = Item("out", "opening", ISSUED, -1, DUE, by_sepa=True)
    account = MemberAccount([bill("a", 1, by_sepa=True), bill("b", 2, by_sepa=True), opening(1, by_sepa=True), credit])
    assert account.to_collect() == [Claim("a", 1, DUE, 1, {"a": 1}), Claim("b", 3, DUE, 1, {"b": 2, "old": 1})]
    assert account.to_pay_out() == [Claim("out", -1, DUE, None, {"out": -1})]


@pytest.mark.parametrize(
    ("last_day", "billed", "has_mandate", "asked"),
    [
        (None, [], False, ["old"]),
        (None, [bill("a", 0)], True, []),
        (ISSUED, [bill("a", 0)], True, []),
        (ISSUED - ONE, [bill("a", 0)], True, ["old"]),
        (ISSUED - ONE, [bill("a", 1, by_sepa=True)], True, []),
        (DAY, [], True, ["old"]),
    ],
)
def test_arrears_are_asked_for_once_no_debit_will_take_them(last_day, billed, has_mandate, asked):
    account = MemberAccount([opening(1, by_sepa=True), *billed], last_day=last_day)
    assert [claim.reference for claim in account.to_remind_of(LATER, has_mandate=has_mandate)] == asked


@pytest.mark.parametrize("amount", [1, -1])
def test_an_order_is_carried_out_comes_back_and_is_restored(amount):
    orders = [order("O", "m", "a", amount), order("other", "m", "b", 9)]
    account = MemberAccount([bill("a", amount, by_sepa=True), bill("b", 9)], orders=orders)
    account.enter(paid("o", 9, order_id="other"))
    account.enter(payment := paid("p", amount, order_id="O"))
    assert (left(account), account.waiting) == ({}, [])
    account.enter(back := replace(paid("r", -amount, "return", order_id="O"), day=DAY + ONE))
    assert (account.free_micro(), account.was_returned("a")) == ({"a": amount}, amount > 0)
    assert account.items["a"].by_sepa == (amount < 0)
    account.cancel(back, opposite(back))
    assert (left(account), account.items["a"].by_sepa, account.was_returned("a")) == ({}, True, False)
    assert [one.day for one in account.settlements] == [DAY, DAY, DAY + ONE, DAY + ONE, LATER, LATER, DAY]
    assert account.settled_with("p") == {"a": 1}
    account.cancel(payment, opposite(payment))
    assert (account.item_of(orders[0], "payment"), account.free_micro(), account.waiting) == (None, {}, orders[:1])


def test_a_booked_order_reserves_nothing():
    booked = replace(order("O", "m", "a", 1), booked=True)
    assert MemberAccount([bill("a", 1)], orders=[booked]).free_micro() == {"a": 1}


def street(*, booked=False, extra=(), orders=None):
    """A's bill of 5 is in a file of debits, and C's credit of 7 in one of transfers. B owes 3."""
    orders = orders or [order(f"{R1}-X1", "a", R1, 5), order(f"{R3}-X1", "c", R3, -7, "F-2")]
    items = {"a": [bill(R1, 5)], "b": [bill(R2, 3)], "c": [bill(R3, -7)]}
    accounts = {m: MemberAccount(own, orders=[one for one in orders if one.member == m]) for m, own in items.items()}
    for one in orders * booked:
        accounts[one.member].enter(paid(f"p{one.id}", one.amount_micro, order_id=one.id, entry="E"))
    for member, item in extra:
        accounts[member] = MemberAccount(
            [*accounts[member].items.values(), item], accounts[member].settlements, accounts[member].orders.values()
        )
    return Matcher(accounts, {member: Payer((), member.upper(), f"M-{member}") for member in accounts})


def ways(matcher, amount, day=DAY, **facts):
    """Each candidate's key, with a ! if it is sure and its fee if it has one."""
    found = matcher.candidates(BankEntry(day, amount, **facts))
    assert all(sum(one.amount_micro for one in own.bookings) - own.fee_micro == amount for own in found)
    return [
        f"{one.key}{'!' * one.sure}{one.fee_micro or ''}".replace(f"{R1}-X1", "A").replace(f"{R3}-X1", "C")
        for one in found
    ]


A, C = {"end_to_end_id": f"{R1}-X1"}, {"end_to_end_id": f"{R3}-X1"}


@pytest.mark.parametrize(
    ("booked", "amount", "facts", "expected"),
    [
        (False, 5, A | {"day": ISSUED - ONE}, ["member:a!"]),
        (False, 5, {"text": f"{R1}-X1", "iban": "B"}, ["member:a!"]),
        (False, 4, A, ["member:a"]),
        (False, 5, {"iban": "A", "day": DUE}, ["member:a!"]),
        (False, 5, {"iban": "A", "day": DUE - ONE}, ["member:a"]),
        (False, -7, {"iban": "C", "day": ISSUED}, ["member:c!"]),
        (False, -7, {"iban": "C", "day": ISSUED - ONE}, ["member:c"]),
        (False, 5, {"mandate_id": "M-a"}, ["member:a!"]),
        (False, 3, {"text": "M-a"}, ["member:b"]),
        (False, 3, {"text": R2, "day": ISSUED}, ["member:b!"]),
        (False, 3, {"text": R2, "day": ISSUED - ONE}, ["member:b"]),
        (False, 3, {"text": R2, "iban": "B"}, ["member:b!"]),
        (False, 3, {"text": R2, "iban": "A"}, ["member:b", "member:a"]),
        (False, 3, {"text": R2, "is_return": True}, ["member:b"]),
        (False, 3, {"text": f"{R2} {R1}"}, ["member:b", "member:a"]),
        (False, 5, {"batch_id": "F-1", "day": ISSUED}, ["file:F-1!"]),
        (False, 5, {"text": "F- 1"}, ["file:F-1!"]),
        (False, 5, {}, ["file:F-1"]),
        (False, 5, {"batch_id": "F-1", "day": ISSUED - ONE}, []),
        (True, 5, {"batch_id": "F-1"}, []),
        (True, -5, A, ["return:A!"]),
        (True, -6, A, ["return:A1", "payment:a"]),
        (True, -4, A, ["member:a"]),
        (True, -25_000_005, A, ["return:A25000000", "payment:a"]),
        (True, -25_000_006, A, ["member:a"]),
        (True, -5, {"iban": "A"}, ["return:A", "payment:a"]),
        (True, -5, {"text": "M-a", "is_return": True}, ["return:A!"]),
        (True, -5, {"text": R1, "iban": "B", "is_return": True}, ["return:A", "payment:a", "member:b"]),
        (True, -5, {"day": ISSUED}, ["return:A"]),
        (True, -5, {"day": ISSUED - ONE}, []),
        (True, -5, {"day": DUE + 400 * ONE}, ["return:A"]),
        (True, -5, {"day": DUE + 401 * ONE}, []),
        (True, -6, {}, []),
        (True, -6, {"charges_micro": 1}, ["return:A1"]),
        (True, 7, C, ["return:C!"]),
        (True, 6, C, ["return:C1", "payment:c"]),
        (True, 8, C, ["member:c"]),
        (True, 7, {"iban": "C"}, ["member:c", "return:C"]),
        (True, 1, {"iban": "C"}, ["member:c"]),
        (True, 7, {}, []),
        (True, 1, {"charges_micro": 6}, []),
        (True, 7, {"is_return": True}, ["return:C"]),
    ],
)
def test_what_an_entry_is_taken_for(booked, amount, facts, expected):
    assert ways(street(booked=booked), amount, **facts) == expected


def test_money_out_that_fits_a_credit_is_not_sure_if_it_could_be_a_return():
    matcher = street(booked=True, extra=[("a", bill("credit", -5))])
    assert ways(matcher, -5, iban="A") == ["member:a", "return:A"]
    assert ways(street(booked=True, extra=[("a", bill("more", 5))]), 5, **A) == ["member:a"]
    assert ways(street(booked=True, extra=[("c", bill("more", 7))]), 7, iban="C") == ["member:c!"]


def test_a_payment_goes_to_what_it_names_or_else_to_a_bill_of_its_amount():
    matcher = street(extra=[("b", bill("x", 1)), ("b", bill("y", 1)), ("a", bill("z", 5, "I-2025-06-0009"))])

    def booking(amount, member, day=DAY, **facts):
        return matcher.as_payment(BankEntry(day, amount, **facts), member)

    assert [booking(1, "b"), booking(1, "b", text=f"{R1} {R2}")] == [Booking("b", 1, ("x",)), Booking("b", 1, (R2,))]
    assert booking(5, "a", text=R1) == booking(5, "a", ISSUED) == Booking("a", 5, order=f"{R1}-X1")
    assert booking(5, "a", text="I-2025-06-0009") == booking(5, "a", ISSUED - ONE) == Booking("a", 5, ("z",))
    assert booking(5, "b", **A) == Booking("b", 5)
    assert [ways(matcher, amount, iban="B") for amount in (1, 2, 5)] == [["member:b!"], ["member:b"], ["member:b!"]]


def test_two_references_split_a_payment_of_just_their_sum():
    matcher = street(orders=[order("O", "c", R3, -7)], extra=[("a", bill("z", 0, "I-2025-06-0009"))])
    entry = BankEntry(DAY, 8, text=f"{R1} {R2} I-2025-06-0009")
    split = Candidate("references", "references", (Booking("a", 5, (R1, "z")), Booking("b", 3, (R2,))), sure=True)
    assert matcher.candidates(entry) == [split]
    for doubted in (replace(entry, iban="C"), replace(entry, is_return=True)):
        assert matcher.candidates(doubted)[0] == replace(split, sure=False)
    assert matcher.by_references(entry) == [replace(split, sure=False)]
    assert matcher.by_references(replace(entry, amount_micro=9)) == []
    assert Matcher({"a": MemberAccount([bill(R1, 1)])}, {}).by_references(BankEntry(DAY, 1, text=R1))


def test_returns_are_offered_by_their_fee_and_then_the_newest_first():
    newer = Order("N", "F-3", "a", 1, {"z": 1}, DUE, DAY)
    matcher = Matcher(
        {"a": MemberAccount([bill(R1, 5), bill("z", 1)], orders=[order(f"{R1}-X1", "a", R1, 5), newer])},
        {"a": Payer(iban="A")},
    )
    back = {"iban": "A", "is_return": True}
    assert ways(matcher, -6, **back) == ["return:N5", "return:A1", "payment:a"]
    assert ways(matcher, -5, **back) == ["return:A", "return:N4", "payment:a"]
    assert ways(matcher, -6, text=R1, **back) == ["return:A1", "payment:a"]
    assert ways(matcher, -1, end_to_end_id="N") == ["return:N!"]
    asked = [BankEntry(DAY, -1), BankEntry(DAY, 1), BankEntry(DAY, 1, is_return=True), BankEntry(ISSUED, -1)]
    assert list(map(matcher.may_be_return, asked)) == [True, False, True, False]
    assert not street().may_be_return(BankEntry(DAY, 1))


def test_the_treasurers_word_reads_no_fee_into_a_refund():
    matcher = street(booked=True)
    entries = [BankEntry(DAY, -6), BankEntry(DAY, -6, is_return=True), BankEntry(DAY, -5)]
    assert [(one.bookings[0].amount_micro, one.fee_micro) for one in (matcher.to_member(e, "a") for e in entries)] == [
        (-6, 0),
        (-5, 1),
        (-5, 0),
    ]
    typed = [(-5, R1, "a"), (-6, R1, "a"), (-5, "", "a"), (-5, R2, "a"), (7, R3, "c")]
    booked = [matcher.by_hand(BankEntry(DAY, amount, text=text), member) for amount, text, member in typed]
    assert [(one.amount_micro, one.returns) for one in booked] == [
        (-5, True),
        (-6, False),
        (-5, False),
        (-5, False),
        (7, False),
    ]
    assert not street(booked=True, extra=[("a", bill("credit", -5))]).by_hand(BankEntry(DAY, -5, text=R1), "a").returns


def test_a_payment_by_hand_is_offered_for_62_days_the_nearest_first():
    def by_hand(name, day, kind="payment", **keys):
        return "b", replace(paid(name, 3, kind, by_hand=True, payment=name, **keys), day=day)

    extra = [by_hand("far", DAY - 62 * ONE), by_hand("near", DAY + ONE, "return"), by_hand("too far", DAY + 63 * ONE)]
    extra += [by_hand("tied", DAY, entry="E"), by_hand("off", DAY, "write_off"), by_hand("back", DAY, cancels="x")]
    matcher = street(extra=[*extra, ("b", paid("bank's", 3, payment="x"))])
    assert ways(matcher, 3, text=R2) == ways(matcher, 3) == ["same:near", "same:far", "member:b"]
    assert ways(matcher, 3, iban="A") == ["member:a"]


def test_a_batch_leaves_out_what_came_back_and_ties_what_was_entered_by_hand():
    def bookings(amount, item):
        orders = [order("A", "a", R1, 5), order("B", "b", R2, 3)]
        accounts = {
            one.member: MemberAccount([bill(*next(iter(one.parts_micro.items())))], orders=[one]) for one in orders
        }
        accounts["a"].enter(item)
        (found,) = Matcher(accounts, {}).batches(BankEntry(DAY, amount, batch_id="F-1"))
        return found.sure, found.bookings

    second = Booking("b", 3, order="B")
    assert (
        bookings(3, paid("r", -5, "return", order_id="A"))
        == bookings(3, paid("p", 5, order_id="A"))
        == (True, (second,))
    )
    assert bookings(8, paid("r", -5, "return", order_id="A")) == (True, (Booking("a", 5, order="A"), second))
    assert bookings(8, paid("p", 5, order_id="A")) == (False, (Booking("a", 5, same_as="p"), second))
    assert bookings(8, paid("p", 5, order_id="A", entry="E")) == (False, (Booking("a", 5), second))


def sifted(new, old, format="csv", **state):
    """The place of each new entry that is kept, with a ? if it may be a repetition."""
    stored = [StoredEntry(f"old {at}", "camt.053", entry, **state) for at, entry in enumerate(old)]
    found = sift({str(at): entry for at, entry in enumerate(new)}, format, stored)
    return " ".join(one.id + "?" * one.seen_before + "+" * bool(one.itemises) for one in found)


def seen(days=0, amount=5, **facts):
    return BankEntry(DAY + days * ONE, amount, **facts)


PARTS = [seen(0, 1, batch_id="B"), seen(0, 4, batch_id="B")]


@pytest.mark.parametrize(
    ("new", "old", "keys", "expected"),
    [
        ([seen(6), seen(-7), seen(0, 6)], [seen()], {}, "0? 1 2"),
        ([seen(1), seen()], [seen()], {"format": "camt.053"}, "0 1?"),
        ([seen(iban="A")] * 2, [seen(iban="A")], {}, "1"),
        ([seen(iban="A")] * 2, [seen(iban="A")] * 2, {}, ""),
        ([seen(iban="A")], [seen(iban="A")], {"seen_before": True}, "0?"),
        ([seen(iban="A")], [seen(iban="A")], {"format": "camt.053"}, "0?"),
        ([seen(iban="A"), seen(1, iban="A")], [seen(iban="A")], {}, "0? 1?"),
        ([seen(bank_reference="B")], [seen(bank_reference="B")], {}, ""),
        (
            [seen(end_to_end_id="E1"), seen(end_to_end_id="E"), seen(end_to_end_id="E12")],
            [seen(end_to_end_id="E1")],
            {},
            "0? 1? 2?",
        ),
        ([seen(end_to_end_id="E2"), seen(iban="B")], [seen(end_to_end_id="E1", iban="A")], {}, "0 1"),
        (
            [seen(text=R2), seen(text=R1), seen(text=f"{R2[:4]} {R2[4:]}".lower()), seen()],
            [seen(text=R1)],
            {},
            "0 1? 2 3?",
        ),
        ([seen(text=R1)], [seen()], {}, "0?"),
        ([seen(text="a b")], [seen(text="a b")], {"format": "camt.053", "read_earlier": True}, ""),
        ([seen(text="a", iban="A")], [seen(text="a", iban="B")], {"format": "camt.053", "read_earlier": True}, "0?"),
        (
            [seen(text="a"), seen(1, text="a b")],
            [seen(text="a b")],
            {"format": "camt.053", "read_earlier": True},
            "0? 1",
        ),
        ([seen(text="a", bank_reference="B")], [seen(text="a")], {"format": "camt.053", "read_earlier": True}, "0?"),
        ([seen()], [seen()], {"format": "camt.053", "read_earlier": True}, "0?"),
        ([seen(text="a")], [seen(text="a")], {"read_earlier": True}, "0?"),
        (PARTS, [seen(6, batch_id="B")], {}, ""),
        (PARTS, [seen(7, batch_id="B")], {}, "0 1"),
        (PARTS, [seen(batch_id="B")], {"booked": False}, "0+ 1+"),
        (PARTS, [seen(batch_id="B")], {"booked": False, "seen_before": True}, ""),
        ([*PARTS, seen(0, -2, batch_id="B")], [seen(batch_id="B")], {}, "2"),
        ([seen(0, 1), seen(0, 4)], [seen()], {}, "0 1"),
        (PARTS, PARTS, {"booked": False}, "0? 1?"),
        ([seen(batch_id="B")], [seen(batch_id="B")], {"booked": False}, "0?"),
        ([seen(batch_id="B")], PARTS, {"booked": False}, ""),
        ([seen(), seen(iban="A")], PARTS, {}, "0? 1"),
        ([seen(9)], [seen(batch_id="B")], {}, "0"),
    ],
)
def test_what_an_earlier_upload_may_have_brought(new, old, keys, expected):
    assert sifted(new, old, **keys) == expected


def test_the_order_that_an_entry_names_counts_before_others_of_its_amount():
    orders = [order("first", "a", R1, 5), order("second", "a", R2, 5, "F-2")]
    matcher = Matcher({"a": MemberAccount([bill(R1, 5), bill(R2, 5)], orders=orders)}, {})
    assert matcher.as_payment(BankEntry(DAY, 5, end_to_end_id="second"), "a").order == "second"
    assert ways(matcher, -5, end_to_end_id="second") == ["return:second!"]
    assert [one.key for one in matcher.batches(BankEntry(DAY, 5, batch_id="F-2"))] == ["file:F-2", "file:F-1"]


def test_another_members_reference_neither_hides_a_return_nor_makes_a_payment_sure():
    matcher = street(booked=True)
    assert matcher.to_member(BankEntry(DAY, -5, text=R2), "a").bookings[0].returns
    twins = Matcher({"a": MemberAccount([bill(R1, 5)]), "b": MemberAccount()}, dict.fromkeys("ab", Payer(iban="A")))
    assert ways(twins, 5, iban="A") == ["member:a", "member:b"]
    assert ways(street(), 4, iban="B", **A) == ["member:a"]
    assert ways(matcher, 1, text=R1) == ["member:a"]
    by_hand = street(extra=[("b", paid("cash", 3, by_hand=True, payment="cash"))])
    assert by_hand.candidates(BankEntry(DAY, 3))[0].bookings == (Booking("b", 3, same_as="cash"),)


def test_which_entries_are_batches_and_which_tables_may_be_days_apart():
    payers = [replace(part, iban="A") for part in PARTS]
    for size, expected in ((1, "0 1"), (2, "")):
        assert sifted(payers, [seen(batch_id="B", iban="X", batch_size=size)]) == expected
    two = [seen(0, own, batch_id="C", bank_reference="D") for own in (2, 7)]
    sums = [seen(batch_id="B"), seen(0, 9, batch_id="C")]
    assert sifted([*PARTS, *two], sums, booked=False) == "0+ 1+ 2+ 3+"
    assert sifted(two, [seen(0, 9, batch_id="C", bank_reference="D")]) == ""
    (new,) = sift({"new": seen(1)}, "csv", [StoredEntry("old", "csv", seen())])
    assert (new.entry, new.seen_before) == (seen(1), True)
    reread = sift(
        {"a": seen(text="a"), "b": seen(1)}, "csv", [StoredEntry("old", "csv", seen(text="a"), read_earlier=True)]
    )
    assert [one.id for one in reread] == ["b"]


def test_a_return_of_two_orders_books_each_to_its_member():
    found = returning(BankEntry(DAY, -9), [order("A", "a", R1, 5), order("B", "b", R2, 3)])
    bookings = (Booking("a", -5, order="A", returns=True), Booking("b", -3, order="B", returns=True))
    assert found == Candidate("return:A,B", "returned", bookings, fee_micro=1)
