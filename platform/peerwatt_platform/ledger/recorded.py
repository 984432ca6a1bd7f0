"""What the ledger holds of a run."""

from dataclasses import dataclass

from peerwatt_platform.ledger.model import Head


@dataclass(frozen=True)
class BatchReceipt:
    """A final batch. `transaction` and `block` are those that made it final, and `moved_micro` is its credits' sum."""

    label: str
    kind: str
    batch: int
    root: str
    transaction: str
    block: int
    bought_wh: int
    moved_micro: int


@dataclass(frozen=True)
class Recorded:
    """A run as read back from the chain. Seals are left out, so that it is the same however often a run is resumed."""

    balances_micro: dict[str, int]
    transactions: int
    gas_used: int
    contract: str
    chain_id: int
    head: Head
    receipts: list[BatchReceipt]
