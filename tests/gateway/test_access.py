"""Who may do what, and what no request may do."""

import re
from importlib import import_module
from pkgutil import iter_modules
from urllib.parse import quote

import pytest
from starlette.testclient import TestClient

from peerwatt_platform.gateway.http import limits, routes
from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.http.middleware import Guard
from peerwatt_platform.gateway.logs import log
from peerwatt_platform.gateway.members.membership import remove_member
from tests.gateway.helpers import DAY, MONDAY, SHARING, Caller, at, of, open_street
from tests.gateway.meter_files import meter_file

OPERATOR, MEMBER, METERS, DNO, MONITOR, AUDITOR = ROLES = (
    *("operator", "member", "meter_authority", "dno", "monitor", "auditor"),
)
OWN = (OPERATOR, MEMBER)
# Written out, so that a route which is added or opened up must be added here too.
ALLOWED = {
    ROLES: """GET /v1/me, GET /v1/community, GET /v1/community/totals, GET /v1/tokens, POST /v1/tokens,
        DELETE /v1/tokens/{token_id}, POST /v1/invitations, GET /v1/names, GET /v1/audit/cosignature""",
    (OPERATOR,): """GET /v1/guide, DELETE /v1/guide,
        GET /v1/settings, PATCH /v1/settings, GET /v1/rules, PUT /v1/rules/{from_day},
        PUT /v1/tariffs/{name}/{from_day}, GET /v1/prices, GET /v1/prices/{series}/{day}, PUT /v1/prices/{series}/{day},
        POST /v1/prices/{series}, GET /v1/members, POST /v1/members, PATCH ~, PUT ~/terms/{from_day}, PUT ~/leaving,
        PATCH ~/terms/{from_day}, DELETE ~/terms/{from_day}, PATCH /v1/rules/{from_day}, DELETE /v1/rules/{from_day},
        PATCH /v1/tariffs/{name}/{from_day}, DELETE /v1/tariffs/{name}/{from_day},
        PATCH /v1/tokens/{token_id}, PUT ~/joining, DELETE ~, PUT ~/assets/confirmation, GET /v1/unconfirmed-assets,
        POST /v1/days/{day}/clear, POST /v1/days/{day}/settle, POST /v1/days/{day}/finalise, POST /v1/cycle,
        GET /v1/ledger/objections, POST /v1/ledger/objections/{batch}/ruling,
        GET /v1/months, POST /v1/months/{month}/bill, POST /v1/months/{month}/approve, GET /v1/statements,
        GET /v1/payments, POST /v1/payments, PUT /v1/clock,
        GET /v1/ledger/move, POST /v1/ledger/move,
        POST /v1/network/grid, PUT /v1/network/buses/{from_day},
        GET /v1/ledger, GET /v1/months/{month}/drafts, GET /v1/months/{month}/progress,
        GET /v1/holds, POST /v1/holds/accept,
        POST /v1/price-corrections, POST /v1/price-corrections/preview""",
    OWN: """GET /v1/tariffs, GET ~, PUT ~/assets, GET ~/forecasts/{day}, PUT ~/forecasts/{day}, GET ~/schedules/{day},
        GET ~/days, GET ~/days/{day}, GET ~/days/{day}/receipt, POST ~/days/{day}/check, GET ~/months, GET ~/statements,
        GET ~/statements/{number}, GET ~/statements/{number}/receipt, POST ~/statements/{number}/check,
        GET ~/instructions/{day}, GET ~/device-reports/{day}, PUT ~/device-reports/{day}, GET ~/assets/confirmation,
        GET ~/price-feed/evcc, GET ~/price-feed/emhass, PUT ~/live-reading, GET ~/live-setpoints,
        PATCH ~/assets/{from_day}, DELETE ~/assets/{from_day}, DELETE ~/key/recovery,
        GET ~/payments, GET /v1/price-corrections""",
    (MEMBER,): "PUT ~/key, POST ~/months/{month}/objection",
    (*OWN, METERS): "GET ~/readings/{day}, PUT ~/readings/{day}, POST ~/readings, POST /v1/reading-previews",
    (OPERATOR, METERS): "POST /v1/readings, GET /v1/days, GET /v1/days/{day}, GET /v1/waiting, POST ~/zero-readings, "
    "GET /v1/uploads, GET /v1/uploads/{number}, POST /v1/uploads/{number}/withdraw, POST /v1/uploads/{number}/use",
    (METERS, OPERATOR): "PUT /v1/site-meter, GET /v1/site-meter",
    (DNO,): "PUT /v1/faults/{fault}, DELETE /v1/faults/{fault}, PUT /v1/network/limits/{limit}, "
    "DELETE /v1/network/limits/{limit}",
    (*OWN, DNO): "GET /v1/faults, GET /v1/network/limits",
    (*OWN, DNO, AUDITOR): "POST /v1/rpc",
    (AUDITOR,): """GET /v1/audit/chain, GET /v1/audit/blocks, GET /v1/audit/periods/{start}/{revision},
        GET /v1/audit/periods/{start}/{revision}/pages, GET /v1/audit/bills, GET /v1/audit/bills/{month}/{revision},
        PUT /v1/audit/cosignature""",
    (OPERATOR, DNO): "GET /v1/network/grid",
    (OPERATOR, METERS, DNO): "GET /v1/network",
    (OPERATOR, MONITOR): "GET /metrics, GET /v1/clock",
}
TREASURY = {
    (OPERATOR,): """GET /v1/documents, GET /v1/documents/missing-details, GET /v1/journal, GET /v1/bank,
        POST /v1/bank/files, GET /v1/bank/files/{file}, POST /v1/bank/files/{file}/withdrawal, POST /v1/bank/statements,
        POST /v1/bank/statement-previews,
        GET /v1/bank/entries, POST /v1/bank/entries/{entry}/decision, GET /v1/mail, PUT /v1/mail/server,
        DELETE /v1/mail/server, POST /v1/mail/test, POST /v1/mail/documents, POST /v1/mail/reminders,
        POST /v1/mail/invitations, POST /v1/mail/resend, POST /v1/member-imports, POST ~/erasure,
        GET /v1/intake, PUT /v1/intake/settings, POST /v1/intake/routines/{routine}/decision,
        GET /v1/intake/files/{number}, POST /v1/intake/files/{number}/decision,
        GET /v1/bank/entries/{entry}/choices, PUT ~/account/opening-balance, POST ~/account/items/{item}/decision""",
    OWN: "GET ~/documents, GET ~/documents/{document}, GET ~/export, GET ~/account",
}
ROUTES = {
    operation.strip().replace("~", "/v1/members/{member}"): roles
    for roles, listed in (*ALLOWED.items(), *TREASURY.items())
    for operation in listed.split(",")
}
PUBLIC = {"GET /health", "POST /v1/invitations/redeem", "POST /v1/sign-in-links"}
# Ids that the fixture comes by.
MADE = {"start": int(at(MONDAY).timestamp()), "revision": 0, "document": "I-2025-06-0001"}


@pytest.fixture(scope="module")
def billed(tmp_path_factory):
    """Monday was planned, settled and billed."""
    with open_street(tmp_path_factory.mktemp("billed"), challenge_hours=0) as street:
        street.forecast(MONDAY)
        street.go(MONDAY - DAY, 18)
        street.clock.set(at(MONDAY + DAY, 1))
        street.meter(MONDAY)
        street.as_(METERS)(f"POST {of('bakery')}/readings", content=meter_file(MONDAY - 7 * DAY, import_=1))
        street.go(MONDAY + DAY, 1)
        assert len(street.statements()) == 3
        for path in ("/v1/settings", of("roof")):
            street.operator(f"PATCH {path}", {"iban": "AT611904300234573201"})
        MADE["file"] = street.operator("POST /v1/bank/files", {"kind": "transfers"})["id"]
        yield street


def filled(operation, member="bakery"):
    values = {"member": member, "day": MONDAY, "from_day": MONDAY, "month": "2025-06", "number": 1} | MADE
    values["batch"] = 1
    return re.sub(r"\{(\w+)\}", lambda name: str(values.get(name[1], "x")), operation).split()


def test_the_table_names_every_route(billed):
    paths = billed.http.get("/openapi.json").json()["paths"]
    described = {f"{method.upper()} {path}": entry for path in paths for method, entry in paths[path].items()}
    assert described.keys() == ROUTES.keys() | PUBLIC
    assert all(set(described[operation]["x-roles"]) == set(roles) for operation, roles in ROUTES.items())
    # The description leaves out a route that is hidden from it.
    modules = [import_module(f"{routes.__name__}.{one.name}") for one in iter_modules(routes.__path__)]
    routers = [billed.http.app, *(module.router for module in modules if hasattr(module, "router"))]
    declared = [route for router in routers for route in router.routes if hasattr(route, "methods")]
    served = {f"{method} {route.path}" for route in declared for method in route.methods - {"HEAD"}}
    assert served ^ described.keys() == {"GET /", "GET /pages/{name:path}", "GET /openapi.json"}


@pytest.mark.parametrize("operation", ROUTES)
def test_a_route_serves_its_roles_and_no_one_else(billed, operation):
    method, path = filled(operation)
    for headers in ({}, {"authorization": "Bearer pwt_wrong"}, {"authorization": "Basic eDp5"}):
        response = billed.http.request(method, path, headers=headers, content=b"{not json")
        assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
    for role in ROLES:
        status = billed.as_(role, "bakery" if role == MEMBER else None).request(method, path).status_code
        if role not in ROUTES[operation]:
            assert status == 403, role
        elif "instructions" in path or (method == "GET" and path.endswith(("live-setpoints", "choices", "files/1"))):
            # The bakery has neither a store nor a bound, and the street has no site meter, bank entry or arrival.
            assert status == 404, role
        else:
            assert status == 200 if method == "GET" else status in (200, 204, 404, 409, 422), role
    if "{member}" in operation:
        assert billed.member("roof").request(method, path).status_code == 403
        # It is not even told who exists.
        assert billed.member("roof").request(*filled(operation, "nobody")).status_code == 403


FOR_PRICES = "GET ~/price-feed/evcc, GET ~/price-feed/emhass"
FOR_DEVICES = f"""{FOR_PRICES}, GET /v1/me, GET /v1/community, GET ~/forecasts/{{day}}, PUT ~/forecasts/{{day}},
    GET ~/schedules/{{day}}, GET ~/instructions/{{day}}, PUT ~/readings/{{day}}, PUT ~/device-reports/{{day}},
    PUT ~/live-reading, GET ~/live-setpoints"""


@pytest.mark.parametrize(("scope", "listed"), [("prices", FOR_PRICES), ("device", FOR_DEVICES)])
def test_a_scoped_token_can_do_what_its_scope_lists_and_nothing_else(billed, scope, listed):
    made = billed.member("bakery")("POST /v1/tokens", {"scope": scope})
    caller = Caller(billed, made["token"])
    allowed = {operation.strip().replace("~", "/v1/members/{member}") for operation in listed.split(",")}
    for operation in ROUTES:
        assert (caller.request(*filled(operation)).status_code != 403) == (operation in allowed), operation
        if "{member}" in operation:
            assert caller.request(*filled(operation, "roof")).status_code == 403
    assert {t["id"]: t["scope"] for t in billed.operator("GET /v1/tokens")}[made["token_id"]] == scope
    billed.operator("POST /v1/tokens", {"scope": scope}, status=403)


def test_a_site_meters_token_can_only_send_the_sites_reading(billed):
    caller = Caller(billed, billed.operator("POST /v1/tokens", {"scope": "site_meter"})["token"])
    assert [one for one in ROUTES if caller.request(*filled(one)).status_code != 403] == ["PUT /v1/site-meter"]
    # Its file is refused before it is read.
    too_large = caller.headers | {"content-length": str(limits.MAX_FILE_BYTES + 1)}
    assert billed.http.post("/v1/readings", headers=too_large).status_code == 403


def test_the_pages_files_are_not_logged(billed, caplog, monkeypatch):
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    monkeypatch.setattr(log, "propagate", False)
    caplog.set_level("INFO", log.name)
    for path in ("/", "/pages/main.js", "/pages/lacking.js", "/v1/me"):
        billed.http.get(path)
    assert [record.fields["path"] for record in caplog.records] == ["/", "/pages/lacking.js", "/v1/me"]


def test_another_members_statement_is_not_found_under_ones_own_path(billed):
    for tail in ("", "/receipt"):
        billed.member("roof")(f"GET {of('roof')}/statements/1{tail}", status=404)


def test_what_all_may_read_names_no_other_member(billed):
    for path in ("/v1/community", "/v1/community/totals", "/v1/tariffs", "/v1/tokens", f"{of('roof')}/months"):
        assert "bakery" not in billed.member("roof").request("GET", path).text
    assert "bakery" not in billed.member("roof").request("GET", f"{of('roof')}/statements/3/receipt").text


def test_a_link_works_once_and_opening_it_does_not_spend_it(billed):
    invitation = billed.operator("POST /v1/invitations", {"member": "bakery"})
    assert invitation["link"] == f"http://testserver/#invite={invitation['code']}"
    assert billed.http.get(invitation["link"]).status_code == 200
    assert billed.http.get("/v1/me", headers={"authorization": f"Bearer {invitation['code']}"}).status_code == 401
    first, second = (billed.http.post("/v1/invitations/redeem", json={"code": invitation["code"]}) for _ in range(2))
    assert (first.json()["member"], second.status_code) == ("bakery", 401)
    assert billed.http.post("/v1/invitations/redeem", json={"code": first.json()["token"]}).status_code == 401


def test_a_link_expires(billed):
    code = billed.operator("POST /v1/invitations", {"role": "dno", "valid_hours": 1})["code"]
    billed.clock.set(billed.clock() + 3600)
    assert billed.http.post("/v1/invitations/redeem", json={"code": code}).status_code == 401


def test_a_member_invites_only_itself(billed):
    billed.member("roof")("POST /v1/invitations", {"member": "roof"})
    for body in ({"member": "bakery"}, {"role": "operator"}):
        billed.member("roof")("POST /v1/invitations", body, status=403)


def test_a_token_is_stored_hashed_and_can_be_revoked_by_its_owner_only(billed):
    made = billed.member("roof")("POST /v1/tokens", {"label": "inverter"})
    headers = {"authorization": f"Bearer {made['token']}"}
    folder = billed.gateway.worker.desk.locations.folder
    assert not any(made["token"].encode() in file.read_bytes() for file in folder.glob("gateway.sqlite*"))
    billed.member("bakery")(f"DELETE /v1/tokens/{made['token_id']}", status=403)
    assert billed.http.get("/v1/me", headers=headers).status_code == 200
    billed.member("roof")(f"DELETE /v1/tokens/{made['token_id']}", status=204)
    assert billed.http.get("/v1/me", headers=headers).status_code == 401


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "=1+1", "a%2Fb", "Müller & 子", "'; DROP TABLE members"])
def test_any_name_works_in_a_path(billed, name):
    billed.operator("POST /v1/members", {"id": name, "first_day": "2025-09-01", "terms": {"tariff": "flat"}})
    assert billed.member(name)(f"GET {of(name)}")["id"] == name
    billed.member(name)(f"GET {of(quote(name, safe='') + '.')}", status=403)


def test_a_body_past_the_limit_is_refused_even_in_chunks(billed):
    path, piece = f"{of('roof')}/readings/{MONDAY}", b" " * 65_536
    for content in (piece * 17, (piece for _ in range(17))):
        assert billed.member("roof")(f"PUT {path}", content=content, status=413)["code"] == "too_large"
    assert billed.http.post("/v1/invitations/redeem", content=piece).status_code == 413


def test_one_caller_who_asks_too_often_does_not_hold_up_another(billed, monkeypatch):
    monkeypatch.setattr(limits, "MEMBER", limits.Rate(0, 3))
    monkeypatch.setattr(limits, "STRANGER", limits.Rate(0, 2))
    http = TestClient(create_app(billed.gateway, tick_s=None))

    def statuses(headers):
        return [http.get("/v1/me", headers=headers).status_code for _ in range(4)]

    assert statuses({}) == [401, 401, 429, 429]
    assert statuses(billed.member("roof").headers) == statuses(billed.member("bakery").headers) == [200, 200, 200, 429]
    assert http.post("/v1/invitations/redeem", json={"code": "guess"}).headers["retry-after"]


def test_a_device_that_asks_too_often_does_not_keep_its_member_from_revoking_it(billed, monkeypatch):
    monkeypatch.setattr(limits, "MEMBER", limits.Rate(0, 1))
    http, member = TestClient(create_app(billed.gateway, tick_s=None)), billed.member("roof")
    made = member("POST /v1/tokens", {"scope": "device"})
    assert [http.get("/v1/me", headers=Caller(billed, made["token"]).headers).status_code for _ in "12"] == [200, 429]
    assert http.delete(f"/v1/tokens/{made['token_id']}", headers=member.headers).status_code == 204


def test_a_request_that_is_under_way_as_its_member_is_removed_makes_no_token(billed, monkeypatch):
    name = "hasty"
    billed.operator("POST /v1/members", {"id": name, "first_day": "2025-09-01", "terms": {"tariff": "flat"}})
    caller, identify = billed.member(name), Guard._identify

    def identify_then_remove(guard, token):
        monkeypatch.undo()
        found = identify(guard, token)
        with billed.gateway.write() as (connection, master_data):
            remove_member(connection, master_data, name)
        return found

    monkeypatch.setattr(Guard, "_identify", identify_then_remove)
    caller("POST /v1/tokens", {}, status=401)
    assert name not in [held["member"] for held in billed.operator("GET /v1/tokens")]


def test_a_member_is_not_shown_price_corrections_of_days_before_it_joined(tmp_path):
    with open_street(tmp_path, keys={"market": SHARING}) as street:
        street.clock.set(at(MONDAY, 1))
        street.meter(sunday := MONDAY - DAY)
        street.go(MONDAY, 1)
        street.operator("POST /v1/members", {"id": "late", "first_day": str(MONDAY), "terms": {"tariff": "flat"}})
        days = {"first_day": str(sunday), "last_day": str(sunday)}
        street.operator("POST /v1/price-corrections", days | {"reason": "typo", "buy_price": 0.1, "sell_price": 0.1})
        assert [len(street.member(member)("GET /v1/price-corrections")) for member in ("roof", "late")] == [1, 0]


def test_answers_carry_security_headers_and_metrics_name_routes_only(billed):
    for response in (billed.http.get("/v1/me"), billed.member("roof").request("GET", of("roof"))):
        assert response.headers["x-content-type-options"] == "nosniff"
        assert "frame-ancestors 'none'" in response.headers["content-security-policy"]
        assert response.headers["cache-control"] == "no-store"
    metrics = billed.as_("monitor")("GET /metrics")
    assert 'route="/v1/members/{member}"' in metrics and "roof" not in metrics
    assert billed.http.get("/health").json() == {"status": "ok"} | dict.fromkeys(
        ("database", "cycle", "clock", "disk"), True
    )
