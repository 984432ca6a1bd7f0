"""Keep the series that follow the spot price filled, from the operator's first day until tomorrow."""

from collections.abc import Collection
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.arrays import Floats
from peerwatt.errors import InputError
from peerwatt.series.align import align
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.intake import routines
from peerwatt_platform.gateway.intake.price_services import spot_prices
from peerwatt_platform.gateway.intake.settings import intake_settings
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData, days_from
from peerwatt_platform.gateway.metering.prices import store_prices, stored_prices
from peerwatt_platform.gateway.models.intake import SpotPrices
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

MAX_DAYS_AT_ONCE = 31
# Both services have tomorrow's prices by this hour of the exchange's clock.
_PUBLISHED_HOUR, _EXCHANGE = 14, ZoneInfo("Europe/Brussels")
_DECIMALS = 9


def _wanted_days(
    connection: Connection, master_data: MasterData, prices: SpotPrices, outdated: Collection[str], now_s: int
) -> list[date]:
    """Return the published days that are not frozen, and lack a price or have one of earlier formulas."""
    now = datetime.fromtimestamp(now_s, _EXCHANGE)
    first, last = max(prices.from_day, master_data.settings.first_day), now.date()
    frozen = set(connection.scalars(select(schema.days.c.day).where(schema.days.c.allocation.is_not(None))))

    def lacks(day: date) -> bool:
        stored = stored_prices(connection, day)
        return any(one.name not in stored or np.isnan(stored[one.name]).any() for one in prices.series)

    days = days_from(first, last + ONE_DAY * (now.hour >= _PUBLISHED_HOUR))
    return [day for day in days if day not in frozen and (str(day) in outdated or lacks(day))]


def _store(connection: Connection, prices: SpotPrices, spot: dict[date, Floats], outdated: Collection[str]) -> None:
    """Store each formula's prices. Those that the operator has entered since the formulas were saved stay."""
    for one in prices.series:
        for day, euros in spot.items():
            values = (one.factor * euros * (prices.rate or 1) + one.surcharge).round(_DECIMALS)
            store_prices(connection, one.name, {day: values}, fill_only=str(day) not in outdated)


def fetch(context: Context, prices: SpotPrices) -> bool:
    """Make one request, if any day wants prices, and store the days that come whole. Return whether more are wanted."""
    with context.read() as (connection, master_data):
        progress, calendar = routines.progress_of(connection, "prices"), master_data.calendar
        outdated = set(progress.get("outdated", ()))
        if not (wanted := _wanted_days(connection, master_data, prices, outdated, context.now_s())):
            return False
    # Go round, so that a day which never comes does not keep the others from being asked for.
    first = next((day for day in wanted if str(day) > progress.get("asked_until", "")), wanted[0])
    first = first if (wanted[-1] - wanted[0]).days >= MAX_DAYS_AT_ONCE else wanted[0]
    asked = [day for day in wanted if 0 <= (day - first).days < MAX_DAYS_AT_ONCE]
    timeline = Timeline.of_days(first, (asked[-1] - first).days + 1, calendar.step_minutes, calendar.timezone)
    euros, _ = align(spot_prices(prices.service, prices.zone, timeline), timeline)
    whole = {day: own for day in asked if not np.isnan(own := euros[timeline.days[day]]).any()}
    with context.write() as (connection, _):
        if intake_settings(connection).prices != prices:
            return True
        _store(connection, prices, whole, outdated)
        progress = {"outdated": sorted(outdated - set(map(str, whole))), "asked_until": str(asked[-1])}
        routines.change(connection, "prices", progress=progress)
    if lacking := [day for day in wanted if day <= asked[-1] and day not in whole]:
        raise InputError(message("intake.prices.lacking", day=lacking[0]))
    return len(whole) < len(wanted)
