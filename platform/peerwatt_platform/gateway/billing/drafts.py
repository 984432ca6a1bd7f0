"""Work out what is not billed yet: running figures, draft documents, and what a correction would change."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial

from sqlalchemy import delete, select

from peerwatt.billing.corrections import corrections
from peerwatt.billing.documents import Document, DocumentSet
from peerwatt.billing.periods import BillingPeriod
from peerwatt_platform.gateway.billing.bill_views import period_bases
from peerwatt_platform.gateway.billing.issuing import corrections_to_issue
from peerwatt_platform.gateway.billing.period_inputs import close, taxes_of
from peerwatt_platform.gateway.billing.periods import Periods, market_days
from peerwatt_platform.gateway.billing.price_corrections import as_rule, check_correction
from peerwatt_platform.gateway.billing.stored import SAVING_PARTS, Basis, Figures
from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.market.settling import previewed_days
from peerwatt_platform.gateway.models.bills import Drafts, PriceCorrectionRequest
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put, put_meta
from peerwatt_platform.labels import message

_B = schema.billings.c


def refresh_periods(market: LiveMarket) -> None:
    """Keep each period's running figures up to date, so that reading them costs nothing."""
    with market.read() as (connection, master_data):
        known = {row.month: row.basis for row in connection.execute(select(schema.months))}
        billed = set(connection.scalars(select(schema.billings.c.month)))
        bases, stale = period_bases(connection, master_data), {}
        for label, basis in bases.items():
            if label in billed and Basis.model_validate(known.get(label, {})) == basis:
                continue
            taxes = taxes_of(connection, master_data, label)
            if known.get(label) != (whole := basis.model_dump(mode="json") | {"taxes": taxes.model_dump(mode="json")}):
                stale[label] = (
                    whole,
                    close(connection, master_data, BillingPeriod.labelled(label), basis, taxes).figures,
                )
    # A change of the periods' length leaves figures of periods that are no more.
    for label in known.keys() - bases.keys() | stale.keys():
        with market.write(beside_others=True) as (connection, _):
            for table in (schema.months, schema.month_figures):
                connection.execute(delete(table).where(table.c.month == label))
            if label in stale:
                whole, figures = stale[label]
                rows = [{"member": m, "month": label, "figures": f.model_dump(mode="json")} for m, f in figures.items()]
                saving_micro = sum(
                    own.comparison.saving_micro for own in figures.values() if own.comparison.alone_known
                )
                put(connection, schema.month_figures, rows)
                put(connection, schema.months, [{"month": label, "basis": whole, "saving_micro": saving_micro}])
                parts_micro: Counter[str] = Counter()
                for own in figures.values():
                    parts_micro.update(dict(own.comparison.parts or {}))
                put_meta(connection, SAVING_PARTS, (get_meta(connection, SAVING_PARTS) or {}) | {label: parts_micro})


def drafts(market: LiveMarket, label: str, first_day: date | None = None) -> Drafts:
    """Draft a period's documents. `first_day` stands in for the setting, to show what moving it back would bill."""
    with market.read() as (connection, master_data):
        if first_day is not None:
            master_data = replace(
                master_data, settings=master_data.settings.model_copy(update={"first_day": first_day})
            )
        period = BillingPeriod.labelled(label)
        if (actual := Periods(connection, master_data).of(period.first_day)) != period:
            raise NotFound(message("closing.no_such_period", label=label, period=actual.label))
        basis, days = period_bases(connection, master_data).get(label, Basis()), market_days(master_data, period)
        arrived = set(connection.scalars(select(schema.readings.c.day).where(schema.readings.c.pending).distinct()))
        previewed = previewed_days(market, connection, master_data, [day for day in days if day in arrived])
        figures = close(
            connection, master_data, period, basis, taxes_of(connection, master_data, label), previewed
        ).figures
        issued = select(_B.figures).where(_B.month == label, _B.state == "issued").order_by(_B.revision.desc())
        billed = connection.scalar(issued.limit(1))
    added_micro = Counter({member: own.total_micro for member, own in figures.items()} if billed else {})
    added_micro.subtract({member: Figures.model_validate(own).total_micro for member, own in (billed or {}).items()})
    return Drafts(
        corrections_micro={member: amount for member, amount in added_micro.items() if amount},
        month=label,
        days=len(days),
        days_missing=[day for day in days if day not in basis.days and day not in previewed],
        days_previewed=len(previewed),
        sets=[
            DocumentSet(member=m, period=label, documents=own.documents) for m, own in figures.items() if own.documents
        ],
    )


def preview_correction(market: LiveMarket, request: PriceCorrectionRequest) -> list[DocumentSet]:
    """Draft what a correction would send to each member for each period."""
    billed: dict[str, dict[str, Sequence[Document]]] = {}
    unbilled = []
    with market.read() as (connection, master_data):
        check_correction(connection, master_data, request)
        bases, correction = period_bases(connection, master_data), as_rule(request)
        for period in Periods(connection, master_data).between(request.first_day, request.last_day):
            if not (basis := bases.get(label := period.label)):
                continue
            closed = partial(close, connection, master_data, period, basis, taxes_of(connection, master_data, label))
            after = {m: own.documents or () for m, own in closed(correction=correction).figures.items()}
            if connection.scalar(select(schema.statements.c.number).where(schema.statements.c.month == label).limit(1)):
                billed[label] = {member: documents for member, documents in after.items() if correction.names(member)}
                continue
            for member, own in closed().figures.items():
                if changes := corrections(label, after[member], own.documents or (), request.reason):
                    unbilled.append(DocumentSet(member=member, period=label, documents=tuple(changes)))
        return [*corrections_to_issue(connection, master_data, billed, request.reason), *unbilled]
