"""Communities on quarter-hours, settled with no solver. In a quarter-hour 4 kW are 1 kWh."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.billing.periods import BillingPeriod
from peerwatt.billing.rules import PeriodRules
from peerwatt.billing.settled import DayRules, MemberDays, MemberEnergy, PricedEnergy, SettledDays
from peerwatt.community.build import build_community
from peerwatt.community.parse import parse_spec
from peerwatt.schedule.plan import Plan
from peerwatt.series.table import MeterSeries, SeriesTable
from peerwatt.settlement.model import Bill
from peerwatt.settlement.terms import settled_design
from peerwatt.studies.study import settle_plans
from peerwatt.timeline import Timeline
from tests.helpers import community_keys

FIXED = {"pricing": "fixed", "buy_price": 0.11, "sell_price": 0.09, "no_worse_off": False}
JUNE = BillingPeriod.labelled("2025-06")


def community_of(kwh, members=None, market=None, columns=None, start="2025-06-02T12:00", meters=None, **keys):
    """`kwh` is each member's energy in each quarter-hour, negative when it feeds in. `members` adds keys.

    `meters` gives a member, in place of that, its kWh drawn and fed in, and perhaps those allocated as bought and sold.
    Their first reading is an estimate.
    """
    columns, listed, metered = dict(columns or {}), [], {}
    for member, values in kwh.items():
        columns |= {f"{member}+": 4 * np.clip(values, 0, None), f"{member}-": -4 * np.clip(values, None, 0)}
        own = {"meter": "meter.csv"} if member in (meters or {}) else {"load": f"{member}+", "generation": f"{member}-"}
        listed.append({"id": member} | own | (members or {}).get(member, {}))
    for member, rows in (meters or {}).items():
        drawn_kw, fed_kw, *allocated_kw = 4 * np.array(rows, dtype=float)
        metered[member] = MeterSeries(drawn_kw, fed_kw, np.arange(len(drawn_kw)) == 0, *allocated_kw)
    spec = parse_spec(community_keys(listed, market={"allocation": "proportional"} | (market or {}), **keys))
    start_s = int(datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(spec.timezone)).timestamp())
    timeline = Timeline(start_s, 15, len(next(iter(kwh.values()))), spec.timezone)
    arrays = {name: np.array(values, dtype=float) for name, values in columns.items()}
    return build_community(spec, SeriesTable(timeline, arrays, meters=metered))


def study_of(kwh, *, plan=None, **keys):
    """Everyone leaves its energy to the grid, unless `plan` gives other arrays for the settled design."""
    community = community_of(kwh, **keys)
    count, design = community.timeline.count, settled_design(community)
    net_kw = np.zeros((len(community.parties), count))
    net_kw[: len(kwh)] = community.load_kw - community.generation_kw
    flows = {"import_kw": net_kw.clip(0), "export_kw": (-net_kw).clip(0)}
    alone = Plan.of("alone", community.member_ids, count, **{name: kw[: len(kwh)] for name, kw in flows.items()})
    given = {name: np.array(values, dtype=float) for name, values in (plan or {}).items()}
    return settle_plans(community, {"alone": alone, design: Plan.of(design, community.parties, count, **flows | given)})


def units(micro):
    """Millionths as currency, for comparing with what was worked out by hand."""
    return {key: amount / 1e6 for key, amount in micro.items()}


def balances(study):
    return units(study.settlement.balances_micro())


def documents_of(study, member):
    return [document for one in study.documents if one.member == member for document in one.documents]


def lines(document):
    """Each as its fee's name or its kind, the quantity, the unit price and the net amount."""
    return [
        (
            line.name or line.kind,
            None if line.quantity_milli is None else line.quantity_milli / 1e3,
            None if line.unit_price_micro is None else line.unit_price_micro / 1e6,
            line.net_micro / 1e6,
        )
        for line in document.lines
    ]


def sums(document):
    return document.net_micro / 1e6, document.vat_micro / 1e6, document.total_micro / 1e6


def priced(*parts):
    """From pairs of kWh and price."""
    return tuple(PricedEnergy(round(1e6 * p), round(1e3 * kwh), round(1e6 * kwh * p)) for kwh, p in parts)


def member_day(day, bought=(), sold=(), costs=None, alone=0, **energy):
    bill = Bill({name: round(1e6 * cost) for name, cost in (costs or {}).items()}, round(1e6 * alone))
    day = date(2025, 6, day) if isinstance(day, int) else day
    return MemberDays((day, day), MemberEnergy(priced(*bought), priced(*sold), **energy), bill)


def settled(members, **rules):
    """A day as a live market hands it over."""
    return SettledDays(DayRules(**{"no_worse_off": False, "fixed_prices": True} | rules), members)


def june(**keys):
    return PeriodRules(JUNE, "EUR", **keys)


def moved(closed):
    return {transfer.kind: units(transfer.amounts_micro) for transfer in closed.transfers}
