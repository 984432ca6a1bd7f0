import csv
import json

import pytest
from filelock import FileLock

from peerwatt import __version__
from peerwatt_platform.cli import COMMANDS, main
from tests.helpers import write_community

MEMBERS = [{"id": "roof", "generation": "pv"}, {"id": "=1+1", "load": "use"}]
COLUMNS = {"pv": [4, 2, 0], "use": [1, 3, 2]}


@pytest.fixture
def file(tmp_path):
    return write_community(tmp_path / "in", MEMBERS, COLUMNS)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def run(file, out, *flags):
    return main(["run", str(file), "--out", str(out), *flags])


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_a_run_is_settled_on_chain_and_verifies(file, out, capsys):
    assert run(file, out) == 0
    result = json.loads((out / "result.json").read_text())
    assert result["members"]["roof"]["balance"] == 0.6
    assert result["ledger"]["gas_used"] > 0
    assert "Trading" in capsys.readouterr().out
    assert main(["verify", str(out)]) == 0


def test_statement_lines_add_up_and_names_stay_text(file, out):
    assert run(file, out, "--no-ledger") == 0
    lines = {row["line"]: float(row["amount"]) for row in rows(out / "statements.csv") if row["member"] == "'=1+1"}
    assert lines == {
        "bought": -0.6,
        "sold": 0,
        "balance": -0.6,
        "energy": 0.9,
        "export": 0,
        "cost": 1.5,
        "alone_cost": 1.8,
        "saving": 0.3,
        "to_pay": 0.6,
    }
    assert {row["member"] for name in ("trades.csv", "schedule.csv") for row in rows(out / name)} == {"'=1+1", "roof"}


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("community.toml", "generation =", "generaton =", "did you mean 'generation'"),
        ("community.toml", '"use"', '"usage"', "'usage'"),
        ("series.csv", ",2,3\n", ",2,\n", "12:00"),
        ("community.toml", 'load = "use"', 'load = "use"\nbattery = {capacity_kwh = -1, power_kw = 1}', "capacity_kwh"),
        ("community.toml", 'load = "use"', 'load = "use"\nconnection_kw = 2.5', "12:00"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_leaves_earlier_output_intact(file, out, capsys, name, old, new, cause):
    run(file, out, "--no-ledger")
    before, spoilt = contents(out), file.with_name(name)
    spoilt.write_text(spoilt.read_text().replace(old, new))
    assert run(file, out) == 2
    assert cause in capsys.readouterr().err
    assert contents(out) == before


def test_the_same_run_again_posts_nothing_and_another_keeps_the_earlier_ledger(file, out):
    run(file, out)
    first = (out / "result.json").read_text()
    (out / "notes.txt").write_text("mine")
    assert run(file, out) == 0
    assert (out / "result.json").read_text() == first
    assert not (out / "earlier").exists()

    assert run(file, out, "--pricing", "discount") == 0
    assert (out / "earlier/1/result.json").read_text() == first
    assert main(["verify", str(out)]) == main(["verify", str(out / "earlier/1")]) == 0
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("step", ["write.write_report", "tables.write_trades", "record.Record._read_back"])
def test_a_run_that_fails_while_writing_leaves_the_earlier_one_and_resumes(file, out, monkeypatch, step):
    run(file, out, "--no-ledger")
    before = contents(out)

    def disk_full(*_):
        raise OSError("no space left")

    with monkeypatch.context() as patch:
        patch.setattr(f"peerwatt_platform.runs.{step}", disk_full)
        assert run(file, out) == 2
    assert before.items() <= contents(out).items()
    assert run(file, out) == main(["verify", str(out)]) == 0
    assert not list(out.glob(".unfinished*"))


def test_a_finished_runs_tables_are_not_touched_before_its_ledger_agrees(file, out):
    run(file, out)
    (out / "trades.csv").write_text("kept")
    (out / "ledger/detail.npz").write_text("damaged")
    assert run(file, out) == 2
    assert (out / "trades.csv").read_text() == "kept"


def test_a_second_writer_is_refused(file, out, capsys):
    out.mkdir()
    with FileLock(out / ".lock"):
        assert run(file, out, "--no-ledger") == 2
    assert "another run" in capsys.readouterr().err


def test_a_folder_with_someone_elses_ledger_is_refused(file, out, capsys):
    (out / "ledger").mkdir(parents=True)
    assert run(file, out) == 2
    assert "choose another" in capsys.readouterr().err


def test_rolling_reports_its_cost_against_perfect_foresight(tmp_path, out, capsys):
    # The only cheap hour lies beyond the look-ahead of the day on which the energy is used.
    member = {"id": "home", "load": "use", "battery": {"capacity_kwh": 5, "power_kw": 5}}
    columns = {"price": [0.1] + [0.5] * 71, "use": [0] * 71 + [4]}
    file = write_community(
        tmp_path, [member], columns, start="2024-06-03T00:00", tariffs={"flat": {"import_price": "price"}}
    )
    assert run(file, out, "--no-ledger", "--rolling") == 0
    design = json.loads((out / "result.json").read_text())["designs"]["p2p"]
    assert design["perfect_foresight_cost"] == pytest.approx(0.4 / 0.95**2, abs=1e-4)
    assert design["total_cost"] >= design["perfect_foresight_cost"] - 1e-6
    assert "perfect foresight" in capsys.readouterr().out


def test_compare_prints_every_rule(file, capsys):
    assert main(["compare", str(file)]) == 0
    printed = capsys.readouterr().out
    assert "supply-demand-ratio" in printed
    assert "Left out: distance" in printed


@pytest.mark.parametrize("words", [["--version"], *([name, "--help"] for name in COMMANDS)], ids=" ".join)
def test_every_command_explains_itself(words, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(words)
    assert (__version__ if len(words) == 1 else f"peerwatt {words[0]}") in capsys.readouterr().out
