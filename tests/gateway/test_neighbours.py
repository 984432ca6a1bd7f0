"""What one member cannot do to the others, or learn of them."""

import asyncio

import pytest
from starlette.testclient import TestClient

from peerwatt_platform.gateway.http import limits, middleware
from peerwatt_platform.gateway.http.app import create_app
from tests.gateway.helpers import BATTERY, DAY, MONDAY, SHARING, STREET, at, of, open_street

SUNDAY, TUESDAY = MONDAY - DAY, MONDAY + DAY
FLEET = {"vehicles": 1, "capacity_kwh": 40, "charger_kw": 7, "arrive": "19:00", "leave": "07:00"}
FLEET |= {"arrival_soc": 0.2, "departure_soc": 0.7}
HUGE_FLEET = FLEET | {"weekdays_only": False, "vehicles": 100_000, "capacity_kwh": 1e9, "charger_kw": 1e9}
UNIT = {"max_kw": 5, "fuel_cost": 0.2}


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """No test moves its clock."""
    with open_street(tmp_path_factory.mktemp("idle"), [STREET[0] | {"connection_kw": 10}, *STREET[1:]]) as street:
        yield street


@pytest.mark.parametrize(
    "assets",
    [
        {"ev_fleet": FLEET | {"vehicles": 1000}},
        {"battery": BATTERY | {"wear_cost": 1e9}},
        {"generators": [UNIT | {"fuel_cost": -1}]},
        {"generators": [UNIT] * 5},
    ],
)
def test_only_the_operator_enters_outsized_equipment(idle, assets):
    change = f"PUT {of('roof')}/assets"
    assert "ask the operator" in idle.member("roof")(change, assets, status=422)["detail"]
    idle.operator(change, assets)
    idle.member("roof")(change, assets | {"curtail": False})


def test_a_members_forecasts_and_readings_stay_within_its_connection(idle):
    idle.member("house-01")(f"PUT {of('house-01')}/forecasts/{MONDAY}", {"load_kw": [1e6] * 24}, status=422)
    for member, most_wh in (("bakery", 20_000), ("house-01", 1_000_000)):
        send = f"PUT {of(member)}/readings/{SUNDAY - DAY}"
        idle.member(member)(send, {"import_wh": [most_wh] * 24})
        idle.member(member)(send, {"import_wh": [most_wh + 1] * 24}, status=422)
        idle.operator(send, {"import_wh": [most_wh + 1] * 24})


def test_a_member_cannot_add_export_to_an_official_reading_of_a_one_way_meter(idle):
    path, invented = f"{of('bakery')}/readings/{SUNDAY - 2 * DAY}", {"export_wh": [5000] * 24}
    idle.member("bakery")(f"PUT {path}", invented)
    idle.as_("meter_authority")(f"PUT {path}", {"import_wh": [400] * 24})
    assert idle.member("bakery")(f"PUT {path}", invented)["ignored"] == 24
    assert idle.operator(f"GET {path}")["export_wh"] == [None] * 24


def test_a_plan_that_could_never_be_settled_is_not_frozen_and_the_month_is_still_billed(tmp_path):
    with open_street(tmp_path, [STREET[0] | {"ev_fleet": HUGE_FLEET}, STREET[2]], challenge_hours=0) as street:
        assert "'bakery' is too large" in street.operator(f"POST /v1/days/{MONDAY}/clear", status=409)["detail"]
        street.clock.set(at(TUESDAY))
        street.meter(MONDAY)
        assert street.go(TUESDAY)[-1] == "bill 2025-06"


def test_no_member_keeps_a_settled_day_open_for_ever(tmp_path):
    with open_street(tmp_path, keys={"market": SHARING}, first_day=SUNDAY, now=at(MONDAY)) as street:
        send = f"PUT {of('bakery')}/readings/{SUNDAY}"
        street.meter(SUNDAY, but=["bakery"])
        street.member("bakery")(send, {"import_wh": [500] * 24, "estimated": True})
        street.go(MONDAY)
        street.operator("POST /v1/members", {"id": "new", "terms": {"tariff": "flat"}})
        street.clock.set(at(MONDAY + 16 * DAY))
        street.member("bakery")(send, {"import_wh": [400] + [None] * 23}, status=409)
        street.member("new")(f"PUT {of('new')}/readings/{SUNDAY}", {"import_wh": [400] * 24})
        assert not street.operator(f"GET /v1/days/{SUNDAY}")["correction_due"]
        assert street.operator(send, {"import_wh": [400] * 24})["changed"] == 24

        # A leaver keeps its own records, and learns nothing of what came after.
        street.operator(f"PUT {of('house-01')}/leaving", {"last_day": str(SUNDAY)})
        street.meter(MONDAY)
        street.operator(f"POST /v1/days/{MONDAY}/settle")
        street.as_("dno")("PUT /v1/faults/f", {"kind": "transformer", "start": f"{MONDAY + 20 * DAY}T02:00"})
        for member, days, faults in (("house-01", 1, 0), ("roof", 2, 1)):
            assert len(street.member(member)("GET /v1/community/totals")) == days
            assert len(street.member(member)("GET /v1/faults")) == faults
        street.member("house-01")(f"PUT {of('house-01')}/assets", {}, status=409)


def test_a_schedule_does_not_name_another_members_fault(street):
    fault = {"kind": "communication", "members": ["bakery"], "start": f"{SUNDAY}T08:00"}
    street.operator("PATCH /v1/settings", {"first_day": str(SUNDAY)})
    street.as_("dno")("PUT /v1/faults/bakery-modem", fault)
    seen = [street.member(member)(f"GET {of(member)}/schedules/{SUNDAY}")["faults"] for member in ("bakery", "roof")]
    assert seen == [["bakery-modem"], []]


def test_revoking_everywhere_ends_what_a_stolen_token_has_made(idle):
    owner = idle.member("house-01")
    stolen = owner("POST /v1/tokens", {})
    thief = {"authorization": f"Bearer {stolen['token']}"}
    copy = owner("POST /v1/tokens", {}, headers=thief)["token"]
    code = owner("POST /v1/invitations", {"member": "house-01"}, headers=thief)["code"]
    idle.member("roof")(f"DELETE /v1/tokens/{stolen['token_id']}?everywhere=true", status=403)
    owner(f"DELETE /v1/tokens/{stolen['token_id']}?everywhere=true")
    owner("GET /v1/me", headers={"authorization": f"Bearer {copy}"}, status=401)
    assert idle.http.post("/v1/invitations/redeem", json={"code": code}).status_code == 401
    assert len(owner("GET /v1/tokens")) == len(idle.member("roof")("GET /v1/tokens")) == 1


async def held_back(app, token, path, released):
    """The status of a request whose body comes only once it is released."""
    scope = {"type": "http", "scheme": "http", "method": "POST", "path": path, "query_string": b""}
    scope["headers"] = [(b"authorization", f"Bearer {token}".encode()), (b"content-type", b"application/json")]
    sent = []

    async def receive():
        await released()
        return {"type": "http.request", "body": b"{}"}

    async def send(message):
        sent.append(message)

    await app(scope, receive, send)
    return sent[0]["status"]


@pytest.mark.parametrize(("path", "recheck_s"), [("/v1/tokens", 1e9), (f"{of('bakery')}/readings", -1)])
def test_a_request_that_is_held_back_does_not_outlast_its_token(idle, monkeypatch, path, recheck_s):
    monkeypatch.setattr(middleware, "_RECHECK_S", recheck_s)
    made = idle.member("bakery")("POST /v1/tokens", {})

    async def revoke():
        idle.operator(f"DELETE /v1/tokens/{made['token_id']}")

    assert asyncio.run(held_back(idle.http.app, made["token"], path, revoke)) == 401


def test_a_member_has_few_files_under_way_and_none_for_ever(idle, monkeypatch):
    monkeypatch.setattr(limits, "MEMBERS_FILES_AT_ONCE", 1)
    app = create_app(idle.gateway, tick_s=None)
    request, second = (app, idle.gateway.token("member", "bakery"), f"{of('bakery')}/readings"), []

    async def send_another():
        second.append(await held_back(*request, None))

    assert (asyncio.run(held_back(*request, send_another)), second) == (422, [429])
    monkeypatch.setattr(limits, "BODY_PAUSE_S", 0)
    assert asyncio.run(held_back(*request, lambda: asyncio.sleep(60))) == 408


def test_a_member_cannot_fill_the_chain_with_transactions(idle, monkeypatch):
    monkeypatch.setattr(limits, "TRANSACTIONS", limits.Rate(0, 1))
    http = TestClient(create_app(idle.gateway, tick_s=None), headers=idle.member("bakery").headers)
    send = {"method": "eth_sendRawTransaction", "params": ["0x00"]}
    assert [http.post("/v1/rpc", json=body).status_code for body in (send, send, {"method": "eth_chainId"})] == [
        200,
        429,
        200,
    ]
    assert http.put(f"{of('bakery')}/key", json={"address": "0x" + "1" * 40, "signature": "1" * 130}).status_code == 429


def test_a_line_break_after_a_path_opens_nothing(idle):
    assert [idle.http.get(path).status_code for path in ("/metrics%0A", "/v1/settings%0A")] == [401, 401]
