"""Opening a ledger, and signing as each of its roles."""

import copy
import functools
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, NamedTuple, ParamSpec, Self, TypeVar

from eth_abi.exceptions import EncodingError
from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_utils.address import is_hex_address, to_checksum_address
from eth_utils.crypto import keccak

from peerwatt.pace import Advance, unwatched
from peerwatt.timeline import DAY_S
from peerwatt_platform.ledger import abi, opening
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.errors import Contradiction, LedgerError, Refused, Unavailable
from peerwatt_platform.ledger.model import (
    NO_ADDRESS,
    ROLES,
    VERSION,
    VERSIONS,
    Batch,
    Cohort,
    Event,
    Head,
    Usage,
    to_hex,
)
from peerwatt_platform.ledger.node import EmbeddedNode, Node, Reverted

if TYPE_CHECKING:
    from _typeshed import StrPath

DEFAULT_WINDOW_S = 3 * DAY_S
MAX_WINDOW_S = 366 * DAY_S
TIMEOUT_S = 120.0
# Under this id a version-1 contract holds the address of its successor.
SUCCESSOR_ANCHOR = sha256(b"peerwatt successor").digest()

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


class _Contract(NamedTuple):
    address: str
    version: int
    first_block: int
    # The same address in version 1.
    register: str

    def address_for(self, function: str) -> str:
        return self.register if abi.is_the_registers(function, self.version) else self.address


class Connection:
    """A deployed contract, and whatever keys are at hand for it."""

    def __init__(self, node: Node, clock: Callable[[], float], read_only: bool) -> None:
        self.node, self.read_only = node, read_only
        self.folder: Path | None = None
        # The version-1 contract that this one succeeds. It keeps the periods that start before `opens_s`.
        self.predecessor: Self | None = None
        self.opens_s = 0
        self._at = _Contract(NO_ADDRESS, VERSION, 0, NO_ADDRESS)
        self._succeeded = False
        self._clock = clock
        self._keys: files.Keys | None = None
        self._own_key: LocalAccount | None = None
        self._signers: dict[str, LocalAccount] = {}
        self._writing = threading.RLock()
        self._closing = ExitStack()
        # What is known of the register. None of it can change once known.
        self._accounts: dict[str, int] = {}
        self._names: dict[int, str] = {}
        self._cohorts: dict[int, Cohort] = {}
        self._chunks: dict[Batch, list[bytes]] = {}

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
        version: int = VERSION,
    ) -> Self:
        """Create or resume the ledger of a folder: on the embedded chain, or on the node at `rpc`.

        The keystore's key pays for gas, and is the operator of a new ledger. `window_s`, `enforce_timing`,
        `currency` and the contract's `version` count only then. A second writer is refused, unless both are on a node
        and not `exclusive`.
        """
        folder = Path(folder)
        if not 0 <= window_s <= MAX_WINDOW_S:
            raise LedgerError("the challenge window must be between 0 and 366 days")
        own_key = files.unlock(Path(keystore)) if keystore else None
        with ExitStack() as closing, ExitStack() as starting:
            if not read_only:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                shared = rpc is not None and not exclusive
                (starting if shared else closing).enter_context(opening.lock(folder, timeout_s if shared else 0))
            deployment = files.read(folder / files.DEPLOYMENT, files.Deployment)
            node = opening.node_of(folder, deployment, rpc, clock, read_only, timeout_s)
            closing.callback(node.close)
            keys = opening.keys_of(folder, deployment, read_only)
            if deployment is None or deployment.block is None:
                assert keys
                deployment = opening.deploy(folder, node, keys, own_key, (window_s, enforce_timing, currency), version)
            ledger = cls(node, clock, read_only)
            ledger.folder, ledger._keys, ledger._own_key = folder, keys, own_key
            ledger._attach(deployment.contract, deployment.block or 0, deployment.predecessor_block)
            ledger._closing = closing.pop_all()
        return ledger

    @classmethod
    def connect(cls, rpc: str, contract: str, keystore: "StrPath | None" = None, timeout_s: float = TIMEOUT_S) -> Self:
        """A ledger as a member or the DNO sees it, with no folder: parties go by account number.

        A contract that has been moved from leads to its successor.
        """
        ledger = cls(Node.at(rpc, timeout_s), time.time, read_only=keystore is None)
        ledger._own_key = files.unlock(Path(keystore)) if keystore else None
        ledger._attach(checked_address(contract))
        if ledger.version == 1:
            ledger._follow_move()
        return ledger

    def close(self) -> None:
        with self._writing:
            self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def contract(self) -> str:
        return self._at.address

    @property
    def register(self) -> str:
        """The contract that holds roles, members and keys. In version 1 that is the ledger's own."""
        return self._at.register

    @property
    def addresses(self) -> list[str]:
        return list(dict.fromkeys((self.contract, self.register)))

    @property
    def version(self) -> int:
        """Of the contract."""
        return self._at.version

    @property
    def first_block(self) -> int:
        return self._at.first_block

    def contract_at(self, start_s: int) -> Self:
        """The contract that records the period which starts then."""
        return self.predecessor if self.predecessor and start_s < self.opens_s else self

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

    @cached_property
    def timed(self) -> bool:
        """False on a run's ledger, which replays the past."""
        return self.call("timed")

    def head(self) -> Head:
        return self.node.head()

    def now_s(self) -> int:
        """The time that the next block will have, as near as can be told."""
        return max(self.head().time_s, int(self._clock()))

    def events(self, first_block: int = 0, last_block: int | None = None, name: str | None = None) -> list[Event]:
        head = self.head().number
        last = head if last_block is None else min(head, last_block)
        topics = [abi.topic(name, self.version)] if name else []
        sources = [*self.addresses, to_checksum_address(self.call("auditor"))]
        return list(self.node.events(sources, max(first_block, self.first_block), last, topics))

    def usage(self) -> Usage:
        """Over the ledger's whole life, deployment included."""
        transactions = {event.transaction for event in self.events()}
        return Usage(len(transactions), sum(map(self.node.gas_used, transactions)))

    def replay(self, advance: Advance = unwatched) -> None:
        """Raise `Damaged` unless the embedded chain follows from its transactions. A network does this by itself."""
        if isinstance(self.node, EmbeddedNode):
            self.node.provider.replay(advance)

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

    def holders(self, role: str) -> list[str]:
        found = (
            self.call("getRoleMembers", role_id(role)) if self.version == 1 else [self.call("holderOf", role_id(role))]
        )
        return list(map(to_checksum_address, found))

    def keys_for(self, role: str) -> list[LocalAccount]:
        """The keys at hand that might hold a role, newest first."""
        keys = self._reload_keys()
        kept = [Account.from_key(key) for key in reversed(keys.roles.get(role, []))] if keys else []
        return [self._own_key, *kept] if self._own_key else kept

    def signer(self, role: str) -> LocalAccount:
        """A key at hand that holds the role now."""
        holders, known = self.holders(role), self._signers.get(role)
        for key in [known] if known and known.address in holders else self.keys_for(role):
            if key.address in holders:
                self._signers[role] = key
                return key
        raise Refused(f"work of the {role.replace('_', ' ')}", "AccessControlUnauthorizedAccount")

    def call(self, function: str, *arguments: Any) -> Any:
        at = self._at
        try:
            data = self.node.call(at.address_for(function), abi.call_data(function, *arguments, version=at.version))
        except Reverted as revert:
            raise Refused(f"to answer {function}", revert.args[0]) from None
        except EncodingError:
            raise Refused(f"to answer {function}", "Invalid") from None
        return abi.returned(function, data, at.version)

    @writes
    def send(self, action: str, key: LocalAccount | str, function: str, *arguments: Any) -> bool:
        """Send with a key, or as a role. False if the contract has seen this very request before."""
        if self.version == 1 and not self._succeeded and self._follow_move():
            raise Unavailable("another process has moved the ledger to a new contract; try again")
        if function.startswith("open"):
            self._announce_move()
        signer = (self._signers.get(key) or self.signer(key)) if isinstance(key, str) else key
        try:
            data = abi.call_data(function, *arguments, version=self.version)
            self.node.send(signer, self._at.address_for(function), data, self._own_key)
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

    def _announce_move(self) -> None:
        """A successor opens no batch until its predecessor names it. A crash may have come between the two."""
        if self.predecessor and not any(self.predecessor.call("anchors", SUCCESSOR_ANCHOR)):
            address = int(self.contract, 16).to_bytes(32)
            self.predecessor.send("the move", "operator", "anchor", SUCCESSOR_ANCHOR, address)

    def _any_key(self) -> LocalAccount:
        """For what needs no role."""
        return self._own_key or Account.from_key(files.derive(self.secret, "errands"))

    def _reload_keys(self) -> files.Keys | None:
        if self.folder and self._keys:
            self._keys = files.read(self.folder / files.KEYS, files.Keys) or self._keys
        return self._keys

    def _attach(self: Self, contract: str, first_block: int = 0, predecessor_block: int = 0) -> None:
        """Speak to this contract from now on, and through `predecessor` to the one that it succeeds."""
        new = self._sibling(contract, first_block)
        if new.version > 1 and (address := new.call("predecessor")) != NO_ADDRESS:
            old = self._sibling(address, predecessor_block)
            if old.version != 1:
                raise LedgerError(f"the contract at {contract} succeeds one that is not of version 1")
            old._succeeded = True
            self.predecessor, self.opens_s = old, new.call("opensAt")
        self._at = new._at

    def _sibling(self, contract: str, first_block: int) -> Self:
        """Another contract, with the same node, folder, keys and lock."""
        other = copy.copy(self)
        other.predecessor, other._signers = None, {}
        for name in ("currency", "window_s", "timed"):
            vars(other).pop(name, None)
        contract = to_checksum_address(contract)
        other._at = _Contract(contract, self._version_of(contract), first_block, contract)
        if other.version > 1:
            other._at = other._at._replace(register=to_checksum_address(other.call("register")))
        for name, expected in abi.artifact(other.version)["code_sha256"].items():
            if name != "Ledger" and _code_hash(self.node, other.call(name.lower())) != expected:
                raise _unknown(contract)
        return other

    def _version_of(self, contract: str) -> int:
        """By the code's hash, since another contract could answer every question as it liked."""
        if not (found := _code_hash(self.node, contract)):
            raise LedgerError(f"{self.node.name} has no contract at {contract}")
        for version in VERSIONS:
            if found == abi.artifact(version)["code_sha256"]["Ledger"]:
                return version
        raise _unknown(contract)

    def _follow_move(self) -> bool:
        """Attach to the contract that the folder names or, without a folder, to the successor that this one names."""
        if self.folder:
            found = files.read(self.folder / files.DEPLOYMENT, files.Deployment)
            if moved := bool(found and found.contract != self.contract):
                assert found
                self._attach(found.contract, found.block or 0, found.predecessor_block)
            return moved
        if not any(named := self.call("anchors", SUCCESSOR_ANCHOR)):
            return False
        successor = self._sibling(to_hex(named[-20:]), 0)
        if successor.version == 1 or to_checksum_address(successor.call("predecessor")) != self.contract:
            raise LedgerError(f"the contract at {self.contract} names a successor that does not succeed it")
        self._attach(successor.contract)
        return True


def _code_hash(node: Node, address: str) -> str | None:
    return sha256(code).hexdigest() if (code := node.code(address)) else None


def _unknown(contract: str) -> LedgerError:
    return LedgerError(f"the contract at {contract} is not a Peerwatt ledger that this version knows")
