"""Move a version-1 ledger to a new contract.

The old contract keeps the periods that it has, and can still finish and correct them. The new one copies the accounts
and keys from it, and carries its balances over in a batch whose amounts it reads there itself.
"""

from collections.abc import Iterator

from eth_account import Account

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import abi, opening
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.accounts import Accounts
from peerwatt_platform.ledger.batches import Batches
from peerwatt_platform.ledger.connection import writes
from peerwatt_platform.ledger.contract import Contract
from peerwatt_platform.ledger.contracts import Contracts, deployed_at
from peerwatt_platform.ledger.errors import Contradiction, LedgerError, Unavailable
from peerwatt_platform.ledger.model import FIRST_MEMBER_ACCOUNT, NO_SUBJECT, ROLES, Batch, Kind, utc
from peerwatt_platform.ledger.version1.contract import FirstContract

# At worst each has a key, a cohort and a leaving of its own, and they must fit a block of 8 million gas.
_ACCOUNTS_PER_STEP = 50


def _last_end_s(contract: Contract) -> int:
    return contract.call("periodOf", contract.call("lastPeriod"))["end"]


class Move:
    """The move to a successor.

    It takes effect when deployment.json is replaced, so a crash never leaves it half made.
    """

    def __init__(self, contracts: Contracts, accounts: Accounts, batches: Batches) -> None:
        self.connection, self._contracts = contracts.connection, contracts
        self._accounts, self._batches = accounts, batches

    def earliest_move_s(self) -> int:
        """Return the end of the last period that is committed. A new contract can take the periods from then on."""
        return _last_end_s(self._contracts.current)

    @writes
    def move(self, from_s: int | None = None) -> bool:
        """Record the periods from `from_s` on, or from `earliest_move_s`, on a new contract.

        Return False if the ledger is on one already. Calling this again is always right.
        """
        if moving := isinstance(old := self._contracts.current, FirstContract):
            self._switch(old, self.prepare(self.earliest_move_s() if from_s is None else from_s))
        self.carry_balances()
        return moving

    @writes
    def carry_balances(self) -> Batch | None:
        """Bring what has changed on the old contract over to the new one, as far as the window allows.

        Return the carry that still waits, if any. `balances` counts it in either way.
        """
        new, old, batches = self._contracts.current, self._contracts.predecessor, self._batches
        if old is None:
            return None
        batches.finish_applying(new)
        batch = batches.latest(Kind.CARRY, NO_SUBJECT)
        due_micro = list(old.call("balancesOf", list(range(new.call("inheritedAccounts")))))
        if batch is None or batch.fault or [row.amount_micro for _, row in batches.entries(batch)] != due_micro:
            batch = self._propose_carry(batch.revision + 1 if batch else 0)
        if batch.ready(self.connection.now_s()):
            batch = batches.finalise(batch.number)
        return None if batch.state == "final" else batch

    def carried(self) -> tuple[Batch | None, dict[str, int]]:
        """Return the latest batch of carried balances if it is not final, and its amounts in any case."""
        if (batch := self._batches.latest(Kind.CARRY, NO_SUBJECT)) is None:
            return None, {}
        amounts_micro = {party: row.amount_micro for party, row in self._batches.totals(batch.number).items()}
        return None if batch.state == "final" else batch, amounts_micro

    def prepare(self, from_s: int) -> Contract:
        """Deploy a successor with the old contract's accounts. One that is left unfinished is never used."""
        old, node, funder = self._contracts.current, self.connection.node, self.connection.own_key
        assert isinstance(old, FirstContract)
        if self.connection.folder is None:
            raise LedgerError("a move needs the ledger's folder")
        if from_s < (earliest_s := self.earliest_move_s()):
            raise LedgerError(
                f"the old contract has periods until {utc(earliest_s)}, so the new one cannot start sooner"
            )
        roles = {role: old.holders(role) for role in ROLES}
        if unclear := [role for role in ROLES if len(roles[role]) != 1]:
            raise LedgerError(f"the role of {unclear[0]} must have one holder before the move; use --set-role")
        old.signer("operator")
        old.signer("administrator")
        if old.successor_address():
            raise Contradiction("the move")
        first_block, shared = node.head().number, self._accounts.look_up([SHARED_STORAGE]).get(SHARED_STORAGE, 0)
        data = abi.deployment(
            opening.deploy_auditor(node, Account.create(), funder),
            [roles[role][0] for role in ROLES],
            (old.window_s, old.timed, old.currency),
            (old.address, from_s, shared),
        )
        new = deployed_at(self.connection, opening.deploy_with(node, Account.create(), data, funder), first_block)
        if (rates := old.call("rates")) != new.call("rates"):
            new.send("the compensation rates", "administrator", "setRates", rates)
        for first in range(FIRST_MEMBER_ACCOUNT, new.call("inheritedAccounts"), _ACCOUNTS_PER_STEP):
            new.send("the old contract's accounts", "operator", "inherit", first, _ACCOUNTS_PER_STEP)
        # Members, and another process on the same node, can write to the old contract meanwhile.
        if list(node.events(old.address, first_block + 1, node.head().number)):
            raise Unavailable("the ledger was written to during the move, which has not been made; try again")
        return new

    def problems(self) -> Iterator[str]:
        """Yield what is wrong with a move. The successor reads accounts, keys and balances itself; the rest is here."""
        new, old, opens_s = self._contracts.current, self._contracts.predecessor, self._contracts.opens_s
        if old is None:
            return
        if old.successor_address() != new.address:
            yield message("verdict.move.unnamed", address=old.address)
        if (old.window_s, old.currency, old.timed) != (new.window_s, new.currency, new.timed):
            yield message("verdict.move.settings")
        if unlike := [role for role in ROLES if old.holders(role) != new.holders(role)]:
            yield message("verdict.move.role", role=message(f"verdict.role.{unlike[0]}"))
        if _last_end_s(old) > opens_s:
            yield message("verdict.move.overlap", time=utc(opens_s))
        if old.call("accountCount") != new.call("inheritedAccounts"):
            yield message("verdict.move.accounts")

    def _propose_carry(self, revision: int) -> Batch:
        new, action = self._contracts.current, "the balances of the old contract"
        new.send(action, "operator", "openCarry", revision)
        batch = self._batches.batch(new.subject(Kind.CARRY, NO_SUBJECT, revision)[2])
        for index in range(-(-batch.count // batch.chunk_size)):
            new.send(action, "operator", "postCarry", batch.number, index)
        return self._batches.batch(batch.number)

    def _switch(self, old: Contract, new: Contract) -> None:
        assert self.connection.folder
        deployment = files.read(path := self.connection.folder / files.DEPLOYMENT, files.Deployment)
        assert deployment
        moved = {"format": 2, "contract": new.address, "block": new.first_block, "predecessor_block": old.first_block}
        files.write(path, deployment.model_copy(update=moved))
        self._contracts.switch_to(new, old.first_block)
