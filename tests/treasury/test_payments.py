"""Identifiers, SEPA files, open items and matching."""

from datetime import date, datetime
from importlib.resources import files

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from pydantic import ValidationError

from peerwatt.billing.numbering import payment_reference
from peerwatt.community.contact_keys import ContactKeys, IssuerKeys, Mandate
from peerwatt.errors import InputError
from peerwatt_platform.bank.entries import BankEntry
from peerwatt_platform.bank.matching import Matcher, Order, Payer
from peerwatt_platform.bank.open_items import Paid, open_items, payment_state
from peerwatt_platform.bank.references import references_in
from peerwatt_platform.bank.sepa import SCHEMAS, Account, SepaPayment, sepa_file
from tests.treasury.statements import IBANS, OWN_IBAN, payments_in

DAY = date(2025, 7, 21)


def test_identifiers_are_brought_to_one_spelling():
    keys = IssuerKeys(iban="at61 1904 3002 3457 3201", creditor_id="de98 zzz 09999999999", vat_id="ATU 1234 5675")
    assert (keys.iban, keys.creditor_id, keys.vat_id) == (OWN_IBAN, "DE98ZZZ09999999999", "ATU12345675")
    assert ContactKeys(email=" a@Müller.example ").email == "a@xn--mller-kva.example"


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (IssuerKeys, {"iban": "AT611904300234573210"}, "check digits"),
        (IssuerKeys, {"iban": "1904300234573201"}, "no IBAN"),
        (IssuerKeys, {"creditor_id": "DE97ZZZ09999999999"}, "check digits"),
        (IssuerKeys, {"vat_id": "12345678"}, "starts with its country"),
        (ContactKeys, {"email": "a@b.example\nBcc: c@d.example"}, "one e-mail address"),
        (ContactKeys, {"email": "a@b.example, c@d.example"}, "one e-mail address"),
        (ContactKeys, {"mandate": {"id": "Müller", "signed": DAY}}, "no mandate id"),
    ],
)
def test_wrong_identifiers_are_refused(table, keys, message):
    with pytest.raises(ValidationError, match=message):
        table(**keys)


def test_references_are_found_however_they_are_typed():
    known = {"RF18539007547034"}
    assert references_in("Strom rf18 5390 075 47034 2025 danke", known) == ["RF18539007547034"]
    assert references_in("RF18 5390 0754 7043", known) == []


@pytest.mark.parametrize(("kind", "sign"), [("direct-debits", 1), ("transfers", -1)])
def test_sepa_files_are_valid_and_repeatable(kind, sign):
    mandate = Mandate(id="M-1", signed=date(2025, 1, 15))
    payments = [
        SepaPayment("A", Account("Müller & <Söhne>", IBANS[0]), sign * 12_340_000, "x" * 200, mandate),
        SepaPayment("B", Account("Żółć Νίκος", IBANS[2]), sign * 50_000, "]]>", mandate),
    ]
    own, keys = Account("Verein", OWN_IBAN, "DE98ZZZ09999999999"), {"message_id": "F-1", "day": DAY}
    keys["created"] = datetime(2025, 7, 1)
    content = sepa_file(kind, own, payments, **keys)
    root = etree.fromstring(content)
    etree.XMLSchema(file=str(files("sepaxml") / "schemas" / f"{SCHEMAS[kind]}.xsd")).assertValid(root)
    assert [total.text for total in root.iter("{*}CtrlSum")] == ["12.39", "12.39"]
    assert [p["name"] for p in payments_in(content)] == ["Mueller + Soehne", "Zolc Nikos"]
    assert all(len(bank) for bank in root.iter("{*}FinInstnId"))
    assert content == sepa_file(kind, own, payments, **keys)
    for wrong_micro in (-sign * 10_000, sign * 15_000):
        with pytest.raises(InputError, match="whole cents"):
            sepa_file(kind, own, [SepaPayment("A", own, wrong_micro, "", mandate)], **keys)


@pytest.mark.parametrize(
    ("bills", "payments", "left", "unassigned"),
    [
        ([100, 50], [Paid(120)], [0, 30], 0),
        ([100, 50], [Paid(50, {"1": 50})], [100, 0], 0),
        ([100, -20], [], [80, 0], 0),
        ([100, -20], [Paid(80, {"0": 80})], [0, 0], 0),
        ([100, -20], [Paid(100, {"0": 100})], [0, -20], 0),
        ([100], [Paid(100, {"0": 100}), Paid(100, {"0": 100})], [0], -100),
        # A debit comes back with a fee of 3.
        ([100, 50], [Paid(100, {"0": 100}), Paid(50, {"1": 50}), Paid(-103, {"0": -100})], [100, 0], 3),
    ],
)
def test_open_items(bills, payments, left, unassigned):
    items = open_items({str(at): amount for at, amount in enumerate(bills)}, payments)
    assert (list(items.open_micro.values()), items.unassigned_micro) == (left, unassigned)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(-50, 50), max_size=5), st.lists(st.integers(-50, 50), max_size=3))
def test_ordering_what_is_open_leaves_nothing_to_order(amounts, paid):
    bills, payments = {str(at): amount for at, amount in enumerate(amounts)}, [Paid(amount) for amount in paid]
    items = open_items(bills, payments)
    assert sum(items.open_micro.values()) + items.unassigned_micro == sum(amounts) - sum(paid)
    order = Paid(sum(items.open_micro.values()), items.open_micro)
    assert not any(open_items(bills, [*payments, order]).open_micro.values())


def test_a_bill_is_overdue_from_the_day_after():
    states = [payment_state(left, DAY, date(2025, 7, day)) for left, day in ((5, 21), (5, 22), (0, 22))]
    assert states == ["open", "overdue", "paid"]


R1, R2, R3, R4 = (payment_reference(f"I-2025-06-{number:04}") for number in range(1, 5))
PAYERS = [
    Payer("a", "Bäckerei Müller", IBANS[0], {R1: 100, R2: 50}),
    Payer("b", "Haus Zwei", IBANS[1], {R3: 0}),
    Payer("c", "Dach Drei", "", {R4: 0}),
]
ORDERS = [Order("B", "F-1", "b", 70, {R3: 70}), Order("C", "F-1", "c", 20, {R4: 20})]


@pytest.mark.parametrize(
    ("amount", "keys", "expected"),
    [
        (50, {"text": R2}, [("member:a", "reference", True)]),
        (150, {"text": f"{R1} {R2}"}, [("member:a", "reference", True)]),
        (100, {"iban": IBANS[0]}, [("member:a", "iban", True)]),
        (70, {"end_to_end_id": "B"}, [("member:b", "order", True)]),
        (-70, {"end_to_end_id": "B"}, [("member:b", "returned", True)]),
        (90, {"batch_id": "F-1"}, [("file:F-1", "batch", True)]),
        (90, {}, [("file:F-1", "batch_total", False)]),
        (-73, {"end_to_end_id": "B"}, [("member:b", "returned", False)]),
        (49, {"text": R2}, [("member:a", "reference", False)]),
        (50, {"text": R2, "iban": IBANS[1]}, [("member:a", "reference", False), ("member:b", "iban", False)]),
        (100, {"name": "BAECKEREI MUELLER"}, [("member:a", "name", False)]),
        (100, {"name": "Someone"}, [("member:a", "amount", False)]),
        (-9, {"text": "account fee"}, []),
    ],
)
def test_matching(amount, keys, expected):
    found = Matcher(PAYERS, ORDERS).candidates(BankEntry(DAY, amount, **keys))
    assert [(one.key, one.reason, one.sure) for one in found] == expected
    assert all(sum(booking.amount_micro for booking in one.bookings) == amount for one in found)
