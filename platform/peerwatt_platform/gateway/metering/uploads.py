"""Readings and prices that arrive as the files that network operators and price sites hand out."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.arrays import Bools, Floats
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.series.align import align
from peerwatt.series.channel import Channel
from peerwatt.series.plausible import METER_LIMIT_KW, absurdity
from peerwatt.series.reader import read_content
from peerwatt.series.reading import Meter, Reading
from peerwatt.series.uses import OpenQuestionError
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.errors import Conflict, Forbidden
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import Calendar, MasterData
from peerwatt_platform.gateway.metering import readings
from peerwatt_platform.gateway.metering.file_answers import FileAnswers
from peerwatt_platform.gateway.metering.prices import store_prices
from peerwatt_platform.gateway.models.access import Identity
from peerwatt_platform.gateway.models.base import EARLIEST, LATEST, View
from peerwatt_platform.gateway.models.days import Upload, UploadSettings
from peerwatt_platform.gateway.models.uploads import column_views
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put, put_meta

MAX_DAYS = 4 * 366
MAX_VALUES = 20_000_000
_UNPACKED_BYTES = 256 * 2**20
_MEMBERS_UNPACKED_BYTES = 32 * 2**20
_Answer = TypeVar("_Answer", bound=View)


def digest_of(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else ascii(part).encode()).digest())
    return digest.hexdigest()


def once(
    connection: Connection, caller: Identity, key: str, digest: str, kind: type[_Answer], work: Callable[[], _Answer]
) -> tuple[_Answer, bool]:
    """Do `work`, unless this caller has used `key` before. Returns its answer, and whether that is an old one.

    So a retry that comes after a correction cannot undo it.
    """
    name = digest_of(caller.role, caller.member, key)
    if row := connection.execute(select(schema.uploads).where(schema.uploads.c.id == name)).first():
        if row.digest != digest:
            raise Conflict("this Idempotency-Key has been used for other content")
        return kind.model_validate(row.answer), True
    answer = work()
    put(connection, schema.uploads, [{"id": name, "digest": digest, "answer": answer.model_dump(mode="json")}])
    return answer, False


def require_sender(master_data: MasterData, caller: Identity, member: str | None) -> None:
    if member is not None:
        master_data.tenure(member)
    if caller.role == "member" and not master_data.settings.members_send_readings:
        raise Forbidden("in this community only the meter authority and the operator send readings")


def _covering(channels: Sequence[Channel], calendar: Calendar, name: str) -> Timeline:
    """The whole days that the channels touch."""
    spans_s = [(int(c.starts_s.min()), int(c.ends_s.max())) for c in channels if len(c.starts_s)]
    if not spans_s:
        raise InputError(f"{name}: there is no value in it")
    start_s, end_s = min(span[0] for span in spans_s), max(span[1] for span in spans_s)
    if start_s < calendar.timeline(EARLIEST).start_s or end_s > calendar.timeline(LATEST).end_s:
        raise InputError(f"{name}: its times do not all lie between {EARLIEST} and {LATEST}")
    first, last = calendar.day_at(start_s), calendar.day_at(end_s - 1)
    if (last - first).days >= MAX_DAYS:
        raise InputError(f"{name}: it runs from {first} to {last}, and an upload may span {MAX_DAYS:,} days")
    return Timeline.of_days(first, (last - first).days + 1, calendar.step_minutes, calendar.timezone)


def _summed(meters: Sequence[Meter], sides: tuple[str, str], timeline: Timeline) -> tuple[Floats, Bools]:
    """A member's meters, added up. An interval that one of them lacks is a gap, which is NaN."""
    flows_kw, estimated = np.full((2, timeline.count), np.nan), np.zeros((2, timeline.count), dtype=bool)
    for row, side in enumerate(sides):
        if parts := [align(channel, timeline) for m in meters if (channel := getattr(m, side)) is not None]:
            flows_kw[row], estimated[row] = sum(part[0] for part in parts), np.any([part[1] for part in parts], axis=0)
    return flows_kw, estimated


def _sent(
    meters: Sequence[Meter], timeline: Timeline, name: str, *, official: bool, complete: bool
) -> Iterator[readings.Sent]:
    """`official`: with the network operator's allocation. `complete`: the member has no other flows than these."""
    flows_kw, estimated = _summed(meters, ("imports", "exports"), timeline)
    if complete:
        for row in np.flatnonzero([all(getattr(m, side) is None for m in meters) for side in ("imports", "exports")]):
            flows_kw[row] = 0 * flows_kw[1 - row]
    official_kw = None
    if official and any(meter.allocation for meter in meters):
        official_kw = _summed(meters, ("bought", "sold"), timeline)[0]
        # A file that has a direction's readings and allocates only the other has allocated none of these.
        for row in np.flatnonzero([all(getattr(m, side) is None for m in meters) for side in ("bought", "sold")]):
            official_kw[row] = 0 * flows_kw[row]
    all_kw = flows_kw if official_kw is None else np.vstack([flows_kw, official_kw])
    if (outside := ((all_kw < 0) | (all_kw * timeline.step_hours * WH_PER_KWH > readings.MAX_WH)).any(axis=0)).any():
        at = timeline.local(int(outside.argmax())).isoformat()
        raise InputError(f"{name}: the reading at {at} is outside 0 to {readings.MAX_WH:,} Wh")
    return readings.sent_days(timeline, flows_kw, estimated, official_kw)


def metering_points(connection: Connection, caller: Identity | None = None) -> dict[str, list[str]]:
    """By member. A member who calls learns only its own."""
    points = {row.id: row.details["metering_points"] for row in connection.execute(select(schema.members))}
    return {
        party: own for party, own in points.items() if not caller or caller.role != "member" or party == caller.member
    }


def owners_of(registered: dict[str, list[str]]) -> dict[str, str]:
    """Whose each name is by which a file may call a meter."""
    return {party: party for party in registered} | {point: party for party, own in registered.items() for point in own}


def read_meter_file(
    content: bytes,
    settings: UploadSettings,
    calendar: Calendar,
    caller: Identity,
    registered: dict[str, list[str]],
    answers: FileAnswers,
) -> Reading:
    limit_bytes = _MEMBERS_UNPACKED_BYTES if caller.role == "member" else _UNPACKED_BYTES
    points, zone = owners_of(registered).keys(), calendar.timezone
    return read_content(content, settings.name, zone, settings, limit_bytes, points=points, recall=answers.recall)


def require_believable(meter: Meter, owner: str | None, master_data: MasterData, settings: UploadSettings) -> None:
    for side, channel in () if settings.confirmed else (meter.channels | meter.allocation).items():
        day = master_data.calendar.day_at(channel.span_s[1] - 1)
        connection_kw = master_data.terms(owner, day).connection_kw if owner and owner != SHARED_STORAGE else None
        if cause := absurdity(channel, master_data.calendar.timezone, METER_LIMIT_KW, connection_kw):
            whose = f" of member '{owner}'" if owner else ""
            raise OpenQuestionError(f"{settings.name}: the {side} energy{whose} {cause}", "confirmed")


def _assign(
    registered: dict[str, list[str]], points: Sequence[str], member: str | None, name: str
) -> tuple[dict[str, list[str]], list[str]]:
    """The file's metering points by member, and notes on those that are left out."""
    owners = owners_of(registered)
    assigned: dict[str, list[str]] = {}
    for point in points:
        if point in owners and member in (None, owners[point]):
            assigned.setdefault(owners[point], []).append(point)
    if member is not None and not assigned and len(points) == 1:
        if points[0] in owners or (points[0] and registered[member]):
            raise InputError(f"{name}: its metering point '{points[0]}' is not registered for member '{member}'")
        return {member: list(points)}, []
    taken = {point for own in assigned.values() for point in own}
    unknown = [point for point in points if point not in taken]
    listed = ", ".join(f"'{point}'" for point in unknown[:10]) + ", …" * (len(unknown) > 10)
    if not assigned:
        if points == [""]:
            raise InputError(f"{name}: it names no metering point, so upload it for one member")
        raise InputError(f"{name}: none of its metering points ({listed}) is among a member's metering_points")
    return assigned, [f"Left out, as no member's metering point: {listed}."] if unknown else []


def _require_every_meter(connection: Connection, sent: dict[str, dict[str, Meter]], name: str) -> None:
    """Only a member's sum is stored, so a file with one of its meters would replace what another had counted."""
    for member, details in connection.execute(select(*schema.members.c["id", "details"])).all():
        if member not in sent or len(details["metering_points"]) < 2 or member in sent[member]:
            continue
        given = {
            point: [direction for direction in ("imports", "exports") if getattr(meter, direction) is not None]
            for point, meter in sent[member].items()
        }
        known = get_meta(connection, f"meters/{member}") or {}
        for point in details["metering_points"]:
            if point not in given and any(set(known.get(point, ())) & set(own) for own in given.values()):
                raise InputError(
                    f"{name}: it lacks metering point '{point}', which is added up with '{min(given)}' for member "
                    f"'{member}'; upload both in one file or zip archive, or take a meter that is gone off the member"
                )
        seen = {point: sorted({*known.get(point, ()), *own}) for point, own in given.items()}
        put_meta(connection, f"meters/{member}", known | seen)


def _store_days(
    connection: Connection, master_data: MasterData, sent: dict[str, list[readings.Sent]], role: str, now_s: int
) -> tuple[set[date], list[str]]:
    changed, ignored, lacking = set(), 0, set()
    for member in sorted(sent):
        answers = readings.store(connection, master_data, member, sent[member], role, now_s)
        for one, stored in zip(sent[member], answers, strict=True):
            ignored += stored.ignored
            changed |= {one.day} if stored.changed else set()
            lacking |= {member} if stored.missing_intervals else set()
    notes = [f"{ignored:,} values differ from stored ones of better quality, which stay."] if ignored else []
    if lacking:
        notes.append(f"These days still have gaps, or lack a direction, for: {', '.join(sorted(lacking)[:10])}.")
    feeding = {
        m
        for m, days in sent.items()
        for one in days
        if one.energy_wh[1].any() and master_data.directions(m, one.day) == "import"
    }
    if feeding:
        notes.append(
            f"These feed in, but no day waits for their export: {', '.join(sorted(feeding)[:10])}. "
            "Set their meter_directions to both."
        )
    allocated = {one.day for days in sent.values() for one in days if one.official is not None}
    if any(master_data.allocation(day) != "official" for day in allocated):
        notes.append("The file holds the network operator's allocation, but the rules share energy in another way.")
    unallocated = {one.day for days in sent.values() for one in days} - allocated
    if lacking and role != "member" and any(master_data.allocation(day) == "official" for day in unallocated):
        notes.append("The rules bill the network operator's allocation, which this file does not hold.")
    first_day = master_data.settings.first_day
    if early := {one.day for days in sent.values() for one in days if one.day < first_day}:
        notes.append(
            f"{len(early)} days lie before the first day, {first_day}, and are kept as history. "
            "To bill them, set an earlier first day."
        )
    return changed, notes


def upload_readings(
    context: Context, caller: Identity, member: str | None, content: bytes, settings: UploadSettings, key: str | None
) -> Upload:
    with context.read() as (connection, master_data):
        require_sender(master_data, caller, member)
        calendar, now_s, name = master_data.calendar, context.now_s(), settings.name
        answers, registered = FileAnswers.of(connection, caller), metering_points(connection)
        own = metering_points(connection, caller) if caller.role == "member" else registered
    reading = read_meter_file(content, settings, calendar, caller, own, answers)
    meters = reading.meters()
    assigned, notes = _assign(registered, list(meters), member, name)
    used = [meters[point] for points in assigned.values() for point in points]
    timeline = _covering([c for m in used for c in (m.channels | m.allocation).values()], calendar, name)
    if timeline.count * len(assigned) > MAX_VALUES:
        raise InputError(f"{name}: an upload may hold {MAX_VALUES:,} intervals over all its members; split it")
    sent, official = {}, caller.role != "member"
    for owner, points in assigned.items():
        # In the EDA workbook each metering point has one direction, so a direction without a point has no flow.
        complete = official and reading.format == "eda" and set(registered[owner]) <= set(points)
        days = _sent([meters[p] for p in points], timeline, name, official=official, complete=complete)
        ended = (one.until(calendar.timeline(one.day), now_s) for one in days)
        sent[owner] = [one for one in ended if one.anywhere.any()]
        for point in points:
            require_believable(meters[point], owner, master_data, settings)
    if answers.was_recalled:
        notes.append("It is read with the answers that were given for an earlier file of this layout.")
    if not official and any(meter.allocation for meter in used):
        notes.append("The network operator's allocation is left out: the operator or the meter authority sends it.")
    if not (covered := {one.day for days in sent.values() for one in days}):
        raise InputError(f"{name}: it holds no reading for an interval that has ended")

    def store() -> Upload:
        by_member = {owner: {point: meters[point] for point in points} for owner, points in assigned.items()}
        _require_every_meter(connection, by_member, name)
        changed, further = _store_days(connection, master_data, sent, caller.role, now_s)
        return Upload(
            format=reading.format,
            repeated=False,
            members=sorted(sent),
            first_day=min(covered),
            last_day=max(covered),
            days_changed=len(changed),
            notes=[*reading.notes, *notes, *further],
            columns=column_views(reading.uses()),
        )

    # A retry under its key is the same upload, whatever has been answered since.
    used_settings = settings if key else answers.settings or settings
    given = used_settings.model_dump(exclude={"name", "remember"}, exclude_none=True)
    digest = digest_of(content, given, assigned, max(covered))
    with context.write(beside_others=True) as (connection, master_data):
        answer, repeated = once(connection, caller, key or digest, digest, Upload, store)
        if settings.remember:
            answers.remember(connection, caller, reading)
    return answer.model_copy(update={"repeated": repeated})


def upload_prices(context: Context, series: str, content: bytes, settings: UploadSettings) -> Upload:
    with context.read() as (_, master_data):
        calendar, currency, name = master_data.calendar, master_data.constants.currency, settings.name
    reading = read_content(content, name, calendar.timezone, settings, limit_bytes=_UNPACKED_BYTES)
    channel = reading.prices(settings.area, currency, settings.rate)
    timeline = _covering([channel], calendar, name)
    values, _ = align(channel, timeline)
    by_day = {day: values[span] for day, span in timeline.days.items()}
    with context.write() as (connection, _):
        changed, kept = store_prices(connection, series, by_day)
    notes = list(reading.notes)
    if kept:
        notes.append(f"{len(kept)} days from {kept[0]} on are cleared or settled, and keep the prices that they had.")
    if partial := [day for day, day_values in by_day.items() if np.isnan(day_values).any()]:
        notes.append(f"The file does not cover all of {', '.join(map(str, partial[:5]))}{', …' * (len(partial) > 5)}.")
    return Upload(
        format=reading.format,
        repeated=False,
        members=[],
        first_day=min(by_day),
        last_day=max(by_day),
        days_changed=len(changed),
        notes=notes,
        columns=column_views(reading.uses()),
    )
