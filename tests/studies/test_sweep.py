import json
import random

import pytest
from filelock import FileLock
from pytest import approx

from peerwatt import load_community, run_study
from peerwatt.studies.sweep import run
from peerwatt.studies.sweep.figures import Figure, pareto_front
from peerwatt.studies.sweep.workers import on_processes, solve
from tests.helpers import write_community
from tests.studies.helpers import COLUMNS, MEMBERS, echo_or_crash, sweep, write_sweep

PRICES = '[grid]\n"tariffs.flat.import_price" = [0.2, 0.3, 0.5]\n'


@pytest.fixture
def solved(monkeypatch):
    """Solves in this process, which is quicker, and lists the import price of each scenario that it is given."""
    prices = []

    def here(tasks, jobs):
        for key, community in tasks:
            prices.append(community.spec.tariffs["flat"].import_price)
            yield key, solve(community)

    monkeypatch.setattr(run, "on_processes", here)
    monkeypatch.setattr("peerwatt.studies.sweep.workers._ONE_CORE", {})
    return prices


def column(rows, name):
    return [float(row[name]) if row[name] else None for row in rows]


@pytest.mark.full
def test_two_processes_give_what_a_plain_run_gives(tmp_path):
    code, rows = sweep(write_sweep(tmp_path, PRICES), tmp_path / "out", "--jobs", "2")
    assert code == 0
    assert column(rows, "saving") == approx([0.2, 0.4, 0.8])
    kept = json.loads((tmp_path / "out" / rows[1]["result"]).read_text())
    assert kept == run_study(load_community(tmp_path / "community.toml")).result()


def test_groups_of_scenarios_and_the_grid_are_crossed(tmp_path, solved):
    text = """
        scenarios = [
            { name = "as is" },
            { name = "busy", scale = { "members.shop.load" = 2 } },
            { group = "export", name = "unpaid", remove = ["tariffs.flat.export_price"] },
        ]
        grid.tariffs.flat.import_price = [0.2, 0.5]
        figures.Shop = "members.shop.cost"
    """
    _, rows = sweep(write_sweep(tmp_path, text), tmp_path / "out")
    assert [list(row.values())[:3] for row in rows[1:3]] == [["as is", "unpaid", "0.5"], ["busy", "unpaid", "0.2"]]
    assert column(rows, "traded_kwh") == [2, 2, 4, 4]
    assert column(rows, "Shop") == approx([0.6, 1.5, 1.2, 3])


def test_a_community_file_is_swept_from_the_command_line(tmp_path, solved):
    file = write_community(tmp_path, MEMBERS, COLUMNS)
    options = ["--vary", "market.pricing=mid-market,lowest-tariff", "--vary", "market.resale=false"]
    _, rows = sweep(file, tmp_path / "out", *options, "--pareto", "sales_income", "consumer_saving_pct")
    assert column(rows, "mean_trade_price") == approx([0.2, 0.3])
    assert [row["pareto"] for row in rows] == ["true", "true"]


def test_an_interrupted_sweep_resumes_where_it_stopped(tmp_path, solved, monkeypatch):
    file, here = write_sweep(tmp_path, PRICES), run.on_processes

    def interrupted(tasks, jobs):
        yield next(here(tasks, jobs))
        raise KeyboardInterrupt

    monkeypatch.setattr(run, "on_processes", interrupted)
    assert sweep(file, tmp_path / "out") == (130, None)
    monkeypatch.setattr(run, "on_processes", here)
    resumed = sweep(file, tmp_path / "out")
    assert solved == [0.2, 0.3, 0.5]
    assert resumed == sweep(file, tmp_path / "out", "--fresh")
    assert solved == [0.2, 0.3, 0.5] * 2


def test_only_new_scenarios_and_damaged_results_are_solved_again(tmp_path, solved):
    _, rows = sweep(write_sweep(tmp_path, PRICES), tmp_path / "out")
    (tmp_path / "out" / rows[0]["result"]).write_text('{"desi')
    _, again = sweep(write_sweep(tmp_path, PRICES.replace("0.5", "0.5, 0.9")), tmp_path / "out")
    assert solved[3:] == [0.2, 0.9]
    assert again[:3] == rows


@pytest.mark.parametrize(
    "change", [{"columns": COLUMNS | {"use": [1, 2]}}, {"members": [MEMBERS[0], {"id": "shop", "load": 1}]}]
)
def test_a_changed_series_or_community_file_is_noticed(tmp_path, solved, change):
    sweep(write_sweep(tmp_path, PRICES), tmp_path / "out")
    _, rows = sweep(write_sweep(tmp_path, PRICES, **change), tmp_path / "out")
    assert column(rows, "traded_kwh") == [1, 1, 1]


def test_scenarios_that_come_to_the_same_are_solved_once(tmp_path, solved):
    text = 'scenarios = [{ name = "a" }, { name = "b", set = { "market.loss" = 0.0 } }, { name = "c" }]'
    _, rows = sweep(write_sweep(tmp_path, text, market={"loss": 0.0}), tmp_path / "out", "--fresh")
    assert (len(solved), column(rows, "traded_kwh")) == (1, [2, 2, 2])


def test_failed_scenarios_do_not_lose_the_rest(tmp_path, solved, capsys):
    file = write_sweep(tmp_path, 'pareto = ["cost", "saving"]\n[grid]\n"members.shop.connection_kw" = [-1, 1, 5]')
    code, rows = sweep(file, tmp_path / "out")
    assert (code, column(rows, "saving")) == (1, [None, None, approx(0.4)])
    assert ["connection_kw" in row["error"] for row in rows] == [True, True, False]
    assert [row["pareto"] for row in rows] == ["false", "false", "true"]
    assert "scenario 'connection_kw 1' failed" in capsys.readouterr().err
    assert "of which 2 failed" in (tmp_path / "out" / "sweep.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_crashed_process_fails_its_own_scenario_only(jobs):
    tasks = list(enumerate(["a", "crash", "b", "crash", "c"]))
    outcomes = dict(on_processes(tasks, jobs, echo_or_crash))
    assert [outcomes[at].result["task"] for at in (0, 2, 4)] == ["a", "b", "c"]
    assert all("died with code 9" in outcomes[at].error for at in (1, 3))
    assert outcomes[0].result["threads"] == "1"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "nothing to vary"),
        ("format_version = 2\nlater = 1", "upgrade Peerwatt"),
        ("[gird]\na = [1]", "did you mean 'grid'"),
        ('[grid]\n"market.loss" = 0.1', "should be a list"),
        ('[grid]\n"market.loss" = []', "at least 1 item"),
        ('[grid]\n"market.loss" = [0.1, 0.1]', "listed 2 times"),
        ('[grid]\n"market.los" = [0, 0.1]', "did you mean 'loss'"),
        ('[grid]\n"members.shopp.load" = [1]', "did you mean 'shop'"),
        ('scenarios = [{ name = "a" }, { name = "a" }]', "listed 2 times"),
        (f'pareto = ["cost", "savng"]\n{PRICES}', "did you mean 'saving'"),
        (f'pareto = ["cost", "mean_trade_price"]\n{PRICES}', "say which way is better"),
        (f"[grid]\na = {list(range(101))}\nb = {list(range(100))}", "at most 10,000"),
    ],
)
def test_a_bad_sweep_file_is_refused_before_anything_is_written(tmp_path, capsys, text, cause):
    assert sweep(write_sweep(tmp_path, text), tmp_path / "out") == (2, None)
    message = capsys.readouterr().err
    assert "sweep.toml" in message and cause in message
    assert not (tmp_path / "out").exists()


def test_a_second_sweep_into_a_busy_folder_is_refused(tmp_path, capsys):
    with FileLock(tmp_path / "out" / "scenarios" / ".lock"):
        assert sweep(write_sweep(tmp_path, PRICES), tmp_path / "out") == (2, None)
    assert "another sweep" in capsys.readouterr().err


def test_a_figure_that_no_result_has_is_pointed_out(tmp_path, solved, capsys):
    sweep(write_sweep(tmp_path, f'figures.Shop = "members.shop.cots"\n{PRICES}'), tmp_path / "out")
    assert "did you mean 'cost'" in capsys.readouterr().out


def test_names_stay_text_in_the_table_and_the_page(tmp_path, solved):
    text = """
        pareto = ["cost", "saving"]
        scenarios = [{ name = "=1+1" }, { name = "<script>", set = { "market.loss" = 0.1 } }]
    """
    _, rows = sweep(write_sweep(tmp_path, text), tmp_path / "out")
    page = (tmp_path / "out" / "sweep.html").read_text(encoding="utf-8")
    assert rows[0]["scenario"] == "'=1+1"
    assert "&lt;script&gt;" in page and "<script>" not in page


@pytest.mark.parametrize(
    ("grid", "mark"),
    [
        ('"market.loss" = [0.2, 0, 0.1]', '<path class="pw-'),
        ('"market.loss" = [0, 0.1]', 'class="pw-bars"'),
        ('"members.shop.load" = [1, 2]\n"market.loss" = [0, 0.1]\nname = ["a", "b", "c"]', 'class="pw-map"'),
    ],
)
def test_the_chart_suits_the_sweep(tmp_path, solved, grid, mark):
    sweep(write_sweep(tmp_path, f"[grid]\n{grid}"), tmp_path / "out")
    assert mark in (tmp_path / "out" / "sweep.html").read_text(encoding="utf-8")


def test_the_pareto_front_is_every_point_that_nothing_dominates():
    objectives = [Figure("x", "", "", better="lower"), Figure("y", "", "", better="higher")]
    generator = random.Random(1)
    for _ in range(200):
        points = [(generator.randrange(5), generator.randrange(5)) for _ in range(8)]
        beaten = [any(q != p and q[0] <= p[0] and q[1] >= p[1] for q in points) for p in points]
        assert pareto_front([*points, (None, 9)], objectives) == [at for at in range(8) if not beaten[at]]


def test_digits_that_are_not_shown_keep_no_point_off_the_front():
    objectives = [Figure(name, "", "", decimals=1, better="higher") for name in "xy"]
    assert pareto_front([(57.7, 73.2), (57.7001, 73.2001), (57.6, 73.2)], objectives) == [0, 1]
