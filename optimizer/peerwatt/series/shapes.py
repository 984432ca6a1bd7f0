"""What a series' own values show: whether it follows the sun, or takes turns with another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.series.channel import Channel, commonest
from peerwatt.timeline import DAY_S

_HOUR_S = 3600
# Readings are rounded to the Wh or to 10 Wh, so sums of them differ by that much.
_ROUNDING_KWH = 0.021


class DayShape:
    """Mean power by the local hour of the day."""

    def __init__(self, channel: Channel, offsets_s: Ints) -> None:
        fine = channel.lengths_s <= _HOUR_S
        self._hour = ((channel.starts_s + offsets_s) % DAY_S // _HOUR_S)[fine]
        self._kw = channel.values[fine]
        self._night = (self._hour >= 22) | (self._hour < 4)
        self._has_night = len(np.unique(self._hour[self._night])) >= 3

    def _mean_kw(self, first: int, stop: int) -> float:
        kw = abs(self._kw[(self._hour >= first) & (self._hour < stop)])
        return float(kw.mean()) if len(kw) else 0.0

    @property
    def follows_sun(self) -> bool:
        """Return whether it is zero at night and peaks around noon. A day tariff's register lacks the peak."""
        noon_kw = self._mean_kw(10, 15)
        if not self._has_night or not noon_kw or len(np.unique(self._kw)) < 4:
            return False
        is_dark = abs(self._kw[self._night]).mean() <= 0.01 * noon_kw
        return bool(is_dark and self._mean_kw(5, 8) < 0.35 * noon_kw and self._mean_kw(18, 21) < 0.35 * noon_kw)

    @property
    def may_be_solar(self) -> bool:
        """Return whether it has hours of energy by day and next to none at night, whichever way a roof faces."""
        if len(np.unique(self._hour)) < 4 or not self._kw.any():
            return False
        return not self._night.any() or bool(abs(self._kw[self._night]).mean() <= 0.02 * self._mean_kw(4, 22))

    @property
    def runs_at_night(self) -> bool:
        """Return whether it is above zero for at least half of the night, as demand is."""
        night_kw = self._kw[self._night]
        return bool(self._has_night and (night_kw > 0).mean() >= 0.5 and night_kw.mean() > 0.02 * self._kw.mean())

    @property
    def is_negative_at_night(self) -> bool:
        return bool(self._has_night and (self._kw[self._night] < 0).mean() > 0.8)


def together(*channels: Channel) -> tuple[list[Floats], Floats]:
    """Return the channels' values in the intervals that all have, and the kW by which rounding may move one."""
    first = channels[0]
    if not all(map(len, channels)):
        return [np.zeros(0) for _ in channels], np.zeros(0)
    places = [channel.at(first.starts_s) for channel in channels]
    shared = np.logical_and.reduce([inside for _, inside in places])
    values = [channel.values[index[shared]] for channel, (index, _) in zip(channels, places, strict=True)]
    return values, _ROUNDING_KWH * _HOUR_S / first.lengths_s[shared]


def is_sum(whole: Channel, parts: Sequence[Channel], less: Sequence[Channel] = ()) -> bool:
    """Return whether `whole` is the `parts` added up, without those in `less`. A part that has no value counts as
    zero.
    """
    if not len(whole) or not whole.values.any():
        return False
    rest = whole.values.copy()
    for sign, channel in [*((1, part) for part in parts), *((-1, part) for part in less)]:
        if len(channel):
            index, inside = channel.at(whole.starts_s)
            rest -= sign * np.where(inside, channel.values[index], 0)
    close = abs(rest) <= _ROUNDING_KWH * _HOUR_S / whole.lengths_s
    return bool(close.mean() >= 0.98 and abs(rest.sum()) <= 0.02 * abs(whole.values).sum())


def contains(whole: Channel, part: Channel) -> bool:
    """Return whether `part` never exceeds `whole`, apart from rounding."""
    (large, small), rounding_kw = together(whole, part)
    return len(large) > 0 and bool((small <= large + rounding_kw).all())


def exclude_each_other(drawn: Channel, fed: Channel) -> bool:
    """Return whether little is drawn while much is fed, as at a meter. A house consumes whatever its roof does."""
    (drawn_kw, fed_kw), _ = together(drawn, fed)
    if not fed_kw.any():
        return True
    high = abs(fed_kw) >= np.median(abs(fed_kw[fed_kw != 0]))
    return bool(np.median(drawn_kw[high]) <= 0.1 * drawn_kw.mean())


def take_turns(channels: Sequence[Channel]) -> bool:
    """Return whether only one channel counts at a time, in alternation, as a meter's tariff registers do."""
    starts_s = [channel.starts_s[channel.values != 0] for channel in channels]
    every_s = np.concatenate(starts_s)
    owners = np.repeat(np.arange(len(channels)), list(map(len, starts_s)))[np.argsort(every_s, kind="stable")]
    # A tariff may change within an interval.
    shared = len(every_s) - len(np.unique(every_s))
    is_apart = shared <= 0.3 * min((len(own) for own in starts_s if len(own)), default=0)
    return len(every_s) >= 10 and is_apart and int(np.count_nonzero(np.diff(owners))) >= 2


def without_totals(raw: Channel) -> Channel | None:
    """Blank the long intervals that have short ones within them, such as a day's sum; None if there are none."""
    given = ~np.isnan(raw.values)
    if given.sum() < 3:
        return None
    long = given & (raw.lengths_s >= 4 * commonest(raw.lengths_s[given]))
    short_s = np.sort(raw.starts_s[given & ~long])
    sums = long & (np.searchsorted(short_s, raw.ends_s) - np.searchsorted(short_s, raw.starts_s) >= 2)
    return replace(raw, values=np.where(sums, np.nan, raw.values)) if sums.any() else None
