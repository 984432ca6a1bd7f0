"""A member's account and the treasurer's decisions, on a phone."""

from datetime import date

import pytest

from tests.gateway.helpers import at, of
from tests.pages.helpers import text_file
from tests.pages.test_treasury_in_a_browser import choose
from tests.treasury.helpers import KEYS, bill_june, mail_server, text_in
from tests.treasury.statements import IBANS, camt, entry, payments_in

pytestmark = pytest.mark.full


def upload(operator, *entries):
    operator.go("bank")
    choose(operator, "Upload a bank statement", text_file("statement.xml", camt(*entries).decode()))


def test_a_debit_bounces_with_a_fee_and_the_member_is_reminded_pays_and_ends_at_zero(site):
    street, visit = site(keys=KEYS, challenge_hours=0)
    bill_june(street)
    street.operator(f"PATCH {of('bakery')}", {"language": "en"})
    file = street.operator("POST /v1/bank/files", {"kind": "direct-debits"})["id"]
    (debit,) = payments_in(street.operator.request("GET", f"/v1/bank/files/{file}").content)
    street.clock.set(at(date(2025, 7, 22), 9))
    operator, member = visit("operator"), visit("member", "bakery")
    upload(operator, entry(**debit, day="2025-07-15"), entry(**debit | {"amount": "-8.76"}, returned=True))
    assert "the payment of 15 Jul 2025 came back, with a fee of 3.00 EUR" in operator.text
    operator.submit("Return: Bäckerei Müller, 15 Jul 2025", {"Bank's fee": "invoiced"}, "Book")
    assert f"Baeckerei Mueller\n{debit['text']}" in operator.text

    member.follow("Bills")
    assert all(text in member.text for text in ("Still to pay: 8.76 EUR", "The direct debit came back", "Overdue"))
    assert member.download("PDF F-2025-07-0001").read_bytes().startswith(b"%PDF")

    with mail_server() as (mailbox, server):
        street.operator("PUT /v1/mail/server", server)
        operator.follow("Treasury")
        operator.press("Send 2 reminders")
        for _ in range(600):
            if mailbox.to("bakery@example.org"):
                break
            operator.page.wait_for_timeout(100)
    (reminder,) = mailbox.to("bakery@example.org")
    assert "You can pay the 8.76 EUR in one transfer" in text_in(reminder)
    attached = [part.get_filename() for part in reminder.iter_attachments()]
    assert attached == ["I-2025-06-0001_bakery.pdf", "F-2025-07-0001_bakery.pdf"]

    upload(operator, entry("8.76", iban=IBANS[0], text=debit["end_to_end"].removesuffix("-X1"), day="2025-07-22"))
    member.page.reload()
    member.rest()
    operator.go("members/bakery")
    assert "Balance: 0.00 EUR" in member.text and "Balance: 0.00 EUR" in operator.text
    street.operator("POST /v1/cycle")
    assert street.operator("GET /v1/ledger")["balances_micro"]["bakery"] == 0

    # The treasurer's other tools, each with the slip that it invites.
    operator.go("members/house-01")
    operator.submit("Enter an opening balance", {"Amount": "10"})
    operator.submit("Record a payment", {"Amount": "2.88", "Bank reference": "I-2025-06-0002"}, "Record")
    upload(operator, entry("2.88", day="2025-07-20"), entry("12.00", day="2025-07-21", text="for both"))
    operator.press("Same payment: Haus Łąka, 22 Jul 2025")
    operator.press("Split…")
    for at_row, (name, amount) in enumerate((("house-01", "9.50"), ("bakery", "2"))):
        operator.top.get_by_label("Member").nth(at_row).select_option(name)
        operator.top.get_by_label("Amount").nth(at_row).fill(amount)
    operator.press("Book")
    assert "must sum to the entry's amount" in operator.text
    operator.fill({"Amount": "2.50"})
    operator.press("Book")
    operator.go("members/house-01")
    operator.submit("Change: Opening balance", {"What is to be done?": "write_off"})
    assert "Balance: 0.00 EUR" in operator.text
