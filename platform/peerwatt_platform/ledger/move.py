"""Move a version-1 ledger to a new contract.

The old contract keeps the periods that it has, and can still finish and correct them. The new one copies the accounts
and keys from it, and carries its balances over in a batch whose amounts it reads there itself.
"""

from eth_account import Account

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt_platform.ledger import abi, opening
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.batches import Batches
from peerwatt_platform.ledger.connection import SUCCESSOR_ANCHOR, writes
from peerwatt_platform.ledger.errors import Contradiction, LedgerError, Unavailable
from peerwatt_platform.ledger.model import FIRST_MEMBER_ACCOUNT, NO_SUBJECT, ROLES, Batch, Kind, utc

# At worst each has a key, a cohort and a leaving of its own, and they must fit a block of 8 million gas.
_ACCOUNTS_PER_STEP = 50


class Move(Batches):
    def earliest_move_s(self) -> int:
        """The end of the last period that is committed. A new contract can take the periods from then on."""
        return self.call("periodOf", self.call("lastPeriod"))["end"]

    @writes
    def move(self, from_s: int | None = None) -> bool:
        """Record the periods from `from_s` on, or from `earliest_move_s`, on a version-2 contract.

        False if the ledger is on one already. Nothing changes until deployment.json does, in one step. So after a
        crash the ledger is either as it was or has moved, and calling this again is always right.
        """
        moving = self.version == 1
        if moving:
            self._switch_to(*self._prepare(self.earliest_move_s() if from_s is None else from_s))
        self.carry_balances()
        return moving

    @writes
    def carry_balances(self) -> Batch | None:
        """Bring what has changed on the old contract over to the new one, as far as the window allows.

        Returns the carry that still waits, if any. `balances` counts it in either way.
        """
        if (old := self.predecessor) is None:
            return None
        self._finish_applying()
        latest = self.call("subjectOf", Kind.CARRY, NO_SUBJECT, 0)[0]
        batch = self.batch(latest) if latest else None
        due_micro = list(old.call("balancesOf", list(range(self.call("inheritedAccounts")))))
        if batch is None or batch.fault or [row.amount_micro for _, row in self.entries(batch)] != due_micro:
            batch = self._propose_carry(batch.revision + 1 if batch else 0)
        if batch.ready(self.now_s()):
            batch = self.finalise(batch.number)
        return None if batch.state == "final" else batch

    def carried(self) -> tuple[Batch | None, dict[str, int]]:
        """The latest batch of carried balances if it is not final, and its amounts in any case."""
        if not (latest := self.call("subjectOf", Kind.CARRY, NO_SUBJECT, 0)[0]):
            return None, {}
        batch = self.batch(latest)
        return None if batch.state == "final" else batch, {
            p: row.amount_micro for p, row in self.totals(latest).items()
        }

    def _propose_carry(self, revision: int) -> Batch:
        action = "the balances of the old contract"
        self.send(action, "operator", "openCarry", revision)
        batch = self.batch(self.call("subjectOf", Kind.CARRY, NO_SUBJECT, revision)[2])
        for index in range(-(-batch.count // batch.chunk_size)):
            self.send(action, "operator", "postCarry", batch.number, index)
        return self.batch(batch.number)

    def _prepare(self, from_s: int) -> tuple[str, int]:
        """A new contract with the old one's register, and the block before it. An unfinished one is never used."""
        if self.folder is None:
            raise LedgerError("a move needs the ledger's folder")
        if from_s < (earliest_s := self.earliest_move_s()):
            raise LedgerError(
                f"the old contract has periods until {utc(earliest_s)}, so the new one cannot start sooner"
            )
        roles = self.roles()
        if unclear := [role for role in ROLES if len(roles[role]) != 1]:
            raise LedgerError(f"the role of {unclear[0]} must have one holder before the move; use --set-role")
        self.signer("operator")
        self.signer("administrator")
        if any(self.call("anchors", SUCCESSOR_ANCHOR)):
            raise Contradiction("the move")
        first_block, shared = self.head().number, self._look_up([SHARED_STORAGE]).get(SHARED_STORAGE, 0)
        data = abi.deployment(
            opening.deploy_auditor(self.node, Account.create(), self._own_key),
            [roles[role][0] for role in ROLES],
            (self.window_s, self.call("timed"), self.currency),
            (self.contract, from_s, shared),
        )
        new = self._sibling(opening.deploy_with(self.node, Account.create(), data, self._own_key), first_block)
        new.set_rates(self.rates())
        count = new.call("inheritedAccounts")
        for first in range(FIRST_MEMBER_ACCOUNT, count, _ACCOUNTS_PER_STEP):
            new.send("the old contract's accounts", "operator", "inherit", first, _ACCOUNTS_PER_STEP)
        # Members, and another process on the same node, can write to the old contract meanwhile.
        if list(self.node.events(self.contract, first_block + 1, self.head().number)):
            raise Unavailable("the ledger was written to during the move, which has not been made; try again")
        return new.contract, first_block

    def _switch_to(self, contract: str, first_block: int) -> None:
        assert self.folder
        deployment = files.read(self.folder / files.DEPLOYMENT, files.Deployment)
        assert deployment
        moved = {"format": 2, "contract": contract, "block": first_block, "predecessor_block": self.first_block}
        files.write(self.folder / files.DEPLOYMENT, deployment.model_copy(update=moved))
        self._attach(contract, first_block, self.first_block)
