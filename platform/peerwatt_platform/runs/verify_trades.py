"""Hold a run's trades.csv against what its terms and readings clear to."""

import csv
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from peerwatt.settlement.clearing import Readings, clear
from peerwatt.settlement.integers import narrowed
from peerwatt_platform.ledger import Period
from peerwatt_platform.ledger.layout import page_spans
from peerwatt_platform.spreadsheet import decimal, text_cell

_PLACES = {"metered_kwh": 3, "bought_kwh": 3, "sold_kwh": 3, "price": 6, "amount": 6}
_ROWS_AT_ONCE = 200_000


def rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    with path.open(encoding="utf-8", newline="") as file:
        reader = csv.DictReader(file)
        yield from ((reader.line_num, row) for row in reader)


def as_read(party: str) -> str:
    """A party's name as it comes back from a CSV file."""
    return next(csv.reader([text_cell(party)]))[0]


def _due(whole: Period) -> dict[str, np.ndarray]:
    """Each column in whole units, party × interval."""
    readings = Readings.of(whole.readings)
    pages: dict[str, list[np.ndarray]] = {column: [] for column in _PLACES}
    for span in page_spans(whole.timeline.count):
        cleared = clear(whole.terms.cut(span), readings.cut(span))
        price_micro = np.where(cleared.bought_wh > 0, cleared.buy_price_micro, cleared.sell_price_micro)
        energy_wh = cleared.metered_wh, cleared.bought_wh, cleared.sold_wh
        for column, units in zip(
            _PLACES, (*energy_wh, price_micro, cleared.earned_micro - cleared.paid_micro), strict=True
        ):
            pages[column].append(narrowed(units))
    return {column: np.concatenate(pages.pop(column), axis=1) for column in _PLACES}


def trade_problems(path: Path, whole: Period) -> Iterator[str]:
    due = _due(whole)
    row_of = {as_read(party): row for row, party in enumerate(whole.terms.parties)}
    interval_of = {label: interval for interval, label in enumerate(whole.timeline.labels)}
    unseen = (due["bought_kwh"] > 0) | (due["sold_kwh"] > 0)
    if _agrees(path, due, row_of, interval_of, unseen.copy()):
        return
    for line, row in rows(path):
        place = row_of.get(row["member"], -1), interval_of.get(row["time"], -1)
        if -1 in place or not unseen[place]:
            yield f"line {line}: the ledger has no such trade, or has it only once"
            continue
        unseen[place] = False
        for column, places in _PLACES.items():
            if float(row[column]) != (units := due[column].item(place)) / 10**places:
                yield f"line {line}: {column} is {row[column]}, and should be {decimal(units, places)}"
    for party, interval in np.argwhere(unseen):
        yield f"the trade of {whole.terms.parties[party]} at {whole.timeline.labels[interval]} is missing"


def _agrees(
    path: Path, due: dict[str, np.ndarray], row_of: dict[str, int], interval_of: dict[str, int], unseen: np.ndarray
) -> bool:
    """The same check on whole columns. It is ten times as quick, but cannot say what is wrong."""
    left = np.count_nonzero(unseen)
    with path.open(encoding="utf-8", newline="") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "loadtxt: input contained no data")
        header = next(csv.reader([file.readline()]), [])
        if header[:2] != ["time", "member"] or len(set(header)) < len(header) or not _PLACES.keys() <= set(header):
            return False
        known: dict[int | str, Callable[[str], int]] = {0: interval_of.__getitem__, 1: row_of.__getitem__}
        while True:
            try:
                table = np.loadtxt(
                    file, delimiter=",", quotechar='"', comments=None, converters=known, max_rows=_ROWS_AT_ONCE, ndmin=2
                )
            except ValueError:
                return False
            if not len(table):
                # Were a trade there twice, another would be missing or the count would be off.
                return left == 0 and not unseen.any()
            place = table[:, 1].astype(np.intp), table[:, 0].astype(np.intp)
            if table.shape[1] != len(header) or not all(
                (table[:, header.index(column)] == due[column][place] / 10**places).all()
                for column, places in _PLACES.items()
            ):
                return False
            unseen[place], left = False, left - len(table)
