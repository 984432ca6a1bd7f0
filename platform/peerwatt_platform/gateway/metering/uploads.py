"""Readings and prices that arrive as the files that network operators and price sites hand out."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, insert, select

from peerwatt.arrays import Floats
from peerwatt.community.identifiers import plain_point
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.messages import joined
from peerwatt.series.align import align, align_with_quality
from peerwatt.series.channel import Channel
from peerwatt.series.plausible import METER_LIMIT_KW, absurdity
from peerwatt.series.quality import Qualities
from peerwatt.series.reader import read_content
from peerwatt.series.reading import Meter, Reading, require_price_unit
from peerwatt.series.uses import OpenQuestionError
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.errors import Forbidden
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import Calendar, MasterData, month_of
from peerwatt_platform.gateway.metering import readings, upload_records
from peerwatt_platform.gateway.metering.file_answers import FileAnswers
from peerwatt_platform.gateway.metering.meter_days import Sent, sent_days
from peerwatt_platform.gateway.metering.prices import store_prices
from peerwatt_platform.gateway.metering.retries import digest_of, once
from peerwatt_platform.gateway.metering.upload_notes import upload_notes
from peerwatt_platform.gateway.metering.upload_records import Delivery
from peerwatt_platform.gateway.metering.wording import short_list
from peerwatt_platform.gateway.models.access import Identity
from peerwatt_platform.gateway.models.base import EARLIEST, LATEST
from peerwatt_platform.gateway.models.days import Upload, UploadSettings
from peerwatt_platform.gateway.models.uploads import column_views
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

MAX_DAYS = 4 * 366
MAX_VALUES = 20_000_000
_UNPACKED_BYTES = 256 * 2**20
_MEMBERS_UNPACKED_BYTES = 32 * 2**20


def _refusal(name: str, cause: str) -> InputError:
    return InputError(joined([name, cause], ": "))


def require_sender(master_data: MasterData, caller: Identity, member: str | None) -> None:
    """Refuse readings for no member, and a member's own where the community takes none."""
    if member is not None:
        master_data.tenure(member)
    if caller.role == "member" and not master_data.settings.members_send_readings:
        raise Forbidden(message("metering.staff_only"))


def _covering(channels: Sequence[Channel], calendar: Calendar, name: str) -> Timeline:
    """Return the whole days that the channels touch."""
    spans_s = [(int(c.starts_s.min()), int(c.ends_s.max())) for c in channels if len(c.starts_s)]
    if not spans_s:
        raise _refusal(name, message("metering.empty"))
    start_s, end_s = min(span[0] for span in spans_s), max(span[1] for span in spans_s)
    if start_s < calendar.timeline(EARLIEST).start_s or end_s > calendar.timeline(LATEST).end_s:
        raise _refusal(name, message("metering.other_century", first=EARLIEST, last=LATEST))
    first, last = calendar.day_at(start_s), calendar.day_at(end_s - 1)
    if (last - first).days >= MAX_DAYS:
        raise _refusal(name, message("metering.too_long", first=first, last=last, most=MAX_DAYS))
    return Timeline.of_days(first, (last - first).days + 1, calendar.step_minutes, calendar.timezone)


def _summed(meters: Sequence[Meter], sides: tuple[str, str], timeline: Timeline) -> tuple[Floats, Qualities]:
    """Add a member's meters up, with the worst of their qualities. An interval that one of them lacks is NaN."""
    flows_kw, quality = np.full((2, timeline.count), np.nan), np.zeros((2, timeline.count), dtype=np.int8)
    for row, side in enumerate(sides):
        if parts := [align_with_quality(own, timeline) for m in meters if (own := getattr(m, side)) is not None]:
            flows_kw[row], quality[row] = sum(part[0] for part in parts), np.max([part[1] for part in parts], axis=0)
    return flows_kw, quality


def _sent(meters: Sequence[Meter], timeline: Timeline, name: str, *, official: bool, complete: bool) -> Iterator[Sent]:
    """Turn a member's meters into days.

    With `official`, take the network operator's allocation too. `complete` means that the member has no other flows
    than these.
    """
    flows_kw, quality = _summed(meters, ("imports", "exports"), timeline)
    if complete:
        for row in np.flatnonzero([all(getattr(m, side) is None for m in meters) for side in ("imports", "exports")]):
            flows_kw[row] = 0 * flows_kw[1 - row]
    official_kw = official_quality = None
    if official and any(meter.allocation for meter in meters):
        official_kw, official_quality = _summed(meters, ("bought", "sold"), timeline)
        # A file that has a direction's readings and allocates only the other has allocated none of these.
        for row in np.flatnonzero([all(getattr(m, side) is None for m in meters) for side in ("bought", "sold")]):
            official_kw[row] = 0 * flows_kw[row]
    all_kw = flows_kw if official_kw is None else np.vstack([flows_kw, official_kw])
    if (outside := ((all_kw < 0) | (all_kw * timeline.step_hours * WH_PER_KWH > readings.MAX_WH)).any(axis=0)).any():
        at = timeline.local(int(outside.argmax()))
        raise _refusal(name, message("metering.reading_out_of_range", time=at, most=readings.MAX_WH))
    return sent_days(timeline, flows_kw, quality, official_kw, official_quality)


def metering_points(connection: Connection, caller: Identity | None = None) -> dict[str, list[str]]:
    """Return the metering points by member. A member who calls learns only its own."""
    points = {row.id: row.details["metering_points"] for row in connection.execute(select(schema.members))}
    return {
        party: own for party, own in points.items() if not caller or caller.role != "member" or party == caller.member
    }


def owners_of(registered: dict[str, list[str]]) -> dict[str, str]:
    """Return whose each name is by which a file may call a meter."""
    return {party: party for party in registered} | {point: party for party, own in registered.items() for point in own}


def as_spelt_in(points: Iterable[str], registered: dict[str, list[str]]) -> dict[str, list[str]]:
    """Give registered points the spelling of a file's `points`, since people type them with spaces or in lower case."""
    in_file = set(points)
    holders = Counter(plain for own in registered.values() for plain in set(map(plain_point, own)))
    spellings = {plain: point for point in in_file if holders[plain := plain_point(point)] == 1}
    return {
        party: list(dict.fromkeys(p if p in in_file else spellings.get(plain_point(p), p) for p in own))
        for party, own in registered.items()
    }


def read_meter_file(
    content: bytes,
    settings: UploadSettings,
    calendar: Calendar,
    caller: Identity,
    registered: dict[str, list[str]],
    answers: FileAnswers,
) -> Reading:
    """Read a file within the caller's limits, with the answers that were given for its layout."""
    limit_bytes = _MEMBERS_UNPACKED_BYTES if caller.role == "member" else _UNPACKED_BYTES
    points, zone = owners_of(registered).keys(), calendar.timezone
    return read_content(content, settings.name, zone, settings, limit_bytes, points=points, recall=answers.recall)


def require_believable(meter: Meter, owner: str | None, master_data: MasterData, settings: UploadSettings) -> None:
    """Ask about readings that can hardly be the owner's, unless the sender has confirmed them."""
    for side, channel in () if settings.confirmed else (meter.channels | meter.allocation).items():
        day = master_data.calendar.day_at(channel.span_s[1] - 1)
        connection_kw = master_data.terms(owner, day).connection_kw if owner and owner != SHARED_STORAGE else None
        if cause := absurdity(channel, master_data.calendar.timezone, METER_LIMIT_KW, connection_kw):
            energy = message(f"metering.energy.{side}")
            whose = message("metering.of_member", energy=energy, member=owner) if owner else energy
            raise OpenQuestionError(joined([settings.name, joined([whose, cause], " ")], ": "), "confirmed")


def _assign(
    registered: dict[str, list[str]], points: Sequence[str], member: str | None, name: str
) -> tuple[dict[str, list[str]], list[str]]:
    """Return the file's metering points by member, and notes on those that are left out."""
    owners = owners_of(registered)
    assigned: dict[str, list[str]] = {}
    for point in points:
        if point in owners and member in (None, owners[point]):
            assigned.setdefault(owners[point], []).append(point)
    if member is not None and not assigned and len(points) == 1:
        if points[0] in owners or (points[0] and registered[member]):
            raise _refusal(name, message("metering.unregistered", point=points[0], member=member))
        return {member: list(points)}, []
    taken = {point for own in assigned.values() for point in own}
    unknown = [point for point in points if point not in taken]
    if not assigned:
        if points == [""]:
            raise _refusal(name, message("metering.no_point"))
        raise _refusal(name, message("metering.unknown_points", points=short_list(unknown, "metering.point")))
    return assigned, [message("metering.left_out", points=short_list(unknown, "metering.point"))] if unknown else []


def _unassigned(meters: Mapping[str, Meter], timeline: Timeline) -> dict[str, Any]:
    """Return, for meters that no member has, their Wh by month: those allocated, or without any allocation all."""
    months = {month_of(day): timeline.starts_s[span.start] for day, span in reversed(timeline.days.items())}
    labels, starts_s, found = sorted(months), sorted(months.values()), {}
    for point, meter in meters.items():
        energy_wh = np.zeros(len(labels) + 2)
        for channel in (meter.allocation or meter.channels).values():
            month = np.searchsorted([*starts_s, timeline.end_s], channel.starts_s, side="right")
            np.add.at(energy_wh, month, channel.values * channel.lengths_s / 3600 * WH_PER_KWH)
        if by_month := {label: round(wh) for label, wh in zip(labels, energy_wh[1:-1].tolist(), strict=True) if wh}:
            found[point] = {"allocated": bool(meter.allocation), "wh": by_month}
    return found


def _require_every_meter(
    connection: Connection, registered: Mapping[str, Sequence[str]], parts: Mapping[str, Delivery], name: str
) -> None:
    """Refuse a file with only some of a member's meters. Only their sum is stored, so the rest would be lost."""
    for member, points in registered.items():
        if member not in parts or len(points) < 2 or member in (given := parts[member].meters):
            continue
        known = upload_records.known_meters(connection, member)
        for point in points:
            if point not in given and any(
                (known[point] | known[plain_point(point)]) & set(own) for own in given.values()
            ):
                raise _refusal(name, message("metering.lacks_point", point=point, other=min(given), member=member))


def _deliveries(
    reading: Reading,
    assigned: Mapping[str, Sequence[str]],
    registered: Mapping[str, Sequence[str]],
    timeline: Timeline,
    master_data: MasterData,
    settings: UploadSettings,
    sender: str,
    now_s: int,
) -> dict[str, Delivery]:
    """Return each member's days, as far as they have ended."""
    parts, meters, official = {}, reading.meters(), sender != "member"
    for owner, points in sorted(assigned.items()):
        # In the EDA workbook each metering point has one direction, so a direction without a point has no flow.
        complete = official and reading.format == "eda" and set(registered[owner]) <= set(points)
        days = _sent([meters[p] for p in points], timeline, settings.name, official=official, complete=complete)
        ended = (one.until(master_data.calendar.timeline(one.day), now_s) for one in days)
        for point in points:
            require_believable(meters[point], owner, master_data, settings)
        if given := [one for one in ended if one.anywhere.any()]:
            parts[owner] = Delivery(given, {p: [f"{side}s" for side in meters[p].channels] for p in points})
    return parts


def _repeated(
    connection: Connection, master_data: MasterData, first: Upload, parts: Mapping[str, Delivery], sender: str
) -> Upload:
    """Add to an upload's first answer what has become of its readings since."""
    differing = set().union(
        *(readings.days_that_differ(connection, master_data, member, own.days, sender) for member, own in parts.items())
    )
    state = upload_records.upload_view(connection, master_data, first.number).state if first.number else "in_use"
    state = "superseded" if differing and state == "in_use" else state
    return first.model_copy(update={"repeated": True, "state": state, "days_differing": len(differing)})


def upload_readings(
    context: Context, caller: Identity, member: str | None, content: bytes, settings: UploadSettings, key: str | None
) -> Upload:
    """Store a file's readings, with a record. Without `member`, the file's metering points say whose they are."""
    with context.read() as (connection, master_data):
        require_sender(master_data, caller, member)
        calendar, now_s, name = master_data.calendar, context.now_s(), settings.name
        answers, registered = FileAnswers.of(connection, caller), metering_points(connection)
        own = metering_points(connection, caller) if caller.role == "member" else registered
    reading = read_meter_file(content, settings, calendar, caller, own, answers)
    meters = reading.meters()
    registered = as_spelt_in(meters, registered)
    assigned, notes = _assign(registered, list(meters), member, name)
    used = [meters[point] for points in assigned.values() for point in points]
    timeline = _covering([c for m in used for c in (m.channels | m.allocation).values()], calendar, name)
    if timeline.count * len(assigned) > MAX_VALUES:
        raise _refusal(name, message("metering.too_many_values", most=MAX_VALUES))
    parts = _deliveries(reading, assigned, registered, timeline, master_data, settings, caller.role, now_s)
    if not (covered := {one.day for part in parts.values() for one in part.days}):
        raise _refusal(name, message("metering.future"))
    if answers.was_recalled:
        notes.append(message("metering.recalled"))
    if caller.role == "member" and any(meter.allocation for meter in used):
        notes.append(message("metering.allocation_left_out"))
    strangers = meters.keys() - owners_of(registered).keys() if member is None else ()
    record = {"name": name, "format": reading.format, "sender": caller.role, "received_s": now_s}
    record |= {"unassigned": _unassigned({point: meters[point] for point in sorted(strangers)}, timeline)}
    record |= {"layout": answers.layout if settings.remember else None}

    def deliver(members: Sequence[str], upload: int) -> Upload:
        _require_every_meter(connection, registered, parts, name)
        sent = {own: parts[own].days for own in members}
        stored = {
            own: upload_records.store_delivery(connection, master_data, upload, own, parts[own], caller.role, now_s)
            for own in members
        }
        changed = {one.day for m in members for one, result in zip(sent[m], stored[m], strict=True) if result.changed}
        return Upload(
            number=upload,
            format=reading.format,
            repeated=False,
            members=list(members),
            first_day=min(covered),
            last_day=max(covered),
            days_changed=len(changed),
            notes=[*reading.notes, *notes, *upload_notes(master_data, sent, stored, caller.role)],
            columns=column_views(reading.uses()),
        )

    def store() -> Upload:
        connection.execute(insert(schema.upload_records), record | {"number": number})
        return deliver(list(parts), number)

    # A retry under its key is the same upload, whatever has been answered since.
    used_settings = settings if key else answers.settings or settings
    given = used_settings.model_dump(exclude={"name", "remember", "again"}, exclude_none=True)
    digest = digest_of(content, given, assigned, max(covered))
    again = settings.again and not key
    with context.write(beside_others=not again) as (connection, master_data):
        number = upload_records.next_number(connection)
        answer, known = once(connection, caller, key or digest, digest, Upload, store)
        if known:
            answer = _repeated(connection, master_data, answer, parts, caller.role)
            # A member that was removed and added again has lost its part of the upload.
            lost = sorted(parts.keys() - upload_records.members_of(connection, answer.number or 0))
            if again and answer.number and not lost and caller.role != "member":
                changed = upload_records.put_last(connection, master_data, answer.number, caller.role, now_s)
                in_use = {"repeated": False, "state": "in_use", "days_differing": 0}
                answer = answer.model_copy(update=in_use | {"days_changed": changed.days_changed})
            elif again:
                answer, _ = once(connection, caller, digest, digest, Upload, store, again=True)
            elif answer.number and lost and answer.state != "withdrawn" and not key:
                answer = deliver(lost, answer.number)
        if settings.remember:
            answers.remember(connection, caller, reading)
    return answer


def upload_prices(context: Context, series: str, content: bytes, settings: UploadSettings) -> Upload:
    """Store a file's prices as a series, with a record. Frozen days keep theirs."""
    with context.read() as (_, master_data):
        calendar, currency, name = master_data.calendar, master_data.constants.currency, settings.name
    reading = read_content(content, name, calendar.timezone, settings, limit_bytes=_UNPACKED_BYTES)
    require_price_unit(reading.quote(settings.area), reading.source)
    channel = reading.prices(settings.area, currency, settings.rate)
    timeline = _covering([channel], calendar, name)
    values, _ = align(channel, timeline)
    by_day = {day: values[span] for day, span in timeline.days.items()}
    with context.write() as (connection, _):
        number = upload_records.next_number(connection)
        record = {"name": name, "format": reading.format, "sender": "operator", "received_s": context.now_s()}
        connection.execute(
            insert(schema.upload_records), record | {"number": number, "series": series, "unassigned": {}}
        )
        changed, kept = store_prices(connection, series, by_day, upload=number)
    notes = list(reading.notes)
    if kept:
        notes.append(message("metering.prices_kept", count=len(kept), day=kept[0]))
    if partial := [day for day, day_values in by_day.items() if np.isnan(day_values).any()]:
        notes.append(message("metering.prices_partial", days=[*partial[:5], *["…"] * (len(partial) > 5)]))
    return Upload(
        number=number,
        format=reading.format,
        repeated=False,
        members=[],
        first_day=min(by_day),
        last_day=max(by_day),
        days_changed=len(changed),
        notes=notes,
        columns=column_views(reading.uses()),
    )
