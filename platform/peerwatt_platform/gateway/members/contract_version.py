"""From which day a market is on the second contract, and the rules that need it."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection

from peerwatt.community.allocations import STATIC_IN_ROUNDS
from peerwatt.community.billing_keys import COMMUNITY_PAYS, Fee
from peerwatt.community.spec import CommunitySpec
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.master_data import BEGINNING
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message
from peerwatt_platform.ledger.version1 import layout as version1


def second_contract_from(connection: Connection) -> date | None:
    """Return the first day on the second contract, or None while a first-release market has not moved."""
    if (day := get_meta(connection, "second_contract_from")) is not None:
        return date.fromisoformat(day)
    return None if get_meta(connection, "ledger") else BEGINNING


def put_second_contract_from(connection: Connection, day: date) -> None:
    """Record the first day on version 2 of the contract."""
    put_meta(connection, "second_contract_from", str(day))


def require_recordable(connection: Connection, spec: CommunitySpec, fees: Sequence[Fee], day: date) -> None:
    """Refuse rules that the day's contract lacks. A day is frozen before it reaches the ledger, so check early."""
    if (first := second_contract_from(connection)) is not None and day >= first:
        return
    market = spec.market
    for rule, used in (
        ("allocation", market.rule.recorded_as not in version1.ALLOCATIONS),
        ("fixed_prices", market.pricing == "fixed"),
        ("changing_share", any(isinstance(member.share, str) for member in spec.members)),
        ("fees", bool(fees)),
        ("grid_payer", market.grid_payer == COMMUNITY_PAYS),
    ):
        if used:
            advice = message("terms.holds_from", day=first) if first else message("terms.move_first")
            named = message(f"terms.new_rule.{rule}", name=market.allocation)
            named = message("attested.in_rounds") if market.rule is STATIC_IN_ROUNDS else named
            raise Conflict(message("terms.needs_new_contract", rule=named, advice=advice))
