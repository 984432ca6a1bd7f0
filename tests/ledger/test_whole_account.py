"""Checking a bill accounts for the member's whole balance, on either version of the contract."""

import json

import pytest

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.cli import main
from peerwatt_platform.ledger import Ledger, check_receipt
from peerwatt_platform.ledger.connection import Connection
from tests.ledger.helpers import amounts, make_period

TAKING = Transfer("guarantee", {"bakery": 500_000_000, "house-01": -500_000_000})


@pytest.fixture(params=["first_version", "embedded"])
def either(request):
    return request.getfixturevalue(request.param)


def test_a_pending_debit_that_the_receipt_leaves_out_is_a_problem(either, tmp_path, capsys):
    ledger = either.ledger
    either.settle(period := make_period())
    (path := tmp_path / "receipt.json").write_text(json.dumps(ledger.receipt("house-01", [period])))
    command = ["verify", str(path), "--ledger", str(either.folder)]
    assert main(command) == 0
    batch = ledger.propose_transfer("May", TAKING)
    assert main(command) == 1
    printed = capsys.readouterr().out
    assert "500.00 EUR (guarantee, batch 2) is pending" in printed and f"--object {batch.number}" in printed
    assert check_receipt(ledger.receipt("bakery", [period]), ledger).ok
    named = check_receipt(ledger.receipt("house-01", [period], elsewhere=[batch.number]), ledger)
    assert named.ok and "said to be on another bill" in named.notes[0]
    ledger.withdraw(batch.number)
    assert main(command) == 0


def test_a_final_debit_is_a_problem_for_a_later_receipt_and_a_note_for_an_earlier_one(either):
    ledger = either.ledger
    earlier = ledger.receipt("house-01", [])
    either.finalise(ledger.propose_transfer("May", TAKING))
    assert (
        "a debit of 500.00 EUR (guarantee, batch 1) is final"
        in check_receipt(ledger.receipt("house-01", []), ledger).problems[0]
    )
    verdict = check_receipt(earlier, ledger)
    assert verdict.ok and "a debit of 500.00 EUR (guarantee, batch 1) is final" in verdict.notes[0]
    assert verdict.account.elsewhere_micro == -500_000_000


def test_a_debit_that_is_only_said_to_be_on_another_bill_is_in_the_headline(either, tmp_path, capsys):
    batch, path = either.ledger.propose_transfer("May", TAKING), tmp_path / "receipt.json"
    path.write_text(json.dumps(either.ledger.receipt("house-01", [], elsewhere=[batch.number])))
    for _ in ("pending", "final"):
        assert main(["verify", str(path), "--ledger", str(either.folder)]) == 0
        assert "agrees, but debits of 500 on other bills are not checked here" in capsys.readouterr().out
        either.finalise(batch)


def test_a_revision_that_takes_a_credit_back_by_silence_is_found(either):
    ledger = either.ledger
    first = either.finalise(ledger.propose_transfer("May", TAKING))
    receipt = ledger.receipt("bakery", [], [first.number])
    ledger.propose_transfer("May", Transfer("guarantee", {}), revision=1)
    assert "a debit of 500.00 EUR (guarantee, batch 2) is pending" in check_receipt(receipt, ledger).problems[0]


def test_the_parts_of_a_balance_add_up_and_a_member_finds_them_with_its_own_account_alone(either, monkeypatch):
    ledger, (first, second) = either.ledger, (make_period(0), make_period(1))
    ledger.parts.batches.chunk_entries = 1
    either.settle(first)
    transfer = either.finalise(ledger.propose_transfer("May", TAKING))
    ledger.record_payment("May's bill", "house-01", 7_000_000)
    pending = either.propose(second)
    receipt = ledger.receipt("house-01", [first], [transfer.number])

    member, asked = Ledger.on(Connection(ledger.node, lambda: either.time_s, read_only=True), ledger.contract), []
    contract = member.contracts.current
    call = contract.call
    monkeypatch.setattr(contract, "call", lambda function, *rest: asked.append(function) or call(function, *rest))
    verdict = check_receipt(receipt, member)
    account, trades_micro = verdict.account, amounts(first)["house-01"]
    assert (account.trades_micro, account.payments_micro) == (trades_micro, 7_000_000)
    assert (account.transfers_micro, account.balance_micro) == ({"guarantee": -500_000_000}, trades_micro - 493_000_000)
    assert account.pending == [(pending, amounts(second)["house-01"])]
    assert verdict.ok and "1 other period is pending" in verdict.notes[0]
    assert "batchOf" in asked and "chunkOf" not in asked
