"""What can go wrong with a ledger."""

from peerwatt.errors import InputError

_CAUSES = {
    "AccessControlUnauthorizedAccount": "the key does not hold the role that this takes",
    "BadProof": "the proofs do not lead to the roots on the chain",
    "Busy": "another batch is still being applied",
    "Conflict": "it was recorded before with other content",
    "DemandsOpen": "a member's demand for proofs is unanswered",
    "Duplicate": "it was recorded before",
    "Invalid": "a value is out of range",
    "LastAdministrator": "it would leave no administrator",
    "LeftOut": "they leave out a member",
    "NotAttested": "the readings of that revision, or of the one before, are not attested",
    "NotCommitted": "the period's terms are not committed",
    "NothingWrong": "the contract finds nothing wrong",
    "NotPending": "no proposal is pending",
    "NotPosting": "the batch takes no more entries",
    "NotYourAccount": "the key does not speak for that account",
    "NotZeroSum": "the amounts do not sum to zero",
    "Objected": "a member objected, and the administrator has not approved",
    "Overlap": "it overlaps another period",
    "RolesMustDiffer": "one key cannot be both operator and meter authority",
    "StaleRevision": "there is a later revision",
    "TooEarly": "the period has not ended",
    "TooLate": "a schedule must be committed before its period starts",
    "UnknownAccount": "there is no such account",
    "WindowClosed": "the challenge window has closed",
    "WindowOpen": "the challenge window is still open",
    "WrongChunk": "those are not the batch's entries",
    "WrongRoster": "those are not the period's parties, each once",
    "WrongWeight": "the disturbances do not add up to the total given",
}


class LedgerError(InputError):
    """The ledger cannot do what was asked."""


class Refused(LedgerError):
    """The contract's rules forbid it. `reason` is the name of the contract's error."""

    def __init__(self, action: str, reason: str) -> None:
        super().__init__(action, reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"the ledger refused {self.args[0]}: {_CAUSES.get(self.reason, self.reason)}"


class Contradiction(Refused):
    """The same id was used before with other content."""

    def __init__(self, action: str, reason: str = "Conflict") -> None:
        super().__init__(action, reason)


class Unavailable(LedgerError):
    """The node did not answer, or not in time. It is safe to make the same call again."""


class Damaged(LedgerError):
    """The stored chain is not what its own hashes say."""
