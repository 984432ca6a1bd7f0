"""How much, and how often."""

import time
from collections import OrderedDict
from typing import NamedTuple

from peerwatt_platform.gateway.errors import TooMany
from peerwatt_platform.gateway.models.access import Identity

MAX_JSON_BYTES = 2**20
MAX_STRANGER_BYTES = 4096
MAX_MEMBER_FILE_BYTES = 16 * 2**20
MAX_FILE_BYTES = 64 * 2**20
# In requests: what one counts for that reads a file, changes terms, or keeps the worker busy.
HEAVY = 40
_MAX_CALLERS = 100_000


class Rate(NamedTuple):
    per_second: float
    burst: float


MEMBER = Rate(20, 1200)
STAFF = Rate(1000, 50_000)
# By address, and only for requests whose credentials are missing or wrong.
STRANGER = Rate(1, 60)


class Limiter:
    """Token buckets. They are used from the event loop only, and go by real time whatever the market's clock."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._buckets: OrderedDict[tuple[str, str], tuple[float, float]] = OrderedDict()

    def spend(self, caller: Identity | str, cost: float = 1) -> None:
        """A member's tokens share one bucket, since it can make more of them. A stranger is given by its address."""
        if not self._enabled:
            return
        if isinstance(caller, str):
            key, rate = ("", caller), STRANGER
        else:
            key, rate = (caller.role, caller.member or ""), MEMBER if caller.role == "member" else STAFF
        now = time.monotonic()
        left, then = self._buckets.pop(key, (rate.burst, now))
        left = min(rate.burst, left + (now - then) * rate.per_second)
        self._buckets[key] = (left - cost if left >= cost else left), now
        if len(self._buckets) > _MAX_CALLERS:
            self._buckets.popitem(last=False)
        if left < cost:
            raise TooMany("too many requests; wait a moment")
