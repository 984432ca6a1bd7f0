"""The second worker's side: it answers members' checks from a read-only ledger, so they never hold up settling.

It takes no lock, and so may catch the database and the chain in the middle of a step. Therefore it only passes what is
right. Whatever else it finds, the first worker looks at again, and acts on.
"""

from typing import Any

from peerwatt_platform.gateway.billing import bill_check
from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.models.bills import Check
from peerwatt_platform.gateway.store.database import Database
from peerwatt_platform.ledger import Ledger, LedgerError


def open_market(locations: Locations, clock: Clock) -> LiveMarket:
    """Open a market that the first worker has opened before."""
    ledger = Ledger.open(locations.ledger, rpc=locations.rpc, keystore=locations.keystore, clock=clock, read_only=True)
    return LiveMarket(Database(locations.folder, locations.database), clock, ledger)


def perform(market: LiveMarket, job: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Check | None:
    """Return the check of a bill that is right, or else None."""
    member, subject, _ = arguments
    try:
        market.ledger.contracts.follow_move()
        found = bill_check.check(market, member, subject, challenge=False)
    except LedgerError:
        return None
    return found if found.ok else None
