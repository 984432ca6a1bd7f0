"""Revise a day's plan for the faults that touch it, and have the contract pay for those that have ended."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal

from sqlalchemy import Connection, select, update

from peerwatt.community.model import Community
from peerwatt.community.outage_keys import Fault
from peerwatt.community.spec import DNO, SHARED_STORAGE
from peerwatt.outages.compensation import Coefficients, Disturbance
from peerwatt.outages.outcome import FaultOutcome, through_faults
from peerwatt.settlement.clearing import Terms
from peerwatt_platform.gateway.faults.fault_reports import CUTS_SUPPLY, AttestedLosses, FaultRow, find_fault, touching
from peerwatt_platform.gateway.market import planning, records
from peerwatt_platform.gateway.market.live import LiveMarket, copy_balances, money
from peerwatt_platform.gateway.members.day_community import community_on
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData, days_from, month_of
from peerwatt_platform.gateway.metering.prices import day_prices
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message

_F = schema.faults.c


@dataclass(frozen=True, eq=False)
class RevisedDay:
    """A day's plan after its faults, with the source of each member's forecast."""

    community: Community
    terms: Terms
    sources: dict[str, str]
    outcome: FaultOutcome


def _faults_on(community: Community, rows: list[FaultRow]) -> list[Fault]:
    """Convert reports to the library's faults, leaving out those that strike no one who is there that day."""
    feeders = {member.spec.feeder for member in community.members}
    batteries = {member.id for member in community.members if member.spec.battery} | {SHARED_STORAGE}
    faults = []
    for row in rows:
        kind = row.report["kind"]
        parties = [p for p in row.report["members"] if p in community.parties and (kind != "battery" or p in batteries)]
        struck = {"members": parties, "feeder": [feeder for feeder in row.report["feeders"] if feeder in feeders]}
        if kind == "transformer" or any(struck.values()):
            minutes = row.end_s and (row.end_s - row.start_s) // 60
            start = datetime.fromtimestamp(row.start_s, UTC)
            faults.append(
                Fault.model_validate({"id": row.id, "kind": kind, "start": start, "minutes": minutes} | struck)
            )
    return faults


def _through_faults(connection: Connection, master_data: MasterData, day: date, now_s: int) -> RevisedDay:
    """Play the day's plan through its faults. A day that was never planned gets a plan for the purpose."""
    prices, plan = day_prices(connection, master_data, day)[0], records.load_plan(connection, day)
    if plan is None:
        outlook, sources = planning.outlook_of(connection, master_data, day, prices, now_s)
        outlook, planned = planning.plan_ahead(outlook)
        community, plan, terms = outlook.community, planned.plan, planned.terms
    else:
        profile_kw = records.load(connection, day, "forecasts")["profile_kw"]
        profiles = {member: profile_kw[:, row] for row, member in enumerate(master_data.members_on(day))}
        community = community_on(connection, master_data, day, prices, profiles)
        stored = records.load_terms(connection, day, "expected") or records.load_terms(connection, day)
        assert stored is not None
        listed = connection.execute(
            select(*schema.schedules.c["member", "source"]).where(schema.schedules.c.day == day)
        )
        terms, sources = stored, {row.member: row.source for row in listed}
    faults = _faults_on(community, touching(connection, master_data.calendar.timeline(day)))
    levels_kwh = planning.opening_state(connection, day).battery_kwh
    # What would have happened alone is of no use here, so the same plan stands in.
    return RevisedDay(community, terms, dict(sources), through_faults(community, plan, plan, faults, levels_kwh))


def _faults_as_reported(connection: Connection, master_data: MasterData, day: date) -> list[list]:
    return [
        [row.id, row.start_s, row.end_s, row.report] for row in touching(connection, master_data.calendar.timeline(day))
    ]


def revisions_due(connection: Connection, master_data: MasterData, now_s: int) -> list[date]:
    """Return those of yesterday, today and tomorrow whose schedules do not allow for the faults as now reported."""
    today, due = master_data.calendar.day_at(now_s), []
    for day in days_from(max(today - ONE_DAY, master_data.settings.first_day), today + ONE_DAY):
        row = records.day_row(connection, day)
        has_schedule = row is not None and (row.planned or row.faults)
        if (has_schedule or (day == today and master_data.members_on(day))) and (
            _faults_as_reported(connection, master_data, day) != (row.faults if row else [])
        ):
            due.append(day)
    return due


def revise_day(market: LiveMarket, day: date) -> StepResult:
    """Store new schedules for a day's faults. The committed terms stay, and the meters tell what was traded."""
    with market.read() as (connection, master_data):
        reported, row = _faults_as_reported(connection, master_data, day), records.day_row(connection, day)
        if reported == (row.faults if row else []):
            return StepResult(
                step="revise", subject=str(day), outcome="unchanged", summary=message("fault_report.unchanged")
            )
        revised = _through_faults(connection, master_data, day, market.now_s())
        revision = connection.scalar(select(schema.schedules.c.revision).where(schema.schedules.c.day == day).limit(1))
    plan = revised.outcome.settled
    contents = planning.schedule_contents(revised.community, plan, revised.terms, revised.outcome.shed_kw)
    shared = {"day": day, "revision": (revision or 0) + 1}
    rows = [
        shared
        | {"member": party, "source": revised.sources.get(party, "none"), "content": content}
        # As in the list of faults, no one is told of another's own.
        | {"faults": [name for name, *_, report in reported if party in (report["members"] or [party])]}
        for party, content in zip(plan.parties, contents, strict=True)
    ]
    carried = row.carried if row else records.Carried()
    if carried.together:
        carried = carried._replace(together=carried.together.with_batteries(revised.community, plan))
    with market.write(beside_others=True) as (connection, _):
        put(connection, schema.schedules, rows)
        records.put_day(connection, day, faults=reported, carried=carried)
    lost_kwh = revised.outcome.impact.lost_kwh.sum()
    summary = message("fault_report.revised", count=len(reported), kwh=Decimal(f"{lost_kwh:.1f}"))
    return StepResult(step="revise", subject=str(day), outcome="done", summary=summary)


def compensation_due(connection: Connection, master_data: MasterData, now_s: int) -> list[str]:
    """Return the faults that have ended, are not paid, and can no longer be corrected."""
    unpaid = select(schema.faults).where(_F.paid.is_(None), _F.end_s <= now_s).order_by(_F.start_s)
    rows = (FaultRow(**row._asdict()) for row in connection.execute(unpaid))
    return [row.id for row in rows if (due_s := row.due_s(master_data.calendar)) is not None and due_s <= now_s]


def _losses(connection: Connection, master_data: MasterData, row: FaultRow, now_s: int) -> AttestedLosses:
    """Return each member's loss in a fault: as reported, or else from the revised plans."""
    minutes: Counter[str] = Counter()
    lost_milli_wh: Counter[str] = Counter()
    if (losses := row.report["losses"]) is not None:
        minutes.update({member: loss["minutes"] for member, loss in losses.items()})
        lost_milli_wh.update({member: 1000 * loss["lost_wh"] for member, loss in losses.items()})
    elif row.report["kind"] in CUTS_SUPPLY and row.end_s is not None:
        day_at = master_data.calendar.day_at
        for day in filter(master_data.members_on, days_from(day_at(row.start_s), day_at(row.end_s - 1))):
            for part in _through_faults(connection, master_data, day, now_s).outcome.disturbances:
                if part.fault_id == row.id:
                    minutes.update(dict(zip(part.members, part.minutes, strict=True)))
                    lost_milli_wh.update(dict(zip(part.members, part.lost_milli_wh, strict=True)))
    members = sorted(member for member in minutes if minutes[member] or lost_milli_wh[member])
    return AttestedLosses(
        fault_id=row.id,
        members=members,
        minutes=[minutes[member] for member in members],
        lost_milli_wh=[lost_milli_wh[member] for member in members],
    )


def compensate(market: LiveMarket, fault: str) -> StepResult:
    """Attest a fault's losses, which freezes its report, and have the contract pay for them."""
    unchanged = StepResult(
        step="compensate", subject=fault, outcome="unchanged", summary=message("fault_report.nothing_due")
    )
    with market.read() as (connection, master_data):
        if fault not in compensation_due(connection, master_data, market.now_s()):
            return unchanged
        row = find_fault(connection, fault)
        assert row is not None and row.end_s is not None
        attested = row.disturbance or _losses(connection, master_data, row, market.now_s())
    with market.write() as (connection, _):
        if find_fault(connection, fault) != row:
            return unchanged
        connection.execute(update(schema.faults).where(_F.id == fault).values(disturbance=attested))
    disturbance = Disturbance(
        fault, tuple(attested["members"]), tuple(attested["minutes"]), tuple(attested["lost_milli_wh"])
    )
    paid: dict[str, int] = {}
    if disturbance.members:
        rates = master_data.rules(master_data.calendar.day_at(row.start_s)).compensation
        market.enrol(disturbance.members)
        market.ledger.set_rates(Coefficients.of(rates))
        paid = market.ledger.compensate(disturbance)
    balances_micro = market.final_balances()
    month = month_of(master_data.calendar.day_at(row.end_s - 1)) if paid else None
    with market.write(beside_others=True) as (connection, _):
        connection.execute(update(schema.faults).where(_F.id == fault).values(paid=paid, month=month))
        copy_balances(connection, balances_micro)
    summary = message("fault_report.compensated", amount=money(-paid.get(DNO, 0), master_data))
    rows = [{"member": party, "amount_micro": amount} for party, amount in paid.items()]
    return StepResult(step="compensate", subject=fault, outcome="done", summary=summary, rows=rows)
