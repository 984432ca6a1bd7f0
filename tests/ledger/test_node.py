"""What only a real node does: fees, pools, limits and outages."""

import json
import socket

import pytest
from eth_account import Account

from peerwatt.outages.compensation import Disturbance
from peerwatt_platform.ledger import Ledger, LedgerError, Unavailable
from peerwatt_platform.ledger.folder import PASSWORD_VARIABLE
from tests.ledger.chains import PASSWORD, World, ask, refused, rewind, run_anvil, write_keystore
from tests.ledger.helpers import amounts, make_period, nonzero

on_anvil = pytest.mark.parametrize("rpc", [pytest.param("anvil", marks=pytest.mark.full)], indirect=True)


def test_a_silent_node_is_reported_without_the_secret_in_its_url(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://user:hidden@127.0.0.1:{silent.getsockname()[1]}/hidden"
        with pytest.raises(Unavailable, match=r"the node at 127\.0\.0\.1") as caught:
            Ledger.open(tmp_path, rpc=url, timeout_s=0.2)
    assert "hidden" not in str(caught.value)


def test_a_url_that_is_not_http_is_refused(tmp_path):
    with pytest.raises(LedgerError, match="must start with http"):
        Ledger.open(tmp_path, rpc="node.example")


def test_a_keystore_that_cannot_be_opened_is_named_with_the_cause(tmp_path, monkeypatch):
    keystore = write_keystore(tmp_path / "key.json", Account.create())
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    with pytest.raises(LedgerError, match=PASSWORD_VARIABLE):
        Ledger.open(tmp_path / "ledger", keystore=keystore)
    monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
    with pytest.raises(LedgerError, match="the password is wrong"):
        Ledger.open(tmp_path / "ledger", keystore=keystore)
    for content in ("", "[]", "{}", '{"version": 3}', "0x" + "11" * 32):
        keystore.write_text(content)
        with pytest.raises(LedgerError, match="not a keystore"):
            Ledger.open(tmp_path / "ledger", keystore=keystore)
    assert not (tmp_path / "ledger").exists()


@on_anvil
def test_a_ledger_is_opened_only_on_its_own_chain(world, ledger):
    ledger.close()
    with pytest.raises(LedgerError, match="give its URL with --rpc"):
        world.open(rpc=None)
    with pytest.raises(LedgerError, match="not a Peerwatt ledger"):
        Ledger.connect(world.rpc, ledger.call("auditor"))
    rewind(world.rpc)
    with pytest.raises(LedgerError, match="has no contract"):
        world.open()
    path = world.folder / "deployment.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"chain_id": 5}))
    with pytest.raises(LedgerError, match="is on chain 5"):
        world.open()


@on_anvil
def test_an_empty_purse_is_named_and_filling_it_resumes(tmp_path, rpc):
    keystore = write_keystore(tmp_path / "key.json", key := Account.create())
    with pytest.raises(LedgerError, match=f"{key.address} has too little"):
        Ledger.open(tmp_path / "ledger", rpc=rpc, keystore=keystore)
    ask(rpc, "anvil_setBalance", key.address, hex(10**20))
    with Ledger.open(tmp_path / "ledger", rpc=rpc, keystore=keystore) as ledger:
        assert ledger.roles()["operator"] == [key.address]


@on_anvil
def test_a_transaction_that_times_out_counts_once_when_retried(world, ledger):
    ask(world.rpc, "evm_setAutomine", False)
    try:
        ledger.node.timeout_s = 0.2
        with pytest.raises(Unavailable, match="mined nothing"):
            ledger.record_payment("cheque", "bakery", 7)
        ask(world.rpc, "evm_mine")
    finally:
        ask(world.rpc, "evm_setAutomine", True)
    ledger.node.timeout_s = 60
    ledger.record_payment("cheque", "bakery", 7)
    assert ledger.balance("bakery") == 7


@on_anvil
def test_a_stuck_transaction_is_displaced_by_a_higher_fee(world, ledger):
    def pool():
        (by_nonce,) = ask(world.rpc, "txpool_content")["pending"].values()
        return [int(transaction["maxFeePerGas"], 16) for transaction in by_nonce.values()]

    ask(world.rpc, "evm_setAutomine", False)
    try:
        ledger.node.timeout_s, fees = 0.2, []
        for reference in ("stuck", "next"):
            with pytest.raises(Unavailable):
                ledger.record_payment(reference, "bakery", 7)
            fees += pool()
        ask(world.rpc, "evm_mine")
    finally:
        ask(world.rpc, "evm_setAutomine", True)
    assert (fees[1:], ledger.balance("bakery")) == ([2 * fees[0]], 7)


@on_anvil
def test_processes_take_turns_on_one_node(world, ledger):
    ledger.close()
    first, second = world.open(exclusive=False), world.open(exclusive=False)
    first.join(["newcomer"])
    second.rotate_key("operator")
    for number, writer in enumerate([first, second, first]):
        writer.record_payment(f"payment {number}", "newcomer", 1)
    assert second.balances()["newcomer"] == 3


@on_anvil
def test_a_meter_authority_and_a_dno_sign_for_themselves(world, ledger, tmp_path):
    ledger.backup(tmp_path / "theirs", role_keys=False)
    outside = {}
    for role in ("meter_authority", "dno"):
        ledger.set_role(role, (key := world.new_key()).address)
        keystore = write_keystore(tmp_path / f"{role}.json", key)
        outside[role] = world.open(tmp_path / "theirs", keystore=keystore, exclusive=False)
    period, fault = make_period(), Disturbance("storm", ("bakery",), (5,), (0,))
    with refused("AccessControlUnauthorizedAccount"):
        world.deliver(period)
    with refused("AccessControlUnauthorizedAccount"):
        ledger.compensate(fault)
    outside["meter_authority"].attest(period)
    with refused("AccessControlUnauthorizedAccount"):
        outside["meter_authority"].propose(period)
    assert world.settle(period).state == "final"
    assert outside["dno"].compensate(fault) == ledger.compensate(fault) == {"bakery": 979_500, "dno": -979_500}


@pytest.mark.full
def test_a_node_that_mines_by_the_clock_is_waited_for(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    with run_anvil(tmp_path, "--block-time", "0.2") as rpc:
        world = World(tmp_path, rpc)
        with world.closing:
            ledger, period = world.open(window_s=0, enforce_timing=False), make_period()
            ledger.join(period.terms.parties)
            ledger.commit(period.timeline, period.terms)
            ledger.attest(period)
            ledger.finalise(ledger.propose(period).number)
            assert nonzero(ledger.balances()) == amounts(period)


def test_logs_are_paged_for_a_node_that_limits_their_range(world, ledger, monkeypatch):
    world.settle(make_period())
    events, provider = ledger.events(), ledger.node.eth.w3.provider
    answer = provider.make_request

    def limited(method, params):
        if method == "eth_getLogs" and int(params[0]["toBlock"], 16) - int(params[0]["fromBlock"], 16) > 1:
            return {"jsonrpc": "2.0", "id": 0, "error": {"code": -32005, "message": "range too wide"}}
        return answer(method, params)

    monkeypatch.setattr(provider, "make_request", limited)
    monkeypatch.setattr(provider, "_request_func_cache", (None, None))
    assert ledger.events() == events


@pytest.mark.full
def test_a_thousand_members_settle_under_a_low_block_gas_limit_at_little_gas_each(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    with run_anvil(tmp_path, "--gas-limit", "8000000") as rpc:
        rewind(rpc)
        world = World(tmp_path, rpc)
        with world.closing:
            world.ledger = ledger = world.open()
            period = make_period(parties=[f"house-{number:04}" for number in range(1_000)], intervals=96)
            ledger.join(period.terms.parties)
            before = ledger.usage()
            world.settle(period)
            assert nonzero(ledger.balances()) == nonzero(amounts(period))
            # The first period also writes each balance for the first time. docs/benchmarks.md has 31,758.
            assert (ledger.usage().gas_used - before.gas_used) / 1_000 < 33_000
