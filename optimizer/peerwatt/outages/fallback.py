"""Keep to an optimised plan as closely as faults allow. Arrays here are piece × party."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.schedule.appliances import shed_to_fit
from peerwatt.schedule.equipment import NOISE, Equipment
from peerwatt.schedule.fault_segments import Condition, FaultSegment
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.reserve import wanted_kwh
from peerwatt.schedule.zone.flows import SegmentFlows, match, overflow_kw


class Fallback:
    """The dispatch of parties that still have the grid, once a fault has upset the plan.

    A battery does no more than was planned, except to refill the reserve. Trades shrink to what is possible.
    """

    def __init__(self, community: Community, plan: Plan) -> None:
        self._community, self._plan = community, plan
        self._equipment = equipment = Equipment.of(community, plan.design)
        self._generation_kw = (equipment.by_party(community.generation_kw) - plan.curtail_kw).clip(0).T
        self._floor_kwh = np.minimum(wanted_kwh(community, equipment, plan.design != "alone"), plan.stored_kwh.T)

    def run(self, segment: FaultSegment, net_kw: Floats, level_kwh: Floats, condition: Condition) -> SegmentFlows:
        """Return a segment's flows, from the net power before batteries and the batteries' levels at its start."""
        parts = []
        for at, hours, net in zip(segment.at, segment.hours, net_kw, strict=True):
            parts.append(self._step(at, hours, net, level_kwh, condition))
            level_kwh = parts[-1].stored_kwh[0]
        return SegmentFlows.joined(parts)

    def _step(self, at: int, hours: float, net_kw: Floats, level_kwh: Floats, condition: Condition) -> SegmentFlows:
        plan, equipment = self._plan, self._equipment
        in_kw, out_kw = (kw * condition.battery_works for kw in (equipment.charge_kw, equipment.discharge_kw))

        def up_to(target_kwh: Floats) -> Floats:
            return np.clip((target_kwh - level_kwh) / equipment.charge_efficiency / hours, 0, in_kw)

        def down_to(target_kwh: Floats) -> Floats:
            return np.clip((level_kwh - target_kwh) * equipment.discharge_efficiency / hours, 0, out_kw)

        excess_kw = net_kw - equipment.connection_kw - down_to(equipment.min_kwh)
        shed_kw = shed_to_fit(self._community, at, excess_kw) if excess_kw.max() > 1e-5 else np.zeros_like(net_kw)
        net_kw = net_kw - shed_kw
        forced_kw = np.clip(net_kw - equipment.connection_kw, 0, down_to(equipment.min_kwh))
        discharge_kw = np.maximum(np.minimum(plan.discharge_kw[:, at], down_to(self._floor_kwh[at])), forced_kw)
        charge_kw = np.minimum(plan.charge_kw[:, at], up_to(plan.stored_kwh[:, at]))
        charge_kw = np.clip(equipment.connection_kw - net_kw, 0, np.maximum(charge_kw, up_to(self._floor_kwh[at])))
        generation_kw = self._generation_kw[at]
        charge_kw = np.minimum(charge_kw, equipment.charge_limit_kw(generation_kw)) * (discharge_kw <= NOISE)
        clipped_kw = equipment.clipped_kw(generation_kw - charge_kw)
        net_kw = net_kw + clipped_kw

        meter_kw = net_kw + charge_kw - discharge_kw
        offer_kw = np.clip(plan.import_kw[:, at] - meter_kw, 0, plan.sell_kw[:, at].clip(0))
        want_kw = np.clip(meter_kw + plan.export_kw[:, at], 0, plan.buy_kw[:, at].clip(0))
        buy_kw, sell_kw = match(offer_kw * condition.in_pool, want_kw * condition.in_pool, equipment.arriving)
        # What finds no buyer stays in the battery. The shared one has nowhere to charge from but the pool.
        unplanned_export_kw = buy_kw - sell_kw - meter_kw + plan.import_kw[:, at] - plan.export_kw[:, at]
        discharge_kw = discharge_kw - np.clip(unplanned_export_kw, 0, discharge_kw - forced_kw)
        charge_kw = np.where(equipment.shared, buy_kw, charge_kw)

        grid_kw = (net_kw + charge_kw - discharge_kw - buy_kw + sell_kw) * ~equipment.shared
        curtail_kw = overflow_kw(self._community, equipment, condition, grid_kw, buy_kw, sell_kw)
        level_kwh = level_kwh + equipment.gain_kwh(charge_kw, discharge_kw, hours)
        arrays = (grid_kw + curtail_kw, buy_kw, sell_kw, curtail_kw + clipped_kw, charge_kw, discharge_kw)
        return SegmentFlows(*(values[None] for values in (*arrays, level_kwh, shed_kw)))
