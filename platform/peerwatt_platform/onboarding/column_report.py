"""What the columns of many files were taken for, as lines to print."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from peerwatt.series.uses import ColumnUse

_MAX_LAYOUTS = 12
_MAX_COLUMNS = 25


def column_lines(uses: Mapping[str, Sequence[ColumnUse]]) -> Iterator[str]:
    """Yield lines on each file's columns. Files that are read alike are listed together."""
    alike = defaultdict(list)
    for file, own in uses.items():
        alike[tuple(dict.fromkeys(own))].append(file)
    for own, files in list(alike.items())[:_MAX_LAYOUTS]:
        yield ", ".join(files[:3]) + f" and {len(files) - 3:,} more" * (len(files) > 3) + ":"
        yield from (f"  {use}" for use in own[:_MAX_COLUMNS])
        if len(own) > _MAX_COLUMNS:
            yield f"  and {len(own) - _MAX_COLUMNS:,} more columns"
    if len(alike) > _MAX_LAYOUTS:
        yield f"and {len(alike) - _MAX_LAYOUTS:,} more layouts; `peerwatt read` shows any one file"
