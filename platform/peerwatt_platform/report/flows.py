"""Where the members' energy came from, and where their generation went.

Electricity has no labels, so the split is a convention. A member's use is met from its own generation first, then its
own batteries, then its purchases, then the grid. What it generates beyond its use is stored, then sold, then exported.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from peerwatt.arrays import Floats, Ints, blocks
from peerwatt.community.assets.formulation import Values
from peerwatt.community.model import Community, Member
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Cleared
from peerwatt.settlement.cost_alone import mean_kw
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
        """Return how many decimals suit an amount in kWh at this community's size."""
        return sum(self.used_kwh < limit_kwh for limit_kwh in (200, 5))


def settled_flows(study: Study) -> EnergyBalance:
    """Return the energy balance of the settled readings and trades."""
    community, cleared = study.community, study.settlement.cleared

    def flows_kw(own: Cleared) -> tuple[Floats, Floats, Floats]:
        return mean_kw(community, own.metered_wh), mean_kw(community, own.bought_wh), mean_kw(community, own.sold_wh)

    sums_kw = [
        _member_sums(members, _behind_meter(members, study.plan.only(rows)), *flows_kw(cleared.only(rows)))
        for rows, members in _member_blocks(community)
    ]
    battery = cleared.only(slice(len(community.members), None))
    battery_kw = _grid_sums(*flows_kw(battery), 0.0)
    from_shared = _battery_part(battery.sold_wh, cleared.sold_wh)
    return _balance(community, sums_kw, battery_kw, from_shared, _battery_part(battery.bought_wh, cleared.bought_wh))


def alone_flows(study: Study) -> EnergyBalance:
    """Return the energy balance without trading.

    As with the bills alone, a member with real readings keeps them, and any other follows its plan alone.
    """
    community, alone, sums_kw = study.community, study.faults.alone if study.faults else study.plans["alone"], []
    for rows, members in _member_blocks(community):
        own_kw, net_kw = _behind_meter(members, alone.only(rows)), alone.only(rows).net_kw
        if (metered := np.array([member.metered_kw is not None for member in members])[:, None]).any():
            read_kw = mean_kw(community, study.settlement.cleared.only(rows).metered_wh)
            own_kw = np.where(metered, _behind_meter(members, study.plan.only(rows)), own_kw)
            net_kw = np.where(metered, read_kw, net_kw)
        sums_kw.append(_member_sums(members, own_kw, net_kw, 0.0, 0.0))
    return _balance(community, sums_kw, [0.0, 0.0], 0.0, 0.0)


def _member_blocks(community: Community) -> Iterator[tuple[slice, Sequence[Member]]]:
    for block in blocks(len(community.members), community.timeline.count):
        members = community.members[block]
        yield slice(block.start, block.start + len(members)), members


def _behind_meter(members: Sequence[Member], plan: Plan) -> Floats:
    """Return the kW generated, curtailed, discharged and charged, each member × interval. Car charging is use."""
    made_kw = np.array([member.generation_kw for member in members]) - plan.curtail_kw + plan.generator_kw
    return np.array([made_kw, plan.curtail_kw, plan.discharge_kw + plan.ev_discharge_kw, plan.charge_kw])


def _battery_part(battery_wh: Ints, traded_wh: Ints) -> Floats:
    return battery_wh.sum(axis=0) / np.maximum(traded_wh.sum(axis=0), 1)


def _member_sums(
    members: Sequence[Member], behind_meter_kw: Floats, net_kw: Floats, bought_kw: Values, sold_kw: Values
) -> Floats:
    """Sum the flows over some members, in the order that `_balance` unpacks."""
    made_kw, curtailed_kw, discharged_kw, charged_kw = behind_meter_kw
    # From the balance, so that it holds when meters stray from the plan or an outage sheds load.
    used_kw = net_kw + made_kw + discharged_kw - charged_kw
    made_kw, used_kw = made_kw - used_kw.clip(max=0), used_kw.clip(min=0)
    own_kw, both_ways_kw = np.minimum(used_kw, made_kw), np.zeros(net_kw.shape)
    # What a meter draws and feeds in within one interval is not the member's own use.
    for row, member in enumerate(members):
        if member.both_ways_kw is not None:
            both_ways_kw[row] = member.both_ways_kw
    sources_kw = _drawn_in_turn(used_kw + both_ways_kw - own_kw, discharged_kw, bought_kw)
    uses_kw = _drawn_in_turn(made_kw + both_ways_kw - own_kw, charged_kw, sold_kw)
    grid_kw = _grid_sums(net_kw, bought_kw, sold_kw, both_ways_kw)
    return np.array([own_kw.sum(axis=0), *sources_kw, *uses_kw, curtailed_kw.sum(axis=0), *grid_kw])


def _grid_sums(net_kw: Floats, bought_kw: Values, sold_kw: Values, both_ways_kw: Values) -> list[Values]:
    """Return import and export, summed over the parties."""
    drawn_kw, fed_kw = net_kw.clip(min=0) + both_ways_kw - bought_kw, both_ways_kw - net_kw.clip(max=0) - sold_kw
    return [(one.clip(min=0) - other.clip(max=0)).sum(axis=0) for one, other in permutations((drawn_kw, fed_kw))]


def _balance(
    community: Community, sums_kw: list[Floats], shared_kw: list[Values], from_shared: Values, to_shared: Values
) -> EnergyBalance:
    """Add up the members' flows and those of the shared battery.

    `shared_kw` is its import and export. `from_shared` and `to_shared` are its shares of sales and purchases.
    """
    own_kw, battery_kw, local_kw, grid_kw, stored_kw, offered_kw, exported_kw, curtailed_kw, import_kw, export_kw = sum(
        sums_kw[1:], sums_kw[0]
    )
    sources_kw = {
        "own": own_kw,
        "battery": battery_kw,
        "neighbours": local_kw * (1 - from_shared),
        "shared_battery": local_kw * from_shared,
        "grid": grid_kw,
    }
    uses_kw = {
        "own": own_kw,
        "neighbours": offered_kw * (1 - to_shared),
        "stored": stored_kw + offered_kw * to_shared,
        "exported": exported_kw,
        "curtailed": curtailed_kw,
    }
    hours = community.timeline.step_hours
    return EnergyBalance(hours, sources_kw, uses_kw, import_kw + shared_kw[0], export_kw + shared_kw[1])


def _drawn_in_turn(whole_kw: Floats, first_kw: Floats, second_kw: Values) -> list[Floats]:
    """Return how much of each member's whole the first covers, then the second, and what is left; summed over
    members.
    """
    first_kw = np.minimum(whole_kw, first_kw)
    second_kw = np.minimum(whole_kw - first_kw, second_kw)
    return [part.sum(axis=0) for part in (first_kw, second_kw, whole_kw - first_kw - second_kw)]
