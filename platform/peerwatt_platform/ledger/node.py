"""Calls, transactions and logs on any EVM node, through web3."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from eth_account.signers.local import LocalAccount
from eth_utils.address import to_checksum_address
from web3 import Web3
from web3.exceptions import (
    ContractLogicError,
    TransactionIndexingInProgress,
    TransactionNotFound,
    Web3Exception,
    Web3RPCError,
)

from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.errors import LedgerError, Unavailable
from peerwatt_platform.ledger.model import Event, Head, from_hex, to_hex
from peerwatt_platform.ledger.node_errors import HistoryMissing, NotFinal
from peerwatt_platform.ledger.transport import Overloaded, PatientProvider, pauses

MAX_TRANSACTION_GAS = 2**24  # EIP-7825
_TRANSFER_GAS = 21_000
_LOG_PAGE_BLOCKS = 5_000
# On a chain that names no final block, one this far below the tip is taken to stay.
_SAFE_DEPTH_BLOCKS = 64
_PRUNED = re.compile(r"prun|history (is )?(not |un)available", re.IGNORECASE)
# A key that runs dry is sent enough for this many transactions like the one at hand.
_TOP_UP_TRANSACTIONS = 3
# Multiples of the going fee that are tried, to displace a transaction that is stuck.
_FEE_BUMPS = (2, 4, 8)


def _limit_recursion() -> None:
    """Lower the recursion limit. py_ecc and py-evm raise it so far that deeply nested JSON would crash Python."""
    if sys.getrecursionlimit() in (100_000, 12_288):
        sys.setrecursionlimit(3_000)


_limit_recursion()


def _revert_data(data: object) -> bytes:
    """Find an error's data, which nodes give bare, after a word, or inside an object."""
    found = re.search(r"0x((?:[0-9a-fA-F]{2}){4,})", str(data))
    return from_hex(found[1]) if found else b""


class Reverted(Exception):
    """The contract refused. The argument is the name of its error."""


class Node:
    """A node reached by JSON-RPC. The caller sees to it that one thread sends at a time."""

    def __init__(self, provider: Any, name: str, timeout_s: float) -> None:
        self.name, self.timeout_s = name, timeout_s
        self.eth: Any = Web3(provider, middleware=[]).eth
        self._page_blocks = _LOG_PAGE_BLOCKS

    @staticmethod
    def at(url: str, timeout_s: float) -> "Node":
        """Reach the node at a URL."""
        try:
            parts = urlsplit(url)
        except ValueError:
            parts = urlsplit("")
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise LedgerError("the node's URL must start with http:// or https://")
        # The rest of a URL often holds an access key, so messages leave it out.
        return Node(PatientProvider(url, timeout_s), f"the node at {parts.netloc.rpartition('@')[2]}", timeout_s)

    @cached_property
    def chain_id(self) -> int:
        """Return the chain's id."""
        with self._translating_errors():
            return int(self.eth.chain_id)

    @cached_property
    def gas_limit(self) -> int:
        """Return the most gas that one transaction may use."""
        return min(int(self._block("latest")["gasLimit"], 16), MAX_TRANSACTION_GAS)

    def head(self, number: int | None = None) -> Head:
        """Return the latest block, or the one with a number."""
        block = self._block("latest" if number is None else hex(number))
        return Head(int(block["number"], 16), block["hash"], int(block["timestamp"], 16))

    def settled_head(self, contract: str | list[str]) -> Head:
        """Return a block that holds all that the contract has done so far, and that the chain will keep.

        The tip will not do, since an honest chain may replace it. Raises `NotFinal` if the chain names its final
        blocks, and they do not reach the contract's last event in time.
        """
        tip, final = self.head().number, self._final_number()
        safe = max(0, tip - _SAFE_DEPTH_BLOCKS) if final is None else min(final, tip)
        last = max((event.block for event in self.events(contract, safe + 1, tip)), default=safe)
        if final is None or last == safe:
            return self.head(last)
        head = self.head(last)
        for _ in pauses(self.timeout_s):
            if (self._final_number() or 0) >= last:
                if self.block_hash(last) != head.hash:
                    raise NotFinal(f"the chain replaced block {last:,} before it was final; try again")
                return head
        raise NotFinal(f"block {last:,} is not final yet on {self.name}; try again in some minutes")

    def block_hash(self, number: int) -> str | None:
        """Return a block's hash, or None if the chain lacks that block."""
        with self._translating_errors():
            block = self._raw("eth_getBlockByNumber", hex(number), False)
        return block["hash"] if block else None

    def code(self, address: str) -> bytes:
        """Return the code at an address."""
        with self._translating_errors():
            return bytes(self.eth.get_code(to_checksum_address(address)))

    def nonce(self, address: str) -> int:
        """Count the transactions that an address has sent."""
        with self._translating_errors():
            return int(self.eth.get_transaction_count(address))

    def gas_used(self, transaction: str) -> int:
        """Return the gas that a transaction used."""
        with self._translating_errors():
            return int(self.eth.get_transaction_receipt(transaction)["gasUsed"])

    def call(self, to: str, data: bytes, sender: str | None = None) -> bytes:
        """Run a call without sending it, and return its output."""
        call = {"to": to, "data": to_hex(data)} | ({"from": sender} if sender else {})
        with self._translating_errors():
            # A contract must not be able to send this process to other URLs.
            return bytes(self.eth.call(call, "latest", ccip_read_enabled=False))

    def events(self, address: str | list[str], first: int, last: int, topics: Sequence[bytes] = ()) -> Iterator[Event]:
        """Yield events page by page, with smaller pages for a node that limits the range or an answer's size."""
        while first <= last:
            stop = min(last, first + self._page_blocks - 1)
            query = {"address": address, "fromBlock": first, "toBlock": stop, "topics": list(map(to_hex, topics))}
            with self._translating_errors():
                try:
                    logs = self.eth.get_logs(query)
                except Web3RPCError as error:
                    if _PRUNED.search(error.message):
                        raise HistoryMissing(self.name, first) from None
                    if stop == first:
                        # The range was not the cause.
                        self._page_blocks = _LOG_PAGE_BLOCKS
                        raise
                    self._page_blocks = (stop - first + 1) // 2
                    continue
            yield from map(abi.event, logs)
            first = stop + 1

    def send(self, key: LocalAccount, to: str | None, data: bytes, funder: LocalAccount | None = None) -> None:
        """Send a transaction, and return once it has succeeded. `funder` pays for a key that cannot."""
        call = {"from": key.address, "data": to_hex(data)} | ({"to": to} if to else {})
        with self._translating_errors():
            stuck = self._await_earlier(key)
            needed = self.eth.estimate_gas(call)
            if needed > self.gas_limit:
                raise LedgerError(f"{self.name} allows {self.gas_limit:,} gas a transaction, and one needs {needed:,}")
            gas = min(needed * 5 // 4, self.gas_limit)
            if not self._deliver(key, call | {"gas": gas}, stuck, funder):
                # Another transaction came between the estimate and the block. Asking again tells what it changed.
                self.eth.estimate_gas(call)
                raise Unavailable(f"a transaction failed on {self.name}; try again")

    def forward(self, method: str, params: list[Any]) -> dict[str, Any]:
        """Return the node's own JSON-RPC answer."""
        with self._translating_errors():
            return dict(self.eth.w3.provider.make_request(method, params))

    def close(self) -> None:
        """Release what the node holds open."""
        pass

    def _raw(self, method: str, *params: Any) -> Any:
        return self.eth.w3.manager.request_blocking(method, list(params))

    def _block(self, tag: str) -> dict[str, str]:
        """Fetch a block raw: web3 would refuse the long `extraData` in which QBFT and Clique keep their seals."""
        with self._translating_errors():
            block = self._raw("eth_getBlockByNumber", tag, False)
        if not isinstance(block, dict) or not {"number", "hash", "timestamp", "gasLimit"} <= block.keys():
            raise Unavailable(f"{self.name} does not have block {int(tag, 16) if tag.startswith('0x') else tag}")
        return block

    @cached_property
    def _mines_on_demand(self) -> bool:
        """Recognise a development node. It makes no block unasked, so its `finalized` would never catch up."""
        return self.forward("hardhat_getAutomine", []).get("result") is True

    def _final_number(self) -> int | None:
        """Return the latest final block, or None if the chain does not say."""
        block = self.forward("eth_getBlockByNumber", ["finalized", False]).get("result")
        return int(block["number"], 16) if block and not self._mines_on_demand else None

    def _await_earlier(self, key: LocalAccount) -> bool:
        """Wait for transactions that a killed process left in the node's pool. Return True if they are stuck."""
        count = self.eth.get_transaction_count
        return all(count(key.address, "pending") > count(key.address) for _ in pauses(self.timeout_s))

    def _succeeds(self, transaction: Any) -> bool:
        """Wait until a transaction is mined, and say whether it succeeded."""
        for _ in pauses(self.timeout_s):
            with suppress(TransactionNotFound, TransactionIndexingInProgress):
                return bool(self.eth.get_transaction_receipt(transaction)["status"])
        raise Unavailable(f"{self.name} mined nothing of ours in {self.timeout_s:g} s; try again")

    def _fees(self, bump: int) -> dict[str, int]:
        """Return the fee fields of a transaction, at `bump` times the going price."""
        base = int(self._block("latest").get("baseFeePerGas") or "0", 16)
        if not base:
            return {"gasPrice": bump * self.eth.gas_price}
        tip = max(self.eth.gas_price - base, 1)
        return {"maxFeePerGas": bump * (2 * base + tip), "maxPriorityFeePerGas": bump * tip}

    def _deliver(self, key: LocalAccount, call: dict[str, Any], stuck: bool, funder: LocalAccount | None) -> bool:
        """Fund the key if needed, send the transaction and say whether it succeeded. Outbid one that is `stuck`."""
        for bump in _FEE_BUMPS if stuck else (1,):
            fees = self._fees(bump)
            cost = call["gas"] * max(fees.values())
            if funder and funder.address != key.address and self.eth.get_balance(key.address) < cost:
                top_up = {"to": key.address, "value": _TOP_UP_TRANSACTIONS * cost, "gas": _TRANSFER_GAS}
                self._deliver(funder, top_up, self._await_earlier(funder), None)
            if self.eth.get_balance(key.address) < cost + call.get("value", 0):
                raise LedgerError(f"{key.address} has too little on {self.name} to pay for gas")
            try:
                sent = self._submit(key, call | fees)
            except Web3RPCError as error:
                if "underpriced" in error.message and stuck and bump != _FEE_BUMPS[-1]:
                    continue
                raise
            return self._succeeds(sent)
        return False

    def _submit(self, key: LocalAccount, call: dict[str, Any]) -> Any:
        transaction: Any = call | {"chainId": self.chain_id, "nonce": self.eth.get_transaction_count(key.address)}
        return self.eth.send_raw_transaction(key.sign_transaction(transaction).raw_transaction)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        """Turn web3's and the network's errors into the ledger's."""
        try:
            yield
        except LedgerError:
            raise
        except ContractLogicError as error:
            raise Reverted(abi.error_name(_revert_data(error.data))) from error
        except Overloaded as error:
            raise Unavailable(f"{self.name} put us off for {self.timeout_s:g} s ({error}); try again") from None
        except Web3RPCError as error:
            found: Any = (error.rpc_response or {}).get("error", {})
            if data := _revert_data(found.get("data")):
                raise Reverted(abi.error_name(data)) from error
            raise Unavailable(f"{self.name} answered: {found.get('message', error.message)}") from error
        except (OSError, ValueError, Web3Exception) as error:
            raise Unavailable(f"{self.name} gave no usable answer ({type(error).__name__})") from None


class EmbeddedNode(Node):
    """The chain in a folder. It charges no fees and mines at once, so sending needs no estimate and no waiting."""

    def __init__(self, path: Path, clock: Callable[[], float], read_only: bool) -> None:
        from peerwatt_platform.ledger.embedded import EmbeddedProvider

        _limit_recursion()
        self.provider: EmbeddedProvider = EmbeddedProvider(path, clock, read_only)
        super().__init__(self.provider, "the embedded chain", 0)

    def settled_head(self, contract: str | list[str]) -> Head:
        return self.head()

    def block_hash(self, number: int) -> str | None:
        found = self.provider.ancestor_hash(number)
        return to_hex(found) if found else None

    def send(self, key: LocalAccount, to: str | None, data: bytes, funder: LocalAccount | None = None) -> None:
        with self._translating_errors():
            self._submit(key, {"data": data, "gas": self.gas_limit, "gasPrice": 0} | ({"to": to} if to else {}))

    def close(self) -> None:
        self.provider.close()
