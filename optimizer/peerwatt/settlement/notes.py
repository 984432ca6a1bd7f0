"""What the operator should know of how energy was shared, above all where the network operator shared it otherwise."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from peerwatt.arrays import Bools, Ints, parts
from peerwatt.community.model import Community
from peerwatt.messages import message
from peerwatt.messages.keyed_text import Message, json_of
from peerwatt.settlement.clearing import Cleared, Readings, Terms, pro_rata, volumes_wh
from peerwatt.settlement.integers import PPM, WH_PER_KWH
from peerwatt.timeline import Timeline

# A reading, the allocation and the share worked out here are each rounded by up to 1 Wh.
_ROUNDING_WH = 3
_MEMBERS_NAMED = 5
_LEAST_UNSHARED_WH = 50
# In fewer intervals than this, participation factors would explain any allocation.
_LEAST_FITTED_INTERVALS, _FITTING_ROUNDS, _FITTING_SLACK = 8, 30, 0.01


def _kwh(energy_wh: Ints) -> Decimal:
    return Decimal(int(energy_wh.sum())).scaleb(-3)


def _when(timeline: Timeline, interval: int) -> Message:
    """Give an interval by its label in the results, which a page shows as a local time."""
    return Message(timeline.labels[interval], json_of(timeline.local(interval)))


def _taking_part_wh(metered_wh: Ints, allocated_wh: Ints) -> Ints:
    """Return the part of each reading that took part in sharing, as far as one side's allocation shows it.

    Sharing in proportion gives allocated = factor[member] × rate[interval] × metered. Fit both by turns, and scale
    the factors so that the highest rate is 1.
    """
    metered, factors = metered_wh.astype(float), np.ones(len(metered_wh))
    by_member, by_interval = allocated_wh.sum(axis=1), allocated_wh.sum(axis=0)
    for _ in range(_FITTING_ROUNDS):
        rates = by_interval / np.maximum(factors @ metered, 1e-9)
        factors = by_member / np.maximum(metered @ rates, 1e-9)
    # Rounding can make a small interval's rate look higher than it is.
    highest = ((by_interval - np.count_nonzero(metered, axis=0)) / np.maximum(factors @ metered, 1e-9)).max()
    return np.rint(metered * (highest * factors).clip(0, 1)[:, None]).astype(np.int64)


def _is_shared_by_factors(readings: Readings, bought_wh: Ints, sold_wh: Ints, loss_ppm: int, slack_wh: float) -> bool:
    """Say whether the allocation is in proportion, if members take part with a fixed fraction of their readings."""
    if np.count_nonzero(bought_wh.any(axis=0)) < _LEAST_FITTED_INTERVALS:
        return False
    offer_wh, want_wh = _taking_part_wh(readings.fed_wh, sold_wh), _taking_part_wh(readings.drawn_wh, bought_wh)
    shared = pro_rata(offer_wh, want_wh, loss_ppm)
    # A member that is given nothing at all is left out, and has no factor.
    left_out: Bools = (readings.drawn_wh.sum(axis=1) > 0) & ~bought_wh.any(axis=1)
    return not (readings.drawn_wh[left_out] @ bought_wh.any(axis=0) > slack_wh).any() and all(
        np.allclose(own_wh, official_wh, rtol=_FITTING_SLACK, atol=slack_wh)
        for own_wh, official_wh in ((shared.bought_wh, bought_wh), (shared.sold_wh, sold_wh))
    )


def official_notes(parties: Sequence[str], timeline: Timeline, readings: Readings, loss_ppm: int = 0) -> list[str]:
    """Compare the official allocation in `readings` with sharing those readings in proportion. Empty if they agree."""
    bought_wh, sold_wh = readings.official_bought_wh, readings.official_sold_wh
    if bought_wh is None or sold_wh is None:
        return []
    notes: list[str] = []
    shared = pro_rata(readings.fed_wh, readings.drawn_wh, loss_ppm)
    # The rounding of every member's reading goes into the total that is shared.
    slack_wh = _ROUNDING_WH + 2 * np.sqrt(len(parties))
    bought_off_wh, sold_off_wh = abs(bought_wh - shared.bought_wh), abs(sold_wh - shared.sold_wh)
    differs = np.maximum(bought_off_wh, sold_off_wh) > slack_wh
    if differs.any() and not _is_shared_by_factors(readings, bought_wh, sold_wh, loss_ppm, slack_wh):
        intervals, rows = np.flatnonzero(differs.any(axis=0)).tolist(), np.flatnonzero(differs.any(axis=1)).tolist()
        counts = {"n": len(rows), "all": len(parties), "k": len(intervals), "whole": timeline.count}
        notes.append(message("official.differs", time=_when(timeline, intervals[0]), **counts))
        off_wh = (bought_off_wh + sold_off_wh).sum(axis=1)
        notes += [
            message(
                "official.differs_for",
                member=parties[row],
                bought=_kwh(bought_wh[row]),
                sold=_kwh(sold_wh[row]),
                own_bought=_kwh(shared.bought_wh[row]),
                own_sold=_kwh(shared.sold_wh[row]),
            )
            for row in sorted(rows, key=lambda row: -off_wh[row])[:_MEMBERS_NAMED]
        ]
    beyond = np.maximum(bought_wh - readings.drawn_wh, sold_wh - readings.fed_wh) > _ROUNDING_WH
    notes += [
        message("official.beyond", member=parties[row], time=_when(timeline, int(beyond[row].argmax())))
        for row in np.flatnonzero(beyond.any(axis=1)).tolist()[:_MEMBERS_NAMED]
    ]
    # Carrying keeps each member's total within 1 Wh on either side.
    if abs(int(bought_wh.sum() - sold_wh.sum())) > 2 * len(parties):
        notes.append(message("official.unequal", bought=_kwh(bought_wh), sold=_kwh(sold_wh)))
    return notes


def sharing_notes(community: Community, cleared: Cleared) -> list[str]:
    """Sentences for the operator on a cleared period."""
    market, readings = community.market, cleared.readings
    if market.rule.from_network_operator:
        return official_notes(community.parties, community.timeline, readings, round(market.loss * PPM))
    notes, one_way = [], market.rule.only_planned and not market.netting
    if one_way and (both_ways_wh := np.minimum(readings.drawn_wh, readings.fed_wh)).any():
        notes.append(
            f"Members drew and fed in {_kwh(both_ways_wh):,} kWh within the same intervals. A plan trades one way at a "
            'time; to share that energy too, set market.allocation to "planned-first" or "proportional".'
        )
    if allocated := [m.official_bought_kw for m in community.members if m.official_bought_kw is not None]:
        official_kwh = community.timeline.step_hours * float(np.sum(allocated))
        notes.append(
            f"The meter files hold the network operator's own allocation, of {official_kwh:,.3f} kWh, and this one "
            f'shares {_kwh(cleared.bought_wh):,} kWh. To bill the former, set market.allocation to "official".'
        )
    return notes


def unshared_wh(terms: Terms, cleared: Cleared) -> int:
    """What went to the grid, and would have reached a neighbour who drew from it in the same interval."""
    spans = map(cleared.cut, parts(*cleared.bought_wh.shape[::-1]))
    return sum(int(volumes_wh(span.export_wh, span.import_wh, terms.loss_ppm)[0].sum()) for span in spans)


def unshared_notes(community: Community, terms: Terms, cleared: Cleared) -> list[str]:
    """Where only what was planned is traded: the surplus that the meters showed beyond it."""
    if not (community.market.rule.only_planned and community.market.rule.optimised):
        return []
    left_wh, shared_wh = unshared_wh(terms, cleared), int(cleared.bought_wh.sum())
    # Rounding a plan leaves a few Wh.
    if left_wh <= max(_LEAST_UNSHARED_WH, shared_wh // 1000):
        return []
    return [
        f"Scheduled allocation left {left_wh / WH_PER_KWH:,.1f} kWh of surplus unshared, beside the "
        f"{shared_wh / WH_PER_KWH:,.1f} kWh that it shared: that went to the grid while neighbours drew from it. "
        'To share by the meters, set market.allocation to "proportional".'
    ]
