"""Days, as the API shows them."""

from datetime import date

from sqlalchemy import Connection, Row, Select, func, select

from peerwatt.errors import InputError
from peerwatt.messages import joined
from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.members.master_data import BEGINNING, ONE_DAY, SHARING, MasterData
from peerwatt_platform.gateway.metering import readings
from peerwatt_platform.gateway.metering.prices import day_prices
from peerwatt_platform.gateway.models.days import DayDetail, DayState, Gap, MemberDay, Totals, Trades
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import unpack_rows
from peerwatt_platform.labels import message

MAX_DAYS_LISTED = 366
# The rows of a member's stored lines. This order is part of the database's format.
LINE_ROWS = (
    *("metered_wh", "estimated", "bought_wh", "sold_wh"),
    *("buy_price_micro", "sell_price_micro", "paid_micro", "earned_micro"),
    # The first release stored neither, and netted them.
    *("drawn_wh", "fed_wh"),
)
_L, _R, _S = schema.lines.c, schema.readings.c, schema.settlements.c


def latest_settlements(connection: Connection, first: date = BEGINNING, last: date = date.max) -> dict[date, Row]:
    """Return each settled day's latest revision."""
    query = select(*_S["day", "revision", "state", "batch", "deadline_s", "estimated_members"])
    return {
        r.day: r for r in connection.execute(query.where(_S.day.between(first, last)).order_by(_S.day, _S.revision))
    }


def span_of(master_data: MasterData, first: date | None, last: date | None, now_s: int) -> tuple[date, date]:
    """Return the days to list: by default the last 31, and tomorrow."""
    tomorrow = master_data.calendar.day_at(now_s) + ONE_DAY
    last = last or (tomorrow if first is None else min(max(tomorrow, first), first + (MAX_DAYS_LISTED - 1) * ONE_DAY))
    first = first or last - 32 * ONE_DAY
    if not 0 <= (last - first).days < MAX_DAYS_LISTED:
        raise InputError(message("settling.span", most=MAX_DAYS_LISTED))
    return max(first, master_data.settings.first_day), last


def community_totals(connection: Connection, first: date, last: date) -> list[Totals]:
    """Return the community's totals of each day that is on the ledger."""
    query = select(_S.day, _S.totals).where(_S.day.between(first, last), _S.state.in_(("proposed", "final")))
    latest = {row.day: row.totals for row in connection.execute(query.order_by(_S.day, _S.revision))}
    return [Totals(day=day, **totals) for day, totals in latest.items()]


def _state(master_data: MasterData, day: date, row: Row | None, last: Row | None, now_s: int) -> DayState:
    if last is not None and (last.state != "prepared" or last.revision):
        return "final" if last.state == "final" else "settled"
    if now_s >= master_data.calendar.timeline(day).end_s:
        return "waiting"
    if row is not None and row.planned and (row.committed or row.allocation in SHARING):
        return "cleared"
    return "closed" if row is not None or now_s >= master_data.gate_closure_s(day) else "open"


def day_view(connection: Connection, master_data: MasterData, day: date, now_s: int) -> DayDetail:
    """Say where a day stands, and what it lacks."""
    if day < master_data.settings.first_day:
        raise NotFound(message("settling.before_first", day=day, first=master_data.settings.first_day))
    row = connection.execute(
        select(*schema.days.c["allocation", "planned", "committed", "notes"]).where(schema.days.c.day == day)
    ).first()
    last = latest_settlements(connection, day, day).get(day)
    state = _state(master_data, day, row, last, now_s)
    over = state in ("waiting", "settled", "final")
    gaps = readings.gaps(connection, master_data, day) if over else {}
    arrived = select(_R.day).where(_R.pending, _R.day == day).limit(1)
    zeroed = select(_R.member, _R.zeroed_intervals).where(_R.day == day, _R.zeroed_intervals > 0).order_by(_R.member)
    zeros = [Gap(member=member, intervals=count) for member, count in connection.execute(zeroed)]
    failed = (
        select(schema.problems.c.message).where(schema.problems.c.subject == str(day)).order_by(schema.problems.c.step)
    )
    allocation = (row and row.allocation) or master_data.allocation(day)
    if over and allocation not in SHARING and not (row and row.planned):
        allocation = "proportional"
    return DayDetail(
        **master_data.calendar.intervals(day),
        state=state,
        allocation=allocation,
        needs_plan=master_data.needs_plan(day),
        planned=row is not None and row.planned,
        gate_closure=master_data.calendar.local(master_data.gate_closure_s(day)),
        members=len(master_data.members_on(day)),
        forecasts=connection.scalar(select(func.count()).where(schema.forecasts.c.day == day)) or 0,
        missing_prices=day_prices(connection, master_data, day)[1],
        missing_readings=len(gaps),
        zeroed_members=len(zeros),
        estimated_members=last.estimated_members if last else 0,
        revision=last and last.revision,
        correction_due=last is not None and connection.scalar(arrived) is not None,
        challenge_until=master_data.calendar.local(last.deadline_s) if last and last.deadline_s else None,
        totals=next(iter(community_totals(connection, day, day)), None),
        notes=row.notes if row else [],
        problem=joined(connection.scalars(failed)) or None,
        gaps=[Gap(member=member, intervals=count) for member, count in gaps.items()],
        zeroed=zeros,
    )


def _lines(member: str, first: date, last: date) -> Select:
    return (
        select(_L.day, _L.revision, _L.totals, _S.state, _S.deadline_s)
        .join(schema.settlements, (_S.day == _L.day) & (_S.revision == _L.revision))
        .where(_L.member == member, _L.day.between(first, last), _S.state.in_(("proposed", "final")))
        .order_by(_L.day, _L.revision)
    )


def _member_day(master_data: MasterData, row: Row) -> MemberDay:
    state = "final" if row.state == "final" else "settled"
    until = master_data.calendar.local(row.deadline_s)
    return MemberDay.model_validate(
        row.totals | {"day": row.day, "state": state, "revision": row.revision, "challenge_until": until}
    )


def member_days(
    connection: Connection, master_data: MasterData, member: str, first: date, last: date
) -> list[MemberDay]:
    """Return a member's part in each settled day."""
    latest = {row.day: row for row in connection.execute(_lines(member, first, last))}
    return [_member_day(master_data, row) for row in latest.values()]


def trades_view(connection: Connection, master_data: MasterData, member: str, day: date) -> Trades:
    """Return a member's lines of a settled day."""
    rows = connection.execute(_lines(member, day, day).add_columns(_L.content)).all()
    if not rows:
        raise NotFound(message("settling.unsettled_for", day=day, member=member))
    table = unpack_rows(rows[-1].content, "<i8", 1).reshape(-1, master_data.calendar.timeline(day).count)
    columns = dict(zip(LINE_ROWS, table.tolist(), strict=False))
    columns["import_wh"] = columns.pop("drawn_wh", table[0].clip(0).tolist())
    columns["export_wh"] = columns.pop("fed_wh", (-table[0]).clip(0).tolist())
    return Trades(**master_data.calendar.intervals(day), **columns, totals=_member_day(master_data, rows[-1]))
