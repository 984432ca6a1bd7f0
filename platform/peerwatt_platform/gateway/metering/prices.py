"""Series that the operator supplies: prices, and also carbon intensity, storm warnings and the need for heat."""

from collections.abc import Mapping
from datetime import date

import numpy as np
from sqlalchemy import Connection, func, select

from peerwatt.arrays import Floats
from peerwatt.errors import InputError
from peerwatt.keys import MAX_PRICE
from peerwatt.messages import at_key
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.day_community import all_price_names, asset_series, price_names, storm_series
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.days import PriceSeries, PricesView
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack_rows, unpack_rows
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message

_P = schema.prices.c


def _values(content: bytes) -> Floats:
    return unpack_rows(content, "<f8", 1)[0]


def stored_prices(connection: Connection, day: date) -> dict[str, Floats]:
    """Return a day's series by name, with NaN in gaps."""
    return {row.name: _values(row.content) for row in connection.execute(select(schema.prices).where(_P.day == day))}


def day_prices(connection: Connection, master_data: MasterData, day: date) -> tuple[dict[str, Floats], list[str]]:
    """Return the series that a day uses, and the names of those that it lacks. No storm warning means no storm."""
    stored, needed = stored_prices(connection, day), price_names(master_data, day)
    wanted = {*needed, *asset_series(master_data.terms(member, day) for member in master_data.members_on(day))}
    known = {name: stored[name] for name in wanted if name in stored and not np.isnan(stored[name]).any()}
    if (storm := storm_series(master_data.rules(day))) in stored and storm not in needed:
        known[storm] = np.nan_to_num(stored[storm])
    return known, [name for name in needed if name not in known]


def store_prices(
    connection: Connection, name: str, by_day: Mapping[date, Floats], *, fill_only: bool = False
) -> tuple[list[date], list[date]]:
    """Store a series, where NaN leaves a stored value. Return the days that changed, and the frozen ones."""
    first, last = min(by_day), max(by_day)
    span = select(_P.day, _P.content).where(_P.name == name, _P.day.between(first, last))
    stored = {row.day: _values(row.content) for row in connection.execute(span)}
    frozen = set(connection.scalars(select(schema.days.c.day).where(schema.days.c.allocation.is_not(None))))
    changed, kept = {}, []
    for day, values in by_day.items():
        if (abs(values) > MAX_PRICE).any():
            raise InputError(message("metering.price_out_of_range", day=day, most=round(MAX_PRICE)))
        old = stored.get(day, np.full(len(values), np.nan))
        new = np.where(np.isnan(old), values, old) if fill_only else np.where(np.isnan(values), old, values)
        if not np.allclose(new, old, rtol=0, atol=1e-12, equal_nan=True):
            if day in frozen:
                kept.append(day)
            else:
                changed[day] = new
    rows = [{"day": day, "name": name, "content": pack_rows(values, "<f8")} for day, values in changed.items()]
    put(connection, schema.prices, rows)
    return list(changed), kept


def put_prices(connection: Connection, master_data: MasterData, name: str, day: date, values: list[float]) -> None:
    """Store a day's values of a series: one for each interval, for each hour, or for the day."""
    timeline = master_data.calendar.timeline(day)
    minutes = timeline.count * timeline.step_minutes
    held, left = divmod(minutes, len(values))
    if left or (len(values) > 1 and 60 % held) or held % timeline.step_minutes:
        cause = message("metering.price_count", day=day, hours=minutes / 60, all=timeline.count, n=len(values))
        raise InputError(at_key("values", cause))
    if store_prices(connection, name, {day: np.repeat(values, timeline.count // len(values))})[1]:
        raise Conflict(message("metering.prices_frozen", day=day))


def prices_view(connection: Connection, master_data: MasterData, name: str, day: date) -> PricesView:
    """Show a day of a series."""
    values = stored_prices(connection, day).get(name, np.full(master_data.calendar.timeline(day).count, np.nan))
    listed = [None if np.isnan(value) else value for value in values.tolist()]
    return PricesView(**master_data.calendar.intervals(day), name=name, values=listed)


def price_series(connection: Connection, master_data: MasterData) -> list[PriceSeries]:
    """List the series that are named or stored, each with its last day."""
    last = {row[0]: row[1] for row in connection.execute(select(_P.name, func.max(_P.day)).group_by(_P.name))}
    return [PriceSeries(name=name, last_day=last.get(name)) for name in sorted({*all_price_names(master_data), *last})]
