"""A member's day of meter values. Each has a data quality, and gives way only to one of the same quality or better."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Protocol

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.series.quality import Qualities
from peerwatt.settlement.terms import to_milli_wh, to_wh
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.models.terms import Directions
from peerwatt_platform.gateway.store.blobs import pack_rows, unpack_rows

# The stored codes of data quality. An official value comes from the meter authority or the operator.
MISSING, OWN_ESTIMATE, OFFICIAL_ESTIMATE, OWN_MEASURED, OFFICIAL_MEASURED = range(5)
OWN_PROVISIONAL, OFFICIAL_PROVISIONAL, ZEROED = range(5, 8)
_WORST_FIRST = (
    *(MISSING, ZEROED, OWN_PROVISIONAL, OWN_ESTIMATE, OFFICIAL_PROVISIONAL, OFFICIAL_ESTIMATE),
    *(OWN_MEASURED, OFFICIAL_MEASURED),
)
# These three are looked up by code.
_RANK = np.argsort(_WORST_FIRST)
_IS_ESTIMATE = ~np.isin(range(8), (MISSING, OWN_MEASURED, OFFICIAL_MEASURED))
_IS_OWN = np.isin(range(8), (OWN_PROVISIONAL, OWN_ESTIMATE, OWN_MEASURED))
# A value may be sent as measured, substitute or provisional, as in `peerwatt.series.quality`, or as this.
COUNTED_AS_ZERO = 3
_OWN_CODES = np.array([OWN_MEASURED, OWN_ESTIMATE, OWN_PROVISIONAL, ZEROED])
_OFFICIAL_CODES = np.array([OFFICIAL_MEASURED, OFFICIAL_ESTIMATE, OFFICIAL_PROVISIONAL, ZEROED])
# The sender of the community file's readings. They are read at every start, and must not undo a correction.
FILE = "file"


@dataclass(frozen=True, eq=False)
class Sent:
    """One day of one meter, as it comes in. Arrays are (import, export) × interval."""

    day: date
    energy_wh: Ints
    given: Bools
    # As flags, true stands for a substitute.
    quality: Qualities | Bools
    # The network operator's allocation: (bought, sold), in thousandths of a Wh. It is rounded when a day is settled.
    official: "Sent | None" = None

    def until(self, timeline: Timeline, now_s: float) -> "Sent":
        """Leave out the intervals that have not ended."""
        if timeline.end_s <= now_s:
            return self
        ended = timeline.starts_s + 60 * timeline.step_minutes <= now_s
        return replace(self, given=self.given & ended, official=self.official and self.official.until(timeline, now_s))

    @property
    def anywhere(self) -> Bools:
        """Mark the intervals for which it gives any value."""
        return np.asarray((self.given | self.official.given if self.official else self.given).any(axis=0))


def sent_days(
    timeline: Timeline,
    flows_kw: Floats,
    quality: Qualities | Bools,
    official_kw: Floats | None,
    official_quality: Qualities | None = None,
) -> Iterator[Sent]:
    """Cut a meter's mean powers, with NaN in gaps, into days. An allocation is no better than its readings."""
    # Rounded day by day, so that a day reads the same in every file that holds it.
    energy_wh, given = to_wh(np.nan_to_num(flows_kw), timeline.step_hours, timeline.days.values()), ~np.isnan(flows_kw)
    official_kw = np.full(flows_kw.shape, np.nan) if official_kw is None else official_kw
    milli_wh, allocated = to_milli_wh(np.nan_to_num(official_kw), timeline.step_hours), ~np.isnan(official_kw)
    worse = quality if official_quality is None else np.maximum(quality, official_quality)
    for day, span in timeline.days.items():
        official = Sent(day, milli_wh[:, span], allocated[:, span], worse[:, span])
        yield Sent(
            day, energy_wh[:, span], given[:, span], quality[:, span], official if official.given.any() else None
        )


@dataclass(frozen=True, eq=False)
class Metered:
    """Values with their codes of quality. Arrays are (import, export) × interval, or as in `Sent.official`."""

    energy_wh: Ints
    quality: Ints

    @classmethod
    def of(cls, content: bytes | None, count: int) -> "Metered":
        """Unpack stored values. Without any, all `count` intervals are missing."""
        rows = np.zeros((4, count), dtype=np.int64) if content is None else unpack_rows(content, "<i8", 4)
        return cls(rows[:2], rows[2:])

    @classmethod
    def from_sent(cls, sent: Sent, sender: str) -> "Metered":
        """Give each value the code that its quality has from this sender."""
        codes = (_OWN_CODES if sender == "member" else _OFFICIAL_CODES)[sent.quality.astype(np.int8)]
        return cls(sent.energy_wh * sent.given, codes * sent.given)

    @property
    def content(self) -> bytes:
        """Pack the values for storing."""
        return pack_rows(np.concatenate([self.energy_wh, self.quality]), "<i8")

    def missing(self, directions: Directions) -> Bools:
        """Return where a value is needed and has not come."""
        return (self.quality == MISSING) & np.array([[directions != "export"], [directions != "import"]])

    @property
    def estimated(self) -> Bools:
        """Mark the intervals with a value that is not measured."""
        return np.asarray(_IS_ESTIMATE[self.quality].any(axis=0))

    def merged(self, sent: "Metered", sender: str, to_beat: Ints | None = None) -> "Metered":
        """Take each sent value that is as good as its own, or as good as the code `to_beat`."""
        rank, own_rank = _RANK[sent.quality], _RANK[self.quality if to_beat is None else to_beat]
        taken = (sent.quality != MISSING) & (rank > own_rank if sender == FILE else rank >= own_rank)
        return Metered(np.where(taken, sent.energy_wh, self.energy_wh), np.where(taken, sent.quality, self.quality))


class _Packed(Protocol):
    @property
    def content(self) -> bytes: ...
    @property
    def allocation(self) -> bytes | None: ...


@dataclass(frozen=True, eq=False)
class MeterDay:
    """A member's readings of a day, and its official allocation."""

    metered: Metered
    allocated: Metered

    @classmethod
    def of(cls, row: _Packed | None, count: int) -> "MeterDay":
        """Unpack a row of `readings` or `sent_readings`."""
        return cls(Metered.of(row.content if row else None, count), Metered.of(row.allocation if row else None, count))

    @classmethod
    def from_sent(cls, sent: Sent, sender: str) -> "MeterDay":
        """Code the qualities of what a sender sent."""
        allocated = Metered.from_sent(sent.official, sender) if sent.official else Metered.of(None, sent.given.shape[1])
        return cls(Metered.from_sent(sent, sender), allocated)

    @cached_property
    def columns(self) -> dict[str, bytes | None]:
        """Pack the values as the columns of a row."""
        allocation = self.allocated.content if self.allocated.quality.any() else None
        return {"content": self.metered.content, "allocation": allocation}

    @cached_property
    def energy(self) -> Ints:
        """Return all values, (import, export, bought, sold) × interval."""
        return np.concatenate([self.metered.energy_wh, self.allocated.energy_wh])

    @cached_property
    def quality(self) -> Ints:
        """Return the quality codes of `energy`."""
        return np.concatenate([self.metered.quality, self.allocated.quality])

    def merged(self, sent: "MeterDay", sender: str, directions: Directions) -> "MeterDay":
        """Return the day as it is once `sent` has come."""
        metered = self.metered.merged(sent.metered, sender)
        if directions != "both":
            # An official reading of a one-way meter is the whole of it: a member cannot add a flow the other way.
            read, other = (0, 1) if directions == "import" else (1, 0)
            added = (metered.quality[read] == OFFICIAL_MEASURED) & _IS_OWN[metered.quality[other]]
            metered.energy_wh[other, added], metered.quality[other, added] = 0, MISSING
        # Earlier releases stored every file's allocation as measured, whatever the readings behind it were.
        overrated = (self.allocated.quality == OFFICIAL_MEASURED) & (self.metered.quality == OFFICIAL_ESTIMATE)
        to_beat = np.where(overrated, OFFICIAL_ESTIMATE, self.allocated.quality)
        return MeterDay(metered, self.allocated.merged(sent.allocated, sender, to_beat))

    def differences(self, other: "MeterDay") -> int:
        """Count the values that differ in energy or in quality."""
        return int(np.count_nonzero((self.energy != other.energy) | (self.quality != other.quality)))

    def overruled_by(self, stored: "MeterDay") -> int:
        """Count those of its values for which `stored` has other energy."""
        return int(np.count_nonzero((self.quality != MISSING) & (self.energy != stored.energy)))

    def intervals_with(self, *codes: int) -> int:
        """Count the intervals in which a value has one of these codes."""
        return int(np.count_nonzero((self.quality[..., None] == codes).any(axis=(0, 2))))
