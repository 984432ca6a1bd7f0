"""Keep to an optimised plan as closely as faults allow. Arrays here are piece × party."""

from collections.abc import Mapping

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.schedule.appliances import shed_to_fit
from peerwatt.schedule.equipment import NOISE, Equipment
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.reserve import wanted_kwh
from peerwatt.schedule.spells import Condition, Spell
from peerwatt.schedule.zone.flows import Flows, match, overflow_kw


class Fallback:
    """A battery does no more than was planned, except to refill the reserve. Trades shrink to what is possible."""

    def __init__(self, community: Community, plan: Plan) -> None:
        self._community, self._plan = community, plan
        self._equipment = equipment = Equipment.of(community, plan.design)
        self._floor_kwh = np.minimum(wanted_kwh(community, equipment, plan.design != "alone"), plan.stored_kwh.T)

    def run(self, spell: Spell, net_kw: Floats, level_kwh: Floats, condition: Condition) -> Flows:
        parts = []
        for at, hours, net in zip(spell.at, spell.hours, net_kw, strict=True):
            parts.append(self._step(at, hours, net, level_kwh, condition))
            level_kwh = parts[-1].stored_kwh[0]
        return Flows.joined(parts)

    def _step(self, at: int, hours: float, net_kw: Floats, level_kwh: Floats, condition: Condition) -> Flows:
        plan, equipment = self._plan, self._equipment
        power_kw = equipment.power_kw * condition.battery_works

        def up_to(target_kwh: Floats) -> Floats:
            return np.clip((target_kwh - level_kwh) / equipment.charge_efficiency / hours, 0, power_kw)

        def down_to(target_kwh: Floats) -> Floats:
            return np.clip((level_kwh - target_kwh) * equipment.discharge_efficiency / hours, 0, power_kw)

        excess_kw = net_kw - equipment.connection_kw - down_to(equipment.min_kwh)
        shed_kw = shed_to_fit(self._community, at, excess_kw) if excess_kw.max() > 1e-5 else np.zeros_like(net_kw)
        net_kw = net_kw - shed_kw
        forced_kw = np.clip(net_kw - equipment.connection_kw, 0, down_to(equipment.min_kwh))
        discharge_kw = np.maximum(np.minimum(plan.discharge_kw[:, at], down_to(self._floor_kwh[at])), forced_kw)
        charge_kw = np.minimum(plan.charge_kw[:, at], up_to(plan.stored_kwh[:, at]))
        charge_kw = np.clip(equipment.connection_kw - net_kw, 0, np.maximum(charge_kw, up_to(self._floor_kwh[at])))
        charge_kw *= discharge_kw <= NOISE

        meter_kw = net_kw + charge_kw - discharge_kw
        offer_kw = np.clip(plan.import_kw[:, at] - meter_kw, 0, plan.sell_kw[:, at].clip(0))
        want_kw = np.clip(meter_kw + plan.export_kw[:, at], 0, plan.buy_kw[:, at].clip(0))
        buy_kw, sell_kw = match(offer_kw * condition.in_pool, want_kw * condition.in_pool, equipment.arriving)
        # What finds no buyer stays in the battery. The shared one has nowhere to charge from but the pool.
        unplanned_export_kw = buy_kw - sell_kw - meter_kw + plan.import_kw[:, at] - plan.export_kw[:, at]
        discharge_kw = discharge_kw - np.clip(unplanned_export_kw, 0, discharge_kw - forced_kw)
        charge_kw = np.where(equipment.shared, buy_kw, charge_kw)

        grid_kw = (net_kw + charge_kw - discharge_kw - buy_kw + sell_kw) * ~equipment.shared
        curtail_kw = overflow_kw(equipment, grid_kw, buy_kw, sell_kw)
        level_kwh = level_kwh + equipment.gain_kwh(charge_kw, discharge_kw, hours)
        arrays = (grid_kw + curtail_kw, buy_kw, sell_kw, curtail_kw, charge_kw, discharge_kw, level_kwh, shed_kw)
        return Flows(*(values[None] for values in arrays))


class Deferrals:
    """Vehicles and shiftable load, which stand still without the grid and make up for it afterwards.

    Both are stores: vehicles hold energy, and catching up fills what putting off has drained.
    """

    def __init__(self, community: Community) -> None:
        self._community = community
        self._ahead_kwh: dict[tuple[int, str], float] = {}

    @property
    def on_plan(self) -> bool:
        return all(abs(kwh) <= NOISE for kwh in self._ahead_kwh.values())

    def run(self, spell: Spell, condition: Condition, planned: Mapping[str, Floats], spare_kw: Floats) -> None:
        """Revise the spell's `planned` arrays in place, using up to `spare_kw` of each connection."""
        window = self._community.timeline.window
        for row, member in enumerate(self._community.members):
            stores = []
            if fleet := member.spec.ev_fleet:
                parked = window(fleet.arrive, fleet.leave, fleet.weekdays_only)
                stores.append(
                    ("ev_charge_kw", "ev_discharge_kw", fleet.vehicles * fleet.charger_kw, fleet.efficiency, parked)
                )
            if shift := member.spec.load_shift:
                allowed = window(shift.start, shift.end, shift.weekdays_only)
                stores.append(("caught_up_kw", "put_off_kw", shift.power_kw, 1, allowed))
            for fill, drain, power_kw, efficiency, active in stores:
                ahead_kwh = self._ahead_kwh.get((row, fill), 0)
                for piece, (at, hours) in enumerate(zip(spell.at, spell.hours, strict=True)):
                    if fill == "ev_charge_kw" and not active[at]:
                        ahead_kwh = 0
                    fill_kw, drain_kw = planned[fill][piece, row], planned[drain][piece, row]
                    was_kw = fill_kw * efficiency - drain_kw / efficiency
                    most_kw = min(power_kw * active[at], fill_kw - drain_kw + spare_kw[piece, row])
                    most_kw *= efficiency if most_kw > 0 else 1 / efficiency
                    gain_kw = min(max(was_kw - ahead_kwh / hours, min(was_kw, 0)), max(was_kw, most_kw))
                    gain_kw *= condition.on_grid[row]
                    ahead_kwh += hours * (gain_kw - was_kw)
                    planned[fill][piece, row] = max(gain_kw, 0) / efficiency
                    planned[drain][piece, row] = max(-gain_kw, 0) * efficiency
                    spare_kw[piece, row] -= planned[fill][piece, row] - planned[drain][piece, row] - fill_kw + drain_kw
                    if fill == "ev_charge_kw":
                        planned["ev_stored_kwh"][piece, row] += ahead_kwh
                self._ahead_kwh[row, fill] = ahead_kwh
