"""Heating, feed-in limits and the transformer on the gateway."""

import numpy as np
import pytest

from tests.gateway.helpers import DAY, MONDAY, STREET, of, open_street

HEAT = {"demand": "warmth", "power_kw": 3, "cop": 3, "store_kwh": 6}


def planned(street, *members):
    street.forecast(MONDAY)
    street.go(MONDAY - DAY, 19)
    return [street.operator(f"GET {of(member)}/schedules/{MONDAY}") for member in members]


@pytest.mark.parametrize("allocation", ["scheduled", "proportional", "zone"])
def test_a_heat_pump_is_planned_from_a_supplied_series_and_its_day_is_settled(tmp_path, allocation):
    with open_street(tmp_path, keys={"market": {"allocation": allocation}}) as street:
        street.member("bakery")(f"PUT {of('bakery')}/assets", {"heat": HEAT})
        assert "warmth" in [series["name"] for series in street.operator("GET /v1/prices")]
        street.operator(f"PUT /v1/prices/warmth/{MONDAY}", {"values": [1.5]})
        plan, other = planned(street, "bakery", "roof")
        assert 3 * sum(plan["heat_pump_kw"]) == pytest.approx(24 * 1.5 + plan["heat_stored_kwh"][-1], abs=1e-3)
        assert not any(other["heat_pump_kw"])
        street.go(MONDAY + DAY, 1)
        street.meter(MONDAY)
        assert f"settle {MONDAY}" in street.go(MONDAY + DAY, 2)


@pytest.mark.parametrize("values", [None, [-1]])
def test_a_missing_or_impossible_series_holds_up_no_one(tmp_path, values):
    with open_street(tmp_path) as street:
        street.member("bakery")(f"PUT {of('bakery')}/assets", {"heat": HEAT})
        if values:
            street.operator(f"PUT /v1/prices/warmth/{MONDAY}", {"values": values})
        (plan,) = planned(street, "bakery")
        assert not any(plan["heat_pump_kw"])
        assert "the series 'warmth' is missing" in street.operator(f"GET /v1/days/{MONDAY}")["notes"][0]


def test_plans_keep_to_feed_in_limits_and_the_transformer(tmp_path):
    members = [*STREET, {"id": "roof-2", "load": 1, "generation": 1, "feed_in_limit_kw": 1}]
    with open_street(tmp_path, members, keys={"network": {"transformer_kw": 3.5}}) as street:
        plans = planned(street, *(member["id"] for member in members))
        fed_kw = np.array([np.add(plan["export_kw"], plan["sell_kw"]) for plan in plans])
        assert fed_kw[-1].max() == pytest.approx(1)
        assert np.sum([plan["export_kw"] for plan in plans], axis=0).max() == pytest.approx(3.5, abs=1e-4)
