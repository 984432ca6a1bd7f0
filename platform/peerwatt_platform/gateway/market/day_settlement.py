"""A day's trades and costs, from its terms and readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from sqlalchemy import Connection

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community, Tariff
from peerwatt.operation.reported import as_reported
from peerwatt.operation.terms_by_readings import priced_by_readings
from peerwatt.schedule.plan import Plan
from peerwatt.series.table import MeterSeries
from peerwatt.settlement.clearing import Cleared, Terms, clear
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.settlement.model import Bill
from peerwatt.settlement.month_peaks import with_peak_limits
from peerwatt.settlement.notes import official_notes
from peerwatt.settlement.settle import member_bills
from peerwatt.settlement.terms import settled_design
from peerwatt.settlement.transfers import Transfer
from peerwatt.settlement.zone_shares import zone_transfers
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_readings import DayReadings
from peerwatt_platform.gateway.members.day_community import community_on
from peerwatt_platform.gateway.members.master_data import SHARING, MasterData
from peerwatt_platform.gateway.metering.device_reports import day_reports

_NO_MONTHLY_CHARGES = {"peak_charge": (0,), "fixed_charge": 0}


@dataclass(frozen=True, eq=False)
class DaySettlement:
    community: Community
    terms: Terms
    cleared: Cleared
    # Without peak, fixed and tier charges, which only the month can tell.
    bills: dict[str, Bill]
    transfers: tuple[Transfer, ...]

    @property
    def notes(self) -> list[str]:
        """Say where the network operator's allocation differs from the one that the readings give."""
        if not self.community.market.rule.from_network_operator:
            return []
        return official_notes(self.terms.parties, self.community.timeline, self.cleared.readings, self.terms.loss_ppm)


def common_rows(parties: Sequence[str], others: Sequence[str]) -> tuple[Ints, Ints]:
    """Return the rows of those who are in both lists: in the first, and in the second."""
    _, rows, other_rows = np.intersect1d(parties, others, assume_unique=True, return_indices=True)
    return rows, other_rows


def _with_tariff_keys(community: Community, changes: Mapping[str, object]) -> Community:
    tariffs: dict[str, Tariff] = {
        name: replace(tariff, spec=tariff.spec.model_copy(update=changes)) for name, tariff in community.tariffs.items()
    }
    members = tuple(replace(member, tariff=tariffs[member.tariff.name]) for member in community.members)
    return replace(community, tariffs=tariffs, members=members)


def _with_committed_plan(terms: Terms, committed: Terms) -> Terms:
    """Give the parties of a committed plan their volumes and quotes. A late joiner has planned no trade."""
    names = ("planned_grid_wh", "planned_pool_wh", "buy_quote_micro", "sell_quote_micro")
    rows, old_rows = common_rows(terms.parties, committed.parties)
    tables: dict[str, Any] = {name: getattr(terms, name).astype(np.int64) for name in names}
    for name, table in tables.items():
        table[rows] = getattr(committed, name)[old_rows]
    return replace(terms, **tables)


def _as_planned(metered: Plan, planned: Plan | None) -> Plan:
    """Return the day's plan, with the meter's flows for a party that it does not hold."""
    if planned is None or planned.parties == metered.parties:
        return planned or metered
    rows, old_rows = common_rows(metered.parties, planned.parties)
    tables = {name: np.array(table) for name, table in metered.arrays.items()}
    for name, table in planned.arrays.items():
        tables[name][rows] = table[old_rows]
    return metered.with_arrays(**tables)


def work_out_day(
    connection: Connection,
    master_data: MasterData,
    day: date,
    allocation: str,
    prices: Mapping[str, Floats],
    readings: DayReadings,
    *,
    netted: bool,
) -> DaySettlement:
    """Work out a day's trades and costs, and store nothing. With `netted`, the contract nets whatever the rules say."""
    timeline, members = master_data.calendar.timeline(day), master_data.members_on(day)
    drawn_kw, fed_kw = readings.energy_wh / WH_PER_KWH / timeline.step_hours
    flows_kw = np.array([(drawn_kw - fed_kw).clip(0), (fed_kw - drawn_kw).clip(0)])
    profiles = {member: flows_kw[:, row] for row, member in enumerate(members)}
    meters = {m: MeterSeries(drawn_kw[row], fed_kw[row], readings.estimated[row]) for row, m in enumerate(members)}
    community = community_on(connection, master_data, day, prices, profiles, meters).with_market(allocation=allocation)
    metered = Plan.of(
        settled_design(community), community.parties, timeline.count, import_kw=flows_kw[0], export_kw=flows_kw[1]
    )
    terms = committed = records.load_terms(connection, day)
    if terms is None or terms.parties != community.parties:
        drawn_kwh = records.drawn_before_kwh(connection, community, day)
        terms = priced_by_readings(community, metered, readings.attested, drawn_kwh, netted=netted).terms
        if committed is not None and allocation not in SHARING:
            terms = _with_committed_plan(terms, committed)
    terms = with_peak_limits(terms, readings.peak_limits_wh)
    plan, cleared = _as_planned(metered, records.load_plan(connection, day)), clear(terms, readings.attested)
    if reports := day_reports(connection, day):
        plan = as_reported(community, plan, reports)
    # One day gives no hindsight. Its cost alone is that of the readings, and `cost_alone.py` corrects the period's.
    daily = _with_tariff_keys(community, _NO_MONTHLY_CHARGES | {"tiers": ()})
    bills = member_bills(daily, plan, replace(metered, design="alone", operating_cost=plan.operating_cost), cleared)
    return DaySettlement(community, terms, cleared, bills, zone_transfers(community, plan, cleared))
