"""`verify` works fees and VAT out again, in a run and in a receipt."""

import json
import shutil

import pytest

from peerwatt_platform.cli import main
from peerwatt_platform.ledger import Ledger, check_receipt
from peerwatt_platform.ledger.folder import read
from peerwatt_platform.ledger.receipt import as_receipt
from peerwatt_platform.runs.record import Seal, open_record
from tests.helpers import write_community


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The flat buys 10 kWh at 11 ct and pays a fee of 2, so its VAT at 20 % is 0.62."""
    folder = tmp_path_factory.mktemp("fees")
    community = write_community(
        folder,
        [{"id": "roof", "generation": "kw", "vat": 13}, {"id": "flat", "load": "kw"}],
        {"kw": [4, 6]},
        market={
            "allocation": "proportional",
            "pricing": "fixed",
            "buy_price": 0.11,
            "sell_price": 0.09,
            "no_worse_off": False,
        },
        billing={"vat_percent": 20},
        fees=[{"name": "Membership", "amount": 2}],
    )
    assert main(["run", str(community), "--out", str(folder / "out")]) == 0
    assert main(["receipt", str(folder / "out"), "flat", "--out", str(folder / "receipt.json")]) == 0
    return folder


def test_a_receipt_shows_the_fee_and_the_vat(run, capsys):
    assert main(["verify", str(run / "receipt.json"), "--ledger", str(run / "out")]) == 0
    printed = capsys.readouterr().out
    for line in ("fee 'Membership': 2 EUR", "VAT at 20 % on 3.1 EUR: 0.62 EUR", "balance: -3.72 EUR, owed by"):
        assert line in printed


def test_a_wrong_fee_or_vat_fails_even_if_the_operator_signs_it(run):
    def vat(receipt):
        receipt["documents"][0]["vat_amounts"][0]["vat_micro"] += 10_000

    def fee(receipt):
        next(line for line in receipt["documents"][0]["lines"] if line["kind"] == "fee")["unit_price_micro"] //= 2

    def booked(receipt):
        next(part for part in receipt["transfers"] if part["kind"] == "vat")["amount_micro"] -= 1

    with Ledger.open(run / "out/ledger", read_only=True) as ledger:
        operator = ledger.signer("operator")
    for change, cause in [(vat, "its VAT of 0.63 EUR"), (fee, "should be 1.00 EUR"), (booked, "ledger -0.620001 EUR")]:
        change(receipt := json.loads((run / "receipt.json").read_text()))
        assert cause in check_receipt(as_receipt(receipt).signed_by(operator)).problems[0]


def test_documents_that_were_wrong_when_sealed_are_caught(run, tmp_path, capsys):
    out = shutil.copytree(run / "out", tmp_path / "out")
    (path := out / "documents.json").write_text(path.read_text().replace('"vat_micro":620000', '"vat_micro":630000'))
    with open_record(out) as record:
        record.seal([name for name in read(out / "ledger/seal.json", Seal).files if "/" not in name])
    assert main(["verify", str(out)]) == 1
    assert "documents.json: flat: " in capsys.readouterr().out
