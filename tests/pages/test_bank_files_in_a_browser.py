"""SEPA files, a table of unknown layout and a mistyped address, on a phone."""

import pytest

from tests.gateway.helpers import of
from tests.pages.helpers import text_file
from tests.pages.test_treasury_in_a_browser import choose
from tests.treasury.helpers import KEYS, bill_june, mail_server

pytestmark = pytest.mark.full


def test_a_day_is_chosen_a_table_is_explained_once_and_mail_goes_to_a_mended_address(site):
    street, visit = site(keys=KEYS, challenge_hours=0)
    bill_june(street)
    operator = visit("operator")
    operator.go("members/roof")
    operator.press("Change details")
    operator.unfold("More on the account and mandate")
    operator.fill({"IBAN": "CH93 0076 2011 6238 5295 7", "Account holder": "Konto Birke"})
    operator.press("Save")
    assert "Konto Birke" in operator.text
    operator.go("bank")
    assert "needs the member's street and town: Solar Roof." in operator.text
    operator.press("Another day…")
    operator.fill({"Carry out on": "2025-07-10"})
    operator.press("Download the direct debits")
    assert "choose a day from 15 Jul 2025" in operator.text
    operator.fill({"Carry out on": "2025-07-19"})
    assert b"<ReqdColltnDt>2025-07-21<" in operator.download("Download the direct debits").read_bytes()

    reference = street.operator(f"GET {of('house-01')}/documents")[0]["reference"]
    headings = "Data;Kwota;Prowizja;Tytul\n"
    choose(operator, "Upload a bank statement", text_file("july.csv", f"{headings}2025-07-01;2,88;0,10;{reference}"))
    assert "which column holds the amount" in operator.text
    operator.fill({"Kwota": "amount"})
    operator.rest()
    assert "The file holds 1 entry: 2.88 EUR in" in operator.text
    operator.press("Upload")
    assert street.operator(f"GET {of('house-01')}/documents")[0]["state"] == "paid"
    later = text_file("later.csv", f"{headings}2025-07-02;-4,90;0,00;Fee")
    choose(operator, "Upload a bank statement", later)
    assert len(street.operator("GET /v1/bank/entries")) == 2
    choose(operator, "Look at a statement first", later)
    assert "answers that were given for an earlier file" in operator.text
    operator.press("Cancel")

    with mail_server() as (mailbox, server):
        street.operator("PUT /v1/mail/server", server)
        street.operator("POST /v1/mail/documents", {"members": ["bakery"]})
        street.http.app.state.mailer.deliver()
        street.operator(f"PATCH {of('bakery')}", {"email": "right@example.org"})
        operator.go("mail")
        operator.press("Send to right@example.org")
        assert len(mailbox.to("right@example.org")) == 1
