"""What can go wrong with a ledger."""

from peerwatt.errors import InputError
from peerwatt.messages import Message
from peerwatt_platform.labels import message

# The contract's errors that only a program or a terminal meets. Those that reach a page are in ledger_error.toml.
_CAUSES = {
    "AccountsOutOfOrder": "a transfer must list its accounts in ascending order, each once",
    "BadProof": "the proofs do not lead to the roots on the chain",
    "BelongsToPredecessor": "it starts before the move, so it belongs on the old contract",
    "ChunkSizeOutOfRange": "a chunk holds 1 to 256 entries, and a period has at most 64 chunks",
    "Duplicate": "it was recorded before",
    "EmptyBatch": "a batch needs an entry",
    "EmptyPeriod": "a period needs a start, a later end, an interval and a party",
    "FaultsHaveNoRevisions": "a fault is paid once, and cannot be revised",
    "LastAdministrator": "it would leave no administrator",
    "LeavingOutOfRange": "a membership cannot end before it starts",
    "LeftOut": "they leave out a member",
    "LossOutOfRange": "the loss must be below 100 %",
    "MalformedList": "the list is empty, or not of the length stated",
    "NoPredecessor": "this contract succeeds no other",
    "NoRecovery": "no recovery of that key is under way",
    "NoSuchObjection": "there are not that many objections",
    "NoSuchPage": "the period has no such page",
    "NotAMember": "they list someone who is not a member at that time",
    "NotConcerned": "the batch does not concern that account",
    "NothingWrong": "the contract finds nothing wrong",
    "NotNominated": "the key has not been offered the administrator's role",
    "NotPosting": "the batch takes no more entries",
    "NotTheSuccessor": "the old contract does not name this one as its successor, or has other holders of its roles",
    "NotZeroSum": "the amounts do not sum to zero",
    "RolesMustDiffer": "one key cannot be both operator and meter authority",
    "StaleRevision": "there is a later revision",
    "StillInheriting": "the old contract's accounts are not all copied yet",
    "UnknownAccount": "there is no such account",
    "UnknownRole": "there is no such role",
    "WrongChunk": "those are not the batch's entries",
    "WrongKind": "that cannot be done with a batch of this kind",
    "WrongRoster": "those are not the period's parties, each once",
    "WrongWeight": "the disturbances do not add up to the total given",
    "ZeroAddress": "the address is zero",
    "ZeroAmount": "a payment cannot be of nothing",
    "ZeroDigest": "a digest cannot be zero",
}


class LedgerError(InputError):
    """The ledger cannot do what was asked."""


class Refused(LedgerError):
    """The contract's rules forbid it. `reason` is the name of the contract's error."""

    def __init__(self, action: str, reason: str) -> None:
        super().__init__(action, reason)
        self.reason = reason

    def __str__(self) -> str:
        try:
            cause: str = message(f"ledger_error.cause.{self.reason}")
        except KeyError:
            cause = _CAUSES.get(self.reason, self.reason)
        # A page shows a refusal beside the action that it answers, so only the English names the action.
        keyed = message("ledger_error.refused", cause=cause)
        return Message(f"the ledger refused {self.args[0]}: {cause}", keyed.data)


class Contradiction(Refused):
    """The same id was used before with other content."""

    def __init__(self, action: str, reason: str = "Conflict") -> None:
        super().__init__(action, reason)


class NeedsMove(LedgerError):
    """The ledger is on the first version of the contract, which does not know the rule that is the argument."""

    def __str__(self) -> str:
        return message("ledger_error.needs_move", rule=self.args[0])


class Unavailable(LedgerError):
    """The node did not answer, or not in time. It is safe to make the same call again."""


class Damaged(LedgerError):
    """The stored chain is not what its own hashes say."""
