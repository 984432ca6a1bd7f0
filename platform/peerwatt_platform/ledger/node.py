"""Calls, transactions and logs on any EVM node, through web3."""

import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from eth_account.signers.local import LocalAccount
from eth_utils.address import to_checksum_address
from web3 import HTTPProvider, Web3
from web3.exceptions import BlockNotFound, ContractLogicError, TimeExhausted, Web3Exception, Web3RPCError

from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.errors import LedgerError, Unavailable
from peerwatt_platform.ledger.model import Event, Head, from_hex, to_hex

if TYPE_CHECKING:
    pass

MAX_TRANSACTION_GAS = 2**24  # EIP-7825
_TRANSFER_GAS = 21_000
_LOG_PAGE_BLOCKS = 5_000
_POLL_S = 0.05
# A key that runs dry is sent enough for this many transactions like the one at hand.
_TOP_UP_TRANSACTIONS = 3
# Multiples of the going fee that are tried, to displace a transaction that is stuck.
_FEE_BUMPS = (2, 4, 8)


def _limit_recursion() -> None:
    """py_ecc and py-evm raise the limit on import, so far that deeply nested JSON would crash the interpreter."""
    if sys.getrecursionlimit() in (100_000, 12_288):
        sys.setrecursionlimit(3_000)


_limit_recursion()


def _revert_data(data: object) -> bytes:
    """Nodes give it bare, after a word, or inside an object."""
    found = re.search(r"0x((?:[0-9a-fA-F]{2}){4,})", str(data))
    return from_hex(found[1]) if found else b""


class Reverted(Exception):
    """The contract refused. The argument is the name of its error."""


class Node:
    """A node reached by JSON-RPC. The caller sees to it that one thread sends at a time."""

    def __init__(self, provider: Any, name: str, timeout_s: float) -> None:
        self.name, self.timeout_s = name, timeout_s
        self.eth: Any = Web3(provider, middleware=[]).eth

    @staticmethod
    def at(url: str, timeout_s: float) -> "Node":
        try:
            parts = urlsplit(url)
        except ValueError:
            parts = urlsplit("")
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise LedgerError("the node's URL must start with http:// or https://")
        provider = HTTPProvider(url, {"timeout": timeout_s}, exception_retry_configuration=None)
        # The rest of a URL often holds an access key, so messages leave it out.
        return Node(provider, f"the node at {parts.netloc.rpartition('@')[2]}", timeout_s)

    @cached_property
    def chain_id(self) -> int:
        with self._asking():
            return int(self.eth.chain_id)

    @cached_property
    def gas_limit(self) -> int:
        """The most that one transaction may use."""
        with self._asking():
            return min(int(self.eth.get_block("latest")["gasLimit"]), MAX_TRANSACTION_GAS)

    def head(self, number: int | None = None) -> Head:
        """The latest block, or the one that was the latest at `number`."""
        with self._asking():
            block = self.eth.get_block("latest" if number is None else number)
        return Head(block["number"], to_hex(block["hash"]), block["timestamp"])

    def block_hash(self, number: int) -> str | None:
        with self._asking():
            try:
                return to_hex(self.eth.get_block(number)["hash"])
            except BlockNotFound:
                return None

    def code(self, address: str) -> bytes:
        with self._asking():
            return bytes(self.eth.get_code(to_checksum_address(address)))

    def nonce(self, address: str) -> int:
        with self._asking():
            return int(self.eth.get_transaction_count(address))

    def gas_used(self, transaction: str) -> int:
        with self._asking():
            return int(self.eth.get_transaction_receipt(transaction)["gasUsed"])

    def call(self, to: str, data: bytes) -> bytes:
        with self._asking():
            # A contract must not be able to send this process to other URLs.
            return bytes(self.eth.call({"to": to, "data": to_hex(data)}, "latest", ccip_read_enabled=False))

    def events(self, address: str, first: int, last: int, topics: Sequence[bytes] = ()) -> Iterator[Event]:
        """Page by page, with smaller pages for a node that limits the range or the size of an answer."""
        page = _LOG_PAGE_BLOCKS
        while first <= last:
            stop = min(last, first + page - 1)
            query = {"address": address, "fromBlock": first, "toBlock": stop, "topics": list(map(to_hex, topics))}
            with self._asking():
                try:
                    logs = self.eth.get_logs(query)
                except Web3RPCError:
                    if stop == first:
                        raise
                    page = (stop - first + 1) // 2
                    continue
            yield from map(abi.event, logs)
            first = stop + 1

    def send(self, key: LocalAccount, to: str | None, data: bytes, funder: LocalAccount | None = None) -> None:
        """Returns once the transaction has succeeded. `funder` pays for a key that cannot."""
        call = {"from": key.address, "data": to_hex(data)} | ({"to": to} if to else {})
        with self._asking():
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
        """The node's own JSON-RPC answer."""
        with self._asking():
            return dict(self.eth.w3.provider.make_request(method, params))

    def close(self) -> None:
        pass

    def _await_earlier(self, key: LocalAccount) -> bool:
        """Wait for what a killed process left in the pool. True if it is stuck there."""
        deadline_s = time.monotonic() + self.timeout_s
        while self.eth.get_transaction_count(key.address, "pending") > self.eth.get_transaction_count(key.address):
            if time.monotonic() > deadline_s:
                return True
            time.sleep(_POLL_S)
        return False

    def _fees(self, bump: int) -> dict[str, int]:
        base = self.eth.get_block("latest").get("baseFeePerGas")
        if not base:
            return {"gasPrice": bump * self.eth.gas_price}
        tip = max(self.eth.gas_price - base, 1)
        return {"maxFeePerGas": bump * (2 * base + tip), "maxPriorityFeePerGas": bump * tip}

    def _deliver(self, key: LocalAccount, call: dict[str, Any], stuck: bool, funder: LocalAccount | None) -> bool:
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
            return bool(self.eth.wait_for_transaction_receipt(sent, self.timeout_s, _POLL_S)["status"])
        return False

    def _submit(self, key: LocalAccount, call: dict[str, Any]) -> Any:
        transaction: Any = call | {"chainId": self.chain_id, "nonce": self.eth.get_transaction_count(key.address)}
        return self.eth.send_raw_transaction(key.sign_transaction(transaction).raw_transaction)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except LedgerError:
            raise
        except ContractLogicError as error:
            raise Reverted(abi.error_name(_revert_data(error.data))) from error
        except TimeExhausted as error:
            raise Unavailable(f"{self.name} mined nothing of ours in {self.timeout_s:g} s; try again") from error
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

    def block_hash(self, number: int) -> str | None:
        found = self.provider.ancestor_hash(number)
        return to_hex(found) if found else None

    def send(self, key: LocalAccount, to: str | None, data: bytes, funder: LocalAccount | None = None) -> None:
        with self._asking():
            self._submit(key, {"data": data, "gas": self.gas_limit, "gasPrice": 0} | ({"to": to} if to else {}))

    def close(self) -> None:
        self.provider.close()
