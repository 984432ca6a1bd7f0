"""CSV that a spreadsheet opens as written: numbers exact, and users' text never a formula."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from peerwatt.arrays import Ints


def text_cell(text: str) -> str:
    """A CSV field for text. An apostrophe goes before anything that a spreadsheet would work out."""
    if text.lstrip().startswith(("=", "+", "-", "@", "'", "＝", "＋", "－", "＠")) or text.startswith(("\t", "\r")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text


def decimal(units: int, places: int) -> str:
    """An integer count of 10^-places, exactly, with no trailing zeros."""
    whole, part = divmod(abs(units), 10**places)
    return f"{'-' if units < 0 else ''}{whole}.{part:0{places}}".rstrip("0").rstrip(".")


def decimal_cells(units: Ints, places: int) -> list[str]:
    """`decimal` for a column. Values repeat a great deal, so each is spelt once."""
    values, at = np.unique(units, return_inverse=True)
    spelt = np.array([decimal(value, places) for value in values.tolist()], dtype=object)
    return list(spelt[at.ravel()].tolist())


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Write fields that `text_cell` or `decimal` made."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(header) + "\n")
        file.writelines(",".join(row) + "\n" for row in rows)
