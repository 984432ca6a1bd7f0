"""What a member's assets would have done for it alone, given what its meter has shown.

Whatever they did for the community is taken out of the readings first. Else it would count as the member's own use.
"""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.assets import EvFleet
from peerwatt.community.assets.ev_fleet import Stays, stays_of
from peerwatt.community.model import Community, Member
from peerwatt.errors import InfeasibleError
from peerwatt.schedule.designs import plan_day
from peerwatt.schedule.equipment import NOISE, grid_price
from peerwatt.schedule.grid_costs import plan_costs
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.reserve import reserve_kwh
from peerwatt.schedule.state import State
from peerwatt.settlement.terms import to_micro
from peerwatt.timeline import Timeline


def is_steered(community: Community, *plans: Plan) -> Bools:
    """The members whose meter's flow depends on a plan."""
    count = len(community.members)
    curtailed = np.any([(plan.curtail_kw[:count] > NOISE).any(axis=1) for plan in plans], axis=0)
    return curtailed | np.array([member.spec.flexible for member in community.members])


def alone_by_meters(community: Community, plan: Plan, alone: Plan) -> Plan:
    """`alone`, made anew for the members whose assets followed `plan` and whose meter shows another flow than it."""
    if all(member.metered_kw is None for member in community.members):
        return alone
    if not len(steered := np.flatnonzero(is_steered(community, plan, alone))):
        return alone
    net_kw, one_wh_kw = plan.net_kw[: len(community.members)], 0.001 / community.timeline.step_hours
    strayed = np.zeros(len(net_kw), dtype=bool)
    for row in steered:
        if (metered_kw := community.members[row].metered_kw) is not None:
            strayed[row], net_kw[row] = abs(metered_kw - net_kw[row]).max() > one_wh_kw, metered_kw
    return alone_with_hindsight(community, plan, net_kw, strayed, alone)


def alone_with_hindsight(community: Community, ran: Plan, net_kw: Floats, chosen: Bools, others: Plan) -> Plan:
    """The plan `others`, with the `chosen` members' rows scheduled for each of them alone.

    `net_kw` is what the meters showed while the assets ran as in `ran`. Batteries start and end at the levels that
    they really had, and cars get the energy that they really took, so both costs stand for the same service.
    """
    if not (rows := np.flatnonzero(chosen).tolist()):
        return others
    timeline, (alone, state) = community.timeline, as_they_ran(community, ran, net_kw, rows)
    members = alone.members
    levels_kwh = np.array([state.battery_kwh.get(member.id, 0) for member in members])
    floor_kwh = reserve_kwh(alone, "alone", levels_kwh) if community.spec.reserve else None
    try:
        found, _ = plan_day(alone, "alone", state, keep=timeline.count, reserve_kwh=floor_kwh, open_ended=False)
    except InfeasibleError:
        # One member's impossible assets must not keep everyone from being billed. Its own row stays as it was.
        for row in rows if len(rows) > 1 else ():
            others = alone_with_hindsight(community, ran, net_kw, np.arange(len(chosen)) == row, others)
        return others

    arrays = {name: values.copy() for name, values in others.arrays.items()}
    for name, values in found.arrays.items():
        arrays[name][rows] = values
    for at, (row, member) in enumerate(zip(rows, members, strict=True)):
        if fleet := member.spec.ev_fleet:
            # What a car took outside its usual stays, or beyond what they hold, is bought at the mean price.
            beyond_kwh = _driven_kwh(fleet, ran, row, timeline) - _driven_kwh(fleet, found, at, timeline)
            if beyond_kwh > 0.01:
                arrays["operating_cost"][row, -1] += beyond_kwh / fleet.efficiency * grid_price(alone)[at].mean()
    return others.with_arrays(**arrays)


def as_they_ran(community: Community, ran: Plan, net_kw: Floats, rows: list[int]) -> tuple[Community, State]:
    """Return some members with the load that their meters showed besides their assets, and their first levels."""
    timeline, steered_kw = community.timeline, ran.assets_kw + ran.curtail_kw
    members, starts = [], {}
    for row in rows:
        member = _without_steering(community.members[row], net_kw[row], net_kw[row] - steered_kw[row])
        changes: dict[str, object] = {}
        if battery := member.spec.battery:
            gain_kw = ran.charge_kw[row, 0] * battery.charge_efficiency
            gain_kw -= ran.discharge_kw[row, 0] / battery.discharge_efficiency
            starts[member.id] = {"battery_kwh": float(ran.stored_kwh[row, 0] - timeline.step_hours * gain_kw)}
            end_soc = float(np.clip(ran.stored_kwh[row, -1] / battery.capacity_kwh, 0, battery.max_soc))
            changes["battery"] = battery.model_copy(update={"initial_soc": end_soc})
        if fleet := member.spec.ev_fleet:
            changes["ev_fleet"] = _as_driven(
                fleet, _driven_kwh(fleet, ran, row, timeline), stays_of(fleet, timeline, member.present)
            )
        members.append(replace(member, spec=member.spec.model_copy(update=changes)))
    return community.only(members), State().with_levels(starts)


def missing_energy_cost(community: Community, ran: Plan, other: Plan) -> Floats:
    """Return what each member pays to end `other` with the charge of `ran`. It buys or sells at its mean prices."""
    count = len(community.members)
    missing_kwh = ran.stored_kwh[:count, -1] - other.stored_kwh[:count, -1]
    for row, member in enumerate(community.members):
        if fleet := member.spec.ev_fleet:
            ran_kwh, other_kwh = (_driven_kwh(fleet, plan, row, community.timeline) for plan in (ran, other))
            missing_kwh[row] += (ran_kwh - other_kwh) / fleet.efficiency
    export_price = [member.tariff.export_price.mean() for member in community.members]
    return missing_kwh * np.where(missing_kwh > 0, grid_price(community).mean(axis=1), export_price)


def as_metered(community: Community, net_kw: Floats) -> Plan:
    """The members' readings with no pool."""
    flows = {"import_kw": net_kw.clip(0), "export_kw": (-net_kw).clip(0)}
    return Plan.of("alone", community.member_ids, community.timeline.count, **flows)


def alone_and_metered(community: Community, ran: Plan, net_kw: Floats) -> tuple[Plan, Plan]:
    """Return every member's plan alone with hindsight, and its readings with its assets' costs as they ran."""
    metered = as_metered(community, net_kw).with_arrays(operating_cost=ran.operating_cost)
    return alone_with_hindsight(community, ran, net_kw, np.ones(len(net_kw), dtype=bool), metered), metered


def alone_corrections_micro(
    community: Community, ran: Plan, net_kw: Floats, plans: tuple[Plan, Plan] | None = None
) -> Ints:
    """Return each member's cost alone less that of its readings. `plans` spares making `alone_and_metered` again."""
    alone, metered = plans or alone_and_metered(community, ran, net_kw)
    alone_micro, metered_micro = (to_micro(list(plan_costs(community, plan).values())) for plan in (alone, metered))
    return (alone_micro - metered_micro).sum(axis=0)


def _without_steering(member: Member, net_kw: Floats, own_kw: Floats) -> Member:
    """With the load and generation that make `own_kw`, under a connection that carries what it was seen to carry."""
    generation_kw = np.maximum(member.generation_kw, -own_kw)
    spec = member.spec
    if spec.connection_kw is not None:
        spec = spec.model_copy(update={"connection_kw": max(spec.connection_kw, float(abs(net_kw).max()))})
    return replace(member, spec=spec, load_kw=own_kw + generation_kw, generation_kw=generation_kw)


def _driven_kwh(fleet: EvFleet, plan: Plan, row: int, timeline: Timeline) -> float:
    stored_kw = plan.ev_charge_kw[row] * fleet.efficiency - plan.ev_discharge_kw[row] / fleet.efficiency
    return timeline.step_hours * float(stored_kw.sum())


def _as_driven(fleet: EvFleet, driven_kwh: float, stays: Stays) -> EvFleet:
    """With the arrival level at which its stays need `driven_kwh` in all."""
    whole_kwh = fleet.vehicles * fleet.capacity_kwh * stays.done[stays.closes].sum()
    arrival_soc = np.clip(fleet.departure_soc - driven_kwh / max(whole_kwh, NOISE), 0, fleet.max_soc)
    return fleet.model_copy(update={"arrival_soc": float(arrival_soc)})
