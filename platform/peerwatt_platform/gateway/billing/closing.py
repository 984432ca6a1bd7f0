"""Bill a period: propose its transfers, wait out their window, and issue statements that agree with the ledger."""

from collections import Counter
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, Row, insert, select, update

from peerwatt.billing.periods import BillingPeriod
from peerwatt.messages import joined
from peerwatt.settlement.transfers import GUARANTEE, VAT, Transfer
from peerwatt_platform.gateway.billing.bill_views import billing_obstacle, billing_row, period_bases
from peerwatt_platform.gateway.billing.held import releasable_periods
from peerwatt_platform.gateway.billing.issuing import issue
from peerwatt_platform.gateway.billing.period_inputs import close, taxes_of
from peerwatt_platform.gateway.billing.stored import Basis, Figures
from peerwatt_platform.gateway.errors import Conflict, NotReady
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.market.month_allocation import days_to_reallocate
from peerwatt_platform.gateway.market.settling import settle_day
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

_B = schema.billings.c
ON_THE_LEDGER = "(a member, on the ledger)"


def _figures(billing: Row) -> dict[str, Figures]:
    return {member: Figures.model_validate(own) for member, own in billing.figures.items()}


def _result(period_label: str, outcome: Any, summary: str, figures: dict[str, Figures] | None = None) -> StepResult:
    rows = [
        {
            "member": member,
            "saving_micro": own.comparison.saving_micro if own.comparison.alone_known else None,
            "guarantee_micro": own.amounts_micro.get(GUARANTEE, 0),
            "vat_micro": own.amounts_micro.get(VAT, 0),
            "total_micro": own.total_micro,
        }
        for member, own in (figures or {}).items()
    ]
    return StepResult(step="bill", subject=period_label, outcome=outcome, summary=summary, rows=rows)


def change_billing(market: LiveMarket, billing: Row, **values: Any) -> Row:
    """Change a row of `billings`, and return it."""
    with market.write(beside_others=True) as (connection, _):
        same = update(schema.billings).where(_B.month == billing.month, _B.revision == billing.revision)
        return connection.execute(same.values(**values).returning(schema.billings)).one()


def _propose(market: LiveMarket, billing: Row) -> Row:
    """Propose the transfers that differ from the last bill's."""
    with market.read() as (connection, _):
        before = billing_row(connection, billing.month, billing.revision - 1)
    old, batches, deadlines_s = before.transfers if before else {}, dict(before.batches if before else {}), []
    # A late joiner is on no day's roster, and may have no account yet.
    market.enrol(billing.figures)
    for kind in sorted({*old, *billing.transfers}):
        if (amounts := billing.transfers.get(kind, {})) != old.get(kind, {}):
            batch = market.ledger.propose_transfer(billing.month, Transfer(kind, amounts), billing.revision)
            batches[kind] = batch.number
            deadlines_s.append(batch.deadline_s)
    return change_billing(market, billing, state="proposed", batches=batches, deadline_s=max(deadlines_s, default=None))


def batches_behind(market: LiveMarket, connection: Connection, billing: Row) -> tuple[list[int], list[int]]:
    """Return the batches that a bill adds up: those of its days, and its transfers and compensation."""
    settlements, basis = schema.settlements.c, Basis.model_validate(billing.basis)
    rows = connection.execute(select(*settlements["day", "revision", "batch"]).where(settlements.day.in_(basis.days)))
    days = [row.batch for row in rows if basis.days[row.day] == row.revision]
    paid = (market.ledger.compensation(fault) for fault in basis.faults)
    return days, [*billing.batches.values(), *(batch.number for batch in paid if batch)]


def _require_agreement(market: LiveMarket, billing: Row) -> None:
    """Refuse to issue a bill unless each member's total equals what the ledger holds."""
    with market.read() as (connection, master_data):
        days, others = batches_behind(market, connection, billing)
    held_micro: Counter[str] = Counter()
    for number in days + others:
        held_micro.update({party: row.amount_micro for party, row in market.ledger.totals(number).items()})
    for member, own in _figures(billing).items():
        if (total_micro := own.total_micro) != held_micro[member]:
            # With every digit that it takes, since the two may differ by less than a coin.
            here, there = (Decimal(micro) / 10**6 + Decimal("0.00") for micro in (total_micro, held_micro[member]))
            currency = master_data.constants.currency
            raise Conflict(
                message(
                    "closing.disagrees", period=billing.month, member=member, here=here, there=there, currency=currency
                )
            )


def _issue_statements(market: LiveMarket, billing: Row) -> StepResult:
    """Issue the statements of a bill that agrees with the ledger."""
    _require_agreement(market, billing)
    count, held = issue(market, billing)
    summary = joined(
        [message("closing.issued", count=count), message("closing.held", members=held) if held else ""], " "
    )
    return _result(billing.month, "done", summary, _figures(billing))


def _complete(market: LiveMarket, master_data: MasterData, billing: Row) -> StepResult:
    """Propose a prepared bill. Once its window has passed and no objection stands, finalise and issue it."""
    batches = [market.ledger.batch(number) for number in billing.batches.values()]
    if billing.state == "prepared" or any(batch.state == "voided" for batch in batches):
        billing = _propose(market, billing)
        if billing.deadline_s is not None and market.ledger.now_s() < billing.deadline_s:
            summary = message("closing.proposed", until=master_data.calendar.local(billing.deadline_s))
            return _result(billing.month, "done", summary, _figures(billing))
        batches = [market.ledger.batch(number) for number in billing.batches.values()]
    if not billing.objections and any(batch.objected for batch in batches):
        billing = change_billing(market, billing, objections=[ON_THE_LEDGER])
    if billing.objections:
        raise NotReady(message("closing.objected", period=billing.month))
    if any(batch.state != "final" and not batch.ready(market.ledger.now_s()) for batch in batches):
        until = master_data.calendar.local(billing.deadline_s)
        raise NotReady(message("closing.may_object", period=billing.month, until=until))
    for batch in batches:
        market.ledger.finalise(batch.number)
    return _issue_statements(market, billing)


def bill_period(market: LiveMarket, period_label: str, preview: bool = False, partial: bool = False) -> StepResult:
    """Take a period's bill one step further: release held statements, work it out and propose it, or issue it."""
    with market.read() as (connection, master_data):
        releasable = period_label in releasable_periods(connection, master_data)
        last = billing_row(connection, period_label) if releasable else None
    if last is not None and last.state == "issued":
        return (
            _result(period_label, "previewed", message("taxes.held_released"))
            if preview
            else _issue_statements(market, last)
        )
    with market.read() as (connection, master_data):
        last, basis = billing_row(connection, period_label), period_bases(connection, master_data).get(period_label)
        if last is None or last.state == "issued":
            if basis is None:
                raise NotReady(message("closing.none_settled", period=period_label))
            billed = Basis.model_validate(last.basis) if last else None
            if last is not None and billed == basis:
                return _result(period_label, "unchanged", message("closing.billed"), _figures(last))
            partial = partial or basis.only_corrects(billed)
            obstacle = billing_obstacle(connection, master_data, period_label, market.now_s(), partial=partial)
            if obstacle and not preview:
                raise NotReady(obstacle)
            taxes = taxes_of(connection, master_data, period_label)
            added = close(connection, master_data, BillingPeriod.labelled(period_label), basis, taxes)
            reallocated = {} if obstacle else days_to_reallocate(connection, master_data, basis.days)
            if preview:
                summary = message("closing.so_far", cause=obstacle) if obstacle else message("closing.billable")
                summary = message("attested.will_reallocate", count=len(reallocated)) if reallocated else summary
                return _result(period_label, "previewed", summary, added.figures)
    if last is None or last.state == "issued":
        for day, limits_wh in reallocated.items():
            settle_day(market, day, peak_limits_wh=limits_wh)
        if reallocated:
            return _result(period_label, "done", message("attested.reallocated", count=len(reallocated)))
        assert basis is not None
        row = {"month": period_label, "revision": last.revision + 1 if last else 0, "state": "prepared"}
        row |= {"basis": keys_of(basis), "taxes": keys_of(taxes), "transfers": added.transfers}
        row |= {
            "figures": {member: keys_of(own) for member, own in added.figures.items()},
            "batches": {},
            "objections": [],
        }
        with market.write(beside_others=True) as (connection, _):
            last = connection.execute(insert(schema.billings).values(row).returning(schema.billings)).one()
    if preview:
        return _result(period_label, "previewed", message("closing.will_issue"), _figures(last))
    return _complete(market, master_data, last)
