"""Believe the host's clock only as far as it is plausible.

The embedded chain takes its time from the clock and can never go back. One round with a wrong date would close
challenge windows for good, and then stall the market until that date came. So a reading that leaps is doubted: the
market keeps the time that it had, and the cycle waits until the clock comes back or the operator confirms it.
"""

import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

from peerwatt.timeline import DAY_S
from peerwatt_platform.gateway.clock import Clock

# Time servers correct a clock by less than this.
TOLERANCE_S = 600
# A market that is billed by the quarter may be switched off for this long.
MAX_PAUSE_S = 100 * DAY_S
# A machine that has just started may not have reached a time server yet.
PROBATION_S = 600
# A virtual machine that was paused shows a leap too. One as small as this is believed once it has lasted.
_SMALL_LEAP_S = 6 * 3600


def steady_s() -> float:
    """Return monotonic seconds, which are the same in all processes and go on while a laptop sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()


@dataclass(frozen=True)
class ClockReading:
    """The host's time, and the time that the market goes by."""

    host_s: float
    # The host's time, unless that is doubted.
    believed_s: float
    # After a pause of more than a day the time is believed, but the cycle does not yet run by itself.
    on_probation: bool = False

    @property
    def doubt(self) -> str:
        """Tell the operator why the cycle waits."""
        host, believed = (f"{datetime.fromtimestamp(s, UTC):%Y-%m-%d %H:%M}" for s in (self.host_s, self.believed_s))
        return (
            f"this machine's clock says {host} UTC, where {believed} was expected. The cycle waits: "
            "set the clock right, or confirm it on the operator's first page"
        )

    @property
    def doubted(self) -> bool:
        return self.host_s != self.believed_s


class ClockWatch:
    """A clock that follows the host's, except where that leaps.

    `last_s` is the time that was believed before this start, if any was. `steady` measures the time that really passes.
    A simulated clock has none, and each of its moves counts as a pause. A demo, whose clock leaps on purpose, sets
    `doubts` to False.
    """

    def __init__(
        self, clock: Clock, steady: Callable[[], float] | None, last_s: float | None, *, doubts: bool = True
    ) -> None:
        self._clock, self._steady, self._lock = clock, steady, threading.Lock()
        self._doubts = doubts
        now_s, self._steady_s = clock(), self._elapsed_s()
        self._believed_s = now_s if last_s is None or self._is_a_pause(now_s - last_s) else last_s
        paused = steady is not None and last_s is not None and now_s - last_s > DAY_S
        self._probation_ends_s = self._steady_s + PROBATION_S * paused
        self._agreed_s = self._steady_s

    def __call__(self) -> float:
        return self.read().believed_s

    def read(self) -> ClockReading:
        """Read the host's clock, and believe it unless it has leapt."""
        with self._lock:
            host_s, elapsed_s = self._clock(), self._elapsed_s()
            self._believed_s += elapsed_s - self._steady_s
            self._steady_s, leap_s = elapsed_s, host_s - self._believed_s
            allowed_s = _SMALL_LEAP_S if elapsed_s - self._agreed_s > PROBATION_S else TOLERANCE_S
            if not self._doubts or abs(leap_s) <= allowed_s or (self._steady is None and self._is_a_pause(leap_s)):
                self._believed_s, self._agreed_s = host_s, elapsed_s
            return ClockReading(host_s, self._believed_s, elapsed_s < self._probation_ends_s)

    def confirm(self, host_s: float) -> None:
        """Believe a reading that was just taken, since the operator says that it is right."""
        with self._lock:
            self._believed_s = host_s
            self._steady_s = self._agreed_s = self._probation_ends_s = self._elapsed_s()

    def _elapsed_s(self) -> float:
        return 0 if self._steady is None else self._steady()

    def _is_a_pause(self, gap_s: float) -> bool:
        """Say whether a gap is plausible as time switched off. A simulated clock may also be put back."""
        return gap_s <= MAX_PAUSE_S and (gap_s >= -TOLERANCE_S or self._steady is None)
