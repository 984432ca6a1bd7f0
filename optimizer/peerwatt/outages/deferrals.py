"""The assets that stand still without the grid, and make up for it afterwards. Arrays here are piece × party."""

from collections.abc import Mapping

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.assets.declaration import Deferral
from peerwatt.community.model import Community
from peerwatt.schedule.equipment import NOISE
from peerwatt.schedule.fault_segments import Condition, FaultSegment
from peerwatt.schedule.model.problem import units_of


class Deferrals:
    """Tracks how far each deferrable store, such as a car or a heat store, is from its planned level."""

    def __init__(self, community: Community) -> None:
        owned = [(row, unit) for row, member in enumerate(community.members) for unit in units_of(community, member)]
        self._stores = [
            (row, unit.asset.in_outage(unit, community.timeline))
            for row, unit in owned
            if callable(unit.asset.in_outage)
        ]
        self._stopping = [(row, flow) for row, u in owned if u.asset.in_outage == "stops" for flow in u.asset.flows]
        self._inside = np.array([not member.spec.outside for member in community.members] + [True])
        self._transformer_kw = np.inf if (limit := community.spec.network.transformer_kw) is None else limit
        self._ahead_kwh = np.zeros(len(self._stores))

    @property
    def on_plan(self) -> bool:
        """Return whether every store is at its planned level."""
        return bool((abs(self._ahead_kwh) <= NOISE).all())

    def cost_per_hour(self, flows: Mapping[str, Floats]) -> Floats:
        """Return the hourly cost of draining the stores at these flows."""
        cost = np.zeros_like(flows["import_kw"])
        for row, store in self._stores:
            if store.drain:
                cost[:, row] += store.drain_cost * flows[store.drain][:, row]
        return cost

    def run(
        self, segment: FaultSegment, condition: Condition, planned: Mapping[str, Floats], spare_kw: Floats
    ) -> Floats:
        """Revise the segment's `planned` arrays in place, and return what that adds to each party's draw.

        Catching up uses at most `spare_kw` of each connection, and what the plan leaves of the transformer.
        """
        added_kw = np.zeros_like(spare_kw)
        inside = self._inside[: spare_kw.shape[1]]
        headroom_kw = self._transformer_kw - (planned["import_kw"] - planned["export_kw"]) @ inside
        for row, flow in self._stopping:
            if flow.sign and not condition.on_grid[row]:
                added_kw[:, row] -= flow.sign * planned[flow.name][:, row]
                planned[flow.name][:, row] = 0
        for number, (row, store) in enumerate(self._stores):
            own = {name: planned[name][:, row] for name in (store.fill, store.drain, store.level) if name}
            room_kw = spare_kw[:, row] - added_kw[:, row]
            if inside[row]:
                room_kw = np.minimum(room_kw, (headroom_kw - added_kw @ inside).clip(0))
            added_kw[:, row] += self._follow(number, store, segment, condition.on_grid[row], own, room_kw)
        return added_kw

    def _follow(
        self,
        number: int,
        store: Deferral,
        segment: FaultSegment,
        on_grid: bool,
        own: Mapping[str, Floats],
        room_kw: Floats,
    ) -> Floats:
        fill_kw = own[store.fill]
        drain_kw = own[store.drain] if store.drain else np.zeros_like(fill_kw)
        before_kw, ahead_kwh = fill_kw - drain_kw, self._ahead_kwh[number]
        efficiencies = np.broadcast_to(store.efficiency, store.power_kw.shape)[segment.at]
        for piece, (at, hours, efficiency) in enumerate(zip(segment.at, segment.hours, efficiencies, strict=True)):
            if store.lapses is not None and store.lapses[at]:
                ahead_kwh = 0
            was_kw = fill_kw[piece] * efficiency - drain_kw[piece] / efficiency
            most_kw = min(store.power_kw[at], before_kw[piece] + room_kw[piece])
            most_kw *= efficiency if most_kw > 0 else 1 / efficiency
            gain_kw = on_grid * min(max(was_kw - ahead_kwh / hours, min(was_kw, 0)), max(was_kw, most_kw))
            gain_kw *= not 0 < gain_kw < store.least_kw * efficiency - 1e-5
            ahead_kwh += hours * (gain_kw - was_kw)
            fill_kw[piece], drain_kw[piece] = max(gain_kw, 0) / efficiency, max(-gain_kw, 0) * efficiency
            if store.level:
                own[store.level][piece] = max(own[store.level][piece] + ahead_kwh, 0)
        self._ahead_kwh[number] = ahead_kwh
        return fill_kw - drain_kw - before_kw
