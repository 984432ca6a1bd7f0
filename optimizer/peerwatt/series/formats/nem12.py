"""AEMO's NEM12: a 200 record opens a channel, each 300 record holds a day, and 400 records flag its intervals."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.messages import message, message_of
from peerwatt.series.channel import Channel, tidy
from peerwatt.series.file_format import FileFormat
from peerwatt.series.quality import MEASURED, PROVISIONAL, SUBSTITUTE
from peerwatt.series.reading import Direction, Flow, Reading
from peerwatt.series.source import Source, quoted
from peerwatt.series.tables.grid import Grid
from peerwatt.series.tables.numbers import CellError, is_number, parse_numbers
from peerwatt.series.units import quantity_in
from peerwatt.timeline import DAY_S

# Market time is ten hours ahead of UTC all year.
_OFFSET_S = 10 * 3600
_DIRECTIONS: dict[str, Direction] = {"E": "import", "B": "export"}
_FLAG = re.compile(r"[AEFNSV](\d\d)?")


@dataclass
class _Day:
    start_s: int
    power_kw: Floats
    # One flag for the day, or one for each interval.
    flags: list[str]
    updated: str


def read_nem12(grid: Grid, source: Source) -> Reading | None:
    """Read an Australian NEM12 file, or return None for another kind of table."""
    head = [[cell.strip().upper() for cell in row[:2]] for row in Grid(grid.columns[:2], grid.height).rows(10)]
    if ["100", "NEM13"] in head:
        raise source.error(message("file.nem12.nem13"))
    if ["100", "NEM12"] not in head and not {"200", "300"} <= {row[0] for row in head} <= {
        "",
        "200",
        "300",
        "400",
        "500",
        "900",
    }:
        return None
    channels: dict[tuple[str, str], dict[int, _Day]] = defaultdict(dict)
    opening: tuple[str, ...] = ()
    day = None
    for line, row in enumerate(grid.rows(), 1):
        record = row[0].strip()
        if record == "200":
            opening, day = tuple(cell.strip() for cell in (*row, *[""] * 9)[:9]), None
        elif record == "300":
            if not opening:
                raise source.error(message("file.nem12.no_200"), line)
            if opening[4][:1].upper() in _DIRECTIONS:
                day = _day(row, opening, source, line)
                days = channels[opening[1], opening[4].upper()]
                if earlier := days.get(day.start_s):
                    source.note(message("file.nem12.repeated_days"))
                days[day.start_s] = earlier if earlier and earlier.updated > day.updated else day
        elif record == "400" and day:
            _flag(day, row, source, line)
        elif record not in ("", "100", "400", "500", "900") and (channels or opening):
            raise source.error(message("file.nem12.bad_record", cell=quoted(record)), line)
    flows = [
        Flow(nmi, _DIRECTIONS[suffix[0]], _channel(list(days.values()), source, f"{nmi} {suffix}"), suffix)
        for (nmi, suffix), days in channels.items()
    ]
    return Reading(source, "nem12", "meter", "Australia/Brisbane", flows)


def _day(row: tuple[str, ...], opening: tuple[str, ...], source: Source, line: int) -> _Day:
    unit = quantity_in(opening[7][:20])
    minutes = int(opening[8]) if re.fullmatch("[0-9]{1,2}", opening[8]) else 0
    if not unit or not minutes or 1440 % minutes:
        raise source.error(message("file.nem12.bad_200", unit=quoted(opening[7]), minutes=quoted(opening[8])), line)
    count = 1440 // minutes
    flag = row[2 + count].strip().upper() if len(row) > 2 + count else ""
    if not _FLAG.fullmatch(flag) and (flag or len(row) < 2 + count or not is_number(row[1 + count])):
        raise source.error(message("file.nem12.bad_300", minutes=minutes, values=count), line)
    try:
        start_s = (date.fromisoformat(row[1].strip()[:8]) - date(1970, 1, 1)).days * DAY_S - _OFFSET_S
        cells = row[2 : 2 + count]
        values = parse_numbers(
            cells, "." if "," not in "".join(cells) else None, lambda: "," if "." not in "".join(cells) else None
        )
    except CellError as error:
        raise source.error(
            message("file.nem12.in_value", number=error.index + 1, cause=message_of(error)), line
        ) from None
    except ValueError:
        raise source.error(message("file.nem12.bad_date", cell=quoted(row[1])), line) from None
    power_kw = unit.to_kw(values, np.zeros(1, dtype=np.int64), np.array([60 * minutes]))
    return _Day(start_s, power_kw, [flag or "A"], "".join(row[5 + count : 6 + count]))


def _flag(day: _Day, row: tuple[str, ...], source: Source, line: int) -> None:
    count = len(day.power_kw)
    first, last = (int(cell) if re.fullmatch("[0-9]{1,4}", cell.strip()) else 0 for cell in row[1:3])
    if not 1 <= first <= last <= count or not _FLAG.fullmatch(flag := row[3].strip().upper()):
        raise source.error(message("file.nem12.bad_400", most=count), line)
    day.flags = day.flags * (count // len(day.flags))
    day.flags[first - 1 : last] = [flag] * (last - first + 1)


def _channel(days: list[_Day], source: Source, label: str) -> Channel:
    counts = [len(day.power_kw) for day in days]
    lengths_s = np.repeat([DAY_S // count for count in counts], counts)
    starts_s = np.concatenate([np.arange(day.start_s, day.start_s + DAY_S, DAY_S // len(day.power_kw)) for day in days])
    flags = [flag for day in days for flag in day.flags]
    repeats = [len(day.power_kw) // len(day.flags) for day in days for _ in day.flags]
    quality = Counter[str]()
    for flag, count in zip(flags, repeats, strict=True):
        quality[flag] += count
    # A is actual, N has no data, E is a forward estimate, and F and S are substitutes.
    letters = np.repeat([flag[0] for flag in flags], repeats)
    power_kw = np.where(letters == "N", np.nan, np.concatenate([day.power_kw for day in days]))
    ranks = np.select([np.isin(letters, ["E"]), np.isin(letters, ["F", "S"])], [PROVISIONAL, SUBSTITUTE], MEASURED)
    raw = Channel(starts_s, starts_s + lengths_s, power_kw, ranks.astype(np.int8), dict(quality))
    return tidy(raw, source, label)


FORMAT = FileFormat("nem12", read_grid=read_nem12)
