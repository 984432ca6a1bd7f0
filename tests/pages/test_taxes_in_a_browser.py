"""A treasurer releases a held statement, changes VAT, and corrects a fee and a rate. A member sees how to pay."""

import pytest

from tests.gateway.helpers import MONDAY, STREET, at
from tests.treasury.helpers import KEYS, TUESDAY, meter
from tests.treasury.test_documents import ISSUER

pytestmark = pytest.mark.full


def test_a_held_statement_is_released_and_a_fee_and_vat_are_corrected(site):
    keys = KEYS | {"billing": ISSUER | {"country": "DE", "vat_percent": 20}, "fees": [{"name": "Dues", "amount": 5}]}
    street, visit = site(STREET, keys=keys, challenge_hours=0)
    street.operator("PATCH /v1/settings", {"first_day": str(MONDAY)})
    operator = visit("operator")
    operator.follow("Members")
    operator.submit("Add a member", {"Id": "shop", "First day": "2025-08-01"}, "Add member")
    operator.go("members/roof")
    operator.submit("Change details", {"VAT on its sales": "own", "Its rate": 10, "Address": "Feld 1"})
    street.clock.set(at(TUESDAY, 1))
    meter(street, MONDAY)
    street.go(TUESDAY, 1)

    operator = visit("operator")
    assert "1 statement for June 2025 is held" in operator.text and "The tax number of roof" in operator.text
    operator.go("month/2025-06")
    operator.go("members/roof")
    operator.press("Change details")
    operator.unfold("Tax details of a business or farm")
    operator.fill({"Tax number": "21/815/08150"})
    operator.press("Save")
    operator.go("month/2025-06")
    operator.submit("Issue statements…", {}, "Issue statements")
    assert [one["member"] for one in street.statements()] == ["bakery", "house-01", "roof"]

    operator.follow("Settings")
    operator.submit("Change statements", {"VAT": 19})
    assert "up to 30 Jun 2025: 20 %" in operator.text
    operator.press("Change statements")
    operator.press("Cancel")

    # The bakery's 4.80 and 5.00 bore 20 %. It gets 3.00 + 20 % back, and then 6.80 × 10 %.
    for button, given, told, hour in (
        ("Correct a fee", {"Amount": 2}, "Gets 3.60", 3),
        ("Correct VAT", {"Standard rate": 10}, "Gets 0.68", 4),
    ):
        operator.follow("Billing")
        operator.submit(button, given | {"Reason": "Wrong"}, "Show what changes")
        assert told in operator.text
        operator.press("Correct it")
        street.go(TUESDAY, hour)
    street.assert_books_agree()

    member = visit("member", "bakery")
    member.go("bills/1")
    assert "Please transfer 7.48 EUR by 15 July 2025" in member.text and "AT61 1904" in member.text
    assert member.download("PDF I-2025-06-0001").read_bytes().startswith(b"%PDF")
