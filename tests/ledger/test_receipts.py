import copy
import json

import pytest

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.ledger import LedgerError, check_receipt, overcharge
from peerwatt_platform.ledger.receipt import as_receipt
from tests.ledger.helpers import PARTIES, amounts, corrected, make_period


def resigned(receipt, key):
    return as_receipt(receipt | {"operator": key.address}).signed_by(key).model_dump()


def numbers_in(content, path=()):
    if isinstance(content, dict | list):
        for step, part in content.items() if isinstance(content, dict) else enumerate(content):
            yield from numbers_in(part, (*path, step))
    elif isinstance(content, int):
        yield path


def changed(receipt, path):
    holder = result = copy.deepcopy(receipt)
    for step in path[:-1]:
        holder = holder[step]
    holder[path[-1]] += 1
    return result


def test_a_receipt_for_many_periods_checks_out_alone_and_against_the_chain(world, ledger):
    periods = [make_period(0, intervals=120), make_period(1, formula="quoted")]
    world.settle(periods[0])
    world.propose(periods[1])
    transfer = world.finalise(ledger.propose_transfer("May", Transfer("guarantee", {"bakery": 5, "house-01": -5})))
    receipt = json.loads(json.dumps(ledger.receipt("house-01", periods, [transfer.number])))
    alone, against_chain = check_receipt(receipt), check_receipt(receipt, ledger)
    assert (alone.problems, against_chain.problems) == ([], [])
    assert alone.amount_micro == sum(amounts(period)["house-01"] for period in periods) - 5
    assert ["is not final" in note for note in against_chain.notes] == [True]


def test_any_changed_number_is_noticed_even_if_the_operator_signs_it(embedded):
    ledger, period = embedded.ledger, make_period(intervals=1)
    embedded.settle(period)
    transfer = embedded.finalise(ledger.propose_transfer("May", Transfer("vat", {"bakery": 5, "house-01": -5})))
    receipt, operator = ledger.receipt("house-01", [period], [transfer.number]), ledger.signer("operator")
    for path in set(numbers_in(receipt)) - {("format",)}:
        forged = changed(receipt, path)
        assert "signature" in check_receipt(forged).problems[0]
        assert not check_receipt(resigned(forged, operator), None if "pages" in path else ledger).ok, path


def test_a_receipt_holds_no_one_elses_name_readings_or_bill(embedded):
    parties = ["bakery", *(f"house-0{number}" for number in range(1, 6)), "shared_storage"]
    embedded.ledger.join(parties)
    embedded.propose(period := make_period(parties=parties))
    receipt = embedded.ledger.receipt("house-03", [period])
    assert [party for party in parties if party in json.dumps(receipt)] == ["house-03"]
    # It shows three groups' sums: those before the member, the member, and those after.
    page = receipt["periods"][0]["pages"][0]
    drawn_wh = period.metered_wh.clip(0)
    assert {name: leaf["columns"]["want_wh"] for name, leaf in page.items() if "want_wh" in leaf["columns"]} == {
        "running_before": drawn_wh[:3].sum(axis=0).tolist(),
        "running_after": drawn_wh[:4].sum(axis=0).tolist(),
        "running_total": drawn_wh.sum(axis=0).tolist(),
    }


def test_a_chain_rewritten_after_the_receipt_is_noticed(embedded, tmp_path):
    period = make_period()
    embedded.deliver(period)
    embedded.ledger.backup(tmp_path / "rewritten")
    embedded.settle(period)
    receipt = embedded.ledger.receipt("house-01", [period])
    embedded.ledger = embedded.open(tmp_path / "rewritten")
    assert "cut short" in check_receipt(receipt, embedded.ledger).problems[0]
    embedded.settle(overcharge(period, "house-01", 1))
    embedded.settle(make_period(1))
    assert "rewritten" in check_receipt(receipt, embedded.ledger).problems[0]


def test_a_receipt_outlives_a_correction_and_a_new_operator_key(world, ledger):
    world.settle(period := make_period())
    receipt, old_key = ledger.receipt("bakery", [period]), ledger.signer("operator")
    world.settle(corrected(period))
    ledger.rotate_key("operator")
    for issued in (receipt, ledger.receipt("bakery", [period])):
        verdict = check_receipt(issued, ledger)
        assert (verdict.ok, "corrected by revision 1" in verdict.notes[0]) == (True, True)
    ledger.record_payment("moves the head on", "bakery", 1)
    for key in (old_key, world.new_key()):
        late = resigned(ledger.receipt("bakery", [period]), key)
        assert "not the operator" in check_receipt(late, ledger).problems[0]


def test_a_wrong_line_is_named_with_its_time_and_the_right_figure(embedded):
    ledger = embedded.ledger
    embedded.propose(false := overcharge(make_period(), "house-01", 1_000))
    own, bystanders = (ledger.receipt(party, [false]) for party in ("house-01", PARTIES[3]))
    verdict = check_receipt(own, ledger)
    (problem,) = verdict.problems
    assert verdict.challengeable
    assert problem.startswith("2100-01-01T01:") and "paid_micro is" in problem and "should be" in problem
    ledger.challenge(own)
    assert not check_receipt(own, ledger).challengeable
    assert "was voided (amount)" in check_receipt(bystanders, ledger).problems[-1]


def test_withheld_pages_and_doubled_periods_do_not_pass(embedded):
    embedded.propose(period := make_period(intervals=101))
    receipt, operator = embedded.ledger.receipt("house-01", [period]), embedded.ledger.signer("operator")
    doubled = receipt | {"periods": receipt["periods"] * 2}
    assert "counted twice" in check_receipt(resigned(doubled, operator)).problems[0]
    del receipt["periods"][0]["pages"][1]["terms"]
    assert "does not match its proofs" in check_receipt(resigned(receipt, operator)).problems[0]
    del receipt["periods"][0]["pages"][1]
    assert "pages are missing" in check_receipt(resigned(receipt, operator)).problems[0]


def test_a_receipt_of_a_newer_format_is_refused():
    with pytest.raises(LedgerError, match="newer Peerwatt"):
        check_receipt({"document": "peerwatt receipt", "format": 2})
