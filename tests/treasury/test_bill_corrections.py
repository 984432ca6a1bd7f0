"""Each amount and date with which a live market corrects a billed period."""

import pytest
from sqlalchemy import insert, update

from peerwatt.billing.periods import BillingPeriod
from peerwatt.errors import InputError
from peerwatt_platform.gateway.billing import bill_views
from peerwatt_platform.gateway.billing.accounts import Books
from peerwatt_platform.gateway.billing.closing import change_billing
from peerwatt_platform.gateway.billing.drafts import drafts, preview_correction
from peerwatt_platform.gateway.billing.held import held_statements, put_held
from peerwatt_platform.gateway.billing.issuing import (
    _corrects_membership,
    _reasons,
    corrections_to_issue,
    issue,
)
from peerwatt_platform.gateway.billing.periods import market_days
from peerwatt_platform.gateway.billing.price_corrections import add_correction, correction_views
from peerwatt_platform.gateway.documents.archive import issued_statements
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.market.settling import settle_day
from peerwatt_platform.gateway.members import changes
from peerwatt_platform.gateway.members.master_data import BEGINNING
from peerwatt_platform.gateway.models.terms import NewMember
from peerwatt_platform.gateway.store import schema
from tests.gateway.helpers import at
from tests.treasury.bill_steps import (
    DECEMBER,
    FIRST_BILLS,
    bill,
    bill_december,
    correct,
    correction,
    lines,
    months,
    obstacle,
    own_months,
    set_days,
    statements,
    totals,
)
from tests.treasury.small_market import NOVEMBER, cents, dec, nov

pytestmark = pytest.mark.full


def test_new_readings_are_drafted_and_then_corrected_by_their_difference(billed):
    billed.go(dec(4))
    billed.meter(nov(30), ahorn=2000, birke=0, roof=-2000)
    draft = drafts(billed, NOVEMBER)
    assert (draft.days, draft.days_previewed, draft.days_missing) == (2, 1, [])
    assert totals(draft.sets) == [("ahorn", NOVEMBER, -864), ("birke", NOVEMBER, -144), ("roof", NOVEMBER, 588)]
    assert draft.corrections_micro == {"ahorn": -2_880_000, "birke": 1_440_000, "roof": 840_000}
    billed.settle(nov(30), ahorn=2000, birke=0)
    assert (months(billed)[0].state, own_months(billed)[0].total_micro) == ("waiting", -8_640_000)
    assert bill(billed) == [("ahorn", -288), ("birke", 144)]
    further, credit = statements(billed, 3)
    assert [(s.number, s.kind, s.corrects, cents(s.month_total_micro)) for s in (further, credit)] == [
        (4, "further_invoice", 1, -864),
        (5, "credit_note", 2, -144),
    ]
    assert lines(further) == [("bought", 24_000, -240), ("vat", None, -48)]
    assert (further.documents[0].number, further.documents[0].reason) == ("I-2026-11-0003", "")
    header = billed.plain(issued_statements)[4].header
    assert (header.due, header.corrected, header.offset_micro) == (dec(18), {"I-2026-11-0002": dec(1)}, 1_440_000)
    listed = billed(bill_views.statement_summaries, "birke", NOVEMBER)
    assert [(one.issued, cents(one.open_micro)) for one in listed] == [(at(dec(1), 9), -144), (at(dec(4), 9), 0)]
    assert drafts(billed, NOVEMBER).corrections_micro == {}
    assert billed.rows(schema.billings, "revision", "state") == [(0, "issued"), (1, "issued")]


def test_a_small_correction_rides_on_the_next_statement(billed):
    # 2.4 kWh more: 5.04 and 1.01 of VAT for Ahorn, and 5.21 for the roof.
    billed.settle(nov(30), ahorn=1100)
    assert (bill(billed), own_months(billed)[0].waiting_micro) == ([], -290_000)
    assert bill_december(billed) == [("ahorn", -288 - 29), ("birke", -144), ("roof", 252 + 17)]
    assert statements(billed)[3].carries == {NOVEMBER: 1}
    assert [(one.month, one.days, one.waiting_micro) for one in own_months(billed)] == [
        (NOVEMBER, 2, 0),
        (DECEMBER, 1, 0),
    ]
    assert [(one.days_final, one.statements) for one in months(billed)] == [(2, 3), (1, 3), (0, 0)]
    assert [one.days_settled for one in months(billed)] == [2, 1, 0]
    assert len(billed(bill_views.statement_summaries, None, DECEMBER)) == 3
    assert [len(billed.plain(lambda c, p=p: list(bill_views.statement_documents(c, p)))) for p in (None, DECEMBER)] == [
        6,
        3,
    ]
    # What has ridden counts as billed, and a credit goes first to the statement that it corrects.
    billed.settle(nov(30), ahorn=0)
    assert bill(billed) == [("ahorn", 317), ("roof", -185)]
    billed.settle(dec(1), birke=0)
    assert bill(billed, DECEMBER) == [("birke", 144)]
    assert [cents(one.open_micro) for one in billed(bill_views.statement_summaries, "birke")] == [-288, 0, 0]


def test_a_small_correction_that_is_corrected_again_waits_once(billed):
    for wh in (1100, 1200):
        billed.settle(nov(30), ahorn=wh)
        assert bill(billed) == []
    assert (own_months(billed)[0].waiting_micro, len(billed.rows(schema.waiting_corrections, "member"))) == (
        -580_000,
        2,
    )


@pytest.mark.parametrize(("last_day", "issued"), [(nov(30), [("ahorn", -29)]), (dec(1), [])])
def test_a_small_correction_waits_only_for_a_statement_that_will_come(billed, last_day, issued):
    set_days(billed, "ahorn", last=last_day)
    billed.settle(nov(30), ahorn=1100)
    assert bill(billed) == issued


def test_a_waiting_correction_is_issued_alone_once_its_member_has_left(billed):
    billed.settle(nov(30), ahorn=1100)
    bill(billed)
    set_days(billed, "ahorn", last=nov(30))
    assert bill_december(billed, ahorn=0)[2] == ("ahorn", -29)
    alone = statements(billed)[5]
    assert (alone.month, alone.corrects, alone.month_total_micro, alone.last_day) == (NOVEMBER, 1, -6_050_000, nov(30))


def test_on_the_first_contract_no_correction_waits(billed):
    billed.settle(nov(30), ahorn=1100)
    billed.ledger.version = 1
    assert bill(billed) == [("ahorn", -29), ("roof", 17)]


def test_a_price_correction_is_previewed_and_issued_however_small(billed):
    # 24 kWh at 0.01 more, with VAT on 5.04.
    keys = {"buy_price": 0.11, "members": ["ahorn"]}
    (previewed,) = sets = preview_correction(billed, correction(**keys))
    assert (totals(sets), previewed.documents[0].reason) == ([("ahorn", NOVEMBER, -29)], "A slip")
    for _ in range(2):
        correct(billed, **keys)
    assert bill(billed) == [("ahorn", -29)]
    billed.go(dec(2))
    correct(billed, nov(29), nov(29), sell_price=0.08)
    assert bill(billed) == [("roof", 36)]
    seen = [(one.number, one.entered) for one in billed(correction_views, None)]
    assert seen == [(1, at(dec(1), 9)), (2, at(dec(2), 9))]
    set_days(billed, "birke", last=nov(28))
    assert [[one.number for one in billed(correction_views, member)] for member, _ in FIRST_BILLS] == [[1, 2], [], [2]]


def test_a_reason_hurries_only_the_members_and_the_bill_that_it_is_for(billed):
    correct(billed, buy_price=0.11, members=["birke"])
    billed.settle(nov(30), ahorn=1100)
    assert bill(billed) == [("birke", -14)]
    billed.settle(nov(30), ahorn=1100, birke=600)
    assert bill(billed) == []


def test_a_preview_holds_what_waits_and_the_periods_that_are_not_billed(billed):
    billed.settle(nov(30), ahorn=1100)
    bill(billed)
    billed.go(dec(2))
    billed.settle(dec(1))
    request = correction(nov(30), dec(1), sell_price=0.08)
    # November: 36 kWh at 0.07 and 38.4 at 0.08 are 5.59. December: 36 kWh at 0.01 more.
    expected = [("ahorn", NOVEMBER, -29), ("roof", NOVEMBER, 55), ("roof", DECEMBER, 36)]
    assert totals(preview_correction(billed, request)) == expected
    billed.plain(add_correction, correction(dec(1), dec(1), sell_price=0.08), 0)
    bases = billed(bill_views.period_bases)
    assert [bases[label].price_corrections for label in (NOVEMBER, DECEMBER)] == [[], [1]]


@pytest.mark.parametrize(
    ("days", "keys", "error"),
    [
        ((nov(30), dec(1)), {"buy_price": 1}, Conflict),
        ((nov(1), nov(2)), {"vat_percent": 10}, Conflict),
        ((nov(30), nov(30)), {"vat_percent": 10}, Conflict),
        ((nov(29), nov(29)), {"vat_percent": 10}, Conflict),
        ((nov(29), dec(1)), {"vat_percent": 10}, Conflict),
        ((), {"buy_price": 1, "members": ["nobody"]}, InputError),
        ((), {"fees": [{"name": "Fee", "amount": 1, "members": ["nobody"]}]}, InputError),
    ],
)
def test_a_correction_needs_settled_days_and_for_vat_a_whole_bill(billed, days, keys, error):
    with pytest.raises(error):
        preview_correction(billed, correction(*days, **keys))


@pytest.mark.parametrize(("first", "keys", "percent"), [(29, {"vat_percent": 10}, 10), (1, {"vat_exempt": True}, 0)])
def test_vat_is_corrected_for_a_whole_bill(billed, first, keys, percent):
    correct(billed, nov(first), nov(30), members=["ahorn"], **keys)
    assert bill(billed) == [("ahorn", 96 - 480 * percent / 100)]
    assert statements(billed)[3].vat_percent == percent


def test_a_late_joiner_gets_its_share_of_a_billed_day(billed):
    billed(changes.add_member, NewMember(id="eibe", first_day=nov(30), terms={"tariff": "flat"}), billed.now_s())
    assert "eibe" in obstacle(billed)
    billed.meter(nov(30), eibe=500)
    settle_day(billed, nov(30))
    # The roof's 36 kWh are now shared as 18, 9 and 9.
    assert bill(billed) == [("ahorn", 72), ("birke", 36), ("eibe", -108)]
    assert (statements(billed)[5].first_day, "eibe" in billed.ledger.joined) == (nov(30), True)
    billed.meter(nov(30), eibe=1500)
    settle_day(billed, nov(30))
    assert bill(billed) == [("ahorn", 72), ("birke", 36), ("eibe", -108)]


@pytest.mark.parametrize(("last_day", "birke", "roof"), [(nov(29), 144, -84), (nov(28), 288, -168)])
def test_a_member_that_had_left_gets_its_days_taken_back(billed, last_day, birke, roof):
    set_days(billed, "birke", last=last_day)
    assert bill(billed) == [("birke", birke), ("roof", roof)]
    set_days(billed, "birke")
    assert bill(billed) == [("birke", -birke), ("roof", -roof)]


def test_a_day_without_members_is_taken_back(billed):
    for member, _ in FIRST_BILLS:
        set_days(billed, member, nov(30))
    assert bill(billed) == [(member, -total / 2) for member, total in FIRST_BILLS]
    assert billed(lambda _, own: market_days(own, BillingPeriod.labelled(NOVEMBER))) == [nov(30)]


def test_a_bill_of_the_first_release_is_issued_and_corrected(settled):
    settled.ledger.window_s = 1
    bill(settled)
    ((figures,),) = settled.rows(schema.billings, "figures")
    settled.execute(
        update(schema.billings).values(figures={m: own | {"documents": None} for m, own in figures.items()})
    )
    settled.ledger.window_s = 0
    settled.go(dec(2))
    assert bill(settled) == FIRST_BILLS
    assert [(one.first_day, one.total_micro) for one in statements(settled)[0].documents] == [(nov(29), 5_760_000)]
    for one in statements(settled):
        old = one.model_copy(update={"documents": []}).model_dump_json()
        settled.execute(update(schema.statements).where(schema.statements.c.number == one.number).values(document=old))
    for member, day, own in settled.rows(schema.lines, "member", "day", "totals"):
        same = (schema.lines.c.member == member) & (schema.lines.c.day == day)
        settled.execute(update(schema.lines).where(same).values(totals=own | {"energy": None}))
    settled.settle(nov(30), ahorn=2000)
    assert bill(settled) == [("ahorn", -288), ("roof", 168)]
    ahorn, roof = statements(settled, 3)
    assert (lines(ahorn)[0], lines(roof), ahorn.documents[0].corrects) == (
        ("bought", 24_000, -240),
        [("sold", 24_000, 168)],
        "1",
    )


def test_a_bill_proposes_only_the_transfers_that_have_changed(billed):
    vat = billed.ledger.batches[-1]
    assert (vat.subject, vat.revision, vat.amounts_micro["ahorn"]) == ((NOVEMBER, "vat"), 0, -960_000)
    correct(billed, sell_price=0.08)
    bill(billed)
    assert [(one.subject[1], one.revision) for one in billed.ledger.batches[3:]] == [("price_correction", 1)]
    correct(billed, sell_price=0.07)
    assert (bill(billed), billed.ledger.batches[-1].amounts_micro) == ([("roof", -36)], {})


def test_other_periods_and_revisions_leave_a_bill_alone(billed):
    ((basis, taxes, figures),) = billed.rows(schema.billings, "basis", "taxes", "figures")
    row = {"state": "proposed", "basis": basis, "taxes": taxes, "transfers": {}, "batches": {}, "objections": []}
    for month, revision, state in ((NOVEMBER, 1, "proposed"), ("2026-10", 0, "proposed"), ("2026-09", 5, "issued")):
        other = {"month": month, "revision": revision, "state": state, "figures": {"x": figures["roof"]}}
        billed.execute(insert(schema.billings).values(row | other))
    assert drafts(billed, NOVEMBER).corrections_micro == {}
    first = billed.plain(bill_views.billing_row, NOVEMBER, 0)
    assert billed.plain(bill_views.billing_row, NOVEMBER).revision == 1 != first.revision
    billed.plain(put_held, NOVEMBER, ["roof"])
    assert [one.member for one in billed(held_statements)] == ["roof"]
    change_billing(billed, first, deadline_s=7)
    assert issue(billed, first) == (0, [])
    states = [("issued", None), ("proposed", None), ("issued", 7), ("proposed", None)]
    assert billed.rows(schema.billings, "state", "deadline_s") == states
    assert len(billed.plain(lambda connection: list(bill_views.statement_documents(connection, NOVEMBER)))) == 3


def test_a_credit_goes_first_to_the_statement_that_it_corrects(billed):
    first = statements(billed)[1]

    def enter(connection, master_data):
        books = Books(connection, master_data)
        for number, total, corrects in ((4, -100, None), (5, 100, 4), (6, -100, None), (7, 100, None)):
            changed = {"number": number, "payment_reference": "", "total_micro": total, "corrects": corrects}
            item = books.enter_statement(first.model_copy(update=changed), dec(15), by_sepa=False)
        assert (item.kind, item.reference, item.documents) == ("statement", "statement-7", ["I-2026-11-0002"])
        return list(books.accounts["birke"].free_micro().items())

    assert billed(enter) == [(first.payment_reference, 2_879_900), ("statement-6", 100)]


@pytest.mark.parametrize(
    ("before", "now", "corrects"),
    [({}, {"a": "1"}, True), ({"a": "1"}, {"a": "1"}, False), (None, {}, False), ({}, None, False)],
)
def test_only_what_is_new_in_a_revision_gives_it_a_reason(billed, before, now, corrects):
    def basis(memberships, *numbers):
        return {"price_corrections": numbers} | ({} if memberships is None else {"memberships": memberships})

    for member in ("ahorn", "birke"):
        billed.plain(add_correction, correction(buy_price=1, members=[member]), 0)
    billed.execute(update(schema.billings).values(basis=basis(before, 1)))
    row = {"month": NOVEMBER, "revision": 1, "state": "prepared", "basis": basis(now, 1, 2)}
    billed.execute(
        insert(schema.billings).values(
            row | dict.fromkeys(("taxes", "transfers", "batches", "objections", "figures"), ())
        )
    )
    latest = billed.plain(bill_views.billing_row, NOVEMBER)
    assert (billed.plain(_corrects_membership, latest), billed.plain(_reasons, latest)) == (
        corrects,
        [(("birke",), "A slip")],
    )


def test_a_first_day_that_moves_outside_the_settled_days_changes_the_basis(billed):
    digests = []
    for first in (BEGINNING, nov(1), nov(2)):
        set_days(billed, "birke", first)
        digests.append(billed(bill_views.period_bases)[NOVEMBER].memberships.get("birke"))
    assert digests[0] is None and len(set(digests)) == 3


def test_a_waiting_correction_rides_in_the_preview_of_another_period(billed):
    draft = statements(billed)[0].documents[0].model_copy(update={"period": "2026-10"}).model_dump(mode="json")
    row = {"member": "ahorn", "month": "2026-10", "revision": 1, "documents": [draft]}
    billed.execute(insert(schema.waiting_corrections).values(row))
    # November's 5.76 are taken back, and October's 5.76 ride along.
    assert billed(lambda *own: totals(corrections_to_issue(*own, {NOVEMBER: {"ahorn": ()}}, "A slip"))) == [
        ("ahorn", NOVEMBER, 0)
    ]
