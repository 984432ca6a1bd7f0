"""No one can speak for a member, silence it, or take its key unseen."""

from peerwatt.settlement.transfers import Transfer
from peerwatt.timeline import DAY_S
from peerwatt_platform.ledger import Recovery, check_receipt
from tests.ledger.chains import BEGIN_S, refused
from tests.ledger.helpers import PARTIES, START_S, make_period

TAKING = Transfer("guarantee", {"bakery": 500, "house-01": -500})


def with_key(world, party):
    world.ledger.set_key(party, (key := world.new_key()).address)
    return key


def test_an_objection_cannot_be_spent_by_another(world, ledger):
    key, batch = with_key(world, "house-01"), ledger.propose_transfer("May", TAKING)
    ledger.object_to(batch.number, "house-02")
    ledger.approve(batch.number)
    assert [ledger.object_to(batch.number, "house-01", key) for _ in range(2)] == [True, False]
    assert ledger.events(name="Objection")[-1].values["account"] == ledger.account("house-01")
    # The administrator had seen only the first.
    ledger.approve(batch.number, objections=1)
    with refused("NoSuchObjection"):
        ledger.approve(batch.number, objections=3)
    with refused("Objected"):
        world.finalise(batch)
    ledger.approve(batch.number)
    assert ledger.finalise(batch.number).state == "final"


def test_the_operator_cannot_spend_the_objection_of_a_member_who_has_no_key_yet(world, ledger):
    batch = ledger.propose_transfer("May", TAKING)
    ledger.object_to(batch.number, "house-01")
    ledger.approve(batch.number)
    assert ledger.object_to(batch.number, "house-01", with_key(world, "house-01"))
    assert ledger.batch(batch.number).objected


def test_a_leaver_objects_only_to_what_touches_its_balance(world, ledger):
    ledger.parts.batches.chunk_entries = 1
    for party in PARTIES[:3]:
        ledger.leave(party, BEGIN_S - 1)
    first = ledger.propose_transfer("May", TAKING)
    with refused("NotConcerned"):
        ledger.send("it", "operator", "objectTo", first.number, ledger.account("house-02"))
    assert [ledger.object_to(first.number, party) for party in PARTIES[:3]] == [True, True, False]
    ledger.approve(first.number)
    world.finalise(first)
    # This revision takes the bakery's credit back by not naming it.
    second = ledger.propose_transfer("May", Transfer("guarantee", {}), revision=1)
    assert ledger.object_to(second.number, "bakery")


def test_a_leaver_cannot_hold_up_a_later_period(world, ledger):
    key = with_key(world, "bakery")
    ledger.leave("bakery", START_S)
    world.propose(make_period(parties=PARTIES[1:]))
    for party in ("bakery", "shared_storage"):
        with refused("NotConcerned"):
            ledger.demand(START_S, party, key=key, asker="bakery")


def test_a_key_that_is_set_is_replaced_at_once_only_by_itself(world, ledger):
    first, second = with_key(world, "bakery"), world.new_key()
    for role in ("operator", "administrator"):
        with refused("NotYourAccount"):
            ledger.send("it", role, "setKey", ledger.account("bakery"), second.address)
    assert ledger.set_key("bakery", second.address, first) is None
    with refused("NotYourAccount"):
        ledger.set_key("bakery", first.address, first)
    assert ledger.key_of("bakery") == second.address


def test_a_recovery_waits_a_week_and_shows_in_the_members_check(world, ledger):
    old, new = with_key(world, "bakery"), world.new_key()
    recovery = ledger.set_key("bakery", new.address)
    assert recovery == Recovery(new.address, BEGIN_S + 7 * DAY_S)
    assert new.address in check_receipt(ledger.receipt("bakery", []), ledger).notes[0]
    world.go_to(recovery.due_s - 1)
    assert (ledger.start_recovery("bakery", new.address), ledger.finish_recovery("bakery")) == (recovery, False)
    with refused("RecoveryNotDue"):
        ledger.send("it", new, "finishRecovery", ledger.account("bakery"))
    assert ledger.key_of("bakery") == old.address
    world.go_to(recovery.due_s)
    assert ledger.finish_recovery("bakery")
    assert (ledger.key_of("bakery"), ledger.recovery_of("bakery")) == (new.address, None)


def test_the_old_key_stops_a_recovery(world, ledger):
    old, thief = with_key(world, "bakery"), world.new_key()
    with refused("NoKeyToRecover"):
        ledger.start_recovery("house-01", thief.address)
    due_s = ledger.start_recovery("bakery", thief.address).due_s
    with refused("NotYourAccount"):
        ledger.stop_recovery("bakery", thief)
    assert [ledger.stop_recovery("bakery", old) for _ in range(2)] == [True, False]
    world.go_to(due_s)
    with refused("NoRecovery"):
        ledger.send("it", thief, "finishRecovery", ledger.account("bakery"))
    assert ledger.start_recovery("bakery", thief.address).due_s == due_s + 7 * DAY_S
    ledger.set_key("bakery", world.new_key().address, old)
    assert ledger.recovery_of("bakery") is None


def test_the_administrators_role_passes_only_once_it_is_accepted(world, ledger):
    (present,), heir, dead = ledger.holders("administrator"), world.new_key(), "0x" + "11" * 20
    ledger.set_role("administrator", dead)
    assert (ledger.holders("administrator"), ledger.nominee()) == ([present], dead)
    ledger.set_role("administrator", present)
    assert ledger.nominee() is None
    ledger.set_role("administrator", heir.address)
    with refused("NotNominated"):
        ledger.accept_administration(world.new_key())
    ledger.accept_administration(heir)
    assert (ledger.holders("administrator"), ledger.nominee()) == ([heir.address], None)
    with refused("AccessControlUnauthorizedAccount"):
        ledger.set_role("dno", dead)
