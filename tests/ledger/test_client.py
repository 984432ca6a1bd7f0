import json
import sqlite3
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from hashlib import sha256

import numpy as np
import pytest
from eth_account import Account
from eth_utils import keccak

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.ledger import BANK, TAX, Contradiction, Damaged, Ledger, LedgerError, Unavailable, overcharge
from peerwatt_platform.ledger.layout import pack
from peerwatt_platform.ledger.model import ROLES, from_hex
from tests.ledger.chains import refused
from tests.ledger.helpers import PARTIES, START_S, WINDOW_S, amounts, corrected, make_period, nonzero

GIFT = Transfer("guarantee", {"bakery": 5, "house-01": -5})


def test_a_period_goes_from_committed_to_final(world, ledger):
    period = make_period(allocation="scheduled")
    assert ledger.period(START_S) is None
    ledger.commit(period.timeline, period.terms)
    states = [ledger.period(START_S).state]
    world.deliver(period)
    states.append(ledger.period(START_S).state)
    batch = ledger.propose(period)
    states.append(ledger.period(START_S).state)
    assert batch.deadline_s == period.timeline.end_s + WINDOW_S
    assert (batch.ready(ledger.now_s()), batch.ready(batch.deadline_s), nonzero(ledger.balances())) == (False, True, {})
    world.finalise(batch)
    assert [*states, ledger.period(START_S).state] == ["committed", "attested", "proposed", "final"]
    assert nonzero(ledger.balances()) == amounts(period)


def test_a_correction_moves_the_difference_and_leaves_history_alone(world, ledger):
    first = world.settle(period := make_period())
    history = ledger.events()
    second = world.propose(later := corrected(period))
    assert nonzero(ledger.balances()) == amounts(period)
    world.finalise(second)
    assert nonzero(ledger.balances()) == amounts(later) != amounts(period)
    assert ledger.differences(second.number) == {p: amounts(later)[p] - amounts(period)[p] for p in PARTIES}
    assert (ledger.batch(first.number), ledger.events()[: len(history)]) == (first, history)


def test_a_transfer_can_name_tax_and_be_revised_to_nothing(world, ledger):
    world.finalise(ledger.propose_transfer("May", Transfer("vat", {"bakery": -9, TAX: 9})))
    assert (nonzero(ledger.balances()), ledger.transfer("May", "vat").kind) == ({"bakery": -9, TAX: 9}, "vat")
    world.finalise(ledger.propose_transfer("May", Transfer("vat", {}), revision=1))
    assert (nonzero(ledger.balances()), ledger.transfer("June", "vat")) == ({}, None)


def test_a_transfer_cannot_pass_for_compensation(ledger):
    assert ledger.propose_transfer("May", Transfer("compen\x1bsation", {})).kind == "compensation transfer"


def test_a_leavers_balance_stays_payable(world, ledger):
    world.settle(period := make_period())
    ledger.leave("bakery", period.timeline.end_s)
    world.settle(make_period(1, parties=PARTIES[1:]))
    ledger.record_payment("final payment", "bakery", -ledger.balance("bakery"))
    assert ledger.balances(["bakery", BANK]) == {"bakery": 0, BANK: amounts(period)["bakery"]}


def test_every_write_can_be_repeated_but_not_with_other_content(world, ledger):
    period, address = make_period(), world.new_key().address

    def write():
        ledger.join([*PARTIES])
        world.settle(period)
        world.settle(corrected(period))
        world.finalise(ledger.propose_transfer("May", GIFT))
        ledger.record_payment("cheque", "bakery", 7)
        ledger.anchor("statement 1", b"total: 7")
        ledger.set_key("bakery", address)
        ledger.leave("bakery", START_S + 10**6)

    write()
    events, balances = ledger.events(), ledger.balances()
    write()
    other = make_period(seed=1)
    for change in [
        lambda: ledger.join(["bakery"], 5),
        lambda: ledger.commit(other.timeline, other.terms),
        lambda: ledger.commit(period.timeline, replace(period.terms, loss_ppm=0)),
        lambda: ledger.attest(other),
        lambda: ledger.propose(replace(period, readings=other.metered_wh)),
        lambda: ledger.propose(overcharge(corrected(period), "bakery", 1)),
        lambda: ledger.propose_transfer("May", Transfer("guarantee", {"bakery": 6, "house-01": -6})),
        lambda: ledger.record_payment("cheque", "bakery", 8),
        lambda: ledger.anchor("statement 1", b"total: 8"),
        lambda: ledger.leave("bakery", START_S),
    ]:
        with pytest.raises(Contradiction):
            change()
    assert (ledger.events(), ledger.balances()) == (events, balances)
    assert (ledger.is_anchored("statement 1", b"total: 7"), ledger.is_anchored("statement 1", b"")) == (True, False)


def test_work_goes_on_after_every_key_is_replaced(world, ledger):
    before = {role: ledger.signer(role) for role in ROLES}
    addresses = {role: [ledger.rotate_key(role)] for role in ROLES}
    assert ledger.roles() == addresses
    with refused("AccessControlUnauthorizedAccount"):
        ledger.send("it", before["operator"], "anchor", b"1" * 32, b"2" * 32)
    assert world.settle(make_period()).state == "final"
    ledger.set_role("meter_authority", world.new_key().address)
    with refused("AccessControlUnauthorizedAccount"):
        ledger.attest(corrected(make_period()))


def test_threads_lose_nothing(ledger):
    def pay(number):
        ledger.record_payment(f"payment {number % 12}", "bakery", 1 + number % 12)
        return sum(ledger.balances().values())

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(pay, range(24))) == {0}
    assert ledger.balance("bakery") == 78


def test_a_second_writer_is_refused_and_a_reader_is_not(world, ledger):
    with pytest.raises(LedgerError, match="another process is writing"):
        world.open()
    reader = world.open(read_only=True)
    ledger.record_payment("cheque", "bakery", 7)
    assert reader.balance("bakery") == 7
    with pytest.raises(LedgerError, match="reading only"):
        reader.record_payment("another", "bakery", 7)
    ledger.close()
    assert world.open().balance("bakery") == 7


def test_a_backup_taken_while_running_carries_on(embedded, tmp_path):
    batch = embedded.propose(period := make_period())
    embedded.open(read_only=True).backup(tmp_path / "copy")
    embedded.ledger = embedded.open(tmp_path / "copy")
    embedded.finalise(batch)
    assert nonzero(embedded.ledger.balances()) == amounts(period)


def test_keys_are_new_for_each_deployment_and_the_owners_alone(embedded, tmp_path):
    other = embedded.open(tmp_path / "other")
    addresses = [address for ledger in (embedded.ledger, other) for (address,) in ledger.roles().values()]
    assert (len(set(addresses)), other.secret != embedded.ledger.secret) == (8, True)
    assert stat.S_IMODE((tmp_path / "other/keys.json").stat().st_mode) == 0o600


def test_the_chain_holds_no_name_reading_or_guessable_hash(embedded, tmp_path):
    period = make_period()
    embedded.settle(period)
    embedded.ledger.record_payment("invoice-77", "bakery", 7)
    embedded.ledger.anchor("statement-1", b"the statement")
    stored = (embedded.folder / "chain.sqlite").read_bytes()
    private = [name.encode() for name in (*PARTIES, "invoice-77", "statement-1", "the statement")]
    private += [pack(row) for row in period.metered_wh]
    assert not [text for text in private for form in (text, keccak(text), sha256(text).digest()) if form in stored]

    roots = embedded.ledger.detail(period)
    embedded.ledger = embedded.open(tmp_path / "same data, other secret")
    embedded.ledger.join(PARTIES)
    embedded.deliver(period)
    again = embedded.ledger.detail(period)
    assert not {t.root for t in (roots.terms, roots.readings, roots.claimed)} & {
        t.root for t in (again.terms, again.readings, again.claimed)
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: replace(p, readings=p.metered_wh[:, 1:]), "must be integers, 4 parties × 4 intervals"),
        (lambda p: replace(p, readings=p.metered_wh / 2), "must be integers"),
        (lambda p: replace(p, readings=p.metered_wh * 10**12), "more than a ledger can hold"),
        (lambda p: replace(p, terms=replace(p.terms, buy_quote_micro=np.full((4, 4), 2**60))), "more than a ledger"),
        (lambda p: replace(p, terms=replace(p.terms, parties=(*PARTIES[:3], "ghost"))), "'ghost' has no account"),
        (lambda p: replace(p, revision=-1), "out of range"),
    ],
)
def test_a_period_that_cannot_be_held_is_refused_with_the_cause(embedded, change, message):
    with pytest.raises(LedgerError, match=message):
        embedded.propose(change(make_period()))
    assert embedded.ledger.batches() == []


@pytest.mark.parametrize("address", ["0x12", "0x" + "00" * 20, "bakery", "0x" + "aB" * 20])
def test_a_mistyped_address_is_refused(embedded, address):
    with pytest.raises(LedgerError, match="not an address"):
        embedded.ledger.set_key("bakery", address)


@pytest.mark.parametrize("name", ["keys.json", "deployment.json", "parties.json", "chain.sqlite"])
def test_a_newer_format_is_refused(embedded, name):
    embedded.ledger.close()
    path = embedded.folder / name
    if name.endswith(".json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 3}))
    else:
        with closing(sqlite3.connect(path)) as chain:
            chain.execute("PRAGMA user_version = 3")
    with pytest.raises(LedgerError, match=f"{name}: format 3 is from a newer Peerwatt"):
        embedded.open().balances()


@pytest.mark.parametrize("name", ["keys.json", "deployment.json", "chain.sqlite"])
def test_a_ledger_that_lost_a_file_never_starts_afresh(embedded, name):
    embedded.ledger.record_payment("cheque", "bakery", 7)
    embedded.ledger.close()
    (embedded.folder / name).unlink()
    if name == "deployment.json":
        assert embedded.open().balance("bakery") == 7
    else:
        with pytest.raises(LedgerError, match="missing"):
            embedded.open()


def test_a_transaction_signed_for_another_chain_is_refused(embedded):
    call = {"to": embedded.ledger.contract, "gas": 10**5, "gasPrice": 0, "nonce": 0, "chainId": 1}
    raw = Account.create().sign_transaction(call).raw_transaction.to_0x_hex()
    assert "another chain" in embedded.ledger.node.forward("eth_sendRawTransaction", [raw])["error"]["message"]


def test_an_edited_value_in_the_chains_file_is_noticed(embedded):
    head = from_hex(embedded.ledger.head().hash)
    with closing(sqlite3.connect(embedded.folder / "chain.sqlite")) as chain, chain:
        chain.execute("UPDATE chain SET value = ? WHERE key = ?", (b"edited", head))
    with pytest.raises(Damaged, match="does not match its hash"):
        Ledger.open(embedded.folder, read_only=True)


def test_an_edited_index_in_the_chains_file_is_noticed(embedded):
    with closing(sqlite3.connect(embedded.folder / "chain.sqlite")) as chain, chain:
        chain.execute("UPDATE chain SET value = x'c20100' WHERE CAST(key AS TEXT) LIKE 'transaction-hash%'")
    with pytest.raises(Damaged, match="not what the transactions give"):
        embedded.ledger.replay()


def test_a_block_whose_state_no_transaction_gave_is_noticed(embedded, monkeypatch):
    ledger = embedded.ledger
    ledger.replay()
    chain = ledger.node.provider._chain
    honest_vm = chain.get_vm

    def forging_vm(at_header=None):
        vm = honest_vm(at_header)
        vm.state.set_storage(from_hex(ledger.contract), 12345, 1)
        return vm

    with monkeypatch.context() as patch:
        patch.setattr(chain, "get_vm", forging_vm)
        ledger.record_payment("cheque", "bakery", 7)
    with pytest.raises(Damaged, match="is not what its transaction gives"):
        ledger.replay()


def test_usage_counts_every_transaction_of_a_split_batch(embedded):
    ledger = embedded.ledger
    ledger.parts.batches.chunk_entries = 1
    embedded.settle(make_period())
    blocks = map(ledger.node.provider._chain.get_canonical_block_header_by_number, range(ledger.head().number + 1))
    assert ledger.usage() == (ledger.head().number, sum(block.gas_used for block in blocks))


def test_a_closed_ledger_says_so(embedded):
    embedded.ledger.close()
    with pytest.raises(Unavailable):
        embedded.ledger.balances()


@pytest.mark.full
def test_opening_and_reading_touch_no_more_blocks_after_ten_times_the_periods(embedded, monkeypatch):
    def reads(period):
        reader, statements = embedded.open(read_only=True), []
        reader.node.provider._store.file.set_trace_callback(statements.append)
        reader.receipt("bakery", [period])
        reader.totals(reader.period(period.timeline.start_s).batch.number)
        return len(statements)

    embedded.settle(first := make_period(intervals=2))
    early = reads(first)
    for day in range(1, 10):
        embedded.settle(make_period(day, intervals=2))
    # The state trie deepens with the logarithm of its size.
    assert reads(first) < 1.5 * early
