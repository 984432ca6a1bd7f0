"""Read the present state of billing periods, statements and payments."""

from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime

from sqlalchemy import Connection, Row, func, select

from peerwatt.billing.corrections import billed_micro
from peerwatt.billing.documents import Document
from peerwatt.billing.periods import BillingPeriod
from peerwatt_platform.gateway.billing.accounts import open_amounts
from peerwatt_platform.gateway.billing.held import held_members, held_statements
from peerwatt_platform.gateway.billing.membership_corrections import joiner_obstacle, membership_digests
from peerwatt_platform.gateway.billing.objection_records import objections, objectors
from peerwatt_platform.gateway.billing.periods import Periods, market_days
from peerwatt_platform.gateway.billing.stored import SAVING_PARTS, Basis, Figures, statement_lines
from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.market.day_views import latest_settlements
from peerwatt_platform.gateway.members.master_data import MasterData, month_of
from peerwatt_platform.gateway.models.bills import (
    ListedStatement,
    MemberMonth,
    MonthState,
    MonthView,
    Payment,
)
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta
from peerwatt_platform.labels import message

_B, _N = schema.billings.c, schema.statements.c


def latest_billings(connection: Connection) -> dict[str, Row]:
    """Return each period's latest bill, without its figures."""
    query = select(*_B["month", "revision", "state", "basis", "batches", "objections", "deadline_s"])
    return {row.month: row for row in connection.execute(query.order_by(_B.month, _B.revision))}


def billing_row(connection: Connection, period_label: str, revision: int | None = None) -> Row | None:
    """Return a period's latest bill, unless a revision is named."""
    query = select(schema.billings).where(_B.month == period_label).order_by(_B.revision.desc()).limit(1)
    return connection.execute(query if revision is None else query.where(_B.revision == revision)).first()


def period_bases(connection: Connection, master_data: MasterData) -> dict[str, Basis]:
    """Return, by label, what the figures of each period with a settled day follow from."""
    periods, bases = Periods(connection, master_data), {}
    settled = latest_settlements(connection)
    faults = sorted(
        connection.execute(select(*schema.faults.c["id", "month"]).where(schema.faults.c.month.is_not(None)))
    )
    corrected = sorted(connection.execute(select(*schema.price_corrections.c["number", "first_day", "last_day"])))
    for period in periods.between(min(settled), max(settled)) if settled else ():
        first, last = period.first_day, period.last_day
        if days := {day: row.revision for day, row in settled.items() if first <= day <= last}:
            bases[period.label] = Basis(
                days=days,
                faults=[fault for fault, month in faults if month_of(first) <= month <= month_of(last)],
                price_corrections=[row.number for row in corrected if row.first_day <= last and first <= row.last_day],
                memberships=membership_digests(connection, master_data, period, days),
            )
    return bases


def billing_obstacle(
    connection: Connection, master_data: MasterData, period_label: str, now_s: int, *, partial: bool = False
) -> str | None:
    """Say why a period cannot be billed yet. A `partial` bill leaves out the days that are not settled."""
    period = BillingPeriod.labelled(period_label)
    days, first, last = market_days(master_data, period), period.first_day, period.last_day
    end_s = master_data.calendar.timeline(last).end_s
    if now_s < end_s:
        return message("closing.not_ended", period=period_label)
    settled = latest_settlements(connection, first, last)
    days = [day for day in days if day in settled or not partial]
    if unsettled := [day for day in days if day not in settled or settled[day].state != "final"]:
        return message("closing.not_final", count=len(unsettled), period=period_label, day=unsettled[0])
    arrived = select(func.min(schema.readings.c.day)).where(schema.readings.c.pending, schema.readings.c.day.in_(days))
    if day := connection.scalar(arrived):
        return message("closing.new_readings", day=day)
    if members := objectors(connection, period_label):
        return message("objection.holds", members=members)
    faults = schema.faults.c
    unpaid = select(faults.id).where(
        faults.paid.is_(None), faults.end_s.between(master_data.calendar.timeline(first).start_s, end_s)
    )
    if fault := connection.scalar(unpaid.limit(1)):
        return message("closing.uncompensated", name=fault)
    return joiner_obstacle(connection, master_data, days)


def _period_state(period_label: str, billing: Row | None, basis: Basis | None, today: date) -> MonthState:
    if billing is None:
        return "running" if today <= BillingPeriod.labelled(period_label).last_day else "waiting"
    if billing.state == "issued":
        return "billed" if Basis.model_validate(billing.basis) == basis else "waiting"
    return "objected" if billing.objections else "proposed"


def _object_until(master_data: MasterData, billing: Row | None) -> datetime | None:
    pending = billing is not None and billing.state == "proposed" and billing.deadline_s
    return master_data.calendar.local(billing.deadline_s) if billing and pending else None


def takes_objections(billing: Row | None, now_s: int) -> bool:
    """Say whether a period's first bill is yet to be prepared, or a bill of it is within its window."""
    return billing is None or (billing.state == "proposed" and now_s < (billing.deadline_s or 0))


def period_views(connection: Connection, master_data: MasterData, now_s: int) -> list[MonthView]:
    """List the market's periods up to today."""
    today, billings = master_data.calendar.day_at(now_s), latest_billings(connection)
    bases = period_bases(connection, master_data)
    settled = latest_settlements(connection)
    final = [day for day, row in settled.items() if row.state == "final"]
    issued, held = Counter(connection.scalars(select(_N.month))), held_statements(connection, master_data)
    savings = {
        row.month: row.saving_micro for row in connection.execute(select(*schema.months.c["month", "saving_micro"]))
    }
    failed = select(*schema.problems.c["subject", "message"]).where(schema.problems.c.step == "bill")
    problems = {row.subject: row.message for row in connection.execute(failed)}
    raised, parts = objections(connection, master_data), get_meta(connection, SAVING_PARTS) or {}
    # With no member's tariff known, a saving has no parts. It is then unknown, and not zero.
    savings = {label: micro for label, micro in savings.items() if micro or parts.get(label) != {}}
    return [
        MonthView(
            month=period_label,
            first_day=period.first_day,
            last_day=period.last_day,
            state=_period_state(period_label, billings.get(period_label), bases.get(period_label), today),
            days=len(market_days(master_data, period)),
            days_settled=sum(period.first_day <= day <= period.last_day for day in settled),
            days_final=sum(period.first_day <= day <= period.last_day for day in final),
            object_until=_object_until(master_data, billings.get(period_label)),
            objections=sorted(
                {
                    *objectors(connection, period_label),
                    *(billings[period_label].objections if period_label in billings else ()),
                }
            ),
            objection_details=[one for one in raised if one.month == period_label],
            statements=issued[period_label],
            held=[one for one in held if one.period == period_label],
            saving_micro=savings.get(period_label),
            parts=(parts.get(period_label) or None) if period_label in savings else None,
            problem=problems.get(period_label),
        )
        for period in Periods(connection, master_data).between(master_data.settings.first_day, today)
        for period_label in [period.label]
    ]


def member_months(connection: Connection, master_data: MasterData, member: str, now_s: int) -> list[MemberMonth]:
    """List a member's periods as they stand, billed or not."""
    today, billings, own = master_data.calendar.day_at(now_s), latest_billings(connection), schema.month_figures.c
    query = select(own.month, own.figures, schema.months.c.basis).join(
        schema.months, schema.months.c.month == own.month
    )
    rows = sorted(
        connection.execute(query.where(own.member == member)),
        key=lambda row: BillingPeriod.labelled(row.month).first_day,
    )
    waiting = select(*schema.waiting_corrections.c["month", "documents"]).where(
        schema.waiting_corrections.c.member == member
    )
    waiting_micro = {
        period_label: billed_micro(period_label, [Document.model_validate(draft) for draft in drafts])
        for period_label, drafts in connection.execute(waiting)
    }
    held = held_members(connection)
    raised = objections(connection, master_data, member)
    return [
        MemberMonth(
            month=row.month,
            state="waiting"
            if member in held.get(row.month, ()) and billings[row.month].state == "issued"
            else _period_state(row.month, billings.get(row.month), Basis.model_validate(row.basis), today),
            days=figures.days,
            object_until=_object_until(master_data, billings.get(row.month)),
            lines=statement_lines(figures.amounts_micro, figures.energy_wh, keep_trades=True),
            total_micro=figures.total_micro,
            estimated_intervals=figures.estimated_intervals,
            comparison=figures.comparison,
            documents=list(figures.documents or ()),
            waiting_micro=waiting_micro.get(row.month, 0),
            can_object=takes_objections(billings.get(row.month), now_s),
            objections=[one for one in raised if one.month == row.month],
        )
        for row in rows
        for figures in [Figures.model_validate(row.figures)]
    ]


def statement_summaries(
    connection: Connection, master_data: MasterData, member: str | None = None, period_label: str | None = None
) -> list[ListedStatement]:
    """List statements with what is open of each."""
    query = select(*_N["number", "kind", "member", "month", "total_micro", "issued_s"]).order_by(_N.number)
    query = query.where(
        *(column == value for column, value in ((_N.member, member), (_N.month, period_label)) if value)
    )
    open_micro = open_amounts(connection, master_data, member)
    return [
        ListedStatement(
            **row._asdict(), issued=master_data.calendar.local(row.issued_s), open_micro=open_micro[row.number]
        )
        for row in connection.execute(query)
    ]


def statement_documents(connection: Connection, period_label: str | None) -> Iterable[str]:
    """Load statements as they were stored."""
    query = select(_N.document).order_by(_N.number)
    return connection.scalars(query if period_label is None else query.where(_N.month == period_label))


def find_statement(connection: Connection, member: str, number: int) -> Row:
    """Return one of a member's statements, or refuse."""
    row = connection.execute(select(schema.statements).where(_N.number == number, _N.member == member)).first()
    if row is None:
        raise NotFound(message("closing.no_statement", member=member, number=str(number)))
    return row


def payment_views(connection: Connection, member: str | None = None, reference: str | None = None) -> list[Payment]:
    """Return the items of accounts that are no statements. With the statements they sum to the balance."""
    rows, items = schema.payments.c, schema.account_items.c
    own = (items.payment == rows.reference) & (items.member == rows.member)
    query = select(schema.payments, items.kind).join(schema.account_items, own)
    wanted = [column == value for column, value in ((rows.member, member), (rows.reference, reference)) if value]
    found = connection.execute(query.where(*wanted).order_by(rows.day, rows.reference, rows.member))
    return [Payment.model_validate(row._asdict()) for row in found]
