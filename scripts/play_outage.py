"""Play an outage through to compensation on a local chain, as the network operator and the members would see it.

    python scripts/play_outage.py [COMMUNITY_FILE]

Without a file, a small street loses its transformer for three hours. The chain lives in a temporary folder.
"""

import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np

from peerwatt.community.build import build_community
from peerwatt.community.load import load_community
from peerwatt.community.model import Community
from peerwatt.community.parse import parse_spec
from peerwatt.community.spec import DNO
from peerwatt.errors import InputError
from peerwatt.outages.outcome import FaultOutcome
from peerwatt.series.table import SeriesTable
from peerwatt.settlement.integers import MICRO
from peerwatt.studies.study import run_study
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger import Ledger
from peerwatt_platform.terminal import money, table


def small_street() -> Community:
    appliances = {"washing": 0.6, "tv": 0.2, "fridge": 0.1, "lights": 0.1}
    home = {"tariff": "flat", "load": 1.0, "appliances": appliances}
    keys = {
        "name": "Small street",
        "currency": "GBP",
        "timezone": "Europe/London",
        "tariffs": {"flat": {"import_price": 0.25}},
        "network": {"expected_fault_minutes": 180},
        "members": [
            home | {"id": "house-01", "battery": {"capacity_kwh": 8, "power_kw": 3, "initial_soc": 0.9}},
            home | {"id": "house-02"},
            home | {"id": "house-03"},
            {"id": "bakery", "tariff": "flat", "load": 0.8},
        ],
        "faults": [{"kind": "transformer", "start": "2025-01-15T09:40:00", "minutes": 180}],
    }
    return build_community(
        parse_spec(keys), SeriesTable(Timeline.of_days(date(2025, 1, 15), 1, 30, "Europe/London"), {})
    )


def compensate(ledger: Ledger, outcome: FaultOutcome) -> None:
    ledger.join(outcome.community.member_ids)
    ledger.set_rates(outcome.coefficients)
    for disturbance, expected in zip(outcome.disturbances, outcome.transfers, strict=True):
        print(f"\nThe network operator attests {disturbance.fault_id}, and the contract pays:")
        paid_micro = ledger.compensate(disturbance)
        attested = np.array([disturbance.minutes, disturbance.lost_milli_wh]).T
        rows = [
            [member, f"{minutes:,}", f"{lost / 1e6:,.3f}", money(paid_micro[member] / MICRO)]
            for member, (minutes, lost) in zip(disturbance.members, attested, strict=True)
        ]
        print(table(["Party", "Minutes", "kWh lost", "Amount"], [*rows, [DNO, "", "", money(paid_micro[DNO] / MICRO)]]))
        if {party: amount for party, amount in paid_micro.items() if amount} != expected.amounts_micro:
            sys.exit("The contract's amounts differ from Python's.")
        before_micro = ledger.balances()
        ledger.compensate(disturbance)
        if ledger.balances() != before_micro:
            sys.exit("The fault was paid twice.")
        print("They equal Python's to the millionth, and attesting the fault again pays nothing more.")
    print(f"\nThe network operator's balance on the chain: {money(ledger.balance(DNO) / MICRO)}")


def main() -> None:
    community = load_community(sys.argv[1]) if len(sys.argv) > 1 else small_street()
    outcome = run_study(community).faults
    if outcome is None:
        sys.exit(f"{community.source} has no [[faults]].")
    print(community.spec.name, *outcome.summary(), sep="\n")
    with tempfile.TemporaryDirectory() as folder, Ledger.open(Path(folder), currency=community.spec.currency) as ledger:
        compensate(ledger, outcome)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
