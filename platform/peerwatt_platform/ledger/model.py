"""The values that the ledger's client returns, and the constants that mirror the contracts."""

from dataclasses import dataclass
from datetime import UTC, datetime
from enum import IntEnum
from typing import Any, NamedTuple

from peerwatt_platform.ledger.version1 import layout as version1

# The other side of every bank payment.
BANK = "(bank)"
BANK_ACCOUNT, DNO_ACCOUNT, TAX_ACCOUNT, FIRST_MEMBER_ACCOUNT = range(4)
COMMUNITY_ACCOUNT = 2**32 - 1
ROLES = ("administrator", "operator", "meter_authority", "dno")

# The contracts' versions. A new ledger gets the last.
VERSIONS = (1, 2)
VERSION = VERSIONS[-1]
# On a contract that succeeds another, batches are numbered from above this.
PREDECESSORS_BATCHES = 1_000_000
NO_ADDRESS, NO_SUBJECT = "0x" + "00" * 20, bytes(32)
# The kind of batch that brings the predecessor's balances over.
CARRY = "carry"
# The allocations whose terms hold a plan.
PLANNED = ("scheduled", "planned-first")

# These follow the contracts' enums, in order.
ALLOCATIONS = ("scheduled", "proportional", "static", "official", "priority", "planned-first")
FORMULAS = ("quoted", "mid-market", "fixed")
STATES = ("none", "posting", "pending", "applying", "final", "voided")
FAULTS = (None, "malformed", "interval_totals", "quantity", "amount", "totals", "superseded", "withdrawn")


class Kind(IntEnum):
    """What a batch is for."""

    PERIOD = 0
    TRANSFER = 1
    COMPENSATION = 2
    CARRY = 3


class ClearingRules(NamedTuple):
    """The public part of a period's terms. `allocation` and `formula` index ALLOCATIONS and FORMULAS."""

    intervals: int
    parties: int
    loss_ppm: int
    allocation: int
    formula: int
    netting: bool = True
    version: int = 1

    @property
    def wire(self) -> tuple[int, ...]:
        """Return the rules as the contract of their version takes them."""
        return self[: version1.RULES if self.version == version1.VERSION else 6]


class Totals(NamedTuple):
    """A party's entry in a batch. The amount is positive when the party is credited."""

    bought_wh: int
    sold_wh: int
    amount_micro: int


class Head(NamedTuple):
    """A block's number, hash and time."""

    number: int
    hash: str
    time_s: int


class Recovery(NamedTuple):
    """A pending recovery. The member's key becomes `key` at `due_s`, unless its present key stops that."""

    key: str
    due_s: int


class Cohort(NamedTuple):
    """The accounts from `first` up to `end`, opened together. Those taken over from a predecessor have no tags."""

    tags_hash: bytes
    first: int
    end: int
    since_s: int
    block: int
    shared: bool


class Usage(NamedTuple):
    transactions: int
    gas_used: int


class Anchor(NamedTuple):
    """`digest` = SHA-256(salt, document) is on the chain under `id`. All three are in hexadecimal."""

    id: str
    salt: str
    digest: str


class Event(NamedTuple):
    """A decoded log of a contract."""

    block: int
    name: str
    values: dict[str, Any]
    transaction: str


@dataclass(frozen=True)
class Batch:
    """Amounts that sum to zero with the margin.

    `kind` is "period", "compensation", "carry" or the kind of a transfer.
    """

    number: int
    kind: str
    start_s: int | None  # of the period, if it is one
    revision: int
    state: str
    fault: str | None
    deadline_s: int
    open_demands: int
    objected: bool  # and not yet approved
    replaces: int | None
    root: str
    first_block: int
    block: int
    count: int
    chunk_size: int
    posted: int
    applied: int
    objections: int  # in all, overruled or not
    margin_micro: int  # what the community's account gets

    def ready(self, now_s: float) -> bool:
        """Say whether the batch can be finalised."""
        undisputed = self.state == "pending" and not self.open_demands and not self.objected
        return self.state == "applying" or (undisputed and now_s >= self.deadline_s)


@dataclass(frozen=True)
class PeriodState:
    """A period as the chain has it.

    `batch` is the latest proposal, and `final_batch` the one that the balances hold.
    """

    start_s: int
    end_s: int
    rules: ClearingRules
    terms_root: str
    committed_s: int
    revision: int | None  # of the latest readings
    previous_s: int | None
    batch: Batch | None
    final_batch: Batch | None

    @property
    def late(self) -> bool:
        """Say whether the terms came after delivery began."""
        return self.committed_s > self.start_s

    @property
    def state(self) -> str:
        """Name the step that the period has reached."""
        if self.revision is None:
            return "committed"
        if self.batch is None or self.batch.revision != self.revision or self.batch.state == "posting":
            return "attested"
        return self.batch.state if self.batch.state in ("voided", "final") else "proposed"


def to_hex(data: bytes) -> str:
    """Write bytes in hexadecimal, after 0x."""
    return "0x" + bytes(data).hex()


def from_hex(text: str) -> bytes:
    """Read hexadecimal, with or without 0x."""
    return bytes.fromhex(text.removeprefix("0x"))


def utc(time_s: int) -> str:
    """Write a Unix time in UTC, to the minute."""
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%MZ}"
