"""Dated VAT, an exempt community, and corrections of fees and VAT, with values worked out by hand."""

from datetime import date

import pytest

from peerwatt.billing.close import close_period
from peerwatt.billing.corrections import corrections, moves_money
from peerwatt.billing.numbering import Numbering
from peerwatt.billing.periods import periods_between
from peerwatt.billing.rules import MemberRules, PriceCorrection
from peerwatt.community.billing_keys import Billing, Fee
from peerwatt.errors import InputError
from tests.billing.helpers import (
    FIXED,
    balances,
    documents_of,
    june,
    lines,
    member_day,
    moved,
    settled,
    study_of,
    sums,
)

NEW_YEAR = {"vat_percent": 10, "earlier_vat": [{"last_day": date(2025, 12, 31), "vat": 20}]}
# The home buys 100 kWh in the year's last quarter-hour, and 200 in the next.
MIDNIGHT = {"kwh": {"farm": [-100, -200], "home": [100, 200]}, "start": "2025-12-31T23:45", "market": FIXED}


def test_each_month_of_a_run_bears_its_own_rates():
    farm = {"vat": 7.8, "earlier_vat": [{"last_day": date(2025, 12, 31), "vat": 9}]}
    study = study_of(**MIDNIGHT, billing=NEW_YEAR, members={"farm": farm})
    assert [(one.period, *sums(one)) for one in documents_of(study, "home")] == [
        ("2025-12", 11, 2.2, 13.2),
        ("2026-01", 22, 2.2, 24.2),
    ]
    assert [sums(one) for one in documents_of(study, "farm")] == [(9, 0.81, 9.81), (18, 1.4, 19.4)]


def test_a_year_in_which_the_rate_changes_is_billed_in_shorter_periods():
    earlier = [{"last_day": date(2025, 8, 31), "vat": 16}, {"last_day": date(2025, 2, 28), "vat": 16}]
    billing = Billing(vat_percent=19, earlier_vat=earlier)
    periods = periods_between(date(2024, 5, 1), date(2026, 1, 1), "year", billing.has_one_vat_rate)
    labels = ["2024", "2025-Q1", "2025-Q2", "2025-07", "2025-08", "2025-09", "2025-Q4", "2026"]
    assert [period.label for period in periods] == labels
    assert [billing.vat_percent_on(date(2025, *day)) for day in ((8, 31), (9, 1))] == [16, 19]


@pytest.mark.parametrize(("days", "cause"), [([30], "is not a month's last day"), ([31, 31], "two VAT rates end on")])
def test_a_rate_that_ends_within_a_month_or_twice_is_refused(days, cause):
    earlier = [{"last_day": date(2025, 12, day), "vat": 20} for day in days]
    with pytest.raises(InputError, match=cause):
        study_of(**MIDNIGHT, billing={"earlier_vat": earlier})


def test_an_exempt_community_bears_the_vat_on_what_it_buys():
    """22.00 − 9.00 − 1.17 − 9.00, less the 1.80 that it owes under the reverse charge."""
    study = study_of(
        {"farm": [-100], "home": [200], "works": [-100]},
        market=FIXED,
        members={"farm": {"vat": 13}, "works": {"vat": "reverse-charge"}},
        billing={"vat_percent": 20, "vat_exempt": True},
    )
    assert balances(study) == {"home": -22, "farm": 10.17, "works": 9, "(community)": 1.03, "(tax)": 1.8}
    # Sales under a reverse charge are in no VAT base.
    assert [one.vat_base_micro for one in study.documents] == [9_000_000, -22_000_000, 0]


DAYS = [
    settled(
        {"farm": member_day(day, sold=[(50, 0.09)]), "home": member_day(day, bought=[(50, 0.11)])},
        fees=(Fee(name="Dues", amount=5), Fee(name="Service", amount=0.01, per="kwh_bought")),
    )
    for day in (1, 2)
]


def corrected(member, first=1, was_exempt=False, **keys):
    """What a correction from a day of June on adds to a member's documents."""
    rules = {"vat_percent": 20, "vat_exempt": was_exempt, "members": {"farm": MemberRules(13)}}
    correction = PriceCorrection(date(2025, 6, first), date(2025, 6, 30), "Wrong", **keys)
    before, after = (close_period(DAYS, june(**rules, price_corrections=made)) for made in ((), (correction,)))
    issued = Numbering().issue(member, "2025-06", before.members[member].documents).documents
    return corrections("2025-06", after.members[member].documents, issued)


def test_a_wrong_fee_is_taken_back_and_the_right_one_billed():
    (note,) = corrected("home", fees=(Fee(name="Dues", amount=2),))
    assert (lines(note), sums(note)) == ([("Dues", -1, 5, -5), ("Dues", 1, 2, 2)], (-3, -0.6, -3.6))
    (note,) = corrected("home", first=2, fees=(Fee(name="Service", amount=0, per="kwh_bought"),))
    assert lines(note) == [("Service", -50, 0.01, -0.5)]
    (forgotten,) = corrected("home", fees=(Fee(name="Entry", amount=10, every="once"),))
    assert (forgotten.title, sums(forgotten)) == ("further_invoice", (10, 2, 12))
    assert corrected("home", fees=(Fee(name="Dues", amount=2),), members=("farm",)) == []


def test_a_forgotten_fee_that_is_due_once_is_not_billed_in_each_period():
    fees = (Fee(name="Entry", amount=10, every="once"),)
    since_may = PriceCorrection(date(2025, 5, 1), date(2025, 6, 30), "Forgotten", fees=fees)
    assert moved(close_period(DAYS, june(price_corrections=(since_may,))))["fee"]["home"] == -6
    entered = [settled({"home": member_day(1)}, fees=(Fee(name="Entry", amount=100, every="once"),))]
    assert moved(close_period(entered, june(price_corrections=(since_may,))))["fee"]["home"] == -10


def test_a_wrong_vat_rate_is_taken_back_and_the_right_one_billed():
    """The home's 11.00, 5.00 and 1.00 bore 3.40, and should have borne 1.70."""
    (note,) = corrected("home", vat_percent=10)
    by_rate = [(rate.percent, base / 1e6, vat / 1e6) for rate, base, vat in note.vat_by_rate()]
    assert (by_rate, sums(note)) == ([(20, -17, -3.4), (10, 17, 1.7)], (0, -1.7, -1.7))
    (note,) = corrected("farm", seller_vat="none")
    assert (note.title, sums(note)) == ("self_billed_correction", (0, -1.17, -1.17))


def test_a_community_that_was_exempt_after_all_gives_the_vat_back_and_bears_the_farms():
    assert sums(*corrected("home", vat_exempt=True)) == (0, -3.4, -3.4)
    for exempt, borne_micro in ((True, 1_170_000), (False, -1_170_000)):
        _, sales = corrected("farm", was_exempt=not exempt, vat_exempt=exempt)
        assert ([one.borne_micro for one in sales.vat_amounts], sales.total_micro) == ([borne_micro], 0)
        assert moves_money([sales])


@pytest.mark.parametrize(
    ("change", "cause"), [({"base_micro": 17_010_000}, "do not add up"), ({"vat_micro": 3_430_000}, "does not follow")]
)
def test_a_document_whose_net_and_vat_do_not_add_up_gets_no_number(change, cause):
    (invoice,) = close_period(DAYS, june(vat_percent=20)).members["home"].documents
    wrong = invoice.model_copy(update={"vat_amounts": (invoice.vat_amounts[0].model_copy(update=change),)})
    with pytest.raises(ValueError, match=cause):
        Numbering().issue("home", "2025-06", [wrong])


def test_an_exempt_community_stays_exempt_when_a_price_is_corrected():
    assert sums(*corrected("home", was_exempt=True, buy_price=0.1)) == (-1, 0, -1)
