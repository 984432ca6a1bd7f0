"""Load what the cost alone needs for members with assets. Hindsight takes a whole billing period."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from datetime import date

import numpy as np
from sqlalchemy import Connection

from peerwatt.arrays import Ints
from peerwatt.community.spec import NO_TARIFF
from peerwatt.operation.reported import as_reported
from peerwatt.schedule.plan import PLAN_ARRAYS, Plan
from peerwatt.settlement.hindsight import alone_corrections_micro
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_settlement import common_rows
from peerwatt_platform.gateway.members.confirmation import Confirmations
from peerwatt_platform.gateway.members.day_community import all_price_names, community_on
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData, days_from
from peerwatt_platform.gateway.metering.device_reports import ROWS, reports_between
from peerwatt_platform.gateway.metering.prices import stored_prices


def period_corrections_micro(
    connection: Connection, master_data: MasterData, days: Collection[date], energy_wh: Callable[[date], Ints]
) -> dict[str, int]:
    """By member with confirmed assets: its cost alone, less the cost of its readings at its own tariff.

    `energy_wh` gives a day's settled readings, (import, export) × party × interval.
    """
    confirmations, alike = Confirmations(connection, master_data), defaultdict(list)
    for member in sorted({member for day in days for member in master_data.members_on(day)}):
        for stretch in _stretches(master_data, confirmations, member, days):
            alike[stretch].append(member)
    corrections_micro: dict[str, int] = defaultdict(int)
    for (first, last), members in alike.items():
        for member, micro in zip(
            members, _corrections(connection, master_data, first, last, members, energy_wh), strict=True
        ):
            corrections_micro[member] += micro
    return dict(corrections_micro)


def _stretches(
    master_data: MasterData, confirmations: Confirmations, member: str, days: Collection[date]
) -> Iterator[tuple[date, date]]:
    """The first and last of each row of days on which a member has the same confirmed assets and the same tariff."""
    found: list[tuple[date, date, object]] = []
    for day in sorted(days):
        if not (master_data.tenures[member].covers(day) and master_data.is_flexible(member, day)):
            continue
        if (terms := master_data.terms(member, day)).tariff != NO_TARIFF and confirmations.holds(member, day):
            same = terms, master_data.tariff(terms.tariff, day)
            goes_on = found and found[-1][1:] == (day - ONE_DAY, same)
            found.append((found.pop()[0] if goes_on else day, day, same))
    return ((first, last) for first, last, _ in found)


def _corrections(
    connection: Connection,
    master_data: MasterData,
    first: date,
    last: date,
    members: list[str],
    energy_wh: Callable[[date], Ints],
) -> list[int]:
    days, calendar = days_from(first, last), master_data.calendar
    timeline = Timeline.of_days(first, len(days), calendar.step_minutes, calendar.timezone)
    prices = {name: np.zeros(timeline.count) for name in all_price_names(master_data)}
    arrays = {name: np.zeros((len(members), timeline.count)) for name in (*PLAN_ARRAYS, "net_kw")}
    reported = {member: {name: np.full(timeline.count, np.nan) for name in ROWS} for member in members}
    for day, span in timeline.days.items():
        row_of = {party: row for row, party in enumerate(master_data.parties_on(day))}
        rows = [row_of[member] for member in members]
        for name, values in stored_prices(connection, day).items():
            if name in prices:
                prices[name][span] = np.nan_to_num(values)
        drawn_wh, fed_wh = energy_wh(day)[:, rows]
        arrays["net_kw"][:, span] = (drawn_wh - fed_wh) / WH_PER_KWH / timeline.step_hours
        if plan := records.load_plan(connection, day):
            planned, plan_rows = common_rows(members, plan.parties)
            for name, values in plan.arrays.items():
                arrays[name][planned, span] = values[plan_rows]
    for (member, day), report in reports_between(connection, first, last, members).items():
        for name, values in report.items() if member in reported else ():
            reported[member][name][timeline.days[day]] = values

    whole = community_on(connection, master_data, first, prices, {}, timeline=timeline)
    community = whole.only([member for member in whole.members if member.id in reported])
    net_kw = arrays.pop("net_kw")
    ran = as_reported(community, Plan.of("alone", tuple(members), timeline.count, **arrays), reported)
    corrections_micro: list[int] = alone_corrections_micro(community, ran, net_kw).tolist()
    return corrections_micro
