"""The rules of sharing on the settings page, and the saving's parts on a member's and the operator's."""

from datetime import date

import pytest

from peerwatt_platform.gateway.http.server import running
from tests.gateway.earlier import restored, started
from tests.gateway.helpers import BATTERY, DAY, MONDAY, STREET, at, of
from tests.pages.helpers import Visitor

pytestmark = pytest.mark.full


def test_the_operator_chooses_rounds_and_a_share_and_the_pages_show_one_saving(site):
    members = [m | {"share": 0.3} | ({"battery": BATTERY} if m["id"] == "house-01" else {}) for m in STREET]
    street, visit = site(members, first_day=MONDAY)
    operator = visit("operator")
    operator.go("settings")
    rules = {
        "Power is shared": "static",
        "Rounds of sharing": "all",
        "Owners’ part of what their equipment gains": "40",
    }
    operator.submit("Change the market's rules", rules)
    market = street.operator("GET /v1/rules")[-1]["rules"]["market"]
    assert (market["allocation"], market["rounds"], market["equipment_share"]) == ("static", "all", 0.4)

    street.forecast(MONDAY)
    street.go(MONDAY - DAY, 18)
    street.go(MONDAY + DAY)
    street.meter(MONDAY)
    street.go(MONDAY + DAY, 1)
    owner = visit("member", "house-01")
    for visitor, address, saving in (
        (owner, "home", street.operator(f"GET {of('house-01')}/months")[0]["comparison"]),
        (operator, "billing", street.operator("GET /v1/months")[0]),
    ):
        visitor.go(address)
        trades, whole = saving["parts"]["trades_micro"] / 1e6, sum(saving["parts"].values()) / 1e6
        assert f"Saved by trades\t{trades:.2f}" in visitor.text and f"Saved in all\t{whole:.2f}" in visitor.text
        assert abs(trades - whole) > 0.01


def test_settings_say_that_the_first_contract_nets(browser, tmp_path):
    with (
        started(restored("0001", tmp_path), at(date(2025, 7, 3), 2)) as street,
        running(street.gateway, tick_s=None, rate_limits=False) as url,
        browser.new_context() as context,
    ):
        operator = Visitor(context, url)
        operator.accept(street.gateway.invite("operator", base_url=url).link)
        operator.go("settings")
        assert "Netted in each interval" in operator.text and "ounted apart" not in operator.text
        street.operator("POST /v1/ledger/move", {"first_day": "2025-08-01"})
        operator.go("billing")
        operator.go("settings")
        assert "Netted before" in operator.text and operator.faults == []
