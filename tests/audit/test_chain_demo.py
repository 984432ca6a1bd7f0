"""The demo script shows trades, the shared battery's charges and compensation, as the chain has them."""

import runpy
from pathlib import Path

import pytest


@pytest.mark.full
def test_the_demo_prints_all_three_from_the_chain(capsys):
    assert runpy.run_path(str(Path(__file__).parents[2] / "scripts/play_chain.py"))["main"]() == 0
    rows = [" ".join(row.split()) for row in capsys.readouterr().out.splitlines()]
    # All trade at 0.20, halfway between 0.30 and 0.10. The battery buys 5 kWh and sells 4; its owners bear the rest.
    assert any(row.startswith("2 period 0 final") and row.endswith("9.000 1.800000") for row in rows)
    assert {"2 period final 5.000 1.000000", "3 period final 4.000 0.800000"} <= set(rows)
    assert any(row.endswith("storage_share final 0.200000") for row in rows)
    # 60 minutes at 0.0119, 2 kWh at 17.50, and 0.92 for the fault.
    assert any(row.startswith("1 compensation") and row.endswith("36.634000 36.634000") for row in rows)
