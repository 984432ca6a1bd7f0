"""Live days under the network operator's allocation, two-way meters, ranks and shares."""

from datetime import date

import pytest

from tests.eda import MEMBERS, eda_workbook, expected_kwh, point
from tests.gateway import meter_files
from tests.gateway.helpers import DAY, MONDAY, at, of, open_street

FIXED = {"pricing": "fixed", "buy_price": 0.2, "sell_price": 0.1, "no_worse_off": False}
OFFICIAL = {"market": FIXED | {"allocation": "official"}}
PAIR = [{"id": "flat", "load": 1}, {"id": "roof", "load": 1, "generation": 1}]
NOW = at(MONDAY + DAY, 9)
SUNDAY = MONDAY - DAY


def noon(wh):
    return [0] * 12 + [wh] + [0] * 11


def send(street, member, day=MONDAY, **noon_wh):
    body = {f"{key}_wh": noon(wh) for key, wh in noon_wh.items()}
    return street.as_("meter_authority")(f"PUT {of(member)}/readings/{day}", body)


def meter(street, member, drawn_wh, fed_wh, day=MONDAY):
    return send(street, member, day, **{"import": drawn_wh, "export": fed_wh})


def totals(street, member, *keys, day=MONDAY):
    found = street.operator(f"GET {of(member)}/days/{day}")["totals"]
    return [found[key] for key in keys]


@pytest.mark.parametrize(
    ("netting", "roof", "flat"),
    [(False, [100, 600, 100, 0], [500, 0]), (True, [0, 400, 0, 0], [400, 0])],
)
def test_a_two_way_meter_buys_and_sells_at_once_unless_the_rules_net_it(tmp_path, netting, roof, flat):
    keys = {"market": {"allocation": "proportional", "netting": netting}}
    with open_street(tmp_path, PAIR, keys=keys, now=NOW, first_day=MONDAY) as street:
        meter(street, "roof", 200, 600)
        meter(street, "flat", 1000, 0)
        street.go(MONDAY + DAY, 9)
        day = street.operator(f"GET {of('roof')}/days/{MONDAY}")
        bought, sold, drawn, fed = (day[f"{key}_wh"][12] for key in ("bought", "sold", "import", "export"))
        assert [bought, sold, drawn - bought, fed - sold] == roof
        assert totals(street, "flat", "bought_wh", "sold_wh") == flat
        # Each kWh bought or sold at 0.20 gains 0.10 on the supplier's prices.
        assert totals(street, "roof", "saving_micro") == [100 * (bought + sold)]
        assert street.member("roof")(f"POST {of('roof')}/days/{MONDAY}/check")["ok"]


def test_ranks_and_a_series_of_shares_hold_on_live_days(tmp_path):
    members = [PAIR[1], {"id": "flat", "priority": 2, "share": "key"}, {"id": "school", "priority": 1, "share": 0.2}]
    with open_street(
        tmp_path, members, keys={"market": {"allocation": "priority"}}, now=NOW, first_day=SUNDAY
    ) as street:
        street.operator(f"PUT /v1/rules/{MONDAY}", {"market": {"allocation": "static"}})
        for day in (SUNDAY, MONDAY):
            for member, flows_wh in {"roof": (0, 1000), "flat": (900, 0), "school": (700, 0)}.items():
                meter(street, member, *flows_wh, day)
        assert street.go(MONDAY + DAY, 9) == [f"settle {SUNDAY}"]
        assert street.operator(f"GET /v1/days/{MONDAY}")["missing_prices"] == ["key"]
        street.operator(f"PUT /v1/prices/key/{MONDAY}", {"values": noon(0.75)})
        street.go(MONDAY + DAY, 10)
        bought_wh = [totals(street, m, "bought_wh", day=day)[0] for day in (SUNDAY, MONDAY) for m in ("flat", "school")]
        assert bought_wh == [300, 700, 750, 200]


def test_a_day_waits_for_the_allocation_bills_it_and_is_corrected_by_a_new_one(tmp_path):
    with open_street(tmp_path, PAIR, keys=OFFICIAL, now=NOW, first_day=MONDAY) as street:
        meter(street, "roof", 0, 1000)
        assert meter(street, "flat", 2000, 0)["missing_intervals"] == 24
        assert "allocation to 'flat', 'roof'" in street.operator(f"POST /v1/days/{MONDAY}/settle", status=409)["detail"]
        street.member("flat")(f"PUT {of('flat')}/readings/{MONDAY}", {"official_bought_wh": noon(2000)}, status=403)
        send(street, "roof", official_bought=0, official_sold=1000)
        send(street, "flat", official_bought=800)
        assert street.go(MONDAY + DAY, 9) == [f"settle {MONDAY}"]
        day = street.operator(f"GET /v1/days/{MONDAY}")
        assert (day["totals"]["traded_micro"], day["totals"]["margin_micro"]) == (160_000, 60_000)
        assert "'flat' buy 0.800 kWh and sell 0.000 kWh, where the readings give 1.000" in day["notes"][1]
        assert street.member("flat")(f"POST {of('flat')}/days/{MONDAY}/check")["ok"]

        send(street, "flat", official_bought=1000)
        assert street.go(MONDAY + DAY, 10) == [f"settle {MONDAY}"]
        assert totals(street, "flat", "revision", "paid_micro") == [1, 200_000]
        assert street.operator(f"GET /v1/days/{MONDAY}")["notes"] == []


def test_a_month_adds_up_to_the_allocation_in_any_order_and_after_a_correction(tmp_path):
    days = [MONDAY - back * DAY for back in (0, 3, 1, 2)]
    with open_street(tmp_path, PAIR, keys=OFFICIAL, now=NOW, first_day=min(days)) as street:

        def allocate(day, wh):
            send(street, "roof", day, **{"import": 0, "export": 50}, official_bought=0, official_sold=wh)
            send(street, "flat", day, **{"import": 50}, official_bought=wh)

        def billed_wh():
            return sum(day["bought_wh"] for day in street.operator(f"GET {of('flat')}/days"))

        for day in days:
            allocate(day, 10.4)
        drafts = {one["member"]: one for one in street.operator("GET /v1/months/2025-06/drafts")["sets"]}
        assert drafts["flat"]["documents"][0]["lines"][0]["quantity_milli"] == 42
        for day in days:
            street.operator(f"POST /v1/days/{day}/settle")
        assert billed_wh() == 42
        allocate(days[1], 20.1)
        street.operator(f"POST /v1/days/{days[1]}/settle")
        assert billed_wh() == 51


def test_a_workbook_fills_members_with_several_points_and_only_officials_bring_its_allocation(tmp_path):
    first = date(2025, 6, 29)
    # The bakery has no producing point, though its terms wait for both directions.
    members = [
        {"id": name, "load": 1, "generation": 1, "metering_points": [point(name), *[point(name, "export")] * bool(kw)]}
        for name, (_, kw) in MEMBERS.items()
    ]
    workbook = eda_workbook(first)
    with open_street(tmp_path, members, keys=OFFICIAL, now=NOW, first_day=first, step_minutes=15) as street:
        own = street.member("Werkstatt")(f"POST {of('Werkstatt')}/readings", content=workbook)
        assert any("allocation is left out" in note for note in own["notes"])
        assert street.operator(f"GET {of('Werkstatt')}/readings/{first}")["official_bought_wh"] is None
        street.as_("meter_authority")("POST /v1/readings", content=workbook)
        assert len(street.go(MONDAY + DAY, 9)) == 2
        for name, kwh in expected_kwh(first).items():
            days = street.operator(f"GET {of(name)}/days")
            for side in ("bought", "sold"):
                assert sum(day[f"{side}_wh"] for day in days) == round(1000 * kwh[side])
        assert street.operator(f"GET /v1/days/{first}")["notes"] == []


def test_planned_first_commits_its_plan_and_then_shares_the_rest(tmp_path):
    members = [*PAIR, {"id": "shop", "load": 1}]
    with open_street(tmp_path, members, keys={"market": {"allocation": "planned-first"}}) as street:
        street.operator(f"PUT {of('roof')}/forecasts/{MONDAY}", {"load_kw": noon(0), "generation_kw": noon(4)})
        street.operator(f"PUT {of('flat')}/forecasts/{MONDAY}", {"load_kw": noon(4)})
        assert street.go(SUNDAY, 18) == [f"clear {MONDAY}"]
        street.clock.set(NOW)
        for member, flows_wh in {"roof": (0, 6000), "flat": (5000, 0), "shop": (3000, 0)}.items():
            meter(street, member, *flows_wh)
        street.go(MONDAY + DAY, 9)
        # The flat's planned 4 kWh, and the other 2 shared 1 : 3.
        assert [totals(street, member, "bought_wh") for member in ("flat", "shop")] == [[4500], [1500]]


def test_a_battery_is_advised_under_the_official_allocation(tmp_path):
    members = [PAIR[0], PAIR[1] | {"battery": {"capacity_kwh": 6, "power_kw": 3}}]
    with open_street(tmp_path, members, keys=OFFICIAL) as street:
        street.forecast(MONDAY)
        street.go(SUNDAY, 18)
        plan = street.member("roof")(f"GET {of('roof')}/schedules/{MONDAY}")
        assert not plan["binding"] and any(plan["charge_kw"]) and set(plan["sell_price"]) == {0.1}


@pytest.mark.full
def test_a_joiner_that_was_forgotten_and_then_typed_carelessly_is_billed_its_allocation(tmp_path, database):
    def billed_micro():
        street.clock.set(street.clock() + 3600)
        street.gateway.catch_up(by_itself=True)
        return meter_files.billed_micro(street)

    def points(name):
        return [point(name), *[point(name, "export")] * bool(MEMBERS[name][1])]

    *early, late = MEMBERS
    members = [{"id": f"m{at}", "load": 1, "metering_points": points(name)} for at, name in enumerate(early)]
    members[1:] = [member | {"generation": 1} for member in members[1:]]
    report = eda_workbook(SUNDAY, 2)
    options = {"now": NOW, "first_day": SUNDAY, "challenge_hours": 0, "step_minutes": 15, "database": database}
    with open_street(tmp_path, members, keys=OFFICIAL, **options) as street:
        street.operator("POST /v1/readings", content=report)
        assert billed_micro() == {}
        street.operator("POST /v1/holds/accept", {"ids": [hold["id"] for hold in street.operator("GET /v1/holds")]})
        before = billed_micro()

        drawing, feeding = points(late)
        details = {"metering_points": [f"{drawing[:8]} {drawing[8:]}", feeding.lower()]}
        joiner = {"id": "late", "first_day": str(SUNDAY), "details": details, "terms": {"tariff": "flat"}}
        street.operator("POST /v1/members", joiner)
        for taken in (feeding, f"{point(early[0])} {feeding}"):
            street.operator(f"PATCH {of('m0')}", {"metering_points": [taken]}, status=409)
        assert billed_micro() == before
        assert "late" in street.operator("POST /v1/readings", content=report)["members"]
        after, kwh = billed_micro(), expected_kwh(SUNDAY, 2)[late]
        # Its invoice and its credit note are each rounded to the cent. What the others were allocated has not changed.
        assert after.pop("late") == pytest.approx(1e6 * (0.1 * kwh["sold"] - 0.2 * kwh["bought"]), abs=10_000)
        assert after == before and len(before) == 4 and street.operator("GET /v1/holds") == []
        street.assert_books_agree()
