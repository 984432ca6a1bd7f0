"""Members' load by appliance group, as the stages that shedding takes it through."""

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community
from peerwatt.errors import InputError, suggest
from peerwatt.resilience.equipment import NOISE, series_values
from peerwatt.resilience.spec import OTHER

# Sub-meters and the main meter are rounded separately.
_METERING_SLACK_KW = 0.005


def groups_in_use(community: Community) -> tuple[str, ...]:
    """First shed first."""
    named = {group for member in community.members for group in member.spec.appliances or ()}
    return tuple(group for group in community.spec.network.groups if group in named or group == OTHER)


def stages_kw(community: Community, at: Ints, parties: int) -> Floats:
    """The load that is left after shedding none, one, … all of the groups: stage × interval × party.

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
    """The load that the reserve is for, member × interval."""
    reserve, groups = community.spec.reserve, groups_in_use(community)
    if reserve is None or reserve.essential is None:
        return community.load_kw
    first = min((groups.index(group) for group in reserve.essential if group in groups), default=len(groups) - 1)
    days = [np.arange(span.start, span.stop) for span in community.timeline.days.values()]
    return np.concatenate([stages_kw(community, at, len(community.members))[first] for at in days]).T


def shed_to_fit(community: Community, interval: int, excess_kw: Floats) -> Floats:
    """What each party must shed, in whole groups, to draw `excess_kw` less."""
    stages = stages_kw(community, np.array([interval]), len(excess_kw))[:, 0]
    relief_kw = stages[0] - stages
    return np.where(relief_kw >= excess_kw - NOISE, relief_kw, stages[0]).min(axis=0)


def check_appliances(community: Community) -> None:
    groups = community.spec.network.groups
    for member in community.members:
        total_kw = np.zeros(community.timeline.count)
        for group, series in (member.spec.appliances or {}).items():
            place = f"member '{member.id}', appliances.{group}"
            if group not in groups:
                raise InputError(f"{place}: network.shed_order has no such group{suggest(group, groups)}")
            total_kw += checked_series(community, series, place)
        over = total_kw > 1.001 * member.load_kw + _METERING_SLACK_KW
        if over.any():
            at = int(over.argmax())
            raise InputError(
                f"member '{member.id}', appliances: at {community.timeline.labels[at]} they draw {total_kw[at]:g} kW, "
                f"more than the whole load ({member.load_kw[at]:g} kW)"
            )
    _check_essential(community)


def checked_series(community: Community, series: float | str, place: str) -> Floats:
    """A series that must exist and cannot be negative."""
    if isinstance(series, str) and series not in community.columns:
        raise InputError(f"{place}: no series file has a column '{series}'{suggest(series, community.columns)}")
    values = series_values(community, series)
    if (values < 0).any():
        at = int((values < 0).argmax())
        raise InputError(f"{place}: {values[at]:g} at {community.timeline.labels[at]} is negative")
    return values


def _check_essential(community: Community) -> None:
    reserve, known, used = community.spec.reserve, community.spec.network.groups, groups_in_use(community)
    essential = (reserve and reserve.essential) or ()
    for group in essential:
        if group not in known:
            raise InputError(f"reserve.essential: network.shed_order has no group '{group}'{suggest(group, known)}")
        if kept_longer := [g for g in used if known.index(g) > known.index(group) and g not in essential]:
            raise InputError(
                f"reserve.essential: '{group}' is shed before '{kept_longer[0]}', which is not essential; "
                "list the last groups of network.shed_order"
            )
