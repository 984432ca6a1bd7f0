"""Members' load by appliance group, as the stages that shedding takes it through."""

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.columns import groups_in_use
from peerwatt.community.model import Community
from peerwatt.community.outage_keys import OTHER
from peerwatt.schedule.equipment import NOISE


def stages_kw(community: Community, at: Ints, parties: int) -> Floats:
    """Return the load that is left after shedding none, one, … all of the groups: stage × interval × party.

    A member without appliances keeps its whole load until the last group goes.
    """
    groups = groups_in_use(community)
    stages = np.zeros((len(groups) + 1, len(at), parties))
    for row, member in enumerate(community.members):
        load_kw = member.load_kw[at]
        if not member.spec.appliances:
            stages[:-1, :, row] = load_kw
            continue
        parts_kw = np.zeros((len(groups), len(at)))
        for group, series in member.spec.appliances.items():
            parts_kw[groups.index(group)] = community.columns[series][at] if isinstance(series, str) else series
        parts_kw[groups.index(OTHER)] += (load_kw - parts_kw.sum(axis=0)).clip(0)
        stages[:-1, :, row] = np.minimum(np.cumsum(parts_kw[::-1], axis=0)[::-1], load_kw)
    return stages


def essential_kw(community: Community) -> Floats:
    """Return the load that the reserve is for, member × interval."""
    reserve, groups = community.spec.reserve, groups_in_use(community)
    if reserve is None or reserve.essential is None:
        return community.load_kw
    first = min((groups.index(group) for group in reserve.essential if group in groups), default=len(groups) - 1)
    days = [np.arange(span.start, span.stop) for span in community.timeline.days.values()]
    return np.concatenate([stages_kw(community, at, len(community.members))[first] for at in days]).T


def shed_to_fit(community: Community, interval: int, excess_kw: Floats) -> Floats:
    """Return what each party must shed, in whole groups, to draw `excess_kw` less."""
    stages = stages_kw(community, np.array([interval]), len(excess_kw))[:, 0]
    relief_kw = stages[0] - stages
    return np.where(relief_kw >= excess_kw - NOISE, relief_kw, stages[0]).min(axis=0)
