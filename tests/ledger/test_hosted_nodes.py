"""What consortium chains and hosted nodes do, each played by anvil behind a proxy."""

import json
from itertools import count

import pytest

from peerwatt_platform.cli import main
from peerwatt_platform.ledger import Unavailable, check_receipt
from peerwatt_platform.ledger.folder import PASSWORD_VARIABLE
from peerwatt_platform.ledger.node_errors import NotFinal
from tests.ledger.chains import PASSWORD, World, anvil, ask, rewind  # noqa: F401
from tests.ledger.helpers import amounts, make_period, nonzero
from tests.ledger.hosted import proxied, refusal

pytestmark = pytest.mark.full


@pytest.fixture
def proxy(anvil, monkeypatch):  # noqa: F811
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    rewind(anvil)
    with proxied(anvil) as proxy:
        yield proxy


@pytest.fixture
def hosted(proxy, tmp_path):
    world = World(tmp_path, proxy.url)
    with world.closing:
        yield world


def billed(world):
    """A settled period, and the file of a member's receipt for it."""
    world.start(None).settle(period := make_period())
    assert nonzero(world.ledger.balances()) == amounts(period)
    path = world.folder.parent / "receipt.json"
    path.write_text(json.dumps(world.ledger.receipt("bakery", [period])))
    return period, path


def verify(path, proxy):
    return main(["verify", str(path), "--rpc", proxy.url])


def test_blocks_with_a_long_seal_as_qbft_makes_them_are_read(hosted, proxy):
    def sealed(method, _, block):
        return block | {"extraData": "0x" + "ab" * 330} if method == "eth_getBlockByNumber" and block else block

    proxy.after = sealed
    assert verify(billed(hosted)[1], proxy) == 0


@pytest.mark.parametrize(("status", "body"), [(400, refusal("up to a 2 block range")), (413, "<html>too large</html>")])
def test_a_log_range_refused_by_status_is_asked_for_in_parts(hosted, proxy, status, body):
    def limited(method, params):
        if method == "eth_getLogs" and int(params[0]["toBlock"], 16) - int(params[0]["fromBlock"], 16) > 1:
            return status, body
        return None

    path, events = billed(hosted)[1], hosted.ledger.events()
    proxy.before = limited
    assert hosted.ledger.events() == events
    assert verify(path, proxy) == 0


@pytest.mark.parametrize("answer", [(429, "slow down"), (200, refusal("request rate exceeded", -32005))])
def test_a_node_that_is_asked_too_often_is_asked_again_and_a_payment_counts_once(hosted, proxy, answer):
    ledger, turns = hosted.start(None).ledger, count()
    proxy.before = lambda *_: answer if next(turns) % 2 == 0 else None
    ledger.record_payment("cheque", "bakery", 7)
    assert ledger.balance("bakery") == 7


def test_a_node_that_never_relents_is_given_up_on_after_few_requests(hosted, proxy):
    hosted.start(None).ledger.close()
    ledger = hosted.open(timeout_s=2)
    proxy.before = lambda *_: (429, "slow down")
    proxy.calls.clear()
    with pytest.raises(Unavailable, match="put us off"):
        ledger.balance("bakery")
    assert proxy.calls.total() <= 5


def test_a_transaction_is_asked_after_less_and_less_often(hosted, proxy):
    ledger = hosted.start(None).ledger
    proxy.after = lambda method, _, result: None if method == "eth_getTransactionReceipt" else result
    proxy.calls.clear()
    ledger.node.timeout_s = 3
    with pytest.raises(Unavailable, match="mined nothing"):
        ledger.record_payment("cheque", "bakery", 7)
    assert proxy.calls["eth_getTransactionReceipt"] <= 5


@pytest.mark.parametrize("says_so", [False, True])
def test_pruned_logs_are_named_and_are_no_disagreement(hosted, proxy, capsys, says_so):
    """Only the first version of the contract keeps its entries in logs."""
    hosted.open(version=1).close()
    path = billed(hosted)[1]
    pruned = (
        200,
        refusal("pruned history unavailable", 4444) if says_so else {"jsonrpc": "2.0", "id": 0, "result": []},
    )
    proxy.before = lambda method, _: pruned if method == "eth_getLogs" else None
    assert verify(path, proxy) == 2
    printed = capsys.readouterr()
    assert "no longer keeps the logs" in printed.err
    assert "disagrees" not in printed.out


def test_a_bill_on_the_second_version_is_checked_without_any_log(hosted, proxy):
    path = billed(hosted)[1]
    proxy.calls.clear()
    assert (verify(path, proxy), proxy.calls["eth_getLogs"]) == (0, 0)


def test_a_receipt_outlives_the_replacement_of_an_empty_tip(hosted, proxy):
    period = billed(hosted)[0]
    ask(proxy.url, "anvil_mine", 2)
    receipt, tip = hosted.ledger.receipt("bakery", [period]), hosted.ledger.head()
    ask(proxy.url, "anvil_rollback", 2)
    hosted.go_to(tip.time_s + 60)
    ask(proxy.url, "anvil_mine", 1)
    assert hosted.ledger.head().number == tip.number and hosted.ledger.head().hash != tip.hash
    assert check_receipt(receipt, hosted.ledger).problems == []


def test_a_receipt_waits_until_the_chain_has_made_its_bill_final(hosted, proxy):
    proxy.after = lambda method, _, result: False if method == "hardhat_getAutomine" else result
    hosted.start(None).settle(period := make_period())
    last = hosted.ledger.head()
    hosted.ledger.node.timeout_s = 0.5
    with pytest.raises(NotFinal, match=f"block {last.number} is not final"):
        hosted.ledger.receipt("bakery", [period])
    # anvil calls a block final once 64 lie upon it.
    ask(proxy.url, "anvil_mine", 70)
    assert hosted.ledger.receipt("bakery", [period])["head"]["number"] == last.number + 6
