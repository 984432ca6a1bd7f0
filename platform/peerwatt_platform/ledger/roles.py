"""Handing a role to another key."""

from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_utils.address import to_checksum_address

from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.connection import Connection, checked_address, role_id, writes
from peerwatt_platform.ledger.errors import LedgerError
from peerwatt_platform.ledger.model import NO_ADDRESS, ROLES


class Roles(Connection):
    def roles(self) -> dict[str, list[str]]:
        return {role: self.holders(role) for role in ROLES}

    def nominee(self) -> str | None:
        """Who has been offered the administrator's role, and has not yet accepted."""
        address = NO_ADDRESS if self.version == 1 else self.call("nominee")
        return None if address == NO_ADDRESS else to_checksum_address(address)

    @writes
    def set_role(self, role: str, address: str) -> None:
        """Make one address the only holder of a role.

        From version 2 on, a new administrator must accept. That is done here if its key is at hand.
        """
        identity, address = role_id(role), checked_address(address)
        holders = self.holders(role)
        if self.version == 1:
            self._replace_holders(role, holders, address)
            return
        if holders != [address] or (role == "administrator" and self.nominee()):
            self.send(f"the new {role}", "administrator", "setRole", identity, address)
        if role == "administrator" and (key := next((k for k in self.keys_for(role) if k.address == address), None)):
            self.accept_administration(key)
        # The contract that was moved from still finishes and corrects its own periods.
        if self.predecessor and self.holders(role) == [address]:
            self.predecessor.set_role(role, address)

    @writes
    def accept_administration(self, key: LocalAccount | None = None) -> None:
        """Take up the administrator's role as its nominee, with `key` or else the keystore's."""
        if self.version == 1:
            raise LedgerError("on a version-1 contract a role passes at once, so there is nothing to accept")
        if (key := key or self._own_key) is None:
            raise LedgerError("accepting the administrator's role takes the nominee's key; give --keystore")
        self.send("the new administrator", key, "acceptAdministration")
        old = self.predecessor
        if old and {each.address for each in self.keys_for("administrator")} & set(old.holders("administrator")):
            old.set_role("administrator", key.address)

    @writes
    def rotate_key(self, role: str) -> str:
        """Replace a role's key by a new one kept in the folder, and return its address."""
        role_id(role)
        self.signer("administrator")
        keys, key = self._reload_keys(), files.new_key()
        if self.folder is None or keys is None:
            raise LedgerError("a new key needs the ledger's folder to keep it")
        keys.roles.setdefault(role, []).append(key)
        files.write(self.folder / files.KEYS, keys)
        address = Account.from_key(key).address
        self.set_role(role, address)
        return address

    def _replace_holders(self, role: str, holders: list[str], address: str) -> None:
        if holders == [address]:
            return
        administrator = self.signer("administrator")
        if address not in holders:
            self.send(f"the new {role}", administrator, "grantRole", role_id(role), address)
        # An administrator who hands over must be the last to go.
        for holder in sorted(set(holders) - {address}, key=lambda holder: holder == administrator.address):
            self.send(f"the new {role}", administrator, "revokeRole", role_id(role), holder)
