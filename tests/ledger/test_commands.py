"""verify, ledger, receipt and challenge, as users run them."""

import json
import re
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from eth_account import Account

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.cli import main
from peerwatt_platform.ledger import abi, overcharge, relay
from peerwatt_platform.runs.record import open_record
from tests.helpers import write_community
from tests.ledger.chains import World, write_keystore
from tests.ledger.helpers import START_S, make_period

FILES = ["result.json", "schedule.csv", "trades.csv", "statements.csv", "report.html"]
START = "2100-01-01T01:00+01:00"


@pytest.fixture
def peerwatt(capsys):
    def run(*words):
        code = main([str(word) for word in words])
        return code, "".join(capsys.readouterr())

    return run


def community_file(folder):
    """Over a month's end, with a name that CSV must escape."""
    members = [{"id": "=roof, 1", "generation": "pv"}, {"id": "bakery", "load": "oven"}, {"id": "flat", "load": 0.5}]
    storage = {"capacity_kwh": 4, "power_kw": 2}
    columns = {"pv": [6, 0, 3, 0], "oven": [1, 2, 2, 3]}
    return write_community(folder, members, columns, start="2024-06-30T22:00", shared_storage=storage)


@pytest.fixture(scope="module")
def finished_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    assert main(["run", str(community_file(folder)), "--out", str(folder / "out")]) == 0
    return folder / "out"


@pytest.fixture
def out(finished_run, tmp_path):
    return shutil.copytree(finished_run, tmp_path / "moved")


def edit_cell(path, line, column):
    lines = path.read_text().splitlines()
    row = next(number for number, text in enumerate(lines) if line in text)
    cells = lines[row].split(",")
    cells[column] = f"{float(cells[column]) + 0.001:.6f}"
    path.write_text("\n".join([*lines[:row], ",".join(cells), *lines[row + 1 :]]) + "\n")


@pytest.mark.full
def test_an_untouched_run_agrees_wherever_it_is_moved_and_without_its_keys(out, peerwatt):
    assert peerwatt("verify", out)[0] == 0
    (out / "ledger/keys.json").unlink()
    code, text = peerwatt("verify", out)
    assert (code, "Merkle roots are not" in text) == (0, True)
    assert peerwatt("verify", out / "ledger")[0] == 0


def test_every_changed_or_missing_file_is_named(out, peerwatt):
    for name in FILES[:3]:
        (out / name).write_bytes((out / name).read_bytes().replace(b"1", b"2", 1))
    for name in FILES[3:]:
        (out / name).unlink()
    code, text = peerwatt("verify", out)
    assert code == 1
    assert all(f"{name}: {'changed' if name in FILES[:3] else 'missing'}" in text for name in FILES)


def test_numbers_that_were_wrong_when_sealed_are_caught(out, peerwatt):
    edit_cell(out / "trades.csv", ",bakery,", -1)
    trades = (out / "trades.csv").read_text().splitlines()
    (out / "trades.csv").write_text("\n".join([*trades[:-1], trades[1]]) + "\n")
    edit_cell(out / "statements.csv", "bakery,total,balance", 4)
    edit_cell(out / "statements.csv", "flat,community,bought", 3)
    result = json.loads((out / "result.json").read_text())
    result["members"]["flat"]["balance"] += 1e-6
    (out / "result.json").write_text(json.dumps(result))
    with open_record(out) as record:
        record.seal(FILES)
    code, text = peerwatt("verify", out)
    assert code == 1
    expected = ["amount is", "only once", "is missing", "bakery: balance is", "flat: bought kWh", "json: flat: balance"]
    assert [part for part in expected if part not in text] == []
    assert "sealed 2 times" in text


@pytest.mark.parametrize("name", ["seal.json", "detail.npz", "chain.sqlite", "parties.json"])
def test_a_cut_file_in_the_ledgers_folder_fails_without_a_traceback(out, peerwatt, name):
    path = out / "ledger" / name
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    code, text = peerwatt("verify", out)
    assert code in (1, 2)
    assert name in text


def test_a_file_of_a_run_that_was_never_sealed_is_named(out, peerwatt):
    (out / "pairs.csv").write_text("time,seller,buyer\n")
    code, text = peerwatt("verify", out)
    assert (code, "pairs.csv: not" in text) == (1, True)


def test_a_chain_with_a_damaged_head_or_schema_does_not_agree(out, peerwatt):
    path = out / "ledger/chain.sqlite"
    whole = path.read_bytes()
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("UPDATE chain SET value = x'01' WHERE key = ?", (b"v1:canonical_head_hash",))
    for content in (path.read_bytes(), whole.replace(b"CREATE TABLE", b"CREATE T\xc5BLE")):
        path.write_bytes(content)
        code, text = peerwatt("verify", out)
        assert (code, "the chain is damaged" in text) == (1, True)


@pytest.mark.parametrize(
    ("name", "pattern", "damage"),
    [("detail.npz", rb"(?s)(PK\x01\x02.{6})\x08", b"\\1c"), ("keys.json", rb"0x\w+", b"0x" + b"f" * 64)],
)
def test_a_receipt_from_a_damaged_file_exits_2(out, peerwatt, name, pattern, damage):
    path = out / "ledger" / name
    path.write_bytes(re.sub(pattern, damage, path.read_bytes()))
    code, text = peerwatt("receipt", out, "bakery", "--out", out / "receipt.json")
    assert (code, name in text) == (2, True)


def test_an_edited_seal_is_not_the_chains(out, peerwatt):
    seal = json.loads((out / "ledger/seal.json").read_text())
    del seal["files"]["report.html"]
    (out / "ledger/seal.json").write_text(json.dumps(seal))
    assert peerwatt("verify", out) == (
        1,
        f"{out}: DOES NOT AGREE\n  ledger/seal.json: not the seal that the chain holds\n",
    )


def test_running_again_posts_nothing_twice(out, finished_run, peerwatt):
    before = json.loads(peerwatt("ledger", out, "--json")[1])
    assert peerwatt("run", finished_run.parent / "community.toml", "--out", out)[0] == 0
    after = json.loads(peerwatt("ledger", out, "--json")[1])
    assert (after["batches"], after["balances_micro"]) == (before["batches"], before["balances_micro"])
    assert [period["state"] for period in after["periods"]] == ["final", "final"]
    assert peerwatt("verify", out)[0] == 0


def test_a_member_gets_a_receipt_from_a_run_on_any_chain(tmp_path, finished_run, rpc, peerwatt):
    out, receipt, chain, key = finished_run, tmp_path / "receipt.json", [], []
    if rpc:
        out, chain, key = tmp_path / "out", ["--rpc", rpc], ["--keystore", World(tmp_path, rpc).keystore]
        assert peerwatt("run", community_file(tmp_path), "--out", out, *chain, *key)[0] == 0
        assert peerwatt("verify", out, *chain)[0] == 0
    assert peerwatt("receipt", out, "bakery", "--out", receipt, *chain, *key)[0] == 0
    balance = json.loads((out / "result.json").read_text())["members"]["bakery"]["balance"]
    for against in ([], chain or ["--ledger", out]):
        code, text = peerwatt("verify", receipt, *against)
        assert (code, f"{balance} EUR" in text) == (0, True)
        assert json.loads(receipt.read_text())["contract"] in text
    receipt.write_text(receipt.read_text().replace('"drawn_wh":[1000', '"drawn_wh":[1001'))
    assert peerwatt("verify", receipt)[0] == 1


def test_verify_gives_a_receipts_totals_and_on_request_its_lines(tmp_path, finished_run, peerwatt):
    receipt = tmp_path / "receipt.json"
    assert peerwatt("receipt", finished_run, "bakery", "--out", receipt)[0] == 0
    figures = json.loads((finished_run / "result.json").read_text())["members"]["bakery"]
    text = peerwatt("verify", receipt)[1]
    assert "metered: 8 kWh drawn, 0 kWh fed in" in text
    assert f"bought: {figures['bought_kwh']:g} kWh for" in text
    assert f"in all: {figures['balance']} EUR, owed by the member" in text
    header, *rows = (line.split() for line in peerwatt("verify", receipt, "--lines")[1].splitlines()[-5:])
    assert [row[header.index("metered_kwh")] for row in rows] == ["1", "2", "2", "3"]
    assert rows[2][0] == "2024-07-01T00:00+02:00"

    content = json.loads(receipt.read_text()) | {"currency": "\x1b[2J"}
    del content["periods"][0]["pages"][0]["lines"]
    receipt.write_text(json.dumps(content))
    code, text = peerwatt("verify", receipt, "--lines")
    assert (code, "\x1b" in text) == (1, False)


@pytest.mark.parametrize("content", [b"", b"[]", b"\xff\xfe\x00", b"[" * 10**5, b'{"document": "peerwatt receipt"}'])
def test_a_file_that_is_no_receipt_exits_2(tmp_path, peerwatt, content):
    (tmp_path / "file").write_bytes(content)
    code, text = peerwatt("verify", tmp_path / "file")
    assert (code, text.startswith(f"peerwatt: {tmp_path / 'file'}: ")) == (2, True)


def test_mistakes_on_the_command_line_exit_2_with_the_cause(finished_run, tmp_path, peerwatt):
    for words, cause in [
        (["verify", tmp_path], "no ledger here"),
        (["verify", tmp_path / "nothing"], "No such file"),
        (["verify", finished_run, "--lines"], "goes with a receipt"),
        (["ledger", tmp_path], "no ledger here"),
        (["ledger"], "give a folder"),
        (["receipt", finished_run, "bakry", "--out", tmp_path / "r"], "did you mean 'bakery'"),
        (["challenge"], "give --ledger"),
    ]:
        code, text = peerwatt(*words)
        assert (code, cause in text) == (2, True), text
    assert list(tmp_path.iterdir()) == []


def test_the_ledger_command_shows_the_books_and_replaces_keys(out, peerwatt):
    code, text = peerwatt("ledger", out)
    assert code == 0
    assert all(part in text for part in ("2024-06-30T20:00Z", "storage_share", "bakery", "Finalised"))
    address = Account.create().address
    old = json.loads(peerwatt("ledger", out, "--json")[1])["roles"]
    new = json.loads(peerwatt("ledger", out, "--json", "--rotate-key", "operator", "--set-role", "dno", address)[1])
    assert (new["roles"]["dno"], new["roles"]["operator"] != old["operator"]) == ([address], True)


@pytest.fixture
def door(world):
    """The URL at which a member reaches the chain: the node's, or a relay to the embedded chain."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(relay(world.ledger, request)).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield world.rpc or f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.full
def test_a_member_with_only_a_receipt_and_a_key_stops_a_bill(world, ledger, door, tmp_path, peerwatt):
    key, period, receipt = world.new_key(), make_period(), tmp_path / "receipt.json"
    ledger.set_key("house-01", key.address)
    as_member = ["--rpc", door, "--keystore", write_keystore(tmp_path / "mine.json", key)]
    world.propose(false := overcharge(period, "house-01", 1))
    receipt.write_text(json.dumps(ledger.receipt("house-01", [false])))
    code, text = peerwatt("verify", receipt, "--rpc", door)
    assert (code, "peerwatt challenge" in text) == (1, True)
    assert peerwatt("challenge", receipt, *as_member)[0] == 0
    assert ledger.period(START_S).state == "voided"

    ledger.propose(period)
    transfer = ledger.propose_transfer("May", Transfer("guarantee", {"bakery": 5, "house-01": -5}))
    receipt.write_text(json.dumps(ledger.receipt("house-01", [period])))
    code, text = peerwatt("challenge", receipt, *as_member)
    assert (code, text.startswith("Nothing was sent: the bill is right, but")) == (1, True)
    ledger.start_recovery("house-01", world.new_key().address)
    assert [peerwatt("challenge", receipt, "--stop-recovery", *as_member)[0] for _ in range(2)] == [0, 1]
    assert peerwatt("challenge", "--contract", ledger.contract, "--account", 4, "--demand", START, *as_member)[0] == 0
    assert peerwatt("challenge", receipt, "--demand", START, "--of", 6, *as_member)[0] == 0
    assert peerwatt("challenge", receipt, "--object", transfer.number, *as_member)[0] == 0
    assert ledger.demands(START_S) == [("house-01", 0), ("shared_storage", 0)]
    text = peerwatt("ledger", "--rpc", door, "--contract", ledger.contract)[1]
    assert all(part in text for part in ("proofs demanded", "objected to", "voided: amount", "account 4"))


def test_a_demand_takes_every_page_and_claims_no_hold_that_is_not_there(embedded, tmp_path, peerwatt):
    ledger, as_member = embedded.ledger, ["challenge", "--ledger", tmp_path, "--account", 4]
    embedded.propose(period := make_period(intervals=101))
    transfer = ledger.propose_transfer("May", Transfer("guarantee", {"bakery": 5, "house-01": -5}))
    ledger.demand(START_S, "house-01", 0)
    ledger.answer(period)
    ledger.object_to(transfer.number, "house-01")
    ledger.approve(transfer.number)
    ledger.close()
    for words in (["--demand", START, "--page", 0], ["--object", transfer.number]):
        code, text = peerwatt(*as_member, *words)
        assert (code, "is not held" in text) == (1, True)
    assert peerwatt(*as_member, "--demand", START)[0] == 0
    assert embedded.open().demands(START_S) == [("house-01", 1)]


def test_a_bill_can_be_challenged_in_a_ledgers_folder(embedded, tmp_path, peerwatt):
    embedded.propose(false := overcharge(make_period(), "house-01", 1))
    (tmp_path / "receipt.json").write_text(json.dumps(embedded.ledger.receipt("house-01", [false])))
    embedded.ledger.close()
    code, text = peerwatt("challenge", tmp_path / "receipt.json", "--ledger", tmp_path)
    assert (code, "is void: wrong amount" in text) == (0, True)
    assert peerwatt("verify", tmp_path)[0] == 0


def test_the_relay_passes_only_what_a_member_needs(embedded):
    ledger = embedded.ledger

    def signed(key=None, **call):
        fields = {"gas": 10**6, "gasPrice": 0, "nonce": 0, "chainId": ledger.chain_id} | call
        return [(key or Account.create()).sign_transaction(fields).raw_transaction.to_0x_hex()]

    demand = abi.call_data("demand", 1, 3, 0, 3)
    sent = [["0x00"], ["0x02c0"], ["0xc0"], ["0xc6808080808080"], [7], {}, signed(data=b"\0")]
    sent += [signed(to=ledger.contract, data=abi.call_data("window")), signed(to=ledger.contract, data=demand, nonce=9)]
    sent += [signed(to=ledger.contract, data=demand, gas=gas) for gas in (1, 10**12)]
    sent += [signed(to=ledger.contract, data=demand, gasPrice=1), signed(to=ledger.contract, data=demand, chainId=None)]
    member = Account.create()
    ledger.set_key("bakery", member.address)
    head, new_key = ledger.head(), abi.call_data("setKey", 3, Account.create().address)
    sent.append(signed(member, to=ledger.register, data=new_key + bytes(1_000)))
    requests = [("eth_sendRawTransaction", params) for params in sent] + [
        ("backup", ["somewhere"]),
        (["eth_chainId"], []),
        ("eth_call", [{"to": "0x" + "00" * 19 + "05", "data": "0x00"}, "latest"]),
        ("eth_call", [{"to": ledger.contract, "data": "0x00"}, "latest"]),
        ("eth_getLogs", [{"fromBlock": "0x0", "toBlock": "0xffffff", "topics": []}]),
        ("eth_getBalance", ["bakery", "latest"]),
    ]
    for method, params in requests:
        assert "error" in relay(ledger, {"id": 1, "method": method, "params": params}), (method, params)
    assert relay(ledger, {"id": 1, "method": "eth_getBlockByNumber", "params": ["0xffff", False]})["result"] is None
    assert ledger.head() == head
    params = signed(member, to=ledger.register, data=new_key)
    assert "result" in relay(ledger, {"id": 1, "method": "eth_sendRawTransaction", "params": params})


@pytest.mark.full
def test_the_dispute_script_ends_with_the_corrected_bill_final():
    script = Path(__file__).parents[2] / "scripts/play_dispute.py"
    text = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout
    assert text.index("should be") < text.index("voided") < text.index("is final")
