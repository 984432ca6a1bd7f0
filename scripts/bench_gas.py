"""What the ledger costs, on the embedded chain.

Gas: a period's commitment, attestation, proposal and finalisation, divided by the members, whose accounts exist.
The first period of a list of members also indexes that list, so it is shown apart. Readings are random and every
member trades. A challenge is of one full page that is wrong in its last line, the dearest case.
Times are wall-clock. A year is five members and a shared battery by the hour, recorded and sealed as `peerwatt run`
does, imports included. Reading is the best of five: open the ledger, then build and check one member's receipt.
"""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from peerwatt.settlement.clearing import Terms, clear
from peerwatt.settlement.model import Settlement
from peerwatt.timeline import Timeline

began_s = time.perf_counter()
from peerwatt_platform.ledger import Ledger, Period, check_receipt  # noqa: E402
from peerwatt_platform.ledger.claims import Claims  # noqa: E402
from peerwatt_platform.ledger.layout import PAGE_INTERVALS  # noqa: E402
from peerwatt_platform.runs.record import open_record  # noqa: E402

IMPORT_S = time.perf_counter() - began_s
Rows = Iterator[tuple[str, str]]


def random_period(members: int, day: int, step_minutes: int, days: int = 1) -> Period:
    timeline = Timeline.of_days(date(2025, 1, 1) + timedelta(days=day), days, step_minutes, "UTC")
    random, shape = np.random.default_rng(day), (members, timeline.count)
    pool_wh, quotes_micro = random.integers(-2_000, 2_000, shape), random.integers(50_000, 400_000, shape)
    parties = tuple(f"house-{number:04}" for number in range(members))
    terms = Terms(
        parties,
        "scheduled",
        "mid-market",
        76_000,
        (0,) * members,
        0 * pool_wh,
        pool_wh,
        quotes_micro,
        quotes_micro // 4,
    )
    return Period(timeline, terms, pool_wh + random.integers(-200, 200, shape))


def settle(ledger: Ledger, period: Period) -> None:
    ledger.commit(period.timeline, period.terms)
    ledger.attest(period)
    ledger.finalise(ledger.propose(period).number)


def gas_since(ledger: Ledger, block: int) -> int:
    return sum(map(ledger.node.gas_used, {event.transaction for event in ledger.events(block + 1)}))


def wrong_last_line(claims: Claims) -> Claims:
    """The last party's page costs most to check."""
    claims.lines[-1, PAGE_INTERVALS - 1, 3] += 1
    return claims


def gas(folder: Path) -> Rows:
    with Ledger.open(folder, window_s=0, enforce_timing=False) as ledger:
        first = random_period(1_000, 0, 15)
        block = ledger.head().number
        ledger.join(first.terms.parties)
        yield "Opening an account", f"{gas_since(ledger, block) // 1_000:,} gas"
        for label, period in {
            "the first period, of 96 intervals": first,
            "a period of 24 intervals": random_period(1_000, 1, 60),
            "a period of 96 intervals": random_period(1_000, 2, 15),
            "a period of 1,440 intervals": random_period(1_000, 3, 1),
            "a correction": replace(first, readings=first.metered_wh + 5, revision=1),
        }.items():
            block, began_s = ledger.head().number, time.perf_counter()
            settle(ledger, period)
            took_s = time.perf_counter() - began_s
            yield f"1,000 members: {label}", f"{gas_since(ledger, block) // 1_000:,} gas each, {took_s:.1f} s"

        false = replace(random_period(1_000, 4, 5), lie=wrong_last_line)
        ledger.commit(false.timeline, false.terms)
        ledger.attest(false)
        ledger.propose(false)
        block = ledger.head().number
        ledger.challenge(ledger.receipt(false.terms.parties[-1], [false]))
        yield f"A challenge of {PAGE_INTERVALS} intervals", f"{gas_since(ledger, block):,} gas"


def year(folder: Path) -> Rows:
    whole = random_period(6, 0, 60, days=365)
    settlement = Settlement(whole.timeline, whole.terms, clear(whole.terms, whole.metered_wh), (), {})
    began_s = time.perf_counter()
    with open_record(folder) as record:
        record.settle(settlement)
        record.seal([])
    yield "Recording a year", f"{IMPORT_S + time.perf_counter() - began_s:.1f} s"


def reading(folder: Path) -> Rows:
    for first, stop in ((0, 10), (10, 100)):
        with Ledger.open(folder, window_s=0, enforce_timing=False) as ledger:
            for day in range(first, stop):
                period = random_period(10, day, 60)
                ledger.join(period.terms.parties if day == 0 else ())
                settle(ledger, period)
        times_s = []
        for _ in range(5):
            began_s = time.perf_counter()
            with Ledger.open(folder, read_only=True) as ledger:
                assert check_receipt(ledger.receipt("house-0003", [period]), ledger).ok
            times_s.append(time.perf_counter() - began_s)
        yield f"Opening and reading a statement, after {stop} periods", f"{1_000 * min(times_s):.0f} ms"


def main() -> None:
    print("| Ledger | Cost |\n|---|---|")
    for measure in (year, gas, reading):
        with tempfile.TemporaryDirectory() as folder:
            for label, figure in measure(Path(folder)):
                print(f"| {label} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
