"""Check a period before billing. The automatic cycle holds what looks wrong until the operator mends or accepts it.

Holds are worked out from the records each time, so a mended one is gone. Only acceptances are stored.
"""

from collections.abc import Iterable
from datetime import date

from sqlalchemy import Connection, select

from peerwatt.billing.periods import BillingPeriod
from peerwatt_platform.gateway.billing import reading_holds
from peerwatt_platform.gateway.billing.bill_views import latest_billings, period_bases
from peerwatt_platform.gateway.billing.periods import Periods
from peerwatt_platform.gateway.billing.price_holds import odd_prices, price_holds, vat_holds
from peerwatt_platform.gateway.billing.stored import Basis
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.holds import Hold
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put


def _accepted(connection: Connection) -> set[str]:
    return set(connection.scalars(select(schema.accepted_holds.c.id)))


def open_holds(connection: Connection, master_data: MasterData, now_s: int, label: str | None = None) -> list[Hold]:
    """Return the holds that are not accepted, of one period or of all.

    A period whose bill is up to date has only those on energy that the bill left out.
    """
    today = master_data.calendar.day_at(now_s)
    holds: list[Hold] = []
    billings, bases = latest_billings(connection), period_bases(connection, master_data)
    pending = set(connection.scalars(select(schema.readings.c.day).where(schema.readings.c.pending).distinct()))
    every = Periods(connection, master_data).between(master_data.settings.first_day, today)
    for period in [BillingPeriod.labelled(label)] if label else every:
        billing, is_over = billings.get(period.label), period.last_day < today
        changes = billing is None or Basis.model_validate(billing.basis) != bases.get(period.label)
        changes = changes or any(period.first_day <= day <= period.last_day for day in pending)
        if is_over:
            holds += reading_holds.without_member(connection, period)
            holds += reading_holds.outside_membership(connection, master_data, period, billed=billing is not None)
            holds += reading_holds.odd_readings(connection, master_data, period) if changes else []
        holds += price_holds(connection, master_data, period, today) if changes else []
        holds += vat_holds(master_data, period) if billing is None else []
    # A price is held in every period that has it, and listed with the first.
    first: dict[str, Hold] = {}
    for hold in holds:
        first.setdefault(hold.id, hold)
    accepted = _accepted(connection)
    return [hold for hold in first.values() if hold.id not in accepted]


def holds_day(connection: Connection, master_data: MasterData, day: date) -> bool:
    """Say whether settling a day would freeze a price that looks wrong and can still be changed."""
    if (row := records.day_row(connection, day)) and row.allocation:
        return False
    return any(price.id not in _accepted(connection) for price in odd_prices(connection, master_data, day))


def accept(connection: Connection, master_data: MasterData, ids: Iterable[str], now_s: int) -> list[Hold]:
    """Accept those of `ids` that are open holds, and return the holds that remain."""
    holds, ids = open_holds(connection, master_data, now_s), set(ids)
    put(connection, schema.accepted_holds, [{"id": hold.id, "accepted_s": now_s} for hold in holds if hold.id in ids])
    return [hold for hold in holds if hold.id not in ids]
