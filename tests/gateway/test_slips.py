"""Slips at random, before and after billing. Once they are mended, the bills are those of a market without any."""

import random
from collections import Counter
from datetime import timedelta
from functools import partial

import pytest

from tests.gateway.helpers import DAY, at, of, open_street
from tests.gateway.meter_files import FIXED, JUNE_30, billed_micro, meter_file, upload

MEMBERS = ("bakery", "house-01", "roof")
FEES = [{"name": "Service", "amount": 0.013, "per": "kwh_bought"}]
MARKETS = {"fixed": FIXED, "mid-market": {"pricing": "mid-market"}}
CENT_MICRO = 10_000


class Volunteer:
    """Runs one market. Each slip is a method that makes it and returns the way to mend it."""

    def __init__(self, street, seed, days):
        self.street, self.random, self.days, self.first = street, random.Random(seed), days, JUNE_30 - (days - 1) * DAY
        self.kwh = {member: self.made_up_kwh(member) for member in MEMBERS}
        street.operator("PATCH /v1/settings", {"vat_percent": 20, "small_correction": 0})

    def made_up_kwh(self, member):
        sides = {"import_": 0.5, "export": 4} if member == "roof" else {"import_": 2}
        hours = range(24 * self.days)
        return {side: [round(self.random.uniform(0, most), 3) for _ in hours] for side, most in sides.items()}

    def file(self, member, days_late=0):
        return meter_file(self.first + days_late * DAY, self.days, **self.kwh[member])

    def upload_right_file(self, member):
        if upload(self.street, member, self.file(member))["days_differing"]:
            upload(self.street, member, self.file(member), again=True)

    def run_cycle(self):
        self.street.clock.set(self.street.clock() + 3600)
        assert not [one for one in self.street.gateway.catch_up(by_itself=True) if one.outcome == "failed"]

    def bill_carelessly(self):
        self.run_cycle()
        if holds := self.street.operator("GET /v1/holds"):
            self.street.operator("POST /v1/holds/accept", {"ids": [hold["id"] for hold in holds]})
            self.run_cycle()

    def misfile(self, member, content, **settings):
        number = upload(self.street, member, content, again=True, confirmed=True, **settings)["number"]
        return partial(self.street.operator, f"POST /v1/uploads/{number}/withdraw")

    def wrong_file(self, member):
        withdraw = self.misfile(member, meter_file(self.first, self.days, **self.made_up_kwh(member)))
        right_file = partial(upload, self.street, member, self.file(member), again=True)
        return self.random.choice([withdraw, right_file])

    def wrong_member(self, member):
        return self.misfile(member, self.file(self.random.choice([other for other in MEMBERS if other != member])))

    def wrong_date(self, member):
        return self.misfile(member, self.file(member, self.random.choice([-1, 1])))

    def wrong_unit(self, member):
        return self.misfile(member, self.file(member).replace(b"kWh", self.random.choice([b"Wh", b"MWh"])))

    def wrong_first_day(self, _):
        move = partial(self.street.operator, f"PUT {of('house-01')}/joining")
        move({"first_day": str(self.first + self.random.randint(1, self.days) * DAY)})
        return partial(move, {"first_day": str(self.first)})

    def wrong_last_day(self, _):
        move = partial(self.street.operator, f"PUT {of('bakery')}/leaving")
        move({"last_day": str(JUNE_30 - self.random.randint(1, self.days) * DAY)})
        return partial(move, {"last_day": None})

    def work(self, slips):
        """Half of the slips come before the first bill, among the right files. Each is mended at some later time."""
        self.random.shuffle(slips := list(slips))
        before = [partial(self.upload_right_file, member) for member in MEMBERS] + slips[::2]
        after = [*slips[1::2], self.bill_carelessly]
        steps = [*self.random.sample(before, len(before)), self.bill_carelessly, *self.random.sample(after, len(after))]
        while steps:
            if isinstance(step := steps.pop(0), str):
                steps.insert(self.random.randint(0, len(steps)), getattr(self, step)(self.random.choice(MEMBERS)))
            else:
                step()
        self.run_cycle()


def documents_micro(folder, seed, days, pricing, slips):
    """Each member's sum over its documents, and how many it has."""
    keys = {"market": MARKETS[pricing] | {"allocation": "proportional"}, "fees": FEES}
    first, now = JUNE_30 - timedelta(days - 1), at(JUNE_30 + 3 * DAY)
    with open_street(folder, keys=keys, now=now, first_day=first, challenge_hours=0) as street:
        Volunteer(street, seed, days).work(slips)
        assert street.operator("GET /v1/holds") == []
        street.assert_books_agree()
        sums, counts = Counter(), Counter()
        for statement in street.statements():
            for document in statement["documents"]:
                sums[statement["member"]] += document["total_micro"] * (-1 if document["kind"] == "invoice" else 1)
                counts[statement["member"]] += 1
        assert sums == Counter(billed_micro(street))
        return sums, counts


SLIPS = ("wrong_file", "wrong_member", "wrong_date", "wrong_unit", "wrong_first_day", "wrong_last_day")
LONGER = [pytest.param(seed, 3, [*MARKETS][seed % 2], 2, marks=pytest.mark.full) for seed in (1, 2)]


@pytest.mark.parametrize(("seed", "days", "pricing", "rounds"), [(0, 2, "fixed", 1), *LONGER])
def test_mended_slips_leave_the_bills_of_a_market_without_any(tmp_path, seed, days, pricing, rounds):
    right, _ = documents_micro(tmp_path / "clean", seed, days, pricing, ())
    mended, counts = documents_micro(tmp_path / "careless", seed, days, pricing, SLIPS * rounds)
    assert min(abs(right[member]) for member in MEMBERS) > 100 * CENT_MICRO
    assert max(counts.values()) > 2, "no slip reached a bill"
    for member in MEMBERS:
        assert abs(mended[member] - right[member]) <= counts[member] * CENT_MICRO, member
