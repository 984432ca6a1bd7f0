"""Opening a ledger, and signing as each of its roles."""

import functools
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Self, TypeVar

import rlp
from eth_abi.exceptions import EncodingError
from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_utils.address import is_hex_address, to_checksum_address
from eth_utils.crypto import keccak
from filelock import FileLock, Timeout

from peerwatt.timeline import DAY_S
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.errors import Contradiction, LedgerError, Refused
from peerwatt_platform.ledger.model import ROLES, Event, Head, Usage, from_hex
from peerwatt_platform.ledger.node import EmbeddedNode, Node, Reverted

if TYPE_CHECKING:
    from _typeshed import StrPath

DEFAULT_WINDOW_S = 3 * DAY_S
MAX_WINDOW_S = 366 * DAY_S
TIMEOUT_S = 120.0

_Owner = TypeVar("_Owner", bound="Connection")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def writes(
    method: Callable[Concatenate[_Owner, _Arguments], _Result],
) -> Callable[Concatenate[_Owner, _Arguments], _Result]:
    """One write at a time, however many transactions it takes. Reads go on meanwhile."""

    @functools.wraps(method)
    def alone(self: _Owner, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if self.read_only:
            raise LedgerError("the ledger is open for reading only")
        with self._writing:
            return method(self, *args, **kwargs)

    return alone


def role_id(role: str) -> bytes:
    if role not in ROLES:
        raise LedgerError(f"'{role}' is not a role; the roles are {', '.join(ROLES)}")
    return bytes(32) if role == "administrator" else keccak(text=role)


def checked_address(address: str) -> str:
    mixed_case = address[2:] not in (address[2:].lower(), address[2:].upper())
    if not is_hex_address(address) or not int(address, 16) or (mixed_case and to_checksum_address(address) != address):
        raise LedgerError(f"'{address[:50]}' is not an address, or its checksum is wrong")
    return to_checksum_address(address)


class Connection:
    """A deployed contract, and whatever keys are at hand for it."""

    def __init__(self, node: Node, contract: str, clock: Callable[[], float], read_only: bool) -> None:
        self.node, self.contract, self.read_only = node, to_checksum_address(contract), read_only
        self.folder: Path | None = None
        self.first_block = 0
        self._clock = clock
        self._keys: files.Keys | None = None
        self._own_key: LocalAccount | None = None
        self._signers: dict[str, LocalAccount] = {}
        self._writing = threading.RLock()
        self._closing = ExitStack()
        # What is known of the register. None of it can change once known.
        self._accounts: dict[str, int] = {}
        self._names: dict[int, str] = {}

    @classmethod
    def open(
        cls,
        folder: "StrPath",
        *,
        rpc: str | None = None,
        keystore: "StrPath | None" = None,
        clock: Callable[[], float] = time.time,
        window_s: int = DEFAULT_WINDOW_S,
        enforce_timing: bool = True,
        currency: str = "",
        read_only: bool = False,
        exclusive: bool = True,
        timeout_s: float = TIMEOUT_S,
    ) -> Self:
        """Create or resume the ledger of a folder: on the embedded chain, or on the node at `rpc`.

        The keystore's key pays for gas, and is the operator of a new ledger. `window_s`, `enforce_timing` and
        `currency` count only then. A second writer is refused, unless both are on a node and not `exclusive`.
        """
        folder = Path(folder)
        if not 0 <= window_s <= MAX_WINDOW_S:
            raise LedgerError("the challenge window must be between 0 and 366 days")
        own_key = files.unlock(Path(keystore)) if keystore else None
        with ExitStack() as closing, ExitStack() as opening:
            if not read_only:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                shared = rpc is not None and not exclusive
                (opening if shared else closing).enter_context(_lock(folder, timeout_s if shared else 0))
            deployment = files.read(folder / files.DEPLOYMENT, files.Deployment)
            node = _node_of(folder, deployment, rpc, clock, read_only, timeout_s)
            closing.callback(node.close)
            keys = _keys_of(folder, deployment, read_only)
            if deployment is None or deployment.block is None:
                assert keys
                deployment = _deploy(folder, node, keys, own_key, (window_s, enforce_timing, currency))
            ledger = cls(node, deployment.contract, clock, read_only)
            ledger.folder, ledger.first_block = folder, deployment.block or 0
            ledger._keys, ledger._own_key = keys, own_key
            ledger._check_code()
            ledger._closing = closing.pop_all()
        return ledger

    @classmethod
    def connect(cls, rpc: str, contract: str, keystore: "StrPath | None" = None, timeout_s: float = TIMEOUT_S) -> Self:
        """A ledger as a member or the DNO sees it, with no folder: parties go by account number."""
        ledger = cls(Node.at(rpc, timeout_s), checked_address(contract), time.time, read_only=keystore is None)
        ledger._own_key = files.unlock(Path(keystore)) if keystore else None
        ledger._check_code()
        return ledger

    def close(self) -> None:
        with self._writing:
            self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def chain_id(self) -> int:
        return self.node.chain_id

    @property
    def has_secret(self) -> bool:
        """Whether salts can be derived here, which receipts and all the operator's work need."""
        return self._keys is not None

    @cached_property
    def currency(self) -> str:
        return self.call("currency")

    @cached_property
    def window_s(self) -> int:
        return self.call("window")

    def head(self) -> Head:
        return self.node.head()

    def now_s(self) -> int:
        """The time that the next block will have, as near as can be told."""
        return max(self.head().time_s, int(self._clock()))

    def events(self, first_block: int = 0, last_block: int | None = None, name: str | None = None) -> list[Event]:
        head = self.head().number
        last = head if last_block is None else min(head, last_block)
        topics = [abi.topic(name)] if name else []
        return list(self.node.events(self.contract, max(first_block, self.first_block), last, topics))

    def usage(self) -> Usage:
        """Over the ledger's whole life, deployment included."""
        transactions = {event.transaction for event in self.events()}
        return Usage(len(transactions), sum(map(self.node.gas_used, transactions)))

    def replay(self) -> None:
        """Raise `Damaged` unless the embedded chain follows from its transactions. A network does this by itself."""
        if isinstance(self.node, EmbeddedNode):
            self.node.provider.replay()

    def backup(self, destination: "StrPath", *, role_keys: bool = True) -> None:
        """Copy the ledger's files to a folder that opens as the ledger is now.

        Without `role_keys`, the copy is for a meter authority or a DNO that signs with a keystore of its own.
        """
        target = Path(destination)
        if self.folder is None or (target / files.DEPLOYMENT).exists():
            raise LedgerError(f"{target}: a backup goes from a ledger's folder to one that holds no ledger")
        target.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._writing:
            if isinstance(self.node, EmbeddedNode):
                self.node.provider.backup(target / files.CHAIN)
            for name in (files.KEYS, files.PARTIES, files.DEPLOYMENT):
                if name == files.KEYS and not role_keys:
                    files.write(target / name, files.Keys(secret=self.secret, roles={}))
                elif (self.folder / name).exists():
                    files.write(target / name, (self.folder / name).read_bytes())

    def roles(self) -> dict[str, list[str]]:
        return {role: list(map(to_checksum_address, self.call("getRoleMembers", role_id(role)))) for role in ROLES}

    @writes
    def set_role(self, role: str, address: str) -> None:
        """Make one address the only holder of a role."""
        identity, address = role_id(role), checked_address(address)
        holders = self.roles()[role]
        if holders == [address]:
            return
        administrator = self.signer("administrator")
        if address not in holders:
            self.send(f"the new {role}", administrator, "grantRole", identity, address)
        # An administrator who hands over must be the last to go.
        for holder in sorted(set(holders) - {address}, key=lambda holder: holder == administrator.address):
            self.send(f"the new {role}", administrator, "revokeRole", identity, holder)

    @writes
    def rotate_key(self, role: str) -> str:
        """Replace a role's key by a new one kept in the folder, and return its address."""
        role_id(role)
        self.signer("administrator")
        keys, key = self._reload_keys(), files.new_key()
        if self.folder is None or keys is None:
            raise LedgerError("a new key needs the ledger's folder to keep it")
        keys.roles.setdefault(role, []).append(key)
        files.write(self.folder / files.KEYS, keys)
        address = Account.from_key(key).address
        self.set_role(role, address)
        return address

    def signer(self, role: str) -> LocalAccount:
        """A key at hand that holds the role now."""
        known = self._signers.get(role)
        if known and self.call("hasRole", role_id(role), known.address):
            return known
        keys = self._reload_keys()
        candidates = [Account.from_key(key) for key in reversed(keys.roles.get(role, []))] if keys else []
        for key in filter(None, [self._own_key, *candidates]):
            if self.call("hasRole", role_id(role), key.address):
                self._signers[role] = key
                return key
        raise Refused(f"work of the {role.replace('_', ' ')}", "AccessControlUnauthorizedAccount")

    def call(self, function: str, *arguments: Any) -> Any:
        try:
            return abi.returned(function, self.node.call(self.contract, abi.call_data(function, *arguments)))
        except Reverted as revert:
            raise Refused(f"to answer {function}", revert.args[0]) from None
        except EncodingError:
            raise Refused(f"to answer {function}", "Invalid") from None

    @writes
    def send(self, action: str, key: LocalAccount | str, function: str, *arguments: Any) -> bool:
        """Send with a key, or as a role. False if the contract has seen this very request before."""
        signer = (self._signers.get(key) or self.signer(key)) if isinstance(key, str) else key
        try:
            self.node.send(signer, self.contract, abi.call_data(function, *arguments), self._own_key)
        except EncodingError:
            raise Refused(action, "Invalid") from None
        except Reverted as revert:
            reason = revert.args[0]
            if reason == "Duplicate":
                return False
            # The role may have passed to another of our keys.
            unauthorised = reason in ("AccessControlUnauthorizedAccount", "NotYourAccount")
            if unauthorised and isinstance(key, str) and (current := self.signer(key)).address != signer.address:
                return self.send(action, current, function, *arguments)
            raise (Contradiction if reason == "Conflict" else Refused)(action, reason) from None
        return True

    @property
    def secret(self) -> str:
        if self._keys is None:
            raise LedgerError(f"this needs the ledger's {files.KEYS}, which is missing or not yours to read")
        return self._keys.secret

    def _any_key(self) -> LocalAccount:
        """For what needs no role."""
        return self._own_key or Account.from_key(files.derive(self.secret, "errands"))

    def _reload_keys(self) -> files.Keys | None:
        if self.folder and self._keys:
            self._keys = files.read(self.folder / files.KEYS, files.Keys) or self._keys
        return self._keys

    def _check_code(self) -> None:
        """Another contract could answer every question as it liked."""
        expected = abi.artifact()["code_sha256"]
        code = self.node.code(self.contract)
        if not code:
            raise LedgerError(f"{self.node.name} has no contract at {self.contract}")
        if (
            sha256(code).hexdigest() != expected["Ledger"]
            or sha256(self.node.code(self.call("auditor"))).hexdigest() != expected["Auditor"]
        ):
            raise LedgerError(f"the contract at {self.contract} is not a Peerwatt ledger that this version knows")


def _lock(folder: Path, wait_s: float) -> Any:
    try:
        return FileLock(folder / files.LOCK, thread_local=False).acquire(timeout=wait_s)
    except Timeout:
        raise LedgerError(f"{folder}: another process is writing to this ledger") from None


def _node_of(
    folder: Path,
    deployment: files.Deployment | None,
    rpc: str | None,
    clock: Callable[[], float],
    read_only: bool,
    timeout_s: float,
) -> Node:
    deployed = deployment is not None and deployment.block is not None
    if read_only and not deployed:
        raise LedgerError(f"{folder}: no ledger here ({files.DEPLOYMENT} is missing or unfinished)")
    if deployment and deployment.embedded != (rpc is None):
        advice = "leave out --rpc" if deployment.embedded else "give its URL with --rpc"
        raise LedgerError(
            f"{folder}: this ledger is on {'the embedded chain' if deployment.embedded else 'a node'}; {advice}"
        )
    if rpc is None and deployed and not (folder / files.CHAIN).is_file():
        raise LedgerError(f"{folder / files.CHAIN}: the chain is missing")
    node = EmbeddedNode(folder / files.CHAIN, clock, read_only) if rpc is None else Node.at(rpc, timeout_s)
    if deployment and deployment.chain_id != node.chain_id:
        node.close()
        raise LedgerError(f"{folder}: the ledger is on chain {deployment.chain_id}, but {node.name} is {node.chain_id}")
    return node


def _keys_of(folder: Path, deployment: files.Deployment | None, read_only: bool) -> files.Keys | None:
    try:
        keys = files.read(folder / files.KEYS, files.Keys)
    except PermissionError:
        if not read_only:
            raise
        keys = None
    if keys is None and not read_only:
        if deployment:
            raise LedgerError(f"{folder / files.KEYS}: the ledger's keys are missing; restore them from a backup")
        files.write(folder / files.KEYS, keys := files.Keys.generate())
    return keys


def _deploy(
    folder: Path, node: Node, keys: files.Keys, own_key: LocalAccount | None, settings: tuple[int, bool, str]
) -> files.Deployment:
    """The first transaction of a fresh key deploys, so the address is known beforehand and a crash loses nothing."""
    administrator, operator, authority, dno = (Account.from_key(keys.roles[role][0]) for role in ROLES)
    contract = to_checksum_address(keccak(rlp.encode([from_hex(administrator.address), 0]))[12:])
    deployment = files.Deployment(embedded=isinstance(node, EmbeddedNode), chain_id=node.chain_id, contract=contract)
    first_block = 0
    if not node.code(contract):
        if node.nonce(administrator.address):
            raise LedgerError(f"{folder}: an earlier attempt to deploy failed; start again in an empty folder")
        first_block = node.head().number
        files.write(folder / files.DEPLOYMENT, deployment)
        data = abi.deployment((own_key or operator).address, authority.address, dno.address, *settings)
        try:
            node.send(administrator, None, data, own_key)
        except Reverted as revert:
            raise Refused("to be deployed", revert.args[0]) from None
    deployment.block = first_block
    files.write(folder / files.DEPLOYMENT, deployment)
    return deployment
