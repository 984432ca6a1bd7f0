"""The one choice between the two planners: the optimiser, and the zone's priority order."""

from collections.abc import Callable, Sequence

from peerwatt.community.model import Community
from peerwatt.schedule.designs import schedule_designs
from peerwatt.schedule.plan import Design, Plan
from peerwatt.schedule.reserve import reserve_kwh
from peerwatt.schedule.zone.dispatch import zone_plan


def plan_designs(
    community: Community,
    designs: Sequence[Design] | None = None,
    *,
    duals: Sequence[Design] = (),
    rolling: bool = False,
    progress: Callable[[str], None] | None = None,
) -> dict[Design, Plan]:
    """The plans of some designs, or of all: by the optimiser, or under `zone` allocation by its priority order."""
    if designs is None:
        designs = ["alone", "p2p", "p2p_storage"] if community.spec.shared_storage else ["alone", "p2p"]
    if community.market.allocation == "zone":
        return {design: zone_plan(community, design) for design in designs}
    plans: dict[Design, Plan] = {}
    # Each design holds a reserve of its own size. Without one, the designs can share their work.
    for group in [[design] for design in designs] if community.spec.reserve else [list(designs)]:
        plans |= schedule_designs(
            community,
            group,
            duals=[design for design in duals if design in group],
            reserve_kwh=reserve_kwh(community, group[0]),
            rolling=rolling,
            progress=progress,
        )
    return plans


def plan_for(community: Community, design: Design) -> Plan:
    return plan_designs(community, [design])[design]
