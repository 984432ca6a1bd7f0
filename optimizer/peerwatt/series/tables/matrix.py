"""A table with labels down its side and along its top."""

from pathlib import Path

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.series.archives import unzip
from peerwatt.series.source import Source, quoted
from peerwatt.series.spec import FileSettings
from peerwatt.series.tables.grid import bare, grid_of_text, workbook_grids
from peerwatt.series.tables.numbers import CellError, parse_numbers
from peerwatt.series.text import MAX_FILE_BYTES, decode, read_bytes


def read_matrix(path: Path) -> tuple[list[str], list[str], Floats]:
    """Read the row labels, column labels and numbers of a table such as the distances between members.

    Empty cells are NaN.
    """
    content, name = read_bytes(path), str(path)
    source = Source(name, "UTC", FileSettings())
    if content.startswith(b"\xd0\xcf") or (
        content.startswith(b"PK\x03") and unzip(content, name, MAX_FILE_BYTES) is None
    ):
        grids = workbook_grids(content, source)
    else:
        grids = [grid_of_text(decode(content, name), source)]
    for grid in sorted(grids, key=lambda grid: -grid.height * len(grid.columns))[:1]:
        rows = [(line, row) for line, row in enumerate(grid.rows(), 1) if "".join(row).strip()]
        used = [index for index in range(len(grid.columns)) if any(row[index].strip() for _, row in rows)]
        # Titles are shorter than the row of labels, whose corner may be empty.
        top = next((place for place, (_, row) in enumerate(rows) if all(row[i].strip() for i in used[1:])), len(rows))
        body = [(line, row) for line, row in rows[top + 1 :] if not row[used[0]].startswith("```")]
        if len(used) < 2 or not body:
            break
        labels = [bare(rows[top][1][index]) for index in used[1:]]
        cells = [row[index] for _, row in body for index in used[1:]]
        try:
            values = parse_numbers(cells, "." if grid.points_only else None, lambda: None)
        except CellError as error:
            row, column = divmod(error.index, len(labels))
            cause = str(error).replace(
                'set `decimal` to "." or ","', "write it without a thousands separator, and not with three decimals"
            )
            raise source.error(f"column {quoted(labels[column])}: {cause}", body[row][0]) from None
        return [bare(row[used[0]]) for _, row in body], labels, np.reshape(values, (len(body), len(labels)))
    raise source.error("needs a row of labels, and below it rows of a label and numbers")
