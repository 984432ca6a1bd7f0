"""The community's own prices, fees and VAT. Every figure is worked out by hand."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from peerwatt.billing.charges import Charge
from peerwatt.billing.close import close_period
from peerwatt.billing.coins import mean_price_micro, to_coins, vat_micro
from peerwatt.billing.drafts import draft_documents
from peerwatt.billing.rules import MemberRules
from peerwatt.billing.settled import DayRules, MemberEnergy, PricedEnergy, SettledDays, by_price
from peerwatt.community.billing_keys import Fee
from peerwatt.errors import InputError
from peerwatt.settlement.transfers import Transfer
from tests.billing.helpers import (
    FIXED,
    balances,
    community_of,
    documents_of,
    june,
    lines,
    member_day,
    moved,
    settled,
    study_of,
    sums,
    units,
)

# The farm sells 30 + 90 kWh. The joinery sells 20 and then buys 40. The home buys 50 + 50.
STREET = {"farm": [-30, -90], "home": [50, 50], "joinery": [-20, 40]}
PAIR = {"home": [10, 30], "roof": [-10, -30]}
MIDNIGHT = "2025-06-30T23:45"


def test_buyers_pay_one_price_sellers_earn_another_and_the_community_keeps_the_margin():
    study = study_of(STREET, market=FIXED)
    assert balances(study) == {"farm": 10.8, "home": -11, "joinery": -2.6, "(community)": 2.8}
    invoice, credit = documents_of(study, "joinery")
    assert (lines(invoice), lines(credit)) == ([("bought", 40, 0.11, 4.4)], [("sold", 20, 0.09, 1.8)])
    assert [(document.number, document.title) for document in (invoice, credit)] == [
        ("I-20250602-20250602-0002", "invoice"),
        ("S-20250602-20250602-0002", "self_billed"),
    ]
    assert [one.balance_micro for one in study.documents] == [10_800_000, -11_000_000, -2_600_000]


def test_a_member_may_have_its_own_price_and_each_clock_window_gets_a_line():
    windows = [{"start": "12:15", "end": "18:00", "price": 0.1}, {"start": "18:00", "end": "12:15", "price": 0.2}]
    members = {"joinery": {"buy_price": 0, "sell_price": "spot"}}
    study = study_of(STREET, market=FIXED | {"buy_price": windows}, members=members, columns={"spot": [0.05, 0.07]})
    assert lines(*documents_of(study, "home")) == [("bought", 50, 0.1, 5), ("bought", 50, 0.2, 10)]
    assert list(map(lines, documents_of(study, "joinery"))) == [[("bought", 40, 0, 0)], [("sold", 20, 0.05, 1)]]
    assert balances(study)["(community)"] == 3.2


@pytest.mark.parametrize(("count", "expected"), [(6, 6), (7, 1)])
def test_many_prices_make_one_line(count, expected):
    prices = [0.1 + at / 100 for at in range(count)]
    kwh = {"home": [1] * count, "roof": [-1] * count}
    (run,) = documents_of(study_of(kwh, market=FIXED | {"buy_price": "p"}, columns={"p": prices}), "home")
    days = [settled({"home": member_day(1 + at, [(1, price)])}) for at, price in enumerate(prices)]
    (live,) = close_period(days, june()).members["home"].documents
    assert lines(run) == lines(live) and len(run.lines) == expected
    assert lines(run)[-1] == ((("bought", 1, 0.15, 0.15)) if count == 6 else ("bought", 7, None, 0.91))


def test_the_agreed_price_is_printed_and_not_the_rounded_amount_over_the_energy():
    # 12.6 kWh at (0.30 + 0.06) / 2 are 2.268, and 2.27 / 12.6 would be 0.1802.
    study = study_of({"home": [12.6], "roof": [-12.6]}, tariffs={"flat": {"import_price": 0.3, "export_price": 0.06}})
    assert lines(*documents_of(study, "home")) == [("bought", 12.6, 0.18, 2.27)]
    assert lines(*documents_of(study, "roof")) == [("sold", 12.6, 0.18, 2.27)]


def test_prices_that_nobody_agreed_make_one_line_and_a_loss_hides_the_unit_price():
    tariffs = {"flat": {"import_price": "p", "export_price": 0.1}}
    study = study_of(PAIR, tariffs=tariffs, columns={"p": [0.3, 0.5]})
    assert lines(*documents_of(study, "home")) == [("bought", 40, None, 11)]
    # 9 kWh arrive of the 10 that are paid for.
    study = study_of({"home": [9], "roof": [-10]}, market={"loss": 0.1})
    assert lines(*documents_of(study, "home")) == [("bought", 9, None, 2)]
    assert lines(*documents_of(study, "roof")) == [("sold", 10, 0.2, 2)]


@pytest.mark.parametrize(
    ("vat", "treatment", "expected"),
    [
        ("none", "none", (1.8, 0, 1.8)),
        (0, "none", (1.8, 0, 1.8)),
        ("reverse-charge", "reverse-charge", (1.8, 0, 1.8)),
        ("standard", "standard", (1.8, 0.36, 2.16)),
        (13, "flat-rate", (1.8, 0.23, 2.03)),
    ],
)
def test_vat_on_a_sale_is_the_sellers_own_and_is_not_netted_against_its_purchase(vat, treatment, expected):
    study = study_of(STREET, market=FIXED, members={"joinery": {"vat": vat}}, billing={"vat_percent": 20})
    invoice, credit = documents_of(study, "joinery")
    assert (sums(invoice), sums(credit), credit.lines[0].vat.treatment) == ((4.4, 0.88, 5.28), expected, treatment)
    assert sums(*documents_of(study, "farm")) == (10.8, 0, 10.8)
    # 2.20 from the home, and 0.88 from the joinery.
    assert balances(study)["(tax)"] == pytest.approx(3.08 - expected[1], abs=1e-9)
    assert balances(study)["joinery"] == pytest.approx(expected[2] - 5.28, abs=1e-9)
    assert study.settlement.costs_micro()["joinery"] == 2_600_000


def test_vat_is_rounded_on_each_document():
    # 10 % of 0.25 is 0.025 and rounds up, and of 0.14 it rounds down. On their difference it would be 0.01.
    day = settled({"both": member_day(1, [(1, 0.25)], [(1, 0.14)])})
    closed = close_period([day], june(vat_percent=10, members={"both": MemberRules("standard")}))
    assert list(map(sums, closed.members["both"].documents)) == [(0.25, 0.03, 0.28), (0.14, 0.01, 0.15)]
    assert moved(closed) == {"vat": {"both": -0.02, "(tax)": 0.02}}


def test_halves_round_away_from_zero_in_any_currency():
    assert [to_coins(micro, 2) for micro in (4_999, 5_000, -4_999, -5_000, 0)] == [0, 10_000, 0, -10_000, 0]
    assert [to_coins(1_500_000, 0), to_coins(1_499_999, 0), to_coins(-1, 6), to_coins(1, 6)] == [
        2 * 10**6,
        10**6,
        -1,
        1,
    ]
    # 8.1 % of 5.00 is 0.405 exactly, and 0.40499… in binary.
    assert vat_micro(5_000_000, 8.1, 2) == 410_000
    assert vat_micro(-5_000_000, 8.1, 2) == -410_000
    study = study_of(STREET, market=FIXED, billing={"vat_percent": 20, "currency_decimals": 0})
    assert list(map(sums, documents_of(study, "joinery"))) == [(4, 1, 5), (2, 0, 2)]


def test_the_rounding_of_lines_is_booked_so_that_paying_leaves_nothing_over():
    day = settled({"home": member_day(1, [(1.5, 0.11)]), "roof": member_day(1, sold=[(1.5, 0.082)])})
    closed = close_period([day], june())
    # 0.165 is billed as 0.17, and 0.123 is credited as 0.12.
    assert (closed.rounding.kind, closed.transfers) == ("rounding", ())
    assert units(closed.rounding.amounts_micro) == {"home": -0.005, "roof": -0.003, "(tax)": 0.008}


@pytest.mark.parametrize(
    ("fee", "home", "roof"),
    [
        ({"amount": 3}, (2, 3, 6), (2, 3, 6)),
        ({"amount": -3}, (2, -3, -6), (2, -3, -6)),
        # Two twelfths of 25 are 4.1667.
        ({"amount": 25, "every": "year"}, (2, 25, 4.17), (2, 25, 4.17)),
        ({"amount": 50, "every": "once"}, (1, 50, 50), (1, 50, 50)),
        ({"amount": 1.5, "per": "metering_point"}, (2, 1.5, 3), (6, 1.5, 9)),
        ({"amount": 5, "per": "metering_point", "every": "once"}, (1, 5, 5), (3, 5, 15)),
        ({"amount": 0.0126, "per": "kwh_bought"}, (40, 0.0126, 0.5), None),
        ({"amount": 0.02, "per": "kwh_sold"}, None, (40, 0.02, 0.8)),
        ({"amount": 3, "members": ["roof"]}, None, (2, 3, 6)),
        ({"amount": 0}, None, None),
    ],
)
def test_a_fee_over_two_months_that_are_touched(fee, home, roof):
    members = {"roof": {"metering_points": ["A", "B", "C"]}}
    study = study_of(PAIR, market=FIXED, members=members, fees=[{"name": "Dues"} | fee], start=MIDNIGHT)
    for member, expected in (("home", home), ("roof", roof)):
        invoiced = [line for d in documents_of(study, member) if d.kind == "invoice" for line in lines(d)]
        assert [line[1:] for line in invoiced if line[0] == "Dues"] == ([expected] if expected else [])
    kept = 0.8 + sum(line[2] for line in (home, roof) if line)
    assert balances(study)["(community)"] == pytest.approx(kept, abs=1e-9)


def test_fees_bear_vat_on_the_invoice_even_of_a_member_that_only_sells():
    fees = [{"name": "Membership", "amount": 24, "every": "year"}]
    study = study_of(STREET, market=FIXED, members={"farm": {"vat": 13}}, fees=fees, billing={"vat_percent": 20})
    result = study.result()
    assert result["members"]["farm"]["documents"] == {
        "invoice": {"net": 2, "vat": 0.4, "total": 2.4},
        "self_billed": {"net": 10.8, "vat": 1.4, "total": 12.2},
    }
    assert result["members"]["home"]["documents"]["self_billed"] == {"net": 0, "vat": 0, "total": 0}
    # VAT: 0.40 + 2.60 + 1.28 on the invoices, less the farm's 1.40.
    assert result["accounts"] == {"community": 8.8, "tax": 2.88}
    assert (result["members"]["farm"]["balance"], result["members"]["farm"]["cost"]) == (9.8, -8.8)
    fee = documents_of(study, "farm")[0].lines[0]
    assert (fee.kind, fee.unit, fee.price_per) == ("fee", "month", 12)


def test_a_run_that_names_its_period_is_billed_period_by_period():
    fees = [{"name": "Dues", "amount": 25, "every": "year"}, {"name": "Entry", "amount": 10, "every": "once"}]
    members = {"late": {"first_day": date(2025, 7, 1)}, "old": {"first_day": date(2025, 1, 1)}}
    kwh = PAIR | {"late": [0, 0], "old": [0, 0]}
    study = study_of(kwh, market=FIXED, members=members, fees=fees, billing={"period": "month"}, start=MIDNIGHT)
    dues, entry = ("Dues", 1, 25, 2.08), ("Entry", 1, 10, 10)
    assert {document.number: lines(document) for document in documents_of(study, "home")} == {
        "I-2025-06-0001": [("bought", 10, 0.11, 1.1), dues, entry],
        "I-2025-07-0001": [("bought", 30, 0.11, 3.3), dues],
    }
    assert [(d.period, lines(d)) for d in documents_of(study, "late")] == [("2025-07", [dues, entry])]
    assert list(map(lines, documents_of(study, "old"))) == [[dues], [dues]]
    assert balances(study)["home"] == -18.56
    assert study.result()["members"]["home"]["documents"]["invoice"]["net"] == 18.56
    assert study.settlement.bills["home"].alone_cost_micro == 12_000_000


def test_a_month_is_charged_the_fees_of_the_members_last_day_in_it():
    def fees(dues, per_kwh):
        per_kwh = Fee(name="Energy", amount=per_kwh, per="kwh_bought")
        return Fee(name="Dues", amount=dues), per_kwh, Fee(name="Entry", amount=10 * dues, every="once")

    days = [
        settled({m: member_day(1, [(10, 0)]) for m in ("gone", "stays")}, fees=fees(2, 0.01)),
        settled({"stays": member_day(2, [(20, 0)])}, fees=fees(3, 0.02)),
        settled({"stays": member_day(date(2025, 7, 1))}, fees=fees(4, 0)),
        settled({"stays": member_day(date(2025, 7, 2))}),
    ]
    closed = close_period(days, june(members={"gone": MemberRules(paid_once=frozenset({"Entry"}))}))
    assert lines(*closed.members["gone"].documents)[1:] == [("Dues", 1, 2, 2), ("Energy", 10, 0.01, 0.1)]
    assert lines(*closed.members["stays"].documents)[1:] == [
        ("Dues", 1, 3, 3),
        ("Energy", 10, 0.01, 0.1),
        ("Energy", 20, 0.02, 0.4),
        ("Entry", 1, 20, 20),
    ]
    assert closed.members["stays"].days == (date(2025, 6, 1), date(2025, 7, 2))


def test_fixed_prices_need_no_tariffs_and_then_no_saving_is_claimed():
    members = {member: {"tariff": "(none)"} for member in PAIR}
    study = study_of(PAIR, market=FIXED | {"no_worse_off": True}, members=members, tariffs={})
    assert balances(study) == {"home": -4.4, "roof": 3.6, "(community)": 0.8}
    result = study.result()
    assert [(own["cost"], own["alone_cost"]) for own in result["members"].values()] == [(4.4, 4.4), (-3.6, -3.6)]
    assert "savings are not known" in result["warnings"][0]


def test_money_of_an_undeclared_kind_is_refused_and_not_dropped():
    day = SettledDays(DayRules(), {"home": member_day(1)}, (Transfer("bonus", {"home": 1, "dno": -1}),))
    with pytest.raises(ValueError, match="'bonus' cannot be billed"):
        close_period([day], june())
    with pytest.raises(ValueError, match="'bonus' cannot be billed"):
        draft_documents("home", [Charge("bonus", 0)], (date(2025, 6, 1),) * 2, june())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"fees": [{"name": "A", "amount": 1}] * 2}, "the name 'A' is used 2 times"),
        ({"fees": [{"name": "A", "amount": 1, "members": ["hom"]}]}, "'hom', who is no member"),
        ({"fees": [{"name": "A", "amount": 1, "per": "kwh_sold", "every": "year"}]}, "due on every kWh"),
        ({"members": {"roof": {"vat": "yes"}}}, "member 'roof', vat: 'yes' is not"),
        ({"members": {"roof": {"vat": 130}}}, "percentage from 0 to 100"),
        ({"members": {"roof": {"tariff": "(none)"}}}, "unless prices are fixed"),
        ({"members": {"roof": {"tariff": "(none)"}}, "market": FIXED | {"allocation": "scheduled"}}, "be planned"),
        ({"market": {"buy_price": "spot"}}, "market.buy_price: no series file has a column 'spot'"),
        ({"market": {"buy_price": [{"start": "06:00", "end": "22:00", "price": 1}]}}, "give no price for 00:00"),
        ({"market": {"grid_payer": "roof"}}, "it needs market.shared_meter"),
        ({"market": {"grid_payer": "rof", "shared_meter": "flat"}}, "there is no member 'rof'"),
        ({"market": {"grid_resale_price": 0.3}}, "who pays the supplier"),
    ],
)
def test_keys_that_cannot_be_billed_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        community_of(PAIR, **keys)


def test_fixed_pricing_without_its_prices_is_refused():
    with pytest.raises(InputError, match=r"it needs market\.sell_price"):
        study_of(PAIR, market={"pricing": "fixed", "buy_price": 0.1})


def test_a_mean_price_has_no_more_digits_than_the_amount_bears_out():
    assert mean_price_micro(-2_270_000, 12_600, 2) == 180_000
    assert mean_price_micro(18_050_000, -100_000, 2) == 180_500
    assert mean_price_micro(1_000_000, 3_000, 6) == 333_333
    assert mean_price_micro(1_000_000, 3_000, 5) == 333_333
    assert mean_price_micro(10_000, 45, 2) == 220_000


def test_fees_that_come_in_later_add_up_over_the_days():
    fees = Fee(name="Energy", amount=0.01, per="kwh_bought"), *(Fee(name=n, amount=5, every="once") for n in "AB")
    days = [settled({"a": member_day(day, [(10, 0)])}, fees=fees if day > 1 else ()) for day in (1, 2, 3)]
    (invoice,) = close_period(days, june()).members["a"].documents
    assert lines(invoice)[1:] == [("A", 1, 5, 5), ("B", 1, 5, 5), ("Energy", 20, 0.01, 0.2)]
    assert [line.unit for line in invoice.lines] == ["kWh", "item", "item", "kWh"]


def test_agreed_prices_stand_in_rising_order_and_varying_ones_claim_none():
    days = [settled({"a": member_day(day, [(1, price)])}) for day, price in ((1, 0.3), (2, 0), (3, -0.1))]
    own = close_period(days, june(members={"a": MemberRules(metering_points=("AT1",))})).members["a"]
    (invoice,) = own.documents
    assert [line[2] for line in lines(invoice)] == [-0.1, 0, 0.3]
    assert (invoice.metering_points, invoice.lines[0].vat.treatment, own.alone_known) == (("AT1",), "none", True)
    days = [
        settled({"a": member_day(day, [(0.001, price)])}, fixed_prices=False) for day, price in ((1, 0.3), (2, 0.2))
    ]
    assert lines(*close_period(days, june()).members["a"].documents) == [("bought", 0.002, None, 0)]
    # A day with many prices takes the other agreed ones into its line, and those of other rules stay in it.
    many = replace(member_day(3), energy=MemberEnergy((PricedEnergy(None, 1000, 500_000),)))
    assert lines(*close_period([*days, settled({"a": many})], june()).members["a"].documents) == [
        ("bought", 1.002, None, 0.5)
    ]


@pytest.mark.parametrize(
    ("decimals", "off_micro", "shown"), [(2, 5_000, True), (2, 5_001, False), (6, -5_000, True), (0, 500_000, True)]
)
def test_a_price_is_shown_while_it_gives_the_amount_to_half_a_coin(decimals, off_micro, shown):
    charge = Charge("sold", 2_000_000 + off_micro, 10_000, "kWh", 200_000)
    (credit,) = draft_documents("a", [charge], (date(2025, 6, 1),) * 2, june(currency_decimals=decimals))
    assert credit.lines[0].unit_price_micro == (200_000 if shown else None)


def test_intervals_without_energy_or_money_bring_no_price():
    parts = by_price(np.array([0, 1, 0, 0]), np.array([5, 6, 7, 8]), np.array([0, 0, 1, 0]))
    assert parts == (PricedEnergy(6, 1, 0), PricedEnergy(7, 0, 1))


@pytest.mark.parametrize(("sold_micro", "kind"), [(0, "invoice"), (1, "self_billed")])
def test_what_is_no_supply_stands_on_the_credit_note_only_of_a_member_that_mainly_sells(sold_micro, kind):
    charges = [Charge("sold", sold_micro), Charge("guarantee", 10_000)]
    assert [document.kind for document in draft_documents("a", charges, (date(2025, 6, 1),) * 2, june())] == [kind]
