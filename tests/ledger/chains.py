"""Fixtures that run a test on the embedded chain and, in the full suite, on anvil."""

import json
import re
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from eth_account import Account
from web3 import HTTPProvider

from peerwatt_platform.ledger import Ledger, Refused
from peerwatt_platform.ledger.folder import PASSWORD_VARIABLE
from tests.ledger.helpers import PARTIES, START_S, WINDOW_S

PASSWORD = "for tests only"
BEGIN_S = START_S - 10_000
CHAINS = ["embedded", pytest.param("anvil", marks=pytest.mark.full)]


def ask(rpc, method, *params):
    answer = HTTPProvider(rpc).make_request(method, list(params))
    assert "error" not in answer, answer
    return answer.get("result")


@contextmanager
def run_anvil(folder, *options):
    """A node of our own on a free port."""
    binaries = sorted((Path(__file__).parents[2] / "node_modules/@foundry-rs").glob("anvil-*/bin/anvil*"))
    assert binaries, "anvil is missing: run `npm ci`"
    log = folder / "anvil.log"
    command = [binaries[0], "--host", "127.0.0.1", "--port", "0", "--hardfork", "prague", "--accounts", "0", *options]
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            while not (listening := re.search(r"Listening on (\S+)\n", log.read_text())):
                assert process.poll() is None, log.read_text()
                time.sleep(0.05)
            yield f"http://{listening[1]}"
        finally:
            process.kill()


def write_keystore(path, key):
    path.write_text(json.dumps(Account.encrypt(key.key, PASSWORD, kdf="pbkdf2", iterations=2)))
    return path


class World:
    """A chain with a clock that the test moves, and a ledger on it."""

    def __init__(self, place, rpc=None):
        self.folder, self.rpc, self.time_s = place / "ledger", rpc, BEGIN_S
        self.keystore = write_keystore(place / "operator.json", self.new_key()) if rpc else None
        self.closing = ExitStack()

    def open(self, folder=None, **options):
        given = {"rpc": self.rpc, "keystore": self.keystore, "window_s": WINDOW_S, "currency": "EUR"} | options
        return self.closing.enter_context(Ledger.open(folder or self.folder, clock=lambda: self.time_s, **given))

    def start(self, template):
        if self.rpc is None:
            shutil.copytree(template, self.folder)
        self.ledger = self.open()
        self.ledger.join(PARTIES)
        return self

    def new_key(self):
        key = Account.create()
        if self.rpc:
            ask(self.rpc, "anvil_setBalance", key.address, hex(10**21))
        return key

    def go_to(self, time_s):
        self.time_s = max(time_s, self.time_s)
        if self.rpc and self.time_s > int(ask(self.rpc, "eth_getBlockByNumber", "latest", False)["timestamp"], 16):
            ask(self.rpc, "evm_mine", self.time_s)

    def deliver(self, period):
        self.ledger.commit(period.timeline, period.terms)
        self.go_to(period.timeline.end_s)
        self.ledger.attest(period)

    def propose(self, period):
        self.deliver(period)
        return self.ledger.propose(period)

    def finalise(self, batch):
        self.go_to(batch.deadline_s)
        return self.ledger.finalise(batch.number)

    def settle(self, period):
        return self.finalise(self.propose(period))


@contextmanager
def refused(reason):
    with pytest.raises(Refused) as caught:
        yield
    assert caught.value.reason == reason


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    """An embedded ledger with members, to copy: that is quicker than deploying."""
    world = World(tmp_path_factory.mktemp("template"))
    with world.closing:
        world.open().join(PARTIES)
    return world.folder


@pytest.fixture(scope="session")
def anvil(tmp_path_factory):
    with run_anvil(tmp_path_factory.mktemp("anvil")) as rpc:
        yield rpc


def rewind(rpc):
    """An empty chain at BEGIN_S, whose clock moves only when told."""
    ask(rpc, "anvil_reset")
    ask(rpc, "evm_mine", BEGIN_S)
    ask(rpc, "anvil_setBlockTimestampInterval", 0)


@pytest.fixture(params=CHAINS)
def rpc(request, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    if request.param == "embedded":
        return None
    rewind(url := request.getfixturevalue("anvil"))
    return url


@pytest.fixture
def world(tmp_path, template, rpc):
    world = World(tmp_path, rpc)
    with world.closing:
        yield world.start(template)


@pytest.fixture
def embedded(tmp_path, template, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    world = World(tmp_path)
    with world.closing:
        yield world.start(template)


@pytest.fixture(scope="session")
def first_template(tmp_path_factory):
    world = World(tmp_path_factory.mktemp("first-template"))
    with world.closing:
        world.open(version=1).join(PARTIES)
    return world.folder


@pytest.fixture
def first_version(tmp_path, first_template):
    """An embedded ledger on the contract of the first release."""
    world = World(tmp_path)
    with world.closing:
        yield world.start(first_template)


@pytest.fixture
def ledger(world):
    return world.ledger
