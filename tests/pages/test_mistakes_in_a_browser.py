"""Slips in the forms for members, equipment, tariffs, faults and access, and how each is seen or undone."""

import pytest

from tests.gateway.helpers import DAY, MONDAY, SHARING, STREET, at, of

pytestmark = pytest.mark.full
MARCH, APRIL = "2026-03-01", "2026-04-01"
CAR = {"vehicles": 1, "capacity_kwh": 60, "charger_kw": 11, "arrive": "18:00", "leave": "07:00"}
CAR |= {"arrival_soc": 0.4, "departure_soc": 0.8}


def test_forms_change_only_what_was_touched_and_start_where_the_next_report_does(site):
    street, visit = site(keys={"market": SHARING}, now=at(MONDAY + 10 * DAY, 9), first_day=MONDAY.replace(day=1))
    street.operator(f"PUT /v1/tariffs/green/{MARCH}", {"import_price": 0.4})
    operator = visit("operator")
    operator.go("members/bakery")
    operator.submit("Change terms", {"From": MARCH, "Grid tariff": "green"})
    operator.press("Change terms")
    assert (operator.field("From").input_value(), operator.field("Grid tariff").input_value()) == ("2025-06-01", "flat")
    operator.unfold("Connection and network")
    operator.fill({"Feeder": "B", "From": APRIL})
    assert operator.field("Grid tariff").input_value() == "green"
    operator.fill({"From": "2025-07-01"})
    operator.press("Save")
    history = street.operator(f"GET {of('bakery')}")["history"]
    assert [(one["from_day"], one["terms"]["tariff"], one["terms"]["feeder"]) for one in history] == [
        (None, "flat", None),
        ("2025-07-01", "flat", "B"),
        (MARCH, "green", "B"),
    ]
    assert "From 1 Jul 2025 to 28 Feb 2026" in operator.text
    operator.submit("Withdraw the change from 1 Mar 2026", {}, "Withdraw")
    assert "green" not in operator.text

    operator.press("End membership")
    assert operator.field("Last day").input_value() == "2025-06-30"
    operator.press("Cancel")
    operator.follow("Members")
    operator.submit("Add a member", {"Id": "late"}, "Add member")
    assert street.operator(f"GET {of('late')}")["first_day"] == "2025-06-01"

    operator.follow("Tariffs")
    operator.press("Change the tariff flat")
    operator.fill({"Buying price": 15})
    operator.press("Save")
    assert "15 EUR per kWh is far above" in operator.text
    assert street.operator("GET /v1/tariffs")[0]["tariff"]["import_price"] == 0.3
    operator.press("Yes, that is right")
    assert [one["tariff"]["import_price"] for one in street.operator("GET /v1/tariffs")] == [0.3, 15, 0.4]


def test_a_member_is_told_what_will_not_happen(site):
    street, visit = site()
    street.operator(f"PATCH {of('bakery')}/assets/{MONDAY}", {"ev_fleet": CAR})
    street.operator(f"PATCH {of('bakery')}/assets/{APRIL}", {"battery": {"capacity_kwh": 6, "power_kw": 3}})
    street.operator(f"PUT {of('roof')}/leaving", {"last_day": str(MONDAY - DAY)})
    member = visit("member", "bakery")
    member.follow("Equipment")
    member.press("Change equipment")
    member.fill({"Charger of each": 0.4})
    member.press("Save")
    member.press("Yes, that is right")
    assert "reaches only 48 %, not 80 %" in member.text
    history = street.operator(f"GET {of('bakery')}")["history"][1:]
    assert [(bool(a["battery"]), a["ev_fleet"]["charger_kw"]) for a in (one["terms"]["assets"] for one in history)] == [
        (False, 0.4),
        (True, 0.4),
    ]

    promise = "plan for tomorrow"
    member.go("home")
    assert promise in member.text.lower()
    leaver = visit()
    for scope in ("device", "prices"):
        leaver.go("")
        leaver.fill({"Sign-in link or token": street.member("roof")("POST /v1/tokens", {"scope": scope})["token"]})
        leaver.press("Sign in")
        assert "This token is for a device" in leaver.text
    leaver.accept(street.gateway.invite("member", "roof", base_url=leaver.url).link)
    assert promise not in leaver.text.lower()
    leaver.go("plan")
    assert "not a member on that day" in leaver.text


def test_the_network_operator_keeps_its_losses_and_hears_of_a_limit_that_fails(site):
    street, visit = site([member | {"feeder": feeder} for member, feeder in zip(STREET, "ABB", strict=True)])
    street.forecast(MONDAY)
    street.go(MONDAY - DAY, 18)
    street.clock.set(at(MONDAY, 12))
    report = {"kind": "feeder", "feeders": ["A"], "start": f"{MONDAY}T09:00", "end": f"{MONDAY}T10:00"}
    street.as_("dno")("PUT /v1/faults/f", report | {"losses": {"bakery": {"minutes": 60, "lost_wh": 3000}}})
    dno = visit("dno")
    dno.submit("Correct the end of f", {"Ended": f"{MONDAY}T10:05"}, "Report the end")
    dno.press("Losses in f")
    assert "bakery\t60\t3.0" in dno.text
    dno.press("Close")
    dno.press("Correct the end of f")
    dno.fill({"Member": "roof"})
    dno.press("Report the end")
    assert "roof is not on the part of the network" in dno.text
    dno.press("Cancel")

    dno.follow("Network")
    dno.submit("Set a limit", {"Your reference": "works", "Until": f"{MONDAY}T22:00", "Most drawn": 1})
    assert "The limit works cannot be kept" in dno.text
    dno.follow("Faults")
    assert "The limit works cannot be kept" in dno.text


def test_operators_are_told_apart(site):
    street, visit = site()
    first, second = visit("operator"), visit()
    first.follow("Access")
    first.submit("Invite to a role", {"Role": "operator", "Who it is for": "Treasurer"}, "Make a link")
    second.accept(first.field("Sign-in link").input_value())
    first.press("Done")
    # The clock stands still, so the rows come in the order of their random ids.
    first.submit("Name the person", {"Who it is for": "Chair"}, row="This browser")
    second.follow("Access")
    second.submit("Sign in on another device", {"Name of the device": "Phone"}, "Make a link")
    second.press("Done")
    second.submit("Make a device token", {"Name of the device": "Script"}, "Make token")
    second.press("Done")
    assert (second.text.count("Treasurer (Operator)"), second.text.count("Chair (Operator)")) == (3, 1)
    assert {one["holder"] for one in street.operator("GET /v1/tokens")} == {"", "Chair", "Treasurer"}
