"""A month whose report ends early can be billed as far as it goes."""

from tests.gateway.helpers import DAY, MONDAY, at, open_street
from tests.treasury.helpers import KEYS, meter


def test_the_settled_days_are_billed_on_request_and_the_rest_follows_without_a_second_fee(tmp_path):
    sunday, keys = MONDAY - DAY, KEYS | {"fees": [{"name": "Membership", "amount": 1}]}
    with open_street(tmp_path, keys=keys, challenge_hours=0, first_day=sunday, now=at(MONDAY, 9)) as street:

        def bakery_cents():
            return [-one["total_micro"] // 10_000 for one in street.statements() if one["member"] == "bakery"]

        meter(street, sunday)
        street.go(MONDAY, 10)
        assert "has not ended" in street.operator.request("POST", "/v1/months/2025-06/bill?partial=true").text
        street.go(MONDAY + DAY, 9)
        assert "not final" in street.operator.request("POST", "/v1/months/2025-06/bill").text and not bakery_cents()

        # The bakery buys 48 kWh a day at 0.10.
        street.operator("POST /v1/months/2025-06/bill?partial=true")
        assert bakery_cents() == [580] and street.statements()[0]["documents"][0]["last_day"] == str(sunday)
        meter(street, MONDAY)
        street.go(MONDAY + DAY, 10)
        assert bakery_cents() == [580, 480]
        street.assert_books_agree()
