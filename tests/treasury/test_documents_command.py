"""`peerwatt documents`, on a day whose amounts are worked out by hand."""

from datetime import date

import pytest
import tomlkit

from peerwatt_platform.cli import main
from peerwatt_platform.documents.attached_receipt import receipt_in
from peerwatt_platform.documents.pdf_check import check_pdf
from peerwatt_platform.ledger import Ledger, check_receipt
from tests.treasury.e_invoices import broken_rules, text_of, values, xml_of
from tests.treasury.statements import IBANS, payments_in
from tests.treasury.test_documents import ISSUER, MANDATE


def run(folder, ledger=False, **billing):
    """The farm sells 24 kWh each to the joinery and the home."""
    (folder / "series.csv").write_text("time,one\n" + "".join(f"2025-06-02T{h:02}:00+02:00,1\n" for h in range(24)))
    keys = {
        "name": "Sonnenstrom",
        "currency": "EUR",
        "timezone": "Europe/Vienna",
        "series": ["series.csv"],
        "market": {"allocation": "proportional", "pricing": "fixed", "buy_price": 0.11, "sell_price": 0.09},
        "billing": ISSUER | {"vat_percent": 20, "language": "de"} | billing,
        "fees": [{"name": "Beitrag", "amount": 24, "every": "year"}],
        "members": [
            {"id": "farm", "generation": ["one", "one"], "vat": 13, "iban": IBANS[0], "address": "Feld 1"},
            {"id": "home", "load": "one", "language": "fr"},
            {"id": "joinery", "load": "one", "iban": IBANS[1], "address": "Bach 2"} | MANDATE,
        ],
    }
    (folder / "community.toml").write_text(tomlkit.dumps(keys))
    assert (
        main(["run", str(folder / "community.toml"), "--out", str(folder / "run"), *["--no-ledger"] * (not ledger)])
        == 0
    )


def documents(folder, *words):
    return main(["documents", str(folder / "run"), "--out", str(folder / "out"), *words])


def contents(folder):
    return {file.name: file.read_bytes() for file in (folder / "out").iterdir()}


def test_a_run_gives_pdfs_and_one_payment_for_each_member(tmp_path, capsys):
    run(tmp_path)
    assert documents(tmp_path, "--date", "2025-07-04") == 0
    assert "Note: address is missing for home." in capsys.readouterr().out
    files = contents(tmp_path)
    pdfs = {name[0] + name.partition("_")[2]: content for name, content in files.items() if name.endswith(".pdf")}
    # (24 × 0.11 + 2) × 1.2 = 5.57. The farm earns 48 × 0.09 × 1.13 = 4.88, and owes 2.40 for the fee.
    totals = {"Ifarm.pdf": ["2.40"], "Sfarm.pdf": ["4.88"], "Ihome.pdf": ["5.57"], "Ijoinery.pdf": ["5.57"]}
    assert {name: values(xml_of(pdf), "GrandTotalAmount") for name, pdf in pdfs.items()} == totals
    assert [rule for pdf in pdfs.values() for rule in broken_rules(xml_of(pdf))] == []
    assert "Facture" in text_of(pdfs["Ihome.pdf"]) and "Gläubiger-ID DE98ZZZ09999999999" in text_of(
        pdfs["Ijoinery.pdf"]
    )
    assert [(p["iban"], p["amount"]) for p in payments_in(files["direct-debits.xml"])] == [(IBANS[1], "5.57")]
    assert [(p["iban"], p["amount"]) for p in payments_in(files["transfers.xml"])] == [(IBANS[0], "-2.48")]
    assert values(files["direct-debits.xml"], "ReqdColltnDt") == [str(date(2025, 7, 18))]

    # An interrupted command goes on with the same date, and nothing else may replace what was issued.
    (tmp_path / "out/transfers.xml").unlink()
    assert documents(tmp_path) == 0
    assert documents(tmp_path, "--date", "2025-07-05") == 2
    run(tmp_path, due_days=30)
    assert documents(tmp_path) == 2
    assert "an issued document never changes" in capsys.readouterr().err
    assert contents(tmp_path) == files


@pytest.mark.full
def test_the_pdfs_of_a_run_with_a_ledger_carry_their_receipts(tmp_path, capsys):
    run(tmp_path, ledger=True)
    assert documents(tmp_path) == 0
    pdfs = {name: pdf for name, pdf in contents(tmp_path).items() if name.endswith(".pdf")}
    with Ledger.open(tmp_path / "run/ledger", read_only=True) as ledger:
        for name, pdf in pdfs.items():
            receipt = receipt_in(pdf)
            assert name.endswith(f"_{receipt.party}.pdf") and ledger.head().hash in "".join(text_of(pdf).split())
            assert check_receipt(receipt, ledger).problems == broken_rules(xml_of(pdf)) == []
            assert receipt.handed_out() and check_pdf(pdf, receipt.handed_out()).problems == []
    assert len(pdfs) == 4

    (tmp_path / "run/ledger/keys.json").unlink()
    assert main(["documents", str(tmp_path / "run"), "--out", str(tmp_path / "without keys")]) == 0
    assert "Note: the PDFs carry no receipts" in capsys.readouterr().out


def test_the_days_of_the_sepa_files_can_be_chosen_and_are_kept(tmp_path, capsys):
    def days():
        files = contents(tmp_path)
        return values(files["direct-debits.xml"], "ReqdColltnDt") + values(files["transfers.xml"], "Dt")

    run(tmp_path, due_days=0)
    assert documents(tmp_path, "--date", "2025-12-23", "--debit-date", "2025-12-24") == 2
    assert "choose a day from 2025-12-29" in capsys.readouterr().err and not (tmp_path / "out").exists()
    assert documents(tmp_path, "--date", "2025-12-23", "--debit-date", "2026-01-01") == 0
    assert "must be announced 14 days ahead" in capsys.readouterr().out
    assert documents(tmp_path, "--transfer-date", "2025-12-30") == 2
    assert days() == ["2026-01-02", "2026-01-05"]
    (tmp_path / "out/transfers.xml").unlink()
    assert documents(tmp_path, "--transfer-date", "2025-12-30") == 0
    (tmp_path / "out/transfers.xml").unlink()
    assert documents(tmp_path) == 0
    assert days() == ["2026-01-02", "2025-12-30"]


@pytest.mark.parametrize(
    ("stored", "message"),
    [(None, "older than documents"), ("[", "is damaged"), ('{"format_version": 3}', "upgrade Peerwatt")],
)
def test_a_run_that_cannot_give_documents_is_refused(tmp_path, capsys, stored, message):
    (tmp_path / "run").mkdir()
    for name in ("result.json", "documents.json", "contacts.json")[: 3 if stored else 1]:
        (tmp_path / "run" / name).write_text(stored or "{}")
    assert documents(tmp_path) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_documents_that_would_lack_what_the_country_requires_are_held(tmp_path, capsys):
    run(tmp_path, country="DE")
    assert documents(tmp_path) == 2
    assert "what DE requires: tax_number is missing for farm." in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    run(tmp_path, country="DE", hold_incomplete=False)
    assert documents(tmp_path) == 0
    assert "Note: tax_number is missing for farm." in capsys.readouterr().out
