"""What each party does during a segment. Arrays here are piece × party."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community
from peerwatt.schedule.equipment import Equipment, share
from peerwatt.schedule.fault_segments import Condition
from peerwatt.schedule.plan import Plan


@dataclass(frozen=True, eq=False)
class SegmentFlows:
    grid_kw: Floats  # import, or export if negative
    buy_kw: Floats
    sell_kw: Floats
    curtail_kw: Floats  # beyond what was planned
    charge_kw: Floats
    discharge_kw: Floats
    stored_kwh: Floats
    shed_kw: Floats

    @classmethod
    def joined(cls, parts: list["SegmentFlows"]) -> "SegmentFlows":
        return cls(*(np.concatenate([getattr(part, entry.name) for part in parts]) for entry in fields(cls)))

    def for_plan(self) -> dict[str, Any]:
        """Return the arrays by the names of `Plan`, though still piece × party."""
        named = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        grid_kw = named.pop("grid_kw")
        return named | {"import_kw": grid_kw.clip(0), "export_kw": (-grid_kw).clip(0)}


def before_battery_kw(plan: Plan, at: Ints | slice) -> Floats:
    """Return what a plan would put through each meter if the battery stood still."""
    plan_kw = plan.import_kw[:, at] + plan.buy_kw[:, at] - plan.export_kw[:, at] - plan.sell_kw[:, at]
    return (plan_kw - plan.charge_kw[:, at] + plan.discharge_kw[:, at]).T


def overflow_kw(
    community: Community, equipment: Equipment, condition: Condition, grid_kw: Floats, buy_kw: Floats, sell_kw: Floats
) -> Floats:
    """Return the export that the members' own limits hold back, and then the transformer's, pro rata."""
    limit_kw = np.minimum(equipment.export_limit_kw, equipment.outlet_kw + buy_kw - sell_kw)
    curtail_kw = (-grid_kw - limit_kw.clip(0)).clip(0)
    if (transformer_kw := community.spec.network.transformer_kw) is None:
        return curtail_kw
    behind = equipment.inside & condition.on_grid
    out_kw = buy_kw @ ~equipment.inside / equipment.arriving - (grid_kw + curtail_kw) @ behind
    export_kw = (-grid_kw - curtail_kw).clip(0) * (behind & equipment.curtails)
    return curtail_kw + share(out_kw - transformer_kw, export_kw, export_kw)


def match(offer_kw: Floats, want_kw: Floats, arriving: float) -> tuple[Floats, Floats]:
    """Return what is bought and sold, with the longer side cut pro rata. Parties run along the last axis."""
    offered_kw, wanted_kw = arriving * offer_kw.sum(axis=-1, keepdims=True), want_kw.sum(axis=-1, keepdims=True)
    delivered_kw = np.minimum(offered_kw, wanted_kw)
    return (
        want_kw * delivered_kw / np.maximum(wanted_kw, 1e-300),
        offer_kw * delivered_kw / np.maximum(offered_kw, 1e-300),
    )
