"""The zone's dispatch, by rule (Spiliopoulos et al., II B to D). Arrays here are piece × party."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community
from peerwatt.errors import InfeasibleError
from peerwatt.messages import joined, key_name, message
from peerwatt.schedule.appliances import shed_to_fit
from peerwatt.schedule.equipment import NOISE, Equipment, presence, share, walk
from peerwatt.schedule.fault_segments import Condition, FaultSegment, fault_segments
from peerwatt.schedule.limits import LimitTable, NetworkLimit, transformer_limits, with_overloads
from peerwatt.schedule.model.problem import curtailable_kw
from peerwatt.schedule.plan import Design, Plan
from peerwatt.schedule.reserve import wanted_kwh
from peerwatt.schedule.wording import time_at
from peerwatt.schedule.zone.flows import SegmentFlows, before_battery_kw, overflow_kw
from peerwatt.schedule.zone.other_assets import without_batteries
from peerwatt.schedule.zone.priority import day_of, high_tariff, joining_order
from peerwatt.schedule.zone.wear import WearModel, least_wear, toward


class ZoneDispatch:
    """Batteries charge in the low tariff. In the high one they carry their owners, and sell what those will not need.

    `net_kw` is every interval's flow through the meters before the batteries, with `curtailed_kw` of generation
    already thrown away. Unless more days follow (`open_ended`), the batteries end as full as they began.
    """

    def __init__(
        self,
        community: Community,
        design: Design,
        net_kw: Floats,
        *,
        open_ended: bool,
        share_wear: bool = True,
        limits: Sequence[NetworkLimit] = (),
        curtailed_kw: Floats | float = 0.0,
    ) -> None:
        self._community, self._net_kw = community, net_kw
        self._pooled, self._share_wear = design != "alone", share_wear
        self._equipment = equipment = Equipment.of(community, design)
        self._high = high = high_tariff(community)
        self._generation_kw = equipment.by_party(community.generation_kw).T - curtailed_kw
        self._present = presence(community, len(equipment.parties))
        self._transformer_kw = np.inf if (limit := community.spec.network.transformer_kw) is None else limit
        self._one_price = np.zeros_like(high)
        for span in community.timeline.days.values():
            self._one_price[span] = high[span].all()

        charge_kw = np.clip(equipment.connection_kw - net_kw, 0, equipment.charge_limit_kw(self._generation_kw))
        charge_kw *= equipment.grid_charging & ~equipment.shared & self._present
        idle_kw = net_kw + equipment.clipped_kw(self._generation_kw)
        headroom_kw = self._transformer_kw - idle_kw @ equipment.inside
        charge_kw *= np.clip(headroom_kw / np.maximum(charge_kw.sum(axis=1), NOISE), 0, 1)[:, None]
        self._limits = table = LimitTable.of(limits, len(equipment.parties), len(net_kw))
        for weights, room_kw in zip(table.weights, table.highest - table.values(idle_kw.T), strict=True):
            fits = np.clip(room_kw / np.maximum(charge_kw @ weights.clip(0), NOISE), 0, 1)
            charge_kw *= np.where(weights > 0, fits[:, None], 1)
        self._from_grid_kw = charge_kw
        self._fills = ~high & (open_ended | np.logical_or.accumulate(high[::-1])[::-1])

        floor_kwh = wanted_kwh(community, equipment, self._pooled)
        if not open_ended:
            floor_kwh[-1] = np.maximum(floor_kwh[-1], equipment.initial_kwh)
        # A later floor binds now unless charging can still reach it.
        cheap_kw = charge_kw * (~high | self._one_price)[:, None]
        gained_kwh = (community.timeline.step_hours * equipment.charge_efficiency * cheap_kw).cumsum(axis=0)
        self._floor_kwh = gained_kwh + np.maximum.accumulate((floor_kwh - gained_kwh)[::-1])[::-1]

    def run(self, segment: FaultSegment, net_kw: Floats, level_kwh: Floats, condition: Condition) -> SegmentFlows:
        changes = np.flatnonzero(np.diff(self._high[segment.at])) + 1
        parts = []
        for first, stop in pairwise([0, *changes, len(segment.at)]):
            parts.append(self._run_tariff(segment.cut(slice(first, stop)), net_kw[first:stop], level_kwh, condition))
            level_kwh = parts[-1].stored_kwh[-1]
        return SegmentFlows.joined(parts)

    def _run_tariff(
        self, segment: FaultSegment, net_kw: Floats, level_kwh: Floats, condition: Condition
    ) -> SegmentFlows:
        """Dispatch pieces that are all in the high tariff or all in the low one."""
        equipment, count, high = self._equipment, len(segment.at), bool(self._high[segment.at[0]])
        # The zone looks ahead to the end of the day's high tariff, even if a fault will cut the segment short.
        ahead = np.arange(segment.at[-1] + 1, day_of(self._community, segment.at[0]).stop)
        ahead = ahead[np.logical_and.accumulate(self._high[ahead]) & high]
        at = np.concatenate([segment.at, ahead])
        hours = np.concatenate([segment.hours, np.full(len(ahead), self._community.timeline.step_hours)])
        net_kw = np.concatenate([net_kw, self._net_kw[ahead]])

        limit_kw = equipment.discharge_limit_kw(self._generation_kw[at]) * condition.battery_works * self._present[at]
        stored_kwh, charge_kw, own_kw = self._serve_owners(at, hours, net_kw, level_kwh, limit_kw, condition)
        clipped_kw = equipment.clipped_kw(self._generation_kw[at] - charge_kw)
        meter_kw = net_kw + clipped_kw + charge_kw - own_kw
        shed_kw = np.zeros_like(meter_kw)
        for piece in np.flatnonzero((meter_kw > equipment.connection_kw + NOISE).any(axis=1)):
            shed_kw[piece] = shed_to_fit(self._community, at[piece], meter_kw[piece] - equipment.connection_kw)
        meter_kw -= shed_kw

        buy_kw, sell_kw, sold_kw = (np.zeros_like(net_kw[:count]) for _ in range(3))
        if self._pooled and (high or equipment.shared.any()):
            offer_kw = np.clip(-meter_kw, 0, equipment.outlet_kw) * (condition.in_pool & equipment.inside)
            trading = high & condition.in_pool & (charge_kw <= NOISE)
            head_kw = np.minimum(limit_kw - own_kw, equipment.outlet_kw - offer_kw).clip(0)
            head_kw *= trading & (meter_kw <= NOISE) & equipment.grid_export
            spare_kwh = np.minimum.accumulate((stored_kwh - self._floor_kwh[at])[::-1])[::-1]
            order = joining_order(self._community, equipment, condition, self._high, at[0])
            store_kw = equipment.charge_kw * (equipment.shared & condition.in_pool & condition.battery_works)
            # Surplus that the shared battery takes no longer relieves the transformer.
            room_kw = equipment.arriving * (self._transformer_kw - meter_kw @ equipment.inside).clip(0)
            store_kw = np.minimum(store_kw, room_kw[:, None])
            buy_kw, sold_kw, stocked_kw = self._admit(
                order, hours, meter_kw.clip(0) * trading, offer_kw, head_kw, spare_kwh, store_kw, level_kwh, count
            )
            if self._share_wear:
                # The shared battery's level depends on when it sold, once it also charges.
                movable_kw = head_kw[:count] * ~stocked_kw.any(axis=0)
                sold_kw = self._share(sold_kw, own_kw[:count], movable_kw, spare_kwh[:count], segment.hours)
            buy_kw += stocked_kw
            from_generation_kw = (buy_kw.sum(axis=1) / equipment.arriving - sold_kw.sum(axis=1)).clip(0)
            sell_kw = sold_kw + share(from_generation_kw, offer_kw[:count], offer_kw[:count])
            charge_kw[:count] += stocked_kw
            meter_kw[:count] += stocked_kw - sold_kw
            stored_kwh[:count] += equipment.gain_kwh(stocked_kw, sold_kw, segment.hours[:, None]).cumsum(axis=0)

        grid_kw = meter_kw[:count] - buy_kw + sell_kw
        curtail_kw = self._curtail(segment.at, grid_kw, buy_kw, sell_kw, condition)
        return SegmentFlows(
            grid_kw + curtail_kw,
            buy_kw,
            sell_kw,
            curtail_kw + clipped_kw[:count],
            charge_kw[:count],
            own_kw[:count] + sold_kw,
            stored_kwh[:count],
            shed_kw[:count],
        )

    def _serve_owners(
        self, at: Ints, hours: Floats, net_kw: Floats, level_kwh: Floats, limit_kw: Floats, condition: Condition
    ) -> tuple[Floats, Floats, Floats]:
        """Return the levels, charge and discharge if no battery sold anything.

        On a day with one price there are no cheap hours, so a battery charges from its owner's surplus. So does
        one that may not charge from the grid. Any battery takes what its inverter would clip.
        """
        equipment, lengths = self._equipment, hours[:, None]
        from_grid_kw = np.minimum(self._from_grid_kw[at], (equipment.connection_kw - net_kw).clip(0))
        surplus_kw = -net_kw * (self._one_price[at, None] | ~equipment.grid_charging)
        generation_kw = self._generation_kw[at]
        clipped_kw, most_kw = equipment.clipped_kw(generation_kw), equipment.charge_limit_kw(generation_kw)
        # Batteries leave the surplus that keeps the transformer within its limit.
        room_kw = self._transformer_kw - (net_kw + clipped_kw) @ equipment.inside
        surplus_kw = np.clip(surplus_kw, 0, most_kw)
        surplus_kw *= np.clip(room_kw / np.maximum(surplus_kw.sum(axis=1), NOISE), 0, 1)[:, None]
        from_surplus_kw = np.clip(surplus_kw, clipped_kw, most_kw)
        charge_kw = np.maximum(from_grid_kw * self._fills[at, None], from_surplus_kw) * condition.battery_works
        discharge_kw = np.clip(net_kw - np.where(self._high[at, None], 0, equipment.connection_kw), 0, limit_kw)
        rise_kwh = lengths * equipment.charge_efficiency * from_grid_kw * condition.battery_works
        change_kwh = equipment.gain_kwh(charge_kw, discharge_kw, lengths)
        stored_kwh = walk(level_kwh, change_kwh, self._floor_kwh[at], equipment.max_kwh, rise_kwh)
        gain_kw = np.diff(stored_kwh, axis=0, prepend=level_kwh[None]) / lengths
        return (
            stored_kwh,
            gain_kw.clip(0) / equipment.charge_efficiency,
            (-gain_kw).clip(0) * equipment.discharge_efficiency,
        )

    def _admit(
        self,
        order: Ints,
        hours: Floats,
        want_kw: Floats,
        offer_kw: Floats,
        head_kw: Floats,
        spare_kwh: Floats,
        store_kw: Floats,
        level_kwh: Floats,
        count: int,
    ) -> tuple[Floats, Floats, Floats]:
        """Grow the zone in each piece: what members buy, what batteries sell, and what the shared battery takes in.

        Surplus generation is used first. The next in `order` joins if the inverters and the transformer can carry its
        whole demand, and if the energy left then still covers everyone before it until the high tariff ends.
        """
        equipment, arriving = self._equipment, self._equipment.arriving
        sent_kw = np.pad(want_kw[:, order].cumsum(axis=1), ((0, 0), (1, 0))) / arriving  # piece × size of the zone
        surplus_kw = offer_kw.sum(axis=1)
        beyond_kw = sent_kw - sent_kw[:, [equipment.inside[order].sum()]]
        sent_kw[beyond_kw > self._transformer_kw + NOISE] = np.inf
        need_kw = (sent_kw - surplus_kw[:, None]).clip(0)
        possible_kw = np.minimum(np.where(need_kw < np.inf, need_kw, 0), head_kw.sum(axis=1, keepdims=True))
        use_kwh = hours[:, None] * np.maximum.accumulate(possible_kw, axis=1)
        later_kwh = use_kwh[::-1].cumsum(axis=0)[::-1] - use_kwh
        claim_kwh = (hours[:, None] * need_kw + np.pad(later_kwh[:, :-1], ((0, 0), (1, 0)))) * (need_kw > 0)

        size = np.zeros(count, dtype=np.int64)
        sold_kw, stocked_kw = np.zeros((2, count, len(level_kwh)))
        drawn_kwh = np.zeros(len(level_kwh))
        for piece, length in enumerate(hours[:count]):
            energy_kwh = np.maximum(spare_kwh[piece] - drawn_kwh, 0) * equipment.discharge_efficiency
            most_kw = np.minimum(head_kw[piece], energy_kwh / length)
            by_power = need_kw[piece].searchsorted(most_kw.sum() + NOISE / 100, side="right")
            by_energy = claim_kwh[piece].searchsorted(energy_kwh.sum() + NOISE / 100, side="right")
            size[piece] = joined = min(by_power, by_energy) - 1
            if need_kw[piece, joined] > 0:
                sold_kw[piece] = share(need_kw[piece, joined], energy_kwh, most_kw)
                drawn_kwh += sold_kw[piece] * length / equipment.discharge_efficiency
            elif store_kw[piece, -1]:
                room_kw = (equipment.max_kwh - level_kwh + drawn_kwh) / equipment.charge_efficiency / length
                left_kw = arriving * (surplus_kw[piece] - sent_kw[piece, joined])
                stocked_kw[piece] = np.clip(np.minimum(room_kw, left_kw), 0, store_kw[piece])
                drawn_kwh -= stocked_kw[piece] * length * equipment.charge_efficiency
        buy_kw = np.zeros_like(sold_kw)
        buy_kw[:, order] = want_kw[:count, order] * (np.arange(len(order)) < size[:, None])
        return buy_kw, sold_kw, stocked_kw

    def _share(self, sold_kw: Floats, own_kw: Floats, head_kw: Floats, spare_kwh: Floats, hours: Floats) -> Floats:
        """Share the same sales among the batteries at least wear."""
        rows = np.flatnonzero((head_kw > NOISE).any(axis=0) & (spare_kwh[-1] > NOISE))
        if len(rows) < 2:
            return sold_kw
        first_kw, own_kw = sold_kw[:, rows], own_kw[:, rows]
        allowed_kwh = spare_kwh[:, rows].clip(0) * self._equipment.discharge_efficiency[rows]
        model = WearModel.of(self._community, self._equipment, rows)
        high_kw = own_kw + head_kw[:, rows] * (allowed_kwh > 0)
        best_kw = (
            least_wear(model, own_kw + first_kw, own_kw, high_kw, hours @ own_kw + allowed_kwh[-1], hours) - own_kw
        )
        first_over_kwh, best_over_kwh = (
            (hours[:, None] * kw).cumsum(axis=0) - allowed_kwh for kw in (first_kw, best_kw)
        )
        sold_kw = sold_kw.copy()
        sold_kw[:, rows] = toward(first_kw, best_kw, first_over_kwh, best_over_kwh).clip(0)
        return sold_kw

    def _curtail(self, at: Ints, grid_kw: Floats, buy_kw: Floats, sell_kw: Floats, condition: Condition) -> Floats:
        equipment, limits = self._equipment, self._limits
        curtail_kw = overflow_kw(self._community, equipment, condition, grid_kw, buy_kw, sell_kw)
        if not len(limits.weights):
            return curtail_kw
        values = limits.values((grid_kw + curtail_kw + buy_kw - sell_kw).T, (sell_kw - buy_kw).sum(axis=1))
        export_kw = np.minimum(-grid_kw, self._generation_kw[at]) - curtail_kw
        feed_kw = (export_kw.clip(0) * equipment.curtails).T
        return curtail_kw + limits.fair_curtailment_kw(limits.lowest[:, at] - values, feed_kw).T


def zone_plan(
    community: Community,
    design: Design,
    stored_kwh: Mapping[str, float] | None = None,
    *,
    share_wear: bool = True,
    limits: Sequence[NetworkLimit] = (),
    base: Plan | None = None,
) -> Plan:
    """Return the zone's dispatch without faults. In `alone` the same rule runs with no pool.

    `stored_kwh` gives the batteries' levels at the start, and says that further days will follow. `base` is the plan
    of the other assets, if that is already made.
    """
    equipment, timeline = Equipment.of(community, design), community.timeline
    base = base or without_batteries(community, design, limits)[0]
    net_kw = before_battery_kw(base, slice(None))
    zone = ZoneDispatch(
        community,
        design,
        net_kw,
        open_ended=stored_kwh is not None,
        share_wear=share_wear,
        limits=limits,
        curtailed_kw=base.curtail_kw.T,
    )
    start_kwh = level_kwh = equipment.levels_kwh(stored_kwh)
    days = []
    for day in fault_segments(timeline, ()):
        days.append(zone.run(day, net_kw[day.at], level_kwh, Condition.of((), len(level_kwh))))
        level_kwh = days[-1].stored_kwh[-1]
    arrays = {name: values.T.copy() for name, values in SegmentFlows.joined(days).for_plan().items()}
    _check_limits(community, arrays.pop("shed_kw"), arrays["curtail_kw"])
    arrays["curtail_kw"] += base.curtail_kw
    wear = timeline.step_hours * equipment.wear_cost[:, None] * arrays["discharge_kw"]
    warnings = base.warnings
    if stored_kwh is None and (kept_kwh := (level_kwh - start_kwh).sum()) > 0.05 * equipment.capacity_kwh.sum() + NOISE:
        warnings += (message("schedule.ends_fuller", design=design, kwh=round(kept_kwh)),)
    plan = replace(base.with_arrays(**arrays), operating_cost=base.operating_cost + wear, warnings=warnings)
    return with_overloads(community, plan, (*transformer_limits(community), *limits))


def _check_limits(community: Community, shed_kw: Floats, curtail_kw: Floats) -> None:
    for member, shed, curtailed in zip(community.members, shed_kw, curtail_kw, strict=False):
        if shed.max() > NOISE:
            at = shed.argmax()
            cause = message("schedule.over_connection", limit=key_name("connection_kw", member.spec.connection_kw))
        elif not member.spec.curtail and (forced := curtailed - curtailable_kw(member)).max() > 1e-6:
            at, cause = forced.argmax(), message("schedule.over_export")
        else:
            continue
        place = message("schedule.member_at", member=member.id, time=time_at(community.timeline, int(at)))
        raise InfeasibleError(joined([community.source, place, cause], ": "))
