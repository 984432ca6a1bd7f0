"""What is due. It is worked out from the records each time, so missed steps are caught up like any others."""

from collections.abc import Iterator
from datetime import date

from sqlalchemy import Connection, func, select

from peerwatt_platform.gateway.billing import contract_move, holds, member_keys
from peerwatt_platform.gateway.billing.bill_views import (
    billing_obstacle,
    latest_billings,
    latest_settlements,
    period_bases,
)
from peerwatt_platform.gateway.billing.held import releasable_periods
from peerwatt_platform.gateway.billing.stored import Basis
from peerwatt_platform.gateway.faults import outages
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.market.settling import estimate_due
from peerwatt_platform.gateway.members.master_data import ONE_DAY, SHARING, MasterData, days_from
from peerwatt_platform.gateway.members.network_records import days_to_renew
from peerwatt_platform.gateway.metering import readings
from peerwatt_platform.gateway.metering.prices import day_prices
from peerwatt_platform.gateway.store import schema

# A step's name, and its day, month, fault or payment.
Task = tuple[str, str]


def _days_to_plan(connection: Connection, master_data: MasterData, now_s: int) -> Iterator[date]:
    """Yield the days to plan: those whose terms are not committed yet, and tomorrow once its gate has closed."""
    days = schema.days.c
    yield from connection.scalars(
        select(days.day).where(days.planned, ~days.committed, days.allocation.not_in(SHARING))
    )
    day = master_data.calendar.day_at(now_s) + ONE_DAY
    row = records.day_row(connection, day)
    closed = row is not None or now_s >= master_data.gate_closure_s(day)
    wanted = (
        closed and day >= master_data.settings.first_day and not (row and row.planned) and master_data.needs_plan(day)
    )
    if wanted and not day_prices(connection, master_data, day)[1]:
        yield day


def _waits_again(
    connection: Connection, master_data: MasterData, day: date, reopened: set[str] | None, now_s: int
) -> bool:
    """Say whether a settled day's correction waits for readings that were withdrawn."""
    lacking = reopened and reopened & readings.gaps(connection, master_data, day).keys()
    return bool(lacking) and not estimate_due(connection, master_data, day, now_s)


def _settlement_steps(
    market: LiveMarket, connection: Connection, master_data: MasterData, now_s: int, hold: bool
) -> Iterator[Task]:
    """Yield the days to settle, to correct or to make final."""
    rows, first = schema.readings.c, master_data.settings.first_day
    pending = select(rows.day, func.count(), func.max(rows.received_s)).where(rows.pending, rows.day >= first)
    arrived = {day: (count, last_s) for day, count, last_s in connection.execute(pending.group_by(rows.day))}
    settled, ledger_now_s = latest_settlements(connection), market.ledger.now_s()
    reopened = readings.reopened_days(connection)
    for day in days_from(first, master_data.calendar.day_at(now_s) - ONE_DAY):
        count, last_s = arrived.get(day, (0, now_s))
        if (last := settled.get(day)) is None:
            parties = master_data.parties_on(day)
            complete = count >= len(master_data.corrected.parties_on(day)) and not readings.gaps(
                connection, master_data, day
            )
            if (
                parties
                and (complete or estimate_due(connection, master_data, day, now_s))
                and not day_prices(connection, master_data, day)[1]
                and not (hold and holds.holds_day(connection, master_data, day))
            ):
                yield "settle", str(day)
        elif last.state == "prepared" or (
            count
            and abs(now_s - last_s) >= 60 * master_data.settings.quiet_minutes
            and not _waits_again(connection, master_data, day, reopened.get(day), now_s)
        ):
            yield "settle", str(day)
        elif last.state == "proposed":
            batch = market.ledger.batch(last.batch)
            if batch.state == "voided" or (batch.state == "pending" and batch.open_demands):
                yield "settle", str(day)
            elif batch.state == "final" or batch.ready(ledger_now_s):
                yield "finalise", str(day)


def _periods_to_bill(
    market: LiveMarket, connection: Connection, master_data: MasterData, now_s: int, hold: bool
) -> Iterator[str]:
    """Yield the billing periods whose bill can go a step further."""
    billings, releasable = latest_billings(connection), releasable_periods(connection, master_data)
    for period_label, basis in period_bases(connection, master_data).items():
        last = billings.get(period_label)
        if last is None or last.state == "issued":
            billed = Basis.model_validate(last.basis) if last else None
            partial = basis.only_corrects(billed)
            if billed == basis or billing_obstacle(connection, master_data, period_label, now_s, partial=partial):
                yield from {period_label} & releasable
            elif not (hold and holds.open_holds(connection, master_data, now_s, period_label)):
                yield period_label
        elif not last.objections and market.ledger.now_s() >= (last.deadline_s or 0):
            yield period_label


def urgent(connection: Connection, master_data: MasterData, now_s: int) -> list[Task]:
    """Return what the network operator's limits and faults call for. It is done even where the cycle is paused."""
    renewals = [("renew", str(day)) for day in days_to_renew(connection)]
    return renewals + [("revise", str(day)) for day in outages.revisions_due(connection, master_data, now_s)]


def due(market: LiveMarket, by_itself: bool, hold: bool = False) -> list[Task]:
    """Return the steps that are due, most urgent first.

    With `hold`, leave out those that would bill what looks wrong.

    `by_itself` means that no one asked. A step that failed then waits for its retry, and a paused cycle does not plan,
    settle or bill.
    """
    now_s = market.now_s()
    with market.read() as (connection, master_data):
        payments = select(schema.payments.c.reference).where(~schema.payments.c.on_ledger).distinct()
        tasks = urgent(connection, master_data, now_s)
        tasks += [("move", contract_move.SUBJECT)] * contract_move.is_due(market, connection)
        tasks += [("recover", member) for member in member_keys.recoveries_due(market, connection)]
        if master_data.settings.automatic or not by_itself:
            tasks += [("clear", str(day)) for day in _days_to_plan(connection, master_data, now_s)]
            tasks += [("compensate", fault) for fault in outages.compensation_due(connection, master_data, now_s)]
            tasks += _settlement_steps(market, connection, master_data, now_s, hold)
            tasks += [
                ("bill", period_label)
                for period_label in _periods_to_bill(market, connection, master_data, now_s, hold)
            ]
        tasks += [("pay", reference) for reference in connection.scalars(payments)]
        resting = select(*schema.problems.c["step", "subject"]).where(schema.problems.c.retry_s > now_s)
        waiting = {(row.step, row.subject) for row in connection.execute(resting)} if by_itself else set()
    return [task for task in tasks if task not in waiting]
