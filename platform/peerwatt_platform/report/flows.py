"""Where the members' energy came from, and where their generation went.

Electricity has no labels, so the split is a convention. A member's use is met from its own generation first, then its
own batteries, then its purchases, then the grid. What it generates beyond its use is stored, then sold, then exported.
"""

from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.studies.study import Study


@dataclass(frozen=True, eq=False)
class EnergyBalance:
    """Mean kW per interval, over all members."""

    step_hours: float
    # own, battery, neighbours, shared_battery, grid: these add up to what the members used.
    sources_kw: dict[str, Floats]
    # own, neighbours, stored, exported, curtailed: these add up to what they could generate.
    uses_kw: dict[str, Floats]
    # All that passed to and from the grid, whatever for.
    import_kw: Floats
    export_kw: Floats

    @property
    def used_kwh(self) -> float:
        return self.step_hours * float(sum(flow.sum() for flow in self.sources_kw.values()))

    @property
    def decimals(self) -> int:
        """How many suit an amount in kWh at this community's size."""
        return sum(self.used_kwh < limit_kwh for limit_kwh in (200, 5))


def settled_flows(study: Study) -> EnergyBalance:
    cleared, to_kw = study.settlement.cleared, 1 / WH_PER_KWH / study.community.timeline.step_hours
    net_kw, bought_kw, sold_kw = to_kw * np.array([cleared.metered_wh, cleared.bought_wh, cleared.sold_wh], dtype=float)
    return _flows(study.community, _behind_meter(study.community, study.plan), net_kw, bought_kw, sold_kw)


def alone_flows(study: Study) -> EnergyBalance:
    """As with the bills alone, a member with real readings keeps them, and any other follows its plan alone."""
    community, alone = study.community, study.faults.alone if study.faults else study.plans["alone"]
    count = len(community.members)
    metered = np.array([member.metered_kw is not None for member in community.members])[:, None]
    read_kw = study.settlement.cleared.metered_wh[:count] / WH_PER_KWH / community.timeline.step_hours
    own_kw = _behind_meter(community, alone)
    if metered.any():
        own_kw = np.where(metered, _behind_meter(community, study.plan), own_kw)
    net_kw = np.where(metered, read_kw, alone.net_kw)
    return _flows(community, own_kw, net_kw, np.zeros_like(net_kw), np.zeros_like(net_kw))


def _behind_meter(community: Community, plan: Plan) -> Floats:
    """Generated, curtailed, discharged and charged, each member × interval. Charging a vehicle counts as use."""
    rows = slice(len(community.members))
    made_kw = community.generation_kw - plan.curtail_kw[rows] + plan.generator_kw[rows]
    discharged_kw = plan.discharge_kw[rows] + plan.ev_discharge_kw[rows]
    return np.array([made_kw, plan.curtail_kw[rows], discharged_kw, plan.charge_kw[rows]])


def _battery_part(traded_kw: Floats, members: int) -> Floats:
    return traded_kw[members:].sum(axis=0) / np.maximum(traded_kw.sum(axis=0), 1e-12)


def _flows(
    community: Community, behind_meter_kw: Floats, net_kw: Floats, bought_kw: Floats, sold_kw: Floats
) -> EnergyBalance:
    count = len(community.members)
    made_kw, curtailed_kw, discharged_kw, charged_kw = behind_meter_kw
    # From the balance, so that it holds when meters stray from the plan or an outage sheds load.
    used_kw = net_kw[:count] + made_kw + discharged_kw - charged_kw
    made_kw, used_kw = made_kw - used_kw.clip(max=0), used_kw.clip(min=0)
    own_kw = np.minimum(used_kw, made_kw)
    # What a meter draws and feeds in within one interval is not the member's own use.
    both_ways_kw = community.both_ways_kw[: len(net_kw)]
    used_kw, made_kw = used_kw + both_ways_kw[:count], made_kw + both_ways_kw[:count]
    battery_kw, local_kw, grid_kw = _drawn_in_turn(used_kw - own_kw, discharged_kw, bought_kw[:count])
    stored_kw, offered_kw, exported_kw = _drawn_in_turn(made_kw - own_kw, charged_kw, sold_kw[:count])
    from_shared, to_shared = _battery_part(sold_kw, count), _battery_part(bought_kw, count)
    sources_kw = {
        "own": own_kw.sum(axis=0),
        "battery": battery_kw,
        "neighbours": local_kw * (1 - from_shared),
        "shared_battery": local_kw * from_shared,
        "grid": grid_kw,
    }
    uses_kw = {
        "own": sources_kw["own"],
        "neighbours": offered_kw * (1 - to_shared),
        "stored": stored_kw + offered_kw * to_shared,
        "exported": exported_kw,
        "curtailed": curtailed_kw.sum(axis=0),
    }
    drawn_kw, fed_kw = net_kw.clip(min=0) + both_ways_kw - bought_kw, both_ways_kw - net_kw.clip(max=0) - sold_kw
    import_kw = (drawn_kw.clip(min=0) - fed_kw.clip(max=0)).sum(axis=0)
    export_kw = (fed_kw.clip(min=0) - drawn_kw.clip(max=0)).sum(axis=0)
    return EnergyBalance(community.timeline.step_hours, sources_kw, uses_kw, import_kw, export_kw)


def _drawn_in_turn(whole_kw: Floats, first_kw: Floats, second_kw: Floats) -> list[Floats]:
    """How much of each member's whole the first covers, then the second, and what is left; summed over members."""
    first_kw = np.minimum(whole_kw, first_kw)
    second_kw = np.minimum(whole_kw - first_kw, second_kw)
    return [part.sum(axis=0) for part in (first_kw, second_kw, whole_kw - first_kw - second_kw)]
