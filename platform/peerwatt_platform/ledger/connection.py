"""What every contract of a ledger shares: the node, the clock, the folder with its keys, and the lock for writing."""

import functools
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from eth_account import Account
from eth_account.signers.local import LocalAccount

from peerwatt.pace import Advance, unwatched
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.answers import Answers
from peerwatt_platform.ledger.errors import LedgerError
from peerwatt_platform.ledger.node import EmbeddedNode, Node


class Connection:
    """A node and the keys at hand. A member's connection has no folder, and at most its `own_key`."""

    def __init__(
        self,
        node: Node,
        clock: Callable[[], float],
        read_only: bool,
        own_key: LocalAccount | None = None,
        folder: Path | None = None,
        keys: files.Keys | None = None,
    ) -> None:
        self.node, self.clock, self.read_only, self.own_key, self.folder = node, clock, read_only, own_key, folder
        self.writing = threading.RLock()
        self.closing = ExitStack()
        self.answers = Answers(node)
        self._keys = keys

    def close(self) -> None:
        """Release the folder and the node, once the write that is under way has ended."""
        with self.writing:
            self.closing.close()

    @property
    def has_secret(self) -> bool:
        """Say whether salts can be derived here, which receipts and all the operator's work need."""
        return self._keys is not None

    @property
    def secret(self) -> str:
        """Return the secret behind every salt and tag."""
        if self._keys is None:
            raise LedgerError(f"this needs the ledger's {files.KEYS}, which is missing or not yours to read")
        return self._keys.secret

    def derive(self, *purpose: str | int) -> bytes:
        """Return 32 bytes that cannot be guessed or linked without the secret."""
        return files.derive(self.secret, *purpose)

    def now_s(self) -> int:
        """Estimate the time that the next block will have."""
        return max(self.node.head().time_s, int(self.clock()))

    def keys_for(self, role: str) -> list[LocalAccount]:
        """Return the keys at hand that might hold a role, newest first."""
        keys = self._reload_keys()
        kept = [Account.from_key(key) for key in reversed(keys.roles.get(role, []))] if keys else []
        return [self.own_key, *kept] if self.own_key else kept

    def any_key(self) -> LocalAccount:
        """Return a key for a transaction that needs no role."""
        return self.own_key or Account.from_key(self.derive("errands"))

    def add_key(self, role: str) -> str:
        """Generate a key for a role, keep it in the folder and return its address."""
        keys, key = self._reload_keys(), files.new_key()
        if self.folder is None or keys is None:
            raise LedgerError("a new key needs the ledger's folder to keep it")
        keys.roles.setdefault(role, []).append(key)
        files.write(self.folder / files.KEYS, keys)
        return Account.from_key(key).address

    def replay(self, advance: Advance = unwatched) -> None:
        """Raise `Damaged` unless the embedded chain follows from its transactions. A network does this by itself."""
        if isinstance(self.node, EmbeddedNode):
            self.node.provider.replay(advance)

    def backup(self, destination: Path | str, *, role_keys: bool = True) -> None:
        """Copy the ledger's files to a folder that opens as the ledger is now.

        Without `role_keys`, the copy is for a meter authority or a DNO that signs with a keystore of its own.
        """
        target = Path(destination)
        if self.folder is None or (target / files.DEPLOYMENT).exists():
            raise LedgerError(f"{target}: a backup goes from a ledger's folder to one that holds no ledger")
        target.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self.writing:
            if isinstance(self.node, EmbeddedNode):
                self.node.provider.backup(target / files.CHAIN)
            for name in (files.KEYS, files.PARTIES, files.DEPLOYMENT):
                if name == files.KEYS and not role_keys:
                    files.write(target / name, files.Keys(secret=self.secret, roles={}))
                elif (self.folder / name).exists():
                    files.write(target / name, (self.folder / name).read_bytes())

    def _reload_keys(self) -> files.Keys | None:
        if self.folder and self._keys:
            self._keys = files.read(self.folder / files.KEYS, files.Keys) or self._keys
        return self._keys


class _Connected(Protocol):
    connection: Connection


_Owner = TypeVar("_Owner", bound=_Connected)
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def writes(
    method: Callable[Concatenate[_Owner, _Arguments], _Result],
) -> Callable[Concatenate[_Owner, _Arguments], _Result]:
    """Decorate a method so that one write runs at a time, however many transactions it takes. Reads go on meanwhile."""

    @functools.wraps(method)
    def locked(self: _Owner, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if self.connection.read_only:
            raise LedgerError("the ledger is open for reading only")
        with self.connection.writing:
            return method(self, *args, **kwargs)

    return locked
