"""What an operator could once slip past a member's check, and how an objection is ruled on."""

from dataclasses import replace

import pytest

from peerwatt.settlement.transfers import Transfer
from peerwatt.timeline import Timeline
from peerwatt_platform.cli import main
from peerwatt_platform.ledger import LedgerError, check_receipt
from peerwatt_platform.ledger.claims import true_claims
from peerwatt_platform.ledger.receipt import as_receipt
from tests.ledger.chains import refused, write_keystore
from tests.ledger.helpers import PARTIES, START_S, amounts, make_period

TAKING = Transfer("guarantee", {"bakery": 500_000_000, "house-01": -500_000_000})


def test_a_receipt_that_names_a_block_before_its_bill_is_refused(embedded):
    ledger = embedded.ledger
    before = ledger.head().number
    embedded.finalise(ledger.propose_transfer("May", TAKING))
    embedded.settle(period := make_period())
    receipt = ledger.receipt("house-01", [period])
    for number in (before, 0):
        pinned = as_receipt(receipt | {"head": ledger.node.head(number)._asdict()}).signed_by(ledger.signer("operator"))
        assert f"names block {number}, which comes before what it bills" in check_receipt(pinned, ledger).problems[0]
    assert "names block 0" in check_receipt(pinned).problems[0]


def test_a_false_total_on_the_shared_batterys_page_fails_every_members_check(embedded):
    ledger, period = embedded.ledger, make_period()
    quotes_micro = period.terms.buy_quote_micro.copy()
    quotes_micro[PARTIES.index("shared_storage")] *= 10_000
    dear = true_claims(replace(period.terms, buy_quote_micro=quotes_micro), period.readings)
    batch = embedded.propose(false := replace(period, lie=lambda _: dear.widened()))
    assert ledger.totals(batch.number)["house-01"].amount_micro != amounts(period)["house-01"]
    assert check_receipt(ledger.receipt("house-01", [false], shared=False), ledger).ok
    for member in PARTIES[:3]:
        verdict = check_receipt(receipt := ledger.receipt(member, [false]), ledger)
        assert verdict.challengeable and "on the shared battery's page" in verdict.problems[0]
    assert [voided.fault for voided in ledger.challenge(receipt)] == ["interval_totals"]


def test_a_pending_bill_that_is_set_to_zero_is_noted(embedded):
    ledger = embedded.ledger
    embedded.settle(first := make_period())
    embedded.propose(replace(make_period(1), lie=lambda claims: claims.with_lines(0 * claims.lines)))
    (note,) = check_receipt(ledger.receipt("house-01", [first]), ledger).notes
    assert note.startswith("the period from 2100-01-02 01:00 is pending with no trade for you")


def test_a_period_with_a_far_end_is_refused_and_the_next_one_goes_on(embedded):
    far = make_period(intervals=33)
    with pytest.raises(LedgerError, match="at most 32 days, and the one from 2100-01-01T00:00Z would last 33"):
        embedded.ledger.commit(Timeline(START_S, 1440, 33, "UTC"), far.terms)
    assert embedded.settle(make_period(1)).state == "final"


def test_an_objection_to_a_period_is_answered_with_the_remedy(embedded, capsys):
    batch = embedded.propose(make_period())
    embedded.ledger.close()
    assert main(["challenge", "--ledger", str(embedded.folder), "--account", "4", "--object", str(batch.number)]) == 2
    assert "hold up its bill: object under Bills" in capsys.readouterr().err


def test_an_administrator_with_a_key_of_its_own_overrules_by_a_command(embedded, tmp_path, capsys):
    ledger, key = embedded.ledger, embedded.new_key()
    ledger.set_role("administrator", key.address)
    ledger.accept_administration(key)
    number = ledger.propose_transfer("May", TAKING).number
    ledger.object_to(number, "house-01")
    with refused("AccessControlUnauthorizedAccount"):
        ledger.approve(number)
    ledger.close()
    command = ["overrule", "--ledger", str(embedded.folder)]
    assert main(command) == 0 and "Batch 1 (guarantee) is held up by house-01" in capsys.readouterr().out
    command += [str(number), "--keystore", str(write_keystore(tmp_path / "administrator.json", key))]
    assert [main([*command, "--seen", "2"]), main([*command, "--seen", "1"]), main(command)] == [2, 0, 1]
    embedded.ledger = embedded.open()
    assert embedded.finalise(embedded.ledger.batch(number)).state == "final"


def test_a_second_check_asks_nothing_again_about_final_batches_but_sees_what_is_new(embedded, monkeypatch):
    ledger, asked = embedded.ledger, []
    numbers = [embedded.finalise(ledger.propose_transfer(month, TAKING)).number for month in ("May", "June", "July")]
    receipt, contract = ledger.receipt("house-01", [], elsewhere=numbers), ledger.contracts.current
    assert check_receipt(receipt, ledger).ok
    hidden, ask = ledger.propose_transfer("aside", TAKING), contract._ask
    monkeypatch.setattr(contract, "_ask", lambda *question: asked.append(question) or ask(*question))
    assert check_receipt(receipt, ledger).account.unexplained == [hidden.number]
    assert {arguments for function, arguments in asked if function == "batchOf"} == {(hidden.number,)}
