"""The one choice between the two planners: the optimiser, and the zone's priority order."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from peerwatt.community.model import Community
from peerwatt.errors import InputError
from peerwatt.schedule.designs import plan_day, schedule_designs
from peerwatt.schedule.equipment import Equipment
from peerwatt.schedule.limits import NetworkLimit, transformer_limits
from peerwatt.schedule.network_check import NetworkCheck
from peerwatt.schedule.plan import Design, Plan
from peerwatt.schedule.reserve import reserve_kwh
from peerwatt.schedule.state import State
from peerwatt.schedule.zone.dispatch import zone_plan
from peerwatt.schedule.zone.other_assets import without_batteries


def plan_designs(
    community: Community,
    designs: Sequence[Design] | None = None,
    *,
    duals: Sequence[Design] = (),
    rolling: bool = False,
    limits: Sequence[NetworkLimit] = (),
    progress: Callable[[str], None] | None = None,
) -> dict[Design, Plan]:
    """Return the plans of a whole run, for `designs` or else for all that the community has.

    The designs in `duals` also get their marginal values. `rolling` plans each day with one day's look-ahead, instead
    of knowing the whole run. Every design keeps to `limits`, and to those of the file's network. `progress` is told
    what is being solved. Raises `InfeasibleError` where no plan is physically possible.
    """
    if designs is None:
        designs = ["alone", "p2p", "p2p_storage"] if community.spec.shared_storage else ["alone", "p2p"]
    if community.power_network is not None:
        check, unchecked = NetworkCheck(community), replace(community, power_network=None)
        checked = check.plan_within(
            lambda more: plan_designs(
                unchecked, designs, duals=duals, rolling=rolling, limits=(*limits, *more), progress=progress
            ),
            dict.values,
        )
        return {design: check.with_breaches(plan) for design, plan in checked.items()}
    if community.market.rule.zone_dispatch:
        if community.solver_options.exact:
            raise InputError(f"{community.source}: its allocation runs batteries by rule, so there is no exact method")
        return {design: zone_plan(community, design, limits=limits) for design in designs}
    plans: dict[Design, Plan] = {}
    # Each design holds a reserve of its own size. Without one, the designs can share their work.
    for group in [[design] for design in designs] if community.spec.reserve else [list(designs)]:
        plans |= schedule_designs(
            community,
            group,
            duals=[design for design in duals if design in group],
            reserve_kwh=reserve_kwh(community, group[0]),
            limits=(*transformer_limits(community), *limits),
            rolling=rolling,
            progress=progress,
        )
    return plans


def plan_next_day(
    ahead: Community,
    design: Design,
    state: State,
    *,
    keep: int,
    duals: bool = False,
    limits: Sequence[NetworkLimit] = (),
    open_ended: bool = True,
) -> tuple[Plan, State]:
    """Return the plan of one day, and the state that it leaves.

    `ahead` covers the day, which is its first `keep` intervals, and the look-ahead. `state` is what the day before
    left. With `duals` the plan has its marginal values. `limits` cover the look-ahead too. Unless it is
    `open_ended`, what is left in a battery at the end is worth nothing.
    """
    if ahead.power_network is not None:
        check, unchecked = NetworkCheck(ahead), replace(ahead, power_network=None)
        plan, after = check.plan_within(
            lambda more: plan_next_day(
                unchecked, design, state, keep=keep, duals=duals, limits=(*limits, *more), open_ended=open_ended
            ),
            lambda planned: planned[:1],
        )
        return check.with_breaches(plan), after
    if ahead.market.rule.zone_dispatch:
        day = ahead.cut(slice(keep))
        base, after = without_batteries(ahead, design, limits, (state, keep))
        limits = [limit.cut(slice(keep)) for limit in limits]
        plan = zone_plan(day, design, state.battery_kwh, limits=limits, base=base)
        return plan, after.with_batteries(day, plan)
    floor_kwh = None
    if ahead.spec.reserve:
        floor_kwh = reserve_kwh(ahead, design, Equipment.of(ahead, "p2p_storage").levels_kwh(state.battery_kwh))
    limits = (*transformer_limits(ahead), *limits)
    return plan_day(
        ahead, design, state, keep=keep, duals=duals, reserve_kwh=floor_kwh, limits=limits, open_ended=open_ended
    )


def plan_for(community: Community, design: Design) -> Plan:
    """Return the plan of one design."""
    return plan_designs(community, [design])[design]
