"""The CSV files of a run."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.model import Community
from peerwatt.pace import Advance, unwatched
from peerwatt.pricing.trading import Pairs
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Cleared
from peerwatt.settlement.model import Settlement
from peerwatt.settlement.statement import statement_lines
from peerwatt.settlement.terms import to_micro
from peerwatt.studies.run_billing import amounts_to_pay_micro
from peerwatt.studies.study import Study
from peerwatt.studies.tables import TRADE_PLACES, schedule_columns, trade_columns
from peerwatt.threads import few_at_a_time, stop_if_cancelled
from peerwatt.timeline import Timeline
from peerwatt_platform.spreadsheet import (
    csv_rows,
    decimal,
    decimal_column,
    text_cell,
    text_column,
    write_csv,
)

_PLAN_PLACES = 5
# Rows written at a time, which bounds the memory for a large community.
_BLOCK_ROWS = 50_000


def _intervals_csv(
    timeline: Timeline,
    parties: Sequence[str],
    places: Mapping[str, int],
    block: Callable[[slice], tuple[Bools | None, list[Ints]]],
    advance: Advance,
) -> Iterator[bytes]:
    """Yield a row for each interval and party, in columns with these decimal `places`.

    For some intervals, `block` gives the rows to show, or None for all, and each column's integers: party × interval.
    """
    times, names = text_column(timeline.labels), text_column([text_cell(party) for party in parties])
    step = max(_BLOCK_ROWS // len(parties), 1)

    def rows_csv(span: slice) -> bytes:
        shown, columns = block(span)
        at = slice(None) if shown is None else np.flatnonzero(shown.T)
        keys = [[times[span].repeat(len(names))[at]], [np.tile(names, len(times[span]))[at]]]
        figures = [decimal_column(c.T.ravel()[at], n) for c, n in zip(columns, places.values(), strict=True)]
        return csv_rows(keys + figures)

    yield (",".join(["time", "member", *places]) + "\n").encode()
    for span, rows in few_at_a_time(rows_csv, [slice(first, first + step) for first in range(0, timeline.count, step)]):
        stop_if_cancelled()
        yield rows
        advance(min(span.stop / timeline.count, 1))


def _write(path: Path, pieces: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(pieces)


def write_schedule(
    path: Path, community: Community, plan: Plan, shed_kw: Floats | None = None, advance: Advance = unwatched
) -> None:
    """Write schedule.csv. `shed_kw`, member × interval, is the load lost to faults in a run that has them."""
    flows = schedule_columns(community, plan, shed_kw)
    used = {name for name, flow in flows.items() if flow.any()}

    def block(span: slice) -> tuple[None, list[Ints]]:
        zeros = np.zeros(plan.import_kw[:, span].shape, dtype=np.int64, order="F")
        return None, [
            np.rint(flow[:, span] * 10**_PLAN_PLACES).astype(np.int64) if name in used else zeros
            for name, flow in flows.items()
        ]

    _write(path, _intervals_csv(community.timeline, plan.parties, dict.fromkeys(flows, _PLAN_PLACES), block, advance))


def write_trades(path: Path, settlement: Settlement, advance: Advance = unwatched) -> None:
    """Write a run's trades as CSV."""
    _write(path, trades_csv(settlement.timeline, settlement.terms.parties, settlement.cleared, advance))


def trades_csv(
    timeline: Timeline, parties: Sequence[str], whole: Cleared, advance: Advance = unwatched
) -> Iterator[bytes]:
    """Yield trades.csv in pieces, with a row for each party and interval that has a trade.

    `amount` is positive when the party is credited.
    """
    return _intervals_csv(timeline, parties, TRADE_PLACES, lambda span: trade_columns(whole.cut(span)), advance)


def write_pairs(path: Path, parties: Sequence[str], pairs: Pairs) -> None:
    """Write pairs.csv, with a row for each seller and buyer that traded."""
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
    """Write each party's lines. `community` lines are credits and add up to `balance`; `own` lines are costs."""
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
