"""Handing a role to another key."""

from eth_account.signers.local import LocalAccount

from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.contract import checked_address, role_id
from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.errors import LedgerError
from peerwatt_platform.ledger.model import ROLES


class Roles:
    """The roles' holders. A role changes on the predecessor too, since that still corrects its own periods."""

    def __init__(self, contracts: Contracts) -> None:
        self.connection, self._contracts = contracts.connection, contracts

    def roles(self) -> dict[str, list[str]]:
        """Return each role's holders."""
        return {role: self._contracts.current.holders(role) for role in ROLES}

    @writes
    def set_role(self, role: str, address: str) -> None:
        """Make one address the only holder of a role. A new administrator accepts here if its key is at hand."""
        address, current, old = checked_address(address), self._contracts.current, self._contracts.predecessor
        current.set_role(role, address)
        nominated = role == "administrator" and current.nominee() == address
        if nominated and (key := next((k for k in self.connection.keys_for(role) if k.address == address), None)):
            self.accept_administration(key)
        if old and current.holders(role) == [address]:
            old.set_role(role, address)

    @writes
    def accept_administration(self, key: LocalAccount | None = None) -> None:
        """Take up the administrator's role as its nominee, with `key` or else the keystore's."""
        if (key := key or self.connection.own_key) is None:
            raise LedgerError("accepting the administrator's role takes the nominee's key; give --keystore")
        self._contracts.current.accept_administration(key)
        old, at_hand = self._contracts.predecessor, {each.address for each in self.connection.keys_for("administrator")}
        if old and at_hand & set(old.holders("administrator")):
            old.set_role("administrator", key.address)

    @writes
    def rotate_key(self, role: str) -> str:
        """Replace a role's key by a new one kept in the folder, and return its address."""
        role_id(role)
        self._contracts.current.signer("administrator")
        self.set_role(role, address := self.connection.add_key(role))
        return address
