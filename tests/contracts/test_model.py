"""Honest and dishonest use in any order, beside a model of the books."""

import itertools
from collections import Counter
from dataclasses import dataclass, field

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.ledger import BANK
from tests.ledger.chains import World, refused, rewind
from tests.ledger.helpers import PARTIES, amounts, corrected, make_period, nonzero
from tests.ledger.lies import LIES, VICTIM, lying

parties, picks = st.sampled_from(PARTIES), st.integers(0, 99)


@dataclass
class Subject:
    """A day, or the transfer where `period` is None."""

    period: object = None
    revision: int = -1
    batch: object = None
    proposed: dict = field(default_factory=dict)
    settled: dict = field(default_factory=dict)
    due: bool = False
    demanded: set = field(default_factory=set)
    answered: set = field(default_factory=set)


class Books(RuleBasedStateMachine):
    def __init__(self, world, lies, seen):
        super().__init__()
        self.world, self.ledger, self.lies, self.seen = world, world.ledger, lies, seen
        self.days, self.transfer, self.payments = [], Subject(), {}

    def teardown(self):
        self.world.closing.close()

    def due(self):
        return [day for day in self.days if day.due]

    def pending(self):
        return [subject for subject in (*self.days, self.transfer) if subject.batch]

    def pending_days(self):
        return [day for day in self.days if day.batch]

    @initialize(chunk_entries=st.sampled_from([250, 3]))
    def begin(self, chunk_entries):
        self.ledger.parts.batches.chunk_entries = chunk_entries
        self.deliver_a_day()
        self.propose_honestly(0)
        self.deliver_a_day()

    @precondition(lambda self: not self.due())
    @rule()
    def deliver_a_day(self):
        self.world.deliver(period := make_period(len(self.days), intervals=2))
        self.days.append(Subject(period, due=True))

    @rule(pick=picks, change_wh=st.integers(-300, 300))
    def correct_readings(self, pick, change_wh):
        day = self.days[pick % len(self.days)]
        day.period, day.batch, day.due = corrected(day.period, change_wh), None, True
        self.ledger.attest(day.period)

    @precondition(due)
    @rule(pick=picks)
    def propose_honestly(self, pick):
        day = self.due()[pick % len(self.due())]
        day.batch, day.proposed, day.due = self.ledger.propose(day.period), amounts(day.period), False
        day.demanded, day.answered = set(), set()

    @precondition(due)
    @rule(pick=picks, withheld=st.booleans())
    def lie_and_be_stopped(self, pick, withheld):
        day = self.due()[pick % len(self.due())]
        for lie in itertools.islice(self.lies, 2):
            batch = self.ledger.propose(false := lying(day.period, lie))
            if withheld:
                self.ledger.demand(batch.start_s, PARTIES[VICTIM])
                self.ledger.answer(false)
            else:
                self.ledger.challenge(self.ledger.receipt(PARTIES[VICTIM], [false]))
            # Where the others want little, a false reading puts the total below the victim's own want.
            also = {"interval_totals"} if lie == "a reading that was not attested" else set()
            assert self.ledger.batch(batch.number).fault in LIES[lie][1] | also
            self.seen.add(lie)

    @precondition(pending_days)
    @rule(pick=picks, party=parties)
    def challenge_a_right_bill(self, pick, party):
        day = self.pending_days()[pick % len(self.pending_days())]
        page = self.ledger.detail(day.period).evidence(PARTIES.index(party), 0)
        if party in day.demanded:
            self.ledger.show(day.batch, page, self.world.new_key())
            day.answered.add(party)
        else:
            with refused("NothingWrong"):
                self.ledger.show(day.batch, page, self.world.new_key())

    @precondition(pending_days)
    @rule(pick=picks, party=parties)
    def demand(self, pick, party):
        day = self.pending_days()[pick % len(self.pending_days())]
        if self.world.time_s < day.batch.deadline_s or party in day.demanded:
            self.ledger.demand(day.batch.start_s, party)
            day.demanded.add(party)
        else:
            with refused("WindowClosed"):
                self.ledger.demand(day.batch.start_s, party)

    @rule(party=parties, amount_micro=st.integers(-(10**9), 10**9))
    def revise_the_transfer(self, party, amount_micro):
        subject = self.transfer
        subject.revision, subject.proposed = subject.revision + 1, {party: amount_micro, "dno": -amount_micro}
        subject.batch = self.ledger.propose_transfer("May", Transfer("zone_share", subject.proposed), subject.revision)

    @precondition(pending)
    @rule()
    def finalise_all(self):
        for subject in self.pending():
            if self.world.time_s < subject.batch.deadline_s:
                with refused("WindowOpen"):
                    self.ledger.finalise(subject.batch.number)
            if subject.demanded - subject.answered:
                with refused("DemandsOpen"):
                    self.world.finalise(subject.batch)
                self.ledger.answer(subject.period)
            self.seen.add("a correction" if self.world.finalise(subject.batch).replaces else "a first bill")
            subject.settled, subject.batch = subject.proposed, None

    @rule(reference=st.sampled_from("abc"), party=parties, amount_micro=st.sampled_from([-70, 10**12]))
    def pay(self, reference, party, amount_micro):
        if self.payments.setdefault(reference, (party, amount_micro)) == (party, amount_micro):
            self.ledger.record_payment(reference, party, amount_micro)
        else:
            with refused("Conflict"):
                self.ledger.record_payment(reference, party, amount_micro)

    @invariant()
    def balances_sum_to_zero_and_are_the_models(self):
        expected = Counter()
        for subject in (*self.days, self.transfer):
            expected.update(subject.settled)
        for party, amount_micro in self.payments.values():
            expected.update({party: amount_micro, BANK: -amount_micro})
        balances = self.ledger.balances()
        assert sum(balances.values()) == 0
        assert nonzero(balances) == nonzero(expected)


@pytest.mark.full
def test_the_books_follow_the_model(tmp_path_factory, template, rpc):
    lies, seen, examples = itertools.cycle(LIES), set(), 12 if rpc else 3

    def start():
        if rpc:
            rewind(rpc)
        return Books(World(tmp_path_factory.mktemp("books"), rpc).start(template), lies, seen)

    options = {"derandomize": True, "deadline": None, "suppress_health_check": list(HealthCheck)}
    run_state_machine_as_test(
        start, settings=settings(max_examples=examples, stateful_step_count=25, phases=[Phase.generate], **options)
    )
    # Hypothesis may draw differently in another version, so make sure of the cases that matter most.
    books = start()
    try:
        books.begin(250)
        while not seen >= set(LIES):
            books.lie_and_be_stopped(0, withheld=False)
        books.finalise_all()
        books.correct_readings(0, 100)
        books.propose_honestly(0)
        books.finalise_all()
        books.balances_sum_to_zero_and_are_the_models()
    finally:
        books.teardown()
    assert seen == {*LIES, "a first bill", "a correction"}
