"""What can go wrong with the machine that holds a chain, as opposed to the ledger on it."""

from peerwatt_platform.ledger.errors import LedgerError, Unavailable


class HistoryMissing(LedgerError):
    """The node has dropped logs that the contract's state says were written. That is no fault of a bill."""

    def __init__(self, node_name: str, first_block: int) -> None:
        super().__init__(node_name, first_block)

    def __str__(self) -> str:
        node_name, first_block = self.args
        return (
            f"{node_name} no longer keeps the logs from block {first_block:,}, so nothing could be checked; "
            "give --rpc a node that keeps its history"
        )


class NotFinal(Unavailable):
    """The ledger's latest transactions could still be undone by the chain."""


class DiskFull(Unavailable):
    """The embedded chain has no room to write. Nothing was changed."""
