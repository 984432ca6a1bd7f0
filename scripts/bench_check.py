"""The CPU time of a member's check of a month's bill, in a young market and in an old one.

The market has 30 members on quarter-hours, a monthly fee and VAT, and is on the embedded chain. It is played day by
day, which takes some minutes; `--keep DIR` saves it for the next run. At each age the gateway is started anew, and
three members check their latest statement, PDF included. The first finds every cache empty. Before the third, a payment
adds a block.
"""

import argparse
import shutil
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.gateway.helpers import DAY, SHARING, Street, at, of, open_street

FIRST_DAY, AGES_MONTHS = date(2025, 1, 1), (2, 15)
MEMBERS = [{"id": f"{'roof' if number % 3 == 0 else 'house'}-{number:02}", "load": 1} for number in range(30)]
KEYS = {"market": SHARING, "fees": [{"name": "Membership", "amount": 2}]}
FOUNDING = {"challenge_hours": 0, "step_minutes": 15}


def day_after(months: int) -> date:
    return date(FIRST_DAY.year + months // 12, 1 + months % 12, 1)


def play(folder: Path) -> None:
    """Leave a copy of the market at each age."""
    day = FIRST_DAY
    for months in AGES_MONTHS:
        with open_street(folder / "live", MEMBERS, keys=KEYS, now=at(day, 2), **FOUNDING) as it:
            if day == FIRST_DAY:
                it.operator("PATCH /v1/settings", {"vat_percent": 20})
            while day < day_after(months):
                it.clock.set(at(day + DAY, 1))
                it.meter(day)
                day += DAY
                if day.day in (1, 11, 21):
                    it.go(day, 1)
        shutil.copytree(folder / "live", folder / str(months))


def check_s(street: Street, member: str) -> float:
    """Return the CPU time of checking a member's latest statement."""
    latest = street.operator(f"GET {of(member)}/statements")[-1]
    caller = street.member(member)
    for document in caller(f"GET {of(member)}/statements/{latest['number']}")["documents"]:
        caller(f"GET {of(member)}/documents/{document['number']}")
    began_s = time.process_time()
    found = caller(f"POST {of(member)}/statements/{latest['number']}/check")
    assert found["ok"], found["problems"]
    return time.process_time() - began_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="where to keep the market between runs")
    with tempfile.TemporaryDirectory() as scratch:
        folder = parser.parse_args().keep or Path(scratch)
        if not (folder / str(AGES_MONTHS[-1])).exists():
            play(folder)
        print("| Age | First check after a start | Next check | After a new block |\n|---|---|---|---|")
        for months in AGES_MONTHS:
            copy = shutil.copytree(folder / str(months), Path(scratch) / f"copy-{months}")
            with open_street(copy, MEMBERS, keys=KEYS, now=at(day_after(months), 2), **FOUNDING) as street:
                times_s = [check_s(street, "house-01"), check_s(street, "house-02")]
                street.operator("POST /v1/payments", {"reference": "one", "member": "house-01", "amount_micro": 10**6})
                times_s.append(check_s(street, "roof-03"))
            print(f"| {months} months | {' | '.join(f'{one:.2f} s' for one in times_s)} |")


if __name__ == "__main__":
    main()
