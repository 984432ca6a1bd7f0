"""The contract's own refusals, asked for directly where the client would stop short of them."""

import re
from pathlib import Path

import pytest

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.ledger import Refused, abi
from peerwatt_platform.ledger.contract import role_id
from peerwatt_platform.ledger.layout import pack
from tests.ledger.chains import refused
from tests.ledger.helpers import DAY_S, PARTIES, START_S, amounts, corrected, listed, make_period, nonzero

MOVE_TESTS = Path(__file__).parents[1] / "ledger/test_move.py"
ID, ROOT = b"i" * 32, b"r" * 32
HEADER = (ROOT, 0, 2, 2)
GIFT = Transfer("guarantee", {"bakery": 5, "house-01": -5})
RULES, EVERYONE = (4, 4, 0, 1, 0, True), listed([3, 4, 5, 6])


def rows(*amounts_by_account):
    return pack([(account, 0, 0, amount) for account, amount in amounts_by_account])


def as_operator(ledger, *call):
    return ledger.send("it", "operator", *call)


def test_every_error_of_the_contract_is_tested_and_explained():
    tested = "".join(path.read_text() for path in [*Path(__file__).parent.glob("test_*.py"), MOVE_TESTS])
    # A Duplicate reaches the tests as a send that returns False. The rest are OpenZeppelin's, for a failed CREATE2.
    names = {item["name"] for item in abi.artifact()["abi"] if item["type"] == "error"}
    names -= {"Duplicate", "Create2EmptyBytecode", "FailedDeployment", "InsufficientBalance"}
    assert names <= set(re.findall(r'\("(\w+)"[,)]', tested))
    assert not [name for name in names - {"SafeCastOverflowedIntDowncast"} if str(Refused("it", name)).endswith(name)]


def test_each_function_is_for_its_role_alone(world, ledger):
    calls = {
        "operator": [
            ("join", 7, ID, 0, False),
            ("inherit", 3, 1),
            ("openCarry", 0),
            ("postCarry", 1, 0),
            ("depart", 3, 1),
            ("pay", ID, 3, 1),
            ("commit", START_S, START_S + 1, RULES, ROOT, EVERYONE),
            ("openPeriod", START_S, ROOT, HEADER),
            ("openTransfer", ID, HEADER),
            ("post", 1, 0, b""),
            ("withdraw", 1),
            ("anchor", ID, ROOT),
        ],
        "meter_authority": [("attest", START_S, 0, ID, ROOT)],
        "dno": [("openFault", ID, 0, HEADER), ("postDisturbance", 1, 0, b"")],
        "administrator": [
            ("setRates", (1, 2, 3)),
            ("approve", 1, 1),
            ("setRole", role_id("dno"), "0x" + "11" * 20),
            ("startRecovery", 3, "0x" + "11" * 20),
        ],
    }
    keys = {role: ledger.signer(role) for role in calls} | {"stranger": world.new_key()}
    for role, own_calls in calls.items():
        for call in own_calls:
            for other in keys.keys() - {role}:
                with refused("AccessControlUnauthorizedAccount"):
                    ledger.send("it", keys[other], *call)


def test_a_batch_must_sum_to_zero_over_all_its_chunks(ledger):
    as_operator(ledger, "openTransfer", ID, (ROOT, 0, 2, 1))
    as_operator(ledger, "post", 1, 0, rows((3, 10)))
    with refused("NotPending"):
        ledger.finalise(1)
    with refused("NotZeroSum"):
        as_operator(ledger, "post", 1, 1, rows((4, -9)))
    assert (ledger.batch(1).state, nonzero(ledger.balances())) == ("posting", {})


def test_chunks_come_in_order_in_full_and_for_real_accounts(ledger):
    with refused("EmptyBatch"):
        as_operator(ledger, "openTransfer", ID, (ROOT, 0, 0, 1))
    for header in [(ROOT, 0, 1, 0), (ROOT, 0, 1, 257)]:
        with refused("ChunkSizeOutOfRange"):
            as_operator(ledger, "openTransfer", ID, header)
    as_operator(ledger, "openTransfer", ID, (ROOT, 0, 4, 2))
    for index, entries in [(1, rows((3, 1), (4, -1))), (0, rows((3, 0))), (0, rows((3, 1), (4, -1)) + b"x")]:
        with refused("WrongChunk"):
            as_operator(ledger, "post", 1, index, entries)
    for account in (99, 2**32 + 3):
        with refused("UnknownAccount"):
            as_operator(ledger, "post", 1, 0, rows((3, 1), (account, -1)))
    with refused("NotPosting"):
        as_operator(ledger, "post", 2, 0, rows((3, 1), (4, -1)))
    for accounts in [(4, 3), (3, 3)]:
        with refused("AccountsOutOfOrder"):
            as_operator(ledger, "post", 1, 0, rows(*((account, 0) for account in accounts)))
    as_operator(ledger, "post", 1, 0, rows((3, 1), (5, -1)))
    with refused("AccountsOutOfOrder"):
        as_operator(ledger, "post", 1, 1, rows((5, 1), (6, -1)))


def test_a_batch_that_comes_twice_counts_once(world, ledger):
    entries = rows((3, 10), (4, -10))
    opening, posting, finalising = ("openTransfer", ID, HEADER), ("post", 1, 0, entries), ("finalise", 1, 0)
    assert [as_operator(ledger, *call) for call in (opening, posting, opening, posting)] == [True, True, False, False]
    world.go_to(ledger.batch(1).deadline_s)
    assert [as_operator(ledger, *call) for call in (finalising, opening, posting, finalising)] == [True, *[False] * 3]
    with refused("Conflict"):
        as_operator(ledger, "openTransfer", ID, (ID, 0, 2, 2))
    assert nonzero(ledger.balances()) == {"bakery": 10, "house-01": -10}


def test_chunks_are_applied_in_order_and_only_after_the_window(world, ledger):
    batch = ledger.propose_transfer("May", GIFT)
    world.go_to(batch.deadline_s - 1)
    with refused("WindowOpen"):
        ledger.finalise(batch.number)
    world.go_to(batch.deadline_s)
    with refused("WrongChunk"):
        as_operator(ledger, "finalise", batch.number, 1)


def test_a_split_batch_shows_whole_or_not_at_all(world, ledger):
    ledger.parts.batches.chunk_entries = 1
    world.settle(period := make_period())
    other, batch = ledger.propose_transfer("May", GIFT), world.propose(later := corrected(period))
    world.go_to(batch.deadline_s)
    for step in range(2 * len(PARTIES) - 1):
        as_operator(ledger, "finalise", batch.number, step)
        assert nonzero(ledger.balances()) == amounts(period)
    ledger.attest(corrected(later))
    for call in [
        ("pay", ID, 3, 1),
        ("finalise", other.number, 0),
        ("openPeriod", START_S, ROOT, (ROOT, 2, 4, 4)),
    ]:
        with refused("Busy"):
            as_operator(ledger, *call)
    with refused("NotPending"):
        ledger.withdraw(batch.number)
    ledger.record_payment("finishes the batch first", "dno", 1)
    assert ledger.balances(PARTIES) == amounts(later)


def test_terms_must_be_well_formed(ledger):
    for reason, start_s, end_s, rules, accounts in [
        ("EmptyPeriod", 0, 1, RULES, EVERYONE),
        ("EmptyPeriod", START_S, START_S, RULES, EVERYONE),
        ("EmptyPeriod", START_S, START_S + 1, (0, 4, 0, 1, 0, True), EVERYONE),
        ("LossOutOfRange", START_S, START_S + 1, (4, 4, 10**6, 1, 0, True), EVERYONE),
        ("MalformedList", START_S, START_S + 1, RULES, listed([3])),
        ("UnknownAccount", START_S, START_S + 1, RULES, listed([3, 4, 5, 99])),
        ("UnknownAccount", START_S, START_S + 1, RULES, listed([1, 3, 4, 5])),
        ("WrongRoster", START_S, START_S + 1, RULES, listed([3, 4, 5, 3])),
    ]:
        with refused(reason):
            as_operator(ledger, "commit", start_s, end_s, rules, ROOT, accounts)


def test_no_interval_is_in_two_periods(ledger):
    for start_s in (100, 300, 200):
        as_operator(ledger, "commit", start_s, start_s + 100, RULES, ROOT, EVERYONE)
    for start_s, end_s in [(50, 101), (150, 160), (399, 500), (50, 500)]:
        with refused("Overlap"):
            as_operator(ledger, "commit", start_s, end_s, RULES, ROOT, EVERYONE)
    assert [period.start_s for period in ledger.periods()] == [100, 200, 300]


def test_a_schedule_comes_before_delivery_and_readings_after_it(world, ledger):
    period, missed = make_period(allocation="scheduled"), make_period(1, allocation="scheduled")
    ledger.commit(period.timeline, period.terms)
    world.go_to(period.timeline.end_s - 1)
    with refused("TooEarly"):
        ledger.attest(period)
    world.go_to(START_S + DAY_S + 1)
    ledger.commit(period.timeline, period.terms)
    with refused("TooLate"):
        ledger.commit(missed.timeline, missed.terms)
    ledger.commit(missed.timeline, make_period(1).terms)
    assert [state.late for state in ledger.periods()] == [False, True]


def test_steps_cannot_be_skipped(world, ledger):
    period = make_period()
    with refused("NotCommitted"):
        ledger.attest(period)
    ledger.commit(period.timeline, period.terms)
    world.go_to(period.timeline.end_s)
    with refused("NotAttested"):
        as_operator(ledger, "openPeriod", START_S, ROOT, (ROOT, 0, 4, 4))
    with refused("NotAttested"):
        ledger.attest(corrected(period))


def test_a_proposal_lists_exactly_the_parties_that_were_attested(world, ledger):
    ledger.join(["phantom"], START_S + DAY_S)
    world.deliver(make_period())
    with refused("WrongRoster"):
        ledger.send("it", "meter_authority", "attest", START_S, 1, ID, ROOT)
    for count in (3, 5):
        with refused("WrongRoster"):
            as_operator(ledger, "openPeriod", START_S, ROOT, (ROOT, 0, count, 4))
    as_operator(ledger, "openPeriod", START_S, ROOT, (ROOT, 0, 4, 4))
    for accounts in ([3, 4, 5, 7], [3, 4, 5, 5], [4, 3, 5, 6]):
        with refused("WrongRoster"):
            as_operator(ledger, "post", 1, 0, rows(*((account, 0) for account in accounts)))


def test_a_superseded_revision_cannot_come_back(world, ledger):
    batch = world.propose(period := make_period())
    ledger.attest(corrected(period))
    assert ledger.batch(batch.number).fault == "superseded"
    with refused("StaleRevision"):
        ledger.propose(period)
    first = ledger.propose_transfer("May", GIFT)
    ledger.propose_transfer("May", GIFT, revision=1)
    assert ledger.batch(first.number).fault == "superseded"
    with refused("StaleRevision"):
        ledger.propose_transfer("May", GIFT)


def test_an_objection_holds_a_transfer_until_the_administrator_approves(world, ledger):
    ledger.set_key("house-01", (key := world.new_key()).address)
    period, batch = world.propose(make_period()), ledger.propose_transfer("May", GIFT)
    with refused("NoSuchObjection"):
        ledger.approve(batch.number)
    with refused("WrongKind"):
        ledger.object_to(period.number, "house-01", key)
    with refused("NotYourAccount"):
        ledger.object_to(batch.number, "bakery", key)
    ledger.object_to(batch.number, "house-01", key)
    with refused("Objected"):
        world.finalise(batch)
    ledger.approve(batch.number)
    assert ledger.finalise(batch.number).state == "final"


def test_a_write_that_was_still_in_the_pool_at_the_retry_counts_once(world, ledger, monkeypatch):
    send, key = ledger.node.send, world.new_key()
    monkeypatch.setattr(ledger.node, "send", lambda *transaction: [send(*transaction) for _ in range(2)])
    ledger.join(["newcomer"])
    ledger.set_key("newcomer", key.address)
    assert (ledger.call("accountCount"), ledger.key_of("newcomer")) == (8, key.address)


def test_a_dispute_needs_a_pending_batch_of_its_own_kind(world, ledger):
    final = world.settle(period := make_period())
    transfer, page = ledger.propose_transfer("May", GIFT), ledger.detail(period).evidence(0, 0)
    for number in (final.number, transfer.number, 99):
        for call in [("demand", number, 3, 0, 3), ("challenge", number, 0, 0, abi.evidence_data(page))]:
            with refused("NotPending"):
                as_operator(ledger, *call)
    with refused("NotPending"):
        ledger.object_to(final.number, "bakery")
    with refused("NotPending"):
        ledger.approve(final.number)
    with refused("NotYourAccount"):
        as_operator(ledger, "objectTo", transfer.number, 1)
    with refused("UnknownAccount"):
        as_operator(ledger, "objectTo", transfer.number, 0)
    world.go_to(transfer.deadline_s)
    with refused("WindowClosed"):
        ledger.object_to(transfer.number, "bakery")


def test_the_operator_and_the_dno_keep_out_of_each_others_batches(ledger):
    as_operator(ledger, "openTransfer", ID, HEADER)
    ledger.send("it", "dno", "openFault", ID, 0, HEADER)
    with refused("WrongKind"):
        ledger.send("it", "dno", "postDisturbance", 1, 0, rows((3, 0), (1, 0)))
    for role, number in (("dno", 1), ("operator", 2)):
        with refused("AccessControlUnauthorizedAccount"):
            ledger.send("it", role, "withdraw", number)
    assert [ledger.send("it", "dno", "withdraw", 2) for _ in range(2)] == [True, False]
    with refused("NotPosting"):
        ledger.send("it", "dno", "postDisturbance", 2, 0, rows((3, 0), (1, 0)))


def test_compensation_too_large_for_an_entry_does_not_wrap_around(ledger):
    assert [ledger.send("it", "administrator", "setRates", (2**63, 0, 0)) for _ in range(2)] == [True, False]
    ledger.send("it", "dno", "openFault", ID, 2**63, HEADER)
    with refused("SafeCastOverflowedIntDowncast"):
        ledger.send("it", "dno", "postDisturbance", 1, 0, pack([(3, 1, 0, 0), (1, 0, 0, 0)]))


def test_the_roles_stay_apart_and_staffed(ledger):
    with refused("RolesMustDiffer"):
        ledger.set_role("meter_authority", ledger.signer("operator").address)
    with refused("UnknownRole"):
        ledger.send("it", "administrator", "setRole", ID, "0x" + "11" * 20)
    for role in ("administrator", "operator"):
        with refused("ZeroAddress"):
            ledger.send("it", "administrator", "setRole", role_id(role), "0x" + "00" * 20)


def test_the_register_refuses_what_makes_no_sense(ledger):
    ledger.join(["late"], 100)
    for reason, call in [
        ("LeavingOutOfRange", ("depart", ledger.account("late"), 99)),
        ("ZeroAmount", ("pay", ID, 3, 0)),
        ("ZeroDigest", ("anchor", ID, bytes(32))),
        ("MalformedList", ("join", 8, b"short", 0, False)),
        ("NoPredecessor", ("inherit", 3, 1)),
        ("NoPredecessor", ("openCarry", 0)),
    ]:
        with refused(reason):
            as_operator(ledger, *call)
    for call in [("depart", 99, 1), ("depart", 1, 1), ("pay", ID, 0, 1), ("pay", ID, 99, 1)]:
        with refused("UnknownAccount"):
            as_operator(ledger, *call)
    with refused("Conflict"):
        as_operator(ledger, "join", 7, ID, 0, False)


@pytest.mark.parametrize("weight_micro", [11_899, 11_901])
def test_the_dno_cannot_misstate_what_a_disturbance_weighs(ledger, weight_micro):
    ledger.send("it", "dno", "openFault", ID, weight_micro, HEADER)
    with refused("WrongWeight"):
        ledger.send("it", "dno", "postDisturbance", 1, 0, pack([(3, 1, 0, 0), (1, 0, 0, 0)]))


def test_compensation_is_the_dnos_to_pay_and_the_contracts_to_compute(ledger):
    with refused("FaultsHaveNoRevisions"):
        ledger.send("it", "dno", "openFault", ID, 11_900, (ROOT, 1, 2, 2))
    ledger.send("it", "dno", "openFault", ID, 11_900, HEADER)
    with refused("WrongKind"):
        as_operator(ledger, "post", 1, 0, rows((3, 1), (1, -1)))
    with refused("NotZeroSum"):
        ledger.send("it", "dno", "postDisturbance", 1, 0, pack([(3, 1, 0, 0), (4, 0, 0, 0)]))
    with refused("UnknownAccount"):
        ledger.send("it", "dno", "postDisturbance", 1, 0, pack([(2, 1, 0, 0), (1, 0, 0, 0)]))
    ledger.send("it", "dno", "postDisturbance", 1, 0, pack([(3, 1, 0, 1), (1, 0, 0, -1)]))
    ledger.finalise(1)
    assert nonzero(ledger.balances()) == {"bakery": 931_900, "dno": -931_900}


def test_a_period_cannot_be_cut_so_fine_that_no_demand_could_search_it(world, ledger):
    ledger.join(others := [f"other-{number}" for number in range(61)])
    world.deliver(make_period(parties=[*PARTIES, *others]))
    with refused("ChunkSizeOutOfRange"):
        as_operator(ledger, "openPeriod", START_S, ROOT, (ROOT, 0, 65, 1))
    assert as_operator(ledger, "openPeriod", START_S, ROOT, (ROOT, 0, 65, 2))
