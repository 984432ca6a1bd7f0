"""A run's folder gives its documents in every later release. The fixtures are frozen."""

import shutil
from pathlib import Path

import pytest

from peerwatt_platform.cli import main
from tests.treasury.statements import payments_in


@pytest.mark.parametrize(("version", "holder"), [(1, "joinery"), (2, "Konto Birke")])
def test_a_stored_run_gives_its_documents_again_and_keeps_its_sepa_files(tmp_path, version, holder):
    """The joinery bought 24 kWh at 0.11, which are 3.17 with 20 % VAT."""
    shutil.unpack_archive(Path(__file__).parent / "stored" / f"contacts-format-{version}.zip", tmp_path)
    out = tmp_path / "out"
    transfers = (out / "transfers.xml").read_bytes()
    (out / "direct-debits.xml").unlink()
    assert main(["documents", str(tmp_path / "run"), "--out", str(out)]) == 0
    (debit,) = payments_in((out / "direct-debits.xml").read_bytes())
    assert (debit["name"], debit["amount"], len(list(out.glob("*.pdf")))) == (holder, "3.17", 2)
    assert (out / "transfers.xml").read_bytes() == transfers
