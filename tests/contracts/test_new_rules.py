"""Under each rule of a real community, one member alone voids a dishonest operator's bill."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt.community.spec import COMMUNITY
from peerwatt.settlement.clearing import Readings, Terms
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger import Period, check_receipt
from peerwatt_platform.ledger.claims import true_claims
from peerwatt_platform.ledger.layout import POOL
from tests.ledger.chains import refused
from tests.ledger.helpers import PARTIES, START_S, make_period, nonzero

VICTIM = "house-01"


def column(*numbers):
    return np.array(numbers, dtype=np.int64)[:, None]


ZERO = column(0, 0, 0, 0)
# The bakery feeds in 3 kWh. The victim draws 2 and feeds in 1, and its neighbour draws 6.
READINGS = Readings(
    column(0, 2000, 6000, 0), column(3000, 1000, 0, 0), column(0, 700, 2000, 0), column(2500, 300, 0, 0)
)


def period(allocation="proportional", formula="fixed", readings=READINGS, planned_wh=ZERO, **more):
    """A quarter-hour at 11 ct to buy and 9 ct to sell."""
    terms = Terms(
        PARTIES, allocation, formula, 0, (0,) * 4, ZERO, planned_wh, ZERO + 110_000, ZERO + 90_000, netting=False
    )
    return Period(Timeline(START_S, 15, 1, "UTC"), replace(terms, **more), readings)


def billed_as(true, readings=None, **terms):
    """The operator commits one thing and bills by another."""
    return replace(true, lie=lambda _: true_claims(replace(true.terms, **terms), readings or true.readings))


def ranked_last(true):
    """Every line follows from the totals, and the totals are true sums: only the marginal rank is false."""

    def lie(claims):
        claims.pool[0, POOL.index("marginal_rank")] = 0
        claims.pool[0, [POOL.index("ahead_wh"), POOL.index("marginal_wh")]] = 0
        claims.lines[:, 0, 0] = 0
        return claims.with_lines(claims.lines)

    return replace(true, lie=lie)


OFFICIAL, PRIORITY = period("official"), period("priority", priority=(0, 1, 2, 3))
PLANNED = period("planned-first", planned_wh=column(-1000, 1000, 0, 0))
SHARES = period("static", share_series_ppm=column(0, 400_000, 600_000, 0))
ABSENT = period(readings=Readings(column(0, 0, 6000, 0), column(3000, 0, 0, 0)))
# The true period, the false one, and by hand the victim's and the community's amounts in millionths.
CASES = {
    "a two-way meter is netted": (period(), billed_as(period(), netting=True), -20_000, 80_000),
    "netting is skipped": (period(netting=True), billed_as(period(netting=True), netting=False), -47_190, 60_000),
    "the official allocation is ignored": (OFFICIAL, billed_as(OFFICIAL, allocation="proportional"), -50_000, 45_000),
    "the official allocation is raised": (
        OFFICIAL,
        billed_as(OFFICIAL, replace(READINGS, official_bought_wh=column(0, 701, 2000, 0))),
        -50_000,
        45_000,
    ),
    "a rank is passed over": (PRIORITY, billed_as(PRIORITY, priority=(0, 3, 2, 1)), -130_000, 80_000),
    "the energy is said to run out early": (PRIORITY, ranked_last(PRIORITY), -130_000, 80_000),
    "the plan is ignored": (PLANNED, billed_as(PLANNED, allocation="proportional"), -67_190, 80_000),
    "what the plan leaves is not shared": (PLANNED, billed_as(PLANNED, allocation="scheduled"), -67_190, 80_000),
    "another interval's share": (
        SHARES,
        billed_as(SHARES, share_series_ppm=column(0, 100_000, 900_000, 0)),
        -86_000,
        80_000,
    ),
    "a bill from before joining": (ABSENT, billed_as(ABSENT, READINGS), 0, 60_000),
    "a margin out of the buyer": (period(), billed_as(period(), buy_quote_micro=ZERO + 110_001), -20_000, 80_000),
    "a margin out of the seller": (period(), billed_as(period(), sell_quote_micro=ZERO + 89_999), -20_000, 80_000),
}


@pytest.mark.parametrize("case", CASES)
def test_the_false_bill_is_voided_and_the_true_one_is_booked(world, ledger, case):
    true, false, victim_micro, community_micro = CASES[case]
    batch = world.propose(false)
    receipt = ledger.receipt(VICTIM, [false])
    assert check_receipt(receipt).challengeable
    assert [voided.number for voided in ledger.challenge(receipt, world.new_key())] == [batch.number]
    batch = ledger.propose(true)
    with refused("NothingWrong"):
        ledger.show(batch, ledger.detail(true).evidence(PARTIES.index(VICTIM), 0), world.new_key())
    world.finalise(batch)
    balances = ledger.balances()
    assert (balances[VICTIM], balances[COMMUNITY], sum(balances.values())) == (victim_micro, community_micro, 0)


def test_no_margin_can_be_kept_where_the_terms_have_none(world, ledger):
    world.deliver(true := period(formula="quoted"))
    with refused("NotZeroSum"):
        ledger.propose(billed_as(true, formula="fixed"))


def test_a_correction_moves_the_margin_by_the_difference(world, ledger):
    world.settle(OFFICIAL)
    less = replace(OFFICIAL, readings=replace(READINGS, official_bought_wh=column(0, 200, 2000, 0)), revision=1)
    batch = world.settle(less)
    assert nonzero(ledger.differences(batch.number)) == {VICTIM: 55_000, COMMUNITY: -55_000}
    assert ledger.balance(COMMUNITY) == -10_000


def test_planned_first_is_committed_before_delivery(world, ledger):
    world.go_to(START_S + 1)
    with refused("TooLate"):
        ledger.commit(PLANNED.timeline, PLANNED.terms)


def test_any_member_voids_an_overpayment_out_of_the_communitys_account(world, ledger):
    def lie(claims):
        claims.totals[0, 2] += 500_000_000
        return claims

    world.propose(false := replace(make_period(intervals=101, formula="fixed"), lie=lie))
    receipt = ledger.receipt(VICTIM, [false])
    verdict = check_receipt(receipt, ledger)
    assert verdict.challengeable and "the community's margin is" in verdict.problems[0]
    assert [batch.fault for batch in ledger.challenge(receipt, world.new_key())] == ["totals"]
