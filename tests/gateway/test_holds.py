"""The look before billing."""

from datetime import date

import pytest

from tests.gateway.helpers import DAY, at, of, open_street
from tests.gateway.meter_files import FIXED, JUNE_30, billed_micro, meter_file, upload

JULY_1, MAY_1 = JUNE_30 + DAY, date(2025, 5, 1)
# The bakery buys 24 kWh at 0.20, and the house 12. The roof sells them at 0.10.
RIGHT_MICRO = {"bakery": -4_800_000, "house-01": -2_400_000, "roof": 3_600_000}


def opened(folder, first_day=JUNE_30, **market):
    keys = {"market": FIXED | {"allocation": "proportional"} | market}
    return open_street(folder, keys=keys, now=at(JULY_1, 9), first_day=first_day, challenge_hours=0)


def upload_right_files(street, first=JUNE_30, days=1):
    for member, kwh in {
        "bakery": {"import_": 1},
        "house-01": {"import_": 0.5},
        "roof": {"import_": 0, "export": 2},
    }.items():
        upload(street, member, meter_file(first, days, **kwh))


def run_by_itself(street):
    street.clock.set(street.clock() + 3600)
    return [result.step for result in street.gateway.catch_up(by_itself=True)]


def holds(street):
    return [(hold["kind"], hold["member"]) for hold in street.operator("GET /v1/holds")]


def accept_all(street):
    return street.operator("POST /v1/holds/accept", {"ids": [hold["id"] for hold in street.operator("GET /v1/holds")]})


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """May is history, and the last ten days of June look like it. Nothing is settled, and each test mends its slip."""
    with opened(tmp_path_factory.mktemp("idle"), date(2025, 6, 21)) as street:
        upload_right_files(street, MAY_1, 31)
        upload_right_files(street, date(2025, 6, 21), 10)
        yield street


@pytest.mark.parametrize(
    ("member", "days", "kwh", "kind", "said"),
    [
        ("bakery", 10, {"import_": 4}, "unusual", "96.0 kWh a day in 2025-06, against 24.0 kWh before"),
        ("bakery", 10, {"import_": 0.001}, "unusual", "0.0 kWh a day"),
        ("bakery", 1, {"import_": 11}, "unusual", "264.0 kWh on one day"),
        ("house-01", 1, {"export": 2}, "direction", "fed in 48.0 kWh, though its meter only draws"),
        ("bakery", 10, {"import_": 2.5}, None, ""),
        ("house-01", 10, {"export": 0.005}, None, ""),
    ],
)
def test_a_member_far_from_its_past_or_with_another_direction_is_held(idle, member, days, kwh, kind, said):
    wrong = upload(idle, member, meter_file(JULY_1 - days * DAY, days, **kwh))
    found = idle.operator("GET /v1/holds")
    idle.operator(f"POST /v1/uploads/{wrong['number']}/withdraw")
    assert [(hold["kind"], hold["member"]) for hold in found] == [(kind, member)] * bool(kind)
    assert all(said in hold["reason"] and "withdraw" in hold["remedy"] for hold in found)
    assert holds(idle) == []


def test_a_two_way_meter_that_never_fed_in_is_held_when_it_does(idle):
    idle.operator("POST /v1/members", {"id": "shed", "first_day": "2025-06-21", "terms": {"tariff": "flat"}})
    upload(idle, "shed", meter_file(MAY_1, 31, import_=1, export=0))
    upload(idle, "shed", meter_file(date(2025, 6, 21), 10, import_=1, export=1))
    assert holds(idle) == [("direction", "shed")]
    idle.operator(f"DELETE {of('shed')}")


def test_a_meter_that_no_member_has_is_held_until_its_member_has_the_file(idle):
    rows = (f"{JUNE_30} {hour:02}:00,{meter}" for meter in ("bakery,1", "AT-NEW,2") for hour in range(24))
    report = "\n".join(["time,meter,import (kWh)", *rows])
    first = idle.operator("POST /v1/readings", content=report)
    [hold] = idle.operator("GET /v1/holds")
    assert hold["kind"] == "no_member" and "48.0 kWh for metering point AT-NEW" in hold["reason"]
    new = {"id": "new", "first_day": str(JUNE_30), "terms": {}, "details": {"metering_points": ["AT-NEW"]}}
    idle.operator("POST /v1/members", new)
    assert holds(idle) == [("no_member", None)]
    idle.operator("POST /v1/readings", content=report)
    assert holds(idle) == []
    idle.operator(f"DELETE {of('new')}")
    for number in (first["number"], first["number"] + 1):
        idle.operator(f"POST /v1/uploads/{number}/withdraw")


def test_a_clean_month_is_billed_by_itself_and_an_odd_one_after_one_click(tmp_path):
    with opened(tmp_path) as street:
        upload_right_files(street)
        run_by_itself(street)
        assert billed_micro(street) == RIGHT_MICRO

        upload(street, "bakery", meter_file(export=2))
        [seen] = street.operator("GET /v1/holds")
        assert "bill" not in run_by_itself(street) and street.operator("POST /v1/cycle?hold=true") == []
        assert seen["reason"] in street.operator("POST /v1/months/2025-06/bill?preview=true")["summary"]
        # The operator accepts what it was shown, and not what has come since.
        upload(street, "bakery", meter_file(export=6))
        assert len(street.operator("POST /v1/holds/accept", {"ids": [seen["id"]]})) == 1
        assert "bill" not in run_by_itself(street)
        assert accept_all(street) == [] and run_by_itself(street) == ["bill"]
        # The bakery now feeds in three quarters of all that is offered.
        assert billed_micro(street)["roof"] == 900_000


@pytest.mark.full
def test_a_joiner_that_is_allocated_energy_before_its_first_day_is_warned_of_and_then_billed(tmp_path):
    with opened(tmp_path, allocation="official") as street:
        joiner = {"id": "joiner", "first_day": str(JULY_1), "terms": {"meter_directions": "import"}}
        street.operator("POST /v1/members", joiner)
        for member, bought_wh in {"bakery": 1000, "house-01": 0, "joiner": 500}.items():
            body = {"import_wh": [1000] * 24, "official_bought_wh": [bought_wh] * 24}
            street.operator(f"PUT {of(member)}/readings/{JUNE_30}", body)
        sold = {"import_wh": [0] * 24, "export_wh": [1500] * 24}
        sold |= {"official_bought_wh": [0] * 24, "official_sold_wh": [1500] * 24}
        street.operator(f"PUT {of('roof')}/readings/{JUNE_30}", sold)
        assert "bill" not in run_by_itself(street)
        [hold] = street.operator("GET /v1/holds")
        assert hold["kind"] == "outside_membership" and "12.0 kWh to joiner" in hold["reason"]
        assert "when it is no member" in upload(street, "joiner", meter_file(import_=1))["notes"][-1]

        # A program that asks for the bill gets it, and the energy that it left out stays on the list.
        assert street.operator("POST /v1/months/2025-06/bill")["outcome"] == "done"
        assert holds(street) == [("outside_membership", "joiner")]
        street.operator(f"PUT {of('joiner')}/joining", {"first_day": str(JUNE_30)})
        run_by_itself(street)
        assert (holds(street), billed_micro(street)["joiner"]) == ([], -2_400_000)


@pytest.mark.full
def test_a_price_in_cents_holds_its_days_while_it_can_be_changed_and_then_the_bill(tmp_path):
    with opened(tmp_path, buy_price=20) as street:
        upload_right_files(street)
        assert run_by_itself(street) == []
        [hold] = street.operator("GET /v1/holds")
        assert "20.00 EUR per kWh on 2025-06-30" in hold["reason"] and hold["remedy"].startswith("Change it")
        street.operator(f"POST /v1/days/{JUNE_30}/settle")
        assert run_by_itself(street) == ["finalise"]
        assert "correct their price" in street.operator("GET /v1/months/2025-06/progress")["holds"][0]["remedy"]
        days = {"first_day": str(JUNE_30), "last_day": str(JUNE_30)}
        street.operator("POST /v1/price-corrections", days | {"buy_price": 0.2, "reason": "Cents for euros"})
        run_by_itself(street)
        assert billed_micro(street) == RIGHT_MICRO


@pytest.mark.full
def test_a_price_far_from_that_of_the_period_before_is_held(tmp_path):
    may_31 = date(2025, 5, 31)
    with opened(tmp_path, may_31) as street:
        cheap = FIXED | {"allocation": "proportional", "buy_price": 0.002, "sell_price": 0.001}
        street.operator("PUT /v1/rules/2025-06-01", {"market": cheap})
        upload_right_files(street, may_31, 2)
        run_by_itself(street)
        [hold] = street.operator("GET /v1/holds")
        assert hold["reason"] == "Buyers pay 0.0020 EUR per kWh, against 0.2000 in 2025-05."


def test_sellers_who_earn_nine_times_what_buyers_pay_and_vat_as_a_fraction_are_held(idle):
    rules = f"PATCH /v1/rules/{JUNE_30}"
    idle.operator(rules, {"market": {"sell_price": 0.4}})
    assert holds(idle) == []
    idle.operator(rules, {"market": {"sell_price": 1.8}})
    idle.operator("PATCH /v1/settings", {"vat_percent": 0.2})
    price, vat = (hold["reason"] for hold in idle.operator("GET /v1/holds"))
    assert "sellers earn 1.80 EUR per kWh, but buyers pay only 0.2000" in price and "0.2 %. Is 20 % meant?" in vat
    idle.operator(f"DELETE /v1/rules/{JUNE_30}")
    idle.operator("PATCH /v1/settings", {"vat_percent": 0})
    assert holds(idle) == []
