"""Pay the owners of equipment a stated part of the gain that steering it made for the community.

The gain of steering is the members' whole gain, less what sharing would have gained had each run its own equipment for
itself alone, without the shared battery. All who gain give in proportion to their gains. The owners receive in
proportion to the energy that their equipment moved for the others.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.community.spec import NO_TARIFF
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Cleared, clear
from peerwatt.settlement.cost_alone import mean_kw
from peerwatt.settlement.hindsight import as_metered, is_steered
from peerwatt.settlement.integers import PPM, WH_PER_KWH
from peerwatt.settlement.settle import member_bills
from peerwatt.settlement.terms import price, readings_of
from peerwatt.settlement.transfers import Transfer, owner_weights, split_among

EQUIPMENT_SHARE = "equipment_share"


@dataclass(frozen=True)
class EquipmentUse:
    """What equipment did for the community, over days that have the same terms."""

    days: int
    share_ppm: int
    # What the members would have gained by sharing, had nothing been steered for them.
    gain_without_micro: int
    # By owner: how far its equipment's flows departed from those that it would have chosen alone.
    moved_wh: Mapping[str, int]

    @classmethod
    def of(cls, community: Community, net_kw: Floats, alone_kw: Floats) -> "EquipmentUse":
        """Compare the parties' real flows with the members' flows alone. Both are positive when drawing."""
        count, timeline, members = len(community.members), community.timeline, community.members
        to_wh = timeline.step_hours * WH_PER_KWH
        departed_wh = np.rint(to_wh * abs(net_kw[:count] - alone_kw).sum(axis=1)).astype(np.int64).tolist()
        moved_wh = Counter({one.id: wh for one, wh in zip(members, departed_wh, strict=True) if one.spec.flexible})
        if storage := community.spec.shared_storage:
            owners = owner_weights(storage, community.member_ids)
            moved_wh.update(split_among(round(to_wh * abs(net_kw[count]).sum()), owners))
        share_ppm = round(community.market.equipment_share * PPM)
        return cls(len(timeline.days), share_ppm, _gain_by_sharing_micro(community, alone_kw), moved_wh)

    @classmethod
    def of_run(cls, community: Community, plan: Plan, alone: Plan, cleared: Cleared) -> list["EquipmentUse"]:
        """Return what equipment did in a period of a run, or nothing if its owners get no share."""
        steered = is_steered(community, plan, alone)
        if not (community.market.equipment_share and (steered.any() or community.spec.shared_storage)):
            return []
        net_kw = mean_kw(community, cleared.metered_wh)
        return [cls.of(community, net_kw, np.where(steered[:, None], alone.net_kw, net_kw[: len(steered)]))]


def _gain_by_sharing_micro(community: Community, net_kw: Floats) -> int:
    """Return what the members gain together if these flows are shared by the meters."""
    market = community.market
    metered = [replace(m, metered_kw=kw, both_ways_kw=None) for m, kw in zip(community.members, net_kw, strict=True)]
    sharing = community.only(metered).with_market(
        allocation="proportional" if market.rule.planned or market.rule.from_network_operator else market.allocation,
        # Other rules move money between members only, so any of them serves.
        pricing="fixed" if market.pricing == "fixed" else "mid-market",
    )
    plan = as_metered(sharing, net_kw)
    cleared = clear(price(sharing, plan).terms, readings_of(sharing, plan))
    traded_micro = (cleared.earned_micro.sum(axis=1) - cleared.paid_micro.sum(axis=1)).tolist()
    bills = member_bills(sharing, plan, plan, cleared).values()
    return sum(
        bill.alone_cost_micro - sum(bill.costs_micro.values()) + own_micro
        for member, bill, own_micro in zip(metered, bills, traded_micro, strict=True)
        if member.spec.tariff != NO_TARIFF
    )


def equipment_share(gain_micro: Mapping[str, int], uses: Sequence[EquipmentUse]) -> Transfer:
    """Return the transfer to the owners. Where the share changes within the period, its mean over the days counts."""
    moved_wh: Counter[str] = Counter()
    for use in uses:
        moved_wh.update(use.moved_wh)
    gains_micro = {member: gain for member, gain in gain_micro.items() if gain > 0}
    steered_micro = sum(gain_micro.values()) - sum(use.gain_without_micro for use in uses)
    steered_micro = min(steered_micro, sum(gains_micro.values()))
    if steered_micro <= 0 or not moved_wh.total():
        return Transfer(EQUIPMENT_SHARE, {})
    pot_micro = steered_micro * sum(u.days * u.share_ppm for u in uses) // (PPM * sum(u.days for u in uses))
    amounts_micro = Counter(split_among(pot_micro, moved_wh))
    amounts_micro.subtract(split_among(pot_micro, gains_micro))
    return Transfer(EQUIPMENT_SHARE, {member: amount for member, amount in amounts_micro.items() if amount})
