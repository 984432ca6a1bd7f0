"""Tell a full disk from the other ways in which a write fails."""

import errno
import shutil
from pathlib import Path

DISK_FULL = "the disk is full; free some space, and try again. Nothing that was acknowledged is lost"
_POSTGRES_DISK_FULL = "53100"
# With less room than this, SQLite cannot even make its journal, and then only says that it cannot open or write.
_NO_ROOM_BYTES = 2**20


def has_room(folder: Path) -> bool:
    """Return whether the folder's disk has a MiB free. A folder that does not exist yet has room."""
    return not folder.is_dir() or shutil.disk_usage(folder).free >= _NO_ROOM_BYTES


def is_disk_full(error: BaseException, folder: Path | None = None) -> bool:
    """Return whether a full disk caused the error. `folder` is where SQLite writes, if the error may be its."""
    cause = getattr(error, "orig", None) or error
    if isinstance(cause, OSError):
        return cause.errno in (errno.ENOSPC, errno.EDQUOT)
    name = getattr(cause, "sqlite_errorname", "")
    if folder is not None and name.startswith(("SQLITE_IOERR", "SQLITE_CANTOPEN")):
        return not has_room(folder)
    return name == "SQLITE_FULL" or getattr(cause, "sqlstate", None) == _POSTGRES_DISK_FULL
