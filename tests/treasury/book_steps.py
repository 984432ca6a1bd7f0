"""Steps that pay, order and book in the small market, and views of its accounts."""

import pytest

from peerwatt_platform.bank.entries import BankEntry, BankStatement, fingerprints
from peerwatt_platform.gateway.bank.account_views import account_view
from peerwatt_platform.gateway.bank.reconciliation import decide, take_statement
from peerwatt_platform.gateway.bank.sepa_files import bank_view, make_file
from peerwatt_platform.gateway.billing.account_changes import (
    add_opening_balance,
    add_payment,
    decide_item,
)
from peerwatt_platform.gateway.models.accounts import ItemDecision, OpeningBalance
from peerwatt_platform.gateway.models.bank_entries import Decision
from peerwatt_platform.gateway.models.bills import PaymentRequest
from tests.treasury.small_market import CENT, cents, dec

AHORN, BIRKE, ROOF = "RF36I2026110001", "RF09I2026110002", "RF95S2026110001"
DEBIT, PAYOUT = f"{AHORN}-X1", f"{ROOF}-X1"
DEBITS = "direct-debits"


def account(market, member, day=None):
    return market(account_view, member, day or dec(1))


def items(market, member):
    """Each item's kind, day in the month, amount and open part, in the member's favour."""
    return [(i.kind, i.day.day, cents(i.amount_micro), cents(i.open_micro)) for i in account(market, member).items]


def last(market, member):
    return account(market, member).items[-1]


def pay(market, member, amount, reference="cash", day=None):
    body = PaymentRequest(member=member, amount_micro=round(amount * CENT), reference=reference, day=day)
    market(add_payment, body, market.now_s())


def open_with(market, member, amount, day=None, today=3):
    market(
        add_opening_balance, member, OpeningBalance(amount_micro=round(amount * CENT), day=day, note="old"), dec(today)
    )


def rule(market, member, reference, decision):
    market(decide_item, member, reference, ItemDecision(decision=decision, note="why"), dec(20))


def order(market, kind=DEBITS, day=None):
    return market(make_file, kind, market.now_s(), day)


def line(day, amount, **facts):
    return BankEntry(dec(day), round(amount * CENT), **facts)


def upload(market, *entries, format="camt.053", **facts):
    answer = market(take_statement, BankStatement(format, entries, **facts), "file").model_dump()
    return {key: count for key in ("known", "booked", "doubtful", "aside") if (count := answer[key])}


def choose(market, entry, decision, **more):
    market(decide, fingerprints([entry])[0], Decision(decision=decision, **more), dec(29))


def bank(market):
    return market(bank_view, market.now_s())


def next_files(market):
    return [
        (f.payments, cents(f.amount_micro), f.earliest_day, f.day, f.without_account) for f in bank(market).next_files
    ]


@pytest.fixture
def debited(billed):
    """Ahorn's 5.76 came in on 15 December."""
    order(billed)
    assert upload(billed, line(15, 576, end_to_end_id=DEBIT)) == {"booked": 1}
    return billed
