"""Two-way meters, the network operator's allocation, and members who come and go. Values are worked out by hand."""

from datetime import date

import numpy as np
import pytest
import tomlkit

from peerwatt import InputError, load_community, run_study
from peerwatt.settlement.terms import whole_wh
from tests.helpers import FLAT, community_keys, make_community

SHARED = {"allocation": "proportional", "no_worse_off": False}
OFFICIAL = {"allocation": "official", "pricing": "fixed", "buy_price": 0.2, "sell_price": 0.1, "no_worse_off": False}
ROLES = {"import (kWh)": "import", "export (kWh)": "export", "from us (kWh)": "bought", "to us (kWh)": "sold"}
# Two hours, one on each side of a midnight that is also a month's end.
MIDNIGHT = {"start": "2024-06-30T23:00"}
JULY = date(2024, 7, 1)


def metered(folder, market, **meters):
    """Each meter is its kWh by quarter-hour: drawn, fed, and perhaps bought and sold."""
    members = []
    for member, rows in meters.items():
        roles = dict(list(ROLES.items())[: len(rows[0])])
        lines = [f"2025-06-02T12:{15 * at:02}:00+02:00,{','.join(map(str, row))}" for at, row in enumerate(rows)]
        (folder / f"{member}.csv").write_text("\n".join([f"time,{','.join(roles)}", *lines]))
        members.append({"id": member, "meter": {"file": f"{member}.csv", "columns": roles}})
    (folder / "community.toml").write_text(tomlkit.dumps(community_keys(members, market=market)))
    return run_study(load_community(folder / "community.toml")).result()


def figures(result, key):
    return pytest.approx({member: own[key] for member, own in result["members"].items()}, abs=1e-6)


TWO_WAY = {"roof": [(0.2, 0.6)] * 2, "flat": [(1.0, 0)] * 2}


def test_an_export_is_offered_while_the_import_is_wanted(tmp_path):
    # 0.6 offered and 1.2 wanted: every want gets half, at 0.20.
    result = metered(tmp_path, SHARED, **TWO_WAY)
    assert figures(result, "bought_kwh") == {"roof": 0.2, "flat": 1.0}
    assert figures(result, "sold_kwh") == {"roof": 1.2, "flat": 0}
    assert figures(result, "alone_cost") == {"roof": 0.4 * 0.3 - 1.2 * 0.1, "flat": 0.6}
    assert figures(result, "cost") == {"roof": 0.2 * 0.3 - 1.0 * 0.2, "flat": 0.3 + 0.2}
    assert result["designs"]["p2p"]["total_cost"] == pytest.approx(0.36)


def test_netting_cancels_both_for_trades_and_for_the_supplier(tmp_path):
    result = metered(tmp_path, SHARED | {"netting": True}, **TWO_WAY)
    assert figures(result, "bought_kwh") == {"roof": 0, "flat": 0.8}
    assert figures(result, "alone_cost") == {"roof": -0.08, "flat": 0.6}
    assert figures(result, "cost") == {"roof": -0.16, "flat": 1.2 * 0.3 + 0.16}


def test_a_plan_trades_one_way_and_says_what_that_leaves_out(tmp_path):
    result = metered(tmp_path, {}, **TWO_WAY)
    assert figures(result, "sold_kwh") == {"roof": 0.8, "flat": 0}
    assert any("0.400 kWh within the same intervals" in warning for warning in result["warnings"])
    # The 0.2 that is left goes 1 : 3 to roof and flat.
    result = metered(tmp_path, {"allocation": "planned-first"}, **TWO_WAY)
    assert figures(result, "bought_kwh") == {"roof": 0.1, "flat": 1.1}


def test_both_directions_count_in_the_ratio_of_supply_to_demand(tmp_path):
    # r = 0.6 / 1.2, so the price is 0.3 × 0.1 / (0.2 × 0.5 + 0.1).
    result = metered(tmp_path, SHARED | {"pricing": "supply-demand-ratio"}, **TWO_WAY)
    assert figures(result, "balance") == {"roof": 0.15, "flat": -0.15}


def test_the_official_allocation_is_billed_and_its_differences_are_told(tmp_path):
    result = metered(tmp_path, OFFICIAL, roof=[(0, 1, 0, 1), (0, 1, 0, 0.5)], flat=[(2, 0, 1, 0), (2, 0, 0.4, 0)])
    assert figures(result, "balance") == {"roof": 0.15, "flat": -0.28}
    assert result["accounts"]["community"] == pytest.approx(0.13)
    assert figures(result, "cost") == {"roof": -0.15 - 0.05, "flat": 0.28 + 2.6 * 0.3}
    told = " ".join(result["warnings"])
    assert "2 of 2 members, in 1 of 2 intervals, first at 2025-06-02T12:15" in told
    assert "'flat' buy 1.400 kWh and sell 0.000 kWh, where the readings give 2.000 and 0.000" in told
    assert "1.400 kWh were bought and 1.500 kWh sold" in told


def test_an_allocation_that_the_readings_give_needs_no_note(tmp_path):
    meters = {"roof": [(0, 1, 0, 1)] * 2, "flat": [(2, 0, 0.666667, 0)] * 2, "shop": [(1, 0, 0.333333, 0)] * 2}
    result = metered(tmp_path, OFFICIAL, **meters)
    assert figures(result, "bought_kwh") == {"roof": 0, "flat": 1.333, "shop": 0.667}
    assert not [warning for warning in result["warnings"] if "allocat" in warning]
    assert any('set market.allocation to "official"' in w for w in metered(tmp_path, SHARED, **meters)["warnings"])


def test_an_allocation_beyond_the_meter_is_told_and_a_missing_one_refused(tmp_path):
    result = metered(tmp_path, OFFICIAL, roof=[(0, 1, 0, 1)] * 2, flat=[(1, 0, 1, 0), (0.5, 0, 1, 0)])
    assert any("'flat' more than its meter shows, first at 2025-06-02T12:15" in w for w in result["warnings"])
    with pytest.raises(InputError, match="no meter file of member 'flat' holds"):
        metered(tmp_path, OFFICIAL, roof=[(0, 1, 0, 1)] * 2, flat=[(1, 0)] * 2)


def test_what_rounding_left_over_goes_to_the_first_flow():
    milli_wh = np.array([[0, 400, 400], [0, 400, 400], [0, 0, 0]])
    assert whole_wh(milli_wh, np.array([1200, -1200, 900])).tolist() == [[0, 2, 0], [0, 0, 0], [0, 0, 0]]


def test_equal_flows_of_half_a_watt_hour_lose_no_trade():
    members = [{"id": "flat", "load": "kw"}, {"id": "roof", "generation": "kw"}]
    result = run_study(make_community(members, {"kw": [0.35] * 8}, step_minutes=15)).result()
    assert result["members"]["flat"]["bought_kwh"] == 0.7


def test_ranks_are_served_in_order_and_a_member_without_one_last():
    members = [
        {"id": "roof", "generation": "pv"},
        {"id": "barn", "load": 4},
        {"id": "school", "load": 4, "priority": 1},
    ]
    members += [{"id": "shop", "load": 6, "priority": 7}, {"id": "flat", "load": 2, "priority": 7}]
    community = make_community(members, {"pv": [8, 14]}, step_minutes=15, market={"allocation": "priority"})
    bought_kwh = {"roof": 0, "school": 2, "shop": (3 + 6) / 4, "flat": (1 + 2) / 4, "barn": 2 / 4}
    assert figures(run_study(community).result(), "bought_kwh") == bought_kwh


def test_a_share_may_be_a_series():
    members = [{"id": "roof", "generation": 4}, {"id": "flat", "load": 9, "share": "key"}]
    members.append({"id": "shop", "load": 9, "share": 0.25})
    keys = {"step_minutes": 15, "market": {"allocation": "static"}}
    result = run_study(make_community(members, {"key": [0.75, 0.5]}, **keys)).result()
    assert figures(result, "bought_kwh") == {"roof": 0, "flat": 1.25, "shop": 0.5}
    with pytest.raises(InputError, match=r"at 2024-06-03T11:15.* these sum to 1.05"):
        make_community(members, {"key": [0.75, 0.8]}, **keys)


def test_a_share_and_the_fixed_charge_pass_from_a_leaver_to_a_joiner():
    members = [
        {"id": "roof", "generation": "pv"},
        {"id": "leaver", "load": 5, "share": 1, "last_day": date(2024, 6, 30)},
        {"id": "joiner", "load": 5, "share": 1, "first_day": JULY},
    ]
    keys = {"market": {"allocation": "static"}, "tariffs": {"flat": FLAT | {"fixed_charge": 10}}}
    result = run_study(make_community(members, {"pv": [2, 3]}, **MIDNIGHT, **keys)).result()
    assert figures(result, "bought_kwh") == {"roof": 0, "leaver": 2, "joiner": 3}
    assert figures(result, "alone_cost") == {"roof": 20 - 0.5, "leaver": 11.5, "joiner": 11.5}


def test_a_joiners_battery_does_nothing_before_its_first_day():
    battery = {"capacity_kwh": 5, "power_kw": 5, "charge_efficiency": 1, "discharge_efficiency": 1}
    members = [
        {"id": "flat", "load": "load", "generation": "pv"},
        {"id": "late", "battery": battery, "first_day": JULY},
    ]
    columns = {"pv": [2, 0, 1, 0], "load": [0, 2, 0, 1]}
    study = run_study(make_community(members, columns, start="2024-06-30T22:00"))
    assert study.settlement.cleared.metered_wh[1].tolist() == [0, 0, 1000, -1000]


def test_no_power_is_resold_through_the_meter_of_one_who_has_not_joined():
    members = [{"id": "flat", "load": 1}, {"id": "late", "tariff": "cheap", "first_day": JULY}]
    keys = {"tariffs": {"flat": {"import_price": 0.3}, "cheap": {"import_price": 0.1}}, "market": {"resale": True}}
    study = run_study(make_community(members, {"x": [0, 0]}, start="2024-06-30T23:00", **keys))
    assert study.plan.sell_kw[1].round(6).tolist() == [0, 1]
