"""The ledger's client. It opens a ledger, and hands each call to the part whose job it is."""

import functools
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Concatenate, ParamSpec, Self, TypeVar

from peerwatt.timeline import DAY_S
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger import opening
from peerwatt_platform.ledger.accounts import Accounts
from peerwatt_platform.ledger.anchors import Anchors
from peerwatt_platform.ledger.batches import Batches
from peerwatt_platform.ledger.connection import Connection
from peerwatt_platform.ledger.contract import Contract, checked_address
from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.disputes import Disputes
from peerwatt_platform.ledger.errors import LedgerError
from peerwatt_platform.ledger.member_keys import MemberKeys
from peerwatt_platform.ledger.model import VERSION, Head, Usage
from peerwatt_platform.ledger.node import Node
from peerwatt_platform.ledger.periods import Periods
from peerwatt_platform.ledger.receipts import Receipts
from peerwatt_platform.ledger.roles import Roles
from peerwatt_platform.ledger.transfers import Transfers
from peerwatt_platform.ledger.version1.move import Move

if TYPE_CHECKING:
    from _typeshed import StrPath

DEFAULT_WINDOW_S = 3 * DAY_S
MAX_WINDOW_S = 366 * DAY_S
TIMEOUT_S = 120.0

_Part = TypeVar("_Part")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Parts:
    """The client's parts. Each has one job, and is given the parts that it needs."""

    def __init__(self, contracts: Contracts) -> None:
        self.connection, self._contracts = contracts.connection, contracts
        self.roles = Roles(contracts)
        self.anchors = Anchors(contracts)
        self.accounts = accounts = Accounts(contracts)
        self.keys = MemberKeys(contracts, accounts)
        self.batches = batches = Batches(contracts, accounts)
        self.transfers = Transfers(contracts, accounts, batches)
        self.periods = periods = Periods(contracts, accounts, batches)
        self.disputes = Disputes(contracts, accounts, batches, periods)
        self.receipts = Receipts(contracts, accounts, batches, periods)
        self.move = Move(contracts, accounts, batches)

    @property
    def contract(self) -> Contract:
        """Return the contract that takes new periods."""
        return self._contracts.current


def _forward(
    name: str, method: Callable[Concatenate[_Part, _Arguments], _Result]
) -> Callable[Concatenate["Ledger", _Arguments], _Result]:
    """Offer a part's method on `Ledger`, with its signature and docstring."""

    @functools.wraps(method)
    def forwarded(ledger: "Ledger", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return getattr(getattr(ledger.parts, name), method.__name__)(*args, **kwargs)

    return forwarded


class Ledger:
    """A community's books on a chain. Get one from `Ledger.open` or `Ledger.connect`.

    It is safe to share between threads. Every write can be repeated: the same content succeeds and changes nothing,
    other content raises `Contradiction`. So after a crash or `Unavailable`, make the same call again.
    After a move, each period and batch is found on whichever contract holds it.
    """

    def __init__(self, contracts: Contracts) -> None:
        self.contracts, self.parts = contracts, Parts(contracts)

    @classmethod
    def open(
        cls,
        folder: "StrPath",
        *,
        rpc: str | None = None,
        keystore: "StrPath | None" = None,
        clock: Callable[[], float] = time.time,
        window_s: int = DEFAULT_WINDOW_S,
        enforce_timing: bool = True,
        currency: str = "",
        read_only: bool = False,
        exclusive: bool = True,
        timeout_s: float = TIMEOUT_S,
        version: int = VERSION,
    ) -> Self:
        """Create or resume the ledger of a folder: on the embedded chain, or on the node at `rpc`.

        The keystore's key pays for gas, and is the operator of a new ledger. `window_s`, `enforce_timing`,
        `currency` and the contract's `version` count only then. A second writer is refused, unless both are on a node
        and not `exclusive`.
        """
        folder = Path(folder)
        if not 0 <= window_s <= MAX_WINDOW_S:
            raise LedgerError("the challenge window must be between 0 and 366 days")
        own_key = files.unlock(Path(keystore)) if keystore else None
        with ExitStack() as closing, ExitStack() as starting:
            if not read_only:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                shared = rpc is not None and not exclusive
                (starting if shared else closing).enter_context(opening.lock(folder, timeout_s if shared else 0))
            deployed = files.read(folder / files.DEPLOYMENT, files.Deployment)
            node = opening.node_of(folder, deployed, rpc, clock, read_only, timeout_s)
            closing.callback(node.close)
            keys = opening.keys_of(folder, deployed, read_only)
            if deployed is None or deployed.block is None:
                assert keys
                deployed = opening.deploy(folder, node, keys, own_key, (window_s, enforce_timing, currency), version)
            connection = Connection(node, clock, read_only, own_key, folder, keys)
            contracts = Contracts.at(connection, deployed.contract, deployed.block or 0, deployed.predecessor_block)
            connection.closing = closing.pop_all()
        return cls(contracts)

    @classmethod
    def connect(cls, rpc: str, contract: str, keystore: "StrPath | None" = None, timeout_s: float = TIMEOUT_S) -> Self:
        """Open a ledger as a member or the DNO sees it, with no folder: parties go by account number."""
        node, own_key = Node.at(rpc, timeout_s), files.unlock(Path(keystore)) if keystore else None
        return cls.on(Connection(node, time.time, keystore is None, own_key), contract)

    @classmethod
    def on(cls, connection: Connection, contract: str) -> Self:
        """Open the ledger at an address. A contract that has been moved from leads to its successor."""
        contracts = Contracts.at(connection, checked_address(contract))
        contracts.follow_move()
        return cls(contracts)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def node(self) -> Node:
        """Return the node, or the embedded chain."""
        return self.parts.connection.node

    @property
    def chain_id(self) -> int:
        """Return the chain's id."""
        return self.node.chain_id

    @property
    def has_secret(self) -> bool:
        """Say whether the folder's keys are at hand."""
        return self.parts.connection.has_secret

    @property
    def secret(self) -> str:
        """Return the secret behind every salt and tag."""
        return self.parts.connection.secret

    @property
    def contract(self) -> str:
        """Return the current contract's address."""
        return self.parts.contract.address

    @property
    def register(self) -> str:
        """Return the address of the contract that holds roles, members and keys."""
        return self.parts.contract.register

    @property
    def addresses(self) -> list[str]:
        """Return the addresses of the current contract and its register."""
        return self.parts.contract.addresses

    @property
    def version(self) -> int:
        """Return the current contract's version."""
        return self.parts.contract.version

    @property
    def first_block(self) -> int:
        """Return the block from which the current contract has events."""
        return self.parts.contract.first_block

    @property
    def currency(self) -> str:
        """Return the currency's code."""
        return self.parts.contract.currency

    @property
    def window_s(self) -> int:
        """Return how long a batch can be disputed."""
        return self.parts.contract.window_s

    @property
    def opens_s(self) -> int:
        """Return the time from which periods go on the current contract, or 0 if it succeeds none."""
        return self.contracts.opens_s

    @property
    def predecessor(self) -> "Ledger | None":
        """Return the contract that this one succeeds, as a ledger of its own."""
        return Ledger(Contracts(old)) if (old := self.contracts.predecessor) else None

    def contract_at(self, start_s: int) -> Contract:
        """Return the contract that records the period which starts then."""
        return self.contracts.of_period(start_s)

    def remembering(self) -> AbstractContextManager[None]:
        """Cache the contracts' answers for a block of code that only reads."""
        return self.parts.connection.answers.remembered()

    def head(self) -> Head:
        """Return the latest block."""
        return self.node.head()

    def usage(self) -> Usage:
        """Count the transactions and the gas of the contract's whole life, deployment included."""
        transactions = {event.transaction for event in self.events()}
        return Usage(len(transactions), sum(map(self.node.gas_used, transactions)))

    close = _forward("connection", Connection.close)
    now_s = _forward("connection", Connection.now_s)
    replay = _forward("connection", Connection.replay)
    backup = _forward("connection", Connection.backup)

    call = _forward("contract", Contract.call)
    send = _forward("contract", Contract.send)
    events = _forward("contract", Contract.events)
    holders = _forward("contract", Contract.holders)
    signer = _forward("contract", Contract.signer)
    nominee = _forward("contract", Contract.nominee)

    roles = _forward("roles", Roles.roles)
    set_role = _forward("roles", Roles.set_role)
    accept_administration = _forward("roles", Roles.accept_administration)
    rotate_key = _forward("roles", Roles.rotate_key)

    join = _forward("accounts", Accounts.join)
    leave = _forward("accounts", Accounts.leave)
    account = _forward("accounts", Accounts.account)
    accounts = _forward("accounts", Accounts.accounts)
    names = _forward("accounts", Accounts.names)

    key_of = _forward("keys", MemberKeys.key_of)
    set_key = _forward("keys", MemberKeys.set_key)
    recovery_of = _forward("keys", MemberKeys.recovery_of)
    start_recovery = _forward("keys", MemberKeys.start_recovery)
    stop_recovery = _forward("keys", MemberKeys.stop_recovery)
    finish_recovery = _forward("keys", MemberKeys.finish_recovery)

    batch = _forward("batches", Batches.batch)
    batches = _forward("batches", Batches.batches)
    revisions = _forward("batches", Batches.revisions)
    chunks = _forward("batches", Batches.chunks)
    entries = _forward("batches", Batches.entries)
    entry = _forward("batches", Batches.entry)
    amount_micro = _forward("batches", Batches.amount_micro)
    totals = _forward("batches", Batches.totals)
    differences = _forward("batches", Batches.differences)
    balances = _forward("batches", Batches.balances)
    balance = _forward("batches", Batches.balance)
    finalise = _forward("batches", Batches.finalise)
    withdraw = _forward("batches", Batches.withdraw)

    propose_transfer = _forward("transfers", Transfers.propose_transfer)
    transfer = _forward("transfers", Transfers.transfer)
    rates = _forward("transfers", Transfers.rates)
    set_rates = _forward("transfers", Transfers.set_rates)
    compensate = _forward("transfers", Transfers.compensate)
    compensation = _forward("transfers", Transfers.compensation)
    record_payment = _forward("transfers", Transfers.record_payment)

    commit = _forward("periods", Periods.commit)
    attest = _forward("periods", Periods.attest)
    propose = _forward("periods", Periods.propose)
    record = _forward("periods", Periods.record)
    period = _forward("periods", Periods.period)
    periods = _forward("periods", Periods.periods)
    readings_root = _forward("periods", Periods.readings_root)
    detail = _forward("periods", Periods.detail)
    proposal = _forward("periods", Periods.proposal)

    challenge = _forward("disputes", Disputes.challenge)
    wrong_page = _forward("disputes", Disputes.wrong_page)
    show = _forward("disputes", Disputes.show)
    demand = _forward("disputes", Disputes.demand)
    demands = _forward("disputes", Disputes.demands)
    answer = _forward("disputes", Disputes.answer)
    object_to = _forward("disputes", Disputes.object_to)
    objected = _forward("disputes", Disputes.objected)
    objectors = _forward("disputes", Disputes.objectors)
    approve = _forward("disputes", Disputes.approve)

    receipt = _forward("receipts", Receipts.receipt)

    anchor = _forward("anchors", Anchors.anchor)
    is_anchored = _forward("anchors", Anchors.is_anchored)

    earliest_move_s = _forward("move", Move.earliest_move_s)
    move = _forward("move", Move.move)
    carry_balances = _forward("move", Move.carry_balances)
    carried = _forward("move", Move.carried)
