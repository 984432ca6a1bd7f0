"""The running server's communities. They follow its folder, so adding or removing one needs no restart."""

import threading
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self

from filelock import Timeout

from peerwatt.errors import InputError
from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.hosting.community import HostedCommunity, Hosting
from peerwatt_platform.gateway.hosting.folders import HostFolder
from peerwatt_platform.gateway.hosting.processes import SharedProcess
from peerwatt_platform.gateway.logs import log, start_thread

TICK_S = 60
LOOK_EVERY_S = 2.0
_CLOSING_S = 15


class Host:
    """Serves a provider's folder while it is entered. With no `processes`, each worker is a thread of this one."""

    def __init__(
        self,
        folder: HostFolder,
        url: str,
        *,
        public: bool = False,
        mail_servers: Collection[tuple[str, int]] = (),
        processes: int = 2,
        clock: Clock = time.time,
        tick_s: float | None = TICK_S,
    ) -> None:
        self.folder, self.processes = folder, [SharedProcess() for _ in range(processes)]
        self.communities: dict[str, HostedCommunity] = {}
        turns = ThreadPoolExecutor(max(processes, 1), "peerwatt-turn")
        self._hosting = Hosting(folder, url, public, clock, tick_s, turns, mail_servers)
        self._stopping, self._held = threading.Event(), ExitStack()

    def __enter__(self) -> Self:
        try:
            self._held.enter_context(self.folder.lock("host", "serving").acquire(blocking=False))
        except Timeout:
            raise InputError(f"{self.folder.root}: another server is serving it") from None
        self._follow_folder()
        self._follower = start_thread("peerwatt-host", self._keep_following)
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._follower.join()
        for community in self.communities.values():
            community.stop()
        deadline_s = time.monotonic() + _CLOSING_S
        for community in self.communities.values():
            community.thread.join(max(deadline_s - time.monotonic(), 0))
        for process in self.processes:
            process.close()
        self._hosting.turns.shutdown(wait=False, cancel_futures=True)
        self._held.close()

    def _keep_following(self) -> None:
        while not self._stopping.wait(LOOK_EVERY_S):
            try:
                self._follow_folder()
            except OSError:
                log.error("cannot list the communities", exc_info=True)

    def _follow_folder(self) -> None:
        wanted = {name for name in self.folder.names() if not self.folder.is_leaving(name)}
        # Replaced whole, since requests read it meanwhile.
        found = {name: one for name, one in self.communities.items() if one.thread.is_alive()}
        for name in found.keys() - wanted:
            found[name].stop()
        for name in sorted(wanted - found.keys()):
            taken = [one.make_desk for one in found.values()]
            make_desk = min((process.desk for process in self.processes), key=taken.count, default=None)
            found[name] = HostedCommunity(name, self._hosting, make_desk)
        self.communities = found
