"""Bills with several revisions, periods and kinds of member. small_market.py has the first bills."""

from datetime import date
from unittest.mock import Mock

import numpy as np
import pytest
from sqlalchemy import delete, insert, select, update

from peerwatt.billing.lines import MEMBERSHIP
from peerwatt.billing.periods import BillingPeriod
from peerwatt.community.spec import TariffSpec
from peerwatt_platform.gateway.billing import bill_views, closing, contract_move, ledger_requests, period_inputs
from peerwatt_platform.gateway.billing.account_changes import add_payment
from peerwatt_platform.gateway.billing.accounts import Books
from peerwatt_platform.gateway.billing.closing import bill_period
from peerwatt_platform.gateway.billing.drafts import preview_correction, refresh_periods
from peerwatt_platform.gateway.billing.held import held_statements
from peerwatt_platform.gateway.billing.issuing import _statements_since
from peerwatt_platform.gateway.billing.membership_corrections import _for_parties, corrected_days, membership_digests
from peerwatt_platform.gateway.billing.periods import Periods
from peerwatt_platform.gateway.billing.price_corrections import correction_views, price_corrections
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.settling import finalise_day, settle_day
from peerwatt_platform.gateway.members import changes
from peerwatt_platform.gateway.members.master_data import BEGINNING
from peerwatt_platform.gateway.metering import readings
from peerwatt_platform.gateway.models.bills import PaymentRequest
from peerwatt_platform.gateway.models.days import Readings
from peerwatt_platform.gateway.models.terms import MemberTerms, NewMember
from peerwatt_platform.gateway.store import schema
from tests.treasury.bill_steps import (
    DECEMBER,
    FIRST_BILLS,
    NEW_YEAR,
    bill,
    correct,
    correction,
    lines,
    months,
    own_months,
    set_days,
    set_rules,
    statements,
    totals,
)
from tests.treasury.small_market import MARKET, NOVEMBER, cents, dec, nov

pytestmark = pytest.mark.full


def backwards(market, function, *arguments):
    """Call a function while rows come in reverse, unless it orders them."""
    with market.read() as (connection, _):
        connection.exec_driver_sql("PRAGMA reverse_unordered_selects = ON")
        try:
            return function(connection, *arguments)
        finally:
            connection.exec_driver_sql("PRAGMA reverse_unordered_selects = OFF")


def test_a_market_on_its_first_ledger_has_no_move_due(billed):
    assert not billed.plain(lambda connection: contract_move.is_due(billed, connection))


def test_a_receipt_holds_the_documents_of_its_own_period_alone(billed):
    def contents(*given):
        billing = billed.plain(bill_views.billing_row, NOVEMBER)
        found = billed.plain(lambda connection: ledger_requests.receipt_contents(billed, connection, billing, given))
        return [[cents(one.net_micro) for one in found[key]] for key in ("documents", "issued")]

    first = statements(billed)[0]
    old, october = (first.model_copy(update={"documents": [], "month": month}) for month in (NOVEMBER, "2026-10"))
    assert (contents(october, first), contents(old, first)) == ([[480], [480]], [[], []])
    assert contents(first.model_copy(update={"month": DECEMBER})) == [[480], []]
    untaxed = first.documents[0].model_copy(update={"vat_amounts": ()})
    assert len(contents(first.model_copy(update={"documents": [untaxed]}))[0]) == 1


def test_a_payment_that_the_ledger_missed_is_still_to_be_recorded(billed):
    for member in ("ahorn", "birke"):
        billed(add_payment, PaymentRequest(member=member, amount_micro=10_000, reference="cash"), billed.now_s())
    billed.ledger.record_payment = record = Mock(side_effect=[None, OSError])
    with pytest.raises(OSError):
        ledger_requests.post_payment(billed, "cash")
    recorded = [member for member, on_ledger in billed.rows(schema.payments, "member", "on_ledger") if on_ledger]
    assert recorded == [record.call_args_list[0].args[1]]


def test_each_period_keeps_its_savings_parts_while_it_has_figures(billed):
    billed.go(dec(2))
    billed.settle(dec(1))
    refresh_periods(billed)
    # Each of a day's 36 kWh gains 0.20 for its buyer and 0.02 for the roof.
    assert [cents(one.parts.trades_micro) for one in months(billed)] == [1584, 792]
    assert own_months(billed)[0].comparison.alone_cost_micro == 14_400_000
    billed.execute(delete(schema.months))
    assert [one.parts for one in months(billed)] == [None, None]


def test_a_preview_corrects_what_the_first_release_issued(billed):
    old = statements(billed)[2].model_copy(update={"documents": []})
    billed.execute(update(schema.statements).filter_by(number=3).values(document=old.model_dump_json()))
    request = correction(nov(29), nov(30), sell_price=0.08)
    assert totals(preview_correction(billed, request)) == [("roof", NOVEMBER, 72)]


def test_held_statements_and_taxes_follow_the_latest_revision(settled):
    settled.set(country="AT", issuer="Street, Markt 1, Linz")
    settled.set("roof", vat=20)
    bill(settled)
    correct(settled, buy_price=0.11, members=["ahorn"])
    assert (bill(settled), statements(settled)[-1].documents[0].reason) == ([("ahorn", -29)], "A slip")
    taxes = settled.plain(bill_views.billing_row, NOVEMBER).taxes | {"vat_percent": 10}
    settled.execute(update(schema.billings).filter_by(revision=0).values(figures={}, taxes=taxes))
    assert [one.member for one in settled(held_statements)] == ["roof"]
    assert settled(period_inputs.taxes_of, NOVEMBER).vat_percent == 20


def test_a_credit_that_corrects_nothing_has_no_statement_to_go_to_first(billed):
    def preferred(connection, master_data):
        books = Books(connection, master_data)
        books.accounts["ahorn"].enter = enter = Mock()
        books.enter_statement(credit, dec(15), by_sepa=False)
        return enter.call_args.args[1]

    credit = statements(billed)[2].model_copy(update={"member": "ahorn", "number": 4, "payment_reference": None})
    assert billed(preferred) == []


def test_a_member_without_a_tariff_has_no_saving(founded):
    founded(changes.add_member, NewMember(id="eibe", first_day=nov(29), terms={}), 0)
    founded.settle(nov(29), eibe=500)
    rows = bill_period(founded, NOVEMBER, preview=True).rows
    assert [row["saving_micro"] for row in rows if row["member"] in ("ahorn", "eibe")] == [4_800_000, None]
    comparison = own_months(founded, "eibe")[0].comparison
    assert (comparison.alone_known, comparison.parts) == (False, None)


def test_a_month_in_which_no_member_has_a_tariff_has_no_saving(founded):
    for member in ("ahorn", "birke", "roof"):
        founded(changes.change_terms, member, BEGINNING, MemberTerms())
    founded.settle(nov(29))
    refresh_periods(founded)
    assert (months(founded)[0].days_final, months(founded)[0].saving_micro) == (1, None)


@pytest.mark.parametrize(("guaranteed", "made_whole"), [(True, 36), (False, 0)])
def test_the_guarantee_is_a_part_of_the_saving_only_where_it_is_given(founded, guaranteed, made_whole):
    set_rules(founded, market=MARKET | {"no_worse_off": guaranteed, "sell_price": 0.04})
    founded.settle(nov(29))
    founded.settle(nov(30), ahorn=0, birke=0)
    parts = own_months(founded, "roof")[0].comparison.parts
    assert (cents(parts.trades_micro), cents(parts.period_end_micro)) == (-36, made_whole)


def test_a_bill_whose_transfers_are_final_waits_no_longer(settled):
    settled.ledger.window_s = 3600
    assert bill(settled) == []
    settled.ledger.batches[-1].state = "final"
    assert bill(settled) == FIRST_BILLS


def test_days_are_reallocated_only_in_a_period_that_can_be_billed(settled, monkeypatch):
    def summaries():
        return [bill_period(settled, label, preview=True).summary for label in (NOVEMBER, DECEMBER)]

    def every_day(connection, *_):
        return {day: {"ahorn": 7} for day in connection.scalars(select(schema.settlements.c.day))}

    settled.go(dec(2))
    settled.settle(dec(1))
    before = summaries()
    monkeypatch.setattr(closing, "days_to_reallocate", every_day)
    assert [old == new for old, new in zip(before, summaries(), strict=True)] == [False, True]


def test_a_waiting_correction_is_issued_from_its_own_revision(billed):
    billed.settle(nov(30), ahorn=1100)
    bill(billed)
    set_days(billed, "ahorn", last=nov(30))
    billed.go(NEW_YEAR)
    billed.meter(dec(1), birke=500, roof=-500)
    settle_day(billed, dec(1))
    finalise_day(billed, dec(1))
    row = billed.plain(bill_views.billing_row, NOVEMBER)._asdict()
    later = row["figures"] | {"ahorn": row["figures"]["birke"]}
    billed.execute(insert(schema.billings).values(row | {"revision": 2, "state": "prepared", "figures": later}))
    assert bill(billed, DECEMBER, partial=True)[-1] == ("ahorn", -29)
    # 50.4 kWh at 0.30.
    assert cents(statements(billed)[-1].comparison.alone_cost_micro) == 1512


def test_a_shared_battery_without_named_owners_belongs_to_all_and_earns_them_the_share(founded):
    storage = {"capacity_kwh": 50, "power_kw": 5}
    set_rules(founded, market=MARKET | {"equipment_share": 0.5}, shared_storage=storage)
    founded.meter(nov(29), shared_storage=-500)
    founded.settle(nov(29), roof=-1000)
    founded.meter(nov(30), shared_storage=0)
    founded.settle(nov(30), ahorn=0, birke=0)
    bill(founded)
    # It sells 12 kWh at 0.07.
    for statement in statements(founded):
        assert ("storage_share", None, 28) in lines(statement)
    # The three gain 5.08, 2.68 and 0.76, and would gain 5.28 without it. They share half of the 3.24 equally.
    shares = {one.member: amount for one in statements(founded) for kind, _, amount in lines(one) if "equip" in kind}
    assert shares == {"ahorn": 54 - 97, "birke": 54 - 51, "roof": 54 - 14}


def test_a_shared_meters_peak_is_charged_by_its_own_tariff(founded):
    founded.plain(changes.change_tariff, "main", BEGINNING, TariffSpec(import_price=0.3, peak_charge=5))
    set_rules(founded, market=MARKET | {"shared_meter": "main"})
    founded.settle(nov(30), ahorn=3000, birke=0, roof=-2000)
    assert cents(own_months(founded)[0].comparison.costs_micro["peak_charge"]) == 500


def test_one_who_was_never_a_member_owes_nothing(billed):
    set_days(billed, "birke", last=nov(28))
    rows = bill_period(billed, NOVEMBER, preview=True).rows
    assert [(row["total_micro"], row["saving_micro"]) for row in rows if row["member"] == "birke"] == [(0, 0)]


def test_a_billed_quarter_holds_its_first_and_last_day(billed):
    periods = billed(Periods)
    periods.billed = [BillingPeriod.labelled("2026-Q4")]
    assert [periods.of(day).label for day in (date(2026, 10, 1), dec(31))] == ["2026-Q4"] * 2


def test_corrections_and_statements_are_taken_oldest_first(billed):
    for price in (0.11, 0.12):
        correct(billed, buy_price=price)
        bill(billed)
    oldest_first = [billed.plain(price_corrections, [number])[0] for number in (1, 2)]
    assert list(backwards(billed, price_corrections, [1, 2])) == oldest_first
    assert [one.number for one in backwards(billed, ledger_requests.statements_up_to, "ahorn", 9)] == [1, 4, 6]
    assert [one.number for one in backwards(billed, _statements_since, {NOVEMBER})["ahorn"]] == [1, 4, 6]


def test_a_member_sees_a_correction_that_ends_on_its_first_day(billed):
    correct(billed, buy_price=0.11)
    set_days(billed, "birke", nov(30))
    assert len(billed(correction_views, "birke")) == 1


def corrected(market, *days):
    with market.write() as opened:
        return corrected_days(*opened, {day: period_inputs.stored_day(*opened, day, 0) for day in days})


def send(market, member, day, **each_hour_wh):
    body = Readings(**{key: [wh] * 24 for key, wh in each_hour_wh.items()})
    sent = market(lambda _, own: readings.sent_of(body, day, own.calendar.timeline(day), market.now_s()))
    market(readings.store, member, [sent], "operator", market.now_s())


def test_a_leavers_digest_follows_only_the_days_that_it_has_lost(billed):
    def digests(day):
        return billed(membership_digests, BillingPeriod.labelled(NOVEMBER), [day])

    set_days(billed, "birke", last=nov(29))
    before = digests(nov(30))
    billed.execute(update(schema.readings).values(revision=9))
    assert (list(before), digests(nov(30)), digests(nov(29))) == (["birke"], before, {})


def test_a_settlement_is_laid_out_for_other_parties_with_its_types_and_peak_limits():
    stored = {"grid_wh": np.array([[1], [2]])} | records.peak_limit_arrays({"b": 7})
    laid_out = _for_parties(stored, ["a", "b"], ["b", "c"])
    assert (laid_out["grid_wh"].tolist(), laid_out["grid_wh"].dtype) == ([[2], [0]], stored["grid_wh"].dtype)
    assert records.peak_limits_wh(laid_out) == {"b": 7}


@pytest.mark.parametrize(("first_contract", "bought_wh"), [(True, 600), (False, 1000)])
def test_a_corrected_day_keeps_its_netting_and_its_prices(founded, monkeypatch, first_contract, bought_wh):
    monkeypatch.setattr(founded, "on_first_contract", lambda *_: first_contract)
    monkeypatch.setattr(records, "day_prices", lambda *_: ({"spot": np.full(24, 0.2)}, []))
    set_rules(founded, market=MARKET | {"buy_price": "spot"})
    founded.meter(nov(29), birke=500, roof=-1500)
    send(founded, "ahorn", nov(29), import_wh=1000, export_wh=400)
    settle_day(founded, nov(29))
    finalise_day(founded, nov(29))
    set_days(founded, "birke", last=nov(28))
    days, moved = corrected(founded, nov(29))
    own = days[nov(29)].totals["ahorn"]
    assert (own["bought_wh"], own["paid_micro"]) == (24 * bought_wh, 24 * bought_wh * 200)
    # Birke gets back 12 kWh at 0.20.
    assert (moved.kind, cents(moved.amounts_micro["birke"])) == (MEMBERSHIP, 240)


def test_a_late_joiners_official_allocation_is_rounded_over_the_month(founded):
    set_rules(founded, market=MARKET | {"allocation": "official"})
    days, nothing = (nov(29), nov(30)), {"import_wh": 0, "export_wh": 0, "official_bought_wh": 0, "official_sold_wh": 0}
    for day in days:
        for member in ("ahorn", "birke"):
            send(founded, member, day, **nothing)
        send(founded, "roof", day, **nothing | {"export_wh": 10, "official_sold_wh": 1})
        settle_day(founded, day)
        finalise_day(founded, day)
    founded(changes.add_member, NewMember(id="eibe", first_day=nov(29), terms={"tariff": "flat"}), founded.now_s())
    for day in days:
        send(founded, "eibe", day, **nothing | {"import_wh": 10, "official_bought_wh": 0.025})
    # It is allocated 0.6 Wh a day, and 1.2 Wh in all.
    assert [day.totals["eibe"]["bought_wh"] for day in corrected(founded, *days)[0].values()] == [1, 0]


def test_a_preview_goes_on_past_a_period_without_members(founded):
    for member, _ in FIRST_BILLS:
        set_days(founded, member, nov(29))
    founded.settle(nov(29))
    # The roof's 36 kWh earn 0.01 more each.
    request = correction(date(2026, 10, 31), nov(29), sell_price=0.08)
    assert totals(preview_correction(founded, request)) == [("roof", NOVEMBER, 36)]


def test_a_saving_of_zero_is_shown_where_tariffs_are_known(settled):
    refresh_periods(settled)
    settled.plain(lambda connection: connection.execute(update(schema.months).values(saving_micro=0)))
    assert months(settled)[0].saving_micro == 0
