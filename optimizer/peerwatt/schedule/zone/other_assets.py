"""What the zone's rule starts from: everyone on its own, with no battery."""

from collections.abc import Sequence
from dataclasses import replace

from peerwatt.community.assets import ASSETS
from peerwatt.community.model import Community, Member
from peerwatt.schedule.designs import plan_day, schedule_designs
from peerwatt.schedule.equipment import Equipment
from peerwatt.schedule.limits import NetworkLimit, transformer_limits
from peerwatt.schedule.plan import Design, Plan
from peerwatt.schedule.state import State


def without_batteries(
    community: Community, design: Design, limits: Sequence[NetworkLimit], day: tuple[State, int] | None = None
) -> tuple[Plan, State]:
    """Schedule the assets other than batteries for their owners' least cost, since the rule does not cover them.

    `day` makes it a day-ahead plan: the state that it starts from, and the number of intervals to keep.
    """
    equipment, after = Equipment.of(community, design), State()
    count = day[1] if day else community.timeline.count
    net_kw = equipment.by_party(community.load_kw - community.generation_kw)
    drawn_kw, fed_kw = net_kw[:, :count].clip(0), (-net_kw[:, :count]).clip(0)
    base = Plan.of(design, equipment.parties, count, import_kw=drawn_kw, export_kw=fed_kw)
    others = [asset for asset in ASSETS if asset.key != "battery"]
    rows = [row for row, member in enumerate(community.members) if any(asset.units(member.spec) for asset in others)]
    if not rows:
        return base, after

    def bare(member: Member) -> Member:
        return replace(member, spec=member.spec.model_copy(update={"battery": None}))

    few = community.only([bare(community.members[row]) for row in rows])
    net_kw[rows] = 0
    # They may draw what the others leave. Curtailment is decided afterwards, among all.
    left = [
        NetworkLimit(limit.name, limit.weights[rows], highest=limit.highest - limit.weights[: len(net_kw)] @ net_kw)
        for limit in (*transformer_limits(community), *limits)
    ]
    if day:
        plan, after = plan_day(few, "alone", day[0], keep=count, limits=left)
    else:
        plan = schedule_designs(few, ["alone"], limits=left)["alone"]
    for name, values in plan.arrays.items():
        getattr(base, name)[rows] = values
    # The whole plan's overloads are reported at the end.
    names = tuple(limit.name for limit in left)
    return replace(base, warnings=tuple(line for line in plan.warnings if not line.startswith(names))), after
