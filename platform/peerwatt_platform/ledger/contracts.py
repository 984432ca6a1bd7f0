"""A ledger's contract, the one that it may succeed, and which of the two holds a period or a batch."""

from collections.abc import Iterator
from hashlib import sha256

from eth_utils.address import to_checksum_address

from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.connection import Connection
from peerwatt_platform.ledger.contract import Contract
from peerwatt_platform.ledger.errors import LedgerError, Unavailable
from peerwatt_platform.ledger.model import PREDECESSORS_BATCHES, Kind
from peerwatt_platform.ledger.version1.contract import FirstContract


def deployed_at(connection: Connection, address: str, first_block: int = 0) -> Contract:
    """Recognise a contract by its code's hash, since another contract could answer every question as it liked."""

    def has_code(at: str, expected_sha256: str) -> bool:
        return sha256(connection.node.code(at)).hexdigest() == expected_sha256

    if not connection.node.code(address := to_checksum_address(address)):
        raise LedgerError(f"{connection.node.name} has no contract at {address}")
    for kind in (Contract, FirstContract):
        contract, expected = kind(connection, address, first_block), dict(abi.artifact(kind.version)["code_sha256"])
        if has_code(address, expected.pop("Ledger")) and all(
            has_code(contract.call(name.lower()), digest) for name, digest in expected.items()
        ):
            return contract
    raise LedgerError(f"the contract at {address} is not a Peerwatt ledger that this version knows")


class Contracts:
    """A ledger's one or two contracts.

    After a move, `predecessor` keeps the periods that start before `opens_s`, and the batches that it has begun.
    """

    def __init__(self, current: Contract) -> None:
        self.connection, self.current = current.connection, current
        self.predecessor: FirstContract | None = None
        self.opens_s = 0

    @classmethod
    def at(cls, connection: Connection, address: str, first_block: int = 0, predecessor_block: int = 0) -> "Contracts":
        """Find the contract at an address, and its predecessor."""
        contracts = cls(current := deployed_at(connection, address, first_block))
        contracts.switch_to(current, predecessor_block)
        return contracts

    def __iter__(self) -> Iterator[Contract]:
        """Yield the predecessor, if there is one, and then the current contract."""
        return filter(None, (self.predecessor, self.current))

    def switch_to(self, new: Contract, predecessor_block: int = 0) -> None:
        """Speak to this contract from now on, and to the one that it succeeds."""
        if address := new.predecessor_address():
            if not isinstance(old := deployed_at(self.connection, address, predecessor_block), FirstContract):
                raise LedgerError(f"the contract at {new.address} succeeds one that is not of version 1")
            self.opens_s, self.predecessor = new.call("opensAt"), old
        new.before_send = self._complete_move
        self.current = new

    def follow_move(self) -> bool:
        """Switch to the successor that the folder names or, without a folder, the old contract. Say if there is one."""
        old, folder = self.current, self.connection.folder
        if not isinstance(old, FirstContract):
            return False
        if folder:
            found = files.read(folder / files.DEPLOYMENT, files.Deployment)
            if found and found.contract != old.address:
                self.switch_to(deployed_at(self.connection, found.contract, found.block or 0), found.predecessor_block)
        elif address := old.successor_address():
            if (successor := deployed_at(self.connection, address)).predecessor_address() != old.address:
                raise LedgerError(f"the contract at {old.address} names a successor that does not succeed it")
            self.switch_to(successor)
        return self.current is not old

    def named(self, chain_id: int, address: str) -> Contract | None:
        """Return the contract that a receipt names, if it is one of these."""
        return next((each for each in self if (each.node.chain_id, each.address) == (chain_id, address)), None)

    def of_period(self, start_s: int) -> Contract:
        """Return the contract that records the period which starts then."""
        return self.predecessor if self.predecessor and start_s < self.opens_s else self.current

    def of_batch(self, number: int) -> Contract:
        """Return the contract that holds a batch."""
        return self.predecessor if self.predecessor and number <= PREDECESSORS_BATCHES else self.current

    def of_subject(self, kind: Kind, subject: bytes) -> Contract:
        """Return the contract for a transfer or a fault. One that the predecessor began stays there, to count once."""
        return self.predecessor if self.predecessor and self.predecessor.subject(kind, subject)[0] else self.current

    def batch_numbers(self, contract: Contract) -> range:
        """Return the numbers of one contract's batches."""
        succeeds = self.predecessor is not None and contract is not self.predecessor
        return range(1 + PREDECESSORS_BATCHES * succeeds, 1 + contract.call("batchCount"))

    def _complete_move(self, function: str) -> None:
        """Make sure, before a transaction, that no move is unnoticed or half done."""
        if self.follow_move():
            raise Unavailable("another process has moved the ledger to a new contract; try again")
        # A successor opens no batch until its predecessor names it, and a crash may have come between the two.
        if self.predecessor and function.startswith("open"):
            self.predecessor.name_successor(self.current.address)
