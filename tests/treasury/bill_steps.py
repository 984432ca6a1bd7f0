"""Steps that bill and correct the small market, and views of its statements."""

from datetime import date

import pytest

from peerwatt_platform.gateway.billing import bill_views
from peerwatt_platform.gateway.billing.closing import bill_period
from peerwatt_platform.gateway.billing.drafts import refresh_periods
from peerwatt_platform.gateway.billing.price_corrections import add_correction, check_correction
from peerwatt_platform.gateway.documents.archive import issued_statements
from peerwatt_platform.gateway.members import changes
from peerwatt_platform.gateway.members.master_data import BEGINNING, Tenure
from peerwatt_platform.gateway.members.membership import change_tenure
from peerwatt_platform.gateway.models.bills import PriceCorrectionRequest
from peerwatt_platform.gateway.models.terms import Rules
from peerwatt_platform.gateway.store import schema
from tests.treasury.small_market import MARKET, NOVEMBER, cents, dec, nov

DECEMBER, NEW_YEAR = "2026-12", date(2027, 1, 1)
FIRST_BILLS = [("ahorn", -576), ("birke", -288), ("roof", 504)]


@pytest.fixture
def founded(small_market):
    return small_market.back_to("founded")


def statements(market, after=0):
    return [one.statement for one in market.plain(issued_statements)][after:]


def bill(market, period=NOVEMBER, **options):
    """Bill a period, and give the members and totals of the new statements."""
    before = len(market.rows(schema.statements, "number"))
    assert bill_period(market, period, **options).outcome == "done"
    return [(member, cents(total)) for member, total in market.rows(schema.statements, "member", "total_micro")][
        before:
    ]


def bill_december(market, **net_wh):
    """Bill its first day alone, which is half of November's two."""
    market.go(NEW_YEAR)
    market.settle(dec(1), **net_wh)
    return bill(market, DECEMBER, partial=True)


def lines(statement):
    return [(line.kind, line.energy_wh, cents(line.amount_micro)) for line in statement.lines]


def totals(sets):
    return [(one.member, one.period, cents(one.balance_micro)) for one in sets]


def months(market):
    return market(bill_views.period_views, market.now_s())


def own_months(market, member="ahorn"):
    refresh_periods(market)
    return market(bill_views.member_months, member, market.now_s())


def obstacle(market, period=NOVEMBER, **options):
    return market(bill_views.billing_obstacle, period, market.now_s(), **options)


def correction(*days, **keys):
    first, last = days or (nov(30), nov(30))
    return PriceCorrectionRequest(first_day=first, last_day=last, reason="A slip", **keys)


def correct(market, *days, **keys):
    market(check_correction, request := correction(*days, **keys))
    market.plain(add_correction, request, market.now_s())


def set_rules(market, /, **keys):
    market(changes.change_rules, BEGINNING, Rules.model_validate({"market": MARKET} | keys))


def set_days(market, member, first=BEGINNING, last=None):
    market(change_tenure, member, Tenure(first, last))
