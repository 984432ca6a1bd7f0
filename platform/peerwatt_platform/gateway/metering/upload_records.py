"""Each upload of meter or price files is a record. It says what it changed, and can be withdrawn or used again."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection, Row, delete, distinct, func, insert, select, update

from peerwatt_platform.gateway.errors import Conflict, Forbidden, NotFound
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.metering import prices, readings
from peerwatt_platform.gateway.metering.file_answers import forget_layout
from peerwatt_platform.gateway.metering.meter_days import Sent
from peerwatt_platform.gateway.models.days import Stored
from peerwatt_platform.gateway.models.uploads import MemberChange, UploadChanged, UploadDetail, UploadRecord
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message

_U, _C, _S, _R = schema.upload_records.c, schema.upload_changes.c, schema.sent_readings.c, schema.readings.c
_P = schema.sent_prices.c
_SUMS = ("import_wh", "export_wh", "allocated_wh")
_IN_USE = schema.upload_changes.join(schema.upload_records, (_U.number == _C.upload) & _U.withdrawn_s.is_(None))
# The directions that a file gives for each metering point.
Meters = dict[str, list[str]]


@dataclass(frozen=True)
class Delivery:
    """One member's part of an upload."""

    days: Sequence[Sent]
    meters: Meters


def next_number(connection: Connection) -> int:
    """Return the next upload's number. Other uploads wait from here until the transaction ends."""
    put_meta(connection, "uploading", True)
    return (connection.scalar(select(func.max(_U.number))) or 0) + 1


def _sums(connection: Connection, member: str, first: date, last: date) -> list[int]:
    query = select(*(func.sum(_R[name]) for name in _SUMS)).where(_R.member == member, _R.day.between(first, last))
    return [int(total or 0) for total in connection.execute(query).one()]


def store_delivery(
    connection: Connection, master_data: MasterData, number: int, member: str, part: Delivery, sender: str, now_s: int
) -> list[Stored]:
    """Store a member's part of an upload, and note what it changed."""
    first, last = part.days[0].day, part.days[-1].day
    before = _sums(connection, member, first, last)
    answers = readings.store(connection, master_data, member, part.days, sender, now_s, number)
    change = {"days_changed": sum(bool(one.changed) for one in answers)}
    for name, old, new in zip(_SUMS, before, _sums(connection, member, first, last), strict=True):
        change |= {name: new, f"earlier_{name}": old}
    row = {"upload": number, "member": member, "first_day": first, "last_day": last}
    connection.execute(insert(schema.upload_changes), row | {"change": change, "meters": part.meters})
    return answers


def members_of(connection: Connection, number: int) -> set[str]:
    """Return the members of an upload that have not been removed since."""
    return set(connection.scalars(select(_C.member).where(_C.upload == number)))


def known_meters(connection: Connection, member: str) -> dict[str, set[str]]:
    """Return the directions that uploads in use have given for each of a member's metering points."""
    uploaded = connection.scalars(select(_C.meters).select_from(_IN_USE).where(_C.member == member))
    known = defaultdict(set)
    # Earlier releases kept this beside the member.
    for meters in (get_meta(connection, f"meters/{member}") or {}, *uploaded):
        for point, directions in meters.items():
            known[point].update(directions)
    return known


def assigned_points(connection: Connection, first: date, last: date) -> set[str]:
    """Return the metering points that an upload in use gave to a member for any of these days."""
    query = select(_C.meters).select_from(_IN_USE).where(_C.first_day <= last, _C.last_day >= first)
    return {point for meters in connection.scalars(query) for point in meters}


def _views(connection: Connection, master_data: MasterData, rows: Sequence[Row]) -> list[UploadDetail]:
    numbers, changes = [row.number for row in rows], defaultdict(list)
    own = select(*_C["upload", "member", "first_day", "last_day", "change"]).where(_C.upload.in_(numbers))
    for row in connection.execute(own.order_by(_C.member)):
        days = {"first_day": row.first_day, "last_day": row.last_day}
        changes[row.upload].append(MemberChange(member=row.member, **days, **row.change))
    superseded: dict[int, int] = {}
    spans: dict[int, Sequence[date]] = {}
    for sent, upload, first, last in ((_S, _C.upload, _C.first_day, _C.last_day), (_P, _P.upload, _P.day, _P.day)):
        outdated = select(sent.upload, func.count(distinct(sent.day))).where(sent.upload.in_(numbers), sent.superseded)
        superseded |= {row[0]: row[1] for row in connection.execute(outdated.group_by(sent.upload))}
        span = select(upload, func.min(first), func.max(last)).where(upload.in_(numbers)).group_by(upload)
        spans |= {row[0]: row[1:] for row in connection.execute(span)}
    return [
        UploadDetail(
            number=row.number,
            name=row.name,
            format=row.format,
            sender=row.sender,
            received=master_data.calendar.local(row.received_s),
            withdrawn=row.withdrawn_s and master_data.calendar.local(row.withdrawn_s),
            state="withdrawn" if row.withdrawn_s else "superseded" if row.number in superseded else "in_use",
            days_superseded=0 if row.withdrawn_s else superseded.get(row.number, 0),
            members=[one.member for one in changes[row.number]],
            series=row.series,
            first_day=first_day,
            last_day=last_day,
            changes=changes[row.number],
        )
        for row in rows
        for first_day, last_day in [spans.get(row.number, (None, None))]
    ]


def upload_views(
    connection: Connection, master_data: MasterData, before: int, limit: int, *, of_prices: bool
) -> Sequence[UploadRecord]:
    """List the uploads of meter files, or of price files, with numbers below `before`, newest first."""
    is_listed = _U.series.is_not(None) if of_prices else _U.series.is_(None)
    query = select(schema.upload_records).where(_U.number < before, is_listed).order_by(_U.number.desc()).limit(limit)
    return _views(connection, master_data, connection.execute(query).all())


def _record(connection: Connection, number: int) -> Row:
    if (row := connection.execute(select(schema.upload_records).where(_U.number == number)).first()) is None:
        raise NotFound(message("metering.no_upload", number=str(number)))
    return row


def upload_view(connection: Connection, master_data: MasterData, number: int) -> UploadDetail:
    """Show one upload, with what it changed for each member."""
    return _views(connection, master_data, [_record(connection, number)])[0]


def _merge_again(connection: Connection, master_data: MasterData, number: int, role: str, now_s: int) -> UploadChanged:
    if (series := _record(connection, number).series) is not None:
        repriced, kept = prices.merge_again(connection, series, number)
        return UploadChanged(days_changed=len(repriced), days_to_correct=0, days_kept=len(kept))
    days, changed = defaultdict(list), set()
    for member, day in connection.execute(select(_S.member, _S.day).where(_S.upload == number).order_by(_S.day)):
        days[member].append(day)
    for member in sorted(days):
        changed |= readings.merge_again(connection, master_data, member, days[member], role, now_s)
    settled = set(connection.scalars(select(schema.settlements.c.day)))
    return UploadChanged(days_changed=len(changed), days_to_correct=len(changed & settled))


def _own_record(connection: Connection, number: int, role: str) -> Row:
    row = _record(connection, number)
    if role not in ("operator", row.sender):
        raise Forbidden(message("metering.not_own_upload"))
    return row


def withdraw(context: Context, number: int, role: str) -> UploadChanged:
    """Make readings or prices what they would be had the upload never come. No day may be settled meanwhile."""
    with context.write() as (connection, master_data):
        row, now_s = _own_record(connection, number, role), context.now_s()
        if row.withdrawn_s is None:
            connection.execute(update(schema.upload_records).where(_U.number == number).values(withdrawn_s=now_s))
            forget_layout(connection, row.layout, members_of(connection, number) if row.sender == "member" else [None])
        return _merge_again(connection, master_data, number, role, now_s)


def put_last(connection: Connection, master_data: MasterData, number: int, role: str, now_s: int) -> UploadChanged:
    """Take an upload as if it had come just now. The transaction must run alone."""
    connection.execute(update(schema.upload_records).where(_U.number == number).values(withdrawn_s=None))
    for sent, owner in ((schema.sent_readings, "member"), (schema.sent_prices, "name")):
        own, other = sent.c, sent.alias().c
        last = select(func.max(other.position)).where(other[owner] == own[owner], other.day == own.day)
        connection.execute(update(sent).where(own.upload == number).values(position=last.scalar_subquery() + 1))
    return _merge_again(connection, master_data, number, role, now_s)


def use_again(context: Context, number: int, role: str) -> UploadChanged:
    """Take a withdrawn or superseded upload into use."""
    with context.write() as (connection, master_data):
        if _own_record(connection, number, role).series is None and not members_of(connection, number):
            raise Conflict(message("metering.members_gone"))
        return put_last(connection, master_data, number, role, context.now_s())


def erase_member(connection: Connection, member: str, registered: Collection[str]) -> set[str]:
    """Take a member out of the records, with the names of its files. Return every metering point that it had."""
    own = connection.execute(select(_C.upload, _C.meters).where(_C.member == member)).all()
    points = {*registered, *(get_meta(connection, f"meters/{member}") or ()), *(p for _, meters in own for p in meters)}
    points -= {"", member}
    connection.execute(delete(schema.meta).where(schema.meta.c.name == f"meters/{member}"))
    connection.execute(delete(schema.upload_changes).where(_C.member == member))
    alone = {number for number, _ in own} - set(connection.scalars(select(_C.upload).distinct()))
    for number, name, unassigned in connection.execute(select(*_U["number", "name", "unassigned"])).all():
        is_named = number in alone or any(point in name for point in points)
        if is_named or points & unassigned.keys():
            kept = {point: energy for point, energy in unassigned.items() if point not in points}
            same = update(schema.upload_records).where(_U.number == number)
            connection.execute(same.values(name="" if is_named else name, unassigned=kept))
    return points
