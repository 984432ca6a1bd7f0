"""The network's page, and the notice about the clock."""

import pytest

from tests.gateway.helpers import DAY, MONDAY, at
from tests.gateway.test_network import BUSES, LINES
from tests.pages.helpers import text_file

pytestmark = pytest.mark.full


def test_a_network_is_placed_a_limit_is_set_and_a_leap_of_the_clock_is_confirmed(site):
    street, visit = site()
    dno = visit("dno")
    dno.follow("Network")
    dno.submit("Set a limit", {"Until": f"{MONDAY}T13:00", "Most fed in": 1})
    assert [limit["export_kw"] for limit in street.operator("GET /v1/network/limits")] == [1]

    operator = visit("operator")
    operator.follow("Network")
    operator.submit("Upload the network", {"File": [text_file("lines.csv", LINES)]})
    operator.submit("Place the members", BUSES)
    assert street.operator("GET /v1/network/grid")["members"] == BUSES

    street.clock.set(at(MONDAY + 365 * DAY))
    operator.follow("Overview")
    assert "clock has leapt" in operator.text
    operator.submit("The clock is right", {}, "The clock is right")
    assert "clock is confirmed" in operator.text and "clock has leapt" not in operator.text
    assert street.operator("GET /v1/clock")["state"] == "ok"
