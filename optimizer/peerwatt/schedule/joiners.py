"""Plan a run in which a member that has something to decide joins or leaves."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from peerwatt.community.assets import NO_ASSETS
from peerwatt.community.model import Community, Member
from peerwatt.schedule.plan import Design, Plan

_ABSENT = NO_ASSETS | {"connection_kw": 0}


def _could_act_while_absent(community: Community, member: Member) -> bool:
    """Any other member has no flows outside its days, and so stays out of the plan by itself."""
    return member.present is not None and (member.spec.flexible or community.market.resale)


def has_active_joiners(community: Community) -> bool:
    return any(_could_act_while_absent(community, member) for member in community.members)


def _as_it_stands(part: Community) -> Community:
    def standing(member: Member) -> Member:
        if member.present is None or not _could_act_while_absent(part, member):
            return member
        spec = member.spec if member.present[0] else member.spec.model_copy(update=_ABSENT)
        return replace(member, spec=spec, present=None)

    return replace(part, members=tuple(map(standing, part.members)))


def plan_in_stretches(
    community: Community, plan: Callable[[Community, slice], dict[Design, Plan]]
) -> dict[Design, Plan]:
    """Call `plan` for each stretch between such days, without the assets of those who are not members then."""
    presence = np.array([m.present for m in community.members if _could_act_while_absent(community, m)])
    turns = (np.flatnonzero(np.diff(presence).any(axis=0)) + 1).tolist()
    spans = [slice(*ends) for ends in pairwise([0, *turns, community.timeline.count])]
    parts = [plan(_as_it_stands(community.cut(span)), span) for span in spans]
    if not turns:
        return parts[0]
    days = ", ".join(str(community.timeline.local(at).date()) for at in turns)
    note = f"The plan starts afresh on {days}, when a member that steers its flows joins or leaves."
    joined = {design: Plan.joined([part[design] for part in parts]) for design in parts[0]}
    # The stretches' gaps prove nothing about the whole.
    return {design: replace(one, gap=None, warnings=(*one.warnings, note)) for design, one in joined.items()}
