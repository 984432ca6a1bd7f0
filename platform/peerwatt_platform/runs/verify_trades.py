"""Compare a run's trades.csv with the trades that its terms and readings give."""

import csv
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from peerwatt.pace import Advance, in_percent, unwatched
from peerwatt.settlement.clearing import Cleared, clear
from peerwatt.studies.tables import TRADE_PLACES, trade_columns
from peerwatt_platform.ledger import Period
from peerwatt_platform.runs.tables import trades_csv
from peerwatt_platform.spreadsheet import decimal, text_cell


def rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each row of a CSV file with its line number."""
    with path.open(encoding="utf-8", newline="") as file:
        reader = csv.DictReader(file)
        yield from ((reader.line_num, row) for row in reader)


def as_read(party: str) -> str:
    """Return a party's name as it comes back from a CSV file."""
    return next(csv.reader([text_cell(party)]))[0]


def trade_problems(path: Path, whole: Period, tell: Callable[[str], None] = unwatched) -> Iterator[str]:
    """Yield a description of each wrong, extra or missing trade in the file."""
    cleared = clear(whole.terms, whole.readings)
    if _is_as_written(path, whole, cleared, in_percent(tell, f"checking {path.name}")):
        return
    unseen, columns = trade_columns(cleared)
    row_of = {as_read(party): row for row, party in enumerate(whole.terms.parties)}
    interval_of = {label: interval for interval, label in enumerate(whole.timeline.labels)}
    for line, row in rows(path):
        place = row_of.get(row["member"], -1), interval_of.get(row["time"], -1)
        if -1 in place or not unseen[place]:
            yield f"line {line}: the ledger has no such trade, or has it only once"
            continue
        unseen[place] = False
        for (column, places), due in zip(TRADE_PLACES.items(), columns, strict=True):
            if float(row[column]) != (units := due.item(place)) / 10**places:
                yield f"line {line}: {column} is {row[column]}, and should be {decimal(units, places)}"
    for party, interval in np.argwhere(unseen):
        yield f"the trade of {whole.terms.parties[party]} at {whole.timeline.labels[interval]} is missing"


def _is_as_written(path: Path, whole: Period, cleared: Cleared, advance: Advance) -> bool:
    """Return whether it has the very bytes of these trades. That is far quicker than reading its rows."""
    with path.open("rb") as file:
        pieces = trades_csv(whole.timeline, whole.terms.parties, cleared, advance)
        return all(file.read(len(piece)) == piece for piece in pieces) and not file.read(1)
