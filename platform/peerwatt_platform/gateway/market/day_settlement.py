"""A day's trades and costs, from its terms and readings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from sqlalchemy import Connection

from peerwatt.arrays import Floats
from peerwatt.community.assets import NO_ASSETS
from peerwatt.community.model import Community, Tariff
from peerwatt.schedule import schedule
from peerwatt.schedule.plan import Plan
from peerwatt.series.table import MeterSeries
from peerwatt.settlement.clearing import Cleared, Terms, clear
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.settlement.model import Bill
from peerwatt.settlement.settle import member_bills
from peerwatt.settlement.terms import designs_with_duals, price, price_rule, settled_design
from peerwatt.settlement.transfers import Transfer
from peerwatt.settlement.zone_shares import zone_transfers
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_readings import DayReadings
from peerwatt_platform.gateway.members.day_community import community_on
from peerwatt_platform.gateway.members.register import Register

_NO_MONTHLY_CHARGES = {"peak_charge": (0,), "fixed_charge": 0}
_NO_ASSETS = NO_ASSETS | {"connection_kw": None}


@dataclass(frozen=True, eq=False)
class DaySettlement:
    community: Community
    terms: Terms
    cleared: Cleared
    # Without peak, fixed and tier charges, which only the month can tell.
    bills: dict[str, Bill]
    transfers: tuple[Transfer, ...]


def _with_tariff_keys(community: Community, changes: Mapping[str, object]) -> Community:
    tariffs: dict[str, Tariff] = {
        name: replace(tariff, spec=tariff.spec.model_copy(update=changes)) for name, tariff in community.tariffs.items()
    }
    members = tuple(replace(member, tariff=tariffs[member.tariff.name]) for member in community.members)
    return replace(community, tariffs=tariffs, members=members)


def _priced_by_readings(community: Community, plan: Plan, net_wh: np.ndarray, drawn_kwh: Floats | None) -> Terms:
    """Terms under a sharing rule. A rule that reads duals gets those of the metered flows, with nothing to steer."""
    alone = None
    for design in designs_with_duals(community, price_rule(community)):
        still = _with_tariff_keys(community, _NO_MONTHLY_CHARGES)
        members = (replace(m, spec=m.spec.model_copy(update=_NO_ASSETS | {"curtail": True})) for m in still.members)
        solved = schedule(replace(still, members=tuple(members)), design, duals=True)
        if design == "alone":
            alone = solved
        else:
            plan = replace(plan, balance_value=solved.balance_value, pool_value=solved.pool_value)
    return price(community, plan, alone, net_wh, drawn_kwh).terms


def work_out_day(
    connection: Connection,
    register: Register,
    day: date,
    allocation: str,
    prices: Mapping[str, Floats],
    readings: DayReadings,
) -> DaySettlement:
    timeline, members = register.calendar.timeline(day), register.members_on(day)
    net_wh = readings.energy_wh[0] - readings.energy_wh[1]
    drawn_kw, fed_kw = readings.energy_wh / WH_PER_KWH / timeline.step_hours
    flows_kw = np.array([(drawn_kw - fed_kw).clip(0), (fed_kw - drawn_kw).clip(0)])
    profiles = {member: flows_kw[:, row] for row, member in enumerate(members)}
    meters = {m: MeterSeries(drawn_kw[row], fed_kw[row], readings.estimated[row]) for row, m in enumerate(members)}
    community = community_on(connection, register, day, prices, profiles, meters).with_market(allocation=allocation)
    metered = Plan.of(
        settled_design(community), community.parties, timeline.count, import_kw=flows_kw[0], export_kw=flows_kw[1]
    )
    terms = records.load_terms(connection, day)
    if terms is None:
        terms = _priced_by_readings(community, metered, net_wh, records.drawn_before_kwh(connection, community, day))
    plan, cleared = records.load_plan(connection, day) or metered, clear(terms, net_wh)
    # Every member has a meter, so its cost alone comes from its readings and no plan for being alone is needed.
    daily = _with_tariff_keys(community, _NO_MONTHLY_CHARGES | {"tiers": ()})
    bills = member_bills(daily, plan, replace(metered, design="alone"), cleared)
    return DaySettlement(community, terms, cleared, bills, zone_transfers(community, plan, cleared))
