"""A plan as it is really delivered through faults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.assets import FLOWS, OPPOSITES
from peerwatt.community.faults import Outage
from peerwatt.community.model import Community
from peerwatt.outages.deferrals import Deferrals
from peerwatt.outages.fallback import Fallback
from peerwatt.outages.island import Island
from peerwatt.schedule.equipment import Equipment, presence
from peerwatt.schedule.fault_segments import Condition, FaultSegment, fault_segments
from peerwatt.schedule.plan import PLAN_ARRAYS, Plan
from peerwatt.schedule.zone.dispatch import ZoneDispatch
from peerwatt.schedule.zone.flows import before_battery_kw, match
from peerwatt.schedule.zone.priority import high_tariff, joining_order

_LEVELS = [name for name, flow in FLOWS.items() if flow.role == "level"]
# A solver's plan holds only to within this, in kWh.
_ON_PLAN_KWH = 1e-5


@dataclass(frozen=True, eq=False)
class Delivery:
    """A plan as delivered through faults, with the load that was shed."""

    plan: Plan
    shed_kw: Floats  # member × interval
    # Each segment that had a fault or shed load, with the load shed in it: piece × member.
    segments: tuple[tuple[FaultSegment, Floats], ...]


def level_at_kwh(community: Community, plan: Plan, equipment: Equipment, moments_s: Any) -> Floats:
    """Return the planned levels at some moments, which may lie inside intervals: moment × party."""
    timeline = community.timeline
    at = (moments_s - timeline.start_s) // (60 * timeline.step_minutes)
    hours_left = timeline.step_hours - (moments_s - timeline.starts_s[at])[:, None] / 3600
    level_kwh = plan.stored_kwh.T[at] - equipment.gain_kwh(plan.charge_kw.T[at], plan.discharge_kw.T[at], hours_left)
    return np.clip(level_kwh, 0, equipment.max_kwh)


def deliver(
    community: Community, plan: Plan, outages: Sequence[Outage], stored_kwh: Mapping[str, float] | None = None
) -> Delivery:
    """Play a plan through faults. From a fault's start it is revised, until the batteries are back on their course."""
    timeline, count = community.timeline, len(community.members)
    simulator = _SegmentSimulator(community, plan, stored_kwh)
    totals = {name: np.zeros_like(plan.import_kw) for name in (*PLAN_ARRAYS, "shed_kw")}
    pieces = np.zeros(timeline.count, dtype=np.int64)
    disturbed = []
    for segment in fault_segments(timeline, outages):
        arrays = simulator.run(segment)
        pieces[segment.at] += 1
        for name, values in arrays.items():
            if name in _LEVELS:
                totals[name][:, segment.at] = values.T
            else:
                totals[name][:, segment.at] += values.T * (segment.hours / timeline.step_hours)
        if segment.outages or arrays["shed_kw"].any():
            disturbed.append((segment, arrays["shed_kw"][:, :count]))
    _net(community, totals, np.flatnonzero(pieces > 1))
    shed_kw = totals.pop("shed_kw")[:count]
    return Delivery(plan.with_arrays(**totals), shed_kw, tuple(disturbed))


def _net(community: Community, totals: dict[str, Floats], split: Any) -> None:
    """Net the opposite flows in intervals that a fault cuts in two, since each is still settled as one."""
    for more, less in (
        *(pair for pair in OPPOSITES if set(pair) <= set(FLOWS)),
        ("import_kw", "export_kw"),
        ("buy_kw", "sell_kw"),
    ):
        net_kw = totals[more][:, split] - totals[less][:, split]
        totals[more][:, split], totals[less][:, split] = net_kw.clip(0), (-net_kw).clip(0)
    import_kw, export_kw, want_kw, offer_kw = (
        totals[f"{f}_kw"][:, split].T for f in ("import", "export", "buy", "sell")
    )
    meter_kw = import_kw - export_kw + want_kw - offer_kw
    if not community.market.resale:
        offer_kw, want_kw = np.clip(-meter_kw, 0, offer_kw), np.clip(meter_kw, 0, want_kw)
    buy_kw, sell_kw = match(offer_kw, want_kw, 1 - community.market.loss)
    grid_kw = meter_kw - buy_kw + sell_kw
    for name, values in (
        ("import", grid_kw.clip(0)),
        ("export", (-grid_kw).clip(0)),
        ("buy", buy_kw),
        ("sell", sell_kw),
    ):
        totals[f"{name}_kw"][:, split] = values.T


class _SegmentSimulator:
    """Simulates a plan segment by segment, and carries the batteries' levels on. Arrays are piece × party."""

    def __init__(self, community: Community, plan: Plan, stored_kwh: Mapping[str, float] | None) -> None:
        self._community, self._plan = community, plan
        self._equipment = equipment = Equipment.of(community, plan.design)
        self._high = high_tariff(community)
        self._deferrals = Deferrals(community)
        self._on_grid: ZoneDispatch | Fallback
        if community.market.rule.zone_dispatch:
            net_kw = before_battery_kw(plan, slice(None)) - plan.curtail_kw.T
            self._on_grid = ZoneDispatch(community, plan.design, net_kw, open_ended=stored_kwh is not None)
        else:
            self._on_grid = Fallback(community, plan)
        planned_kwh = level_at_kwh(community, plan, equipment, community.timeline.starts_s[:1])[0]
        self._level_kwh = equipment.levels_kwh(
            dict(zip(plan.parties, planned_kwh, strict=True)) | dict(stored_kwh or {})
        )
        self._generator_kw = plan.generator_kw[:, 0]

    def run(self, segment: FaultSegment) -> dict[str, Floats]:
        """Return a segment's flows: as planned, or revised if there is a fault or a store is off its plan."""
        arrays = {name: values.T[segment.at] for name, values in self._plan.arrays.items()}
        arrays["shed_kw"] = np.zeros_like(arrays["import_kw"])
        planned_kwh = level_at_kwh(self._community, self._plan, self._equipment, segment.starts_s[:1])[0]
        if segment.outages or not self._deferrals.on_plan or abs(self._level_kwh - planned_kwh).max() > _ON_PLAN_KWH:
            self._revise(segment, arrays)
        elif (end_s := segment.starts_s[-1:] + round(3600 * segment.hours[-1])) < self._community.timeline.end_s:
            arrays["stored_kwh"][-1] = level_at_kwh(self._community, self._plan, self._equipment, end_s)[0]
        self._level_kwh, self._generator_kw = arrays["stored_kwh"][-1], arrays["generator_kw"][-1]
        return arrays

    def _revise(self, segment: FaultSegment, arrays: dict[str, Floats]) -> None:
        equipment, hours = self._equipment, self._community.timeline.step_hours
        # A segment lies within one day, and so has the same members throughout.
        present = presence(self._community, len(equipment.parties), segment.at[:1])[0]
        condition = Condition.of(segment.outages, len(present)).among(present)

        def cost_of_use() -> Floats:
            return hours * (equipment.wear_cost * arrays["discharge_kw"] + self._deferrals.cost_per_hour(arrays))

        net_kw = before_battery_kw(self._plan, segment.at)
        if isinstance(self._on_grid, ZoneDispatch):  # it decides afresh what to curtail
            net_kw, arrays["curtail_kw"] = net_kw - arrays["curtail_kw"], np.zeros_like(net_kw)
        spare_kw = np.where(present, equipment.connection_kw - net_kw - arrays["charge_kw"], 0).clip(0)
        arrays["operating_cost"] -= cost_of_use()
        net_kw = net_kw + self._deferrals.run(segment, condition, arrays, spare_kw)

        trading = replace(condition, in_pool=condition.in_pool & (not condition.islanded))
        flows = self._on_grid.run(segment, net_kw, self._level_kwh, trading).for_plan()
        generation_kw = equipment.gather([member.generation_kw for member in self._community.members], segment.at).T
        flows["curtail_kw"] = flows["curtail_kw"] + arrays["curtail_kw"]
        # Output that has lost its buyer and cannot be exported comes off the generators once nothing else is left.
        throttled_kw = np.clip(flows["curtail_kw"] - generation_kw, 0, arrays["generator_kw"].clip(0))
        arrays |= flows | {"curtail_kw": flows["curtail_kw"] - throttled_kw}
        arrays["generator_kw"] -= throttled_kw
        if not condition.on_grid.all():
            self._cut_off(segment, condition, arrays)
        arrays["operating_cost"] += cost_of_use()

    def _cut_off(self, segment: FaultSegment, condition: Condition, arrays: dict[str, Floats]) -> None:
        """Replace the flows of everyone who has lost the grid. Only a transformer fault leaves them a pool."""
        community, equipment, off = self._community, self._equipment, ~condition.on_grid
        linked = condition.in_pool & off & (self._plan.design != "alone")
        order = joining_order(community, equipment, replace(condition, in_pool=linked), self._high, segment.at[0])
        since_s = np.min(
            [np.where(o.struck[: len(off)], o.start_s, segment.starts_s[0]) for o in segment.outages if o.cuts_supply],
            axis=0,
        )
        steps = Island(community, equipment, condition, order).ride(
            segment.starts_s[None], segment.hours, self._level_kwh[None], self._generator_kw[None], since_s[None]
        )
        arrays["import_kw"][:, off] = arrays["export_kw"][:, off] = 0
        for piece, step in enumerate(steps):
            found = {
                "buy_kw": (-step.flows.sent_kw).clip(0),
                "sell_kw": step.flows.sent_kw.clip(0),
                "curtail_kw": step.flows.curtail_kw + step.clipped_kw,
                "charge_kw": step.flows.charge_kw,
                "discharge_kw": step.flows.discharge_kw,
                "stored_kwh": step.level_kwh,
                "shed_kw": step.shed_kw,
                "generator_kw": step.generator_kw,
                "operating_cost": step.generator_cost * community.timeline.step_hours / segment.hours[piece],
            }
            for name, values in found.items():
                arrays[name][piece, off] = values[0, off]
