"""A joiner or leaver is entered after billing, and everyone whose bill that moves gets a correction."""

from collections import Counter

import pytest

from tests.gateway.helpers import DAY, MONDAY, SHARING, STREET, at, lines_of, of, open_street

SUNDAY, JULY = MONDAY - DAY, MONDAY + DAY
FIXED = {"market": SHARING | {"pricing": "fixed", "buy_price": 0.20, "sell_price": 0.10}}
# In the hour from noon, in Wh. The roof's 30 kWh fall short of what the others draw.
NOON_WH = {"roof": -30_000, "bakery": 40_000, "house-01": 20_000, "late": 40_000}
LATE = {"id": "late", "terms": {"tariff": "flat", "meter_directions": "import"}}


def meter(street, members, days=(SUNDAY, MONDAY)):
    for member in members:
        net_wh = [0] * 12 + [NOON_WH[member]] + [0] * 11
        body = {"import_wh": [max(wh, 0) for wh in net_wh], "export_wh": [max(-wh, 0) for wh in net_wh]}
        for day in days:
            street.operator(f"PUT {of(member)}/readings/{day}", body)


def catch_up(street):
    """Let a quiet spell and two windows pass."""
    today = street.gateway.clock() // 86_400 - at(JULY, 9).timestamp() // 86_400
    for days in (1, 3, 5):
        street.go(JULY + int(today + days) * DAY, 9)


def totals_micro(street):
    totals = Counter()
    for statement in street.operator("GET /v1/statements"):
        totals[statement["member"]] += statement["total_micro"]
    return {member: total for member, total in totals.items() if total}


def assert_latest_bills_check_out(street):
    street.assert_books_agree()
    for member, number in {s["member"]: s["number"] for s in street.operator("GET /v1/statements")}.items():
        check = street.member(member)(f"POST {of(member)}/statements/{number}/check")
        assert check["ok"], check


@pytest.fixture
def billed(tmp_path):
    """June's two days are billed: on each, the bakery bought 20 kWh and the house 10."""
    keys = FIXED | {"market": FIXED["market"] | {"no_worse_off": False}}
    with open_street(tmp_path, keys=keys, now=at(JULY, 9), first_day=SUNDAY) as street:
        meter(street, ["roof", "bakery", "house-01"])
        catch_up(street)
        assert totals_micro(street) == {"bakery": -8_000_000, "house-01": -4_000_000, "roof": 6_000_000}
        yield street


def test_a_joiner_left_on_today_is_moved_back_after_billing_and_forward_again(billed):
    before = totals_micro(billed)
    billed.operator("POST /v1/members", LATE)
    asked = billed.operator(f"PUT {of('late')}/joining?question=true", {"first_day": str(MONDAY)}, status=409)
    assert "gets a correction" in asked["detail"]
    billed.operator(f"PUT {of('late')}/joining?question=true", {"first_day": str(JULY)})
    billed.operator(f"PUT {of('late')}/joining", {"first_day": str(MONDAY)})
    catch_up(billed)
    assert totals_micro(billed) == before
    assert {"member": "late", "days": 1}.items() <= billed.operator("GET /v1/waiting")["members"][0].items()
    assert "readings of late" in billed.operator("POST /v1/months/2025-06/bill", status=409)["detail"]

    meter(billed, ["late"])
    catch_up(billed)
    # On Monday the 30 kWh go 12 : 6 : 12, at 0.20. The roof sells what it did, and gets no document.
    assert totals_micro(billed) == {"bakery": -6_400_000, "house-01": -3_200_000, "late": -2_400_000, "roof": 6_000_000}
    new = billed.statements()[3:]
    assert [(s["member"], s["kind"]) for s in new] == [
        ("bakery", "credit_note"),
        ("house-01", "credit_note"),
        ("late", "statement"),
    ]
    (correction,) = new[0]["documents"]
    assert [line["quantity_milli"] for line in correction["lines"]] == [-8_000]
    assert "membership" in correction["reason"]
    assert_latest_bills_check_out(billed)

    billed.operator(f"PUT {of('late')}/joining", {"first_day": str(JULY)})
    catch_up(billed)
    assert totals_micro(billed) == before
    assert_latest_bills_check_out(billed)


@pytest.mark.full
def test_a_leaver_is_entered_after_billing_and_then_stays_after_all(billed):
    before = totals_micro(billed)
    billed.operator(f"PUT {of('bakery')}/leaving", {"last_day": str(SUNDAY)})
    catch_up(billed)
    # On Monday the house gets its whole 20 kWh, and the roof sells no more than that.
    assert totals_micro(billed) == {"bakery": -4_000_000, "house-01": -6_000_000, "roof": 5_000_000}
    assert_latest_bills_check_out(billed)
    meter(billed, ["roof", "house-01"], [JULY])
    catch_up(billed)
    assert billed.operator(f"GET /v1/days/{JULY}")["state"] == "final"

    # The ledger has the bakery as gone for good, and its bills are right all the same.
    billed.operator(f"PUT {of('bakery')}/leaving", {"last_day": None})
    meter(billed, ["bakery"], [JULY])
    catch_up(billed)
    assert totals_micro(billed) == before
    july = billed.operator(f"GET {of('bakery')}/months")[-1]
    assert (july["month"], lines_of(july)["bought"]) == ("2025-07", -4_000_000)


@pytest.mark.full
def test_days_settled_while_a_member_was_wrongly_absent_wait_for_its_readings_once_it_is_back(billed):
    billed.operator(f"PUT {of('bakery')}/joining", {"first_day": str(JULY + DAY)})
    meter(billed, ["roof", "house-01"], [JULY])
    billed.go(JULY + 6 * DAY, 9)
    assert billed.operator(f"GET /v1/days/{JULY}")["state"] == "settled"
    billed.operator(f"PUT {of('bakery')}/joining", {"first_day": str(SUNDAY)})
    (gaps,) = billed.operator("GET /v1/waiting")["members"]
    assert (gaps["member"], gaps["first_day"], gaps["days"]) == ("bakery", str(JULY), 1)
    meter(billed, ["bakery"], [JULY])
    catch_up(billed)
    assert billed.operator(f"GET {of('bakery')}/days/{JULY}")["totals"]["bought_wh"] == 20_000
    assert totals_micro(billed) == {"bakery": -8_000_000, "house-01": -4_000_000, "roof": 6_000_000}


def run_market(folder, members, keys, mend=lambda street: None):
    with open_street(folder, members, keys=keys, first_day=MONDAY) as street:
        street.forecast(MONDAY)
        street.go(SUNDAY, 19)
        street.clock.set(at(JULY, 9))
        street.meter(MONDAY)
        catch_up(street)
        mend(street)
        catch_up(street)
        assert_latest_bills_check_out(street)
        return totals_micro(street)


def add_late_roof(street):
    details = {"vat": "standard"}
    street.operator(
        "POST /v1/members", {"id": "roof-2", "first_day": str(MONDAY), "details": details, "terms": {"tariff": "flat"}}
    )
    street.meter(MONDAY)
    street.operator(f"PUT {of('house-01')}/joining", {"first_day": str(JULY)})


@pytest.mark.full
def test_corrected_bills_are_those_of_a_market_that_knew_in_time(tmp_path):
    fees = [{"name": "Entry", "amount": 5, "per": "member", "every": "once"}]
    keys = {"market": SHARING, "fees": fees, "billing": {"vat_percent": 20}}
    roof = {"id": "roof-2", "load": 1, "generation": 1, "vat": "standard"}
    in_time = run_market(tmp_path / "right", [STREET[0], STREET[2], roof], keys)
    assert run_market(tmp_path / "late", STREET, keys, add_late_roof) == in_time
    assert set(in_time) == {"bakery", "roof", "roof-2"}


@pytest.mark.full
def test_on_a_planned_day_a_late_joiner_has_no_trades_and_a_leavers_are_taken_back(tmp_path):
    members = [STREET[0] | {"battery": {"capacity_kwh": 6, "power_kw": 3}}, *STREET[1:]]
    totals = run_market(tmp_path, members, {"shared_storage": {"capacity_kwh": 6, "power_kw": 3}}, add_late_roof)
    assert "house-01" not in totals
    assert totals["roof"] > 0
