import json
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from peerwatt.community.load import load_community
from peerwatt.community.parse import read_keys
from peerwatt_platform import examples
from peerwatt_platform.cli import main
from tests.helpers import write_community
from tests.report.helpers import BUYER, SELLER, TWO_HOURS


@pytest.fixture
def tiny_example(tmp_path, monkeypatch):
    """In place of the shipped examples, which take seconds."""
    write_community(tmp_path / "shipped" / "homes", [SELLER, BUYER], TWO_HOURS, credit="Our own meters")
    (tmp_path / "shipped" / "data").mkdir()
    monkeypatch.setattr(examples, "examples_folder", lambda: tmp_path / "shipped")
    monkeypatch.chdir(tmp_path)


def test_the_demo_credits_its_data_and_prints_a_command_that_runs_its_copy(tiny_example, capsys):
    assert main(["demo", "--no-ledger", "--out", "my demo"]) == 0
    said = capsys.readouterr().out
    assert "Data: Our own meters" in said
    assert str(Path("my demo", "report.html")) in said
    assert main([*shlex.split(said.splitlines()[-1])[1:], "--no-ledger"]) == 0
    first, second = (json.loads(Path(folder, "result.json").read_text()) for folder in ("my demo", "my-run"))
    assert first["members"] == second["members"]


def test_a_second_demo_keeps_the_users_edits_and_says_it_did_not_use_them(tiny_example, capsys):
    main(["demo", "--no-ledger"])
    assert "differs" not in capsys.readouterr().out
    copy = Path("peerwatt-demo/homes/example/homes/community.toml")
    copy.write_text("# mine")
    assert main(["demo", "--no-ledger"]) == 0
    assert copy.read_text() == "# mine"
    assert f"{copy} differs from the shipped file" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["home"], "did you mean 'homes'"),
        (["../homes"], "there is no example"),
        (["data"], "there is no example"),
        (["--port", "80"], "--port goes with --serve"),
        (["--serve", "--port", "70000"], "outside 0 to 65535"),
        (["--serve", "homes"], "neither NAME nor --no-ledger"),
    ],
)
def test_a_wrong_request_exits_2_and_writes_nothing(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", *words]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_serve_hands_the_folder_and_port_to_the_gateway(monkeypatch):
    calls = []
    gateway_demo = SimpleNamespace(serve_demo=lambda *given: calls.append(given) or 0)
    monkeypatch.setitem(sys.modules, "peerwatt_platform.gateway.demo", gateway_demo)
    assert main(["demo", "--serve"]) == main(["demo", "--serve", "--port", "0", "--out", "kept"]) == 0
    assert calls == [(None, 8000), (Path("kept"), 0)]


def test_the_list_says_what_each_example_shows(capsys):
    assert main(["demo", "--list"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split()[:3] == ["homes", "Twelve", "measured"]
    assert [line.split(maxsplit=1)[0] for line in lines if len(line.split()) > 3] == examples.example_names()


@pytest.mark.parametrize("name", examples.example_names())
def test_every_example_credits_its_data(name):
    assert read_keys(examples.example_file(name))["credit"]


def test_the_shared_series_join_over_all_of_2024(tmp_path):
    examples.copy_example("homes", tmp_path)
    file = tmp_path / "homes" / "community.toml"
    text = file.read_text().replace("start = ", "# ").replace("end = ", "# ").replace('"load_02"', '"G1-A"')
    file.write_text(text.replace("series = [", 'series = ["../data/commercial.csv.gz", '))
    community = load_community(file)
    timeline, office_kw = community.timeline, community.members[1].load_kw
    assert (timeline.labels[0], timeline.count) == ("2024-01-01T00:00:00+01:00", 8784)
    assert office_kw[timeline.weekday < 5].mean() > 2 * office_kw[timeline.weekday >= 5].mean()
    sun_kw = community.members[0].generation_kw
    assert 11 <= timeline.minute_of_day @ sun_kw / sun_kw.sum() / 60 <= 13


@pytest.mark.full
def test_the_default_demo_saves_money_and_verifies(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert "CityLearn" in capsys.readouterr().out
    costs = [design["total_cost"] for design in json.loads((tmp_path / "result.json").read_text())["designs"].values()]
    assert costs[0] > costs[1] > costs[2]
    assert main(["verify", str(tmp_path)]) == 0
