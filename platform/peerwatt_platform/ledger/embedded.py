"""The embedded chain: eth-tester's py-evm backend on SQLite, as a web3 provider.

Everything that depends on their internals is in this module. It mines by itself, since eth-tester's own mining adds
a second to the clock with each block, takes transactions signed for other chains, and scans the chain for receipts.
"""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import rlp
from eth.db import storage
from eth.db.atomic import AtomicDB
from eth.db.backends.base import BaseDB
from eth.db.schema import SchemaV1
from eth.exceptions import CanonicalHeadNotFound, PyEVMError, TransactionNotFound
from eth_bloom import BloomFilter
from eth_keys.exceptions import BadSignature
from eth_keys.exceptions import ValidationError as KeysValidationError
from eth_tester import PyEVMBackend
from eth_utils import ValidationError, keccak
from rlp.exceptions import RLPException
from trie import HexaryTrie
from trie.constants import BLANK_NODE_HASH
from trie.exceptions import MissingTraversalNode, MissingTrieNode
from trie.utils.nibbles import bytes_to_nibbles
from web3.providers import BaseProvider

from peerwatt.pace import Advance, unwatched
from peerwatt_platform.disk import DISK_FULL, is_disk_full
from peerwatt_platform.ledger.errors import Damaged, LedgerError, Unavailable
from peerwatt_platform.ledger.model import from_hex, to_hex
from peerwatt_platform.ledger.node_errors import DiskFull

FORMAT = 1
_NOBODY = bytes(20)
_CALL_GAS = 500_000_000
_BASE_GAS, _GAS_PER_BYTE = 50_000, 40
_LOCK_WAIT_S = 60
_EXPORT_BYTES = 4 * 2**20
# SQLite's message about a damaged schema quotes it, and so may not decode.
_DAMAGE = (
    sqlite3.DatabaseError,
    UnicodeDecodeError,
    PyEVMError,
    RLPException,
    MissingTrieNode,
    MissingTraversalNode,
    KeyError,
)


class _Store(BaseDB):
    """py-evm's key-value store. Writes gather in memory and reach the file in one SQLite transaction, or not at all."""

    def __init__(self, path: Path | None, read_only: bool) -> None:
        self.unsaved: dict[bytes, bytes] = {}
        # Every look-up in a trie passes its top nodes, and what is stored under its hash cannot change.
        self._checked: dict[bytes, bytes] = {}
        # Even a reader opens the file for writing where it may, to roll back what a killed writer left half done.
        where = f"{path.resolve().as_uri()}?mode={'rw' if read_only else 'rwc'}" if path else ":memory:"
        self.file = sqlite3.connect(where, uri=True, timeout=_LOCK_WAIT_S, check_same_thread=False)
        self.file.execute(f"PRAGMA query_only = {int(read_only)}")
        if (found := self.file.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise LedgerError(f"{path}: format {found} is from a newer Peerwatt, which you need to read it")
        if not found and not read_only:
            self.file.executescript(
                f"BEGIN; CREATE TABLE chain (key BLOB PRIMARY KEY, value BLOB NOT NULL);"
                f"PRAGMA user_version = {FORMAT}; COMMIT;"
            )

    def __getitem__(self, key: bytes) -> bytes:
        if key in self.unsaved:
            return self.unsaved[key]
        if len(key) != 32:
            return self.read(key)
        if key not in self._checked:
            self._checked[key] = self.read(key)
        return self._checked[key]

    def read(self, key: bytes) -> bytes:
        row = self.file.execute("SELECT value FROM chain WHERE key = ?", (key,)).fetchone()
        if row is None:
            raise KeyError(key)
        # Headers, trie nodes and code are stored under their hash, which py-evm never checks.
        if not isinstance(row[0], bytes) or (len(key) == 32 and keccak(row[0]) != key):
            raise sqlite3.DatabaseError("a stored value does not match its hash")
        if key == SchemaV1.make_canonical_head_hash_lookup_key() and len(row[0]) != 32:
            raise sqlite3.DatabaseError("what names the latest block is no hash")
        return row[0]

    def __setitem__(self, key: bytes, value: bytes) -> None:
        self.unsaved[key] = value

    def __delitem__(self, key: bytes) -> None:
        raise NotImplementedError("a chain without forks never deletes")

    def save(self, commit: bool = True) -> None:
        """Write what has gathered. A failure takes back all that is not committed."""
        try:
            self.file.executemany("INSERT OR REPLACE INTO chain VALUES (?, ?)", self.unsaved.items())
            if commit:
                self.file.commit()
        except BaseException:
            self.file.rollback()
            raise

    def forget(self) -> None:
        """Empty the caches after a request or block, so that memory stays flat and later damage is found."""
        self.unsaved.clear()
        self._checked.clear()


@lru_cache(maxsize=16_384)
def _decoded(encoded: bytes) -> Any:
    return rlp.decode(encoded)


def _copied(node: Any) -> Any:
    return [_copied(part) if isinstance(part, list) else part for part in node]


class StorageTrie(HexaryTrie):
    """A contract's storage trie that hashes its changed nodes once, when its root is asked for.

    The library hashes the whole path anew for each slot, which takes most of the time of making a batch final.
    """

    # The root's hash, or the root itself while it has changes that are not hashed.
    _top: Any

    def __init__(self, db: Any, root_hash: bytes, prune: bool = False) -> None:
        # No node is written before it is final, so there is nothing to prune.
        super().__init__(db, root_hash)

    @property
    def root_hash(self) -> Any:
        if isinstance(self._top, list):
            self._top = self._set_raw_node(self._with_stored_children(self._top))
        return self._top or BLANK_NODE_HASH

    @root_hash.setter
    def root_hash(self, value: Any) -> None:
        self._top = value

    def get(self, key: bytes) -> Any:
        return self._get(self._top, bytes_to_nibbles(key))

    def set(self, key: bytes, value: bytes) -> None:
        top, path = self.get_node(self._top), bytes_to_nibbles(key)
        self._top = self._set(top, path, value) if value else self._delete(top, path)

    def delete(self, key: bytes) -> None:
        self.set(key, b"")

    def get_node(self, node_hash: Any) -> Any:
        if isinstance(node_hash, list) or node_hash in (b"", BLANK_NODE_HASH):
            return super().get_node(node_hash)
        return _copied(_decoded(self.db[node_hash]))

    def _persist_node(self, node: Any) -> Any:
        return node

    def _with_stored_children(self, node: list[Any]) -> list[Any]:
        store = super()._persist_node
        return [store(self._with_stored_children(part)) if isinstance(part, list) else part for part in node]


storage.HexaryTrie = StorageTrie  # type: ignore[assignment, misc]


class _Reverted(Exception):
    pass


def _rpc_json(value: Any) -> Any:
    """Write a result's integers in hexadecimal, as JSON-RPC has them."""
    if isinstance(value, dict):
        return {name: _rpc_json(part) for name, part in value.items()}
    if isinstance(value, list):
        return list(map(_rpc_json, value))
    return hex(value) if isinstance(value, int) else value


class EmbeddedProvider(BaseProvider):
    """A chain in one SQLite file.

    It has one transaction a block, no fees, and block times from `clock`. A transaction that fails is not mined.
    """

    def __init__(self, path: Path | None, clock: Callable[[], float], read_only: bool = False) -> None:
        super().__init__()
        self._path, self._clock = path, clock
        self._lock = threading.Lock()
        self._lineage: dict[int, bytes] = {}
        genesis = PyEVMBackend.generate_genesis_params({"timestamp": 1})
        self._backend = PyEVMBackend(genesis, {_NOBODY: {"balance": 0, "nonce": 0, "code": b"", "storage": {}}})
        chain_class = type(self._backend.chain)
        with self._guarded():
            self._store = _Store(path, read_only)
            try:
                self._backend.chain = chain_class(AtomicDB(self._store))
            except CanonicalHeadNotFound:
                self._backend.chain = chain_class.from_genesis(AtomicDB(self._store), genesis)
                self._store.save()
        self._chain = self._backend.chain

    def make_request(self, method: Any, params: Any) -> Any:
        """Answer a JSON-RPC request with the `_eth_` method of its name."""
        answer: dict[str, Any] = {"jsonrpc": "2.0", "id": 0}
        with self._guarded():
            try:
                return answer | {"result": _rpc_json(getattr(self, f"_{method}")(*params))}
            except _Reverted as revert:
                return answer | {"error": {"code": 3, "message": "execution reverted", "data": to_hex(revert.args[0])}}
            except ValidationError as error:
                return answer | {"error": {"code": -32000, "message": str(error)}}
            finally:
                self._store.forget()

    def ancestor_hash(self, number: int) -> bytes | None:
        """Return a block's hash, found by following parents from the head, since an index can be forged."""
        with self._guarded():
            header = self._chain.get_canonical_head()
            if number > header.block_number:
                return None
            while number < header.block_number:
                if self._lineage.get(header.block_number) == header.hash and number in self._lineage:
                    return self._lineage[number]
                self._lineage[header.block_number] = header.hash
                header = self._chain.get_block_header_by_hash(header.parent_hash)
            return bytes(header.hash)

    def replay(self, advance: Advance = unwatched) -> None:
        """Run every transaction again on an empty chain. Raise `Damaged` unless each block comes out the same."""
        with self._guarded(), closing(EmbeddedProvider(None, self._clock)) as fresh:
            if self._store.file.execute("PRAGMA integrity_check").fetchone()[0] != "ok":
                raise sqlite3.DatabaseError("the file fails SQLite's integrity check")
            head = self._chain.get_canonical_head()
            for number in range(1, head.block_number + 1):
                block = self._chain.get_canonical_block_by_number(number)
                try:
                    (transaction,) = block.transactions
                    same = fresh._mine(transaction, block.header.timestamp) == block.hash
                except (_Reverted, ValidationError, ValueError):
                    same = False
                if not same or (number == head.block_number and block.hash != head.hash):
                    raise Damaged(f"{self._path}: block {number} is not what its transaction gives")
                self._store.forget()
                advance(number / head.block_number)
            # Indexes and old states are under no block's hash. A writer that went on meanwhile has moved some.
            rows = fresh._store.file.execute("SELECT key, value FROM chain")
            if any(self._store.read(key) != value for key, value in rows) and self._chain.get_canonical_head() == head:
                raise sqlite3.DatabaseError("a stored value is not what the transactions give")

    def export(self, first: int, most: int) -> list[dict[str, Any]]:
        """Return up to `most` blocks from `first` on, or fewer once they fill some megabytes, for `adopt`."""
        blocks: list[dict[str, Any]] = []
        with self._guarded():
            room = _EXPORT_BYTES
            for number in range(max(first, 1), min(first + most, self._eth_blockNumber() + 1)):
                block = self._chain.get_canonical_block_by_number(number)
                raw, header = block.transactions[0].encode(), block.header
                hashes = {"hash": to_hex(header.hash), "parent": to_hex(header.parent_hash)}
                blocks.append({"number": number, "time_s": header.timestamp, "transaction": to_hex(raw), **hashes})
                if (room := room - len(raw)) < 0:
                    break
            self._store.forget()
        return blocks

    def adopt(self, raw: bytes, time_s: int, block_hash: bytes) -> bool:
        """Run the transaction of another chain's next block. Keep the block only if it comes out with that hash.

        It is lost on closing unless `commit` is called, since waiting for the disk after each block is slow.
        """
        with self._guarded():
            try:
                self._mine(self._signed(raw), time_s, block_hash)
            except (_Reverted, ValidationError):
                self._store.forget()
                return False
        return True

    def commit(self) -> None:
        """Put the adopted blocks on the disk."""
        with self._guarded():
            self._store.file.commit()

    def backup(self, path: Path) -> None:
        """Copy the chain to a new SQLite file."""
        with self._guarded(), closing(sqlite3.connect(path)) as copy:
            self._store.file.backup(copy)

    def close(self) -> None:
        with self._lock:
            self._store.file.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Lock the chain, and turn storage errors into the ledger's. Without the lock py-evm loses transactions."""
        with self._lock:
            try:
                yield
            except _DAMAGE as error:
                if self._path and is_disk_full(error, self._path.parent):
                    raise DiskFull(f"{self._path}: {DISK_FULL}") from error
                passing = ("SQLITE_BUSY", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")
                if isinstance(error, sqlite3.ProgrammingError) or getattr(error, "sqlite_errorname", "").startswith(
                    passing
                ):
                    raise Unavailable(f"{self._path}: {error}") from error
                raise Damaged(f"{self._path}: the chain is damaged: {error}") from error

    def _next_header(self, time_s: float) -> Any:
        parent = self._chain.get_canonical_head()
        header = self._chain.create_header_from_parent(parent)
        return header.copy(timestamp=max(int(time_s), parent.timestamp), base_fee_per_gas=0)

    def _current_backend(self) -> Any:
        """Return the backend at the latest block, since another process may have written."""
        self._chain.header = self._next_header(0)
        return self._backend

    def _mine(self, transaction: Any, time_s: float, expected_hash: bytes | None = None) -> bytes:
        """Run a transaction in a block of its own, store the block and return its hash."""
        if transaction.chain_id != self._chain.chain_id:
            raise ValidationError("the transaction is signed for another chain")
        header = self._next_header(time_s)
        vm = self._chain.get_vm(header)
        receipt, computation = vm.apply_transaction(header, transaction)
        if computation.is_error:
            raise _Reverted(computation.output)
        header = vm.add_receipt_to_header(header, receipt)
        block = vm.set_block_transactions_and_withdrawals(vm.get_block(), header, (transaction,), (receipt,))
        block = vm.finalize_block(block).block
        if expected_hash and (block.hash, block.header.timestamp) != (expected_hash, time_s):
            raise ValidationError("the block comes out otherwise")
        self._chain.chaindb.persist_block(block)
        self._store.save(commit=expected_hash is None)
        self._store.forget()
        return bytes(block.hash)

    def _eth_chainId(self) -> int:
        return int(self._chain.chain_id)

    def _eth_blockNumber(self) -> int:
        return int(self._chain.get_canonical_head().block_number)

    def _eth_getBlockByNumber(self, tag: str, _: bool) -> dict[str, Any] | None:
        number = self._eth_blockNumber() if tag in ("latest", "finalized") else int(tag, 16)
        if not 0 <= number <= self._eth_blockNumber():
            return None
        header = self._chain.get_canonical_block_header_by_number(number)
        return {
            "number": number,
            "hash": to_hex(header.hash),
            "timestamp": header.timestamp,
            "gasLimit": header.gas_limit,
        }

    def _eth_getTransactionCount(self, address: str, _: str) -> int:
        return int(self._current_backend().get_nonce(from_hex(address)))

    def _eth_getCode(self, address: str, _: str) -> str:
        return to_hex(self._current_backend().get_code(from_hex(address)))

    def _eth_getBalance(self, address: str, _: str) -> int:
        return int(self._current_backend().get_balance(from_hex(address)))

    def _eth_gasPrice(self) -> int:
        return 0

    def _execute(self, call: dict[str, str]) -> Any:
        vm = self._chain.get_vm(self._next_header(self._clock()))
        to, data, sender = from_hex(call["to"]), from_hex(call["data"]), from_hex(call.get("from", _NOBODY.hex()))
        gas = int(call["gas"], 16) if "gas" in call else _CALL_GAS
        computation = vm.execute_bytecode(sender, 0, gas, to, sender, 0, data, vm.state.get_code(to))
        if computation.is_error:
            raise _Reverted(computation.output)
        return computation

    def _eth_call(self, call: dict[str, str], _: str = "latest") -> str:
        return to_hex(self._execute(call).output)

    def _eth_estimateGas(self, call: dict[str, str], _: str = "latest") -> int:
        """Estimate from one run and a margin. eth-tester's own search takes twelve runs."""
        return int(self._execute(call).get_gas_used()) + _BASE_GAS + _GAS_PER_BYTE * len(call["data"]) // 2

    def _signed(self, raw: bytes) -> Any:
        try:
            transaction = self._chain.get_transaction_builder().decode(raw)
            transaction.check_signature_validity()
        except (RLPException, PyEVMError, BadSignature, KeysValidationError, ValueError) as error:
            raise ValidationError("not a signed transaction") from error
        return transaction

    def _eth_sendRawTransaction(self, raw: str) -> str:
        self._mine(transaction := self._signed(from_hex(raw)), self._clock())
        return to_hex(transaction.hash)

    def _eth_getTransactionReceipt(self, transaction: str) -> dict[str, int] | None:
        try:
            number, _ = self._chain.chaindb.get_transaction_index(from_hex(transaction))
        except TransactionNotFound:
            return None
        header = self._chain.get_canonical_block_header_by_number(number)
        return {"status": 1, "blockNumber": number, "gasUsed": header.gas_used}

    def _eth_getLogs(self, query: dict[str, Any]) -> list[dict[str, Any]]:
        topics = [from_hex(topic) for topic in query["topics"]]
        found = []
        for number in range(int(query["fromBlock"], 16), min(int(query["toBlock"], 16), self._eth_blockNumber()) + 1):
            header = self._chain.get_canonical_block_header_by_number(number)
            if not header.bloom or not all(topic in BloomFilter(header.bloom) for topic in topics):
                continue
            block = self._chain.get_block_by_header(header)
            for log in block.get_receipts(self._chain.chaindb)[0].logs:
                own = [topic.to_bytes(32) for topic in log.topics]
                if own[: len(topics)] == topics and to_hex(log.address) in str(query["address"]).lower():
                    where = {"blockNumber": number, "transactionHash": to_hex(block.transactions[0].hash)}
                    found.append(
                        where
                        | {"address": to_hex(log.address), "topics": list(map(to_hex, own)), "data": to_hex(log.data)}
                    )
        return found
