"""Meter files of whole days in hourly steps, and a street that is billed from them."""

from collections import Counter
from datetime import date

from peerwatt.timeline import Timeline
from tests.gateway.helpers import ZONE, of

JUNE_30 = date(2025, 6, 30)
FIXED = {"pricing": "fixed", "buy_price": 0.2, "sell_price": 0.1, "no_worse_off": False}


def meter_file(first=JUNE_30, days=1, **kwh):
    """A column for each direction, with one value for every hour or a list of them."""
    labels = Timeline.of_days(first, days, 60, ZONE).labels
    columns = [values if isinstance(values, list) else [values] * len(labels) for values in kwh.values()]
    rows = (",".join(map(str, row)) for row in zip(labels, *columns, strict=True))
    return "\n".join([",".join(["time", *(f"{side.rstrip('_')} kWh" for side in kwh)]), *rows]).encode()


def upload(street, member, content, **settings):
    return street.operator(f"POST {of(member)}/readings", content=content, params=settings)


def billed_micro(street):
    """What each member's statements add up to."""
    totals = Counter()
    for statement in street.operator("GET /v1/statements"):
        totals[statement["member"]] += statement["total_micro"]
    return dict(totals)
