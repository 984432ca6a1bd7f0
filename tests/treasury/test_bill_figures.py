"""Each amount and date with which a live market bills a period. small_market.py has the first bills."""

from collections import Counter
from dataclasses import replace
from datetime import date
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from sqlalchemy import delete, insert, update

from peerwatt.billing.documents import DocumentSet
from peerwatt.billing.equipment_share import EquipmentUse
from peerwatt.billing.settled import MemberDays, MemberEnergy, PricedEnergy
from peerwatt.community.spec import TariffSpec
from peerwatt.settlement.model import Bill
from peerwatt.settlement.transfers import COMPENSATION, Transfer
from peerwatt_platform.gateway.billing import bill_views, closing, contract_move, ledger_requests, period_inputs
from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.billing.closing import bill_period
from peerwatt_platform.gateway.billing.drafts import drafts
from peerwatt_platform.gateway.billing.issuing import (
    _Bill,
    member_rules,
)
from peerwatt_platform.gateway.billing.objection_records import add_objection
from peerwatt_platform.gateway.billing.period_inputs import _energy, _paid_once, _settled_day, stored_day, taxes_of
from peerwatt_platform.gateway.billing.periods import Periods
from peerwatt_platform.gateway.billing.price_corrections import add_correction
from peerwatt_platform.gateway.billing.statement_csv import statements_csv
from peerwatt_platform.gateway.billing.stored import Basis, Taxes, statement_figures, statement_lines, sums_by_kind
from peerwatt_platform.gateway.errors import Conflict, NotFound, NotReady
from peerwatt_platform.gateway.market.day_record import DayRecord
from peerwatt_platform.gateway.market.settling import settle_day
from peerwatt_platform.gateway.members import changes
from peerwatt_platform.gateway.members.contract_version import second_contract_from
from peerwatt_platform.gateway.members.master_data import BEGINNING, Dated, Tenure
from peerwatt_platform.gateway.models.terms import NewMember, Rules
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put_meta
from tests.gateway.helpers import at
from tests.treasury.bill_steps import (
    DECEMBER,
    FIRST_BILLS,
    NEW_YEAR,
    bill,
    bill_december,
    correction,
    lines,
    months,
    obstacle,
    own_months,
    set_days,
    set_rules,
    statements,
    totals,
)
from tests.treasury.small_market import MARKET, NOVEMBER, Batch, cents, dec, nov

pytestmark = pytest.mark.full


def test_a_first_bill_states_each_figure(settled):
    rows = bill_period(settled, NOVEMBER, preview=True).rows
    assert [(r["member"], cents(r["vat_micro"]), cents(r["total_micro"]), r["guarantee_micro"]) for r in rows] == [
        ("ahorn", -96, -576, 0),
        ("birke", -48, -288, 0),
        ("roof", 0, 504, 0),
    ]
    assert (cents(rows[2]["saving_micro"]), statements(settled)) == (504 - 72 * 5, [])
    assert bill_period(settled, NOVEMBER).rows == rows
    ahorn, _, roof = statements(settled)
    assert (ahorn.number, ahorn.kind, ahorn.corrects, ahorn.carries, ahorn.vat_percent) == (
        1,
        "statement",
        None,
        {},
        20,
    )
    assert (ahorn.issued, ahorn.first_day, ahorn.last_day) == (at(dec(1), 9), nov(29), nov(30))
    assert lines(ahorn) == [("bought", 48_000, -480), ("sold", 0, 0), ("vat", None, -96)]
    assert lines(roof) == [("bought", 0, 0), ("sold", 72_000, 504)]
    sums = [(s.net_micro, s.vat_base_micro, s.vat_micro, s.total_micro, s.month_total_micro) for s in (ahorn, roof)]
    assert [list(map(cents, own)) for own in sums] == [[-480, -480, -96, -576, -576], [504, 0, 0, 504, 504]]
    assert [cents(roof.comparison.cost_micro), cents(roof.comparison.alone_cost_micro)] == [-504, -360]
    assert [
        (party, cents(own)) for party, own in settled.rows(schema.balances, "party", "balance_micro")
    ] == FIRST_BILLS
    again = bill_period(settled, NOVEMBER)
    assert (again.outcome, again.rows, len(statements(settled))) == ("unchanged", rows, 3)
    assert statements_csv([ahorn]).splitlines()[1:] == [
        f"1,statement,,2026-12-01,2026-11,ahorn,,{kind},{text},{figures},EUR"
        for kind, text, figures in [
            ("bought", ahorn.lines[0].text, "48,-4.8"),
            ("sold", ahorn.lines[1].text, "0,0"),
            ("vat", "VAT", ",-0.96"),
            ("total", "Total", ",-5.76"),
        ]
    ]


def test_a_bill_waits_out_its_window_to_the_second(settled):
    settled.ledger.window_s = 3600
    assert [(m.month, m.state, m.days, m.days_final) for m in months(settled)] == [
        (NOVEMBER, "waiting", 2, 2),
        (DECEMBER, "running", 31, 0),
    ]
    assert own_months(settled)[0].can_object
    rows = bill_period(settled, NOVEMBER).rows
    assert [(row["member"], cents(row["total_micro"])) for row in rows] == FIRST_BILLS
    settled.clock.set(at(dec(1), 9, 59).replace(second=59))
    for view in (months(settled)[0], own := own_months(settled)[0]):
        assert (view.state, view.object_until) == ("proposed", at(dec(1), 10))
    with pytest.raises(NotReady, match="10:00"):
        bill_period(settled, NOVEMBER)
    settled.go(dec(1), 10)
    assert own.can_object and not own_months(settled)[0].can_object
    assert bill_period(settled, NOVEMBER, preview=True).rows == rows
    assert bill(settled) == FIRST_BILLS
    view = months(settled)[0]
    assert (view.state, view.object_until, view.statements, own_months(settled)[0].state) == (
        "billed",
        None,
        3,
        "billed",
    )
    settled.go(dec(31))
    assert months(settled)[1].state == "running"


def test_an_objection_holds_a_bill_and_a_voided_transfer_is_proposed_again(settled):
    settled.ledger.window_s = 3600
    bill(settled)
    settled.ledger.batches[-1].state = "voided"
    settled.go(dec(1), 11)
    assert (bill(settled), months(settled)[0].object_until) == ([], at(dec(1), 12))
    settled.ledger.batches[-1].objected = True
    settled.go(dec(2))
    with pytest.raises(NotReady):
        bill_period(settled, NOVEMBER)
    assert months(settled)[0].state == "objected"


def test_a_bill_that_differs_from_the_ledger_is_not_issued(settled):
    settled.ledger.batches[0].amounts_micro["roof"] += 1
    with pytest.raises(Conflict, match=r"5\.04 .*5\.040001 "):
        bill_period(settled, NOVEMBER)
    assert statements(settled) == []


def test_a_period_is_billed_once_it_has_ended_and_its_days_are_final(founded):
    with pytest.raises(NotReady):
        bill_period(founded, NOVEMBER)
    founded.settle(nov(29))
    founded.go(nov(30), 23)
    assert "ended" in obstacle(founded, partial=True)
    founded.go(dec(1), 0)
    assert obstacle(founded) and not obstacle(founded, partial=True)
    with pytest.raises(NotReady):
        bill_period(founded, NOVEMBER)
    assert bill_period(founded, NOVEMBER, preview=True).rows[0]["total_micro"] == -2_880_000
    assert bill(founded, partial=True)[0] == ("ahorn", -288)
    # A correction of the billed day need not wait for the other.
    founded.settle(nov(29), ahorn=2000)
    assert bill(founded) == [("ahorn", -288), ("roof", 168)]
    founded.meter(nov(30), ahorn=1, birke=1, roof=-2)
    settle_day(founded, nov(30))
    assert obstacle(founded, partial=True) and months(founded)[0].days_final == 1


def test_new_readings_and_objections_hold_their_own_period(settled):
    settled.go(dec(2))
    settled.meter(dec(1), ahorn=1)
    settled.plain(add_objection, DECEMBER, "ahorn", "", 0)
    assert obstacle(settled) is None
    settled.plain(add_objection, NOVEMBER, "ahorn", "", 0)
    assert obstacle(settled)
    settled.execute(delete(schema.objections))
    settled.meter(nov(30), ahorn=1)
    assert obstacle(settled)


def test_compensation_is_awaited_and_billed_in_the_faults_month(settled):
    def add_fault(name, day, **more):
        row = {"id": name, "report": {}, "start_s": 0, "end_s": int(at(day, 12).timestamp())}
        settled.execute(insert(schema.faults).values(row | more))

    add_fault("later", dec(1))
    add_fault("october", date(2026, 10, 5), month="2026-10", paid={"ahorn": 1, "dno": -1})
    add_fault("december", dec(1), month=DECEMBER, paid={"ahorn": 1, "dno": -1})
    add_fault("own", nov(29))
    assert "own" in obstacle(settled)
    paid = {"ahorn": 1_000_000, "dno": -1_000_000}
    settled.execute(update(schema.faults).where(schema.faults.c.id == "own").values(month=NOVEMBER, paid=paid))
    settled.ledger.compensation = {"own": settled.ledger.propose_transfer("own", Transfer(COMPENSATION, paid), 0)}.get
    assert bill(settled)[0] == ("ahorn", -476)


def test_a_draft_shows_missing_days_and_an_earlier_first_day(settled):
    settled.meter(nov(28), ahorn=1000, birke=0, roof=-1000)
    draft = drafts(settled, NOVEMBER, nov(27))
    assert (draft.days, draft.days_missing, draft.corrections_micro) == (4, [nov(27)], {})
    assert totals(draft.sets)[0] == ("ahorn", NOVEMBER, -864)
    assert (len(drafts(settled, DECEMBER).days_missing), drafts(settled, DECEMBER).sets) == (31, [])
    with pytest.raises(NotFound):
        drafts(settled, "2026-Q4")


def test_running_figures_follow_the_taxes_and_the_periods_length(settled):
    (own,) = own_months(settled, "roof")
    assert (own.days, own.total_micro, own.waiting_micro, lines(own)[0]) == (2, 5_040_000, 0, ("bought", 0, 0))
    assert own.documents[0].total_micro == 5_040_000
    saved_micro = sum(own_months(settled, member)[0].comparison.saving_micro for member, _ in FIRST_BILLS)
    assert months(settled)[0].saving_micro == saved_micro > 0
    assert sum(dict(months(settled)[0].parts).values()) == saved_micro
    assert (
        [cents(part) for _, part in own.comparison.parts if part] == [cents(own.comparison.parts.trades_micro)] == [144]
    )
    settled.set(vat_percent=10)
    assert own_months(settled)[0].total_micro == -5_280_000
    settled.set(period="quarter")
    assert [(one.month, one.total_micro) for one in own_months(settled)] == [("2026-Q4", -5_280_000)]


def test_a_bill_takes_the_taxes_of_its_last_day_and_keeps_them(settled):
    earlier = {"last_day": nov(30)}
    settled.set(
        vat_percent=5, vat_exempt=True, earlier_vat=[earlier | {"vat": 10, "exempt": False}], currency_decimals=1
    )
    settled.set("roof", vat=20, earlier_vat=[earlier | {"vat": 13}], metering_points=["AT1"])
    # In tenths: 4.8 + 0.5, 2.4 + 0.2, and 5.0 + 0.7.
    assert bill(settled) == [("ahorn", -530), ("birke", -260), ("roof", 570)]
    first = settled(taxes_of, NOVEMBER)
    settled.set(earlier_vat=[], currency_decimals=2)
    settled.set("roof", earlier_vat=[], metering_points=[])
    assert settled(taxes_of, NOVEMBER) == first and first.metering_points == {"roof": ("AT1",)}
    assert (settled(taxes_of, DECEMBER).vat_percent, settled(taxes_of, DECEMBER).vat_exempt) == (5, True)


def test_an_exempt_community_charges_no_vat(settled):
    settled.set(vat_exempt=True)
    assert (bill(settled)[0], statements(settled)[0].vat_percent) == (("ahorn", -480), 0)


def test_a_late_joiners_taxes_are_the_present_ones():
    def taxes(rate, *members):
        own = {"seller_vat": {"a": rate, "b": rate}, "metering_points": {"a": [str(rate)], "b": [str(rate)]}}
        return Taxes(vat_percent=rate, currency_decimals=2, registered=members, **own)

    kept = taxes(10, "c", "d").with_others_from(taxes(20, "e", "f"), {"a", "c", "e"})
    assert kept.vat_by_member() == {"a": 10, "b": 20, "c": "standard", "f": "standard"}
    assert (kept.vat_percent, kept.metering_points) == (10, {"a": ("10",), "b": ("20",)})


def test_fees_count_metering_points_and_those_due_once_are_billed_once(founded):
    set_days(founded, "birke", nov(29))
    founded.set("ahorn", metering_points=["AT1", "AT2"])
    meter = {"name": "Meter", "amount": 15, "per": "metering_point", "members": ["ahorn"]}
    set_rules(founded, fees=[{"name": "Joining", "amount": 10, "every": "once"}, meter])
    founded.settle(nov(29))
    # Both pay 10 for joining, and Ahorn 15 for each of two points, with VAT.
    assert bill(founded, partial=True)[:2] == [("ahorn", -288 - 4800), ("birke", -144 - 1200)]
    assert bill_december(founded)[1] == ("birke", -144)


@pytest.mark.parametrize(
    ("joined", "held", "before", "paid"),
    [
        # The market's first day is 29 November. The fee holds on the days `held`.
        (nov(30), (BEGINNING, dec(9)), dec(1), True),
        (dec(1), (BEGINNING, dec(9)), dec(1), False),
        (nov(30), (nov(30), nov(30)), dec(9), True),
        (nov(30), (nov(29), nov(29)), dec(9), False),
        (nov(30), (dec(1), dec(9)), dec(1), False),
        (BEGINNING, (BEGINNING, dec(9)), nov(1), False),
        (BEGINNING, (BEGINNING, nov(28)), dec(1), False),
        (nov(28), (nov(28), dec(9)), nov(1), True),
        (nov(27), (nov(28), dec(9)), nov(1), False),
        (nov(29), (BEGINNING, dec(9)), nov(1), False),
    ],
)
def test_a_fee_due_once_is_paid_if_it_held_before_the_period(founded, joined, held, before, paid):
    once = {"amount": 1, "every": "once"}
    fees = [once | {"name": "own", "members": ["a"]}, once | {"name": "other", "members": ["b"]}]
    fees += [once | {"name": "all"}, {"name": "monthly", "amount": 1}]
    stored = [(held[0], {"fees": fees}), (date.fromordinal(held[1].toordinal() + 1), {}), (dec(20), {})]
    changed = {"tenures": {"a": Tenure(joined, None)}, "dated_rules": Dated(stored, Rules.model_validate)}
    master_data = founded(lambda _, master_data: replace(master_data, **changed))
    assert _paid_once(master_data, "a", before) == ({"own", "all"} if paid else set())


@pytest.mark.parametrize("shared", [None, "flat"])
def test_the_suppliers_monthly_charges_are_in_the_comparison(founded, shared):
    founded.plain(changes.change_tariff, "flat", BEGINNING, TariffSpec(import_price=0.3, peak_charge=2))
    set_rules(founded, market=MARKET | {"shared_meter": shared})
    founded.settle(nov(30), ahorn=3000, birke=0, roof=-2000)
    comparison = own_months(founded)[0].comparison
    # It leaves 1 kW to the supplier. Alone it would take 3 kW, and 72 kWh at 0.30.
    assert (cents(comparison.costs_micro["peak_charge"]), cents(comparison.alone_cost_micro)) == (200, 2160 + 600)


def test_the_shared_batterys_result_goes_to_its_owners(founded):
    set_rules(founded, shared_storage={"capacity_kwh": 50, "power_kw": 5, "owners": {"birke": 1}})
    founded.meter(nov(29), shared_storage=-500)
    founded.settle(nov(29), roof=-1000)
    founded.meter(nov(30), shared_storage=100)
    founded.settle(nov(30), roof=-1600)
    # It sells 12 kWh at 0.07, and buys 2.4 at 0.10.
    bill(founded)
    assert ("storage_share", None, 84 - 24) in lines(statements(founded)[1])


def test_a_held_statement_is_dated_when_it_is_released(settled):
    settled.set(country="AT", issuer="Street, Markt 1, Linz")
    settled.set("roof", vat=20)
    assert bill(settled) == FIRST_BILLS[:2]
    assert (own_months(settled, "roof")[0].state, months(settled)[0].held[0].member) == ("waiting", "roof")
    assert bill_period(settled, NOVEMBER).outcome == "unchanged"
    settled.set("roof", address="Dach 1, Linz", vat_id="ATU13585627")
    settled.go(dec(5))
    assert bill_period(settled, NOVEMBER, preview=True).outcome == "previewed"
    assert bill(settled) == [("roof", 605)]
    assert (statements(settled)[2].issued.date(), months(settled)[0].held) == (dec(5), [])


def test_a_statement_without_documents_is_due_at_once(settled):
    settled.settle(nov(29), birke=0)
    settled.settle(nov(30), birke=0)
    assert ("birke", 0) in bill(settled)
    (item,) = settled(member_accounts)["birke"].items.values()
    assert (item.day, item.due, item.by_sepa) == (dec(1), dec(1), False)


def test_a_billed_period_stays_and_others_fit_around_it_and_the_vat(billed):
    def labels():
        return [period.label for period in billed(Periods).between(date(2026, 7, 1), date(2027, 4, 1))]

    billed.set(period="quarter")
    assert labels() == ["2026-Q3", "2026-10", NOVEMBER, DECEMBER, "2027-Q1", "2027-Q2"]
    billed.set(earlier_vat=[{"last_day": date(2027, 1, 31), "vat": 10}])
    assert labels()[4:] == ["2027-01", "2027-02", "2027-03", "2027-Q2"]
    assert [billed(Periods).of(day).label for day in (nov(1), nov(30))] == [NOVEMBER] * 2


def test_a_receipt_covers_the_days_transfers_and_documents_of_its_statement(billed):
    billed.settle(nov(30), ahorn=2000)
    bill(billed)
    billed.ledger.receipt = lambda member, periods, **more: (member, [one.revision for one in periods], more)
    assert ledger_requests.receipt(billed, "ahorn", nov(30)) == ("ahorn", [1], {"elsewhere": [3, 5]})
    for number, revisions, transfers, amounts in ((1, [0, 0], [3], [576]), (4, [0, 1], [5], [576, 288])):
        member, days, more = ledger_requests.receipt(billed, "ahorn", number)
        assert (member, days, more["transfers"], more["elsewhere"]) == ("ahorn", revisions, transfers, [3, 5])
        assert [cents(one.total_micro) for one in more["documents"]] == amounts
        assert [cents(one.total_micro) for one in more["issued"]] == amounts[-1:]
    with pytest.raises(NotFound):
        ledger_requests.receipt(billed, "birke", 1)


def test_a_market_moves_to_the_second_contract_after_its_last_frozen_period(settled):
    old = SimpleNamespace(contract="0x1", balances=lambda: {"ahorn": -5, "roof": 7})
    ledger, midnight_s = settled.ledger, at(dec(1)).timestamp()
    vars(ledger).update(version=1, chain_id=1, opens_s=midnight_s, move=Mock(), carried=lambda: (None, {"ahorn": -5}))
    settled.plain(put_meta, "ledger", {"chain_id": 1})
    view = contract_move.move_view(settled)
    assert (view.state, view.first_day) == ("possible", dec(1))
    with pytest.raises(Conflict):
        contract_move.confirm_move(settled, dec(2))
    contract_move.confirm_move(settled, dec(1))
    assert settled.plain(lambda connection: contract_move.is_due(settled, connection))
    vars(ledger).update(version=2, predecessor=old, head=lambda: SimpleNamespace(number=1), carry_balances=Mock())
    contract_move.move(settled, "contract")
    ledger.move.assert_called_once_with(midnight_s)
    view = contract_move.move_view(settled)
    assert (view.state, view.first_day, settled.plain(second_contract_from)) == ("moved", dec(1), dec(1))
    assert [(one.old_micro, one.carried_micro) for one in view.balances] == [(-5, -5), (7, 0)]
    assert settled.plain(lambda connection: contract_move.is_due(settled, connection))
    contract_move.move(settled, "contract")
    ledger.carry_balances.assert_called_once_with()
    ledger.carried = lambda: (None, old.balances())
    assert not settled.plain(lambda connection: contract_move.is_due(settled, connection))


def test_a_periods_basis_has_the_days_and_corrections_at_both_its_ends(founded):
    assert founded(bill_views.period_bases) == {}
    founded.go(dec(2))
    founded.settle(dec(1))
    for day in (nov(30), dec(1), dec(31), NEW_YEAR):
        founded.plain(add_correction, correction(day, day, buy_price=1), 0)
    (basis,) = founded(bill_views.period_bases).values()
    assert (basis.days, basis.price_corrections) == ({dec(1): 0}, [2, 3])


def test_a_members_rules_hold_its_own_vat_and_corrections(settled):
    settled.set("roof", vat=13)
    bill_row = SimpleNamespace(month=NOVEMBER, basis={"price_corrections": [1]}, taxes=settled(taxes_of, NOVEMBER))
    settled.plain(add_correction, correction(vat_percent=10, members=["roof"]), 0)
    roof, ahorn = (settled(member_rules, bill_row, member) for member in ("roof", "ahorn"))
    assert (roof.period.label, roof.vat_percent, roof.of("roof").vat) == (NOVEMBER, 10, 13)
    assert (ahorn.vat_percent, ahorn.of("ahorn").vat) == (20, "none")


def test_a_preview_gives_the_guarantee(founded):
    set_rules(founded, market=MARKET | {"no_worse_off": True, "sell_price": 0.04})
    founded.go(dec(2))
    founded.settle(dec(1))
    # The roof would have got 0.01 more for each of its 36 kWh from the supplier.
    assert bill_period(founded, DECEMBER, preview=True).rows[2]["guarantee_micro"] == 360_000


def test_a_statements_lines_add_up_its_documents(billed):
    invoice, _, credit = (one.documents[0] for one in statements(billed))
    unmeasured = invoice.model_copy(update={"lines": (invoice.lines[0].model_copy(update={"quantity_milli": None}),)})
    sums = {"bought": -9_600_000, "vat": -1_920_000, "sold": 5_040_000}, {"bought": 48_000, "sold": 72_000}
    assert sums_by_kind([invoice, unmeasured, credit]) == sums
    listed = statement_lines({"vat": 1, "fee": 1}, {}, keep_trades=True)
    assert [(line.kind, line.text == "VAT") for line in listed][::3] == [("bought", False), ("vat", True)]
    assert [line.kind for line in listed] == ["bought", "sold", "fee", "vat"]
    for own, kind in (([credit], "credit_note"), ([invoice], "further_invoice"), ([], "further_invoice")):
        figures = statement_figures(
            DocumentSet(member="a", period=NOVEMBER, payment_reference="R", documents=own), corrects=True
        )
        assert (figures["kind"], figures["payment_reference"]) == (kind, "R")
    assert Basis(days={nov(1): 1}).only_corrects(Basis(days={nov(1): 0}))


def test_a_settled_day_reaches_the_library_whole(founded):
    founded(changes.add_member, NewMember(id="eibe", first_day=nov(29), terms={}), 0)
    own = {"costs_micro": {"energy": 1}, "alone_cost_micro": 2, "estimated_intervals": 3}
    own["energy"] = [[[4, 5, 6]], [], [[7, 8, 9]], 10]
    day = founded(
        lambda _, data: _settled_day(data, nov(29), DayRecord({"eibe": own}, {"zone": {"eibe": 11, "roof": -11}}, dict))
    )
    energy = MemberEnergy((PricedEnergy(4, 5, 6),), (), (PricedEnergy(7, 8, 9),), 10)
    assert day.members == {"eibe": MemberDays((nov(29),) * 2, energy, Bill({"energy": 1}, 2, 3), False)}
    assert [(one.kind, one.amounts_micro) for one in day.transfers] == [("zone", {"eibe": 11, "roof": -11})]
    first_release = {"bought_wh": 1, "paid_micro": 2, "sold_wh": 0, "earned_micro": 0}
    assert _energy(first_release) == MemberEnergy((PricedEnergy(None, 1, 2),), ())


def test_a_stored_day_is_one_days_one_revision(settled):
    for day, wh in ((nov(29), 2000), (nov(30), 3000)):
        settled.settle(day, ahorn=wh)
    found = [settled(stored_day, nov(29), revision).totals["ahorn"]["bought_wh"] for revision in (0, 1)]
    assert found == [24_000, 48_000]


def test_the_ledgers_view_gives_its_balances(billed):
    vars(billed.ledger).update(chain_id=1, roles=dict, head=lambda: SimpleNamespace(number=2, hash="0x"))
    view = ledger_requests.ledger_view(billed)
    assert (view.block, view.balances_micro) == (2, {member: total * 10_000 for member, total in FIRST_BILLS})
    assert contract_move.move_view(billed).model_dump() == {
        "state": "current",
        "first_day": None,
        "old_contract": None,
        "balances": [],
    }


def test_a_market_that_has_frozen_no_day_moves_at_once_and_carries_when_it_can(founded):
    def view_and_due():
        due = founded.plain(lambda connection: contract_move.is_due(founded, connection))
        return contract_move.move_view(founded).state, due

    with pytest.raises(Conflict):
        contract_move.confirm_move(founded, nov(29))
    ledger, blocks = founded.ledger, iter(range(9))
    vars(ledger).update(
        version=1, chain_id=1, opens_s=0, move=Mock(), head=lambda: SimpleNamespace(number=next(blocks))
    )
    founded(contract_move.note_ledger, ledger)
    contract_move.confirm_move(founded, nov(29))
    assert (view_and_due(), founded.plain(second_contract_from)) == (("moving", True), None)
    vars(ledger).update(version=2, predecessor=SimpleNamespace(contract="0x1", balances=lambda: {"ahorn": 0}))
    contract_move.move(founded, "contract")
    assert (ledger.move.call_args.args, founded.plain(second_contract_from)) == ((0,), BEGINNING)
    carries = [
        Batch(1, "", 0, {}, founded.now_s() + late, state)
        for late, state in ((1, "pending"), (0, "pending"), (1, "voided"))
    ]
    ledger.carried = Mock(side_effect=[(one, {}) for one in (*carries, None) for _ in range(2)])
    assert [view_and_due() for _ in range(4)] == [
        ("carrying", False),
        ("carrying", True),
        ("carrying", True),
        ("moved", False),
    ]


def test_what_the_first_release_issued_adds_up_under_the_members_vat(billed):
    def issued(connection, master_data):
        row = bill_views.billing_row(connection, NOVEMBER)._asdict()
        row["taxes"]["registered"] = ["roof"]
        return _Bill(connection, master_data, SimpleNamespace(**row)).issued("roof", [old, old])

    old = statements(billed)[2].model_copy(update={"documents": []})
    ((line,),) = (one.lines for one in billed(issued))
    assert (line.quantity_milli, line.net_micro, line.vat.percent) == (144_000, 10_080_000, 20)


def test_a_missing_day_holds_a_whole_bill_and_a_day_that_is_not_final_any(settled):
    settled.go(dec(1), 0)
    settled.execute(delete(schema.settlements).filter_by(day=nov(29)))
    assert obstacle(settled) and not obstacle(settled, partial=True)
    with pytest.raises(NotReady):
        bill_period(settled, NOVEMBER)
    settled.execute(update(schema.settlements).values(state="proposed"))
    assert obstacle(settled, partial=True)


def test_days_that_the_months_peaks_change_are_settled_again_before_the_bill(settled, monkeypatch):
    monkeypatch.setattr(closing, "days_to_reallocate", lambda *_: {nov(30): {"ahorn": 7}})
    monkeypatch.setattr(closing, "settle_day", settle_again := Mock())
    assert bill(settled) == []
    settle_again.assert_called_once_with(settled, nov(30), peak_limits_wh={"ahorn": 7})


def test_a_transfer_is_proposed_for_its_period_in_a_first_revision(settled):
    settled.ledger.window_s = 1
    bill(settled)
    assert (settled.ledger.batches[-1].subject, settled.ledger.batches[-1].revision) == ((NOVEMBER, "vat"), 0)


def test_hindsight_and_the_owners_share_reach_the_figures(settled, monkeypatch):
    def hindsight(connection, master_data, days, energy_wh):
        """A millionth for each Wh that Ahorn drew on the 29th."""
        drawn = Counter(ahorn=int(energy_wh(nov(29))[0, 0].sum()))
        return SimpleNamespace(corrections_micro=drawn, own_equipment_micro=Counter(ahorn=7))

    monkeypatch.setattr(period_inputs, "period_hindsight", hindsight)
    monkeypatch.setattr(period_inputs, "equipment_uses", lambda *_: [])
    comparison = own_months(settled)[0].comparison
    assert (comparison.alone_cost_micro, comparison.parts.own_equipment_micro) == (14_400_000 + 24_000, 7)
    assert (comparison.parts.for_neighbours_micro, comparison.parts.period_end_micro) == (24_000, 0)
    # The gain is 9.624 + 4.80 + 1.44, of which steering made 1.00. Half of that goes to the roof.
    use = EquipmentUse(2, 500_000, 14_864_000, {"roof": 1})
    monkeypatch.setattr(period_inputs, "equipment_uses", lambda *_: [use])
    assert bill_period(settled, NOVEMBER, preview=True).rows[2]["total_micro"] == 5_040_000 + 450_000


def test_a_fee_counts_metering_points_and_is_not_due_twice(founded):
    once, each = (
        {"name": "Joining", "amount": 10, "every": "once"},
        {"name": "Meter", "amount": 1, "per": "metering_point"},
    )
    founded.set("ahorn", metering_points=["AT1", "AT2"])
    set_rules(founded, fees=[once, each])
    founded.go(dec(2))
    founded.settle(dec(1))
    assert bill_period(founded, DECEMBER, preview=True).rows[0]["total_micro"] == -2_880_000 - 2_400_000
