"""The month's peaks: which there are, how high they have been, and how high they will have to go anyway."""

from calendar import monthrange
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.model import Community
from peerwatt.operation.day_ahead import Outlook
from peerwatt.operation.forecasting import by_clock
from peerwatt.operation.stores import Store, stores_of
from peerwatt.timeline import Timeline

# The name of the peak that all members share. No member's id is empty.
SITE = ""
# Steering is expected to need a peak this much higher than hindsight would.
_WITHOUT_HINDSIGHT = 1.07
# To defend too low a peak is the dearer mistake: the stores run empty, and the peak then rises far. So only the hardest
# days count, and only this share of the charge that might be saved.
_HARDEST_DAYS, _COUNTED_SHARE = 9, 0.5
# Hard days come in a row, so about this many of them count as one independent draw.
_HARD_DAYS_IN_A_ROW = 2


@dataclass(frozen=True, eq=False)
class Peak:
    """The highest import of some members together, on which a month's charge is paid."""

    name: str
    rows: Ints
    charge_per_kw: float
    # The intervals that count toward it.
    counts: Bools


def passes_imports_on(community: Community) -> bool:
    """Return whether one member's import can serve another, or the shared battery."""
    market = community.market
    return bool(community.shared_meter or (market.resale and (market.rule.serves_peaks or market.rule.planned)))


def peaks_of(community: Community, timeline: Timeline) -> list[Peak]:
    """Return the peaks of the timeline's first month: one for each member, or the site's if imports are passed on."""
    month, span = next(iter(timeline.months.items()))
    in_month = np.arange(timeline.count) < span.stop
    peaks = [
        Peak(member.id, np.array([row]), charge, in_month & tariff.spec.peak_counts(timeline))
        for row, member in enumerate(community.members)
        if (charge := (tariff := community.shared_meter or member.tariff).peak_charge(month.month))
    ]
    if len(peaks) < len(community.members) or not passes_imports_on(community):
        return peaks
    counts = np.any([peak.counts for peak in peaks], axis=0)
    return [Peak(SITE, np.arange(len(peaks)), min(peak.charge_per_kw for peak in peaks), counts)]


def metered_peaks_kw(community: Community, past: Timeline, net_kw: Floats) -> dict[str, float]:
    """Return each peak's height in the flows of one month, party × interval, with the shortfall shared pro rata."""
    drawn_kw, arriving_kw = net_kw.clip(0), (1 - community.market.loss) * (-net_kw).clip(0).sum(axis=0)
    short_kw = (drawn_kw.sum(axis=0) - arriving_kw).clip(0)
    import_kw = drawn_kw * short_kw / drawn_kw.sum(axis=0).clip(1e-9)
    return {
        peak.name: float((peak.counts * (short_kw if peak.name == SITE else import_kw[peak.rows[0]])).max())
        for peak in peaks_of(community, past)
    }


def highest_kw(*peaks_kw: Mapping[str, float]) -> dict[str, float]:
    """Return each peak's greatest height among several records."""
    return {name: max(each.get(name, 0) for each in peaks_kw) for record in peaks_kw for name in record}


def likely_peaks(outlook: Outlook, peaks: Sequence[Peak]) -> tuple[Floats, Floats]:
    """Return the heights that the hardest sample days needed, peak × rank, and what a kW between two of them costs.

    That cost is a share of the peak charge, since the rest of the month may well need the kW anyway. Below the last
    height a kW is free.
    """
    count = len(outlook.samples.days)
    needs_kw = np.reshape([_least_peaks_kw(outlook, peaks, sample) for sample in range(count)], (count, len(peaks)))
    heights_kw = _WITHOUT_HINDSIGHT * np.sort(needs_kw.clip(0), axis=0)[::-1][:_HARDEST_DAYS].T
    days_left = monthrange(outlook.day.year, outlook.day.month)[1] - outlook.day.day + 1
    # The chance that no day to come is harder than the sample of each rank.
    chance = (count / (count + days_left)) ** (np.arange(1, heights_kw.shape[1]) / _HARD_DAYS_IN_A_ROW)
    return heights_kw, _COUNTED_SHARE * chance


def _least_peaks_kw(outlook: Outlook, peaks: Sequence[Peak], sample: int) -> list[float]:
    """Return how low hindsight could have held each peak on a sample day.

    Over any span of intervals, the mean import is at least the mean load less all that the stores can give in it.
    """
    community, day = outlook.community, outlook.samples.days[sample]
    today, hours, kept = community.timeline, community.timeline.step_hours, 1 - community.market.loss
    # Cars come by the day of the week.
    members = tuple(replace(member, present=None) for member in community.members if member.spec.ev_fleet)
    then = replace(community, timeline=Timeline.of_days(day, 1, today.step_minutes, today.timezone), members=members)
    rows = [row for row, member in enumerate(community.members) if member.spec.ev_fleet]
    ranges = [(rows[s.row], by_clock(_range(s), day, today)) for s in stores_of(then, "ev")]
    ranges += [(store.row, _range(store)) for store in stores_of(community, "battery")]
    spans_hours = hours * (1 + np.subtract.outer(np.arange(today.count), np.arange(today.count)))

    def least_kw(peak: Peak) -> float:
        # Peaks share the shared battery equally.
        parts = [own * (1 if row in peak.rows else (row == len(community.members)) / len(peaks)) for row, own in ranges]
        most_kwh, least_kwh, power_kw = kept * sum(parts, np.zeros((3, today.count)))
        load_kw = outlook.samples.net_kw[peak.rows, sample].sum(axis=0)
        # Outside the peak's window the stores fill at will.
        load_kw = np.where(peak.counts[: today.count], load_kw, -1e9)
        used_kwh = hours * load_kw.cumsum()
        needed_kwh = np.subtract.outer(used_kwh + least_kwh, used_kwh - hours * load_kw + most_kwh)
        by_energy_kw = (needed_kwh / spans_hours.clip(hours))[spans_hours > 0].max()
        return float(max(by_energy_kw, (load_kw - power_kw).max()))

    return [least_kw(peak) for peak in peaks]


def _range(store: Store) -> Floats:
    """Return the most kWh that a store has taken in by each interval's start, the least by its end, and its power."""
    limits = store.limits
    lowest_kwh = store.wanted_kwh if limits.discharge_kw else np.maximum(store.wanted_kwh, store.initial_kwh)
    gained_kwh = store.present * (lowest_kwh - store.initial_kwh)
    driven_kwh = np.cumsum(store.leaves * gained_kwh) - store.leaves * gained_kwh
    has_arrived = store.opens & store.leaves.any()
    room_kwh = store.present * ~has_arrived * (limits.max_kwh - store.initial_kwh)
    return np.array([driven_kwh + room_kwh, driven_kwh + gained_kwh, store.present * limits.discharge_kw])
