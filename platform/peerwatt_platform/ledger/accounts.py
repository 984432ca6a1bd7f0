"""Members' accounts, and anchored documents."""

import itertools
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256
from typing import TypeVar

from eth_utils.crypto import keccak

from peerwatt.community.spec import COMMUNITY, DNO, SHARED_STORAGE, TAX
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.errors import Contradiction, LedgerError
from peerwatt_platform.ledger.model import (
    BANK,
    BANK_ACCOUNT,
    COMMUNITY_ACCOUNT,
    DNO_ACCOUNT,
    FIRST_MEMBER_ACCOUNT,
    TAX_ACCOUNT,
    Anchor,
    Cohort,
    from_hex,
    to_hex,
)
from peerwatt_platform.ledger.node_errors import HistoryMissing
from peerwatt_platform.ledger.roles import Roles

# An id, or the number of an account for those who have no folder to look ids up in.
Party = str | int

_BUILT_IN = {BANK: BANK_ACCOUNT, DNO: DNO_ACCOUNT, TAX: TAX_ACCOUNT, COMMUNITY: COMMUNITY_ACCOUNT}
_FIRST_VERSION_JOIN_GAS = 90_000
_TAG_BYTES = 16
_ACCOUNTS_PER_CALL, _COHORTS_PER_CALL = 2_000, 500
_Item = TypeVar("_Item")


def _pieces(items: Sequence[_Item], size: int) -> Iterator[Sequence[_Item]]:
    return (items[first : first + size] for first in range(0, len(items), size))


class Accounts(Roles):
    @writes
    def join(self, parties: Iterable[str], since_s: int = 0) -> None:
        """Open accounts. From `since_s` on, terms that leave one of them out are refused."""
        names = list(dict.fromkeys(parties))
        if reserved := _BUILT_IN.keys() & set(names):
            raise LedgerError(f"'{reserved.pop()}' has an account already, and cannot be a member")
        known = self._look_up(names)
        for name, found_s in zip(known, self._since_s(known.values()), strict=True):
            if found_s != since_s:
                raise Contradiction(f"the joining of '{name}'")
        new = [name for name in names if name not in known]
        most = self.node.gas_limit // _FIRST_VERSION_JOIN_GAS if self.version == 1 else _ACCOUNTS_PER_CALL
        for shared, group in itertools.groupby(new, key=lambda name: name == SHARED_STORAGE):
            for piece in _pieces(list(group), most):
                self._open_accounts(piece, since_s, shared)
        self._look_up(new)

    def _open_accounts(self, names: Sequence[str], since_s: int, shared: bool) -> None:
        first, tags = self.call("accountCount"), list(map(self._tag, names))
        # The count is read first, so that whoever joins after this look-up makes the contract refuse.
        if self.version > 1 and self._look_up(names):
            self.join(names, since_s)
            return
        try:
            listed = (tags,) if self.version == 1 else (first, b"".join(tags))
            self.send("new members", "operator", "join", *listed, since_s, shared)
        except Contradiction:
            # What an earlier attempt left in the node's pool may have been mined since the look-up.
            if not self._look_up(names) and self.call("accountCount") == first:
                raise
            self.join(names, since_s)

    @writes
    def leave(self, party: Party, until_s: int) -> None:
        """End a membership. The balance stays, and can still be corrected and paid."""
        account = self.account(party)
        self.send(f"the leaving of '{party}'", "operator", "depart", account, until_s)
        if self.predecessor and until_s < self.opens_s and account < self.call("inheritedAccounts"):
            self.predecessor.leave(party, until_s)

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
        return files.derive(self.secret, "party", party)[: 32 if self.version == 1 else _TAG_BYTES]

    def _directory(self) -> files.Parties:
        return (self.folder and files.read(self.folder / files.PARTIES, files.Parties)) or files.Parties()

    def _look_up(self, parties: Sequence[str]) -> dict[str, int]:
        """The accounts of those parties that have one."""
        unknown = [party for party in parties if party not in self._accounts and party not in _BUILT_IN]
        if unknown and not self.has_secret:
            self._accounts |= self._directory().accounts
        elif unknown:
            self._remember(self._find(unknown))
        known = self._accounts | _BUILT_IN
        return {party: known[party] for party in parties if party in known}

    def _remember(self, found: dict[str, int]) -> None:
        if self.folder and not self.read_only and not found.items() <= self._directory().accounts.items():
            with self._writing:
                files.write(self.folder / files.PARTIES, files.Parties(accounts=self._directory().accounts | found))
        self._accounts |= found
        self._names |= {account: party for party, account in found.items()}

    def _find(self, parties: Sequence[str]) -> dict[str, int]:
        """By their tags on the chain."""
        found: dict[str, int] = {}
        if self.version == 1:
            for piece in _pieces(parties, _ACCOUNTS_PER_CALL):
                accounts = self.call("accountsOf", list(map(self._tag, piece)))
                found |= {party: account for party, account in zip(piece, accounts, strict=True) if account}
            return found
        if self.predecessor:
            found = self.predecessor._find(parties)
        wanted = {self._tag(party): party for party in parties if party not in found}
        stored = {account: party for party, account in self._directory().accounts.items()}
        verified = set(self._accounts.values())
        for cohort in self._read_cohorts():
            accounts = range(cohort.first, cohort.end)
            if wanted and any(cohort.tags_hash) and not verified.issuperset(accounts):
                tags = b"".join(self._tag(stored[account]) for account in accounts if account in stored)
                if keccak(tags) == cohort.tags_hash:
                    found |= {stored[account]: account for account in accounts}
                else:
                    listed = zip(_pieces(self._logged_tags(cohort), _TAG_BYTES), accounts, strict=True)
                    found |= {wanted[bytes(tag)]: account for tag, account in listed if bytes(tag) in wanted}
        return found

    def _read_cohorts(self) -> list[Cohort]:
        while found := self.call("cohorts", known := len(self._cohorts), _COHORTS_PER_CALL):
            self._cohorts |= {index: Cohort(*cohort.values()) for index, cohort in enumerate(found, known)}
        return list(self._cohorts.values())

    def _logged_tags(self, cohort: Cohort) -> bytes:
        """Needed only after a crash between joining and writing the folder's directory, or if that is lost."""
        topics = abi.topic("Joined"), cohort.first.to_bytes(32)
        for event in self.node.events(self.register, cohort.block, cohort.block, topics):
            return from_hex(event.values["tags"])
        raise HistoryMissing(self.node.name, cohort.block)

    def _since_s(self, accounts: Iterable[int]) -> list[int]:
        if self.version == 1:
            return [self.call("memberOf", account)[1] for account in accounts]
        cohorts = self._read_cohorts()
        return [cohorts[bisect(cohorts, account, key=lambda cohort: cohort.end)].since_s for account in accounts]

    def _left_out(self, accounts: Iterable[int], start_s: int, end_s: int) -> Iterator[int]:
        """Those who are members throughout a period, yet not among `accounts`. Version 1 does not say."""
        for account in sorted(set(range(FIRST_MEMBER_ACCOUNT, self.call("accountCount"))) - set(accounts)):
            _, since_s, until_s = self.call("memberOf", account)
            if since_s <= start_s and end_s <= until_s:
                yield account
