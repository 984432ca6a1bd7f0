"""Least-cost allocation and static keys in rounds on a gateway: hand-worked days, and the bills of a run."""

from datetime import date

import numpy as np
import pytest

from peerwatt import run_study
from peerwatt.settlement.attested import least_cost
from peerwatt_platform.gateway.billing import closing
from tests.audit.helpers import auditor_of, findings
from tests.gateway.helpers import BATTERY, DAY, MONDAY, STREET, at, of, open_street, readings_of
from tests.helpers import make_community

DAYS = [date(2025, 6, 28), date(2025, 6, 29), MONDAY]
AFTER = MONDAY + DAY
PEAKS = {
    "market": {"allocation": "least-cost", "resale": True},
    "tariffs": {"site": {"import_price": 0.2, "export_price": 0.05, "peak_charge": 10}},
}
SITES = [{"id": "a", "tariff": "site"}, {"id": "b", "tariff": "site"}]


def hours(**kw_by_hour):
    return np.array([kw_by_hour.get(f"h{hour}", 2.0) for hour in range(24)])


# Each draws 2 kW, but for one hour of 10 kW, and on different days. Together they never draw more than 12 kW.
NET_KW = {"a": [hours(h9=10), hours(), hours()], "b": [hours(), hours(), hours(h15=10)]}


def open_sites(folder):
    members = [site | {"load": 1} for site in SITES]
    return open_street(folder, members, keys=PEAKS, now=at(DAYS[0] - DAY), first_day=DAYS[0], challenge_hours=0)


def send(street, net_kw):
    for member, days_kw in net_kw.items():
        for day, flow_kw in zip(DAYS, days_kw, strict=True):
            street.operator(f"PUT {of(member)}/readings/{day}", readings_of(flow_kw))


def assert_as_a_run(street, net_kw, peaks_kw):
    series = {member: np.concatenate(days_kw).tolist() for member, days_kw in net_kw.items()}
    members = [site | {"metered": site["id"]} for site in SITES]
    run = run_study(make_community(members, series, start=f"{DAYS[0]}T00:00", **PEAKS)).settlement
    found = {member: street.operator(f"GET {of(member)}/months")[0]["comparison"] for member in net_kw}
    assert {member: own["cost_micro"] for member, own in found.items()} == run.costs_micro()
    assert sum(own["costs_micro"]["peak_charge"] for own in found.values()) == peaks_kw * 10_000_000
    street.assert_books_agree()


@pytest.mark.full
def test_the_month_is_allocated_by_its_peaks_before_each_bill(tmp_path):
    with open_sites(tmp_path) as street, auditor_of(street, tmp_path / "audit") as auditor:
        street.clock.set(at(AFTER, 1))
        send(street, NET_KW)
        street.go(AFTER, 1)
        assert_as_a_run(street, NET_KW, 12)
        # Nothing changes on the day between the peaks, so it is not corrected.
        assert street.operator(f"GET /v1/days/{DAYS[1]}")["revision"] == 0

        street.operator("PATCH /v1/settings", {"small_correction": 0})
        corrected = NET_KW | {"b": [hours(h9=5), *NET_KW["b"][1:]]}
        send(street, corrected)
        street.go(AFTER, 2)
        assert_as_a_run(street, corrected, 15)
        number = max(one["number"] for one in street.statements() if one["member"] == "a")
        check = street.member("a")(f"POST {of('a')}/statements/{number}/check")
        assert check["problems"] == [] and any("rule is anchored on the ledger" in note for note in check["notes"])
        assert findings(auditor) == []


@pytest.mark.full
def test_the_auditor_finds_a_bill_that_skipped_the_months_allocation(tmp_path, monkeypatch):
    monkeypatch.setattr(closing, "days_to_reallocate", lambda *_: {})
    with open_sites(tmp_path) as street, auditor_of(street, tmp_path / "audit") as auditor:
        street.clock.set(at(AFTER, 1))
        send(street, NET_KW)
        street.go(AFTER, 1)
        # Two peaks of 10 kW in place of 12 kW in all, at 10 a kW, less what is allowed for rounding.
        (said,) = findings(auditor)
        assert "79.95" in said


def test_a_day_is_shared_in_rounds(tmp_path):
    members = [member | {"share": 0.5 * (member["id"] != "roof")} for member in STREET]
    with open_street(tmp_path, members, keys={"market": {"allocation": "static", "rounds": 2}}) as street:
        street.clock.set(at(AFTER, 1))
        for member, flow_kw in {"roof": -10, "house-01": 1, "bakery": 8.5}.items():
            street.operator(f"PUT {of(member)}/readings/{MONDAY}", readings_of(np.full(24, flow_kw)))
        street.go(AFTER, 1)
        # Half of 10 kWh, and then half of the 4 kWh that are left.
        assert street.operator(f"GET {of('bakery')}/days/{MONDAY}")["bought_wh"] == [7000] * 24
        assert street.operator(f"GET /v1/days/{MONDAY}")["notes"] == []


@pytest.mark.full
def test_a_day_with_a_battery_is_planned_and_settled_at_least_cost(tmp_path):
    members = [member | {"tariff": "site"} for member in STREET]
    with open_street(tmp_path, members, keys=PEAKS | {"shared_storage": BATTERY}, first_day=MONDAY) as street:
        street.forecast(MONDAY)
        assert f"clear {MONDAY}" in street.go(MONDAY - DAY, 18)
        street.clock.set(at(AFTER, 1))
        street.meter(MONDAY)
        for later in range(4):
            street.go(AFTER + later * DAY, 2)
        assert len(street.statements()) == 3
        street.assert_books_agree()


def test_a_community_too_large_for_a_months_peaks_is_refused_at_once(tmp_path, monkeypatch):
    with open_sites(tmp_path) as street:
        monkeypatch.setattr(least_cost, "MAX_PEAK_CELLS", 2 * 31 * 24)
        joiner = {"id": "c", "first_day": str(MONDAY), "terms": {"tariff": "site"}}
        assert "at most 2 members" in street.operator.request("POST", "/v1/members", joiner).text
