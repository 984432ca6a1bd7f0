"""Play one day on the embedded chain: the operator overcharges, the member challenges, the right bill becomes final."""

import tempfile
from datetime import date

import numpy as np

from peerwatt.settlement.clearing import Terms
from peerwatt.settlement.integers import MICRO
from peerwatt.timeline import DAY_S, Timeline
from peerwatt_platform.ledger import Ledger, Period, Refused, check_receipt, overcharge

PARTIES = ("bakery", "house-01", "solar-roof")
MEMBER = "house-01"


def sunny_day() -> Period:
    """Made-up readings, shared in proportion at the mid-market price."""
    timeline = Timeline.of_days(date(2025, 6, 2), 1, 60, "Europe/Vienna")
    hour = np.arange(timeline.count)
    sun_wh = 9_000 * np.sin(np.pi * (hour - 5.5) / 14).clip(0)
    metered_wh = np.stack([np.where(hour < 13, 4_000, 600), 400 + 60 * hour, 200 - sun_wh]).astype(np.int64)
    nothing = np.zeros_like(metered_wh)
    terms = Terms(
        PARTIES, "proportional", "mid-market", 0, (0, 0, 0), nothing, nothing, nothing + 300_000, nothing + 80_000
    )
    return Period(timeline, terms, metered_wh)


def main() -> None:
    day = sunny_day()
    now_s = day.timeline.start_s - 3_600
    with tempfile.TemporaryDirectory() as folder, Ledger.open(folder, clock=lambda: now_s, currency="EUR") as ledger:
        ledger.join(PARTIES)
        ledger.commit(day.timeline, day.terms)
        print("The evening before, the operator commits the prices.")
        now_s = day.timeline.end_s
        ledger.attest(day)
        print("After the day, the meter authority attests the readings.")

        false = overcharge(day, MEMBER, 2 * MICRO)
        batch = ledger.propose(false)
        amount_micro = ledger.totals(batch.number)[MEMBER].amount_micro
        print(f"The operator proposes that {MEMBER} pay {-amount_micro / MICRO:.2f} EUR.")
        receipt = ledger.receipt(MEMBER, [false])
        print(f"{MEMBER} checks its receipt: {check_receipt(receipt, ledger).problems[0]}.")
        (batch,) = ledger.challenge(receipt)
        gas = ledger.node.gas_used(ledger.events(name="Voided")[-1].transaction)
        print(f"It challenges, for {gas:,} gas. The contract recomputes its day: {batch.state}, wrong {batch.fault}.")
        now_s += 4 * DAY_S
        try:
            ledger.finalise(batch.number)
        except Refused as refusal:
            print(f"The operator waits out the window, but {refusal}.")

        batch = ledger.propose(day)
        verdict = check_receipt(ledger.receipt(MEMBER, [day]), ledger)
        print(
            f"The operator proposes {-verdict.amount_micro / MICRO:.2f} EUR. Problems found: {len(verdict.problems)}."
        )
        now_s = batch.deadline_s
        print(f"After a new window the bill is {ledger.finalise(batch.number).state}. The community owes:")
        for party, balance_micro in ledger.balances(PARTIES).items():
            print(f"  {party:12}{balance_micro / MICRO:8.2f} EUR")


if __name__ == "__main__":
    main()
