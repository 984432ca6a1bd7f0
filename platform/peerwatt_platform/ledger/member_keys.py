"""Members' own keys: attaching one, replacing it, and recovering a lost one."""

from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_utils.address import to_checksum_address

from peerwatt_platform.ledger.accounts import Accounts, Party
from peerwatt_platform.ledger.connection import checked_address, writes
from peerwatt_platform.ledger.errors import NeedsMove
from peerwatt_platform.ledger.model import DNO_ACCOUNT, NO_ADDRESS, Recovery

# A private key in hexadecimal, or one already loaded.
Key = str | LocalAccount


class MemberKeys(Accounts):
    def key_of(self, party: Party) -> str | None:
        """None while the operator acts for the member."""
        address = self.call("memberOf", self.account(party))[0]
        return None if address == NO_ADDRESS else to_checksum_address(address)

    @writes
    def set_key(self, party: Party, address: str, key: Key | None = None) -> Recovery | None:
        """Attach a member's first key as the operator, or replace it by signing with the present `key`.

        Without that key this only starts a recovery, and returns it. Version 1 has none: there the administrator
        replaces the key at once.
        """
        address, present = checked_address(address), self.key_of(party)
        if present == address:
            return None
        speaks = key or not present or (self._own_key and self._own_key.address == present)
        if not speaks and self.version > 1:
            return self.start_recovery(party, address)
        signer = self._voice(party, key) if speaks else "administrator"
        self.send(f"the key of '{party}'", signer, "setKey", self.account(party), address)
        return None

    def recovery_of(self, party: Party) -> Recovery | None:
        """The replacement of the member's key that is under way."""
        address, due_s = (NO_ADDRESS, 0) if self.version == 1 else self.call("recoveryOf", self.account(party))
        return None if address == NO_ADDRESS else Recovery(to_checksum_address(address), due_s)

    @writes
    def start_recovery(self, party: Party, address: str) -> Recovery | None:
        """As the administrator. None if that is the member's key already. A repeat does not restart the wait."""
        if self.version == 1:
            raise NeedsMove("the recovery of a key")
        action = f"the recovery of the key of '{party}'"
        self.send(action, "administrator", "startRecovery", self.account(party), checked_address(address))
        return self.recovery_of(party)

    @writes
    def stop_recovery(self, party: Party, key: Key | None = None) -> bool:
        """With the member's present key, or else as the administrator. False if none was under way."""
        if not self.recovery_of(party):
            return False
        own = key or (self._own_key and (not self.has_secret or self._own_key.address == self.key_of(party)))
        signer = self._voice(party, key) if own else "administrator"
        return self.send(f"to stop the recovery for '{party}'", signer, "stopRecovery", self.account(party))

    @writes
    def finish_recovery(self, party: Party) -> bool:
        """Replace the key if a recovery is due, and say whether one was. It needs no role."""
        if not (recovery := self.recovery_of(party)) or self.now_s() < recovery.due_s:
            return False
        return self.send(
            f"to finish the recovery for '{party}'", self._any_key(), "finishRecovery", self.account(party)
        )

    def _voice(self, party: Party, key: Key | None) -> LocalAccount | str:
        """The key, or the role, that speaks for a party."""
        if key is not None:
            return Account.from_key(key) if isinstance(key, str) else key
        if self._own_key and not self.has_secret:
            return self._own_key
        if self.account(party) == DNO_ACCOUNT:
            return "dno"
        return self._own_key if self._own_key and self._own_key.address == self.key_of(party) else "operator"
