"""No member can be left out of a period, so its terms never need replacing."""

from dataclasses import replace

import pytest

from peerwatt_platform.ledger import LedgerError, overcharge
from tests.ledger.chains import refused
from tests.ledger.helpers import DAY_S, PARTIES, START_S, make_period

ROOT = b"r" * 32


def commit(ledger, start_s, accounts):
    """A period of 100 s. Returns the gas that it took."""
    rules = (4, len(accounts), 0, 1, 0)
    ledger.send("it", "operator", "commit", start_s, start_s + 100, rules, ROOT, list(accounts))
    return ledger.node.gas_used(ledger.events(ledger.head().number)[-1].transaction)


def test_terms_that_leave_a_member_out_are_refused_with_its_name(ledger):
    for absent in PARTIES:
        period = make_period(parties=[party for party in PARTIES if party != absent])
        with pytest.raises(LedgerError, match=f"leave out '{absent}'"):
            ledger.commit(period.timeline, period.terms)
    assert ledger.periods() == []


def test_only_a_member_for_the_whole_period_must_be_listed_in_whatever_order_periods_come(ledger):
    ledger.leave("bakery", 500)
    ledger.leave("house-01", 200)
    ledger.join(["later"], 601)
    for start_s in (601, 400):
        with refused("LeftOut"):
            commit(ledger, start_s, [5, 6])
    commit(ledger, 600, [5, 6])
    # Both leavers are now passed over, but not for a time when they were members.
    for start_s, accounts in [(400, [5, 6]), (100, [3, 5, 6])]:
        with refused("LeftOut"):
            commit(ledger, start_s, accounts)
    commit(ledger, 101, [3, 5, 6])
    with refused("LeftOut"):
        commit(ledger, 400, [5, 6])
    commit(ledger, 401, [5, 6])


def test_a_member_is_missed_at_any_account_and_leavers_stop_costing_gas(ledger):
    ledger.join(f"house-{number}" for number in range(7, 259))
    everyone = set(range(3, 259))
    for absent in (255, 256, 258):
        with refused("LeftOut"):
            commit(ledger, 100, sorted(everyone - {absent}))
    leavers = {3, 255, 256, 257, 258}
    for account in leavers:
        ledger.leave(account, 200)
    commit(ledger, 100, sorted(everyone))
    before = commit(ledger, 200, sorted(everyone))
    after = [commit(ledger, start_s, sorted(everyone - leavers)) for start_s in (300, 400)]
    assert after[1] < before


def test_a_backdated_member_does_not_hold_up_committed_terms(world, ledger):
    period = make_period()
    ledger.commit(period.timeline, period.terms)
    ledger.join(["backdated"])
    assert world.settle(period).state == "final"


def test_no_void_frees_the_terms(world, ledger):
    world.propose(false := overcharge(period := make_period(allocation="scheduled"), "house-01", 1))
    ledger.challenge(ledger.receipt("house-01", [false]))
    ledger.leave("bakery", START_S - DAY_S)
    dearer = replace(period.terms, buy_quote_micro=100 * period.terms.buy_quote_micro)
    for timeline, terms in [
        (period.timeline, dearer),
        (period.timeline, replace(period.terms, allocation="proportional")),
        (period.timeline, make_period(parties=PARTIES[1:]).terms),
        (replace(period.timeline, step_minutes=10), period.terms),
    ]:
        with refused("Conflict"):
            ledger.commit(timeline, terms)
