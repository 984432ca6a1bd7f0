"""The watched folder. Whoever can write to it counts as a named sender.

No one can tell that a file is whole. So it is read once it has stood still for a while, and removed only a day later:
should its writer have merely paused, the whole file still comes. A report then replaces its part. A payment cannot be
replaced, so a bank's table that stops within a line waits (taking.py).
"""

import os
from dataclasses import dataclass
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt_platform.bank.entries import tidy
from peerwatt_platform.gateway.intake import arrivals
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.metering.retries import digest_of
from peerwatt_platform.labels import message

INBOX = "inbox"
STILL_S, KEPT_S = 60, 86_400
# How programs name what they are still writing, and what they keep beside it.
_PASSING_STARTS = (".", "~")
_PASSING_ENDS = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp", "thumbs.db", "desktop.ini")


@dataclass
class _Seen:
    """A file in one state, and since when it has been so."""

    mark: tuple[int, int, int]
    since_s: int
    received_s: int | None = None

    @property
    def is_too_large(self) -> bool:
        return self.mark[0] > arrivals.MAX_BYTES


def _mark(path: Path) -> tuple[int, int, int]:
    """Return a file's size, the time of its last change, and its inode."""
    found = path.lstat()
    return found.st_size, found.st_mtime_ns, found.st_ino


def _not_following(path: str, flags: int) -> int:
    # A link could lead to another community's files.
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0))


class WatchedFolder:
    """`inbox` in a community's data folder. Links and folders in it are left alone."""

    def __init__(self, context: Context) -> None:
        self._context, self._path = context, context.database.folder / INBOX
        self._seen: dict[Path, _Seen] = {}

    def _look(self, now_s: int) -> None:
        self._path.mkdir(exist_ok=True)
        marks = {
            path: _mark(path)
            for path in self._path.iterdir()
            if not path.name.startswith(_PASSING_STARTS) and not path.name.lower().endswith(_PASSING_ENDS)
            if path.is_file() and not path.is_symlink()
        }
        same = {path: seen for path, seen in self._seen.items() if marks.get(path) == seen.mark}
        self._seen = {path: same.get(path) or _Seen(mark, now_s) for path, mark in marks.items() if mark[0]}

    def _receive(self, path: Path, seen: _Seen, now_s: int) -> None:
        if seen.is_too_large:
            problem = message("intake.too_large", most=arrivals.MAX_MIB)
            file = arrivals.Incoming("folder", path.name, digest_of(path.name, seen.mark).encode(), problem=problem)
        else:
            with open(path, "rb", opener=_not_following) as opened:
                file = arrivals.Incoming("folder", path.name, opened.read(arrivals.MAX_BYTES))
        if _mark(path) == seen.mark:
            with self._context.write() as (connection, _):
                arrivals.require_room(connection)
                received_s = arrivals.receive(connection, file, now_s)
            seen.received_s = received_s

    def collect(self) -> None:
        """Store the files that have stood still, oldest first, and remove those that were stored a day ago."""
        now_s, failures, room = self._context.now_s(), [], arrivals.MAX_AT_ONCE
        try:
            self._look(now_s)
        except OSError as error:
            raise InputError(message("intake.folder_failed", name=INBOX, cause=error.strerror or "")) from None
        for path, seen in sorted(self._seen.items(), key=lambda one: (one[1].mark[1], one[0])):
            try:
                if seen.received_s is None:
                    if room and now_s - seen.since_s >= STILL_S:
                        self._receive(path, seen, now_s)
                        room -= 1
                elif now_s - seen.received_s >= KEPT_S and not seen.is_too_large and _mark(path) == seen.mark:
                    path.unlink()
            except OSError as error:
                failures.append(message("intake.folder_failed", name=tidy(path.name), cause=error.strerror or ""))
        if failures:
            raise InputError(failures[0])
