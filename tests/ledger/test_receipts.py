import copy
import itertools
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.ledger import LedgerError, check_receipt, overcharge
from peerwatt_platform.ledger.detail import Detail
from peerwatt_platform.ledger.fingerprint import PRIME, fingerprint, point_of
from peerwatt_platform.ledger.layout import SUMMANDS
from peerwatt_platform.ledger.receipt import as_receipt
from peerwatt_platform.ledger.receipts import period_part
from tests.ledger.helpers import PARTIES, amounts, corrected, make_period

SECRET = "0x" + "5e" * 32


def resigned(receipt, key):
    return as_receipt(receipt | {"operator": key.address}).signed_by(key).model_dump()


def numbers_in(content, path=()):
    if isinstance(content, dict | list):
        for step, part in content.items() if isinstance(content, dict) else enumerate(content):
            yield from numbers_in(part, (*path, step))
    elif type(content) is int:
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
    receipt, operator = ledger.receipt("house-01", [period], [transfer.number], shared=False), ledger.signer("operator")
    for path in set(numbers_in(receipt)) - {("format",), ("periods", 0, "version")}:
        forged = changed(receipt, path)
        assert "signature" in check_receipt(forged).problems[0]
        assert not check_receipt(resigned(forged, operator), None if "pages" in path else ledger).ok, path


def test_a_receipt_holds_no_one_elses_name(embedded):
    embedded.propose(period := make_period())
    assert [p for p in PARTIES if p in json.dumps(embedded.ledger.receipt("house-01", [period]))] == ["house-01"]


def street(*rows):
    """Six parties on one tariff. The first sells, and those at `rows` swap their readings round."""
    period = make_period(parties="abcdef", intervals=101)
    metered_wh = abs(period.metered_wh) * np.array([[-7], [1], [1], [1], [1], [1]])
    metered_wh[list(rows)] = metered_wh[list(rows[::-1])]
    quotes = {"buy_quote_micro": 0 * metered_wh + 300_000, "sell_quote_micro": 0 * metered_wh + 80_000}
    return replace(period, terms=replace(period.terms, **quotes), readings=metered_wh)


def test_all_other_pages_together_show_only_odd_units_of_which_of_two_members_drew_what():
    one, other = Detail(SECRET, street()), Detail(SECRET, street(1, 3))
    assert abs(one.claims.lines[1, :, 0] - other.claims.lines[1, :, 0]).max() > 1_000
    # Their neighbours on both sides are among these, as is the last party, whose page any member may demand.
    for position, page in itertools.product((0, 2, 4, 5), (0, 1)):
        party = one.period.terms.parties[position]
        seen, seen_too = (period_part(party, SimpleNamespace(number=1), each).pages[page] for each in (one, other))
        for table in ("terms", "readings", "lines", "pool"):
            for name in (name for name in seen[table].columns if not name.endswith("_cutoff")):
                gap = abs(np.subtract(seen[table].columns[name], seen_too[table].columns[name])).max()
                # An odd Wh may go to another party, and is worth about 200 millionths.
                assert gap <= {"lines": 1 if name.endswith("_wh") else 210, "pool": 3 * ("micro" in name)}.get(table, 0)
        tables = {name for name, leaf in seen.items() if leaf.columns}
        assert tables - {"carry_before", "carry_after"} == {"terms", "readings", "lines", "pool"}


def test_a_step_in_the_running_sums_does_not_confirm_a_right_guess_of_the_readings():
    def lie(claims):
        claims.lines[0, 0, 3] += 1
        return claims

    steps, blinds = [], []
    for detail in (
        Detail(SECRET, street()),
        Detail(SECRET, replace(street(), lie=lie)),
        Detail(SECRET[:-1] + "f", street()),
    ):
        point = point_of(detail.rules, detail.terms.root, detail.readings.root, detail.claimed.root)
        for page, span in enumerate((slice(0, 100), slice(100, 101))):
            before, after = detail.evidence(0, page).running_after, detail.evidence(2, page).running_before
            summands = np.stack([detail.claims.widened().summands[name][1, span] for name in SUMMANDS], axis=-1)
            guess = fingerprint(summands.ravel().tolist(), point)
            steps.append((int.from_bytes(after.data) - int.from_bytes(before.data) - guess) % PRIME)
            blinds.append(int.from_bytes(detail.evidence(1, page).blind.data))
    # What is left is the member's own blind: new for each page, proposal and secret, and in no one else's receipt.
    assert steps == blinds
    assert len(set(blinds)) == 6 and min(blinds) > 2**200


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


def test_an_old_receipt_warns_of_a_pending_revision_that_it_does_not_cover(embedded):
    ledger = embedded.ledger
    embedded.settle(period := make_period())
    receipt = ledger.receipt("house-01", [period])
    later = embedded.propose(overcharge(corrected(period), "house-01", 10**9))
    verdict = check_receipt(receipt, ledger)
    assert (verdict.ok, verdict.challengeable) == (True, False)
    assert [f"replaced by batch {later.number}" in note for note in verdict.notes] == [True]


def test_two_revisions_of_a_transfer_do_not_both_count(embedded):
    ledger, vat = embedded.ledger, Transfer("vat", {"bakery": 5, "house-01": -5})
    numbers = [embedded.finalise(ledger.propose_transfer("May", vat, revision)).number for revision in (0, 1)]
    june = embedded.finalise(ledger.propose_transfer("June", vat)).number
    assert "counted twice" in check_receipt(ledger.receipt("house-01", [], numbers), ledger).problems[0]
    verdict = check_receipt(ledger.receipt("house-01", [], [numbers[0], june]), ledger)
    assert "holds no invoice" in verdict.notes.pop(0)
    assert (verdict.ok, ["corrected by revision 1" in note for note in verdict.notes]) == (True, [True])


def test_no_time_zone_crashes_the_check(embedded):
    embedded.propose(period := make_period(intervals=1))
    receipt = embedded.ledger.receipt("house-01", [period])
    for name in ("__init__/x", "Europe", "zone.tab", "\0", ""):
        receipt["periods"][0]["timezone"] = name
        assert "Unix time" in as_receipt(receipt).periods[0].when(0)
    receipt["periods"][0]["timezone"] = "a/" * 3_000 + "b"
    with pytest.raises(LedgerError, match="timezone"):
        check_receipt(receipt)


def test_a_wrong_line_is_named_with_its_time_and_the_right_figure(embedded):
    ledger = embedded.ledger
    embedded.propose(false := overcharge(make_period(), "house-01", 1_000))
    own, bystanders = (ledger.receipt(party, [false]) for party in ("house-01", PARTIES[3]))
    verdict = check_receipt(own, ledger)
    (problem,) = verdict.problems
    assert verdict.challengeable
    assert problem.startswith("2100-01-01 01:05: the amount paid is 0.187762 EUR and should be 0.186762 EUR")
    ledger.challenge(own)
    assert not check_receipt(own, ledger).challengeable
    assert "was voided (an amount was wrong)" in check_receipt(bystanders, ledger).problems[-1]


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
        check_receipt({"document": "peerwatt receipt", "format": 4})
