"""Parse dates and clock times from text.

Cells that differ only in their digits have one shape. A pattern is matched once per shape, and the digits are then
read for all its cells at once, which is what makes a year of stamps take milliseconds.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from peerwatt.arrays import Bools, Ints
from peerwatt.messages import message
from peerwatt.series.remedies import advised
from peerwatt.series.source import FIRST_S, LAST_S, fold, quoted
from peerwatt.series.tables.grid import Lines, categories, joined
from peerwatt.series.tables.numbers import CellError
from peerwatt.timeline import DAY_S

NONE = -(2**40)
_MAX_LENGTH = 90
_SHAPE = bytes.maketrans(b"123456789", b"000000000")
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|avr|abr", "may|mai|mei|mag|maj", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic|des",
)  # fmt: skip
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2,
    "eest": 3, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_MONTH = rf"(?P<month>(?:{'|'.join(_MONTHS)})[a-z]*)\.?"
_DATES = (
    r"(?P<y>0000)[-/.] ?(?P<m>00?)[-/.] ?(?P<d>00?)\.?",
    r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)[-/.] ?(?P<c>0000|00)",
    rf"(?P<d>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]+(?P<y>0000|00)",
    rf"{_MONTH} (?P<d>00?)(?:st|nd|rd|th)?,? (?P<y>0000)",
)
_ZONE = rf" ?\(?(?P<zone>{'|'.join(_ZONE_HOURS)})?(?:(?P<sign>[+-])(?P<oh>00?)(?::?(?P<om>00))?)?\)?(?:\[[a-z_/]+\])?"
_CLOCK = r"(?P<h>00?)(?:[:.h](?P<mi>00)(?:[:.](?P<s>00)(?:[.,]0+)?)?|(?= ?[ap]))(?: ?(?P<half>[ap])\.?m\.?| uhr| ?h)?"
# In any language; letters of other alphabets have become question marks.
_WEEKDAY = r"(?:(?!total|sum|gesamt)[a-z?][a-z?-]{1,15}\.?,? )??"
_PATTERNS = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:(?:t|,? +|_| - | klo | kl\.? ){_CLOCK}{_ZONE})?") for date in _DATES),
    re.compile(rf"(?P<y>0000)(?P<m>00)(?P<d>00)[t _](?P<h>00):?(?P<mi>00)(?::?(?P<s>00))?{_ZONE}"),
    re.compile(rf"(?=00?:|.*m){_CLOCK}{_ZONE}"),
]
# Digits alone count only under a heading that speaks of time.
_BARE = [
    re.compile(r"(?P<y>0000)(?P<m>00)(?P<d>00)(?:(?P<h>00)(?P<mi>00)(?P<s>00)?)?"),
    re.compile(r"(?P<h>00?)(?:\.(?P<mi>00))?"),
]
_Parts = tuple[re.Match[str], ...]


@dataclass(frozen=True, eq=False)
class Stamps:
    """What each cell says, with NONE for what it leaves out."""

    day: Ints
    second: Ints
    offset_s: Ints
    # For cells such as `00:00 - 00:15`.
    until: "Stamps | None" = None

    @property
    def wall_s(self) -> Ints:
        """Return each time as the clock shows it, in seconds since 1970."""
        return self.day * DAY_S + np.maximum(self.second, 0)

    def take(self, rows: Ints | Bools) -> "Stamps":
        return Stamps(self.day[rows], self.second[rows], self.offset_s[rows], self.until and self.until.take(rows))


@lru_cache(maxsize=1024)
def _match(shape: str, bare: bool) -> _Parts:
    """Return one match for a stamp, two for a range, none for anything else."""

    def one(first: int, stop: int) -> re.Match[str] | None:
        first += len(shape[first:stop]) - len(shape[first:stop].lstrip(" '"))
        stop = first + len(shape[first:stop].rstrip())
        return next(filter(None, (p.fullmatch(shape, first, stop) for p in _PATTERNS + _BARE * bare)), None)

    whole = one(0, len(shape))
    if (whole and "y" in whole.re.groupindex) or (whole and "a" in whole.re.groupindex):
        return (whole,)
    # A no-break space reads as `e` once a Mac's code page is taken for Windows'.
    for dash in re.finditer(r" to | bis |[e?]?-[e?]?", shape):
        if (opens := one(0, dash.start())) and (closes := one(dash.end(), len(shape))):
            return opens, closes
    return (whole,) if whole else ()


def _ascii(text: str) -> bytes:
    return (text.lower() if text.isascii() else fold(text)).replace("\n", " ").encode("ascii", errors="replace")


def kind_of(cell: str, bare: bool = False) -> str | None:
    """Return `date` for a cell with a date, `clock` for one with only a time of day."""
    if len(cell) > _MAX_LENGTH:
        return None
    shape = _ascii(cell).translate(_SHAPE).decode()
    if bare and re.fullmatch(r" *(0{5}([.,]0+)?(e0)?|0{9,10}(\.0+)?|0{13}) *", shape):
        return "date"
    parts = _match(shape, bare)
    return None if not parts else "date" if {"y", "a"} & set(parts[0].re.groupindex) else "clock"


def _from_numbers(cells: Sequence[str]) -> Stamps:
    """Read a spreadsheet's serial days, or Unix time in seconds or milliseconds."""
    numbers = np.zeros(len(cells))
    for index, cell in enumerate(cells):
        with suppress(ValueError):
            numbers[index] = float(cell.replace(",", "."))
    numbers[~(np.abs(numbers) < 1e14)] = 0
    serial = numbers < 1e5
    time_s = np.where(serial, (numbers - 25_569) * DAY_S, np.where(numbers > 1e11, numbers / 1e3, numbers))
    valid = (time_s >= FIRST_S) & (time_s < LAST_S)
    day, second = np.divmod(_snapped(time_s.round().astype(np.int64)), DAY_S)
    return Stamps(np.where(valid, day, NONE), np.where(valid, second, NONE), np.where(serial, NONE, 0))


def _snapped(time_s: Ints) -> Ints:
    """Round times within four seconds of a minute, since spreadsheets hold fractions of a day and drift."""
    minute_s = (time_s + 30) // 60 * 60
    return np.where(abs(minute_s - time_s) <= 4, minute_s, time_s)


def _days(year: Ints, month: Ints, day: Ints) -> Ints:
    year = np.where(year < 100, year + 2000, year)
    valid = (year > 1970) & (year < 2100) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0)
    days = _MONTH_STARTS[months] + day - 1
    return np.where(valid & (days < _MONTH_STARTS[months + 1]), days, NONE)


_MONTH_STARTS = np.arange(131 * 12).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


class _Fields:
    """The stamps of a column while its shapes are read. Days are kept under each order that the dates allow."""

    def __init__(self, count: int) -> None:
        self.days = {order: np.full(count, NONE) for order in ("dmy", "mdy", "ymd")}
        self.second, self.offset_s = np.full(count, NONE), np.full(count, NONE)
        self.dotted = False

    def read(self, found: re.Match[str], letters: np.ndarray, rows: Ints | slice) -> None:
        given = {name: text for name, text in found.groupdict().items() if text}

        def number(name: str) -> Ints:
            # No field has more than four digits.
            value = np.zeros(len(letters), dtype=np.int16)
            for place in range(*found.span(name)) if name in given else ():
                value = value * np.int16(10) + (letters[:, place] - 48)
            return value.astype(np.int64)

        valid = np.ones(len(letters), dtype=bool)
        if "h" in given:
            hour, minute, second = number("h"), number("mi"), number("s")
            # The last hour of a long day is numbered 25.
            valid = (minute < 60) & (second < 61) & (hour <= (12 if "half" in given else 25))
            if "half" in given:
                hour = hour % 12 + 12 * (given["half"] == "p")
            self.second[rows] = np.where(valid, _snapped(3600 * hour + 60 * minute + second), NONE)
        if "sign" in given:
            offset_s = 3600 * number("oh") + 60 * number("om")
            valid &= offset_s <= 14 * 3600
            self.offset_s[rows] = offset_s if given["sign"] == "+" else -offset_s
        elif "zone" in given:
            self.offset_s[rows] = 3600 * _ZONE_HOURS[given["zone"]]
        if "a" in given:
            a, b, c = number("a"), number("b"), number("c")
            self.dotted = given["mark"] == "."
            self.days["dmy"][rows] = np.where(valid, _days(c, b, a), NONE)
            self.days["mdy"][rows] = np.where(valid, _days(c, a, b), NONE)
            if len(given["c"]) == len(given["a"]) == 2:
                self.days["ymd"][rows] = np.where(valid, _days(a, b, c), NONE)
        elif "y" in given:
            named = [place for place, names in enumerate(_MONTHS, 1) if re.match(names, given.get("month", ""))]
            days = np.where(valid, _days(number("y"), number("m") + sum(named[:1]), number("d")), NONE)
            for column in self.days.values():
                column[rows] = days

    def order(self, cells: Sequence[str], stated: str | None, usual: str | None) -> str:
        """Return the order of day, month and year. Raise `CellError` if nothing decides it."""
        if stated:
            return stated
        counts = {order: int((days != NONE).sum()) for order, days in self.days.items()}
        fitting = [order for order, count in counts.items() if count == max(counts.values())]
        usual = usual or ("dmy" if self.dotted else None)
        differing = np.logical_or.reduce([self.days[order] != self.days[fitting[0]] for order in fitting])
        if not differing.any():
            return fitting[0]
        # Read the wrong way round, days that follow each other lie a month apart.
        steps = {order: np.diff(np.unique(self.days[order][self.days[order] != NONE])) for order in fitting}
        unbroken = [order for order in fitting if len(steps[order]) and steps[order].max() == 1]
        if len(unbroken) == 1:
            return unbroken[0]
        if usual in fitting:
            return usual
        at = int(differing.argmax())
        choices = " or ".join(f'"{order}"' for order in fitting)
        cause = message("file.ambiguous_date", cell=quoted(cells[at]))
        raise CellError(at, advised(cause, f"; set `date_order` to {choices}", "date_order"), "date_order")


def parse_stamps(cells: Sequence[str], stated: str | None, usual: str | None, bare: bool = False) -> Stamps:
    """Read a column. `stated` is the user's order of day, month and year, and `usual` the publisher's."""
    all_text = joined(cells)
    first = all_text[:10_000].lstrip().partition("\n")[0] or next((cell for cell in cells if cell.strip()), "")
    if bare and kind_of(first, bare) == "date" and not _match(_ascii(first).translate(_SHAPE).decode(), bare):
        return _from_numbers(cells)
    if all_text.isascii() and (isinstance(cells, Lines) or all_text.count("\n") == len(cells) - 1):
        text = all_text.lower().encode() + b"\n"
    else:
        distinct, places = categories(cells)
        encoded = [_ascii(cell) + b"\n" for cell in distinct]
        text = b"".join([encoded[place] for place in places.tolist()])
    letters, shaped = np.frombuffer(text, dtype=np.uint8), text.translate(_SHAPE)
    length = shaped.index(b"\n") + 1
    opens, closes = _Fields(len(cells)), None
    groups: list[tuple[_Parts, np.ndarray, Ints | slice]] = []
    if length * len(cells) == len(shaped) and shaped == shaped[:length] * len(cells):
        if length <= _MAX_LENGTH:
            groups.append((_match(shaped[: length - 1].decode(), bare), letters.reshape(-1, length), slice(None)))
    else:
        shapes, places = categories(shaped.decode().split("\n")[:-1])
        begins = np.concatenate([[0], np.flatnonzero(letters == 10) + 1])
        # No real column has this many shapes; the rest are reported as unreadable.
        for place, shape in enumerate(shapes[:2000]):
            if len(shape) <= _MAX_LENGTH and (parts := _match(shape, bare)):
                rows = np.flatnonzero(places == place)
                windows = np.lib.stride_tricks.sliding_window_view(letters, len(shape))
                groups.append((parts, windows[begins[rows]], rows))
    for parts, block, which in groups:
        if parts:
            opens.read(parts[0], block, which)
        if len(parts) == 2:
            closes = closes or _Fields(len(cells))
            closes.read(parts[1], block, which)
    order = opens.order(cells, stated, usual)
    until = Stamps(closes.days[order], closes.second, closes.offset_s) if closes else None
    return Stamps(opens.days[order], opens.second, opens.offset_s, until)
