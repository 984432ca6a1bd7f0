"""No member can be left out of a period, so its terms never need replacing."""

from dataclasses import replace

import pytest

from peerwatt_platform.ledger import LedgerError, overcharge
from tests.ledger.chains import refused
from tests.ledger.helpers import DAY_S, PARTIES, START_S, listed, make_period

ROOT = b"r" * 32


def commit(ledger, start_s, accounts):
    """A period of 100 s. Returns the gas that it took."""
    rules = (4, len(accounts), 0, 1, 0, True)
    ledger.send("it", "operator", "commit", start_s, start_s + 100, rules, ROOT, listed(accounts))
    return ledger.node.gas_used(ledger.events(ledger.head().number)[-1].transaction)


def test_terms_that_leave_a_member_out_are_refused_with_its_name(ledger):
    for absent in PARTIES:
        period = make_period(parties=[party for party in PARTIES if party != absent])
        with pytest.raises(LedgerError, match=f"leave out '{absent}'"):
            ledger.commit(period.timeline, period.terms)
    assert ledger.periods() == []


def test_a_period_lists_just_those_who_are_members_for_some_of_it_in_whatever_order_periods_come(ledger):
    ledger.leave("bakery", 500)
    ledger.leave("house-01", 200)
    ledger.join(["later"], 700)
    for start_s, accounts in [(601, [5, 6]), (499, [5, 6]), (199, [3, 5, 6])]:
        with refused("LeftOut"):
            commit(ledger, start_s, accounts)
    for start_s, accounts in [(600, [5, 6, 7]), (500, [3, 5, 6]), (200, [3, 4, 5, 6])]:
        with refused("NotAMember"):
            commit(ledger, start_s, accounts)
    for start_s, accounts in [(601, [5, 6, 7]), (500, [5, 6]), (100, [3, 4, 5, 6]), (200, [3, 5, 6])]:
        commit(ledger, start_s, accounts)


def test_a_leaver_in_a_later_period_is_refused_with_its_name(ledger):
    ledger.leave("house-02", START_S)
    with pytest.raises(LedgerError, match="list 'house-02', who is no member"):
        ledger.commit((period := make_period()).timeline, period.terms)


def test_cohorts_that_straddle_a_group_of_accounts_keep_their_own_dates(ledger):
    for first, end, since_s in [(7, 250, 0), (250, 260, 1_000), (260, 512, 0), (512, 514, 2_000)]:
        ledger.join((f"house-{number}" for number in range(first, end)), since_s)
    since_s = [ledger.call("memberOf", account)[1] for account in (249, 250, 256, 259, 260, 511, 512)]
    assert since_s == [0, 1_000, 1_000, 1_000, 0, 0, 2_000]
    commit(ledger, 100, [*range(3, 250), *range(260, 512)])
    commit(ledger, 1_000, range(3, 512))
    commit(ledger, 2_000, range(3, 514))


def test_a_member_is_missed_at_any_account_and_leavers_stop_costing_gas(ledger):
    ledger.join(f"house-{number}" for number in range(7, 259))
    everyone = set(range(3, 259))
    for absent in (255, 256, 258):
        with refused("LeftOut"):
            commit(ledger, 100, sorted(everyone - {absent}))
    leavers = {3, 255, 256, 257, 258}
    for account in leavers:
        ledger.leave(account, 200)
    commit(ledger, 1, sorted(everyone))
    before = commit(ledger, 101, sorted(everyone))
    assert commit(ledger, 300, sorted(everyone - leavers)) < before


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
