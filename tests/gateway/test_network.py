"""A live market on its network, and under the network operator's limits."""

import numpy as np
import pytest

from tests.gateway.helpers import DAY, MONDAY, STREET, at, of, open_street

# The roof's line carries 2 A, which is 1.39 kW.
LINES = "from,to,length_m,r_ohm_per_km,x_ohm_per_km,max_a\nA,B,200,0.2,0.08,270\nB,C,200,0.2,0.08,2\n"
BUSES = {"bakery": "B", "house-01": "B", "roof": "C"}


def planned(street, member, day=MONDAY):
    plan = street.member(member)(f"GET {of(member)}/schedules/{day}")
    return np.add(plan["import_kw"], plan["buy_kw"]) - plan["export_kw"] - plan["sell_kw"]


def clear_monday(street):
    street.forecast(MONDAY)
    assert f"clear {MONDAY}" in street.go(MONDAY - DAY, 18)


def test_an_uploaded_network_binds_the_plan_once_every_member_has_a_bus(street):
    assign = f"PUT /v1/network/buses/{MONDAY}"
    assert "file first" in street.operator(assign, {"members": BUSES}, status=409)["detail"]
    grid = street.operator("POST /v1/network/grid?name=lines.csv", content=LINES)
    assert (grid["buses"], grid["checked_from"]) == (["A", "B", "C"], None)
    assert "member 'bakery', bus" in street.operator(assign, {"members": {"roof": "C"}}, status=422)["detail"]
    assert street.operator("GET /v1/network/grid")["members"]["roof"] is None
    assert (
        street.operator(assign, {"members": BUSES}).items() >= {"checked_from": str(MONDAY), "members": BUSES}.items()
    )
    refused = street.operator("POST /v1/network/grid", content=LINES.replace("C", "D"), status=422)
    assert "no bus 'C'" in refused["detail"]
    clear_monday(street)
    assert planned(street, "roof").min() == pytest.approx(-1.38, abs=0.01)


def test_the_network_of_a_community_file_reaches_the_gateway(tmp_path):
    (tmp_path / "lines.csv").write_text(LINES)
    members = [member | {"bus": BUSES[member["id"]]} for member in STREET]
    with open_street(tmp_path, members, keys={"network": {"grid": "lines.csv"}}) as street:
        clear_monday(street)
        assert planned(street, "roof").min() == pytest.approx(-1.38, abs=0.01)


def test_the_plan_follows_the_network_operators_limit_for_its_span(street):
    dno, limit = street.as_("dno"), {"start": f"{MONDAY}T11:00", "end": f"{MONDAY}T13:00", "export_kw": 1}
    assert dno("PUT /v1/network/limits/works", limit)["start"] == f"{MONDAY}T11:00:00+02:00"
    dno("PUT /v1/network/limits/mistake", limit | {"export_kw": 0})
    dno("DELETE /v1/network/limits/mistake")
    assert [one["id"] for one in street.member("roof")("GET /v1/network/limits")] == ["works"]
    clear_monday(street)
    # Without it: 5 cos² kW of sun, less 2 kW of load.
    assert sum(planned(street, member) for member in BUSES)[10:14] == pytest.approx([-1.75, -1, -1, -2.67], abs=0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"export_kw": None}, "give import_kw"), ({"end": "2025-06-01T00:00"}, "after start"), ({}, "has passed")],
)
def test_a_limit_that_cannot_hold_is_refused(street, change, cause):
    limit = {"start": "2025-06-02T00:00", "end": "2025-06-03T00:00", "export_kw": 1} | change
    assert cause in street.as_("dno")("PUT /v1/network/limits/x", limit, status=422)["detail"]
    assert street.operator("GET /v1/network/limits") == []


@pytest.mark.parametrize(("allocation", "planned_kw"), [("proportional", -1), ("scheduled", -3)])
def test_a_limit_for_a_day_that_is_planned_reaches_the_devices_at_once(tmp_path, allocation, planned_kw):
    """The battery is too small to matter. A plan that is on the ledger stays, and only the instructions change."""
    members = [*STREET[:2], STREET[2] | {"battery": {"capacity_kwh": 0.001, "power_kw": 0.001}}]
    with open_street(tmp_path, members, keys={"market": {"allocation": allocation}}, first_day=MONDAY) as street:
        clear_monday(street)
        street.go(MONDAY, 9)
        limit = {"start": f"{MONDAY}T12:00", "end": f"{MONDAY}T13:00", "export_kw": 1}
        street.as_("dno")("PUT /v1/network/limits/works", limit)
        # At noon the neighbours draw 1.6 kW, so the roof may feed in 2.6.
        least_kw = street.member("roof")(f"GET {of('roof')}/instructions/{MONDAY}")["meter_min_kw"]
        assert least_kw[11:14] == [None, pytest.approx(-2.6, abs=0.01), None]
        assert sum(planned(street, member) for member in BUSES)[12] == pytest.approx(planned_kw, abs=0.01)
        assert street.go(MONDAY, 10) == []
        assert street.operator("GET /v1/network/limits")[0]["outlook"] == "kept"


def test_the_network_operator_is_told_of_a_limit_that_cannot_be_kept(street):
    dno, limit = street.as_("dno"), {"start": f"{MONDAY}T20:00", "end": f"{MONDAY}T22:00", "import_kw": 1}
    assert dno("PUT /v1/network/limits/early", limit)["outlook"] == "pending"
    clear_monday(street)
    # From 20:00 the street draws 5 × 0.7 kW, less the roof's 1.25 and then 2.5.
    told = dno("PUT /v1/network/limits/late", limit | {"import_kw": 0.5})
    assert (told["outlook"], f"kW, first at {MONDAY} 20:00" in told["note"]) == ("exceeded", True)
    assert [one["outlook"] for one in dno("GET /v1/network/limits")] == ["exceeded", "exceeded"]
    street.clock.set(at(MONDAY, 22))
    assert [one["outlook"] for one in dno("GET /v1/network/limits")] == ["ended", "ended"]


def test_a_community_without_plans_says_that_nothing_keeps_a_limit(sharing):
    limit = {"start": f"{MONDAY + DAY}T20:00", "end": f"{MONDAY + DAY}T22:00", "import_kw": 1}
    assert sharing.as_("dno")("PUT /v1/network/limits/works", limit)["outlook"] == "unplanned"
