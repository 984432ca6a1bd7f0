"""A member's own key, and what the door to the chain tells a member."""

import json
from hashlib import sha256

import pytest
from eth_account import Account
from eth_account.messages import encode_defunct
from eth_utils import keccak

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.cli import main
from peerwatt_platform.gateway.http.server import running
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.model import from_hex, to_hex
from tests.gateway.earlier import first_contract  # noqa: F401
from tests.gateway.helpers import DAY, MONDAY, SHARING, at, of, open_street

SUNDAY = MONDAY - DAY


@pytest.fixture(params=["second contract", "first contract"])
def keyed(request, tmp_path):
    """The bakery has a key of its own."""
    if request.param == "first contract":
        request.getfixturevalue("first_contract")
    with open_street(tmp_path, keys={"market": SHARING}) as street:
        key = Account.create()
        assert offer(street, key)["key_address"] == key.address
        yield street, key


def offer(street, key, name="bakery"):
    member = street.member(name)
    signed = key.sign_message(encode_defunct(text=member(f"GET {of(name)}")["key_message"]))
    return member(f"PUT {of(name)}/key", {"address": key.address, "signature": signed.signature.hex()})


def keys_shown(street):
    view = street.member("bakery")(f"GET {of('bakery')}")
    assert view["key_address"] == street.ledger.key_of("bakery")
    return view["key_address"], view["key_recovery"] and view["key_recovery"]["address"]


def test_a_token_alone_replaces_a_key_only_after_a_week_in_which_it_shows(keyed):
    (street, old), new = keyed, Account.create()
    assert offer(street, new)["key_recovery"]["due"] == at(SUNDAY + 7 * DAY, 9).isoformat()
    street.go(SUNDAY + 7 * DAY, 8)
    offer(street, new)
    assert keys_shown(street) == (old.address, new.address)
    assert street.go(SUNDAY + 7 * DAY, 9) == ["recover bakery"]
    assert keys_shown(street) == (new.address, None)


def test_the_member_stops_a_recovery_on_its_page(keyed):
    street, old = keyed
    offer(street, Account.create())
    street.member("bakery")(f"DELETE {of('bakery')}/key/recovery")
    street.member("bakery")(f"DELETE {of('bakery')}/key/recovery", status=404)
    assert street.go(SUNDAY + 8 * DAY) == []
    assert keys_shown(street) == (old.address, None)


def test_the_old_key_ends_a_recovery_on_the_chain(keyed):
    street, kept = keyed
    offer(street, Account.create())
    if street.ledger.version == 1:
        street.ledger.set_key("bakery", Account.create().address, kept)
    else:
        street.ledger.stop_recovery("bakery", kept)
    address = street.ledger.key_of("bakery")
    assert street.go(SUNDAY, 10) == []
    assert keys_shown(street) == (address, None)
    assert street.go(SUNDAY + 8 * DAY) == []


def test_a_recovery_that_the_administrator_starts_on_the_chain_is_shown(sharing):
    offer(sharing, old := Account.create())
    sharing.go(SUNDAY, 10)
    sharing.ledger.start_recovery("bakery", (new := Account.create()).address)
    sharing.go(SUNDAY, 11)
    assert keys_shown(sharing) == (old.address, new.address)


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    with open_street(tmp_path_factory.mktemp("settled"), keys={"market": SHARING}) as street:
        street.clock.set(at(MONDAY, 1))
        street.meter(SUNDAY)
        street.go(MONDAY, 1)
        for member in ("bakery", "roof"):
            street.operator("POST /v1/payments", {"reference": member, "member": member, "amount_micro": 10_000})
        yield street


def rpc(caller, method, *params):
    return caller("POST /v1/rpc", {"jsonrpc": "2.0", "id": 1, "method": method, "params": list(params)})


def call(street, caller, function, *arguments, method="eth_call"):
    to = street.ledger.register if abi.is_the_registers(function, 2) else street.ledger.contract
    return rpc(caller, method, {"to": to, "data": to_hex(abi.call_data(function, *arguments))}, "latest")


def test_a_member_reads_its_own_account_and_no_neighbours(settled):
    bakery, (own, other) = settled.member("bakery"), settled.ledger.accounts(["bakery", "roof"])

    def about(account):
        return [("balancesOf", [account]), ("entryOf", 1, account, 0), ("paymentsOf", account), ("memberOf", account)]

    assert all("result" in call(settled, bakery, *asked) for asked in about(own))
    for asked in [*about(other), ("balancesOf", [own, other]), ("chunkOf", 1, 0), ("objectTo", 1, other)]:
        for method in ("eth_call", "eth_estimateGas"):
            assert "only about its own" in call(settled, bakery, *asked, method=method)["error"]["message"], asked
    assert "error" in call(settled, settled.as_("dno"), "chunkOf", 1, 0)
    assert "result" in call(settled, settled.operator, "chunkOf", 1, 0)


def test_a_member_is_given_the_contracts_code_and_no_other_since_that_could_hold_entries(settled):
    contract, bakery = settled.ledger.contract, settled.member("bakery")
    holder = Account.create().address
    assert "result" in rpc(settled.operator, "eth_getCode", holder, "latest")
    assert "error" in rpc(bakery, "eth_getCode", holder, "latest")
    assert "result" in rpc(bakery, "eth_getCode", contract, "latest")


def test_a_member_is_given_only_its_own_payments_among_the_logs(settled):
    query = {"fromBlock": "0x0", "toBlock": "0x100", "topics": [to_hex(abi.topic("Paid"))]}
    payers = [
        [int(log["topics"][2], 16) for log in rpc(caller, "eth_getLogs", query)["result"]]
        for caller in (settled.member("roof"), settled.operator)
    ]
    assert payers == [settled.ledger.accounts(["roof"]), settled.ledger.accounts(["bakery", "roof"])]


def test_a_member_is_given_nothing_that_confirms_a_guess_at_a_batchs_entries(settled):
    entries = settled.ledger.chunks(settled.ledger.batch(1))[0]
    creation = b"\x61" + len(entries).to_bytes(2) + bytes.fromhex("80600a5f395ff3") + entries
    holder = keccak(b"\xff" + from_hex(settled.ledger.contract) + (1 << 32).to_bytes(32) + keccak(creation))[12:]

    def confirmations(caller):
        nonce = rpc(caller, "eth_getTransactionCount", to_hex(holder), "latest")["result"]
        return [sha256(entries).hexdigest() in call(settled, caller, "batchOf", 1)["result"], nonce not in (0, "0x0")]

    assert confirmations(settled.operator) == [False, True]
    assert confirmations(settled.member("bakery")) == [False, False]


def test_a_member_is_given_a_block_without_what_was_done_in_it(settled, monkeypatch):
    block = {"number": "0x1", "hash": "0x2", "timestamp": "0x3", "gasLimit": "0x4", "baseFeePerGas": "0x5"}
    whole = block | {"logsBloom": "0x6", "transactions": ["0x7"]}
    monkeypatch.setattr(settled.ledger.node, "forward", lambda *_: {"result": whole})
    assert rpc(settled.member("bakery"), "eth_getBlockByNumber", "latest", False)["result"] == block


def test_a_member_verifies_and_demands_through_the_private_door_after_a_neighbour_has(settled, tmp_path, monkeypatch):
    start, key = at(SUNDAY), Account.create()
    offer(settled, key)
    offer(settled, neighbours := Account.create(), "roof")
    settled.ledger.demand(int(start.timestamp()), "roof", 0, neighbours)
    receipt, keystore = tmp_path / "receipt.json", tmp_path / "key.json"
    receipt.write_text(json.dumps(settled.member("bakery")(f"GET {of('bakery')}/days/{SUNDAY}/receipt")))
    keystore.write_text(json.dumps(key.encrypt("secret", kdf="pbkdf2", iterations=1)))
    monkeypatch.setenv("PEERWATT_KEYSTORE_PASSWORD", "secret")
    with running(settled.gateway, tick_s=None) as url:
        door = ["--rpc", url.replace("//", f"//x:{settled.gateway.token('member', 'bakery')}@") + "/v1/rpc"]
        assert main(["verify", str(receipt), *door]) == 0
        assert main(["challenge", str(receipt), *door, "--keystore", str(keystore), "--demand", start.isoformat()]) == 0
    assert settled.ledger.demands(int(start.timestamp())) == [("bakery", 0), ("roof", 0)]


def test_the_operator_can_open_the_chain_to_all_members(settled):
    settled.operator("PATCH /v1/settings", {"private_rpc": False})
    try:
        assert "result" in call(settled, settled.member("bakery"), "chunkOf", 1, 0)
    finally:
        settled.operator("PATCH /v1/settings", {"private_rpc": True})


def test_the_relay_refuses_padding_and_objections_that_a_change_of_key_renews(sharing):
    offer(sharing, key := Account.create())
    sharing.gateway.worker.desk.market.enrol(["roof"])
    ledger, bakery = sharing.ledger, sharing.member("bakery")
    batch = ledger.propose_transfer("May", Transfer("guarantee", {"bakery": -1, "roof": 1}))
    data = abi.call_data("objectTo", batch.number, ledger.account("bakery"))

    def send(data, **fields):
        call = {
            "to": ledger.contract,
            "data": data,
            "gas": 10**6,
            "gasPrice": 0,
            "nonce": 0,
            "chainId": ledger.chain_id,
        }
        return rpc(bakery, "eth_sendRawTransaction", to_hex(key.sign_transaction(call | fields).raw_transaction))

    listed = [{"address": ledger.contract, "storageKeys": [to_hex(bytes([1] * 32))] * 20}]
    for padded in (send(data + b"\0"), send(data + bytes(100_000)), send(data, accessList=listed)):
        assert "holds more than a call of objectTo takes" in padded["error"]["message"]
    for _ in range(2):
        assert "result" in send(data)
        ledger.set_key("bakery", (new := Account.create()).address, key)
        key = new
    assert "twice already" in send(data)["error"]["message"]
    assert ledger.batch(batch.number).objections == 2
