"""Load what the library needs to close a period, and have it closed."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from itertools import groupby

from sqlalchemy import Connection, select

from peerwatt.billing.close import close_period
from peerwatt.billing.monthly_charges import SupplierDay, has_monthly_charges, monthly_charges
from peerwatt.billing.periods import BillingPeriod
from peerwatt.billing.rules import MemberRules, PeriodRules, PriceCorrection
from peerwatt.billing.settled import DayRules, MemberDays, MemberEnergy, PricedEnergy, SettledDays
from peerwatt.community.spec import NO_TARIFF, SHARED_STORAGE
from peerwatt.community.tax_keys import vat_on
from peerwatt.settlement.model import Bill
from peerwatt.settlement.transfers import COMPENSATION, Transfer, owner_weights
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.billing.membership_corrections import corrected_days
from peerwatt_platform.gateway.billing.price_corrections import price_corrections
from peerwatt_platform.gateway.billing.stored import Basis, Figures, Taxes
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.cost_alone import equipment_uses, period_hindsight
from peerwatt_platform.gateway.market.day_record import DayRecord, PartyTotals
from peerwatt_platform.gateway.members.day_community import storage_on
from peerwatt_platform.gateway.members.master_data import BEGINNING, ONE_DAY, MasterData
from peerwatt_platform.gateway.models.bills import SavingParts
from peerwatt_platform.gateway.models.terms import MemberDetails
from peerwatt_platform.gateway.store import schema


@dataclass(frozen=True)
class PeriodFigures:
    """A closed period: each member's figures, and the transfers for the ledger."""

    figures: dict[str, Figures]
    # By kind, then party: what the period's end moves on the ledger.
    transfers: dict[str, dict[str, int]]


def taxes_of(connection: Connection, master_data: MasterData, label: str) -> Taxes:
    """Return a period's taxes. It keeps its first bill's, and a late joiner's are those of the first that has it."""
    rows = connection.execute(select(*schema.members.c["id", "details"]))
    details = {member: MemberDetails.model_validate(own) for member, own in rows}
    settings, last_day = master_data.settings, BillingPeriod.labelled(label).last_day
    seller_vat = {member: vat_on(last_day, own.earlier_vat, own.seller_vat) for member, own in details.items()}
    present = Taxes(
        vat_percent=settings.vat_percent_on(last_day),
        vat_exempt=settings.vat_exempt_on(last_day),
        currency_decimals=settings.currency_decimals,
        registered=[],
        seller_vat={member: vat for member, vat in seller_vat.items() if vat != "none"},
        metering_points={member: own.metering_points for member, own in details.items() if own.metering_points},
    )
    billings = schema.billings.c
    query = select(billings.taxes, billings.figures).where(billings.month == label).order_by(billings.revision.desc())
    last = connection.execute(query.limit(1)).first()
    return present if last is None else Taxes.model_validate(last.taxes).with_others_from(present, last.figures)


def stored_day(connection: Connection, master_data: MasterData, day: date, revision: int) -> DayRecord:
    """Load a revision of a settled day."""
    lines, settlements = schema.lines.c, schema.settlements.c
    totals = select(lines.member, lines.totals).where(lines.day == day, lines.revision == revision)
    moved = select(settlements.transfers).where(settlements.day == day, settlements.revision == revision)
    return DayRecord(
        {row.member: row.totals for row in connection.execute(totals)},
        connection.execute(moved).scalar_one(),
        lambda: records.load(connection, day, records.readings_name(revision)),
    )


def _energy(own: PartyTotals) -> MemberEnergy:
    if stored := own.get("energy"):
        bought, sold, imported = (tuple(PricedEnergy(*part) for part in parts) for parts in stored[:3])
        return MemberEnergy(bought, sold, imported, stored[3])
    # The first release kept no prices with a day's totals.
    sides = (own["bought_wh"], own["paid_micro"]), (own["sold_wh"], own["earned_micro"])
    bought, sold = ((PricedEnergy(None, *side),) if any(side) else () for side in sides)
    return MemberEnergy(bought, sold)


def _day_rules(master_data: MasterData, day: date) -> DayRules:
    rules = master_data.rules(day)
    return DayRules.of(rules.market, rules.fees)


def _settled_day(master_data: MasterData, day: date, record: DayRecord) -> SettledDays:
    members = {
        member: MemberDays(
            (day, day),
            _energy(own),
            Bill(own["costs_micro"], own["alone_cost_micro"], own["estimated_intervals"]),
            master_data.terms(member, day).tariff != NO_TARIFF,
        )
        for member, own in record.totals.items()
        if member != SHARED_STORAGE
    }
    transfers = tuple(Transfer(kind, amounts_micro) for kind, amounts_micro in record.transfers.items())
    if (storage := storage_on(master_data, day)) is None:
        return SettledDays(_day_rules(master_data, day), members, transfers)
    battery, owners = record.totals[SHARED_STORAGE], owner_weights(storage, tuple(members))
    return SettledDays(
        _day_rules(master_data, day), members, transfers, battery["earned_micro"] - battery["paid_micro"], owners
    )


def _supplier_day(master_data: MasterData, day: date, record: DayRecord) -> SupplierDay:
    tariffs, members = master_data.tariffs_on(day), master_data.members_on(day)
    own = {member: tariffs[master_data.terms(member, day).tariff] for member in members}
    shared = master_data.rules(day).market.shared_meter
    settled_wh, alone_wh = (flows_wh[:, : len(members)] for flows_wh in record.supplier_flows_wh())
    return SupplierDay(
        day, _day_rules(master_data, day), own, tariffs[shared] if shared else None, settled_wh, alone_wh
    )


def _settled(master_data: MasterData, days: Mapping[date, DayRecord]) -> Iterator[SettledDays]:
    """Yield each day as the library takes it, and after each month the suppliers' monthly charges."""
    calendar = master_data.calendar
    for period_label, group in groupby(sorted(days), key=lambda day: BillingPeriod.around(day, "month")):
        within = list(group)
        yield from (_settled_day(master_data, day, days[day]) for day in within)
        if any(has_monthly_charges(tariff) for day in within for tariff in master_data.tariffs_on(day).values()):
            timeline = Timeline.of_days(
                period_label.first_day, period_label.last_day.day, calendar.step_minutes, calendar.timezone
            )
            yield monthly_charges(timeline, [_supplier_day(master_data, day, days[day]) for day in within])


def _paid_once(master_data: MasterData, member: str, before: date) -> frozenset[str]:
    """Name the once-only fees that held for a member before a period. One who joined before the market owes none."""
    joined, first_day = master_data.tenures[member].first_day, master_data.settings.first_day
    dated = list(master_data.dated_rules)
    ends = [from_day - ONE_DAY for from_day, _ in dated[1:]] + [date.max]
    return frozenset(
        fee.name
        for (from_day, rules), last_day in zip(dated, ends, strict=True)
        for fee in rules.fees
        if fee.every == "once" and (fee.members is None or member in fee.members)
        if max(from_day, joined, first_day) <= min(last_day, before - ONE_DAY)
        or (max(from_day, BEGINNING + ONE_DAY) <= joined < first_day)
    )


def close(
    connection: Connection,
    master_data: MasterData,
    period: BillingPeriod,
    basis: Basis,
    taxes: Taxes,
    previewed: Mapping[date, DayRecord] | None = None,
    correction: PriceCorrection | None = None,
) -> PeriodFigures:
    """Close a period. `previewed` days count as if they were settled, and a `correction` as if it were made."""
    days = {day: stored_day(connection, master_data, day, revision) for day, revision in basis.days.items()}
    shown = days | dict(previewed or {})
    days, membership = corrected_days(connection, master_data, shown)
    master_data = master_data.corrected
    seller_vat = taxes.vat_by_member()
    members = {
        member: MemberRules(
            seller_vat.get(member, "none"),
            taxes.metering_points.get(member, ()),
            _paid_once(master_data, member, period.first_day),
        )
        for member in master_data.tenures
    }
    corrections = price_corrections(connection, basis.price_corrections) + ((correction,) if correction else ())
    rules = PeriodRules(
        period,
        master_data.constants.currency,
        taxes.currency_decimals,
        taxes.vat_percent,
        members,
        corrections,
        taxes.vat_exempt,
    )
    paid: Sequence[dict[str, int]] = connection.scalars(
        select(schema.faults.c.paid).where(schema.faults.c.id.in_(basis.faults))
    ).all()
    energy_wh = cache(lambda day: days[day].arrays()["energy_wh"])
    alone = period_hindsight(connection, master_data, days, energy_wh)
    alone_micro, equipment = alone.corrections_micro, equipment_uses(connection, master_data, days, energy_wh, alone)
    hindsight = {member: MemberDays(None, MemberEnergy(), Bill({}, micro)) for member, micro in alone_micro.items()}
    # Whoever was billed, and turns out not to have been a member, gets its documents taken back.
    billed = connection.scalars(select(schema.statements.c.member).where(schema.statements.c.month == period.label))
    hindsight = dict.fromkeys(billed, MemberDays(None, MemberEnergy(), Bill({}, 0))) | hindsight
    settled = [*_settled(master_data, days), SettledDays(DayRules(no_worse_off=False), hindsight)]
    closed = close_period(settled, rules, [Transfer(COMPENSATION, amounts) for amounts in paid], equipment)
    counts = Counter(member for record in days.values() for member in record.totals)
    moving = {
        transfer.kind: {party: amount for party, amount in sorted(transfer.amounts_micro.items()) if amount}
        for transfer in (*closed.transfers, membership, closed.rounding)
    }
    figures = {}
    for member, own in closed.members.items():
        trades_micro = sum(day.totals[member]["saving_micro"] or 0 for day in shown.values() if member in day.totals)
        parts = SavingParts(
            own_equipment_micro=alone.own_equipment_micro[member],
            trades_micro=trades_micro,
            for_neighbours_micro=alone_micro[member],
            period_end_micro=own.saving_micro - trades_micro - alone_micro[member],
        )
        figures[member] = Figures.of(own, counts[member], closed.uncovered_micro, parts if own.alone_known else None)
    return PeriodFigures(figures, {kind: amounts for kind, amounts in moving.items() if amounts})
