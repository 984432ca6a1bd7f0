"""A new asset, and a new price rule, are each one module and one registering line."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import peerwatt

HERE = Path(__file__).parent


def register(file, before, line):
    file.write_text(file.read_text().replace(before, before + line, 1))


@pytest.mark.full
def test_a_toy_asset_and_a_toy_price_rule_reach_the_plan_the_bills_the_tables_and_the_api(tmp_path):
    library = shutil.copytree(Path(peerwatt.__file__).parent, tmp_path / "copy/peerwatt")
    shutil.copy(HERE / "toy_asset.py", library / "community/assets")
    register(library / "community/assets/__init__.py", '    "heat",\n', '    "toy_asset",\n')
    shutil.copy(HERE / "toy_rule.py", library / "pricing")
    register(library / "community/rule_names.py", '    "fixed",\n', '    "toy-rule",\n')

    path = os.pathsep.join([str(library.parent), *sys.path])
    subprocess.run([sys.executable, HERE / "with_toys.py", tmp_path], env=os.environ | {"PYTHONPATH": path}, check=True)
    seen = json.loads((tmp_path / "seen.json").read_text())

    assert seen["column"] == [0, 2, 1]
    assert (seen["farm"]["bought_kwh"], seen["farm"]["balance"]) == (3, -0.51)
    assert "pump.power_kw" in seen["refusal"]
    assert (seen["form"]["key"], [field["key"] for field in seen["form"]["fields"]]) == (
        "pump",
        ["power_kw", "need_kwh"],
    )
    schedule = seen["schedule"]
    assert sum(schedule["pump_kw"]) == pytest.approx(3)
    assert {price for price, kw in zip(schedule["buy_price"], schedule["buy_kw"], strict=True) if kw} == {0.17}


def test_reading_a_community_and_starting_the_commands_import_no_solver():
    code = (
        "import sys, peerwatt.community.load, peerwatt.studies.study, peerwatt_platform.cli as cli\n"
        "try: cli.main(['run', '--help'])\n"
        "except SystemExit: pass\n"
        "sys.exit('cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
