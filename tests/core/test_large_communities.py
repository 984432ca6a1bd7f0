"""A large community is worked on part by part, in 32 bits. That must change no file."""

import numpy as np
import pytest

from peerwatt import arrays, load_community, run_study
from peerwatt_platform import write_run
from peerwatt_platform.runs.verify import verify_folder
from tests.helpers import FLAT, write_community

TIERS = {"tiers": [{"up_to_kwh": 9000, "price": 0.2}, {"price": 0.4}], "export_price": 0.02}


def site(folder, market, other_tariff=None, **keys):
    """Megawatts, so that a product in 32 bits would overflow."""
    random = np.random.default_rng(0)
    columns = {name: random.uniform(-2000, 5000, 9).clip(0).round(3) for name in ("a", "b", "c", "sun", "wind")}
    members = [
        {"id": "a", "load": "a", "generation": "sun", "share": 0.3},
        {"id": "b", "load": "b", "tariff": "other", "share": 0.5, "priority": 1},
        {"id": "c", "load": "c", "generation": "wind", "metered": "b", "share": 0.1},
        {"id": "d", "generation": "wind", "tariff": "other", "share": 0},
        {"id": "e", "load": 0.3, "share": 0.1},
    ]
    tariffs = {"flat": FLAT, "other": other_tariff or {"import_price": 0.24, "export_price": 0.03, "peak_charge": 2}}
    return write_community(folder, members, columns, tariffs=tariffs, market={"loss": 0.02} | market, **keys)


def in_small_parts(monkeypatch):
    for name, cells in (("_CELLS_IN_A_PART", 12), ("_CELLS_AT_ONCE", 18), ("_LARGE_CELLS", 1)):
        monkeypatch.setattr(arrays, name, cells)


@pytest.mark.parametrize(
    ("market", "keys"),
    [
        ({"allocation": "proportional"}, {}),
        ({"allocation": "proportional"}, {"other_tariff": TIERS}),
        ({"allocation": "static", "pricing": "fixed", "buy_price": 0.2, "sell_price": 0.1}, {}),
        ({"allocation": "priority", "pricing": "discount", "discount": 0.01, "shared_meter": "other"}, {}),
        ({"allocation": "planned-first", "pricing": "marginal", "netting": False}, {}),
        ({}, {"shared_storage": {"capacity_kwh": 4000, "power_kw": 2000, "pricing": "retail"}}),
    ],
)
def test_parts_give_the_files_of_the_whole(tmp_path, monkeypatch, market, keys):
    community = load_community(site(tmp_path, market, **keys))
    write_run(run_study(community), tmp_path / "whole", ledger=False)
    in_small_parts(monkeypatch)
    study = run_study(community)
    assert study.settlement.cleared.bought_wh.dtype == np.int32 and study.settlement.cleared.bought_wh.max() > 10**6
    write_run(study, tmp_path / "parts", ledger=False)
    for name in ("result.json", "schedule.csv", "trades.csv", "statements.csv", "documents.json", "report.html"):
        assert (tmp_path / "parts" / name).read_text() == (tmp_path / "whole" / name).read_text(), name


def test_a_ledger_written_in_parts_agrees_when_checked_whole(tmp_path, monkeypatch):
    community = load_community(site(tmp_path, {"allocation": "proportional"}))
    with monkeypatch.context() as patched:
        in_small_parts(patched)
        write_run(run_study(community), tmp_path / "out")
    verification = verify_folder(tmp_path / "out")
    assert not verification.problems and "trades, statements and balances equal the chain's" in verification.checked
