"""OMIE's day-ahead prices for Spain and Portugal. Periods are counted from midnight in Madrid."""

import re
from collections import defaultdict
from datetime import date

import numpy as np

from peerwatt.messages import message, message_of
from peerwatt.series.channel import Channel, tidy
from peerwatt.series.file_format import FileFormat
from peerwatt.series.quality import all_measured
from peerwatt.series.reading import Quote, Reading
from peerwatt.series.source import Source, days_s, fold, quoted
from peerwatt.series.tables.grid import Grid
from peerwatt.series.tables.numbers import CellError, parse_numbers
from peerwatt.series.units import PriceUnit, price_unit_in

_MADRID = "Europe/Madrid"
_PER_MWH = PriceUnit("EUR", 1000)


def _day(day: date, cells: list[str], unit: PriceUnit, source: Source, line: int) -> Channel:
    opens_s, closes_s = days_s(day, day, _MADRID)
    step_s = next((step_s for step_s in (3600, 900) if step_s * len(cells) == closes_s - opens_s), None)
    if step_s is None:
        raise source.error(message("file.omie.wrong_count", prices=len(cells), day=day), line)
    try:
        prices = parse_numbers(cells, "," if "," in "".join(cells) else ".", lambda: None)
    except CellError as error:
        raise source.error(message_of(error), line) from None
    starts_s = np.arange(opens_s, closes_s, step_s)
    raw = Channel(starts_s, starts_s + step_s, prices / unit.divisor, all_measured(len(cells)))
    return tidy(raw, source, message("file.the_price"))


def _date(year: str, month: str, day: str, source: Source, line: int) -> date:
    try:
        if 1971 < int(year) < 2099:
            return date(int(year), int(month), int(day))
    except (ValueError, OverflowError):
        pass
    raise source.error(message("file.omie.bad_date", cell=quoted(f"{day}/{month}/{year}")), line)


def _report(grid: Grid, source: Source) -> list[Quote]:
    """A row for each country, under a title whose last date is the day of delivery."""
    quotes, day = [], None
    for line, (label, *rest) in enumerate(grid.rows(), 1):
        name = fold(label)
        if re.match(r"om(ie|el)\b", name) and (dates := re.findall(r"(\d\d?)/(\d\d?)/(\d{4})", " ".join(rest))):
            day = _date(dates[-1][2], dates[-1][1], dates[-1][0], source, line)
        elif day and re.match("precio marginal|marginal price", name):
            cells = "\t".join(rest).rstrip().split("\t")
            prices = _day(day, cells, price_unit_in(label) or _PER_MWH, source, line)
            quotes.append(Quote("PT" if "portug" in name else "ES", "EUR", prices))
    return quotes


def _marginal(grid: Grid, source: Source) -> list[Quote]:
    """MARGINALPDBC: year, month, day, period, Portugal's price and Spain's."""
    days: dict[date, list[tuple[int, tuple[str, ...]]]] = defaultdict(list)
    for line, row in enumerate(grid.rows(), 1):
        if row[0].strip().isdigit() and len(row) >= 6:
            own = days[_date(row[0], row[1], row[2], source, line)]
            if row[3].strip() != str(len(own) + 1):
                raise source.error(message("file.omie.out_of_order", cell=quoted(row[3]), before=len(own)), line)
            own.append((line, row))
    return [
        Quote(area, "EUR", _day(day, [row[column] for _, row in rows], _PER_MWH, source, rows[0][0]))
        for area, column in (("ES", 5), ("PT", 4))
        for day, rows in days.items()
    ]


def _read(grid: Grid, source: Source) -> Reading | None:
    opening = fold(next((cell for cell in grid.column(0, slice(3)) if cell.strip()), "")[:200]) if grid.columns else ""
    if not re.match(r"marginalpdbc|om(ie|el) - ", opening):
        return None
    quotes = _marginal(grid, source) if opening.startswith("marginal") else _report(grid, source)
    return Reading(source, "omie", "price", _MADRID, found_quotes=quotes)


FORMAT = FileFormat("omie", read_grid=_read)
