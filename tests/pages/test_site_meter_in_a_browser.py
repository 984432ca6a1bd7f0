"""Turning the site's meter on, and being told when it is silent."""

import pytest

from peerwatt_platform.client import Client
from tests.gateway.helpers import MONDAY, STREET

pytestmark = pytest.mark.full


def test_the_operator_turns_the_site_meter_on_and_is_told_while_it_is_silent(site):
    street, visit = site(STREET, first_day=MONDAY)
    operator = visit("operator")
    operator.go("settings")
    operator.submit("Change the market's rules", {"Steer batteries and cars by the site's live meter": True})
    assert street.operator("GET /v1/site-meter")["source"] == "off"
    street.go(MONDAY, 12)
    operator.go("overview")
    assert "No live readings tell the site's flow" in operator.text
    with Client(operator.url, street.operator("POST /v1/tokens", {"scope": "site_meter"})["token"]) as meter:
        meter.send_site_reading(2)
    operator.go("settings")
    assert "steered by the site's live meter" in operator.text
    operator.go("overview")
    assert "No live readings" not in operator.text
