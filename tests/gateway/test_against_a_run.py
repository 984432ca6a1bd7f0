"""A whole month on the gateway, and through `peerwatt run` on the same readings."""

import csv
import json
from collections import Counter
from datetime import date

import numpy as np
import pytest

from peerwatt.settlement.terms import to_wh
from peerwatt_platform.cli import main
from tests.gateway.helpers import BATTERY, DAY, at, of, open_street, profile_kw, readings_of
from tests.helpers import FLAT, write_community

pytestmark = pytest.mark.full

# The 26th has 25 hours.
DAYS = [date(2025, 10, day) for day in range(1, 32)]
JOINS, CORRECTED, AFTER = DAYS[14], DAYS[9], DAYS[-1] + DAY
TARIFFS = {
    "flat": FLAT | {"network_fee": 0.02},
    "peak": FLAT | {"import_price": 0.25, "peak_charge": 4, "fixed_charge": 7},
    # Below the pool's price, so that the guarantee has work to do.
    "cheap": {"import_price": 0.12},
    # A run knows no joiners, and values the battery's uncleared energy at the mean tariff. This one leaves it as it is.
    "mean": {"import_price": 0.23, "export_price": 0.2 / 3},
}
MEMBERS = [
    {"id": "bakery", "tariff": "peak", "share": 0.4},
    {"id": "house-01", "tariff": "cheap", "share": 0.2},
    {"id": "joiner", "tariff": "mean", "share": 0.2},
    {"id": "roof", "tariff": "flat", "share": 0.2},
]
IDS = [member["id"] for member in MEMBERS]
STORAGE = {"shared_storage": BATTERY | {"owners": {"bakery": 2, "roof": 1}}}


def net_kw(member, day, corrected=False):
    flow_kw = np.subtract(*profile_kw(member, day)) * (member != "joiner" or day >= JOINS)
    return flow_kw + 0.75 * (corrected and (member, day) == ("bakery", CORRECTED))


def run(folder, keys, *options, corrected=False):
    """The result by member, and the shared battery's flow by day."""
    columns = {}
    for member in IDS:
        expected_kw, columns[member] = (
            np.concatenate([net_kw(member, d, c) for d in DAYS]) for c in (False, corrected)
        )
        columns |= {f"{member}+": expected_kw.clip(0), f"{member}-": (-expected_kw).clip(0)}
    members = [m | {"load": m["id"] + "+", "generation": m["id"] + "-", "metered": m["id"]} for m in MEMBERS]
    file = write_community(folder, members, columns, start=f"{DAYS[0]}T00:00", **keys)
    assert main(["run", str(file), "--out", str(folder / "out"), "--no-ledger", *options]) == 0
    with (folder / "out/schedule.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["member"] == "shared_storage"]
    flow_wh = to_wh(np.array([float(row["charge_kw"]) - float(row["discharge_kw"]) for row in rows]), 1)
    battery_kw = {day: flow_wh[[row["time"][:10] == str(day) for row in rows]] / 1000 for day in DAYS if rows}
    return json.loads((folder / "out/result.json").read_text())["members"], battery_kw


def play(street, battery_kw, scheduled):
    """With perfect forecasts. The battery does what it did in the run, or else keeps to its plan."""
    terms = {"tariff": "mean", "share": 0.2}
    street.operator("POST /v1/members", {"id": "joiner", "first_day": str(JOINS), "terms": terms})
    street.operator("PATCH /v1/settings", {"vat_percent": 20, "estimate_after_hours": None, "small_correction": 0})
    for day in DAYS if scheduled else ():
        street.clock.set(at(day - DAY, 17))
        for member in set(street.members_on(day)) & set(IDS):
            flow_kw = net_kw(member, day)
            body = {"load_kw": flow_kw.clip(0).tolist(), "generation_kw": (-flow_kw).clip(0).tolist()}
            street.member(member)(f"PUT {of(member)}/forecasts/{day}", body)
        street.go(day - DAY, 18)
    street.clock.set(at(AFTER, 1))
    for day in DAYS:
        for party in street.members_on(day):
            if party in IDS:
                body = readings_of(net_kw(party, day))
            else:
                body = street.true_readings(party, day) if scheduled else readings_of(battery_kw[day])
            street.operator(f"PUT {of(party)}/readings/{day}", body)
    street.go(AFTER, 1)
    street.assert_books_agree()


def assert_same(street, expected, tolerance):
    statements = street.statements()
    for member in IDS:
        own = [statement for statement in statements if statement["member"] == member]
        lines = [line for statement in own for line in statement["lines"]]
        (month,) = street.operator(f"GET {of(member)}/months")
        found = {key: month["comparison"][f"{key}_micro"] / 1e6 for key in ("cost", "alone_cost")}
        for kind in ("bought", "sold"):
            found[f"{kind}_kwh"] = sum(line["energy_wh"] for line in lines if line["kind"] == kind) / 1000
        assert found == pytest.approx({key: expected[member][key] for key in found}, abs=tolerance), member
        net = sum(statement["net_micro"] for statement in own) / 1e6
        assert net == pytest.approx(expected[member]["balance"], abs=tolerance + 0.02), member
        assert street.member(member)(f"POST {of(member)}/statements/{own[-1]['number']}/check")["problems"] == []


def open_month(folder, keys):
    founders = [member | {"load": 1, "generation": 1} for member in MEMBERS if member["id"] != "joiner"]
    return open_street(folder, founders, keys=keys, now=at(DAYS[0] - DAY), first_day=DAYS[0], challenge_hours=0)


@pytest.mark.parametrize(("allocation", "further"), [("proportional", STORAGE), ("static", STORAGE), ("scheduled", {})])
def test_a_month_and_its_correction_cost_what_a_run_says(tmp_path, allocation, further):
    keys = {"market": {"allocation": allocation, "loss": 0.03}, "tariffs": TARIFFS} | further
    expected, battery_kw = run(tmp_path / "first", keys)
    with open_month(tmp_path / "live", keys) as street:
        play(street, battery_kw, allocation == "scheduled")
        assert_same(street, expected, 0.02)
        issued = street.statements()
        street.operator(f"PUT {of('bakery')}/readings/{CORRECTED}", readings_of(net_kw("bakery", CORRECTED, True)))
        expected, battery_kw = run(tmp_path / "second", keys, corrected=True)
        for day, flow_kw in battery_kw.items():
            street.operator(f"PUT {of('shared_storage')}/readings/{day}", readings_of(flow_kw))
        street.go(AFTER, 2)
        street.assert_books_agree()
        assert street.statements()[: len(issued)] == issued
        # A correction keeps the battery's quotes, which a new run weights by the new volumes.
        assert_same(street, expected, 0.05 if further else 0.02)


def test_a_battery_planned_day_by_day_saves_what_it_does_in_a_rolling_run(tmp_path):
    keys = {"tariffs": TARIFFS} | STORAGE
    expected, _ = run(tmp_path / "run", keys, "--rolling")
    with open_month(tmp_path / "live", keys) as street:
        play(street, None, scheduled=True)
        sums = Counter()
        for statement in street.statements():
            sums.update({key: statement["comparison"][key] / 1e6 for key in ("saving_micro", "alone_cost_micro")})
            assert statement["comparison"]["saving_micro"] >= 0
        alone = sum(own["alone_cost"] for own in expected.values())
        assert sums["alone_cost_micro"] == pytest.approx(alone, abs=0.001)
        # The gateway looks beyond the month's end, and the run cannot.
        assert sums["saving_micro"] == pytest.approx(alone - sum(own["cost"] for own in expected.values()), rel=0.005)
