"""Limits on the size and the rate of requests."""

import time
from collections import Counter, OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from peerwatt_platform.gateway.errors import TooMany
from peerwatt_platform.gateway.models.access import Identity
from peerwatt_platform.labels import message

MAX_JSON_BYTES = 2**20
MAX_STRANGER_BYTES = 4096
MAX_MEMBER_FILE_BYTES = 16 * 2**20
MAX_FILE_BYTES = 64 * 2**20
# A request that reads a file, changes terms or keeps the worker busy counts as this many.
HEAVY = 40
# Bodies are held in memory, so a member has only so many under way.
MEMBERS_REQUESTS_AT_ONCE, MEMBERS_FILES_AT_ONCE = 64, 4
# The longest pause within a body.
BODY_PAUSE_S = 60
_MAX_CALLERS = 100_000


class Rate(NamedTuple):
    per_second: float
    burst: float


MEMBER = Rate(20, 1200)
STAFF = Rate(1000, 50_000)
# By address, and only for requests whose credentials are missing or wrong.
STRANGER = Rate(1, 60)
# Each transaction stays on the chain for good, and is free there or paid for by the operator.
TRANSACTIONS = Rate(1 / 600, 100)


class Limiter:
    """Token buckets. They are used from the event loop only, and go by real time whatever the market's clock."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._buckets: OrderedDict[tuple[str, str], tuple[float, float]] = OrderedDict()
        self._under_way: Counter[tuple[str, str, bool]] = Counter()

    def spend(self, caller: Identity | str, cost: float = 1) -> None:
        """Charge a request to its caller, or raise `TooMany`. A caller without a token is given by its address.

        A member's tokens of one scope share a bucket, since it can make more of them. Scopes are kept apart, so that a
        device cannot keep its member from revoking it, or from objecting to a bill.
        """
        if isinstance(caller, str):
            key, rate = ("", caller), STRANGER
        else:
            key = f"{caller.role}, {caller.scope}", caller.member or ""
            rate = MEMBER if caller.role == "member" else STAFF
        self._draw(key, rate, cost)

    def transact(self, caller: Identity) -> None:
        """Count a transaction that a caller causes on the chain."""
        if caller.role != "operator":
            self._draw((f"transactions of {caller.role}", caller.member or ""), TRANSACTIONS, 1)

    @contextmanager
    def under_way(self, caller: Identity | None, *, is_file: bool) -> Iterator[None]:
        """Count a member's request while it runs, and raise `TooMany` if it has too many at once."""
        if not self._enabled or caller is None or caller.member is None:
            yield
            return
        key = caller.member, caller.scope, is_file
        if self._under_way[key] >= (MEMBERS_FILES_AT_ONCE if is_file else MEMBERS_REQUESTS_AT_ONCE):
            raise TooMany(message("request.wait"))
        self._under_way[key] += 1
        try:
            yield
        finally:
            self._under_way[key] -= 1

    def _draw(self, key: tuple[str, str], rate: Rate, cost: float) -> None:
        if not self._enabled:
            return
        now = time.monotonic()
        left, then = self._buckets.pop(key, (rate.burst, now))
        left = min(rate.burst, left + (now - then) * rate.per_second)
        self._buckets[key] = (left - cost if left >= cost else left), now
        if len(self._buckets) > _MAX_CALLERS:
            self._buckets.popitem(last=False)
        if left < cost:
            raise TooMany(message("request.too_many"))
