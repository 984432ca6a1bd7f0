"""Where a day's plan falls short: of the network operator's limits, and of the charge that a vehicle is to have."""

from datetime import date
from decimal import Decimal

import numpy as np
from sqlalchemy import Connection

from peerwatt.community.assets.ev_fleet import stays_of
from peerwatt.community.model import Community
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.schedule.limits import span_limits_kw
from peerwatt.schedule.plan import Plan
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData, days_from
from peerwatt_platform.gateway.members.network_records import days_to_renew, stored_limits
from peerwatt_platform.gateway.models.days import Schedule
from peerwatt_platform.gateway.models.network import LimitOutlook, PowerLimit, PowerLimitView
from peerwatt_platform.gateway.store.blobs import pack
from peerwatt_platform.labels import message

_NET_FLOW = "net_flow"
# Less than this is a solver's rounding.
_LEAST_EXCESS_KW, _LEAST_SHORT_SOC = 0.01, 0.005


def save_net_flow(connection: Connection, day: date, community: Community, plan: Plan) -> None:
    """Keep the community's net flow by the plan that its devices follow, which need not be the one on the ledger."""
    outside = {member.id for member in community.members if member.spec.outside}
    inside = np.array([party not in outside for party in plan.parties])
    net_kw = inside @ plan.net_kw + community.market.loss * plan.sell_kw.sum(axis=0)
    records.save(connection, day, _NET_FLOW, pack({"net_kw": net_kw}))


def _outlook(
    connection: Connection, master_data: MasterData, limit: PowerLimit, now_s: int
) -> tuple[LimitOutlook, str]:
    """Tell whether the plans keep to what is left of a limit. Only today and tomorrow can have one."""
    calendar, end_s = master_data.calendar, limit.end.timestamp()
    if end_s <= now_s:
        return "ended", ""
    today = calendar.day_at(now_s)
    first, last = max(calendar.day_at(limit.start.timestamp()), today), calendar.day_at(end_s - 1)
    pending = last > today + ONE_DAY
    for day in days_from(first, max(first, min(last, today + ONE_DAY))):
        timeline, row, flow = (
            calendar.timeline(day),
            records.day_row(connection, day),
            records.load(connection, day, _NET_FLOW),
        )
        planned = row is not None and row.planned
        if not planned and (day == today or not master_data.needs_plan(day)):
            return "unplanned", message("limit.unplanned", day=day)
        if not planned or not flow or day in days_to_renew(connection):
            pending = True
            continue
        export_kw, import_kw = span_limits_kw([limit], timeline)
        excess_kw = np.maximum(flow["net_kw"] - import_kw, -flow["net_kw"] - export_kw)
        excess_kw[timeline.starts_s + 60 * timeline.step_minutes <= now_s] = 0
        if len(over := np.flatnonzero(excess_kw > _LEAST_EXCESS_KW)):
            kw = Decimal(f"{excess_kw.max():.2f}")
            return "exceeded", message("limit.exceeded", kw=kw, time=timeline.local(int(over[0])))
    return ("pending", message("limit.pending")) if pending else ("kept", message("limit.kept"))


def limit_views(connection: Connection, master_data: MasterData, now_s: int) -> list[PowerLimitView]:
    """Return the network operator's limits, newest first, each with whether the plans keep to it."""
    views = []
    for name, limit in stored_limits(connection).items():
        outlook, note = _outlook(connection, master_data, limit, now_s)
        views.append(PowerLimitView(id=name, outlook=outlook, note=note, **limit.model_dump()))
    return sorted(views, key=lambda view: view.start, reverse=True)


def with_charge_notes(master_data: MasterData, member: str, schedule: Schedule) -> Schedule:
    """Add a note to a member's plan if its vehicles leave with less than it asked for."""
    fleet = None if member == SHARED_STORAGE else dict(master_data.terms(member, schedule.day).assets)["ev_fleet"]
    if fleet is None:
        return schedule
    stays = stays_of(fleet, master_data.calendar.timeline(schedule.day))
    leaving_soc = (
        np.array(schedule.ev_stored_kwh)[stays.closes & (stays.done == 1)] / fleet.vehicles / fleet.capacity_kwh
    )
    wanted = round(100 * fleet.departure_soc)
    notes = [
        message("plan.fleet_short", time=f"{fleet.leave:%H:%M}", reached=round(100 * soc), wanted=wanted)
        for soc in leaving_soc.tolist()
        if soc < fleet.departure_soc - _LEAST_SHORT_SOC
    ]
    return Schedule.model_validate(dict(schedule) | {"notes": notes}) if notes else schedule
