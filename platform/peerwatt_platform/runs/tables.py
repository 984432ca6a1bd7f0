"""The CSV files of a run."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.assets import ASSETS
from peerwatt.community.model import Community
from peerwatt.pricing.trading import Pairs
from peerwatt.schedule.plan import METER_FLOWS, Plan
from peerwatt.settlement.model import Settlement
from peerwatt.settlement.statement import statement_lines
from peerwatt.settlement.terms import to_micro
from peerwatt.studies.run_billing import amounts_to_pay_micro
from peerwatt.studies.study import Study
from peerwatt.timeline import Timeline
from peerwatt_platform.spreadsheet import decimal, decimal_cells, text_cell, write_csv

_PLAN_PLACES = 5
# Rows spelt out at a time, which bounds the memory for a large community.
_BLOCK_ROWS = 200_000


def _interval_rows(
    timeline: Timeline, parties: Sequence[str], shown: Bools, columns: Sequence[tuple[Ints, int]]
) -> Iterator[Sequence[str]]:
    """A row per interval and party where `shown`. Each column is its integers and their decimal places."""
    times, names = np.array(timeline.labels, dtype=object), np.array([text_cell(p) for p in parties], dtype=object)
    intervals, rows = np.nonzero(shown.T)
    for first in range(0, len(rows), _BLOCK_ROWS):
        row, interval = rows[first : first + _BLOCK_ROWS], intervals[first : first + _BLOCK_ROWS]
        cells = [decimal_cells(units[row, interval], places) for units, places in columns]
        yield from zip(times[interval].tolist(), names[row].tolist(), *cells, strict=True)


def write_schedule(path: Path, community: Community, plan: Plan, shed_kw: Floats | None = None) -> None:
    """`shed_kw`, member × interval, is the load lost to faults in a run that has them."""
    listed = [a for a in ASSETS if a.always_listed or any(a.units(member.spec) for member in community.members)]
    names = [*METER_FLOWS, "curtail_kw", *(flow.name for asset in listed for flow in asset.flows)]
    flows = {name: getattr(plan, name) for name in names}
    if shed_kw is not None:
        flows["shed_kw"] = np.pad(shed_kw, ((0, len(plan.parties) - len(shed_kw)), (0, 0)))
    columns = [(np.rint(flow * 10**_PLAN_PLACES).astype(np.int64), _PLAN_PLACES) for flow in flows.values()]
    everyone = np.ones(plan.import_kw.shape, dtype=bool)
    write_csv(path, ["time", "member", *flows], _interval_rows(community.timeline, plan.parties, everyone, columns))


def write_trades(path: Path, settlement: Settlement) -> None:
    """A row for each party and interval with a trade. `amount` is positive when the party is credited."""
    cleared = settlement.cleared
    columns = {
        "metered_kwh": (cleared.metered_wh, 3),
        "bought_kwh": (cleared.bought_wh, 3),
        "sold_kwh": (cleared.sold_wh, 3),
        "price": (np.where(cleared.bought_wh > 0, cleared.buy_price_micro, cleared.sell_price_micro), 6),
        "amount": (cleared.earned_micro - cleared.paid_micro, 6),
    }
    traded = (cleared.bought_wh > 0) | (cleared.sold_wh > 0)
    rows = _interval_rows(settlement.timeline, settlement.terms.parties, traded, list(columns.values()))
    write_csv(path, ["time", "member", *columns], rows)


def write_pairs(path: Path, parties: Sequence[str], pairs: Pairs) -> None:
    sent_wh, amount_micro = np.rint(pairs.sent_kwh * 1000).astype(np.int64), to_micro(pairs.amount)
    rows = (
        (text_cell(parties[s]), text_cell(parties[b]), decimal(sent_wh[s, b], 3), decimal(amount_micro[s, b], 6))
        for s, b in np.argwhere(sent_wh > 0)
    )
    write_csv(path, ["seller", "buyer", "sent_kwh", "amount"], rows)


def _with_amounts_to_pay(
    study: Study, balances_micro: Mapping[str, int]
) -> Iterator[tuple[str, str, str, int | None, int]]:
    to_pay_micro = amounts_to_pay_micro(study.documents)
    for party, section, line, energy_wh, amount_micro in statement_lines(study.settlement, balances_micro):
        yield party, section, line, energy_wh, amount_micro
        if line == "saving":
            yield party, "total", "to_pay", None, to_pay_micro[party]


def write_statements(path: Path, study: Study, balances_micro: Mapping[str, int]) -> None:
    """Each party's lines. `community` lines are credits and add up to `balance`; `own` lines are costs."""
    settlement, currency = study.settlement, study.community.spec.currency
    header = ["member", "section", "line", "energy_kwh", "amount", "currency", "estimated_intervals"]
    rows = (
        (
            text_cell(party),
            section,
            line,
            "" if energy_wh is None else decimal(energy_wh, 3),
            decimal(amount_micro, 6),
            text_cell(currency),
            str(settlement.bills[party].estimated_intervals if party in settlement.bills else 0),
        )
        for party, section, line, energy_wh, amount_micro in _with_amounts_to_pay(study, balances_micro)
    )
    write_csv(path, header, rows)
