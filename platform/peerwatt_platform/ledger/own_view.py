"""What one account needs of the chain to check and challenge its bills. The relay can keep a member to that.

A version-1 contract keeps all entries of a batch in one log, and a check needs that log.
So this narrows version 2 alone.
"""

from collections.abc import Callable
from typing import Any

from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.model import VERSION, from_hex

# They answer with settings, hashes and totals of the whole community.
_PUBLIC_FUNCTIONS = frozenset(
    {
        *("FORMAT", "auditor", "register", "predecessor", "opensAt", "currency", "window", "timed", "rates"),
        *("holderOf", "nominee", "accountCount", "inheritedAccounts", "anchors", "applying", "isShared"),
        *("batchCount", "batchOf", "subjectOf", "outline", "lastPeriod", "periodOf", "readingsRoots"),
        *("challenge", "finalise", "approve"),
    }
)
# With the parameter that names the account.
_OWN_FUNCTIONS = {
    "balancesOf": "accounts",
    "demand": "asker",
    **dict.fromkeys(("entryOf", "paymentsOf", "memberOf", "recoveryOf", "hasLeft", "speaksFor"), "account"),
    **dict.fromkeys(("objectTo", "setKey", "stopRecovery", "finishRecovery"), "account"),
}
_PUBLIC_EVENTS = frozenset(
    {
        *("Anchored", "Committed", "Attested", "Opened", "Proposed", "Applied", "Finalised", "Voided", "Approved"),
        *("RatesSet", "RoleGranted", "RoleRevoked", "AdministratorNominated"),
        # A client matches them against a batch's count of open demands, and may demand the shared battery's pages.
        *("Demanded", "Answered"),
    }
)


def require_own(data: bytes, account: int | None, is_shared: Callable[[int], bool]) -> None:
    """Raise `ValueError` for a call that asks about another account, but for the shared battery's entries."""
    function = abi.function_called(data, VERSION)
    if function in _PUBLIC_FUNCTIONS:
        return
    if function in _OWN_FUNCTIONS:
        named = abi.arguments_of(function, data, VERSION)[_OWN_FUNCTIONS[function]]
        if named in (account, (account,)) or (function == "entryOf" and is_shared(named)):
            return
    raise ValueError("this gateway answers a member only about its own account")


def is_own(log: dict[str, Any], account: int | None) -> bool:
    """Say whether a log, as JSON-RPC gives it, is public or about this account."""
    event = abi.event(
        log | {"topics": list(map(from_hex, log["topics"])), "data": from_hex(log["data"]), "transactionHash": b""}
    )
    return event.name in _PUBLIC_EVENTS or (account is not None and event.values.get("account") == account)
