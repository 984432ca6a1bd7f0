"""Bring a channel onto a timeline, and fill what it lacks."""

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.series.channel import Channel, merged
from peerwatt.series.quality import MEASURED, Qualities, all_measured
from peerwatt.series.spec import FillMethod
from peerwatt.timeline import DAY_S, Timeline


def align(channel: Channel, timeline: Timeline) -> tuple[Floats, Bools]:
    """Return the values of `align_with_quality`, and whether an estimate went into each."""
    values, quality = align_with_quality(channel, timeline)
    return values, quality != MEASURED


def align_with_quality(channel: Channel, timeline: Timeline) -> tuple[Floats, Qualities]:
    """Return the time-weighted mean over each interval, and the worst data quality that went into it.

    That conserves energy and holds prices. An interval that the channel does not wholly cover is NaN.
    """
    if not len(channel) or not timeline.count:
        return np.full(timeline.count, np.nan), all_measured(timeline.count)
    step_s = 60 * timeline.step_minutes
    first = int(np.searchsorted(channel.starts_s, timeline.start_s))
    own = slice(first, first + timeline.count)
    if np.array_equal(channel.starts_s[own], timeline.starts_s) and (channel.lengths_s[own] == step_s).all():
        return channel.values[own], channel.quality[own]

    edges_s = merged([timeline.starts_s, np.array([timeline.end_s]), channel.starts_s, channel.ends_s])
    edges_s = edges_s[(edges_s >= timeline.start_s) & (edges_s <= timeline.end_s)]
    index, inside = channel.at(edges_s[:-1])
    pieces = np.where(inside, channel.values[index], np.nan) * (np.diff(edges_s) / step_s)
    firsts = np.searchsorted(edges_s, timeline.starts_s)
    return np.add.reduceat(pieces, firsts), np.maximum.reduceat(inside * channel.quality[index], firsts)


def runs(flags: Bools) -> tuple[Ints, Ints]:
    """Return the start index and the stop index of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def fill(values: Floats, timeline: Timeline, method: FillMethod) -> Floats:
    """Replace NaN by `method`. A value stays NaN where the method has no data to estimate it from."""
    missing = np.isnan(values)
    if method == "zero":
        return np.where(missing, 0, values)
    filled = values.copy()
    if method == "linear":
        if not missing.all():
            filled[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), values[~missing])
        return filled
    clock_s = timeline.wall_s % DAY_S
    for time_s in np.unique(clock_s[missing]):
        known, wanted = (np.flatnonzero((clock_s == time_s) & side) for side in (~missing, missing))
        if len(known):
            after = np.searchsorted(known, wanted)
            earlier, later = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
            filled[wanted] = values[np.where(abs(wanted - earlier) <= abs(later - wanted), earlier, later)]
    return filled
