"""Plan a day from forecasts, with the same functions as a study."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.errors import InfeasibleError
from peerwatt.pricing.trading import Trading
from peerwatt.schedule import State
from peerwatt.schedule.plan import Design, Plan
from peerwatt.schedule.planner import plan_next_day
from peerwatt.settlement.clearing import Terms, clear
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.settlement.terms import designs_with_duals, expected_readings, price, price_rule, reshaped, settled_design
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.members.day_community import community_on, storm_series
from peerwatt_platform.gateway.members.register import ONE_DAY, Keys, Register
from peerwatt_platform.gateway.metering.forecasting import by_clock
from peerwatt_platform.gateway.metering.forecasts import day_forecasts
from peerwatt_platform.gateway.metering.prices import day_prices
from peerwatt_platform.gateway.metering.schedules import packed
from peerwatt_platform.gateway.models.days import ForecastSource
from peerwatt_platform.gateway.store import schema

# Well within the integers of the ledger, and of a month's sums.
_MAX_PLANNED_KW, _MAX_OPERATING_COST = 1e7, 1e11


@dataclass(frozen=True, eq=False)
class Outlook:
    """All that a day's plan is made from."""

    day: date
    community: Community
    # The day and the next, so that batteries and vehicles are not run as if the world ended at midnight.
    ahead: Community
    sources: dict[str, ForecastSource]
    # By design, as `State.to_dict` gives them.
    carried: Keys
    drawn_before_kwh: Floats | None


@dataclass(frozen=True, eq=False)
class Planned:
    plan: Plan
    terms: Terms
    carried: Keys


def carried_into(connection: Connection, day: date) -> Keys:
    """What the latest plan before a day left behind."""
    days = schema.days.c
    query = select(days.carried).where(days.day < day, days.planned).order_by(days.day.desc()).limit(1)
    return connection.scalar(query) or {}


def state_of(carried: Keys, design: Design) -> State:
    return State.from_dict(carried.get("alone" if design == "alone" else "together", {}))


def outlook_of(
    connection: Connection, register: Register, day: date, prices: Mapping[str, Floats], now_s: int
) -> Outlook:
    """The look-ahead repeats the day by the clock, with the next day's own prices where they are known."""
    calendar, next_day = register.calendar, day + ONE_DAY
    profiles, sources = day_forecasts(connection, register, register.members_on(day), day, now_s)
    slots = calendar.timeline(next_day).minute_of_day // calendar.step_minutes

    def extended(rows: Floats) -> Floats:
        return np.hstack([rows, by_clock(rows, day, calendar)[:, slots]])

    next_prices = day_prices(connection, register, next_day)[0]
    if storm := storm_series(register.rules(day)):
        prices = {storm: np.zeros(calendar.timeline(day).count), **prices}
        next_prices.setdefault(storm, np.zeros(len(slots)))
    prices_ahead = {
        name: np.concatenate([values, next_prices[name]]) if name in next_prices else extended(values[None])[0]
        for name, values in prices.items()
    }
    timeline = Timeline.of_days(day, 2, calendar.step_minutes, calendar.timezone)
    profiles_ahead = {member: extended(profile_kw) for member, profile_kw in profiles.items()}
    ahead = community_on(connection, register, day, prices_ahead, profiles_ahead, timeline=timeline)
    community = ahead.cut(slice(calendar.timeline(day).count))
    drawn_kwh = records.drawn_before_kwh(connection, community, day)
    return Outlook(day, community, ahead, sources, carried_into(connection, day), drawn_kwh)


def _plan(outlook: Outlook, design: Design, duals: bool) -> tuple[Plan, State]:
    state, keep = state_of(outlook.carried, design), outlook.community.timeline.count
    return plan_next_day(outlook.ahead, design, state, keep=keep, duals=duals)


def _within_connections(community: Community) -> tuple[Community, list[str]]:
    """Forecasts cut to what each connection carries with no help from the member's assets."""
    members, cut = [], []
    for member in community.members:
        limit_kw = np.inf if member.spec.connection_kw is None else member.spec.connection_kw
        outlet_kw = np.inf if member.tariff.spec.export_limit_kw is None else member.tariff.spec.export_limit_kw
        load_kw = np.minimum(member.load_kw, member.generation_kw + limit_kw)
        most_kw = np.inf if member.spec.curtail else load_kw + min(limit_kw, outlet_kw)
        generation_kw = np.minimum(member.generation_kw, most_kw)
        if (load_kw < member.load_kw).any() or (generation_kw < member.generation_kw).any():
            cut.append(f"member '{member.id}': its forecast was cut to what its connection carries")
        members.append(replace(member, load_kw=load_kw, generation_kw=generation_kw))
    return replace(community, members=tuple(members)), cut


def _require_settleable(plan: Plan) -> None:
    """A plan is frozen for good. One that cannot be settled would keep its month from ever being billed."""
    flows_kw = np.array([plan.import_kw, plan.export_kw, plan.buy_kw, plan.sell_kw]).max(axis=(0, 2))
    beyond = (flows_kw > _MAX_PLANNED_KW) | (abs(plan.operating_cost).sum(axis=1) > _MAX_OPERATING_COST)
    if beyond.any():
        party = plan.parties[int(beyond.argmax())]
        raise Conflict(f"the plan of '{party}' is too large to be settled; look at its equipment and its forecast")


def _planned(outlook: Outlook) -> Planned:
    community, design = outlook.community, settled_design(outlook.community)
    duals = designs_with_duals(community, price_rule(community))
    plan, state = _plan(outlook, design, design in duals)
    alone, carried = None, {"together": state.to_dict()}
    if "alone" in duals:
        alone, state = _plan(outlook, "alone", True)
        carried["alone"] = state.to_dict()
    _require_settleable(plan)
    plan = reshaped(community, plan)
    return Planned(plan, price(community, plan, alone, None, outlook.drawn_before_kwh).terms, carried)


def plan_ahead(outlook: Outlook) -> tuple[Outlook, Planned]:
    """The plan, and the outlook that it is for: one member's impossible forecast must not cost everyone the day."""
    try:
        return outlook, _planned(outlook)
    except InfeasibleError:
        ahead, notes = _within_connections(outlook.ahead)
        if not notes:
            raise
    outlook = replace(outlook, ahead=ahead, community=ahead.cut(slice(outlook.community.timeline.count)))
    planned = _planned(outlook)
    return outlook, replace(planned, plan=replace(planned.plan, warnings=(*notes, *planned.plan.warnings)))


def schedule_contents(community: Community, plan: Plan, terms: Terms, shed_kw: Floats | None = None) -> list[bytes]:
    """Each party's stored schedule."""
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
