"""Calls and transactions on one deployed contract. version1/contract.py overrides what differs in the first version."""

from bisect import bisect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from hashlib import sha256
from typing import Any, TypeVar

import numpy as np
from eth_abi.exceptions import EncodingError
from eth_account.signers.local import LocalAccount
from eth_utils.address import is_hex_address, to_checksum_address
from eth_utils.crypto import keccak

from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.connection import Connection, writes
from peerwatt_platform.ledger.errors import Contradiction, LedgerError, Refused
from peerwatt_platform.ledger.layout import Evidence, unpack
from peerwatt_platform.ledger.model import (
    COMMUNITY_ACCOUNT,
    NO_ADDRESS,
    ROLES,
    STATES,
    VERSION,
    Batch,
    Cohort,
    Event,
    Kind,
    Recovery,
    Totals,
    from_hex,
)
from peerwatt_platform.ledger.node import Reverted
from peerwatt_platform.ledger.node_errors import HistoryMissing

ACCOUNTS_PER_CALL = 2_000
_COHORTS_PER_CALL, _OUTLINE_BATCHES, _KEPT_BATCHES = 500, 64, 1_000
_Item = TypeVar("_Item")


def pieces(items: Sequence[_Item], size: int) -> Iterator[Sequence[_Item]]:
    """Cut a sequence into pieces of at most `size` items."""
    return (items[first : first + size] for first in range(0, len(items), size))


def role_id(role: str) -> bytes:
    """Return the id by which the contracts know a role."""
    if role not in ROLES:
        raise LedgerError(f"'{role}' is not a role; the roles are {', '.join(ROLES)}")
    return bytes(32) if role == "administrator" else keccak(text=role)


def checked_address(address: str) -> str:
    """Return an address with its checksum. Refuse zero, and a checksum that is wrong."""
    mixed_case = address[2:] not in (address[2:].lower(), address[2:].upper())
    if not is_hex_address(address) or not int(address, 16) or (mixed_case and to_checksum_address(address) != address):
        raise LedgerError(f"'{address[:50]}' is not an address, or its checksum is wrong")
    return to_checksum_address(address)


def _is_lasting(function: str, answer: Any) -> bool:
    """Say whether no later block can change what a view has answered."""
    closed = STATES.index("final"), STATES.index("voided")
    if function == "batchOf":
        return answer["state"] in closed
    if function == "outline":
        return len(answer) == _OUTLINE_BATCHES and all(code & 15 in closed for code in answer)
    return function == "readingsRoots" and any(answer)


class Contract:
    """The `Ledger` contract at an address, with its `Register`."""

    version = VERSION
    tag_bytes = 16
    # Whether a lost key is replaced only after a wait, in which the member can stop that.
    has_recovery = True
    # Whether a member can check its bill without reading anyone else's entries.
    has_private_reads = True
    # Whether it takes one net reading in place of what was drawn and what was fed.
    takes_net_readings = False
    # Whether it may hold bills from before there were invoices and credit notes.
    predates_documents = False
    # Whether there is a newer contract to move to.
    can_move = False

    def __init__(self, connection: Connection, address: str, first_block: int = 0) -> None:
        self.connection, self.node, self.address, self.first_block = connection, connection.node, address, first_block
        # A hook that is called with the function's name before each transaction.
        self.before_send: Callable[[str], None] = lambda function: None
        self._signers: dict[str, LocalAccount] = {}
        # Neither a cohort nor the entries of a final batch can change.
        self._cohorts: dict[int, Cohort] = {}
        self._chunks: dict[Batch, list[bytes]] = {}

    @cached_property
    def register(self) -> str:
        """Return the address of the contract that holds roles, members and keys."""
        return to_checksum_address(self.call("register"))

    @property
    def addresses(self) -> list[str]:
        """Return the addresses that take transactions."""
        return list(dict.fromkeys((self.address, self.register)))

    @cached_property
    def currency(self) -> str:
        """Return the currency's code."""
        return self.call("currency")

    @cached_property
    def window_s(self) -> int:
        """Return how long a batch can be disputed."""
        return self.call("window")

    @cached_property
    def timed(self) -> bool:
        """Say whether deadlines are enforced. They are not on a run's ledger, which replays the past."""
        return self.call("timed")

    def predecessor_address(self) -> str | None:
        """Return the address of the contract that this one succeeds."""
        return None if (address := self.call("predecessor")) == NO_ADDRESS else to_checksum_address(address)

    def call(self, function: str, *arguments: Any) -> Any:
        """Return what a view of the contract answers."""
        question, ask = (self.address, function, repr(arguments)), partial(self._ask, function, arguments)
        return self.connection.answers.get(question, ask, partial(_is_lasting, function))

    @writes
    def send(self, action: str, key: LocalAccount | str, function: str, *arguments: Any) -> bool:
        """Send a transaction with a key, or as a role. Return False if the contract has seen this very request."""
        self.before_send(function)
        signer = (self._signers.get(key) or self.signer(key)) if isinstance(key, str) else key
        try:
            data = abi.call_data(function, *arguments, version=self.version)
            self.node.send(signer, self._target(function), data, self.connection.own_key)
        except EncodingError:
            raise Refused(action, "Invalid") from None
        except Reverted as revert:
            reason = revert.args[0]
            if reason == "Duplicate":
                return False
            # The role may have passed to another of our keys.
            unauthorised = reason in ("AccessControlUnauthorizedAccount", "NotYourAccount")
            if unauthorised and isinstance(key, str) and (current := self.signer(key)).address != signer.address:
                return self.send(action, current, function, *arguments)
            raise (Contradiction if reason == "Conflict" else Refused)(action, reason) from None
        return True

    def events(self, first_block: int = 0, last_block: int | None = None, name: str | None = None) -> list[Event]:
        """Return the events of a range of blocks, or only those with a name."""
        head = self.node.head().number
        last = head if last_block is None else min(head, last_block)
        topics = [abi.topic(name, self.version)] if name else []
        sources = [*self.addresses, to_checksum_address(self.call("auditor"))]
        return list(self.node.events(sources, max(first_block, self.first_block), last, topics))

    def batch_events(self, name: str, batch: Batch, last_block: int) -> Iterator[Event]:
        """Yield a batch's events of one name."""
        topics = abi.topic(name, self.version), batch.number.to_bytes(32)
        return self.node.events(self.address, batch.first_block, last_block, topics)

    # Roles

    def holders(self, role: str) -> list[str]:
        """Return the addresses that hold a role."""
        return [to_checksum_address(self.call("holderOf", role_id(role)))]

    def signer(self, role: str) -> LocalAccount:
        """Return a key at hand that holds the role now."""
        holders, known = self.holders(role), self._signers.get(role)
        for key in [known] if known and known.address in holders else self.connection.keys_for(role):
            if key.address in holders:
                self._signers[role] = key
                return key
        raise Refused(f"work of the {role.replace('_', ' ')}", "AccessControlUnauthorizedAccount")

    def nominee(self) -> str | None:
        """Return who has been offered the administrator's role, and has not yet accepted."""
        return None if (address := self.call("nominee")) == NO_ADDRESS else to_checksum_address(address)

    def set_role(self, role: str, address: str) -> None:
        """Make one address the only holder of a role, or offer it the administrator's."""
        if self.holders(role) != [address] or (role == "administrator" and self.nominee()):
            self.send(f"the new {role}", "administrator", "setRole", role_id(role), address)

    def accept_administration(self, key: LocalAccount) -> None:
        """Take up the administrator's role as its nominee."""
        self.send("the new administrator", key, "acceptAdministration")

    # Accounts

    @property
    def accounts_per_join(self) -> int:
        """Return how many accounts one transaction can open."""
        return ACCOUNTS_PER_CALL

    def all_accounts(self) -> list[int]:
        """Return every account that can have a balance."""
        return [*range(self.call("accountCount")), COMMUNITY_ACCOUNT]

    def tag(self, party: str) -> bytes:
        """Return the keyed hash that stands for a party's id on the chain."""
        return self.connection.derive("party", party)[: self.tag_bytes]

    def open_accounts(self, first: int, parties: Sequence[str], since_s: int, shared: bool) -> None:
        """Open accounts, numbered from `first`."""
        self.send("new members", "operator", "join", first, b"".join(map(self.tag, parties)), since_s, shared)

    def find_accounts(
        self, parties: Sequence[str], stored: Mapping[int, str], verified: Collection[int]
    ) -> dict[str, int]:
        """Find accounts by their tags. `stored` is what the folder says, and `verified` need no second look."""
        wanted = {self.tag(party): party for party in parties}
        found: dict[str, int] = {}
        for cohort in self._read_cohorts():
            accounts = range(cohort.first, cohort.end)
            if wanted and any(cohort.tags_hash) and not all(account in verified for account in accounts):
                tags = b"".join(self.tag(stored[account]) for account in accounts if account in stored)
                if keccak(tags) == cohort.tags_hash:
                    found |= {stored[account]: account for account in accounts}
                else:
                    listed = zip(pieces(self._logged_tags(cohort), self.tag_bytes), accounts, strict=True)
                    found |= {wanted[bytes(tag)]: account for tag, account in listed if bytes(tag) in wanted}
        return found

    def joined_s(self, accounts: Iterable[int]) -> list[int]:
        """Return when each account's membership starts."""
        cohorts = self._read_cohorts()
        return [cohorts[bisect(cohorts, account, key=lambda cohort: cohort.end)].since_s for account in accounts]

    def recovery_of(self, account: int) -> Recovery | None:
        """Return the replacement of an account's key that is under way."""
        address, due_s = self.call("recoveryOf", account)
        return None if address == NO_ADDRESS else Recovery(to_checksum_address(address), due_s)

    def payments_micro(self, account: int) -> int | None:
        """Return the sum of an account's bank payments, or None if the contract keeps no such sum."""
        return self.call("paymentsOf", account)

    # Batches

    def subject(self, kind: Kind, subject: bytes, revision: int = 0) -> tuple[int, int, int]:
        """Look up a subject, which is the period, transfer or fault that a series of batches is about.

        Return a subject's latest batch, the one in force, and the latest of a revision. Zero stands for none.
        """
        return self.call("subjectOf", kind, subject, revision)

    def batch_record(self, number: int) -> dict[str, Any]:
        """Return a batch as the contract stores it."""
        return self.call("batchOf", number)

    def batches_to_account_for(self, numbers: range) -> Iterator[int]:
        """Yield the batches that a check of a balance must read: all pending ones, and all final ones but periods."""
        for number, kind, state in self._outline(numbers):
            if state in ("pending", "applying") or (state == "final" and kind != Kind.PERIOD):
                yield number

    def pending_batches(self, numbers: range) -> Iterator[int]:
        """Yield the batches that may be pending."""
        return (number for number, _, state in self._outline(numbers) if state == "pending")

    def chunks(self, batch: Batch) -> list[bytes]:
        """Return everyone's entries in a batch, as they were posted."""
        if (chunks := self._chunks.get(batch)) is None:
            chunks = self._read_chunks(batch, -(-batch.posted // batch.chunk_size))
            if batch.state == "final":
                if len(self._chunks) >= _KEPT_BATCHES:
                    self._chunks.clear()
                self._chunks[batch] = chunks
        return chunks

    def entry(self, batch: Batch, account: int, hint: int) -> tuple[int, Totals] | None:
        """Return an account's position and totals in a batch. Without the folder, ask about no other account."""
        if self.connection.folder:
            return self._entry_in_chunks(batch, account)
        listed, position, entry = self.call("entryOf", batch.number, account, hint)
        return (position, Totals(*unpack(entry, 4)[0][1:])) if listed else None

    def transfer_rows(self, amounts_micro: Mapping[int, int]) -> list[tuple[int, int, int, int]]:
        """Return a transfer's entries, in the order that the contract takes."""
        return [(account, 0, 0, amount) for account, amount in sorted(amounts_micro.items())]

    def digest(self, entries: bytes, revision: int) -> bytes:
        """Return what identifies a batch's entries. It is salted, so that no member can test a guess at the others'."""
        return self.connection.derive("entries", sha256(entries).hexdigest(), revision)

    def finalise_steps(self, batches: Sequence[Batch]) -> list[tuple[bytes, ...]]:
        """Return the further arguments of each call that undoes and applies these batches."""
        return [()] * sum(-(-batch.count // batch.chunk_size) for batch in batches)

    def overrule(self, action: str, number: int, objections: int) -> None:
        """Overrule the first `objections` objections to a batch."""
        self.send(action, "administrator", "approve", number, objections)

    # Periods

    def party_list(self, accounts: list[int]) -> bytes | list[int]:
        """Return a period's parties as `commit` takes them."""
        return b"".join(account.to_bytes(4) for account in accounts)

    def misplaced_accounts(self, refusal: Refused, accounts: list[int], start_s: int, end_s: int) -> Iterable[int]:
        """Return the accounts for whose absence or presence the contract refused a period's terms."""
        return getattr(refusal.reason, "values", ())

    def challenge_arguments(self, batch: Batch, page: Evidence) -> tuple[Any, ...]:
        """Return a page as `challenge` takes it."""
        return page.position, page.page, abi.evidence_data(page)

    def _ask(self, function: str, arguments: tuple[Any, ...]) -> Any:
        try:
            data = self.node.call(self._target(function), abi.call_data(function, *arguments, version=self.version))
        except Reverted as revert:
            raise Refused(f"to answer {function}", revert.args[0]) from None
        except EncodingError:
            raise Refused(f"to answer {function}", "Invalid") from None
        return abi.returned(function, data, self.version)

    def _outline(self, numbers: range) -> Iterator[tuple[int, int, str]]:
        """Yield each batch's number, kind and state, reading many in one call."""
        for first in numbers[::_OUTLINE_BATCHES]:
            for number, code in enumerate(self.call("outline", first, _OUTLINE_BATCHES), first):
                yield number, code >> 4, STATES[code & 15]

    def _target(self, function: str) -> str:
        """Return the address that has this function: the register's or the ledger's."""
        return self.register if abi.is_the_registers(function, self.version) else self.address

    def _read_chunks(self, batch: Batch, count: int) -> list[bytes]:
        return [self.call("chunkOf", batch.number, index) for index in range(count)]

    def _entry_in_chunks(self, batch: Batch, account: int) -> tuple[int, Totals] | None:
        """Add up an account's rows, since an old transfer may list it more than once."""
        rows = np.frombuffer(b"".join(self.chunks(batch)), dtype=">i8").reshape(-1, 4)
        if not len(positions := np.flatnonzero(rows[:, 0] == account)):
            return None
        return int(positions[0]), Totals(*map(sum, rows[positions, 1:].T.tolist()))

    def _read_cohorts(self) -> list[Cohort]:
        while found := self.call("cohorts", known := len(self._cohorts), _COHORTS_PER_CALL):
            self._cohorts |= {index: Cohort(*cohort.values()) for index, cohort in enumerate(found, known)}
        return list(self._cohorts.values())

    def _logged_tags(self, cohort: Cohort) -> bytes:
        """Read a cohort's tags from the logs. That is needed only if the folder's directory lacks them."""
        topics = abi.topic("Joined"), cohort.first.to_bytes(32)
        for event in self.node.events(self.register, cohort.block, cohort.block, topics):
            return from_hex(event.values["tags"])
        raise HistoryMissing(self.node.name, cohort.block)
