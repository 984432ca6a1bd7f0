"""Entries that come in several statements or formats are kept once."""

from dataclasses import replace

import pytest

from peerwatt_platform.bank.entries import BankEntry, BankStatement, balance_gap, fingerprints, in_currency
from peerwatt_platform.bank.merging import merged
from tests.treasury.bank_files import CENT, july, line
from tests.treasury.statements import OWN_IBAN


def test_an_entry_is_stored_whole_and_keeps_its_id():
    entry = line(1, 576, value_day=july(2), text="A-b 1", iban="I", end_to_end_id="E", bank_reference="B")
    assert BankEntry.stored(entry.day, entry.amount_micro, entry.details()) == entry
    assert BankEntry.stored(july(1), CENT, {}) == line(1, 1)
    # The first 20 digits of the SHA-256 of "2025-07-01|5760000|I|ab1|E|B|1", and of the same with 2.
    assert fingerprints([entry, entry]) == ["e6510b55433240b47381", "a5967daa053b045378fc"]
    assert [str(in_currency(micro)) for micro in (5_000_000, 5_010_000, 5_001_000)] == ["5.00", "5.01", "5.001"]
    sides = [(1, 1 + 5_760_000), (None, 1), (1, None), (1, 2)]
    assert [bool(balance_gap(BankStatement("csv", (entry,), "", "", *own))) for own in sides] == [False] * 3 + [True]


def statement(*entries, format="camt.053", balances=(None, None)):
    return BankStatement(format, entries, "", "", *balances)


def together(*statements):
    return [(entry.day.day, entry.amount_micro // CENT) for entry in merged([[one] for one in statements]).entries]


def test_statements_that_follow_each_other_keep_equal_entries():
    first, second, third = (statement(line(2, 5), balances=(at, at + 1)) for at in range(3))
    for files in ([[first], [second], [third]], [[third], [second], [first]], [[first, second, second, third]]):
        assert merged(files) == statement(*[line(2, 5)] * 3, balances=(0, 3))
    assert merged([[first], [third]]) == statement(line(2, 5))
    assert together(first, replace(second, format="mt940")) == [(2, 5)]
    assert together(first, statement(line(1, 7), line(2, 5), balances=(1, 2))) == [(2, 5), (1, 7)]
    assert together(statement(line(2, 5), balances=(1, 1)), second) == [(2, 5)]
    assert merged([[statement(balances=(0, 1))], [second]]) == replace(second, opening_micro=0)


def test_a_payment_in_two_formats_comes_once():
    def both(kept, added, format="camt.053"):
        return together(statement(*kept, format=format), statement(*added, format="csv"))

    assert both([line(2, 5)], [line(2, 5, text="a"), line(2, 5, text="b"), line(3, 6)]) == [(2, 5), (2, 5), (3, 6)]
    assert both([line(2, 5)], [line(2, 5, text="a")], "csv") == [(2, 5)]
    assert both([line(2, 5)], [line(3, 5)]) == [(2, 5), (3, 5)]
    assert both([line(2, 5, value_day=july(3))], [line(3, 5)]) == [(2, 5)]
    assert both([line(2, 5)], [line(3, 5, value_day=july(2))]) == [(2, 5)]
    assert both([line(2, 5, iban="A")], [line(2, 5, iban="B"), line(4, 1)]) == [(2, 5), (2, 5), (4, 1)]
    # The one with an IBAN chooses first, and takes the entry with its own.
    assert len(both([line(2, 5), line(2, 5, iban="A")], [line(2, 5), line(2, 5, iban="B")])) == 2
    assert len(both([line(2, 5), line(2, 5, iban="A")], [line(2, 5, iban="A"), line(2, 5, iban="B")])) == 2
    assert together(statement(line(3, 5), format="csv"), statement(line(2, 5, value_day=july(3)))) == [(2, 5)]


@pytest.mark.parametrize("name", ["bank_reference", "batch_id"])
def test_a_batchs_payments_replace_its_sum(name):
    parts = [line(2, 2, **{name: "B"}), line(2, 3, **{name: "B"}), line(2, 9)]
    for first, second in (([line(2, 5)], parts), (parts, [line(2, 5)])):
        assert together(statement(*first), statement(*second, format="camt.054")) == [(2, 2), (2, 3), (2, 9)]
    for other in (line(3, 5), line(2, 5, iban="A"), line(2, 5, end_to_end_id="E")):
        assert len(together(statement(other), statement(*parts, format="camt.054"))) == 4


def test_merging_keeps_other_words_in_one_format_apart_and_takes_what_either_file_knows():
    assert together(statement(line(2, 5, text="a")), statement(line(2, 5, text="b"))) == [(2, 5)] * 2
    named = BankStatement("csv", (line(3, 5, iban="A"),), OWN_IBAN, "EUR", notes=("note",))
    for iban, day in (("", 3), ("A", 2)):
        both = merged([[statement(line(2, 5, value_day=july(3), iban=iban))], [named]])
        assert ([entry.day.day for entry in both.entries], both.format) == ([day], "camt.053")
    assert (both.iban, both.currency, both.notes) == (OWN_IBAN, "EUR", ("note",))
