"""Series that the operator supplies: prices, and also carbon intensity, storm warnings and the need for heat."""

from collections.abc import Collection, Mapping
from datetime import date

import numpy as np
from sqlalchemy import Connection, delete, func, select

from peerwatt.arrays import Floats
from peerwatt.errors import InputError
from peerwatt.keys import MAX_PRICE
from peerwatt.messages import at_key
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.day_community import all_price_names, asset_series, price_names, storm_series
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.metering.price_history import PriceHistory, differ, laid_over, values_of
from peerwatt_platform.gateway.models.days import PriceSeries, PricesView
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack_rows
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message

_P = schema.prices.c


def stored_prices(connection: Connection, day: date) -> dict[str, Floats]:
    """Return a day's series by name, with NaN in gaps."""
    return {row.name: values_of(row.content) for row in connection.execute(select(schema.prices).where(_P.day == day))}


def day_prices(connection: Connection, master_data: MasterData, day: date) -> tuple[dict[str, Floats], list[str]]:
    """Return the series that a day uses, and the names of those that it lacks. No storm warning means no storm."""
    stored, needed = stored_prices(connection, day), price_names(master_data, day)
    wanted = {*needed, *asset_series(master_data.terms(member, day) for member in master_data.members_on(day))}
    known = {name: stored[name] for name in wanted if name in stored and not np.isnan(stored[name]).any()}
    if (storm := storm_series(master_data.rules(day))) in stored and storm not in needed:
        known[storm] = np.nan_to_num(stored[storm])
    return known, [name for name in needed if name not in known]


class _SeriesDays:
    """One series over some days, with their history. A frozen day keeps its values, and is listed in `kept`."""

    def __init__(self, connection: Connection, name: str, days: Collection[date]) -> None:
        self.connection, self.name = connection, name
        span = select(_P.day, _P.content).where(_P.name == name, _P.day.between(min(days), max(days)))
        self._stored = {row.day: values_of(row.content) for row in connection.execute(span)}
        self.frozen = set(connection.scalars(select(schema.days.c.day).where(schema.days.c.allocation.is_not(None))))
        self.history = PriceHistory(connection, name, min(days), max(days))
        self.changed: list[date] = []
        self.kept: list[date] = []

    def stored(self, day: date, count: int) -> Floats:
        return self._stored.get(day, np.full(count, np.nan))

    def write(self, day: date, new: Floats) -> None:
        old = self.stored(day, len(new))
        self.history.save(day, old if day in self.frozen else new)
        if not differ(new, old):
            return
        if day in self.frozen:
            self.kept.append(day)
            return
        self.changed.append(day)
        if np.isnan(new).all():
            self.connection.execute(delete(schema.prices).where(_P.name == self.name, _P.day == day))
        else:
            put(self.connection, schema.prices, [{"day": day, "name": self.name, "content": pack_rows(new, "<f8")}])


def store_prices(
    connection: Connection,
    name: str,
    by_day: Mapping[date, Floats],
    *,
    fill_only: bool = False,
    upload: int | None = None,
) -> tuple[list[date], list[date]]:
    """Store a series, where NaN leaves a stored value. Return the days that changed, and the frozen ones."""
    series = _SeriesDays(connection, name, by_day)
    for day, values in by_day.items():
        if (abs(values) > MAX_PRICE).any():
            raise InputError(message("metering.price_out_of_range", day=day, most=round(MAX_PRICE)))
        old = series.stored(day, len(values))
        series.history.add(day, old, values, upload, fill_only=fill_only)
        series.write(day, laid_over(old, values) if fill_only else laid_over(values, old))
    return series.changed, series.kept


def merge_again(connection: Connection, name: str, upload: int) -> tuple[list[date], list[date]]:
    """Work an upload's days out anew from their history. Return the days that changed, and the frozen ones."""
    sent = schema.sent_prices.c
    days = connection.scalars(select(sent.day).where(sent.upload == upload).order_by(sent.day)).all()
    series = _SeriesDays(connection, name, days)
    for day in days:
        series.write(day, series.history.merged(day))
    return series.changed, series.kept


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
