"""A ledger on the released first contract goes on working, and moves to the second with nothing lost or doubled."""

import itertools
import shutil

import pytest

from peerwatt.community.spec import COMMUNITY
from peerwatt.outages.compensation import Coefficients, Disturbance
from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.ledger import Contradiction, LedgerError, NeedsMove, check_receipt, overcharge
from peerwatt_platform.ledger.contract import role_id
from peerwatt_platform.ledger.version1.contract import SUCCESSOR_ANCHOR
from tests.ledger.chains import World, refused
from tests.ledger.helpers import DAY_S, PARTIES, START_S, amounts, corrected, make_period, nonzero

GIFT = Transfer("guarantee", {"bakery": 5, "house-01": -5})


def summed(*amounts_micro):
    return nonzero({party: sum(each.get(party, 0) for each in amounts_micro) for party in set().union(*amounts_micro)})


def test_the_first_version_still_voids_a_false_bill_and_refuses_new_rules(first_version):
    world, ledger = first_version, first_version.ledger
    world.propose(false := overcharge(period := make_period(), "house-01", 1))
    assert [batch.fault for batch in ledger.challenge(ledger.receipt("house-01", [false]))] == ["amount"]
    world.finalise(ledger.propose(period))
    assert nonzero(ledger.balances()) == amounts(period)
    for new in [{"allocation": "official"}, {"allocation": "priority"}, {"formula": "fixed"}, {"netting": False}]:
        with pytest.raises(NeedsMove, match="move the market"):
            ledger.commit((later := make_period(1, **new)).timeline, later.terms)
    with pytest.raises(NeedsMove):
        ledger.propose_transfer("May", Transfer("fee", {"bakery": -5, COMMUNITY: 5}))


@pytest.mark.full
def test_accounts_keys_and_balances_come_over_and_old_receipts_still_check(tmp_path, rpc):
    with (world := World(tmp_path, rpc)).closing:
        ledger = world.ledger = world.open(version=1)
        ledger.join(PARTIES)
        ledger.join(["gone"], 5)
        ledger.leave("gone", 9)
        ledger.set_key("bakery", (key := world.new_key()).address)
        ledger.set_rates(Coefficients(1, 2, 3))
        world.settle(period := make_period())
        gift = world.finalise(ledger.propose_transfer("May", GIFT))
        ledger.record_payment("May's bill", "house-01", 7)
        receipt, old = ledger.receipt("house-01", [period], [gift.number]), ledger.contract
        before = ledger.balances(), [ledger.call("memberOf", account) for account in range(3, 8)], ledger.roles()

        with pytest.raises(LedgerError, match="cannot start sooner"):
            ledger.move(START_S)
        assert [ledger.move(START_S + DAY_S) for _ in range(2)] == [True, False]
        assert (ledger.version, ledger.predecessor.contract, ledger.rates()) == (2, old, Coefficients(1, 2, 3))
        assert ledger.call("balancesOf", list(range(8))) == tuple(before[0].values())
        assert ledger.balances() == before[0] | {COMMUNITY: 0}
        assert ([ledger.call("memberOf", account) for account in range(3, 8)], ledger.roles()) == before[1:]

        ledger.join(["newcomer"], START_S + DAY_S)
        batch = world.propose(new := make_period(1, [*PARTIES, "newcomer"], formula="fixed", netting=False))
        ledger.demand(START_S + DAY_S, "shared_storage", key=key, asker="bakery")
        ledger.answer(new)
        world.finalise(batch)
        both = ledger.receipt("house-01", [period, new], [gift.number])
        for each, reader in itertools.product((receipt, both), [ledger, *([ledger.connect(rpc, old)] if rpc else [])]):
            verdict = check_receipt(each, reader)
            assert (verdict.problems, verdict.account.payments_micro) == ([], 7)
            assert verdict.account.balance_micro == amounts(period)["house-01"] + amounts(new)["house-01"] - 5 + 7


@pytest.mark.full
def test_what_the_old_contract_has_counts_once_and_its_corrections_are_carried_through_a_window(first_version):
    world, ledger = first_version, first_version.ledger
    fault = Disturbance("storm", ("bakery",), (60,), (0,))

    def writes():
        ledger.record_payment("May's bill", "house-01", 7)
        ledger.compensate(fault)
        return ledger.propose_transfer("May", GIFT)

    batch, gift = world.propose(period := make_period()), writes()
    booked = ledger.balances()
    ledger.move()
    assert writes() == gift
    with pytest.raises(Contradiction):
        ledger.record_payment("May's bill", "house-01", 8)
    world.finalise(batch)
    world.finalise(gift)
    world.settle(later := corrected(period))
    due = summed(booked, GIFT.amounts_micro, amounts(later))
    assert nonzero(ledger.balances()) == due

    carry = ledger.carry_balances()
    assert (carry.state, ledger.carry_balances()) == ("pending", carry)
    notes = check_receipt(ledger.receipt("house-01", [], [gift.number]), ledger).notes
    assert f"batch {carry.number} carries" in notes[0] and "still on the old contract" in notes[1]
    ledger.object_to(carry.number, "house-01")
    world.go_to(carry.deadline_s)
    assert ledger.carry_balances().objected
    ledger.approve(carry.number)
    assert ledger.carry_balances() is None
    assert nonzero(ledger.balances()) == due
    assert ledger.call("balancesOf", ledger.accounts(list(due))) == tuple(due.values())


def test_a_member_sees_a_debit_or_a_second_bill_on_the_old_contract(first_version):
    ledger = first_version.ledger
    ledger.move(START_S)
    old = ledger.predecessor
    old.propose_transfer("May", GIFT)
    old.commit((period := make_period()).timeline, period.terms)
    problems = check_receipt(ledger.receipt("house-01", []), ledger).problems
    assert ["is pending, and no bill" in problems[0], "billed twice" in problems[1]] == [True, True]


def test_the_new_contract_takes_nothing_before_its_time_or_its_accounts(first_version, monkeypatch):
    from_s, ledger = START_S + DAY_S, first_version.ledger
    monkeypatch.setattr("peerwatt_platform.ledger.version1.move.FIRST_MEMBER_ACCOUNT", 99)
    new = ledger.parts.move.prepare(from_s)
    rules, accounts = (4, 1, 0, 1, 0, True), (3).to_bytes(4)
    for reason, call in [
        ("StillInheriting", ("join", 3, bytes(16), 0, False)),
        ("StillInheriting", ("openCarry", 0)),
        ("StillInheriting", ("commit", from_s, from_s + 1, rules, bytes(32), accounts)),
        ("BelongsToPredecessor", ("commit", from_s - 1, from_s + 1, rules, bytes(32), accounts)),
    ]:
        with pytest.raises(LedgerError) as caught:
            new.send("it", "operator", *call)
        assert caught.value.reason == reason


def test_a_successor_opens_no_batch_in_secret_or_with_other_roles(first_version):
    old, header = first_version.ledger, (bytes(32), 0, 1, 1)
    new = old.parts.move.prepare(START_S)
    with refused("NotTheSuccessor"):
        new.send("it", "operator", "openTransfer", bytes(32), header)
    old.send("it", "operator", "anchor", SUCCESSOR_ANCHOR, int(new.address, 16).to_bytes(32))
    old.set_role("meter_authority", authority := first_version.new_key().address)
    with refused("NotTheSuccessor"):
        new.send("it", "operator", "openTransfer", bytes(32), header)
    new.set_role("meter_authority", authority)
    assert new.send("it", "operator", "openTransfer", bytes(32), header)


def test_a_member_sees_a_role_or_its_key_differ_between_the_contracts(first_version):
    ledger, (key, other) = first_version.ledger, (first_version.new_key() for _ in range(2))
    ledger.move(START_S)
    ledger.rotate_key("administrator")
    receipt = ledger.receipt("bakery", [])
    assert check_receipt(receipt, ledger).problems == []
    ledger.predecessor.set_key("bakery", key.address)
    ledger.send("it", "administrator", "setRole", role_id("meter_authority"), other.address)
    verdict = check_receipt(receipt, ledger)
    assert verdict.problems == ["the meter authority of the new contract is not that of the old one"]
    assert f"{key.address} on the old contract, and – on the new one" in verdict.notes[0]


class Killed(BaseException):
    pass


@pytest.mark.full
def test_a_move_that_is_cut_off_after_any_transaction_is_finished_by_the_next(first_version, tmp_path):
    first_version.settle(period := make_period())
    first_version.ledger.close()
    for survived in itertools.count(1):
        shutil.copytree(first_version.folder, folder := tmp_path / f"cut-{survived}")
        with first_version.open(folder) as ledger:
            send, sent = ledger.node.send, itertools.count(1)

            def dying(*transaction, send=send, sent=sent, survived=survived):
                send(*transaction)
                if next(sent) == survived:
                    raise Killed

            ledger.node.send = dying
            try:
                ledger.move()
                break
            except Killed:
                pass
        with first_version.open(folder) as ledger:
            ledger.record_payment("in between", "bakery", 1)
            due = summed(amounts(period), {"bakery": 1, "(bank)": -1})
            assert nonzero(ledger.balances()) == due
            ledger.move()
            assert (ledger.version, nonzero(ledger.balances())) == (2, due)
            assert check_receipt(ledger.receipt("bakery", [period]), ledger).problems == []
    assert survived > 6
