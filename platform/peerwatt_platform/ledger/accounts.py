"""Members' accounts: opening and closing them, and matching ids with their numbers."""

import itertools
from collections.abc import Iterable, Sequence

from peerwatt.community.spec import COMMUNITY, DNO, SHARED_STORAGE, TAX
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.contract import pieces
from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.errors import Contradiction, LedgerError
from peerwatt_platform.ledger.model import BANK, BANK_ACCOUNT, COMMUNITY_ACCOUNT, DNO_ACCOUNT, TAX_ACCOUNT

# An id, or the number of an account for those who have no folder to look ids up in.
Party = str | int

_BUILT_IN = {BANK: BANK_ACCOUNT, DNO: DNO_ACCOUNT, TAX: TAX_ACCOUNT, COMMUNITY: COMMUNITY_ACCOUNT}


class Accounts:
    """The ledger's accounts.

    The chain knows a member by a number and a secret tag. The folder's directory adds the id.
    """

    def __init__(self, contracts: Contracts) -> None:
        self.connection, self._contracts = contracts.connection, contracts
        # Neither can change once it is known.
        self._accounts: dict[str, int] = {}
        self._names: dict[int, str] = {}

    @writes
    def join(self, parties: Iterable[str], since_s: int = 0) -> None:
        """Open accounts. From `since_s` on, terms that leave one of them out are refused."""
        names, contract = list(dict.fromkeys(parties)), self._contracts.current
        if reserved := _BUILT_IN.keys() & set(names):
            raise LedgerError(f"'{reserved.pop()}' has an account already, and cannot be a member")
        known = self.look_up(names)
        for name, found_s in zip(known, contract.joined_s(known.values()), strict=True):
            if found_s != since_s:
                raise Contradiction(f"the joining of '{name}'")
        new = [name for name in names if name not in known]
        for shared, group in itertools.groupby(new, key=lambda name: name == SHARED_STORAGE):
            for piece in pieces(list(group), contract.accounts_per_join):
                self._open(piece, since_s, shared)
        self.look_up(new)

    @writes
    def leave(self, party: Party, until_s: int) -> None:
        """End a membership. The balance stays, and can still be corrected and paid."""
        account, contracts, action = self.account(party), self._contracts, f"the leaving of '{party}'"
        contracts.current.send(action, "operator", "depart", account, until_s)
        old = contracts.predecessor
        if old and until_s < contracts.opens_s and account < contracts.current.call("inheritedAccounts"):
            old.send(action, "operator", "depart", account, until_s)

    def account(self, party: Party) -> int:
        """Return a party's account."""
        return party if isinstance(party, int) else self.accounts([party])[0]

    def accounts(self, parties: Sequence[str]) -> list[int]:
        """Return each party's account. Refuse a party that has none."""
        known = self.look_up(parties)
        if strangers := [party for party in parties if party not in known]:
            raise LedgerError(f"'{strangers[0]}' has no account on the ledger")
        return [known[party] for party in parties]

    def names(self, accounts: Sequence[int]) -> list[str]:
        """Return each account's id, or "account 7" where this folder has never seen it."""
        if not self._names.keys() >= set(accounts):
            self._names |= {account: name for name, account in (self._directory() | _BUILT_IN).items()}
        return [self._names.get(account, f"account {account}") for account in accounts]

    def look_up(self, parties: Sequence[str]) -> dict[str, int]:
        """Return the accounts of those parties that have one."""
        unknown = [party for party in parties if party not in self._accounts and party not in _BUILT_IN]
        if unknown and not self.connection.has_secret:
            self._accounts |= self._directory()
        elif unknown:
            self._remember(self._find(unknown))
        known = self._accounts | _BUILT_IN
        return {party: known[party] for party in parties if party in known}

    def _open(self, names: Sequence[str], since_s: int, shared: bool) -> None:
        """Open accounts in one transaction, and start again if another writer opened some meanwhile."""
        contract = self._contracts.current
        # The count is read first, so that whoever joins after this look-up makes the contract refuse.
        first = contract.call("accountCount")
        if self.look_up(names):
            self.join(names, since_s)
            return
        try:
            contract.open_accounts(first, names, since_s, shared)
        except Contradiction:
            # What an earlier attempt left in the node's pool may have been mined since the look-up.
            if not self.look_up(names) and contract.call("accountCount") == first:
                raise
            self.join(names, since_s)

    def _directory(self) -> dict[str, int]:
        folder = self.connection.folder
        return ((folder and files.read(folder / files.PARTIES, files.Parties)) or files.Parties()).accounts

    def _remember(self, found: dict[str, int]) -> None:
        folder = self.connection.folder
        if folder and not self.connection.read_only and not found.items() <= self._directory().items():
            with self.connection.writing:
                files.write(folder / files.PARTIES, files.Parties(accounts=self._directory() | found))
        self._accounts |= found
        self._names |= {account: party for party, account in found.items()}

    def _find(self, parties: Sequence[str]) -> dict[str, int]:
        """Ask the contracts which accounts carry these parties' tags."""
        stored, verified = {account: party for party, account in self._directory().items()}, {*self._accounts.values()}
        found: dict[str, int] = {}
        for contract in self._contracts:
            found |= contract.find_accounts([party for party in parties if party not in found], stored, verified)
        return found
