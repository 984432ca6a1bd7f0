"""Real processes: the command, a killed gateway, and several gateways on one database and one node."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import datetime
from zoneinfo import ZoneInfo

import httpx
import pytest
from eth_account import Account

from peerwatt_platform.cli import main
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.server import listen
from peerwatt_platform.gateway.service import Gateway
from peerwatt_platform.ledger import Ledger
from peerwatt_platform.ledger.folder import PASSWORD_VARIABLE
from tests.gateway.helpers import DAY, MONDAY, SHARING, STREET, ZONE, at, of, write_street
from tests.ledger.chains import PASSWORD, ask, run_anvil, write_keystore

MEMBERS = [member["id"] for member in STREET]


def last_days_of_last_month():
    """These processes go by the real clock. The days have 24 hours in the zone used here, which is UTC."""
    last = datetime.now(ZoneInfo("UTC")).date().replace(day=1) - DAY
    return [last - DAY, last]


@contextmanager
def serving(folder, name, *words):
    """Gives the process, a client, and what was printed."""
    file = folder / "community.toml"
    command = [
        sys.executable,
        "-m",
        "peerwatt_platform",
        "serve",
        file,
        "--data",
        folder / "data",
        "--port",
        "0",
        *words,
    ]
    with (
        (folder / f"{name}.log").open("w") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        try:
            printed = ""
            while "Ctrl-C" not in printed:
                line = process.stdout.readline()
                assert line, (folder / f"{name}.log").read_text()
                printed += line
            with httpx.Client(
                base_url=re.search(r"http://127.0.0.1:\d+", printed)[0], timeout=600, trust_env=False
            ) as http:
                yield process, http, printed
        finally:
            process.terminate()


def sign_in(http, printed):
    token = http.post("/v1/invitations/redeem", json={"code": re.search(r"#invite=(\S+)", printed)[1]}).json()["token"]
    return {"authorization": f"Bearer {token}"}


def send_day(http, headers, member, day, energy_wh=500):
    body = {"import_wh": [0] * 24, "export_wh": [0] * 24} | {
        "export_wh" if member == "roof" else "import_wh": [energy_wh] * 24
    }
    return http.put(f"{of(member)}/readings/{day}", json=body, headers=headers).raise_for_status().json()


def wait_for_statements(http, headers):
    give_up = time.monotonic() + 600
    while not (statements := http.get("/v1/statements", headers=headers).json()):
        assert time.monotonic() < give_up, http.get("/v1/months", headers=headers).text
        time.sleep(0.5)
    return statements


def logged(folder, name):
    return [json.loads(line) for line in (folder / f"{name}.log").read_text().splitlines() if line.startswith("{")]


@pytest.mark.full
def test_the_command_serves_survives_a_kill_and_catches_up_by_itself(tmp_path, capsys):
    days, file = last_days_of_last_month(), write_street(tmp_path, market=SHARING, timezone="UTC")
    options = ("--first-day", str(days[0]), "--step-minutes", "60", "--challenge-hours", "0")
    with serving(tmp_path, "first", *options) as (process, http, printed):
        headers = sign_in(http, printed)
        http.patch("/v1/settings", json={"automatic": False}, headers=headers).raise_for_status()
        for day in days:
            for member in MEMBERS:
                send_day(http, headers, member, day)
        http.patch("/v1/settings", json={"automatic": True}, headers=headers).raise_for_status()
        process.kill()
    with serving(tmp_path, "second") as (process, http, printed):
        assert "#invite=" not in printed
        assert [statement["total_micro"] for statement in wait_for_statements(http, headers)] == [-2_400_000] * 2 + [
            4_800_000
        ]
        assert main(["serve", str(file), "--data", str(tmp_path / "data"), "--invite-operator"]) == 0
        assert http.get("/v1/me", headers=sign_in(http, capsys.readouterr().out)).json()["role"] == "operator"
        assert main(["backup", str(tmp_path / "market.zip"), "--data", str(tmp_path / "data")]) == 0
    assert process.returncode == 0
    assert all(path.stat().st_mode & 0o077 == 0 for path in (tmp_path / "data", tmp_path / "market.zip"))
    assert "request" in {entry["event"] for entry in logged(tmp_path, "second")}
    assert not re.search("pw[it]_", (tmp_path / "first.log").read_text() + (tmp_path / "second.log").read_text())


@pytest.mark.full
def test_gateways_on_one_database_and_one_node_do_each_step_once(tmp_path, postgres, monkeypatch):
    days, key = last_days_of_last_month(), Account.create()
    write_street(tmp_path, market=SHARING, timezone="UTC")
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    monkeypatch.setenv("PEERWATT_DATABASE", postgres)
    with ExitStack() as stack, ThreadPoolExecutor(12) as pool:
        rpc = stack.enter_context(run_anvil(tmp_path))
        ask(rpc, "anvil_setBalance", key.address, hex(10**21))
        options = ("--first-day", str(days[0]), "--step-minutes", "60", "--challenge-hours", "0", "--rpc", rpc)
        options += ("--keystore", write_keystore(tmp_path / "operator.json", key))
        # They are founded at the same moment, too.
        gateways = list(pool.map(lambda name: stack.enter_context(serving(tmp_path, name, *options)), "abc"))
        clients = [http for _, http, _ in gateways]
        headers = sign_in(clients[0], "".join(printed for _, _, printed in gateways))
        clients[1].patch("/v1/settings", json={"vat_percent": 20}, headers=headers).raise_for_status()
        uploads = [(http, headers, member, day) for day in days for member in MEMBERS for http in clients]
        assert sum(stored["changed"] for stored in pool.map(lambda given: send_day(*given), uploads)) == 6 * 48
        for answer in pool.map(lambda http: http.post("/v1/cycle", headers=headers), clients * 2):
            assert "failed" not in [result["outcome"] for result in answer.raise_for_status().json()]
        statements = wait_for_statements(clients[2], headers)
        assert [(s["number"], s["total_micro"]) for s in statements] == [
            (1, -2_880_000),
            (2, -2_880_000),
            (3, 4_800_000),
        ]
        with Ledger.open(tmp_path / "data/ledger", rpc=rpc, read_only=True) as ledger:
            assert [(batch.kind, batch.state) for batch in ledger.batches()] == [("period", "final")] * 2 + [
                ("vat", "final")
            ]
            assert list(ledger.balances(MEMBERS).values()) == [statement["total_micro"] for statement in statements]
    steps = Counter((e["step"], e["subject"]) for name in "abc" for e in logged(tmp_path, name) if e["event"] == "step")
    expected = [(step, str(day)) for day in days for step in ("settle", "finalise")] + [("bill", f"{days[0]:%Y-%m}")]
    assert steps == dict.fromkeys(expected, 1)


@pytest.mark.full
def test_a_worker_that_dies_is_replaced(tmp_path):
    clock = ManualClock(at(MONDAY, 19))
    with Gateway.open(write_street(tmp_path, timezone=ZONE), tmp_path / "data", clock=clock) as gateway:
        first = gateway.worker.opened.result()
        os.kill(first, signal.SIGKILL)
        try:
            results = gateway.catch_up()
        except ValueError as refusal:
            assert "started again" in str(refusal)
            results = gateway.catch_up()
        assert [result.step for result in results] == ["clear"] and gateway.worker.opened.result() != first


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--database", "mysql://localhost/x"], "postgresql://"),
        (["--step-minutes", "7"], "does not divide the hour"),
        (["--invite-operator"], "there is no market here"),
    ],
)
def test_the_command_says_what_is_wrong(tmp_path, capsys, words, cause):
    assert main(["serve", str(write_street(tmp_path)), "--data", str(tmp_path / "data"), "--port", "0", *words]) == 2
    assert cause in capsys.readouterr().err


def test_a_port_that_is_taken_is_named(tmp_path, capsys):
    with listen() as taken:
        port = str(taken.getsockname()[1])
        assert main(["serve", str(write_street(tmp_path)), "--data", str(tmp_path / "data"), "--port", port]) == 2
    assert f"port {port}" in capsys.readouterr().err and not (tmp_path / "data").exists()
