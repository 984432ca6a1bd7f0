"""CSV that a spreadsheet opens as written: numbers exact, and users' text never a formula."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.arrays import Ints

# Whole columns are formatted in pieces of one width, filled up with a byte that UTF-8 never holds.
_FILL = b"\xff"
# Arrays with an entry of bytes for each row, or the same bytes for all, which side by side make a field.
Column = list[Any]


def text_cell(text: str) -> str:
    """Return a CSV field for text. An apostrophe goes before anything that a spreadsheet would work out."""
    if text.lstrip().startswith(("=", "+", "-", "@", "'", "＝", "＋", "－", "＠")) or text.startswith(("\t", "\r")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text


def decimal(units: int, places: int) -> str:
    """Format an integer count of 10^-places exactly, with no trailing zeros."""
    whole, part = divmod(abs(units), 10**places)
    return f"{'-' if units < 0 else ''}{whole}.{part:0{places}}".rstrip("0").rstrip(".")


def text_column(fields: Sequence[str]) -> np.ndarray:
    """Encode fields as the one piece of a `Column`, from which rows can be picked."""
    encoded = [field.encode() for field in fields]
    width = max(map(len, encoded))
    return np.frombuffer(b"".join(field.ljust(width, _FILL) for field in encoded), dtype=f"V{width}")


def decimal_column(units: Ints, places: int) -> Column:
    """Format a whole column as `decimal` does, with up to six places."""
    if not units.any():
        return [b"0"]
    size, fill = abs(units), np.uint8(_FILL[0])
    whole = size // 10**places
    pieces = [np.where(units < 0, np.uint8(ord("-")), fill)] if units.min() < 0 else []
    for power in reversed(range(len(str(whole.max())))):
        leading = whole // 10**power
        digit = (leading - leading // 10 * 10).astype(np.uint8) + np.uint8(ord("0"))
        pieces.append(np.where(leading > 0, digit, fill) if power else digit)
    return [*pieces, _fractions(places).take(size - whole * 10**places)]


@cache
def _fractions(places: int) -> np.ndarray:
    """Return the point and the digits after it, for each count of 10^-places below one, in eight bytes."""
    encoded = np.full((10,) * places + (8,), _FILL[0], dtype=np.uint8)
    encoded[..., 0] = ord(".")
    for place in range(places):
        encoded[..., place + 1] = np.arange(ord("0"), ord("9") + 1).reshape((10,) + (1,) * (places - place - 1))
    encoded = encoded.reshape(-1, 8)
    for zeros in range(1, places + 1):
        encoded[:: 10**zeros, places + 1 - zeros] = _FILL[0]
    encoded[0] = _FILL[0]
    return encoded.view(np.uint64).ravel()


def _repeated(text: bytes, count: int) -> np.ndarray:
    return np.broadcast_to(np.frombuffer(text, dtype=f"V{len(text)}"), count)


def csv_rows(columns: Sequence[Column]) -> bytes:
    """Return what `write_csv` writes for the rows that these columns make. The first must begin with an array."""
    count = len(columns[0][0])
    pieces: Column = []
    marked = [piece for column in columns for piece in (*column, b",")]
    for is_constant, run in groupby([*marked[:-1], b"\n"], lambda piece: isinstance(piece, bytes)):
        same = list(run)
        pieces += [_repeated(b"".join(same), count)] if is_constant else same
    letters = np.rec.fromarrays(pieces).view(np.uint8, np.ndarray)
    # Unlike `bytes.translate`, this leaves the interpreter to other threads.
    return letters[letters != _FILL[0]].tobytes()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Write fields that `text_cell` or `decimal` made."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(header) + "\n")
        file.writelines(",".join(row) + "\n" for row in rows)
