"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.messages import message
from peerwatt.series.channel import MAX_VALUE
from peerwatt.series.remedies import advised
from peerwatt.series.source import quoted
from peerwatt.series.tables.grid import categories, joined

BLANKS = frozenset(("", "-", "--", "–", "—", "n/a", "#n/a", "#nv", "n/e", "na", "nan", "null", "none", "?"))
_NUMBER = {
    ".": re.compile(r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:[, '’]\d{3})+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?"),
    ",": re.compile(r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:[. '’]\d{3})+)(?:,\d*)?|,\d+)(?:[eE][+-]?\d{1,3})?"),
}
# A whole line that only a decimal mark explains.
_PROOF = {mark: re.compile(rf"(?m)^ ?-?(?:0[{mark}]\d+|\d+[{mark}](?:\d\d?|\d{{4,}}))$") for mark in ".,"}
_POWERS_OF_TEN = 10 ** np.arange(15)


class CellError(ValueError):
    """A cell cannot be read. `index` is its position, and `setting` names the one that can mend it, if any."""

    def __init__(self, index: int, cause: str, setting: str = "") -> None:
        super().__init__(cause)
        self.index, self.setting = index, setting


def _meanings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark that fits it."""
    text = cell.strip()
    if len(text) > 60:
        return {}
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = text.removeprefix("'")
    if text.lower() in BLANKS:
        return {".": np.nan, ",": np.nan}
    if text[0] + text[-1] == "()":
        text = f"-{text[1:-1]}"
    elif text[-1] == "-":
        text = f"-{text[:-1]}"
    meanings = {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }
    # A workbook's own numbers say nothing of how its text is written.
    return dict.fromkeys(".,", meanings["."]) if text.endswith("e0") and "." in meanings else meanings


def is_number(cell: str) -> bool:
    """Return whether the cell is a number under either decimal mark. A blank is none."""
    return any(value == value for value in _meanings(cell).values())


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that these cells prove to be decimal."""
    return {mark for cell in cells if len(meanings := _meanings(cell)) == 1 for mark in meanings}


def _plain(cells: Sequence[str]) -> Floats | None:
    with suppress(ValueError):
        values = np.array(cells, dtype=np.float64)
        if len(values) and abs(values).max() < MAX_VALUE:
            return values
    return None


def _with_points(text: str, mark: str, count: int) -> Floats | None:
    """Parse lines of digits around a decimal mark, as meters write them, without making a string of each."""
    if count < 500 or mark not in text[:20].partition("\n")[0] or not text.isascii():
        return None
    letters = np.frombuffer(f"{text}\n".encode(), dtype=np.uint8)
    ends, points, digits = (
        np.flatnonzero(letters == ord("\n")),
        np.flatnonzero(letters == ord(mark)),
        letters - ord("0"),
    )
    if len(ends) != count or len(points) != count or np.count_nonzero(digits > 9) != 2 * count:
        return None
    lengths, decimals = np.diff(ends, prepend=-1) - 1, ends - points - 1
    if decimals.min() < 0 or (lengths < decimals + 2).any() or lengths.max() > 15:
        return None
    whole = np.zeros(count, dtype=np.int64)
    for back in range(int(lengths.max()) - 1, 0, -1):
        whole = whole * 10 + digits[np.maximum(ends - back - (back > decimals), 0)] * (back < lengths)
    return whole / _POWERS_OF_TEN[decimals]


def parse_numbers(cells: Sequence[str], mark: str | None, elsewhere: Callable[[], str | None]) -> Floats:
    """Return the cells' values, with NaN for blanks. Raise `CellError` for an unreadable or ambiguous one.

    Without a stated `mark`, `1,234` is read as the column's other cells suggest, then as the rest of the file does.
    """
    text = joined(cells)
    for own, other in ((".", ","), (",", ".")):
        if other not in text and (mark == own or (not mark and (own not in text or _PROOF[own].search(text)))):
            if (values := _with_points(text, own, len(cells))) is not None:
                return values
            values = _plain(text.replace(",", ".").split("\n") if "," in text else list(cells))
            if values is not None and len(values) == len(cells):
                return values

    distinct, places = categories(cells)
    meanings = [_meanings(cell) for cell in distinct]
    proven = {mark} if mark else {own for found in meanings if len(found) == 1 for own in found}
    chosen = next(iter(proven)) if len(proven) == 1 else None
    numbers = np.empty(len(distinct))
    for place, (cell, found) in enumerate(zip(distinct, meanings, strict=True)):
        if len(found) == 2 and abs(found["."] - found[","]) > 0 and not chosen:
            chosen = None if proven else elsewhere()
            if not chosen:
                cause = message("file.ambiguous_number", cell=quoted(cell), one=found["."], other=found[","])
                advice = '; set `decimal` to "." or ","'
                raise CellError(cells.index(cell), advised(cause, advice, "decimal"), "decimal")
        value = found.get(chosen) if chosen else next(iter(found.values()), None)
        if value is None or abs(value) >= MAX_VALUE:
            key = "file.no_number_with_mark" if found and value is None else "file.no_number"
            raise CellError(cells.index(cell), message(key, cell=quoted(cell), mark=chosen or ""))
        numbers[place] = value
    return numbers[places]
