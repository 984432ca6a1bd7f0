"""Version 1 behind the interface of today's contract. Each method overrides the one of `Contract`."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from hashlib import sha256
from typing import Any

from eth_account.signers.local import LocalAccount
from eth_utils.address import to_checksum_address

from peerwatt_platform.labels import message
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.contract import ACCOUNTS_PER_CALL, Contract, pieces, role_id
from peerwatt_platform.ledger.errors import Contradiction, LedgerError, NeedsMove, Refused
from peerwatt_platform.ledger.layout import Evidence
from peerwatt_platform.ledger.model import (
    COMMUNITY_ACCOUNT,
    DNO_ACCOUNT,
    FIRST_MEMBER_ACCOUNT,
    Batch,
    Totals,
    from_hex,
    to_hex,
)
from peerwatt_platform.ledger.node import Reverted
from peerwatt_platform.ledger.node_errors import HistoryMissing
from peerwatt_platform.ledger.version1.layout import VERSION

# Under this id the contract holds the address of its successor.
SUCCESSOR_ANCHOR = sha256(b"peerwatt successor").digest()
_JOIN_GAS = 90_000


class FirstContract(Contract):
    """A version-1 contract.

    It is its own register, lets a role have several holders, and keeps a batch's entries in its logs alone.
    """

    version = VERSION
    tag_bytes = 32
    has_recovery = has_private_reads = False
    takes_net_readings = predates_documents = can_move = True

    def successor_address(self) -> str | None:
        """Return the address that this contract names as its successor's."""
        named = self.call("anchors", SUCCESSOR_ANCHOR)
        return to_checksum_address(to_hex(named[-20:])) if any(named) else None

    def name_successor(self, address: str) -> None:
        """Record the successor's address, unless one is recorded."""
        if not self.successor_address():
            self.send("the move", "operator", "anchor", SUCCESSOR_ANCHOR, int(address, 16).to_bytes(32))

    def has_payment(self, action: str, identity: bytes, account: int, amount_micro: int) -> bool:
        """Say whether a payment is recorded here. No view tells, so ask what the contract would say to it."""
        # An account that it does not know, or an amount out of range, would be refused before the reference is seen.
        known = 0 < account < self.call("accountCount") and 0 < abs(amount_micro) < 2**63
        payment = (account, amount_micro) if known else (DNO_ACCOUNT, 1)
        data = abi.call_data("pay", identity, *payment, version=VERSION)
        try:
            self.node.call(self.address, data, self.holders("operator")[0])
        except Reverted as revert:
            if revert.args[0] == "Duplicate" and known:
                return True
            if revert.args[0] in ("Duplicate", "Conflict"):
                raise Contradiction(action) from None
        return False

    @cached_property
    def register(self) -> str:
        return self.address

    def predecessor_address(self) -> None:
        return None

    def holders(self, role: str) -> list[str]:
        return list(map(to_checksum_address, self.call("getRoleMembers", role_id(role))))

    def nominee(self) -> None:
        return None

    def set_role(self, role: str, address: str) -> None:
        if (holders := self.holders(role)) == [address]:
            return
        administrator = self.signer("administrator")
        if address not in holders:
            self.send(f"the new {role}", administrator, "grantRole", role_id(role), address)
        # An administrator who hands over must be the last to go.
        for holder in sorted(set(holders) - {address}, key=lambda holder: holder == administrator.address):
            self.send(f"the new {role}", administrator, "revokeRole", role_id(role), holder)

    def accept_administration(self, key: LocalAccount) -> None:
        raise LedgerError("on a version-1 contract a role passes at once, so there is nothing to accept")

    @property
    def accounts_per_join(self) -> int:
        return self.node.gas_limit // _JOIN_GAS

    def all_accounts(self) -> list[int]:
        return list(range(self.call("accountCount")))

    def open_accounts(self, first: int, parties: Sequence[str], since_s: int, shared: bool) -> None:
        self.send("new members", "operator", "join", list(map(self.tag, parties)), since_s, shared)

    def find_accounts(
        self, parties: Sequence[str], stored: Mapping[int, str], verified: Collection[int]
    ) -> dict[str, int]:
        found: dict[str, int] = {}
        for piece in pieces(parties, ACCOUNTS_PER_CALL):
            accounts = self.call("accountsOf", list(map(self.tag, piece)))
            found |= {party: account for party, account in zip(piece, accounts, strict=True) if account}
        return found

    def joined_s(self, accounts: Iterable[int]) -> list[int]:
        return [self.call("memberOf", account)[1] for account in accounts]

    def recovery_of(self, account: int) -> None:
        return None

    def payments_micro(self, account: int) -> None:
        return None

    def batch_record(self, number: int) -> dict[str, Any]:
        found = self.call("batchOf", number)
        return found | {"objections": int(found["objected"]), "overruled": int(found["approved"])}

    def batches_to_account_for(self, numbers: range) -> Iterator[int]:
        return iter(numbers)

    def pending_batches(self, numbers: range) -> Iterator[int]:
        return iter(numbers)

    def entry(self, batch: Batch, account: int, hint: int) -> tuple[int, Totals] | None:
        return self._entry_in_chunks(batch, account)

    def transfer_rows(self, amounts_micro: Mapping[int, int]) -> list[tuple[int, int, int, int]]:
        if COMMUNITY_ACCOUNT in amounts_micro:
            raise NeedsMove(message("ledger_error.rule.community"))
        return [(account, 0, 0, amount) for account, amount in amounts_micro.items()]

    def digest(self, entries: bytes, revision: int) -> bytes:
        return sha256(entries).digest()

    def finalise_steps(self, batches: Sequence[Batch]) -> list[tuple[bytes, ...]]:
        return [(chunk,) for batch in batches for chunk in self.chunks(batch)] or [(b"",)]

    def overrule(self, action: str, number: int, objections: int) -> None:
        self.send(action, "administrator", "approve", number)

    def party_list(self, accounts: list[int]) -> list[int]:
        return accounts

    def misplaced_accounts(self, refusal: Refused, accounts: list[int], start_s: int, end_s: int) -> Iterator[int]:
        for account in sorted(set(range(FIRST_MEMBER_ACCOUNT, self.call("accountCount"))) - set(accounts)):
            _, since_s, until_s = self.call("memberOf", account)
            if since_s <= start_s and end_s <= until_s:
                yield account

    def challenge_arguments(self, batch: Batch, page: Evidence) -> tuple[Any, ...]:
        return self.chunks(batch)[page.position // batch.chunk_size], page

    def _read_chunks(self, batch: Batch, count: int) -> list[bytes]:
        chunks = [from_hex(event.values["entries"]) for event in self.batch_events("Posted", batch, batch.block)]
        if len(chunks) < count:
            raise HistoryMissing(self.node.name, batch.first_block)
        return chunks
