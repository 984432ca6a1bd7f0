import re

import pytest

from tests.gateway.helpers import BATTERY, DAY, MONDAY, SHARING, STREET, at, of
from tests.pages.helpers import meter_file, text_file

pytestmark = pytest.mark.full


def step(operator, label, name=None):
    operator.press(name or f"{label}…")
    assert "Nothing has changed yet" in operator.text
    operator.press(label)
    assert not operator.page.locator("dialog").count(), operator.text


def test_the_operator_takes_a_month_from_prices_to_payment_by_hand(site):
    street, visit = site()
    operator = visit("operator")
    operator.tour()
    operator.submit("Change the daily routine", {"Plan, settle and bill automatically": False})
    operator.submit("Change statements", {"Sender": "The co-operative", "VAT": 20})
    operator.follow("Tariffs")
    spot = {"Name": "spot", "From": MONDAY, "Kind of price": "series", "Name of the price series": "day-ahead"}
    operator.submit("Add a tariff", spot | {"Network fee": "0,2", "Price for feeding in": 0.05})
    operator.follow("Members")
    new = {"Id": "house-02", "First day": MONDAY, "Grid tariff": "spot", "Metering points": "AT002"}
    operator.submit("Add a member", new, "Add member")
    assert operator.page.locator("h1").inner_text() == "house-02"

    operator.follow("Overview")
    assert "Prices are missing for tomorrow" in operator.text
    operator.go(f"days/{MONDAY}")
    operator.press("Plan the day…")
    assert "waits for the prices" in operator.text
    operator.press("Close")
    operator.submit("Type in prices for day-ahead", {"Prices": "\n".join(["0,10"] * 12 + ["0.15"] * 12)})
    assert street.operator(f"GET /v1/prices/day-ahead/{MONDAY}")["values"] == [0.1] * 12 + [0.15] * 12
    street.forecast(MONDAY)
    operator.submit("Plan the day…", {}, "Cancel")
    assert street.operator(f"GET /v1/days/{MONDAY}")["state"] == "open"
    step(operator, "Plan the day")

    street.clock.set(at(MONDAY + DAY, 8))
    street.meter(MONDAY, but=["house-02", "bakery"])
    operator.follow("Overview")
    assert "Meter readings are missing for yesterday" in operator.text
    operator.submit("Upload meter files", {"Meter files": [meter_file(MONDAY, {"AT002": 0.5})]}, "Upload")
    assert "import.csv was read" in operator.text and "for house-02" in operator.text
    operator.press("Close")
    operator.follow("See whose")
    assert "bakery The whole day" in " ".join(operator.text.split()) and "house-02" not in operator.text
    step(operator, "Settle on estimates")
    operator.submit("Type in for bakery", {"Drawn": " ".join(["1.25"] * 24)})
    step(operator, "Correct the day")
    assert street.operator(f"GET {of('bakery')}/days/{MONDAY}")["metered_wh"] == [1250] * 24

    street.clock.set(at(MONDAY + 2 * DAY, 9))
    operator.follow("Days")
    operator.follow("← Earlier")
    operator.follow("Mon 30 Jun")
    step(operator, "Make it final")
    operator.follow("Billing")
    step(operator, "Bill the month", "Bill the month: June 2025")
    street.clock.set(at(MONDAY + 3 * DAY, 10))
    operator.tour()
    operator.follow("Billing")
    step(operator, "Issue statements", "Issue statements: June 2025")

    owed = f"{-street.statements()[0]['total_micro'] / 1e6:.2f}"
    operator.follow("Members")
    assert f"Owes {owed} EUR" in operator.text
    operator.follow("bakery")
    operator.submit("Record a payment", {"Amount": owed, "Bank reference": "0001"}, "Record")
    assert "Billed and unpaid\nNothing" in operator.text
    assert street.ledger.balance("bakery") == 0
    street.assert_books_agree()


def test_terms_change_from_a_day_and_keep_what_the_form_does_not_show(site):
    street, visit = site(
        keys={"shared_storage": BATTERY | {"owners": {"bakery": 2, "roof": 1}}, "wear": {"cell_ah": 3}}
    )
    later, operator = MONDAY + 9 * DAY, visit("operator")
    operator.follow("Settings")
    operator.submit("Change the market's rules", {"From": later, "Local price": "discount", "Discount": 0.03})
    before, after = (dated["rules"] for dated in street.operator("GET /v1/rules"))
    assert after == before | {"market": before["market"] | {"pricing": "discount", "discount": 0.03}}

    operator.follow("Tariffs")
    (old,) = street.operator("GET /v1/tariffs")
    operator.press(f"Change the tariff {old['name']}")
    operator.fill({"From": later, "Kind of price": "windows"})
    for window in (
        {"From": "06:00", "Until": "22:00", "Price": 0.35},
        {"From": "22:00", "Until": "05:00", "Price": 0.2},
    ):
        operator.press("Add a time")
        operator.fill(window)
    operator.press("Save")
    assert "give no price for 05:00" in operator.text
    operator.fill({"Until": "06:00"})
    operator.press("Save")
    assert "22:00 to 06:00: 0.20 EUR per kWh" in operator.text
    assert street.operator("GET /v1/tariffs")[0] == old

    operator.press("Add a tariff")
    operator.fill({"Name": "tiered", "Kind of price": "tiers"})
    for tier in ({"Up to": 200, "Price": 0.2}, {"Price": 0.4}):
        operator.press("Add a tier")
        operator.fill(tier)
    operator.press("Save")
    operator.go("members/house-01")
    operator.submit("Change terms", {"From": later, "Grid tariff": "tiered"})
    assert re.search(r"From 9 Jul 2025\s+Scheduled\s+Withdraw\s+Tariff\s+tiered", operator.text)
    operator.submit("Change details", {"Name on statements": "House 1"})
    operator.submit("End membership", {"Last day": later + DAY}, "End membership")
    member = street.operator(f"GET {of('house-01')}")
    assert (member["details"]["name"], member["last_day"]) == ("House 1", str(later + DAY))
    operator.submit("Take the notice back", {}, "Keep")
    assert street.operator(f"GET {of('house-01')}")["last_day"] is None

    operator.follow("Members")
    operator.follow("Shared battery")
    visit("member", "shared_storage").tour()


def test_a_community_that_only_shares_needs_nothing_but_files(site):
    tariffs = {"flat": {"import_price": "spot", "export_price": 0.05}}
    _, visit = site(now=at(MONDAY + DAY, 9), first_day=MONDAY, keys={"market": SHARING, "tariffs": tariffs})
    operator, authority = visit("operator"), visit()
    operator.follow("Access")
    operator.submit("Invite to a role", {"Role": "meter_authority", "Who it is for": "Metering desk"}, "Make a link")
    authority.accept(operator.field("Sign-in link").input_value())
    authority.press("Show Mon 30 Jun")
    assert all(member["id"] in authority.text for member in STREET)
    authority.press("Close")
    files = [
        meter_file(MONDAY, {"bakery": 1, "roof": 0}),
        text_file("house-01.csv", "time,import (kWh)\n" + "".join(f"{MONDAY} {hour:02}:00,1\n" for hour in range(24))),
        text_file("notes.csv", "nothing of use"),
        meter_file(MONDAY, {"roof": 1}, "export"),
    ]
    authority.submit("Upload meter files", {"Meter files": files}, "Upload")
    assert "notes.csv was not taken" in authority.text and "export.csv was read" in authority.text
    authority.press("Close")
    assert "Nothing is missing" in authority.text
    authority.tour()

    operator.press("Done")
    operator.follow("Overview")
    operator.follow("Supply prices")
    prices = "\n".join(["time,price (EUR/MWh)", *(f"{MONDAY} {hour:02}:00,250" for hour in range(24))])
    operator.submit("Upload prices for spot", {"Price files": [text_file("spot.csv", prices)]}, "Upload")
    operator.press("Close")
    operator.press("Show spot")
    operator.press("Close")
    operator.follow("Overview")
    operator.press("Settle and bill now")
    assert "24.0 kWh changed hands for 3.60 EUR" in operator.text
    operator.press("Close")
    operator.tour()
    member = visit("member", "bakery")
    assert "12.0 kWh bought" in member.text and "plan" not in member.text.lower()
    member.tour()


def test_a_reported_fault_revises_the_plan_and_its_end_brings_compensation(site):
    street, visit = site()
    street.forecast(MONDAY)
    street.go(MONDAY - DAY, 18)
    street.go(MONDAY, 21)
    dno = visit("dno")
    dno.submit("Report a fault", {"Kind": "battery", "Your reference": "slip", "Members": "roof"}, "Report")
    dno.submit("Withdraw slip", {}, "Withdraw")
    dno.submit("Report a fault", {"Kind": "transformer", "Your reference": "T/7"}, "Report")

    member = visit("member", "bakery")
    assert "Transformer fault since today at 21:00" in member.text
    member.follow("See today's plan")
    assert "This plan was revised" in member.text and "without power from 21:00 to 24:00" in member.text
    member.unfold("The plan in figures")

    street.go(MONDAY, 22)
    dno.tour()
    dno.follow("Faults")
    dno.submit("Report the end of T/7", {}, "Report the end")
    dno.submit("Correct the end of T/7", {"Ended": f"{MONDAY}T21:45"}, "Report the end")
    assert "until 30 Jun 2025, 21:45" in dno.text
    street.go(MONDAY + DAY, 1)
    dno.tour()
    dno.follow("Faults")
    owed = f"{-street.ledger.balance('dno') / 1e6:.2f} EUR"
    assert f"You owe\n{owed}" in dno.text and owed != "0.00 EUR"
    dno.press(f"{owed} credited")
    assert "bakery" in dno.text


def test_a_long_list_comes_in_parts_and_can_be_searched(site):
    _, visit = site([{"id": f"house-{number:04}", "load": 1} for number in range(1000)])
    operator = visit("operator")
    operator.follow("Members")
    rows = operator.page.locator("tbody tr")
    assert rows.count() == 100
    operator.press("Show more (900 left)")
    assert rows.count() == 600
    operator.fill({"Search": "0987"})
    assert rows.count() == 1
    operator.follow("house-0987")
    assert operator.page.locator("h1").inner_text() == "house-0987"
