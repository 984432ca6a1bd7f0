"""A price file is a record too, and can be withdrawn from the days that are not frozen."""

from tests.gateway.helpers import DAY, MONDAY, SHARING, at, open_street
from tests.gateway.test_readings import table

SUNDAY, TUESDAY = MONDAY - DAY, MONDAY + DAY
KEYS = {"market": SHARING, "tariffs": {"flat": {"import_price": "spot", "export_price": 0.1}}}


def test_a_withdrawn_price_file_leaves_what_came_before_and_after_it(tmp_path, database):
    with open_street(tmp_path, keys=KEYS, now=at(MONDAY, 9), first_day=SUNDAY, database=database) as street:
        operator = street.operator

        def upload(first, per_mwh, days):
            return operator("POST /v1/prices/spot", content=table(first, "price EUR/MWh", per_mwh, days=days))["number"]

        def prices():
            return [operator(f"GET /v1/prices/spot/{SUNDAY + later * DAY}")["values"][0] for later in range(5)]

        def states():
            return [(one["state"], one["days_superseded"]) for one in operator("GET /v1/uploads?prices=true")]

        operator(f"PUT /v1/prices/spot/{MONDAY}", {"values": [0.25]})
        right, wrong = upload(TUESDAY, 300, 1), upload(SUNDAY, 900, 5)
        operator(f"PUT /v1/prices/spot/{TUESDAY + DAY}", {"values": [0.35]})
        assert (prices(), states()) == ([0.9, 0.9, 0.9, 0.35, 0.9], [("superseded", 1), ("superseded", 1)])
        record = operator(f"GET /v1/uploads/{wrong}")
        assert (record["series"], record["first_day"], record["last_day"]) == ("spot", "2025-06-29", "2025-07-03")
        assert operator("GET /v1/uploads") == []
        street.meter(SUNDAY)
        operator(f"POST /v1/days/{SUNDAY}/settle")

        street.as_("meter_authority")(f"POST /v1/uploads/{wrong}/withdraw", status=403)
        changed = operator(f"POST /v1/uploads/{wrong}/withdraw")
        assert changed == {"days_changed": 3, "days_to_correct": 0, "days_kept": 1}
        assert (prices(), states()) == ([0.9, 0.25, 0.3, 0.35, None], [("withdrawn", 0), ("in_use", 0)])
        assert operator("GET /v1/prices") == [{"name": "spot", "last_day": str(TUESDAY + DAY)}]

        operator(f"POST /v1/uploads/{wrong}/use")
        operator(f"POST /v1/uploads/{right}/use")
        assert prices() == [0.9, 0.9, 0.3, 0.9, 0.9]
