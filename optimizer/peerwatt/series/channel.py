"""One time series with the intervals that its file gives it, before it is aligned to a timeline."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.messages import message
from peerwatt.series.quality import MEASURED, PROVISIONAL, SUBSTITUTE, Qualities, all_measured
from peerwatt.series.source import FIRST_S, LAST_S, Source

# Beyond any meter or price, and small enough that sums stay finite.
MAX_VALUE = 1e15


@dataclass(frozen=True, eq=False)
class Channel:
    """Intervals that have a value, in order and without overlap. Values are mean kW, or prices per kWh."""

    starts_s: Ints
    ends_s: Ints
    values: Floats
    quality: Qualities
    # The publisher's own flags, and how many intervals carry each.
    flags: dict[str, int] = field(default_factory=dict)
    # What a table's rows cover, where that is more than its values do: an empty first or last cell is a gap too.
    rows_span_s: tuple[int, int] | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def estimated(self) -> Bools:
        """Return whether each value is a substitute or provisional."""
        return self.quality != MEASURED

    @property
    def span_s(self) -> tuple[int, int]:
        """Return the start and end of the time that the series should cover, in Unix time."""
        return self.rows_span_s or (int(self.starts_s[0]), int(self.ends_s[-1]))

    @property
    def lengths_s(self) -> Ints:
        return self.ends_s - self.starts_s

    @property
    def energy_kwh(self) -> float:
        return float((self.values * self.lengths_s).sum()) / 3600

    @property
    def mean(self) -> float:
        """Return the time-weighted mean."""
        return float(np.average(self.values, weights=self.lengths_s))

    def gaps_s(self) -> list[tuple[int, int]]:
        """Return the start and end of each stretch without a value."""
        opens = np.concatenate([[self.span_s[0]], self.ends_s])
        closes = np.concatenate([self.starts_s, [self.span_s[1]]])
        return list(zip(opens[opens < closes].tolist(), closes[opens < closes].tolist(), strict=True))

    def take(self, which: Bools | Ints) -> "Channel":
        """Return the channel with only the chosen intervals."""
        return replace(
            self,
            starts_s=self.starts_s[which],
            ends_s=self.ends_s[which],
            values=self.values[which],
            quality=self.quality[which],
        )

    def at(self, times_s: Ints) -> tuple[Ints, Bools]:
        """Return the index of the interval that holds each time, and whether there is one."""
        index = np.maximum(np.searchsorted(self.starts_s, times_s, side="right") - 1, 0)
        return index, (self.starts_s[index] <= times_s) & (times_s < self.ends_s[index])


def tidy(raw: Channel, source: Source, label: str, lines: Ints | None = None) -> Channel:
    """Drop blanks and repeats, and sort. The better data quality wins, and any other contradiction is refused."""
    kept = np.flatnonzero(~np.isnan(raw.values))
    if not len(kept):
        return raw.take(kept)
    starts_s, ends_s = raw.starts_s[kept], raw.ends_s[kept]
    if starts_s.min() < FIRST_S or ends_s.max() > LAST_S or (ends_s <= starts_s).any():
        raise source.error(message("file.bad_interval", label=label))
    if np.abs(raw.values[kept]).max() > MAX_VALUE:
        raise source.error(message("file.huge_value", label=label, most=MAX_VALUE))
    if (starts_s[1:] >= ends_s[:-1]).all():
        return raw if len(kept) == len(raw) else raw.take(kept)

    kept = kept[np.lexsort((raw.quality[kept], starts_s))]
    ordered = raw.take(kept)
    same_start = np.concatenate([[False], np.diff(ordered.starts_s) == 0])
    first = np.maximum.accumulate(np.where(same_start, 0, np.arange(len(kept))))
    agrees = np.isclose(ordered.values, ordered.values[first], rtol=1e-9, atol=0)
    superseded = ordered.quality > ordered.quality[first]
    repeats = same_start & (ordered.ends_s == ordered.ends_s[first]) & (agrees | superseded)
    channel, kept = ordered.take(~repeats), kept[~repeats]
    if len(clashes := np.flatnonzero(channel.starts_s[1:] < channel.ends_s[:-1])):
        at = clashes[0]
        twice = channel.starts_s[at] == channel.starts_s[at + 1]
        key = "file.given_twice" if twice else "file.overlapping"
        rows = "" if lines is None else message("file.rows", one=str(lines[kept[at]]), other=str(lines[kept[at + 1]]))
        raise source.error(message(key, label=label, time=source.when(channel.starts_s[at + 1]), rows=rows))
    if repeats.any():
        since = source.when(ordered.starts_s[repeats][0])
        source.note(message("file.duplicates", intervals=int(repeats.sum()), time=since))
    return channel


def _flags(channels: Sequence[Channel]) -> dict[str, int]:
    return dict(sum((Counter(channel.flags) for channel in channels), Counter[str]()))


def splice(parts: Sequence[Channel], source: Source, label: str) -> Channel:
    """Join pieces of one series, such as monthly downloads."""
    if len(parts) == 1:
        return parts[0]
    spans = [part.span_s for part in parts if len(part)]
    raw = Channel(
        np.concatenate([part.starts_s for part in parts]),
        np.concatenate([part.ends_s for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.quality for part in parts]),
        _flags(parts),
        (min(span[0] for span in spans), max(span[1] for span in spans)) if spans else None,
    )
    return tidy(raw, source, label)


def newest_wins(versions: Sequence[Channel]) -> Channel:
    """Join pieces of one series, given in the order of sending. The better quality wins, and then the later piece."""
    if len(versions) == 1:
        return versions[0]
    ranked = (own.take(own.quality == rank) for rank in (MEASURED, SUBSTITUTE, PROVISIONAL) for own in versions[::-1])
    kept: list[Channel] = []
    for channel in filter(len, ranked):
        for later in kept:
            if len(channel) and later.starts_s[0] < channel.ends_s[-1] and channel.starts_s[0] < later.ends_s[-1]:
                following = np.searchsorted(later.ends_s, channel.starts_s, side="right")
                channel = channel.take(np.append(later.starts_s, LAST_S)[following] >= channel.ends_s)
        kept += [channel] * bool(len(channel))
    return replace(add(kept, take_turns=True), flags=_flags(versions)) if kept else versions[0]


def add(channels: Sequence[Channel], *, take_turns: bool = False) -> Channel:
    """Add channels up. A gap in one is a gap in the sum, unless they take turns, as day and night registers do."""
    if len(channels) == 1:
        return channels[0]
    edges_s = merged([times_s for channel in channels for times_s in (channel.starts_s, channel.ends_s)])
    starts_s = edges_s[:-1]
    values, quality = np.zeros(len(starts_s)), all_measured(len(starts_s))
    covered, broken = (np.zeros(len(starts_s), dtype=bool) for _ in range(2))
    for channel in channels:
        index, inside = channel.at(starts_s)
        values += np.where(inside, channel.values[index], 0)
        quality = np.maximum(quality, inside * channel.quality[index])
        covered |= inside
        if not take_turns:
            broken |= ~inside & (channel.span_s[0] <= starts_s) & (starts_s < channel.span_s[1])
    return Channel(starts_s, edges_s[1:], values, quality, _flags(channels)).take(covered & ~broken)


def merged(times_s: Sequence[Ints]) -> Ints:
    """Return the distinct times of some sorted arrays. This is several times quicker than `np.unique`."""
    ordered_s = np.sort(np.concatenate(times_s), kind="stable")
    return ordered_s[np.diff(ordered_s, prepend=-1) != 0]


def commonest(values: Ints) -> int:
    """Return the smallest of the most frequent values."""
    if values.min() == values.max():
        return int(values[0])
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])
