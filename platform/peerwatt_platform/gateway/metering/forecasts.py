"""Each member's forecast for a day: its own, or one made from its history."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TypedDict

import numpy as np
from sqlalchemy import Connection, Select, Table, func, select

from peerwatt.arrays import Floats
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.operation.forecasting import WINDOW_DAYS, KnownDays, Samples, forecast, net_profile, sample_days
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData
from peerwatt_platform.gateway.metering import schedules
from peerwatt_platform.gateway.metering.device_reports import reports_between
from peerwatt_platform.gateway.metering.meter_days import Metered
from peerwatt_platform.gateway.metering.readings import require_whole_day
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.days import Forecast, ForecastSource, ForecastView
from peerwatt_platform.gateway.models.terms import MemberTerms
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack_rows, unpack_rows
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message

MAX_DAYS_AHEAD = 14
# Above this, reading every member's rows is quicker than naming them.
_FEW = 200


class ProfileRow(TypedDict):
    """A row of `forecasts` or `history`."""

    day: date
    member: str
    content: bytes


def profile_row(member: str, day: date, profile_kw: Floats) -> ProfileRow:
    """Pack a day's load and generation, 2 × interval, as a row."""
    return {"day": day, "member": member, "content": pack_rows(profile_kw, "<f8")}


def _profile(content: bytes) -> Floats:
    return unpack_rows(content, "<f8", 2)


def _rows(table: Table, members: Sequence[str], first: date, last: date) -> Select:
    query = select(*table.c["member", "day", "content"]).where(table.c.day.between(first, last))
    return query.where(table.c.member.in_(members)) if len(members) <= _FEW else query


def _known_days(
    connection: Connection, master_data: MasterData, members: Sequence[str], first: date, last: date
) -> dict[str, dict[date, Floats]]:
    """Return load and generation on whole days: from the meter less what the assets did, or from the file."""
    known: dict[str, dict[date, Floats]] = {member: {} for member in members}
    for member, day, content in connection.execute(_rows(schema.history, members, first, last)):
        if member in known:
            known[member][day] = _profile(content)
    flexible = {member for member in members if any(master_data.is_flexible(member, day) for day in (first, last))}
    rows = connection.execute(_rows(schema.schedules, sorted(flexible), first, last))
    planned = {(member, day): content for member, day, content in rows if member in flexible}
    reports = reports_between(connection, first, last, sorted(flexible))
    for member, day, content in connection.execute(_rows(schema.readings, members, first, last)):
        metered = Metered.of(content, 0)
        if member in known and not metered.missing(master_data.directions(member, day)).any():
            drawn_kw, fed_kw = metered.energy_wh / WH_PER_KWH * 60 / master_data.calendar.step_minutes
            net_kw, key = drawn_kw - fed_kw, (member, day)
            if member in flexible:
                net_kw -= schedules.steered_kw(planned.get(key), reports.get(key, {}), len(net_kw))
            known[member][day] = net_profile(net_kw)
    return known


def _history(
    connection: Connection, master_data: MasterData, members: Sequence[str], day: date, now_s: float
) -> Mapping[str, KnownDays]:
    """Return each member's known days around a day. If it has none there, its latest earlier ones serve."""
    yesterday, window = master_data.calendar.day_at(now_s) - ONE_DAY, WINDOW_DAYS * ONE_DAY
    known = _known_days(connection, master_data, members, day - window, min(day + window, yesterday)) if members else {}
    for days in known.values():
        days.pop(day, None)
    if lacking := {member for member, days in known.items() if not days}:
        latest: dict[str, date] = {}
        for table in (schema.history, schema.readings):
            query = select(table.c.member, func.max(table.c.day)).where(table.c.day < day - window)
            query = query.where(table.c.member.in_(lacking)) if len(lacking) <= _FEW else query
            for member, last in connection.execute(query.group_by(table.c.member)):
                if member in lacking:
                    latest[member] = max(last, latest.get(member, last))
        for last in set(latest.values()):
            group = [member for member in latest if latest[member] == last]
            known |= _known_days(connection, master_data, group, last - window, last)
    return known


def day_forecasts(
    connection: Connection, master_data: MasterData, members: Sequence[str], day: date, now_s: float
) -> tuple[dict[str, Floats], dict[str, ForecastSource]]:
    """Return each member's load and generation, 2 × interval, and where each forecast came from."""
    sent = _sent(connection, members, day)
    known = _history(connection, master_data, [member for member in members if member not in sent], day, now_s)
    return _forecasts(master_data, members, day, sent, known)


def forecasts_with_samples(
    connection: Connection, master_data: MasterData, members: Sequence[str], day: date, now_s: float
) -> tuple[dict[str, Floats], dict[str, ForecastSource], Samples]:
    """Return what `day_forecasts` does, and the sample days that instructions are made from."""
    sent, known = _sent(connection, members, day), _history(connection, master_data, members, day, now_s)
    samples = sample_days(
        [known[m] for m in members], [sent.get(m) for m in members], master_data.calendar.timeline(day)
    )
    return *_forecasts(master_data, members, day, sent, known), samples


def _sent(connection: Connection, members: Sequence[str], day: date) -> dict[str, Floats]:
    return {row.member: _profile(row.content) for row in connection.execute(_rows(schema.forecasts, members, day, day))}


def _forecasts(
    master_data: MasterData,
    members: Sequence[str],
    day: date,
    sent: Mapping[str, Floats],
    known: Mapping[str, KnownDays],
) -> tuple[dict[str, Floats], dict[str, ForecastSource]]:
    timeline = master_data.calendar.timeline(day)
    made = {member: forecast(days, timeline) for member, days in known.items() if days and member not in sent}
    nothing = np.zeros((2, timeline.count))
    return (
        {member: sent.get(member, made.get(member, nothing)) for member in members},
        {member: "member" if member in sent else "history" if member in made else "none" for member in members},
    )


def _require_deliverable(terms: MemberTerms, profile_kw: Floats, labels: list[str]) -> None:
    """Refuse a forecast beyond the connection, since one that no plan can serve would fail everyone's day."""
    if (limit_kw := terms.connection_kw) is None:
        return
    assets = keys_of(terms.assets)
    helped_kw = sum(unit["max_kw"] for unit in assets["generators"])
    helped_kw += sum((assets[key] or {}).get("power_kw", 0) for key in ("battery", "load_shift"))
    net_kw = profile_kw[0] - profile_kw[1]
    beyond = (net_kw if assets["curtail"] else abs(net_kw)) > limit_kw + helped_kw + 1e-9
    if beyond.any():
        at = int(beyond.argmax())
        raise InputError(message("metering.forecast_above", kw=abs(net_kw[at]), start=labels[at], limit=limit_kw))


def put_forecast(
    connection: Connection, master_data: MasterData, member: str, day: date, body: Forecast, now_s: int
) -> None:
    """Store a member's forecast. After gate closure, only a repeat of the stored one passes."""
    if member == SHARED_STORAGE or not master_data.tenure(member).covers(day):
        raise Conflict(message("metering.not_a_member", member=member, day=day))
    if (day - master_data.calendar.day_at(now_s)).days > MAX_DAYS_AHEAD:
        raise InputError(message("metering.forecast_too_early", most=MAX_DAYS_AHEAD))
    timeline = master_data.calendar.timeline(day)
    generation_kw = body.generation_kw or [0] * timeline.count
    for key, values in (("load_kw", body.load_kw), ("generation_kw", generation_kw)):
        require_whole_day(key, len(values), day, timeline)
    profile_kw = np.array([body.load_kw, generation_kw], dtype=float)
    row = profile_row(member, day, profile_kw)
    closed = connection.execute(select(schema.days.c.day).where(schema.days.c.day == day)).first() is not None
    if closed or now_s >= master_data.gate_closure_s(day):
        stored = connection.execute(_rows(schema.forecasts, [member], day, day)).first()
        if stored is None or not np.array_equal(_profile(stored.content), profile_kw):
            raise Conflict(message("metering.gate_closed", day=day))
        return
    _require_deliverable(master_data.terms(member, day), profile_kw, timeline.labels)
    put(connection, schema.forecasts, [row])


def forecast_view(connection: Connection, master_data: MasterData, member: str, day: date, now_s: int) -> ForecastView:
    """Show the forecast that a day's plan was made from, or else the one that it would be made from now."""
    if (schedule := schedules.find_schedule(connection, master_data, member, day)) is not None:
        source, load_kw, generation_kw = schedule.forecast_source, schedule.load_kw, schedule.generation_kw
    else:
        profiles, sources = day_forecasts(connection, master_data, [member], day, now_s)
        source, (load_kw, generation_kw) = sources[member], profiles[member].round(6).tolist()
    return ForecastView(
        **master_data.calendar.intervals(day),
        source=source,
        gate_closure=master_data.calendar.local(master_data.gate_closure_s(day)),
        load_kw=load_kw,
        generation_kw=generation_kw,
    )
