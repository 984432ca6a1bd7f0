"""The folder of a provider, who hosts several communities on one server.

Each folder in `communities/` holds one community's data, just as `peerwatt serve` keeps them.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from peerwatt.errors import InputError
from peerwatt_platform.gateway.hosting.providers import HostFile, Providers
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.ledger import folder as files

HOST_FILE = "host.json"
# A running server has this long to close a community that leaves.
CLOSING_S = 120
_NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,39}")


def _ledger_secret(folder: Path) -> str | None:
    """Return the secret of a community's ledger, by which a copy is known under any name."""
    try:
        keys = files.read(Locations(folder).ledger / files.KEYS, files.Keys)
    except InputError:
        return None
    return keys.secret if keys else None


def _copy_durably(source: str, target: str) -> None:
    with Path(shutil.copy2(source, target)).open("r+b") as copy:
        os.fsync(copy.fileno())


class HostFolder:
    """The communities of a provider, and who may sign in for it. With `create`, a new or empty folder becomes one."""

    def __init__(self, root: Path, *, create: bool = False) -> None:
        self.root, self.providers = root, Providers(root / HOST_FILE)
        if files.read(root / HOST_FILE, HostFile) is None:
            if not create or (root.exists() and any(root.iterdir())):
                raise InputError(
                    f"{root}: this is not a provider's folder; 'host serve' or 'host add' starts one in a new folder"
                )
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            files.write(root / HOST_FILE, HostFile())
        self._communities, self._locks = root / "communities", root / "locks"
        for folder in (self._communities, self._locks):
            folder.mkdir(mode=0o700, exist_ok=True)

    def names(self) -> list[str]:
        """List the communities."""
        return sorted(one.name for one in self._communities.iterdir() if _NAME.fullmatch(one.name) and one.is_dir())

    def locations(self, name: str) -> Locations:
        """Return where a community keeps its data, or refuse."""
        if name not in (names := self.names()):
            raise InputError(f"there is no community '{name}'. There are: {', '.join(names) or 'none'}")
        return Locations(self._communities / name)

    def lock(self, name: str, purpose: str) -> BaseFileLock:
        """Return a lock across processes, which ends with its holder. The server holds "open" while it serves one."""
        return FileLock(self._locks / f"{name}.{purpose}")

    def is_leaving(self, name: str) -> bool:
        """Say whether `take_away` waits for the server to close a community."""
        try:
            with self.lock(name, "leaving").acquire(blocking=False):
                return False
        except Timeout:
            return True

    @contextmanager
    def adding(self, name: str) -> Iterator[Path]:
        """Yield an empty folder, which becomes the community whole or not at all. If empty, it is set up later."""
        if not _NAME.fullmatch(name):
            raise InputError(f"'{name}' cannot be part of an address; use up to 40 of a-z, 0-9 and '-', as in elm-road")
        with self.lock("host", "adding"), tempfile.TemporaryDirectory(dir=self.root, prefix=".adding-") as scratch:
            if (self._communities / name).exists():
                raise InputError(f"there is a community '{name}' already, and adding replaces nothing")
            (draft := Path(scratch) / name).mkdir(mode=0o700)
            yield draft
            deployment = files.read(Locations(draft).ledger / files.DEPLOYMENT, files.Deployment)
            if deployment and not deployment.embedded:
                raise InputError("this market's ledger is on a node; run it by itself, with 'peerwatt serve --rpc'")
            for other in self.names() if (secret := _ledger_secret(draft)) else ():
                if _ledger_secret(self._communities / other) == secret:
                    raise InputError(f"this market is here already, as '{other}', and would bill and mail twice")
            draft.rename(self._communities / name)

    def take_away(self, name: str, target: Path) -> None:
        """Have a running server close a community, and move its folder to `target`."""
        self.locations(name)
        if target.exists():
            raise InputError(f"{target}: it exists already; name a new folder")
        if not target.parent.is_dir():
            raise InputError(f"{target.parent}: there is no such folder")
        if target.resolve().is_relative_to(self.root.resolve()):
            raise InputError(f"{target}: name a folder outside {self.root}")
        try:
            with self.lock(name, "leaving"), self.lock(name, "open").acquire(CLOSING_S):
                self._move_out(self.locations(name).folder, target)
        except Timeout:
            raise InputError(f"'{name}' is still busy, and stays; try again, or stop the server first") from None

    def _move_out(self, folder: Path, target: Path) -> None:
        """Copy first, since the target may be on another disk. At any moment, the community is here whole or gone."""
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".arriving-") as scratch:
            copy = Path(
                shutil.copytree(folder, Path(scratch) / folder.name, symlinks=True, copy_function=_copy_durably)
            )
            copy.rename(target)
        with tempfile.TemporaryDirectory(dir=self.root, prefix=".leaving-") as scratch:
            folder.rename(Path(scratch) / folder.name)
