"""How far a document's figures may be off before a check says so."""

from datetime import date

import pytest

from peerwatt.billing.audit import document_problems, trade_problems
from peerwatt.billing.charges import Charge
from peerwatt.billing.close import close_period
from peerwatt.billing.drafts import draft_documents
from peerwatt.billing.rules import PeriodRules
from peerwatt.billing.settled import DayRules, MemberDays, MemberEnergy, SettledDays
from peerwatt.settlement.model import Bill
from tests.billing.helpers import JUNE, priced

DAYS = (date(2025, 6, 1), date(2025, 6, 30))
RULES = PeriodRules(JUNE, "EUR", vat_percent=20)


def invoice(*charges):
    """By default 10 kWh at 0.10."""
    return draft_documents("a", charges or [Charge("bought", -1_000_000, 10_000, "kWh", 100_000)], DAYS, RULES)[0]


def with_line(document, **changes):
    return document.model_copy(update={"lines": tuple(line.model_copy(update=changes) for line in document.lines)})


@pytest.mark.parametrize(("lines", "slack_micro"), [(1, 5_000), (2, 10_000)])
def test_trades_may_be_half_a_cent_off_for_each_line(lines, slack_micro):
    def problems(energy_wh, amount_micro):
        return list(trade_problems([invoice()] * lines, "bought", energy_wh, amount_micro))

    wh, micro = lines * 10_000, lines * 1_000_000
    assert problems(wh, micro + slack_micro) == problems(wh, None) == []
    (energy,), (money,) = problems(wh + 1, micro), problems(wh, micro - slack_micro - 1)
    assert f"{lines}0.001" in energy and f"{lines}.00" in money and "EUR" in money


def test_trades_without_a_line_may_be_half_a_cent_off_for_each_period():
    documents = [invoice(), invoice().model_copy(update={"period": "2025-07"})]
    assert [len(list(trade_problems(documents, "sold", 0, micro))) for micro in (10_000, 10_001)] == [0, 1]
    assert list(trade_problems([with_line(invoice(), quantity_milli=None)], "bought", 0, None)) == []


@pytest.mark.parametrize(("price_micro", "problems"), [(101_000, 0), (101_500, 1)])
def test_each_line_may_be_a_cent_off_its_price(price_micro, problems):
    documents = [with_line(invoice(), unit_price_micro=price_micro)] * 2
    assert len(document_problems(documents, {"trades": -2_000_000, "vat": -400_000})) == problems


def test_a_correction_bears_the_vat_that_the_whole_period_lacks():
    # The VAT on 0.03 and on 0.06 is a cent, so the second 0.03 bears none.
    first = invoice(Charge("bought", -30_000, 300, "kWh"))
    second = first.model_copy(update={"vat_amounts": (first.vat_amounts[0].model_copy(update={"vat_micro": 0}),)})
    assert document_problems([first, second], {"trades": -60_000, "vat": -10_000}) == []
    assert len(document_problems([first, first], {"trades": -60_000, "vat": -20_000})) == 1


@pytest.mark.parametrize(("base_micro", "vat_micro", "problems"), [(0, 0, 0), (1_000_000, 0, 1), (0, 200_000, 1)])
def test_a_rate_that_is_stated_twice_counts_twice(base_micro, vat_micro, problems):
    (amount,) = invoice().vat_amounts
    extra = amount.model_copy(update={"base_micro": base_micro, "vat_micro": vat_micro})
    document = invoice().model_copy(update={"vat_amounts": (extra, amount)})
    assert len(document_problems([document], {"trades": -1_000_000, "vat": -200_000 - vat_micro})) == problems


def test_vat_that_is_more_than_two_cents_off_is_not_issued():
    def with_vat(vat_micro):
        amount = invoice().vat_amounts[0].model_copy(update={"vat_micro": vat_micro})
        return invoice().model_copy(update={"vat_amounts": (amount,)})

    with_vat(220_000).require_sums()
    with pytest.raises(ValueError, match="VAT"):
        with_vat(230_000).require_sums()


def test_a_document_counts_its_estimated_intervals():
    own = MemberDays(DAYS, MemberEnergy(priced((1, 0.1))), Bill({}, 0, 7))
    closed = close_period([SettledDays(DayRules(no_worse_off=False), {"a": own})], RULES)
    assert (closed.members["a"].documents[0].estimated_intervals, invoice().estimated_intervals) == (7, 0)
