"""What users already hold must go on working. If a test here fails, keep the old form beside the new.

run-format-1.zip is a run of made-up members, with a stub for its report, and one receipt. Its keys guard nothing.
run-format-2.zip is the same on the second contract, with two-way meters, priorities, a margin, a fee and VAT.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from peerwatt.settlement.clearing import Terms
from peerwatt.timeline import Timeline
from peerwatt_platform.cli import main
from peerwatt_platform.ledger import Ledger, Period, abi, check_receipt
from peerwatt_platform.ledger.detail import Detail
from peerwatt_platform.ledger.receipt import read_receipt


@pytest.fixture
def stored(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("run-format-1.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


def test_a_run_and_a_receipt_of_the_first_format_still_verify(stored, capsys):
    for command in ("verify run", "verify receipt.json", "verify receipt.json --ledger run --lines", "ledger run"):
        assert main(command.split()) == 0, capsys.readouterr()
    assert "-0.985714 EUR" in capsys.readouterr().out


def test_a_run_of_the_first_format_still_gives_the_same_receipt(stored):
    assert main(["receipt", "run", "bakery", "--out", "again.json"]) == 0
    assert read_receipt(Path("again.json")).periods == read_receipt(Path("receipt.json")).periods


def test_a_ledger_of_the_first_format_can_still_be_written_to(stored):
    with Ledger.open(Path("run/ledger")) as ledger:
        ledger.record_payment("the bakery's bill", "bakery", 985_714)
        assert ledger.balances()["bakery"] == 0
    assert main(["verify", "receipt.json", "--ledger", "run"]) == 0


def test_a_run_and_a_receipt_of_the_second_format_still_verify(tmp_path, monkeypatch, capsys):
    shutil.unpack_archive(Path(__file__).with_name("run-format-2.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    for command in ("verify run", "verify receipt.json --ledger run --lines", "receipt run bakery --out again.json"):
        assert main(command.split()) == 0, capsys.readouterr()
    printed = capsys.readouterr().out
    assert (
        "-5.6417 EUR" in printed and "priority allocation, fixed prices, loss 0 %, import and export apart" in printed
    )
    assert read_receipt(Path("again.json")).periods == read_receipt(Path("receipt.json")).periods


def test_a_receipt_of_the_third_format_still_verifies():
    receipt = read_receipt(Path(__file__).with_name("receipt-format-3.json"))
    assert (receipt.format, len(receipt.shared.periods), check_receipt(receipt).problems) == (3, 1, [])


def test_the_same_secret_and_data_still_give_the_same_roots():
    """Over two pages, with many ties in the rounding."""
    pool_wh, zero = np.arange(5 * 101).reshape(5, -1) ** 2 % 23 - 11, np.zeros((5, 101), dtype=np.int64)
    quotes_micro = zero + 300_000, 80_000 + 1_000 * pool_wh
    terms = Terms(tuple("abcde"), "scheduled", "mid-market", 76_000, (0,) * 5, zero, pool_wh, *quotes_micro)
    detail = Detail("0x" + "5e" * 32, Period(Timeline(4_102_444_800, 5, 101, "UTC"), terms, pool_wh + 1), version=1)
    assert [root.hex() for root in (detail.terms.root, detail.readings.root, detail.root)] == [
        "0d070601da56de9b44c644c30cb756d5ab036fcb48f8713e43fadbc550d52b4c",
        "c14b57d870b7fed5f424f7eb9583ffb4b8f0debc90c65d3c6e14787bc265427b",
        "9beb40d58577b7643f2a2ec48b0cff3cde19edf9a562c3f9ae389343ec2524a8",
    ]


def test_deployed_contracts_are_still_recognised():
    assert abi.artifact(1)["code_sha256"] == {
        "Ledger": "39070d32d67809244f0f01a74febabb4eddb687696702eb72bd2a1c1bcb7f497",
        "Auditor": "5d083c06e59ceb2799c8aef955c0eefd8c4bdcbb46965d4a1b8e9b5f5c1073e2",
    }
