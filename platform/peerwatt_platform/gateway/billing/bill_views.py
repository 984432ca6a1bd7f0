"""Months, statements and payments, as they stand."""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import date

from sqlalchemy import Connection, Row, func, insert, select

from peerwatt.community.spec import DNO, SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.market.day_views import latest_settlements
from peerwatt_platform.gateway.members.register import Keys, Register, days_from, ends_of, month_of
from peerwatt_platform.gateway.models.bills import (
    MemberMonth,
    MonthState,
    MonthView,
    Payment,
    PaymentRequest,
    StatementLine,
    StatementSummary,
)
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.report.words import line_name

_LINE_ORDER = (
    "bought",
    "sold",
    "storage_share",
    "zone_share",
    "carbon_credit",
    "guarantee",
    "compensation",
    "vat",
)
_B, _N = schema.billings.c, schema.statements.c


def latest_billings(connection: Connection) -> dict[str, Row]:
    query = select(*_B["month", "revision", "state", "basis", "batches", "objections", "deadline_s"])
    return {row.month: row for row in connection.execute(query.order_by(_B.month, _B.revision))}


def month_bases(connection: Connection) -> dict[str, Keys]:
    """What each month's figures follow from: its days' latest revisions, and the faults that were paid for."""
    bases: dict[str, Keys] = {}
    for day, row in latest_settlements(connection).items():
        bases.setdefault(month_of(day), {"days": {}, "faults": []})["days"][str(day)] = row.revision
    for fault, month in sorted(
        connection.execute(select(*schema.faults.c["id", "month"]).where(schema.faults.c.month.in_(bases)))
    ):
        bases[month]["faults"].append(fault)
    return bases


def market_days(register: Register, month: str) -> list[date]:
    first, last = ends_of(month)
    days = days_from(max(first, register.settings.first_day), last)
    return [day for day in days if any(p != SHARED_STORAGE and t.covers(day) for p, t in register.tenures.items())]


def month_obstacle(connection: Connection, register: Register, month: str, now_s: int) -> str | None:
    """Why a month cannot be billed yet."""
    days, (first, last) = market_days(register, month), ends_of(month)
    end_s = register.calendar.timeline(last).end_s
    if now_s < end_s:
        return f"{month} has not ended"
    settled = latest_settlements(connection, first, last)
    if unsettled := [day for day in days if day not in settled or settled[day].state != "final"]:
        return f"{len(unsettled)} days of {month} are not final, the first being {unsettled[0]}"
    arrived = select(func.min(schema.readings.c.day)).where(schema.readings.c.pending, schema.readings.c.day.in_(days))
    if day := connection.scalar(arrived):
        return f"{day} has new readings, and is corrected first"
    faults = schema.faults.c
    unpaid = select(faults.id).where(
        faults.paid.is_(None), faults.end_s.between(register.calendar.timeline(first).start_s, end_s)
    )
    if fault := connection.scalar(unpaid.limit(1)):
        return f"fault '{fault}' is not yet compensated"
    return None


def statement_lines(
    amounts_micro: Mapping[str, int], energy_wh: Mapping[str, int], *, keep_trades: bool
) -> list[StatementLine]:
    return [
        StatementLine(
            kind=kind,
            text="VAT" if kind == "vat" else line_name(kind),
            energy_wh=energy_wh[kind] if kind in ("bought", "sold") else None,
            amount_micro=amounts_micro.get(kind, 0),
        )
        for kind in _LINE_ORDER
        if amounts_micro.get(kind) or energy_wh.get(kind) or (keep_trades and kind in ("bought", "sold"))
    ]


def _month_state(month: str, billing: Row | None, basis: Keys | None, today: date) -> MonthState:
    if billing is None:
        return "running" if today <= ends_of(month)[1] else "waiting"
    if billing.state == "issued":
        return "billed" if basis is not None and all(billing.basis[k] == basis[k] for k in billing.basis) else "waiting"
    return "objected" if billing.objections else "proposed"


def _object_until(register: Register, billing: Row | None) -> object:
    pending = billing is not None and billing.state == "proposed" and billing.deadline_s
    return register.calendar.local(billing.deadline_s) if billing and pending else None


def month_views(connection: Connection, register: Register, now_s: int) -> list[MonthView]:
    today, billings, bases = register.calendar.day_at(now_s), latest_billings(connection), month_bases(connection)
    final = [month_of(day) for day, row in latest_settlements(connection).items() if row.state == "final"]
    issued = Counter(connection.scalars(select(_N.month)))
    savings = {
        row.month: row.saving_micro for row in connection.execute(select(*schema.months.c["month", "saving_micro"]))
    }
    failed = select(*schema.problems.c["subject", "message"]).where(schema.problems.c.step == "bill")
    problems = {row.subject: row.message for row in connection.execute(failed)}
    return [
        MonthView.model_validate(
            {
                "month": month,
                "state": _month_state(month, billings.get(month), bases.get(month), today),
                "days": len(market_days(register, month)),
                "days_final": final.count(month),
                "object_until": _object_until(register, billings.get(month)),
                "objections": billings[month].objections if month in billings else [],
                "statements": issued[month],
                "saving_micro": savings.get(month),
                "problem": problems.get(month),
            }
        )
        for month in sorted({month_of(day) for day in days_from(register.settings.first_day, today)})
    ]


def member_months(connection: Connection, register: Register, member: str, now_s: int) -> list[MemberMonth]:
    today, billings, own = register.calendar.day_at(now_s), latest_billings(connection), schema.month_figures.c
    query = select(own.month, own.figures, schema.months.c.basis).join(
        schema.months, schema.months.c.month == own.month
    )
    return [
        MemberMonth.model_validate(
            figures
            | {
                "month": month,
                "state": _month_state(month, billings.get(month), basis, today),
                "object_until": _object_until(register, billings.get(month)),
                "lines": statement_lines(figures["amounts_micro"], figures["energy_wh"], keep_trades=True),
                "total_micro": sum(figures["amounts_micro"].values()),
            }
        )
        for month, figures, basis in connection.execute(query.where(own.member == member).order_by(own.month))
    ]


def statement_summaries(
    connection: Connection, register: Register, member: str | None = None, month: str | None = None
) -> list[StatementSummary]:
    query = select(*_N["number", "kind", "member", "month", "total_micro", "issued_s"]).order_by(_N.number)
    query = query.where(*(column == value for column, value in ((_N.member, member), (_N.month, month)) if value))
    return [
        StatementSummary.model_validate(row._asdict() | {"issued": register.calendar.local(row.issued_s)})
        for row in connection.execute(query)
    ]


def statement_documents(connection: Connection, month: str | None) -> Iterable[str]:
    query = select(_N.document).order_by(_N.number)
    return connection.scalars(query if month is None else query.where(_N.month == month))


def find_statement(connection: Connection, member: str, number: int) -> Row:
    row = connection.execute(select(schema.statements).where(_N.number == number, _N.member == member)).first()
    if row is None:
        raise NotFound(f"'{member}' has no statement {number}")
    return row


def payment_views(connection: Connection, member: str | None = None, reference: str | None = None) -> list[Payment]:
    rows = schema.payments.c
    query = select(schema.payments).order_by(rows.day, rows.reference)
    query = query.where(
        *(column == value for column, value in ((rows.member, member), (rows.reference, reference)) if value)
    )
    return [Payment.model_validate(row._asdict()) for row in connection.execute(query)]


def add_payment(connection: Connection, register: Register, payment: PaymentRequest, now_s: int) -> None:
    if payment.member != DNO and (payment.member == SHARED_STORAGE or payment.member not in register.tenures):
        raise NotFound(f"there is no member '{payment.member}'")
    if not payment.amount_micro:
        raise InputError("amount_micro: a payment cannot be zero")
    for old in payment_views(connection, reference=payment.reference):
        if (old.member, old.amount_micro, old.day) != (payment.member, payment.amount_micro, payment.day or old.day):
            raise Conflict(
                f"the payment '{payment.reference}' was recorded with other content; book the difference anew"
            )
        return
    day = payment.day or register.calendar.day_at(now_s)
    connection.execute(insert(schema.payments), payment.model_dump() | {"day": day, "on_ledger": False})
