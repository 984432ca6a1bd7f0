"""Load what the cost alone needs for members with assets. Hindsight takes a whole billing period."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

import numpy as np
from sqlalchemy import Connection

from peerwatt.arrays import Floats, Ints
from peerwatt.billing.equipment_share import EquipmentUse
from peerwatt.community.model import Community
from peerwatt.community.spec import NO_TARIFF
from peerwatt.operation.reported import as_reported
from peerwatt.operation.unsteered import costs_alone_micro, unsteered_costs_micro
from peerwatt.schedule.plan import PLAN_ARRAYS, Plan
from peerwatt.settlement.hindsight import alone_and_metered, alone_corrections_micro
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_settlement import common_rows
from peerwatt_platform.gateway.members.confirmation import Confirmations
from peerwatt_platform.gateway.members.day_community import all_price_names, community_on
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData, days_from
from peerwatt_platform.gateway.metering.device_reports import ROWS, reports_between
from peerwatt_platform.gateway.metering.prices import stored_prices


@dataclass
class Hindsight:
    """What members with confirmed assets would have done alone."""

    # By member: its cost alone, less the cost of its readings at its own tariff.
    corrections_micro: Counter[str] = field(default_factory=Counter)
    # By member: what steering its assets for itself saves, against leaving them to themselves.
    own_equipment_micro: Counter[str] = field(default_factory=Counter)
    # By day, then member: its flow through the meter.
    alone_kw: dict[date, dict[str, Floats]] = field(default_factory=lambda: defaultdict(dict))


def period_hindsight(
    connection: Connection, master_data: MasterData, days: Collection[date], energy_wh: Callable[[date], Ints]
) -> Hindsight:
    """Look back on a period. `energy_wh` gives a day's settled readings, (import, export) × party × interval."""
    confirmations, alike, found = Confirmations(connection, master_data), defaultdict(list), Hindsight()
    for member in sorted({member for day in days for member in master_data.members_on(day)}):
        for stretch in _stretches(master_data, confirmations, member, days):
            alike[stretch].append(member)
    for (first, last), members in alike.items():
        community, ran, net_kw = _as_run(connection, master_data, days_from(first, last), members, energy_wh)
        alone, _ = plans = alone_and_metered(community, ran, net_kw)
        own_micro = unsteered_costs_micro(community, ran, net_kw) - costs_alone_micro(community, alone)
        corrections_micro = alone_corrections_micro(community, ran, net_kw, plans)
        found.corrections_micro.update(dict(zip(members, corrections_micro.tolist(), strict=True)))
        found.own_equipment_micro.update(dict(zip(members, own_micro.tolist(), strict=True)))
        alone_kw = alone.net_kw
        for day, span in community.timeline.days.items():
            found.alone_kw[day] |= dict(zip(members, alone_kw[:, span], strict=True))
    return found


def equipment_uses(
    connection: Connection,
    master_data: MasterData,
    days: Collection[date],
    energy_wh: Callable[[date], Ints],
    hindsight: Hindsight,
) -> list[EquipmentUse]:
    """Return what equipment did in each row of days with the same terms, or nothing if its owners get no share."""
    rules = [master_data.rules(day) for day in days]
    has_equipment = hindsight.alone_kw or any(one.shared_storage for one in rules)
    if not (has_equipment and any(one.market.equipment_share for one in rules)):
        return []
    uses, place = [], {day: at for at, day in enumerate(sorted(days))}
    for _, group in groupby(place, lambda day: (master_data.unchanged_since(day), day.toordinal() - place[day])):
        community = _community_over(connection, master_data, list(group))
        timeline, members = community.timeline, community.member_ids
        net_kw = np.hstack([np.subtract(*energy_wh(day)) for day in timeline.days]) / WH_PER_KWH / timeline.step_hours
        alone_kw, row_of = net_kw[: len(members)].copy(), {member: row for row, member in enumerate(members)}
        for day, span in timeline.days.items():
            for member, flow_kw in hindsight.alone_kw.get(day, {}).items():
                alone_kw[row_of[member], span] = flow_kw
        uses.append(EquipmentUse.of(community, net_kw, alone_kw))
    return uses


def _stretches(
    master_data: MasterData, confirmations: Confirmations, member: str, days: Collection[date]
) -> Iterator[tuple[date, date]]:
    """Yield the first and last day of each run of days with the same confirmed assets and the same tariff."""
    found: list[tuple[date, date, object]] = []
    for day in sorted(days):
        if not (master_data.tenures[member].covers(day) and master_data.is_flexible(member, day)):
            continue
        if (terms := master_data.terms(member, day)).tariff != NO_TARIFF and confirmations.holds(member, day):
            same = terms, master_data.tariff(terms.tariff, day)
            goes_on = found and found[-1][1:] == (day - ONE_DAY, same)
            found.append((found.pop()[0] if goes_on else day, day, same))
    return ((first, last) for first, last, _ in found)


def _community_over(connection: Connection, master_data: MasterData, days: list[date]) -> Community:
    """Return the first day's terms over a row of days, with their prices."""
    timeline = Timeline.of_days(days[0], len(days), master_data.calendar.step_minutes, master_data.calendar.timezone)
    prices = {name: np.zeros(timeline.count) for name in all_price_names(master_data)}
    for day, span in timeline.days.items():
        for name, values in stored_prices(connection, day).items():
            if name in prices:
                prices[name][span] = np.nan_to_num(values)
    return community_on(connection, master_data, days[0], prices, {}, timeline=timeline)


def _as_run(
    connection: Connection,
    master_data: MasterData,
    days: list[date],
    members: list[str],
    energy_wh: Callable[[date], Ints],
) -> tuple[Community, Plan, Floats]:
    """Return some members over a row of days, what their assets did, and what their meters showed."""
    whole = _community_over(connection, master_data, days)
    timeline = whole.timeline
    arrays = {name: np.zeros((len(members), timeline.count)) for name in (*PLAN_ARRAYS, "net_kw")}
    reported = {member: {name: np.full(timeline.count, np.nan) for name in ROWS} for member in members}
    for day, span in timeline.days.items():
        row_of = {party: row for row, party in enumerate(master_data.parties_on(day))}
        rows = [row_of[member] for member in members]
        drawn_wh, fed_wh = energy_wh(day)[:, rows]
        arrays["net_kw"][:, span] = (drawn_wh - fed_wh) / WH_PER_KWH / timeline.step_hours
        if plan := records.load_plan(connection, day):
            planned, plan_rows = common_rows(members, plan.parties)
            for name, values in plan.arrays.items():
                arrays[name][planned, span] = values[plan_rows]
    for (member, day), report in reports_between(connection, days[0], days[-1], members).items():
        for name, values in report.items() if member in reported else ():
            reported[member][name][timeline.days[day]] = values

    community = whole.only([member for member in whole.members if member.id in reported])
    net_kw = arrays.pop("net_kw")
    ran = as_reported(community, Plan.of("alone", tuple(members), timeline.count, **arrays), reported)
    return community, ran, net_kw
