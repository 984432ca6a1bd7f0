"""Bill a run: one billing period, or each that it touches where the file names `billing.period`."""

from collections import Counter
from collections.abc import Sequence
from datetime import date

from peerwatt.billing.close import ClosedPeriod, close_period
from peerwatt.billing.documents import DocumentSet
from peerwatt.billing.equipment_share import EquipmentUse
from peerwatt.billing.numbering import Numbering
from peerwatt.billing.periods import BillingPeriod, periods_between
from peerwatt.billing.rules import MemberRules, PeriodRules
from peerwatt.billing.settled import settled_days
from peerwatt.community.model import Community
from peerwatt.community.spec import COMMUNITY, SHARED_STORAGE, TAX
from peerwatt.community.tax_keys import vat_on
from peerwatt.errors import InputError
from peerwatt.outages.outcome import FaultOutcome
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Cleared, Terms
from peerwatt.settlement.integers import MICRO
from peerwatt.settlement.model import Bill, Settlement
from peerwatt.settlement.settle import member_bills
from peerwatt.settlement.shared_battery import through_owners
from peerwatt.settlement.transfers import by_kind
from peerwatt.settlement.zone_shares import zone_transfers


def billing_periods(community: Community) -> list[tuple[BillingPeriod, slice]]:
    """List a run's periods, each with its intervals. No period has two standard rates of VAT."""
    days, billing = community.timeline.days, community.spec.billing
    first_day, last_day = min(days), max(days)
    one_rate = billing.has_one_vat_rate(first_day, last_day)
    if not one_rate and community.spec.faults:
        raise InputError(
            "billing.earlier_vat: a run with faults is billed as one period; split it where the rate changes"
        )
    length = billing.period or (None if one_rate else "month")
    periods = periods_between(first_day, last_day, length, billing.has_one_vat_rate) if length else []
    # What a fault kept from being used is valued over the whole run.
    if not periods or (len(periods) > 1 and community.spec.faults):
        periods = [BillingPeriod.of_days(first_day, last_day)]
    return [(p, slice(days[max(p.first_day, first_day)].start, days[min(p.last_day, last_day)].stop)) for p in periods]


def _rules(community: Community, period: BillingPeriod, run_from: date) -> PeriodRules:
    """A fee that is due once falls in the period of a member's first day; without one, in the run's first."""
    spec = community.spec
    once = frozenset(fee.name for fee in spec.fees if fee.every == "once")
    since, until = max(period.first_day, run_from), min(period.last_day, max(community.timeline.days))
    members = {
        m.id: MemberRules(
            vat_on(until, m.earlier_vat, m.vat),
            m.metering_points or tuple(dict.fromkeys(file.point for file in m.meter if file.point)),
            once if (m.first_day or run_from) < since else frozenset(),
        )
        for m in spec.members
    }
    decimals, percent = spec.billing.currency_decimals, spec.billing.vat_percent_on(until)
    return PeriodRules(period, spec.currency, decimals, percent, members, vat_exempt=spec.billing.vat_exempt_on(until))


def _summed(bills: Sequence[Bill]) -> Bill:
    costs_micro: Counter[str] = Counter()
    for bill in bills:
        costs_micro.update(bill.costs_micro)
    alone_micro, estimated = sum(b.alone_cost_micro for b in bills), sum(b.estimated_intervals for b in bills)
    return Bill(dict(costs_micro), alone_micro, estimated)


def bill_run(
    community: Community, plan: Plan, alone: Plan, terms: Terms, cleared: Cleared, faults: FaultOutcome | None = None
) -> tuple[Settlement, tuple[DocumentSet, ...]]:
    """The settlement for the ledger, and the members' numbered documents.

    A run's balances are exact, so the rounding of lines to coins is not booked.
    """
    compensation, kept_on_cost = (faults.transfers, faults.extra_served_cost) if faults else ((), None)
    closed: dict[str, ClosedPeriod] = {}
    for period, span in billing_periods(community):
        part, planned, traded = community.cut(span), plan.cut(span), cleared.cut(span)
        bills = member_bills(part, planned, alone.cut(span), traded, kept_on_cost)
        days = settled_days(part, traded, bills, zone_transfers(part, planned, traded))
        rules = _rules(community, period, min(community.timeline.days))
        equipment = EquipmentUse.of_run(part, planned, alone.cut(span), traded)
        closed[period.label] = close_period([days], rules, compensation, equipment)
    numbering, periods = Numbering(), closed.values()
    documents = tuple(
        numbering.issue(member, label, own.documents)
        for label, period in closed.items()
        for member, own in period.members.items()
        if own.documents
    )
    transfers = by_kind(transfer for period in periods for transfer in period.transfers) + compensation
    bills = {member: _summed([period.members[member].bill for period in periods]) for member in community.member_ids}
    uncovered_micro = sum(period.uncovered_micro for period in periods)
    supplied = through_owners(community, cleared)
    return Settlement(community.timeline, terms, cleared, transfers, bills, uncovered_micro, supplied), documents


def account_balances(settlement: Settlement) -> dict[str, float]:
    """In currency, of all that is no member. The shared battery hands its result on, so its own is always zero."""
    balances_micro = {COMMUNITY: 0} | settlement.balances_micro()
    return {
        {COMMUNITY: "community", TAX: "tax"}.get(party, party): balance_micro / MICRO
        for party, balance_micro in balances_micro.items()
        if party not in settlement.bills and party != SHARED_STORAGE
    }


def amounts_to_pay_micro(sets: Sequence[DocumentSet]) -> Counter[str]:
    """By member, what its documents ask for: whole coins with VAT, and negative if it is paid."""
    amounts_micro: Counter[str] = Counter()
    for one in sets:
        amounts_micro[one.member] -= one.balance_micro
    return amounts_micro


def document_totals(sets: Sequence[DocumentSet], members: Sequence[str]) -> dict[str, dict[str, dict[str, float]]]:
    """By member and kind of document: net, VAT and total in currency, over all of a run's periods."""
    sums_micro: dict[tuple[str, str], Counter[str]] = {}
    for document in (document for one in sets for document in one.documents):
        figures = {"net": document.net_micro, "vat": document.vat_micro, "total": document.total_micro}
        sums_micro.setdefault((document.member, document.kind), Counter()).update(figures)
    return {
        member: {
            kind: {key: sums_micro.get((member, kind), Counter())[key] / MICRO for key in ("net", "vat", "total")}
            for kind in ("invoice", "self_billed")
        }
        for member in members
    }
