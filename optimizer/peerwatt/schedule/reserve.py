"""Charge held back for essential load, the cure that Spiliopoulos et al. suggest in IV E."""

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.community.columns import series_values
from peerwatt.community.model import Community, Member
from peerwatt.schedule.appliances import essential_kw
from peerwatt.schedule.equipment import Equipment, presence, share, walk
from peerwatt.schedule.model.problem import units_of
from peerwatt.schedule.plan import Design


def warned(community: Community) -> Bools:
    """Return the intervals of the days on which the reserve is held."""
    held = np.zeros(community.timeline.count, dtype=bool)
    if reserve := community.spec.reserve:
        warning = series_values(community, reserve.storm_warning)
        for span in community.timeline.days.values():
            held[span] = warning[span].max() > 0
    return held


def wanted_kwh(community: Community, equipment: Equipment, pooled: bool) -> Floats:
    """Return the level, interval × party, that carries essential load through the next `hours`.

    Generation is not counted on. A battery holds its owner's need. With the pool, the batteries also hold everyone
    else's, in proportion to the room that they have left.
    """
    reserve, timeline = community.spec.reserve, community.timeline
    if reserve is None:
        return np.tile(equipment.min_kwh, (timeline.count, 1))
    load_kw = equipment.by_party(essential_kw(community)).T * equipment.inside
    # Past the data's end, the last day repeats.
    steps = reserve.hours / timeline.step_hours
    last_day = np.arange(timeline.count)[-round(24 / timeline.step_hours) :]
    load_kw = np.concatenate([load_kw, load_kw[np.resize(last_day, int(steps) + 1)]])
    so_far_kw = load_kw.cumsum(axis=0)
    ends = np.arange(timeline.count) + int(steps)
    need_kwh = timeline.step_hours * (so_far_kw[ends] + steps % 1 * load_kw[ends + 1] - so_far_kw[: timeline.count])

    usable_kwh = (equipment.max_kwh - equipment.min_kwh) * equipment.discharge_efficiency
    # Energy that the inverters cannot deliver in that time would be held in vain.
    usable_kwh = np.minimum(usable_kwh, equipment.discharge_kw * reserve.hours) * presence(community, len(usable_kwh))
    held_kwh = np.minimum(need_kwh, usable_kwh)
    if pooled:
        room_kwh = usable_kwh - held_kwh
        held_kwh += share((need_kwh - held_kwh).sum(axis=1) / equipment.arriving, room_kwh, room_kwh)
    # A day's first moment is the end of the interval before it.
    held = warned(community)
    held[:-1] |= held[1:]
    return equipment.min_kwh + held[:, None] * held_kwh / equipment.discharge_efficiency


def reserve_kwh(community: Community, design: Design = "p2p", level_kwh: Floats | None = None) -> Floats | None:
    """Return the reserve, party × interval, as far as charging from the start can reach it."""
    if not warned(community).any():
        return None
    equipment = Equipment.of(community, "p2p_storage")
    floor_kwh = wanted_kwh(community, Equipment.of(community, design), design != "alone")
    floor_kwh = equipment.by_party(floor_kwh.T).T
    surplus_kw = equipment.by_party(community.generation_kw - community.load_kw).T
    other_kw = equipment.by_party(np.array([_needed_kw(community, member) for member in community.members]))
    charge_kw = equipment.charge_limit_kw(equipment.by_party(community.generation_kw).T)
    net_kw = np.clip(equipment.connection_kw + surplus_kw - other_kw, -equipment.discharge_kw, charge_kw)
    # The shared battery has no grid connection: all it can count on is what the members' own assets leave over.
    left_kw = np.clip(surplus_kw - equipment.charge_kw - other_kw, 0, equipment.outlet_kw).sum(axis=1, keepdims=True)
    net_kw = np.where(equipment.shared, np.minimum(equipment.arriving * left_kw, equipment.charge_kw), net_kw)
    gain_kwh = equipment.gain_kwh(net_kw.clip(0), (-net_kw).clip(0), community.timeline.step_hours)
    start_kwh = equipment.initial_kwh if level_kwh is None else level_kwh
    reachable_kwh = walk(start_kwh, gain_kwh, np.minimum(equipment.min_kwh, start_kwh), equipment.max_kwh)
    return np.maximum(np.minimum(floor_kwh, reachable_kwh - 1e-6), equipment.min_kwh).T


def _needed_kw(community: Community, member: Member) -> float:
    """Return the most that a member's vehicles and heating draw."""
    units = [(unit, unit.asset.in_outage) for unit in units_of(community, member) if unit.asset.is_demand]
    return sum(deferral(unit, community.timeline).power_kw.max() for unit, deferral in units if callable(deferral))
