"""Have a day that is already planned follow the network operator's new limits."""

from datetime import date

from peerwatt_platform.gateway.market.day_planning import renew_day
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.members.network_records import days_to_renew, put_days_to_renew
from peerwatt_platform.gateway.models.days import StepResult


def follow_limits(market: LiveMarket, day: date) -> StepResult:
    """Renew a planned day, and take it off the list of those that wait for that."""
    with market.read() as (connection, _):
        seen = days_to_renew(connection).get(day)
    result = renew_day(market, day)
    with market.write() as (connection, _):
        # A limit that came meanwhile leaves the day due.
        waiting = days_to_renew(connection)
        put_days_to_renew(
            connection, {other: count for other, count in waiting.items() if (other, count) != (day, seen)}
        )
    return result.model_copy(update={"step": "renew"})
