import json
import subprocess
import sys
from pathlib import Path

import pytest

from peerwatt_platform.ledger import Ledger
from tests.ledger.chains import World


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")
@pytest.mark.parametrize("stride", [2, pytest.param(1, marks=pytest.mark.full)])
@pytest.mark.full
def test_a_writer_killed_again_and_again_ends_as_if_undisturbed(tmp_path, rpc, stride):
    on_node = [rpc, World(tmp_path, rpc).keystore] if rpc else []
    command = [sys.executable, "-m", "tests.ledger.killed_writer", tmp_path, str(stride), *on_node]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    outcome = json.loads(done.stdout)
    assert outcome["killed"] == outcome["undisturbed"]
    assert outcome["kills"] >= 8
    with Ledger.open(tmp_path / "killed", rpc=rpc, read_only=True) as ledger:
        ledger.replay()
        assert ledger.balance("bakery") == outcome["undisturbed"]["balances"]["bakery"] != 0
