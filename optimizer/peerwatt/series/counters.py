"""A meter's running total: how it is recognised, and the energy between its readings."""

from dataclasses import replace
from typing import Literal

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.series.channel import Channel, commonest
from peerwatt.series.quality import SUBSTITUTE

_HOUR_S = 3600
_SHORT_DIP = 4
# How many readings a dip or a spike may last.
_SEARCHED = 3000
# A jump is this many times the usual high, and more than a house's connection carries.
_JUMP_FACTOR, _JUMP_FLOOR_KW = 20, 30
Growth = Literal["running", "daily", "unclear", "constant", "none"]


def _usual_step(values: Floats) -> float:
    steps = abs(np.diff(values))
    return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if steps.any() else 0.0


def _in_line(values: Floats, least_fall: float, *, may_restart: bool) -> Bools:
    """Mark the readings that are no part of a dip or a spike, after which the total goes on where it was."""
    own, kept = values.copy(), np.ones(len(values), dtype=bool)
    for top in np.flatnonzero(np.diff(values) < -least_fall).tolist():
        if (fall := own[top] - own[top + 1]) <= 0:
            continue
        dip = int((own[top + 1 : top + _SEARCHED] >= own[top]).argmax())
        spike = 0 if may_restart else int((own[max(top - _SEARCHED, 0) : top + 1][::-1] <= own[top + 1]).argmax())
        # A total that starts anew climbs back slowly, while a dip ends and a spike begins in one step.
        is_dip = dip and (own[top + dip + 1] - own[top + dip] >= fall / 2 or (dip <= _SHORT_DIP and not may_restart))
        is_spike = spike and own[top - spike + 1] - own[top - spike] >= fall / 2
        if is_dip or is_spike:
            is_dip = is_dip and not (is_spike and spike < dip)
            first, stop = (top + 1, top + 1 + dip) if is_dip else (top + 1 - spike, top + 1)
            own[first:stop], kept[first:stop] = own[first - 1], False
    return kept


def _without_dropouts(values: Floats) -> Bools:
    """Mark the true readings of a total that never starts anew. A logger that loses its meter writes zeros."""
    kept = values != 0
    if not kept.any():
        return ~kept
    # A new meter starts from zero, in a step like its others.
    first = int(kept.argmax())
    kept[:first] = values[first] <= 50 * _usual_step(values[kept])
    kept[kept] = _in_line(values[kept], 0, may_restart=False)
    return kept


def seldom_falls(values: Floats) -> bool:
    """Return whether the values fall too seldom to be evidently the energy of each interval."""
    return bool((np.diff(values[~np.isnan(values)]) < 0).sum() <= 0.1 * len(values) + 1)


def growth_of(values: Floats, times_s: Ints) -> Growth:
    """Return whether values in time order are a meter's running total, perhaps one that starts anew each day."""
    given = ~np.isnan(values)
    if not seldom_falls(values) or given.sum() < 2 or values[given].min() < 0:
        return "none"
    values, times_s = values[given], times_s[given]
    step = _usual_step(values[values != 0])
    stands_high = step > 0 and values[values != 0].min() > 20 * step
    kept = _without_dropouts(values) if stands_high else _in_line(values, 5 * _usual_step(values), may_restart=True)
    values, times_s = values[kept], times_s[kept]
    steps = np.diff(values)
    rises, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if not steps.any():
        return "constant"
    if len(rises) < 1 + 5 * len(falls):
        return "none"
    restarts = len(falls) and (values[falls + 1] <= 2 * rises.max()).all() and values[0] <= 20 * rises.sum()
    if restarts and not stands_high and (np.diff(times_s[falls]) >= 20 * _HOUR_S).all():
        return "daily"
    starts_high = values[0] > 20 * np.median(rises)
    if len(falls) > 0.005 * len(values) + (len(rises) >= 20):
        return "unclear" if starts_high and len(rises) >= 10 * len(falls) else "none"
    if (len(rises) >= 6 and (starts_high or len(values) >= 24)) or values[0] > 1000 * rises.max():
        return "running"
    return (
        "unclear" if len(rises) >= 4 or (starts_high and len(rises) >= 2) or values[0] > 100 * rises.max() else "none"
    )


def differences(totals: Channel, *, is_daily: bool) -> Channel:
    """Return the energy between readings of a running total, each taken at its `ends_s`.

    A total that falls has started anew if it `is_daily`; otherwise the meter was changed, which leaves a gap.
    """
    totals = totals.take(~np.isnan(totals.values))
    totals = totals.take(_in_line(totals.values, 0, may_restart=True) if is_daily else _without_dropouts(totals.values))
    used = np.diff(totals.values).round(9)
    if is_daily:
        used = np.where(used < 0, totals.values[1:], used)
    return Channel(totals.ends_s[:-1], totals.ends_s[1:], used, totals.quality[1:], totals.flags).take(used >= 0)


def without_jumps(power: Channel) -> tuple[Channel, Ints]:
    """Leave a gap where a total leaps once, as it does when the meter is changed. Return also when it does.

    A total that stood still before may only have caught up. If that fits its usual power, the intervals become one.
    """
    power_kw = power.values
    if np.count_nonzero(power_kw) < 3:
        return power, power.starts_s[:0]
    usual_kw = np.quantile(power_kw[power_kw > 0], 0.9, method="lower")
    beside_kw = np.maximum(np.append(0, power_kw[:-1]), np.append(power_kw[1:], 0))
    jumps = (power_kw > max(_JUMP_FACTOR * usual_kw, _JUMP_FLOOR_KW)) & (power_kw > 5 * beside_kw)
    moved = np.flatnonzero(power_kw)
    mended, kept = replace(power, starts_s=power.starts_s.copy(), values=power_kw.copy()), ~jumps
    for at in np.flatnonzero(jumps).tolist():
        first = int(moved[moved < at].max(initial=-1)) + 1
        mean_kw = power_kw[at] * (power.ends_s[at] - power.starts_s[at]) / (power.ends_s[at] - power.starts_s[first])
        if mean_kw <= 2 * usual_kw:
            mended.starts_s[at], mended.values[at] = power.starts_s[first], mean_kw
            kept[first:at], kept[at], jumps[at] = False, True, False
    return mended.take(kept), power.starts_s[jumps]


def spread(channel: Channel) -> Channel:
    """Cut intervals that bridge missing readings into the usual step. Their energy is known, but not its course."""
    if not len(channel) or (step_s := commonest(channel.lengths_s)) > _HOUR_S or step_s % 60:
        return channel
    counts = np.where(channel.lengths_s % step_s == 0, channel.lengths_s // step_s, 1)
    if counts.max() == 1 or counts.sum() > 100 * len(channel) + 100_000:
        return channel
    cut = channel.take(np.repeat(np.arange(len(channel)), counts))
    is_cut = np.repeat(counts > 1, counts)
    starts_s = cut.starts_s + step_s * (np.arange(len(cut)) - np.repeat(counts.cumsum() - counts, counts))
    ends_s = np.where(is_cut, starts_s + step_s, cut.ends_s)
    return replace(cut, starts_s=starts_s, ends_s=ends_s, quality=np.maximum(cut.quality, is_cut * np.int8(SUBSTITUTE)))
