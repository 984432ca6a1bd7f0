"""Short runs of the simulated life, and proof that it notices faults."""

from dataclasses import replace
from datetime import timedelta

import pytest

from peerwatt_platform.bank import overlap
from peerwatt_platform.bank.matching import HAND_TIME, Matcher
from peerwatt_platform.gateway.billing.accounts import Books
from tests.treasury.life.markets import LightMarket, WholeMarket, opened
from tests.treasury.life.story import live


def play(folder, seed, months, kind=LightMarket):
    with opened(kind, folder / str(seed)) as market:
        return live(market, seed, months)


def test_two_years_of_a_community(tmp_path):
    seen = play(tmp_path, 0, 24)
    assert all(seen[step] for step in ("decision: return", "decision: aside", "payment by hand", "correction"))


@pytest.mark.full
def test_a_month_with_real_readings_and_the_chain(tmp_path):
    assert play(tmp_path, 0, 1, WholeMarket)["bill"] == 1


def book_no_return(self, booking, day, book=Books.book, **facts):
    return book(self, replace(booking, order=None, returns=False) if booking.returns else booking, day, **facts)


def suggest_no_tie(self, entry, apart=HAND_TIME, found=Matcher.entered_by_hand):
    return [] if apart else found(self, entry, apart)


def drop_the_reference(self, entry, member, booked=Matcher.by_hand):
    return replace(booked(self, entry, member), meant=())


FAULTS = {
    "a returned debit leaves its bill paid": (Books, "book", book_no_return, "debt on no document"),
    "a return is set aside in silence": (Matcher, "may_be_return", lambda *_: False, "neither booked nor asked"),
    "a value date makes a new payment": (overlap, "DAYS_APART", timedelta(), "booked twice"),
    "a payment by hand is booked again": (Matcher, "entered_by_hand", suggest_no_tie, "balance after upload"),
    "a payment by hand loses its reference": (Matcher, "by_hand", drop_the_reference, "went to another bill"),
}


@pytest.mark.full
@pytest.mark.parametrize("fault", FAULTS)
def test_the_simulation_fails_when_a_fault_is_put_back(tmp_path, monkeypatch, fault):
    *patch, complaint = FAULTS[fault]
    monkeypatch.setattr(*patch)
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(10):
            play(tmp_path, seed, 24)
