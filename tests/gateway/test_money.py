"""Fixed prices, fees and VAT in a live market, with its drafts and corrections. Figures are worked out by hand."""

from contextlib import contextmanager
from datetime import date

import pytest

from tests.gateway.helpers import DAY, MONDAY, SHARING, at, lines_of, of, open_street

SUNDAY, TUESDAY, JULY_31 = MONDAY - DAY, MONDAY + DAY, date(2025, 7, 31)
FIXED = SHARING | {"pricing": "fixed", "buy_price": 0.11, "sell_price": 0.09, "no_worse_off": False}
MEMBERS = [{"id": "farm", "generation": 1, "vat": 13}, {"id": "home", "load": 1}]
FEES = [{"name": "Membership", "amount": 24, "every": "year"}, {"name": "Entry", "amount": 10, "every": "once"}]


@contextmanager
def association(folder, first_day=MONDAY, members=MEMBERS, **keys):
    keys = {"market": FIXED, "billing": {"vat_percent": 20}, "fees": FEES} | keys
    options = {"now": at(TUESDAY, 1), "challenge_hours": 0, "step_minutes": 15, "first_day": first_day}
    with open_street(folder, members, keys=keys, **options) as street:
        street.operator("PATCH /v1/settings", {"quiet_minutes": 0})
        yield street


def meter(street, day, kwh):
    """The farm feeds in what the home draws, in one quarter-hour."""
    flow_wh, nothing = [round(1000 * kwh)] + [0] * 95, [0] * 96
    street.operator(f"PUT {of('farm')}/readings/{day}", {"import_wh": nothing, "export_wh": flow_wh})
    street.operator(f"PUT {of('home')}/readings/{day}", {"import_wh": flow_wh, "export_wh": nothing})


def totals(documents):
    return [(d["number"], d["net_micro"] / 1e6, d["vat_micro"] / 1e6) for d in documents]


def checked(street, statement):
    return street.operator(f"POST {of(statement['member'])}/statements/{statement['number']}/check")["problems"]


def test_drafts_come_at_once_and_are_what_is_issued(tmp_path):
    with association(tmp_path) as street:
        assert street.operator("GET /v1/months/2025-06/drafts")["days_missing"] == [str(MONDAY)]
        meter(street, MONDAY, 120)
        drafts = street.operator("GET /v1/months/2025-06/drafts")
        assert (drafts["days_previewed"], drafts["days_missing"]) == (1, [])
        assert street.operator(f"GET /v1/days/{MONDAY}")["state"] == "waiting"
        street.go(TUESDAY, 1)
        street.assert_books_agree()
        farm, home = statements = street.statements()
        assert totals(farm["documents"]) == [("I-2025-06-0001", 12, 2.4), ("S-2025-06-0001", 10.8, 1.4)]
        assert totals(home["documents"]) == [("I-2025-06-0002", 25.2, 5.04)]
        assert lines_of(farm) == {"bought": 0, "sold": 10_800_000, "fee": -12_000_000, "vat": -1_000_000}
        assert (farm["vat_base_micro"], farm["net_micro"], home["vat_base_micro"]) == (
            -1_200_000,
            -1_200_000,
            -25_200_000,
        )
        assert [[d | {"number": ""} for d in s["documents"]] for s in statements] == [
            s["documents"] for s in drafts["sets"]
        ]
        balances = street.operator("GET /v1/ledger")["balances_micro"]
        assert (balances["(community)"], balances["(tax)"]) == (26_400_000, 6_040_000)
        assert checked(street, farm) == []
        assert "120.000 kWh" in street.operator(f"GET {of('home')}/statements/2?format=html")

        # Both pay with the same words.
        for statement in statements:
            payment = {"reference": "June", "member": statement["member"], "amount_micro": -statement["total_micro"]}
            stored = payment | {"day": str(TUESDAY), "on_ledger": True, "kind": "payment"}
            assert street.operator("POST /v1/payments", payment) == stored
        street.assert_books_agree()
        assert [one["open_micro"] for one in street.operator("GET /v1/statements")] == [0, 0]
        assert "You pay" not in street.operator(f"GET {of('home')}/statements/2?format=html")


def test_an_earlier_first_day_is_shown_before_it_is_billed(tmp_path):
    with association(tmp_path, TUESDAY, fees=[]) as street:
        meter(street, MONDAY, 100)
        assert street.operator("GET /v1/months/2025-06/drafts")["sets"] == []
        drafts = street.operator(f"GET /v1/months/2025-06/drafts?first_day={MONDAY}")
        assert [one["balance_micro"] for one in drafts["sets"]] == [10_170_000, -13_200_000]
        assert street.go(TUESDAY, 2) == []


def test_a_wrong_price_is_corrected_openly_by_credit_notes(tmp_path):
    with association(tmp_path, SUNDAY, fees=[]) as street:
        correction = {"first_day": str(MONDAY), "last_day": str(MONDAY), "buy_price": 0.1, "reason": "Agreed <b>10</b>"}
        assert "is not settled" in street.operator("POST /v1/price-corrections", correction, status=409)["detail"]
        for day in (SUNDAY, MONDAY):
            meter(street, day, 50)
        street.go(TUESDAY, 1)
        first = street.statements()
        for wrong in ({"buy_price": None}, {"reason": " "}, {"members": ["nobody"]}, {"last_day": str(SUNDAY)}):
            street.operator("POST /v1/price-corrections", correction | wrong, status=422)
        (preview,) = street.operator("POST /v1/price-corrections/preview", correction)
        assert (preview["member"], preview["balance_micro"], street.go(TUESDAY, 2)) == ("home", 600_000, [])

        for _ in range(2):
            assert street.operator("POST /v1/price-corrections", correction)["number"] == 1
        assert street.go(TUESDAY, 3) == ["bill 2025-06"]
        street.assert_books_agree()
        *unchanged, note = street.statements()
        (credit,) = note["documents"]
        assert unchanged == first and (note["kind"], credit["title"]) == ("credit_note", "credit_note")
        assert [(line["quantity_milli"], line["unit_price_micro"]) for line in credit["lines"]] == [
            (-50_000, 110_000),
            (50_000, 100_000),
        ]
        assert (totals([credit]), credit["corrects"]) == ([("I-2025-06-0002", -0.5, -0.1)], "I-2025-06-0001")
        assert "Agreed &lt;b&gt;10" in street.operator(f"GET {of('home')}/statements/3?format=html")
        assert street.member("home")("GET /v1/price-corrections")[0]["reason"] == correction["reason"]
        assert street.operator("GET /v1/ledger")["balances_micro"]["(community)"] == 1_500_000
        assert checked(street, note) == checked(street, first[1]) == []


@pytest.mark.full
def test_a_small_correction_rides_on_the_next_document_and_a_leaver_gets_it_at_once(tmp_path):
    members = [*MEMBERS, {"id": "gone", "load": 1, "last_day": MONDAY}]
    with association(tmp_path, members=members) as street:
        meter(street, MONDAY, 100)
        street.operator(f"PUT {of('gone')}/readings/{MONDAY}", {"import_wh": [0] * 96})
        street.go(TUESDAY, 1)
        # The leaver now takes 1 of the farm's 100 kWh.
        street.operator(f"PUT {of('home')}/readings/{MONDAY}", {"import_wh": [99_000] + [0] * 95})
        street.operator(f"PUT {of('gone')}/readings/{MONDAY}", {"import_wh": [1_000] + [0] * 95})
        street.go(TUESDAY, 2)
        assert [(s["member"], s["total_micro"]) for s in street.statements()[3:]] == [("gone", -130_000)]
        assert street.member("home")(f"GET {of('home')}/months")[0]["waiting_micro"] == 130_000

        # They stay for one day of July, so the fee that is due once is not due again.
        street.clock.set(at(JULY_31 + DAY, 1))
        for member in ("farm", "home"):
            street.operator(f"PUT {of(member)}/leaving", {"last_day": str(TUESDAY)})
        meter(street, TUESDAY, 10)
        street.go(JULY_31 + DAY, 1)
        street.assert_books_agree()
        july = street.statements()[-1]
        (invoice,) = july["documents"]
        assert [(line["kind"], line["period"], line["net_micro"]) for line in invoice["lines"]] == [
            ("bought", "2025-07", 1_100_000),
            ("fee", "2025-07", 2_000_000),
            ("bought", "2025-06", -110_000),
        ]
        assert (july["total_micro"], july["month_total_micro"], july["carries"]) == (
            -3_590_000,
            -3_720_000,
            {"2025-06": 1},
        )
        assert checked(street, july) == []
        assert [month["waiting_micro"] for month in street.member("home")(f"GET {of('home')}/months")] == [0, 0]


@pytest.mark.full
def test_a_quarter_is_one_bill_and_a_change_of_length_leaves_billed_periods_alone(tmp_path):
    with association(tmp_path, date(2025, 5, 31), billing={"period": "quarter"}) as street:
        for offset in range(31):
            meter(street, date(2025, 5, 31) + offset * DAY, 10)
        street.go(TUESDAY, 1)
        street.assert_books_agree()
        home = street.statements()[1]
        # 310 kWh, two months' membership and the entry fee.
        assert (home["month"], totals(home["documents"])) == ("2025-Q2", [("I-2025-Q2-0002", 48.1, 0)])
        assert "2025-Q2" in street.operator("GET /v1/months/2025-06/drafts", status=404)["detail"]
        for length, labels in (("year", ["2025-Q2", "2025-Q3"]), ("month", ["2025-Q2", "2025-07"])):
            street.operator("PATCH /v1/settings", {"period": length})
            assert [month["month"] for month in street.operator("GET /v1/months")] == labels
        assert street.go(TUESDAY, 2) == []


@pytest.mark.full
def test_tenants_repay_the_landlord_who_pays_the_supplier(tmp_path):
    market = FIXED | {"shared_meter": "flat", "grid_payer": "farm"}
    tariffs = {"flat": {"import_price": 0.3, "fixed_charge": 12}}
    with association(
        tmp_path,
        market=market,
        tariffs=tariffs,
        fees=[],
        billing={},
        members=[MEMBERS[1], MEMBERS[0] | {"vat": "none"}],
    ) as street:
        meter(street, MONDAY, 10)
        street.operator(f"PUT {of('home')}/readings/{MONDAY}", {"import_wh": [10_000, 5_000] + [0] * 94})
        street.go(TUESDAY, 1)
        street.assert_books_agree()
        farm, home = street.statements()
        # 5 kWh at 0.30, and half of the fixed charge.
        assert (lines_of(home)["grid"], lines_of(farm)["grid_repaid"]) == (-7_500_000, 7_500_000)
        assert (home["comparison"]["cost_micro"], farm["comparison"]["cost_micro"]) == (8_600_000, 5_100_000)
