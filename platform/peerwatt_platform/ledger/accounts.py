"""Members, their keys, balances and bank payments, and anchored documents."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256
from typing import TypeVar

from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_utils.address import to_checksum_address

from peerwatt.community.spec import DNO, SHARED_STORAGE
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.connection import Connection, checked_address, writes
from peerwatt_platform.ledger.errors import Contradiction, LedgerError
from peerwatt_platform.ledger.model import (
    BANK,
    BANK_ACCOUNT,
    DNO_ACCOUNT,
    FIRST_MEMBER_ACCOUNT,
    TAX,
    TAX_ACCOUNT,
    Anchor,
    to_hex,
)

# An id, or the number of an account for those who have no folder to look ids up in.
Party = str | int
# A private key in hexadecimal, or one already loaded.
Key = str | LocalAccount

_BUILT_IN = {BANK: BANK_ACCOUNT, DNO: DNO_ACCOUNT, TAX: TAX_ACCOUNT}
_JOIN_GAS = 90_000
_ACCOUNTS_PER_CALL = 2_000
_Item = TypeVar("_Item")


def _pieces(items: Sequence[_Item], size: int) -> Iterator[Sequence[_Item]]:
    return (items[first : first + size] for first in range(0, len(items), size))


class Accounts(Connection):
    @writes
    def join(self, parties: Iterable[str], since_s: int = 0) -> None:
        """Open accounts. From `since_s` on, terms that leave one of them out are refused."""
        names = list(dict.fromkeys(parties))
        if reserved := _BUILT_IN.keys() & set(names):
            raise LedgerError(f"'{reserved.pop()}' has an account already, and cannot be a member")
        known = self._look_up(names)
        for name in known:
            if self.call("memberOf", known[name])[1] != since_s:
                raise Contradiction(f"the joining of '{name}'")
        new = [name for name in names if name not in known]
        for shared, group in itertools.groupby(new, key=lambda name: name == SHARED_STORAGE):
            for piece in _pieces(list(group), self.node.gas_limit // _JOIN_GAS):
                try:
                    self.send("new members", "operator", "join", list(map(self._tag, piece)), since_s, shared)
                except Contradiction:
                    # What an earlier attempt left in the node's pool may have been mined since the look-up.
                    if not self._look_up(piece):
                        raise
                    self.join(piece, since_s)
        self._look_up(new)

    @writes
    def leave(self, party: Party, until_s: int) -> None:
        """End a membership. The balance stays, and can still be corrected and paid."""
        self.send(f"the leaving of '{party}'", "operator", "depart", self.account(party), until_s)

    @writes
    def set_key(self, party: Party, address: str, key: Key | None = None) -> None:
        """Attach or replace a member's own key, signing with its present `key` or else as operator or administrator."""
        address, present = checked_address(address), self.key_of(party)
        if present != address:
            signer = self._voice(party, key) if key or not present else "administrator"
            self.send(f"the key of '{party}'", signer, "setKey", self.account(party), address)

    def key_of(self, party: Party) -> str | None:
        """None while the operator acts for the member."""
        address = self.call("memberOf", self.account(party))[0]
        return to_checksum_address(address) if int(address, 16) else None

    def account(self, party: Party) -> int:
        return party if isinstance(party, int) else self.accounts([party])[0]

    def accounts(self, parties: Sequence[str]) -> list[int]:
        known = self._look_up(parties)
        if strangers := [party for party in parties if party not in known]:
            raise LedgerError(f"'{strangers[0]}' has no account on the ledger")
        return [known[party] for party in parties]

    def names(self, accounts: Sequence[int]) -> list[str]:
        """Each account's id, or "account 7" where this folder has never seen it."""
        if not self._names.keys() >= set(accounts):
            self._names |= {account: name for name, account in (self._directory().accounts | _BUILT_IN).items()}
        return [self._names.get(account, f"account {account}") for account in accounts]

    def balances(self, parties: Iterable[str] | None = None) -> dict[str, int]:
        """What the community owes each party, in millionths. With BANK, TAX and the DNO they sum to zero."""
        if parties is None:
            accounts = list(range(self.call("accountCount")))
            names = self.names(accounts)
        else:
            accounts = self.accounts(names := list(parties))
        # One call, so that all come from one block.
        return dict(zip(names, self.call("balancesOf", accounts), strict=True))

    def balance(self, party: Party) -> int:
        return self.call("balancesOf", [self.account(party)])[0]

    @writes
    def anchor(self, name: str, document: bytes) -> Anchor:
        """Fix a document for good. The chain learns neither its name nor anything to test a guess against."""
        identity, salt = files.derive(self.secret, "anchor", name), files.derive(self.secret, "anchor salt", name)
        digest = sha256(salt + document).digest()
        self.send(f"the document '{name}'", "operator", "anchor", identity, digest)
        return Anchor(*map(to_hex, (identity, salt, digest)))

    def is_anchored(self, name: str, document: bytes) -> bool:
        digest = sha256(files.derive(self.secret, "anchor salt", name) + document).digest()
        return self.call("anchors", files.derive(self.secret, "anchor", name)) == digest

    def _tag(self, party: str) -> bytes:
        return files.derive(self.secret, "party", party)

    def _directory(self) -> files.Parties:
        return (self.folder and files.read(self.folder / files.PARTIES, files.Parties)) or files.Parties()

    def _look_up(self, parties: Sequence[str]) -> dict[str, int]:
        """The accounts of those parties that have one."""
        unknown = [party for party in parties if party not in self._accounts and party not in _BUILT_IN]
        if unknown and not self.has_secret:
            self._accounts |= self._directory().accounts
        elif unknown:
            found: dict[str, int] = {}
            for piece in _pieces(unknown, _ACCOUNTS_PER_CALL):
                accounts = self.call("accountsOf", list(map(self._tag, piece)))
                found |= {party: account for party, account in zip(piece, accounts, strict=True) if account}
            self._remember(found)
        known = self._accounts | _BUILT_IN
        return {party: known[party] for party in parties if party in known}

    def _remember(self, found: dict[str, int]) -> None:
        if self.folder and not self.read_only and not found.items() <= self._directory().accounts.items():
            with self._writing:
                files.write(self.folder / files.PARTIES, files.Parties(accounts=self._directory().accounts | found))
        self._accounts |= found
        self._names |= {account: party for party, account in found.items()}

    def _left_out(self, accounts: Iterable[int], start_s: int, end_s: int) -> Iterator[str]:
        """Those who are members throughout a period, yet not among `accounts`."""
        for account in sorted(set(range(FIRST_MEMBER_ACCOUNT, self.call("accountCount"))) - set(accounts)):
            _, since_s, until_s = self.call("memberOf", account)
            if since_s <= start_s and end_s <= until_s:
                yield self.names([account])[0]

    def _voice(self, party: Party, key: Key | None) -> LocalAccount | str:
        """The key, or the role, that speaks for a party."""
        if key is not None:
            return Account.from_key(key) if isinstance(key, str) else key
        if self._own_key and not self.has_secret:
            return self._own_key
        if self.account(party) == DNO_ACCOUNT:
            return "dno"
        return self._own_key if self._own_key and self._own_key.address == self.key_of(party) else "operator"
