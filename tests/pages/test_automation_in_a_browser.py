"""The operator turns the automation on, with slips, and answers the files that wait. On a phone."""

import pytest

from tests.gateway.helpers import DAY, at, of
from tests.gateway.meter_files import meter_file
from tests.intake.conftest import dovecot, dovecot_server, service  # noqa: F401
from tests.intake.helpers import JULY, NETWORK, after, drop, mail_with, report, states
from tests.treasury.helpers import KEYS, bill_june, mail_server, standing

pytestmark = pytest.mark.full


def test_it_is_set_up_and_what_waits_is_answered_under_to_do(site, dovecot):  # noqa: F811
    street, visit = site(keys=KEYS, challenge_hours=0)
    bill_june(street)
    street.clock.set(at(JULY + 2 * DAY, 9))
    operator, mailbox = visit("operator"), dovecot.mailbox
    operator.go("settings")
    operator.follow("Automation")
    assert "no one is told" in operator.text
    operator.press("Turn on: Watched folder")
    operator.press("Turn on: Mailbox")
    login = {"Server": "127.0.0.1", "Port": mailbox["port"], "Encryption": "none", "User name": "kasse"}
    operator.fill(login | {"Password": "mistyped", "Folder in the mailbox": mailbox["folder"]})
    operator.press("Save")
    assert "name at least one sender" in operator.text.lower()
    operator.fill({"Senders of meter reports": NETWORK})
    operator.press("Save")
    operator.press("Turn on: Day-ahead prices")
    operator.fill({"Bidding zone": "AT", "Formulas hold from": JULY, "Factor": "1.03", "Surcharge": "1,5"})
    operator.press("Save")
    assert "1.5 cents are 0.015" in operator.text
    operator.fill({"Surcharge": "0.015"})
    operator.press("Save")
    assert "1.03 × spot + 0.015" in operator.text

    reference = street.operator(f"GET {of('house-01')}/documents")[0]["reference"]
    drop(street, "bank.csv", f"Data;Kwota;Prowizja;Tytul\n2025-07-01;2,88;0,10;{reference}".encode())
    drop(street, "<b>notes.txt", b"Dear neighbours")
    dovecot.deliver(mail_with(NETWORK, {"july.csv": report(JULY, 1, 3000)}))
    after(street, 0), after(street, 130)
    operator.go("overview")
    assert "Mailbox: it keeps failing" in operator.text and "<b>notes.txt was not taken" in operator.text
    operator.press("Read as a bank statement…", row="bank.csv")
    operator.fill({"Kwota": "amount"})
    operator.rest()
    operator.press("Upload")
    assert ("house-01", "paid", 0) in standing(street) and "bank.csv" not in operator.text
    operator.press("Dismiss", row="notes.txt")
    assert operator.download("Save a copy").read_bytes() == b"Dear neighbours"
    operator.press("Dismiss")

    def with_a_run(button):
        with operator.page.expect_response("**/routines/mailbox/decision"):
            operator.page.get_by_role("button", name=button).first.click()
        after(street, 0)
        operator.rest()

    with_a_run("Try again")
    assert "does not accept the user name and password" in operator.text
    operator.follow("Open settings")
    operator.submit("Change: Mailbox", {"Password": mailbox["password"]})
    with_a_run("Try now: Mailbox")
    assert "july.csv was not taken" in operator.text
    with mail_server() as (_, server):
        street.operator("PUT /v1/mail/server", server)
        operator.submit("Change: Mailing", {"Mail new documents to the members": True})
        drop(street, "bank2.csv", b"Data;Kwota;Prowizja;Tytul\n2025-07-02;-4,90;0,00;Fee\n")
        after(street, 0), after(street, 1)
    operator.go("overview")
    operator.press("Read as a meter report…")
    operator.page.locator("[data-key=confirmed]").check()
    operator.rest()
    operator.press("Upload")
    operator.press("Close")
    assert street.operator(f"GET {of('bakery')}/readings/{JULY}")["import_wh"][0] == 3_000_000
    assert [state for _, state in states(street.operator("GET /v1/intake"))] == ["taken", "dismissed", "taken", "taken"]

    drop(street, "whose.csv", meter_file(JULY + DAY, import_=1.5))
    after(street, 0), after(street, 1)
    operator.go("automation")
    operator.press("Read as a meter report…")
    operator.page.locator("[data-key=target]").select_option("house-01")
    operator.rest()
    operator.press("Upload")
    operator.press("Close")
    assert street.operator(f"GET {of('house-01')}/readings/{JULY + DAY}")["import_wh"] == [1500] * 24

    drop(street, "new.csv", b"time,meter,import (kWh)\n2025-07-01 00:00,AT-NEW,1\n2025-07-01 01:00,AT-NEW,1\n")
    after(street, 0), after(street, 1)
    operator.go("overview")
    operator.press("Try again")
    assert "new.csv was not taken" in operator.text
    street.operator(f"PATCH {of('house-01')}", {"metering_points": ["AT-NEW"]})
    operator.press("Try again")
    assert states(street.operator("GET /v1/intake"))[-1] == ("new.csv", "taken") and "new.csv" not in operator.text

    operator.go("automation")
    with operator.page.expect_navigation():
        operator.page.get_by_role("button", name="Deutsch").click()
    operator.rest()
    assert "1,03 × Spot + 0,015" in operator.text and mailbox["password"] not in operator.page.content()
