from dataclasses import replace

import pytest

from peerwatt_platform.ledger import abi, check_receipt, overcharge
from peerwatt_platform.ledger.layout import OPENINGS, page_count
from peerwatt_platform.ledger.model import ALLOCATIONS
from tests.ledger.chains import refused
from tests.ledger.helpers import PARTIES, START_S, amounts, corrected, make_period, nonzero
from tests.ledger.lies import LIES, VICTIM, lying


@pytest.mark.parametrize("lie", LIES)
def test_a_member_alone_voids_a_false_proposal(world, ledger, lie):
    false = lying(make_period(), lie)
    batch = world.propose(false)
    receipt = ledger.receipt(PARTIES[VICTIM], [false])
    assert check_receipt(receipt).challengeable
    (voided,) = ledger.challenge(receipt, world.new_key())
    assert (voided.number, voided.state) == (batch.number, "voided")
    assert voided.fault in LIES[lie][1]
    with refused("NotPending"):
        world.finalise(batch)
    assert nonzero(ledger.balances()) == {}


def test_the_corrected_bill_becomes_final(world, ledger):
    period = make_period()
    world.propose(false := overcharge(period, "house-01", 2_000_000))
    ledger.challenge(ledger.receipt("house-01", [false]))
    assert ledger.period(START_S).state == "voided"
    world.finalise(ledger.propose(period))
    assert nonzero(ledger.balances()) == amounts(period)


@pytest.mark.parametrize("allocation", ALLOCATIONS)
def test_a_correct_proposal_survives_every_page(world, ledger, allocation):
    period = make_period(allocation=allocation)
    batch, detail = world.propose(period), ledger.detail(period)
    for position in range(len(PARTIES)):
        with refused("NothingWrong"):
            ledger.show(batch, detail.evidence(position, 0), world.new_key())
    assert world.finalise(batch).state == "final"


def test_a_right_bill_is_never_sent_to_the_chain(world, ledger):
    world.propose(period := make_period())
    head = ledger.head()
    assert ledger.challenge(ledger.receipt("bakery", [period])) == []
    assert ledger.head() == head


def test_no_made_up_evidence_voids_a_correct_proposal(world, ledger):
    period = make_period(intervals=102)
    batch, detail, key = world.propose(period), ledger.detail(period), world.new_key()
    own, neighbour, earlier = detail.evidence(1, 1), detail.evidence(2, 1), detail.evidence(1, 0)
    made_up = [own._replace(position=2), own._replace(page=0), own._replace(page=2), own._replace(position=0)]
    made_up.append(own._replace(running_after=own.running_before, running_before=own.running_after))
    made_up.append(own._replace(readings=earlier.readings))
    made_up.append(own._replace(claims_root=own.running_root, running_root=own.claims_root))
    for name in OPENINGS:
        leaf = getattr(own, name)
        made_up.append(own._replace(**{name: leaf._replace(data=leaf.data[:-1] + bytes([leaf.data[-1] ^ 1]))}))
    made_up += [own._replace(lines=neighbour.lines), own._replace(blind=neighbour.blind)]
    made_up.append(own._replace(pool=earlier.pool))
    made_up.append(own._replace(lines=own.lines._replace(path=own.lines.path[:-1])))
    for evidence in made_up:
        with refused("BadProof"):
            ledger.show(batch, evidence, key)
    for position, page in [(2, 1), (1, 0)]:
        with refused("BadProof"):
            ledger.send("it", key, "challenge", batch.number, position, page, abi.evidence_data(own))
    with refused("NoSuchPage"):
        ledger.show(batch, own._replace(position=4), key)
    assert ledger.batch(batch.number).state == "pending"


def test_proofs_of_an_earlier_revision_do_not_count_against_a_later_one(world, ledger):
    world.settle(period := make_period())
    stale = ledger.detail(period).evidence(0, 0)
    with refused("BadProof"):
        ledger.show(world.propose(corrected(period)), stale, world.new_key())


def test_a_false_carry_between_pages_is_caught_on_a_later_page(world, ledger):
    def lie(claims):
        claims.carry[[0, 1], 1, 2] += [1, -1]
        return replace(claims, totals=claims.carry[:, -1])

    ledger.parts.batches.chunk_entries = 1
    world.propose(false := replace(make_period(intervals=103), lie=lie))
    assert page_count(103) == 2
    assert [batch.fault for batch in ledger.challenge(ledger.receipt("house-01", [false]))] == ["totals"]


def test_a_receipt_with_true_totals_voids_a_proposal_that_posted_others(world, ledger):
    period = make_period()
    world.propose(lying(period, "a total amount that is not the lines' sum"))
    receipt = ledger.receipt("house-01", [period])
    assert check_receipt(receipt).ok
    assert check_receipt(receipt, ledger).challengeable
    assert [batch.fault for batch in ledger.challenge(receipt)] == ["totals"]


def test_a_voided_bill_that_is_proposed_again_falls_to_the_same_receipt(world, ledger):
    world.propose(false := overcharge(make_period(), "house-01", 1))
    ledger.challenge(receipt := ledger.receipt("house-01", [false]))
    again = ledger.propose(false)
    assert check_receipt(receipt, ledger).challengeable
    assert [(batch.number, batch.fault) for batch in ledger.challenge(receipt)] == [(again.number, "amount")]
    ledger.propose(make_period())
    assert (check_receipt(receipt, ledger).challengeable, ledger.challenge(receipt)) == (False, [])


def test_a_demand_holds_the_period_until_the_page_is_shown(world, ledger):
    ledger.set_key("house-01", (key := world.new_key()).address)
    batch = world.propose(period := make_period())
    ledger.demand(START_S, "house-01", key=key)
    assert ledger.demands(START_S) == [("house-01", 0)]
    with refused("DemandsOpen"):
        world.finalise(batch)
    assert ledger.answer(period).open_demands == 0
    assert ledger.finalise(batch.number).state == "final"


def test_answering_a_demand_with_a_wrong_page_voids_the_proposal(world, ledger):
    world.propose(false := overcharge(make_period(), "house-01", 1))
    ledger.demand(START_S, "house-01")
    assert ledger.answer(false).fault == "amount"


def test_demands_run_out(world, ledger):
    batch = world.propose(period := make_period())
    ledger.demand(START_S, "bakery")
    ledger.answer(period)
    ledger.demand(START_S, "bakery")
    ledger.show(batch, ledger.detail(period).evidence(0, 0), world.new_key())
    assert ledger.batch(batch.number).open_demands == 0
    with refused("NoSuchPage"):
        ledger.demand(START_S, "bakery", page=1)
    ledger.join(["newcomer"])
    with refused("NotConcerned"):
        ledger.demand(START_S, "newcomer")
    world.go_to(batch.deadline_s)
    with refused("WindowClosed"):
        ledger.demand(START_S, "house-01")


def test_a_member_may_demand_the_shared_batterys_page_but_not_a_neighbours(world, ledger):
    ledger.set_key("house-01", (key := world.new_key()).address)
    world.propose(make_period())
    for party, asker, signer in [("house-02", "house-01", key), ("house-02", None, key), ("house-01", None, None)]:
        with refused("NotYourAccount"):
            ledger.demand(START_S, party, key=signer, asker=asker)
    ledger.demand(START_S, "shared_storage", key=key, asker="house-01")
    assert ledger.demands(START_S) == [("shared_storage", 0)]


def test_a_final_period_cannot_be_challenged(world, ledger):
    batch = world.settle(false := overcharge(make_period(), "house-01", 1))
    with refused("NotPending"):
        ledger.show(batch, ledger.detail(false).evidence(1, 0), world.new_key())
