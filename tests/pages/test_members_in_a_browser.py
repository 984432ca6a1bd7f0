import csv
import json
import shlex
import subprocess
import sys

import pytest
from eth_account import Account
from eth_account.messages import encode_defunct
from sqlalchemy import update

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.client import Client, GatewayError
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.ledger import check_receipt, overcharge
from tests.gateway.helpers import BATTERY, DAY, MONDAY, STREET, of
from tests.pages.helpers import ENGLISH

pytestmark = pytest.mark.full
SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"


def plan(street):
    street.forecast(MONDAY)
    street.go(MONDAY - DAY, 18)


def settle(street):
    street.go(MONDAY + DAY)
    street.meter(MONDAY)
    street.go(MONDAY + DAY, 1)


def bill(street):
    street.go(MONDAY + 2 * DAY, 2)
    street.go(MONDAY + 3 * DAY, 3)


def test_a_member_goes_from_an_invitation_to_a_verified_bill_by_keyboard(site):
    street, visit = site()
    street.operator("PATCH /v1/settings", {"vat_percent": 20})
    operator, member = visit("operator"), visit()
    operator.go("members/house-01")
    operator.press("Sign-in link for house-01")
    link = operator.field("Sign-in link").input_value()

    member.go(link)
    member.tab_to("Sign in on this device")
    assert "invite" not in member.page.url
    assert "The plan for tomorrow is made today at 18:00" in member.text
    member.tour()

    plan(street)
    member.go("home")
    member.tab_to("Plan")
    bought_kwh = sum(street.operator(f"GET {of('house-01')}/schedules/{MONDAY}")["buy_kw"])
    assert "Your plan for tomorrow" in member.text
    assert f"From neighbours\n{bought_kwh:.1f} kWh" in member.text and bought_kwh > 1

    settle(street)
    bill(street)
    (statement,) = [one for one in street.statements() if one["member"] == "house-01"]
    member.go("home")
    assert f"Saved in all\n{statement['comparison']['saving_micro'] / 1e6:.2f} EUR" in member.text
    member.tab_to("Bills")
    member.tab_to(f"Statement {statement['number']}")
    owed = f"{-street.ledger.balance('house-01') / 1e6:.2f} EUR"
    assert f"You pay\n{owed}" in member.text
    member.tab_to("Check this bill")
    verdict = member.page.locator("main [role=status]").inner_text().replace("\N{NO-BREAK SPACE}", " ")
    assert "This bill agrees with the ledger" in verdict and owed in verdict
    receipt = json.loads((file := member.download("Download receipt")).read_text(encoding="utf-8"))
    assert check_receipt(receipt, street.ledger).amount_micro == statement["total_micro"]

    member.unfold("Check it without trusting this site")
    command = shlex.split(member.page.locator("details code").inner_text())
    filled = {
        "RECEIPT.json": str(file),
        command[-1]: command[-1].replace("TOKEN", street.gateway.token("member", "house-01")),
    }
    subprocess.run(
        [sys.executable, "-m", "peerwatt_platform", *(filled.get(word, word) for word in command[1:])], check=True
    )

    member.page.emulate_media(media="print")
    assert member.text.startswith(statement["community"]) and "Download" not in member.text

    latecomer = visit()
    latecomer.accept(link)
    assert "This link has been used" in latecomer.text


def test_the_button_challenges_a_wrong_bill_and_then_finds_the_new_one_right(site, monkeypatch):
    street, visit = site()
    plan(street)
    honest = records.period_of
    with monkeypatch.context() as cheating:
        cheating.setattr(records, "period_of", lambda *given: overcharge(honest(*given), "house-01", 2_000_000))
        settle(street)
        wrong = street.ledger.periods()[0].batch.number
        member = visit("member", "house-01")
        member.press("Check my latest days")
    assert "The bill for Mon 30 Jun was wrong, and your challenge succeeded" in member.text
    assert street.ledger.batch(wrong).state == "voided"

    street.go(MONDAY + DAY, 2)
    member.follow("Days")
    member.follow("Mon 30 Jun")
    member.unfold("Every line of the day")
    member.press("Check this bill")
    assert "This bill agrees with the ledger" in member.text


def test_names_stay_text_in_pages_and_spreadsheets(site):
    street, visit = site([{"id": SCRIPT, "load": 1}, {"id": FORMULA, "load": 1}, STREET[2]])
    markup = '<img src=x onerror="alert(2)">'
    street.operator("PATCH /v1/settings", {"issuer": markup, "payment_note": markup})
    street.operator(f"PATCH {of(SCRIPT)}", {"name": SCRIPT, "address": markup})
    operator = visit("operator")
    operator.follow("Members")
    operator.submit("Invite everyone new", {}, "Make links")
    assert f"\n'{FORMULA}\thttp" in operator.field("Member and link").input_value()
    operator.press("Done")
    for step in (plan, settle, bill):
        step(street)

    operator.tour()
    for name in (SCRIPT, FORMULA):
        operator.follow("Members")
        operator.follow(name)
        assert operator.page.locator("h1").inner_text() == name
    operator.go("billing/2025-06")
    with operator.download("Download as CSV").open(encoding="utf-8-sig", newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert {SCRIPT, f"'{FORMULA}"} <= cells and FORMULA not in cells

    member = visit("member", SCRIPT)
    member.tour()
    member.go("bills/1")
    assert SCRIPT in member.text and markup in member.text
    member.press("Check this bill")
    assert "This bill agrees with the ledger" in member.text
    member.page.set_content(member.download("Download as Web page").read_text(encoding="utf-8"))
    assert SCRIPT in member.text and not member.page.locator("script, img").count()


def test_a_member_changes_its_equipment_and_is_told_of_mistakes(site):
    street, visit = site([*STREET[1:], {"id": "shop", "load": 1, "battery": BATTERY | {"wear_cost": 0.02}}])
    member = visit("member", "shop")
    member.follow("Equipment")
    member.press("Change equipment")
    for typed, message in [("ten", "is not a number"), ("1,000", "write 1000 or 1.000"), ("", "fill this in")]:
        member.fill({"Capacity": typed})
        member.press("Save")
        assert message in member.top.get_by_role("alert").inner_text()
        assert member.field("Capacity").evaluate("(node) => node === document.activeElement")
    member.fill({"Capacity": "7,5", "Never below": 15, "Electric vehicles": True})
    member.fill({"Battery of each": 60, "Charger of each": 11})
    member.press("Save")
    assets = street.operator(f"GET {of('shop')}")["terms"]["assets"]
    assert [assets["battery"][key] for key in ("capacity_kwh", "min_soc", "wear_cost")] == [7.5, 0.15, 0.02]
    assert (assets["ev_fleet"]["charger_kw"], assets["ev_fleet"]["departure_soc"]) == (11, 0.8)
    assert "1 electric vehicle" in member.text and "Saved. It counts from 30 Jun 2025" in member.text


def test_a_member_makes_and_revokes_tokens_attaches_a_key_and_signs_out(site):
    street, visit = site()
    member = visit("member", "bakery")
    member.follow("Access")
    member.submit("Make a device token", {"Name of the device": "Oven"}, "Make token")
    with Client(member.url, member.field("Token").input_value()) as device:
        assert device.member == "bakery"
        member.press("Done")
        member.submit("Revoke Oven of bakery", {}, "Revoke")
        with pytest.raises(GatewayError, match="valid token"):
            device.today()

    key = Account.create()
    signed = key.sign_message(encode_defunct(text=street.operator(f"GET {of('bakery')}")["key_message"]))
    member.unfold("For experts")
    member.submit("Attach a key", {"The key's address": key.address, "Signature": signed.signature.hex()}, "Attach")
    assert street.ledger.key_of("bakery") == key.address

    member.submit("Sign in on another device", {"Name of the device": "Phone"}, "Make a link")
    phone = visit()
    phone.go("")
    phone.fill({"Sign-in link or token": member.field("Sign-in link").input_value()})
    phone.press("Sign in")
    member.press("Done")
    member.submit("Revoke Phone of bakery", {"Revoke all other access": True}, "Revoke")
    phone.follow("Bills")
    assert "That sign-in has been ended" in phone.text and "bakery" not in phone.text

    member.accept(street.gateway.invite("operator", base_url=member.url).link)
    member.press("Account: Operator")
    member.press("Switch to bakery")
    member.press("Account: bakery")
    member.submit("Sign out", {}, "Sign out")
    assert not [one for one in street.operator("GET /v1/tokens") if one["member"] == "bakery"]


def test_an_objection_holds_a_month_until_the_operator_approves(site):
    street, visit = site()
    street.operator("PATCH /v1/settings", {"vat_percent": 20})
    plan(street)
    settle(street)
    street.go(MONDAY + 2 * DAY, 2)
    member = visit("member", "bakery")
    member.follow("Bills")
    member.submit("Object to this month", {"What is wrong?": "The VAT <b>looks</b> high"}, "Object")
    assert "June 2025: waiting for a ruling" in member.text
    street.go(MONDAY + 3 * DAY, 3)
    assert street.statements() == []
    operator = visit("operator")
    assert "An objection holds up June 2025" in operator.text
    operator.follow("Open billing")
    assert "Reason: The VAT <b>looks</b> high" in operator.text
    operator.submit("Approve June 2025", {"Your answer, which they will see": "It is 20 %"}, "Approve")
    street.go(MONDAY + 4 * DAY, 4)
    assert len(street.statements()) == 3
    member.page.reload()
    member.rest()
    assert "It is 20 %" in member.text


def test_a_check_says_every_note_and_every_fault_in_the_members_language(site):
    street, visit = site()
    plan(street)
    settle(street)
    bill(street)
    (statement,) = [one for one in street.statements() if one["member"] == "house-01"]
    credit = street.ledger.propose_transfer("aside", Transfer("guarantee", {"house-01": 1_500_000, "roof": -1_500_000}))
    member = visit("member", "house-01")
    member.go(f"{member.url}/?language=de#/bills/{statement['number']}")
    member.press("Diese Rechnung prüfen")
    member.unfold("Was diese Prüfung nicht beweist")
    verdict = member.page.locator("main [role=status]").inner_text().replace("\N{NO-BREAK SPACE}", " ")
    assert f"Eine Gutschrift von 1,50 EUR (Garantie, Buchung {credit.number}) steht aus" in verdict
    assert "Dass die Messwerte die Ihres Zählers sind" in verdict and not ENGLISH.search(verdict)

    with street.gateway.write() as (connection, _):
        dearer = json.dumps(statement | {"total_micro": -92_100_000})
        connection.execute(update(schema.statements).filter_by(number=statement["number"]).values(document=dearer))
    member.press("Diese Rechnung prüfen")
    verdict = member.page.locator("main [role=status]").inner_text().replace("\N{NO-BREAK SPACE}", " ")
    assert "stimmt nicht mit dem Register" in verdict and "92,10 EUR angezeigt" in verdict
    assert "Eine Gutschrift" in verdict and not ENGLISH.search(verdict)

    street.ledger.object_to(credit.number, "roof")
    street.operator("POST /v1/cycle")
    operator = visit("operator")
    assert f"An objection holds up batch {credit.number}" in operator.text
    operator.go("billing")
    operator.submit("Withdraw it", {}, "Withdraw it")
    assert street.ledger.batch(credit.number).fault == "withdrawn"
