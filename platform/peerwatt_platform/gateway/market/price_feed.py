"""Each member's effective prices for today and tomorrow, in the shapes that evcc and EMHASS read."""

import threading
from datetime import UTC, date, datetime, timedelta
from typing import Literal

from sqlalchemy import Connection

from peerwatt.arrays import Floats
from peerwatt.operation.effective_prices import effective_prices
from peerwatt.operation.terms_by_readings import idle_plan, priced_by_readings
from peerwatt.settlement.terms import readings_of
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.members.day_community import community_on
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData
from peerwatt_platform.gateway.metering.forecasts import day_forecasts
from peerwatt_platform.gateway.metering.prices import day_prices
from peerwatt_platform.gateway.models.devices import EmhassPrices, EvccRate

Direction = Literal["import", "export"]
# evcc takes only slots of a multiple of this.
_SLOT = timedelta(minutes=15)
_SLOT_MINUTES = 15
_FRESH_S = 900


class PriceFeed:
    """A cache of effective prices. They follow from everyone's forecasts, so each day is worked out once for all."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[date, tuple[object, Floats]] = {}

    def evcc(
        self, connection: Connection, master_data: MasterData, member: str, direction: Direction, now_s: int
    ) -> list[EvccRate]:
        slots = self._slots(connection, master_data, member, now_s)
        return [EvccRate(start=at, end=at + _SLOT, value=both[direction == "export"]) for at, both in slots.items()]

    def emhass(self, connection: Connection, master_data: MasterData, member: str, now_s: int) -> EmhassPrices:
        slots = self._slots(connection, master_data, member, now_s)
        cost, earning = ({at.isoformat(): both[way] for at, both in slots.items()} for way in (0, 1))
        return EmhassPrices(load_cost_forecast=cost, prod_price_forecast=earning)

    def _slots(
        self, connection: Connection, master_data: MasterData, member: str, now_s: int
    ) -> dict[datetime, list[float]]:
        """Return the import and export price by each slot's start.

        A day that still lacks a price series is left out.
        """
        master_data.tenure(member)
        today = master_data.calendar.day_at(now_s)
        slots: dict[datetime, list[float]] = {}
        for day in (today, today + ONE_DAY):
            members, (series, missing) = master_data.members_on(day), day_prices(connection, master_data, day)
            if member in members and not missing:
                own = self._day(connection, master_data, day, series, now_s)[:, members.index(member)]
                by_slot = (
                    own.repeat(master_data.calendar.step_minutes, axis=1).reshape(2, -1, _SLOT_MINUTES).mean(axis=2)
                )
                start = datetime.fromtimestamp(master_data.calendar.timeline(day).start_s, UTC)
                slots |= {start + at * _SLOT: both for at, both in enumerate((by_slot.round(5) + 0).T.tolist())}
        return slots

    def _day(
        self, connection: Connection, master_data: MasterData, day: date, series: dict[str, Floats], now_s: int
    ) -> Floats:
        row = records.day_row(connection, day)
        planned = row is not None and row.planned
        basis = master_data.version, planned, now_s // _FRESH_S, [values.tobytes() for values in series.values()]
        with self._lock:
            if day not in self._kept or self._kept[day][0] != basis:
                self._kept = {other: kept for other, kept in self._kept.items() if other >= day - ONE_DAY}
                self._kept[day] = basis, _worked_out(connection, master_data, day, series, planned, now_s)
            return self._kept[day][1]


def _worked_out(
    connection: Connection, master_data: MasterData, day: date, series: dict[str, Floats], planned: bool, now_s: int
) -> Floats:
    """Work out a day's effective prices by its plan, or without one as if the forecasts were shared by the meters."""
    terms = (
        (records.load_terms(connection, day, "expected") or records.load_terms(connection, day)) if planned else None
    )
    profiles = {} if terms else day_forecasts(connection, master_data, master_data.members_on(day), day, now_s)[0]
    community = community_on(connection, master_data, day, series, profiles)
    drawn_kwh = records.drawn_before_kwh(connection, community, day)
    if terms is None:
        if not community.market.rule.member_key:
            community = community.with_market(allocation="proportional")
        plan = idle_plan(community)
        terms = priced_by_readings(community, plan, readings_of(community, plan), drawn_kwh).terms
    return effective_prices(community, terms, drawn_kwh)
