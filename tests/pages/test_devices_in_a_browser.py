import httpx
import pytest

from tests.gateway.helpers import BATTERY, of

pytestmark = pytest.mark.full


def test_the_operator_confirms_a_members_equipment(site):
    street, visit = site()
    street.member("roof")(f"PUT {of('roof')}/assets", {"battery": BATTERY | {"wear_cost": 0.02}})
    history = street.operator(f"GET {of('roof')}")["history"]
    member, operator = visit("member", "roof"), visit("operator")
    member.go("equipment")
    assert "has not confirmed your equipment" in member.top.inner_text()
    operator.press("Review the equipment of roof")
    operator.press("Confirm")
    assert "Equipment to confirm" not in operator.top.inner_text()
    assert street.operator(f"GET {of('roof')}/assets/confirmation")["confirmed"]
    assert street.operator(f"GET {of('roof')}")["history"] == history


def test_a_member_makes_a_token_for_its_prices_and_is_shown_their_addresses(site):
    _, visit = site()
    member = visit("member", "roof")
    member.go("access")
    member.press("Make a device token")
    member.field("What it is for").select_option("prices")
    member.fill({"Name of the device": "Wallbox"})
    member.press("Make token")
    headers = {"authorization": f"Bearer {member.field('Token').input_value()}"}
    addresses = [word for word in member.top.inner_text().split() if "price-feed" in word]
    statuses = [httpx.get(url, headers=headers).status_code for url in (*addresses, f"{member.url}/v1/me")]
    assert statuses == [200, 200, 200, 403]
