"""Load what a day is planned from, and shape its plan for storing. `peerwatt.operation` does the planning."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.messages import message_of
from peerwatt.operation import day_ahead
from peerwatt.operation.day_ahead import Outlook, Planned, UnsettleableError, looking_ahead, series_ahead
from peerwatt.operation.instruction import STORE_FLOWS
from peerwatt.operation.real_state import has_peak_charge, with_real_levels, with_real_peaks
from peerwatt.pricing.trading import Trading
from peerwatt.schedule import State
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Terms, clear
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.settlement.terms import expected_readings
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.members.day_community import community_on, storm_series
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData
from peerwatt_platform.gateway.metering.device_reports import day_reports
from peerwatt_platform.gateway.metering.forecasts import forecasts_with_samples
from peerwatt_platform.gateway.metering.instructions import day_instructions
from peerwatt_platform.gateway.metering.meter_days import Metered
from peerwatt_platform.gateway.metering.prices import day_prices
from peerwatt_platform.gateway.metering.schedules import packed
from peerwatt_platform.gateway.models.days import ForecastSource
from peerwatt_platform.gateway.store import schema

Sources = dict[str, ForecastSource]


def carried_into(connection: Connection, day: date) -> records.Carried:
    """Return the states that the latest plan before a day left behind."""
    days = schema.days.c
    query = select(days.carried).where(days.day < day, days.planned).order_by(days.day.desc()).limit(1)
    return records.Carried.of(connection.scalar(query))


def opening_state(connection: Connection, day: date) -> State:
    """Return the assets' state at a day's start: by the earlier plans, or by their devices' latest reports."""
    state, before = carried_into(connection, day).together or State(), day - ONE_DAY
    reports, earlier = day_reports(connection, before), day_reports(connection, before - ONE_DAY)
    if not reports and not earlier:
        return state
    levels = {
        party: {
            names.level: np.r_[
                earlier[party][names.level][-1] if party in earlier else np.nan,
                reports[party][names.level] if party in reports else [],
            ]
            for names in STORE_FLOWS.values()
        }
        for party in reports.keys() | earlier.keys()
    }
    return with_real_levels(state, levels, records.load_plan(connection, before), day_instructions(connection, before))


def _with_peaks(connection: Connection, master_data: MasterData, state: State, ahead: Community, day: date) -> State:
    """Add the month's real peaks to a state, from the days that had ended at gate closure."""
    first, last = max(day.replace(day=1), master_data.settings.first_day), day - 2 * ONE_DAY
    if last < first or not has_peak_charge(ahead):
        return state
    past = Timeline.of_days(first, (last - first).days + 1, ahead.timeline.step_minutes, ahead.timeline.timezone)
    return with_real_peaks(state, ahead, past, metered_net_kw(connection, ahead.member_ids, past))


def metered_net_kw(connection: Connection, parties: Sequence[str], days: Timeline) -> Floats:
    """Return the meters' net flows on whole days, party × interval. They are zero where there is no reading."""
    row_of, net_kw = {party: row for row, party in enumerate(parties)}, np.zeros((len(parties), days.count))
    readings = schema.readings.c
    query = select(*readings["member", "day", "content"]).where(readings.day.between(min(days.days), max(days.days)))
    for member, day, content in connection.execute(query):
        if member in row_of:
            drawn_wh, fed_wh = Metered.of(content, 0).energy_wh
            net_kw[row_of[member], days.days[day]] = (drawn_wh - fed_wh) / WH_PER_KWH / days.step_hours
    return net_kw


def outlook_of(
    connection: Connection, master_data: MasterData, day: date, prices: Mapping[str, Floats], now_s: int
) -> tuple[Outlook, Sources]:
    """Return what a day is planned from, and the source of each member's forecast.

    The look-ahead repeats the day by the clock, with the next day's own prices where they are known.
    """
    calendar, following = master_data.calendar, master_data.calendar.timeline(day + ONE_DAY)
    profiles, sources, samples = forecasts_with_samples(
        connection, master_data, master_data.members_on(day), day, now_s
    )
    next_prices = day_prices(connection, master_data, day + ONE_DAY)[0]
    if storm := storm_series(master_data.rules(day)):
        prices = {storm: np.zeros(calendar.timeline(day).count), **prices}
        next_prices.setdefault(storm, np.zeros(following.count))
    ahead = community_on(
        connection,
        master_data,
        day,
        series_ahead(prices, next_prices, day, following),
        {member: looking_ahead(profile_kw, day, following) for member, profile_kw in profiles.items()},
        timeline=Timeline.of_days(day, 2, calendar.step_minutes, calendar.timezone),
    )
    together = _with_peaks(connection, master_data, opening_state(connection, day), ahead, day)
    alone = carried_into(connection, day).alone or State()
    return Outlook(ahead, samples, together, alone, records.drawn_before_kwh(connection, ahead, day)), sources


def plan_ahead(outlook: Outlook) -> tuple[Outlook, Planned]:
    """Have the library plan a day. Raise `Conflict` if the plan could not be settled."""
    try:
        return day_ahead.plan_ahead(outlook)
    except UnsettleableError as error:
        raise Conflict(message_of(error)) from None


def schedule_contents(community: Community, plan: Plan, terms: Terms, shed_kw: Floats | None = None) -> list[bytes]:
    """Return each party's schedule, packed for storing."""
    expected = clear(terms, expected_readings(terms))
    net_kwh, bought_kwh, sold_kwh = np.array([expected.metered_wh, expected.bought_wh, expected.sold_wh]) / WH_PER_KWH
    trading = Trading(community, plan, net_kwh, bought_kwh, sold_kwh)
    members_kw = (community.load_kw, community.generation_kw, 0 * community.load_kw if shed_kw is None else shed_kw)
    battery_row = ((0, len(plan.parties) - len(community.members)), (0, 0))
    load_kw, generation_kw, lost_kw = (np.pad(values_kw, battery_row) for values_kw in members_kw)
    table = plan.arrays | {
        "load_kw": load_kw,
        "generation_kw": generation_kw,
        "shed_kw": lost_kw,
        "buy_price": expected.buy_price_micro / MICRO,
        "sell_price": expected.sell_price_micro / MICRO,
        "grid_price": trading.grid_price,
        "export_price": trading.export_price,
    }
    return [packed({name: values[row] for name, values in table.items()}) for row in range(len(plan.parties))]
