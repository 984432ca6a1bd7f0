"""A change touches only its own keys, a scheduled one can be withdrawn, and a likely slip is asked about."""

from tests.gateway.helpers import BATTERY, DAY, MONDAY, at, of

MARCH, APRIL = "2026-03-01", "2026-04-01"
CAR = {"vehicles": 1, "capacity_kwh": 60, "charger_kw": 11, "arrive": "18:00", "leave": "07:00"}
CAR |= {"arrival_soc": 0.4, "departure_soc": 0.8, "weekdays_only": False}


def history(street, pick, member="bakery"):
    return [(one["from_day"], *pick(one["terms"])) for one in street.operator(f"GET {of(member)}")["history"]]


def test_a_future_tariff_stays_in_the_future_when_the_feeder_is_edited(sharing):
    def tariff_and_feeder():
        return history(sharing, lambda terms: (terms["tariff"], terms["feeder"]))

    sharing.operator(f"PUT /v1/tariffs/green/{MARCH}", {"import_price": 0.4})
    sharing.operator(f"PATCH {of('bakery')}/terms/{MARCH}", {"tariff": "green"})
    sharing.operator(f"PATCH {of('bakery')}/terms/{MONDAY}", {"feeder": "B"})
    assert tariff_and_feeder() == [(None, "flat", None), (str(MONDAY), "flat", "B"), (MARCH, "green", "B")]
    assert "'bakery' is on this" in sharing.operator(f"DELETE /v1/tariffs/green/{MARCH}", status=409)["detail"]
    sharing.operator(f"DELETE {of('bakery')}/terms/{MONDAY}")
    assert tariff_and_feeder() == [(None, "flat", None), (MARCH, "green", None)]
    sharing.operator(f"DELETE {of('bakery')}/terms/{MARCH}")
    sharing.operator(f"DELETE {of('bakery')}/terms/{MARCH}", status=404)
    sharing.operator(f"DELETE /v1/tariffs/green/{MARCH}")
    assert tariff_and_feeder() == [(None, "flat", None)]
    assert [one["name"] for one in sharing.operator("GET /v1/tariffs")] == ["flat"]


def test_a_future_battery_stays_in_the_future_when_the_cars_time_is_edited(street):
    def battery_and_car():
        assets = history(street, lambda terms: [terms["assets"]])[1:]
        return [(day, bool(own["battery"]), own["ev_fleet"]["leave"]) for day, own in assets]

    def standing():
        found = street.operator(f"GET {of('bakery')}/assets/confirmation")
        return found["from_day"], found["confirmed"]

    bakery, tuesday = street.member("bakery"), str(MONDAY + DAY)
    street.operator(f"PATCH {of('bakery')}/assets/{MONDAY}", {"ev_fleet": CAR})
    bakery(f"PATCH {of('bakery')}/assets/{APRIL}", {"battery": BATTERY})
    bakery(f"PATCH {of('bakery')}/assets/{tuesday}", {"ev_fleet": {"leave": "06:30"}})
    assert battery_and_car() == [
        (str(MONDAY), False, "07:00:00"),
        (tuesday, False, "06:30:00"),
        (APRIL, True, "06:30:00"),
    ]
    assert standing() == (APRIL, False)
    bakery(f"PATCH {of('bakery')}/assets/{tuesday}", {"ev_fleet": {"charger_kw": 1e6}}, status=422)
    bakery(f"DELETE {of('bakery')}/assets/{APRIL}")
    assert standing() == (str(MONDAY), True)
    street.clock.set(at(MONDAY, 19))
    assert "has closed" in bakery(f"DELETE {of('bakery')}/assets/{tuesday}", status=409)["detail"]


def test_the_plan_tells_a_cars_owner_that_it_leaves_short(street):
    by_day = CAR | {"arrive": "08:00", "leave": "16:00", "efficiency": 1}
    for member, charger_kw in (("bakery", 0.6), ("house-01", 11)):
        street.member(member)(f"PATCH {of(member)}/assets/{MONDAY}", {"ev_fleet": by_day | {"charger_kw": charger_kw}})
    street.forecast(MONDAY)
    street.go(MONDAY - DAY, 18)
    # 40 % of 60 kWh, and eight hours at 0.6 kW.
    (note,) = street.member("bakery")(f"GET {of('bakery')}/schedules/{MONDAY}")["notes"]
    assert "leaves at 16:00 with 48 %, not 80 %" in note
    assert street.member("house-01")(f"GET {of('house-01')}/schedules/{MONDAY}")["notes"] == []


def test_a_later_change_keeps_its_own_keys_and_follows_in_the_others(sharing):
    def prices():
        listed = sharing.operator("GET /v1/tariffs")
        return [(one["from_day"], one["tariff"]["import_price"], one["tariff"]["export_price"]) for one in listed]

    sharing.operator(f"PATCH /v1/tariffs/flat/{APRIL}", {"import_price": 0.5})
    sharing.operator(f"PATCH /v1/tariffs/flat/{MARCH}", {"import_price": 0.4, "export_price": 0.05})
    assert prices() == [(None, 0.3, 0.1), (MARCH, 0.4, 0.05), (APRIL, 0.5, 0.05)]
    tiers = {"import_price": None, "tiers": [{"price": 0.2}]}
    assert f"change from {APRIL}" in sharing.operator(f"PATCH /v1/tariffs/flat/{MARCH}", tiers, status=409)["detail"]
    sharing.operator(f"PATCH /v1/tariffs/flat/{MARCH}", {"import_price": 0.3, "export_price": 0.1})
    assert prices() == [(None, 0.3, 0.1), (APRIL, 0.5, 0.1)]


def test_rules_change_key_by_key_and_settled_days_keep_theirs(sharing):
    sharing.operator(f"PATCH /v1/rules/{MONDAY}", {"market": {"loss": 0.1}})
    sharing.operator(f"PATCH /v1/rules/{APRIL}", {"shared_storage": BATTERY})
    latest = sharing.operator(f"PATCH /v1/rules/{MARCH}", {"market": {"local_fee": 0.02}})[-1]["rules"]
    assert [latest["market"][key] for key in ("allocation", "loss", "local_fee")] == ["proportional", 0.1, 0.02]
    refused = sharing.operator(f"PATCH /v1/rules/{MARCH}", {"market": {"los": 1}}, status=422)
    assert "unknown key 'los'" in refused["detail"]
    sharing.operator(f"DELETE /v1/rules/{APRIL}")
    assert "shared_storage" not in [member["id"] for member in sharing.operator("GET /v1/members")]
    sharing.clock.set(at(MONDAY + DAY, 9))
    sharing.meter(MONDAY)
    sharing.go(MONDAY + DAY, 9)
    sharing.operator(f"DELETE /v1/rules/{MONDAY}", status=409)
    sharing.operator(f"PATCH /v1/rules/{MONDAY}", {"market": {"loss": 0}}, status=409)


def test_a_likely_slip_is_asked_about_only_where_the_sender_wishes(sharing):
    sharing.operator(f"PATCH {of('roof')}/terms/2000-01-01", {"connection_kw": 20})
    sharing.operator(f"PATCH /v1/tariffs/flat/{APRIL}", {"export_price": "spot"})
    windows = [{"start": "00:00", "end": "00:00", "price": 15}]
    fee = {"name": "Service", "amount": 3, "per": "kwh_bought"}
    for operation, body, doubt in (
        (f"PUT {of('roof')}/readings/{MONDAY - 2 * DAY}", {"import_wh": [1_000_000] * 24}, "carries 20 kW"),
        (f"PATCH /v1/tariffs/flat/{MARCH}", {"import_price": 95.4}, "95.4 EUR per kWh"),
        (f"PUT /v1/tariffs/other/{MARCH}", {"import_price": windows}, "15 EUR per kWh"),
        (f"PUT /v1/prices/spot/{APRIL}", {"values": [95.4]}, "95.4 EUR per kWh"),
        (f"PATCH /v1/rules/{MARCH}", {"fees": [fee]}, "3 EUR per kWh"),
        (f"PATCH {of('roof')}/terms/{MARCH}", {"sell_price": 15}, "15 EUR per kWh"),
        (f"PATCH {of('roof')}/assets/{MARCH}", {"battery": BATTERY | {"capacity_kwh": 9600}}, "perhaps in Wh"),
        (f"PATCH {of('roof')}/assets/{MARCH}", {"ev_fleet": CAR | {"charger_kw": 0.4}}, "only 48 %, not 80 %"),
    ):
        before = [sharing.operator(f"GET {path}") for path in ("/v1/tariffs", "/v1/rules", "/v1/prices", of("roof"))]
        asked = sharing.operator(f"{operation}?question=true", body, status=409)
        assert (asked["code"], doubt in asked["detail"]) == ("question", True), asked
        assert [
            sharing.operator(f"GET {path}") for path in ("/v1/tariffs", "/v1/rules", "/v1/prices", of("roof"))
        ] == before
        sharing.operator(operation, body)
    assert "only 48 %" in sharing.member("roof")(f"GET {of('roof')}")["history"][-1]["notes"][0]
    sharing.operator(f"PATCH /v1/rules/{MARCH}?question=true", {"fees": [fee | {"per": "member"}]})
