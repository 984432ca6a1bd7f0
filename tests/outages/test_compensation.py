import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.errors import InputError
from peerwatt.outages.compensation import Coefficients, Disturbance, compensation_micro, compensation_transfer
from peerwatt.studies.study import run_study
from peerwatt_platform.cli import main
from peerwatt_platform.ledger import Ledger
from tests.helpers import write_community
from tests.outages.helpers import BATTERY, DAY_AND_NIGHT, ZONE, fault, street

ROOT = Path(__file__).parents[2]
MEMBERS = tuple(f"house-{number:02}" for number in range(6))


@settings(derandomize=True, max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 10**5), st.integers(0, 10**10)), max_size=6))
def test_the_parts_follow_the_disturbance_and_sum_to_the_papers_formula(suffered):
    minutes, lost = (tuple(row[column] for row in suffered) for column in (0, 1))
    paid_micro = compensation_micro(Disturbance("f", MEMBERS[: len(lost)], minutes, lost), Coefficients())
    own = np.array([11_900 * m + 17.5 * milli_wh for m, milli_wh in suffered])
    assert sum(paid_micro.values()) == pytest.approx(own.sum() + 920_000 * own.any(), abs=len(own))
    assert all(
        part - 1 <= paid <= part + 920_001 * (part > 0) for part, paid in zip(own, paid_micro.values(), strict=True)
    )


@pytest.mark.parametrize(
    "rows", [(("b", "a"), (1, 1), (1, 1)), (("a",), (-1,), (1,)), (("a",), (1, 1), (1,)), (("dno",), (1,), (1,))]
)
def test_a_malformed_disturbance_is_refused(rows):
    with pytest.raises(InputError, match="fault 'f'"):
        Disturbance("f", *rows)


def test_the_contract_pays_what_python_computes_and_the_network_operator_pays_the_sum(tmp_path):
    random, owed_micro = np.random.default_rng(0), 0
    with Ledger.open(tmp_path) as ledger:
        ledger.join(MEMBERS)
        for number in range(6):
            rates = Coefficients(*random.integers(0, 10 ** random.integers(1, 9, 3)).tolist())
            minutes, lost = (tuple(random.integers(0, 10 ** random.integers(0, top, 6)).tolist()) for top in (5, 10))
            disturbance = Disturbance(f"fault-{number}", MEMBERS, minutes, lost)
            ledger.set_rates(rates)
            paid_micro = {party: amount for party, amount in ledger.compensate(disturbance).items() if amount}
            assert paid_micro == compensation_transfer(disturbance, rates).amounts_micro
            owed_micro += sum(compensation_micro(disturbance, rates).values())
        assert -ledger.balance("dno") == owed_micro == sum(ledger.balances(MEMBERS).values()) > 0


def test_those_kept_on_make_the_battery_owner_whole():
    members = {"A": {"load": "a", "battery": BATTERY | {"initial_soc": 0}}, "B": {"load": "b"}}
    keys = {"columns": {"a": [0, 0, 0, 3], "b": [0, 0, 2, 0]}, "start": "2024-06-03T05:00", "tariffs": DAY_AND_NIGHT}
    result = run_study(street(members, faults=[fault(at="07:00")], market={"loss": 0.2}, **keys)).result()
    assert result["resilience"]["p2p"]["members_disturbed"] == 0
    assert all(figures["cost"] <= figures["alone_cost"] + 1e-3 for figures in result["members"].values())


def test_a_run_pays_compensation_on_the_chain_and_shows_it_on_statements_and_in_the_report(tmp_path):
    members = [{"id": name, "load": "one", "battery": BATTERY | {"power_kw": 1.5, "initial_soc": 0}} for name in "AB"]
    members += [{"id": "C", "load": 0.5}, {"id": "D", "load": 2}]
    keys = {"faults": [fault()], "compensation": {"per_kwh": 10}, "market": ZONE, "tariffs": DAY_AND_NIGHT}
    keys |= {"reserve": {"hours": 1}, "zone": {"dno_share": 0.5}, "start": "2024-06-03T00:00"}
    out = tmp_path / "out"
    assert main(["run", str(write_community(tmp_path, members, {"one": [1] * 13}, **keys)), "--out", str(out)]) == 0
    assert main(["verify", str(out)]) == 0
    result = json.loads((out / "result.json").read_text())
    assert result["resilience"]["p2p"]["members"]["D"]["compensation"] == 21.634 == result["members"]["D"]["balance"]
    statement = [line for line in (out / "statements.csv").read_text().splitlines() if line.startswith("D,")]
    assert any("compensation" in line and "21.634" in line for line in statement)
    report = (out / "report.html").read_text(encoding="utf-8")
    assert all(heading in report for heading in ("Outages", "The zone", "Battery wear", "The reserve"))


@pytest.mark.full
def test_the_script_plays_an_outage_through_to_compensation():
    done = subprocess.run([sys.executable, ROOT / "scripts/play_outage.py"], capture_output=True, text=True, check=True)
    assert "They equal Python's to the millionth" in done.stdout


@pytest.mark.full
def test_the_shipped_street_is_what_its_script_builds(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    import resilient_street

    from peerwatt.community.load import load_community

    shipped, built = load_community(resilient_street.FOLDER / "community.toml"), resilient_street.street()
    assert shipped.spec == built.spec
    assert shipped.load_kw == pytest.approx(built.load_kw)
    assert shipped.generation_kw == pytest.approx(built.generation_kw, abs=2e-3)
