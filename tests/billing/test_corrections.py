"""Corrections, numbers, periods and the check of documents against the ledger. Figures are worked out by hand."""

from dataclasses import replace
from datetime import date

import pytest
from stdnum import iso11649

from peerwatt.billing.audit import document_problems
from peerwatt.billing.close import close_period
from peerwatt.billing.corrections import billed_micro, corrections, is_small, moves_money, with_riders
from peerwatt.billing.first_release import documents_of
from peerwatt.billing.numbering import Numbering, payment_reference
from peerwatt.billing.periods import BillingPeriod, periods_between
from peerwatt.billing.rules import MemberRules, PeriodRules, PriceCorrection
from peerwatt.community.billing_keys import Fee
from tests.billing.helpers import JUNE, june, lines, member_day, moved, settled, sums

SELLER = {"a": MemberRules("standard")}


def due(bought=(), sold=(), period="2025-06", **rules):
    keys = PeriodRules(BillingPeriod.labelled(period), "EUR", vat_percent=20, members=SELLER)
    return close_period([settled({"a": member_day(1, bought, sold)}, **rules)], keys).members["a"].documents


def issued(*given, **keys):
    return Numbering().issue("a", "2025-06", due(*given, **keys)).documents


def test_a_correction_holds_the_difference_and_reduces_the_vat_base():
    first = issued([(100, 0.11)], [(50, 0.09)])
    credit, more = corrections("2025-06", due([(60, 0.11)], [(70, 0.09)]), first, "New readings")
    assert (lines(credit), sums(credit)) == ([("bought", -40, 0.11, -4.4)], (-4.4, -0.88, -5.28))
    assert [amounts[1:] for amounts in credit.vat_by_rate()] == [(-4_400_000, -880_000)]
    assert (lines(more), sums(more)) == ([("sold", 20, 0.09, 1.8)], (1.8, 0.36, 2.16))
    assert [(d.title, d.corrects, d.number, d.reason) for d in (credit, more)] == [
        ("credit_note", "I-2025-06-0001", "", "New readings"),
        ("self_billed_correction", "S-2025-06-0001", "", "New readings"),
    ]
    second = Numbering(first).issue("a", "2025-06", [credit, more])
    assert (second.balance_micro, second.documents[0].number) == (7_440_000, "I-2025-06-0002")
    further, taken_back = corrections("2025-06", due([(61, 0.11)]), [*first, *second.documents])
    assert (further.title, further.corrects, sums(further)) == ("further_invoice", "I-2025-06-0001", (0.11, 0.02, 0.13))
    assert (lines(taken_back), sums(taken_back)) == ([("sold", -70, 0.09, -6.3)], (-6.3, -1.26, -7.56))
    assert corrections("2025-06", first, first) == []


def test_the_vat_of_a_corrected_period_is_that_of_the_whole():
    # 0.024 rounded down, and 0.026 rounds up: the cent of energy brings a cent of VAT.
    (further,) = corrections("2025-06", due([(13, 0.01)]), issued([(12, 0.01)]))
    assert sums(further) == (0.01, 0.01, 0.02)


def test_a_first_sale_is_no_correction_and_energy_worth_nothing_moves_no_money():
    (credit,) = drafts = corrections("2025-06", due([(1, 0.1)], [(1, 0.1)]), issued([(1, 0.1)]))
    assert (credit.title, credit.corrects, moves_money(drafts)) == ("self_billed", None, True)
    drafts = corrections("2025-06", due([(1.001, 0.1)]), issued([(1, 0.1)]))
    assert (lines(*drafts), moves_money(drafts)) == ([("bought", 0.001, 0.1, 0)], False)


def test_a_wrong_price_is_taken_back_and_billed_anew():
    def day(number):
        return settled(
            {"a": member_day(number, [(10, 0.18)]), "b": member_day(number, sold=[(10, 0.18)])}, fixed_prices=False
        )

    def correction(first, last, **keys):
        return PriceCorrection(date(2025, 6, first), date(2025, 6, last), "Wrong price", **keys)

    days = [day(1), day(2), day(3), day(4)]
    first = close_period(days, june())
    made = correction(2, 3, buy_price=0.5, sell_price=0.09), correction(2, 3, buy_price=0.11)
    closed = close_period(days, june(price_corrections=(*made, correction(1, 4, buy_price=9, members=("b",)))))
    # 20 kWh cost 0.07 less and earn 0.09 less.
    assert moved(closed) == {"price_correction": {"a": 1.4, "b": -1.8, "(community)": 0.4}}
    (credit,) = corrections("2025-06", closed.members["a"].documents, first.members["a"].documents)
    assert lines(credit) == [("bought", -20, 0.18, -3.6), ("bought", 20, 0.11, 2.2)]
    assert closed.rounding.amounts_micro == {}
    free = close_period(days, june(price_corrections=(correction(1, 1, sell_price=0, members=("b",)),)))
    assert moved(free) == {"price_correction": {"b": -1.8, "(community)": 1.8}}


def test_a_small_correction_rides_on_the_next_document_and_is_counted_once():
    first, mended = issued([(100, 0.1)], [(50, 0.1)]), due([(101, 0.1)], [(52, 0.1)])
    small = corrections("2025-06", mended, first)
    # 0.12 to pay and 0.24 to be paid.
    assert is_small(small, 0.37) and not is_small(small, 0.36)
    invoice, credit = with_riders(due([(30, 0.1)], period="2025-07"), small)
    assert (lines(invoice), sums(invoice)) == ([("bought", 30, 0.1, 3), ("bought", 1, 0.1, 0.1)], (3.1, 0.62, 3.72))
    assert [amounts[1:] for amounts in invoice.vat_by_rate()] == [(3_100_000, 620_000)]
    assert ([line.period for line in invoice.lines], invoice.period, credit) == (
        ["2025-07", "2025-06"],
        "2025-07",
        small[1],
    )
    everything = [*first, invoice, credit]
    assert (billed_micro("2025-06", everything), billed_micro("2025-07", everything)) == (-5_880_000, -3_600_000)
    assert corrections("2025-06", mended, everything) == []
    (later,) = corrections("2025-07", due([(20, 0.1)], period="2025-07"), everything)
    assert sums(later) == (-1, -0.2, -1.2)


def test_a_first_release_statement_keeps_its_total_as_documents():
    # Its VAT was 10 % of 0.25 − 0.14, where each document by itself has 0.03 and 0.01.
    amounts = {"bought": -250_000, "sold": 140_000, "guarantee": 50_000, "vat": -10_000}
    rules, days = june(vat_percent=10, members=SELLER), (JUNE.first_day, JUNE.last_day)
    invoice, credit = documents_of("a", amounts, {"bought": 1000, "sold": 700}, days, rules)
    assert lines(invoice) == [("bought", 1, None, 0.25), ("guarantee", None, None, -0.05)]
    assert (sums(invoice), sums(credit)) == ((0.2, 0.02, 0.22), (0.14, 0.01, 0.15))
    now = documents_of("a", amounts | {"vat": -20_000}, {"bought": 1000, "sold": 700}, days, rules)
    (cent,) = drafts = corrections("2025-06", now, [invoice, credit])
    assert (sums(cent), moves_money(drafts)) == ((0, 0.01, 0.01), True)
    assert list(map(sums, documents_of("a", {}, {"bought": 4}, days, june()))) == [(0, 0, 0)]
    assert list(map(lines, documents_of("a", {"sold": 10_000}, {}, days, june()))) == [[("sold", 0, None, 0.01)]]


def test_documents_are_held_against_the_ledger():
    documents = issued([(1.5, 0.11)], [(1, 0.1)], fees=(Fee(name="Dues", amount=25, every="year"),))
    # VAT: 20 % of 0.17 + 2.08 on the invoice, and of 0.10 on the credit note.
    booked = {"trades": -100_000, "price_correction": 35_000, "fee": -2_080_000, "vat": -430_000, "rounding": -5_000}
    assert document_problems(documents, booked) == []
    for kind, off_micro in (("fee", 1), ("vat", -1), ("trades", 5_001), ("trades", -15_001), ("guarantee", 5_001)):
        (problem,) = document_problems(documents, booked | {kind: booked.get(kind, 0) + off_micro})
        assert problem.lower().startswith(f"{kind}: the documents say")
    assert "the documents come to -2.58 EUR" in document_problems(documents, booked | {"rounding": 0})[0]
    del booked["rounding"]
    assert document_problems(documents, booked | {"trades": -95_000, "guarantee": 5_000}) == []

    invoice = documents[0]
    dearer = invoice.lines[1].model_copy(update={"net_micro": 2_180_000})
    problems = document_problems([invoice.model_copy(update={"lines": (invoice.lines[0], dearer)})], {})
    assert "the fee 'Dues' is 2.18 EUR, and should be 2.08 EUR" in problems[0]
    assert "its VAT of 0.45 EUR is not that of its lines, which give 0.47 EUR" in problems[1]
    # 1.5 kWh at 0.13 are 0.20, and the line says 0.17.
    repriced = invoice.lines[0].model_copy(update={"unit_price_micro": 130_000})
    problems = document_problems([invoice.model_copy(update={"lines": (repriced, invoice.lines[1])})], {})
    assert "1.500 kWh at 0.13 EUR come to 0.20 EUR, and the documents say 0.17 EUR" in problems[0]
    for missing in (
        {"quantity_milli": None, "unit_price_micro": 10**9},
        {"quantity_milli": 10**9, "unit_price_micro": None},
    ):
        unfounded = invoice.model_copy(update={"lines": (dearer.model_copy(update=missing),)})
        assert document_problems([unfounded], {})[0].endswith("should be 0.00 EUR")
    assert document_problems([], {"trades": 400_000}) == [] != document_problems([], {"fee": -10_000})


def test_a_corrected_fee_is_held_against_the_whole_periods():
    # At 0.01 a kWh, 1.4 kWh round to 0.01 and 1.6 to 0.02, though the 0.2 between them round to nothing.
    fees = (Fee(name="Levy", amount=0.01, per="kwh_bought"),)
    first = issued([(1.4, 0.1)], fees=fees)
    (more,) = corrections("2025-06", due([(1.6, 0.1)], fees=fees), first)
    assert (more.lines[1].quantity_milli, more.lines[1].net_micro) == (200, 10_000)
    booked = {"trades": -160_000, "fee": -20_000, "vat": -40_000}
    assert document_problems([*first, more], booked) == []
    dearer = more.model_copy(update={"lines": (more.lines[0], more.lines[1].model_copy(update={"net_micro": 20_000}))})
    assert "the fee 'Levy' is 0.02 EUR, and should be 0.01 EUR" in document_problems([*first, dearer], booked)[0]


@pytest.mark.parametrize("number", ["I-2025-06-0001", "S-2025-Q2-0012", "I-20250602-20250608-49999"])
def test_a_payment_reference_is_valid(number):
    assert iso11649.is_valid(reference := payment_reference(number)) and len(reference) <= 25


def test_a_payment_reference_names_the_first_document():
    one = Numbering().issue("a", "2025-06", due([(1, 1)], [(1, 1)]))
    assert one.payment_reference[4:] == "I2025060001"
    assert Numbering().issue("a", "2025-06", []).payment_reference == ""


@pytest.mark.parametrize(
    ("label", "length", "first_day", "last_day"),
    [
        ("2024-02", "month", date(2024, 2, 1), date(2024, 2, 29)),
        ("2024-12", "month", date(2024, 12, 1), date(2024, 12, 31)),
        ("2024-Q2", "quarter", date(2024, 4, 1), date(2024, 6, 30)),
        ("2024-Q4", "quarter", date(2024, 10, 1), date(2024, 12, 31)),
        ("2024", "year", date(2024, 1, 1), date(2024, 12, 31)),
    ],
)
def test_periods_and_their_labels(label, length, first_day, last_day):
    period = BillingPeriod(label, first_day, last_day)
    assert BillingPeriod.labelled(label) == BillingPeriod.of_days(first_day, last_day) == period
    assert periods_between(first_day, last_day, length) == periods_between(last_day, last_day, length) == [period]


def test_a_line_that_is_gone_is_taken_back_on_a_new_document_of_the_period():
    def guaranteed(alone):
        day = settled({"a": member_day(1, [(1, 5)], alone=alone), "b": member_day(1, alone=9)}, no_worse_off=True)
        return close_period([day], june()).members["a"].documents

    (credit,) = corrections("2025-06", guaranteed(1), guaranteed(2))
    assert (lines(credit), credit.reason) == ([("guarantee", None, None, -1)], "")
    # June's only sale rode on a credit note for July.
    (july,) = with_riders(due(sold=[(1, 1)], period="2025-07"), due(sold=[(1, 0.1)]))
    (back,) = corrections("2025-06", [], Numbering().issue("a", "2025-07", [july]).documents)
    assert (back.period, back.number, back.corrects, sums(back)) == ("2025-06", "", None, (-0.1, -0.02, -0.12))


def test_a_price_correction_leaves_days_alone_that_it_covers_only_in_part():
    two_days = replace(member_day(1, [(10, 0.2)]), days=(date(2025, 6, 1), date(2025, 6, 2)))
    correction = PriceCorrection(date(2025, 6, 2), date(2025, 6, 3), "Wrong price", buy_price=0.1)
    assert moved(close_period([settled({"a": two_days})], june(price_corrections=(correction,)))) == {}


def test_a_first_release_line_without_an_amount_is_worth_nothing():
    rules, days = june(currency_decimals=6), (JUNE.first_day, JUNE.last_day)
    (invoice,) = documents_of("a", {}, {"bought": 4, "guarantee": 0}, days, rules)
    assert (lines(invoice), invoice.lines[0].unit) == ([("bought", 0.004, None, 0)], "kWh")
