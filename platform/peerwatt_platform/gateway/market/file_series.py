"""Take a community file's series in: as readings, as history for forecasts, and as known prices."""

import hashlib
from collections.abc import Iterator

import numpy as np
from sqlalchemy import Connection

from peerwatt.arrays import Floats
from peerwatt.community.model import Community, Member
from peerwatt.series.align import align
from peerwatt.series.channel import Channel
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.members.day_community import all_price_names
from peerwatt_platform.gateway.members.master_data import (
    ONE_DAY,
    Calendar,
    MasterData,
)
from peerwatt_platform.gateway.metering import readings
from peerwatt_platform.gateway.metering.forecasts import profile_row
from peerwatt_platform.gateway.metering.meter_days import FILE, Sent, sent_days
from peerwatt_platform.gateway.metering.prices import store_prices
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put, put_meta

_HISTORY_DAYS = 60


def _whole_days(source: Timeline, calendar: Calendar) -> Timeline:
    first, last = calendar.day_at(source.start_s), calendar.day_at(source.end_s - 1)
    return Timeline.of_days(first, (last - first).days + 1, calendar.step_minutes, calendar.timezone)


def _resampled(values: Floats, source: Timeline, target: Timeline) -> Floats:
    if (source.start_s, source.step_minutes, source.count) == (target.start_s, target.step_minutes, target.count):
        return values
    starts_s = source.starts_s
    channel = Channel(starts_s, starts_s + 60 * source.step_minutes, values, np.zeros(source.count, dtype=bool))
    return align(channel, target)[0]


def _metered(member: Member, source: Timeline, target: Timeline) -> Iterator[Sent]:
    net_kw = member.load_kw - member.generation_kw if member.metered_kw is None else member.metered_kw
    both_kw = 0 if member.both_ways_kw is None else member.both_ways_kw
    flows_kw = np.array([_resampled((sign * net_kw).clip(0) + both_kw, source, target) for sign in (1, -1)])
    flagged = np.zeros(source.count) if member.estimated is None else member.estimated.astype(float)
    estimated = np.broadcast_to(_resampled(flagged, source, target) > 0, flows_kw.shape)
    if member.present is not None:
        flows_kw[:, _resampled(member.present.astype(float), source, target) == 0] = np.nan
    official_kw = None
    if member.official_bought_kw is not None and member.official_sold_kw is not None:
        sides_kw = [_resampled(kw, source, target) for kw in (member.official_bought_kw, member.official_sold_kw)]
        official_kw = np.where(np.isnan(flows_kw), np.nan, sides_kw)
    return sent_days(target, flows_kw, estimated, official_kw)


def take_series(
    connection: Connection, master_data: MasterData, community: Community, now_s: float, *, with_readings: bool = True
) -> None:
    """Store the series, unless they are those of the last start."""
    source, target = community.timeline, _whole_days(community.timeline, master_data.calendar)
    today = master_data.calendar.day_at(now_s)
    digest = hashlib.sha256(repr((source, min(today, max(target.days) + ONE_DAY))).encode())
    for member in community.members:
        digest.update(member.id.encode() + member.load_kw.tobytes() + member.generation_kw.tobytes())
        for flow_kw in (member.metered_kw, member.both_ways_kw, member.official_bought_kw, member.official_sold_kw):
            digest.update(b"" if flow_kw is None else flow_kw.tobytes())
    named = [name for name in all_price_names(master_data) if name in community.columns]
    for name in named:
        digest.update(name.encode() + community.columns[name].tobytes())
    if get_meta(connection, "file_series") == digest.hexdigest():
        return
    for name in named:
        values = _resampled(community.columns[name], source, target)
        store_prices(connection, name, {day: values[span] for day, span in target.days.items()}, fill_only=True)
    # Forecasts look a few weeks back, from today or from the first day.
    since = min(master_data.settings.first_day, today, max(target.days)) - _HISTORY_DAYS * ONE_DAY
    for member in (member for member in community.members if member.id in master_data.tenures):
        if with_readings and (member.spec.meter or member.metered_kw is not None):
            sent = [
                one.until(master_data.calendar.timeline(one.day), now_s) for one in _metered(member, source, target)
            ]
            readings.store(connection, master_data, member.id, sent, FILE, now_s)
        if not member.spec.meter or member.metered_kw is not None:
            profile_kw = np.array([_resampled(kw, source, target) for kw in (member.load_kw, member.generation_kw)])
            days = [(day, profile_kw[:, span]) for day, span in target.days.items() if day >= since]
            known = [profile_row(member.id, day, kw) for day, kw in days if not np.isnan(kw).any()]
            put(connection, schema.history, known if profile_kw[~np.isnan(profile_kw)].any() else [])
    put_meta(connection, "file_series", digest.hexdigest())
