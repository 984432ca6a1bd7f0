"""Against a real Dask scheduler with two worker processes, which run in an empty folder."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from peerwatt.studies.sweep import cluster
from tests.studies.helpers import MEMBERS, echo_or_crash, sweep, write_sweep

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}

    def start(*words):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *words, "--scheduler-file", "scheduler.json", *local]
        return subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", "0"), *(start("worker", "--nthreads", "1") for _ in range(2))]
    try:
        with Client(scheduler_file=str(folder / "scheduler.json"), timeout=180, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
        yield json.loads((folder / "scheduler.json").read_text())["address"]
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()


def test_the_table_is_the_same_locally_and_on_dask(address, tmp_path, monkeypatch):
    text = """
        pareto = ["cost", "self_consumption_pct"]
        grid."members.shop.battery.capacity_kwh" = [0.5, 1, 2]
        grid."members.shop.connection_kw" = [0.5, 9]
    """
    write_sweep(tmp_path, text, [MEMBERS[0], MEMBERS[1] | {"battery": {"capacity_kwh": 1, "power_kw": 2}}])
    # Relative paths mean nothing where the workers run.
    monkeypatch.chdir(tmp_path)
    code, rows = sweep("sweep.toml", Path("dask"), "--dask", address)
    assert (code, rows) == sweep("sweep.toml", Path("local"), "--jobs", "2")
    assert [bool(row["error"]) for row in rows] == [True, False] * 3
    assert len({row["cost"] for row in rows[1::2]}) == 3
    assert Path("dask/sweep.html").read_bytes() == Path("local/sweep.html").read_bytes()


def test_another_release_on_the_cluster_is_refused(address, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "__version__", "99.0")
    assert sweep(write_sweep(tmp_path, 'grid."market.loss" = [0]'), tmp_path / "out", "--dask", address) == (2, None)
    assert "install peerwatt[dask]==99.0" in capsys.readouterr().err


def test_a_scenario_that_kills_its_workers_does_not_lose_the_rest(address):
    with cluster.connected(address) as client:
        outcomes = dict(cluster.on_cluster(enumerate(["a", "crash", "b", "c"]), client, echo_or_crash))
    assert "KilledWorker" in outcomes[1].error
    assert [outcomes[at].result["task"] for at in (0, 2, 3)] == ["a", "b", "c"]


def test_an_address_where_no_scheduler_listens_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_CONNECT_S", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        options = ["--dask", f"tcp://127.0.0.1:{unused.getsockname()[1]}"]
        assert sweep(write_sweep(tmp_path, 'grid."market.loss" = [0]'), tmp_path / "out", *options) == (2, None)
    assert "no Dask scheduler answers" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
