"""The gateway reads the time from one place, so that a demo or a test can play weeks in seconds."""

from collections.abc import Callable
from datetime import datetime

# Unix time in seconds.
Clock = Callable[[], float]


class ManualClock:
    """A clock that stands still until it is set."""

    def __init__(self, moment: datetime | float) -> None:
        self.set(moment)

    def set(self, moment: datetime | float) -> None:
        self.now_s = moment.timestamp() if isinstance(moment, datetime) else float(moment)

    def __call__(self) -> float:
        return self.now_s
