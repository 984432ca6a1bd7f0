"""Find readings that look wrong in a period that is over. Each is a hold, which keeps the period from being billed.

Only each day's sums are read, from the table `readings`.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, Row, func, select

from peerwatt.billing.periods import BillingPeriod
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData, days_from, ends_of, month_of
from peerwatt_platform.gateway.metering.retries import digest_of
from peerwatt_platform.gateway.metering.upload_records import assigned_points
from peerwatt_platform.gateway.metering.wording import kwh, short_list
from peerwatt_platform.gateway.models.holds import Hold, HoldKind
from peerwatt_platform.gateway.models.terms import Directions
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

# A month is compared with each of the three before it. The seasons change a roof's yield by less than the factor.
_PAST_MONTHS, _FACTOR = 3, 3
# A single day, or fewer days than a week, must be further off.
_WEEK_DAYS, _FACTOR_OF_FEW_DAYS = 7, 10
# A difference of less than this a day is no reason to ask.
_LEAST_DAILY_WH = 2000
# An inverter draws a little at night, so energy in the wrong direction must exceed this and this share of all.
_LEAST_OTHER_WAY_WH, _OTHER_WAY_SHARE = 1000, 0.02
_READINGS, _UPLOADS = schema.readings.c, schema.upload_records.c


def _hold(kind: HoldKind, period: BillingPeriod, reason: str, remedy: str, member: str | None = None) -> Hold:
    """Make a hold. Its id is a digest of the reason, so a hold with other figures must be accepted again."""
    name = digest_of(kind, period.label, str(reason))
    return Hold(id=name, kind=kind, month=period.label, member=member, reason=reason, remedy=remedy)


def _months(period: BillingPeriod) -> list[str]:
    return sorted({month_of(day) for day in days_from(period.first_day, period.last_day)})


def without_member(connection: Connection, period: BillingPeriod) -> Iterator[Hold]:
    """Yield a hold for each metering point whose energy an upload left out, since no member had it."""
    latest, months = {}, _months(period)
    for unassigned in connection.scalars(
        select(_UPLOADS.unassigned).where(_UPLOADS.withdrawn_s.is_(None)).order_by(_UPLOADS.number)
    ):
        for point, found in unassigned.items():
            if energy_wh := sum(found["wh"].get(month, 0) for month in months):
                latest[point] = found["allocated"], energy_wh
    for point in sorted(
        latest.keys() - assigned_points(connection, period.first_day, period.last_day) if latest else ()
    ):
        is_allocated, energy_wh = latest[point]
        key = "holds.allocated_to_no_one" if is_allocated else "holds.read_for_no_one"
        hold = _hold("no_member", period, message(key, point=point, kwh=kwh(energy_wh)), message("holds.add_point"))
        # A stranger's meter that comes in every month's file is accepted once.
        yield hold if is_allocated else hold.model_copy(update={"id": digest_of("no_member", point)})


def outside_membership(
    connection: Connection, master_data: MasterData, period: BillingPeriod, *, billed: bool
) -> Iterator[Hold]:
    """Yield a hold for each member with an allocation on days outside its membership.

    Readings there without an allocation are usually its history. They are held only if it joins after the whole
    period, and the period is not yet `billed`.
    """
    first, last = max(period.first_day, master_data.settings.first_day), period.last_day
    partly = {m: tenure for m, tenure in master_data.tenures.items() if not all(map(tenure.covers, (first, last)))}
    query = select(*_READINGS["member", "day", "allocated_wh", "import_wh", "export_wh"]).where(
        _READINGS.member.in_(partly)
    )
    outside = defaultdict(list)
    for row in connection.execute(query.where(_READINGS.day.between(first, last))):
        if not partly[row.member].covers(row.day):
            outside[row.member].append(row)
    for member, rows in sorted(outside.items()):
        if allocated := [row for row in rows if row.allocated_wh]:
            key, energy_wh = "holds.allocated_outside", sum(row.allocated_wh for row in allocated)
        elif (
            not billed
            and partly[member].first_day > last
            and not master_data.allocation_rule(last).from_network_operator
        ):
            key, energy_wh = "holds.read_outside", sum(row.import_wh + row.export_wh for row in rows)
        else:
            continue
        if energy_wh:
            days = [row.day for row in allocated or rows]
            reason = message(key, member=member, kwh=kwh(energy_wh), first=min(days), last=max(days))
            yield _hold("outside_membership", period, reason, message("holds.move_day"), member)


def _provisional(period: BillingPeriod, rows: Sequence[Row]) -> Iterator[Hold]:
    if rows := [row for row in rows if row.provisional_intervals]:
        names, days = short_list(sorted({row.member for row in rows})), {row.day for row in rows}
        reason = message("holds.provisional", names=names, count=len(days), first=min(days))
        yield _hold("provisional", period, reason, message("holds.await_final"))


def _other_direction(master_data: MasterData, period: BillingPeriod, rows: Sequence[Row]) -> Iterator[Hold]:
    whole_wh: Counter[str] = Counter()
    against_wh: Counter[tuple[str, Directions]] = Counter()
    for row in rows:
        whole_wh[row.member] += row.import_wh + row.export_wh
        if (directions := master_data.directions(row.member, row.day)) != "both":
            against_wh[row.member, directions] += row.export_wh if directions == "import" else row.import_wh
    for (member, directions), energy_wh in sorted(against_wh.items()):
        if energy_wh > max(_LEAST_OTHER_WAY_WH, _OTHER_WAY_SHARE * whole_wh[member]):
            key = "holds.feeds_in" if directions == "import" else "holds.draws"
            reason = message(key, member=member, kwh=kwh(energy_wh))
            yield _hold("direction", period, reason, message("holds.withdraw_or_terms"), member)


class _Usage(NamedTuple):
    """What crossed a member's meter, either way, on a month's whole days."""

    days: int
    mean_wh: float
    most_wh: int
    export_wh: int


def _usage(connection: Connection, first: date, last: date) -> dict[str, _Usage]:
    both_wh = _READINGS.import_wh + _READINGS.export_wh
    query = select(_READINGS.member, func.count(), func.sum(both_wh), func.max(both_wh), func.sum(_READINGS.export_wh))
    is_whole = ((_READINGS.missing_import == 0) | (_READINGS.missing_export == 0)) & (_READINGS.zeroed_intervals == 0)
    rows = connection.execute(query.where(_READINGS.day.between(first, last), is_whole).group_by(_READINGS.member))
    return {member: _Usage(days, int(wh) / days, most_wh, int(fed_wh)) for member, days, wh, most_wh, fed_wh in rows}


def _deviation(member: str, month: str, now: _Usage, past: Sequence[_Usage]) -> str | None:
    """Say how a member's month deviates from those before it, if it does."""
    past_days = sum(one.days for one in past)
    factor = _FACTOR if min(now.days, past_days) >= _WEEK_DAYS else _FACTOR_OF_FEW_DAYS
    # The value within the past months' range that is nearest to this month's.
    nearest_wh = min(max(now.mean_wh, min(one.mean_wh for one in past)), max(one.mean_wh for one in past))
    low_wh, high_wh = sorted((now.mean_wh, nearest_wh))
    if high_wh > factor * low_wh and high_wh - low_wh > _LEAST_DAILY_WH:
        return message("holds.unusual", member=member, period=month, kwh=kwh(now.mean_wh), earlier=kwh(nearest_wh))
    most_wh = max(one.most_wh for one in past)
    if past_days >= _WEEK_DAYS and now.most_wh > _FACTOR_OF_FEW_DAYS * max(most_wh, _LEAST_DAILY_WH):
        return message("holds.unusual_day", member=member, period=month, kwh=kwh(now.most_wh), earlier=kwh(most_wh))
    return None


def _begins_to_feed_in(now: _Usage, past: Sequence[_Usage]) -> bool:
    never_fed = sum(one.days for one in past) >= _WEEK_DAYS and not any(one.export_wh for one in past)
    return never_fed and now.export_wh > _LEAST_DAILY_WH * now.days


def _against_past(connection: Connection, period: BillingPeriod, members: set[str]) -> Iterator[Hold]:
    """Yield a hold for each member's month that is far from its three months before."""
    months = _months(period)
    for _ in range(_PAST_MONTHS):
        months.insert(0, month_of(ends_of(months[0])[0] - ONE_DAY))
    usages = [_usage(connection, *ends_of(month)) for month in months]
    for at, month in enumerate(months[_PAST_MONTHS:], _PAST_MONTHS):
        for member in sorted(members & usages[at].keys()):
            now, past = usages[at][member], [one[member] for one in usages[at - _PAST_MONTHS : at] if member in one]
            if past and (reason := _deviation(member, month, now, past)):
                yield _hold("unusual", period, reason, message("holds.withdraw"), member)
            elif _begins_to_feed_in(now, past):
                reason = message("holds.first_feed_in", member=member, period=month, kwh=kwh(now.export_wh))
                yield _hold("direction", period, reason, message("holds.withdraw"), member)


def odd_readings(connection: Connection, master_data: MasterData, period: BillingPeriod) -> list[Hold]:
    """Return the holds on provisional values, on a wrong direction, and on members far from their own past."""
    query = select(*_READINGS["member", "day", "import_wh", "export_wh", "provisional_intervals"])
    query = query.where(_READINGS.day.between(max(period.first_day, master_data.settings.first_day), period.last_day))
    rows = [row for row in connection.execute(query) if master_data.tenures[row.member].covers(row.day)]
    holds = [*_provisional(period, rows), *_other_direction(master_data, period, rows)]
    # One reason for each member is enough.
    others = {row.member for row in rows}.difference(hold.member for hold in holds)
    return [*holds, *_against_past(connection, period, others)]
