"""Whether a table's times are the starts or the ends of their intervals, where no heading says."""

from collections.abc import Callable
from itertools import permutations
from typing import Literal

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.messages import message
from peerwatt.series.channel import commonest
from peerwatt.series.source import Source
from peerwatt.series.tables.stamps import Stamps
from peerwatt.timeline import DAY_S

Side = Literal["start", "end"]


def stamp_side(stamps: Stamps, is_download: bool, columns: Callable[[], list[Floats]], source: Source) -> Side:
    """Decide by a running total among the `columns`, or else by where a download's days begin and end."""
    wall_s = stamps.wall_s if (np.diff(stamps.wall_s) > 0).all() else np.unique(stamps.wall_s)
    if len(wall_s) < 3:
        return "start"
    if side := _by_running_total(columns(), is_rising=stamps.wall_s[1] >= stamps.wall_s[0]):
        if side == "end":
            source.note(message("file.total_shows_ends"), "; `stamps` overrules that")
        return side
    step_s = commonest(np.diff(wall_s))
    opens_late, closes_at_midnight = wall_s[0] % DAY_S == step_s, wall_s[-1] % DAY_S == 0
    # A download holds whole days. An hour's shift may also be another clock's midnight, so that needs both signs.
    is_shifted = (opens_late and closes_at_midnight) or (
        step_s < 3600 and wall_s[-1] - wall_s[0] >= DAY_S and wall_s[0] % DAY_S and (opens_late or closes_at_midnight)
    )
    if not is_shifted or step_s >= DAY_S:
        return "start"
    if is_download and stamps.offset_s[0] != step_s:
        source.note(message("file.taken_as_ends"), '; `stamps = "start"` overrules that')
        return "end"
    source.note(message("file.may_be_ends"), '; if they mark the end of each interval, set `stamps = "end"`')
    return "start"


def _by_running_total(columns: list[Floats], *, is_rising: bool) -> Side | None:
    """Return whether the values beside a running total are its growth up to their row, or from it."""
    for totals, values in permutations(columns if is_rising else [column[::-1] for column in columns], 2):
        growth = np.diff(totals)
        if len(growth) >= 4 and (growth >= 0).all() and len(np.unique(growth.round(6))) > 2:
            sides: dict[Side, Floats] = {"end": values[1:], "start": values[:-1]}
            fitting = [side for side, own in sides.items() if np.allclose(growth, own, atol=0.0015, rtol=0)]
            if len(fitting) == 1:
                return fitting[0]
    return None
