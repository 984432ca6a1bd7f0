"""The check button looks at the member's whole account, and a statement's receipt holds its fees and VAT."""

import pytest

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.ledger import check_receipt, figures
from peerwatt_platform.ledger.receipt import as_receipt
from tests.gateway.helpers import MONDAY, of
from tests.gateway.test_bills import bill, open_sharing


@pytest.mark.full
def test_the_button_finds_a_transfer_or_a_payment_that_no_bill_explains(tmp_path):
    with open_sharing(tmp_path, fees=[{"name": "Membership", "amount": 2}]) as street:
        street.operator("PATCH /v1/settings", {"first_day": str(MONDAY), "vat_percent": 20})
        statement, bakery, ledger = bill(street, [MONDAY])["bakery"], street.member("bakery"), street.ledger
        route = f"{of('bakery')}/statements/{statement['number']}"
        receipt = bakery(f"GET {route}/receipt")
        assert check_receipt(receipt).problems == []
        assert "  fee 'Membership': 2 EUR" in figures.totals(as_receipt(receipt))

        street.operator("POST /v1/payments", {"reference": "June", "member": "bakery", "amount_micro": 1_000_000})
        checks = f"POST {route}/check", f"POST {of('bakery')}/days/{MONDAY}/check"
        for found in map(bakery, checks):
            assert (found["problems"], found["pending_micro"]) == ([], 0)
            assert found["balance_micro"] == statement["total_micro"] + 1_000_000

        ledger.propose_transfer("aside", Transfer("guarantee", {"bakery": -500_000_000, "roof": 500_000_000}))
        ledger.record_payment("never paid out", "bakery", -7)
        for found in map(bakery, checks):
            transfer, payment = found["problems"]
            assert "a debit of 500.00 EUR (guarantee" in transfer and "on the ledger to 0.999993 EUR" in payment
