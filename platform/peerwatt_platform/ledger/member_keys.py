"""Members' own keys: attaching one, replacing it, and recovering a lost one."""

from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_utils.address import to_checksum_address

from peerwatt_platform.ledger.accounts import Accounts, Party
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.contract import Contract, checked_address
from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.errors import NeedsMove
from peerwatt_platform.ledger.model import DNO_ACCOUNT, NO_ADDRESS, Recovery

# A private key in hexadecimal, or one already loaded.
Key = str | LocalAccount


def key_on(contract: Contract, account: int) -> str | None:
    """Return an account's key, or None while the operator acts for it."""
    address = contract.call("memberOf", account)[0]
    return None if address == NO_ADDRESS else to_checksum_address(address)


def speaker(contract: Contract, account: int, key: Key | None) -> LocalAccount | str:
    """Return the key, or the role, that signs for an account."""
    own_key = contract.connection.own_key
    if key is not None:
        return Account.from_key(key) if isinstance(key, str) else key
    if own_key and not contract.connection.has_secret:
        return own_key
    if account == DNO_ACCOUNT:
        return "dno"
    return own_key if own_key and own_key.address == key_on(contract, account) else "operator"


class MemberKeys:
    """Members' keys. Only a member's present key can replace itself at once."""

    def __init__(self, contracts: Contracts, accounts: Accounts) -> None:
        self.connection, self._contracts, self._account = contracts.connection, contracts, accounts.account

    def key_of(self, party: Party) -> str | None:
        """Return a member's key, or None while the operator acts for it."""
        return key_on(self._contracts.current, self._account(party))

    @writes
    def set_key(self, party: Party, address: str, key: Key | None = None) -> Recovery | None:
        """Attach a member's first key as the operator, or replace it by signing with the present `key`.

        Without that key this only starts a recovery, and returns it. On a contract without recoveries the
        administrator replaces the key at once.
        """
        address, present, contract = checked_address(address), self.key_of(party), self._contracts.current
        if present == address:
            return None
        speaks = key or not present or self._holds(present)
        if not speaks and contract.has_recovery:
            return self.start_recovery(party, address)
        signer = speaker(contract, self._account(party), key) if speaks else "administrator"
        contract.send(f"the key of '{party}'", signer, "setKey", self._account(party), address)
        return None

    def recovery_of(self, party: Party) -> Recovery | None:
        """Return the replacement of the member's key that is under way."""
        return self._contracts.current.recovery_of(self._account(party))

    @writes
    def start_recovery(self, party: Party, address: str) -> Recovery | None:
        """Start a key's recovery as the administrator. Return None if that is the member's key already.

        Starting it again does not restart the wait.
        """
        if not (contract := self._contracts.current).has_recovery:
            raise NeedsMove("the recovery of a key")
        action = f"the recovery of the key of '{party}'"
        contract.send(action, "administrator", "startRecovery", self._account(party), checked_address(address))
        return self.recovery_of(party)

    @writes
    def stop_recovery(self, party: Party, key: Key | None = None) -> bool:
        """Stop a recovery with the member's key, or else as the administrator. Return False if there is none."""
        if not self.recovery_of(party):
            return False
        contract, account = self._contracts.current, self._account(party)
        own = key or not self.connection.has_secret or self._holds(self.key_of(party))
        signer = speaker(contract, account, key) if own else "administrator"
        return contract.send(f"to stop the recovery for '{party}'", signer, "stopRecovery", account)

    @writes
    def finish_recovery(self, party: Party) -> bool:
        """Replace the key if a recovery is due, and say whether one was. It needs no role."""
        if not (recovery := self.recovery_of(party)) or self.connection.now_s() < recovery.due_s:
            return False
        action, key = f"to finish the recovery for '{party}'", self.connection.any_key()
        return self._contracts.current.send(action, key, "finishRecovery", self._account(party))

    def _holds(self, address: str | None) -> bool:
        return self.connection.own_key is not None and self.connection.own_key.address == address
