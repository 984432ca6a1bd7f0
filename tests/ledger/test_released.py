"""What users already hold must go on working. If a test here fails, keep the old form beside the new."""

from pathlib import Path

import numpy as np

from peerwatt.settlement.clearing import Terms
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger import Period, abi, check_receipt
from peerwatt_platform.ledger.detail import Detail
from peerwatt_platform.ledger.receipt import read_receipt

RECEIPT = Path(__file__).with_name("receipt-format-1.json")


def test_a_receipt_of_the_first_format_still_checks_out():
    assert check_receipt(read_receipt(RECEIPT)).problems == []


def test_the_same_secret_and_data_still_give_the_same_roots():
    pool_wh, zero = np.array([[900, -400], [-700, 650]]), np.zeros((2, 2), dtype=np.int64)
    terms = Terms(
        ("bakery", "house-01"), "scheduled", "mid-market", 76_000, (0, 0), zero, pool_wh, zero + 300_000, zero + 80_000
    )
    (part,) = read_receipt(RECEIPT).periods
    detail = Detail("0x" + "5e" * 32, Period(Timeline(part.start_s, 5, 2, "UTC"), terms, pool_wh + 25))
    assert (detail.terms.root, detail.readings.root, detail.claimed.root) == part.roots


def test_deployed_contracts_are_still_recognised():
    assert abi.artifact()["code_sha256"] == {
        "Ledger": "52ce17ab1f9333b619c2a800cbed8ff27cbb0f75a6b644fce0d1c131a07f1793",
        "Auditor": "088fbf4779ce74f4284a0dd0d4f381b2dd5c1fe0ec600e4a8637c046249cfa42",
    }
